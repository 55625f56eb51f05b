"""Nearest neighbours, in memory that grows with n and not with its square: exact by tiles, or approximate by Faiss."""

from __future__ import annotations

import importlib.util
import math
from typing import Any

import numpy as np

from ..core import costs
from ..core.jit import kernel
from ..core.types import Array
from .job import Job, blocks
from .space import Space

_QUERIES, _CANDIDATES = 256, 1024  # a float32 tile of this size stays in the cache
#: Keys that are tested together for one that is small enough.
_STRIDE = 64
#: Faiss's cells for each root of n; the cells searched; and its k-means's rounds, and sample for each cell.
_CELLS, _PROBES, _TRAINING_ROUNDS, _TRAINING_ROWS = 2, 12, 5, 30


@kernel
def _keep_nearest(tile: Array, first: int, best: Array, found: Array) -> None:
    """Update each row's max-heap of its least keys."""
    k = best.shape[1]
    for i in range(len(tile)):
        heap, names, line = best[i], found[i], tile[i]
        for start in range(0, len(line), _STRIDE):
            keys, worst, count = line[start : start + _STRIDE], heap[0], 0
            for j in range(len(keys)):
                count += keys[j] < worst
            for j in range(len(keys) if count else 0):
                key, at = keys[j], 0
                if key < heap[0]:
                    while 2 * at + 1 < k:
                        child = 2 * at + 1
                        child += child + 1 < k and heap[child + 1] > heap[child]
                        if heap[child] <= key:
                            break
                        heap[at], names[at], at = heap[child], names[child], child
                    heap[at], names[at] = key, first + start + j


def nearest(space: Space, candidates: Any, queries: Any, k: int, job: Job) -> tuple[Array, Array]:
    """For each embedded query, its k nearest candidates in any order, and their keys."""
    found = np.zeros((queries.shape[0], k), np.int32)
    keys = np.full(found.shape, np.inf, queries.dtype)
    parts = [(part.start, candidates[part]) for part in blocks(candidates.shape[0], _CANDIDATES)]

    def search(rows: slice) -> None:
        facing = space.facing(queries[rows])
        for first, part in parts:
            _keep_nearest(space.keys(facing, part), first, keys[rows], found[rows])

    job.map(search, blocks(len(found), _QUERIES))
    return found, keys


def _by_faiss(space: Space, points: Array, k: int, job: Job) -> tuple[Array, Array]:
    """An inverted file. Any metric is searched as Euclidean, and the pairs found are then measured in it."""
    import faiss

    (n, _), vectors = points.shape, np.ascontiguousarray(points[:, :-2], np.float32)
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(job.threads)
    try:
        index = faiss.IndexIVFFlat(faiss.IndexFlatL2(vectors.shape[1]), vectors.shape[1], int(_CELLS * math.sqrt(n)))
        index.cp.niter, index.cp.max_points_per_centroid, index.nprobe = _TRAINING_ROUNDS, _TRAINING_ROWS, _PROBES
        index.train(vectors)
        cells = []
        for part in blocks(n, 2**15):
            job.check()
            index.add(vectors[part])
            cells.append(index.quantizer.search(vectors[part], 1)[1][:, 0])
        found, keys, order = (
            np.empty((n, k), np.int32),
            np.empty((n, k), points.dtype),
            np.argsort(np.concatenate(cells)),
        )
        for part in blocks(n, 2**11):  # cell by cell, so that the lists stay in the cache
            job.check()
            job.run.fraction, rows = part.start / n, order[part]
            squared, others = index.search(vectors[rows], k)
            found[rows] = others = np.where(others < 0, rows[:, None], others)
            if space.squared:
                keys[rows] = np.where(others == rows[:, None], 0, squared)
            else:
                keys[rows] = space.pair_keys(points[others.ravel()], points[rows.repeat(k)]).reshape(-1, k)
    finally:
        faiss.omp_set_num_threads(threads)
    return found, keys


def nearly_nearest(space: Space, points: Any, k: int, job: Job) -> tuple[Array, Array]:
    """Each row's neighbours among the rows: approximate where that is much faster, and the library is there."""
    job.begin("finding neighbours")
    seconds = costs.pair_seconds(points.shape[0] ** 2, points.shape[1])
    if seconds > costs.EXACT_NEIGHBOR_SECONDS and not space.sparse:
        if importlib.util.find_spec("faiss"):
            return _by_faiss(space, points, k, job)
        job.run.note("the neighbours were found exactly; the 'neighbors' extra makes that several times faster")
    return nearest(space, points, points, k, job)
