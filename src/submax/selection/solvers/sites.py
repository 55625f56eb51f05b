"""Choosing among candidates for a separate demand, where a matrix of all their pairs is too large.

The demand's own rows show where picks should lie. Each such place is moved to the nearest candidates, and the rounds of
the refinement then decide among those, on all the demand.
"""

from __future__ import annotations

import contextlib
import functools
from dataclasses import replace

import numpy as np

from ...core.arrays import first_of_each_group, top
from ...core.clock import Stop
from ...core.run import Run
from ...core.types import Array
from ..metrics.base import Points
from ..metrics.nearest import Assignment
from ..metrics.neighbors import exact_neighbors
from ..problem.limits import Limits
from ..problem.rows import RowProblem
from .refinement import Refinement
from .service_floor import ServiceFloor
from .swap_candidates import Clients, swap_candidates

#: The share of a time limit for finding the places.
_PLACES_SHARE = 0.4
#: For the first picks, a place is offered so many candidates, of which limits may turn some away.
_FIRST_OFFERS = 4
#: The rounds anneal, and do not merely descend, on up to so many rows at an effort of 1.
_ANNEALED_ROWS = 20_000
#: So many candidates in all, or so many for each pick, are simply all tried in each round.
_FEW = 200
_FEW_PER_PICK = 6


def _among_the_demand(problem: RowProblem) -> RowProblem:
    """The same job with the demand as its own candidates, and no limit but a likely size."""
    assert problem.demand is not None
    rows, points = problem.demand
    return replace(
        problem,
        run=Run(problem.clock),
        rows=rows,
        candidates=points,
        limits=Limits(min(problem.limits.likely_size(problem.rows), rows.n), exact=True),
        search=replace(problem.search, fills_time=False),
        forced=np.zeros(rows.n, bool),
        allowed=np.ones(rows.n, bool),
        start=None,
        demand=None,
    )


class SiteRefinement(Refinement):
    @functools.cached_property
    def points(self) -> Points:
        return self._problem.candidates[:]

    @functools.cached_property
    def _everyone(self) -> Clients:
        problem = self._problem
        return Clients(np.arange(problem.served_count), problem.served[:], problem.served_weights, self._to_existing)

    @functools.cached_property
    def _demand(self) -> RowProblem:
        return _among_the_demand(self._problem)

    def _nearest_candidates(self, places: Points, count: int) -> Array:
        """A line for each place, with the nearest first."""
        allowed = np.flatnonzero(self._problem.allowed)
        found = exact_neighbors(self._metric, places, self.points[allowed], min(count, len(allowed)), self._clock)
        return allowed[np.take_along_axis(found.positions, np.argsort(found.reduced, kind="stable"), axis=1)]

    def _start_at_the_best_places(self) -> None:
        problem = self._problem
        clock = self._clock
        places = np.zeros(0, np.int64)
        with clock.sparing(clock.share(1 - _PLACES_SHARE)):
            among_demand = Refinement(self._objective, self._demand)
            among_demand.search()
            places = ServiceFloor(self._objective, among_demand.solution()).repaired().picks
        offers = self._nearest_candidates(self._everyone.points[places], _FIRST_OFFERS).T.ravel()
        offers = offers[np.sort(np.unique(offers, return_index=True)[1])]
        rules = problem.rules()
        mask = rules.filled(rules.extended(problem.forced, offers, self._size), np.flatnonzero(problem.allowed))
        if rules.feasible(mask):
            self.picks = np.flatnonzero(mask)

    def search(self) -> None:
        problem = self._problem
        if not problem.allowed.any():
            return
        with contextlib.suppress(Stop):
            self._clock.check()
            if problem.start is None:
                self._start_at_the_best_places()
            self._clock.has_answer = True
            self._clock.begin("refining on all rows")
            self.repaired(self.picks, self._favoured(), anneals=problem.served_count <= self._effort * _ANNEALED_ROWS)

    def _favoured(self) -> Array:
        """The candidates of each group that pay best, or cost least, wherever they lie."""
        rows = self._problem.rows
        merits = rows.linear - rows.costs
        allowed = np.flatnonzero(self._problem.allowed)
        if not np.ptp(merits):
            return allowed[:1]
        best = allowed[np.argsort(-merits[allowed], kind="stable")]
        return first_of_each_group(best, rows.groups, 2 * self._size // (rows.groups.max() + 1) + 2)

    def _candidates(self, clients: Clients, assignment: Assignment, width: int, affordable: float) -> Array:
        problem = self._problem
        count = len(self.picks)
        allowed = np.flatnonzero(problem.allowed)
        if len(allowed) <= max(_FEW, _FEW_PER_PICK * count) and affordable * count >= len(allowed):
            return allowed
        width = int(np.clip(affordable, 1, width))
        losses = self._losses(clients, assignment)
        # The member that is nearest to its pick stands for the pick among the demand.
        members = np.zeros(count, np.int64)
        by_distance = np.argsort(-assignment.first, kind="stable")
        members[assignment.owners[by_distance]] = by_distance
        unserved = clients._replace(weights=clients.weights * (assignment.first < clients.to_existing))
        places = swap_candidates(
            self._objective, self._demand, unserved, members, assignment.owners, losses, width, self._rng
        )
        places = np.append(places, top(clients.weights * losses, width))
        near_places = self._nearest_candidates(clients.points[places], 2)
        # Of a pick's neighbours, each round tries others.
        neighbours = self._rng.permuted(self._nearest_candidates(self.points[self.picks], 4 * width), axis=1)[:, :width]
        return np.unique(np.concatenate([self.picks, near_places.ravel(), neighbours.ravel()]))
