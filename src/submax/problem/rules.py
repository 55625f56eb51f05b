"""All the constraints of a request, checked against each other and put in one form."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.state import Tracker
from ..core.types import Array
from ..objectives.contract import SetFunction
from .constraints import AtMost, Budget, Exactly, Matroid, Quotas
from .tracker import LinearTracker, MatroidTracker, mark_fitting, take_in_order


class Rules:
    """Feasible sets hold `base`, lie within `allowed`, have `least` to `most` elements, and obey the lists below.

    Constraints that no such set could break are dropped. `witness` is a feasible set.
    """

    def __init__(self, constraint: Any, f: SetFunction, base: Array, allowed: Array) -> None:
        self.n, self.base, self.allowed, self._f = f.n, base, allowed, f
        self.least, self.most = 0, int(allowed.sum())
        self.quotas: list[tuple[Array, Array]] = []
        self.budgets: list[tuple[Array, float]] = []
        self.matroids: list[Callable[[frozenset[Any]], bool]] = []
        given = [] if constraint is None else list(constraint) if isinstance(constraint, list | tuple) else [constraint]
        for item in given:
            self._add(item)
        self._check_sizes(given)
        self._pack()
        broken = self._broken(base)
        if broken:
            raise ValueError(f"{'include' if base.any() else 'even the empty set'} breaks {broken}; relax one of them")
        self.witness = base if base.sum() >= self.least else self._find_witness(given)

    def _pack(self) -> None:
        """Lay the quotas and budgets out for `LinearTracker`."""
        self._slots = np.empty((self.n, len(self.quotas)), np.int64)
        self._room = np.concatenate([np.empty(0, np.int64), *(limits for _, limits in self.quotas)])
        for q, (groups, _) in enumerate(self.quotas):
            self._slots[:, q] = groups + sum(len(limits) for _, limits in self.quotas[:q])
        self._costs = np.empty((self.n, len(self.budgets)))
        for b, (costs, _) in enumerate(self.budgets):
            self._costs[:, b] = costs

    def _add(self, item: Any) -> None:
        if isinstance(item, AtMost | Exactly):
            self.most = min(self.most, int(item.k))
            self.least = max(self.least, int(item.k) if isinstance(item, Exactly) else 0)
        elif isinstance(item, Quotas):
            groups, limits = item._resolve(self._f.labels)
            if (np.bincount(groups[self.allowed], minlength=len(limits)) > limits).any():
                self.quotas.append((groups, limits))
        elif isinstance(item, Budget):
            costs, limit = item._resolve(self._f.labels)
            if costs[self.allowed].sum() > limit:
                self.budgets.append((costs, limit))
        elif isinstance(item, Matroid):
            self.matroids.append(item.is_independent)
        else:
            raise TypeError(f"{item!r} is not a constraint; use AtMost(k), Exactly(k), Budget, Quotas or Matroid")

    def _check_sizes(self, given: list[Any]) -> None:
        available, held = int(self.allowed.sum()), int(self.base.sum())
        if self.least > available:
            after = " after exclude" if available < self.n else ""
            raise ValueError(f"Exactly({self.least}) is impossible: there are only {available} elements{after}")
        tightest = next((c for c in given if isinstance(c, AtMost | Exactly) and c.k == self.most), None)
        if self.least > self.most:
            raise ValueError(f"Exactly({self.least}) conflicts with {type(tightest).__name__}({self.most}); drop one")
        if held > self.most:
            raise ValueError(f"include has {held} elements, more than {type(tightest).__name__}({self.most}) allows")

    def _broken(self, mask: Array) -> str | None:
        """The first quota, budget or matroid that the set breaks."""
        for groups, limits in self.quotas:
            if (np.bincount(groups[mask], minlength=len(limits)) > limits).any():
                return "the Quotas"
        for costs, limit in self.budgets:
            if costs[mask].sum() > limit:
                return f"the Budget: it costs {costs[mask].sum():g}, and the limit is {limit:g}"
        if self.matroids and not all(test(frozenset(self._f._named(np.flatnonzero(mask)))) for test in self.matroids):
            return "the Matroid: it is not independent"
        return None

    def objection(self, mask: Array) -> str | None:
        """Why the set is not feasible, or None."""
        if (self.base & ~mask).any() or (mask & ~self.allowed).any():
            return "include or exclude"
        count = np.count_nonzero(mask)
        if not self.least <= count <= self.most:
            return f"{'Exactly' if self.least else 'AtMost'}({self.most}): it has {count} elements"
        return self._broken(mask)

    def feasible(self, mask: Array) -> bool:
        return self.objection(mask) is None

    @cached_property
    def limits_size(self) -> bool:
        return self.most < self.allowed.sum()

    @property
    def size_only(self) -> bool:
        return not (self.quotas or self.budgets or self.matroids)

    @property
    def unconstrained(self) -> bool:
        return self.size_only and not self.limits_size and self.least <= self.base.sum()

    @property
    def matroid_count(self) -> int:
        """The p for which, budgets aside, the rules are an intersection of p matroids. A size limit only truncates."""
        return max(1, len(self.quotas) + len(self.matroids))

    def single_matroids(self) -> list[Rules]:
        """Relaxations that each keep the size limits and at most one quota or matroid."""
        relaxations = []
        for kept in [*self.quotas, *self.matroids] or [None]:
            rules = copy.copy(self)
            rules.quotas, rules.matroids = (
                [q for q in self.quotas if q is kept],
                [m for m in self.matroids if m is kept],
            )
            rules.budgets = []
            rules._pack()
            relaxations.append(rules)
        return relaxations

    def tracker(self, mask: Array | None = None) -> Tracker:
        held = np.flatnonzero(self.base if mask is None else mask)
        room = self._room - np.bincount(self._slots[held].ravel(), minlength=len(self._room))
        left = np.array([limit for _, limit in self.budgets], np.float64) - self._costs[held].sum(axis=0)
        tracker = LinearTracker(
            np.array([len(held), self.least, self.most], np.int64), self._slots, room, self._costs, left
        )
        return MatroidTracker(tracker, self.matroids, self._f.labels, held) if self.matroids else tracker

    def fitting(self, tracker: Tracker, elements: Array) -> Array:
        """Those of the elements that could each join the tracker's set."""
        if self.size_only:
            return elements if tracker.size[0] < self.most else elements[:0]
        out = np.zeros(len(elements), bool)
        mark_fitting(tracker, elements, out)
        return elements[out]

    def extended(self, mask: Array, order: Array, size: int | None = None) -> Array:
        """The set with each element added in turn if it fits, until it has `size` elements or can take no more."""
        mask, size = mask.copy(), self.most if size is None else size
        if self.size_only:
            mask[order[~mask[order]][: max(0, size - np.count_nonzero(mask))]] = True
        else:
            take_in_order(self.tracker(mask), np.ascontiguousarray(order), mask, size)
        return mask

    @cached_property
    def rank(self) -> int:
        """An upper limit on the number of elements that a feasible set adds to `base`."""
        free, held = np.flatnonzero(self.allowed & ~self.base), int(self.base.sum())
        rank = self.most - held
        for groups, limits in self.quotas:
            rank = min(rank, np.minimum(np.bincount(groups[self.allowed], minlength=len(limits)), limits).sum() - held)
        for costs, limit in self.budgets:
            left = limit * (1 + 1e-12) - costs[self.base].sum()
            rank = min(rank, int(np.count_nonzero(np.sort(costs[free]).cumsum() <= left)))
        if self.matroids and not self.budgets:  # maximal sets differ in size by a factor of p at most
            rank = min(rank, self.matroid_count * (self.extended(self.base, free).sum() - held))
        return int(rank)

    def count_sets(self) -> float:
        """An upper limit on the sets that an exhaustive search visits; infinite beyond 2**60."""
        held = int(self.base.sum())
        n = int(self.allowed.sum()) - held
        if self.least:
            k = self.least - held
            return math.comb(n + 1, k) if min(k, n + 1 - k) <= 60 else math.inf
        return sum(math.comb(n, k) for k in range(self.rank + 1)) if self.rank <= 60 else math.inf

    def linear_rows(self) -> tuple[Any, Array, Array]:
        """(A, low, high) with low <= A x <= high for the size, the quotas and the budgets."""
        blocks, high = [sp.csr_array(np.ones((1, self.n)))], [np.array([self.most])]
        for groups, limits in self.quotas:
            blocks.append(sp.csr_array((np.ones(self.n), (groups, np.arange(self.n))), (len(limits), self.n)))
            high.append(limits)
        for costs, limit in self.budgets:
            scale = limit or costs[costs > 0].min()
            blocks.append(sp.csr_array(np.minimum(costs[None] / scale, 2.0)))  # dearer than the budget is all alike
            high.append(np.array([limit / scale]))
        limits = np.concatenate(high).astype(np.float64)
        return sp.vstack(blocks, format="csr"), np.append(self.least, np.zeros(len(limits) - 1)), limits

    def forbidden_part(self, mask: Array) -> Array:
        """A minimal subset that already breaks a constraint, of a set that does."""
        part = mask.copy()
        for e in np.flatnonzero(mask):
            part[e] = False
            part[e] = self._broken(part) is None
        return part

    def _find_witness(self, given: list[Any]) -> Array:
        free = np.flatnonzero(self.allowed & ~self.base)
        if self.budgets:
            free = free[np.argsort(sum(c[free] / (limit or 1) for c, limit in self.budgets), kind="stable")]
        mask = self.extended(self.base, free)
        if self.feasible(mask):
            return mask
        # Taking the cheapest first is exact for one matroid and one budget. Anything more needs an integer program.
        found = self._solve_for_witness() if self.matroid_count > 1 or len(self.budgets) > 1 else None
        if found is None:
            others = [type(item).__name__ for item in given if not isinstance(item, AtMost | Exactly)]
            others += ["include"] * bool(self.base.any()) + ["exclude"] * (not self.allowed.all())
            raise ValueError(
                f"Exactly({self.least}) conflicts with {' and '.join(dict.fromkeys(others))}: no set of that size is "
                f"allowed (the largest found has {mask.sum()} elements); use AtMost, or raise the limits"
            )
        return found

    def _solve_for_witness(self) -> Array | None:
        from scipy.optimize import Bounds, LinearConstraint, milp

        rows = [LinearConstraint(*self.linear_rows())]
        while True:
            found = milp(np.zeros(self.n), integrality=1, bounds=Bounds(self.base, self.allowed), constraints=rows)
            if found.x is None or self.feasible(found.x > 0.5):
                return None if found.x is None else found.x > 0.5
            part = self.forbidden_part(found.x > 0.5)
            rows.append(LinearConstraint(part[None].astype(float), -np.inf, part.sum() - 1))
