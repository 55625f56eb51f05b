"""Annealing on short lists. One pass over a candidate's list prices its swap with every member."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.jit import inline, kernel, routine
from ...core.meter import spend
from ...core.state import fits, may_leave, shift
from ...core.types import Array, Word
from ...problem.rules import Rules
from .lists import CandidateLists

#: The work of looking at a candidate, of passing over a sleeping one, and of each entry in a flip; in entries read.
_VISIT, _SKIP, _FLIP = 25, 1, 6
#: A candidate whose best move loses this many temperatures sleeps through one sweep, and so on, up to a limit.
_SLEEP_LOSS, _LONGEST_SLEEP = 3.0, 12
#: Changes below this are rounding. The lists' unit is about the largest amount that a point can gain.
_ROUNDING = 1e-9
#: The best set is not recorded in the first part of a cooling, or it would be the start.
_MELTING_SHARE = 0.2
VALUE, RECORD, WORK = range(3)


class Served(NamedTuple):
    """A set, with each point's two best savings and a list of the members that reach it."""

    member: Array
    chosen: Array  # the members, followed at the end of the array by their count
    place: Array  # of each member in `chosen`
    top: Array  # (points, 2): the best and the second best saving
    owner: Array  # n where no member reaches the point
    loss: Array  # the savings lost by dropping each member
    firsts: Array  # where each point's list starts in `near` and `worth`
    counts: Array
    near: Array
    worth: Array
    scratch: Array  # all zero between moves
    cheapest: Array  # for each group, a member that was lately the cheapest to drop
    sleep: Array
    record: Array  # `chosen` when the value was highest
    book: Array  # the value, the highest value, and the work done


@routine
def _flip(lists: CandidateLists, s: Served, e: Word) -> None:
    joining = not s.member[e]
    count = s.chosen[-1]
    nobody = len(s.member)
    s.member[e] = joining
    if joining:
        s.chosen[count] = e
        s.place[e] = count
        s.chosen[-1] = count + 1
    else:
        last = s.chosen[count - 1]
        s.chosen[s.place[e]] = last
        s.place[last] = s.place[e]
        s.chosen[-1] = count - 1
    change = -lists.costs[e] if joining else lists.costs[e]
    for k in range(lists.starts[e], lists.starts[e + 1]):
        j = lists.points[k]
        saving = lists.savings[k]
        first = s.firsts[j]
        held = s.counts[j]
        owner = np.int64(s.owner[j])
        best = s.top[j, 0]
        second = s.top[j, 1]
        if joining:
            s.near[first + held] = e
            s.worth[first + held] = saving
            s.counts[j] = held + 1
            if saving <= second:
                continue
            second = best if saving > best else saving
            if saving > best:
                owner = e
                best = saving
        else:
            at = first
            while s.near[at] != e:
                at += np.uint64(1)
            last = first + held - np.uint64(1)
            s.near[at] = s.near[last]
            s.worth[at] = s.worth[last]
            s.counts[j] = held - 1
            if saving < second:
                continue
            owner = np.int64(nobody)
            best = np.float32(0)
            second = np.float32(0)
            for at in range(first, last):
                worth = s.worth[at]
                owner = np.int64(s.near[at]) if worth > best else owner
                second = (best if worth > best else worth) if worth > second else second
                best = worth if worth > best else best
        s.loss[s.owner[j]] -= np.float64(s.top[j, 0]) - np.float64(s.top[j, 1])
        s.loss[owner] += np.float64(best) - np.float64(second)
        change += np.float64(best) - np.float64(s.top[j, 0])
        s.owner[j] = owner
        s.top[j, 0] = best
        s.top[j, 1] = second
    s.book[VALUE] += change
    s.book[WORK] += _FLIP * (lists.starts[e + 1] - lists.starts[e]) + _VISIT


@inline
def _price(lists: CandidateLists, s: Served, e: Word) -> float:
    """What `e` adds. Leaves in `scratch` what it would save of each member's loss."""
    joined = 0.0
    for k in range(lists.starts[e], lists.starts[e + 1]):
        j = lists.points[k]
        saving = lists.savings[k]
        best = s.top[j, 0]
        second = s.top[j, 1]
        kept = np.float64(saving if saving < best else best)
        joined += np.float64(saving) - kept
        s.scratch[s.owner[j]] += (kept if kept > second else np.float64(second)) - second
    return joined


@kernel
def _move_to(lists: CandidateLists, s: Served, changed: Array) -> None:
    for e in changed:
        _flip(lists, s, e)


