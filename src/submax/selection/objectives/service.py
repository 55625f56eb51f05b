"""The objectives in which each row counts by its nearest pick."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from ...core import costs
from ...core.checks import check_float
from ...core.result import Result, number
from ...core.types import Array, DenseOrSparse, Sparse, is_sparse
from ...objectives.base import Objective
from ...objectives.coverage import Coverage
from ...objectives.facility import FacilityLocation
from ...objectives.medoids import Medoids
from ..arrays import stacked
from ..evaluation import Evaluation
from ..metrics.base import COORDINATES, Metric
from ..metrics.nearest import nearest_reduced
from ..metrics.pairs import Strip, Tiling, reduce_pairs
from ..params import SelectParams
from ..preprocessing.rows import RowSet
from ..problem import RowProblem
from .base import LargeSolver, RowObjective, with_weighted_columns

#: Under a query, a row's weight is its relevance, from 0 to 1, to the power of this times `relevance`.
_SHARPNESS = 4
#: A distance may exceed the radius by this share, which is its rounding.
_RADIUS_ROUNDING = 1e-12
#: The columns up to which a k-d tree finds the rows within a radius faster than comparing them all.
_TREE_COLUMNS = 8
#: Without one, the most pairs that are compared.
_MOST_COMPARED = costs.MANY_PAIRS
#: The most pairs within a radius that are stored.
_MOST_COVERS = 2e7
#: Their number is estimated from the pairs between so many rows and so many others.
_PROBES = 64
_PROBED_ROWS = 20_000
#: Entries that are compared with the radius at a time.
_BAND_ENTRIES = 2**21


class ServiceObjective(RowObjective):
    """f(S) is the sum over rows of the weight times (`perfect_value` less the loss under the nearest pick).

    All existing rows become one element of f, which serves each row as the nearest of them does.
    """

    serves_rows = True
    takes_weights = True
    in_partitions = True
    matrix_pairs = costs.FULL_PAIRS
    large_solver = LargeSolver.REFINEMENT
    bounds_when_large = True
    scoring_passes = 1

    #: What a row of weight 1 is worth when it has no loss.
    perfect_value: ClassVar[float] = 1.0
    greatest_loss: ClassVar[float] = 1.0
    #: A factor on the work of the refinement.
    effort_factor: ClassVar[float] = 1.0

    def value_of(self, evaluation: Evaluation, total_weight: float) -> float:
        """Without the linear term."""
        return self.perfect_value * total_weight - evaluation.loss

    def _service_matrix(self, problem: RowProblem) -> DenseOrSparse:
        matrix = self._pair_matrix(problem, problem.rows.features)
        if problem.existing is None:
            return matrix
        return stacked([matrix, self.pair_function(problem.metric)(problem.to_existing)[None]])


class RowFacilityLocation(ServiceObjective):
    name = "facility-location"
    takes_query = True
    has_neighbor_graph = True
    has_small_solver = True

    def _build(self, problem: RowProblem) -> Objective:
        return FacilityLocation(with_weighted_columns(self._service_matrix(problem), problem.served_weights))

    def focused(self, rows: RowSet, to_queries: Array, metric: Metric, k: int) -> RowSet:
        """Relevance becomes each row's score, and decides which rows are worth representing."""
        relevance = self.params.relevance
        if relevance == 0:
            return rows
        similarities = metric.similarities(to_queries)
        nearby = rows.n
        if relevance > 1e-6:
            nearby = min(rows.n, max(1, math.ceil(k / relevance**2 / len(similarities))))

        focus = np.zeros(rows.n)
        for line in similarities:
            least = line.min()
            span = line.max() - least
            shares = (line - least) / span if span > 0 else np.ones(rows.n)
            near = shares >= np.partition(shares, rows.n - nearby)[rows.n - nearby]
            focus[near] = np.maximum(focus[near], shares[near] ** (_SHARPNESS * relevance))
        return rows._replace(
            weights=rows.weights * ((1 - relevance) * focus),
            linear=rows.linear + relevance * similarities.max(axis=0),
        )


