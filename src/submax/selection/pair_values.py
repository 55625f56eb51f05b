"""Similarities or distances among a problem's rows, computed as they are needed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..core.types import Array, Index
from .metrics.matrices import full_matrix
from .metrics.pairs import TILE_PICKS, TILE_ROWS, Strip, Tiling, concatenated, reduce_pairs
from .problem import RowProblem

_TOTALS_TILING = Tiling(rows=TILE_PICKS, others=TILE_ROWS, rows_first=True)
#: Entries that are computed at a time where a row meets all before it.
_BAND_ENTRIES = 2**20


class PairValues:
    """The elements are the problem's rows, followed by the existing ones, which count as rows of weight 1.

    `convert` turns reduced distances into the values.
    """

    def __init__(self, problem: RowProblem, convert: Callable[[Array], Array]) -> None:
        self.metric = problem.metric
        self.job = problem.job
        self.convert = convert
        self.points = self.metric.embed(problem.features_with_existing())
        self.n = self.points.shape[0]
        self.existing = np.arange(problem.rows.n, self.n)
        self.weights = np.append(problem.rows.weights, np.ones(len(self.existing)))

    def between(self, first: Index, second: Index) -> Array:
        """A small block."""
        return self.convert(self.metric.reduced(self.points[first], self.points[second]))

    def matrix(self, first: Array, second: Array | None = None, dtype: DTypeLike = np.float32) -> Array:
        """A block of any size; a symmetric one, without `second`."""
        rows = self.points[first]
        others = rows if second is None else self.points[second]
        return full_matrix(self.metric, rows, others, self.convert, dtype, self.job)

    def totals(self, rows: Index, among: Index, weights: Array, timed: bool = True) -> Array:
        """Each row's weighted sum of values with some others."""

        def add_up(strip: Strip) -> Array:
            total = np.zeros(strip.size)
            for part, tile in strip.tiles():
                total += self.convert(tile) @ weights[part]
            return total

        points = self.points
        return reduce_pairs(
            self.metric, points[rows], points[among], self.job, _TOTALS_TILING, add_up, concatenated, timed
        )

    def weighted_totals(self, rows: Array, timed: bool = True) -> Array:
        """Each row's weighted sum of values with all elements."""
        return self.totals(rows, slice(None), self.weights, timed)

    def totals_with_earlier(self, order: Array) -> Array:
        """Each element's sum of values with those before it in the order."""

        def add_up(strip: Strip) -> Array:
            values = self.convert(strip.tile(slice(0, strip.rows.stop)))
            return np.tril(values, strip.rows.start - 1).sum(axis=1)

        points = self.points[order]
        tiling = Tiling(rows=_BAND_ENTRIES // len(order), others=None, rows_first=True)
        return reduce_pairs(self.metric, points, points, self.job, tiling, add_up, concatenated, timed=False)
