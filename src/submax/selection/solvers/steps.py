"""What the stages of a selection run, and the solvers that they make. `stages.py` says when."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.clock import Stop
from ...core.deferred import deferred
from ...core.report import Claims
from ..objectives.base import LargeSolver
from ..objectives.dispersion import RowMaxMin
from ..objectives.reranking import RowReranking
from ..objectives.service import ServiceObjective
from ..problem.evaluation import Evaluation
from .reranking import rerank
from .small import solve_small
from .solution import Solution, ranked_directly, solve_directly
from .task import Route, RowFacts, Selecting, Solver

if TYPE_CHECKING:
    from .candidate_pool import PoolSearch
    from .copies.solver import CopiesRun
    from .k_center.solver import KCenterRun
    from .max_min.solver import MaxMinRun
    from .refinement import Refinement
    from .separation.exclusion import ExclusionRun
    from .service_floor import ServiceFloor
    from .set_cover.solver import SetCoverRun

#: Where a bound is to follow the refinement, its share of a time limit.
_PROOF_SHARE = 0.8
#: The most of a time limit that a search on the full matrix leaves for closing its holes.
_CLOSING_SHARE = 0.4

POOLS: dict[object, str] = {
    LargeSolver.GRAPH_CUT_POOL: "GraphCutPool",
    LargeSolver.SATURATED_POOL: "SaturatedPool",
    LargeSolver.MAX_SUM_POOL: "MaxSumPool",
    LargeSolver.LOG_DET_POOL: "LogDetPool",
}


# The solvers. Each is imported when a stage first needs it.


def imported(module: str, name: str) -> Callable[..., Any]:
    return deferred(f"selection.solvers.{module}", name)


def _service(task: Selecting) -> ServiceObjective:
    assert isinstance(task.objective, ServiceObjective)
    return task.objective


def suits_cells(facts: RowFacts) -> bool:
    return facts.problem is not None and imported("cell_refinement", "suits_cells")(facts.objective, facts.problem)


def refinement_solver(task: Selecting) -> Refinement:
    where = ("cell_refinement", "CellRefinement") if suits_cells(task.facts) else ("refinement", "Refinement")
    if task.problem.demand is not None:
        where = ("sites", "SiteRefinement")
    return imported(*where)(_service(task), task.problem)


def pool_solver(task: Selecting) -> PoolSearch:
    return imported("candidate_pool", POOLS[task.objective.large_solver])(task.objective, task.problem)


def max_min_solver(task: Selecting) -> MaxMinRun:
    return imported("max_min.solver", "MaxMinRun")(task.problem)


def k_center_solver(task: Selecting) -> KCenterRun:
    return imported("k_center.solver", "KCenterRun")(task.problem)


def set_cover_solver(task: Selecting) -> SetCoverRun:
    return imported("set_cover.solver", "SetCoverRun")(task.objective, task.problem)


def copies_solver(task: Selecting) -> CopiesRun:
    return imported("copies.solver", "CopiesRun")(task.objective, task.problem)


def exclusion_solver(task: Selecting) -> ExclusionRun:
    return imported("separation.exclusion", "ExclusionRun")(task.problem)


def floor_solver(task: Selecting) -> ServiceFloor:
    return imported("service_floor", "ServiceFloor")(_service(task), task.answer)


SOLVERS: dict[object, Callable[[Selecting], Solver]] = {
    LargeSolver.REFINEMENT: refinement_solver,
    LargeSolver.FARTHEST_FIRST: max_min_solver,
    LargeSolver.K_CENTER: k_center_solver,
    LargeSolver.SET_COVER: set_cover_solver,
    LargeSolver.EXCLUSION: exclusion_solver,
    Route.COPIES: copies_solver,
    **dict.fromkeys(POOLS, pool_solver),
}


# What the stages run


def rerank_hits(task: Selecting) -> bool:
    assert isinstance(task.objective, RowReranking)
    task.keep(rerank(task.objective, task.problem))
    return True


def solve_in_numpy(task: Selecting) -> bool:
    task.keep(solve_small(_service(task), task.problem))
    return True


def _keep_direct(task: Selecting, solution: Solution) -> None:
    task.keep(solution)
    if solution.search_result is not None:
        task.inner_stages = solution.search_result.details["stages"]


def solve_on_matrix(task: Selecting) -> None:
    objective = task.objective
    problem = task.problem
    clock = task.clock
    if may_leave_holes(task.facts):
        clock.keep(clock.reserve + min(closing_seconds(task.facts), clock.share(_CLOSING_SHARE)))
    with contextlib.suppress(Stop):
        _keep_direct(task, solve_directly(objective, problem))
        return

    # It was stopped while the matrix was built. The solver for many rows answers at once, where a method could not.
    if objective.large_solver is not None and objective.needs_pairs(problem.metric):
        if objective.params.neighbors and objective.has_neighbor_graph:
            task.run.note("the call was stopped before it had the graph of `neighbors`, so the value is on all pairs")
        task.problem = problem.changed(search=replace(problem.search, method="auto", options={}))
        task.keep(task.using(SOLVERS[objective.large_solver]).solution())
    else:
        task.keep(ranked_directly(objective, problem, objective.build(problem), problem.any_feasible()))


def solve_matrix_free(task: Selecting) -> None:
    task.run.note("no matrix of this size fits, so each gain compares a row with all; 'auto' is far faster")
    f = imported("matrix_free", "MatrixFreeService")(_service(task), task.problem)
    _keep_direct(task, solve_directly(task.objective, task.problem, f))


def refine(task: Selecting) -> None:
    clock = task.clock
    refinement = task.using(refinement_solver)
    with clock.sparing(clock.share(_PROOF_SHARE)) if task.facts.bounds_on_matrix else contextlib.nullcontext():
        refinement.search()
    task.keep(refinement.solution())


def bound_on_matrix(task: Selecting) -> None:
    task.run.ending = None  # the refinement has used up only its own share of the time
    _keep_direct(task, solve_directly(task.objective, task.problem.starting_at(task.answer.picks)))


def refine_sites_until_time(task: Selecting) -> None:
    refinement = task.helper(refinement_solver)
    refinement.until_time(refinement.picks)
    task.keep(refinement.solution())


def search_cover(task: Selecting) -> None:
    task.inner_stages = task.using(set_cover_solver).search()


def keep_all(task: Selecting) -> None:
    """Each row stands for itself."""
    problem = task.problem
    picks = np.flatnonzero(problem.allowed)
    ones = np.ones(len(picks))
    owners = np.where(problem.allowed, problem.allowed.cumsum() - 1, len(picks))
    claims = Claims(1.0, float(len(picks)) if problem.search.bound else None, status="optimal")
    evaluation = Evaluation(ones, ones, 0.0, np.zeros(len(owners)), owners)
    task.clock.has_answer = True
    task.keep(Solution(problem, picks, claims, float(len(picks)), ones, is_final=True, evaluation=evaluation))


def closing_seconds(facts: RowFacts) -> float:
    return imported("max_min.solver", "closing_seconds")(facts.n, facts.size, facts.columns)


def may_leave_holes(facts: RowFacts) -> bool:
    is_searched = isinstance(facts.objective, RowMaxMin) and facts.search.method in ("auto", "exact")
    return is_searched and facts.problem is not None and facts.problem.limits.exact
