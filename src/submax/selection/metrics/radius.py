"""The candidates within a radius of each row, in bounded memory.

Every pair that is listed has been compared exactly. Pairs may be missing for two reasons: a row keeps only so many
candidates, and where comparing all pairs would take too long, an inverted file says which to compare.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core import costs
from ...core.arrays import blocks, clusters_of, places_in_groups, unit_rows
from ...core.clock import Clock, Stop
from ...core.threads import in_blocks
from ...core.types import Array, Sparse, is_sparse
from .base import COORDINATES, EmbeddedRows, Metric, Points
from .near_entries import Block, near_entries
from .nearest import assign
from .neighbors import exact_neighbors

#: The columns up to which a k-d tree finds the pairs within a radius faster than comparing them all.
_TREE_COLUMNS = 8
#: The rows of a leaf of that tree, at most.
_LEAF_ROWS = 256
#: The rows that are compared at a time; and the candidates, of which the first few may be all that a row needs.
_STRIP_ROWS = 512
_FIRST_TILE = 128
_TILE = 512
#: A row searches so many cells, at least and at most: enough to find this share of the pairs of some sampled rows.
_LEAST_PROBES = 8
_MOST_PROBES = 32
_RECALL = 0.98
_SAMPLED_ROWS = 400
#: An inverted file saves nothing with fewer rows or candidates than this.
_LEAST_FOR_CELLS = 5000
#: A product of sparse rows takes about so many times as long as one of dense rows with as many values.
_SPARSE_SLOWNESS = 8
#: The most seconds for each pair of rows in which a k-d tree lists those within a radius.
_LISTING_SECONDS = 1e-8

#: The rounds of the k-means that places the cells, and the rows that it samples for each cell.
_ROUNDS = 3
_ROWS_PER_CELL = 30
#: The values that are embedded at a time.
_CHUNK_VALUES = 2**22


# An inverted file: candidates are sorted into cells, and a row is compared with those of its nearest few cells.


def _centres(metric: Metric, sample: Points, count: int, clock: Clock) -> Points:
    """Means give cells of more even size than rows do. Where a mean has no sense, rows must serve."""
    centres = sample[:count]
    if metric.sparse or not (metric.is_euclidean or metric.is_angular):
        return centres
    n = len(sample)
    for _ in range(_ROUNDS):
        owners = assign(metric, sample, centres, clock).owners
        members = sp.csr_array((np.ones(n), (owners, np.arange(n))))
        sizes = members.sum(axis=1)
        means = (members @ sample[:, COORDINATES])[sizes > 0] / sizes[sizes > 0, None]
        centres = metric.points_at(unit_rows(means) if metric.is_angular else means)
    return centres


class Cells:
    """`of_candidate` has the cell of each of the candidates at `positions`."""

    def __init__(
        self, metric: Metric, candidates: EmbeddedRows, positions: Array, clock: Clock, rng: np.random.Generator
    ) -> None:
        self._metric = metric
        self._clock = clock
        count = math.isqrt(len(positions))
        sample = candidates[rng.permutation(positions)[: _ROWS_PER_CELL * count]]
        self._centres = _centres(metric, sample, count, clock)
        self.count = self._centres.shape[0]
        self.of_candidate = self.nearest(candidates, positions, 1)[:, 0]

    def nearest(self, points: Points | EmbeddedRows, positions: Array, count: int) -> Array:
        """The nearest cells of the points at these positions, the nearest first."""
        cells = np.empty((len(positions), count), np.int32)
        chunk = 2**15 if self._metric.sparse else _CHUNK_VALUES // points.shape[1]
        for part in blocks(len(positions), chunk):
            found = exact_neighbors(self._metric, points[positions[part]], self._centres, count, self._clock)
            cells[part] = np.take_along_axis(found.positions, np.argsort(found.reduced, kind="stable"), axis=1)
        return cells


# The candidates within a radius of each row, in bounded memory.


class NearPairs(NamedTuple):
    """Pairs of a served row and a candidate, by their positions. `reduced` is empty unless it was asked for."""

    rows: Array
    candidates: Array
    reduced: Array

    @classmethod
    def joined(cls, parts: Sequence[NearPairs]) -> NearPairs:
        nothing = cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))
        return cls(*map(np.concatenate, zip(nothing, *parts)))

    def matrix(self, candidate_count: int, row_count: int) -> Sparse:
        """Whether each candidate reaches each row."""
        entries = np.ones(len(self.rows), bool), (self.candidates, self.rows)
        return sp.csr_array(entries, (candidate_count, row_count))


def suits_tree(metric: Metric, points: EmbeddedRows) -> bool:
    return metric.is_euclidean and not metric.sparse and points.shape[1] <= _TREE_COLUMNS


def comparing_seconds(metric: Metric, pairs: float, values_per_row: float) -> float:
    return costs.pair_seconds(pairs, values_per_row) * (_SPARSE_SLOWNESS if metric.sparse else 1)


class RadiusSearch:
    """One search. Afterwards `is_complete` is a mask of the served rows that have all their candidates listed.

    Parameters
    ----------
    served : the points to serve, as `Metric.served_points` gives them
    order : the positions of the candidates that count. A row keeps the first `most` of them that are within `reach`.
    reach : a reduced distance
    """

    def __init__(
        self,
        metric: Metric,
        served: Points | EmbeddedRows,
        candidates: EmbeddedRows,
        order: Array,
        reach: float,
        clock: Clock,
        most: int | None = None,
        keeps_distances: bool = False,
    ) -> None:
        self._metric = metric
        self._served = served
        self._candidates = candidates
        self._order = order.astype(np.int32)
        self._reach = reach
        self._clock = clock
        self._most = len(order) + 1 if most is None or most >= len(order) else most
        self._keeps_distances = keeps_distances
        self._room = np.full(served.shape[0], self._most)
        self.is_complete = np.zeros(served.shape[0], bool)
        #: Where an inverted file was used: the share of some sampled rows' pairs that it finds.
        self.recall: float | None = None

    def _pairs(self, rows: Array, candidates: Array, reduced: Array) -> NearPairs:
        return NearPairs(rows.astype(np.int32), candidates, reduced if self._keeps_distances else np.zeros(0))

    def _compare(self, rows: Array, candidates: Array, points: Block) -> NearPairs:
        """List the pairs of some rows with some candidates, which have these points. A row that is full drops out."""
        parts = []
        firsts = [0, *range(_FIRST_TILE, len(candidates), _TILE), len(candidates)]
        for strip in blocks(len(rows) if len(candidates) else 0, _STRIP_ROWS):
            own = rows[strip]
            own_points = Block.of(self._metric, self._served[own], on_left=True)
            for tile in map(slice, firsts, firsts[1:]):
                i, j, reduced = near_entries(
                    self._metric, own_points, points.take(tile), self._reach, self._keeps_distances
                )
                if not len(i):
                    continue
                counts = np.bincount(i, minlength=len(own))
                room = self._room[own]
                fits = places_in_groups(i) < room[i] if (counts > room).any() else slice(None)
                parts.append(self._pairs(own[i[fits]], candidates[tile][j[fits]], reduced[fits]))
                self._room[own] = np.maximum(room - counts, 0)
                if (counts >= room).any():
                    open_rows = np.flatnonzero(counts < room)
                    if not len(open_rows):
                        break
                    own = own[open_rows]
                    own_points = own_points.take(open_rows)
        return NearPairs.joined(parts)

    def _for_each(self, tasks: list[Array], search: Callable[[Array], NearPairs], timed: bool) -> NearPairs:
        """Each task is some rows, which `search` compares with all that can reach them, unless the time is up."""

        def run(rows: Array) -> NearPairs:
            if timed and self._clock.remaining <= 0:
                return NearPairs.joined([])
            pairs = search(rows)
            self.is_complete[rows] = self._room[rows] > 0
            return pairs

        return NearPairs.joined(in_blocks(self._clock, run, tasks, timed=False))

    def _from_matrix(self, rows: Array) -> NearPairs:
        """A precomputed matrix is as large as any list, so none is cut short."""
        distances = self._candidates[self._order][:, rows]
        if is_sparse(distances):  # only its stored pairs can be within reach
            entries = distances.tocoo()
            is_near = entries.data <= self._reach
            j, i, reduced = entries.row[is_near], entries.col[is_near], entries.data[is_near]
        else:
            j, i = np.nonzero(distances <= np.float64(self._reach))
            reduced = distances[j, i]
        self.is_complete[rows] = True
        return self._pairs(rows[i], self._order[j], reduced.astype(np.float64))

    def _by_tree(self, rows: Array, points: Block, timed: bool) -> NearPairs:
        """The rows of a leaf are compared with the candidates that lie within reach of its bounding sphere."""
        from scipy.spatial import KDTree

        tree = KDTree(points.points[:, COORDINATES])
        is_everything = self._served is self._candidates and np.array_equal(rows, self._order)
        has_time = not timed or self._clock.remaining > _LISTING_SECONDS * len(rows) ** 2
        if is_everything and has_time and self._most > len(rows) and not self._keeps_distances:
            # The tree lists those faster, but cannot be stopped.
            i, j = self._order[tree.query_pairs(math.sqrt(self._reach), output_type="ndarray").T]
            self.is_complete[rows] = True
            return NearPairs(np.r_[i, j, self._order], np.r_[j, i, self._order], np.zeros(0))

        leaves = []
        nodes = [KDTree(self._served[rows][:, COORDINATES], _LEAF_ROWS).tree]
        while nodes:
            node = nodes.pop()
            if isinstance(node, KDTree.leafnode):
                leaves.append(rows[np.sort(node.idx)])
            else:
                nodes += [node.less, node.greater]

        def search(leaf: Array) -> NearPairs:
            coordinates = self._served[leaf][:, COORDINATES]
            centre = coordinates[0] / 2 + coordinates[np.square(coordinates - coordinates[0]).sum(axis=1).argmax()] / 2
            radius = (np.linalg.norm(coordinates - centre, axis=1).max() + math.sqrt(self._reach)) * (1 + 1e-9)
            # Where most are near, listing them takes longer than finding a full row's among the first few does.
            first = np.linalg.norm(points.points[:_TILE, COORDINATES] - centre, axis=1)
            if (first <= radius).mean() > 0.1:
                return self._compare(leaf, self._order, points)
            near = np.sort(np.array(tree.query_ball_point(centre, radius, return_sorted=False), np.int64))
            return self._compare(leaf, self._order[near], points.take(near))

        return self._for_each(leaves, search, timed)

    def exactly(self, rows: Array, timed: bool = True) -> NearPairs:
        """For the served rows at these positions."""
        self._room[rows] = self._most
        if self._metric.is_precomputed:
            return self._from_matrix(rows)
        points = Block.of(self._metric, self._candidates[self._order])
        if suits_tree(self._metric, self._candidates) and min(len(rows), len(self._order)) > 4 * _LEAF_ROWS:
            return self._by_tree(rows, points, timed)
        strips = [rows[strip] for strip in blocks(len(rows), _STRIP_ROWS)]
        return self._for_each(strips, lambda strip: self._compare(strip, self._order, points), timed)

    def _probe_count(self, cells: Cells, sampled: NearPairs) -> int:
        """It also sets `recall`."""
        most = min(_MOST_PROBES, cells.count)
        rows, places = np.unique(sampled.rows, return_inverse=True)
        cell_of = np.zeros(self._candidates.shape[0], np.int32)
        cell_of[self._order] = cells.of_candidate
        is_hit = cells.nearest(self._served, rows, most)[places] == cell_of[sampled.candidates][:, None]
        # Each row counts alike, however many pairs it has.
        shares = 1 / np.bincount(places)[places]
        recalls = (shares @ is_hit).cumsum() / len(rows) if len(rows) else np.ones(most)
        count = min(most, max(_LEAST_PROBES, int(np.searchsorted(recalls, _RECALL)) + 1))
        self.recall = float(recalls[count - 1])
        return count

    def _by_cells(self, rows: Array, sampled: NearPairs, rng: np.random.Generator) -> NearPairs:
        """All rows search their nearest cell, then those that are not full their second nearest, and so on."""
        clock = self._clock
        parts = []
        self.recall = 0.0
        with contextlib.suppress(Stop):
            cells = Cells(self._metric, self._candidates, self._order, clock, rng)
            members = [self._order[own] for own in clusters_of(cells.of_candidate, cells.count)]

            def search(task: tuple[Array, Array]) -> NearPairs:
                own, candidates = task
                own = own[self._room[own] > 0]
                if clock.remaining <= 0 or not (len(own) and len(candidates)):
                    return NearPairs.joined([])
                return self._compare(own, candidates, Block.of(self._metric, self._candidates[candidates]))

            for probed in cells.nearest(self._served, rows, self._probe_count(cells, sampled)).T:
                tasks = [(rows[own], members[cell]) for cell, own in enumerate(clusters_of(probed, cells.count))]
                parts += in_blocks(clock, search, tasks, timed=False)
        return NearPairs.joined(parts)

    def within(self, rows: Array, seconds: float, values_per_row: float, rng: np.random.Generator) -> NearPairs:
        """`exactly`, unless that would take more than about so many seconds of one thread."""
        metric = self._metric
        needed = comparing_seconds(metric, len(rows) * len(self._order), values_per_row)
        is_few = min(len(rows), len(self._order)) < _LEAST_FOR_CELLS
        if needed <= seconds or is_few or metric.is_precomputed or suits_tree(metric, self._candidates):
            return self.exactly(rows)

        sample = np.sort(rng.permutation(rows)[:_SAMPLED_ROWS])
        sampled = self.exactly(sample)
        # A row that fills up early has few candidates to go through.
        rank_of = np.zeros(self._candidates.shape[0])
        rank_of[self._order] = np.arange(len(self._order)) / len(self._order)
        scanned = np.where(self._room[sample] > 0, 1.0, 0.0)
        np.maximum.at(scanned, np.searchsorted(sample, sampled.rows), rank_of[sampled.candidates])
        if needed * scanned.mean() <= seconds:
            return self.exactly(rows)

        is_telling = self._room[sampled.rows] > 0
        if self._served is self._candidates:  # a row always finds itself
            is_telling &= sampled.rows != sampled.candidates
        self._room[sample] = self._most
        self.is_complete[sample] = False
        return self._by_cells(
            rows, NearPairs(sampled.rows[is_telling], sampled.candidates[is_telling], np.zeros(0)), rng
        )
