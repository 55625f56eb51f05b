"""The objectives over the similarities of all pairs, whose large tables are solved in candidate pools."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ...core.arrays import blocks
from ...core.checks import check_float
from ...core.types import Array
from ...objectives.base import Objective
from ...objectives.concave import SaturatedCoverage
from ...objectives.logdet import LogDet
from ...objectives.pairwise import GraphCut, Modular
from ..metrics.base import COORDINATES, Metric
from ..metrics.pairs import TILE_ROWS, Strip, Tiling, added, reduce_pairs
from ..preprocessing.rows import RowSet
from ..problem.pair_values import PairValues
from ..problem.rows import RowProblem
from .base import LargeSolver, RowObjective, with_weighted_columns

#: A strip is compared with all picks at once. It has so many entries, within these limits on its rows.
_STRIP_ENTRIES = 2**20
_LEAST_STRIP_ROWS = 16
_MOST_STRIP_ROWS = 256


# The picks' similarity to all rows, less a penalty on their similarity to each other.


class RowGraphCut(RowObjective):
    name = "graph-cut"
    parameter = "redundancy"
    takes_weights = True
    has_neighbor_graph = True
    large_solver = LargeSolver.GRAPH_CUT_POOL
    scoring_passes = 3

    def check(self) -> None:
        check_float(self.params.redundancy, "redundancy")

    @property
    def only_grows(self) -> bool:
        return self.params.redundancy <= 0.5

    def _build(self, problem: RowProblem) -> Objective:
        weights = problem.rows.weights
        matrix = self._pair_matrix(problem, problem.features_with_existing())
        f = GraphCut(matrix, self.params.redundancy)
        if (weights == 1).all():
            return f
        return f + Modular(matrix[:, : len(weights)] @ (weights - 1))

    def chain_gains(self, pairs: PairValues, order: Array) -> Array:
        # A pick is penalized once for its similarity of 1 to itself, and twice for that to each earlier pick.
        redundancy = self.params.redundancy
        alone = pairs.weighted_totals(order, timed=False) + (pairs.weights * pairs.own_shortfalls)[order] - redundancy
        return alone - 2 * redundancy * pairs.totals_with_earlier(order)


# Each row's similarity to the picks, up to a share of its similarity to all rows (Lin and Bilmes, 2011).


class RowSaturatedCoverage(RowObjective):
    name = "saturated-coverage"
    parameter = "alpha"
    takes_weights = True
    has_neighbor_graph = True
    in_stream = False  # each row's cap is a sum over all rows
    large_solver = LargeSolver.SATURATED_POOL
    scoring_passes = 12  # the search's set and the random one are both scored, with a running sum for each row

    def check(self) -> None:
        check_float(self.params.alpha, "alpha", 0)

    def _build(self, problem: RowProblem) -> Objective:
        matrix = self._pair_matrix(problem, problem.features_with_existing())
        return SaturatedCoverage(with_weighted_columns(matrix, problem.served_weights), self.params.alpha)

    def needs_all_caps(self, picks: int, n: int) -> bool:
        """With many picks most caps must be added up to their end, and then each pair is better computed once."""
        return 3 * picks > self.params.alpha * n

    def _caps(self, pairs: PairValues, rows: Array, needed: Array, shuffled: Array) -> Array:
        """The rows' caps. One is added up only until it passes what is `needed`, since it cannot bind after that."""
        caps = self.params.alpha * pairs.own_shortfalls[rows]
        for others in blocks(pairs.n, TILE_ROWS):
            short = np.flatnonzero(caps < needed)
            if not len(short):
                break
            caps[short] += self.params.alpha * pairs.between(rows[short], shuffled[others]).sum(axis=1)
        return caps

    def chain_gains(self, pairs: PairValues, order: Array) -> Array:
        # In a random order, every row's cap grows early, even if the table is sorted.
        shuffled = np.random.default_rng(0).permutation(pairs.n)

        all_caps = None
        if self.needs_all_caps(len(order), pairs.n):
            all_caps = self.params.alpha * (pairs.unweighted_totals + pairs.own_shortfalls)

        def gains_on(strip: Strip) -> Array:
            served = pairs.convert(strip.tile())
            here = np.flatnonzero((order >= strip.rows.start) & (order < strip.rows.stop))
            served[here, order[here] - strip.rows.start] += pairs.own_shortfalls[order[here]]
            np.cumsum(served, axis=0, out=served)
            if all_caps is None:
                caps = self._caps(pairs, np.arange(strip.rows.start, strip.rows.stop), served[-1], shuffled)
            else:
                caps = all_caps[strip.rows]
            return np.diff(np.minimum(served, caps) @ pairs.weights[strip.rows], prepend=0)

        rows = min(_MOST_STRIP_ROWS, max(_LEAST_STRIP_ROWS, _STRIP_ENTRIES // len(order)))
        tiling = Tiling(rows, others=None)
        return reduce_pairs(
            pairs.metric, pairs.points, pairs.points[order], pairs.clock, tiling, gains_on, added, timed=False
        )


# The log-determinant of the picks' similarities: the most likely set of a determinantal point process (DPP).


class RowLogDet(RowObjective):
    name = "log-det"
    parameter = "ridge"
    takes_query = True
    heeds_neighbors = False  # a neighbour graph is not positive semidefinite
    in_partitions = True
    large_solver = LargeSolver.LOG_DET_POOL
    scoring_passes = 1

    def check(self) -> None:
        check_float(self.params.ridge, "ridge", 0)

    @property
    def only_grows(self) -> bool:
        return self.params.ridge >= 1

    def needs_pairs(self, metric: Metric) -> bool:
        """Cosines are the products of unit vectors, from which `LogDet` works without a matrix if they are dense."""
        return super().needs_pairs(metric) and (metric.sparse or not metric.is_angular)

    def pair_function(self, metric: Metric) -> Callable[[Array], Array]:
        """Clipped cosines would not be positive semidefinite."""
        return functools.partial(metric.similarities, clip=False)

    def _build(self, problem: RowProblem) -> Objective:
        metric = problem.metric
        features = problem.features_with_existing()
        if metric.is_precomputed:
            return LogDet(features, self.params.ridge)
        if not self.needs_pairs(metric):
            return LogDet(features=metric.embed(features)[:, COORDINATES], ridge=self.params.ridge)
        pairs = PairValues(problem, self.pair_function(metric))
        problem.clock.begin("comparing rows")
        return self.on_elements(pairs, np.arange(pairs.n))

    def on_elements(self, pairs: PairValues, elements: Array) -> Objective:
        similarities = pairs.matrix(elements, dtype=np.float64)
        np.fill_diagonal(similarities, pairs.with_themselves(pairs.points[elements]))
        return LogDet(similarities, self.params.ridge)

    def focused(self, rows: RowSet, to_queries: Array, metric: Metric, k: int) -> RowSet:
        relevances = metric.similarities(to_queries.min(axis=0))
        return rows._replace(linear=rows.linear + self._relevance_odds * relevances)

    def chain_gains(self, pairs: PairValues, order: Array) -> Array:
        similarities = pairs.between(order, order)
        f = LogDet((similarities + similarities.T) / 2, self.params.ridge)
        return f._chain_gains(np.arange(len(order)))
