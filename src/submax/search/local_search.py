"""Add, drop and swap moves: at temperature zero a local search, and above it a Metropolis sweep."""

from __future__ import annotations

import numpy as np

from ..core.jit import generic
from ..core.meter import STOP, spend
from ..core.state import COUNT, MOST, State, Tracker, add_swap_gains, fits, flip, gain, may_leave, prefetch, shift
from ..core.types import Array
from ..objectives.quadratic import Quadratic
from ..problem.problem import Problem

_ROUNDING = 1e-13
#: A descent's progress is checked against a recomputed value after every so many sweeps.
_AUDIT_SWEEPS = 16
#: In a free set of more than this share of the elements, a swap is seldom better than its two flips.
_FLIPS_SUFFICE = 0.2
#: Up to this many members a newcomer may replace any; beyond, pricing swaps would dwarf its gain, and it tries a few.
_ALL_SWAPS, _FEW_SWAPS = 2000, 64
_VALUE, _SCALE, _TOLERANCE = range(3)


@generic
def _sweep(
    state: State,
    tracker: Tracker,
    order: Array,
    slack: Array,
    width: int,
    members: Array,
    slot: Array,
    leaving: Array,
    swaps: Array,
    offered: Array,
    book: Array,
    meter: Array,
) -> int:
    """Give each element of `order` its best move, if that loses less than its slack. Returns the moves made.

    A member may leave. Another element may join, or replace one of `width` members. `members` lists those that can
    move, with their count last, and `slot` inverts it. `offered[i]` receives the change that element was offered.
    """
    moves = cursor = 0
    for i in range(len(order)):
        if i % 8 == 0 and tracker.size[COUNT] < tracker.size[MOST]:
            prefetch(state, order[i : i + 8])
        e = order[i]
        count = members[-1]
        inside = state.member[order[i]]
        needed = book[_TOLERANCE] * book[_SCALE] - slack[i]
        change = -np.inf
        partner = -1
        alone = may_leave(tracker, e) if inside else fits(tracker, e, -1)
        if not spend(meter, 1 if alone else 0):
            break
        if alone:
            change = gain(state, e)
        if width and not inside and not change > needed:
            tried = 0
            for _ in range(min(width, count)):
                cursor = cursor + 1 if cursor + 1 < count else 0
                if fits(tracker, e, members[cursor]):
                    leaving[tried] = members[cursor]
                    swaps[tried] = 0.0
                    tried += 1
            if not spend(meter, tried):
                break
            if tried:
                add_swap_gains(state, e, leaving[:tried], 1.0, swaps)
            for k in range(tried):
                if swaps[k] > change:
                    change = swaps[k]
                    partner = leaving[k]
        offered[i] = change
        if change > needed:
            moves += 1
            book[_VALUE] += change
            book[_SCALE] = max(book[_SCALE], abs(change), abs(book[_VALUE]))
            for step in range(1 if partner < 0 else 0, 2):
                mover = e if step else partner
                if state.member[mover]:
                    members[-1] -= 1
                    members[slot[mover]] = members[members[-1]]
                    slot[members[slot[mover]]] = slot[mover]
                else:
                    members[members[-1]], slot[mover] = mover, members[-1]
                    members[-1] += 1
                shift(tracker, mover, -1 if state.member[mover] else 1)
                flip(state, mover)
    return moves


class LocalSearch:
    """A feasible set that moves. `width` is the number of members that a newcomer may replace; 0 bars swaps."""

    def __init__(self, problem: Problem, mask: Array, width: int = 0) -> None:
        n = problem.f.n
        self._problem = problem
        self._width = width
        value = problem.f._value(mask)
        self._state = problem.state(mask)
        self._tracker = problem.rules.tracker(mask)
        self._members = np.zeros(n + 1, np.int64)
        self._slot = np.zeros(n, np.int64)
        held = np.flatnonzero(mask & ~problem.forced)
        self._members[: len(held)] = held
        self._members[-1] = len(held)
        self._slot[held] = np.arange(len(held))
        self._scratch = np.zeros(min(n, width), np.int64), np.zeros(min(n, width))
        self._book = np.array([value, abs(value), 2e-17 if problem.f._integral else _ROUNDING])
        self.sweeps = 0
        #: The best change open to each element in the latest sweep.
        self.offered = np.zeros(len(problem.free))

    @property
    def member(self) -> Array:
        return self._state.member

    @property
    def value(self) -> float:
        """The running value, which may have drifted by rounding."""
        return float(self._book[_VALUE])

    def sweep(self, order: Array, slack: Array) -> int:
        run = self._problem.run
        lists = (self._members, self._slot, *self._scratch, self.offered)
        moves = _sweep(self._state, self._tracker, order, slack, self._width, *lists, self._book, run.meter)
        self.sweeps += 1
        at_target = run.target is not None and self.value >= run.target
        if (run.meter[STOP] or at_target) and self.value > self._problem.best_value:
            self._problem.offer(self.member)
        run.check()
        return moves

    def descend(self, order: Array | None = None, most: float = np.inf) -> float:
        """Make improving moves until none is left or `most` sweeps are done, and offer the result."""
        order = self._problem.free if order is None else order
        sweeps = 0
        reached = -np.inf
        while self.sweep(order, np.zeros(len(order))) and sweeps + 1 < most:
            sweeps += 1
            if sweeps % _AUDIT_SWEEPS == 0:  # gains that rounding has spoilt could lead round in a circle
                before = reached
                reached = self._problem.f._value(self.member)
                if not reached > before:
                    self._problem.run.drifted = True
                    break
        return self._problem.offer(self.member)


def descend(problem: Problem, mask: Array, width: int = 0) -> Array:
    """A local optimum reached from the set."""
    walker = LocalSearch(problem, mask, width)
    walker.descend()
    return walker.member


def can_gain_by_a_flip(f: Quadratic, problem: Problem, mask: Array) -> bool:
    """Without the walker, which need then not be compiled."""
    form = f._form
    inside = mask.astype(np.float64)
    field = form.linear - form.scale * (form.pairs @ inside - form.pairs.diagonal() * inside)
    return bool((np.where(mask, -field, field)[problem.free] > _ROUNDING * np.abs(form.linear[problem.free])).any())


def swap_width(problem: Problem) -> int:
    """Swaps with every member where a set is small, with a few where it is large, and none where flips suffice."""
    size = int(np.count_nonzero(problem.best))
    if problem.rules.unconstrained and (size > _FLIPS_SUFFICE * problem.f.n or not problem.f._compiled):
        return 0
    return problem.f.n if size <= _ALL_SWAPS else _FEW_SWAPS
