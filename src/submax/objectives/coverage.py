"""Weighted, possibly probabilistic, coverage."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.checks import aligned, own_labels, vector
from ..core.jit import inline
from ..core.rows import Matrix, Rows, all_whole, row, rows_of
from ..core.types import Array, Labels, MatrixLike, VectorLike
from .base import Objective


class CoverageState(NamedTuple):
    """Serves as a state and as a point.

    An item's chance of being missed is a product. It is kept as a count of zero factors and a sum of the others'
    logarithms, so that a factor can be taken out again after the product has underflowed.
    """

    member: Array
    z: Array
    rows: Rows  # sparse
    weights: Array
    zeros: Array
    logs: Array
    missed: Array

    @inline
    def gain(self, e: int) -> float:
        return -_slope(self, e) if self.member[e] else _slope(self, e)

    @inline
    def flip(self, e: int) -> None:
        self.member[e] = not self.member[e]
        _set(self, e, 1.0 if self.member[e] else 0.0)

    @inline
    def partial(self, e: int) -> float:
        return _slope(self, e)

    @inline
    def move(self, e: int, value: float) -> None:
        _set(self, e, value)

    @inline
    def expected(self) -> float:
        total = 0.0
        for u in range(len(self.weights)):
            total += self.weights[u] * (1.0 if self.zeros[u] else -math.expm1(self.logs[u]))
        return total


@inline
def _slope(state: CoverageState, e: int) -> float:
    chances, items = row(state.rows, e)
    total, z = 0.0, state.z[e]
    if z == 0:
        for k in range(len(items)):
            total += state.weights[items[k]] * chances[k] * state.missed[items[k]]
        return total
    for k in range(len(items)):
        u, factor = items[k], 1 - chances[k] * z
        if factor > 0:
            total += state.weights[u] * chances[k] * state.missed[u] / factor
        elif state.zeros[u] == 1:
            total += state.weights[u] * (math.exp(state.logs[u]) if state.logs[u] else 1.0)
    return total


@inline
def _set(state: CoverageState, e: int, value: float) -> None:
    chances, items = row(state.rows, e)
    for k in range(len(items)):
        u, old, new = items[k], chances[k] * state.z[e], chances[k] * value
        state.zeros[u] += (new >= 1) - (old >= 1)
        if 0 < old < 1:
            state.logs[u] -= math.log1p(-old)
        if 0 < new < 1:
            state.logs[u] += math.log1p(-new)
        state.missed[u] = 0.0 if state.zeros[u] else math.exp(state.logs[u]) if state.logs[u] else 1.0
    state.z[e] = value


def coverage_state(rows: Rows, weights: Array) -> CoverageState:
    n, m = len(rows.indptr) - 1, len(weights)
    return CoverageState(np.zeros(n, bool), np.zeros(n), rows, weights, np.zeros(m, np.int64), np.zeros(m), np.ones(m))


class CoverageForm(NamedTuple):
    incidence: Any  # CSR, with a row for each element
    rows: Rows
    weights: Array


class Coverage(Objective):
    """f(S) = the expected weight of the items that S covers.

    Parameters
    ----------
    incidence : dense or sparse matrix (n, m)
        Entry (i, u) is the chance, from 0 to 1, that element i covers item u.
    weights : array (m,), optional
        The items' weights; 1 by default. A negative one makes f non-submodular.

    >>> Coverage([[1, 1, 0], [0, 1, 0.5]])([0, 1])
    2.5
    """

    _closed_form = True
    _why_not_submodular = "negative weights make the objective non-submodular"

    def __init__(
        self, incidence: MatrixLike, weights: VectorLike | None = None, *, labels: Labels | None = None
    ) -> None:
        matrix = Matrix(incidence, "incidence")
        if matrix.negative.any() or matrix.rows.data.max(initial=0.0) > 1:
            raise ValueError("incidence holds probabilities, so entries must be between 0 and 1; try incidence > 0")
        super().__init__(matrix.n, own_labels(incidence) if labels is None else labels)
        if hasattr(incidence, "columns"):
            weights = aligned(weights, incidence.columns, "weights")
        worth = np.ones(matrix.width) if weights is None else vector(weights, "weights", matrix.width)
        chances = sp.csr_array(matrix.array)
        self._form: CoverageForm = CoverageForm(chances, rows_of(chances), worth)
        self._cost = self.n + self._form.incidence.nnz

    @cached_property
    def submodular(self) -> bool:
        return bool((self._form.weights >= 0).all())

    @cached_property
    def monotone(self) -> bool:
        return self.submodular

    @cached_property
    def _whole(self) -> bool:
        return all_whole(self._form.weights, self._form.rows.data)

    def _value(self, mask: Array) -> float:
        chosen = self._form.incidence[np.flatnonzero(mask)]
        with np.errstate(divide="ignore"):
            logs = np.bincount(chosen.indices, np.log1p(-chosen.data), len(self._form.weights))
        return float(self._form.weights @ -np.expm1(logs)) + 0.0

    def _state(self) -> CoverageState:
        return coverage_state(self._form.rows, self._form.weights)

    _point = _state
