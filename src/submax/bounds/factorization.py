"""Bounds on ln det. Each is a concave relaxation, whose tangents are modular and lie above f.

Frank-Wolfe steps look for the lowest tangent.

- Factorization (Nikolov, 2015; Li and Xie, 2024): write the kernel as t I + F F'. For any positive definite T whose s
  least eigenvalues are u, a set of s rows of F has ln det at most sum(t u - ln u - 1), plus the sum of f' T f over its
  rows.
- linx (Anstreicher, 2020): at a set's indicator x, 2 ln det is ln det(g C Diag(x) C + I - Diag(x)) - s ln g, for any
  g > 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core import costs
from ..core.types import Array
from ..objectives.logdet import DeterminantForm
from ..objectives.quadratic import Quadratic
from ..problem.problem import Problem
from .linear import LinearBound

#: Up to this many elements, the least eigenvalue is taken out of the kernel, and the complement and linx are tried too.
_SPECTRUM = 1000
#: The largest condition number of a kernel that is inverted.
_CONDITION = 1e9
_MOST_STEPS = 1000
#: Steps end when they could lower the bound by less than this share of the gap.
_CONVERGED = 0.015
#: linx takes at least so many, since its scale must settle too.
_LEAST_LINX_STEPS = 10
#: The share of the least eigenvalue that is taken out of a kernel. The rest keeps it positive definite.
_SHIFTED_SHARE = 0.999
#: The relative error allowed for in each f' T f.
_ROUNDING = 1e-10
_EPS = float(np.finfo(float).eps)


class Tangent(NamedTuple):
    """Of a relaxation, at a fractional set."""

    constant: float
    weights: Array
    #: The relaxation's value there, and the multiply-adds spent.
    value: float
    work: float


_Relaxation: TypeAlias = Callable[[Array], Tangent | None]


class _Parts(NamedTuple):
    """f as a factor times ln det, plus weights and a constant."""

    factor: float
    form: DeterminantForm
    weights: Array
    constant: float


def _parts(problem: Problem) -> _Parts | None:
    (factor, term), *rest = problem.f._terms
    if factor < 0 or not isinstance(term._form, DeterminantForm) or len(rest) > 1:
        return None
    if not rest:
        return _Parts(factor, term._form, np.zeros(term.n), 0.0)
    ((_, other),) = rest
    if isinstance(other, Quadratic) and other._form.modular:
        return _Parts(factor, term._form, other._form.linear, other._form.constant)
    return None


def suits_factorization(problem: Problem) -> bool:
    parts = _parts(problem)
    rules = problem.rules
    if parts is None or rules.most <= 0:
        return False
    # A smaller set leaves terms out, which a ridge of 1 keeps from being negative.
    if rules.least != rules.most and parts.form.ridge < 1:
        return False
    return problem.can_check and problem.f.submodular


def _factorization(form: DeterminantForm, size: int, error: float, x: Array) -> Tangent | None:
    """None where the relaxation is singular."""
    support = np.flatnonzero(x > 0)
    t = form.ridge
    rows = form.rows(support) * np.sqrt(x[support])[:, None]
    values, vectors = np.linalg.eigh(rows[:, support] * np.sqrt(x[support]))
    values = np.append(np.maximum(values[::-1], 0), np.zeros(size))
    vectors = vectors[:, ::-1]
    means = values[::-1].cumsum()[::-1][:size] / np.arange(size, 0, -1)
    # The largest eigenvalues stand alone, and the others are evened out over the places that are left.
    first_evened = int(np.argmax(means >= values[:size] * (1 - 1e-12)))
    alone = min(first_evened, int(np.count_nonzero(values > 1e-7 * values[0])))
    even = min(means[alone], values[alone - 1]) if alone else means[0]
    levels = t + np.append(values[:alone], np.full(size - alone, even))
    if not levels[-1] > 0:
        return None
    along = (vectors[:, :alone].T @ rows) ** 2 / values[:alone, None]
    rounding = _ROUNDING + size * (form.precision + (_EPS * values[0] / values[alone - 1] if alone else 0.0))
    weights = form.diagonal / levels[-1] * (1 + rounding) - (1 / levels[-1] - 1 / levels[:alone]) @ along
    work = len(support) ** 2 * (10 * len(support) + len(x)) + len(support) * form.row_work
    constant = float((t / levels + np.log(levels) - 1).sum() + error)
    return Tangent(constant, weights, float(np.log(levels).sum()), work)


def _of_complement(relaxation: _Relaxation, of_everything: float, x: Array) -> Tangent | None:
    """ln det of a set is that of everything, plus that of the other elements in the inverse kernel."""
    tangent = relaxation(1 - x)
    if tangent is None:
        return None
    constant = tangent.constant + tangent.weights.sum() + of_everything
    return Tangent(constant, -tangent.weights, tangent.value + of_everything, tangent.work)


class _Linx:
    """Each call also moves ln g by a step of Newton's."""

    def __init__(self, kernel: Array, size: int, typical: float) -> None:
        self._kernel = kernel
        self._size = size
        self._scale = -2 * np.log(typical)

    def __call__(self, x: Array) -> Tangent | None:
        n = len(x)
        scaled = self._kernel * np.exp(self._scale / 2)
        x = 0.999 * x + 0.001 * self._size / n
        values, vectors = np.linalg.eigh((scaled * x) @ scaled + np.diag(1 - x))
        if not values[0] > 100 * n * _EPS * values[-1]:
            return None
        root = vectors / np.sqrt(values)
        inverse = root @ root.T
        value = (np.log(values).sum() - self._size * self._scale) / 2
        weights = (((scaled @ root) ** 2).sum(axis=1) - inverse.diagonal()) / 2
        outside = (1 - x) @ inverse.diagonal()
        self._scale -= np.clip((n - self._size - outside) / max(outside - (1 - x) @ inverse**2 @ (1 - x), 1.0), -1, 1)
        error = _EPS * values[-1] / values[0] * (n + np.abs(weights).sum())
        return Tangent(float(value - weights @ x + error), weights, float(value), 14.0 * n**3)


