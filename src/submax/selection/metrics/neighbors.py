"""Nearest neighbours, in memory that grows with n and not with its square: exact by tiles, or approximate by Faiss."""

from __future__ import annotations

import contextlib
import importlib.util
import math
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import costs
from ...core.arrays import blocks
from ...core.clock import Clock
from ...core.jit import kernel
from ...core.threads import in_blocks
from ...core.types import Array
from .base import COORDINATES, Metric, Points
from .pairs import Strip, Tiling, reduce_pairs

#: A float32 tile of this shape stays in the cache.
_TILING = Tiling(rows=256, others=1024, rows_first=True)
#: Entries that are tested together for one that is near enough.
_STRIDE = 64

#: Faiss's index has so many cells for each root of n, and a query searches `_PROBED_CELLS` of them.
_CELLS_PER_ROOT = 2
_PROBED_CELLS = 12
#: The rounds of the k-means that places the cells, and the rows that it samples for each cell.
_TRAINING_ROUNDS = 5
_TRAINING_ROWS = 30
#: Rows that are added to the index, and that are looked up in it, between two looks at the clock.
_ADDED_ROWS = 2**15
_SEARCHED_ROWS = 2**11
#: The rows from which a typical distance is judged, and the most that a coordinate may be in that unit.
_SAMPLED_ROWS = 2000
_FARTHEST = 1e12


class Neighbors(NamedTuple):
    """For each query, its neighbours' positions in any order, and its reduced distances to them."""

    positions: Array
    reduced: Array


@kernel
def _keep_nearest(tile: Array, first: int, heaps: Array, positions: Array) -> None:
    """Update each query's max-heap of its least entries. `first` is the position of the tile's first column."""
    k = heaps.shape[1]
    for i in range(len(tile)):
        heap = heaps[i]
        members = positions[i]
        line = tile[i]
        for start in range(0, len(line), _STRIDE):
            # Few entries enter the heap. Counting them first vectorizes, and lets most strides be skipped.
            entries = line[start : start + _STRIDE]
            worst = heap[0]
            nearer = 0
            for j in range(len(entries)):
                nearer += entries[j] < worst
            if not nearer:
                continue
            for j in range(len(entries)):
                entry = entries[j]
                if entry < heap[0]:
                    at = 0  # replace the root, and sift down
                    while 2 * at + 1 < k:
                        child = 2 * at + 1
                        child += child + 1 < k and heap[child + 1] > heap[child]
                        if heap[child] <= entry:
                            break
                        heap[at] = heap[child]
                        members[at] = members[child]
                        at = child
                    heap[at] = entry
                    members[at] = first + start + j


def exact_neighbors(metric: Metric, queries: Points, candidates: Points, k: int, clock: Clock) -> Neighbors:
    """The k nearest candidates of each query."""
    positions = np.zeros((queries.shape[0], k), np.int32)
    reduced = np.full(positions.shape, np.inf, queries.dtype)

    def search(strip: Strip) -> None:
        for part, tile in strip.tiles():
            _keep_nearest(tile, part.start, reduced[strip.rows], positions[strip.rows])

    # Against few candidates the strips are longer, to be worth a task.
    tiling = _TILING._replace(
        rows=_TILING.rows * int(np.clip(1024 // max(1, candidates.shape[0]), 1, 8)), strips_per_task=2
    )
    reduce_pairs(metric, queries, candidates, clock, tiling, search)
    return Neighbors(positions, reduced)


def _normalized(points: Array) -> Array:
    """The coordinates in float32, with a typical distance near 1. Faiss fails on squares beyond that type's range."""
    coordinates = points[:, COORDINATES]
    if points.dtype == np.float32:
        return np.ascontiguousarray(coordinates)
    sample = coordinates[:: max(1, len(points) // _SAMPLED_ROWS)]
    centre = np.median(sample, axis=0)
    deviations = np.abs(sample - centre).max(axis=1)
    scale = np.median(deviations[deviations > 0]) if deviations.any() else 1.0
    return np.clip((coordinates - centre) / scale, -_FARTHEST, _FARTHEST).astype(np.float32)


@contextlib.contextmanager
def _one_openmp_thread() -> Iterator[None]:
    """For the calling thread. OpenMP's own threads do not survive a fork, and a child then waits for them for ever."""
    import faiss

    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(threads)


def _neighbors_by_faiss(metric: Metric, points: Array, k: int, clock: Clock) -> Neighbors:
    """Any metric is searched as Euclidean, in an inverted file. The pairs found are then measured in the metric."""
    import faiss

    vectors = metric.as_vectors(points[:, COORDINATES]) if metric.is_packed else _normalized(points)
    n, width = vectors.shape
    index = faiss.IndexIVFFlat(faiss.IndexFlatL2(width), width, int(_CELLS_PER_ROOT * math.sqrt(n)))
    index.cp.niter = _TRAINING_ROUNDS
    index.cp.max_points_per_centroid = _TRAINING_ROWS
    index.nprobe = _PROBED_CELLS

    def cells_of(part: slice) -> Array:
        with _one_openmp_thread():
            return index.quantizer.search(vectors[part], 1)[1][:, 0]

    with _one_openmp_thread():
        index.train(vectors)
        cells = np.concatenate(in_blocks(clock, cells_of, blocks(n, _ADDED_ROWS)))
        index.add_core(n, faiss.swig_ptr(vectors), None, faiss.swig_ptr(cells))

    found = Neighbors(np.empty((n, k), np.int32), np.empty((n, k), points.dtype))
    by_cell = np.argsort(cells)  # in this order, a cell's list stays in the cache

    def search(part: slice) -> None:
        rows = by_cell[part]
        with _one_openmp_thread():
            squares, others = index.search(vectors[rows], k)
        others = np.where(others < 0, rows[:, None], others)  # Faiss gives -1 where the cells hold too few
        found.positions[rows] = others
        if metric.is_euclidean and points.dtype == np.float32:
            found.reduced[rows] = np.where(others == rows[:, None], 0, squares)
        else:
            found.reduced[rows] = np.column_stack(
                [metric.compare_paired(points[own], points[rows]) for own in others.T]
            )

    in_blocks(clock, search, blocks(n, _SEARCHED_ROWS))
    return found


def wants_index(metric: Metric, points: Points) -> bool:
    """Whether an index would find the rows' neighbours much faster."""
    n, width = points.shape
    is_slow = costs.pair_seconds(n**2, width) > costs.EXACT_NEIGHBOR_SECONDS
    return is_slow and metric.is_near_euclidean and not metric.sparse and os.environ.get("SUBMAX_FAISS") != "0"


def has_faiss() -> bool:
    return importlib.util.find_spec("faiss") is not None


def approximate_neighbors(metric: Metric, points: Points, k: int, clock: Clock) -> Neighbors:
    """Each row's neighbours among the rows: by an index where that is wanted, and Faiss is installed."""
    clock.begin("finding neighbours")
    if wants_index(metric, points) and has_faiss():
        return _neighbors_by_faiss(metric, points, k, clock)
    return exact_neighbors(metric, points, points, k, clock)
