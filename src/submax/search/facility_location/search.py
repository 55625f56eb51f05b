"""Rounds of annealing, each on all candidates or on the promising ones, whose results are crossed with the best."""

from __future__ import annotations

import math
import threading

import numpy as np
import scipy.sparse as sp

from ...core import costs
from ...core.run import Stop
from ...core.types import Array
from ...problem.problem import Problem
from ..local_search import descend, swap_width
from ..temperature import temperature_for
from .crossover import Solution, crossover
from .lagrangian_core import LagrangianCore
from .lists import CandidateLists, as_facility_location, floors_at, lists_above
from .swap_search import SwapSearch

#: A point's list reaches down to its so-manieth best member of the first set: deeper while all lists stay this short.
_LEAST_DEPTH, _MOST_DEPTH, _SHORT_LISTS = 3, 8, 3e5
#: Losing moves accepted in a sweep for each member when a round starts, at least and at most; and how far it cools.
_HEATS, _COOLING = (0.8, 5.0), 8.0
#: The first round's sweeps, the factor by which each round is longer, and the most of the whole search that one takes.
_FIRST_SWEEPS, _GROWTH, _ROUND_SHARE = 30, 1.4, 0.08
#: Sweeps beyond which more rounds gain more than longer ones.
_LONGEST_ROUND = 3000
#: The promising candidates are so many for each member. Sets that are kept for crossing.
_CORE, _KEPT = 4, 6
#: The guide's steps, at first and before each later round that uses it; and the most of the search that they take.
_GUIDE_STEPS, _MORE_STEPS, _GUIDE_SHARE = 200, 20, 0.25
#: On scattered lists its steps cost this many times more, which without a time limit no clock would show.
_GUIDE_CAUTION = 3
#: Without a time limit, the search ends after so many rounds without a gain of this share of the members' worth.
_IDLE_ROUNDS, _NEGLIGIBLE = 9, 1e-6
_ROUNDING = 1e-13
#: The work of a round's Python, and of each point in a crossing.
_ROUND_WORK, _CROSSING_WORK = 2e5, 8
#: With opening costs, a point that loses its member is also annealed as if a new one cost only these shares.
_SOFTNESS = (1.0, 0.4)


def suits_facility_location(problem: Problem) -> bool:
    return not problem.rules.matroids and as_facility_location(problem.f) is not None


