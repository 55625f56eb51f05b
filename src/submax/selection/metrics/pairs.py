"""The one loop over pairs of points.

The rows are cut into *strips*, which threads share. Each strip is compared with the other points a *tile* at a time,
and reduces each tile while that is still in the cache. So no matrix of all pairs is held, unless a caller fills one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...core.arrays import blocks
from ...core.clock import Clock
from ...core.threads import in_blocks
from ...core.types import Array
from .base import EmbeddedRows, Metric, Points

T = TypeVar("T")

#: A tile of so many rows against so many picks stays in the cache.
TILE_ROWS = 1024
TILE_PICKS = 128


class Tiling(NamedTuple):
    """The shape of the loop. It must not depend on the number of threads, or the rounding would."""

    #: The rows in a strip.
    rows: int = TILE_ROWS
    #: The other points in a tile; None for all of them.
    others: int | None = TILE_PICKS
    #: The strips that a thread takes at a time.
    strips_per_task: int = 1
    #: Whether a tile has a line for each row of the strip. If not, it has a line for each of the other points.
    rows_first: bool = False
    #: Whether points in float64 are compared in float32.
    single_precision: bool = False


class _Block(NamedTuple):
    """Some of the other points, and the same in the form in which they are compared."""

    part: slice
    points: Points
    operand: Any


class Strip:
    """Some consecutive `rows`, and their `points`."""

    def __init__(self, metric: Metric, tiling: Tiling, rows: slice, points: Points, others: list[_Block]) -> None:
        self.rows = rows
        self.size = rows.stop - rows.start
        self.points = points
        self._metric = metric
        self._tiling = tiling
        self._others = others
        self.operand = _operand(metric, tiling, points, on_left=tiling.rows_first)

    def _against(self, points: Points, operand: Any) -> Array:
        metric = self._metric
        if self._tiling.rows_first:
            return metric.mended(metric.tile(self.operand, operand), self.points, points)
        return metric.mended(metric.tile(operand, self.operand), points, self.points)

    def tiles(self) -> Iterator[tuple[slice, Array]]:
        """Each block of the other points, with its reduced distances to this strip."""
        for block in self._others:
            yield block.part, self._against(block.points, block.operand)

    def tile(self, part: slice = slice(None)) -> Array:
        """The reduced distances to the other points, or to a range of them, where the tiling does not cut them."""
        (block,) = self._others
        if part == slice(None):
            return self._against(block.points, block.operand)
        return self._against(block.points[part], block.operand[part])


def _operand(metric: Metric, tiling: Tiling, points: Points, on_left: bool) -> Any:
    operand = metric.operand(points, on_left)
    return operand.astype(np.float32) if tiling.single_precision and not metric.in_bytes else operand


def _nothing(results: list[Any]) -> Any:
    return None


def reduce_pairs(
    metric: Metric,
    rows: Points | EmbeddedRows,
    others: Points,
    clock: Clock,
    tiling: Tiling,
    reduce: Callable[[Strip], T],
    combine: Callable[[list[T]], T] = _nothing,
    timed: bool = True,
) -> T:
    """Compare all `rows` with all `others`.

    `reduce` turns a strip into a result, and may be called on any thread. `combine` joins the results of consecutive
    strips into one of the same kind. If `timed`, the time limit may end the loop with `Stop`.
    """
    if tiling.others is None:
        parts = [(slice(0, others.shape[0]), others)]
    else:
        parts = [(part, others[part]) for part in blocks(others.shape[0], tiling.others)]
    on_left = not tiling.rows_first
    prepared = [_Block(part, points, _operand(metric, tiling, points, on_left)) for part, points in parts]
    strips = blocks(rows.shape[0], tiling.rows)

    def joined(results: list[T]) -> T:
        return results[0] if len(results) == 1 else combine(results)

    def run_task(task: slice) -> T:
        return joined([reduce(Strip(metric, tiling, part, rows[part], prepared)) for part in strips[task]])

    return joined(in_blocks(clock, run_task, blocks(len(strips), tiling.strips_per_task), timed))


def concatenated(parts: list[Array]) -> Array:
    """A `combine` for results that hold one entry for each row, in their last axis."""
    return np.concatenate(parts, axis=-1) if parts else np.zeros(0)


def added(parts: list[Array]) -> Array:
    """A `combine` for results that are sums over the rows."""
    return np.sum(parts, axis=0)
