"""Trying every feasible set."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.jit import Interpreted, generic
from ..core.meter import spend
from ..core.state import COUNT, LEAST, MOST, State, Tracker, fits, flip, gain, owed_after, shift
from ..core.types import Array
from ..oracles.cached import CachedOracle
from ..oracles.evaluator import key_of, mask_of
from ..problem.problem import NO_PRECISION, TOLERANCE, Problem

#: The most sets that are tried, on a compiled objective and in Python.
LIMIT, PYTHON_LIMIT = 2**30, 2**22
#: Sets, spread over the search, whose running values are compared with recomputed ones.
_AUDITED = 24
#: The error of a sum of gains, as a share of the sum of their sizes.
_SUM_ERROR = 1e-14
_BATCH = 1024


@generic
def _search(
    state: State, tracker: Tracker, free: Array, stack: Array, sums: Array, stride: int, paths: Array, found: Array,
    meter: Array,
) -> float:  # fmt: skip
    """Depth first, adding elements in order of position. Supersets of an infeasible or -inf set are skipped.

    `paths[0]` and `found[0]` get the best set, as its length and then its places in `free`, and its gain over the base.
    The other rows get every `stride`-th set. Returns the most that any set could gain, had its sum rounded the other
    way.
    """
    depth = i = visited = 0
    ceiling = found[0]
    while True:
        missing = tracker.size[LEAST] - tracker.size[COUNT]
        if i < len(free) and missing <= len(free) - i and tracker.size[COUNT] < tracker.size[MOST]:
            e = free[i]
            if fits(tracker, e, -1):
                if not spend(meter, 1):
                    return ceiling
                change = gain(state, e)
                value = sums[depth, 0] + change
                mass = sums[depth, 1] + abs(change)
                stack[depth] = i
                complete = missing <= 1 and value > -np.inf and owed_after(tracker, e) == 0
                if complete:
                    ceiling = max(ceiling, value + _SUM_ERROR * mass)
                visited += 1
                keep = 0 if complete and value > found[0] else -1
                if keep < 0 and visited % stride == 0:
                    keep = 1 + visited // stride % (len(found) - 1)
                if keep >= 0:
                    found[keep] = value
                    paths[keep, 0] = depth + 1
                    for j in range(depth + 1):
                        paths[keep, j + 1] = stack[j]
                if value > -np.inf and i + 1 < len(free) and tracker.size[COUNT] + 1 < tracker.size[MOST]:
                    flip(state, e)
                    shift(tracker, e, 1)
                    depth += 1
                    sums[depth, 0] = value
                    sums[depth, 1] = mass
            i += 1
        elif depth:
            depth -= 1
            flip(state, free[stack[depth]])
            shift(tracker, free[stack[depth]], -1)
            i = stack[depth] + 1
        else:
            return ceiling


class _Collector(Interpreted):
    """Takes the place of a state, to gather the sets that the search visits and have each evaluated from scratch."""

    def __init__(self, problem: Problem, values: Callable[[list[int]], list[float]]) -> None:
        self.member = problem.forced.copy()
        self._key = key_of(problem.forced)
        self._problem = problem
        self._values = values
        self._pending: list[int] = []

    def gain(self, e: int) -> float:
        key = self._key | 1 << int(e)
        rules = self._problem.rules
        if key.bit_count() >= rules.least and not (rules.has_floors and rules.owed(mask_of(key, rules.n))):
            self._pending.append(key)
            if len(self._pending) >= _BATCH:
                self.flush()
        return 0.0

    def flip(self, e: int) -> None:
        self._key ^= 1 << int(e)

    def flush(self) -> None:
        keys = self._pending
        self._pending = []
        if keys and max(values := self._values(keys)) > -np.inf:
            self._problem.run.searched = True
            self._problem.run.record(mask_of(keys[int(np.argmax(values))], self._problem.f.n), max(values))
        self._problem.run.check()


def _walk(problem: Problem, state: Any, count: float) -> tuple[list[Array], Array, float]:
    """The best set and the audited ones, their running gains over the base, and the ceiling."""
    free = problem.free
    rules = problem.rules
    depth = min(len(free), rules.most) + 1
    paths = np.zeros((_AUDITED + 1, depth + 1), np.int64)
    found = np.zeros(_AUDITED + 1)
    found[0] = 0.0 if rules.feasible(problem.forced) else -np.inf
    scratch = (np.zeros(depth, np.int64), np.zeros((depth, 2)))
    stride = int(count // _AUDITED) | 1
    ceiling = _search(state, rules.tracker(), free, *scratch, stride, paths, found, problem.run.meter)
    masks = [problem.forced.copy() for _ in paths]
    for mask, path in zip(masks, paths):
        mask[free[path[1 : path[0] + 1]]] = True
    return masks, found, ceiling


def _by_gains(problem: Problem, count: float) -> bool:
    """Search by running sums, and say whether recomputed values bear them out."""
    masks, found, ceiling = _walk(problem, problem.state(), count)
    problem.offer(masks[0])
    if found[0] == -np.inf:
        return True
    best = problem.best_value
    origin = problem.f._value(problem.forced)
    if not origin + ceiling <= best + problem.slack(best):
        return False
    for mask, running in zip(masks, origin + found):
        value = problem.f._value(mask)
        if min(value, running) == -np.inf:  # the two may draw the line of a singular set differently
            if value > best:
                return False
        elif abs(value - running) > problem.slack(best) + TOLERANCE * (best - value) + _SUM_ERROR * abs(origin):
            return False
    return True


def _by_values(problem: Problem, count: float) -> None:
    f = problem.f
    if problem.rules.feasible(problem.forced):
        problem.offer(problem.forced)

    def recomputed(keys: list[int]) -> list[float]:
        problem.run.charge(len(keys))
        return [problem.value(mask_of(key, f.n)) for key in keys]

    collector = _Collector(problem, f.values if isinstance(f, CachedOracle) else recomputed)
    _walk(problem, collector, count)
    collector.flush()


def try_all(problem: Problem, count: float, most_recomputed: float) -> None:
    """Enumerate `count` sets. If rounding spoils the running sums, evaluate each from scratch, if they are few
    enough.
    """
    if not (problem.f._compiled and _by_gains(problem, count)):
        if problem.f._compiled and count > most_recomputed:
            problem.run.note(NO_PRECISION)
            return
        _by_values(problem, count)
    problem.run.optimal = True


def exhaustive(problem: Problem) -> None:
    """The optimum of any function under any constraint, at the cost of one gain for each feasible set."""
    limit = LIMIT if problem.f._compiled and not problem.rules.matroids else PYTHON_LIMIT
    if (count := problem.rules.count_sets(limit)) > limit:
        power = limit.bit_length() - 1
        raise ValueError(
            f"exhaustive search over {len(problem.free)} elements is too large: its limit is 2**{power} "
            f"sets ({power} elements without a constraint); use method 'auto' or 'exact'"
        )
    try_all(problem, count, PYTHON_LIMIT)
