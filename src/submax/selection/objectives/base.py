"""What every objective of `select` offers."""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from ...core import costs
from ...core.result import Result
from ...core.types import Array, DenseOrSparse, is_sparse
from ...objectives.base import Objective
from ...objectives.pairwise import Modular
from ...solve.params import SearchParams
from ..metrics.base import Metric
from ..metrics.matrices import full_matrix, neighbor_matrix
from ..metrics.moments import Moments
from ..metrics.registry import metric_for
from ..params import SelectParams
from ..preprocessing.rows import RowSet
from ..problem.evaluation import Evaluation, Evaluator
from ..problem.pair_values import PairValues
from ..problem.rows import RowProblem

#: Where the relevance is all that counts, the objective counts this little beside it.
_LEAST_DIVERSITY = 1e-6


class LargeSolver(enum.Enum):
    """The solvers for more rows than a full matrix allows. `solvers/stages.py` has their stages."""

    REFINEMENT = enum.auto()
    FARTHEST_FIRST = enum.auto()
    GRAPH_CUT_POOL = enum.auto()
    SATURATED_POOL = enum.auto()
    MAX_SUM_POOL = enum.auto()
    LOG_DET_POOL = enum.auto()
    SET_COVER = enum.auto()
    K_CENTER = enum.auto()
    EXCLUSION = enum.auto()
    KEEP_ALL = enum.auto()


