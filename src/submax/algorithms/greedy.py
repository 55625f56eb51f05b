"""The greedy algorithm (Nemhauser, Wolsey and Fisher, 1978), with Minoux's lazy evaluation."""

from __future__ import annotations

import math

import numpy as np

from ..core import costs
from ..core.jit import generic
from ..core.meter import spend
from ..core.run import Stop
from ..core.state import COUNT, LEAST, MOST, OWED, State, Tracker, fits, flip, gain, owed_after, shift
from ..core.types import Array
from ..problem.problem import Problem
from ..problem.tracker import size_tracker
from ..search.local_search import descend
from .heap import heapify, sink

_DONE, _RAN_DRY, _IMPATIENT = range(3)
_LARGEST = float(np.finfo(float).max)
#: If the gains taken add up to a value this far from the recomputed one, they are not trusted with a ratio.
_DRIFT = 1e-5
#: The smallest batch of gains, and the calls of an oracle that are made one by one before a batch goes to its workers.
_LEAST_BATCH, _ORACLE_PATIENCE = 8, 2
#: Rows this short are read so much faster in order that their batches are this many times larger.
_SHORT_ROW, _SHORT_ROW_FACTOR = 300, 8
#: The heap holds only the leaders, so that it stays in the cache: a few batches, or a fraction of the elements.
_HEAP_BATCHES, _HEAP_DIVISOR = 4, 16


@generic
def _take_best(
    state: State, tracker: Tracker, heap: Array, keys: Array, key: Array, stamp: Array, price: Array,
    floor: float, patience: int, total: Array, meter: Array,
) -> int:  # fmt: skip
    """Take elements while the top of the heap is up to date, or is after `patience` evaluations.

    `key` is a gain over its price, as of set size `stamp`, or -inf for an element that is out of the running.
    The heap holds the elements whose keys reach `floor`. `total` adds up the gains taken, and their sizes.
    """
    size = len(heap)
    refreshed = 0
    heapify(heap, keys)
    while tracker.size[COUNT] < tracker.size[MOST]:
        if not size or keys[0] < floor:
            return _RAN_DRY
        e = heap[0]
        if not fits(tracker, e, -1):
            key[e] = -np.inf
        elif stamp[e] != tracker.size[COUNT]:
            if refreshed >= patience or not spend(meter, 1):
                return _IMPATIENT
            key[e] = gain(state, e) / price[e]
            stamp[e] = tracker.size[COUNT]
            refreshed += 1
        elif (key[e] <= 0 and tracker.size[COUNT] >= tracker.size[LEAST] and not tracker.size[OWED]) or not spend(
            meter, 0
        ):
            break
        elif (
            key[e] <= 0 and tracker.size[COUNT] >= tracker.size[LEAST] and owed_after(tracker, e) == tracker.size[OWED]
        ):
            key[e] = -np.inf
        else:
            total[0] += key[e] * price[e]
            total[1] += abs(key[e] * price[e])
            flip(state, e)
            shift(tracker, e, 1)
            key[e] = -np.inf
            refreshed = 0
        if key[e] < floor:
            size -= 1
            e = heap[size]
        sink(heap, keys, size, 0, e, key[e])
    return _DONE


def greedy_order(state: State, first_gains: Array, k: int, meter: Array) -> Array:
    """Lazy greedy's k elements in order, from an empty compiled state of a submodular function, with no other limit."""
    n = len(first_gains)
    key = first_gains.copy()
    stamp = np.zeros(n, np.int64)
    _take_best(
        state,
        size_tracker(n, k),
        np.arange(n),
        first_gains,
        key,
        stamp,
        np.ones(n),
        -_LARGEST,
        2**62,
        np.zeros(2),
        meter,
    )
    members = np.flatnonzero(state.member)
    return members[np.argsort(stamp[members])]


def _leaders(key: Array, count: int) -> tuple[Array, float]:
    """The elements of the `count` highest finite keys and any that tie with them, and the least of those keys."""
    floor = max(-_LARGEST, np.partition(key, -count)[-count] if count < len(key) else -np.inf)
    return np.flatnonzero(key >= floor), float(floor)


