"""One run among near copies: a leader scan on the pairs that a finder lists, and then fewer picks where some do."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....core.notes import no_bound, no_guarantee
from ....core.report import Claims
from ....core.types import Array, Sparse
from ....objectives.coverage import Coverage
from ...metrics.leaders import leaders_by_lists
from ...metrics.radius import NearPairs
from ...objectives.base import RowObjective
from ...problem.evaluation import Evaluation
from ...problem.rows import RowProblem
from ..solution import Solution
from .finders import finder_for

#: The effort of `cover`, where its picks are only the first rows of a leader scan.
_SEPARATED_EFFORT = 0.05


class CopiesRun:
    """It starts with the scan. `cover` is a further stage."""

    def __init__(self, objective: RowObjective, problem: RowProblem) -> None:
        self._params = objective.params
        self._problem = problem
        self._finder = finder = problem.make_finder() if problem.make_finder else finder_for(objective, problem)
        rows = problem.rows
        self._costs = np.ones(rows.n) if self._params.costs is None else rows.costs
        self._pairs = NearPairs.joined([])
        self._near: Sparse = sp.csr_array((rows.n, rows.n), dtype=bool)
        self._order = np.flatnonzero(finder.is_open)
        if len(self._order):
            preferences = -finder.centrality(), self._costs, -rows.linear
            self._order = self._order[np.lexsort([own[self._order] for own in preferences])]
        self._is_pick = self._settled(self._order, finder.is_open)
        self._is_optimal = not self._has_doubles()
        problem.clock.tally(rows.n)
        problem.clock.has_answer = True

    def _settled(self, order: Array, is_pick: Array) -> Array:
        """The scan in this order, once the finder has no more pairs among its picks. It asks about these first."""
        while is_pick.any() and len((found := self._finder.more_pairs(order[is_pick[order]])).rows):
            self._pairs = NearPairs.joined([self._pairs, found])
            half = self._pairs.matrix(*self._near.shape)
            self._near = sp.csr_array(half + half.T)
            vars(self).pop("_clusters", None)
            is_pick = leaders_by_lists(self._near, order)
        return is_pick

    @cached_property
    def _clusters(self) -> Array:
        """Each row's connected component."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self._near, directed=False)[1]

    def _in_doubles(self) -> Array:
        """A mask of the rows whose cluster has several picks. One alone is the cheapest row of its cluster."""
        return np.bincount(self._clusters, self._is_pick)[self._clusters] > 1

    def _has_doubles(self) -> bool:
        return bool(self._in_doubles().any())

    @property
    def may_improve(self) -> bool:
        return self._finder.lists_all and not self._is_optimal

    def _offer(self, is_pick: Array) -> None:
        """A cluster changes its picks only if that saves something. So of equal choices, the first rows stay."""
        savings = np.bincount(self._clusters, self._costs * (self._is_pick.astype(float) - is_pick))
        self._is_pick = np.where(savings[self._clusters] > 0, is_pick, self._is_pick)

    def _led_by(self, is_first: Array) -> Array:
        """An order: those rows, and then the others. Among each, those that are near the most for their cost lead."""
        degrees = np.diff(self._near.indptr) + 1
        return self._order[np.lexsort(((self._costs / degrees)[self._order], ~is_first[self._order]))]

    def _searched(self, effort_share: float) -> tuple[Array, bool]:
        """The picks that `cover` finds in the clusters that have several, and whether they are optimal."""
        problem = self._problem
        in_doubles = self._in_doubles()
        rows = np.flatnonzero(in_doubles)
        is_pick = self._is_pick & ~in_doubles
        if not len(rows):
            return is_pick, True
        f = Coverage(sp.csr_array(self._near[rows][:, rows] + sp.eye_array(len(rows), dtype=bool)))
        search = replace(
            problem.search,
            time_limit=problem.clock.limit,
            options={"effort": effort_share * problem.search.effort},
            fills_time=effort_share == 1,
        )
        result = problem.changed(start=self._is_pick).cover(f, float(len(rows)), self._costs[rows], search, rows)
        is_pick[rows[result.indices]] = True
        return is_pick, result.status == "optimal"

    def cover(self) -> None:
        if not self._params.separation:
            is_pick, self._is_optimal = self._searched(1.0)
            self._offer(is_pick)
            return
        is_pick, is_optimal = self._searched(_SEPARATED_EFFORT)
        for is_first in (is_pick, np.zeros_like(is_pick)):
            self._offer(leaders_by_lists(self._near, self._led_by(is_first)))
        self._is_pick = self._settled(self._led_by(self._is_pick), self._is_pick)
        self._is_optimal = is_optimal and self._cost <= math.fsum(self._costs[is_pick])

    @property
    def _cost(self) -> float:
        return math.fsum(self._costs[self._is_pick])

    def standing(self) -> dict[str, Any]:
        return {"value": float(self._problem.rows.weights.sum()), "cost": self._cost}

    def _claims(self) -> Claims:
        finder = self._finder
        if self._params.scores is not None:
            reason = "the scores decide which rows are kept, and fewer may cover as much"
        elif finder.is_exact and finder.is_open.all() and self._is_optimal:
            return Claims(1.0, status="optimal", bound_name="complete search", cost_bound=self._cost)
        else:
            reason = "the picks were sought only among near copies, and were not proved to be the fewest"
        notes = [no_guarantee(finder.doubt or reason)]
        return Claims(notes=[*notes, no_bound(reason)] if self._problem.search.bound else notes)

    def _matches(self) -> NearPairs:
        """The listed pairs of a row and a pick that may stand for it. Under scores, that is a better one."""
        first, second, reduced = self._pairs
        rows, picks, reduced = np.append(first, second), np.append(second, first), np.append(reduced, reduced)
        is_match = self._is_pick[picks]
        if self._params.scores is not None:
            is_match &= self._problem.rows.linear[picks] >= self._problem.rows.linear[rows]
        rows, picks = rows[is_match], picks[is_match]
        return NearPairs(rows, picks, reduced[is_match] if len(reduced) else self._problem.paired_reduced(picks, rows))

    def solution(self) -> Solution:
        problem = self._problem
        weights = problem.rows.weights
        n = len(weights)
        rows, matched, reduced = self._matches()
        picks = self._order[self._is_pick[self._order]]
        owners = np.full(n, n)
        nearest = np.full(n, np.nan)
        farthest_first = np.lexsort((-matched, -reduced))
        owners[rows[farthest_first]] = matched[farthest_first]
        nearest[rows[farthest_first]] = reduced[farthest_first]
        owners[picks] = picks
        nearest[picks] = 0.0

        sizes = np.bincount(owners, weights, n + 1)
        picks = picks[np.argsort(-sizes[picks], kind="stable")]
        places = np.full(n + 1, len(picks))
        places[picks] = np.arange(len(picks))
        earliest = places[:n].copy()
        np.minimum.at(earliest, rows, places[matched])
        gains = np.bincount(earliest, weights, len(picks) + 1)[: len(picks)]
        return Solution(
            problem,
            picks,
            self._claims(),
            value=float(weights.sum()),
            gains=gains,
            is_final=True,
            evaluation=Evaluation(gains, sizes[picks], 0.0, nearest, places[owners]),
            cost=self._cost,
            details={"unreachable": [], **self._finder.details()},
        )