class _Search:
    def __init__(self, problem: Problem) -> None:
        sites = as_facility_location(problem.f)
        rules = problem.rules
        assert sites is not None
        self._problem = problem
        self._lock = threading.Lock()
        everyone = np.flatnonzero(problem.candidates)
        self._free = everyone[~problem.forced[everyone]]
        chosen = np.flatnonzero(problem.best)
        depth = int(np.clip(_SHORT_LISTS * len(chosen) / problem.f._cost, _LEAST_DEPTH, _MOST_DEPTH))
        # Without a size limit, a better set may be much smaller than the first.
        floors = floors_at(sites, chosen, depth if rules.limits_size else 2 * depth)
        unit = 1 / ((floors_at(sites, chosen, 1) - floors).max(initial=0.0) or 1.0)
        self._lists = lists_above(sites, everyone, floors, unit)
        self._soft: list[CandidateLists] = []
        if rules.unconstrained and (sites.costs > 0).any():
            for share in _SOFTNESS:
                reopened = floors_at(sites, everyone, 1, share * np.maximum(sites.costs, 0))
                self._soft.append(lists_above(sites, everyone, np.maximum(floors, reopened), unit))
        self._sweep_work = 2.0 * len(self._lists.points) + 25 * len(everyone)
        self._kept: list[Solution] = []
        self._guide: LagrangianCore | None = None
        self.spent = 0.0

    def _settled(self, mover: SwapSearch, mask: Array, order: Array, work: float) -> Solution:
        mover.move_to(mask)
        mover.descend(order, work)
        owners, top = mover.service()
        return Solution(
            mover.member.copy(), float(top[:, 0].sum() - self._lists.costs[mover.member].sum()), owners, top[:, 0]
        )

    def _keep(self, found: Solution) -> None:
        with self._lock:
            better = not self._kept or found.value > self._kept[0].value
            if not any(np.array_equal(found.mask, kept.mask) for kept in self._kept):
                self._kept = sorted([*self._kept[: _KEPT - 1], found], key=lambda kept: -kept.value)
        if better:
            self._problem.offer(found.mask)

    def _absorb(self, mover: SwapSearch, found: Solution, order: Array, work: float, rng: np.random.Generator) -> None:
        """Cross a round's result with an earlier one, and then with the best."""
        kept = self._kept
        problem = self._problem
        if found.value > kept[0].value:
            self._keep(found)
        for other in [kept[rng.integers(1, len(kept))], kept[0]] if len(kept) > 1 else kept:
            one, two = (found, other) if found.value > other.value else (other, found)
            mask = crossover(one, two, self._lists.costs, problem.rules)
            self.spent += _CROSSING_WORK * self._lists.width
            if not (np.array_equal(mask, one.mask) or np.array_equal(mask, two.mask)):
                child = self._settled(mover, mask, order, work)
                found = child if child.value > one.value else found
        self._keep(found)

    def _guided(self, mover: SwapSearch, total: float) -> Array | None:
        """The candidates that the relaxation favours, best first; None where that would cost too much."""
        rules = self._problem.rules
        best = self._kept[0]
        step_work = len(self._lists.points) * costs.SUBGRADIENT_WORK
        caution = _GUIDE_CAUTION if self._problem.run.time_limit is None else 1
        if not rules.size_only or caution * _GUIDE_STEPS * step_work > _GUIDE_SHARE * total:
            return None
        fresh = self._guide is None
        if self._guide is None:
            mover.move_to(best.mask)
            self._guide = LagrangianCore(self._lists, rules, self._free, mover.service()[1])
        guide = self._guide
        before = self._guide.work
        if guide.work * costs.SUBGRADIENT_WORK < _GUIDE_SHARE * total:
            guide.improve(best.value, _GUIDE_STEPS if fresh else _MORE_STEPS)
        self.spent += (guide.work - before) * costs.SUBGRADIENT_WORK
        return self._free[np.lexsort((-guide.worth[self._free], -guide.shares[self._free].round(3)))]

    def _prices(self, mover: SwapSearch, rng: np.random.Generator) -> Array | None:
        """Under a budget, costs that make its cheapest use about break even. Else nothing would ever be dropped."""
        prices = None
        for amounts, _ in self._problem.rules.budgets:
            paying = mover.member & (amounts > 0) & ~self._problem.forced
            if paying.any():
                rate = max(0.0, np.quantile(mover.losses[paying] / amounts[paying], 0.1)) * rng.uniform(0.3, 1.0)
                prices = (mover.lists.costs if prices is None else prices) + rate * amounts
        return prices

    def _round(self, movers: list[SwapSearch], turn: int, leader: bool, total: float, rng: np.random.Generator) -> None:
        plain = movers[0]
        best = self._kept[0]
        everyone = rng.permutation(self._free)
        mover = movers[turn // 3 % len(movers)] if turn % 3 != 1 else plain
        order = everyone
        start = best.mask
        size = max(2, int(best.mask[self._free].sum()))
        ranked = self._guided(plain, total) if turn % 3 == 1 and leader else None
        if ranked is not None:
            order = rng.permutation(np.union1d(ranked[: _CORE * size], self._free[best.mask[self._free]]))
            start = self._problem.rules.extended(self._problem.forced, ranked, int(best.mask.sum()))
        work = min(
            _ROUND_SHARE * total, min(_FIRST_SWEEPS * _GROWTH ** min(turn, 50), _LONGEST_ROUND) * self._sweep_work
        )
        mover.move_to(start)
        prices = self._prices(mover, rng)
        mover.anneal(order, 0.0, 0.0, work, 0, prices)
        heat = math.exp(rng.uniform(*np.log(_HEATS))) * (1.0 if ranked is None else 0.3)
        hot = temperature_for(mover.offered[order], heat * size)
        if hot > 0:
            mover.anneal(
                order, hot, hot / _COOLING, work * (1.0 if ranked is None else 0.5), int(rng.integers(2**62)), prices
            )
        mover.descend(order, work)
        self._absorb(plain, self._settled(plain, mover.member.copy(), everyone, work), everyone, work, rng)

    def is_settled(self) -> bool:
        """Whether no swap can gain on the objective itself, where that is easy to see: under a size limit alone."""
        sites = as_facility_location(self._problem.f)
        problem = self._problem
        assert sites is not None
        chosen = np.flatnonzero(problem.best)
        rows = sites.rows
        if not (rows.dense and problem.rules.size_only and 0 < len(chosen) == problem.rules.most):
            return False
        matrix = rows.data.reshape(-1, rows.width)
        place = np.arange(rows.width)
        best = floors_at(sites, chosen, 1)
        second = floors_at(sites, chosen, 2)
        owners = sp.csr_array((np.ones(rows.width), (matrix[chosen].argmax(axis=0), place)), (len(chosen), rows.width))
        drops = sites.costs[chosen] - owners @ (best - second)
        joins = np.maximum(matrix - best, 0).sum(axis=1) - sites.costs
        swaps = joins + drops[:, None] + owners @ (np.clip(matrix, second, best) - second).T
        highest = max(
            swaps[:, ~problem.best & problem.candidates].max(initial=0.0), drops.max() * problem.rules.hereditary
        )
        return bool(highest <= _ROUNDING * best.sum())

    def run(self, total: float, timed: bool, leader: bool, rng: np.random.Generator) -> None:
        """Search until `total` work is done or the gains dry up; if `timed`, until the run is halted."""
        problem = self._problem
        run = self._problem.run
        movers = [SwapSearch(lists, problem.rules, run.meter) for lists in (self._lists, *self._soft)]
        try:
            self._keep(self._settled(movers[0], problem.best, rng.permutation(self._free), total))
            enough = _NEGLIGIBLE * np.abs(movers[0].losses[movers[0].member]).sum()
            turn = idle = 0
            while timed or (idle < _IDLE_ROUNDS * len(movers) and self.spent + sum(m.work for m in movers) < total):
                run.check()
                before = self._kept[0].value
                self._round(movers, turn, leader, total, rng)
                turn = turn + 1
                idle = 0 if self._kept[0].value > before + enough else idle + 1
                self.spent += _ROUND_WORK
                run.fraction = None if timed else (self.spent + sum(m.work for m in movers)) / total
                if timed and leader and problem.certify and turn >= _IDLE_ROUNDS // 2:
                    problem.certify()
        except Stop:
            if not self._kept:
                problem.offer(movers[0].member)
            raise


def search_facility_location(problem: Problem, effort: float, timed: bool) -> None:
    run = problem.run
    run.stage = "moving sites"
    search = _Search(problem)
    if timed:
        total = run.remaining / costs.LIST_ENTRY_SECONDS
        streams = problem.rng.spawn(run.threads)
    else:
        total = effort * max(costs.FACILITY_SEARCH_WORK, costs.FACILITY_WORK_PER_ENTRY * problem.f._cost)
        streams = [problem.rng]
    run.map(lambda rng: search.run(total, timed, rng is streams[0], rng), streams)
    if problem.f._cost < costs.POLISH_WORK and not search.is_settled():  # the lists are cut short, and rounded
        descend(problem, problem.best, swap_width(problem))
