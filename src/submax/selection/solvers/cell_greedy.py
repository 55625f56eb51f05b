"""Greedy in each cell, on the cell's own matrix. The best gains of all cells make a set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import clusters_of
from ...core.jit import inline, kernel
from ...core.types import Array
from ..metrics.base import Metric
from ..objectives.service import ServiceObjective
from .swap_candidates import Clients

#: Greedy takes this many times the picks that a cell is expected to get, and so many more.
_DEPTH = 2
_SPARE = 2
#: A cell that has this many times the rows of the average one, as a clump does, is sampled.
_LARGEST = 4
#: A row's worth as a swap candidate is judged at levels this far from each row's least loss to its second.
_LEVEL = 0.3
#: Of greedy's picks, this many times k are swap candidates too.
_RUNNERS_UP = 1.5


class _Service(NamedTuple):
    """Each row's least two losses."""

    first: Array
    second: Array


@inline
def _saving(line: Array, levels: Array, weights: Array) -> float:
    total = levels.dtype.type(0)
    for j in range(len(line)):
        total += weights[j] * (levels[j] - min(levels[j], line[j]))
    return total


@kernel
def _take(losses: Array, weights: Array, service: _Service, bounds: Array, order: Array, gains: Array) -> None:
    """Lazy greedy's next picks. `bounds` are upper limits on the gains, and -1 for the rows that are taken."""
    first, second = service
    for turn in range(len(order)):
        best = 0
        renewed = -1
        while True:
            for e in range(len(bounds)):
                best = e if bounds[e] > bounds[best] else best
            if best == renewed:
                break
            renewed = best
            bounds[best] = _saving(losses[best], first, weights)
            if turn == 0:  # all are stale, so one sweep is faster than a hunt for each
                for e in range(len(bounds)):
                    if bounds[e] == np.inf:
                        bounds[e] = _saving(losses[e], first, weights)
        order[turn] = best
        gains[turn] = bounds[best]
        bounds[best] = -1
        line = losses[best]
        for j in range(len(line)):
            second[j] = min(second[j], max(first[j], line[j]))
            first[j] = min(first[j], line[j])


class _Found(NamedTuple):
    picks: Array
    gains: Array
    #: All the rows, by their worth as swap candidates.
    promising: Array


def _in_cell(losses: Array, weights: Array, initial: Array, share: float) -> _Found:
    n = len(losses)
    count = min(n, int(_DEPTH * share) + _SPARE)
    order = np.zeros(count, np.int64)
    gains = np.zeros(count)
    bounds = np.full(n, np.inf)
    service = _Service(initial, initial.copy())
    done = 0
    if np.isinf(initial).any():  # nothing serves the cell yet, so it gets a pick in any case
        order[0] = first = (losses @ weights).argmin()
        gains[0], bounds[first], done = np.inf, -1, 1
        service = _Service(losses[first].copy(), np.full_like(initial, np.inf))

    expected = min(count, max(2, round(share)))
    _take(losses, weights, service, bounds, order[done:expected], gains[done:expected])
    levels = service.first + _LEVEL * (service.second - service.first)
    promising = np.argsort(np.minimum(losses, levels) @ weights, kind="stable")
    _take(losses, weights, service, bounds, order[expected:], gains[expected:])
    return _Found(order, gains, promising)


def greedy_in_cells(
    objective: ServiceObjective, metric: Metric, clients: Clients, k: int, width: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """k picks, and about `width` swap candidates for each; as rows of the problem."""
    cells = clients.cells
    assert cells is not None
    n = len(clients.rows)
    shuffled = rng.permutation(n)
    members = [shuffled[own] for own in clusters_of(cells.homes[shuffled], len(cells.centres))]
    # A cell's share of the picks lies between its share of the rows and its share of the loss.
    loads = np.bincount(cells.homes, clients.weights * objective.losses(metric, cells.to_centre), len(members))
    shares = k * (np.array(list(map(len, members))) / n + loads / (loads.sum() or 1)) / 2
    scale = clients.weights.max() or 1.0

    def solve(cell: int) -> _Found:
        own = members[cell][: max(_LARGEST * n // len(members), int(_DEPTH * k * len(members[cell]) / n) + _SPARE)]
        if not len(own):
            return _Found(own, np.zeros(0), own)
        points = clients.points.take(own, axis=0)
        losses = objective.losses(metric, metric.reduced_among(points))
        weights = (clients.weights[own] / scale * len(members[cell]) / len(own)).astype(losses.dtype)
        to_existing = clients.to_existing[own]
        initial = np.where(np.isinf(to_existing), np.inf, objective.losses(metric, to_existing)).astype(losses.dtype)
        picks, gains, promising = _in_cell(losses, weights, initial, shares[cell])
        return _Found(own[picks], gains, own[promising])

    own_picks, gains, by_worth = zip(*cells.each(solve))
    picks = np.concatenate(own_picks)[np.argsort(-np.concatenate(gains), kind="stable")]
    counts = np.bincount(cells.homes[picks[:k]], minlength=len(members))
    promising = np.concatenate([rows[: width * count + 1] for rows, count in zip(by_worth, counts)])
    return clients.rows[picks[:k]], clients.rows[np.union1d(picks[: int(_RUNNERS_UP * k)], promising)]
