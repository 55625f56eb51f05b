"""Passes over all the rows: which picks are nearest to each, and what each pick adds in its turn."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.jit import interpretable, kernel
from ..core.types import Array
from .job import Job, blocks
from .space import Space

#: A tile has so many rows against so many picks, and stays in the cache. A task has so many tiles' rows.
POINTS, PICKS, TASK_TILES = 1024, 128, 4
_STRIDE = 32
#: With many picks, pairs are first compared in float32. Its error for each column, as a share of the two squared
#: lengths.
_SINGLE_ERROR = 1.5e-7


class _Nearest(NamedTuple):
    """Each row's least key so far, the pick that has it, and the key below which a tile's entry may beat it."""

    best: Array
    owners: Array
    limits: Array
    margins: Array


@interpretable
def _note_records(
    tile: Array, first: int, so_far: _Nearest, facing: Array, embedded: Array, picks: Array, points: Array, keys: Array
) -> int:
    """List each time that a pick is nearer to a row than all picks before it, with the keys before and after.

    If there are `facing` picks, the tile only screens the pairs. In it, a pick's own row has -inf.
    """
    count, best = 0, so_far.best
    for i in range(len(tile)):
        for start in range(0, len(best), _STRIDE):
            line, limits, nearer = tile[i, start : start + _STRIDE], so_far.limits[start : start + _STRIDE], 0
            for j in range(len(line)):
                nearer += line[j] < limits[j]
            for j in range(len(line) if nearer else 0):
                if line[j] < limits[j]:
                    row, key = start + j, 0.0 if line[j] == -np.inf else np.float64(line[j])
                    if len(facing) and line[j] > -np.inf:
                        key = 0.0
                        for c in range(facing.shape[1]):
                            key += facing[i, c] * embedded[row, c]
                    if key < best[row]:
                        picks[count], points[count], keys[0, count], keys[1, count] = i, row, best[row], key
                        best[row], so_far.owners[row], limits[j] = key, first + i, key + so_far.margins[row]
                        count += 1
    return count


@kernel
def _keep_three(tile: Array, first: int, keys: Array, owners: Array) -> None:
    """Update each row's three least keys, and the pick of the least. There is no branch, so that it vectorizes."""
    best, second, third = keys[0], keys[1], keys[2]
    for i in range(len(tile)):
        line, pick = tile[i], np.int32(first + i)
        for j in range(len(line)):
            key, a, b, c = line[j], best[j], second[j], third[j]
            owners[j] = pick if key < a else owners[j]
            best[j], above_a = (key if key < a else a), (a if key < a else key)
            second[j], above_b = (above_a if above_a < b else b), (b if above_a < b else above_a)
            third[j] = above_b if above_b < c else c


def nearest_three(space: Space, picks: Any, points: Any, job: Job) -> tuple[Array, Array]:
    """Each embedded row's nearest embedded pick, and its keys to the nearest three."""
    facing = [(part.start, space.facing(picks[part])) for part in blocks(picks.shape[0], PICKS)]

    def assign(part: slice) -> tuple[Array, Array]:
        count = part.stop - part.start
        keys, owners = np.full((3, count), np.inf, points.dtype), np.zeros(count, np.int32)
        for first, some in facing:
            _keep_three(space.keys(some, points[part]), first, keys, owners)
        return owners, keys

    owners, keys = zip(*job.map(assign, blocks(points.shape[0], POINTS * (2 if len(facing) > 1 else 8))))
    return np.concatenate(owners), np.hstack(keys)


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
    screened = (
        k > 4 * PICKS and (space.squared or space.angular) and not space.sparse and 1e-20 < picks[:, -2].max() < 1e20
    )
    exact = [space.facing(picks[part]) for part in blocks(k, PICKS)]
    facing = [(part, some.astype(np.float32) if screened else some) for part, some in zip(blocks(k, PICKS), exact)]
    nothing = np.zeros((0, 0))

    def score(task: slice) -> Tally:
        gains, sizes, loss = np.zeros(k), np.zeros(k + 1), 0.0
        room = min(PICKS, k) * min(POINTS, task.stop - task.start)
        scratch = np.empty(room, np.int32), np.empty(room, np.int32), np.empty((2, room))
        for first in range(task.start, task.stop, POINTS):
            rows = slice(first, min(first + POINTS, task.stop))
            points, worth = space.embed(features[rows]), weights[rows]
            best, owners = np.full(len(worth), np.inf) if held is None else held[rows].copy(), np.full(len(worth), k)
            among = np.empty(0, int) if own is None else np.flatnonzero((own >= rows.start) & (own < rows.stop))
            margins = (
                _SINGLE_ERROR * (points.shape[1] + 4) * (points[:, -2] + picks[:, -2].max()) if screened else 0 * worth
            )
            compared = points.astype(np.float32) if screened else points
            so_far = _Nearest(best, owners, (best + margins).astype(compared.dtype), margins)
            for part, some in facing:
                tile = space.keys(some, compared)
                if len(here := among[(among >= part.start) & (among < part.stop)]):
                    assert own is not None
                    tile[here - part.start, own[here] - first] = -np.inf
                full = (exact[part.start // PICKS], points) if screened else (nothing, nothing)
                if not (count := _note_records(tile, part.start, so_far, full[0], full[1], *scratch)):
                    continue
                before, after = losses(scratch[2][:, :count])
                before[np.isinf(scratch[2][0, :count])] = unserved
                gains[part] += np.bincount(scratch[0][:count], worth[scratch[1][:count]] * (before - after), len(tile))
            left = np.where(np.isinf(best), unserved, losses(best))
            sizes += np.bincount(owners, worth, k + 1)
            loss += float(worth @ left)
        return Tally(gains, sizes[:k], loss)

    return Tally.added(job.map(score, blocks(len(weights), POINTS * TASK_TILES), timed=False))
