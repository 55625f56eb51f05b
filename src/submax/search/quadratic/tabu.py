"""Tabu search: the best move is made even if it loses, and may not be undone for a while."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.jit import inline, kernel, routine
from ...core.meter import spend
from ...core.rows import Rows
from ...core.state import COUNT, LEAST, MOST, OWED, fits, may_leave, shift
from ...core.types import Array, Word
from .form import Side, flip

_STRIDE = 32
#: The work of a move besides its scan and its row, and the elements that a scan passes for one unit of work.
_MOVE, _SCANNED = 60, 4
#: The share of moves under limits that drop a second member, which makes room for what one alone does not.
_DOUBLE_DROPS = 0.05


@inline
def _draw(random: Array, below: int) -> int:
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(((random[0] >> np.uint64(33)) * np.uint64(below)) >> np.uint64(31))  # type: ignore[return-value]


@routine
def _best(
    field: Array, rates: Array, until: Array, now: Word, tracker: Any, places: Array, joining: bool, random: Array
) -> int:
    """The element of the highest rate times field that is not barred, and fits if `joining`; or -1.

    The scan starts anywhere, so that ties fall at random.
    """
    n = len(field)
    found = -1
    highest = -np.inf
    start = _draw(random, n)
    left = n
    while left > 0:
        stop = min(start + min(_STRIDE, left), n)
        own = field[start:stop]
        factors = rates[start:stop]
        barred = until[start:stop]
        higher = 0
        for j in range(len(own)):
            higher += (own[j] * factors[j] > highest) & (barred[j] <= now)
        for j in range(len(own) if higher else 0):
            if (
                own[j] * factors[j] > highest
                and barred[j] <= now
                and (not joining or fits(tracker, places[start + j], -1))
            ):
                found = start + j
                highest = own[j] * factors[j]
        left = left - (stop - start)
        start = stop if stop < n else 0
    return found


@kernel
def _tabu(
    rows: Rows, side: Side, tracker: Any, places: Array, limited: bool, rates: Array, until: Array, tenures: Array,
    work: float, enough: float, random: Array, best: Array, meter: Array,
) -> None:  # fmt: skip
    """Leaves in `best` the best feasible set met. `rates` are negative for members. `until` has a row for joining, or
    without limits for any flip, and a row for leaving. `tenures` are the moves for which one stays out, and in.
    """
    n = len(best)
    never = np.int32(2**31 - 1)
    done = 0.0
    record = -np.inf
    now = np.int32(0)
    drops = 0
    adds = 0
    while done < work and record < enough and now < 2**30 and spend(meter, n):
        now += np.int32(1)
        if limited and not drops and not adds:
            drops = 1 + (_draw(random, 1000) < 1000 * _DOUBLE_DROPS and len(tracker.left) + len(tracker.blocks) > 0)
        e = _best(side.field, rates, until[1 if drops else 0], now, tracker, places, limited and not drops, random)
        done += n / _SCANNED + _MOVE
        complete = tracker.size[COUNT] >= tracker.size[LEAST] and not tracker.size[OWED]
        if drops:
            drops -= 1
            # An addition is forced only after a drop that loses.
            adds = 0 if drops else 1 if e >= 0 and side.field[e] < 0 and may_leave(tracker, places[e]) else 2
        elif limited:
            if e < 0 or (adds == 1 and complete and side.field[e] <= 0):
                adds = 0
                e = -1
            else:
                adds = 1 if tracker.size[COUNT] + 1 < tracker.size[MOST] else 0
        if e < 0:
            continue
        leaving = side.member[e]
        if complete and side.book[0] > record and (limited or side.field[e] * rates[e] <= 0):
            record = side.book[0]
            for i in range(n):
                best[i] = side.member[i]
        tenure = tenures[0 if leaving else 1]
        free_at = now + np.int32(1 + tenure + _draw(random, tenure + 2))
        until[0, e] = free_at if leaving or not limited else never
        until[1, e] = never if leaving else free_at
        rates[e] = -rates[e]
        if limited:
            shift(tracker, places[e], -1 if leaving else 1)
        done += flip(rows, side, e)
    if tracker.size[COUNT] >= tracker.size[LEAST] and not tracker.size[OWED] and side.book[0] > record:
        for i in range(n):
            best[i] = side.member[i]


def tabu(
    rows: Rows, side: Side, tracker: Any, places: Array, weights: Array | None, tenures: tuple[int, int], work: float,
    seed: int, meter: Array, enough: float = np.inf,
) -> Array:  # fmt: skip
    """The best set met from one that keeps the upper limits. Moves are ranked by gain times `weights`, which are None
    if there are no limits. `places` are the elements' own in the tracker.
    """
    member = side.member
    limited = weights is not None
    rates = (np.where(member, -1, 1) * (1 if weights is None else weights)).astype(side.field.dtype)
    until = (np.array([member & limited, ~member]) * (2**31 - 1)).astype(np.int32)
    best = member.copy()
    _tabu(
        rows,
        side,
        tracker,
        places,
        limited,
        rates,
        until,
        np.array(tenures),
        float(work),
        enough,
        np.array([seed], np.uint64),
        best,
        meter,
    )
    return best


def move_work(n: int) -> float:
    return n / _SCANNED + _MOVE
