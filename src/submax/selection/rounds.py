"""Facility location, k-medoids and coverage on any number of rows, with no n-by-n matrix.

A weighted sample is solved first. Each round then proposes a few rows near the centre of each pick's cluster, compares
them with all the rows, and swaps on those lists. Where k is a large share of n, the neighbour graph is solved instead.
"""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core import costs
from ..core.jit import kernel
from ..core.meter import unlimited
from ..core.run import Stop
from ..core.types import Array, dense
from ..objectives.contract import SetFunction
from ..objectives.facility import FacilityLocation
from ..problem.rules import Rules
from ..search.facility_location.lists import CandidateLists
from ..search.facility_location.swap_search import SwapSearch
from ..search.temperature import temperature_for
from ..solve.ranking import rank_positions
from .job import blocks
from .neighbors import nearly_nearest
from .proposals import centre_of, drawn, proposals, sample_of
from .recipes import with_bonus
from .request import Request
from .scoring import PICKS, POINTS, TASK_TILES, nearest_three
from .similarity import full_matrix
from .space import unit_rows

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
_SAMPLE_EFFORT, _GRAPH_EFFORT, _SAMPLE_SHARE = 0.03, 0.4, 0.1
#: Proposals for each pick, at least and at most.
_LEAST_PROPOSALS, _MOST_PROPOSALS = 2, 16
#: Rows that are drawn to split the clusters, besides some for each proposal.
_LEAST_SEEDS = 16
#: Rounds on the early sample and on all rows: at least, and at most. They end when one gains less than this share of
#: the loss.
_EARLY_ROUNDS, _FULL_ROUNDS, _PROGRESS = (2, 6), (1, 4), 5e-4
#: Lists are also annealed where there is time for so many passes over the rows. The sweeps at first, and at most.
_ANNEALING_PASSES, _SWEEPS, _MOST_SWEEPS = 25, 25, 200
#: The losing moves that a sweep accepts for each pick when an annealing starts, at least and at most.
_HEATS = 0.5, 4.0
#: k-medoids' cost shows small differences that a sum of similarities hides, so it gets this much more effort.
_MEDOIDS_EFFORT = 4.0
#: The rows on which the picks are put in order, at least and at most.
_RANKING_ROWS = 200, 10_000
#: float32 is used if the keys between a row and its pick are at least this share of the rows' squared lengths.
_SINGLE_PRECISION = 1e-4
#: And if they lie this far within its range.
_SINGLE_RANGE = 1e20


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


class _Part(NamedTuple):
    """Some rows: their places, embedded forms, weights, and keys to the held rows."""

    rows: Array
    points: Any
    weights: Array
    held: Array


