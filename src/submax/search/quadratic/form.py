"""A quadratic on the free elements, in the form that is quickest and smoothest to search."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.jit import inline, kernel
from ...core.rows import Rows, column, row, rows_of
from ...core.types import Array, DenseOrSparse, Sparse, dense
from ...objectives.quadratic import Quadratic, on_free_elements
from ...problem.problem import Problem

#: A dense matrix with at most this share of entries is made sparse.
_SPARSE_SHARE = 0.2
#: The rows that are looked at to learn a matrix's kind.
_SAMPLED_ROWS = 48
#: A clipped penalty exceeds the utility that it must outweigh by this share, so that float32 cannot round it below.
_MARGIN = 1e-6
#: From this many elements on, a dense matrix of small integers is stored in bytes.
_BYTES_FROM = 1200
#: A dense row's update vectorizes, and so many of its entries cost as much as one of a sparse row.
DENSE_ENTRIES_PER_WORK = 5
#: The one slot of a `Side`'s totals. It is in an array because a kernel cannot change a field of a tuple.
VALUE = 0


class Pairs(NamedTuple):
    """`linear` less the `matrix` over pairs, which has no diagonal. It has the best sets of the objective itself."""

    linear: Array
    matrix: DenseOrSparse
    rows: Rows


class Side(NamedTuple):
    """A set. `field` holds what each element adds to the others, so a gain costs one read and a flip one row."""

    member: Array
    field: Array
    totals: Array


@inline
def copy_set(side: Side, out: Array) -> None:
    for i in range(len(out)):
        out[i] = side.member[i]


@inline
def flip(rows: Rows, side: Side, e: int) -> int:
    """Returns the work done."""
    values, columns = row(rows, e)
    field = side.field
    leaving = side.member[e]
    side.totals[VALUE] += -field[e] if leaving else field[e]
    side.member[e] = not leaving
    if leaving:
        for k in range(len(values)):
            field[column(rows, columns, k)] += values[k]
    else:
        for k in range(len(values)):
            field[column(rows, columns, k)] -= values[k]
    return len(values) // DENSE_ENTRIES_PER_WORK if rows.dense else len(values)


@kernel
def _flip_all(rows: Rows, side: Side, elements: Array) -> None:
    for e in elements:
        flip(rows, side, e)


def side_at(pairs: Pairs, mask: Array) -> Side:
    side = Side(np.zeros(len(mask), bool), pairs.linear.copy(), np.zeros(1))
    move_to(pairs, side, mask)
    return side


def move_to(pairs: Pairs, side: Side, mask: Array) -> None:
    _flip_all(pairs.rows, side, np.flatnonzero(mask != side.member))


@kernel
def _to_bytes(matrix: Array, factor: float, out: Array) -> bool:
    """Store the scaled matrix without its diagonal. False if another entry is no integer, or does not fit in a byte."""
    for i in range(len(matrix)):
        line = matrix[i]
        target = out[i]
        wrong = 0
        for j in range(len(line)):
            value = line[j] * factor
            target[j] = np.int32(min(max(value, -127.0), 127.0))
            wrong += target[j] != value
        wrong_on_diagonal = target[i] != line[i] * factor
        if wrong > wrong_on_diagonal:
            return False
        target[i] = 0
    return True


def _sampled_rows(quadratic: Quadratic) -> tuple[Array, Sparse]:
    """Some rows' places, and their penalties as a CSR array without the diagonal."""
    form = quadratic._form
    some = np.arange(0, quadratic.n, quadratic.n // _SAMPLED_ROWS + 1)
    block = sp.csr_array(form.pairs[some], dtype=np.float64) * form.scale
    block.data[block.indices == np.repeat(some, np.diff(block.indptr))] = 0
    block.eliminate_zeros()
    return some, block


def heavily_penalized(quadratic: Quadratic) -> bool:
    """Whether many pairs cost more than one of their elements can ever bring, as in "never both"."""
    some, block = _sampled_rows(quadratic)
    most = quadratic._form.linear[some] - block.minimum(0).sum(axis=1)
    heavy = (block.data > 0) & (block.data > np.repeat(np.where(most > 0, most, np.inf), np.diff(block.indptr)))
    return quadratic._form.arcs is None and 10 * np.count_nonzero(heavy) > block.nnz


def _are_exact_in_float32(values: Array) -> bool:
    return bool((values == np.rint(values)).all() and np.abs(values).max() < 2**24)


def _unit_for(values: Array) -> float:
    """A power of two that brings the largest to about 1, which float32 then holds without further rounding."""
    _, exponent = math.frexp(np.abs(values).max(initial=0.0))
    return 2.0**-exponent


def _clipped(linear: Array, matrix: Sparse, conflicts: Sparse | None) -> Sparse:
    """No penalty above what the lesser of its two elements can bring, and that much for each conflict.

    Dropping that element then loses nothing, so the best value stays; and one element can replace another with no
    barrier.
    """
    most = np.maximum(linear - matrix.minimum(0).sum(axis=1), 0)
    if not _are_exact_in_float32(most):
        most = most * (1 + _MARGIN)
    if conflicts is not None:
        matrix = sp.csr_array(matrix + conflicts * (4 * most.max() + np.abs(matrix.data).max(initial=0.0)))
    matrix.data = np.minimum(matrix.data, np.minimum(np.repeat(most, np.diff(matrix.indptr)), most[matrix.indices]))
    matrix.eliminate_zeros()
    return matrix


def _sparse_pairs(linear: Array, matrix: Sparse) -> Pairs:
    unit = _unit_for(matrix.data)
    single = sp.csr_array(((matrix.data * unit).astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)
    return Pairs(linear * unit, single, rows_of(single))


def _byte_pairs(linear: Array, matrix: Array, scale: float, sample: Array) -> Pairs | None:
    """A quarter of float32's memory traffic, if the entries allow it. `sample` holds some of them."""
    n = len(linear)
    if not (_BYTES_FROM <= n < 2**14 and len(sample) and _are_exact_in_float32(sample)):
        return None
    unit = 1 / np.gcd.reduce(sample.astype(np.int64))
    if not np.abs(linear * unit).max() < 2**20:
        return None
    small = np.empty((n, n), np.int8)
    if not _to_bytes(matrix, scale * unit, small):
        return None
    are_quarters = not np.any(4 * linear * unit % 1)  # then float32 holds every gain exactly
    return Pairs((linear * unit).astype(np.float32 if are_quarters else np.float64), small, rows_of(small))


def _dense_pairs(linear: Array, matrix: Array, scale: float, sample: Array, common: float) -> Pairs:
    n = len(linear)
    unit = _unit_for(sample - common)
    single = np.empty((n, n), np.float32)
    for first in range(0, n, 64):  # in bands, so that no copy in float64 is held
        band = matrix[first : first + 64] * np.float64(scale) - common
        single[first : first + 64] = np.clip(band * unit, -1e30, 1e30)
    np.fill_diagonal(single, 0)
    return Pairs(linear * unit, single, rows_of(single))


def pairs_of(problem: Problem, quadratic: Quadratic, free: Array, conflicts: Sparse | None) -> Pairs:
    """`conflicts` between the free elements become penalties. They are given only if the rules are hereditary."""
    rules = problem.rules
    n = len(free)
    form = on_free_elements(quadratic, problem.forced, free)._form
    linear = form.linear
    matrix = form.pairs
    scale = form.scale

    _, block = _sampled_rows(quadratic)
    looks_dense = block.nnz > _SPARSE_SHARE * math.prod(block.shape)
    if not looks_dense or conflicts is not None or (rules.hereditary and heavily_penalized(quadratic)):
        matrix = Quadratic(linear, matrix, scale)._form.penalties().copy()
        scale = 1.0
        if rules.hereditary:
            matrix = _clipped(linear, matrix, conflicts)
        if matrix.nnz <= _SPARSE_SHARE * n * n:
            return _sparse_pairs(linear, matrix)

    matrix = np.ascontiguousarray(dense(matrix))
    if rules.least == rules.most:
        # At a fixed size, what all pairs have in common changes no comparison, and would only hide the rest.
        return _dense_pairs(linear, matrix, scale, block.data, common=float(np.median(block.toarray())))
    return _byte_pairs(linear, matrix, scale, block.data) or _dense_pairs(linear, matrix, scale, block.data, 0.0)
