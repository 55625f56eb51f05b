"""Feasible sets that take elements in a given order."""

from __future__ import annotations

import numpy as np

from ...core.jit import generic, shared
from ...core.state import COUNT, LEAST, OWED, Tracker, fits, owed_after, shift
from ...core.types import Array
from ...problem.problem import Problem
from .moves import Preferences, after_moves, feasible_moves


@shared
def _take(tracker: Tracker, order: Array, mask: Array, size: int) -> None:
    """Add each element that a lower quota asks for, and the others until there are `size`."""
    for i in range(len(order)):
        e = order[i]
        owed = tracker.size[OWED]
        if tracker.size[COUNT] >= size and not owed:
            return
        is_wanted = tracker.size[COUNT] + owed < size or owed_after(tracker, e) < owed
        if is_wanted and not mask[e] and fits(tracker, e, -1):
            shift(tracker, e, 1)
            mask[e] = True


@generic
def _take_each(tracker: Tracker, orders: Array, sizes: Array, masks: Array, is_feasible: Array) -> None:
    for i in range(len(orders)):
        _take(tracker, orders[i], masks[i], sizes[i])
        is_feasible[i] = tracker.size[COUNT] >= tracker.size[LEAST] and not tracker.size[OWED]
        for j in range(orders.shape[1]):
            if masks[i, orders[i, j]]:
                shift(tracker, orders[i, j], -1)


def _swapped_in(problem: Problem, order: Array) -> Array:
    """Where taking elements in order leads to a dead end, the first are swapped into a feasible set instead."""
    mask = problem.origin
    tracker = problem.rules.tracker(mask)
    for e in order[: np.count_nonzero(mask)]:
        if not mask[e]:
            members = np.ascontiguousarray(order[mask[order]][::-1])
            wishes = Preferences(np.array([e]), np.empty((1, 0), np.int64), members, order[:0])
            mask, _ = after_moves(tracker, mask, feasible_moves(tracker, mask, wishes, 1))
    return mask


def sets_in_order(problem: Problem, orders: Array, sizes: Array) -> Array:
    """A mask for each row of free elements: the first that fit, up to its size, or as near as the constraints allow."""
    rules = problem.rules
    sizes = np.clip(sizes, rules.least, rules.most)
    masks = np.tile(rules.forced, (len(orders), 1))
    if rules.size_only:
        for mask, order, size in zip(masks, orders, (sizes - np.count_nonzero(rules.forced)).tolist()):
            mask[order[: max(size, 0)]] = True
        return masks
    is_feasible = np.zeros(len(orders), bool)
    _take_each(rules.tracker(), np.ascontiguousarray(orders), sizes, masks, is_feasible)
    for i in np.flatnonzero(~is_feasible):
        order = np.append(orders[i], problem.rng.permutation(np.setdiff1d(problem.free, orders[i])))
        masks[i] = rules.filled(rules.forced, order, sizes[i])
        if not rules.feasible(masks[i]):
            masks[i] = _swapped_in(problem, order)
    return masks


def keys_of(masks: Array) -> list[int]:
    return [int.from_bytes(bits.tobytes(), "little") for bits in np.packbits(masks, axis=1, bitorder="little")]
