"""The picks' similarity to all rows, less a penalty on their similarity to each other."""

from __future__ import annotations

from ...core.checks import check_float
from ...core.types import Array
from ...objectives.base import Objective
from ...objectives.pairwise import GraphCut, Modular
from ..pair_values import PairValues
from ..problem import RowProblem
from .base import LargeSolver, RowObjective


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
