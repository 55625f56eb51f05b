"""Influence maximization by reverse-reachable sets (Borgs, Brautbar, Chayes and Lucier, 2014).

A reverse-reachable set holds the nodes that would reach a random node in one random cascade. Seeds meet such a set
with a chance of their expected spread over n. So the seeds that meet most of many sets spread furthest.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.clock import Clock
from ..core.jit import inline, intrinsic, kernel
from ..core.meter import spend
from ..core.rows import Rows, row, rows_of
from ..core.threads import on_threads
from ..core.types import Array, Sparse, Word
from ..search.chance import kernel_seed, next_random

#: The sets that a thread draws at a time, and the members that it has room for beyond one set of all nodes.
_TASK_SETS = 2**14
_ROOM = 2**17

#: The bound is computed after so many of the picks, at most.
_BOUNDED_STEPS = 12


# Drawing reverse-reachable sets, under the independent cascade model and the linear threshold model.


class Network(NamedTuple):
    """The arcs into each node."""

    #: A line for each node, and one more: where its arcs start; and of a cascade, 1 / ln(1 - p) for the greatest of
    #: their probabilities. They lie together because a large graph's time goes into waiting for memory.
    nodes: Array
    sources: Array
    #: Of a cascade, each arc's probability as a share of that greatest one; empty if all are 1. Of thresholds, the
    #: running sums.
    chances: Array
    is_cascade: bool

    @classmethod
    def of(cls, inward: Sparse, is_cascade: bool) -> Network:
        """`inward` has a line for each node, with the positive probabilities of the arcs into it."""
        starts = inward.indptr
        sources = inward.indices.astype(np.uint32)
        degrees = np.diff(starts)
        nodes = np.column_stack([starts, np.zeros(len(starts))])
        if not is_cascade:
            sums = np.append(0, np.cumsum(inward.data))
            return cls(nodes, sources, sums[1:] - np.repeat(sums[starts[:-1]], degrees), False)
        greatest = np.ones(len(degrees))
        greatest[degrees > 0] = np.maximum.reduceat(inward.data, starts[:-1][degrees > 0])
        with np.errstate(divide="ignore"):
            nodes[:-1, 1] = 1 / np.log1p(-greatest)
        chances = inward.data / np.repeat(greatest, degrees)
        return cls(nodes, sources, chances[:0] if (chances == 1).all() else chances, True)

    @property
    def n(self) -> int:
        return len(self.nodes) - 1


class Sets(NamedTuple):
    """Sets of nodes, laid end to end."""

    sizes: Array
    members: Array


@intrinsic
def _fetch(types: Any, array: Any, position: Any) -> Any:
    """Start to load an entry of a contiguous array into the cache, by its flat position, without waiting for it."""
    from llvmlite import ir

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entry = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        byte = ir.IntType(8).as_pointer()
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(hint, [builder.bitcast(entry, byte), flag(0), flag(3), flag(1)])  # a read of data, to be kept

    return types.void(array, types.int64), build


@inline
def _uniform(random: Word) -> float:
    """Above 0, and at most 1."""
    return (np.float64(random >> np.uint64(11)) + 1.0) * 2.0**-53


@kernel
def _draw(
    network: Network, roots: Array, seeds: Array, seed: int, is_reached: Array, out: Sets, meter: Array
) -> tuple[int, int]:
    """Draw a set for each root while there is room. Returns the numbers of sets and of members.

    With a mask of `seeds`, no set is kept: its size is then 1 if it meets a seed, and otherwise 0.
    """
    nodes, sources, chances, is_cascade = network
    members = out.members
    random = np.uint64(seed)
    end = 0
    for number in range(len(roots)):
        if end + len(is_reached) > len(members) or not spend(meter, 0):
            return number, end
        _fetch(nodes, 2 * int(roots[min(number + 2, len(roots) - 1)]))  # type: ignore[call-arg]
        _fetch(sources, int(nodes[roots[min(number + 1, len(roots) - 1)], 0]))  # type: ignore[call-arg]
        first = end
        members[end] = roots[number]
        is_reached[roots[number]] = True
        end += 1
        is_met = False
        at = first
        while at < end:
            node = members[at]
            at += 1
            if len(seeds) and seeds[node]:
                is_met = True
                break
            if at + 1 < end:
                _fetch(sources, int(nodes[members[at + 1], 0]))  # type: ignore[call-arg]
            arc = int(nodes[node, 0])
            stop = int(nodes[node + 1, 0])
            while arc < stop:
                random = next_random(random)
                if is_cascade:
                    # The wait for an arc that fires at the greatest probability is geometric. Skip the others.
                    wait = np.log(_uniform(random)) * nodes[node, 1]
                    if not wait < stop - arc:
                        break
                    arc += int(wait)
                    random = next_random(random)
                    source = sources[arc]
                    fires = not len(chances) or _uniform(random) <= chances[arc]
                    arc += 1
                else:  # a node listens to one of its arcs at most
                    arc += int(np.searchsorted(chances[arc:stop], _uniform(random)))
                    fires = arc < stop
                    source = sources[min(arc, stop - 1)]
                    arc = stop
                if fires and not is_reached[source]:
                    is_reached[source] = True
                    _fetch(nodes, 2 * int(source))  # type: ignore[call-arg]
                    members[end] = source
                    end += 1
        for node in members[first:end]:
            is_reached[node] = False
        out.sizes[number] = is_met if len(seeds) else end - first
        if len(seeds):
            end = first
    return len(roots), end


def _joined(parts: list[Sets]) -> Sets:
    return Sets(*map(np.concatenate, zip(*parts)))


def _sample(
    network: Network, count: int, in_turn: Array, seeds: Array, rng: np.random.Generator, clock: Clock
) -> list[Sets]:
    """The nodes `in_turn` are the roots, again and again, for as long as all of them get a turn; and then random ones.

    The tasks and their random numbers do not depend on the number of threads. A halted run gets fewer sets.
    """
    ordered = count - count % len(in_turn) if len(in_turn) else 0
    tasks = list(zip(range(0, count, _TASK_SETS), rng.spawn(-(-count // _TASK_SETS))))

    def draw_all(thread: int) -> list[Sets]:
        is_reached = np.zeros(network.n, bool)
        out = Sets(np.empty(_TASK_SETS, np.int32), np.empty(network.n + _ROOM, np.uint32))
        drawn: list[Sets] = []
        for first, own_rng in tasks[thread :: clock.threads]:
            places = np.arange(first, min(first + _TASK_SETS, count) if not (drawn and clock.halted) else first)
            roots = own_rng.integers(network.n, size=len(places), dtype=np.uint32)
            roots[places < ordered] = in_turn[places[places < ordered] % max(1, len(in_turn))]
            pieces: list[Sets] = []
            while not pieces or (len(roots) and not clock.halted):
                sets, size = _draw(network, roots, seeds, kernel_seed(own_rng), is_reached, out, clock.meter)
                pieces.append(Sets(out.sizes[:sets].copy(), out.members[:size].copy()))
                roots = roots[sets:]
            whole = _joined(pieces)
            drawn.append(whole._replace(sizes=whole.sizes.astype(bool)) if len(seeds) else whole)
        return drawn

    by_thread = on_threads(clock, draw_all, range(min(clock.threads, len(tasks))))
    return [by_thread[task % clock.threads][task // clock.threads] for task in range(len(tasks))]


def draw_sets(network: Network, count: int, rng: np.random.Generator, clock: Clock) -> Sets:
    """All nodes are roots equally often, as far as the count allows. That lowers the variance, and adds no bias."""
    return _joined(_sample(network, count, rng.permutation(network.n), np.zeros(0, bool), rng, clock))


def count_met(network: Network, seeds: Array, count: int, rng: np.random.Generator, clock: Clock) -> tuple[int, int]:
    """How many independent sets meet the seeds of a mask, and how many were drawn."""
    parts = _sample(network, count, np.zeros(0, np.int64), seeds, rng, clock)
    return sum(int(part.sizes.sum()) for part in parts), sum(len(part.sizes) for part in parts)


# Cascades from the seeds onwards. They measure a spread that is a small share of the nodes sooner than sets do.


@kernel
def _spread(
    outward: Rows, is_cascade: bool, seed: int, needs: Array, active: Array, touched: Array, most_work: float,
    spreads: Array,
) -> tuple[int, int]:  # fmt: skip
    """Fill `spreads` until so many arcs have been tried, but at least two. Returns their number, and that work.

    `needs` is what each node lacks to become active: nothing for a seed, and NaN before any arc into it was tried.
    """
    seed_count = 0
    for node in range(len(needs)):
        if needs[node] <= 0:
            active[seed_count] = node
            seed_count += 1
    random = np.uint64(seed)
    work = 0
    for number in range(len(spreads)):
        if work > most_work and number >= 2:
            return number, work
        end = seed_count
        touches = 0
        at = 0
        while at < end:
            chances, heads = row(outward, active[at])
            at += 1
            if at + 1 < end:
                _fetch(outward.data, outward.indptr[active[at + 1]])  # type: ignore[call-arg]
                _fetch(outward.indices, outward.indptr[active[at + 1]])  # type: ignore[call-arg]
            work += 1 + len(heads)
            for i in range(len(heads)):
                random = next_random(random)
                if (is_cascade and _uniform(random) > chances[i]) or needs[heads[i]] <= 0:
                    continue
                head = heads[i]
                if np.isnan(needs[head]):
                    touched[touches] = head
                    touches += 1
                    needs[head] = 0.0 if is_cascade else _uniform(random)
                needs[head] -= chances[i]
                if needs[head] <= 0:
                    _fetch(outward.indptr, head)  # type: ignore[call-arg]
                    active[end] = head
                    end += 1
        spreads[number] = end
        for i in range(touches):
            needs[touched[i]] = np.nan
    return len(spreads), work


def simulate(
    outward: Sparse, is_cascade: bool, seeds: Array, count: int, most_work: float, rng: np.random.Generator
) -> tuple[Array, int]:
    """The nodes that the seeds of a mask reach in each of up to so many cascades, and the arcs that were tried."""
    spreads = np.empty(count)
    active, touched = np.empty((2, len(seeds)), np.int64)
    needs = np.where(seeds, 0.0, np.nan)
    count, work = _spread(rows_of(outward), is_cascade, kernel_seed(rng), needs, active, touched, most_work, spreads)
    return spreads[:count], work


# Greedy maximum coverage of reverse-reachable sets.


class Choice(NamedTuple):
    #: In greedy's order, and the sets that each is the first to meet.
    seeds: Array
    gains: Array
    #: No choice of as many seeds meets more sets than this.
    most: int


class _Coverage(NamedTuple):
    #: The members of each set, and the sets of each node.
    starts: Array
    members: Array
    node_starts: Array
    node_sets: Array
    is_covered: Array
    #: For each node, the sets that it would be the first to meet; or -1 if it may not be picked.
    counts: Array


@kernel
def _take(coverage: _Coverage, among: Array, seeds: Array, gains: Array) -> None:
    """Fill `seeds` with the first of these nodes that has the highest count, again and again.

    Counts only fall. So one scan picks all the nodes that still have the count that was highest when it began.
    """
    starts, members, node_starts, node_sets, is_covered, counts = coverage
    taken = 0
    while taken < len(seeds):
        highest = -1
        for node in among:
            highest = max(highest, counts[node])
        for node in among:
            if counts[node] != highest or taken == len(seeds):
                continue
            seeds[taken] = node
            gains[taken] = highest
            taken += 1
            for own in node_sets[node_starts[node] : node_starts[node + 1]]:
                if not is_covered[own]:
                    is_covered[own] = True
                    for member in members[starts[own] : starts[own + 1]]:
                        counts[member] -= 1
            counts[node] = -1


def choose_seeds(sets: Sets, k: int, forced: Array, allowed: Array) -> Choice:
    n = len(forced)
    starts = np.zeros(len(sets.sizes) + 1, np.int32)
    np.cumsum(sets.sizes, dtype=np.int32, out=starts[1:])
    pattern = np.ones(len(sets.members), bool), sets.members.view(np.int32), starts
    by_node = sp.csr_array(pattern, (len(sets.sizes), n)).tocsc()
    counts = np.diff(by_node.indptr).astype(np.int64)
    counts[~allowed] = -1
    node_starts = by_node.indptr.astype(np.int64)
    coverage = _Coverage(starts, sets.members, node_starts, by_node.indices, np.zeros(len(sets.sizes), bool), counts)

    first = np.flatnonzero(forced)
    free_count = k - len(first)
    seeds = np.zeros(k, np.int64)
    gains = np.zeros(k, np.int64)
    _take(coverage, first, seeds[: len(first)], gains[: len(first)])
    taken = len(first)
    most = len(sets.sizes)
    for step in range(k, taken - 1, -max(1, k // _BOUNDED_STEPS))[::-1]:
        _take(coverage, np.arange(n), seeds[taken:step], gains[taken:step])
        taken = step
        # By submodularity, no seeds add more to these than the greatest single gains add up to.
        greatest = np.partition(counts, n - free_count)[n - free_count :] if free_count else counts[:0]
        most = min(most, int(gains.sum() + np.maximum(greatest, 0).sum()))
    return Choice(seeds, gains, most)
