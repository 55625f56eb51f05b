"""One read-only view of a matrix, dense or sparse, so that each loop over rows is written once."""

from __future__ import annotations

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .checks import check_numeric, precision
from .jit import inline, interpretable, kernel
from .machine import cores
from .types import Array, Word

_THREADED_ENTRIES = 10**7
#: An entry this many times the size of the small ones is taken to stand for "never" or "always".
_SENTINEL = 1e9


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
    start = rows.indptr[i]
    stop = rows.indptr[i + 1]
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
        indptr = matrix.indptr.astype(np.int64)
        data = np.ascontiguousarray(matrix.data)
        indices = np.ascontiguousarray(matrix.indices, np.int32).view(np.uint32)
    else:
        indptr = np.arange(n + 1, dtype=np.int64) * width
        data = matrix.reshape(-1)
        indices = np.empty(0, np.uint32)
    return Rows(_frozen(indptr), _frozen(indices), _frozen(data), not sp.issparse(matrix), width)


@inline
def _row_sums(values: Array) -> tuple[float, float]:
    positive = negative = 0.0
    for k in range(len(values)):
        value = np.float64(values[k])
        positive += 0.0 if value < 0 else value  # so that a NaN is kept
        negative += value if value < 0 else 0.0
    return positive, negative


@inline
def _projections(bits: Array, probes: Array) -> tuple[Word, Word]:
    first = second = np.uint64(0)
    x = probes[0]
    y = probes[1]
    for k in range(len(bits)):
        word = np.uint64(np.uint32(np.uint64(bits[k]) ^ (np.uint64(bits[k]) >> np.uint64(32))))
        first += word * x[k]
        second += word * y[k]
    return first, second


@kernel
def _survey(
    rows: Rows, bits: Array, probes: Array, first: int, last: int, positive: Array, negative: Array
) -> tuple[Word, Word]:
    """Sum some rows. Given two random `probes` x and y, also return their shares of y'Bx and x'By, modulo 2**64.

    B holds the entries' bit patterns. The two are equal for a symmetric matrix, and for any other with a chance of
    about 2**-30, which tests symmetry without reading across the rows. They also show whether an entry has changed.
    """
    one = other = np.uint64(0)
    for i in range(first, last):
        start = rows.indptr[i]
        stop = rows.indptr[i + 1]
        positive[i], negative[i] = _row_sums(rows.data[start:stop])
        if probes.shape[1]:
            along_x, along_y = _projections(bits[start:stop], probes)
            one += along_x * probes[1, i]
            other += along_y * probes[0, i]
    return one, other


@kernel
def off_diagonal_sums(rows: Rows, out: Array) -> None:
    """In float64, and without the diagonal ever being added in, since it may be huge."""
    for i in range(len(out)):
        values, columns = row(rows, i)
        if rows.dense:
            out[i] = sum(_row_sums(values[:i])) + sum(_row_sums(values[i + 1 :]))
        else:
            out[i] = 0.0
            for k in range(len(values)):
                out[i] += values[k] if columns[k] != i else 0.0


class Matrix:
    """A validated matrix of finite numbers. A C-ordered dense one is shared with the caller, and never modified.

    Attributes: `array` (an ndarray or a canonical CSR array), its `rows` view, and for each row the sums of its
    `positive` and of its `negative` entries; and the `precision` in which the data came.
    """

    def __init__(self, data: Any, name: str, *, square: bool = False, keep_float32: bool = False) -> None:
        array: Any = data if sp.issparse(data) else check_numeric(data, name)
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
        self.array = array
        self.rows = rows_of(array)
        self.name = name
        self.n, self.width = array.shape
        self.precision = precision(data)
        self._shared = (
            self.rows.dense and not isinstance(data, list | tuple) and (array is data or not array.flags.owndata)
        )
        self.positive = np.empty(self.n)
        self.negative = np.empty(self.n)
        self._digest = self._surveyed(self.positive, self.negative)
        bad = np.flatnonzero(~np.isfinite(self.positive - self.negative))
        if len(bad):
            raise ValueError(f"{name} has a NaN, infinite or overflowing value in row {bad[0]}; replace or remove it")

    def _surveyed(self, positive: Array, negative: Array) -> tuple[int, ...]:
        probes = _probes(1 << max(self.n, self.width).bit_length() if self.rows.dense else 0)
        inputs = self.rows, self.rows.data.view(f"u{self.rows.data.itemsize}"), probes
        if self.size < _THREADED_ENTRIES:
            return _survey(*inputs, 0, self.n, positive, negative)
        # One core cannot read memory as fast as it can be delivered.
        ends = np.linspace(0, self.n, min(4, cores()) + 1).astype(int).tolist()
        with ThreadPoolExecutor(len(ends) - 1) as pool:
            parts = pool.map(lambda first, last: _survey(*inputs, first, last, positive, negative), ends, ends[1:])
            return tuple(sum(shares) % 2**64 for shares in zip(*parts))

    def changed(self) -> bool:
        """Whether the caller has written to the shared array since it was checked."""
        return self._shared and self._surveyed(np.empty(self.n), np.empty(self.n)) != self._digest

    @property
    def size(self) -> int:
        return len(self.rows.data)

    @property
    def sums(self) -> Array:
        return self.positive + self.negative

    def require_nonnegative(self, remedy: str) -> None:
        if self.negative.any():
            raise ValueError(f"{self.name} has a negative value in row {np.flatnonzero(self.negative)[0]}; {remedy}")

    def asymmetry(self, scale: float | None = None) -> float:
        """Of a square matrix: the most that an entry and its mirror image differ, relative to them or to `scale`.

        By default that is the largest entry but for sentinels, which would hide any difference.
        """
        if self.rows.dense and self._digest[0] == self._digest[1]:
            return 0.0
        if scale is None:
            sizes = np.abs(self.rows.data[:: max(1, self.size // 100_000)])
            sizes = sizes[sizes > 0]
            scale = (
                float(sizes[sizes <= _SENTINEL * np.quantile(sizes, 0.1, method="lower")].max()) if len(sizes) else 0.0
            )
        if self.rows.dense:
            return _dense_asymmetry(self.rows, scale)
        difference = sp.coo_array(self.array - self.array.T)
        if not difference.nnz:
            return 0.0
        sizes = np.maximum(
            abs(self.array[difference.row, difference.col]), abs(self.array[difference.col, difference.row])
        )
        return float((abs(difference.data) / np.maximum(sizes, scale)).max())


@functools.lru_cache(4)
def _probes(size: int) -> Array:
    return np.random.default_rng(0).integers(2**32, size=(2, size), dtype=np.uint32) | np.uint32(1)


#: Mirror entries closer than this differ by float32 rounding only, and are averaged.
ROUNDING_ASYMMETRY = 1e-6


@kernel
def _dense_asymmetry(rows: Rows, scale: float) -> float:
    n = rows.width
    data = rows.data
    worst = 0.0
    for top in range(0, n, 64):  # in strips, so that the mirrored reads stay in the cache
        for j in range(top, n):
            mirror = data[j * n + top : j * n + min(top + 64, n)]
            for k in range(len(mirror)):
                other = data[np.uint64((top + k) * n + j)]
                if mirror[k] != other:
                    worst = max(worst, abs(mirror[k] - other) / max(abs(mirror[k]), abs(other), scale))
    return worst


@interpretable
def _all_integers(data: Array) -> bool:
    for k in range(len(data)):
        if data[k] != np.floor(data[k]):
            return False
    return True


def all_integers(*arrays: Array) -> bool:
    return all(_all_integers(_frozen(array)) for array in arrays)
