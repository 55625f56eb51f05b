"""What a solver returns; and the simplest solver, which hands the objective itself to `maximize`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...core import costs
from ...core.arrays import as_mask
from ...core.machine import available
from ...core.notes import no_bound, no_guarantee
from ...core.report import Claims
from ...core.result import Result
from ...core.types import Array
from ...objectives.base import Objective
from ...solve.ranking import rank_positions
from ..objectives.base import RowObjective
from ..problem.evaluation import Evaluation
from ..problem.rows import RowProblem

#: Copies of a full matrix that building the objective may hold at once.
_MATRIX_COPIES = 3


def no_claims(problem: RowProblem) -> Claims:
    """For a solver that never had the objective itself."""
    notes: list[str] = [no_guarantee("the search saw samples and short lists of pairs; the value is that of all rows")]
    if problem.search.bound:
        notes.append(no_bound("that needs a full matrix of all pairs, for which there was no time or no memory"))
    return Claims(notes=notes)


class Solution(NamedTuple):
    """All of it speaks of the problem's rows. What a solver leaves out, the source's last pass computes."""

    problem: RowProblem
    #: The picks among the problem's rows, in order of importance; but in any order if the problem is provisional.
    picks: Array
    claims: Claims
    #: The objective with its linear term, and what each pick adds to it.
    value: float | None = None
    gains: Array | None = None
    #: Whether the call is small and in a hurry. It has run greedy on the full matrix, and has its evaluation.
    is_final: bool = False
    #: What `maximize` returned, if it had the very objective that was asked for.
    search_result: Result | None = None
    #: How the picks serve the problem's rows, if the floor has found out already.
    evaluation: Evaluation | None = None
    #: For a provisional problem: computes the centres of the picks' clusters, as points.
    centres: Callable[[], Array] | None = None
    #: What the picks cost, if that is the objective and is not minus the value.
    cost: float | None = None
    #: The solver's own entries of the result's `details`.
    details: Mapping[str, object] = {}


# `maximize` on the objective itself, with all the claims that it can make.


def matrix_fits(problem: RowProblem, most_pairs: float) -> bool:
    pairs = problem.pair_count
    if pairs > most_pairs:
        return False
    return pairs < costs.FULL_PAIRS or 8 * _MATRIX_COPIES * pairs < available()


def has_time_for_matrix(problem: RowProblem, seconds: float) -> bool:
    """With room to spare, since the price is only an estimate."""
    return 3 * problem.pair_count * costs.MATRIX_ENTRY_SECONDS < seconds


def ranked_directly(objective: RowObjective, problem: RowProblem, f: Objective, picks: Array) -> Solution:
    """The picks in greedy order on the objective itself, with their value and no claim."""
    problem.clock.begin("ranking")
    n = problem.rows.n
    existing = np.arange(f.n) >= n
    forced = np.append(problem.forced, existing[n:])
    chosen = as_mask(picks, f.n) | existing
    value = f._value(chosen)
    order, gains = rank_positions(f, chosen, existing, forced)
    if objective.unserved_loss == 0 and len(gains) and not existing.any():
        # A cost has no value at the empty set. So the first gain is whatever makes the gains add up to the value.
        gains[0] += value - gains.sum()
    own = order < n
    return Solution(problem, order[own], Claims(), value, gains[own])


def solve_directly(objective: RowObjective, problem: RowProblem, f: Objective | None = None) -> Solution:
    """`f` is the objective in another form than the one that it builds itself."""
    if f is None:
        f = objective.build(problem)
    result = problem.maximize(f)
    solution = ranked_directly(objective, problem, f, result.indices)
    return solution._replace(claims=Claims.of(result), search_result=result)
