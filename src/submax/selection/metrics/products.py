"""The metrics that are a function of two rows' inner product and their lengths."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...core.arrays import squared_lengths, unit_rows
from ...core.jit import inline, kernel
from ...core.rows import read_only
from ...core.types import Array, DenseOrSparse, dense, is_sparse
from .base import COORDINATES, Metric, Points, own_terms
from .panels import panel_products, suits_panels

#: The relative error that is left in a reduced distance, at worst. Proofs allow for twice as much.
_ACCURACY = 5e-10
_EPSILON = float(np.finfo(np.float64).eps)


# Finding the entries of a tile that a matrix product has left too inexact to report.
#
# ‖x‖² - 2x·y + ‖y‖² has an error in proportion to the squared lengths, not to the result. So it says nothing about two
# close rows that lie far from the origin, such as timestamps, nor about whether a row lies just within a radius.


def doubtful_entries(tile: Array, squares: Array | float, columns: int, radius: float) -> Array:
    """A mask of the entries that are near 0, or near the reduced `radius`, for their rounding error.

    `squares` are the squared lengths of the tile's second points. A first point's is at most twice that, plus twice
    their reduced distance.
    """
    rounding = (columns + 3) * _EPSILON
    doubtful = tile < (3 * rounding / _ACCURACY) * squares
    if math.isfinite(radius):
        error = rounding * (3 * squares + 2 * radius)
        doubtful |= (tile >= radius - error) & (tile <= radius + error)
    return doubtful


def exact_centre(mean: Array, low: Array, high: Array) -> Array:
    """What to subtract from each column: its mean where that is exact, and otherwise nothing.

    The difference of two floats is exact if neither is more than twice the other (Sterbenz's lemma). That covers a
    large offset. The mean of a column with a sentinel such as 1e30 would round all its other values away.
    """
    is_exact = ((low > 0) & (high <= 2 * low)) | ((high < 0) & (low >= 2 * high))
    return np.where(is_exact, np.clip(mean, low, high), 0.0)


# The metrics that are a function of two rows' inner product and their lengths.


def inner_products(left: Points, right: Points) -> Array:
    """Of the coordinates, with a row for each of `left`."""
    if is_sparse(left) and is_sparse(right) and suits_panels(left, right):
        return panel_products(left, right)
    return np.ascontiguousarray(dense(left[:, COORDINATES] @ right[:, COORDINATES].T))


def product_terms(points: Points) -> int:
    """The most terms that an inner product with one of these points adds up."""
    return int(np.diff(points.indptr).max(initial=0)) if is_sparse(points) else points.shape[1]


def squared_differences(first: Array, second: Array) -> Array:
    """Of the coordinates, with a row for each of `first`. They are subtracted before they are squared."""
    from scipy.spatial.distance import cdist

    return cdist(first[:, COORDINATES], second[:, COORDINATES], "sqeuclidean")


def _paired_products(first: Points, second: Points) -> Array:
    a = first[:, COORDINATES]
    b = second[:, COORDINATES]
    if is_sparse(a):
        return np.asarray(a.multiply(b).sum(axis=1))
    return np.einsum("ij,ij->i", a, b)


@inline
def exact_product(first: Array, second: Array) -> float:
    """In float64, in which products of float32 values can neither overflow nor vanish."""
    total = 0.0
    for c in range(len(first)):
        total += np.float64(first[c]) * np.float64(second[c])
    return total


@kernel
def _cosine_distances(rows: Array, unit: Array, out: Array) -> None:
    for i in range(len(rows)):
        square = exact_product(rows[i], rows[i])
        out[i] = 1 - exact_product(rows[i], unit) / np.sqrt(square) if square else 1.0


@kernel
def _embed_single_precision(rows: Array, points: Array) -> None:
    """In one pass, since embeddings are wide."""
    for i in range(len(rows)):
        values = rows[i]
        point = points[i]
        square = exact_product(values, values)
        factor = 1 / np.sqrt(square) if square > 0 else 0.0
        for c in range(len(values)):
            point[c] = values[c] * factor
        if len(point) > len(values) + 2:
            point[len(values)] = square == 0
        point[-2] = 0.5
        point[-1] = 1.0


class Cosine(Metric):
    """Points are stored as [u, ½, 1] for a unit vector u, and on the left as [-u, 1, ½]. Their product is 1 - u·v.

    A row of zeros has similarity 0 to every row. As a distance, that would make copies of it the most varied rows of
    all. So there u has one more coordinate, which is 1 for such rows alone.
    """

    name = "cosine"
    is_angular = True

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        units = unit_rows(rows)
        if not self.as_distance:
            return units
        is_zero = (squared_lengths(units) == 0).astype(np.float64)[:, None]
        return sp.hstack([units, is_zero], format="csr") if is_sparse(units) else np.hstack([units, is_zero])

    @property
    def is_cosine_of_rows(self) -> bool:
        return not (self.sparse or self.as_distance)

    def from_one_point(self, point: Points, rows: DenseOrSparse) -> Array | None:
        if not self.is_cosine_of_rows or rows.dtype != np.float32:
            return None
        reduced = np.empty((1, len(rows)))
        _cosine_distances(read_only(np.ascontiguousarray(rows)), point[0, COORDINATES], reduced[0])
        return reduced

    def _own_terms(self, coordinates: DenseOrSparse) -> Array:
        return np.full(coordinates.shape[0], 0.5)

    def _embed_block(self, rows: DenseOrSparse) -> Points:
        if self.sparse or is_sparse(rows) or rows.dtype != np.float32:
            return super()._embed_block(rows)
        points = np.empty((len(rows), rows.shape[1] + (3 if self.as_distance else 2)))
        _embed_single_precision(read_only(np.ascontiguousarray(rows)), points)
        return points

    def as_left(self, points: Points) -> Points:
        if is_sparse(points):
            return points
        left = -points
        left[:, -2:] = 1, 0.5
        return left

    def compare(self, left: Points, right: Points) -> Array:
        if is_sparse(right):
            return 1 - inner_products(left, right)
        return left @ right.T

    def compare_paired(self, first: Points, second: Points) -> Array:
        products = _paired_products(first, second)
        # Between unit vectors, 1 - u·v is ½‖u - v‖², in which nothing cancels.
        halves = squared_lengths(first[:, COORDINATES] - second[:, COORDINATES]) / 2
        return np.where(products > 0.5, halves, 1 - products)

    def _doubtful(self, tile: Array, first: Points, second: Points) -> Array:
        return doubtful_entries(tile, 0.5, product_terms(second), self.radius)

    def _compare_exactly(self, first: Points, second: Points) -> Array:
        return squared_differences(first, second) / 2


class Correlation(Cosine):
    """The cosine of rows from which their own means have been taken."""

    name = "correlation"
    keeps_sparsity = False

    @property
    def is_cosine_of_rows(self) -> bool:
        return False

    def _embed_block(self, rows: DenseOrSparse) -> Points:
        rows = dense(rows).astype(np.float64)
        # A constant row would otherwise point wherever the rounding of its mean does.
        varies = np.ptp(rows, axis=1, keepdims=True) > 0
        return super()._embed_block((rows - rows.mean(axis=1, keepdims=True)) * varies)


def _are_small_counts(points: Points) -> bool:
    values = points.data if is_sparse(points) else points
    return bool(values.max(initial=0) < 2**50 and (values == np.floor(values)).all())


class Tanimoto(Metric):
    """a·b / (a·a + b·b - a·b) is the similarity. For bits that is the Jaccard index. Two empty rows are alike."""

    name = "tanimoto"

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        if rows.shape[0] and rows.min() < 0:
            raise ValueError(
                "tanimoto needs bits or counts, but a value is negative; say `scale='none'`, or use cosine"
            )
        return rows

    @staticmethod
    def _from_products(products: Array, squares: Array) -> Array:
        union = squares - products
        return np.divide(union - products, union, out=np.zeros_like(products), where=union > 0)

    def compare(self, left: Points, right: Points) -> Array:
        return self._from_products(inner_products(left, right), own_terms(left)[:, None] + own_terms(right))

    def compare_paired(self, first: Points, second: Points) -> Array:
        differences = squared_lengths(first[:, COORDINATES] - second[:, COORDINATES])
        union = differences + _paired_products(first, second)
        return np.divide(differences, union, out=np.zeros_like(union), where=union > 0)

    def _doubtful(self, tile: Array, first: Points, second: Points) -> Array | None:
        doubtful = doubtful_entries(tile, 1.0, product_terms(second), self.radius)
        if np.count_nonzero(doubtful) > len(tile) and _are_small_counts(first) and _are_small_counts(second):
            return None  # their products are exact, which saves much time on a table with many copies
        return doubtful


class Jaccard(Tanimoto):
    """Each row is the set of its columns that are not 0."""

    name = "jaccard"
    is_scale_invariant = True
    is_true_metric = True

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        return (rows != 0).astype(np.float64)
