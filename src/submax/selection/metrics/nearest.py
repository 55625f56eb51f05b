"""Each row's nearest picks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.clock import Clock
from ...core.jit import kernel
from ...core.types import Array
from .base import EmbeddedRows, Metric, Points
from .pairs import TILE_PICKS, TILE_ROWS, Strip, Tiling, concatenated, reduce_pairs


def nearest_reduced(
    metric: Metric,
    rows: Points | EmbeddedRows,
    picks: Points,
    clock: Clock,
    strip_rows: int = TILE_ROWS,
    timed: bool = False,
) -> Array:
    """Each row's reduced distance to the nearest pick; infinite if there is none."""

    def least(strip: Strip) -> Array:
        minima = [tile.min(axis=0) for _, tile in strip.tiles()]
        return np.min(minima, axis=0) if minima else np.full(strip.size, np.inf)

    return reduce_pairs(metric, rows, picks, clock, Tiling(strip_rows), least, concatenated, timed)


class Assignment(NamedTuple):
    """Each row's nearest pick, and its reduced distances to the nearest three."""

    owners: Array
    first: Array
    second: Array
    third: Array


@kernel
def keep_three(tile: Array, first_pick: int, assignment: Assignment) -> None:
    """Insert a tile's entries into each row's three least. There is no branch, so that the loop vectorizes."""
    owners, first, second, third = assignment
    for i in range(len(tile)):
        line = tile[i]
        pick = np.int32(first_pick + i)
        for j in range(len(line)):
            # At each place, the lesser value stays and the greater is carried on to the next.
            new = line[j]
            least = first[j]
            middle = second[j]
            last = third[j]
            owners[j] = pick if new < least else owners[j]
            first[j] = new if new < least else least
            carried = least if new < least else new
            second[j] = carried if carried < middle else middle
            carried = middle if carried < middle else carried
            third[j] = carried if carried < last else last


def assign(
    metric: Metric, points: Points | EmbeddedRows, picks: Points, clock: Clock, timed: bool = True
) -> Assignment:
    dtype = np.float64 if metric.is_precomputed else picks.dtype

    def nearest_three(strip: Strip) -> Assignment:
        assignment = Assignment(np.zeros(strip.size, np.int32), *np.full((3, strip.size), np.inf, dtype))
        for part, tile in strip.tiles():
            keep_three(tile, part.start, assignment)
        return assignment

    def joined(parts: list[Assignment]) -> Assignment:
        return Assignment(*map(np.concatenate, zip(*parts)))

    # Few picks make a narrow tile, so the strips are longer, to be worth a task.
    strip_rows = TILE_ROWS * (2 if picks.shape[0] > TILE_PICKS else 8)
    return reduce_pairs(metric, points, picks, clock, Tiling(strip_rows), nearest_three, joined, timed)
