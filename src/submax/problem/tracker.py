"""What a set has used of its constraints, kept up to date as elements join and leave."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from ..core.jit import Interpreted, generic, inline
from ..core.state import Tracker, fits, shift
from ..core.types import Array


class LinearTracker(NamedTuple):
    size: Array  # count, least, most
    slots: Array  # (n, quotas): each element's position in `room`
    room: Array
    costs: Array  # (n, budgets)
    left: Array

    @inline
    def fits(self, e: int, leaving: int) -> bool:
        if leaving < 0 and self.size[0] >= self.size[2]:
            return False
        for q in range(self.slots.shape[1]):
            if self.room[self.slots[e, q]] <= 0 and (leaving < 0 or self.slots[leaving, q] != self.slots[e, q]):
                return False
        for b in range(len(self.left)):
            if self.costs[e, b] > self.left[b] + (0.0 if leaving < 0 else self.costs[leaving, b]):
                return False
        return True

    @inline
    def shift(self, e: int, sign: int) -> None:
        self.size[0] += sign
        for q in range(self.slots.shape[1]):
            self.room[self.slots[e, q]] -= sign
        for b in range(len(self.left)):
            self.left[b] -= sign * self.costs[e, b]


class MatroidTracker(Interpreted):
    """Adds independence tests written in Python to a `LinearTracker`."""

    def __init__(
        self, inner: LinearTracker, tests: list[Callable[[frozenset[Any]], bool]], labels: list[Hashable], held: Array
    ) -> None:
        self.size, self._inner, self._tests, self._labels = inner.size, inner, tests, labels
        self._held = frozenset(labels[i] for i in held)

    def fits(self, e: int, leaving: int) -> bool:
        if not self._inner.fits(e, leaving):
            return False
        held = self._held if leaving < 0 else self._held - {self._labels[leaving]}
        return all(test(held | {self._labels[e]}) for test in self._tests)

    def shift(self, e: int, sign: int) -> None:
        self._inner.shift(e, sign)
        self._held ^= {self._labels[e]}


@generic
def mark_fitting(tracker: Tracker, elements: Array, out: Array) -> None:
    for i in range(len(elements)):
        out[i] = fits(tracker, elements[i], -1)


@generic
def take_in_order(tracker: Tracker, order: Array, mask: Array, size: int) -> None:
    """Add to `mask` each element that fits, until it holds `size`."""
    for i in range(len(order)):
        if tracker.size[0] >= size:
            return
        if not mask[order[i]] and fits(tracker, order[i], -1):
            shift(tracker, order[i], 1)
            mask[order[i]] = True
