"""The floor for facility location, k-medoids and coverage: check the picks on all rows, and repair them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core import costs
from ...core.arrays import as_mask, first_of_each_group, top
from ...core.clock import Stop
from ...core.types import Array
from ..metrics.base import EmbeddedRows
from ..metrics.pairs import Strip, Tiling, added, reduce_pairs
from ..metrics.precision import in_bytes_if_apt
from ..objectives.service import ServiceObjective
from ..problem.evaluation import Evaluation
from ..problem.rows import RowProblem
from .coreset import systematic_sample
from .refinement import Refinement
from .seeding import kmeans_plus_plus
from .solution import Solution, has_time_for_matrix, matrix_fits, solve_directly
from .surrogates import ranked_on_sample

#: The picks fail the check if other rows would gain this share of the loss, or of the value if that is less.
#: Where no full matrix fits, the plain method is seeding, whose loss is a tenth or more above a search's.
_TOLERANCE = 0.004
_TOLERANCE_BEYOND_GREEDY = 0.04
#: The plain methods run even after a passed check, if scoring one set takes at most so many seconds.
_CHEAP_SECONDS = 0.006

#: The rows that are tried: drawn by their loss, and the very worst. Of each group, so many of the highest score.
_DRAWN = 160
_WORST = 32
_BEST_SCORED = 2
#: Their gains are estimated on at least so many rows, and so many for each pick.
_LEAST_CLIENTS = 3000
_CLIENTS_PER_PICK = 16
#: A gain that matters takes many swaps if there are many picks. So the weakest one in so many does not set the price.
_PICKS_PER_OUTLIER = 100


# The check of a set that serves rows: would some of the worst-served rows be better picks than its weakest?
#
# Rows are drawn by their loss and tried as picks, as in LocalSearch++ (Lattanzi and Sohler, ICML 2019).


class Check(NamedTuple):
    #: The rows that seem to be better than a pick.
    candidates: Array
    #: An estimate of what such rows would gain in all.
    gain: float


def _prices(objective: ServiceObjective, problem: RowProblem, picks: Array, gains: Array, rows: Array) -> Array:
    """The most that is lost in making room for each of these rows.

    By submodularity, dropping a pick loses no more than it gained in its turn.
    """
    limits = problem.limits
    losses = np.where(problem.forced[picks], np.inf, gains + problem.rows.linear[picks])
    if objective.unserved_loss == 0 and problem.existing is None:
        losses[:1] = np.inf  # the first gain of a cost is no gain
    prices = np.zeros(len(rows))
    if limits.k is not None and len(picks) >= limits.k:
        droppable = np.sort(losses[np.isfinite(losses)])
        outliers = len(droppable) // _PICKS_PER_OUTLIER
        prices[:] = droppable[outliers] if len(droppable) else np.inf
    if limits.ceilings is not None and limits.floors is not None:
        groups = problem.rows.groups
        counts = np.bincount(groups[picks], minlength=len(limits.ceilings))
        weakest = np.full(len(counts), np.inf)
        np.minimum.at(weakest, groups[picks], losses)
        if prices.any():  # another group gives up a pick only if it is above its floor
            prices = np.minimum(weakest[counts > limits.floors].min(initial=np.inf), weakest[groups[rows]])
        prices = np.where((counts >= limits.ceilings)[groups[rows]], weakest[groups[rows]], prices)
    costs = problem.rows.costs
    for spenders, budget in limits.budgets(problem.rows):
        spends = as_mask(spenders, problem.rows.n)
        paid = spends[picks] & (costs[picks] > 0)
        least_density = (losses[paid] / costs[picks][paid]).min(initial=np.inf)
        shortfalls = costs[rows] - (budget - costs[picks][paid].sum())
        short = spends[rows] & (shortfalls > 0)
        prices[short] = np.maximum(prices[short], least_density * shortfalls[short])
        prices[spends[rows] & (costs[rows] > budget)] = np.inf
    return prices


def _savings(
    objective: ServiceObjective, problem: RowProblem, tried: Array, losses: Array, size: int, rng: np.random.Generator
) -> Array:
    """Two lines: what each of the `tried` rows would save, and the present loss of the rows that it would serve."""
    metric = problem.metric
    weights = problem.rows.weights
    clients, chances = systematic_sample(weights * losses, size, rng)
    client_weights = weights[clients] / chances

    def add_up(strip: Strip) -> Array:
        present = losses[clients[strip.rows]]
        saved = np.maximum(present - objective.losses(metric, strip.tile()), 0)
        saved[tried[:, None] == clients[strip.rows]] = 0  # a row's own loss is known, and is added below
        own_weights = client_weights[strip.rows]
        return np.array([saved @ own_weights, (saved > 0) @ (own_weights * present)])

    points = problem.candidates
    own = weights[tried] * losses[tried]
    if not len(clients):
        return np.array([own, own])
    tiling = Tiling(others=None)
    served = EmbeddedRows(metric, problem.rows.features[clients])
    coarse = in_bytes_if_apt(metric, points, size // _CLIENTS_PER_PICK, len(clients) * len(tried))
    return own + reduce_pairs(coarse, served, points[tried], problem.clock, tiling, add_up, added, timed=False)


def try_worst_served(
    objective: ServiceObjective, problem: RowProblem, picks: Array, evaluation: Evaluation, rng: np.random.Generator
) -> Check:
    """`evaluation` is that of the `picks`, in their order, on all the problem's rows."""
    assert evaluation.nearest is not None
    rows = problem.rows
    losses = np.minimum(objective.losses(problem.metric, evaluation.nearest), np.finfo(np.float32).max)
    is_open = problem.allowed.copy()
    is_open[picks] = False
    open_losses = np.where(is_open, rows.weights * losses, 0)

    drawn, chances = systematic_sample(open_losses, _DRAWN, rng)
    others = [top(open_losses, _WORST)]
    if rows.linear.any():
        by_score = np.flatnonzero(is_open)[np.argsort(-rows.linear[is_open], kind="stable")]
        others += [by_score[:_WORST], first_of_each_group(by_score, rows.groups, _BEST_SCORED)[: 8 * _WORST]]
    extra = np.setdiff1d(np.concatenate(others), drawn)
    tried = np.append(drawn, extra[is_open[extra]])
    if not len(tried):
        return Check(tried, 0.0)

    size = max(_LEAST_CLIENTS, _CLIENTS_PER_PICK * len(picks))
    saved, served_loss = _savings(objective, problem, tried, losses, size, rng)
    surplus = np.maximum(saved + rows.linear[tried] - _prices(objective, problem, picks, evaluation.gains, tried), 0)
    # A drawn row stands for a share of all the loss. Each region of that loss would gain its candidate's surplus once.
    regions = open_losses[drawn] / chances / served_loss[: len(drawn)]
    return Check(tried[surplus > 0], max(float(regions @ surplus[: len(drawn)]), float(surplus.max())))


