"""Sphere exclusion: as many rows as fit, with no two closer than the separation."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....core.notes import no_bound, no_guarantee
from ....core.report import Claims
from ...problem.rows import RowProblem
from ..solution import Solution
from .spacing import Spacing

_NO_CLAIM = "the number of picks is what was searched for, and more may fit"


class ExclusionRun:
    """It starts with the plain method, which goes down the rows, or from the best score. `pack` is a further stage."""

    def __init__(self, problem: RowProblem) -> None:
        self._problem = problem
        self._spacing = Spacing(problem)
        is_first = problem.forced if problem.start is None else problem.start
        self._picks = self._spacing.net(np.lexsort((-problem.rows.linear, ~is_first)), timed=True)
        problem.clock.tally(problem.rows.n)
        problem.clock.has_answer = True

    def pack(self) -> None:
        self._picks = self._spacing.packed(self._picks, self._problem.search.effort)

    def standing(self) -> dict[str, Any]:
        """Only the number of picks measures this search. The value is at least what is given here."""
        return {"value": self._problem.separation if len(self._picks) > 1 else 0.0, "picks": len(self._picks)}

    def solution(self) -> Solution:
        problem = self._problem
        least = self._spacing.least_distances(self._picks)
        notes = [no_guarantee(_NO_CLAIM), no_bound(_NO_CLAIM)] if problem.search.bound else [no_guarantee(_NO_CLAIM)]
        value = float(least[-1]) if len(least) else 0.0
        return Solution(problem, self._picks, Claims(notes=notes), value, np.diff(least, prepend=0.0))
