"""The largest least distance on any number of rows: farthest-point picking, and then searches among promising rows."""

from __future__ import annotations

import contextlib

import numpy as np

from ..core import costs
from ..core.run import Stop
from ..core.state import COUNT, OWED, Tracker
from ..core.types import Array
from ..objectives.dispersion import LeastDistance
from ..problem.initial_solution import find_initial_solution
from .job import blocks
from .proposals import top
from .request import Found, Request
from .scoring import PICKS, POINTS, nearest_three
from .similarity import full_matrix

#: Farthest-point picking follows so many rows between two passes over all of them.
_FOLLOWED = 4096
#: When there is no time for another pass, the rest are picked among so many.
_LAST_FOLLOWED = 8192
#: A search is among so many rows, and at least so many for each pick; with more picks than the last, there is none.
_POOL, _POOL_PER_PICK, _MOST_PICKS = 1500, 2, 3000
#: Searches without a time limit, at most; the effort of each; and its most seconds with one.
_SEARCHES, _EFFORT, _SECONDS = 8, 0.15, 0.15
#: The metrics that obey the triangle inequality, on which farthest-point picking's ratio rests.
_TRUE_METRICS = ("euclidean", "manhattan", "haversine")


def least_distance(
    request: Request, index: Array | slice, held: Array | None, matrix: Array | None = None
) -> LeastDistance:
    """On some rows. `held` are all rows' distances to those that are there already."""
    if matrix is None:
        points = request.space.embed(request.rows.features[index])
        matrix = full_matrix(request.space, points, points, request.space.distances, np.float64, request.job)
    f = LeastDistance(matrix)
    f._form.reach[:] = np.inf if held is None else held[index]
    return f