class RowObjective:
    """An objective over the rows of a table, with the parameters of one call. It holds no data."""

    name: ClassVar[str]
    #: The argument of `select` that belongs to this objective alone.
    parameter: ClassVar[str | None] = None
    #: Whether it needs distances or similarities between rows.
    compares_rows: ClassVar[bool] = True
    #: Whether each row counts by its nearest pick.
    serves_rows: ClassVar[bool] = False
    #: Whether it is stated in distances, and so in the user's own units.
    in_distances: ClassVar[bool] = False
    needs_nonnegative_data: ClassVar[bool] = False
    has_diminishing_returns: ClassVar[bool] = True
    #: Whether its value is minus a cost, which a result then also gives as such.
    is_minus_a_cost: ClassVar[bool] = False
    #: Whether the number of picks is its answer, so that it has no k.
    chooses_its_size: ClassVar[bool] = False

    # The options that it supports
    takes_weights: ClassVar[bool] = False
    takes_linear_term: ClassVar[bool] = True
    #: Whether `scores` are not added, but say which of some near rows is kept.
    keeps_best_scored: ClassVar[bool] = False
    takes_query: ClassVar[bool] = False
    takes_radius: ClassVar[bool] = False
    #: Whether `neighbors=0` insists on the full matrix.
    heeds_neighbors: ClassVar[bool] = True
    #: Whether a positive `neighbors` makes it the objective of the neighbour graph.
    has_neighbor_graph: ClassVar[bool] = False
    #: Whether it cannot even be stated on a neighbour graph, so that a positive `neighbors` is an error.
    needs_far_pairs: ClassVar[bool] = False

    # The sources that it works from, besides memory
    in_stream: ClassVar[bool] = True
    in_partitions: ClassVar[bool] = False
    in_corpus: ClassVar[bool] = False

    # How it is solved
    #: Whether `build` works. If not, its large solver takes it at every size.
    can_be_built: ClassVar[bool] = True
    #: The pairs of rows up to which its full matrix is built.
    matrix_pairs: ClassVar[float] = costs.MANY_PAIRS
    #: The solver beyond that. An objective that has none always gets its matrix.
    large_solver: ClassVar[LargeSolver | None] = None
    #: Whether that solver finds a bound itself, so that asking for one need not force the full matrix on it.
    bounds_when_large: ClassVar[bool] = False
    #: Whether `solvers/small.py` can take it.
    has_small_solver: ClassVar[bool] = False
    #: The time of scoring a set, in passes that find each row's nearest pick.
    scoring_passes: ClassVar[int] = 5
    #: The loss of a row that no pick serves.
    unserved_loss: ClassVar[float] = 1.0

    def __init__(self, params: SelectParams) -> None:
        self.params = params
        metric_type = metric_for(params)
        self.metric_type = metric_type if self.in_distances else metric_type.for_similarities()
        self.scaling = self._scaling()

    @classmethod
    def applies_to(cls, params: SelectParams) -> bool:
        """Which of several classes of one name is meant."""
        return True

    def check(self) -> None:
        """Refuse a bad value of the objective's own parameter."""

    @property
    def ignores_scaling(self) -> bool:
        if self.metric_type.is_precomputed:
            return True
        return self.compares_rows and self.metric_type.is_scale_invariant

    def _scaling(self) -> str:
        if self.ignores_scaling:
            return "none"
        if self.params.avoid is not None or self.params.separation is not None:  # a distance in the user's own units
            return self.params.scale or "none"
        return self.params.scale or self.default_scaling()

    def metric_type_for(self, moments: Moments | None, sparse: bool) -> type[Metric]:
        """Once the rows are known. It must be `metric_type`, or differ from it only in the similarity."""
        return self.metric_type

    def default_scaling(self) -> str:
        if self.in_distances or self.params.text is not None:
            return "none"
        return self.metric_type.default_scaling

    @property
    def only_grows(self) -> bool:
        """Whether more picks are taken to be better, so that a limit on them is needed."""
        return True

    def is_about_copies(self, search: SearchParams) -> bool:
        """Whether the job is to keep one row of each cluster of near copies, and no more is asked."""
        return False

    def needs_pairs(self, metric: Metric) -> bool:
        """Whether building it means computing a matrix of pairs."""
        return self.compares_rows and not metric.is_precomputed

    def has_sparse_matrix(self, problem: RowProblem) -> bool:
        """Whether its matrix is small enough to build though the rows are many."""
        return False

    # Building

    def _build(self, problem: RowProblem) -> Objective:
        """Without the linear term."""
        raise NotImplementedError

    def build(self, problem: RowProblem) -> Objective:
        """The very objective that was asked for. Elements beyond the problem's rows stand for the existing rows."""
        return with_linear_term(self._build(problem), problem.rows.linear)

    def _pair_matrix(self, problem: RowProblem, features: DenseOrSparse) -> DenseOrSparse:
        """The distances or the similarities of these rows to each other; or to the demand, if there is one."""
        metric = problem.metric
        if metric.is_precomputed:
            return features
        problem.clock.begin("comparing rows")
        points = metric.embed(features)
        others = points if problem.demand is None else problem.served[:]
        if self.params.neighbors and self.has_neighbor_graph:
            count = min(self.params.neighbors, points.shape[0])
            return neighbor_matrix(metric, points, others, count, True, np.float64, problem.clock)
        return full_matrix(metric, points, others, self.pair_function(metric), np.float64, problem.clock)

    def pair_function(self, metric: Metric) -> Callable[[Array], Array]:
        """What turns reduced distances into the entries of its matrix."""
        return metric.distances if self.in_distances else metric.similarities

    def focused(self, rows: RowSet, to_queries: Array, metric: Metric, k: int) -> RowSet:
        """The rows with the weights and the linear term that keep the picks near a query, if it `takes_query`.

        `to_queries` holds reduced distances, with a line for each query.
        """
        raise NotImplementedError

    @property
    def _relevance_odds(self) -> float:
        return self.params.relevance / max(1 - self.params.relevance, _LEAST_DIVERSITY)

    # Scoring on all rows

    def losses(self, metric: Metric, reduced: Array) -> Array:
        """How far a row is from being served perfectly, by a pick at each reduced distance."""
        return 1 - metric.similarities(reduced)

    def reach(self, metric: Metric) -> float:
        """The reduced distance beyond which a pick does not serve a row."""
        return math.inf

    def evaluate(self, problem: RowProblem, pick_features: DenseOrSparse, own_rows: Array) -> Evaluation:
        """How picks serve the problem's rows. `own_rows` are their positions among those rows, or -1."""
        metric = problem.metric
        if not problem.serves_itself:
            own_rows = np.full(len(own_rows), -1)
        losses = functools.partial(self.losses, metric)
        evaluator = Evaluator(
            metric, metric.embed(pick_features), losses, self.unserved_loss, own_rows, problem.served_count
        )
        initial = np.minimum(problem.to_existing, np.nextafter(self.reach(metric), np.inf))
        return evaluator.evaluate(problem.served, problem.served_weights, initial, problem.clock)

    def chain_gains(self, pairs: PairValues, order: Array) -> Array:
        """What each element adds to those before it, on all rows. It is needed where a candidate pool solves it."""
        raise NotImplementedError

    # Reporting

    @property
    def title(self) -> str:
        """What the command calls the value, or the cost."""
        return "value"

    def details(self, value: float, total_weight: float) -> dict[str, float]:
        """Further entries of the result's `details`. `value` is without the linear term."""
        return {}

    def describe(self, result: Result, total_weight: float) -> dict[str, str]:
        """Lines that give the value in the user's own terms, by their headings."""
        return {}


def with_linear_term(f: Objective, linear: Array) -> Objective:
    """The term is 0 for any elements of f beyond it."""
    if not linear.any():
        return f
    return f + Modular(np.append(linear, np.zeros(f.n - len(linear))))


def with_weighted_columns(matrix: DenseOrSparse, weights: Array) -> DenseOrSparse:
    """Any columns beyond the weights have weight 1."""
    if (weights == 1).all():
        return matrix
    weights = np.append(weights, np.ones(matrix.shape[1] - len(weights)))
    if is_sparse(matrix):
        return sp.csr_array(matrix @ sp.diags_array(weights))
    return matrix * weights
