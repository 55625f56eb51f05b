"""One run of max-min on many rows, and the claims that farthest-first traversal earns."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from ....core import costs
from ....core.arrays import as_mask
from ....core.clock import Clock, Stop
from ....core.notes import NoteKind, no_bound, no_guarantee, without_kind
from ....core.report import Claims
from ....core.run import Run
from ...metrics.shortcuts import has_few_coordinates
from ...objectives.base import RowObjective
from ...problem.evaluation import Evaluation
from ...problem.limits import Limits
from ...problem.rows import RowProblem
from ..k_center.centres import Centres
from ..k_center.search import RadiusDescent
from ..solution import Solution, ranked_directly
from .compiled import BucketTraversal, LazyTraversal
from .farthest_first import FarthestFirst
from .holes import MOST_GAP, Holes, Survey, traversal_of

#: The effort of k-center in a bound. That bound is seldom below this many times the value.
_CENTRES_EFFORT = 0.5
_CENTRES_FACTOR = 1.15
#: Seconds of a compiled traversal: in buckets for each row, and of bits for each row and pick.
_BUCKET_SECONDS = 8e-7
_LAZY_SECONDS = 3e-9
#: Seconds for each pick in putting them in order, besides comparing it with the others.
_ORDERING_SECONDS = 3e-5
#: Seconds for each value of the rows, in comparing them all with one pick.
_STREAMED_SECONDS = 5e-10
#: Under a time limit, the passes that are kept for closing holes, and the most of the time that they get.
_CLOSING_PASSES = 2
_CLOSING_SHARE = 0.2
_WIDE_GAP = (
    f"some rows are over {MOST_GAP:g} times as far from every pick as farthest-first leaves any; for an even cover, "
    "use the objective 'k-center'"
)


def _why_no_proof(problem: RowProblem, is_exact: bool) -> str | None:
    if not problem.metric.is_true_metric:
        return f"farthest-first's proof needs the triangle inequality, which {problem.metric.name} may break"
    if problem.existing is not None or problem.forced.any() or not problem.limits.size_only:
        return "farthest-first's proof covers `k` alone, without `already` or `include`"
    if not is_exact:
        return "the time limit cut farthest-first short"
    return None


def _bound_by_centres(problem: RowProblem) -> float:
    """Two of any k rows share one of k - 1 centres, and so lie within twice the centres' radius of each other."""
    k = problem.limits.k or 0
    if not (problem.search.bound and k > 1) or problem.clock.remaining <= 0:
        return math.inf
    run = Run(problem.clock.fraction_of(1 / 3))
    centres = Centres(problem.changed(limits=Limits(k - 1, exact=True), start=None, run=run))
    with contextlib.suppress(Stop):
        RadiusDescent(centres).improve(_CENTRES_EFFORT)
    return 2 * centres.distance(centres.radius) * (1 + 1e-9)


def _claims(problem: RowProblem, value: float, traversal_value: float, is_exact: bool, bound: float) -> Claims:
    """Of a set of this value, which is no less than the traversal's. `bound` is that by centres."""
    # The picks of the traversal, without the last, are such centres too.
    bound = min(bound, 2 * traversal_value * (1 + 1e-9))
    reason = _why_no_proof(problem, is_exact)
    if value > bound:
        reason = reason or "these distances break the triangle inequality, which farthest-first's proof needs"
    if reason:
        notes = [no_guarantee(reason)]
        if problem.search.bound:
            notes.append(no_bound(reason))
        return Claims(notes=notes)
    if not problem.search.bound:
        return Claims(guarantee=0.5)
    return Claims(guarantee=0.5, upper_bound=bound, bound_name="k - 1 centres")


def with_traversal_bound(solution: Solution) -> Solution:
    """For a search on the full matrix: farthest-first's guarantee, and its bound if the search's own is worse."""
    problem = solution.problem
    own = solution.claims
    if solution.search_result is None or own.guarantee == 1 or _why_no_proof(problem, True):
        return solution
    assert solution.value is not None
    untimed = problem.changed(run=Run(Clock()))  # on so few rows the traversal needs no time limit
    solver = FarthestFirst(untimed)
    picks, is_exact = solver.traverse()
    if not is_exact:
        return solution
    traversal_value = solver.value(picks)
    is_loose = own.upper_bound is None or own.upper_bound > _CENTRES_FACTOR * solution.value
    claims = _claims(
        problem, solution.value, traversal_value, is_exact, _bound_by_centres(problem) if is_loose else math.inf
    )
    if claims.upper_bound is None:
        return solution
    if own.upper_bound is not None and own.upper_bound < claims.upper_bound:
        claims = claims._replace(upper_bound=own.upper_bound, bound_name=own.bound_name)
    if solution.value < traversal_value and problem.search.method == "auto":
        ranking, least = solver.ordered(picks)
        return Solution(problem, ranking, claims, traversal_value, np.diff(least, prepend=0.0))
    notes = without_kind(own.notes, NoteKind.NO_BOUND)
    if solution.value < traversal_value:  # a named method has not earned the guarantee
        claims = claims._replace(guarantee=None)
    else:
        notes = without_kind(notes, NoteKind.NO_GUARANTEE)
    return solution._replace(claims=claims._replace(status=own.status, notes=notes))


