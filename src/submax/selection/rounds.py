"""Facility location, k-medoids and coverage on any number of rows, with no n-by-n matrix.

A weighted sample is solved first. Each round then proposes a few rows near the centre of each pick's cluster, compares
them with all the rows, and swaps on those lists. Where k is a large share of n, the neighbour graph is solved instead.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core import costs
from ..core.jit import kernel
from ..core.run import Stop, unlimited
from ..core.types import Array
from ..objectives.contract import SetFunction
from ..objectives.facility import FacilityLocation
from ..problem.rules import Rules
from ..problem.witness import find_witness
from ..search.sites.lists import Lists
from ..search.sites.moves import Mover
from ..search.temperature import temperature_for
from ..solve.front import rank_positions
from .job import blocks
from .neighbors import nearly_nearest
from .proposals import centre_of, proposals, sample_of
from .recipes import with_bonus
from .request import Request
from .scoring import PICKS, POINTS, TASK_TILES
from .similarity import full_matrix
from .space import dense, unit_rows

#: The first sample has at least so many rows, and so many for each pick.
_SAMPLE, _SAMPLE_PER_PICK = 1500, 8
#: Early rounds see a uniform sample of at least so many rows, and so many for each pick; unless all rows are hardly
#: more.
_EARLY, _EARLY_PER_PICK, _HARDLY_MORE = 10_000, 50, 2.5
#: With at most so many rows for each pick, the neighbour graph of all rows is solved.
_GRAPH_ROWS_PER_PICK = 20
#: A row's neighbours: so many for each row that a pick stands for, within limits.
_NEIGHBORS_PER_SHARE, _LEAST_NEIGHBORS, _MOST_NEIGHBORS = 3, 12, 60
#: The effort of `auto` on a sample, and on the graph of all rows. The share of a time limit for the former.
_SAMPLE_EFFORT, _GRAPH_EFFORT, _SAMPLE_SHARE = 0.1, 2.0, 0.1
#: Proposals for each pick, at least and at most.
_LEAST_PROPOSALS, _MOST_PROPOSALS = 2, 16
#: Rounds on the early sample and on all rows: at least, and at most. They end when one gains less than this share of
#: the loss.
_EARLY_ROUNDS, _FULL_ROUNDS, _PROGRESS = (2, 8), (1, 6), 3e-4
#: Short lists are also annealed: up to so many entries, for so many sweeps, at this heat.
_ANNEALED_ENTRIES, _SWEEPS, _HEAT = 5e5, 25, 0.5
#: float32 is used if the keys between a row and its pick are at least this share of the rows' squared lengths.
_SINGLE_PRECISION = 1e-4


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


@kernel
def _list_below(tile: Array, floors: Array, picks: Array, points: Array, keys: Array) -> int:
    count = 0
    for i in range(len(tile)):
        for start in range(0, len(floors), 32):
            line, limits, below = tile[i, start : start + 32], floors[start : start + 32], 0
            for j in range(len(line)):
                below += line[j] < limits[j]
            for j in range(len(line) if below else 0):
                picks[count], points[count], keys[count] = i, start + j, line[j]
                count += line[j] < limits[j]
    return count


class Engine:
    """`held` are the rows' keys to those that are there already. `chosen` is the best set so far."""

    def __init__(self, request: Request, held: Array | None) -> None:
        self._request, self._space, self._job, self._rng = request, request.space, request.job, request.generator()
        self._rows = request.rows._replace(features=request.rows.positions)
        self._held = np.full(self._rows.n, np.inf) if held is None else held
        self._size = request.limits.likely_size(self._rows)
        self.chosen = np.flatnonzero(find_witness(self._rules(slice(None))) if request.start is None else request.start)
        #: The latest stand-in for the objective, and its rows. It ranks the picks.
        self._stand_in: tuple[Any, Array] | None = None

    def _rules(self, index: Any) -> Rules:
        request, rows = self._request, self._rows.take(index)
        return Rules(request.limits.on(rows), SetFunction(rows.n, None), request.base[index], request.allowed[index])

    def _embed(self) -> None:
        """In float32, unless the picks are so close to the rows that its rounding would hide which is nearest."""
        space, features, n = self._space, self._request.rows.features, self._rows.n
        some = space.embed(features[self._rng.permutation(n)[: min(4 * self._size, 2000)]])
        probes = space.embed(features[self._rng.permutation(n)[:200]])
        typical = np.quantile(np.sort(space.exact_keys(probes, some), axis=1)[:, min(1, some.shape[0] - 1)], 0.25)
        lengths = dense(probes[:, [-2]]).mean() if space.squared else 1.0
        self._points = space.embed(features, np.float32 if typical > _SINGLE_PRECISION * lengths else np.float64)

    def _solve(self, index: Array, weights: Array, effort: float, share: float) -> None:
        """Solve these rows as a whole: with all their pairs, or on their neighbour graph."""
        request, points, n, losses = self._request, self._points[index], len(index), self._request.losses
        if n * n <= costs.FULL_PAIRS:
            keys = full_matrix(self._space, points, points, lambda keys: keys, points.dtype, self._job)
            matrix = losses(keys)
            floors = np.minimum(
                losses(self._held[index]), matrix.max(initial=1.0 * (request.options.objective != "k-medoids"))
            )
            matrix = ((floors - matrix) * weights).astype(np.float32)
        else:
            count = int(np.clip(_NEIGHBORS_PER_SHARE * n / self._size, _LEAST_NEIGHBORS, _MOST_NEIGHBORS))
            found, keys = nearly_nearest(self._space, points, count, self._job)
            # A row with no pick among its neighbours is taken to have one just beyond them.
            beyond = np.inf if request.options.radius is not None else keys.max(axis=1)
            savings = (losses(np.minimum(beyond, self._held[index]))[:, None] - losses(keys)) * weights[:, None]
            by_point = sp.csr_array(
                (np.maximum(savings, 0).astype(np.float32).ravel(), found.ravel(), np.arange(n + 1) * count), (n, n)
            )
            matrix = by_point.T
        f = with_bonus(_quietly(matrix), self._rows.bonus[index])
        self.chosen, self._stand_in = request.explore(f, index, effort, share), (f, index)
        if self._job.run.halted:
            raise Stop

    def _assign(self, points: Any) -> tuple[Array, Array]:
        """Each row's nearest pick, and its keys to the nearest three."""
        picks = self._points[self.chosen]
        facing = [(part.start, self._space.facing(picks[part])) for part in blocks(len(self.chosen), PICKS)]

        def assign(part: slice) -> tuple[Array, Array]:
            keys, owners = (
                np.full((3, part.stop - part.start), np.inf, points.dtype),
                np.zeros(part.stop - part.start, np.int32),
            )
            for first, some in facing:
                _keep_three(self._space.keys(some, points[part]), first, keys, owners)
            return owners, keys

        owners, keys = zip(*self._job.map(assign, blocks(points.shape[0], POINTS * (2 if len(facing) > 1 else 8))))
        return np.concatenate(owners), np.hstack(keys)

    def _lists(self, candidates: Array, points: Any, floors: Array, weights: Array) -> Any:
        """What each candidate saves each row against its floor, as a CSR array."""
        own, losses = self._points[candidates], self._request.losses
        facing = [(part.start, self._space.facing(own[part])) for part in blocks(len(candidates), PICKS)]
        floor_losses = losses(floors.astype(np.float64))

        def compare(task: slice) -> list[tuple[Array, Array, Array]]:
            room, entries = min(PICKS, len(candidates)) * POINTS + 1, []
            scratch = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, points.dtype)
            for start in range(task.start, task.stop, POINTS):
                part = slice(start, min(start + POINTS, task.stop))
                block = points[part]
                for first, some in facing:
                    count = _list_below(self._space.keys(some, block), floors[part], *scratch)
                    entries.append((scratch[0][:count] + first, scratch[1][:count] + start, scratch[2][:count].copy()))
            picks, rows, keys = map(np.concatenate, zip(*entries))
            savings = (weights[rows] * (floor_losses[rows] - losses(keys))).astype(np.float32)
            return [(picks[savings > 0], rows[savings > 0], savings[savings > 0])]

        parts = self._job.map(compare, blocks(len(floors), POINTS * TASK_TILES))
        picks, rows, savings = map(np.concatenate, zip(*(entry for part in parts for entry in part)))
        return sp.csr_array((savings, (picks, rows)), (len(candidates), len(floors)))

    def _round(self, index: Any, weights: Array) -> float:
        """Improve the picks on these rows. Returns the gain, as a share of their loss."""
        request, job, points, held = self._request, self._job, self._points[index], self._held[index]
        owners, keys = self._assign(points)
        current = request.losses(np.minimum(keys[0], held))
        pass_seconds = costs.pair_seconds(len(self.chosen) * len(weights), points.shape[1]) + costs.LIST_SECONDS * len(
            weights
        )
        width = int(np.clip(request.effort * costs.ROUND_SECONDS / pass_seconds, _LEAST_PROPOSALS, _MOST_PROPOSALS))
        rows = np.arange(self._rows.n)[index]
        fresh = proposals(
            request, points, rows, self.chosen, owners, weights * (keys[0] < held), current, width, self._rng
        )
        candidates = np.union1d(self.chosen, fresh)
        # Without a third pick, no row is farther from a new one than some row is from an old one, twice over.
        far = 4 * keys[np.isfinite(keys)].max(initial=0.0) + 1e-30
        floors = np.minimum(np.where(np.isinf(keys[2]), far, keys[2]), held).astype(points.dtype)
        if request.options.radius is not None:
            floors = np.where(
                request.losses(floors) > 0,
                np.nextafter(self._space.key_at(request.options.radius), np.inf) * 1.000001,
                floors,
            ).astype(points.dtype)
        matrix = self._lists(candidates, points, floors, weights)
        unit = 1 / (float(matrix.data.max(initial=0.0)) or 1.0)
        prices = -unit * self._rows.bonus[candidates]
        lists = Lists(
            matrix.indptr.astype(np.uint64),
            matrix.indices.astype(np.uint32),
            matrix.data * np.float32(unit),
            prices,
            len(floors),
        )
        mover = Mover(lists, self._rules(candidates), unlimited())
        order = self._rng.permutation(np.flatnonzero(request.allowed[candidates] & ~request.base[candidates]))
        mover.move_to(np.isin(candidates, self.chosen))
        before, sweep = mover.value, 2.0 * matrix.nnz + 50 * len(candidates)
        mover.descend(order, min(_SWEEPS * sweep, max(job.remaining, 0.0) / costs.SITE_SECONDS))
        best, value = mover.member.copy(), mover.value
        hot = temperature_for(mover.offered[order], _HEAT * len(self.chosen))
        if (
            hot > 0
            and matrix.nnz < _ANNEALED_ENTRIES * request.effort
            and job.remaining > 2 * _SWEEPS * sweep * costs.SITE_SECONDS
        ):
            mover.anneal(order, hot, hot / 8, _SWEEPS * sweep / 2, int(self._rng.integers(2**62)))
            mover.descend(order, _SWEEPS * sweep)
            best, value = (mover.member, mover.value) if mover.value > value else (best, value)
        self.chosen = candidates[best]
        job.evaluations += len(candidates)
        return (value - before) / unit / (float(weights @ current) or 1.0)

    def _rounds(self, index: Any, weights: Array, limits: tuple[int, int], until_time: bool) -> None:
        each = costs.pair_seconds(len(self.chosen) * len(weights), self._points.shape[1]) * (2 + _LEAST_PROPOSALS)
        count = int(np.clip(self._request.effort * limits[1] * costs.ROUND_SECONDS * 4 / (each + 1e-9), *limits))
        while len(self.chosen) and (until_time or count > 0):
            self._job.check()
            count = count - 1 if self._round(index, weights) > _PROGRESS else 0

    def _search(self, afresh: bool, until_time: bool) -> None:
        job, n, weights = self._job, self._rows.n, self._rows.weights
        job.check()
        self._embed()
        if n <= _GRAPH_ROWS_PER_PICK * self._size:
            if job.limit is not None and job.limit < costs.pair_seconds(n * min(n, 10**5), self._points.shape[1]):
                self._solve(
                    *self._sample(max(_SAMPLE, n // 50), self.chosen), _SAMPLE_EFFORT, _SAMPLE_SHARE
                )  # in case the graph takes too long
            self._solve(np.arange(n), weights, _GRAPH_EFFORT, 1.0)
            return
        if afresh:
            job.begin("solving a sample")
            self._solve(
                *self._sample(max(_SAMPLE, _SAMPLE_PER_PICK * self._size), self.chosen), _SAMPLE_EFFORT, _SAMPLE_SHARE
            )
            self._stand_in = None
            if n > _HARDLY_MORE * (early := max(_EARLY, _EARLY_PER_PICK * self._size)):
                job.begin("refining on a sample")
                self._rounds(*self._sample(early, self.chosen[:0]), _EARLY_ROUNDS, False)
        job.begin("refining on all rows")
        self._rounds(slice(None), weights, _FULL_ROUNDS, until_time and job.limit is not None)

    def _sample(self, size: int, feasible: Array) -> tuple[Array, Array]:
        return sample_of(self._request, self._points, self._held, size, feasible, self._rng)

    def search(self, afresh: bool = True, until_time: bool = True) -> None:
        """Improve `chosen`, until the time limit if there is one. Ctrl-C ends the search, once there has been any."""
        try:
            with contextlib.suppress(Stop):
                self._search(afresh, until_time)
        except KeyboardInterrupt:
            if not self._job.evaluations:
                raise
            self._job.run.halted = "interrupted"

    def centres(self) -> Array:
        """The centres of the picks' clusters, embedded."""
        owners, weights, coordinates = self._assign(self._points)[0], self._rows.weights, self._points[:, :-2]
        clusters = np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1])
        centres = np.array([centre_of(coordinates[own], weights[own]) for own in clusters if weights[own].any()])
        return self._space.with_lengths(unit_rows(centres) if self._space.angular else centres)

    def ranking(self) -> Array:
        """The picks in greedy order, on the latest stand-in or on a sample, with the included ones first."""
        request, chosen = self._request, self.chosen
        if self._stand_in is not None:
            f, index = self._stand_in
            return index[rank_positions(f, np.isin(index, chosen), request.base[index])[0]]
        some = self._rng.permutation(self._rows.n)[: max(200, int(costs.FULL_PAIRS / 3) // max(1, len(chosen)))]
        picks, points = (self._space.embed(request.rows.features[index]) for index in (chosen, some))
        losses = request.losses(self._space.exact_keys(picks, points))
        floors = np.minimum(request.losses(self._held[some]), 2 * losses.max(initial=0.5))
        floors = floors if request.options.objective == "k-medoids" else np.minimum(floors, 1)
        savings = ((floors - losses) * (self._rows.weights[some] * self._rows.n / len(some))).astype(np.float32)
        f = with_bonus(_quietly(savings), self._rows.bonus[chosen])
        return chosen[rank_positions(f, np.ones(len(chosen), bool), request.base[chosen])[0]]


def _quietly(savings: Any) -> FacilityLocation:
    """Savings may all be negative, where the held rows serve better. That is no mistake of the user's."""
    return FacilityLocation(savings if sp.issparse(savings) else np.maximum(savings, 0, out=savings))
