"""Feasible moves, in batches. A *move* is a row of the elements that change sides, padded with -1."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.jit import generic, shared
from ...core.state import COUNT, LEAST, MOST, OWED, Tracker, fits, may_leave, shift
from ...core.types import Array
from ...problem.rules import Rules

#: The most elements in a move.
_WIDTH = 24


class Preferences(NamedTuple):
    """What a batch of moves is made from."""

    #: The elements that lead a move, in turn. A member leaves, and any other joins.
    leaders: Array
    #: The members that make room for a newcomer: a row of the weakest for each leader, and then the rest in order.
    weakest: Array
    stronger: Array
    #: The elements that may take up room that is left over, the best first.
    fillers: Array


class _Draft(NamedTuple):
    """A set, and the elements that have changed sides since it was the start. `length[0]` counts them."""

    member: Array
    is_changed: Array
    changed: Array
    length: Array


def prices_of(rules: Rules) -> Array:
    """What each element uses of the budgets, with a mean of about 1. Without a budget, all use the same."""
    if not rules.budgets:
        return np.ones(rules.n)
    shares = np.sum([np.minimum(costs / (limit or 1.0), 1) for costs, limit in rules.budgets], axis=0)
    return np.maximum(shares / (shares.mean() or 1.0), 1e-6)


def _draft_at(member: Array) -> _Draft:
    n = len(member)
    return _Draft(member.copy(), np.zeros(n, bool), np.empty(n, np.int64), np.zeros(1, np.int64))


@shared
def _flip(tracker: Tracker, draft: _Draft, e: int) -> None:
    shift(tracker, e, -1 if draft.member[e] else 1)
    draft.member[e] = not draft.member[e]
    draft.is_changed[e] = not draft.is_changed[e]


@shared
def _change(tracker: Tracker, draft: _Draft, e: int) -> None:
    _flip(tracker, draft, e)
    draft.changed[draft.length[0]] = e
    draft.length[0] += 1


@shared
def _undo(tracker: Tracker, draft: _Draft, length: int) -> None:
    """Take back all changes but so many of the first."""
    for i in range(length, draft.length[0]):
        _flip(tracker, draft, draft.changed[i])
    draft.length[0] = length


@shared
def _make_room(tracker: Tracker, draft: _Draft, e: int, members: Array) -> bool:
    """Drop these members in turn until `e` can take the place of one. Returns whether it has."""
    for i in range(len(members)):
        member = members[i]
        if draft.is_changed[member]:
            continue
        if fits(tracker, e, member):
            _change(tracker, draft, member)
            _change(tracker, draft, e)
            return True
        if may_leave(tracker, member):
            _change(tracker, draft, member)
    return False


@shared
def _take_back(tracker: Tracker, draft: _Draft, first: int) -> None:
    """Of the members that were dropped from the `first` change on, return those that were not in the way."""
    for i in range(draft.length[0] - 3, first - 1, -1):  # the last two changes are the swap that fitted
        member = draft.changed[i]
        if fits(tracker, member, -1):
            _flip(tracker, draft, member)
            draft.length[0] -= 1
            draft.changed[i] = draft.changed[draft.length[0]]


@shared
def _lead(tracker: Tracker, draft: _Draft, wishes: Preferences, turn: int) -> bool:
    """Make the move of this leader, if it has one. Returns whether it had."""
    e = wishes.leaders[turn]
    first = draft.length[0]
    if draft.is_changed[e] or (draft.member[e] and not may_leave(tracker, e)):
        return False
    if draft.member[e] or fits(tracker, e, -1):
        _change(tracker, draft, e)
        return True
    if not (_make_room(tracker, draft, e, wishes.weakest[turn]) or _make_room(tracker, draft, e, wishes.stronger)):
        _undo(tracker, draft, first)
        return False
    _take_back(tracker, draft, first)
    for i in range(len(wishes.fillers)):
        if tracker.size[COUNT] >= tracker.size[MOST] or draft.length[0] >= _WIDTH:
            break
        filler = wishes.fillers[i]
        if not draft.is_changed[filler] and fits(tracker, filler, -1):
            _change(tracker, draft, filler)
    return True


@generic
def _write_moves(tracker: Tracker, draft: _Draft, wishes: Preferences, leaders_each: int, out: Array) -> int:
    count = 0
    led = 0
    for turn in range(len(wishes.leaders)):
        before = draft.length[0]
        led += _lead(tracker, draft, wishes, turn)
        if draft.length[0] > _WIDTH:
            _undo(tracker, draft, before)
            led -= 1
        if led == leaders_each or (led and turn == len(wishes.leaders) - 1):
            for i in range(draft.length[0]):
                out[count, i] = draft.changed[i]
            _undo(tracker, draft, 0)
            count += 1
            led = 0
    return count


def feasible_moves(tracker: Tracker, member: Array, wishes: Preferences, leaders_each: int) -> Array:
    """Moves from the tracker's set, each with so many leaders."""
    out = np.full((len(wishes.leaders), _WIDTH), -1)
    moves = out[: _write_moves(tracker, _draft_at(member), wishes, leaders_each, out)]
    return moves[:, : np.count_nonzero(moves.max(axis=0, initial=-1) >= 0)]


@generic
def _make_in_turn(tracker: Tracker, draft: _Draft, moves: Array) -> int:
    made = 0
    for move in range(len(moves)):
        first = draft.length[0]
        is_open = True
        for i in range(moves.shape[1]):
            is_open &= moves[move, i] < 0 or not draft.is_changed[moves[move, i]]
        if not is_open:
            continue
        for i in range(moves.shape[1]):
            if moves[move, i] >= 0 and draft.member[moves[move, i]]:
                _change(tracker, draft, moves[move, i])
        for i in range(moves.shape[1]):
            e = moves[move, i]
            if e >= 0 and not draft.is_changed[e]:
                is_open &= fits(tracker, e, -1)
                if is_open:
                    _change(tracker, draft, e)
        if is_open and tracker.size[COUNT] >= tracker.size[LEAST] and not tracker.size[OWED]:
            made += 1
        else:
            _undo(tracker, draft, first)
    return made


def after_moves(tracker: Tracker, member: Array, moves: Array) -> tuple[Array, int]:
    """The set after each move that those before it leave feasible, and their number. The tracker follows it."""
    draft = _draft_at(member)
    made = _make_in_turn(tracker, draft, np.ascontiguousarray(moves))
    return draft.member, made


def keys_after(key: int, moves: Array) -> Iterator[int]:
    for move in moves.tolist():
        moved = key
        for e in move:
            if e < 0:
                break
            moved ^= 1 << e
        yield moved
