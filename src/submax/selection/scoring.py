"""Passes over all the rows: which picks are nearest to each, and what each pick adds in its turn."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.jit import kernel
from ..core.types import Array
from .job import Job, blocks
from .space import Space

#: A tile has so many rows against so many picks, and stays in the cache. A task has so many tiles' rows.
POINTS, PICKS, TASK_TILES = 1024, 128, 4
_STRIDE = 32


@kernel
def _note_records(tile: Array, first: int, best: Array, owners: Array, picks: Array, points: Array, keys: Array) -> int:
    """List each time that a pick is nearer to a row than all picks before it, with the keys before and after."""
    count = 0
    for i in range(len(tile)):
        for start in range(0, len(best), _STRIDE):
            line, known, nearer = tile[i, start : start + _STRIDE], best[start : start + _STRIDE], 0
            for j in range(len(line)):
                nearer += line[j] < known[j]
            for j in range(len(line) if nearer else 0):
                if line[j] < known[j]:
                    picks[count], points[count], keys[0, count], keys[1, count] = i, start + j, known[j], line[j]
                    known[j], owners[start + j] = line[j], first + i
                    count += 1
    return count


class Tally(NamedTuple):
    """What each pick takes off the weighted loss, the weight that it ends up serving, and the loss that is left."""

    gains: Array
    sizes: Array
    loss: float

    @classmethod
    def added(cls, parts: list[Tally]) -> Tally:
        return cls(*(sum(column) for column in zip(*parts)))  # type: ignore[arg-type]


def nearest_keys(space: Space, picks: Any, features: Any, job: Job) -> Array:
    """Each row's key to the nearest of some embedded picks."""
    facing = [space.facing(picks[part]) for part in blocks(picks.shape[0], PICKS)]

    def least(part: slice) -> Array:
        points = space.embed(features[part])
        return np.min([space.keys(some, points).min(axis=0) for some in facing], axis=0)

    return np.concatenate(job.map(least, blocks(features.shape[0], POINTS), timed=False))


def tally(
    space: Space,
    losses: Callable[[Array], Array],
    picks: Any,
    features: Any,
    weights: Array,
    job: Job,
    held: Array | None = None,
    unserved: float = 1.0,
    own: Array | None = None,
) -> Tally:
    """One pass in float64, over embedded picks in ranking order.

    `held` are the keys to the rows held already, and `own` the picks' places among the rows. A row that nothing serves
    has the loss `unserved`.
    """
    k = picks.shape[0]
    facing = [(part, space.facing(picks[part])) for part in blocks(k, PICKS)]

    def score(task: slice) -> Tally:
        gains, sizes, loss = np.zeros(k), np.zeros(k + 1), 0.0
        room = min(PICKS, k) * min(POINTS, task.stop - task.start)
        scratch = np.empty(room, np.int32), np.empty(room, np.int32), np.empty((2, room))
        for first in range(task.start, task.stop, POINTS):
            rows = slice(first, min(first + POINTS, task.stop))
            points, worth = space.embed(features[rows]), weights[rows]
            best, owners = np.full(len(worth), np.inf) if held is None else held[rows].copy(), np.full(len(worth), k)
            among = np.empty(0, int) if own is None else np.flatnonzero((own >= rows.start) & (own < rows.stop))
            for part, some in facing:
                tile = space.keys(some, points)
                if len(here := among[(among >= part.start) & (among < part.stop)]):
                    assert own is not None
                    tile[here - part.start, own[here] - first] = 0
                count = _note_records(tile, part.start, best, owners, *scratch)
                before, after = losses(scratch[2][:, :count])
                before[np.isinf(scratch[2][0, :count])] = unserved
                gains[part] += np.bincount(scratch[0][:count], worth[scratch[1][:count]] * (before - after), len(tile))
            left = np.where(np.isinf(best), unserved, losses(best))
            sizes += np.bincount(owners, worth, k + 1)
            loss += float(worth @ left)
        return Tally(gains, sizes[:k], loss)

    return Tally.added(job.map(score, blocks(len(weights), POINTS * TASK_TILES), timed=False))
