"""The objectives in which each row counts by its nearest pick."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from ...core import costs
from ...core.arrays import stacked
from ...core.checks import check_float
from ...core.result import Result, number
from ...core.types import Array, DenseOrSparse
from ...objectives.base import Objective
from ...objectives.coverage import Coverage
from ...objectives.facility import FacilityLocation
from ...objectives.medoids import Medoids
from ..metrics.base import Metric
from ..metrics.euclidean import Euclidean, GaussianEuclidean
from ..metrics.moments import Moments
from ..metrics.nearest import nearest_reduced
from ..metrics.radius import suits_tree
from ..params import SelectParams
from ..preprocessing.rows import RowSet
from ..problem.evaluation import Evaluation
from ..problem.rows import RowProblem
from .base import LargeSolver, RowObjective, with_weighted_columns

#: From so many columns on, the default similarity is Gaussian.
_MANY_COLUMNS = 100
#: Under a query, a row's weight is its relevance, from 0 to 1, to the power of this times `relevance`.
_SHARPNESS = 4
#: Without a k-d tree, the most pairs that are compared with a radius.
_MOST_COMPARED = costs.MANY_PAIRS
#: The most pairs within a radius that are stored.
_MOST_COVERS = 2e7
#: Their number is estimated from the pairs between so many rows and so many others.
_PROBES = 64
_PROBED_ROWS = 20_000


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

    def metric_type_for(self, moments: Moments | None, sparse: bool) -> type[Metric]:
        """Among many columns, or within one class, distances are so alike that 1 / (1 + d) hardly tells them apart."""
        if self.params.metric or self.metric_type is not Euclidean or self.params.query is not None:
            return self.metric_type
        is_wide = moments is not None and len(moments.mean) >= _MANY_COLUMNS and not sparse
        return GaussianEuclidean if is_wide or self.params.within_groups else Euclidean

    def _build(self, problem: RowProblem) -> Objective:
        return FacilityLocation(with_weighted_columns(self._service_matrix(problem), problem.served_weights))

    def describe(self, result: Result, total_weight: float) -> dict[str, str]:
        params = self.params
        if any(term is not None for term in (params.scores, params.costs, params.query, params.already)):
            return {}  # the value then holds more than similarities
        return {"similarity": f"{result.value / total_weight:,.4g} to the nearest pick, on average"}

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
    has_small_solver = True
    is_minus_a_cost = True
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
        to_first = nearest_reduced(problem.metric, problem.served, problem.candidates[:1], problem.clock)
        greatest = 4 * float(problem.metric.distances(to_first).max()) + 1
        return evaluation._replace(loss=greatest * float(problem.served_weights.sum()))

    def _build(self, problem: RowProblem) -> Objective:
        return Medoids(self._service_matrix(problem), problem.served_weights)

    def losses(self, metric: Metric, reduced: Array) -> Array:
        return metric.distances(reduced)

    @property
    def title(self) -> str:
        return "total cost" if self.params.has_linear_term else "total distance"

    def details(self, value: float, total_weight: float) -> dict[str, float]:
        return {"mean_distance": (0.0 - value) / (total_weight or 1.0)}

    def describe(self, result: Result, total_weight: float) -> dict[str, str]:
        if "mean_distance" not in result.details:
            return {}
        unit = " km" if self.metric_type.is_geographic else ""
        return {"distance": f"{result.details['mean_distance']:,.6g}{unit} to the nearest pick, on average"}


class WithinRadius(RowObjective):
    """A row is served perfectly by a pick within the radius, and not at all by any other."""

    takes_radius = True
    in_distances = True

    def check(self) -> None:
        check_float(self.params.radius, "radius", 0)

    def reach(self, metric: Metric) -> float:
        assert self.params.radius is not None
        return metric.reach_of(self.params.radius)

    def losses(self, metric: Metric, reduced: Array) -> Array:
        return (reduced > self.reach(metric)).astype(reduced.dtype)

    def describe(self, result: Result, total_weight: float) -> dict[str, str]:
        covered = sum(result.details["sizes"])
        return {"covered": f"{number(covered)} of {number(total_weight)} ({covered / total_weight:.1%})"}


class RowRadiusCoverage(WithinRadius, ServiceObjective):
    """The weight of the rows that lie within the radius of a pick."""

    name = "coverage"

    @classmethod
    def applies_to(cls, params: SelectParams) -> bool:
        return params.radius is not None

    def has_sparse_matrix(self, problem: RowProblem) -> bool:
        if problem.pair_count > _MOST_COMPARED and not suits_tree(problem.metric, problem.candidates):
            return False
        rng = problem.generator()
        candidates = problem.candidates[rng.permutation(problem.rows.n)[:_PROBES]]
        reduced = problem.metric.reduced(
            candidates, problem.served[rng.permutation(problem.served_count)[:_PROBED_ROWS]]
        )
        return bool((reduced <= self.reach(problem.metric)).mean() * problem.pair_count <= _MOST_COVERS)

    def _build(self, problem: RowProblem) -> Objective:
        reach = self.reach(problem.metric)
        search = problem.radius_search(np.arange(problem.rows.n), reach)
        covers = search.exactly(np.arange(problem.served_count)).matrix(problem.rows.n, problem.served_count)
        if not search.is_complete.all():
            problem.clock.check()  # the time is up
        if problem.existing is not None:
            covers = stacked([covers, (problem.to_existing <= reach)[None]])
        return Coverage(covers, problem.served_weights)
