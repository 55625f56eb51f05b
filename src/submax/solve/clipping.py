"""Choosing how far big-M coefficients are clipped. A clipping only proposes: it must be exact on a feasible set."""

from __future__ import annotations

import math

from ..algorithms.greedy import greedy
from ..core.run import Incumbent
from ..objectives.contract import SetFunction
from ..problem.big_m import big_m_clippings
from ..problem.problem import TOLERANCE, Problem
from .auto import quick_search
from .floor import run_aside


def _is_exact_on(clipped: SetFunction, known: Incumbent | None) -> bool:
    """If it is, the set touches no big M. Then neither does any better set, so the clipping keeps the optimum."""
    return known is not None and math.isclose(clipped._value(known.mask), known.value, rel_tol=TOLERANCE)


def clip_big_m(problem: Problem) -> None:
    """Put the tightest clipping that keeps the optimum in place of the objective, if there is any."""
    objective = problem.f
    by_greedy = None
    for clipped in big_m_clippings(objective, problem.candidates):
        problem.f = clipped
        problem.asked = objective
        if _is_exact_on(clipped, problem.run.best):
            return
        by_greedy = by_greedy or run_aside(problem, greedy)
        if _is_exact_on(clipped, by_greedy):
            return
        if problem.takes_any:  # a search on the clipping is the best way to find a set that avoids the big Ms
            quick_search(problem)
            if _is_exact_on(clipped, problem.run.best):
                return
    problem.f = objective
    problem.asked = None
