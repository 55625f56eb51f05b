"""The objectives that want the picks far from each other."""

from __future__ import annotations

import numpy as np

from ...core import costs
from ...core.result import Result, number
from ...core.types import Array, Index
from ...objectives.base import Objective
from ...objectives.dispersion import Dispersion, LeastDistance
from ..metrics.base import Metric
from ..metrics.matrices import full_matrix
from ..params import SelectParams
from ..preprocessing.rows import RowSet
from ..problem.pair_values import PairValues
from ..problem.rows import RowProblem
from .base import LargeSolver, RowObjective


class _Dispersion(RowObjective):
    in_distances = True
    has_diminishing_returns = False
    needs_far_pairs = True
    matrix_pairs = costs.FULL_PAIRS
    scoring_passes = 1


def least_distance(problem: RowProblem, index: Index = slice(None)) -> LeastDistance:
    """Max-min on some of the rows.

    The existing rows are no elements of it, since their distances to each other are not ours to change.
    """
    metric = problem.metric
    if metric.is_precomputed:
        return LeastDistance(problem.rows.features)
    points = problem.candidates[index]
    f = LeastDistance(full_matrix(metric, points, points, metric.distances, np.float64, problem.clock))
    if problem.existing is not None:
        f._form.reach[:] = metric.distances(problem.to_existing[index])
    return f


class RowMaxMin(_Dispersion):
    name = "max-min"
    takes_linear_term = False
    large_solver = LargeSolver.FARTHEST_FIRST
    bounds_when_large = True

    def _build(self, problem: RowProblem) -> Objective:
        return least_distance(problem)

    def describe(self, result: Result, total_weight: float) -> dict[str, str]:
        if "widest_gap" not in result.details:
            return {}
        return {"widest gap": f"{number(result.details['widest_gap'])} from a row to its nearest pick"}


class RowSphereExclusion(RowMaxMin):
    """Max-min with a `separation` and no k, which takes as many rows as fit. The value is still the least distance."""

    large_solver = LargeSolver.EXCLUSION
    keeps_best_scored = True
    can_be_built = False

    @classmethod
    def applies_to(cls, params: SelectParams) -> bool:
        return params.separation is not None and params.count(1) is None

    def check(self) -> None:
        for name in ("budget", "costs", "groups"):
            if getattr(self.params, name) is not None:
                raise ValueError(f"max-min with `separation` takes as many rows as fit, so drop `{name}`; or give `k`")

    @property
    def only_grows(self) -> bool:
        return False


class RowMaxSum(_Dispersion):
    name = "max-sum"
    takes_query = True
    large_solver = LargeSolver.MAX_SUM_POOL

    def _build(self, problem: RowProblem) -> Objective:
        return Dispersion(self._pair_matrix(problem, problem.features_with_existing()), "sum")

    def focused(self, rows: RowSet, to_queries: Array, metric: Metric, k: int) -> RowSet:
        # Each pick has a half share in k - 1 pairs, and its distance to the query counts as often.
        penalties = metric.distances(to_queries.min(axis=0)) * max(1, k - 1) / 2
        return rows._replace(linear=rows.linear - self._relevance_odds * penalties)

    def chain_gains(self, pairs: PairValues, order: Array) -> Array:
        return pairs.totals_with_earlier(order)
