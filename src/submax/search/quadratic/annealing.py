"""Metropolis flips under soft limits. Each limit has a price and a quadratic penalty, as in an augmented Lagrangian."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.jit import inline, kernel
from ...core.meter import spend
from ...core.rows import Rows
from ...core.types import Array
from ...problem.rules import Rules
from .form import Side, flip

#: One element too many costs this many temperatures; and so many times that at the end, to meet all limits at once.
_STIFFNESS, _FINAL_STIFFENING = 0.5, 40.0
#: The last share of a cooling, in which the limits stiffen; and the first, in which no set is recorded.
_STIFFENING_SHARE, _MELTING_SHARE = 0.15, 0.3
#: How far a price moves in a sweep, towards what the penalty asks.
_PRICE_STEP = 0.3
#: The work of looking at an element, and of each limit on it; in entries read.
_VISIT, _LIMIT_VISIT = 3, 5
_NOISE = np.random.default_rng(0).permutation(-np.log((np.arange(4096) + 0.5) / 4096))


class Limits(NamedTuple):
    """Each element takes `amounts` of the limits in `slots`: the size, one group of each quota, and each budget.

    A budget is in units of a typical member's cost.
    """

    slots: Array
    amounts: Array
    low: Array
    high: Array
    level: Array
    price: Array
    #: Of the visits. Under limits it is random, since a flip needs one the other way soon after.
    order: Array


def limits_of(rules: Rules, free: Array, mask: Array, rng: np.random.Generator) -> Limits:
    """For the free elements, of which `mask` is a good set."""
    n = len(free)
    held = int(rules.forced.sum())
    families: list[tuple[Array, Array, Array, Array]] = []
    if rules.limits_size or rules.least > held:
        families.append((np.zeros(n, int), np.ones(n), np.array([rules.least - held]), np.array([rules.most - held])))
    for quota in rules.quotas:
        taken = quota.counts(rules.forced)
        families.append((quota.groups[free], np.ones(n), quota.floors - taken, quota.limits - taken))
    for costs, limit in rules.budgets:
        unit = (costs[free][mask].mean() if mask.any() else 0.0) or costs[free].mean() or 1.0
        families.append(
            (np.zeros(n, int), costs[free] / unit, np.zeros(1), np.array([limit - costs[rules.forced].sum()]) / unit)
        )
    slots = np.empty((n, len(families)), np.int64)
    amounts = np.empty((n, len(families)))
    low = np.zeros(0)
    high = np.zeros(0)
    for q, (groups, own, least, most) in enumerate(families):
        slots[:, q] = groups + len(low)
        amounts[:, q] = own
        low = np.append(low, np.where(least > 0, least, -np.inf))
        high = np.append(high, most)
    return Limits(
        slots,
        amounts,
        low,
        high,
        np.zeros(len(low)),
        np.zeros(len(low)),
        rng.permutation(n) if families else np.arange(n),
    )


def set_levels(limits: Limits, mask: Array) -> None:
    limits.level[:] = np.bincount(limits.slots[mask].ravel(), limits.amounts[mask].ravel(), len(limits.level))


def priced(limits: Limits, values: Array, prices: Array | None = None) -> Array:
    return values - ((limits.price if prices is None else prices)[limits.slots] * limits.amounts).sum(axis=1)


def set_prices(limits: Limits, side: Side) -> None:
    """Prices at which the set is about a free local optimum: limit by limit, that of the last element that fits."""
    limits.price[:] = 0
    for q in range(limits.slots.shape[1]):
        slots = limits.slots[:, q]
        amounts = limits.amounts[:, q]
        rates = priced(limits, side.field) / np.maximum(amounts, 1e-9)
        order = np.lexsort((-rates, slots))
        slots = slots[order]
        rates = rates[order]
        used = amounts[order].cumsum()
        firsts = np.searchsorted(slots, own := np.unique(slots))
        lasts = np.append(firsts[1:], len(slots)) - 1
        before = np.append(0, used)[firsts]

        def rate_at(
            level: Array,
            before: Array = before,
            used: Array = used,
            rates: Array = rates,
            ends: tuple[Array, Array] = (firsts, lasts),
        ) -> Array:
            at = np.searchsorted(used, before + level + 1e-9)
            return (rates[np.clip(at, *ends)] + rates[np.clip(at - 1, *ends)]) / 2

        above = np.maximum(rate_at(limits.high[own]), 0) * (used[lasts] - before > limits.high[own])
        limits.price[own] = above + np.minimum(rate_at(limits.low[own]), 0) * (limits.low[own] > 0)


@inline
def _excess(limits: Limits, slot: int, level: float) -> float:
    return max(level - limits.high[slot], 0.0) + min(level - limits.low[slot], 0.0)


@kernel
def _anneal(
    rows: Rows, side: Side, limits: Limits, hot: float, cold: float, first: float, last: float, work: float, seed: int,
    noise: Array, best: Array, record: float, usual_price: Array, meter: Array,
) -> float:  # fmt: skip
    """Go through these shares of a cooling with this much work. `best` and `record` are the best set that met the
    limits.

    `usual_price` adds up the prices of the middle of the cooling, and their number last.
    """
    n, families = limits.slots.shape
    random = np.uint64(seed)
    done = 0.0
    copied = 0.0
    broken = 0
    for slot in range(len(limits.level)):
        broken += abs(_excess(limits, slot, limits.level[slot])) > 1e-9
    while done < work and spend(meter, n):
        share = first + (last - first) * done / work
        temperature = hot + (cold - hot) * share
        weight = _STIFFNESS * temperature * _FINAL_STIFFENING ** max(0.0, 1 - (1 - share) / _STIFFENING_SHARE)
        reach = 0.5 / weight  # the level by which a unit of price shifts a penalty
        for e in limits.order:
            sign = -1.0 if side.member[e] else 1.0
            change = sign * side.field[e]
            for q in range(families):
                slot = limits.slots[e, q]
                level = limits.level[slot] + limits.price[slot] * reach
                before = _excess(limits, slot, level)
                after = _excess(limits, slot, level + sign * limits.amounts[e, q])
                change -= weight * (after - before) * (after + before)
            random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            if change > -temperature * noise[random >> np.uint64(52)]:
                if not broken and side.book[0] > record and share > _MELTING_SHARE and done - copied > n / 32:
                    if families or change < 0:
                        record = side.book[0]
                        copied = done
                        for i in range(n):
                            best[i] = side.member[i]
                for q in range(families):
                    slot = limits.slots[e, q]
                    broken -= abs(_excess(limits, slot, limits.level[slot])) > 1e-9
                    limits.level[slot] += sign * limits.amounts[e, q]
                    broken += abs(_excess(limits, slot, limits.level[slot])) > 1e-9
                done += flip(rows, side, e) + 4 * _VISIT
        done += n * (_VISIT + _LIMIT_VISIT * families) + 50
        middle = _MELTING_SHARE < share < 1 - _STIFFENING_SHARE
        usual_price[-1] += middle
        for slot in range(len(limits.level)):
            asked = _excess(limits, slot, limits.level[slot] + limits.price[slot] * reach) / reach
            limits.price[slot] += _PRICE_STEP * (asked - limits.price[slot])
            usual_price[slot] += middle * limits.price[slot]
    if record == -np.inf or (not broken and side.book[0] >= record):
        record = record if broken else side.book[0]
        for i in range(n):
            best[i] = side.member[i]
    return record


class Cooling:
    """One cooling, in stages. `best` is the best set that met the limits, or else the latest."""

    def __init__(self, rows: Rows, side: Side, limits: Limits, hot: float, cold: float) -> None:
        self._inputs = (rows, side, limits, float(hot), float(cold))
        self._limits = limits
        self._record = -np.inf
        self.best = side.member.copy()
        self._usual = np.zeros(len(limits.level) + 1)
        set_levels(limits, side.member)

    def run(self, first: float, last: float, work: float, seed: int, meter: Array) -> Array:
        record = _anneal(*self._inputs, first, last, work, seed, _NOISE, self.best, self._record, self._usual, meter)
        self._record = record if last > _MELTING_SHARE else -np.inf
        return self.best

    @property
    def prices(self) -> Array:
        return self._usual[:-1] / self._usual[-1] if self._usual[-1] else self._limits.price.copy()


def sweep_work(limits: Limits) -> float:
    return len(limits.slots) * (_VISIT + _LIMIT_VISIT * limits.slots.shape[1]) + 50.0
