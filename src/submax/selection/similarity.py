"""Similarities between the rows of a data set."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.checks import choice, real, whole
from ..core.labels import like_columns
from ..core.machine import require_memory
from ..core.rows import Matrix
from ..core.types import Array, MatrixLike
from .neighbors import nearest

METRICS = ["cosine", "euclidean", "rbf"]


def _squares(rows: Any) -> Array:
    return np.asarray(rows.multiply(rows).sum(axis=1)) if sp.issparse(rows) else np.einsum("ij,ij->i", rows, rows)


def _unit_rows(rows: Any) -> Any:
    if not rows.shape[1]:
        return rows
    for measure in (lambda r: abs(r).max(axis=1), lambda r: np.sqrt(_squares(r))):  # twice, so no square overflows
        sizes: Any = measure(rows)
        sizes = sizes.toarray() if sp.issparse(sizes) else sizes
        factors = 1 / np.where(sizes > 0, sizes, 1.0)
        rows = sp.csr_array(sp.diags_array(factors) @ rows) if sp.issparse(rows) else rows * factors[:, None]
    return rows


def _without_offsets(rows: Any, others: Any) -> tuple[Any, Any]:
    """Sparse rows with the mostly filled columns centred. A timestamp's offset would round the distances away."""
    filled = np.bincount(others.indices, minlength=others.shape[1]) > others.shape[0] / 2
    centres = sp.csr_array(np.asarray(others.mean(axis=0)).reshape(1, -1) * filled)
    first, second = (
        sp.csr_array(part - sp.csr_array(np.ones((part.shape[0], 1))) @ centres) for part in (rows, others)
    )
    return first, second


def _to_similarity(products: Array, left: Array, right: Array, metric: str, clip: bool) -> Array:
    """Turn inner products into similarities, in place. `left` and `right` are the squared lengths."""
    if metric == "cosine":
        return np.clip(products, 0 if clip else -1, 1, out=products)
    lengths = left + right
    products *= -2
    products += lengths
    products[products < 1e-14 * lengths] = 0  # copies of a row are at distance 0, not at its rounding error
    if metric == "rbf":
        return np.exp(np.negative(products, out=products), out=products)
    np.sqrt(products, out=products)
    products += 1
    return np.reciprocal(products, out=products)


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
    metric : "cosine"; "euclidean", which is 1 / (1 + sqrt(gamma) * distance); or "rbf", exp(-gamma * distance^2)
    neighbors : keep only each row's so many nearest rows, itself among them, and the mirror images of those entries.
        The result is then a sparse CSR array, and no n-by-n array is built. The search is exact: O(n^2 d) time.
    points : matrix (m, d), optional. Compare X with these rows instead, for an (n, m) result; `neighbors` then
        keeps the nearest rows of X for each point.
    gamma : by default 1 / (the sum of the columns' variances), so that the data's scale does not matter
    clip : set negative cosines to 0. `LogDet` needs them kept, to have a positive semidefinite kernel.
    dtype : float64, or float32 for half the memory
    n_jobs : threads for the neighbour search; all cores by default

    >>> similarity([[1, 0], [-1, 0], [2, 0]]).tolist()
    [[1.0, 0.0, 1.0], [0.0, 1.0, 0.0], [1.0, 0.0, 1.0]]
    """
    choice(metric, "metric", METRICS)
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

    if metric == "cosine":
        prepare = _unit_rows
    else:
        if sp.issparse(others):
            rows, others = _without_offsets(rows, others)
        mean = np.asarray(others.mean(axis=0))
        variance = _squares(others).mean() - mean @ mean if sp.issparse(others) else others.var(axis=0).sum()
        factor = np.sqrt(real(gamma, "gamma", 0)) if gamma is not None else variance**-0.5 if variance > 0 else 1.0

        def prepare(rows: Any) -> Any:
            return rows * factor if sp.issparse(rows) else (rows - mean) * factor

    rows = prepare(rows)
    others = rows if points is None else prepare(others)
    left, right = _squares(rows), _squares(others)

    if neighbors is None:
        require_memory(n * m * np.dtype(dtype).itemsize, f"a full {n:,} x {m:,} similarity", "pass neighbors=20 or so")
        full, height = np.empty((n, m), dtype), max(1, 2**20 // m)
        for top in range(0, n, height):
            # Between the rows of X, only the part right of the diagonal is computed, and then mirrored.
            band, rest = slice(top, top + height), slice(top if points is None else 0, m)
            products = rows[band] @ others[rest].T
            products = products.toarray() if sp.issparse(products) else products
            full[band, rest] = _to_similarity(products, left[band, None], right[rest], metric, clip)
            if points is None:
                corner = np.triu(full[band, band], 1)
                full[band, band] = corner + corner.T + np.eye(len(corner))
                full[top + height :, band] = full[band, top + height :].T
        return full

    k = min(whole(neighbors, "neighbors", 1), n)
    require_memory(64 * m * k, f"{k} neighbours for each of {m:,} rows", "ask for fewer")
    found = nearest(rows, np.zeros(n) if metric == "cosine" else -left / 2, others, k, None if n_jobs == -1 else n_jobs)
    values = np.empty((m, k))
    for rank in range(k):
        chosen = rows[found[:, rank]]
        values[:, rank] = (
            chosen.multiply(others).sum(axis=1) if sp.issparse(rows) else np.einsum("ij,ij->i", chosen, others)
        )
    _to_similarity(values, left[found], right[:, None], metric, clip)
    if points is None:  # among more than k copies, or as a row of zeros, a row may have missed itself
        own = found == np.arange(n)[:, None]
        place = np.where(own.any(axis=1), own.argmax(axis=1), values.argmin(axis=1))
        found[np.arange(n), place], values[np.arange(n), place] = np.arange(n), 1.0
    indptr = np.arange(m + 1, dtype=np.int32 if 2 * m * k < 2**31 else np.int64) * k
    by_point = sp.csr_array((values.astype(dtype, copy=False).ravel(), found.ravel(), indptr), shape=(m, n))
    result = sp.csr_array(by_point.T)
    if points is None:
        by_point.sort_indices()
        result = result.maximum(by_point) if clip else result + by_point - result.multiply(by_point != 0)
    result.eliminate_zeros()
    return sp.csr_array(result)
