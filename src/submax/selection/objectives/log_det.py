"""The log-determinant of the picks' similarities: the most likely set of a determinantal point process (DPP)."""

from __future__ import annotations

import numpy as np

from ...core.checks import check_float
from ...core.types import Array, dense
from ...objectives.base import Objective
from ...objectives.logdet import LogDet
from ..metrics.base import COORDINATES, Metric
from ..pair_values import PairValues
from ..preprocessing.rows import RowSet
from ..problem import RowProblem
from .base import LargeSolver, RowObjective


class RowLogDet(RowObjective):
    name = "log-det"
    parameter = "ridge"
    takes_query = True
    heeds_neighbors = False  # a neighbour graph is not positive semidefinite
    in_partitions = True
    large_solver = LargeSolver.LOG_DET_POOL

    def check(self) -> None:
        check_float(self.params.ridge, "ridge", 0)

    @property
    def only_grows(self) -> bool:
        return self.params.ridge >= 1

    def needs_pairs(self, metric: Metric) -> bool:
        """Cosines are the products of unit vectors, from which `LogDet` works without a matrix."""
        return super().needs_pairs(metric) and not metric.is_angular

    def _build(self, problem: RowProblem) -> Objective:
        features = problem.features_with_existing()
        if problem.metric.is_angular:
            vectors = dense(problem.metric.embed(features))[:, COORDINATES]
            return LogDet(features=vectors, ridge=self.params.ridge)
        return LogDet(self._pair_matrix(problem, features), self.params.ridge)

    def focused(self, rows: RowSet, to_queries: Array, metric: Metric, k: int) -> RowSet:
        relevances = metric.similarities(to_queries.min(axis=0))
        return rows._replace(linear=rows.linear + self._relevance_odds * relevances)

    def chain_gains(self, pairs: PairValues, order: Array) -> Array:
        similarities = pairs.between(order, order)
        f = LogDet((similarities + similarities.T) / 2, self.params.ridge)
        return f._chain_gains(np.arange(len(order)))
