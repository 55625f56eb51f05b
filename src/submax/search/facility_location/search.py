"""Rounds of annealing, each on all candidates or on a Lagrangian core, whose results are crossed with the best sets."""

from __future__ import annotations

import threading

import numpy as np
import scipy.sparse as sp

from ...core import costs
from ...core.clock import Stop
from ...core.threads import on_threads
from ...core.types import Array
from ...problem.facts import Facts
from ...problem.problem import Problem
from ..chance import kernel_seed, log_uniform, temperature_for
from ..local_search import descend, swap_width
from ..rounds import Contender, Patience, rounds
from .crossover import ServedSet, crossover
from .lagrangian_core import LagrangianCore
from .lists import BEST, CandidateLists, FacilityInstance, as_facility_location, floors_at, lists_above
from .swap_search import SwapSearch

#: A point's list reaches down to its third best member of the first set; and deeper, while all lists stay this short.
_LEAST_DEPTH = 3
_MOST_DEPTH = 8
_SHORT_LISTS = 3e5
#: Losing moves accepted in a sweep for each member when a round starts, at least and at most.
_LEAST_HEAT = 0.8
_MOST_HEAT = 5.0
#: The factor by which a round cools.
_COOLING = 8.0
#: The first round's sweeps, and the factor by which each round is longer.
_FIRST_SWEEPS = 30
_GROWTH = 1.4
#: The most of the whole search that one round takes.
_ROUND_SHARE = 0.08
#: Sweeps beyond which more rounds gain more than longer ones.
_LONGEST_ROUND = 3000
#: The best sets so far that are kept as parents.
_ELITE = 6

#: The core has so many candidates for each member.
_CORE = 4
#: A round on the core starts near its answer. So it gets this share of the heat, and this share of the work.
_CORE_HEAT = 0.3
_CORE_WORK = 0.5
#: Subgradient steps at first, and before each later round on the core.
_FIRST_STEPS = 200
_MORE_STEPS = 20
#: The most of the search that they take.
_SUBGRADIENT_SHARE = 0.25
#: On scattered lists they cost this many times more, which without a time limit no clock would show.
_SUBGRADIENT_CAUTION = 3

#: Without a time limit, the search ends after so many rounds without a gain of this share of the members' worth.
_IDLE_ROUNDS = 9
_NEGLIGIBLE = 1e-6
#: Up to the default effort, it also ends when so many rounds agree on the best value.
_AGREEING = 3
_ROUNDING = 1e-13
#: The work of a round's Python, and of each point in a crossover.
_ROUND_WORK = 2e5
_CROSSOVER_WORK = 8
#: With opening costs, a point that loses its member is also annealed as if a new one cost only these shares.
_SOFTNESS = (1.0, 0.4)


def suits_facility_location(facts: Facts) -> bool:
    return not facts.rules.tests and as_facility_location(facts.f) is not None


