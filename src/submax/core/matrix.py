"""A user's matrix, checked in one pass for finite entries and for symmetry."""

from __future__ import annotations

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .checks import check_numeric, precision
from .jit import inline, kernel
from .machine import cores
from .rows import Rows, rows_of, signed_sums
from .types import Array, Sparse, Unchecked, Word

#: Mirror entries closer than this differ by float32 rounding only, and are averaged.
ROUNDING_ASYMMETRY = 1e-6
#: Up to so many entries, the pass is not worth a kernel.
_SMALL_ENTRIES = 2**15
#: From so many entries, the pass runs on several threads. One core cannot read memory as fast as it is delivered.
_THREADED_ENTRIES = 10**7
_MOST_THREADS = 4
#: An entry this many times the size of the small ones is a big M, which stands for "never" or "always".
_BIG_M = 1e9
#: The entries from which the size of a typical one is judged.
_SAMPLED_ENTRIES = 100_000
#: The rows that are compared with their mirror images at a time, so that the mirrored reads stay in the cache.
_STRIP = 64


class _Fingerprint(NamedTuple):
    """y'Bx and x'By modulo 2**64, where B holds the entries' bit patterns and x and y are random (Freivalds' test).

    The two are equal for a symmetric matrix, and for any other with a chance of about 2**-30. That tests symmetry
    without reading across the rows. They also show whether an entry has changed.
    """

    forward: int
    transposed: int


@functools.lru_cache(4)
def _random_vectors(size: int) -> Array:
    """x and y. Their entries are odd, so that no product with a changed word is 0 modulo 2**64."""
    return np.random.default_rng(0).integers(2**32, size=(2, size), dtype=np.uint32) | np.uint32(1)


@inline
def _products(bits: Array, x: Array, y: Array) -> tuple[Word, Word]:
    with_x = np.uint64(0)
    with_y = np.uint64(0)
    for k in range(len(bits)):
        # Folded to 32 bits, since vector units multiply those fastest.
        word = np.uint64(np.uint32(np.uint64(bits[k]) ^ (np.uint64(bits[k]) >> np.uint64(32))))
        with_x += word * x[k]
        with_y += word * y[k]
    return with_x, with_y


@kernel
def _scan_rows(
    rows: Rows, bits: Array, vectors: Array, first: int, last: int, positive: Array, negative: Array
) -> tuple[Word, Word]:
    """Sum some rows, unless `positive` is empty. Unless the `vectors` are, return their share of the `_Fingerprint`."""
    x = vectors[0]
    y = vectors[1]
    forward = np.uint64(0)
    transposed = np.uint64(0)
    for i in range(first, last):
        start = rows.indptr[i]
        stop = rows.indptr[i + 1]
        if len(positive):
            positive[i], negative[i] = signed_sums(rows.data[start:stop])
        if len(x):
            with_x, with_y = _products(bits[start:stop], x, y)
            forward += with_x * y[i]
            transposed += with_y * x[i]
    return forward, transposed


@kernel
def _dense_asymmetry(rows: Rows, scale: float) -> float:
    n = rows.width
    data = rows.data
    worst = 0.0
    for top in range(0, n, _STRIP):
        for j in range(top, n):
            mirror = data[j * n + top : j * n + min(top + _STRIP, n)]
            for k in range(len(mirror)):
                other = data[np.uint64((top + k) * n + j)]
                if mirror[k] != other:
                    worst = max(worst, abs(mirror[k] - other) / max(abs(mirror[k]), abs(other), scale))
    return worst


