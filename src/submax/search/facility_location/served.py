"""A set of facilities on short lists, with what makes its swaps cheap to price.

It keeps each point's two best savings, and each member's loss, as the fast interchange of Whitaker (1983) and of
Resende and Werneck (2007) does. One pass over a candidate's list then prices its swap with every member.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.jit import inline, kernel, routine
from ...core.types import Array, Word
from ...objectives.member_list import SIZE
from .lists import BEST, SECOND, CandidateLists

#: The work of looking at a candidate, and of each entry in a flip; in entries read.
VISIT_COST = 25
_FLIP_COST = 6

# The slots of `totals`: the value, the highest value so far, and the work done.
VALUE = 0
RECORD = 1
WORK = 2


class Served(NamedTuple):
    member: Array
    #: The members in any order, and each one's place in that list.
    chosen: Array
    places: Array
    #: (points, 2): the BEST and the SECOND saving.
    two_best: Array
    #: Each point's best member; n where none reaches it.
    owners: Array
    #: The savings lost by dropping each member.
    losses: Array

    #: For each point, the members that reach it and their savings: `counts[j]` entries from `firsts[j]` on. When its
    #: owner leaves, the next is found among these, and not among all members.
    firsts: Array
    counts: Array
    near_members: Array
    near_savings: Array

    #: What the candidate being priced would restore of each member's loss. It is all zero between moves.
    restored: Array
    #: For each group, a member that was lately the cheapest to drop.
    cheapest: Array
    #: The sweeps for which each candidate is passed over.
    sleep: Array
    #: `chosen`, as it was when the value was highest.
    record: Array
    totals: Array


def empty_set(lists: CandidateLists, most_members: int, groups: Array) -> Served:
    n = len(lists.costs)
    room = np.minimum(np.bincount(lists.points, minlength=lists.width), most_members)
    cheapest = np.zeros(groups.max(initial=0) + 1, np.int64)
    cheapest[groups] = np.arange(n)
    return Served(
        member=np.zeros(n, bool),
        chosen=np.zeros(n + 1, np.int64),
        places=np.zeros(n, np.int64),
        two_best=np.zeros((lists.width, 2), np.float32),
        owners=np.full(lists.width, n, np.uint32),
        losses=np.zeros(n + 1),
        firsts=np.append(0, room.cumsum()).astype(np.uint64),
        counts=np.zeros(lists.width, np.uint32),
        near_members=np.empty(room.sum(), np.uint32),
        near_savings=np.empty(room.sum(), np.float32),
        restored=np.zeros(n + 1),
        cheapest=cheapest,
        sleep=np.zeros(n, np.int8),
        record=np.zeros(n + 1, np.int64),
        totals=np.zeros(3),
    )


@routine
def flip_facility(lists: CandidateLists, state: Served, e: Word) -> None:
    joining = not state.member[e]
    count = state.chosen[SIZE]
    nobody = len(state.member)
    state.member[e] = joining
    if joining:
        state.chosen[count] = e
        state.places[e] = count
        state.chosen[SIZE] = count + 1
    else:
        last = state.chosen[count - 1]
        state.chosen[state.places[e]] = last
        state.places[last] = state.places[e]
        state.chosen[SIZE] = count - 1

    change = -lists.costs[e] if joining else lists.costs[e]
    for k in range(lists.starts[e], lists.starts[e + 1]):
        j = lists.points[k]
        saving = lists.savings[k]
        first = state.firsts[j]
        near_count = state.counts[j]
        owner = np.int64(state.owners[j])
        best = state.two_best[j, BEST]
        second = state.two_best[j, SECOND]
        if joining:
            state.near_members[first + near_count] = e
            state.near_savings[first + near_count] = saving
            state.counts[j] = near_count + 1
            if saving <= second:
                continue
            second = best if saving > best else saving
            if saving > best:
                owner = e
                best = saving
        else:
            at = first
            while state.near_members[at] != e:
                at += np.uint64(1)
            end = first + near_count - np.uint64(1)
            state.near_members[at] = state.near_members[end]
            state.near_savings[at] = state.near_savings[end]
            state.counts[j] = near_count - 1
            if saving < second:
                continue
            # One of the two best has gone, so both are found anew. Conditional moves beat branches here.
            owner = np.int64(nobody)
            best = np.float32(0)
            second = np.float32(0)
            for at in range(first, end):
                other = state.near_savings[at]
                owner = np.int64(state.near_members[at]) if other > best else owner
                runner_up = best if other > best else other
                second = runner_up if other > second else second
                best = other if other > best else best

        old_best = np.float64(state.two_best[j, BEST])
        state.losses[state.owners[j]] -= old_best - np.float64(state.two_best[j, SECOND])
        state.losses[owner] += np.float64(best) - np.float64(second)
        change += np.float64(best) - old_best
        state.owners[j] = owner
        state.two_best[j, BEST] = best
        state.two_best[j, SECOND] = second
    state.totals[VALUE] += change
    state.totals[WORK] += _FLIP_COST * (lists.starts[e + 1] - lists.starts[e]) + VISIT_COST


@inline
def price_candidate(lists: CandidateLists, state: Served, e: Word) -> float:
    """What `e` would add. Leaves in `restored` what it would make up of each member's loss."""
    added = 0.0
    for k in range(lists.starts[e], lists.starts[e + 1]):
        j = lists.points[k]
        saving = lists.savings[k]
        best = state.two_best[j, BEST]
        second = state.two_best[j, SECOND]
        up_to_best = np.float64(saving if saving < best else best)
        added += np.float64(saving) - up_to_best
        state.restored[state.owners[j]] += (up_to_best if up_to_best > second else np.float64(second)) - second
    return added


@kernel
def flip_facilities(lists: CandidateLists, state: Served, changed: Array) -> None:
    for e in changed:
        flip_facility(lists, state, e)
