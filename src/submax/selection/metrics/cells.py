"""Cells of nearby points, by a rough k-means. A point is then compared only with what lies in its nearest cells."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ...core.arrays import blocks, clusters_of, top, unit_rows
from ...core.clock import Clock
from ...core.jit import kernel
from ...core.threads import in_blocks
from ...core.types import Array
from . import bytewise
from .base import COORDINATES, Metric
from .nearest import Assignment, assign, keep_three
from .neighbors import exact_neighbors
from .pairs import TILE_PICKS, TILE_ROWS

T = TypeVar("T")

#: The points on which the k-means runs, for each cell; and its rounds.
_SAMPLED = 30
_ROUNDS = 3
#: The share of the first centres that is drawn evenly. The others are drawn by their distance from those.
_EVEN_SHARE = 0.25
#: The cells that a thread takes at a time.
_CELLS_PER_TASK = 8
#: The columns of a tile.
_VISITORS = 512


def rough_centres(metric: Metric, points: Array, count: int, clock: Clock, rng: np.random.Generator) -> Array:
    """At most so many, as points. A clump of near copies gets few of them, since it needs few picks."""
    sample = points[np.sort(rng.permutation(len(points))[: _SAMPLED * count])]
    even = rng.permutation(len(sample))[: max(1, int(_EVEN_SHARE * count))]
    apart = np.maximum(assign(metric, sample, sample[even], clock).first, 0)
    # Beyond a typical distance all count alike, or outliers would take the centres.
    keys = np.minimum(apart, np.quantile(apart, 0.75)) / rng.exponential(size=len(sample))
    centres = sample[np.union1d(even, np.argsort(-keys, kind="stable")[: count - len(even)])]
    for _ in range(_ROUNDS):
        owners = assign(metric, sample, centres, clock).owners
        sizes = np.bincount(owners)
        shares = (1 / sizes[owners]).astype(sample.dtype)
        means = (sp.csc_array((shares, owners, np.arange(len(sample) + 1))) @ sample)[sizes > 0, COORDINATES]
        centres = metric.points_at(unit_rows(means) if metric.is_angular else means).astype(sample.dtype)
    return centres


class NearTile(NamedTuple):
    """Reduced distances, with a line for each of some `others` of one cell, and a column for each of some `rows`."""

    tile: Array
    others: Array
    rows: Array
    #: The places of those rows among the visitors of all cells.
    span: slice


@kernel
def _merge(found: Assignment, visits: Array, per_point: int, merged: Assignment) -> None:
    """Of each point, the nearest three picks among those that its visits have found."""
    owners, first, second, third = merged
    for i in range(len(visits)):
        j = visits[i] // per_point
        if found.first[i] < first[j]:
            owners[j] = found.owners[i]
        for new in (found.first[i], found.second[i], found.third[i]):
            third[j] = min(third[j], max(second[j], new))
            second[j] = min(second[j], max(first[j], new))
            first[j] = min(first[j], new)


class Cells:
    """Each point's `home` is the cell of its nearest centre. It visits so many of the nearest."""

    def __init__(self, metric: Metric, points: Array, centres: Array, visits: int, clock: Clock) -> None:
        self.centres = centres
        self._metric = metric
        self._points = points
        self._clock = clock
        #: A point visits many times, and its bytes are a quarter as much to fetch.
        self._bytes = bytewise.as_lines(points) if metric.in_bytes and visits > 1 else None
        self.visits = min(visits, len(centres))
        if self.visits == 1:  # that needs no heaps
            visited, reduced = (line[:, None] for line in assign(metric, points, centres, clock)[:2])
        else:
            visited, reduced = exact_neighbors(metric, points, centres, self.visits, clock)
        self.homes = visited[np.arange(len(points)), reduced.argmin(axis=1)]
        self.to_centre = reduced.min(axis=1)
        #: The visits by cell, each as a place in `visited`; and where each cell's begin.
        self._visits = np.concatenate(clusters_of(visited.ravel(), len(centres)))
        self._starts = np.append(0, np.bincount(visited.ravel(), minlength=len(centres)).cumsum())

    def central(self, share: float) -> Array:
        """The points nearest to the centre of each cell, as this share of the cell."""
        members = clusters_of(self.homes, len(self.centres))
        return np.concatenate([own[top(-self.to_centre[own], math.ceil(share * len(own)))] for own in members])

    def each(self, function: Callable[[int], T]) -> list[T]:
        """For each cell, on threads."""
        cells = range(len(self.centres))
        tasks = blocks(len(cells), _CELLS_PER_TASK)
        done = in_blocks(self._clock, lambda task: [function(cell) for cell in cells[task]], tasks)
        return [result for results in done for result in results]

    def _tiles(self, cell: int, positions: Array, others: Array) -> Iterator[NearTile]:
        metric = self._metric
        residents = []
        for part in blocks(len(others), TILE_PICKS * TILE_ROWS // _VISITORS):
            points = self._points.take(positions[others[part]], axis=0)
            residents.append((others[part], points, metric.operand(points, on_left=True)))
        stop = self._starts[cell + 1]
        for first in range(self._starts[cell], stop if residents else 0, _VISITORS):
            span = slice(first, min(first + _VISITORS, stop))
            rows = self._visits[span] // self.visits
            if self._bytes is not None:
                right = bytewise.columns_among(self._bytes, rows)
                yield from (NearTile(metric.tile(left, right), own, rows, span) for own, _, left in residents)
                continue
            visitors = self._points.take(rows, axis=0)
            right = metric.operand(visitors, on_left=False)
            for own, points, left in residents:
                yield NearTile(metric.mended(metric.tile(left, right), points, visitors), own, rows, span)

    def reduce_near(self, positions: Array, reduce: Callable[[Iterator[NearTile]], T]) -> list[T]:
        """Compare the points at these positions with the visitors of their cells. `reduce` gets a cell's tiles."""
        residents = clusters_of(self.homes[positions], len(self.centres))
        return self.each(lambda cell: reduce(self._tiles(cell, positions, residents[cell])))

    def assign(self, picks: Array) -> Assignment:
        """By the picks in the cells that a point visits; or by all, if those are fewer than three."""
        n = len(self._points)
        dtype = self._points.dtype
        found = Assignment(np.zeros(len(self._visits), np.int32), *np.full((3, len(self._visits)), np.inf, dtype))
        # The picks are taken by cell, so that those of a tile have consecutive numbers.
        by_cell = np.argsort(self.homes[picks], kind="stable")

        def note(tiles: Iterator[NearTile]) -> None:
            for tile, others, _, span in tiles:
                keep_three(tile, others[0], Assignment(*(line[span] for line in found)))

        self.reduce_near(picks[by_cell], note)
        merged = Assignment(np.zeros(n, np.int32), *np.full((3, n), np.inf, dtype))
        _merge(found, self._visits, self.visits, merged)
        merged.owners[:] = by_cell[merged.owners]
        if len(lonely := np.flatnonzero(np.isinf(merged.third))):
            for known, exact in zip(
                merged, assign(self._metric, self._points[lonely], self._points[picks], self._clock)
            ):
                known[lonely] = exact
        return merged
