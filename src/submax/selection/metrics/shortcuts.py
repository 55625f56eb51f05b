"""Each row's nearest picks without comparing it with them one by one, where the metric and the data allow that."""

from __future__ import annotations

import numpy as np

from ...core.arrays import blocks
from ...core.clock import Clock
from ...core.threads import in_blocks
from ...core.types import Array
from .base import COORDINATES, OWN_TERM, EmbeddedRows, Metric, Points
from .bit_lines import Lines, add_picks, find_nearest, suits_lines
from .bits import PackedBits

#: A k-d tree pays in so many coordinates at most, and a shortcut from so many picks on.
_FEW_COORDINATES = 4
_LEAST_PICKS = 200
#: The rows that a thread takes at a time.
_TASK_ROWS = 2**12


def has_few_coordinates(metric: Metric, points: Points) -> bool:
    return metric.is_euclidean and not metric.sparse and points.shape[1] - 2 <= _FEW_COORDINATES


def _by_tree(rows: Points | EmbeddedRows, picks: Points, owners: Array, nearest: Array, clock: Clock) -> None:
    from scipy.spatial import KDTree

    tree = KDTree(picks[:, COORDINATES])

    def search(part: slice) -> None:
        distances, places = tree.query(rows[part][:, COORDINATES], list(range(1, nearest.shape[1] + 1)))
        owners[part] = places[:, 0]
        nearest[part] = distances**2

    in_blocks(clock, search, blocks(len(owners), _TASK_ROWS), timed=False)


def _by_lines(
    metric: PackedBits, rows: Points | EmbeddedRows, picks: Points, owners: Array, nearest: Array, clock: Clock
) -> None:
    lines = Lines.empty(picks, len(picks), metric.hamming_bits)
    add_picks(lines, picks.view(np.uint64))

    def search(part: slice) -> None:
        points = rows[part]
        if suits_lines(points):
            starts = np.append(0, points[:, OWN_TERM].astype(np.int64).cumsum())
            offsets = np.empty(starts[-1], np.int32)
            own = lines.for_another_thread()
            find_nearest(own, points.view(np.uint64), starts, offsets, owners[part], nearest[part])
        else:
            distances = metric.compare(points, picks)
            owners[part] = distances.argmin(axis=1)
            nearest[part] = np.partition(distances, range(nearest.shape[1]), axis=1)[:, : nearest.shape[1]]

    in_blocks(clock, search, blocks(len(owners), _TASK_ROWS), timed=False)


def nearest_picks(
    metric: Metric, rows: Points | EmbeddedRows, picks: Points, count: int, clock: Clock
) -> tuple[Array, Array] | None:
    """Each row's nearest pick, and its reduced distances to the nearest `count`; or None if there is no shortcut."""
    if picks.shape[0] < _LEAST_PICKS:
        return None
    owners = np.zeros(rows.shape[0], np.int32)
    nearest = np.full((rows.shape[0], count), np.inf)
    if has_few_coordinates(metric, picks):
        _by_tree(rows, picks, owners, nearest, clock)
    elif isinstance(metric, PackedBits) and suits_lines(picks):
        _by_lines(metric, rows, picks, owners, nearest, clock)
    else:
        return None
    return owners, nearest
