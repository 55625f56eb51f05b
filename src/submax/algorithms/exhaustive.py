"""Trying every feasible set."""

from __future__ import annotations

import numpy as np

from ..core.jit import Interpreted, generic
from ..core.state import State, Tracker, fits, flip, gain, shift, spend
from ..core.types import Array
from ..oracles.evaluated import Evaluated
from ..oracles.evaluator import key_of, mask_of
from ..problem.problem import Problem

#: The most sets that are tried, on a compiled objective and in Python.
LIMIT, PYTHON_LIMIT = 2**30, 2**22


@generic
def _search(
    state: State, tracker: Tracker, free: Array, stack: Array, values: Array, best: Array, meter: Array
) -> None:
    """Depth first, adding elements in order of position. Supersets of an infeasible or -inf set are skipped."""
    depth = i = 0
    top = 0.0 if tracker.size[0] >= tracker.size[1] else -np.inf
    while True:
        missing = tracker.size[1] - tracker.size[0]
        if i < len(free) and missing <= len(free) - i and tracker.size[0] < tracker.size[2]:
            e = free[i]
            if fits(tracker, e, -1):
                if not spend(meter, 1):
                    return
                value = values[depth] + gain(state, e)
                if missing <= 1 and value > top:
                    top = value
                    for j in range(len(best)):
                        best[j] = state.member[j] or j == e
                if value > -np.inf and i + 1 < len(free) and tracker.size[0] + 1 < tracker.size[2]:
                    flip(state, e)
                    shift(tracker, e, 1)
                    stack[depth], values[depth + 1] = i, value
                    depth += 1
            i += 1
        elif depth:
            depth -= 1
            flip(state, free[stack[depth]])
            shift(tracker, free[stack[depth]], -1)
            i = stack[depth] + 1
        else:
            return


class _Collector(Interpreted):
    """Takes the place of an oracle's state, to gather the sets that the search visits into large batches."""

    def __init__(self, problem: Problem, f: Evaluated) -> None:
        self.member, self._key, self._problem, self._f = problem.base.copy(), key_of(problem.base), problem, f
        self._pending: list[int] = []

    def gain(self, e: int) -> float:
        key = self._key | 1 << int(e)
        if key.bit_count() >= self._problem.rules.least:
            self._pending.append(key)
            if len(self._pending) >= 1024:
                self.flush()
        return 0.0

    def flip(self, e: int) -> None:
        self._key ^= 1 << int(e)

    def flush(self) -> None:
        keys, self._pending = self._pending, []
        if keys:
            values = self._f.values(keys)
            self._problem.run.record(mask_of(keys[int(np.argmax(values))], self._f.n), max(values))


def exhaustive(problem: Problem) -> None:
    """The optimum of any function under any constraint, at the cost of one gain for each feasible set."""
    rules, free, f = problem.rules, problem.free, problem.f
    limit = LIMIT if f._compiled and not rules.matroids else PYTHON_LIMIT
    if rules.count_sets() > limit:
        raise ValueError(
            f"exhaustive search over {len(free)} elements is too large: its limit is 2**{limit.bit_length() - 1} sets "
            f"({limit.bit_length() - 1} elements without a constraint); use method 'auto' or 'exact'"
        )
    state = _Collector(problem, f) if isinstance(f, Evaluated) else problem.state()
    best, stack, values = problem.base.copy(), np.zeros(len(free), np.int64), np.zeros(len(free) + 1)
    _search(state, rules.tracker(), free, stack, values, best, problem.run.meter)
    if isinstance(state, _Collector):
        state.flush()
        problem.run.check()
    else:
        problem.offer(best)
    problem.run.optimal = True
