"""Closing the holes that a search for the least distance leaves. That figure does not see rows far from every pick."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....core.arrays import as_mask, top
from ....core.types import Array
from ....search.farthest import Spreading
from ...metrics.base import Metric
from ...metrics.nearest import assign, nearest_reduced
from ...metrics.shortcuts import nearest_picks
from ...problem.evaluation import Evaluation
from ...problem.rows import RowProblem

#: The widest gap may be so many times that of farthest-first. Swaps that cost nothing aim lower.
MOST_GAP = 1.5
_AIM = 1.3
#: The rounds of swaps, each of which is a pass over the rows; and the rows among which one seeks its new picks.
_ROUNDS = 12
_FOLLOWED = 4096
#: A round drops picks that lie far apart, among so many times as many as it needs.
_DROPPABLE = 4
#: The rows on which farthest-first's widest gap is first judged.
_SAMPLED_ROWS = 2048


class Survey(NamedTuple):
    """How some picks serve the rows. Its distances are reduced."""

    picks: Array
    #: Each row's nearest pick, by its place; or their number, where an existing row is nearer.
    owners: Array
    #: Each row's distance to that, and what it would be without that pick.
    first: Array
    second: Array
    #: The greatest distance of a row that could be picked.
    gap: float

    @property
    def least(self) -> float:
        return float(self.second[self.picks].min())

    def evaluation(self, ranking: Array, gains: Array, weights: Array) -> Evaluation:
        places = np.append(np.argsort(ranking), len(ranking))
        return Evaluation.of_owners(gains, places[self.owners], weights, float(self.first.max()))


def times(metric: Metric, factor: float, reduced: float) -> float:
    """A multiple of a distance. Both are reduced."""
    return metric.reduced_at(factor * float(metric.distances(np.array([reduced]))[0]))


def traversal_of(problem: RowProblem) -> Array:
    """Farthest-first from the first row, one pass for each pick. It serves few rows, also of a precomputed matrix."""
    rules = problem.rules()
    traversal = Spreading(rules)
    served = problem.served[:]
    reduced = problem.to_nearest(np.flatnonzero(problem.forced)) if problem.forced.any() else problem.to_existing
    traversal.follow(
        np.arange(problem.rows.n),
        np.where(problem.allowed & ~problem.forced, reduced, -np.inf),
        lambda pick, place: problem.metric.reduced(problem.candidates[np.array([pick])], served)[0],
    )
    return np.union1d(np.flatnonzero(problem.forced), np.array(traversal.picks, np.int64))


class Holes:
    """`traversed` are the picks of farthest-first, and `known_gap` their reduced widest gap, or else NaN."""

    def __init__(self, problem: RowProblem, traversed: Array, known_gap: float = np.nan) -> None:
        self._problem = problem
        self._metric = problem.metric
        self._traversed = traversed
        self._known_gap = known_gap
        self._rules = problem.rules()

    def survey(self, picks: Array) -> Survey:
        """The picks are in order of position."""
        problem = self._problem
        points = problem.candidates[picks]
        found = nearest_picks(self._metric, problem.served, points, 2, problem.clock)
        if found is None:
            owners, first, second, _ = assign(self._metric, problem.served, points, problem.clock, timed=False)
        else:
            owners, (first, second) = found[0], found[1].T
        # Among copies a pick serves itself, and a precomputed diagonal is ignored.
        is_served_by_another = owners[picks] != np.arange(len(picks))
        second[picks[is_served_by_another]] = first[picks[is_served_by_another]]
        owners[picks] = np.arange(len(picks))
        first[picks] = 0
        owners[first >= problem.to_existing] = len(picks)
        first = np.minimum(first, problem.to_existing)
        return Survey(
            picks, owners, first, np.minimum(second, problem.to_existing), float(first[problem.allowed].max())
        )

    def _gap_among(self, rows: Array) -> float:
        """Of the traversal."""
        problem = self._problem
        rows = rows[problem.allowed[rows] & ~as_mask(self._traversed, problem.rows.n)[rows]]
        if not len(rows):
            return 0.0
        picks = problem.candidates[self._traversed]
        served = problem.served[rows]
        found = nearest_picks(self._metric, served, picks, 1, problem.clock)
        reduced = nearest_reduced(self._metric, served, picks, problem.clock) if found is None else found[1][:, 0]
        return float(np.minimum(reduced, problem.to_existing[rows]).max())

    @cached_property
    def _plain_gap(self) -> float:
        return self._gap_among(np.arange(self._problem.rows.n)) if np.isnan(self._known_gap) else self._known_gap

    @cached_property
    def _sampled_gap(self) -> float:
        n = self._problem.rows.n
        return self._gap_among(np.arange(0, n, n // _SAMPLED_ROWS))

    def is_too_wide(self, survey: Survey, factor: float = MOST_GAP) -> bool:
        """A sample's widest gap is no more than that of all rows, and mostly settles it."""
        is_sampled = np.isnan(self._known_gap) and self._problem.rows.n > _SAMPLED_ROWS
        if is_sampled and survey.gap <= times(self._metric, factor, self._sampled_gap):
            return False
        return survey.gap > times(self._metric, factor, self._plain_gap)

    def _far_apart(self, rows: Array, reduced: Array, floor: float, most: int) -> Spreading:
        """A farthest-first traversal of some rows."""
        problem = self._problem
        served = problem.served[rows]
        traversal = Spreading(most=most)

        def distances(pick: int, place: int) -> Array:
            return self._metric.reduced(problem.candidates[np.array([pick])], served)[0]

        traversal.follow(rows, reduced, distances, floor)
        return traversal

    def _swapped(self, survey: Survey, floor: float) -> Array | None:
        """Rows in the holes, each at least `floor` from all picks, in place of the picks that would be missed least."""
        problem = self._problem
        picks = survey.picks
        reduced = np.where(problem.allowed & ~as_mask(picks, problem.rows.n), survey.first, -np.inf)
        farthest = top(reduced, _FOLLOWED)
        fresh = self._far_apart(farthest, reduced[farthest], floor, len(picks))
        if not fresh.picks:
            return None

        left_behind = np.full(len(picks) + 1, -np.inf)
        np.maximum.at(left_behind, survey.owners[problem.allowed], survey.second[problem.allowed])
        missed = dict(zip(picks.tolist(), np.where(problem.forced[picks], np.inf, left_behind[:-1]).tolist()))
        spare = sorted((pick for pick in missed if missed[pick] < survey.gap), key=missed.__getitem__)
        # Two neighbours that went together would leave a wider hole than either does.
        first = np.array(spare[: _DROPPABLE * len(fresh.picks)], np.int64)
        apart = self._far_apart(first, np.full(len(first), np.inf), -np.inf, len(fresh.picks)).picks
        droppable = dict.fromkeys([*sorted(apart, key=missed.__getitem__), *spare])

        member = as_mask(picks, problem.rows.n)
        tracker = self._rules.tracker(member)
        for row, gap in zip(fresh.picks, fresh.gaps):
            fitting = (pick for pick in droppable if missed[pick] < gap and tracker.fits(row, pick))
            if (pick := next(fitting, None)) is not None:
                del droppable[pick]
                tracker.shift(pick, -1)
                tracker.shift(row, 1)
                member[[pick, row]] = False, True
        return None if member[picks].all() else np.flatnonzero(member)

    def _narrowed(self, survey: Survey, factor: float, least: float, has_time: Callable[[], bool]) -> Survey:
        """With no new pick nearer to another than `least`."""
        best = survey
        for _ in range(_ROUNDS):
            if not (self.is_too_wide(best, factor) and has_time()):
                break
            too_wide = np.nextafter(times(self._metric, factor, self._plain_gap), np.inf)
            picks = self._swapped(survey, max(least, too_wide))
            if picks is None:
                break
            survey = self.survey(picks)
            best = min(best, survey, key=lambda own: own.gap)
        return best

    def closed(self, picks: Array, least: float = np.inf) -> Survey:
        """As far as swaps can. Beyond `MOST_GAP` they may lower the least distance, down to `least`."""
        clock = self._problem.clock
        started = clock.seconds
        survey = self.survey(picks)
        one_pass = clock.seconds - started

        def has_time() -> bool:
            return not clock.interrupted and clock.remaining + clock.reserve > one_pass

        survey = self._narrowed(survey, _AIM, survey.least, has_time)
        if least < np.inf and self.is_too_wide(survey):
            survey = self._narrowed(survey, MOST_GAP, self._metric.reduced_at(least), has_time)
        return survey