class Engine:
    """`held` are the rows' keys to those that are there already. `chosen` is the best set so far."""

    def __init__(self, request: Request, held: Array | None) -> None:
        self._request, self._space, self._job, self._rng = request, request.space, request.job, request.generator()
        self._rows = request.rows._replace(features=request.rows.positions)
        self._held = np.full(self._rows.n, np.inf) if held is None else held
        self._boost = _MEDOIDS_EFFORT if request.options.objective == "k-medoids" else 1.0
        self._effort = max(request.effort * self._boost, 1e-9)
        self._size = request.limits.likely_size(self._rows)
        self.chosen = request.any_feasible()
        #: The latest stand-in for the objective, and its rows. It ranks the picks.
        self._stand_in: tuple[Any, Array] | None = None

    def _rules(self, index: Any) -> Rules:
        request, rows = self._request, self._rows.take(index)
        return Rules(request.limits.on(rows), SetFunction(rows.n, None), request.forced[index], request.allowed[index])

    def _embed(self) -> None:
        """In float32, unless the picks are so close to the rows that its rounding would hide which is nearest."""
        space, features, n = self._space, self._request.rows.features, self._rows.n
        some = space.embed(features[self._rng.permutation(n)[: min(4 * self._size, 2000)]])
        probes = space.embed(features[self._rng.permutation(n)[:200]])
        typical = np.quantile(np.sort(space.exact_keys(probes, some), axis=1)[:, min(1, some.shape[0] - 1)], 0.25)
        lengths = dense(probes[:, [-2]]).mean() if space.squared else 1.0
        single = (
            typical > _SINGLE_PRECISION * lengths and typical > 1 / _SINGLE_RANGE and lengths + typical < _SINGLE_RANGE
        )
        self._points = space.embed(features, np.float32 if single else np.float64)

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
        self.chosen, self._stand_in = request.explore(f, index, effort * self._boost, share), (f, index)
        if self._job.run.halted:
            raise Stop

    def _assign(self, points: Any, chosen: Array) -> tuple[Array, Array]:
        return nearest_three(self._space, self._points[chosen], points, self._job)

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

    def _swapped(self, matrix: Any, candidates: Array, sweeps: float) -> Array:
        """The picks after swaps on the candidates' lists, and an annealing of so many sweeps."""
        request, job, unit = self._request, self._job, 1 / (float(matrix.data.max(initial=0.0)) or 1.0)
        places = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)
        lists = CandidateLists(
            *places, matrix.data * np.float32(unit), -unit * self._rows.bonus[candidates], matrix.shape[1]
        )
        mover, sweep = SwapSearch(lists, self._rules(candidates), unlimited()), 2.0 * matrix.nnz + 50 * len(candidates)
        order = self._rng.permutation(np.flatnonzero(request.allowed[candidates] & ~request.forced[candidates]))
        mover.move_to(np.isin(candidates, self.chosen))
        mover.descend(order, min(_SWEEPS * sweep, max(job.remaining, 0.0) / costs.LIST_ENTRY_SECONDS))
        best, value = mover.member.copy(), mover.value
        hot = temperature_for(mover.offered[order], np.exp(self._rng.uniform(*np.log(_HEATS))) * len(self.chosen))
        work = min(sweeps * sweep, job.remaining / costs.LIST_ENTRY_SECONDS / 4)
        if hot > 0 and work > _SWEEPS * sweep / 4:
            mover.anneal(order, hot, hot / 8, work, int(self._rng.integers(2**62)))
            mover.descend(order, work)
            best = mover.member if mover.value > value else best
        job.evaluations += len(candidates)
        return candidates[best]

    def _round(self, part: _Part, owners: Array, keys: Array, width: int, sweeps: float) -> Array:
        """Better picks for these rows, as far as their three nearest picks can tell."""
        request, (rows, points, weights, held) = self._request, part
        current = request.losses(np.minimum(keys[0], held))
        fresh = proposals(
            request, points, rows, self.chosen, owners, weights * (keys[0] < held), current, width, self._rng
        )
        candidates = np.union1d(self.chosen, fresh)
        if width > _LEAST_PROPOSALS:  # in many dimensions, a new cluster pays only from its centre
            seeds = np.union1d(
                self.chosen, rows[drawn(weights * current, width * len(self.chosen) // 6 + _LEAST_SEEDS, self._rng)[0]]
            )
            central = proposals(
                request,
                points,
                rows,
                seeds,
                self._assign(points, seeds)[0],
                weights * (keys[0] < held),
                0 * current,
                1,
                self._rng,
            )
            candidates = np.union1d(candidates, central)
        # Without a third pick, no row is farther from a new one than some row is from an old one, twice over.
        far = 4 * keys[np.isfinite(keys)].max(initial=0.0) + 1e-30
        floors = np.minimum(np.where(np.isinf(keys[2]), far, keys[2]), held)
        if request.options.radius is not None:  # beyond the radius, all are equally far
            floors[request.losses(floors) > 0] = self._space.key_at(request.options.radius) * (1 + 1e-6) + 1e-30
        return self._swapped(self._lists(candidates, points, floors.astype(points.dtype), weights), candidates, sweeps)

    def _rounds(self, index: Any, weights: Array, limits: tuple[int, int], until_time: bool) -> None:
        """Rounds that gain nothing are followed, under a time limit, by wider and longer ones."""
        request, bonus = self._request, self._rows.bonus
        if not (len(self.chosen) and weights.any()):
            return
        part = _Part(np.arange(self._rows.n)[index], self._points[index], weights, self._held[index])
        each = costs.pair_seconds(len(self.chosen) * len(weights), part.points.shape[1]) + costs.LIST_SECONDS * len(
            weights
        )
        passes = self._effort * costs.ROUND_SECONDS / each
        width = int(np.clip(passes / limits[1], _LEAST_PROPOSALS, _MOST_PROPOSALS))
        count, sweeps = int(np.clip(passes / (2 + width), *limits)), _SWEEPS / 2 * (passes > _ANNEALING_PASSES)

        def judged() -> tuple[float, float, Array, Array]:
            owners, keys = self._assign(part.points, self.chosen)
            loss = float(weights @ request.losses(np.minimum(keys[0], part.held)))
            return loss - bonus[self.chosen].sum(), loss, owners, keys

        best = judged()
        while until_time or count > 0:
            self._job.check()
            before, self.chosen, count = self.chosen, self._round(part, *best[2:], width, sweeps), count - 1
            if not (count or sweeps or until_time) or not len(self.chosen):
                return
            try:
                found = judged()
            except Stop:
                self.chosen = before if sweeps else self.chosen
                raise
            if best[0] - found[0] < _PROGRESS * best[1] / self._effort:
                count, width = 0, min(2 * width, _MOST_PROPOSALS)
                sweeps = min(_MOST_SWEEPS, max(_SWEEPS, 1.5 * sweeps))
            best, self.chosen = (found, self.chosen) if found[0] <= best[0] else (best, before)

    def _search(self, afresh: bool, until_time: bool) -> None:
        job, n, weights = self._job, self._rows.n, self._rows.weights
        job.check()
        self._embed()
        if n <= _GRAPH_ROWS_PER_PICK * self._size:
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
        owners, weights, coordinates = (
            self._assign(self._points, self.chosen)[0],
            self._rows.weights,
            self._points[:, :-2],
        )
        clusters = np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1])
        centres = np.array([centre_of(coordinates[own], weights[own]) for own in clusters if weights[own].any()])
        return self._space.with_lengths(unit_rows(centres) if self._space.angular else centres)

    def ranking(self) -> Array:
        """The picks in greedy order, on the latest stand-in or on a sample, with the included ones first."""
        request, chosen = self._request, self.chosen
        if self._stand_in is not None:
            f, index = self._stand_in
            return index[rank_positions(f, np.isin(index, chosen), request.forced[index])[0]]
        count = np.clip(costs.FULL_PAIRS / 3 / max(1, len(chosen)), *_RANKING_ROWS)
        some = self._rng.permutation(self._rows.n)[: int(count)]
        picks, points = (self._space.embed(request.rows.features[index]) for index in (chosen, some))
        losses = request.losses(self._space.exact_keys(picks, points))
        floors = np.minimum(request.losses(self._held[some]), 2 * losses.max(initial=0.5))
        floors = floors if request.options.objective == "k-medoids" else np.minimum(floors, 1)
        savings = ((floors - losses) * (self._rows.weights[some] * self._rows.n / len(some))).astype(np.float32)
        f = with_bonus(_quietly(savings), self._rows.bonus[chosen])
        return chosen[rank_positions(f, np.ones(len(chosen), bool), request.forced[chosen])[0]]


def _quietly(savings: Any) -> FacilityLocation:
    """Savings may all be negative, where the held rows serve better. That is no mistake of the user's."""
    return FacilityLocation(savings if sp.issparse(savings) else np.maximum(savings, 0, out=savings))
