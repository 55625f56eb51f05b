"""Lowering the radius: cover the critical rows within a threshold, recentre the picks, and check them on all rows."""

from __future__ import annotations

import math

import numpy as np

from ....core import costs
from ....core.arrays import as_mask, clusters_of, top
from ....core.types import Array
from ....search.chance import kernel_seed
from ....search.set_cover.search import cover_with
from ....search.thresholds import Leaps
from ...metrics.radius import NearPairs, comparing_seconds
from ...problem.evaluation import Evaluation, Evaluator
from ...problem.rows import RowProblem
from ..coreset import systematic_sample
from .centres import Centres
from .questions import Question, pairs_within_radius

#: The rows that are critical at first: at least, and for each pick.
_FIRST_ROWS = 200
_FIRST_ROWS_PER_PICK = 12
#: A failed check adds one for each pick, and at least so many.
_NEW_ROWS = 30
#: Up to so many rows are all critical, if they are at most so many for each pick.
_ALL_ROWS = 10_000
_ALL_ROWS_PER_PICK = 70
#: The pairs that are stored, about.
_PAIRS = 2e5
#: The first picks are recentred so many times, towards a radius that is this share lower; and a cover so many.
_FIRST_RECENTRINGS = 8
_WIDE_LEAP = 0.4
_RECENTRINGS = 2
#: A threshold is first tried this share below the radius. The share halves with each failure, down to the next.
_FIRST_LEAP = 0.12
_LEAST_LEAP = 0.002
#: Without a time limit, the search ends after so many failures at the very next radius. Each lengthens the next try.
_FAILURES = 3
_GROWTH = 1.5
_MOST_GROWTH = 100
#: Otherwise it takes about so many seconds, by the prices below, or so many passes over the rows if that is more.
_SECONDS = 1.2
_PASSES = 12
#: The work of one search for a cover: at most, and at most and at least for each pair.
_COVER_WORK = 4e7
_MOST_WORK_PER_PAIR = 2000
_LEAST_WORK_PER_PAIR = 60
#: A search that succeeds takes about this share of its work.
_SUCCESS_SHARE = 0.2
#: Seconds for each stored pair in posing a question; for each extreme row in recentring; for the Python around a step;
#: and for a search within limits.
_SETUP_SECONDS = 4e-8
_EXTREME_SECONDS = 6e-5
_STEP_SECONDS = 2e-3
_LIMITED_SECONDS = 0.05

#: A cluster's centre is pinned down by a few extreme rows. So many are sought, at most.
_EXTREMES = 12
#: The most members of a cluster that are tried as its centre.
_MOST_TRIED = 2000


# Lloyd's step for k-center: each pick moves to the candidate that is nearest to the farthest of its rows.


def service_of(problem: RowProblem, picks: Array) -> Evaluation:
    """With each row's nearest pick, and the reduced distance to it."""
    own_rows = picks if problem.serves_itself else np.full(len(picks), -1)
    evaluator = Evaluator(problem.metric, problem.candidates[picks], np.zeros_like, 0.0, own_rows)
    return evaluator.evaluate(problem.served, problem.served_weights, problem.to_existing, problem.clock)


def _centre(problem: RowProblem, members: Array, reduced: Array, tried: Array) -> tuple[int | None, list[int]]:
    """The best of the tried candidates, if it beats the pick from which the members are so far; and the extreme rows.

    A candidate's distance to the extreme rows so far is a lower bound on its radius. The most promising one is compared
    with all the members, and its farthest is the next extreme row.
    """
    metric = problem.metric
    points = problem.served[members]
    candidates = problem.candidates[tried]
    bounds = np.full(len(tried), -np.inf)
    best = None
    radius = reduced.max()
    extremes = []
    for _ in range(_EXTREMES):
        farthest = int(reduced.argmax())
        extremes.append(members[farthest])
        bounds = np.maximum(bounds, metric.reduced(candidates, points[[farthest]])[:, 0])
        hopeful = np.flatnonzero(bounds < radius)
        if not len(hopeful):
            break
        tried, candidates, bounds = tried[hopeful], candidates[hopeful], bounds[hopeful]
        place = int(bounds.argmin())
        reduced = metric.reduced(candidates[[place]], points)[0]
        if reduced.max() < radius:
            best = int(tried[place])
            radius = reduced.max()
    return best, extremes