class RowKMedoids(ServiceObjective):
    name = "k-medoids"
    in_distances = True
    needs_far_pairs = True
    perfect_value = 0.0
    greatest_loss = math.inf
    #: The empty set has no cost to start from, so the first pick's gain is minus its whole cost.
    unserved_loss = 0.0
    #: The cost shows small differences that a sum of similarities hides.
    effort_factor = 4.0

    def evaluate(self, problem: RowProblem, pick_features: DenseOrSparse, own_rows: Array) -> Evaluation:
        """No pick at all is not free. As in `Medoids`, it costs more than any one pick does."""
        evaluation = super().evaluate(problem, pick_features, own_rows)
        if len(own_rows) or problem.existing is not None or problem.metric.is_precomputed:
            return evaluation
        # No distance exceeds four times the largest from one row, even where the metric is a square.
        to_first = nearest_reduced(problem.metric, problem.candidates, problem.candidates[:1], problem.job)
        greatest = 4 * float(problem.metric.distances(to_first).max()) + 1
        return evaluation._replace(loss=greatest * float(problem.rows.weights.sum()))

    def _build(self, problem: RowProblem) -> Objective:
        return Medoids(self._service_matrix(problem), problem.served_weights)

    def losses(self, metric: Metric, reduced: Array) -> Array:
        return metric.distances(reduced)

    def details(self, value: float, total_weight: float) -> dict[str, float]:
        return {"mean_distance": (0.0 - value) / (total_weight or 1.0)}

    def describe(self, result: Result, total_weight: float) -> dict[str, str]:
        if "mean_distance" not in result.details:
            return {}
        unit = " km" if self.metric_type.is_geographic else ""
        return {"distance": f"{result.details['mean_distance']:,.6g}{unit} to the nearest pick, on average"}


class RowRadiusCoverage(ServiceObjective):
    """The weight of the rows that lie within the radius of a pick."""

    name = "coverage"
    parameter = "radius"
    in_distances = True

    @classmethod
    def applies_to(cls, params: SelectParams) -> bool:
        return params.radius is not None

    def check(self) -> None:
        check_float(self.params.radius, "radius", 0)

    @property
    def _rounding_of_zero(self) -> float:
        """Parallel rows have unit vectors that differ in their last digits."""
        return 1e-30 if self.metric_type.is_angular else 0.0

    def reach(self, metric: Metric) -> float:
        assert self.params.radius is not None
        return metric.reduced_at(self.params.radius) * (1 + _RADIUS_ROUNDING) + self._rounding_of_zero

    def losses(self, metric: Metric, reduced: Array) -> Array:
        return (reduced > self.reach(metric)).astype(reduced.dtype)

    @staticmethod
    def _suits_tree(problem: RowProblem) -> bool:
        metric = problem.metric
        return metric.is_euclidean and not metric.sparse and problem.rows.features.shape[1] <= _TREE_COLUMNS

    def has_sparse_matrix(self, problem: RowProblem) -> bool:
        n = problem.rows.n
        if n * n > _MOST_COMPARED and not self._suits_tree(problem):
            return False
        shuffled = problem.generator().permutation(n)
        reduced = problem.metric.reduced(
            problem.candidates[shuffled[:_PROBES]], problem.candidates[shuffled[:_PROBED_ROWS]]
        )
        return bool((reduced <= self.reach(problem.metric)).mean() * n * n <= _MOST_COVERS)

    def _covers(self, problem: RowProblem) -> Sparse:
        """Whether each candidate covers each row."""
        metric = problem.metric
        reach = self.reach(metric)
        if metric.is_precomputed:
            distances = problem.rows.features
            if is_sparse(distances):  # only its stored pairs can be within reach
                return sp.csr_array((distances.data <= reach, distances.indices, distances.indptr), distances.shape)
            return sp.csr_array(distances <= reach)

        n = problem.rows.n
        points = problem.candidates[:]
        if self._suits_tree(problem):
            from scipy.spatial import KDTree

            i, j = KDTree(points[:, COORDINATES]).query_pairs(math.sqrt(reach), output_type="ndarray").T
            both_ways_and_self = (np.r_[i, j, 0:n], np.r_[j, i, 0:n])
            return sp.csr_array((np.ones(2 * len(i) + n, bool), both_ways_and_self), (n, n))

        def within_reach(strip: Strip) -> Sparse:
            return sp.csr_array(strip.tile() <= reach)

        tiling = Tiling(rows=_BAND_ENTRIES // n, others=None, rows_first=True)
        covers = reduce_pairs(metric, points, points, problem.job, tiling, within_reach, stacked)
        return covers + sp.eye_array(n, dtype=bool)

    def _build(self, problem: RowProblem) -> Objective:
        covers = self._covers(problem)
        if problem.existing is not None:
            covers = stacked([covers, (problem.to_existing <= self.reach(problem.metric))[None]])
        return Coverage(covers, problem.served_weights)

    def describe(self, result: Result, total_weight: float) -> dict[str, str]:
        covered = sum(result.details["sizes"])
        return {"covered": f"{number(covered)} of {number(total_weight)} ({covered / total_weight:.1%})"}
