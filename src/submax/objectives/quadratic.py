"""The one search state behind cuts, `Pairwise`, `GraphCut` and `Modular`."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.jit import inline, kernel
from ..core.rows import Rows, all_whole, column, row, rows_of
from ..core.types import Array
from .contract import SetFunction


class QuadraticState(NamedTuple):
    """Serves as a state and as a point. `field[e]` is the derivative of F in e."""

    member: Array
    z: Array
    field: Array
    linear: Array
    pairs: Rows
    scale: float
    scratch: Array  # all zero between calls

    @inline
    def gain(self, e: int) -> float:
        return -self.field[e] if self.member[e] else self.field[e]

    @inline
    def flip(self, e: int) -> None:
        _spread(self, e, -1.0 if self.member[e] else 1.0)
        self.member[e] = not self.member[e]

    @inline
    def add_swap_gains(self, e: int, leaving: Array, weight: float, out: Array) -> None:
        values, columns = row(self.pairs, e)
        for k in range(len(columns)):
            self.scratch[columns[k]] = values[k]
        for i in range(len(leaving)):
            r = leaving[i]
            pair = np.float64(values[r]) if self.pairs.dense else self.scratch[r]
            out[i] += weight * (self.field[e] - self.field[r] + self.scale * pair)
        for k in range(len(columns)):
            self.scratch[columns[k]] = 0.0

    @inline
    def partial(self, e: int) -> float:
        return self.field[e]

    @inline
    def move(self, e: int, value: float) -> None:
        _spread(self, e, value - self.z[e])
        self.z[e] = value

    @inline
    def expected(self) -> float:
        total = 0.0
        for e in range(len(self.z)):
            total += self.z[e] * (self.linear[e] + self.field[e])
        return total / 2


@inline
def _spread(state: QuadraticState, e: int, change: float) -> None:
    values, columns = row(state.pairs, e)
    own, factor = state.field[e], change * state.scale
    for k in range(len(values)):
        state.field[column(state.pairs, columns, k)] -= factor * values[k]
    state.field[e] = own  # the diagonal is not a pair


@kernel
def pair_sum(rows: Rows, mask: Array, inside: bool) -> float:
    """Sum of the off-diagonal entries (i, j) with i in the set and j inside it, or outside it."""
    total = lost = 0.0
    for i in range(len(mask)):
        if mask[i]:
            values, columns = row(rows, i)
            part = 0.0
            for k in range(len(values)):
                j = column(rows, columns, k)
                part += values[k] * ((mask[j] == inside) & (j != np.uint64(i)))
            updated = total + part  # compensated, so that large integers of both signs stay exact
            lost += (total - updated) + part if abs(total) >= abs(part) else (part - updated) + total
            total = updated
    return total + lost


def without_diagonal(matrix: Any) -> Any:
    """A CSR array of the off-diagonal entries. It may share memory with its input."""
    matrix = sp.csr_array(matrix, dtype=np.float64)
    if matrix.diagonal().any():
        matrix = sp.csr_array(matrix - sp.diags_array(matrix.diagonal()))
        matrix.eliminate_zeros()
    return matrix


class QuadraticForm:
    """f(S) = sum of `linear` over S - `scale` * sum of `pairs` over the unordered pairs in S.

    `pairs` is symmetric, and its diagonal is ignored. `rows` views it.
    """

    #: For a cut, the graph as it was given.
    arcs: Any = None

    def __init__(self, linear: Array, pairs: Any, scale: float) -> None:
        self.linear, self.scale = np.ascontiguousarray(linear, np.float64), float(scale)
        self.pairs = sp.csr_array((len(linear),) * 2) if pairs is None or scale == 0 else pairs
        self.rows = rows_of(self.pairs)
        self.modular = len(self.rows.data) == 0

    def penalties(self, factor: float = 1.0) -> Any:
        """The scaled pair terms times `factor`, as a symmetric CSR array with no diagonal. Do not modify it."""
        pairs, factor = without_diagonal(self.pairs), factor * self.scale
        return pairs if factor == 1 else sp.csr_array((pairs.data * factor, pairs.indices, pairs.indptr), pairs.shape)


class Quadratic(SetFunction):
    """The function of a `QuadraticForm`."""

    _form: QuadraticForm
    _closed_form = True
    _why_not_submodular = "negative weights make the objective non-submodular"

    def __init__(self, linear: Array, pairs: Any = None, scale: float = 1.0, labels: Any = None) -> None:
        super().__init__(len(linear), labels)
        self._form = QuadraticForm(linear, pairs, scale)
        self._cost = self.n + len(self._form.rows.data)

    @property
    def _gain_cost(self) -> float:
        return 1.0

    @cached_property
    def submodular(self) -> bool:
        data = self._form.rows.data
        if (data.min(initial=0.0) if self._form.scale > 0 else -data.max(initial=0.0)) >= 0:
            return True
        wrong = np.count_nonzero(data < 0 if self._form.scale > 0 else data > 0)
        return bool(wrong == np.count_nonzero(self._form.pairs.diagonal() * self._form.scale < 0))

    @cached_property
    def _whole(self) -> bool:
        return self._form.scale.is_integer() and all_whole(self._form.linear, self._form.rows.data)

    def _last_gains(self, meter: Array | None = None) -> Array:
        # SciPy adds up a float32 row in float32 whatever dtype is asked for, which is too coarse for a bound.
        sums = (
            self._form.pairs.sum(axis=1, dtype=np.float64)
            if self._form.rows.dense
            else self._form.pairs @ np.ones(self.n)
        )
        return self._form.linear - self._form.scale * (sums - self._form.pairs.diagonal())

    def _value(self, mask: Array) -> float:
        return float(self._form.linear[mask].sum() - self._form.scale * pair_sum(self._form.rows, mask, True) / 2)

    def _state(self) -> QuadraticState:
        n, linear = self.n, self._form.linear
        return QuadraticState(
            np.zeros(n, bool), np.zeros(n), linear.copy(), linear, self._form.rows, self._form.scale, np.zeros(n)
        )

    _point = _state


def merge(terms: list[tuple[float, Quadratic]]) -> Quadratic:
    """One quadratic for a weighted sum of them. A lone matrix of pairs is not copied."""
    linear = np.sum([factor * term._form.linear for factor, term in terms], axis=0)
    paired = [(factor * term._form.scale, term._form.pairs) for factor, term in terms if not term._form.modular]
    if len(paired) <= 1:
        return Quadratic(linear, paired[0][1], paired[0][0]) if paired else Quadratic(linear)
    total = sum(
        (scale * pairs.astype(np.float64) for scale, pairs in paired[1:]), paired[0][1] * np.float64(paired[0][0])
    )
    return Quadratic(linear, sp.csr_array(total) if sp.issparse(total) else np.ascontiguousarray(total))


def as_quadratic(f: SetFunction) -> Quadratic | None:
    """f as one quadratic, if it is one."""
    *others, (_, last) = f._terms
    return last if not others and isinstance(last, Quadratic) else None