def _canonical_csr(matrix: Sparse, dtype: DTypeLike) -> Sparse:
    if matrix.format == "coo":  # widen first: converting adds up repeated entries
        matrix = sp.coo_array((matrix.data.astype(dtype), (matrix.row, matrix.col)), shape=matrix.shape)
    matrix = sp.csr_array(matrix, dtype=dtype, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


class Matrix:
    """A validated matrix of finite numbers. A C-ordered dense one is shared with the caller, and never modified.

    Attributes
    ----------
    array : an ndarray, or a canonical CSR array
    rows : its view for kernels
    positive, negative : for each row, the sums of its positive and of its negative entries
    precision : the relative spacing of the floats in which the data came
    """

    def __init__(self, data: Unchecked, name: str, *, square: bool = False, keep_float32: bool = False) -> None:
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
        array = _canonical_csr(array, dtype) if sp.issparse(array) else np.ascontiguousarray(array, dtype)
        self.array = array
        self.rows = rows_of(array)
        self.name = name
        self.n, self.width = array.shape
        self.precision = precision(data)
        self._shared = False
        if self.rows.dense and not isinstance(data, list | tuple):
            self._shared = array is data or not array.flags.owndata

        self.positive = np.empty(self.n)
        self.negative = np.empty(self.n)
        self._fingerprint = self._scan(self.positive, self.negative)
        bad = np.flatnonzero(~np.isfinite(self.positive - self.negative))
        if len(bad):
            raise ValueError(f"{name} has a NaN, infinite or overflowing value in row {bad[0]}; replace or remove it")

    def _scan(self, positive: Array, negative: Array) -> _Fingerprint:
        # A power of two, so that matrices of about one size share their vectors.
        length = 1 << max(self.n, self.width).bit_length() if self.rows.dense else 0
        vectors = _random_vectors(length)
        bits = self.rows.data.view(f"u{self.rows.data.itemsize}")

        def scan(first: int, last: int) -> tuple[int, int]:
            return _scan_rows(self.rows, bits, vectors, first, last, positive, negative)

        if self.size <= _SMALL_ENTRIES:
            return self._scan_in_numpy(bits, vectors, positive, negative)
        if self.size < _THREADED_ENTRIES:
            return _Fingerprint(*scan(0, self.n))
        threads = min(_MOST_THREADS, cores())
        ends = np.linspace(0, self.n, threads + 1).astype(int).tolist()
        with ThreadPoolExecutor(threads) as pool:
            forward, transposed = zip(*pool.map(scan, ends, ends[1:]))
        return _Fingerprint(sum(forward) % 2**64, sum(transposed) % 2**64)

    def _scan_in_numpy(self, bits: Array, vectors: Array, positive: Array, negative: Array) -> _Fingerprint:
        data = self.rows.data
        if len(positive):
            lines = np.repeat(np.arange(self.n), np.diff(self.rows.indptr))
            positive[:] = np.bincount(lines, np.maximum(data, 0), self.n)
            negative[:] = np.bincount(lines, np.minimum(data, 0), self.n)
        if not self.rows.dense:
            return _Fingerprint(0, 0)
        x, y = vectors.astype(np.uint64)
        words = bits.astype(np.uint64).reshape(self.n, self.width)
        words ^= words >> np.uint64(32)
        words &= np.uint64(2**32 - 1)
        n, width = words.shape
        return _Fingerprint(int(y[:n] @ words @ x[:width]), int(x[:n] @ words @ y[:width]))

    def changed(self) -> bool:
        """Whether the caller has written to the shared array since it was checked."""
        return self._shared and self._scan(np.empty(0), np.empty(0)) != self._fingerprint

    @property
    def size(self) -> int:
        return len(self.rows.data)

    @property
    def sums(self) -> Array:
        return self.positive + self.negative

    def require_nonnegative(self, remedy: str) -> None:
        if self.negative.any():
            raise ValueError(f"{self.name} has a negative value in row {np.flatnonzero(self.negative)[0]}; {remedy}")

    def _largest_ordinary_entry(self) -> float:
        """Of a sample, and leaving out any big M."""
        sizes = np.abs(self.rows.data[:: max(1, self.size // _SAMPLED_ENTRIES)])
        sizes = sizes[sizes > 0]
        if not len(sizes):
            return 0.0
        small = np.quantile(sizes, 0.1, method="lower")
        return float(sizes[sizes <= _BIG_M * small].max())

    def asymmetry(self, scale: float | None = None) -> float:
        """Of a square matrix: the most that an entry and its mirror image differ, relative to them or to `scale`.

        By default `scale` is the largest entry that is no big M, which would hide any difference.
        """
        if self.rows.dense and self._fingerprint.forward == self._fingerprint.transposed:
            return 0.0
        if scale is None:
            scale = self._largest_ordinary_entry()
        if self.rows.dense:
            return _dense_asymmetry(self.rows, scale)
        difference = sp.coo_array(self.array - self.array.T)
        if not difference.nnz:
            return 0.0
        entries = self.array[difference.row, difference.col]
        mirrored = self.array[difference.col, difference.row]
        sizes = np.maximum(abs(entries), abs(mirrored))
        return float((abs(difference.data) / np.maximum(sizes, scale)).max())
