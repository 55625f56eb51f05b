"""The table of the stages that solve a selection among rows in memory, in their order."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from ...core import costs
from ...core.plan import Stage
from ..objectives.base import LargeSolver, RowObjective
from ..objectives.dispersion import RowMaxMin
from ..objectives.service import ServiceObjective
from ..problem.rows import RowProblem
from . import steps
from .floor import has_rows_to_seed, needs_check, spare_picks, with_spare_picks_spread
from .solution import Solution
from .task import Route, RowFacts, Selecting, solve_rows

if TYPE_CHECKING:
    from .by_group import GroupRun


def _groups_solver(task: Selecting) -> GroupRun:
    """Each group follows these same tables."""
    return steps.imported("by_group", "GroupRun")(task.objective, task.problem, [*SOLVING, *FLOOR])


def _separate(task: Selecting) -> None:
    """So does each search that leaves the separation aside."""
    run = steps.imported("separation.solver", "SeparatedRun")(task.objective, task.problem, [*SOLVING, *FLOOR])
    task.keep(run.solve())


_SOLVERS = {Route.BY_GROUP: _groups_solver, **steps.SOLVERS}


def _on(
    routes: object, reason: str, condition: Callable[[RowFacts], object] = bool
) -> Callable[[RowFacts], str | None]:
    """`routes` is one, or a table of several."""
    among = routes if isinstance(routes, dict) else (routes,)
    return lambda facts: reason if facts.route in among and condition(facts) else None


def _passes(count: float, seconds: float = 0.0) -> Callable[[RowFacts], float]:
    """Some passes over the rows, and so many seconds of search at an effort of 1."""
    return lambda facts: count * facts.pass_seconds + seconds * facts.search.effort * min(1.0, facts.n / 1000)


def _all_the_time(facts: RowFacts) -> float:
    return math.inf


def _pair_seconds(facts: RowFacts) -> float:
    """For comparing all rows with each other, or for an index in place of that."""
    return min(costs.pair_seconds(facts.n * facts.served, facts.columns), costs.EXACT_NEIGHBOR_SECONDS)


def _matrix_seconds(facts: RowFacts) -> float:
    if facts.fills_time:
        return math.inf
    entries = facts.n * (facts.served if facts.objective.compares_rows else facts.columns)
    search = (facts.search.method in ("auto", "exact")) * (1 + 3 * facts.search.bound) * _passes(0, 0.5)(facts)
    return min(
        facts.seconds, costs.STAGE_SECONDS + min(entries, costs.PROOF_PAIRS) * costs.MATRIX_ENTRY_SECONDS + search
    )


def _refinement_seconds(facts: RowFacts) -> float:
    from .refinement import GRAPH_ROWS_PER_PICK

    assert isinstance(facts.objective, ServiceObjective)
    if facts.n <= GRAPH_ROWS_PER_PICK * facts.size:
        return 2 * _pair_seconds(facts) + _passes(1, 0.4)(facts)
    passes = 4 if facts.problem and facts.problem.demand is None and not facts.objective.takes_radius else 20
    return _passes(passes, 0.15 + 0.07 * facts.objective.effort_factor)(facts)


def _cell_seconds(facts: RowFacts) -> float:
    """A row meets some thousand others, and is then scored."""
    assert isinstance(facts.objective, ServiceObjective)
    searched = min(facts.n, 100 * facts.size)
    return costs.pair_seconds(1000 * searched, facts.columns) + _passes(0.6, 0.2 * facts.objective.effort_factor**0.5)(
        facts
    )


def _group_seconds(facts: RowFacts) -> float:
    assert facts.problem is not None and facts.problem.limits.ceilings is not None
    count = len(facts.problem.limits.ceilings)
    return math.inf if facts.fills_time else count * 4e-3 + _passes(5, 0.1)(facts)


def _copies_seconds(facts: RowFacts) -> float:
    if facts.objective.params.as_shingles:
        return costs.STAGE_SECONDS + costs.SKETCH_SECONDS * facts.n
    return costs.STAGE_SECONDS + costs.pair_seconds(facts.n**2 / 2, facts.columns)


def _proof_seconds(facts: RowFacts) -> float:
    return math.inf if facts.has_time_limit else 1.0


def _has_no_start(facts: RowFacts) -> bool:
    return facts.problem is not None and facts.problem.start is None


def _fills_time(facts: RowFacts) -> bool:
    return facts.fills_time and not (facts.problem and facts.problem.provisional)


def _searches(facts: RowFacts) -> bool:
    return facts.search.method != "greedy"


_EARLY = "there must be an answer, however soon the call is stopped"
_TIME_LEFT = "there is time left"

SOLVING: list[Stage[RowFacts, Selecting]] = [
    Stage(
        "reranking",
        _on(Route.RERANKING, "few hits are reranked for one query"),
        _passes(0.5),
        steps.rerank_hits,
        always=True,
    ),
    Stage(
        "small matrix",
        _on(Route.SMALL, "the rows are few, so NumPy is fast enough, and nothing need be compiled"),
        lambda facts: facts.n**2 * costs.MATRIX_ENTRY_SECONDS + _passes(1, 0.03)(facts) * _searches(facts),
        steps.solve_in_numpy,
        always=True,
    ),
    Stage(
        "full matrix",
        _on(Route.MATRIX, "the objective itself can be built, which gives guarantees and bounds"),
        _matrix_seconds,
        steps.solve_on_matrix,
        always=True,
    ),
    Stage(
        "closing holes",
        _on(Route.MATRIX, "the least distance does not see rows that are far from every pick", steps.may_leave_holes),
        steps.closing_seconds,
        lambda task: task.keep(steps.imported("max_min.solver", "without_holes")(task.objective, task.answer)),
        ready=lambda task: task.solution and len(task.answer.picks) > 1 and not task.clock.interrupted,
        always=True,
    ),
    Stage(
        "matrix-free",
        _on(Route.MATRIX_FREE, "a method was asked for by name, and no matrix of this size fits"),
        lambda facts: min(facts.seconds, 10 * costs.pair_seconds(facts.n * facts.served, facts.columns)),
        steps.solve_matrix_free,
        always=True,
    ),
    # Near copies, and picks that must be apart
    Stage(
        "near copies",
        _on(Route.COPIES, "a row is kept unless it is within the radius of a kept row that comes before it"),
        _copies_seconds,
        lambda task: task.using(steps.copies_solver),
        always=True,
    ),
    Stage(
        "fewer picks",
        _on(
            Route.COPIES,
            "it runs if a cluster has several picks, where other rows may cover it with fewer",
            lambda facts: facts.objective.params.scores is None and facts.search.effort,
        ),
        lambda facts: math.inf if facts.fills_time else min(1.0, 2e-6 * facts.n),
        lambda task: task.using(steps.copies_solver).cover(),
        ready=lambda task: task.using(steps.copies_solver).may_improve,
    ),
    Stage(
        "all other rows",
        _on(LargeSolver.KEEP_ALL, "only `avoid` was asked for"),
        lambda facts: costs.STAGE_SECONDS,
        steps.keep_all,
        always=True,
    ),
    Stage(
        "separation",
        _on(Route.SEPARATED, "if picks come too close, the search is repeated among rows that are far enough apart"),
        lambda facts: math.inf if facts.fills_time else _passes(12, 0.6)(facts),
        _separate,
        always=True,
    ),
    Stage(
        "sphere exclusion",
        _on(LargeSolver.EXCLUSION, "each row is taken in turn, unless it is too close to a pick"),
        lambda facts: _pair_seconds(facts) / 8 + costs.STAGE_SECONDS,
        lambda task: task.using(steps.exclusion_solver),
        always=True,
    ),
    Stage(
        "packing",
        _on(
            LargeSolver.EXCLUSION,
            "other rows may leave room for more",
            lambda facts: _searches(facts) and facts.search.effort and facts.objective.params.scores is None,
        ),
        lambda facts: _pair_seconds(facts) / 4 + _passes(0, 0.3)(facts),
        lambda task: task.using(steps.exclusion_solver).pack(),
    ),
    # Within groups
    Stage(
        "first picks",
        _on(Route.BY_GROUP, _EARLY, lambda facts: facts.has_time_limit),
        lambda facts: 1e-6 * facts.n,
        lambda task: task.using(_groups_solver),
    ),
    Stage(
        "each group",
        _on(Route.BY_GROUP, "a pick represents only its own group"),
        _group_seconds,
        lambda task: task.using(_groups_solver).solve_each(),
    ),
    # Objectives that serve rows
    Stage(
        "first picks",
        _on(LargeSolver.REFINEMENT, _EARLY, lambda facts: facts.has_time_limit and _has_no_start(facts)),
        lambda facts: 0.01 + costs.pair_seconds(20 * facts.size**2, facts.columns),
        lambda task: task.using(steps.refinement_solver).seed(),
    ),
    Stage(
        "cells",
        _on(LargeSolver.REFINEMENT, "the picks are many, so each row need meet only those near it", steps.suits_cells),
        _cell_seconds,
        steps.refine,
        role="refinement",
    ),
    Stage(
        "refinement",
        _on(LargeSolver.REFINEMENT, "the rows are too many for a matrix, so picks from a sample are improved on all"),
        _refinement_seconds,
        steps.refine,
        role="refinement",
    ),
    Stage(
        "full matrix",
        _on(LargeSolver.REFINEMENT, "a bound needs all pairs", lambda facts: facts.bounds_on_matrix),
        _matrix_seconds,
        steps.bound_on_matrix,
    ),
    Stage(
        "further rounds",
        _on(
            LargeSolver.REFINEMENT,
            _TIME_LEFT,
            lambda facts: _fills_time(facts) and facts.problem and facts.problem.demand and not facts.bounds_on_matrix,
        ),
        _all_the_time,
        steps.refine_sites_until_time,
    ),
    # Graph cut, max-sum, saturated coverage and log-det
    Stage(
        "greedy",
        _on(
            steps.POOLS,
            "it is the plain method, on all rows",
            lambda facts: facts.route is not LargeSolver.SATURATED_POOL,
        ),
        _passes(5),
        lambda task: task.using(steps.pool_solver).run_greedy(),
    ),
    Stage(
        "pools",
        _on(steps.POOLS, "the rows are too many for a matrix, so the most promising are searched"),
        lambda facts: math.inf if _fills_time(facts) else _passes(3, 0.4)(facts),
        lambda task: task.using(steps.pool_solver).search_pools(),
    ),
    # Max-min
    Stage(
        "farthest-first",
        _on(LargeSolver.FARTHEST_FIRST, "it guarantees half the optimum"),
        _passes(1),
        lambda task: task.using(steps.max_min_solver),
    ),
    Stage(
        "far rows",
        _on(LargeSolver.FARTHEST_FIRST, "a search among the rows that are far from the picks spreads them further"),
        _passes(4, 0.5),
        lambda task: task.using(steps.max_min_solver).improve(),
    ),
    Stage(
        "upper bound",
        _on(LargeSolver.FARTHEST_FIRST, "a bound was asked for", lambda facts: facts.search.bound),
        _passes(6, 0.6),
        lambda task: task.using(steps.max_min_solver).find_bound(),
    ),
    Stage(
        "further search",
        _on(LargeSolver.FARTHEST_FIRST, _TIME_LEFT, _fills_time),
        _all_the_time,
        lambda task: task.using(steps.max_min_solver).improve_until_time(),
    ),
    # k-center
    Stage(
        "farthest-first",
        _on(LargeSolver.K_CENTER, "it is within twice the optimum"),
        _passes(1),
        lambda task: task.using(steps.k_center_solver),
    ),
    Stage(
        "radius search",
        _on(LargeSolver.K_CENTER, "covers of the critical rows lower the radius", _searches),
        _passes(6, 0.8),
        lambda task: task.using(steps.k_center_solver).improve(),
    ),
    Stage(
        "lower bound",
        _on(
            LargeSolver.K_CENTER,
            "it may prove the radius optimal",
            lambda facts: _searches(facts) or facts.search.bound,
        ),
        lambda facts: _passes(1, 1.0 if facts.search.bound else 0.1)(facts),
        lambda task: task.using(steps.k_center_solver).find_bound(),
    ),
    Stage(
        "proof",
        _on(
            LargeSolver.K_CENTER,
            "it runs if the method is exact, or if a row is still out of reach; it may take very long",
            lambda facts: facts.search.method == "exact" or (facts.problem and facts.problem.metric.is_precomputed),
        ),
        lambda facts: _proof_seconds(facts) * (facts.search.method == "exact") if not facts.fills_time else 0.0,
        lambda task: task.using(steps.k_center_solver).prove(),
        ready=lambda task: task.using(steps.k_center_solver).needs_proof,
    ),
    Stage(
        "further search",
        _on(LargeSolver.K_CENTER, _TIME_LEFT, _fills_time),
        _all_the_time,
        lambda task: task.using(steps.k_center_solver).improve_until_time(),
    ),
    # Set cover
    Stage(
        "first cover",
        _on(LargeSolver.SET_COVER, _EARLY, lambda facts: facts.has_time_limit),
        _passes(1),
        lambda task: task.using(steps.set_cover_solver).cover_at_random(),
        ready=lambda task: task.using(steps.set_cover_solver).may_lack_time(),
    ),
    Stage(
        "listed pairs",
        _on(LargeSolver.SET_COVER, "the pairs within the radius make a set cover, which has guarantees and bounds"),
        lambda facts: (
            math.inf if facts.fills_time else min(2 * _pair_seconds(facts), 5e-5 * facts.n) + _passes(1, 1.0)(facts)
        ),
        steps.search_cover,
    ),
    Stage(
        "ranking",
        _on(
            _SOLVERS,
            "the picks are put in order of importance",
            # A refinement that runs does that itself.
            lambda facts: facts.route is not LargeSolver.REFINEMENT or facts.has_time_limit or not _has_no_start(facts),
        ),
        _passes(0.5),
        lambda task: task.keep(task.using(_SOLVERS[task.facts.route]).solution()),
        ready=lambda task: task.solver or task.solution is None,
        always=True,
    ),
]


def _has_floor(facts: RowFacts) -> bool:
    if not isinstance(facts.objective, ServiceObjective) or facts.search.method != "auto":
        return False
    if facts.problem is None:
        return True
    return facts.route in (Route.MATRIX, LargeSolver.REFINEMENT) and has_rows_to_seed(facts.objective, facts.problem)


def _may_have_spare_picks(facts: RowFacts) -> str | None:
    objective = facts.objective
    problem = facts.problem
    if problem is None or not (objective.takes_radius and problem.limits.size_only) or facts.search.method != "auto":
        return None
    if problem.metric.is_precomputed or objective.params.has_linear_term or problem.separation:
        return None
    return "it runs if fewer picks cover as much, so that the others are not wasted"


FLOOR: list[Stage[RowFacts, Selecting]] = [
    Stage(
        "farthest-first",
        _on(
            Route.MATRIX,
            "it gives max-min a guarantee, and a bound",
            lambda facts: isinstance(facts.objective, RowMaxMin) and facts.search.bound,
        ),
        _passes(1, 0.2),
        lambda task: task.keep(steps.imported("max_min.solver", "with_traversal_bound")(task.answer)),
        ready=lambda task: task.solution,
        always=True,
    ),
    Stage(
        "floor",
        lambda facts: "the picks are checked on all rows, against the plain methods" if _has_floor(facts) else None,
        _passes(0.2, 0.01),
        lambda task: task.keep(task.helper(steps.floor_solver).repaired()),
        ready=lambda task: needs_check(task.objective, task.answer),
    ),
    Stage(
        "spare picks",
        _may_have_spare_picks,
        _passes(0.2),
        lambda task: task.keep(with_spare_picks_spread(task.answer)),
        ready=lambda task: task.solution and spare_picks(task.answer).any(),
    ),
    Stage(
        "further rounds",
        lambda facts: (
            _TIME_LEFT
            if _has_floor(facts) and facts.fills_time and facts.route is not Route.MATRIX and not facts.bounds_on_matrix
            else None
        ),
        _all_the_time,
        lambda task: task.keep(task.helper(steps.floor_solver).refined_until_time()),
        ready=lambda task: (
            needs_check(task.objective, task.answer) and task.answer.search_result is None and len(task.answer.picks)
        ),
    ),
]


def find_solution(objective: RowObjective, problem: RowProblem) -> Solution:
    """Without the floor, for a source that has more rows to bring."""
    return solve_rows(objective, problem, SOLVING).answer