def closing_seconds(n: int, k: int, columns: float) -> float:
    """For `without_holes`: a traversal with a pass for each pick, some surveys, and the matrix for the ranking."""
    traversal = k * (_ORDERING_SECONDS + n * columns * _STREAMED_SECONDS)
    return traversal + 2 * _CLOSING_PASSES * costs.scoring_seconds(n, k, columns) + costs.scoring_seconds(n, n, columns)


def without_holes(objective: RowObjective, solution: Solution) -> Solution:
    """For a search on the full matrix. An optimum, a target and a start keep their value, whatever their holes.

    The traversal is made however late it is, since it is also the floor. Swaps are tried only while there is time.
    """
    problem = solution.problem
    search = problem.search
    traversed = traversal_of(problem)
    if len(traversed) != len(solution.picks) or not problem.rules().feasible(as_mask(traversed, problem.rows.n)):
        return solution
    holes = Holes(problem, traversed)
    fallback = holes.survey(traversed)
    if problem.start is not None and problem.start.sum() == len(traversed):
        fallback = max(fallback, holes.survey(np.flatnonzero(problem.start)), key=lambda own: own.least)
    keeps_value = search.method == "exact" or search.target is not None or solution.claims.status == "optimal"
    picks = np.sort(solution.picks)
    least = math.inf if keeps_value else float(problem.metric.distances(np.array([fallback.least]))[0])
    survey = holes.closed(picks, least)
    if survey.least < fallback.least or (holes.is_too_wide(survey) and not keeps_value):
        survey = fallback
    if holes.is_too_wide(survey):
        problem.run.note(_WIDE_GAP)
    if np.array_equal(survey.picks, picks):
        return solution
    untimed = problem.changed(run=Run(Clock()))
    closed = ranked_directly(objective, untimed, objective.build(untimed), survey.picks)
    search_result = solution.search_result if closed.value == solution.value else None
    return closed._replace(problem=problem, claims=solution.claims, search_result=search_result)


def solver_for(problem: RowProblem) -> FarthestFirst:
    """A kernel cannot hurry for a time limit, so it is used only if it should end within that."""
    limits = problem.limits
    n = problem.rows.n
    if not limits.size_only or limits.k is None or limits.k < 2:
        return FarthestFirst(problem)
    if has_few_coordinates(problem.metric, problem.candidates[:1]) and n * _BUCKET_SECONDS < problem.clock.remaining:
        return BucketTraversal(problem)
    if problem.metric.is_packed and n * limits.k * _LAZY_SECONDS < problem.clock.remaining:
        solver = LazyTraversal(problem)
        if solver.is_usable:
            return solver
    return FarthestFirst(problem)


class MaxMinRun:
    """It starts with the traversal. Each further method is a stage."""

    def __init__(self, problem: RowProblem) -> None:
        self._problem = problem
        clock = problem.clock
        solver = self._solver = solver_for(problem)
        self._traversed, self._is_exact = solver.traverse()
        clock.tally(problem.rows.n * len(self._traversed))
        self._bound = math.inf

        picks = self._traversed
        if problem.start is not None and problem.start.sum() == len(picks):
            picks = max(picks, np.flatnonzero(problem.start), key=solver.value)
        self._picks = picks
        self._holes = Holes(problem, self._traversed, np.nan if solver.plain is None else solver.plain.next_gap)
        #: Of the picks, unless they are the first.
        self._survey: Survey | None = None
        each = costs.pair_seconds(len(picks), problem.rows.features.shape[1]) + _ORDERING_SECONDS
        closing = _CLOSING_PASSES * costs.scoring_seconds(problem.rows.n, len(picks), problem.rows.values_per_row)
        clock.keep(clock.reserve + len(picks) * each + min(closing, clock.share(_CLOSING_SHARE)))

    def _search(self, effort: float) -> None:
        """What it finds counts only if it has no hole, or none once those have been closed."""
        solver = self._solver
        picks = solver.improved(self._picks, effort)
        if np.array_equal(picks, self._picks):
            return
        if self._problem.limits.exact:  # otherwise there are only two
            self._problem.clock.begin("closing holes")
            survey = self._holes.closed(picks, solver.value(self._picks))
            if self._holes.is_too_wide(survey):
                return
            self._survey = survey
            picks = survey.picks
        self._picks = picks

    def improve(self) -> None:
        self._search(self._problem.search.effort)

    def find_bound(self) -> None:
        if not _why_no_proof(self._problem, self._is_exact):
            self._bound = _bound_by_centres(self._problem)

    def improve_until_time(self) -> None:
        self._search(math.inf)

    def standing(self) -> dict[str, Any]:
        return {"value": self._solver.value(self._picks)}

    def solution(self) -> Solution:
        problem = self._problem
        solver = self._solver
        ranking, least = solver.ordered(self._picks)
        value = float(least[-1]) if len(ranking) else 0.0
        claims = _claims(problem, value, solver.value(self._traversed), self._is_exact, self._bound)
        gains = np.diff(least, prepend=0.0)
        plain = solver.plain
        evaluation = None
        if self._survey is not None:
            evaluation = self._survey.evaluation(ranking, gains, problem.rows.weights)
        elif plain is not None and plain.owners is not None and np.array_equal(plain.picks, ranking):
            evaluation = Evaluation.of_owners(gains, plain.owners, problem.rows.weights, plain.next_gap)
        return Solution(problem, ranking, claims, value, gains, evaluation=evaluation)
