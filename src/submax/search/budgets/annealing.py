"""Metropolis flips that may overspend. Each limit has a price and a quadratic penalty: an augmented Lagrangian."""

from __future__ import annotations

import numpy as np

from ...core.jit import generic, inline, routine
from ...core.meter import spend
from ...core.state import State, flip, gain
from ...core.types import Array
from ..lcg import accepts, next_random

#: One typical element too many costs so many temperatures: at first, and at the end.
_FIRST_STIFFNESS = 0.2
_LAST_STIFFNESS = 4.0
#: The factor by which the temperature falls.
_COOLING = 5.0
#: How far a price moves in a sweep, towards what the penalty asks.
_PRICE_STEP = 0.15
#: By so much a set may overspend and still be proposed. The rules decide later.
_ROUNDING = 1e-9


@routine
def _penalty_change(costs: Array, sign: float, excess: Array) -> float:
    change = 0.0
    for q in range(len(costs)):
        before = excess[q] if excess[q] > 0 else 0.0
        after = excess[q] + sign * costs[q]
        after = after if after > 0 else 0.0
        change += (after - before) * (after + before)
    return change


@inline
def _pay(costs: Array, sign: float, left: Array, excess: Array) -> bool:
    """Returns whether all limits hold afterwards."""
    broken = 0
    for q in range(len(costs)):
        left[q] -= sign * costs[q]
        excess[q] += sign * costs[q]
        broken += left[q] < -_ROUNDING
    return broken == 0


@generic
def anneal(
    state: State, core: Array, costs: Array, left: Array, prices: Array, excess: Array, hot: float, sweeps: int,
    seed: int, best: Array, meter: Array,
) -> int:  # fmt: skip
    """Flip the elements of the `core`, whose rows `costs` holds. Returns the flips made.

    `left` is what is left of each limit, and `excess` is scratch. `best` receives the core's part of the best feasible
    set that is met, even if that is worse than the first.
    """
    random = np.uint64(seed)
    value = 0.0
    record = -np.inf
    flips = 0
    for sweep in range(sweeps):
        if not spend(meter, len(core)):
            break
        share = sweep / sweeps
        temperature = hot * (1 - share * (1 - 1 / _COOLING))
        weight = temperature * _FIRST_STIFFNESS * (_LAST_STIFFNESS / _FIRST_STIFFNESS) ** share
        for q in range(len(left)):  # a price moves the level at which its penalty starts
            excess[q] = prices[q] / (2 * weight) - left[q]

        for i in range(len(core)):
            e = core[i]
            sign = -1.0 if state.member[e] else 1.0
            change = gain(state, e)
            random = next_random(random)
            if accepts(change - weight * _penalty_change(costs[i], sign, excess), temperature, random):
                flip(state, e)
                flips += 1
                value += change
                if _pay(costs[i], sign, left, excess) and value > record:
                    record = value
                    for j in range(len(core)):
                        best[j] = state.member[core[j]]
        for q in range(len(left)):
            prices[q] += _PRICE_STEP * (2 * weight * max(excess[q], 0.0) - prices[q])
    return flips
