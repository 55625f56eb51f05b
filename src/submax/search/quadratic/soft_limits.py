"""The size limit, the quotas and the budgets as priced limits, which an annealing may break for a while."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...problem.rules import Rules


class SoftLimits(NamedTuple):
    """A *family* is the size, one quota or one budget. Each element takes an amount of one limit in each family.

    A budget is in units of a typical member's cost.
    """

    #: (elements, families): which limit, and how much of it.
    slots: Array
    amounts: Array
    #: For each limit: its bounds, what the set uses of it, and its Lagrange multiplier.
    low: Array
    high: Array
    level: Array
    price: Array
    #: Of the visits. Under limits it is random, since a flip needs one the other way soon after.
    order: Array


class _Family(NamedTuple):
    groups: Array
    amounts: Array
    least: Array
    most: Array


def _families(rules: Rules, free: Array, mask: Array) -> list[_Family]:
    """With what the forced elements use taken off."""
    one_group = np.zeros(len(free), int)
    ones = np.ones(len(free))
    forced_count = int(rules.forced.sum())
    families = []
    if rules.limits_size or rules.least > forced_count:
        least = np.array([rules.least - forced_count])
        families.append(_Family(one_group, ones, least, np.array([rules.most - forced_count])))
    for quota in rules.quotas:
        taken = quota.counts(rules.forced)
        families.append(_Family(quota.groups[free], ones, quota.floors - taken, quota.limits - taken))
    for prices, limit in rules.budgets:
        members_mean = prices[free][mask].mean() if mask.any() else 0.0
        unit = members_mean or prices[free].mean() or 1.0
        left = np.array([limit - prices[rules.forced].sum()])
        families.append(_Family(one_group, prices[free] / unit, np.zeros(1), left / unit))
    return families


def soft_limits(rules: Rules, free: Array, mask: Array, rng: np.random.Generator) -> SoftLimits:
    """For the free elements, of which `mask` is a good set."""
    n = len(free)
    families = _families(rules, free, mask)
    slots = np.empty((n, len(families)), np.int64)
    amounts = np.empty((n, len(families)))
    low = np.zeros(0)
    high = np.zeros(0)
    for q, family in enumerate(families):
        slots[:, q] = family.groups + len(low)
        amounts[:, q] = family.amounts
        low = np.append(low, np.where(family.least > 0, family.least, -np.inf))
        high = np.append(high, family.most)
    order = rng.permutation(n) if families else np.arange(n)
    return SoftLimits(slots, amounts, low, high, level=np.zeros(len(low)), price=np.zeros(len(low)), order=order)


def set_levels(limits: SoftLimits, mask: Array) -> None:
    limits.level[:] = np.bincount(limits.slots[mask].ravel(), limits.amounts[mask].ravel(), len(limits.level))


def priced(limits: SoftLimits, values: Array, prices: Array | None = None) -> Array:
    """Each element's value, less the price of what it takes."""
    if prices is None:
        prices = limits.price
    return values - (prices[limits.slots] * limits.amounts).sum(axis=1)


def _set_family_prices(limits: SoftLimits, family: int, gains: Array) -> None:
    """Each limit is filled in order of gain per amount. Its price is the rate at which it becomes full."""
    amounts = limits.amounts[:, family]
    rates = gains / np.maximum(amounts, 1e-9)
    order = np.lexsort((-rates, limits.slots[:, family]))
    slots = limits.slots[order, family]
    rates = rates[order]
    used = amounts[order].cumsum()
    own = np.unique(slots)
    firsts = np.searchsorted(slots, own)
    lasts = np.append(firsts[1:], len(slots)) - 1
    used_before = np.append(0, used)[firsts]

    def rate_at(levels: Array) -> Array:
        """Halfway between the last element that fits and the first that does not."""
        at = np.searchsorted(used, used_before + levels + 1e-9)
        return (rates[np.clip(at, firsts, lasts)] + rates[np.clip(at - 1, firsts, lasts)]) / 2

    can_overflow = used[lasts] - used_before > limits.high[own]
    charges = np.where(can_overflow, np.maximum(rate_at(limits.high[own]), 0), 0.0)
    subsidies = np.where(limits.low[own] > 0, np.minimum(rate_at(limits.low[own]), 0), 0.0)
    limits.price[own] = charges + subsidies


def set_prices(limits: SoftLimits, fields: Array) -> None:
    """Prices at which the set with these fields is about a local optimum without limits."""
    limits.price[:] = 0
    for family in range(limits.slots.shape[1]):
        _set_family_prices(limits, family, priced(limits, fields))
