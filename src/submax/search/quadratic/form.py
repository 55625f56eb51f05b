"""A quadratic on the free elements, in the form that is quickest and smoothest to search."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.jit import inline, kernel
from ...core.rows import Rows, column, row, rows_of
from ...core.types import Array
from ...objectives.quadratic import Quadratic
from ...problem.problem import Problem

#: A dense matrix with at most this share of entries is made sparse.
_SPARSE_SHARE = 0.2
#: The rows that are looked at to learn a matrix's kind.
_GLANCE = 48
#: A clipped penalty exceeds the utility that it must outweigh by this share, so that float32 cannot round it below.
_MARGIN = 1e-6
#: From this many elements on, a dense matrix of small whole numbers is stored in bytes.
_BYTES_FROM = 1200


class Pairs(NamedTuple):
    """`linear` less the `matrix` over pairs, which has no diagonal. It has the best sets of the objective itself."""

    linear: Array
    matrix: Any
    rows: Rows


class Side(NamedTuple):
    """A set. `field` holds what each element adds to the others, and `book` the set's value."""

    member: Array
    field: Array
    book: Array


@inline
def flip(rows: Rows, side: Side, e: int) -> int:
    """Returns the entries read."""
    values, columns = row(rows, e)
    field = side.field
    leaving = side.member[e]
    side.book[0] += -field[e] if leaving else field[e]
    side.member[e] = not leaving
    if leaving:
        for k in range(len(values)):
            field[column(rows, columns, k)] += values[k]
    else:
        for k in range(len(values)):
            field[column(rows, columns, k)] -= values[k]
    return len(values) // 5 if rows.dense else len(values)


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
    for i in range(len(matrix)):
        line = matrix[i]
        target = out[i]
        wrong = 0
        for j in range(len(line)):
            value = line[j] * factor
            target[j] = np.int32(min(max(value, -127.0), 127.0))
            wrong += target[j] != value
        if wrong > (target[i] != line[i] * factor):
            return False
        target[i] = 0
    return True


def _glance(quadratic: Quadratic) -> tuple[Array, Any]:
    """Some rows' places, and their penalties as a CSR array without the diagonal."""
    form = quadratic._form
    some = np.arange(0, quadratic.n, quadratic.n // _GLANCE + 1)
    block = sp.csr_array(form.pairs[some], dtype=np.float64) * form.scale
    block.data[block.indices == np.repeat(some, np.diff(block.indptr))] = 0
    block.eliminate_zeros()
    return some, block


def heavily_penalized(quadratic: Quadratic) -> bool:
    """Whether many pairs cost more than one of their elements can ever bring, as in "never both"."""
    some, block = _glance(quadratic)
    most = quadratic._form.linear[some] - block.minimum(0).sum(axis=1)
    heavy = (block.data > 0) & (block.data > np.repeat(np.where(most > 0, most, np.inf), np.diff(block.indptr)))
    return quadratic._form.arcs is None and 10 * np.count_nonzero(heavy) > block.nnz


def _clipped(linear: Array, matrix: Any, conflicts: Any) -> Any:
    """No penalty above what the lesser of its two elements can bring, and that much for each conflict.

    Dropping that element then loses nothing, so the best value stays; and one element can replace another with no
    barrier.
    """
    most = np.maximum(linear - matrix.minimum(0).sum(axis=1), 0)
    most = most if (most == np.rint(most)).all() and most.max() < 2**24 else most * (1 + _MARGIN)
    if conflicts is not None:
        matrix = sp.csr_array(matrix + conflicts * (4 * most.max() + np.abs(matrix.data).max(initial=0.0)))
    matrix.data = np.minimum(matrix.data, np.minimum(np.repeat(most, np.diff(matrix.indptr)), most[matrix.indices]))
    matrix.eliminate_zeros()
    return matrix


def pairs_of(problem: Problem, quadratic: Quadratic, free: Array, conflicts: Any) -> Pairs:
    """`conflicts` between the free elements become penalties. They are given only if the rules are hereditary."""
    form = quadratic._form
    rules = problem.rules
    n = len(free)
    block = _glance(quadratic)[1]
    linear = form.linear
    matrix = form.pairs
    scale = form.scale
    if n < quadratic.n:
        linear = (linear - scale * (matrix @ problem.forced.astype(matrix.dtype)))[free]
        matrix = matrix[free][:, free] if sp.issparse(matrix) else matrix[np.ix_(free, free)]
    dense = block.nnz > _SPARSE_SHARE * math.prod(block.shape)
    if not dense or conflicts is not None or (rules.hereditary and heavily_penalized(quadratic)):
        matrix = Quadratic(linear, matrix, scale)._form.penalties().copy()
        scale = 1.0
        matrix = _clipped(linear, matrix, conflicts) if rules.hereditary else matrix
        dense = matrix.nnz > _SPARSE_SHARE * n * n
    if not dense:
        unit = 2.0 ** -math.frexp(np.abs(matrix.data).max(initial=0.0))[1]
        matrix = sp.csr_array(((matrix.data * unit).astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)
        return Pairs(linear * unit, matrix, rows_of(matrix))
    matrix = matrix.toarray() if sp.issparse(matrix) else np.ascontiguousarray(matrix)
    sample = block.data
    if (
        n >= _BYTES_FROM
        and rules.least < rules.most
        and len(sample)
        and (sample == np.rint(sample)).all()
        and np.abs(sample).max() < 2**24
    ):
        unit = 1 / np.gcd.reduce(sample.astype(np.int64))
        if (
            np.abs(linear * unit).max() < 2**20
            and n < 2**14
            and _to_bytes(matrix, scale * unit, small := np.empty((n, n), np.int8))
        ):
            halves = not np.any(4 * linear * unit % 1)  # then float32 holds every gain exactly
            return Pairs((linear * unit).astype(np.float32 if halves else np.float64), small, rows_of(small))
    # At a fixed size, what all pairs have in common changes no comparison, and would only hide the rest.
    common = float(np.median(block.toarray())) if rules.least == rules.most else 0.0
    unit = 2.0 ** -math.frexp(np.abs(sample - common).max(initial=0.0))[1]
    single = np.empty((n, n), np.float32)
    for first in range(0, n, 64):
        single[first : first + 64] = np.clip(
            (matrix[first : first + 64] * np.float64(scale) - common) * unit, -1e30, 1e30
        )
    np.fill_diagonal(single, 0)
    return Pairs(linear * unit, single, rows_of(single))
