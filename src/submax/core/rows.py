"""One read-only view of a matrix, dense or sparse, so that each loop over rows is written once."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .checks import numeric
from .jit import inline, kernel
from .types import Array, Word

_THREADED_ENTRIES = 10**7


class Rows(NamedTuple):
    """Compressed rows. A dense matrix is its own flat `data`, with no `indices`."""

    indptr: Array
    indices: Array
    data: Array
    dense: bool
    width: int


@inline
def row(rows: Rows, i: Word) -> tuple[Array, Array]:
    """The stored values of a row, and what `column` needs to place them."""
    start, stop = rows.indptr[i], rows.indptr[i + 1]
    return rows.data[start:stop], rows.indices[start:stop]


@inline
def column(rows: Rows, columns: Array, k: int) -> int:
    """The column of a row's k-th stored value. LLVM hoists the test, and vectorizes the dense loop."""
    return np.uint64(k) if rows.dense else np.uint64(columns[k])  # type: ignore[return-value]


def _frozen(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def rows_of(matrix: Any) -> Rows:
    """View a C-ordered ndarray or a CSR array."""
    n, width = matrix.shape
    if sp.issparse(matrix):
        indptr, data = matrix.indptr.astype(np.int64), np.ascontiguousarray(matrix.data)
        indices = np.ascontiguousarray(matrix.indices, np.int32).view(np.uint32)
    else:
        indptr, data = np.arange(n + 1, dtype=np.int64) * width, matrix.reshape(-1)
        indices = np.empty(0, np.uint32)
    return Rows(_frozen(indptr), _frozen(indices), _frozen(data), not sp.issparse(matrix), width)


@inline
def _row_sums(values: Array) -> tuple[float, float]:
    positive = negative = 0.0
    for k in range(len(values)):
        value = np.float64(values[k])
        positive += value + abs(value)
        negative += value - abs(value)
    return positive / 2, negative / 2


@inline
def _projections(bits: Array, probes: Array) -> tuple[Word, Word]:
    first = second = np.uint64(0)
    x, y = probes[0], probes[1]
    for k in range(len(bits)):
        word = np.uint64(np.uint32(np.uint64(bits[k]) ^ (np.uint64(bits[k]) >> np.uint64(32))))
        first += word * x[k]
        second += word * y[k]
    return first, second


@kernel
def _survey(rows: Rows, bits: Array, probes: Array, first: int, last: int, positive: Array, negative: Array) -> Word:
    """Sum some rows. Given two random `probes` x and y, also return their share of y'Bx - x'By, modulo 2**64.

    B holds the entries' bit patterns, so that total is zero for a symmetric matrix, and for any other with a chance
    of about 2**-30. This tests symmetry without reading the matrix again across its rows.
    """
    skew = np.uint64(0)
    for i in range(first, last):
        start, stop = rows.indptr[i], rows.indptr[i + 1]
        positive[i], negative[i] = _row_sums(rows.data[start:stop])
        if probes.shape[1]:
            along_x, along_y = _projections(bits[start:stop], probes)
            skew += along_x * probes[1, i] - along_y * probes[0, i]
    return skew


class Matrix:
    """A validated matrix of finite numbers. A C-ordered dense one is shared with the caller, and never modified.

    Attributes: `array` (an ndarray or a canonical CSR array), its `rows` view, and for each row the sums of its
    `positive` and of its `negative` entries.
    """

    def __init__(self, data: Any, name: str, *, square: bool = False, keep_float32: bool = False) -> None:
        array: Any = data if sp.issparse(data) else numeric(data, name)
        if array.ndim == 1 and array.shape[0] == 0:
            array = array.reshape(0, 0)
        if array.ndim != 2:
            raise ValueError(f"{name} must be a two-dimensional matrix, but has shape {array.shape}")
        if square and array.shape[0] != array.shape[1]:
            raise ValueError(f"{name} must be square, but has shape {array.shape}")
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, but holds {array.dtype}")
        dtype = np.float32 if keep_float32 and array.dtype == np.float32 else np.float64
        if sp.issparse(array):
            if array.format == "coo":  # widen first: converting adds up repeated entries
                array = sp.coo_array((array.data.astype(dtype), (array.row, array.col)), shape=array.shape)
            array = sp.csr_array(array, dtype=dtype, copy=True)
            array.sum_duplicates()
            array.eliminate_zeros()
        else:
            array = np.ascontiguousarray(array, dtype)
        self.array, self.rows, self.name = array, rows_of(array), name
        self.n, self.width = array.shape
        self.positive, self.negative = np.empty(self.n), np.empty(self.n)
        probes = np.random.default_rng(0).integers(
            2**32, size=(2, self.n * (square and self.rows.dense)), dtype=np.uint32
        )
        inputs = self.rows, self.rows.data.view(f"u{self.rows.data.itemsize}"), probes

        def survey(first: int, last: int) -> int:
            return _survey(*inputs, first, last, self.positive, self.negative)

        if self.size < _THREADED_ENTRIES:
            self._skew = survey(0, self.n)
        else:  # one core cannot read memory as fast as it can be delivered
            ends = np.linspace(0, self.n, min(4, os.cpu_count() or 1) + 1).astype(int).tolist()
            with ThreadPoolExecutor(len(ends) - 1) as pool:
                self._skew = sum(pool.map(survey, ends, ends[1:])) % 2**64
        bad = np.flatnonzero(~np.isfinite(self.positive - self.negative))
        if len(bad):
            raise ValueError(f"{name} has a NaN, infinite or overflowing value in row {bad[0]}; replace or remove it")

    @property
    def size(self) -> int:
        return len(self.rows.data)

    @property
    def sums(self) -> Array:
        return self.positive + self.negative

    def require_nonnegative(self, remedy: str) -> None:
        if self.negative.any():
            raise ValueError(f"{self.name} has a negative value in row {np.flatnonzero(self.negative)[0]}; {remedy}")

    def asymmetry(self) -> float:
        """Of a square matrix: the largest relative difference between an entry and its mirror image."""
        if self.rows.dense:
            difference = _dense_asymmetry(self.rows) if self._skew else 0.0
        else:
            difference = np.abs((self.array - self.array.T).data).max(initial=0.0)
        return float(difference and difference / max(self.rows.data.max(), -self.rows.data.min()))


#: Mirror entries closer than this differ by float32 rounding only, and are averaged.
ROUNDING_ASYMMETRY = 1e-6


@kernel
def _dense_asymmetry(rows: Rows) -> float:
    n, data, worst = rows.width, rows.data, 0.0
    for top in range(0, n, 64):  # in strips, so that the mirrored reads stay in the cache
        for j in range(top, n):
            mirror = data[j * n + top : j * n + min(top + 64, n)]
            for k in range(len(mirror)):
                other = data[np.uint64((top + k) * n + j)]
                if mirror[k] != other:
                    worst = max(worst, abs(mirror[k] - other))
    return worst


@kernel
def _all_whole(data: Array) -> bool:
    for k in range(len(data)):
        if data[k] != np.floor(data[k]):
            return False
    return True


def all_whole(*arrays: Array) -> bool:
    return all(_all_whole(_frozen(array)) for array in arrays)
