"""Metropolis flips under soft limits. Each limit has a price and a quadratic penalty, as in an augmented Lagrangian."""

from __future__ import annotations

import numpy as np

from ...core.jit import inline, kernel
from ...core.meter import spend
from ...core.rows import Rows
from ...core.types import Array
from ..lcg import next_random
from .form import VALUE, Side, copy_set, flip
from .soft_limits import SoftLimits, set_levels

#: One element too many costs this many temperatures.
_STIFFNESS = 0.5
#: In this last share of a cooling the penalty grows by this factor, to meet all limits at once.
_STIFFENING_SHARE = 0.15
_FINAL_STIFFENING = 40.0
#: The first share of a cooling, in which no set is recorded.
_MELTING_SHARE = 0.3
#: How far a price moves in a sweep, towards what the penalty asks.
_PRICE_STEP = 0.3
#: The work of looking at an element, of each limit on it, and of a sweep besides; in entries read.
_VISIT = 3
_LIMIT_VISIT = 5
_SWEEP = 50
#: A copy of the best set takes as long as one unit of work for so many elements. Copies are spaced by that much.
_COPIED_PER_WORK = 32
#: The exponential distribution's quantiles, shuffled. The top 12 bits of a random word pick one.
_NOISE = np.random.default_rng(0).permutation(-np.log((np.arange(4096) + 0.5) / 4096))
#: The last slot of `price_sums` counts the sweeps that are summed in it.
_SWEEPS = -1


@inline
def _excess(limits: SoftLimits, slot: int, level: float) -> float:
    """By how much a level lies above the limit, or if negative, below it."""
    return max(level - limits.high[slot], 0.0) + min(level - limits.low[slot], 0.0)


@inline
def _is_broken(limits: SoftLimits, slot: int) -> bool:
    return abs(_excess(limits, slot, limits.level[slot])) > 1e-9


@kernel
def _anneal(
    rows: Rows, side: Side, limits: SoftLimits, hot: float, cold: float, first: float, last: float, work: float,
    seed: int, noise: Array, best: Array, record: float, price_sums: Array, meter: Array,
) -> float:  # fmt: skip
    """Go from the `first` to the `last` share of a linear cooling, with this much work.

    `best` is the best set that met the limits, and `record` its value, whose new amount is returned. `price_sums` adds
    up the prices of the middle of the cooling.
    """
    n, families = limits.slots.shape
    random = np.uint64(seed)
    done = 0.0
    done_at_copy = 0.0
    broken = 0
    for slot in range(len(limits.level)):
        broken += _is_broken(limits, slot)
    while done < work and spend(meter, n):
        share = first + (last - first) * done / work
        temperature = hot + (cold - hot) * share
        weight = _STIFFNESS * temperature * _FINAL_STIFFENING ** max(0.0, 1 - (1 - share) / _STIFFENING_SHARE)
        reach = 0.5 / weight  # the level by which a unit of price shifts a penalty
        for e in limits.order:
            sign = -1.0 if side.member[e] else 1.0
            change = sign * side.field[e]
            for q in range(families):
                slot = limits.slots[e, q]
                level = limits.level[slot] + limits.price[slot] * reach
                before = _excess(limits, slot, level)
                after = _excess(limits, slot, level + sign * limits.amounts[e, q])
                change -= weight * (after - before) * (after + before)
            random = next_random(random)
            if change > -temperature * noise[random >> np.uint64(52)]:
                # A record is copied when it is about to be left. Under limits, any flip may leave it.
                is_record = not broken and side.totals[VALUE] > record and share > _MELTING_SHARE
                if is_record and done - done_at_copy > n / _COPIED_PER_WORK and (families or change < 0):
                    record = side.totals[VALUE]
                    done_at_copy = done
                    copy_set(side, best)
                for q in range(families):
                    slot = limits.slots[e, q]
                    broken -= _is_broken(limits, slot)
                    limits.level[slot] += sign * limits.amounts[e, q]
                    broken += _is_broken(limits, slot)
                done += flip(rows, side, e) + 4 * _VISIT
        done += n * (_VISIT + _LIMIT_VISIT * families) + _SWEEP

        is_middle = _MELTING_SHARE < share < 1 - _STIFFENING_SHARE
        price_sums[_SWEEPS] += is_middle
        for slot in range(len(limits.level)):
            asked = _excess(limits, slot, limits.level[slot] + limits.price[slot] * reach) / reach
            limits.price[slot] += _PRICE_STEP * (asked - limits.price[slot])
            price_sums[slot] += is_middle * limits.price[slot]

    if not broken and side.totals[VALUE] >= record:
        record = side.totals[VALUE]
        copy_set(side, best)
    elif record == -np.inf:  # no set has met the limits, so the caller repairs the latest
        copy_set(side, best)
    return record


class Cooling:
    """One cooling, in stages. `best` is the best set that met the limits, or else the latest."""

    def __init__(self, rows: Rows, side: Side, limits: SoftLimits, hot: float, cold: float) -> None:
        self._inputs = (rows, side, limits, float(hot), float(cold))
        self._limits = limits
        self._record = -np.inf
        self._price_sums = np.zeros(len(limits.level) + 1)
        self.best = side.member.copy()
        set_levels(limits, side.member)

    def run(self, first: float, last: float, work: float, seed: int, meter: Array) -> Array:
        record = _anneal(
            *self._inputs, first, last, work, seed, _NOISE, self.best, self._record, self._price_sums, meter
        )
        self._record = record if last > _MELTING_SHARE else -np.inf
        return self.best

    @property
    def prices(self) -> Array:
        """Their means over the middle of the cooling."""
        sweeps = self._price_sums[_SWEEPS]
        return self._price_sums[:_SWEEPS] / sweeps if sweeps else self._limits.price.copy()


def sweep_work(limits: SoftLimits) -> float:
    """Without the flips."""
    n, families = limits.slots.shape
    return float(n * (_VISIT + _LIMIT_VISIT * families) + _SWEEP)
