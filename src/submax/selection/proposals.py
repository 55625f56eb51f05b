"""Which rows are worth a closer look: a sample that misses no cluster, and the rows near each cluster's centre."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.types import Array
from .job import blocks
from .request import Request
from .scoring import POINTS
from .space import squares

#: Random rows from which each row's remoteness is measured.
_SEEDS = 32
#: The rows nearest to a cluster's centre that are tried on the cluster, for each that is proposed; and at least.
_TRIED_PER_PROPOSAL, _LEAST_TRIED = 3, 16
#: The most rows of a cluster from which its centre is found, and on which those rows are tried.
_MOST_MEMBERS = 4096
_WEISZFELD_STEPS = 2


def drawn(chances: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """About `count` distinct rows, by systematic sampling; and the chance that each had."""
    total = chances.sum()
    chances = np.minimum(chances * (count / total), 1) if total > 0 else np.zeros(len(chances))
    order = rng.permutation(len(chances))
    taken = np.sort(order[np.flatnonzero(np.diff(np.floor(np.append(0, chances[order].cumsum()) + rng.random())))])
    return taken, chances[taken]


def top(values: Array, count: int) -> Array:
    return np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))


def _needed(request: Request, size: int, rng: np.random.Generator) -> Array:
    """Candidates that a sample of points could lack: allowed, well scored or cheap ones, and enough of each group."""
    rows, limits = request.rows, request.limits
    allowed = rng.permutation(np.flatnonzero(request.allowed))
    parts = [allowed[: 4 * size * (len(allowed) < rows.n)]]
    for merit in (rows.bonus, -rows.costs * (limits.budget is not None)):
        parts.append(allowed[top(merit[allowed], 2 * size * bool(np.ptp(merit)))])
    if limits.ceilings is not None:
        by_group = allowed[np.argsort(rows.groups[allowed], kind="stable")]
        groups = rows.groups[by_group]
        place = np.arange(len(groups)) - np.searchsorted(groups, groups)
        parts.append(by_group[place < 3 * np.minimum(limits.ceilings, 1 + size // len(limits.ceilings) * 2)[groups]])
    return np.concatenate(parts)


def sample_of(
    request: Request, points: Any, held: Array, size: int, feasible: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rows, and weights that make their loss estimate that of all. The `feasible` set is among them, if one is given.

    Half are drawn by weight, and half by weight times the distance from a few random rows, so that a small, far cluster
    is not missed.
    """
    rows, space = request.rows, request.space
    if rows.n <= size:
        return np.arange(rows.n), rows.weights
    seeds = space.facing(points[rng.integers(rows.n, size=_SEEDS)])
    keys = request.job.map(lambda part: space.keys(seeds, points[part]).min(axis=0), blocks(rows.n, 8 * POINTS))
    remote = rows.weights * space.distances(np.minimum(np.concatenate(keys), held))
    taken, chances = drawn(rows.weights / (rows.weights.sum() or 1) + remote / (remote.sum() or 1), size, rng)
    index = np.unique(np.concatenate([taken, feasible, _needed(request, request.limits.likely_size(rows), rng)]))
    weights = np.zeros(len(index))
    weights[np.searchsorted(index, taken)] = rows.weights[taken] / chances
    return index, weights


def centre_of(coordinates: Any, weights: Array) -> Array:
    """Near the weighted geometric median, by Weiszfeld's steps from the mean."""
    weights = (weights / weights.sum()).astype(coordinates.dtype)
    centre, lengths = weights @ coordinates, squares(coordinates)
    for _ in range(_WEISZFELD_STEPS):
        apart = np.sqrt(np.maximum(lengths - 2 * (coordinates @ centre) + centre @ centre, 0))
        pulls = weights / (apart + 0.05 * (weights @ apart) + 1e-30)
        centre = (pulls / pulls.sum()) @ coordinates
    return centre


def proposals(
    request: Request,
    points: Any,
    rows: Array,
    chosen: Array,
    owners: Array,
    weights: Array,
    losses: Array,
    width: int,
    rng: np.random.Generator,
) -> Array:
    """About `width` rows for each pick. `points` are the embedded `rows`, and `owners` their nearest picks.

    Most are the best of the rows nearest to a cluster's centre. The rest are drawn by their loss, and can start a
    cluster.
    """
    space, everyone = request.space, request.rows
    by_owner = np.argsort(owners.astype(np.uint16) if len(chosen) < 2**16 else owners, kind="stable")
    ends = np.append(0, np.bincount(owners, minlength=len(chosen)).cumsum())
    central = (2 * width + 2) // 3
    tried = max(_LEAST_TRIED, _TRIED_PER_PROPOSAL * central)

    def best_of(pick: int) -> Array:
        members = by_owner[ends[pick] : ends[pick + 1]]
        step = len(members) // _MOST_MEMBERS + 1
        if not weights[members[::step]].any():
            return members[:0]
        block, own, worth = points[members], rows[members], weights[members[::step]]
        centre = centre_of(block[::step][:, :-2], worth)
        nearness = block @ np.append(2 * centre, [-1, 0]).astype(block.dtype)
        nearness[~request.allowed[own] | (own == chosen[pick])] = -np.inf
        near = top(nearness, tried)
        if request.limits.ceilings is not None:  # a row of the pick's own group can always replace it
            near = np.union1d(
                near, top(np.where(everyone.groups[own] == everyone.groups[chosen[pick]], nearness, -np.inf), tried)
            )
        if everyone.bonus.any():
            near = np.union1d(near, top(everyone.bonus[own], tried))
        near = near[np.isfinite(nearness[near])]
        merit = everyone.bonus[own[near]] - step * (
            request.losses(space.keys(space.facing(block[near]), block[::step])) @ worth.astype(block.dtype)
        )
        best = top(merit, central)
        if request.limits.ceilings is not None:
            best = np.append(
                best,
                top(np.where(everyone.groups[own[near]] == everyone.groups[chosen[pick]], merit, -np.inf), central),
            )
        return members[near[best]]

    found = request.job.map(
        lambda part: [best_of(pick) for pick in range(part.start, part.stop)], blocks(len(chosen), 64)
    )
    taken = drawn(
        weights * losses * request.allowed[rows], max(1, (width - central) * len(chosen)) + len(chosen) // 4, rng
    )[0]
    return rows[np.concatenate([taken, *(part for parts in found for part in parts)])]