class _Spreader:
    def __init__(self, request: Request, held: Array | None) -> None:
        self._request, self._space, self._job, self._rng = request, request.space, request.job, request.generator()
        self._points, n = self._space.embed(request.rows.features), request.rows.n
        self._held = np.full(n, np.inf) if held is None else held
        self._rules = request.rules()

    def _lowered(self, nearest: Array, picks: Array) -> Array:
        space, facing = (
            self._space,
            [self._space.facing(self._points[picks[part]]) for part in blocks(len(picks), PICKS)],
        )

        def lower(part: slice) -> Array:
            return np.min(
                [nearest[part], *(space.keys(some, self._points[part]).min(axis=0) for some in facing)], axis=0
            )

        return np.concatenate(self._job.map(lower, blocks(len(nearest), 4 * POINTS), timed=False))

    def _wanting(self, tracker: Tracker) -> bool:
        return bool(tracker.size[COUNT] < max(2, self._rules.least) or tracker.size[OWED])

    def _pick_among(self, rows: Array, keys: Array, floor: float, tracker: Tracker) -> Array:
        """Farthest first among some rows, for as long as their keys reach the floor."""
        space, points, picks = self._space, self._points[rows], []
        while self._wanting(tracker) and keys[i := keys.argmax()] >= floor and keys[i] > -np.inf:
            if self._rules.size_only or tracker.fits(rows[i], -1):
                tracker.shift(rows[i], 1)
                picks.append(rows[i])
                keys = np.minimum(keys, space.keys(space.facing(points[[i]]), points)[0])
            keys[i] = -np.inf
        return np.array(picks, np.int64)

    def farthest_first(self) -> tuple[Array, bool]:
        """Each pick is the row that is farthest from those before it; and whether there was time for that."""
        rules, mask, tracker, job = self._rules, self._request.forced.copy(), self._rules.tracker(), self._job
        nearest, fresh, complete, took = self._held, np.flatnonzero(mask), True, 0.0
        if np.isinf(nearest).all() and not len(fresh):  # with nothing to be far from, start at the edge
            edge, open_ = (
                self._lowered(nearest, np.zeros(1, np.int64)),
                rules.fitting(tracker, np.flatnonzero(rules.allowed)),
            )
            first = open_[top(edge[open_], 1)]
            mask[fresh := self._pick_among(first, edge[first], -np.inf, tracker) if len(first) else first] = True
        while complete and self._wanting(tracker):
            started = job.run.seconds
            nearest = self._lowered(nearest, fresh)
            if not len(open_ := rules.fitting(tracker, np.flatnonzero(rules.allowed & ~mask))):
                break
            complete = job.remaining > 2 * took
            followed = open_[top(nearest[open_], _FOLLOWED if complete else max(_LAST_FOLLOWED, 2 * rules.least))]
            floor = nearest[followed].min() if complete and len(followed) < len(open_) else -np.inf
            mask[fresh := self._pick_among(followed, nearest[followed], floor, tracker)] = True
            took = job.run.seconds - started
        mask = rules.filled(mask, np.flatnonzero(rules.allowed))
        return (
            (np.flatnonzero(mask), complete)
            if rules.feasible(mask)
            else (np.flatnonzero(find_initial_solution(rules)), False)
        )

    def ordered(self, chosen: Array) -> tuple[Array, Array]:
        """Farthest first, after the included rows; and the least distance at each step."""
        space, points, first = self._space, self._points[chosen], self._request.forced[chosen]
        nearest, order, least = self._held[chosen].copy(), np.empty(len(chosen), np.int64), np.empty(len(chosen))
        for step in range(len(chosen)):
            i = int((np.where(first, nearest, -np.inf) if step < first.sum() else nearest).argmax())
            order[step], least[step], nearest[i] = i, nearest[i], -np.inf
            keys = space.exact_keys(points[[i]], points)[0]
            nearest = np.minimum(nearest, keys)
        return chosen[order], np.where(np.isinf(least), 0.0, space.distances(np.minimum.accumulate(least)))

    def _pool(self, chosen: Array) -> Array:
        """Rows that are far from all picks, or from all but one or two, which they could then replace."""
        owners, keys = nearest_three(self._space, self._points[chosen], self._points, self._job)
        keys, size = np.minimum(keys, self._held), max(_POOL, _POOL_PER_PICK * len(chosen)) - len(chosen)
        keys[:, ~self._request.allowed] = -np.inf
        room = np.minimum(keys[1], np.finfo(float).max) * self._rng.uniform(0.97, 1, len(owners))
        by_owner = np.lexsort((-room[some := top(room, 100 * size)], owners[some]))
        own = owners[some[by_owner]]
        local = some[by_owner[np.arange(len(own)) - np.searchsorted(own, own) < max(1, size // 2 // len(chosen))]]
        return np.unique(np.concatenate([chosen, local, top(keys[0], size // 4), top(keys[2], size // 4)]))

    def improved(self, chosen: Array) -> Array:
        request, job, held = self._request, self._job, self._space.distances(self._held)
        searches, value = _SEARCHES * request.effort, -np.inf
        with contextlib.suppress(Stop):
            while 0 < len(chosen) <= _MOST_PICKS and not job.run.halted and (searches > 0 or job.limit is not None):
                job.check()
                job.begin("spreading")
                pool = self._pool(chosen)
                f, request.start = (
                    least_distance(request, pool, np.where(np.isinf(self._held), np.inf, held)),
                    np.isin(np.arange(request.rows.n), chosen),
                )
                share = (
                    min(1.0, _SECONDS * max(1, len(chosen) / 100) / max(job.remaining, 1e-9))
                    if job.limit is not None
                    else 1.0
                )
                chosen, before = (
                    request.explore(f, pool, _EFFORT / request.effort if request.effort else 0.0, share),
                    value,
                )
                value = f._value(np.isin(pool, chosen))
                searches -= 1 if value > before else _SEARCHES / 3
        return chosen


def spread(request: Request, held: Array | None) -> Found:
    """`held` are the rows' keys to those that are there already."""
    job, spreader = request.job, _Spreader(request, held)
    job.begin("picking the farthest rows")
    chosen, complete = spreader.farthest_first()
    job.evaluations += request.rows.n * len(chosen)
    limits, bound = request.limits, None
    if (
        complete
        and limits.exact
        and limits.ceilings is None
        and request.options.metric in _TRUE_METRICS
        and len(chosen) > 1
    ):
        # All rows lie within that distance of the picks before the last, so two of any k lie within twice that.
        bound = 2 * spreader.ordered(chosen)[1][-1] * (1 + 1e-9) if not request.forced.any() and held is None else None
    if request.start is not None and request.start.sum() == len(chosen):
        chosen = max(chosen, np.flatnonzero(request.start), key=lambda own: spreader.ordered(own)[1][-1:].sum())
    job.reserve += len(chosen) * (costs.pair_seconds(len(chosen), request.rows.features.shape[1]) + 3e-5)
    ranking, least = spreader.ordered(spreader.improved(chosen))
    return Found(ranking, None, np.diff(least, prepend=0.0), float(least[-1:].sum()), bound)
