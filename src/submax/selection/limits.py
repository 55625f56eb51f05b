"""How many rows may be chosen, in all and from each group."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..core.checks import check_int
from ..core.types import Array
from ..problem.constraints import AtMost, Budget, Exactly, Quotas
from .options import Options
from .rows import Rows


def _shares(sizes: Array, held: Array, k: int, proportional: bool) -> tuple[Array, Array]:
    """The least and the most rows of each group: its share rounded down and up, within what it has and must give."""
    rates = sizes / max(1, sizes.sum()) if proportional else np.ones(len(sizes))
    low, high = 0.0, float(sizes.sum() + 1)
    for _ in range(64):
        level = (low + high) / 2
        low, high = (level, high) if np.clip(level * rates, held, sizes).sum() < k else (low, level)
    exact = np.clip(high * rates, held, sizes)
    return np.floor(exact + 1e-6).astype(int), np.ceil(exact - 1e-6).astype(int)


class Limits(NamedTuple):
    k: int | None
    exact: bool
    budget: float | None
    floors: Array | None
    ceilings: Array | None

    @classmethod
    def of(cls, options: Options, k: int | None, sizes: Array, held: Array) -> Limits:
        """`sizes` counts the rows of each group that may be chosen, and `held` those that must be."""
        exact = k is not None and not options.at_most and options.budget is None
        if options.groups is None:
            return cls(k, exact, options.budget, None, None)
        if options.quota is not None:
            return cls(k, exact, options.budget, 0 * sizes, np.full(len(sizes), check_int(options.quota, "quota")))
        floors, ceilings = _shares(sizes, held, sizes.sum() if k is None else k, options.per_group == "proportional")
        return cls(k, exact, options.budget, floors * exact, ceilings)

    def loosened(self) -> Limits:
        """For a part of the rows, which may have too few of some group."""
        return self._replace(exact=False, floors=None if self.floors is None else 0 * self.floors)

    def on(self, rows: Rows, extra: int = 0) -> list[Any]:
        """The constraints on these rows, followed by `extra` elements that are included and count for nothing."""
        constraints: list[Any] = [] if self.k is None else [(Exactly if self.exact else AtMost)(self.k + extra)]
        if self.budget is not None:
            constraints.append(Budget(np.append(rows.costs, np.zeros(extra)), self.budget))
        if self.floors is not None and self.ceilings is not None:
            groups = np.append(rows.groups, np.full(extra, len(self.floors)))
            constraints.append(Quotas(groups, [*self.ceilings.tolist(), extra], [*self.floors.tolist(), 0]))
        return constraints

    def likely_size(self, rows: Rows) -> int:
        """About how many rows a good set has."""
        size = rows.n if self.k is None else self.k
        if self.ceilings is not None:
            size = min(size, int(self.ceilings.sum()))
        if self.budget is not None:
            size = min(size, int(np.searchsorted(np.sort(rows.costs).cumsum(), self.budget)) + 1)
        return max(1, min(size, rows.n) if size < rows.n or self.k else round(rows.n**0.5))
