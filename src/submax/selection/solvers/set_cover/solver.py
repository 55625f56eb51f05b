"""One run of set-cover: a first cover if time is short, the pairs within the radius, and `cover` on those."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....core import costs
from ....core.arrays import as_mask
from ....core.clock import Stop
from ....core.notes import NoteKind, no_bound, no_guarantee, without_kind
from ....core.report import Claims
from ....core.result import Result
from ....core.types import Array, Sparse
from ....objectives.coverage import Coverage
from ....solve.cover.driver import check_cover_method
from ....solve.ranking import rank_positions
from ...objectives.base import RowObjective
from ...problem.evaluation import Evaluation
from ...problem.rows import RowProblem
from ..solution import Solution
from .first import MOSTLY, PICKS_OF_A_PASS, leader_cover, random_cover
from .instance import ROUNDING, Instance
from .listing import NO_TIME, PROOF_PAIRS, TREE_SECONDS, Listing, may_lack_time

#: The seconds for which the picks are compared with all rows, where the lists are incomplete.
_RECHECK_SECONDS = 2.0
#: A bound on incomplete lists comes from at least so many rows, whose lists are completed.
_LEAST_BOUND_ROWS = 100


class _Cover(NamedTuple):
    picks: Array
    #: Whether each candidate covers each row, as far as that is known.
    covers: Sparse
    claims: Claims
    search_result: Result | None = None


class SetCoverRun:
    """`cover_at_random` and `search` are its stages."""

    def __init__(self, objective: RowObjective, problem: RowProblem) -> None:
        check_cover_method(problem.search.method)
        self._instance = Instance(objective, problem)
        self._costs = self._instance.costs
        self._weights = self._instance.weights
        self._problem = problem
        self._clock = problem.clock
        self._rng = problem.generator()
        #: Why the lists lack pairs; None if they have them all.
        self._incomplete: str | None = None
        self._unreachable = np.zeros(0, np.int64)
        self._best: _Cover | None = None
        self._clock.keep(costs.COVER_REPORT_SECONDS * problem.served_count)

    def may_lack_time(self) -> bool:
        return may_lack_time(self._instance)

    def cover_at_random(self) -> None:
        picks, covers = random_cover(self._instance)
        self._incomplete = NO_TIME
        notes = [no_guarantee(NO_TIME), no_bound(NO_TIME)] if self._problem.search.bound else [no_guarantee(NO_TIME)]
        self._best = _Cover(picks, covers, Claims(notes=notes))
        self._clock.has_answer = True

    def _listing(self) -> Listing:
        """It stops the search if there is no time for lists that could improve on the first cover."""
        problem = self._problem
        if self._best is not None and self._clock.remaining < TREE_SECONDS * problem.served_count:
            problem.run.ending = "time_limit"
            raise Stop
        listing = Listing(self._instance, self._rng)
        self._incomplete = listing.why_incomplete
        if self._incomplete == NO_TIME:
            problem.run.ending = "time_limit"
            if self._best is None:
                self.cover_at_random()
            is_small = self._best is not None and len(self._best.picks) <= PICKS_OF_A_PASS
            if is_small and listing.listed_rows < MOSTLY * problem.served_count:
                raise Stop  # each of its picks would be needed for some row that has no list
        return listing

    # Covering

    def _cover(self, problem: RowProblem, covers: Sparse, **search: object) -> Result:
        if self._instance.share == 1:  # so that no row is too light to count
            f = Coverage(covers, self._weights > 0)
            goal = float(np.count_nonzero(self._weights))
        else:
            f = Coverage(covers, self._weights)
            held = problem.served_weights[problem.to_existing <= self._instance.reach].sum()
            # The rounding of the share is forgiven here, since it is no longer small beside what is left of the goal.
            goal = max(0.0, (1 - ROUNDING) * self._instance.share * problem.served_weights.sum() - held)
        own = replace(problem.search, time_limit=self._clock.limit, **search)  # type: ignore[arg-type]
        return problem.cover(f, goal, self._costs, own)

    def _rechecks(self, picks: Array) -> bool:
        seconds = self._instance.seconds_for(len(picks) * self._problem.served_count)
        return self._incomplete is not None and seconds < min(
            _RECHECK_SECONDS, (self._clock.remaining + self._clock.reserve) / 4
        )

    def _bound_from_some_rows(self) -> Claims:
        """Covering all rows costs no less than covering some, whose lists are complete."""
        problem = self._problem
        needy = np.flatnonzero(self._weights)
        count = max(_LEAST_BOUND_ROWS, int(PROOF_PAIRS / 4 / problem.rows.n))
        search = problem.radius_search(np.flatnonzero(problem.allowed), self._instance.reach)
        pairs = search.exactly(self._rng.permutation(needy)[:count])
        f = Coverage(pairs.matrix(problem.rows.n, problem.served_count), search.is_complete)
        own = replace(problem.search, method="auto", options={"effort": 0.1}, time_limit=self._clock.limit)
        own = replace(own, target=None, max_evaluations=None, fills_time=False)
        result = problem.changed(start=None).cover(f, float(search.is_complete.sum()), self._costs, own)
        return Claims(cost_bound=result.cost_bound, bound_name=f"{result.bound_name}, on some of the rows")

    def _claims_on_incomplete_lists(self, result: Result, cost: float, bound: Claims) -> Claims:
        assert self._incomplete is not None
        if bound.cost_bound is not None and cost <= bound.cost_bound * (1 + 1e-9):
            return bound._replace(guarantee=1.0, status="optimal", cost_bound=cost)
        claims = Claims.of(result).withdrawn(f"{self._incomplete}; each pair that counts was compared exactly")
        notes = without_kind(claims.notes, NoteKind.NO_BOUND)
        if bound.cost_bound is None and self._problem.search.bound:
            notes.append(no_bound(self._incomplete))
        return bound._replace(status=claims.status, notes=notes)

    # The answer

    def _ranked(self, covers: Sparse, picks: Array) -> tuple[Array, Array]:
        f = Coverage(covers[picks], self._weights)
        order, gains = rank_positions(f, np.ones(len(picks), bool), self._problem.forced[picks])
        return picks[order], gains

    def _evaluation(self, covers: Sparse, picks: Array, gains: Array) -> Evaluation:
        """Each row goes to the nearest of the picks on its list. A row with none is compared with them all."""
        problem = self._problem
        entries = covers[picks].tocoo()
        places, rows = entries.row, entries.col
        if self._incomplete:
            unlisted = self._instance.pairs_with(picks, np.flatnonzero(~as_mask(rows, problem.served_count)), 1)
            place_of = np.zeros(problem.rows.n, np.int64)
            place_of[picks] = np.arange(len(picks))
            gains = gains + np.bincount(place_of[unlisted.candidates], self._weights[unlisted.rows], len(picks))
            places = np.append(places, place_of[unlisted.candidates])
            rows = np.append(rows, unlisted.rows)

        reduced = problem.paired_reduced(picks[places], rows)
        if problem.serves_itself:  # among copies, a pick serves itself
            reduced[picks[places] == rows] = -1
        farthest_first = np.lexsort((-places, -reduced))
        nearer = farthest_first[(reduced < problem.to_existing[rows])[farthest_first]]
        owners = np.full(problem.served_count, len(picks))
        owners[rows[nearer]] = places[nearer]
        sizes = np.bincount(owners, problem.served_weights, len(picks) + 1)[: len(picks)]
        return Evaluation(gains, sizes, float(self._weights[owners == len(picks)].sum()), owners=owners)

    def search(self) -> list[dict[str, Any]]:
        """Returns the stages of the search among the listed pairs."""
        problem = self._problem
        listing = self._listing()
        covers = listing.covers(None if self._best is None else self._best.covers)
        if self._best is not None:
            self._clock.check()
        self._unreachable = self._instance.check_reach(covers)
        if problem.start is None and problem.search.method != "greedy":
            starts = [leader_cover(self._instance, covers)]
            if self._best is not None and self._incomplete:  # on all pairs, the search must not depend on the limit
                starts.append(as_mask(self._best.picks, problem.rows.n))
            start = min((own for own in starts if own is not None), key=lambda own: self._costs @ own, default=None)
            problem = problem.changed(start=start)

        bound = Claims()
        wants_bound = problem.search.bound or problem.search.method == "exact"
        if self._incomplete and self._instance.share == 1 and wants_bound:
            with contextlib.suppress(Stop), self._clock.sparing(self._clock.share(0.7)):
                bound = self._bound_from_some_rows()
        method = "auto" if self._incomplete and problem.search.method == "exact" else problem.search.method
        result = self._cover(problem, covers, method=method, bound=problem.search.bound and not self._incomplete)
        picks = result.indices
        if self._rechecks(picks):  # pairs that were missing may make some picks redundant
            pairs = self._instance.pairs_with(picks, self._instance.everyone, listing.most)
            covers = covers + pairs.matrix(*covers.shape)
            if method != "greedy" and not problem.search.stops_early:
                among_picks = problem.changed(
                    start=as_mask(picks, problem.rows.n), allowed=as_mask(picks, problem.rows.n)
                )
                with contextlib.suppress(Stop):
                    picks = self._cover(
                        among_picks, covers, method="auto", bound=False, fills_time=False, options={"effort": 0.1}
                    ).indices

        cost = math.fsum(self._costs[picks])
        claims = self._claims_on_incomplete_lists(result, cost, bound) if self._incomplete else Claims.of(result)
        if self._best is not None and method != "greedy" and self._costs[self._best.picks].sum() < cost:
            picks = self._best.picks
        self._best = _Cover(picks, covers, claims, result if math.fsum(self._costs[picks]) == result.cost else None)
        return list(result.details["stages"])

    def standing(self) -> dict[str, Any]:
        if self._best is None:
            return {"value": None}
        is_covered = np.bincount(self._best.covers[self._best.picks].indices, minlength=len(self._weights)) > 0
        value = self._problem.served_weights.sum() - self._weights[~is_covered].sum()
        return {"value": float(value), "cost": math.fsum(self._costs[self._best.picks])}

    def solution(self) -> Solution:
        problem = self._problem
        if self._best is None:
            self.cover_at_random()
        assert self._best is not None
        picks, covers, claims, search_result = self._best
        picks, gains = self._ranked(covers, picks)
        evaluation = self._evaluation(covers, picks, gains)
        return Solution(
            problem,
            picks,
            claims,
            value=float(problem.served_weights.sum() - evaluation.loss),
            gains=evaluation.gains,
            search_result=search_result,
            evaluation=evaluation,
            cost=math.fsum(self._costs[picks]),
            details={"unreachable": problem.served_named(self._unreachable)},
        )