def _relaxations(problem: Problem, form: DeterminantForm) -> list[tuple[str, _Relaxation]]:
    """By name, the most promising first."""
    n = len(form.diagonal)
    size = problem.rules.most
    plain: list[tuple[str, _Relaxation]] = [("factorization", partial(_factorization, form, size, 0.0))]
    if not (n <= _SPECTRUM and problem.rules.least == size < n):
        return plain
    kernel = form.rows(np.arange(n)) + form.ridge * np.eye(n)
    values, vectors = np.linalg.eigh(kernel)
    if not values[0] * _CONDITION > values[-1]:
        return plain
    error = 10 * n * n * _EPS * values[-1] / values[0]

    def shifted(matrix: Array, least_eigenvalue: float, count: int) -> _Relaxation:
        ridge = _SHIFTED_SHARE * least_eigenvalue
        rest = matrix - ridge * np.eye(n)
        return partial(_factorization, DeterminantForm(rest, False, rest.diagonal(), ridge, 0.0), count, error)

    of_inverse = shifted((vectors / values) @ vectors.T, 1 / values[-1], n - size)
    of_complement: _Relaxation = partial(_of_complement, of_inverse, float(np.log(values).sum()))
    sides = [shifted(kernel, values[0], size), of_complement]
    if 2 * size > n:  # the smaller side has the tighter bound
        sides.reverse()
    return [*(("factorization", side) for side in sides), ("linx", _Linx(kernel, size, values[n - size]))]


def factorization_bound(
    problem: Problem, seconds: Callable[[], float], report: Callable[[str, float], bool], persistent: bool
) -> None:
    parts = _parts(problem)
    assert parts is not None
    linear = LinearBound(problem)
    factor = parts.factor
    for name, relaxation in _relaxations(problem, parts.form):
        is_linx = isinstance(relaxation, _Linx)
        x = problem.best.astype(np.float64)
        if not x.any():
            continue
        if is_linx:  # which needs a point inside the cube
            x = (x + x.mean()) / 2
        work = 0.0
        for step in range(_MOST_STEPS):
            tangent = relaxation(x)
            if tangent is None:
                break
            weights = factor * tangent.weights + parts.weights
            magnitude = factor * float(np.abs(tangent.weights).sum())
            bound, corner = linear.maximize(factor * tangent.constant + parts.constant, weights, magnitude)
            if not report(name, bound):
                return
            work += tangent.work

            # No tangent can prove less than the relaxation's value.
            known = bound if problem.run.bound is None else problem.run.bound.value
            value = factor * tangent.value + parts.weights @ x + parts.constant
            has_converged = known - value < _CONVERGED * (known - problem.best_value)
            if has_converged and (not is_linx or step > _LEAST_LINX_STEPS):
                break
            if work > costs.FACTORIZATION_WORK and not persistent:
                break
            x += 2 / (step + 8) * (corner - x)
