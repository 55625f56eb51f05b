"""An objective as a log-determinant with a linear term."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ...objectives.logdet import DeterminantForm
from ...objectives.quadratic import Quadratic
from ...problem.problem import Problem


class Parts(NamedTuple):
    """f as a positive factor times ln det, plus weights and a constant."""

    factor: float
    form: DeterminantForm
    weights: Array
    constant: float


def parts_of(problem: Problem) -> Parts | None:
    (factor, term), *rest = problem.f._terms
    if factor <= 0 or not isinstance(term._form, DeterminantForm) or len(rest) > 1:
        return None
    if not rest:
        return Parts(factor, term._form, np.zeros(term.n), 0.0)
    ((_, other),) = rest
    if isinstance(other, Quadratic) and other._form.modular:
        return Parts(factor, term._form, other._form.linear, other._form.constant)
    return None
