"""The one search state behind cuts, `Pairwise`, `GraphCut` and `Modular`."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.jit import inline, kernel
from ..core.rows import Rows, all_integers, column, off_diagonal_sums, row, rows_of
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
    constant: float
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
        return self.constant + total / 2


@inline
def _spread(state: QuadraticState, e: int, change: float) -> None:
    values, columns = row(state.pairs, e)
    own = state.field[e]
    factor = change * state.scale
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


@kernel
def _bin_entries(rows: Rows, kept: Array, factor: float, floor: float, sums: Array, counts: Array) -> float:
    """Of `factor` times the entries between kept elements: the sum of those above -`floor`, by size.

    The others are added up and counted by their binary exponent.
    """
    rest = 0.0
    for i in range(len(kept)):
        if kept[i]:
            values, columns = row(rows, i)
            for k in range(len(values)):
                j = column(rows, columns, k)
                value = factor * values[k]
                if kept[j] and j != np.uint64(i):
                    if value < -floor:
                        place = math.frexp(value)[1] + len(sums) // 2
                        sums[place] -= value
                        counts[place] += 1
                    else:
                        rest += abs(value)
    return rest


def _survey_pairs(rows: Rows, kept: Array, factor: float, benefit: float) -> tuple[Array, float]:
    """`_extremes` for a matrix. Harms of one magnitude are lumped, so that a dense matrix needs no copy."""
    sums = np.zeros(2200)
    counts = np.zeros(2200, np.int64)
    rest = _bin_entries(rows, kept, factor, benefit, sums, counts)
    return sums[counts > 0] / counts[counts > 0], benefit + rest / 2


def clipped_entries(matrix: Any, kept: Array, sign: float, limit: float) -> Any:
    """A CSR array's entries between kept elements, with sign * entry raised to at least -`limit`."""
    entries = sp.coo_array(matrix)
    inside = kept[entries.row] & kept[entries.col]
    values = sign * np.maximum(sign * entries.data[inside], -limit)
    return sp.csr_array((values, (entries.row[inside], entries.col[inside])), matrix.shape)


def square_part(matrix: Any, order: Array | slice) -> Any:
    """The rows and columns in this order. The whole of a dense matrix is a view of it."""
    part = matrix[order][:, order]
    return sp.csr_array(part) if sp.issparse(part) else np.ascontiguousarray(part)


def without_diagonal(matrix: Any) -> Any:
    """A CSR array of the off-diagonal entries. It may share memory with its input."""
    matrix = sp.csr_array(matrix, dtype=np.float64)
    if matrix.diagonal().any():
        matrix = sp.csr_array(matrix - sp.diags_array(matrix.diagonal()))
        matrix.eliminate_zeros()
    return matrix


class QuadraticForm:
    """f(S) = `constant` + sum of `linear` over S - `scale` * sum of `pairs` over the unordered pairs in S.

    `pairs` is symmetric, and its diagonal is ignored. `rows` views it.
    """

    #: For a cut, the graph as it was given.
    arcs: Any = None

    def __init__(self, linear: Array, pairs: Any, scale: float, constant: float) -> None:
        self.constant = float(constant)
        self.linear = np.ascontiguousarray(linear, np.float64)
        self.scale = float(scale)
        self.pairs = sp.csr_array((len(linear),) * 2) if pairs is None or scale == 0 else pairs
        self.rows = rows_of(self.pairs)
        self.modular = len(self.rows.data) == 0

    def penalties(self, factor: float = 1.0) -> Any:
        """The scaled pair terms times `factor`, as a symmetric CSR array with no diagonal. Do not modify it."""
        pairs = without_diagonal(self.pairs)
        factor = factor * self.scale
        return pairs if factor == 1 else sp.csr_array((pairs.data * factor, pairs.indices, pairs.indptr), pairs.shape)


class Quadratic(SetFunction):
    """The function of a `QuadraticForm`."""

    _form: QuadraticForm
    _closed_form = True
    _why_not_submodular = "negative weights make the objective non-submodular"

    def __init__(
        self, linear: Array, pairs: Any = None, scale: float = 1.0, labels: Any = None, constant: float = 0.0
    ) -> None:
        super().__init__(len(linear), labels)
        self._form = QuadraticForm(linear, pairs, scale, constant)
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
    def _integral(self) -> bool:
        form = self._form
        return form.scale.is_integer() and form.constant.is_integer() and all_integers(form.linear, form.rows.data)

    def _last_gains(self, meter: Array | None = None) -> Array:
        sums = np.empty(self.n)
        off_diagonal_sums(self._form.rows, sums)
        return self._form.linear - self._form.scale * sums

    def _first_gains(self) -> Array:
        return self._form.linear

    def _arranged(self, order: Array | slice) -> SetFunction:
        form = self._form
        return Quadratic(form.linear[order], square_part(form.pairs, order), form.scale, constant=form.constant)

    def _extremes(self, kept: Array, sign: float) -> tuple[Array, float] | None:
        form = self._form
        linear = sign * self._form.linear[kept]
        harms, rest = _survey_pairs(form.rows, kept, -sign * form.scale, np.maximum(linear, 0).sum())
        return np.append(harms, -linear[linear < 0]), rest

    def _clipped(self, kept: Array, sign: float, limit: float) -> SetFunction:
        pairs = clipped_entries(self._form.penalties(), kept, -sign, limit)
        return Quadratic(
            sign * np.maximum(sign * self._form.linear, -limit) * kept, pairs, constant=self._form.constant
        )

    def _value(self, mask: Array) -> float:
        form = self._form
        return float(form.linear[mask].sum() - form.scale * pair_sum(form.rows, mask, True) / 2 + form.constant)

    def _state(self) -> QuadraticState:
        n = self.n
        form = self._form
        return QuadraticState(
            np.zeros(n, bool),
            np.zeros(n),
            form.linear.copy(),
            form.linear,
            form.rows,
            form.scale,
            form.constant,
            np.zeros(n),
        )

    _point = _state


def merge(terms: list[tuple[float, Quadratic]]) -> Quadratic:
    """One quadratic for a weighted sum of them. A lone matrix of pairs is not copied."""
    linear = np.sum([factor * term._form.linear for factor, term in terms], axis=0)
    paired = [(factor * term._form.scale, term._form.pairs) for factor, term in terms if not term._form.modular]
    constant = sum(factor * term._form.constant for factor, term in terms)
    if len(paired) <= 1:
        scale, pairs = paired[0] if paired else (1.0, None)
        return Quadratic(linear, pairs, scale, constant=constant)
    total = sum(
        (scale * pairs.astype(np.float64) for scale, pairs in paired[1:]), paired[0][1] * np.float64(paired[0][0])
    )
    return Quadratic(
        linear, sp.csr_array(total) if sp.issparse(total) else np.ascontiguousarray(total), constant=constant
    )


def as_quadratic(f: SetFunction) -> Quadratic | None:
    """f as one quadratic, if it is one."""
    *others, (_, last) = f._terms
    return last if not others and isinstance(last, Quadratic) else None
