"""What every source of rows offers the driver."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ...core import costs
from ...core.clock import Clock
from ...core.report import Claims
from ...core.run import Run
from ...core.types import Array
from ...solve.params import SearchParams
from ..metrics.shortcuts import nearest_picks
from ..objectives.base import RowObjective
from ..problem.evaluation import Evaluation
from ..problem.rows import RowProblem
from ..solvers.solution import Solution
from .summary import Summary

if TYPE_CHECKING:
    from .shards import Shards


class Scored(NamedTuple):
    """A solution, with what its source knows of it on all rows."""

    solution: Solution
    #: The picks in ranking order, by their labels.
    labels: list[Hashable]
    evaluation: Evaluation
    #: What still holds, now that all rows count.
    claims: Claims
    #: The source's own entries of the result's `details`.
    details: Mapping[str, object] = {}


class RowSource(ABC):
    """The driver calls `summarize` once, and then for each search `working_set` and `score`.

    Between those, a source may `bring_rows` that its working set lacks, and `repair` what only it knows to be wrong.
    """

    #: The result's `method`, if it is not that of the search.
    method: ClassVar[str | None] = None
    #: Whether a cluster can share the work.
    uses_cluster: ClassVar[bool] = False
    #: Whether its working set has every row.
    has_all_rows: ClassVar[bool] = False
    #: Whether the time limit covers `summarize`.
    summary_is_timed = True
    #: Seconds of work that count in the result's, but not against the time limit.
    untimed_seconds = 0.0
    #: The values of a row, where a pass reads them from files.
    columns_read = 0
    #: The positions of the rows that `avoid` has left out, if that was given.
    avoided: Array | None = None
    #: Those that a pass reads.
    shards: Shards | None = None

    def __init__(self, objective: RowObjective) -> None:
        self.objective = objective
        self.params = objective.params

    @abstractmethod
    def summarize(self, clock: Clock) -> Summary:
        """Read all the rows, and check them."""

    @abstractmethod
    def working_set(self, summary: Summary, search: SearchParams, run: Run) -> RowProblem:
        """The rows among which a solver is to choose. The clock's reserve is set to the time that scoring needs."""

    def bring_rows(self, summary: Summary, solution: Solution) -> Solution:
        return solution

    def repair(self, summary: Summary, solution: Solution) -> Solution:
        return solution

    @abstractmethod
    def score(self, summary: Summary, solution: Solution) -> Scored:
        """The last pass, which is never cut short."""

    # For a source that scores on its working set

    def _reserve_scoring_time(self, problem: RowProblem) -> None:
        if problem.search.time_limit is None or problem.metric.is_precomputed:
            return
        rows = problem.rows
        if self.params.within_groups:  # each group is scored when it is solved
            return
        one_pass = costs.scoring_seconds(problem.served_count, problem.limits.likely_size(rows), rows.values_per_row)
        problem.clock.keep(self.objective.scoring_passes * one_pass)

    def _by_shortcut(self, solution: Solution) -> Evaluation | None:
        """Where the solver has the value and the gains, only each row's nearest pick is still to be found."""
        problem = solution.problem
        picks = solution.picks
        if solution.gains is None or not problem.serves_itself or math.isfinite(problem.metric.radius):
            return None
        found = nearest_picks(problem.metric, problem.candidates, problem.candidates[picks], 1, problem.clock)
        if found is None:
            return None
        owners, reduced = found
        owners[picks] = np.arange(len(picks))  # among copies, a pick serves itself
        owners[reduced[:, 0] >= problem.to_existing] = len(picks)
        widest = np.minimum(reduced[:, 0], problem.to_existing).max()
        return Evaluation.of_owners(solution.gains, owners, problem.rows.weights, widest)

    def _evaluate(self, solution: Solution) -> Evaluation:
        problem = solution.problem
        picks = solution.picks
        if solution.is_final and solution.evaluation:
            return solution.evaluation
        problem.clock.begin("scoring on all rows")
        features = problem.rows.features[picks]
        evaluation = (
            solution.evaluation or self._by_shortcut(solution) or self.objective.evaluate(problem, features, picks)
        )
        if problem.unfocused_weights is None:
            return evaluation
        unfocused = problem.changed(rows=problem.rows._replace(weights=problem.unfocused_weights))
        return evaluation._replace(sizes=self.objective.evaluate(unfocused, features, picks).sizes)


def assignment_of(total: int, served: Array, picks: Array, evaluation: Evaluation) -> list[int]:
    """For each of so many rows, its pick's position or -1. `served` and `picks` are positions too."""
    assignment = np.full(total, -1)
    assignment[served] = np.append(picks, -1)[evaluation.owners]
    return assignment.tolist()


def sample_size(
    k: int, values_per_row: float, least_rows: int, per_pick: int, most_values: int, least_per_pick: int
) -> int:
    """`least_rows`, or `per_pick` rows for each pick if that is more; but fewer for wide rows, as far as k allows."""
    wanted = max(least_rows, per_pick * k)
    return max(least_per_pick * k, min(wanted, int(most_values / values_per_row)))