def build(
    problem: Problem,
    candidates: Array,
    price: Array | None = None,
    start: Array | None = None,
    lazy: bool | None = None,
) -> tuple[Array, Array]:
    """Add the candidate of the best gain per price until none helps or fits, and offer the set.

    Returns it, and each element's stamp, which for those taken is the size of the set that they joined.
    Stale gains are upper limits only if f is submodular; otherwise every gain is renewed at every step.
    """
    f = problem.f
    rules = problem.rules
    n = problem.f.n
    lazy = f._lazy if lazy is None else lazy
    state = problem.state(start, growing=True)
    tracker = rules.tracker(start)
    key = np.full(n, -np.inf)
    stamp = np.full(n, -1)
    price = np.ones(n) if price is None else price
    key[candidates[~state.member[candidates]]] = np.inf
    # A long hunt for one element goes on in batches, which suit threads, workers and the memory system. Their sizes
    # do not depend on how many threads or workers there are.
    patience = (
        0 if not lazy else costs.lazy_renewals(n, f._gain_cost) + _LEAST_BATCH if f._compiled else _ORACLE_PATIENCE
    )
    first_batch = max(_LEAST_BATCH, patience * (_SHORT_ROW_FACTOR if 1 < f._gain_cost < _SHORT_ROW else 1))
    outcome = _IMPATIENT
    size = -1
    batch = n
    total = np.zeros(2)
    try:
        while outcome != _DONE:
            if outcome == _IMPATIENT:
                if lazy and size >= 0:
                    batch = 2 * batch if tracker.size[COUNT] == size else first_batch
                size = tracker.size[COUNT]
                stale, least = _leaders(np.where(stamp == size, -np.inf, key), batch)
                stale = stale[(key[stale] > least) | (np.cumsum(key[stale] == least) <= batch)]
                if not f._compiled:  # the most promising first, in case the budget ends
                    stale = stale[np.argsort(-key[stale], kind="stable")]
                fitting = rules.fitting(tracker, stale)
                renewed = problem.gains(state, fitting) / price[fitting]
                key[stale] = -np.inf
                key[fitting] = renewed
                stamp[fitting] = size
            heap, floor = _leaders(key, max(_HEAP_BATCHES * first_batch, n // _HEAP_DIVISOR) if lazy else n)
            if not len(heap):
                break
            outcome = _take_best(
                state, tracker, heap, key[heap], key, stamp, price, floor, patience, total, problem.run.meter
            )
            problem.run.fraction = tracker.size[COUNT] / max(1, rules.most)
            problem.run.check()
    except Stop:
        offer_padded(problem, state.member, key)
        raise
    value = problem.offer(state.member)
    if f._compiled and value > -math.inf and problem.asked is None:
        before = f._value(problem.forced if start is None else start)
        problem.run.drifted |= bool(abs(before + total[0] - value) > _DRIFT * (total[1] + abs(before)) + 1e-300)
    return state.member, stamp


def offer_padded(problem: Problem, mask: Array, scores: Array) -> None:
    """Offer a set cut short, filled up to `Exactly` with no further evaluations."""
    least = max(problem.rules.least, problem.owed)
    if np.count_nonzero(mask) < least or problem.rules.owed(mask):
        mask = problem.rules.filled(mask, problem.free[np.argsort(-scores[problem.free], kind="stable")], least)
    problem.offer(mask)


def complete(problem: Problem, mask: Array) -> bool:
    """Offer a set, filled up to `Exactly` if need be. False if it cannot be; then swap search finds another."""
    rules = problem.rules
    if np.count_nonzero(mask) < rules.least or rules.owed(mask):
        mask, _ = build(problem, problem.free, start=mask)
    if problem.offer(mask) > -math.inf:
        return True
    if problem.run.best is not None:
        descend(problem, problem.best, problem.f.n)
    problem.run.note_no_guarantee(
        "the method's own set could not be completed to the size asked for, so swap search found one"
    )
    return False


def settle(problem: Problem, mask: Array, ratio: float, *, monotone: bool = False) -> None:
    """Offer a set that earns `ratio` if sizes below `Exactly` are allowed, and claim what is left once it is filled.

    Filling costs a monotone f nothing. Otherwise, filling at random keeps in expectation a share 1 - k/n
    (Buchbinder, Feldman, Naor and Schwartz, SODA 2014, Lemma 2.2).
    """
    rules = problem.rules
    if rules.least and rules.size_only and rules.limits_size and problem.f.submodular and not problem.f.monotone:
        problem.offer(rules.extended(mask, problem.rng.permutation(problem.free)))
        ratio *= 1 - rules.rank / max(1, len(problem.free))
    if not complete(problem, mask):
        return
    if rules.conflicts is not None:
        problem.unproven("this method", "size limits, quotas and matroids; under Conflicts, greedy has a ratio")
    elif rules.hereditary or rules.size_only or (problem.qualifies() and problem.f.monotone):
        problem.claim(ratio, monotone=monotone)
    elif problem.qualifies():
        problem.unproven("this method", "Exactly(k) on its own, for an objective that is not monotone")


def densities(problem: Problem) -> Array:
    """Each element's cost as a share of the budgets. A free element gets a tiny one, and so comes first."""
    shares = np.sum([prices / (limit or 1.0) for prices, limit in problem.rules.budgets], axis=0)
    return np.maximum(shares, 1e-150)


def offer_best_single(problem: Problem) -> None:
    fitting = problem.rules.fitting(problem.rules.tracker(), problem.free)
    if len(fitting):
        mask = problem.forced.copy()
        mask[fitting[problem.gains(problem.state(), fitting).argmax()]] = True
        problem.offer(mask)


def only_a_budget(problem: Problem) -> bool:
    rules = problem.rules
    others = rules.quotas or rules.matroids or rules.limits_size or rules.least or rules.conflicts is not None
    return len(rules.budgets) == 1 and not others


def greedy(problem: Problem) -> None:
    """Add the element of the largest gain while one helps and fits. The ratios need a monotone f.

    1 - 1/e under a size limit, and 1/(p + 1) under p matroids, where `Conflicts` count as many as an element has at
    most. Under a budget, the best of greedy by gain, greedy
    by gain per cost, and the best single element earns 0.405 (Tang, Tang, Lim, Han, Li and Yuan, 2021).
    """
    rules = problem.rules
    mask, _ = build(problem, problem.free)  # it starts with the best single element, and only adds to its value
    if not rules.budgets:
        p = rules.matroid_count + (0 if rules.conflicts is None else int(np.diff(rules.conflicts.indptr).max()))
        ratio = 1.0 if rules.unconstrained else 1 - 1 / math.e if rules.size_only else 1 / (p + 1)
        if complete(problem, mask):
            problem.claim(ratio, monotone=True)
        return
    by_density, _ = build(problem, problem.free, densities(problem))
    if rules.feasible(mask) or complete(problem, by_density):
        if only_a_budget(problem):
            problem.claim(0.405, monotone=True)
        else:
            problem.unproven("greedy", "a budget on its own")
