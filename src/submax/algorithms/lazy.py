"""The one loop of greedy with Minoux's lazy evaluation. It serves maximizing, covering and simultaneous greedy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core import costs
from ..core.contract import SetFunction
from ..core.jit import interpretable_generic, routine, shared
from ..core.meter import NO_LIMIT, spend
from ..core.state import COUNT, LEAST, MOST, OWED, State, Tracker, fits, flip, gain, gains, owed_after, shift
from ..core.types import Array
from ..problem.problem import Problem

# Why the kernel has returned: the set is finished; its heap is empty; or it wants a batch of gains renewed.
_DONE = 0
_RAN_DRY = 1
_IMPATIENT = 2
# The slots of `totals`
#: The sum of the gains taken, and the sum of their sizes.
SUM = 0
MASS = 1
#: What f still lacks of a goal, and what it lacked before the latest pick. Without a goal it is infinite.
MISSING = 2
MISSING_BEFORE = 3
#: The gain over the price, of the first pick and of the latest.
FIRST_RATE = 4
LAST_RATE = 5

_LARGEST = float(np.finfo(float).max)
#: The smallest batch of gains.
_LEAST_BATCH = 8
#: The calls of an oracle that are made one by one, before a batch goes to its workers.
_ORACLE_PATIENCE = 2
#: Rows this short are read so much faster in order that their batches are this many times larger.
_SHORT_ROW = 300
_SHORT_ROW_FACTOR = 8
#: The heap holds only the leaders, so that it stays in the cache: so many batches, or one in so many elements.
_HEAP_BATCHES = 4
_HEAP_DIVISOR = 16
#: Without laziness, a kernel takes as many steps as cost this many gains, and then lets progress be shown.
_GAINS_PER_CALL = 100_000


class LazyGains(NamedTuple):
    """What is known of each element's gain."""

    #: When it was last computed.
    gains: Array
    #: That over the price, where what exceeds a goal counts for nothing. It is inf before the gain has been computed,
    #: and -inf for an element that is out of the running.
    keys: Array
    #: The size of the set at that time. A key is up to date if that is the set's size now.
    stamps: Array
    prices: Array
    totals: Array

    @classmethod
    def of(cls, candidates: Array, prices: Array, missing: float = math.inf) -> LazyGains:
        n = len(prices)
        known = cls(np.zeros(n), np.full(n, -np.inf), np.full(n, -1), prices, np.zeros(LAST_RATE + 1))
        known.keys[candidates] = np.inf
        known.totals[MISSING] = missing
        return known

    def learn(self, elements: Array, renewed: Array, size: int) -> None:
        self.gains[elements] = renewed
        self.keys[elements] = np.minimum(renewed, self.totals[MISSING]) / self.prices[elements]
        self.stamps[elements] = size


@routine
def _sink(heap: Array, keys: Array, size: int, i: int, e: int, key: float) -> None:
    """Put an element at position i of a max-heap, or as far below as its key belongs. Ties go to the lower element."""
    while 2 * i + 1 < size:
        child = 2 * i + 1
        right = min(child + 1, size - 1)
        # Added, and not branched on, since which child wins cannot be predicted.
        child += heap[right] < heap[child] if keys[right] == keys[child] else keys[right] > keys[child]
        if keys[child] < key or (keys[child] == key and heap[child] > e):
            break
        heap[i] = heap[child]
        keys[i] = keys[child]
        i = child
    heap[i] = e
    keys[i] = key


