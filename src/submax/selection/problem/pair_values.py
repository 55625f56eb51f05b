"""Similarities or distances among a problem's rows, computed as they are needed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import squared_lengths
from ...core.types import Array, Index, is_sparse
from ..metrics.base import COORDINATES, Points
from ..metrics.matrices import full_matrix
from ..metrics.pairs import TILE_PICKS, TILE_ROWS, Strip, Tiling, added, concatenated, reduce_pairs
from .rows import RowProblem

#: The entries of a tile in a sum.
_TILE_ENTRIES = TILE_PICKS * TILE_ROWS
#: Entries that are computed at a time where a row meets all before it.
_BAND_ENTRIES = 2**20


class PairValues:
    """The elements are the problem's rows, followed by the existing ones, which count as rows of weight 1.

    `convert` turns reduced distances into the values.
    """

    def __init__(self, problem: RowProblem, convert: Callable[[Array], Array]) -> None:
        self.metric = problem.metric
        self.clock = problem.clock
        self.convert = convert
        self.points = self.metric.embed(problem.features_with_existing())
        self.n = self.points.shape[0]
        self.existing = np.arange(problem.rows.n, self.n)
        self.weights = np.append(problem.rows.weights, np.ones(len(self.existing)))

    @property
    def values_per_point(self) -> float:
        return self.points.nnz / self.n if is_sparse(self.points) else self.points.shape[1]

    def between_points(self, first: Points, second: Points) -> Array:
        """A small block."""
        return self.convert(self.metric.reduced(first, second))

    def between(self, first: Index, second: Index) -> Array:
        return self.between_points(self.points[first], self.points[second])

    def with_themselves(self, points: Points) -> Array:
        """Each point's value with itself. A row of zeros has no cosine of 1."""
        if not self.metric.is_angular:
            return self.convert(np.zeros(points.shape[0]))
        return self.convert(1 - squared_lengths(points[:, COORDINATES]))

    @cached_property
    def own_shortfalls(self) -> Array:
        """What a product of points lacks of an element's similarity of 1 to itself: all of it, for a row of zeros."""
        return np.round(1 - self.with_themselves(self.points))

    def matrix(self, first: Array, second: Array | None = None, dtype: DTypeLike = np.float32) -> Array:
        """A block of any size; a symmetric one, without `second`."""
        rows = self.points[first]
        others = rows if second is None else self.points[second]
        return full_matrix(self.metric, rows, others, self.convert, dtype, self.clock)

    def totals_of(self, points: Points, among: Index, weights: Array, timed: bool = True) -> Array:
        """Each point's weighted sum of values with some elements."""

        def add_up(strip: Strip) -> Array:
            total = np.zeros(strip.size)
            for part, tile in strip.tiles():
                total += weights[part] @ self.convert(tile)
            return total

        # Few others make a narrow tile, so the strips are longer, to be worth a task.
        others = max(1, min(len(weights), TILE_PICKS))
        tiling = Tiling(rows=_TILE_ENTRIES // others, others=others)
        return reduce_pairs(self.metric, points, self.points[among], self.clock, tiling, add_up, concatenated, timed)

    def totals(self, rows: Index, among: Index, weights: Array, timed: bool = True) -> Array:
        return self.totals_of(self.points[rows], among, weights, timed)

    def all_totals(self, weights: Array, timed: bool = True) -> Array:
        """Each element's weighted sum of values with all. Each pair is computed once, and counts for both."""

        def add_up(strip: Strip) -> Array:
            band = strip.rows
            totals = np.zeros(self.n)
            totals[band] = self.convert(strip.tile(band)) @ weights[band]
            for first in range(band.stop, self.n, TILE_ROWS):
                part = slice(first, first + TILE_ROWS)
                values = self.convert(strip.tile(part))
                totals[band] += values @ weights[part]
                totals[part] += weights[band] @ values
            return totals

        tiling = Tiling(rows=TILE_PICKS, others=None, strips_per_task=4, rows_first=True)
        return reduce_pairs(self.metric, self.points, self.points, self.clock, tiling, add_up, added, timed)

    @cached_property
    def unweighted_totals(self) -> Array:
        return self.all_totals(np.ones(self.n), timed=False)

    def weighted_totals(self, rows: Array, timed: bool = True) -> Array:
        """Each row's weighted sum of values with all elements."""
        if 2 * len(rows) > self.n:
            return self.all_totals(self.weights, timed)[rows]
        return self.totals(rows, slice(None), self.weights, timed)

    def totals_with_earlier(self, order: Array) -> Array:
        """Each element's sum of values with those before it in the order."""

        def add_up(strip: Strip) -> Array:
            values = self.convert(strip.tile(slice(0, strip.rows.stop)))
            return np.tril(values, strip.rows.start - 1).sum(axis=1)

        points = self.points[order]
        tiling = Tiling(rows=_BAND_ENTRIES // len(order), others=None, rows_first=True)
        return reduce_pairs(self.metric, points, points, self.clock, tiling, add_up, concatenated, timed=False)
