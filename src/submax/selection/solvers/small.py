"""Facility location and k-medoids on few rows, in NumPy alone. It needs no compiler."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...core import costs
from ...core.clock import Clock
from ...core.machine import serial_blas
from ...core.notes import NEEDS_NONNEGATIVE, NEGATIVE_OPTIMUM
from ...core.report import Claims
from ...core.types import Array
from ...search.facility_location.dense_search import DenseSearch
from ...search.facility_location.dense_swaps import Losses, greedy
from ...search.facility_location.shares import Shares
from ..metrics.base import Points
from ..metrics.matrices import full_matrix
from ..objectives.base import RowObjective
from ..objectives.service import ServiceObjective
from ..problem.evaluation import Evaluation
from ..problem.rows import RowProblem
from .solution import Solution

#: The most rows times picks. Each step of its swaps fills a table of up to that size.
_MOST_SWAPS = 4e5


def asks_only_for_picks(problem: RowProblem) -> bool:
    """Among some or all of the rows, which serve themselves; with no start, bound or limit on the search."""
    search = problem.search
    if search.time_limit is not None or search.stops_early or search.bound or problem.start is not None:
        return False
    return problem.serves_itself and bool(problem.limits.k)


def _shares(problem: RowProblem) -> Shares:
    """Of the free rows, beside the forced ones."""
    limits = problem.limits
    is_free = problem.allowed & ~problem.forced
    k = (limits.k or 0) - int(problem.forced.sum())
    if limits.floors is None or limits.ceilings is None:
        return Shares.of_size(int(is_free.sum()), k)
    groups = problem.rows.groups
    taken = np.bincount(groups[problem.forced], minlength=len(limits.floors))
    return Shares(k, groups[is_free], np.maximum(limits.floors - taken, 0), limits.ceilings - taken)


def _takes_k(objective: RowObjective, problem: RowProblem) -> bool:
    """Whether some set of k rows is best, and greedy earns whatever guarantee there is."""
    limits = problem.limits
    never_loses = problem.rows.linear.min() >= 0
    if limits.exact:
        return bool(never_loses or objective.is_minus_a_cost)
    return bool(never_loses) and limits.budget is None and problem.existing is None


def is_small(objective: RowObjective, problem: RowProblem) -> bool:
    """More effort than the default goes to the compiled search, as a time limit does."""
    search = problem.search
    is_usual = search.effort <= 1 if search.method == "auto" else search.method == "greedy" and not search.options
    if not (objective.has_small_solver and is_usual) or objective.params.neighbors is not None:
        return False
    is_few = problem.pair_count <= costs.FULL_PAIRS and problem.rows.n * (problem.limits.k or 0) <= _MOST_SWAPS
    if not (is_few and asks_only_for_picks(problem) and _takes_k(objective, problem)):
        return False
    shares = _shares(problem)
    return shares.k > 0 and shares.can_be_met()


def _reduced_from(problem: RowProblem, points: Points, rows: Array) -> Array:
    return problem.metric.reduced(points[rows], points, same=(np.arange(len(rows)), rows))


def _losses(objective: ServiceObjective, problem: RowProblem, points: Points, free: Array) -> Losses:
    """Of the `free` rows, beside the existing and the forced ones."""
    metric = problem.metric
    rows = problem.rows
    weighty = np.flatnonzero(rows.weights)
    if len(weighty) < rows.n:  # under a query most rows have no weight, and need no column
        matrix = np.ascontiguousarray(objective.losses(metric, _reduced_from(problem, points, weighty)).T)
    else:
        clock = Clock(n_jobs=problem.clock.threads)  # it is the first answer's, so nothing may stop it
        matrix = full_matrix(metric, points, points, functools.partial(objective.losses, metric), np.float64, clock)
    if problem.existing is not None or problem.forced.any():
        to_existing = objective.losses(metric, problem.to_existing[weighty])
        np.minimum(matrix, np.vstack([to_existing, matrix[problem.forced]]).min(axis=0), out=matrix)
    return Losses(matrix if len(free) == rows.n else matrix[free], rows.weights[weighty], -rows.linear[free])


def _evaluation(objective: ServiceObjective, problem: RowProblem, reduced: Array) -> Evaluation:
    """`reduced` has a line for each pick, in their order."""
    rows = problem.rows
    to_existing = problem.to_existing
    losses = objective.losses(problem.metric, np.minimum.accumulate(np.vstack([to_existing, reduced])))
    losses[0, np.isinf(to_existing)] = objective.unserved_loss
    gains = (losses[:-1] - losses[1:]) @ rows.weights
    owners = np.where(reduced.min(axis=0) < to_existing, reduced.argmin(axis=0), len(reduced))
    own_weights = rows.weights if problem.unfocused_weights is None else problem.unfocused_weights
    return Evaluation.of_owners(gains, owners, own_weights)._replace(loss=float(losses[-1] @ rows.weights))


def _claims(objective: ServiceObjective, shares: Shares, value: float, is_optimal: bool) -> Claims:
    if is_optimal and value < 0:
        return Claims(status="optimal", notes=[NEGATIVE_OPTIMUM])
    if is_optimal:
        return Claims(guarantee=1.0, status="optimal")
    if objective.is_minus_a_cost:
        return Claims(notes=[NEEDS_NONNEGATIVE])
    return Claims(guarantee=1 - 1 / math.e if shares.is_one_group else 0.5)


def _ranked(losses: Losses, members: Array, problem: RowProblem) -> Array:
    members = np.sort(members)
    own = Losses(losses.matrix[members], losses.weights, losses.costs[members])
    return members[greedy(own, Shares.of_size(len(members), len(members)), problem.clock)]


def solve_small(objective: ServiceObjective, problem: RowProblem) -> Solution:
    rows = problem.rows
    forced = np.flatnonzero(problem.forced)
    free = np.flatnonzero(problem.allowed & ~problem.forced)
    total_weight = float(rows.weights.sum())
    shares = _shares(problem)
    is_optimal = False
    with serial_blas:
        # Some metrics embed float32 by a kernel.
        points = problem.metric.embed(
            rows.features.astype(np.float64) if rows.features.dtype == np.float32 else rows.features
        )
        losses = _losses(objective, problem, points, free)
        members = greedy(losses, shares, problem.clock)
        problem.clock.has_answer = True
        if problem.search.method == "auto" and len(losses.weights):
            problem.clock.begin("swap search")
            own_points = np.flatnonzero(rows.weights).searchsorted(free)
            has_no_column = rows.weights[free] == 0
            own_points[has_no_column] = losses.matrix[has_no_column].argmin(axis=1)
            perfect_value = objective.perfect_value * total_weight
            search = DenseSearch(losses, shares, members, perfect_value, problem.clock, own_points)
            is_optimal = search.run(problem.search.effort)
            members = _ranked(losses, search.members, problem)
        problem.clock.begin("scoring on all rows")
        picks = np.append(forced, free[members])
        reduced = _reduced_from(problem, points, picks)
        evaluation = _evaluation(objective, problem, reduced)
        if not problem.limits.exact:  # in greedy's order, the picks that add nothing are the last
            useful = np.flatnonzero((evaluation.gains + rows.linear[picks] > 0) | problem.forced[picks])
            picks = picks[: useful.max(initial=0) + 1]
            evaluation = _evaluation(objective, problem, reduced[: len(picks)])

    linear = rows.linear[picks]
    value = float(objective.value_of(evaluation, total_weight) + linear.sum())
    claims = _claims(objective, shares, value, is_optimal)
    return Solution(problem, picks, claims, value, evaluation.gains + linear, is_final=True, evaluation=evaluation)
