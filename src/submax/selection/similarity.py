"""Similarities between the rows of a data set."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_int, check_option
from ..core.labels import like_columns
from ..core.machine import require_memory
from ..core.matrix import Matrix
from ..core.types import Array, MatrixLike
from .job import Job, blocks
from .neighbors import nearest
from .space import METRICS, Space

#: Entries that are computed at a time, and the pairs beyond which neighbours are ranked in float32.
_BAND, _SINGLE_PRECISION_PAIRS = 2**18, 4e8


def full_matrix(space: Space, rows: Any, others: Any, convert: Callable[[Array], Array], dtype: Any, job: Job) -> Array:
    """`convert` of the keys between embedded rows. If `others` is `rows`, the result is exactly symmetric."""
    n, m = rows.shape[0], others.shape[0]
    require_memory(n * m * np.dtype(dtype).itemsize, f"a full {n:,} x {m:,} matrix", "pass neighbors=20 or so")
    full = np.empty((n, m), dtype)

    def fill(band: slice) -> None:
        if others is not rows:
            full[band] = convert(space.exact_keys(rows[band], others))
            return
        # Only the part right of the diagonal is computed, and then mirrored.
        keys, height = space.exact_keys(rows[band], rows[band.start :]), band.stop - band.start
        corner = np.triu(keys[:, :height], 1)
        keys[:, :height] = corner + corner.T
        full[band, band.start :] = values = convert(keys)
        full[band.stop :, band] = values[:, height:].T

    job.map(fill, blocks(n, max(32, _BAND // max(1, m))))
    return full


def neighbor_matrix(space: Space, rows: Any, others: Any, k: int, clip: bool, dtype: Any, job: Job) -> Any:
    """The similarities of each of `others` to its k nearest `rows`; mirrored too, if the two are the same."""
    n, m = rows.shape[0], others.shape[0]
    require_memory(64 * m * k, f"{k} neighbours for each of {m:,} rows", "ask for fewer")
    ranking = np.float32 if n * m > _SINGLE_PRECISION_PAIRS else np.float64
    found = nearest(space, rows.astype(ranking), others.astype(ranking), k, job)[0]
    values = np.column_stack([space.similarities(space.pair_keys(rows[column], others), clip) for column in found.T])
    if others is rows:  # among more than k copies, or as a row of zeros, a row may have missed itself
        own = found == np.arange(n)[:, None]
        place = np.where(own.any(axis=1), own.argmax(axis=1), values.argmin(axis=1))
        found[np.arange(n), place], values[np.arange(n), place] = np.arange(n), 1.0
    indptr = np.arange(m + 1, dtype=np.int32 if 2 * m * k < 2**31 else np.int64) * k
    by_point = sp.csr_array((values.astype(dtype, copy=False).ravel(), found.ravel(), indptr), shape=(m, n))
    result = sp.csr_array(by_point.T)
    if others is rows:
        by_point.sort_indices()
        result = result.maximum(by_point) if clip else result + by_point - result.multiply(by_point != 0)
    result.eliminate_zeros()
    return sp.csr_array(result)


def similarity(
    X: MatrixLike,
    metric: str = "cosine",
    neighbors: int | None = None,
    *,
    points: MatrixLike | None = None,
    gamma: float | None = None,
    clip: bool = True,
    dtype: Any = np.float64,
    n_jobs: int | None = None,
) -> Any:
    """Similarities from 0 to 1 between the rows of X; each row has similarity 1 to itself.

    Parameters
    ----------
    X : dense or sparse matrix (n, d)
    metric : "cosine"; "euclidean", which is 1 / (1 + sqrt(gamma) * distance); "rbf", exp(-gamma * distance^2);
        "manhattan" or "haversine", which are like "euclidean"; "correlation"; or "tanimoto"
    neighbors : keep only each row's so many nearest rows, itself among them, and the mirror images of those entries.
        The result is then a sparse CSR array, and no n-by-n array is built. The search is exact: O(n^2 d) time.
    points : matrix (m, d), optional. Compare X with these rows instead, for an (n, m) result; `neighbors` then
        keeps the nearest rows of X for each point.
    gamma : by default 1 / (the sum of the columns' variances), so that the data's scale does not matter
    clip : set negative cosines to 0. `LogDet` needs them kept, to have a positive semidefinite kernel.
    dtype : float64, or float32 for half the memory
    n_jobs : threads; all cores by default

    >>> similarity([[1, 0], [-1, 0], [2, 0]]).tolist()
    [[1.0, 0.0, 1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 1.0]]
    """
    check_option(metric, "metric", METRICS)
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError("dtype must be float32 or float64")
    rows = Matrix(X, "X").array
    others = rows if points is None else Matrix(like_columns(points, X, "points"), "points").array
    if others.shape[1] != rows.shape[1]:
        raise ValueError(f"X has {rows.shape[1]} columns and points has {others.shape[1]}; they need the same")
    if sp.issparse(rows) != sp.issparse(others):
        rows, others = sp.csr_array(rows), sp.csr_array(others)
    (n, _), m = rows.shape, others.shape[0]
    if not (n and m):
        return np.zeros((n, m), dtype) if neighbors is None else sp.csr_array((n, m), dtype=dtype)

    space, job = Space.of(others, metric, gamma), Job(n_jobs=n_jobs)
    rows = space.embed(rows)
    others = rows if points is None else space.embed(others)
    if neighbors is None:
        return full_matrix(space, rows, others, lambda keys: space.similarities(keys, clip), dtype, job)
    return neighbor_matrix(space, rows, others, min(check_int(neighbors, "neighbors", 1), n), clip, dtype, job)
