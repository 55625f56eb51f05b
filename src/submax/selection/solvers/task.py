"""What the stages of a selection work on, and the facts by which they are chosen."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias, TypeVar

from ...core import costs
from ...core.plan import Stage, Task, follow
from ...core.run import Run
from ...solve.params import SearchParams
from ..objectives.base import LargeSolver, RowObjective
from ..objectives.reranking import RowReranking
from ..objectives.service import ServiceObjective
from ..problem.rows import RowProblem
from .reranking import is_quick_reranking
from .seeding import standing_of
from .small import is_small
from .solution import Solution, has_time_for_matrix, matrix_fits

Table: TypeAlias = "Sequence[Stage[RowFacts, Any]]"


class Route(enum.Enum):
    """The ways to solve a selection, besides each objective's `LargeSolver`."""

    #: The rows are not in memory, and their source brings some of them.
    SOURCE = enum.auto()
    COPIES = enum.auto()
    SEPARATED = enum.auto()
    BY_GROUP = enum.auto()
    RERANKING = enum.auto()
    SMALL = enum.auto()
    MATRIX = enum.auto()
    MATRIX_FREE = enum.auto()


@dataclass(frozen=True)
class RowFacts:
    objective: RowObjective
    search: SearchParams
    #: The candidates, the rows that they serve, the values of a row, and about how many picks a good set has.
    n: int
    served: int
    columns: float
    size: int
    #: What the time limit leaves.
    seconds: float
    #: It is asked only about its sizes and its limits. None on the route `SOURCE`.
    problem: RowProblem | None = None
    #: Whether the problem is one group of a selection `within_groups`.
    is_one_group: bool = False

    @classmethod
    def of(cls, objective: RowObjective, problem: RowProblem, is_one_group: bool = False) -> RowFacts:
        rows = problem.rows
        size = problem.limits.likely_size(rows)
        if objective.params.within_groups and problem.limits.ceilings is not None:  # a row meets only its own group's
            size = math.ceil(size / len(problem.limits.ceilings))
        sizes = rows.n, problem.served_count, rows.values_per_row, size
        return cls(objective, problem.search, *sizes, max(problem.clock.remaining, 0.0), problem, is_one_group)

    @property
    def has_time_limit(self) -> bool:
        return math.isfinite(self.seconds)

    @property
    def fills_time(self) -> bool:
        return self.has_time_limit and self.search.method == "auto" and self.search.fills_time

    @property
    def pass_seconds(self) -> float:
        """For comparing each row with the picks."""
        return costs.STAGE_SECONDS + costs.scoring_seconds(self.served, self.size, self.columns)

    @cached_property
    def route(self) -> Route | LargeSolver | None:
        objective = self.objective
        problem = self.problem
        if problem is None:
            return Route.SOURCE
        if problem.make_finder or objective.is_about_copies(self.search):
            return Route.COPIES
        if problem.separation and objective.large_solver is not LargeSolver.EXCLUSION:
            return Route.SEPARATED
        if objective.params.within_groups and not self.is_one_group:
            return Route.BY_GROUP
        if isinstance(objective, RowReranking) and is_quick_reranking(problem):
            return Route.RERANKING
        if not objective.can_be_built:
            return objective.large_solver
        is_a_step = objective.serves_rows and (problem.provisional or problem.resumed)  # as only the refinement takes
        if not is_a_step and is_small(objective, problem):
            return Route.SMALL
        if not is_a_step and self._suits_matrix(problem):
            return Route.MATRIX
        return Route.MATRIX_FREE if objective.serves_rows and self.search.method != "auto" else objective.large_solver

    def _suits_matrix(self, problem: RowProblem) -> bool:
        """Whether the objective itself is cheap enough to build, or is what the user's options ask for."""
        objective = self.objective
        search = self.search
        if objective.large_solver is None or not objective.needs_pairs(problem.metric):
            return True
        if objective.params.neighbors is not None and objective.heeds_neighbors:
            return True

        pairs = problem.pair_count
        has_no_time = pairs > costs.FULL_PAIRS / 10 and pairs * costs.MATRIX_ENTRY_SECONDS > self.seconds
        if has_no_time and search.method == "auto":
            return False
        if objective.has_sparse_matrix(problem):
            return True
        if search.method != "auto" or search.stops_early or (search.bound and not objective.bounds_when_large):
            return matrix_fits(problem, costs.PROOF_PAIRS)
        return matrix_fits(problem, objective.matrix_pairs if problem.demand is None else costs.SITE_PAIRS)

    @cached_property
    def bounds_on_matrix(self) -> bool:
        """Whether a search on the full matrix follows the refinement, for the sake of a bound."""
        problem = self.problem
        if self.route is not LargeSolver.REFINEMENT or problem is None or problem.provisional:
            return False
        return (
            self.search.bound and matrix_fits(problem, costs.PROOF_PAIRS) and has_time_for_matrix(problem, self.seconds)
        )


class Solver(Protocol):
    """It has a first answer as soon as it is made, and each of its stages improves that."""

    def standing(self) -> dict[str, Any]:
        """As in `Task`."""

    def solution(self) -> Solution:
        """The picks so far, in order and with their claims. It is not cut short."""


OwnSolver = TypeVar("OwnSolver", bound=Solver)


class Selecting(Task[RowFacts]):
    """The best answer is with the `solver` while there is one at work, and otherwise in `solution`."""

    def __init__(self, run: Run, facts: RowFacts) -> None:
        super().__init__(run, facts)
        self.objective = facts.objective
        self.solver: Solver | None = None
        self.solution: Solution | None = None
        #: The stages of a search inside the one in hand.
        self.inner_stages: list[dict[str, Any]] = []

    @cached_property
    def problem(self) -> RowProblem:
        problem = self.facts.problem
        assert problem is not None
        search = problem.search
        if not self.objective.can_be_built or isinstance(self.facts.route, Route):
            return problem
        if search.method == "auto" and search.stops_early:
            self.run.note(
                "`target` and `max_evaluations` need a full matrix, and were not used; set `time_limit` instead"
            )
            return problem.changed(search=replace(search, target=None, max_evaluations=None))
        if search.method != "auto":
            self.run.note(f"no matrix of this size fits, so {search.method_name} ran on promising rows, not on all")
        return problem

    @property
    def answer(self) -> Solution:
        assert self.solution is not None
        return self.solution

    def using(self, make: Callable[[Selecting], OwnSolver]) -> OwnSolver:
        self.solver = solver = self.helper(make)
        return solver

    def keep(self, solution: Solution) -> None:
        self.solver = None
        self.solution = solution

    def standing(self) -> dict[str, Any]:
        standing: dict[str, Any] = {"value": None} if self.solution is None and self.solver is None else self._best()
        if self.inner_stages:
            standing["stages"] = self.inner_stages
            self.inner_stages = []
        return standing

    def _best(self) -> dict[str, Any]:
        if self.solver is not None:
            return self.solver.standing()
        solution = self.answer
        problem = solution.problem
        if solution.value is not None:
            return {"value": solution.value} | ({} if solution.cost is None else {"cost": solution.cost})
        assert isinstance(self.objective, ServiceObjective)
        return standing_of(self.objective, problem, solution.picks, solution.evaluation)


def solve_rows(objective: RowObjective, problem: RowProblem, table: Table, is_one_group: bool = False) -> Selecting:
    """Follow some stages on a part of a selection, such as a sample or a group."""
    task = Selecting(problem.run, RowFacts.of(objective, problem, is_one_group))
    follow(table, task)
    if task.solution is None:  # only Ctrl-C stops the stages that always run
        raise KeyboardInterrupt
    return task
