"""Stored matrices of pairs: all of them, or those of a neighbour graph."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...core.clock import Clock
from ...core.machine import require_memory
from ...core.types import Array, Sparse
from .base import Metric, Points
from .neighbors import exact_neighbors
from .pairs import Strip, Tiling, reduce_pairs
from .precision import search_precision

#: Entries that are computed at a time; but no fewer rows than keep a product fast.
_BAND_ENTRIES = 2**15
_BAND_ROWS = 96
#: Beyond so many pairs, neighbours are ranked in float32. Their similarities are still computed in float64.
_SINGLE_PRECISION_PAIRS = 4e8


def full_matrix(
    metric: Metric, rows: Points, others: Points, convert: Callable[[Array], Array], dtype: DTypeLike, clock: Clock
) -> Array:
    """`convert` of the reduced distances. If `others` is `rows`, the matrix is exactly symmetric."""
    n = rows.shape[0]
    m = others.shape[0]
    require_memory(n * m * np.dtype(dtype).itemsize, f"a full {n:,} x {m:,} matrix", "say `neighbors=20` or so")
    matrix = np.empty((n, m), dtype)

    def fill(strip: Strip) -> None:
        matrix[strip.rows] = convert(strip.tile())

    def fill_and_mirror(strip: Strip) -> None:
        """Only the part right of the diagonal is computed."""
        band = strip.rows
        reduced = strip.tile(slice(band.start, None))
        corner = reduced[:, : strip.size]
        np.minimum(corner, corner.T, out=corner)
        np.fill_diagonal(corner, 0)
        values = convert(reduced)
        matrix[band, band.start :] = values
        matrix[band.stop :, band] = values[:, strip.size :].T

    tiling = Tiling(rows=max(_BAND_ROWS, _BAND_ENTRIES // max(1, m)), others=None, rows_first=True)
    reduce_pairs(metric, rows, others, clock, tiling, fill_and_mirror if others is rows else fill)
    return matrix


def _include_selves(positions: Array, similarities: Array) -> None:
    """Among more than k copies, or as a row of zeros, a row may have missed itself. It replaces its last neighbour."""
    rows = np.arange(len(positions))
    is_self = positions == rows[:, None]
    places = np.where(is_self.any(axis=1), is_self.argmax(axis=1), similarities.argmin(axis=1))
    positions[rows, places] = rows
    similarities[rows, places] = 1.0


def neighbor_matrix(
    metric: Metric, rows: Points, others: Points, k: int, clip: bool, dtype: DTypeLike, clock: Clock
) -> Sparse:
    """The similarities of each of `others` to its k nearest `rows`; mirrored too, if the two are the same."""
    n = rows.shape[0]
    m = others.shape[0]
    require_memory(64 * m * k, f"{k} neighbours for each of {m:,} rows", "ask for fewer")
    ranked_in = np.float64 if n * m <= _SINGLE_PRECISION_PAIRS else search_precision(metric, rows, n // k)
    positions = exact_neighbors(metric, others.astype(ranked_in), rows.astype(ranked_in), k, clock).positions
    similarities = np.column_stack(
        [metric.similarities(metric.compare_paired(rows[column], others), clip) for column in positions.T]
    )
    if others is rows:
        _include_selves(positions, similarities)

    indptr = np.arange(m + 1, dtype=np.int32 if 2 * m * k < 2**31 else np.int64) * k
    by_point = sp.csr_array((similarities.astype(dtype, copy=False).ravel(), positions.ravel(), indptr), shape=(m, n))
    matrix = sp.csr_array(by_point.T)
    if others is rows:
        by_point.sort_indices()
        if clip:
            matrix = matrix.maximum(by_point)
        else:  # a maximum would lose a negative entry to its absent mirror image
            matrix = matrix + by_point - matrix.multiply(by_point != 0)
    matrix.eliminate_zeros()
    return sp.csr_array(matrix)
