"""Exact nearest neighbours, tile by tile, in memory that grows with n and not with its square."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from ..core.jit import inline, kernel
from ..core.machine import cores
from ..core.types import Array

_QUERIES, _CANDIDATES = 256, 1024  # a float32 tile of this size stays in the cache


@inline
def _beats(scores: Array, offsets: Array, floor: Any) -> bool:
    count = 0
    for j in range(len(scores)):
        count += scores[j] + offsets[j] > floor
    return count > 0


@kernel
def _keep_best(tile: Array, offsets: Array, first: int, best: Array, found: Array) -> None:
    """Update each row's min-heap of its highest scores, where a score is a tile's entry plus its column's offset."""
    k = best.shape[1]
    for i in range(len(tile)):
        heap, names, line = best[i], found[i], tile[i]
        for start in range(0, len(line), 128):
            scores, shifts = line[start : start + 128], offsets[start : start + 128]
            if not _beats(scores, shifts, heap[0]):
                continue
            for j in range(len(scores)):
                score, at = scores[j] + shifts[j], 0
                if score > heap[0]:
                    while 2 * at + 1 < k:
                        child = 2 * at + 1
                        child += child + 1 < k and heap[child + 1] < heap[child]
                        if heap[child] >= score:
                            break
                        heap[at], names[at], at = heap[child], names[child], child
                    heap[at], names[at] = score, first + start + j


def nearest(candidates: Any, offsets: Array, queries: Any, k: int, n_jobs: int | None) -> Array:
    """For each query q, the k candidates c with the highest q . c + offsets[c]. Large inputs are ranked in float32."""
    dtype = np.float32 if candidates.shape[0] * queries.shape[0] > 4e8 else np.float64
    offsets, found = offsets.astype(dtype), np.zeros((queries.shape[0], k), np.int32)
    starts = range(0, candidates.shape[0], _CANDIDATES)
    blocks = [candidates[start : start + _CANDIDATES].astype(dtype).T for start in starts]
    blocks = [sp.csr_array(block) if sp.issparse(block) else np.ascontiguousarray(block) for block in blocks]

    def search(first: int) -> None:
        part = queries[first : first + _QUERIES].astype(dtype)
        best = np.full((part.shape[0], k), -np.inf, dtype)
        for start, block in zip(starts, blocks):
            tile = part @ block
            tile = tile.toarray() if sp.issparse(tile) else tile
            _keep_best(tile, offsets[start:], start, best, found[first : first + _QUERIES])

    pool = ThreadPoolExecutor(n_jobs or cores())
    try:
        with threadpool_limits(1, "blas"):
            list(pool.map(search, range(0, queries.shape[0], _QUERIES)))
    finally:
        pool.shutdown(cancel_futures=True)
    return found
