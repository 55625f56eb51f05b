"""Facility location, k-medoids and coverage on any number of rows, with no n-by-n matrix.

A coreset is solved first. Each round then proposes a few swap candidates for each pick, compares them with all the
rows, and runs a swap search on those lists. Where k is a large share of n, the neighbour graph is solved instead.
`cell_refinement.py` has a faster start, for many picks under no other limit.
"""

from __future__ import annotations

import contextlib
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...core import costs
from ...core.arrays import clusters_of, unit_rows
from ...core.clock import Stop
from ...core.types import Array
from ...objectives.base import Objective
from ...solve.ranking import rank_positions
from ..metrics.base import COORDINATES, Points
from ..metrics.nearest import Assignment, assign
from ..metrics.precision import search_points
from ..objectives.service import ServiceObjective
from ..problem.rows import RowProblem
from .coreset import coreset, systematic_sample
from .seeding import sampled_values, seeded_on_sample, standing_of
from .solution import Solution, no_claims
from .surrogates import ranked_on_sample, surrogate_on, uses_all_pairs
from .swap_candidates import (
    SWEEPS,
    Clients,
    needs_screening,
    savings_matrix,
    screened_candidates,
    swap_candidates,
    swapped,
)

#: The first coreset has at least so many rows, and so many for each pick.
_CORESET_ROWS = 1500
_CORESET_PER_PICK = 8
#: Early rounds see a larger coreset, of at least so many rows and so many for each pick.
_EARLY_ROWS = 10_000
_EARLY_PER_PICK = 50
#: They are skipped unless all rows are this many times more.
_EARLY_SAVING = 2.5
#: Up to so many picks have a shorter way. Its sample has at least so many rows, and so many for each pick; and
#: the first coreset, so many. Their rounds have so many swap candidates for each pick.
_FEW_PICKS = 32
_FEW_ROWS = 4000
_FEW_ROWS_PER_PICK = 300
_FEW_CORESET_ROWS = 600
_FEW_CORESET_PER_PICK = 30
_FEW_WIDTH = 3
#: With at most so many rows for each pick, the neighbour graph of all rows is solved.
GRAPH_ROWS_PER_PICK = 20
#: The effort of `auto` on that graph.
_GRAPH_EFFORT = 0.4
#: Its effort on the first coreset.
_CORESET_EFFORT = 0.03
#: The most of a time limit that either search takes. The rest is for the rounds, and for the floor.
_SURROGATE_SHARE = 0.7
#: Passes over the rows that a round takes, besides those for its swap candidates; and what each of those passes costs.
_ROUND_PASSES = 1.2
_WIDTH_PASSES = 1.2
#: Swap candidates for each pick, at least and at most.
_LEAST_WIDTH = 2
_MOST_WIDTH = 16
#: Rows that are drawn to split the clusters, besides some for each swap candidate.
_LEAST_SEEDS = 16
#: Rounds end when one gains less than this share of the loss.
_PROGRESS = 5e-4
#: Lists are also annealed where there is time for so many passes over the rows.
ANNEALING_PASSES = 25
#: The most sweeps to which an annealing grows.
_MOST_SWEEPS = 200


class Rounds(NamedTuple):
    least: int
    most: int


_EARLY_ROUNDS = Rounds(least=2, most=6)
_FULL_ROUNDS = Rounds(least=1, most=4)
#: Under a radius no centre leads to the best pick, so the coreset's picks are further from the end.
_FULL_ROUNDS_UNDER_RADIUS = Rounds(least=2, most=4)
#: With few picks, so much of the time that is left after the default's work goes to starts on new coresets.
_RESTART_SHARE = 0.6
#: A repair has so many rounds at most, each with so many swap candidates for each pick.
_REPAIR_ROUNDS = 16
_REPAIR_WIDTH = 3
#: It ends with a round that gains less than this share of the loss, whatever the effort.
_REPAIR_PROGRESS = 2e-3