class _Search:
    """The lists and the elite sets, which threads share."""

    def __init__(self, problem: Problem, instance: FacilityInstance) -> None:
        rules = problem.rules
        self._problem = problem
        self._lock = threading.Lock()
        candidates = np.flatnonzero(problem.candidates)
        self._free = candidates[~problem.forced[candidates]]

        chosen = np.flatnonzero(problem.best)
        depth = int(np.clip(_SHORT_LISTS * len(chosen) / problem.f._cost, _LEAST_DEPTH, _MOST_DEPTH))
        if not rules.limits_size:  # a better set may be much smaller than the first
            depth *= 2
        floors = floors_at(instance, chosen, depth)
        unit = 1 / ((floors_at(instance, chosen, 1) - floors).max(initial=0.0) or 1.0)
        self._lists = lists_above(instance, candidates, floors, unit)
        #: Lists on which dropping a member loses less, so that the annealing can cross between sizes.
        self._soft_lists: list[CandidateLists] = []
        if rules.unconstrained and (instance.costs > 0).any():
            for share in _SOFTNESS:
                reopened = floors_at(instance, candidates, 1, share * np.maximum(instance.costs, 0))
                self._soft_lists.append(lists_above(instance, candidates, np.maximum(floors, reopened), unit))

        self._sweep_work = 2.0 * len(self._lists.points) + 25 * len(candidates)
        #: The best first.
        self._elite: list[ServedSet] = []
        self._core: LagrangianCore | None = None
        #: The work done outside the swap searches.
        self._other_work = 0.0

    @property
    def _best(self) -> ServedSet:
        return self._elite[0]

    def _descended(self, search: SwapSearch, mask: Array, order: Array, work: float) -> ServedSet:
        search.move_to(mask)
        search.descend(order, work)
        owners, two_best = search.service()
        savings = two_best[:, BEST]
        value = float(savings.sum() - self._lists.costs[search.member].sum())
        return ServedSet(search.member.copy(), value, owners, savings)

    def _keep(self, found: ServedSet) -> None:
        with self._lock:
            is_record = not self._elite or found.value > self._best.value
            if not any(np.array_equal(found.mask, kept.mask) for kept in self._elite):
                self._elite = sorted([*self._elite[: _ELITE - 1], found], key=lambda kept: -kept.value)
        if is_record:
            self._problem.offer(found.mask)

    def _absorb(
        self, search: SwapSearch, found: ServedSet, order: Array, work: float, rng: np.random.Generator
    ) -> None:
        """Cross a round's result with an earlier one, and then with the best."""
        elite = self._elite
        if found.value > elite[0].value:
            self._keep(found)
        mates = [elite[rng.integers(1, len(elite))], elite[0]] if len(elite) > 1 else elite
        for mate in mates:
            better, worse = (found, mate) if found.value > mate.value else (mate, found)
            mask = crossover(better, worse, self._lists.costs, self._problem.rules)
            self._other_work += _CROSSOVER_WORK * self._lists.width
            if np.array_equal(mask, better.mask) or np.array_equal(mask, worse.mask):
                continue
            child = self._descended(search, mask, order, work)
            if child.value > better.value:
                found = child
        self._keep(found)

    def _ranked_by_relaxation(self, search: SwapSearch, total_work: float) -> Array | None:
        """The candidates that the relaxation favours, best first; None where that would cost too much."""
        rules = self._problem.rules
        best = self._best
        allowance = _SUBGRADIENT_SHARE * total_work
        step_work = len(self._lists.points) * costs.SUBGRADIENT_WORK
        caution = _SUBGRADIENT_CAUTION if self._problem.clock.time_limit is None else 1
        if not rules.size_only or caution * _FIRST_STEPS * step_work > allowance:
            return None

        steps = _MORE_STEPS
        if self._core is None:
            search.move_to(best.mask)
            _, two_best = search.service()
            self._core = LagrangianCore(self._lists, rules, self._free, two_best)
            steps = _FIRST_STEPS
        work_before = self._core.work
        if work_before * costs.SUBGRADIENT_WORK < allowance:
            self._core.improve(best.value, steps)
        self._other_work += (self._core.work - work_before) * costs.SUBGRADIENT_WORK
        return self._core.ranked()

    def _prices(self, search: SwapSearch, rng: np.random.Generator) -> Array:
        """The costs; under a budget, raised until its poorest use about breaks even. Else nothing would be dropped."""
        prices = search.lists.costs
        for amounts, _ in self._problem.rules.budgets:
            paying = search.member & (amounts > 0) & ~self._problem.forced
            if paying.any():
                poorest_rate = max(0.0, np.quantile(search.losses[paying] / amounts[paying], 0.1))
                prices = prices + poorest_rate * rng.uniform(0.3, 1.0) * amounts
        return prices

    def _round(
        self, searches: list[SwapSearch], turn: int, leads: bool, total: float, rng: np.random.Generator
    ) -> float:
        """Returns the value that it came to.

        Every third round is on the core, on the thread that `leads`. The others take turns among the lists.
        """
        problem = self._problem
        plain = searches[0]
        best = self._best
        is_core_turn = turn % 3 == 1
        search = plain if is_core_turn else searches[turn // 3 % len(searches)]
        everyone = rng.permutation(self._free)
        members = self._free[best.mask[self._free]]
        size = max(2, len(members))
        sweeps = min(_FIRST_SWEEPS * _GROWTH ** min(turn, 50), _LONGEST_ROUND)
        work = min(_ROUND_SHARE * total, sweeps * self._sweep_work)

        order = everyone
        start = best.mask
        heat_share = 1.0
        work_share = 1.0
        ranked = self._ranked_by_relaxation(plain, total) if is_core_turn and leads else None
        if ranked is not None:
            order = rng.permutation(np.union1d(ranked[: _CORE * size], members))
            start = problem.rules.extended(problem.forced, ranked, int(best.mask.sum()))
            heat_share = _CORE_HEAT
            work_share = _CORE_WORK

        search.move_to(start)
        prices = self._prices(search, rng)
        search.anneal(order, 0.0, 0.0, work, 0, prices)  # a descent, whose losses set the temperature
        heat = log_uniform(rng, _LEAST_HEAT, _MOST_HEAT) * heat_share
        hot = temperature_for(search.offered[order], heat * size)
        if hot > 0:
            search.anneal(order, hot, hot / _COOLING, work * work_share, kernel_seed(rng), prices)
        search.descend(order, work)
        found = self._descended(plain, search.member.copy(), everyone, work)
        self._absorb(plain, found, everyone, work, rng)
        return found.value

    def run(self, total_work: float, effort: float, timed: bool, leads: bool, rng: np.random.Generator) -> None:
        """Search until the work is done or the gains dry up; if `timed`, until the run is halted."""
        problem = self._problem
        clock = problem.clock
        searches = [SwapSearch(lists, problem.rules, clock.meter) for lists in (self._lists, *self._soft_lists)]
        plain = searches[0]

        def work_done() -> float:
            return self._other_work + sum(search.work for search in searches)

        try:
            self._keep(self._descended(plain, problem.best, rng.permutation(self._free), total_work))
            least_gain = _NEGLIGIBLE * np.abs(plain.losses[plain.member]).sum()
            patience = Patience(rounds=_IDLE_ROUNDS * len(searches) - 1, least_gain=least_gain)
            if effort <= 1:
                patience = patience._replace(agreeing=_AGREEING * len(searches))
            turns = rounds(
                [Contender(self)], work_done, lambda: self._best.value, total_work - work_done(), patience, timed
            )
            for turn, (contender, *_) in enumerate(turns):
                clock.check()
                contender.latest = self._round(searches, turn, leads, total_work, rng)
                self._other_work += _ROUND_WORK
                clock.reach(None if timed else work_done() / total_work)
                if timed and leads and problem.certify and turn + 1 >= _IDLE_ROUNDS // 2:
                    problem.certify()
        except Stop:
            if not self._elite:
                problem.offer(plain.member)
            raise


def _is_swap_optimal(problem: Problem, instance: FacilityInstance) -> bool:
    """Whether no swap gains on the objective itself, where that is easy to see: dense, and under a size limit alone."""
    chosen = np.flatnonzero(problem.best)
    rows = instance.rows
    if not (rows.dense and problem.rules.size_only and 0 < len(chosen) == problem.rules.most):
        return False
    matrix = rows.data.reshape(-1, rows.width)
    best = floors_at(instance, chosen, 1)
    second = floors_at(instance, chosen, 2)
    owners = matrix[chosen].argmax(axis=0)
    owned = sp.csr_array((np.ones(rows.width), (owners, np.arange(rows.width))), (len(chosen), rows.width))

    # A swap gains what the newcomer adds and the drop gains, and what the newcomer restores of the drop's loss.
    drops = instance.costs[chosen] - owned @ (best - second)
    joins = np.maximum(matrix - best, 0).sum(axis=1) - instance.costs
    swaps = joins + drops[:, None] + owned @ (np.clip(matrix, second, best) - second).T
    highest = swaps[:, ~problem.best & problem.candidates].max(initial=0.0)
    if problem.rules.hereditary:
        highest = max(highest, drops.max())
    return bool(highest <= _ROUNDING * best.sum())


def search_facility_location(problem: Problem, effort: float, timed: bool) -> None:
    clock = problem.clock
    instance = as_facility_location(problem.f)
    assert instance is not None
    clock.begin("swap search")
    search = _Search(problem, instance)
    if timed:
        total_work = clock.remaining / costs.LIST_ENTRY_SECONDS
        streams = problem.rng.spawn(clock.threads)
    else:
        total_work = effort * max(costs.FACILITY_SEARCH_WORK, costs.FACILITY_WORK_PER_ENTRY * problem.f._cost)
        streams = [problem.rng]
    on_threads(clock, lambda rng: search.run(total_work, effort, timed, rng is streams[0], rng), streams)
    # The lists are cut short and rounded, so their optimum need not be one of the objective.
    if problem.f._cost < costs.POLISH_WORK and not _is_swap_optimal(problem, instance):
        descend(problem, problem.best, swap_width(problem))
