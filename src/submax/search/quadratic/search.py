"""Rounds of several searches, of which the one that has done best gets most of the time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...core import costs
from ...core.types import Array
from ...objectives.quadratic import Quadratic, as_quadratic
from ...problem.problem import Problem
from ..cuts.clock import Clock
from ..cuts.search import FreeSearch
from ..local_search import LocalSearch, descend, swap_width
from ..temperature import temperature_for
from . import annealing, tabu
from .form import Pairs, move_to, pairs_of, side_at

#: Losing flips accepted in a sweep for each element of the smaller side when a cooling starts, at least and at most;
#: and
#: the factor by which it cools.
_HEATS, _COOLING = (0.15, 0.4), 6.0
#: The shares of the hottest start to which the cut search's set is reheated, one after another, to meet the limits.
_WARMTHS = 0.03, 0.15, 0.35
#: The first round's sweeps, the factor by which each search's next round is longer, and the most of all the work that
#: one takes.
_FIRST_SWEEPS, _GROWTH, _ROUND_SHARE = 40, 2.5, 0.6
#: Sweeps for each element beyond which more rounds gain more than longer ones.
_SWEEPS_PER_ELEMENT = 10
#: Seconds below which a round would be all overhead.
_SHORTEST_ROUND = 3e-3
#: A search that is behind still gets this share of what the leader gets.
_BEHIND = 0.2
#: Tabu search needs so many moves for each element to be worth starting. It restarts after so many.
_LEAST_MOVES, _LONGEST_WALK = 10, 100
#: The same on a sparse problem, where a flip costs far less than finding the best one.
_LEAST_SPARSE_MOVES = 150
#: The share of the time after which the cut search first runs, and for which it does.
_PRICING_SHARE = 0.06
#: Annealing by swaps needs time for so many sweeps. Its heats; and the share at its end that only descends.
_LEAST_SWAP_SWEEPS, _SWAP_HEATS, _SWAP_DESCENT_SHARE = 300, (0.3, 0.7), 0.03
#: The quantile of the smaller side's losses that counts as usual.
_USUAL_LOSS = 0.35
#: A cooling looks at the clock up to so many times; and the seconds that are enough to measure its pace.
_STAGES, _MEASURABLE = 20, 1e-3
#: The moves for which an element stays out, at least and at most. It stays in for half as many.
_TENURES = 2, 16
#: The cut search is worth starting with time for so many of its sweeps. Prices below this share of the heat are noise.
_LANE_SWEEPS, _NOISE_PRICE = 300, 0.35
#: Without a time limit, the search ends after so many rounds without a gain.
_IDLE_ROUNDS = 16
#: The work of a round's Python: for the call, and for each element.
_ROUND_WORK = 3e5, 100


def suits_quadratic(problem: Problem) -> bool:
    quadratic = as_quadratic(problem.f)
    if quadratic is None or problem.rules.matroids or (quadratic._form.modular and problem.rules.conflicts is None):
        return False
    return quadratic._cost < costs.POLISH_WORK or problem.run.remaining > costs.COMPACTING_SECONDS * quadratic._cost


class _Search:
    """One thread's set, and the best that it has found."""

    def __init__(self, problem: Problem, pairs: Pairs, free: Array, timed: bool, rng: np.random.Generator) -> None:
        self._problem = problem
        self._pairs = pairs
        self._free = free
        self._rng = rng
        self._clock = Clock(problem.run, timed)
        # Where sets may shrink, the conflicts are penalties by now.
        self._rules = rules = problem.rules.without_conflicts() if problem.rules.hereditary else problem.rules
        self._best = problem.best[free]
        self._side = side_at(pairs, self._best)
        self._limits = annealing.limits_of(rules, free, self._best, rng)
        self._value = -np.inf
        self._prices = self._limits.price.copy()
        self._weights = None if rules.unconstrained else np.ones(len(free))
        #: Seconds for a unit of work, by the clock.
        self._paces = dict.fromkeys(["walk", "cool"], costs.FLIP_SECONDS)
        self._lanes: tuple[Array, FreeSearch] | None = None

    def _whole(self, mask: Array) -> Array:
        whole = self._problem.forced.copy()
        whole[self._free] = mask
        return whole

    def _seed(self) -> int:
        return int(self._rng.integers(2**62))

    def _timed(self, kind: str, seconds: float, search: Callable[[float], Array]) -> Array:
        started = self._clock.now
        work = max(seconds / self._paces[kind], 1.0)
        found = search(work)
        self._clock.count(work * costs.FLIP_SECONDS / costs.STEP_SECONDS)
        if self._clock.now - started > _MEASURABLE < seconds:
            self._paces[kind] = (self._clock.now - started) / work
        return found

    def _walk(self, work: float) -> Array:
        side = self._side
        inside = int(self._side.member.sum())
        tenure = math.exp(self._rng.uniform(*np.log(_TENURES)))
        weights = self._weights
        if weights is None:
            tenures = (int(tenure * (1 + min(inside, len(self._free) - inside) / 500)),) * 2
        else:
            tenures = int(2 * tenure), int(tenure)
            if self._rules.budgets:
                weights = 1 / (
                    self._limits.amounts[:, -len(self._rules.budgets) :].mean(axis=1) + 0.01
                ) ** self._rng.uniform(0, 1.2)
        limited = min(tenures[0], (len(self._free) - inside) // 4), min(tenures[1], inside // 4)
        tracker = self._rules.tracker(self._whole(side.member))
        return tabu.tabu(
            self._pairs.rows, side, tracker, self._free, weights, limited, work, self._seed(), self._problem.run.meter
        )

    def _repair(self, mask: Array, favoured: Array | None = None) -> None:
        """Move to the set, less its weakest members where it breaks a limit, and with the best others where it falls
        short.
        """
        side = self._side
        rules = self._rules
        move_to(self._pairs, side, mask)
        if not rules.feasible(self._whole(mask)):
            order = self._free[
                np.lexsort(
                    (-annealing.priced(self._limits, side.field), ~(mask if favoured is None else favoured), ~mask)
                )
            ]
            kept = rules.filled(rules.extended(rules.forced, order[: mask.sum()]), order)
            move_to(self._pairs, side, kept[self._free])

    def _keep(self, mask: Array) -> float:
        """Offer a set if it is this thread's best. Returns its value."""
        problem = self._problem
        side = self._side
        self._repair(mask)
        value = float(side.book[0])
        whole = self._whole(side.member)
        if not self._rules.feasible(whole):
            return -np.inf
        if value >= self._value:
            better = value > self._value
            self._best = side.member.copy()
            self._value = value
            if better:
                problem.offer(self._whole(self._without_ties()))
        return value

    def _without_ties(self) -> Array:
        """The set less the members that add nothing, which is how a clipped penalty or a conflict shows."""
        side = self._side
        rules = self._problem.rules
        while rules.hereditary and len(idle := np.flatnonzero(side.member & (side.field <= 0))):
            block = sp.coo_array(self._pairs.matrix[idle][:, idle])
            mask = side.member.copy()
            mask[np.delete(idle, block.row[block.row > block.col])] = False
            move_to(self._pairs, side, mask)
        if rules.conflicts is not None and rules.hereditary:  # whatever rounding has left
            order = self._free[np.argsort(-side.field, kind="stable")]
            return rules.extended(rules.forced, order[self._whole(side.member)[order]])[self._free]
        return side.member

    def _temperature(self, heat: float) -> float:
        """Moves to the best set, and sets the prices there."""
        self._repair(self._best)
        side = self._side
        inside = int(self._side.member.sum())
        annealing.set_prices(self._limits, side)
        losses = np.abs(annealing.priced(self._limits, side.field))
        fewer = losses[side.member == (2 * inside < len(losses))]
        usual = np.quantile(fewer, _USUAL_LOSS) if len(fewer) else 0.0  # moves that cost nearly nothing melt nothing
        return max(temperature_for(-losses, heat * max(4, len(fewer))), heat * usual) or 1.0

    def _cool(self, seconds: float, hot: float) -> annealing.Cooling:
        end = self._clock.now + seconds
        cooling = annealing.Cooling(self._pairs.rows, self._side, self._limits, hot, hot / _COOLING)
        stages = int(np.clip(seconds / _MEASURABLE / 2, 1, _STAGES))
        for stage in range(stages):
            run = partial(
                cooling.run, stage / stages, (stage + 1) / stages, seed=self._seed(), meter=self._problem.run.meter
            )
            self._timed("cool", (end - self._clock.now) / (stages - stage), run)
        return cooling

    def by_annealing(self, seconds: float) -> float:
        cooling = self._cool(0.9 * seconds, self._temperature(math.exp(self._rng.uniform(*np.log(_HEATS)))))
        value = self._keep(cooling.best)
        self._prices = cooling.prices
        return max(value, self._keep(self._timed("walk", 0.1 * seconds, self._walk)))

    def by_tabu(self, seconds: float) -> float:
        """Walks from the best set, of which some share is first replaced at random."""
        before = self._value
        end = self._clock.now + seconds
        n = len(self._free)
        while (left := end - self._clock.now) > 1e-3 * seconds:
            mask = self._best.copy()
            count = math.ceil(min(self._best.sum(), n - self._best.sum()) * self._rng.random() ** 2)
            for side in (self._best, ~self._best):
                mask[self._rng.permutation(np.flatnonzero(side))[:count]] ^= True
            self._repair(mask, mask & ~self._best)
            self._keep(
                self._timed("walk", min(left, _LONGEST_WALK * n * tabu.move_work(n) * self._paces["walk"]), self._walk)
            )
            self._charge()
        return self._value if self._value > before else -np.inf

    def by_lanes(self, seconds: float) -> float:
        """The cut search on the objective less the limits' prices. Its set is then reheated under the limits."""
        end = self._clock.now + seconds
        hot = self._temperature(_HEATS[1])
        step = float(np.abs(self._pairs.matrix.data).min()) / 2
        prices = self._prices * (np.abs(self._prices) > _NOISE_PRICE * hot)
        prices = np.rint(prices / step) * step if hot / 20 < step < 4 * hot else prices  # keeps the weights whole
        if self._lanes is None or np.abs(prices - self._lanes[0]).max(initial=0.0) > _NOISE_PRICE * hot / 4:
            quadratic = Quadratic(
                annealing.priced(self._limits, self._pairs.linear, prices), self._pairs.matrix.astype(np.float64)
            )
            self._lanes = prices, FreeSearch(quadratic, self._rng, self._clock)
        free = self._weights is None
        found = self._lanes[1].best_after(
            (end - self._clock.now) * (1.0 if free else 0.9), self._keep if free else None
        )
        value = self._keep(found)
        for i, warmth in enumerate(() if free else _WARMTHS):
            move_to(self._pairs, self._side, found)
            self._limits.price[:] = self._lanes[0]
            left = max(end - self._clock.now, 0.05 * seconds) / (len(_WARMTHS) - i)
            value = max(value, self._keep(self._cool(left, warmth * hot).best))
        return value

    def by_swaps(self, seconds: float) -> float:
        """Annealing by swaps, on the objective itself. Where elements have near copies, no single flip is cheap."""
        problem = self._problem
        clock = self._clock
        end = self._clock.now + seconds
        walker = LocalSearch(problem, problem.best, problem.f.n)
        size = int(walker.member[self._free].sum())
        steps = self._swap_seconds() / costs.STEP_SECONDS
        walker.sweep(problem.free, np.zeros(len(problem.free)))
        hot = temperature_for(
            walker.offered, self._rng.uniform(*_SWAP_HEATS) * max(2, min(size, len(self._free) - size))
        )
        while (left := end - clock.now) > 0:
            share = max(0.0, left / seconds - _SWAP_DESCENT_SHARE)
            walker.sweep(problem.free, hot * share * self._rng.standard_exponential(len(problem.free)))
            clock.charge(steps)
        return self._keep(walker.member[self._free])

    def _swap_seconds(self) -> float:
        """For a sweep of swaps."""
        n = len(self._problem.free)
        size = int(self._best.sum())
        return costs.SCATTERED_SECONDS * (
            costs.sweep_work(n, n, size * self._problem.f._swap_cost(size)) + costs.ROUND_TRIP_WORK / 50
        )

    def _charge(self) -> None:
        self._clock.charge(
            (_ROUND_WORK[0] + _ROUND_WORK[1] * len(self._free)) * costs.FLIP_SECONDS / costs.STEP_SECONDS
        )

    def run(self, total: float, leader: bool) -> None:
        """Search for this many seconds by the clock. Without a time limit, stop sooner if the gains dry up."""
        problem = self._problem
        clock = self._clock
        n = len(self._free)
        matrix = self._pairs.matrix
        end = clock.now + total
        sweep = (
            annealing.sweep_work(self._limits) + 0.1 * matrix.size / (1 if sp.issparse(matrix) else 5)
        ) * costs.FLIP_SECONDS
        walk = n * tabu.move_work(n) * costs.FLIP_SECONDS
        sparse = sp.issparse(matrix)
        self._keep(self._best)
        searches = [self.by_annealing] if self._rules.conflicts is None else []
        if searches and sparse and 0 < _LANE_SWEEPS * 2 * matrix.nnz * costs.STEP_SECONDS < total:
            searches.append(self.by_lanes)
        if not searches or total > (_LEAST_SPARSE_MOVES if sparse else _LEAST_MOVES) * walk:
            searches.append(self.by_tabu)
        if self._weights is not None and not sparse and total > _LEAST_SWAP_SWEEPS * self._swap_seconds():
            searches.append(self.by_swaps)
        self._keep(self._timed("walk", min(walk, _FIRST_SWEEPS * sweep / 4, total / 20), self._walk))
        spent = np.zeros(len(searches))
        reached = np.full(len(searches), -np.inf)
        idle = 0
        afresh = np.array([search != self.by_tabu for search in searches])
        # The cut search starts once annealing has found the prices.
        spent[[search == self.by_lanes for search in searches]] = _BEHIND * _PRICING_SHARE * total
        while clock.timed or (idle < _IDLE_ROUNDS and clock.now < end):
            # Tabu search gains from the others' sets, so it shares the lead at most.
            leading = (reached >= reached[afresh].max(initial=-np.inf)) & (reached > -np.inf)
            turn = int(np.argmin(spent / np.where(leading, 1.0, _BEHIND)))
            span = max(min(max(_FIRST_SWEEPS * sweep, _SHORTEST_ROUND), total / 20), (_GROWTH - 1) * spent[turn])
            if searches[turn] == self.by_lanes:
                span = max(_PRICING_SHARE * total, total if leading[turn] else span)
            elif searches[turn] == self.by_swaps:
                span = (
                    total
                    if leading[turn] and spent[turn] > _PRICING_SHARE * total
                    else max(span, _LEAST_SWAP_SWEEPS / 20 * self._swap_seconds())
                )
            else:
                span = min(span, max(_SWEEPS_PER_ELEMENT * n * sweep, _SHORTEST_ROUND))
            left = max(0.96 * (end - clock.now), sweep)
            before = self._value
            started = clock.now
            span = min(span, _ROUND_SHARE * total)
            reached[turn] = max(reached[turn], searches[turn](left if 2 * span > left else span))
            self._charge()
            spent[turn] += clock.now - started
            idle = 0 if self._value > before + 1e-9 * abs(before) else idle + 1
            problem.run.fraction = 1 - (end - clock.now) / total
            if clock.timed and leader and problem.certify and clock.now > end - 0.85 * total:
                problem.certify()


def search_quadratic(problem: Problem, effort: float, timed: bool) -> None:
    run = problem.run
    quadratic = as_quadratic(problem.f)
    rules = problem.rules
    assert quadratic is not None
    run.stage = "annealing"
    free = np.flatnonzero(problem.candidates & ~problem.forced)
    if len(free):
        conflicts = rules.conflicts[free][:, free] if rules.conflicts is not None and rules.hereditary else None
        pairs = pairs_of(problem, quadratic, free, conflicts)
        total = (
            run.remaining
            if timed
            else effort * max(costs.QUADRATIC_SEARCH_SECONDS, costs.QUADRATIC_SECONDS_PER_ENTRY * pairs.matrix.size)
        )
        streams = problem.rng.spawn(run.threads if timed else 1)
        run.map(lambda rng: _Search(problem, pairs, free, timed, rng).run(max(total, 1e-4), rng is streams[0]), streams)
    if quadratic._cost + len(free) * np.count_nonzero(problem.best) < costs.POLISH_WORK:  # the form is rounded
        descend(problem, problem.best, swap_width(problem))