def pass_seconds(clients: int, compared: float, columns: float) -> float:
    """For comparing each client with so many picks, and listing the near ones."""
    return costs.pair_seconds(compared * clients, columns) + costs.LIST_SECONDS * clients


class _Standing(NamedTuple):
    """How well some picks serve the clients."""

    assignment: Assignment
    loss: float
    #: The loss less the linear term.
    net_loss: float


class Refinement:
    """`picks` is the best set so far, among the problem's rows."""

    def __init__(self, objective: ServiceObjective, problem: RowProblem) -> None:
        self._objective = objective
        self._problem = problem
        self._metric = problem.metric
        self._clock = problem.clock
        self._rng = problem.generator()
        self._effort = max(problem.search.effort * objective.effort_factor, 1e-9)
        self._size = problem.limits.likely_size(problem.rows)
        self._to_existing = problem.to_existing
        self.picks = problem.any_feasible()
        #: The surrogate from which the picks last came, with its rows. It also serves to rank them.
        self._surrogate: tuple[Objective, Array] | None = None
        #: The answer in case the search is cut short. It is kept apart, so that the search does not depend on a limit.
        self._first: Array | None = None

    @functools.cached_property
    def points(self) -> Points:
        """All rows, in the precision of the search."""
        return search_points(self._metric, self._problem.candidates, self._size)

    @property
    def _everyone(self) -> Clients:
        rows = self._problem.rows
        return Clients(np.arange(rows.n), self.points, rows.weights, self._to_existing)

    def seed(self) -> None:
        """k-means++ on a sample; or the random picks, if those serve better."""
        sets = [self.picks]
        if self._problem.serves_itself:
            sets.append(seeded_on_sample(self._problem))
        self._first = sets[int(np.argmax(sampled_values(self._objective, self._problem, *sets)))]
        self._clock.has_answer = True

    def search(self) -> None:
        """Improve `picks`. The work is the same under any time limit that it fits in."""
        with contextlib.suppress(Stop):
            self._clock.check()
            if self._problem.rows.n <= GRAPH_ROWS_PER_PICK * self._size:
                if self._has_time_for_graph(self._problem.rows.n):
                    self._solve_surrogate(self._everyone, _GRAPH_EFFORT)
                else:
                    self._problem.run.ending = "time_limit"
                return
            if self._has_few_picks:
                self._search_for_few()
                return
            if not self._problem.resumed:
                self._start_on_coresets()
            self._clock.begin("refining on all rows")
            has_radius = math.isfinite(self._objective.reach(self._metric))
            self._refine(self._everyone, _FULL_ROUNDS_UNDER_RADIUS if has_radius else _FULL_ROUNDS)

    @property
    def _has_few_picks(self) -> bool:
        """Whether a sample has so many rows for each pick that one narrow round on all the rows is enough.

        Under a radius, limits or scores, single rows decide. A cost has a higher effort, and so never takes this way.
        """
        problem = self._problem
        is_plain = problem.limits.size_only and not problem.rows.linear.any() and math.isinf(self._metric.radius)
        is_default = self._effort <= 1 and problem.start is None and not problem.provisional
        return is_plain and is_default and self._size <= _FEW_PICKS and _EARLY_SAVING * self._few_rows < problem.rows.n

    @property
    def _few_rows(self) -> int:
        return max(_FEW_ROWS, _FEW_ROWS_PER_PICK * self._size)

    def _search_for_few(self) -> None:
        self._clock.begin("solving a sample")
        first_rows = max(_FEW_CORESET_ROWS, _FEW_CORESET_PER_PICK * self._size)
        self._solve_surrogate(self._coreset(first_rows, keep=self.picks), _CORESET_EFFORT * first_rows / _CORESET_ROWS)
        self._surrogate = None
        self._clock.begin("refining on a sample")
        self._rounds(self._coreset(self._few_rows, keep=self.picks[:0]), _EARLY_ROUNDS.most, _FEW_WIDTH, 0.0)
        self._clock.begin("refining on all rows")
        self._rounds(self._everyone, 1, _LEAST_WIDTH, 0.0)

    def repaired(self, picks: Array, candidates: Array, anneals: bool = False) -> Array:
        """The picks after rounds on all rows until those gain nothing. Each also tries the `candidates`."""
        self.picks = picks
        with contextlib.suppress(Stop):
            anneals |= self._problem.rows.n <= _EARLY_ROWS
            self._rounds(self._everyone, _REPAIR_ROUNDS, _REPAIR_WIDTH, SWEEPS / 2 if anneals else 0.0, candidates)
        return self.picks

    def until_time(self, picks: Array) -> Array:
        """The picks after rounds on all rows, which grow wider and longer, until the time limit."""
        self.picks = picks
        problem = self._problem
        with contextlib.suppress(Stop):
            if self._size <= _FEW_PICKS and problem.demand is None and problem.start is None:
                self._restart_until((1 - _RESTART_SHARE) * self._clock.remaining)
            self._rounds(self._everyone, math.inf, 2 * _LEAST_WIDTH, SWEEPS)
        return self.picks

    def _restart_until(self, seconds_left: float) -> None:
        """Solve new coresets, and keep the best result.

        A coreset's noise can favour another division into clusters than all the rows do. No round undoes that.
        """
        best = self.picks
        least_loss = self._standing(self._everyone).net_loss
        try:
            while self._clock.remaining > seconds_left:
                self._solve_surrogate(self._coreset(_CORESET_ROWS, keep=best), _CORESET_EFFORT)
                self._rounds(self._everyone, _FULL_ROUNDS.most, _FEW_WIDTH, 0.0)
                loss = self._standing(self._everyone).net_loss if len(self.picks) else math.inf
                if loss < least_loss:
                    best = self.picks
                    least_loss = loss
        finally:
            self.picks = best
            self._surrogate = None

    def _has_time_for_graph(self, clients: int) -> bool:
        clock = self._clock
        if clock.limit is None or uses_all_pairs(clients):
            return True
        seconds = min(costs.pair_seconds(clients**2, self.points.shape[1]), costs.EXACT_NEIGHBOR_SECONDS)
        return seconds / clock.threads < clock.remaining

    def _coreset(self, size: int, keep: Array) -> Clients:
        index, weights = coreset(self._problem, self.points, size, keep, self._rng)
        return Clients(index, self.points[index], weights, self._to_existing[index])

    def _start_on_coresets(self) -> None:
        first_rows = max(_CORESET_ROWS, _CORESET_PER_PICK * self._size)
        if self._has_time_for_graph(first_rows):
            self._clock.begin("solving a sample")
            self._solve_surrogate(self._coreset(first_rows, keep=self.picks), _CORESET_EFFORT)
        self._surrogate = None  # the rounds bring picks that it does not have
        early_rows = max(_EARLY_ROWS, _EARLY_PER_PICK * self._size)
        if self._problem.rows.n > _EARLY_SAVING * early_rows:
            self._clock.begin("refining on a sample")
            self._refine(self._coreset(early_rows, keep=self.picks[:0]), _EARLY_ROUNDS)

    def _solve_surrogate(self, clients: Clients, effort: float) -> None:
        f = surrogate_on(self._objective, self._problem, clients)
        self.picks = self._problem.explore(f, clients.rows, effort * self._objective.effort_factor, _SURROGATE_SHARE)
        self._surrogate = (f, clients.rows)
        self._clock.check()

    # Rounds

    def _assign(self, clients: Clients, picks: Array) -> Assignment:
        if clients.cells is not None:
            return clients.cells.assign(clients.rows.searchsorted(picks))
        return assign(self._metric, clients.points, self.points[picks], self._clock)

    def _losses(self, clients: Clients, assignment: Assignment) -> Array:
        return self._objective.losses(self._metric, np.minimum(assignment.first, clients.to_existing))

    def _standing(self, clients: Clients) -> _Standing:
        assignment = self._assign(clients, self.picks)
        loss = float(clients.weights @ self._losses(clients, assignment))
        return _Standing(assignment, loss, loss - self._problem.rows.linear[self.picks].sum())

    def _compared(self, clients: Clients) -> float:
        """The picks with which a pass compares each client."""
        return len(self.picks)

    def _pass_seconds(self, clients: int, compared: float) -> float:
        return pass_seconds(clients, compared, self.points.shape[1])

    def _refine(self, clients: Clients, rounds: Rounds) -> None:
        """As many rounds, and as wide, as the effort allows."""
        if not len(self.picks):
            return
        passes = self._effort * costs.ROUND_SECONDS / self._pass_seconds(len(clients.rows), self._compared(clients))
        width = int(np.clip(passes / rounds.most, _LEAST_WIDTH, _MOST_WIDTH))
        count = int(np.clip(passes / (2 + width), rounds.least, rounds.most))
        if count:
            self._rounds(clients, count, width, SWEEPS / 2 if passes > ANNEALING_PASSES else 0.0)

    def _rounds(self, clients: Clients, count: float, width: int, sweeps: float, extra: Array | None = None) -> None:
        """A round that gains too little is the last; or if the count is infinite, later ones are wider and longer."""
        if not len(self.picks):
            self.picks = self._first_pick(extra)
        if not len(self.picks):
            return
        clock = self._clock
        started = clock.seconds
        best = self._standing(clients)
        measured_pass = clock.seconds - started
        progress = _PROGRESS / self._effort if extra is None else _REPAIR_PROGRESS
        if needs_screening(self._objective, self._problem, len(self.picks)):
            screened = screened_candidates(
                self._objective, self._problem, clients, best.assignment, len(self.picks), self._rng
            )
            extra = screened if extra is None else np.union1d(extra, screened)
        while count > 0:
            clock.check()
            # A round that is cut off is lost, so it gets only the swap candidates that there is time for.
            affordable = (clock.remaining / max(measured_pass, 1e-9) - _ROUND_PASSES) / _WIDTH_PASSES
            if affordable <= 0:
                self._problem.run.ending = "time_limit"
                return
            before = self.picks
            candidates = self._candidates(clients, best.assignment, width, affordable)
            if extra is not None:
                candidates = np.union1d(candidates, extra)
            self.picks = self._round(clients, best, candidates, sweeps)
            count -= 1
            # The lists never overrate a set, so a descent on them cannot lose, and the last one needs no check.
            if not (count or sweeps) or not len(self.picks):
                return
            try:
                found = self._standing(clients)
            except Stop:
                if sweeps:
                    self.picks = before
                raise

            if best.net_loss - found.net_loss <= progress * best.loss:
                count = 0 if math.isfinite(count) else count
                width = min(2 * width, _MOST_WIDTH)
                sweeps = min(_MOST_SWEEPS, max(SWEEPS, 1.5 * sweeps))
            if found.net_loss <= best.net_loss:
                best = found
            else:
                self.picks = before

    def _first_pick(self, candidates: Array | None) -> Array:
        """Rounds grow a set from its picks, so an empty one is given a candidate that fits."""
        if candidates is None:
            return self.picks
        rules = self._problem.rules()
        return rules.fitting(rules.tracker(), candidates)[:1]

    def _round(self, clients: Clients, standing: _Standing, candidates: Array, sweeps: float) -> Array:
        """Better picks for the clients, as far as their three nearest picks can tell."""
        fallbacks = self._fallbacks(clients, standing.assignment)
        # A swap that costs one client more than all lose now cannot pay. A higher cost would only blunt float32.
        weights = np.where(clients.weights > 0, clients.weights, np.inf)
        most_lost = standing.loss + np.abs(self._problem.rows.linear[candidates]).sum()
        ceilings = self._losses(clients, standing.assignment) + 2 * most_lost / weights
        savings = savings_matrix(self._objective, self._problem, candidates, self.points, clients, fallbacks, ceilings)
        return swapped(self._problem, self.picks, candidates, savings, sweeps, self._rng)

    def _candidates(self, clients: Clients, assignment: Assignment, width: int, affordable: float) -> Array:
        """The picks, and about `width` rows for each that may replace it; but no more than the `affordable` width."""
        width = int(np.clip(affordable, 1, width))
        losses = self._losses(clients, assignment)
        # A client that an existing row serves belongs to no pick's cluster.
        unserved = clients._replace(weights=clients.weights * (assignment.first < clients.to_existing))
        propose = functools.partial(swap_candidates, self._objective, self._problem, unserved, rng=self._rng)
        proposed = propose(self.picks, assignment.owners, losses, width)
        if affordable < 1:
            proposed = self._rng.permutation(proposed)[: math.ceil(affordable * len(self.picks))]
        candidates = np.union1d(self.picks, proposed)
        if width <= _LEAST_WIDTH:
            return candidates

        # In many dimensions a new cluster pays only from its centre. So clusters are split at badly served rows, and
        # the centres of the parts are proposed too.
        count = width * len(self.picks) // 6 + _LEAST_SEEDS
        badly_served, _ = systematic_sample(clients.weights * losses, count, self._rng)
        seeds = np.union1d(self.picks, clients.rows[badly_served])
        owners = self._assign(clients, seeds).owners
        return np.union1d(candidates, propose(seeds, owners, np.zeros_like(losses), 1))

    def _fallbacks(self, clients: Clients, assignment: Assignment) -> Array:
        """The reduced distance at which each client is taken to be served, whatever is swapped: by its third pick."""
        third = assignment.third
        if len(self.picks) < 3:
            # No row is farther from a new pick than twice as far as some row is from an old one.
            farthest = assignment.second if len(self.picks) == 2 else assignment.first
            third = np.full_like(third, 4 * farthest.max(initial=0.0) + 1e-30)
        fallbacks = np.minimum(third, clients.to_existing)
        # Beyond the reach all are equally far. The margin keeps the fallback beyond it in float32.
        reach = self._objective.reach(self._metric)
        fallbacks[fallbacks > reach] = reach * (1 + 1e-6) + 1e-30
        return fallbacks

    # The answer

    def centres(self) -> Array:
        """The centres of the picks' clusters, as points."""
        metric = self._metric
        weights = self._problem.rows.weights
        coordinates = self.points[:, COORDINATES]
        clusters = clusters_of(self._assign(self._everyone, self.picks).owners, len(self.picks))
        centres = np.array([metric.centre(coordinates[own], weights[own]) for own in clusters if weights[own].any()])
        return metric.points_at(unit_rows(centres) if metric.is_angular else centres)

    def ranking(self) -> Array:
        """The picks in greedy order, with the forced ones first."""
        if self._surrogate is None:
            return ranked_on_sample(self._objective, self._problem, self.picks, self._rng)
        f, index = self._surrogate
        order, _ = rank_positions(f, np.isin(index, self.picks), self._problem.forced[index])
        return index[order]

    def standing(self) -> dict[str, Any]:
        return standing_of(self._objective, self._problem, self.picks if self._first is None else self._first)

    def solution(self) -> Solution:
        problem = self._problem
        if self._first is not None and (self._clock.halted or problem.run.ending or not self._clock.evaluations):
            of_picks, of_first = sampled_values(self._objective, problem, self.picks, self._first)
            if of_first > of_picks:
                self.picks = self._first
                self._surrogate = None
        if problem.provisional:
            return Solution(problem, self.picks, no_claims(problem), centres=self.centres)
        self._clock.begin("scoring on all rows")
        picks = self.ranking()
        evaluation = self._objective.evaluate(problem, problem.rows.features[picks], picks)
        return Solution(problem, picks, no_claims(problem), evaluation=evaluation)