# The floor for facility location, k-medoids and coverage: check the picks on all rows, and repair them.


class _Scored(NamedTuple):
    #: In order of importance.
    picks: Array
    evaluation: Evaluation
    #: The loss less the linear term. It falls as the value rises, and shows digits that the value would round away.
    net_loss: float


class ServiceFloor:
    def __init__(self, objective: ServiceObjective, solution: Solution) -> None:
        self._objective = objective
        self._solution = solution
        self._problem = solution.problem
        self._clock = solution.problem.clock
        self._rng = np.random.default_rng(solution.problem.generator().integers(2**31))
        self._clock.begin("scoring on all rows")
        self._first = self._best = self._scored(solution.picks, solution.evaluation)

    @cached_property
    def _refinement(self) -> Refinement:
        return Refinement(self._objective, self._problem.reseeded(self._rng))

    def _scored(self, picks: Array, evaluation: Evaluation | None = None) -> _Scored:
        problem = self._problem
        evaluation = evaluation or self._objective.evaluate(problem, problem.rows.features[picks], picks)
        return _Scored(picks, evaluation, evaluation.loss - problem.rows.linear[picks].sum())

    def _offer(self, picks: Array) -> bool:
        """Keep the picks if they are better on all rows."""
        if not len(picks) or np.array_equal(np.sort(picks), np.sort(self._best.picks)):
            return False
        # The picks that stay keep their order, which a sample of the rows could not tell as well.
        before = self._best.picks
        in_order = np.append(picks[~np.isin(picks, before)], before[np.isin(before, picks)])
        found = self._scored(ranked_on_sample(self._objective, self._problem, in_order, self._rng))
        if not found.net_loss < self._best.net_loss:
            return False
        self._best = found
        return True

    def _plain_sets(self, with_greedy: bool) -> Iterator[Array]:
        problem = self._problem
        clock = self._clock
        clock.check()
        yield kmeans_plus_plus(
            problem, np.arange(problem.rows.n), self._refinement.points, len(self._best.picks), self._rng
        )
        clock.check()
        yield problem.changed(start=None).reseeded(self._rng).any_feasible()
        if with_greedy and has_time_for_matrix(problem, clock.remaining) and matrix_fits(problem, costs.MANY_PAIRS):
            search = replace(problem.search, method="greedy", options={}, bound=False, time_limit=clock.limit)
            found = problem.changed(start=None).maximize(self._objective.build(problem), search=search).indices
            yield found[found < problem.rows.n]

    def _is_cheap(self) -> bool:
        rows = self._problem.rows
        return costs.scoring_seconds(rows.n, len(self._best.picks), rows.values_per_row) < _CHEAP_SECONDS

    def _repair(self) -> None:
        """The worst-served rows are tried as picks. If they gain, the search was misled, and is not trusted."""
        best = self._best
        self._clock.check()
        self._clock.begin("checking the picks")
        check = try_worst_served(self._objective, self._problem, best.picks, best.evaluation, self._rng)
        scale = best.evaluation.loss
        if self._objective.perfect_value:
            scale = min(scale, self._objective.value_of(best.evaluation, self._problem.rows.weights.sum()))
        greedy_is_plain = self._problem.rows.n**2 <= costs.PROOF_PAIRS
        has_failed = check.gain > scale * (_TOLERANCE if greedy_is_plain else _TOLERANCE_BEYOND_GREEDY)
        if has_failed:
            self._clock.begin("repairing the picks")
            self._offer(self._refinement.repaired(best.picks, check.candidates))
        if has_failed or self._is_cheap():
            self._clock.begin("trying the plain methods")
            for picks in self._plain_sets(with_greedy=has_failed and self._solution.search_result is None):
                if self._offer(picks):
                    self._offer(self._refinement.repaired(picks, picks[:0]))

    def repaired(self) -> Solution:
        # Each step ends within the time limit, which leaves room to score one more set.
        with contextlib.suppress(Stop):
            if len(self._best.picks) or self._objective.unserved_loss:
                self._repair()
        return self._best_solution()

    def refined_until_time(self) -> Solution:
        with contextlib.suppress(Stop):
            self._offer(self._refinement.until_time(self._best.picks))
        return self._best_solution()

    def _best_solution(self) -> Solution:
        solution = self._solution
        problem = self._problem
        first = self._first
        if self._best is first:
            return solution._replace(evaluation=first.evaluation)
        if solution.search_result is not None and not self._clock.interrupted:
            # The objective itself is at hand, so its bound and its history should speak of the better set.
            with contextlib.suppress(Stop):
                return solve_directly(self._objective, problem.starting_at(self._best.picks))
        claims = solution.claims._replace(upper_bound=None, bound_name=None)
        return Solution(problem, self._best.picks, claims, evaluation=self._best.evaluation)
