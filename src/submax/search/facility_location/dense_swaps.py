"""Greedy and swaps on a small matrix of losses, in NumPy alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.clock import Clock
from ...core.types import Array
from .shares import Shares

#: Entries that are read at a time, so that they stay in the cache.
_BLOCK = 2**15
#: The stale gains that lazy greedy renews at first. It doubles that until one is confirmed.
_FIRST_BATCH = 16
#: A change below this share of the loss is rounding.
_ROUNDING = 1e-12
#: A newcomer takes part in a member's region if it restores this share of what it does in its own.
_OVERLAP = 0.3


class Losses(NamedTuple):
    """A set's loss is the weighted sum of each point's least entry in the members' lines, plus the members' costs."""

    #: A line for each candidate, and a column for each point.
    matrix: Array
    weights: Array
    costs: Array

    def of(self, members: Array) -> float:
        return float(self.matrix[members].min(axis=0) @ self.weights + self.costs[members].sum())

    def worths(self, levels: Array, among: Array | None = None) -> Array:
        """What each candidate saves points whose losses are at these levels, less its cost."""
        costs = self.costs if among is None else self.costs[among]
        worths = levels @ self.weights - costs
        step = max(1, _BLOCK // max(1, len(levels)))
        for first in range(0, len(costs), step):
            part = slice(first, first + step)
            worths[part] -= np.minimum(self.matrix[part if among is None else among[part]], levels) @ self.weights
        return worths


def greedy(losses: Losses, shares: Shares, clock: Clock) -> Array:
    """Its k members in order. Gains are renewed lazily, in batches. Ties go to the first candidate."""
    n = len(losses.costs)
    alone = losses.matrix @ losses.weights + losses.costs
    members = [int(np.where(shares.closed([]), np.inf, alone).argmin())]
    levels = losses.matrix[members[0]].copy()
    gains = np.full(n, np.inf)
    batch = n
    clock.tally(n)
    while len(members) < shares.k:
        gains[members[-1]] = -np.inf
        if not shares.is_one_group:
            gains[shares.closed(members)] = -np.inf
        stale = gains.copy()
        while stale[best := int(gains.argmax())] > -np.inf:
            renewed = np.argpartition(stale, -min(batch, n))[-batch:]
            renewed = renewed[stale[renewed] > -np.inf]
            gains[renewed] = losses.worths(levels, renewed)
            stale[renewed] = -np.inf
            clock.tally(len(renewed))
            batch *= 2
        members.append(best)
        np.minimum(levels, losses.matrix[best], out=levels)
        batch = _FIRST_BATCH
    return np.array(members)


class _Service(NamedTuple):
    """Each point's best member, by its place in the set; its least two losses; and the set's loss."""

    owners: Array
    first: Array
    second: Array
    loss: float


class Core:
    """Some candidates' entries below a cap for each point. A point that has no member there is served at its cap."""

    def __init__(self, losses: Losses, shares: Shares, candidates: Array, caps: Array) -> None:
        #: In rising order. A `line` is a place among them.
        self.candidates = candidates
        self.caps = caps
        self.shares = shares.among(candidates)
        self._weights = losses.weights
        self._costs = losses.costs[candidates]
        block = losses.matrix[candidates]
        listed = block < caps
        listed[:, 0] = True  # `reduceat` needs an entry in each line
        self._lengths = np.count_nonzero(listed, axis=1)
        self._starts = self._lengths.cumsum() - self._lengths
        entries = np.flatnonzero(listed)
        self._lines = np.repeat(np.arange(len(candidates)), self._lengths)
        self._points = entries - self._lines * len(caps)
        self._values = block.ravel()[entries]
        self._entry_weights = losses.weights[self._points]

    def _entries_of(self, lines: Array) -> Array:
        lengths = self._lengths[lines]
        ends = lengths.cumsum()
        return np.arange(ends[-1]) + np.repeat(self._starts[lines] - ends + lengths, lengths)

    def relaxed(self, levels: Array) -> tuple[Array, float, Array]:
        """The k lines of most worth at these levels, their worth, and how many of them undercut each point's level."""
        savings = levels.take(self._points)
        savings -= self._values
        np.maximum(savings, 0, out=savings)
        worths = np.add.reduceat(savings * self._entry_weights, self._starts) - self._costs
        lines = self.shares.best(worths)
        entries = self._entries_of(lines)
        return lines, float(worths[lines].sum()), np.bincount(self._points[entries], savings[entries] > 0, len(levels))

    def _service(self, lines: Array) -> _Service:
        entries = self._entries_of(lines)
        places = np.repeat(np.arange(len(lines)), self._lengths[lines])
        points = self._points[entries]
        values = self._values[entries]
        first = self.caps.copy()
        np.minimum.at(first, points, values)
        owners = np.zeros(len(first), np.int64)
        is_least = values == first[points]
        owners[points[is_least]] = places[is_least]
        second = self.caps.copy()
        np.minimum.at(second, points, np.where(owners[points] == places, np.inf, values))
        return _Service(owners, first, second, float(first @ self._weights + self._costs[lines].sum()))

    def _swaps(self, lines: Array, service: _Service) -> tuple[list[int], Array]:
        """The places of members that a swap improves on, best first and in separate regions; and each one's newcomer.

        A swap gains what the newcomer adds, less what the member's leaving loses, plus what the newcomer restores of
        that (Resende and Werneck, 2007).
        """
        k = len(lines)
        n = len(self.candidates)
        owners, first, second, loss = service
        entries = np.flatnonzero(self._values < second.take(self._points))
        newcomers, points, values = self._lines[entries], self._points[entries], self._values[entries]
        weights = self._entry_weights[entries]
        kept = np.maximum(values, first[points])
        restored = np.bincount(owners[points] * n + newcomers, (second[points] - kept) * weights, k * n).reshape(k, n)
        gains = restored + (np.bincount(newcomers, (kept - values) * weights, n) - self._costs)
        gains[:, lines] = -np.inf
        if not self.shares.is_one_group:
            gains[self.shares.barred_swaps(lines)] = -np.inf
        best = gains.argmax(axis=1)
        net = gains[np.arange(k), best] - np.bincount(owners, (second - first) * self._weights, k) + self._costs[lines]

        places = np.flatnonzero(net > _ROUNDING * abs(loss))
        places = places[np.argsort(-net[places], kind="stable")]
        regions = restored[:, best[places]].T
        regions = regions >= _OVERLAP * regions.max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
        regions[np.arange(len(places)), places] = True
        is_touched = np.zeros(k, bool)
        by_newcomer: dict[int, int] = {}
        for region, place, newcomer in zip(regions, places.tolist(), best[places].tolist()):
            if newcomer not in by_newcomer and not region @ is_touched:
                is_touched |= region
                by_newcomer[newcomer] = place
        return list(by_newcomer.values()), best

    def descended(self, lines: Array, clock: Clock) -> Array:
        """Swaps in separate regions are made at once. If they fail together, the better half is tried."""
        service = self._service(lines)
        while True:
            places, newcomers = self._swaps(lines, service)
            clock.tally(len(self.candidates))
            while places:
                swapped = lines.copy()
                swapped[places] = newcomers[places]
                if self.shares.allow(swapped) and (found := self._service(swapped)).loss < service.loss:
                    break
                places = places[: len(places) // 2]
            if not places:
                return lines
            lines, service = swapped, found
