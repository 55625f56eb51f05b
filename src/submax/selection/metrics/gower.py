"""Gower's distance (1971), for tables of numbers and categories, with missing values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.arrays import blocks
from ...core.jit import kernel
from ...core.types import Array, DenseOrSparse, dense
from .base import COORDINATES, Metric, Points
from .columnwise import CACHED_VALUES, weighted_modes
from .moments import Moments


@kernel
def _mean_differences(left: Array, columns: Array, counts: Array, out: Array) -> None:
    """The right-hand points come as `columns`, so that the inner loop runs over points, and vectorizes."""
    for i in range(len(left)):
        line = out[i]
        counts[:] = 0.0
        for c in range(left.shape[1]):
            own = left[i, c]
            values = columns[c]
            for j in range(len(line)):
                difference = abs(own - values[j])
                is_known = difference == difference
                line[j] += (difference if difference < 1 else 1.0) if is_known else 0.0
                counts[j] += 1.0 if is_known else 0.0
        for j in range(len(line)):
            line[j] = line[j] / counts[j] if counts[j] else 1.0


def _paired_distances(first: Array, second: Array) -> Array:
    differences = np.minimum(np.abs(first - second), 1)
    counts = np.count_nonzero(~np.isnan(differences), axis=1)
    return np.where(counts > 0, np.nansum(differences, axis=1) / np.maximum(counts, 1), 1.0)


class Gower(Metric):
    """The mean, over the columns that both rows have, of their difference as a share of the column's range.

    Different categories count 1. A point has each number as that share and each category as a whole number, so both
    kinds of column count min(1, difference). Two rows that have no column in common are at distance 1.
    """

    name = "gower"
    is_scale_invariant = True
    is_near_euclidean = False
    needs_moments = True
    keeps_sparsity = False
    allows_float32 = False
    wants_category_codes = True
    takes_mixed_columns = True

    def __init__(self, moments: Moments | None, sparse: bool = False, gamma: float | None = None) -> None:
        super().__init__(moments, sparse)
        assert moments is not None
        self._is_empty = moments.low > moments.high
        self._low = np.where(self._is_empty, 0.0, moments.low)
        self._ranges = np.where(moments.high > moments.low, moments.high - self._low, 1.0)

    @classmethod
    def moments_of(cls, rows: DenseOrSparse) -> Moments:
        """Only the ranges. That of a column without a value is upside down, and so pools as nothing."""
        rows = dense(rows)
        nothing = np.zeros(rows.shape[1])
        low = np.fmin.reduce(rows, axis=0, initial=np.inf).astype(np.float64)
        high = np.fmax.reduce(rows, axis=0, initial=-np.inf).astype(np.float64)
        return Moments(len(rows), nothing, nothing, low, high)

    def objection(self, column_name: Callable[[int], str]) -> str | None:
        if self._is_empty.any():
            return f"the column {column_name(int(self._is_empty.argmax()))} has no value at all; leave it out"
        return None

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        categorical = self.columns.categorical
        ranges = self._ranges if categorical is None else np.where(categorical, 1.0, self._ranges)
        return (rows - self._low) / ranges

    def _own_terms(self, coordinates: DenseOrSparse) -> Array:
        return np.zeros(len(coordinates))

    def compare(self, left: Points, right: Points) -> Array:
        coordinates = np.ascontiguousarray(left[:, COORDINATES])
        distances = np.empty((len(left), len(right)))
        for part in blocks(len(right), max(64, CACHED_VALUES // right.shape[1])):
            tile = np.zeros((len(left), part.stop - part.start))
            _mean_differences(
                coordinates, np.ascontiguousarray(right[part, COORDINATES].T), np.empty(tile.shape[1]), tile
            )
            distances[:, part] = tile
        return distances

    def compare_paired(self, first: Points, second: Points) -> Array:
        return _paired_distances(first[:, COORDINATES], second[:, COORDINATES])

    def as_vectors(self, coordinates: DenseOrSparse) -> DenseOrSparse:
        """A missing value is drawn in the middle."""
        return np.nan_to_num(np.clip(self._coordinates(dense(coordinates)), 0, 1), nan=0.5)

    def centre(self, coordinates: DenseOrSparse, weights: Array) -> Array:
        """Each number's weighted mean, and each category's mode."""
        is_known = ~np.isnan(coordinates)
        with np.errstate(invalid="ignore"):
            means = (weights @ np.where(is_known, coordinates, 0)) / (weights @ is_known)
        categorical = self.columns.categorical
        return means if categorical is None else np.where(categorical, weighted_modes(coordinates, weights), means)

    def closeness(self, points: Points, centre: Array) -> Array:
        return -_paired_distances(points[:, COORDINATES], centre)
