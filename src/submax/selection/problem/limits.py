"""How many rows may be chosen, in all and from each group."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import clusters_of
from ...core.types import Array
from ...problem.constraints import AtMost, Budget, Constraint, Exactly, Quotas
from ..params import SelectParams
from ..preprocessing.rows import RowSet
from .group_figures import are_whole, figures_of

#: A share that is this close to a whole number is that number.
_ROUNDING = 1e-6
_BISECTIONS = 100
_LEAST_PRICE = 1e-150


def _group_shares(sizes: Array, forced: Array, k: int, rates: Array) -> tuple[Array, Array]:
    """The least and the most rows of each group: its share rounded down and up, within what it has and must give.

    This is water-filling. All shares rise at their `rates` with one level, which bisection sets so that they add up
    to k.
    """
    low = 0.0
    high = float((sizes[rates > 0] / rates[rates > 0]).max(initial=0.0) + 1)
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        if np.clip(level * rates, forced, sizes).sum() < k:
            low = level
        else:
            high = level
    shares = np.clip(high * rates, forced, sizes)
    return np.floor(shares + _ROUNDING).astype(int), np.ceil(shares - _ROUNDING).astype(int)


class Limits(NamedTuple):
    k: int | None
    #: Whether k rows must be chosen, and not merely at most so many.
    exact: bool
    #: For all the picks, or for those of each group.
    budget: float | Array | None = None
    #: The least and the most picks of each group.
    floors: Array | None = None
    ceilings: Array | None = None

    @classmethod
    def of(
        cls, params: SelectParams, k: int | None, names: Sequence[Hashable], sizes: Array, forced: Array | None = None
    ) -> Limits:
        """`sizes` counts the rows of each of these groups that may be chosen, and `forced` those that must be."""
        exact = k is not None and not params.at_most and params.budget is None
        budget: Any = figures_of(params.budget, "budget", names) if params.is_by_group("budget") else params.budget
        has_own_budgets = params.is_by_group("budget") and params.is_default("per_group") and params.quota is None
        if params.groups is None or has_own_budgets:
            return cls(k, exact, budget)
        none = np.zeros_like(sizes)
        if params.is_by_group("quota"):
            quotas = np.minimum(figures_of(params.quota, "quota", names), 2**53).astype(np.int64)
            return cls(k, exact, budget, none, quotas)
        if params.quota is not None:
            return cls(k, exact, budget, none, np.full(len(sizes), params.quota))

        if params.is_by_group("per_group"):
            rates = figures_of(params.per_group, "per_group", names)
            if are_whole(rates) and rates.sum() == k:
                counts = rates.astype(np.int64)
                return cls(k, exact, budget, counts if exact else none, counts)
        else:
            rates = sizes / max(1, sizes.sum()) if params.per_group == "proportional" else np.ones(len(sizes))
        total = sizes.sum() if k is None else k
        floors, ceilings = _group_shares(sizes, none if forced is None else forced, total, rates)
        return cls(k, exact, budget, floors if exact else none, ceilings)

    def budgets(self, rows: RowSet) -> list[tuple[Array, float]]:
        """Each budget, after the positions of the rows that spend it."""
        if isinstance(self.budget, np.ndarray):
            return list(zip(clusters_of(rows.groups, len(self.budget)), self.budget.tolist()))
        return [] if self.budget is None else [(np.arange(rows.n), self.budget)]

    def prices(self, rows: RowSet) -> Array:
        """The costs, none of them 0, in a unit in which those of different budgets can be compared."""
        prices = np.maximum(rows.costs, _LEAST_PRICE)
        if isinstance(self.budget, np.ndarray):
            prices /= np.maximum(self.budget, _LEAST_PRICE)[rows.groups]
        return prices

    @property
    def size_only(self) -> bool:
        """Whether the one limit is that exactly k rows are chosen."""
        return self.exact and self.ceilings is None

    def within(self, groups: Array, factor: int = 1) -> Limits:
        """For a part of the rows, which has these groups and may have too few of some, and `factor` times the picks.

        Each group must still give what it can. So the picks of all the parts together can meet the limits.
        """
        k = None if self.k is None else min(factor * self.k, len(groups))
        budget = None if self.budget is None else factor * self.budget
        if self.floors is None or self.ceilings is None:
            return Limits(k, self.exact, budget)
        sizes = np.bincount(groups, minlength=len(self.ceilings))
        ceilings = np.minimum(factor * self.ceilings, sizes)
        if k is not None:
            k = min(k, int(ceilings.sum()))
        return Limits(k, self.exact, budget, np.minimum(factor * self.floors, sizes), ceilings)

    def constraints(self, rows: RowSet, extra: int = 0) -> list[Constraint]:
        """On these rows, followed by `extra` elements that are always included and count for nothing."""
        constraints: list[Constraint] = []
        if self.k is not None:
            constraints.append(Exactly(self.k + extra) if self.exact else AtMost(self.k + extra))
        for spenders, budget in self.budgets(rows):
            costs = np.zeros(rows.n + extra)
            costs[spenders] = rows.costs[spenders]
            constraints.append(Budget(costs, budget))
        if self.floors is not None and self.ceilings is not None:
            groups = np.append(rows.groups, np.full(extra, len(self.floors)))  # the extra ones form a last group
            constraints.append(Quotas(groups, [*self.ceilings.tolist(), extra], [*self.floors.tolist(), 0]))
        return constraints

    def likely_size(self, rows: RowSet) -> int:
        """About how many rows a good set has."""
        size = rows.n if self.k is None else min(self.k, rows.n)
        if self.ceilings is not None:
            size = min(size, int(self.ceilings.sum()))
        if self.budget is not None:
            affordable = (np.searchsorted(np.sort(rows.costs[own]).cumsum(), most) for own, most in self.budgets(rows))
            size = min(size, int(sum(affordable)) + 1)
        if size == rows.n and not self.k:  # no limit binds, so the objective decides
            size = round(rows.n**0.5)
        return max(1, size)
