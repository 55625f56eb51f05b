"""All the constraints of a request, checked against each other and put in one form."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..core.clock import checkpoint
from ..core.contract import SetFunction
from ..core.rows import rows_of
from ..core.state import COUNT, Tracker
from ..core.types import Array, Sparse
from .cliques import clique_cover, disjoint_cliques
from .constraints import AtMost, Budget, Conflicts, Constraints, Exactly, IndependenceSystem, Matroid, Quota, Quotas
from .matroids import COMPLETE_LIMIT, Exchange, Test
from .tracker import NO_CONFLICTS, LinearTracker, MatroidTracker, mark_fitting, take_in_order

#: A user's test is asked about this many elements between two looks at the clock.
_BATCH = 8


def _as_list(constraint: Constraints | None) -> list[object]:
    if constraint is None:
        return []
    return list(constraint) if isinstance(constraint, list | tuple) else [constraint]


class Rules:
    """Feasible sets hold `forced`, lie within `allowed`, have `least` to `most` elements, and obey the fields below.

    `least` is 0 but for `Exactly`. Constraints that no such set could break are dropped.
    """

    def __init__(self, constraint: Constraints | None, f: SetFunction, forced: Array, allowed: Array) -> None:
        self.n = f.n
        self.forced = forced
        self.allowed = allowed
        self._f = f
        self.least = 0
        self.most = int(allowed.sum())
        self.quotas: list[Quota] = []
        self.budgets: list[tuple[Array, float]] = []
        #: Those of each `Matroid` and `IndependenceSystem`.
        self.tests: list[Test] = []
        #: A symmetric boolean CSR array, between allowed elements.
        self.conflicts: Sparse | None = None
        self._given = _as_list(constraint)
        for item in self._given:
            self._add(item)
        self._check_sizes()
        self._pack()
        if broken := self.broken(forced):
            culprit = "`include`" if forced.any() else "even the empty set"
            raise ValueError(f"{culprit} breaks {broken}; relax one of them")

    def _pack(self) -> None:
        """Lay the constraints out for `LinearTracker`."""
        vars(self).pop("candidates", None)  # those of the rules that these were copied from
        self._slots = np.empty((self.n, len(self.quotas)), np.int64)
        self._room = np.concatenate([np.empty(0, np.int64), *(quota.limits for quota in self.quotas)])
        self._floors = np.concatenate([np.empty(0, np.int64), *(quota.floors for quota in self.quotas)])
        self._firsts = np.cumsum([0, *(len(quota.limits) for quota in self.quotas)])[:-1]
        for q, quota in enumerate(self.quotas):
            self._slots[:, q] = quota.groups + self._firsts[q]
        self._costs = np.empty((self.n, len(self.budgets)))
        for b, (costs, _) in enumerate(self.budgets):
            self._costs[:, b] = costs
        self._conflict_rows = NO_CONFLICTS if self.conflicts is None else rows_of(self.conflicts)

    def _add(self, item: object) -> None:
        if isinstance(item, AtMost | Exactly):
            self.most = min(self.most, int(item.k))
            if isinstance(item, Exactly):
                self.least = max(self.least, int(item.k))
        elif isinstance(item, Quotas):
            for quota in item._resolve(self._f.labels, self.allowed):
                can_exceed = (quota.counts(self.allowed) > quota.limits).any()
                if can_exceed or (quota.counts(self.forced) < quota.floors).any():
                    self.quotas.append(quota)
        elif isinstance(item, Budget):
            costs, limit = item._resolve(self._f.labels)
            if costs[self.allowed].sum() > limit:
                self.budgets.append((costs, limit))
        elif isinstance(item, Conflicts):
            pairs = item._resolve(self._f)
            pairs.data &= self.allowed[pairs.indices] & np.repeat(self.allowed, np.diff(pairs.indptr))
            pairs.eliminate_zeros()
            if pairs.nnz:
                self.conflicts = pairs if self.conflicts is None else sp.csr_array(self.conflicts + pairs)
        elif isinstance(item, Matroid):
            self.tests.append(Test(item.is_independent, "Matroid", 1))
        elif isinstance(item, IndependenceSystem):
            self.tests.append(Test(item.is_independent, "IndependenceSystem", item.p))
        else:
            raise TypeError(
                f"{item!r} is not a constraint; use AtMost(k), Exactly(k), Budget, Quotas, Conflicts, Matroid or "
                "IndependenceSystem"
            )

    def _check_sizes(self) -> None:
        available = int(self.allowed.sum())
        forced_count = int(self.forced.sum())
        after = " after `exclude`" if available < self.n else ""
        if self.least > available:
            raise ValueError(f"Exactly({self.least}) is impossible: there are only {available} elements{after}")
        tightest = next((c for c in self._given if isinstance(c, AtMost | Exactly) and c.k == self.most), None)
        limit = f"{type(tightest).__name__}({self.most})"
        if self.least > self.most:
            raise ValueError(f"Exactly({self.least}) conflicts with {limit}; drop one")
        if forced_count > self.most:
            raise ValueError(f"`include` has {forced_count} elements, more than {limit} allows")

        for quota in self.quotas:
            for name, floor, size in zip(quota.names, quota.floors, quota.counts(self.allowed)):
                if size < floor:
                    raise ValueError(
                        f"at_least asks for {floor} of the group {name!r}, which has only {size}{after}; lower it"
                    )
            needed = np.maximum(quota.floors, quota.counts(self.forced)).sum()
            if needed > self.most:
                included = " with `include`" if forced_count else ""
                raise ValueError(f"at_least conflicts with {limit}: it needs {needed} elements{included}")

    def why_infeasible(self, largest: Array) -> str:
        others = [type(item).__name__ for item in self._given if not isinstance(item, AtMost | Exactly)]
        if self.forced.any():
            others.append("`include`")
        if not self.allowed.all():
            others.append("`exclude`")
        named = " and ".join(dict.fromkeys(others))
        if self.has_floors:
            return f"at_least conflicts with {named}: no set meets them all; lower it, or raise the limits"
        return (
            f"Exactly({self.least}) conflicts with {named}: no set of that size is allowed (the largest found has "
            f"{largest.sum()} elements); use AtMost, or raise the limits"
        )

    def broken(self, mask: Array) -> str | None:
        """The first upper quota, budget, conflict or test that the set breaks, as all its supersets do."""
        if any((quota.counts(mask) > quota.limits).any() for quota in self.quotas):
            return "the Quotas"
        for costs, limit in self.budgets:
            if costs[mask].sum() > limit:
                return f"the Budget: it costs {costs[mask].sum():g}, and the limit is {limit:g}"
        if self.conflicts is not None and mask[self.conflicts[np.flatnonzero(mask)].indices].any():
            return "the Conflicts"
        for test in self.tests:
            answer = test(frozenset(self._f._named(np.flatnonzero(mask))))
            if answer is None:
                return f"the {test.name}: its function returns None, where True would accept the set"
            if not answer:
                return f"the {test.name}: it is not independent"
        return None

    def is_independent(self, mask: Array) -> bool:
        return self.broken(mask) is None

    def objection(self, mask: Array) -> str | None:
        """Why the set is not feasible, or None."""
        if (self.forced & ~mask).any() or (mask & ~self.allowed).any():
            return "`include` or `exclude`"
        count = np.count_nonzero(mask)
        if not self.least <= count <= self.most:
            return f"{'Exactly' if self.least else 'AtMost'}({self.most}): it has {count} elements"
        return "the Quotas' at_least" if self.owed(mask) else self.broken(mask)

    def feasible(self, mask: Array) -> bool:
        return self.objection(mask) is None

    def owed(self, mask: Array) -> int:
        """What lower quotas still ask of the set."""
        if not self.has_floors:
            return 0
        return sum(int(np.maximum(quota.floors - quota.counts(mask), 0).sum()) for quota in self.quotas)

    @property
    def has_floors(self) -> bool:
        return bool(self._floors.any())

    @property
    def hereditary(self) -> bool:
        """Whether dropping elements, other than those of `forced`, keeps a set feasible."""
        return self.least <= self.forced.sum() and not self.has_floors

    @cached_property
    def limits_size(self) -> bool:
        return self.most < self.allowed.sum()

    @property
    def size_only(self) -> bool:
        return not (self.quotas or self.budgets or self.tests) and self.conflicts is None

    @property
    def unconstrained(self) -> bool:
        return self.size_only and not self.limits_size and self.least <= self.forced.sum()

    @property
    def labels(self) -> list[Hashable]:
        return self._f.labels

    @property
    def matroids(self) -> list[Test]:
        """The tests that are declared to be those of matroids."""
        return [test for test in self.tests if test.p == 1]

    @property
    def matroid_count(self) -> float:
        """The p for which, budgets and conflicts aside, the rules are an intersection of p matroids; or infinity.

        A size limit only truncates. With lower limits, the sets that can be completed to a feasible one form a matroid.
        """
        return max(1, len(self.quotas) + len(self.tests)) if self.matroids == self.tests else math.inf

    @property
    def extendibility(self) -> int | None:
        """The p for which, budgets aside, the rules are p-extendible. None if a test does not say.

        A newcomer displaces a member for each of its groups that can be full, and for each of its conflicts. A size
        limit asks for one only if nothing else does.
        """
        if any(test.p is None for test in self.tests):
            return None
        displaced = np.zeros(self.n, np.int64)
        for quota in self.quotas:
            displaced += self.has_floors or (quota.counts(self.allowed) > quota.limits)[quota.groups]
        if self.conflicts is not None:
            displaced += np.diff(self.conflicts.indptr)
        return max(1, int(displaced[self.allowed].max(initial=0)) + sum(test.p or 0 for test in self.tests))

    @property
    def overlapping_groups(self) -> int:
        """Those that have a limit of their own."""
        layers = [quota for quota in self.quotas if quota.is_layer]
        return sum(len(quota.limits) - 1 for quota in layers) if len(layers) > 1 else 0

    def without_tests(self, quotas: Quotas, allowed: Array) -> Rules:
        """With these quotas in place of the users' tests, and among fewer elements."""
        others = [item for item in self._given if not isinstance(item, Matroid | IndependenceSystem)]
        return Rules(cast(Constraints, [*others, quotas]), self._f, self.forced, allowed)

    def _only(self, quotas: list[Quota], tests: list[Test]) -> Rules:
        rules = copy.copy(self)
        rules.quotas = quotas
        rules.tests = tests
        rules.budgets = []
        rules.conflicts = None
        rules._pack()
        return rules

    def single_matroids(self, with_users: bool = True) -> list[Rules]:
        """Relaxations that each keep the size limits and at most one quota, `Matroid`, or set of disjoint cliques."""
        quotas = list(self.quotas)
        if self.conflicts is not None:
            cliques = disjoint_cliques(self.conflicts)
            ones = np.ones(cliques.max() + 1, np.int64)
            quotas.append(Quota(cliques, limits=ones, floors=np.zeros_like(ones), names=[]))
        relaxations = [self._only([quota], []) for quota in quotas]
        if with_users:
            relaxations += [self._only([], [test]) for test in self.matroids]
        return relaxations or [self._only([], [])]

    def without_conflicts(self) -> Rules:
        rules = copy.copy(self)
        rules.conflicts = None
        rules._pack()
        return rules

    def counterexample(self, orders: Iterable[Array]) -> str | None:
        """Evidence against what is declared of a test, sought where greedy would go in each of these orders."""
        forced = self._f._named(np.flatnonzero(self.forced))
        free = np.flatnonzero(self.allowed & ~self.forced)
        searches = [Exchange(test, forced, self.most - len(forced)) for test in self.tests if test.p]
        if len(free) <= COMPLETE_LIMIT:
            found = (search.among_all(self._f._named(free)) for search in searches)
        else:
            rng = np.random.default_rng(0)
            found = (search.along(self._f._named(order), rng) for order in orders for search in searches)
        return next(filter(None, found), None)

    def tracker(self, mask: Array | None = None) -> Tracker:
        mask = self.forced if mask is None else mask
        members = np.flatnonzero(mask)
        counts = np.bincount(self._slots[members].ravel(), minlength=len(self._room))
        need = self._floors - counts
        owed = np.add.reduceat(np.maximum(need, 0), self._firsts) if self.quotas else np.zeros(0, np.int64)
        left = np.array([limit for _, limit in self.budgets], np.float64) - self._costs[members].sum(axis=0)
        blocks = blockers = np.zeros(0, np.int64)
        if self.conflicts is not None:
            blocks = self.conflicts @ mask.astype(np.int64)
            blockers = self.conflicts @ (mask * np.arange(self.n))
        size = np.array([len(members), self.least, self.most, owed.sum()], np.int64)
        tracker = LinearTracker(
            size, self._slots, self._room - counts, need, owed, self._costs, left, self._conflict_rows, blocks, blockers
        )
        return MatroidTracker(tracker, self.tests, self._f.labels, members) if self.tests else tracker

    def _batches(self, elements: Array) -> Iterable[slice]:
        step = _BATCH if self.tests else max(1, len(elements))
        for first in range(0, len(elements), step):
            if first:
                checkpoint()
            yield slice(first, first + step)

    def fitting(self, tracker: Tracker, elements: Array) -> Array:
        """Those of the elements that could each join the tracker's set."""
        if self.size_only:
            return elements if tracker.size[COUNT] < self.most else elements[:0]
        out = np.zeros(len(elements), bool)
        for part in self._batches(elements):
            mark_fitting(tracker, elements[part], out[part])
        return elements[out]

    @cached_property
    def candidates(self) -> Array:
        """A mask of `forced`, and of the free elements that could each join it."""
        mask = self.forced.copy()
        mask[self.fitting(self.tracker(), np.flatnonzero(self.allowed & ~self.forced))] = True
        return mask

    def extended(self, mask: Array, order: Array, size: int | None = None) -> Array:
        """The set with each element added in turn if it fits, until it has `size` elements or can take no more."""
        mask = mask.copy()
        size = self.most if size is None else size
        if self.size_only:
            mask[order[~mask[order]][: max(0, size - np.count_nonzero(mask))]] = True
            return mask
        tracker = self.tracker(mask)
        order = np.ascontiguousarray(order)
        for part in self._batches(order):
            take_in_order(tracker, order[part], mask, size)
        return mask

    def filled(self, mask: Array, order: Array, size: int = 0) -> Array:
        """The set with only what lower quotas and `Exactly` ask for added, in this order."""
        if self.has_floors:
            mask = self.extended(mask, order, 0)
        return self.extended(mask, order, max(size, self.least))

    @cached_property
    def _linear_rank(self) -> int:
        """An upper limit on `rank`, from the size limit, the quotas and the budgets."""
        free = np.flatnonzero(self.allowed & ~self.forced)
        forced_count = int(self.forced.sum())
        rank = self.most - forced_count
        for quota in self.quotas:
            rank = min(rank, np.minimum(quota.counts(self.allowed), quota.limits).sum() - forced_count)
        for costs, limit in self.budgets:
            left = limit * (1 + 1e-12) - costs[self.forced].sum()
            rank = min(rank, int(np.count_nonzero(np.sort(costs[free]).cumsum() <= left)))
        return int(rank)

    @property
    def most_members(self) -> int:
        """An upper limit on the size of a feasible set, for which no user's test is asked."""
        return int(self.forced.sum()) + self._linear_rank

    @cached_property
    def rank(self) -> int:
        """The most elements that a feasible set adds to `forced`, or more. Under a test it is only an estimate."""
        if not self.tests or self.budgets:
            return self._linear_rank
        free = np.flatnonzero(self.allowed & ~self.forced)
        largest = max(self.extended(self.forced, order).sum() for order in (free, free[::-1])) - self.forced.sum()
        # Maximal sets differ by a factor of p at most.
        return int(min(self._linear_rank, (self.extendibility or 2) * largest))

    def _subsets(self, rank: int) -> float:
        """The sets of up to `rank` free elements; under `Exactly`, the nodes of the search tree that leads to them."""
        forced_count = int(self.forced.sum())
        n = int(self.allowed.sum()) - forced_count
        if self.least:
            k = self.least - forced_count
            return math.comb(n + 1, k) if min(k, n + 1 - k) <= 60 else math.inf
        return sum(math.comb(n, k) for k in range(rank + 1)) if rank <= 60 else math.inf

    def count_sets(self, limit: float) -> float:
        """An upper limit on the sets that an exhaustive search visits. It may be infinite where it exceeds `limit`."""
        count = self._subsets(self._linear_rank)
        if count <= limit or not self.tests or (estimate := self._subsets(self.rank)) > limit:
            return count
        # The rank may be wrong, so count the independent sets, and give up where there are more than it allows.
        free = np.flatnonzero(self.allowed & ~self.forced).tolist()
        tracker = self.tracker()
        stack: list[int] = []
        found = 1
        i = 0
        while found <= estimate and (i < len(free) or stack):
            checkpoint()
            if i == len(free):
                i = stack.pop()
                tracker.shift(free[i], -1)
            elif tracker.fits(free[i], -1):
                stack.append(i)
                tracker.shift(free[i], 1)
                found += 1
            i += 1
        return estimate if found <= estimate else count

    def linear_rows(self, conflicts: bool = True) -> tuple[Sparse, Array, Array]:
        """(A, low, high) with low <= A x <= high for the size, the quotas, the budgets and the conflicts."""
        blocks = [sp.csr_array(np.ones((1, self.n)))]
        low = [[self.least]]
        high: list[list[float]] = [[self.most]]
        for groups, limits, floors, *_ in self.quotas:
            blocks.append(sp.csr_array((np.ones(self.n), (groups, np.arange(self.n))), (len(limits), self.n)))
            low.append(floors.tolist())
            high.append(limits.tolist())
        for costs, limit in self.budgets:
            scale = limit or costs[costs > 0].min()
            blocks.append(sp.csr_array(np.minimum(costs[None] / scale, 2.0)))  # dearer than the budget is all alike
            low.append([0])
            high.append([limit / scale])
        if conflicts and self.conflicts is not None:
            blocks.append(self.cliques)
            low.append([0] * self.cliques.shape[0])
            high.append([1] * self.cliques.shape[0])
        return sp.vstack(blocks, format="csr"), np.concatenate(low).astype(float), np.concatenate(high).astype(float)

    @cached_property
    def cliques(self) -> Sparse:
        """A row for each of some cliques that cover the conflicts. A set has at most one element of each."""
        return clique_cover(self.conflicts)

    def forbidden_part(self, mask: Array) -> Array:
        """A minimal subset that already breaks a constraint, of a set that does."""
        part = mask.copy()
        for e in np.flatnonzero(mask):
            checkpoint()
            part[e] = False
            part[e] = self.broken(part) is None
        return part