def recentred(
    problem: RowProblem, picks: Array, service: Evaluation, threshold: float, sites: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The picks, with those moved that have a row beyond the threshold; and the rows that decided where to.

    A pick moves only within its group, and to a candidate that costs no more, so the limits still hold.
    """
    assert service.owners is not None and service.nearest is not None
    rows = problem.rows
    picks = picks.copy()
    is_open = problem.allowed & ~as_mask(picks, rows.n)
    clusters = clusters_of(service.owners, len(picks) + 1)
    extremes = []
    for place in np.unique(service.owners[service.nearest > threshold]):
        if place == len(picks) or problem.forced[picks[place]] or problem.clock.remaining <= 0:
            continue
        pick = picks[place]
        members = clusters[place]
        tried = rng.permutation(members)[:_MOST_TRIED] if problem.serves_itself else sites
        tried = tried[
            is_open[tried] & (rows.groups[tried] == rows.groups[pick]) & (rows.costs[tried] <= rows.costs[pick])
        ]
        if not len(tried):
            continue
        centre, own_extremes = _centre(problem, members, service.nearest[members], tried)
        extremes += own_extremes
        if centre is not None:
            picks[place] = centre
            is_open[centre] = False
    return picks, np.array(extremes, np.int64)


# Lowering the radius: cover the critical rows within a threshold, recentre the picks, and check them on all rows.


class RadiusDescent:
    """It improves its `centres`. `is_critical` is a mask of the served rows."""

    def __init__(self, centres: Centres) -> None:
        self.centres = centres
        self._problem = centres.problem
        self._clock = centres.problem.clock
        self.is_critical = np.zeros(self._problem.served_count, bool)
        self._pairs = NearPairs.joined([])
        #: The work so far, in estimated seconds. No clock is read, so that one seed gives one answer.
        self._seconds = 0.0

    def seconds_for(self, pairs: float) -> float:
        """In float64."""
        return 2 * comparing_seconds(self._problem.metric, pairs, self._problem.rows.values_per_row) + _STEP_SECONDS

    @property
    def pass_seconds(self) -> float:
        return self.seconds_for(self._problem.served_count * len(self.centres.picks))

    # The critical rows

    def _beyond(self, reduced: Array, threshold: float, count: int) -> Array:
        """Some of the rows beyond the threshold: the worst, and more drawn by how far beyond they are."""
        excess = np.where(self.is_critical, 0.0, np.clip(reduced - threshold, 0, np.finfo(np.float32).max))
        rows = np.union1d(top(excess, count // 3), systematic_sample(excess, count, self.centres.rng)[0])
        return rows[excess[rows] > 0]

    def _make_critical(self, rows: Array) -> None:
        centres = self.centres
        rows = np.unique(rows[~self.is_critical[rows]])
        self.is_critical[rows] = True
        is_pick = as_mask(centres.picks, centres.rules.n) & ~self._problem.forced
        order = np.append(np.flatnonzero(is_pick), centres.sites[~is_pick[centres.sites]])
        seconds = min(costs.EXACT_NEIGHBOR_SECONDS, self._clock.remaining / 4)
        pairs, _ = pairs_within_radius(centres, rows, order, _PAIRS / max(1, self.is_critical.sum()), seconds)
        self._seconds += min(self.seconds_for(len(rows) * len(order)), self.pass_seconds)
        is_near = self._pairs.reduced < centres.radius
        self._pairs = NearPairs.joined([NearPairs(*(array[is_near] for array in self._pairs)), pairs])

    def _choose_first_critical(self) -> None:
        centres = self.centres
        k = centres.rules.rank
        n = self._problem.served_count
        count = max(_FIRST_ROWS, _FIRST_ROWS_PER_PICK * k)
        if n <= max(3 * count, min(_ALL_ROWS, _ALL_ROWS_PER_PICK * k)):
            self._make_critical(np.arange(n))
        else:
            self.check(centres.picks, self._threshold(_WIDE_LEAP), _FIRST_RECENTRINGS)
            self._make_critical(self._beyond(centres.reduced, min(0.0, float(centres.reduced.min())), count))

    # One threshold

    def _cover(self, threshold: float, start: Array, effort: float) -> Array | None:
        """Picks that have the critical rows within the threshold, if the search finds some."""
        centres = self.centres
        question = Question.of(centres, self._pairs, self.is_critical, threshold)
        instance = question.instance
        self._seconds += _SETUP_SECONDS * len(self._pairs.rows) + _STEP_SECONDS
        if not np.diff(instance.rows.indptr).all():
            return None
        if not centres.rules.size_only:
            self._seconds += _LIMITED_SECONDS
            return question.within_limits(centres, exact=False).cover

        pairs = instance.entry_count
        work = effort * max(min(_COVER_WORK, _MOST_WORK_PER_PAIR * pairs), _LEAST_WORK_PER_PAIR * pairs)
        work = min(work, self._clock.remaining / costs.COVER_ENTRY_SECONDS)
        columns = np.isin(question.sites, start)
        cover = cover_with(instance, centres.rules.rank, columns, work, kernel_seed(centres.rng), self._clock.meter)
        self._seconds += costs.COVER_ENTRY_SECONDS * work * (1 if cover is None else _SUCCESS_SHARE)
        return question.picks(centres, cover)

    def _meets(self, picks: Array, reduced: Array, threshold: float) -> bool:
        self._seconds += self.pass_seconds
        self.centres.offer(picks, reduced)
        return self.centres.radius <= threshold

    def check(self, picks: Array, threshold: float, recentrings: int = _RECENTRINGS) -> Array | None:
        """None if the picks, once recentred, have all rows within the threshold. Otherwise those picks.

        The rows that stood in the way become critical.
        """
        problem = self._problem
        centres = self.centres
        extremes = []
        for _ in range(0 if self.is_critical.all() else recentrings):
            service = service_of(problem, picks)
            assert service.nearest is not None
            if self._meets(picks, service.nearest, threshold):
                return None
            self._clock.check()
            picks, rows = recentred(problem, picks, service, threshold, centres.sites, centres.rng)
            extremes.append(rows)
            self._seconds += _EXTREME_SECONDS * len(rows)
        reduced = problem.to_nearest(picks)
        if self._meets(picks, reduced, threshold):
            return None
        beyond = self._beyond(reduced, threshold, max(_NEW_ROWS, centres.rules.rank))
        self._make_critical(np.concatenate([beyond, *extremes]))
        return picks

    # All thresholds

    def _threshold(self, leap: float) -> float:
        centres = self.centres
        if not leap or not 0 < centres.radius < math.inf:
            return centres.next_radius
        lower = self._problem.metric.reduced_at(centres.distance(centres.radius) * (1 - leap))
        return min(centres.next_radius, max(lower, centres.bound))

    def improve(self, effort: float, target: float = -math.inf) -> None:
        """Lower the radius, until it is the `target`. With endless effort, until the time limit."""
        centres = self.centres
        if centres.is_optimal or centres.radius <= target or not effort or not centres.rules.rank:
            return
        self._clock.check()
        self._clock.begin("lowering the radius")
        if not self.is_critical.any():
            self._choose_first_critical()
        allowed = self._seconds + effort * max(_SECONDS, _PASSES * self.pass_seconds)
        leaps = Leaps(_FIRST_LEAP, _LEAST_LEAP, growth=1.0, shrinkage=0.5)
        while self._seconds < allowed and not centres.is_optimal and centres.radius > target:
            threshold = self._threshold(leaps.share)
            picks: Array | None = centres.picks
            while picks is not None and self._seconds < allowed:
                self._clock.check()
                picks = self._cover(threshold, picks, min(_GROWTH ** min(leaps.failures, _MOST_GROWTH), _MOST_GROWTH))
                if picks is not None:
                    picks = self.check(picks, threshold)
            if centres.radius <= threshold:
                leaps.succeed()
            else:
                leaps.fail()
            if leaps.failures >= _FAILURES and math.isfinite(effort):
                return
