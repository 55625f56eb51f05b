"""`maximize` on the objective itself, with all the claims that it can make."""

from __future__ import annotations

import numpy as np

from ...objectives.base import Objective
from ...solve.ranking import rank_positions
from ..arrays import as_mask
from ..objectives.base import RowObjective
from ..problem import RowProblem
from .solution import Claims, Solution


def solve_directly(objective: RowObjective, problem: RowProblem, f: Objective | None = None) -> Solution:
    """`f` is the objective in another form than the one that it builds itself."""
    if f is None:
        f = objective.build(problem)
    result = problem.maximize(f)

    problem.job.begin("ranking")
    n = problem.rows.n
    existing = np.arange(f.n) >= n
    forced = np.append(problem.forced, existing[n:])
    order, gains = rank_positions(f, as_mask(result.indices, f.n), existing, forced)
    if objective.unserved_loss == 0 and len(gains) and not existing.any():
        # A cost has no value at the empty set. So the first gain is whatever makes the gains add up to the value.
        gains[0] += result.value - gains.sum()
    own = order < n
    return Solution(problem, order[own], Claims.of(result), result.value, gains[own], search_result=result)
