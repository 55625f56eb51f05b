"""Max-min on any number of rows: farthest-first traversal (Gonzalez, 1985), and then searches in candidate pools."""

from __future__ import annotations

import contextlib

import numpy as np

from ....core.arrays import first_of_each_group, top
from ....core.clock import Stop
from ....core.types import Array
from ....problem.initial_solution import find_initial_solution
from ....search.farthest import Spreading
from ...metrics.nearest import Assignment, assign, nearest_reduced
from ...metrics.pairs import TILE_ROWS
from ...metrics.shortcuts import nearest_picks
from ...objectives.dispersion import least_distance
from ...problem.rows import RowProblem
from ..traversal import Traversed, from_one, traverse_in_passes

#: A pool has so many rows, and at least so many for each pick.
_POOL_ROWS = 1500
_POOL_PER_PICK = 2
#: With more picks than this, no pool is searched.
_MOST_PICKS = 3000
#: The effort of a search.
_EFFORT = 0.15


class FarthestFirst:
    #: The searches in pools without a time limit, at most. One that gains nothing counts as a third of them.
    searches_per_effort = 8
    #: A traversal of all the rows that had nothing to be far from, if a kernel has made one.
    plain: Traversed | None = None

    def __init__(self, problem: RowProblem) -> None:
        self._problem = problem
        self._metric = problem.metric
        self._clock = problem.clock
        self._rng = problem.generator()
        self._points = problem.candidates[:]
        self._rules = problem.rules()
        #: The sets that have been put in order, by their bytes.
        self._orders: dict[bytes, tuple[Array, Array]] = {}

    def _to_nearest(self, picks: Array) -> Array:
        return nearest_reduced(self._metric, self._points, self._points[picks], self._clock, 4 * TILE_ROWS)

    def _fitting(self, traversal: Spreading) -> Array:
        assert traversal.tracker is not None
        is_open = self._rules.allowed & ~self._problem.forced
        is_open[traversal.picks] = False
        return self._rules.fitting(traversal.tracker, np.flatnonzero(is_open))

    def traverse(self) -> tuple[Array, bool]:
        """The picks from the first row on, and whether each was the farthest from those before it. That takes time."""
        problem = self._problem
        rules = self._rules
        traversal = Spreading(rules)
        first = np.flatnonzero(problem.forced)
        if problem.existing is None and not len(first):
            row = self._fitting(traversal)[:1]
            traversal.follow(row, np.zeros(len(row)), lambda pick, place: np.zeros(1))
            first = np.array(traversal.picks, np.int64)

        reduced = np.minimum(problem.to_existing, self._to_nearest(first))
        _, _, is_exact = traverse_in_passes(
            problem, traversal, self._points, reduced, lambda: self._fitting(traversal), self._to_nearest, timed=True
        )
        self._clock.has_answer = True
        taken = problem.forced.copy()
        taken[traversal.picks] = True
        taken = rules.filled(taken, np.flatnonzero(rules.allowed))
        if not rules.feasible(taken):
            return np.flatnonzero(find_initial_solution(rules)), False
        return np.flatnonzero(taken), is_exact

    def ordered(self, picks: Array) -> tuple[Array, Array]:
        """The picks farthest first, after the forced ones; and the least distance after each of them."""
        key = picks.tobytes()
        if key not in self._orders:
            order, gaps = self._order_and_gaps(picks)
            least = self._metric.distances(np.minimum.accumulate(gaps))
            self._orders[key] = picks[order], np.where(np.isinf(gaps), 0.0, least)  # a lone pick has no distance
        return self._orders[key]

    def _order_and_gaps(self, picks: Array) -> tuple[Array, Array]:
        points = self._points[picks]
        places = np.arange(len(picks))
        traversal = Spreading()
        reduced = self._problem.to_existing[picks]
        forced = self._problem.forced[picks]

        def distances(pick: int, place: int) -> Array:
            nonlocal reduced
            own = from_one(self._metric, points, place)
            reduced = np.minimum(reduced, own)
            return own

        for turn in (forced, ~forced):
            traversal.follow(places, np.where(turn, reduced, -np.inf), distances)
        return np.array(traversal.picks, np.int64), np.array(traversal.gaps)

    def value(self, picks: Array) -> float:
        return float(self.ordered(picks)[1][-1]) if len(picks) else 0.0

    def _pool(self, picks: Array) -> Array:
        """The picks; and rows that are far from all of them, or from all but one or two, which they could replace."""
        points = self._points
        found = nearest_picks(self._metric, points, self._points[picks], 3, self._clock)
        if found is None:
            assignment = assign(self._metric, points, self._points[picks], self._clock)
        else:
            assignment = Assignment(found[0], *found[1].T)
        first, second, third = (
            np.where(self._problem.allowed, np.minimum(reduced, self._problem.to_existing), -np.inf)
            for reduced in (assignment.first, assignment.second, assignment.third)
        )
        size = max(_POOL_ROWS, _POOL_PER_PICK * len(picks)) - len(picks)

        # Half are shared out among the picks. The noise makes each search see other rows.
        room = np.minimum(second, np.finfo(float).max) * self._rng.uniform(0.97, 1, len(second))
        roomy = top(room, 100 * size)
        by_room = roomy[np.argsort(-room[roomy], kind="stable")]
        replacements = first_of_each_group(by_room, assignment.owners, max(1, size // 2 // len(picks)))
        others = np.concatenate([replacements, top(first, size // 4), top(third, size // 4)])
        return np.union1d(picks, others)

    def _search_pool(self, picks: Array) -> tuple[Array, float]:
        problem = self._problem
        pool = self._pool(picks)
        f = least_distance(problem, pool)
        # The user's effort sets the number of searches, and must not lengthen each as well.
        effort = _EFFORT / problem.search.effort if problem.search.effort else 0.0
        picks = problem.starting_at(picks).reseeded(self._rng).explore(f, pool, effort)
        return picks, f._value(np.isin(pool, picks))

    def improved(self, picks: Array, effort: float) -> Array:
        """With endless effort, until the time limit."""
        clock = self._clock
        searches = self.searches_per_effort * effort
        value = -np.inf
        with contextlib.suppress(Stop):
            while 0 < len(picks) <= _MOST_PICKS and searches > 0:
                clock.check()
                clock.begin("searching among far rows")
                before = value
                picks, value = self._search_pool(picks)
                searches -= 1 if value > before else max(1, self.searches_per_effort / 3)
        return picks
