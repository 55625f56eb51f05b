"""Facility location, k-medoids and coverage on any number of rows, with no n-by-n matrix.

A coreset is solved first. Each round then proposes a few swap candidates for each pick, compares them with all the
rows, and runs a swap search on those lists. Where k is a large share of n, the neighbour graph is solved instead.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ...core import costs
from ...core.meter import unlimited
from ...core.run import Stop
from ...core.types import Array, Sparse
from ...objectives.base import Objective
from ...search.facility_location.lists import CandidateLists
from ...search.facility_location.swap_search import SwapSearch
from ...search.lcg import kernel_seed, log_uniform
from ...search.temperature import temperature_for
from ...solve.ranking import rank_positions
from ..arrays import unit_rows
from ..metrics.base import COORDINATES, Points
from ..metrics.nearest import Assignment, assign
from ..metrics.precision import search_points
from ..objectives.service import ServiceObjective
from ..problem import RowProblem
from .coreset import coreset, systematic_sample
from .surrogates import ranked_on_sample, surrogate_on
from .swap_candidates import Clients, clusters_of, savings_matrix, swap_candidates

#: The first coreset has at least so many rows, and so many for each pick.
_CORESET_ROWS = 1500
_CORESET_PER_PICK = 8
#: Early rounds see a larger coreset, of at least so many rows and so many for each pick.
_EARLY_ROWS = 10_000
_EARLY_PER_PICK = 50
#: They are skipped unless all rows are this many times more.
_EARLY_SAVING = 2.5
#: With at most so many rows for each pick, the neighbour graph of all rows is solved.
_GRAPH_ROWS_PER_PICK = 20
#: The effort of `auto` on that graph.
_GRAPH_EFFORT = 0.4
#: Its effort on the first coreset, and its share of a time limit there.
_CORESET_EFFORT = 0.03
_CORESET_SHARE = 0.1
#: Swap candidates for each pick, at least and at most.
_LEAST_WIDTH = 2
_MOST_WIDTH = 16
#: Rows that are drawn to split the clusters, besides some for each swap candidate.
_LEAST_SEEDS = 16
#: Rounds end when one gains less than this share of the loss.
_PROGRESS = 5e-4
#: Lists are also annealed where there is time for so many passes over the rows.
_ANNEALING_PASSES = 25
#: The sweeps of a descent or of an annealing, and the most to which the latter grow.
_SWEEPS = 25
_MOST_SWEEPS = 200
#: The losing moves that a sweep accepts for each pick when an annealing starts, at least and at most.
_LEAST_HEAT = 0.5
_MOST_HEAT = 4.0
#: The temperature falls by this factor.
_COOLING = 8


class _Rounds(NamedTuple):
    least: int
    most: int


_EARLY_ROUNDS = _Rounds(least=2, most=6)
_FULL_ROUNDS = _Rounds(least=1, most=4)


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
        self._job = problem.job
        self._rng = problem.generator()
        self._effort = max(problem.search.effort * objective.effort_factor, 1e-9)
        self._size = problem.limits.likely_size(problem.rows)
        self._to_existing = problem.to_existing
        self.picks = problem.any_feasible()
        #: The surrogate from which the picks last came, with its rows. It also serves to rank them.
        self._surrogate: tuple[Objective, Array] | None = None

    def search(self) -> None:
        """Improve `picks`, until the time limit if there is one. Ctrl-C ends the search, once there has been any."""
        try:
            self._search()
        except Stop:
            pass
        except KeyboardInterrupt:
            if not self._job.evaluations:
                raise
            self._job.run.halted = "interrupted"

    def _search(self) -> None:
        problem = self._problem
        job = self._job
        job.check()
        self._points = search_points(self._metric, problem.candidates, self._size)
        everyone = Clients(np.arange(problem.rows.n), self._points, problem.rows.weights, self._to_existing)
        if problem.rows.n <= _GRAPH_ROWS_PER_PICK * self._size:
            self._solve_surrogate(everyone, _GRAPH_EFFORT, time_share=1.0)
            return
        if not problem.resumed:
            self._start_on_coresets()
        job.begin("refining on all rows")
        self._refine(everyone, _FULL_ROUNDS, until_time=job.limit is not None and not problem.provisional)

    def _coreset(self, size: int, keep: Array) -> Clients:
        index, weights = coreset(self._problem, self._points, size, keep, self._rng)
        return Clients(index, self._points[index], weights, self._to_existing[index])

    def _start_on_coresets(self) -> None:
        self._job.begin("solving a sample")
        first = self._coreset(max(_CORESET_ROWS, _CORESET_PER_PICK * self._size), keep=self.picks)
        self._solve_surrogate(first, _CORESET_EFFORT, _CORESET_SHARE)
        self._surrogate = None  # the rounds bring picks that it does not have
        early_rows = max(_EARLY_ROWS, _EARLY_PER_PICK * self._size)
        if self._problem.rows.n > _EARLY_SAVING * early_rows:
            self._job.begin("refining on a sample")
            self._refine(self._coreset(early_rows, keep=self.picks[:0]), _EARLY_ROUNDS, until_time=False)

    def _solve_surrogate(self, clients: Clients, effort: float, time_share: float) -> None:
        f = surrogate_on(self._objective, self._problem, clients)
        self.picks = self._problem.explore(f, clients.rows, effort * self._objective.effort_factor, time_share)
        self._surrogate = (f, clients.rows)
        if self._job.run.halted:
            raise Stop

    # Rounds

    def _assign(self, points: Points, picks: Array) -> Assignment:
        return assign(self._metric, points, self._points[picks], self._job)

    def _losses(self, clients: Clients, assignment: Assignment) -> Array:
        return self._objective.losses(self._metric, np.minimum(assignment.first, clients.to_existing))

    def _standing(self, clients: Clients) -> _Standing:
        assignment = self._assign(clients.points, self.picks)
        loss = float(clients.weights @ self._losses(clients, assignment))
        return _Standing(assignment, loss, loss - self._problem.rows.linear[self.picks].sum())

    def _refine(self, clients: Clients, rounds: _Rounds, until_time: bool) -> None:
        """A round that gains too little is the last; or if `until_time`, it is followed by wider and longer ones."""
        if not (len(self.picks) and clients.weights.any()):
            return
        n, columns = clients.points.shape
        pass_seconds = costs.pair_seconds(len(self.picks) * n, columns) + costs.LIST_SECONDS * n
        passes = self._effort * costs.ROUND_SECONDS / pass_seconds
        width = int(np.clip(passes / rounds.most, _LEAST_WIDTH, _MOST_WIDTH))
        rounds_left = int(np.clip(passes / (2 + width), rounds.least, rounds.most))
        sweeps = _SWEEPS / 2 if passes > _ANNEALING_PASSES else 0.0

        best = self._standing(clients)
        while until_time or rounds_left > 0:
            self._job.check()
            before = self.picks
            self.picks = self._round(clients, best.assignment, width, sweeps)
            rounds_left -= 1
            # The lists never overrate a set, so a descent on them cannot lose, and the last one needs no check.
            is_last_descent = not (rounds_left or sweeps or until_time)
            if is_last_descent or not len(self.picks):
                return
            try:
                found = self._standing(clients)
            except Stop:
                if sweeps:
                    self.picks = before
                raise
            if best.net_loss - found.net_loss < _PROGRESS * best.loss / self._effort:
                rounds_left = 0
                width = min(2 * width, _MOST_WIDTH)
                sweeps = min(_MOST_SWEEPS, max(_SWEEPS, 1.5 * sweeps))
            if found.net_loss <= best.net_loss:
                best = found
            else:
                self.picks = before

    def _round(self, clients: Clients, assignment: Assignment, width: int, sweeps: float) -> Array:
        """Better picks for the clients, as far as their three nearest picks can tell."""
        candidates = self._candidates(clients, assignment, width)
        fallbacks = self._fallbacks(clients, assignment)
        savings = savings_matrix(self._objective, self._problem, self._points[candidates], clients, fallbacks)
        return self._swapped(savings, candidates, sweeps)

    def _candidates(self, clients: Clients, assignment: Assignment, width: int) -> Array:
        """The picks, and the rows that may replace them."""
        losses = self._losses(clients, assignment)
        # A client that an existing row serves belongs to no pick's cluster.
        unserved = clients._replace(weights=clients.weights * (assignment.first < clients.to_existing))
        propose = functools.partial(swap_candidates, self._objective, self._problem, unserved, rng=self._rng)
        candidates = np.union1d(self.picks, propose(self.picks, assignment.owners, losses, width))
        if width <= _LEAST_WIDTH:
            return candidates

        # In many dimensions a new cluster pays only from its centre. So clusters are split at badly served rows, and
        # the centres of the parts are proposed too.
        count = width * len(self.picks) // 6 + _LEAST_SEEDS
        badly_served, _ = systematic_sample(clients.weights * losses, count, self._rng)
        seeds = np.union1d(self.picks, clients.rows[badly_served])
        owners = self._assign(clients.points, seeds).owners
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

    def _swapped(self, savings: Sparse, candidates: Array, sweeps: float) -> Array:
        """The picks after a descent by swaps on the candidates' lists, and an annealing of so many sweeps."""
        problem = self._problem
        job = self._job
        unit = 1 / (float(savings.data.max(initial=0.0)) or 1.0)
        lists = CandidateLists(
            savings.indptr.astype(np.uint64),
            savings.indices.astype(np.uint32),
            savings.data * np.float32(unit),
            -unit * problem.rows.linear[candidates],
            savings.shape[1],
        )
        search = SwapSearch(lists, problem.rules(candidates), unlimited())
        sweep_work = 2.0 * savings.nnz + 50 * len(candidates)
        order = self._rng.permutation(np.flatnonzero(problem.allowed[candidates] & ~problem.forced[candidates]))
        job.evaluations += len(candidates)

        search.move_to(np.isin(candidates, self.picks))
        search.descend(order, min(_SWEEPS * sweep_work, max(job.remaining, 0.0) / costs.LIST_ENTRY_SECONDS))
        best = search.member.copy()
        best_value = search.value

        heat = log_uniform(self._rng, _LEAST_HEAT, _MOST_HEAT)
        hot = temperature_for(search.offered[order], heat * len(self.picks))
        work = min(sweeps * sweep_work, job.remaining / costs.LIST_ENTRY_SECONDS / 4)
        if hot > 0 and work > _SWEEPS * sweep_work / 4:  # a shorter annealing seldom finds its way back
            search.anneal(order, hot, hot / _COOLING, work, kernel_seed(self._rng))
            search.descend(order, work)
            if search.value > best_value:
                best = search.member
        return candidates[best]

    # The answer

    def centres(self) -> Array:
        """The centres of the picks' clusters, as points."""
        metric = self._metric
        weights = self._problem.rows.weights
        coordinates = self._points[:, COORDINATES]
        clusters = clusters_of(self._assign(self._points, self.picks).owners, len(self.picks))
        centres = np.array([metric.centre(coordinates[own], weights[own]) for own in clusters if weights[own].any()])
        return metric.points_at(unit_rows(centres) if metric.is_angular else centres)

    def ranking(self) -> Array:
        """The picks in greedy order, with the forced ones first."""
        if self._surrogate is None:
            return ranked_on_sample(self._objective, self._problem, self.picks, self._rng)
        f, index = self._surrogate
        order, _ = rank_positions(f, np.isin(index, self.picks), self._problem.forced[index])
        return index[order]
