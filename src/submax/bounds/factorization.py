"""Bounds on ln det. Each is a concave relaxation, whose tangents are modular and lie above f; Frank-Wolfe steps lower
them.

Factorization (Nikolov, 2015; Li and Xie, 2024): write the kernel as t I + F F'. For any positive definite T whose s
least eigenvalues are u, a set of s rows of F has ln det at most sum(t u - ln u - 1), plus the sum of f' T f over its
rows. linx (Anstreicher, 2020): at a set's indicator x, 2 ln det is ln det(g C Diag(x) C + I - Diag(x)) - s ln g, for
any g > 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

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
#: Steps, at most; and the share of the gap below which further ones could not lower the bound.
_MOST_STEPS, _CONVERGED = 1000, 0.015
#: The relative error allowed for in each f' T f.
_ROUNDING = 1e-10
_EPS = float(np.finfo(float).eps)

#: At a fractional set: the tangent's constant and weights, the relaxation's value, and the multiply-adds spent.
Tangent = tuple[float, Array, float, float]


def _parts(problem: Problem) -> tuple[float, DeterminantForm, Array, float] | None:
    """f as a factor times ln det, plus weights and a constant."""
    (factor, term), *rest = problem.f._terms
    other = rest[0][1] if rest else Quadratic(np.zeros(term.n))
    if factor < 0 or not isinstance(term._form, DeterminantForm) or len(rest) > 1 or not isinstance(other, Quadratic):
        return None
    return (factor, term._form, other._form.linear, other._form.constant) if other._form.modular else None


def suits_factorization(problem: Problem) -> bool:
    """A smaller set leaves terms out, which a ridge of 1 keeps from being negative."""
    parts = _parts(problem)
    rules = problem.rules
    sized = parts is not None and rules.most > 0 and (rules.least == rules.most or parts[1].ridge >= 1)
    return sized and problem.can_check and problem.f.submodular


def _factorization(form: DeterminantForm, size: int, error: float, x: Array) -> Tangent:
    support = np.flatnonzero(x > 0)
    t = form.ridge
    rows = form.rows(support) * np.sqrt(x[support])[:, None]
    values, vectors = np.linalg.eigh(rows[:, support] * np.sqrt(x[support]))
    values = np.append(np.maximum(values[::-1], 0), np.zeros(size))
    vectors = vectors[:, ::-1]
    means = values[::-1].cumsum()[::-1][:size] / np.arange(size, 0, -1)
    # The largest eigenvalues stand alone, and the others are evened out over the places that are left.
    alone = min(int(np.argmax(means >= values[:size] * (1 - 1e-12))), int(np.count_nonzero(values > 1e-7 * values[0])))
    even = min(means[alone], values[alone - 1]) if alone else means[0]
    levels = t + np.append(values[:alone], np.full(size - alone, even))
    if not levels[-1] > 0:
        return np.inf, x, np.inf, 0.0
    along = (vectors[:, :alone].T @ rows) ** 2 / values[:alone, None]
    rounding = _ROUNDING + size * (form.precision + (_EPS * values[0] / values[alone - 1] if alone else 0.0))
    weights = form.diagonal / levels[-1] * (1 + rounding) - (1 / levels[-1] - 1 / levels[:alone]) @ along
    work = len(support) ** 2 * (10 * len(support) + len(x)) + len(support) * form.row_work
    return float((t / levels + np.log(levels) - 1).sum() + error), weights, float(np.log(levels).sum()), work


def _of_complement(tangent_at: Callable[[Array], Tangent], whole: float, x: Array) -> Tangent:
    """ln det of a set is that of everything, plus that of the other elements in the inverse kernel."""
    constant, weights, value, work = tangent_at(1 - x)
    return constant + weights.sum() + whole, -weights, value + whole, work


class _Linx:
    """Each call also moves ln g by a step of Newton's."""

    def __init__(self, kernel: Array, size: int, typical: float) -> None:
        self._kernel = kernel
        self._size = size
        self._scale = -2 * np.log(typical)

    def __call__(self, x: Array) -> Tangent:
        n = len(x)
        scaled = self._kernel * np.exp(self._scale / 2)
        x = 0.999 * x + 0.001 * self._size / n
        values, vectors = np.linalg.eigh((scaled * x) @ scaled + np.diag(1 - x))
        if not values[0] > 100 * n * _EPS * values[-1]:
            return np.inf, x, np.inf, 0.0
        root = vectors / np.sqrt(values)
        inverse = root @ root.T
        value = (np.log(values).sum() - self._size * self._scale) / 2
        weights = (((scaled @ root) ** 2).sum(axis=1) - inverse.diagonal()) / 2
        outside = (1 - x) @ inverse.diagonal()
        self._scale -= np.clip((n - self._size - outside) / max(outside - (1 - x) @ inverse**2 @ (1 - x), 1.0), -1, 1)
        error = _EPS * values[-1] / values[0] * (n + np.abs(weights).sum())
        return float(value - weights @ x + error), weights, float(value), 14.0 * n**3


def _relaxations(problem: Problem, form: DeterminantForm) -> list[tuple[str, Callable[[Array], Tangent]]]:
    n = len(form.diagonal)
    size = problem.rules.most
    if n <= _SPECTRUM and problem.rules.least == size < n:
        kernel = form.rows(np.arange(n)) + form.ridge * np.eye(n)
        values, vectors = np.linalg.eigh(kernel)
        if values[0] * _CONDITION > values[-1]:

            def shifted(matrix: Array, least: float, count: int) -> Callable[[Array], Tangent]:
                rest = matrix - 0.999 * least * np.eye(n)
                error = 10 * n * n * _EPS * values[-1] / values[0]
                return partial(
                    _factorization, DeterminantForm(rest, False, rest.diagonal(), 0.999 * least, 0.0), count, error
                )

            inverse = shifted((vectors / values) @ vectors.T, 1 / values[-1], n - size)
            sides: list[Callable[[Array], Tangent]] = [
                shifted(kernel, values[0], size),
                partial(_of_complement, inverse, float(np.log(values).sum())),
            ]
            return [
                *(("factorization", side) for side in sides[:: -1 if 2 * size > n else 1]),
                ("linx", _Linx(kernel, size, values[n - size])),
            ]
    return [("factorization", partial(_factorization, form, size, 0.0))]


def factorization_bound(
    problem: Problem, seconds: Callable[[], float], report: Callable[[str, float], bool], persistent: bool
) -> None:
    parts = _parts(problem)
    linear = LinearBound(problem)
    assert parts is not None
    factor, form, others, constant = parts
    for name, tangent_at in _relaxations(problem, form):
        x = problem.best.astype(np.float64)
        spent = 0.0
        x = (x + x.mean()) / 2 if name == "linx" else x
        for step in range(_MOST_STEPS if x.any() else 0):
            base, weights, value, work = tangent_at(x)
            if base == np.inf:
                break
            bound, corner = linear.maximize(
                factor * base + constant, factor * weights + others, factor * float(np.abs(weights).sum())
            )
            if not report(name, bound):
                return
            known = bound if problem.run.bound is None else problem.run.bound.value
            spent = spent + work
            settled = known - (factor * value + others @ x + constant) < _CONVERGED * (known - problem.best_value)
            if (settled and (name != "linx" or step > 10)) or (spent > costs.FACTORIZATION_WORK and not persistent):
                break
            x += 2 / (step + 8) * (corner - x)
