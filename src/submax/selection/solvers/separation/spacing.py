"""Which of a problem's candidates are too close to each other, and sets in which none are."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ....core.arrays import as_mask
from ....core.clock import Stop
from ....core.types import Array, DenseOrSparse, Sparse, is_sparse
from ....objectives.pairwise import Modular
from ...metrics.base import ROUNDING, EmbeddedRows
from ...metrics.leaders import Scan, leader_scan
from ...metrics.radius import NearPairs, RadiusSearch, comparing_seconds, suits_tree
from ...metrics.vicinity import Vicinity
from ...problem.limits import Limits
from ...problem.rows import RowProblem

#: The conflicts that are stored, at most; and the seconds for listing them, at an effort of 1.
_MOST_CONFLICTS = 4e6
_LISTING_SECONDS = 1.0
#: A row's conflicts are counted among so many others.
_SAMPLED_ROWS = 512
#: The picks that are compared with the earlier ones at a time, at most.
_LARGEST_BLOCK = 4096
#: The effort of the search for a larger set.
_PACKING_EFFORT = 0.3


def _both_ways(matrix: DenseOrSparse, reach: float) -> DenseOrSparse:
    """Distances in which two rows are within reach if either is of the other."""
    if not is_sparse(matrix):
        return np.minimum(matrix, matrix.T)
    entries = matrix.tocoo()
    ends = np.array([entries.row, entries.col])[:, entries.data <= reach]
    return sp.csr_array((np.zeros(2 * ends.shape[1]), tuple(np.hstack([ends, ends[::-1]]))), matrix.shape)


class Spacing:
    """`is_free` is a mask of the allowed rows that are far enough from the forced ones and from the existing rows."""

    def __init__(self, problem: RowProblem) -> None:
        self._problem = problem
        self._clock = clock = problem.clock
        self._reach = reach = problem.metric.reduced_at(problem.separation) * (1 - ROUNDING)
        self._metric = metric = problem.metric.exact_at(reach)
        features = problem.rows.features
        if metric.is_precomputed:
            if problem.column_weights is not None:
                raise ValueError("`separation` needs the distances between the picks; pass a square matrix")
            features = _both_ways(features, reach)
        self._points = EmbeddedRows(metric, features)

        self.forced = forced = np.flatnonzero(problem.forced)
        if len(self._scan(forced).leaders) < len(forced):
            raise ValueError("two rows of `include` are closer than `separation`; drop one")
        self.is_free = problem.allowed & ~problem.forced
        for others in (features[forced], problem.existing):
            if others is not None and others.shape[0] and problem.separation:
                self.is_free &= ~Vicinity(metric, others, reach).holds(features, metric.columns.texts, clock)
        if problem.start is not None and not self.allows(np.flatnonzero(problem.start)):
            raise ValueError("`start` has rows that are closer than `separation`; drop some, or drop `start`")

    def _scan(self, order: Array, timed: bool = False) -> Scan:
        if not self._problem.separation:
            return Scan(order, NearPairs.joined([]), True)
        return leader_scan(self._metric, self._points, order, self._reach, self._clock, timed)

    def net(self, order: Array, timed: bool = False) -> Array:
        """The forced rows, and then each of these that is far enough from those before it."""
        scan = self._scan(order[self.is_free[order]], timed)
        if not scan.is_finished:
            self._problem.run.ending = "time_limit"
        return np.append(self.forced, scan.leaders)

    def allows(self, picks: Array) -> bool:
        return len(self.net(picks)) == len(picks)

    def _search(self, candidates: Array) -> RadiusSearch:
        served = self._metric.served_points(self._points)
        return RadiusSearch(self._metric, served, self._points, candidates, self._reach, self._clock)

    def conflicts(self) -> Sparse:
        """All of them, among the free rows."""
        free = np.flatnonzero(self.is_free)
        return self._search(free).exactly(free, timed=False).matrix(len(self.is_free), len(self.is_free))

    def packed(self, picks: Array, effort: float) -> Array:
        """As many rows as a search finds room for, and no fewer than these."""
        problem = self._problem
        free = np.flatnonzero(self.is_free)
        if not (problem.separation and len(free)):
            return picks
        sample = problem.generator().permutation(free)[:_SAMPLED_ROWS]
        rows, others, _ = self._search(sample).exactly(free)
        crowding = np.bincount(rows[rows != others], minlength=problem.rows.n)[free]
        seconds = comparing_seconds(self._metric, len(free) ** 2, problem.rows.values_per_row)
        is_affordable = suits_tree(self._metric, self._points) or seconds < min(
            _LISTING_SECONDS * effort, self._clock.remaining / 3
        )
        if not is_affordable or crowding.sum() * len(free) / len(sample) > _MOST_CONFLICTS:
            if crowding.mean() < 1:  # the sample cannot tell the rows apart
                return picks
            loneliest_first = free[np.argsort(crowding, kind="stable")]
            return max(picks, self.net(loneliest_first, timed=True), key=len)

        packing = problem.changed(
            limits=Limits(None, False),
            allowed=self.is_free | problem.forced,
            start=as_mask(picks, problem.rows.n),
            conflicts=self.conflicts(),
        )
        options = {"effort": _PACKING_EFFORT * effort}
        search = replace(
            problem.search, method="auto", options=options, bound=False, target=None, time_limit=self._clock.limit
        )
        with contextlib.suppress(Stop):
            found = packing.maximize(Modular(np.ones(problem.rows.n)), search=search).indices
            return max(picks, found[np.argsort(~problem.forced[found], kind="stable")], key=len)
        return picks

    def least_distances(self, picks: Array) -> Array:
        """After each pick, the least distance between two of them so far, or to an existing row. At first it is 0."""
        problem = self._problem
        served = self._metric.served_points(self._points)
        places = np.zeros(problem.rows.n, np.int64)
        places[picks] = np.arange(len(picks))
        gaps = problem.to_existing[picks]
        first = 1
        # Only a pair that is nearer than the least so far can change that, and few are.
        while first < len(picks) and (reach := gaps[:first].min()) > 0:
            end = first + min(first, _LARGEST_BLOCK)
            reach *= 1 - ROUNDING
            search = RadiusSearch(self._metric, served, self._points, picks[:end], reach, self._clock, None, True)
            rows, others, reduced = search.exactly(picks[first:end], timed=False)
            is_later = places[rows] > places[others]
            np.minimum.at(gaps, places[rows[is_later]], reduced[is_later])
            first = end
        least = np.minimum.accumulate(gaps)
        return np.where(np.isinf(least), 0.0, self._metric.distances(least))