@kernel
def _anneal(
    lists: CandidateLists, s: Served, tracker: Any, order: Array, groups: Array, prices: Array, fixed: Array,
    hot: float, cold: float, work: float, seed: int, offered: Array, meter: Array,
) -> bool:  # fmt: skip
    """Cool geometrically over this much work, or at temperature zero, descend. True if it reached a local optimum.

    `prices` are the costs by which moves are judged. `offered` gets the best change open to each candidate.
    """
    random = np.uint64(seed)
    began = s.book[WORK]
    temperature = hot
    at = idle = 0
    stale = len(s.member)
    while s.book[WORK] - began < work:
        if at % 64 == 0:
            if not spend(meter, 64):
                break
            if hot > 0:
                temperature = hot * (cold / hot) ** ((s.book[WORK] - began) / work)
        e = order[at]
        count = s.chosen[-1]
        at = at + 1 if at + 1 < len(order) else 0
        idle = idle + 1
        if hot == 0 and idle > len(order):
            return True
        if hot > 0 and s.sleep[e]:
            s.sleep[e] -= 1
            s.book[WORK] += _SKIP
            continue
        change = -np.inf
        partner = -1
        length = np.int64(lists.starts[e + 1] - lists.starts[e])
        if s.member[e]:
            s.book[WORK] += _VISIT // 4
            if may_leave(tracker, e):
                change = prices[e] - s.loss[e]
        else:
            joined = _price(lists, s, e) - prices[e]
            if fits(tracker, e, -1):
                change = joined
            everyone = count <= 2 * length + 8
            if not everyone and (32 * stale > count or (hot == 0 and stale and idle > 64)):
                for i in range(count):
                    r = s.chosen[i]
                    other = s.cheapest[groups[s.chosen[i]]]
                    if not fixed[r] and (
                        fixed[other] or not s.member[other] or s.loss[r] - prices[r] < s.loss[other] - prices[other]
                    ):
                        s.cheapest[groups[r]] = r
                stale = 0
                s.book[WORK] += count
            for i in range(count if everyone else length + 2):
                if everyone:
                    r = s.chosen[i]
                elif i < length:
                    r = np.int64(s.owner[lists.points[np.int64(lists.starts[e]) + i]])
                elif i == length:
                    r = s.cheapest[groups[e]]
                else:
                    r = (
                        tracker.blockers[e]
                        if len(tracker.blocks) and tracker.blocks[e] == 1
                        else s.cheapest[at % len(s.cheapest)]
                    )
                if r < len(s.member):
                    swap = joined + s.scratch[r] - s.loss[r] + prices[r]
                    if swap > change and s.member[r] and not fixed[r] and fits(tracker, e, r):
                        change = swap
                        partner = r
                s.scratch[r] = 0.0
            s.book[WORK] += _VISIT + length + (count if everyone else length)
        offered[e] = change
        random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        if change <= _ROUNDING:
            if not change > -_SLEEP_LOSS * _LONGEST_SLEEP * temperature:
                s.sleep[e] = _LONGEST_SLEEP * (not s.member[e])
                continue
            if change < temperature * math.log((np.float64(random >> np.uint64(11)) + 1) * 2.0**-53):
                s.sleep[e] = int(-change / (_SLEEP_LOSS * temperature))
                continue
        melted = s.book[WORK] - began > _MELTING_SHARE * work
        if melted and s.book[VALUE] > s.book[RECORD] + _ROUNDING and (change < 0 or len(tracker.left)):
            s.book[RECORD] = s.book[VALUE]
            s.record[-1] = count
            for i in range(count):
                s.record[i] = s.chosen[i]
        for step in range(0 if partner >= 0 else 1, 2):
            mover = e if step else partner
            shift(tracker, mover, -1 if s.member[mover] else 1)
            _flip(lists, s, mover)
        idle = 0
        stale = stale + 1
    return False


class SwapSearch:
    """A feasible set that moves on some lists."""

    def __init__(self, lists: CandidateLists, rules: Rules, meter: Array) -> None:
        n = len(lists.costs)
        m = lists.width
        self.lists = lists
        self._rules = rules
        self._meter = meter
        room = np.minimum(np.bincount(lists.points, minlength=m), rules.rank + rules.forced.sum() + 1)
        self._groups = rules.quotas[0].groups if rules.quotas else np.zeros(n, np.int64)
        self.offered = np.zeros(n)
        self._state = Served(
            member=np.zeros(n, bool),
            chosen=np.zeros(n + 1, np.int64),
            place=np.zeros(n, np.int64),
            top=np.zeros((m, 2), np.float32),
            owner=np.full(m, n, np.uint32),
            loss=np.zeros(n + 1),
            firsts=np.append(0, room.cumsum()).astype(np.uint64),
            counts=np.zeros(m, np.uint32),
            near=np.empty(room.sum(), np.uint32),
            worth=np.empty(room.sum(), np.float32),
            scratch=np.zeros(n + 1),
            cheapest=np.zeros(self._groups.max(initial=0) + 1, np.int64),
            sleep=np.zeros(n, np.int8),
            record=np.zeros(n + 1, np.int64),
            book=np.zeros(3),
        )
        self._state.cheapest[self._groups] = np.arange(n)

    @property
    def member(self) -> Array:
        return self._state.member

    @property
    def value(self) -> float:
        return float(self._state.book[VALUE])

    @property
    def work(self) -> float:
        return float(self._state.book[WORK])

    @property
    def losses(self) -> Array:
        """What dropping each member would lose."""
        return self._state.loss[:-1] - self.lists.costs

    def service(self) -> tuple[Array, Array]:
        """Each point's best member, or n; and its two best savings."""
        return self._state.owner.astype(np.int64), self._state.top.astype(np.float64)

    def move_to(self, mask: Array) -> None:
        _move_to(
            self.lists, self._state, np.append(np.flatnonzero(self.member & ~mask), np.flatnonzero(mask & ~self.member))
        )
        self._state.book[RECORD] = -np.inf

    def anneal(
        self, order: Array, hot: float, cold: float, work: float, seed: int, prices: Array | None = None
    ) -> bool:
        self._state.sleep[:] = 0
        tracker = self._rules.tracker(self.member)
        prices = self.lists.costs if prices is None else prices
        inputs = self.lists, self._state, tracker, order, self._groups, prices, self._rules.forced
        return not len(order) or _anneal(*inputs, float(hot), float(cold), float(work), seed, self.offered, self._meter)

    def descend(self, order: Array, work: float) -> bool:
        """Go back to the best set since `move_to`, and make improving moves."""
        state = self._state
        if state.book[RECORD] > self.value:
            mask = np.zeros(len(self.member), bool)
            mask[state.record[: state.record[-1]]] = True
            self.move_to(mask)
        return self.anneal(order, 0.0, 0.0, work, 0)
