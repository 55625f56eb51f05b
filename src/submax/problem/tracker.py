"""What a set has used of its constraints, kept up to date as elements join and leave."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import scipy.sparse as sp

from ..core.jit import Interpreted, generic, inline, routine
from ..core.rows import Rows, row, rows_of
from ..core.state import COUNT, LEAST, MOST, OWED, Tracker, fits, owed_after, shift
from ..core.types import Array
from .matroids import Test


class LinearTracker(NamedTuple):
    """An element fits only if the size limit leaves room for what lower quotas still ask for."""

    size: Array
    #: (n, quotas): the position of each element's group in `room` and `need`, which list all quotas' groups.
    slots: Array
    #: The upper limit less the count.
    room: Array
    #: The lower limit less the count.
    need: Array
    #: For each quota, the sum of its positive needs.
    owed: Array
    #: (n, budgets), and what is left of each budget.
    costs: Array
    left: Array
    #: It has no rows if there are no conflicts.
    conflicts: Rows
    #: How many members each element conflicts with, and the sum of their numbers. If it is one, the sum names it.
    blocks: Array
    blockers: Array

    @inline
    def fits(self, e: int, leaving: int) -> bool:
        if leaving < 0 and self.size[COUNT] >= self.size[MOST]:
            return False
        return not (len(self.room) or len(self.left) or len(self.blocks)) or _fits_the_rest(self, e, leaving)

    @inline
    def may_leave(self, e: int) -> bool:
        for q in range(len(self.owed)):
            if self.need[self.slots[e, q]] >= 0:
                return False
        return self.size[COUNT] > self.size[LEAST]

    @inline
    def owed_after(self, e: int) -> int:
        owed = self.size[OWED]
        for q in range(len(self.owed)):
            owed -= self.need[self.slots[e, q]] > 0
        return owed

    @inline
    def shift(self, e: int, sign: int) -> None:
        self.size[COUNT] += sign
        if len(self.room) or len(self.left) or len(self.blocks):
            _shift_the_rest(self, e, sign)


@routine
def _fits_the_rest(tracker: LinearTracker, e: int, leaving: int) -> bool:
    """The quotas, budgets and conflicts. They are kept out of line, so that a plain size limit costs a comparison."""
    for q in range(len(tracker.owed)):
        slot = tracker.slots[e, q]
        if leaving < 0:
            is_spoken_for = tracker.size[COUNT] + tracker.owed[q] >= tracker.size[MOST]
            if tracker.room[slot] <= 0 or (tracker.need[slot] <= 0 and is_spoken_for):
                return False
        elif tracker.slots[leaving, q] != slot:
            if tracker.room[slot] <= 0 or tracker.need[tracker.slots[leaving, q]] >= 0:
                return False
    for b in range(len(tracker.left)):
        if tracker.costs[e, b] > tracker.left[b] + (0.0 if leaving < 0 else tracker.costs[leaving, b]):
            return False
    if len(tracker.blocks) and tracker.blocks[e]:
        return tracker.blocks[e] == 1 and tracker.blockers[e] == leaving
    return True


@routine
def _shift_the_rest(tracker: LinearTracker, e: int, sign: int) -> None:
    for q in range(len(tracker.owed)):
        slot = tracker.slots[e, q]
        change = max(tracker.need[slot] - sign, 0) - max(tracker.need[slot], 0)
        tracker.room[slot] -= sign
        tracker.need[slot] -= sign
        tracker.owed[q] += change
        tracker.size[OWED] += change
    for b in range(len(tracker.left)):
        tracker.left[b] -= sign * tracker.costs[e, b]
    if len(tracker.blocks):
        for other in row(tracker.conflicts, e)[1]:
            tracker.blocks[other] += sign
            tracker.blockers[other] += sign * e


NO_CONFLICTS = rows_of(sp.csr_array((0, 0), dtype=bool))


class MatroidTracker(Interpreted):
    """Adds independence tests written in Python to a `LinearTracker`."""

    def __init__(self, inner: LinearTracker, tests: list[Test], labels: list[Hashable], members: Array) -> None:
        self.size = inner.size
        self._inner = inner
        self._tests = tests
        self._labels = labels
        self._members = frozenset(labels[i] for i in members)

    def fits(self, e: int, leaving: int) -> bool:
        if not self._inner.fits(e, leaving):
            return False
        members = self._members if leaving < 0 else self._members - {self._labels[leaving]}
        return all(test(members | {self._labels[e]}) for test in self._tests)

    def may_leave(self, e: int) -> bool:
        return self._inner.may_leave(e)

    def owed_after(self, e: int) -> int:
        return self._inner.owed_after(e)

    def shift(self, e: int, sign: int) -> None:
        self._inner.shift(e, sign)
        self._members ^= {self._labels[e]}


@generic
def mark_fitting(tracker: Tracker, elements: Array, out: Array) -> None:
    for i in range(len(elements)):
        out[i] = fits(tracker, elements[i], -1)


@generic
def take_in_order(tracker: Tracker, order: Array, mask: Array, size: int) -> None:
    """Add to `mask` each element that fits, until it holds `size`; and beyond that, those that lower quotas ask for."""
    for i in range(len(order)):
        e = order[i]
        if tracker.size[COUNT] >= size and not tracker.size[OWED]:
            return
        is_wanted = tracker.size[COUNT] < size or owed_after(tracker, e) < tracker.size[OWED]
        if is_wanted and not mask[e] and fits(tracker, e, -1):
            shift(tracker, e, 1)
            mask[e] = True
