"""Metropolis annealing, and the repeated reheating with which `auto` ends. Neither has a proof."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..core import costs
from ..core.checks import check_float, check_int
from ..core.types import Array
from ..problem.problem import Problem
from ..search.local_search import LocalSearch, swap_width
from ..search.temperature import temperature_for
from .greedy import build

#: Losing moves accepted in a sweep, for each element that can move: when `metropolis` starts, and in a warm and a hot
#: round.
_START_HEAT, _ROUND_HEATS = 0.5, (0.15, 0.6)
#: Shares of the time left for one cooling: if a bound is still to come, if not, and for a round of reheating.
_BEFORE_BOUNDS, _FINAL_SHARE, _ROUND_SHARE = 0.5, 0.97, 0.7
#: The share of a budget of evaluations for cooling. The rest is for the last descent.
_BUDGET_SHARE = 0.9
#: Sweeps without a limit: at least, at most for each element, and at most for an oracle.
_LEAST_SWEEPS, _SWEEPS_PER_ELEMENT, _ORACLE_SWEEPS = 20, 20, 100
#: Each round is longer than the last by this factor, or by that where sweeps are dear; for so many rounds, up to so
#: many sweeps.
_GROWTH, _ORACLE_GROWTH, _GROWING_ROUNDS, _LONGEST_ROUND = 1.4, 1.05, 40, 20_000
#: A gain of less than this share of the value does not count as progress.
_NEGLIGIBLE = 1e-6
#: The sweeps that a descent is counted as.
_DESCENT_SWEEPS = 3
#: An oracle's search can end up among sets that are all cached. It stops after so many rounds without a call.
_IDLE_ROUNDS = 200


def _movable(problem: Problem, mask: Array) -> int:
    """The size of the smaller side, which limits how many moves a sweep can usefully make."""
    inside = int(np.count_nonzero(mask[problem.free]))
    return max(2, min(inside, len(problem.free) - inside))


def _cool(walker: LocalSearch, order: Array, rng: np.random.Generator, temperature: float) -> None:
    walker.sweep(order, temperature * rng.standard_exponential(len(order)))


def metropolis(problem: Problem, *, sweeps: int | None = None, temperature: float | None = None) -> None:
    """Accept a move that loses d with chance exp(-d / T), while T falls linearly from `temperature` to zero.

    By default the temperature is set from the losses around a local optimum, and the cooling fills the time limit
    or takes about a second. Under a time limit each thread anneals a set of its own.
    """
    run = problem.run
    free = problem.free
    count = None if sweeps is None else check_int(sweeps, "sweeps", 1)
    first = None if temperature is None else check_float(temperature, "temperature", 0)
    timed = count is None and run.time_limit is not None
    if not problem.f._finite and problem.rules.least:
        build(problem, free)
        if run.best is None:
            return
    origin = problem.best

    def anneal(rng: np.random.Generator) -> None:
        walker = LocalSearch(problem, origin, 0 if problem.rules.unconstrained else swap_width(problem))
        spent = run.evaluations
        walker.descend()
        hot = (
            temperature_for(walker.offered, _START_HEAT * _movable(problem, walker.member)) if first is None else first
        )
        span = run.remaining * (_BEFORE_BOUNDS if problem.certify else _FINAL_SHARE)
        end = run.remaining - span
        most = _SWEEPS_PER_ELEMENT * (len(free) + 1) if problem.f._compiled else _ORACLE_SWEEPS
        affordable = costs.METROPOLIS_WORK / costs.sweep_work(problem.f._cost, len(free))
        total = count or int(np.clip(affordable, _LEAST_SWEEPS, most))
        for i in itertools.count():
            done = 1 - (run.remaining - end) / span if timed else i / total
            if run.max_evaluations is not None and count is None:
                done = max(done, (run.evaluations - spent) / (_BUDGET_SHARE * (run.max_evaluations - spent) + 1))
            if not done < 1 or not len(free):
                break
            run.fraction = done
            _cool(walker, free, rng, hot * (1 - done))
        walker.descend()

    run.map(anneal, problem.rng.spawn(run.threads if timed else 1))
    if problem.qualifies():
        run.note_no_guarantee("metropolis has no proof; method 'auto' also runs one that has")
    if timed and not problem.certify:
        reheat(problem, math.inf)


def reheat(problem: Problem, sweeps: float, width: int | None = None, patience: float = math.inf) -> None:
    """Descend from the best set, then disturb it and descend again, for about this many sweeps.

    It ends sooner after `patience` sweeps without a gain, if they are also more than all those before.

    Rounds alternate between a hot and a warm annealing, which grow longer, and a few forced moves, which can cross
    what no temperature does, such as giving up several cheap elements for a dear one.
    """
    run = problem.run
    free = problem.free
    width = swap_width(problem) if width is None else width
    strict = patience < math.inf
    if not len(free):
        return

    def search(rng: np.random.Generator) -> None:
        walker = LocalSearch(problem, problem.best, width)
        idle = 0
        walker.descend(most=sweeps if strict else math.inf)
        offered = walker.offered.copy()
        left = sweeps - strict * walker.sweeps
        sweep_seconds = 0.0
        reached = problem.best_value
        left_then = left
        for cycle in itertools.count():
            if problem.best_value > reached + _NEGLIGIBLE * abs(reached):
                reached = problem.best_value
                left_then = left
            if left <= 0 or idle > _IDLE_ROUNDS or left_then - left > max(patience, sweeps - left_then):
                return
            order = rng.permutation(free)
            size = _movable(problem, walker.member)
            before = run.affordable
            length = 0
            if cycle % 3 == 2:
                held = order[walker.member[order]]
                forced = rng.permutation(np.union1d(held[: rng.integers(1, 4)], order[: rng.integers(1, 3)]))
                if (rules := problem.rules).conflicts is None:
                    walker.sweep(forced, np.full(len(forced), np.inf))
                elif rules.feasible(
                    mask := rules.filled(rules.extended(rules.forced, np.append(order[:2], held)), order)
                ):
                    walker = LocalSearch(problem, mask, width)  # those in the newcomers' way have gone
            else:
                hot = temperature_for(offered, size * _ROUND_HEATS[cycle % 3] * rng.uniform(0.5, 1.5))
                longest = min(
                    left, _ROUND_SHARE * run.remaining / (sweep_seconds or 1e-9), len(free) * size, _LONGEST_ROUND
                )
                growth = _GROWTH if problem.f._compiled or not width else _ORACLE_GROWTH
                length = int(max(1, min(2 * growth ** min(cycle, _GROWING_ROUNDS), longest)))
                started = run.remaining
                for i in range(length):
                    _cool(walker, order, rng, hot * (1 - i / length))
                sweep_seconds = (started - run.remaining) / length if run.time_limit is not None else 0.0
            if walker.descend(order, max(left, _DESCENT_SWEEPS) if strict else math.inf) < problem.best_value:
                walker = LocalSearch(problem, problem.best, width)
            else:
                offered = walker.offered.copy()
            left -= length + _DESCENT_SWEEPS
            idle = idle + 1 if run.affordable == before < math.inf else 0
            run.fraction = 1 - left / sweeps if sweeps < math.inf else None

    run.map(search, problem.rng.spawn(run.threads if sweeps == math.inf else 1))
