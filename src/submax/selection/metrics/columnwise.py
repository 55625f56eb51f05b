"""The metrics that add up a term for each column, and so have no matrix product to lean on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.arrays import blocks
from ...core.jit import kernel
from ...core.types import Array, DenseOrSparse, dense
from .base import COORDINATES, Metric, Points
from .euclidean import Centred
from .moments import Moments

#: The values of the right-hand points that a kernel gets at a time, so that they stay in the cache.
CACHED_VALUES = 2**15


@kernel
def _add_differences(left: Array, columns: Array, out: Array) -> None:
    """The right-hand points come as `columns`, so that the inner loop runs over points, and vectorizes."""
    for i in range(len(left)):
        line = out[i]
        for c in range(left.shape[1]):
            own = left[i, c]
            values = columns[c]
            for j in range(len(line)):
                line[j] += abs(own - values[j])


@kernel
def _add_mismatches(left: Array, columns: Array, out: Array) -> None:
    """Laid out as `_add_differences` is."""
    for i in range(len(left)):
        line = out[i]
        for c in range(left.shape[1]):
            own = left[i, c]
            values = columns[c]
            for j in range(len(line)):
                line[j] += 1.0 if own != values[j] else 0.0


def _summed_over_columns(add: Callable[[Array, Array, Array], None], left: Points, right: Points) -> Array:
    coordinates = np.ascontiguousarray(dense(left)[:, COORDINATES])
    sums = np.empty((left.shape[0], right.shape[0]), right.dtype)
    for part in blocks(right.shape[0], max(64, CACHED_VALUES // right.shape[1])):
        tile = np.zeros((len(sums), part.stop - part.start), right.dtype)
        add(coordinates, np.ascontiguousarray(dense(right[part])[:, COORDINATES].T), tile)
        sums[:, part] = tile
    return sums


def weighted_modes(rows: Array, weights: Array) -> Array:
    """Each column's value of the most weight, as in k-modes."""
    order = np.argsort(rows, axis=0)
    values = np.take_along_axis(rows, order, axis=0)
    # Equal values now stand in runs. A run's weight is the running total, less the total before the run.
    totals = weights[order].cumsum(axis=0)
    before = np.zeros(totals.shape)
    before[1:] = np.where(values[1:] != values[:-1], totals[:-1], 0)
    run_weights = totals - np.maximum.accumulate(before, axis=0)
    return values[run_weights.argmax(axis=0), np.arange(values.shape[1])]


class Manhattan(Centred):
    """The sum of the absolute differences."""

    name = "manhattan"

    def _spread(self, moments: Moments) -> float:
        return float(np.sqrt(moments.variance).sum())

    def compare(self, left: Points, right: Points) -> Array:
        return _summed_over_columns(_add_differences, left, right)

    def compare_paired(self, first: Points, second: Points) -> Array:
        return np.asarray(abs(first[:, COORDINATES] - second[:, COORDINATES]).sum(axis=1))


class Hamming(Metric):
    """The share of the columns in which two rows differ. The similarity is the share in which they agree."""

    name = "hamming"
    is_scale_invariant = True
    is_true_metric = True
    is_near_euclidean = False
    allows_float32 = False  # which would make large codes equal
    wants_category_codes = True

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        return rows

    def _own_terms(self, coordinates: DenseOrSparse) -> Array:
        return np.zeros(coordinates.shape[0])

    def compare(self, left: Points, right: Points) -> Array:
        mismatches = _summed_over_columns(_add_mismatches, left, right)
        return np.divide(mismatches, right.shape[1] - 2, out=mismatches)

    def compare_paired(self, first: Points, second: Points) -> Array:
        mismatches = (first[:, COORDINATES] != second[:, COORDINATES]).sum(axis=1)
        return np.asarray(mismatches) / (first.shape[1] - 2)

    def centre(self, coordinates: DenseOrSparse, weights: Array) -> Array:
        return weighted_modes(dense(coordinates), weights)

    def closeness(self, points: Points, centre: Array) -> Array:
        return (dense(points)[:, COORDINATES] == centre).sum(axis=1, dtype=np.float64)