@routine
def _heapify(heap: Array, keys: Array) -> None:
    for i in range(len(heap) // 2 - 1, -1, -1):
        _sink(heap, keys, len(heap), i, heap[i], keys[i])


@shared
def _note_gain(known: LazyGains, e: int, change: float, size: int) -> None:
    known.gains[e] = change
    known.keys[e] = min(change, known.totals[MISSING]) / known.prices[e]
    known.stamps[e] = size


@shared
def _take_from_heap(
    state: State, tracker: Tracker, known: LazyGains, heap: Array, heap_keys: Array, floor: float, patience: int,
    meter: Array,
) -> int:  # fmt: skip
    """Take elements while the top of the heap is up to date, or is after `patience` evaluations.

    Gains only fall as the set grows. So an old key is an upper limit, and an up-to-date one at the top beats them all.
    The heap holds the elements whose keys reach `floor`.
    """
    last_gains, keys, stamps, _, totals = known
    size = tracker.size
    length = len(heap)
    renewed = 0
    _heapify(heap, heap_keys)
    while size[COUNT] < size[MOST] and totals[MISSING] > 0:
        if not length or heap_keys[0] < floor:
            return _RAN_DRY
        e = heap[0]
        is_useless = keys[e] <= 0 and size[COUNT] >= size[LEAST]
        if not fits(tracker, e, -1):
            keys[e] = -np.inf
        elif stamps[e] != size[COUNT]:
            if renewed >= patience or not spend(meter, 1):
                return _IMPATIENT
            _note_gain(known, e, gain(state, e), size[COUNT])
            renewed += 1
        elif (is_useless and not size[OWED]) or not spend(meter, 0):
            break
        elif is_useless and owed_after(tracker, e) == size[OWED]:  # no lower quota asks for it
            keys[e] = -np.inf
        else:
            totals[FIRST_RATE] = totals[FIRST_RATE] if totals[MASS] else keys[e]
            totals[LAST_RATE] = keys[e]
            totals[MISSING_BEFORE] = totals[MISSING]
            totals[MISSING] -= last_gains[e]
            totals[SUM] += last_gains[e]
            totals[MASS] += abs(last_gains[e])
            flip(state, e)
            shift(tracker, e, 1)
            keys[e] = -np.inf
            renewed = 0
        if keys[e] < floor:  # it leaves the heap, and the last element takes its place
            length -= 1
            e = heap[length]
        _sink(heap, heap_keys, length, 0, e, keys[e])
    return _DONE


_take_best = interpretable_generic(_take_from_heap)


@interpretable_generic
def _take_plainly(
    state: State, tracker: Tracker, known: LazyGains, steps: int, elements: Array, out: Array, meter: Array
) -> int:
    """So many times: renew every stale gain, and take the best. `elements` and `out` are scratch arrays."""
    keys = known.keys
    for _ in range(steps):
        size = tracker.size[COUNT]
        count = 0
        for e in range(len(keys)):
            if keys[e] > -np.inf and known.stamps[e] != size:
                if fits(tracker, e, -1):
                    elements[count] = e
                    count += 1
                else:
                    keys[e] = -np.inf
        gains(state, elements[:count], out, meter)
        if not spend(meter, 0):
            return _DONE
        for i in range(count):
            _note_gain(known, elements[i], out[i], size)
        best = keys.argmax()
        if keys[best] == -np.inf:
            return _DONE
        elements[0] = best
        out[0] = keys[best]
        if _take_from_heap(state, tracker, known, elements[:1], out[:1], keys[best], 0, meter) == _DONE:
            return _DONE
    return _IMPATIENT


def take_all_lazily(state: State, tracker: Tracker, known: LazyGains, meter: Array) -> None:
    """In one call of the kernel, for a submodular function whose first gains are known."""
    heap = np.flatnonzero(known.keys > -np.inf)
    _take_best(state, tracker, known, heap, known.keys[heap], -_LARGEST, NO_LIMIT, meter)


def _leaders(keys: Array, count: int) -> tuple[Array, float]:
    """The elements of the `count` highest finite keys and any that tie with them, and the least of those keys."""
    floor = -_LARGEST
    if count < len(keys):
        floor = max(floor, keys.max() if count == 1 else np.partition(keys, -count)[-count])
    return np.flatnonzero(keys >= floor), float(floor)


def _patience(f: SetFunction, lazy: bool) -> int:
    """The gains that are renewed one by one in the hunt for an element, before it goes on in batches.

    Batches suit threads, workers and the memory system. Their sizes do not depend on how many of those there are.
    """
    if not lazy:
        return 0
    if not f._compiled:
        return _ORACLE_PATIENCE
    return costs.lazy_renewals(f.n, f._gain_cost) + _LEAST_BATCH


def _renew(problem: Problem, state: State, tracker: Tracker, known: LazyGains, count: int) -> None:
    """Bring the `count` highest stale keys up to date."""
    keys = known.keys
    size = tracker.size[COUNT]
    stale, least = _leaders(np.where(known.stamps == size, -np.inf, keys), count)
    if len(stale) > count:  # not all of a great tie
        stale = stale[(keys[stale] > least) | (np.cumsum(keys[stale] == least) <= count)]
    if not problem.f._compiled:  # the most promising first, in case the budget ends
        stale = stale[np.argsort(-keys[stale], kind="stable")]
    fitting = problem.rules.fitting(tracker, stale)
    renewed = problem.gains(state, fitting)
    if len(fitting) < len(stale):
        keys[stale] = -np.inf
    known.learn(fitting, renewed, size)


def grow(problem: Problem, state: State, tracker: Tracker, known: LazyGains, lazy: bool = True) -> None:
    """Add the candidate of the best gain per price until none helps or fits, or the goal is reached.

    Stale gains are upper limits only if f is submodular. If it is not, or unless `lazy`, each step renews them all.
    """
    f = problem.f
    lazy = lazy and f._lazy
    clock = problem.clock
    patience = _patience(f, lazy)
    has_short_rows = 1 < f._gain_cost < _SHORT_ROW
    first_batch = max(_LEAST_BATCH, patience * (_SHORT_ROW_FACTOR if has_short_rows else 1))
    heap_size = max(_HEAP_BATCHES * first_batch, f.n // _HEAP_DIVISOR) if lazy else 1

    outcome = _IMPATIENT
    batch = f.n
    size_at_last_batch = None
    first_gains = f._known_first_gains
    unknown = np.flatnonzero(known.keys == np.inf)
    knows_first = lazy and first_gains is not None and not state.member.any() and clock.max_evaluations is None
    if knows_first and first_gains is not None:
        clock.charge(len(unknown))
        known.learn(unknown, first_gains[unknown], 0)
    if knows_first or not len(unknown):
        size_at_last_batch = tracker.size[COUNT]
        outcome = _RAN_DRY
    # Workers and threads need their batches from here, and so does a test of independence that may be slow.
    stays_in_kernel = not lazy and f._compiled and f.n and not problem.rules.tests and not problem.shares_out(f.n)
    while outcome != _DONE:
        if stays_in_kernel:
            steps = 1 + _GAINS_PER_CALL // f.n
            outcome = _take_plainly(state, tracker, known, steps, np.empty(f.n, np.int64), np.empty(f.n), clock.meter)
        else:
            if outcome == _IMPATIENT:
                if lazy and size_at_last_batch is not None:  # batches double for as long as the same hunt lasts
                    batch = 2 * batch if tracker.size[COUNT] == size_at_last_batch else first_batch
                size_at_last_batch = tracker.size[COUNT]
                _renew(problem, state, tracker, known, batch)
            heap, floor = _leaders(known.keys, heap_size)
            if not len(heap):
                break
            outcome = _take_best(state, tracker, known, heap, known.keys[heap], floor, patience, clock.meter)
        clock.reach(tracker.size[COUNT] / max(1, problem.rules.most))
        clock.check()
