"""Annealing 64 cuts at once. A node's sides are the bits of one word, so one pass over the edges serves them all.

The loops are written in LLVM's vector type rather than left to the vectorizer. With AVX-512 an edge costs one
masked addition; on other processors LLVM splits the same code into what they have.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ...core.jit import inline, kernel
from ...core.meter import spend
from ...core.rows import Rows, row
from ...core.types import Array, Word

LANES = 64
_NOISE_BITS = 13
#: The length of a noise table. A node reads 64 entries from a random place in it.
NOISE = (1 << _NOISE_BITS) + LANES


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"{LANES}x{dtype}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    index = ir.IntType(32)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, LANES), None))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    pointer = builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])
    return builder.bitcast(pointer, context.get_value_type(_Vector(array_type.dtype)).as_pointer())


@intrinsic
def _filled(context: Any, value: Any) -> Any:
    return _Vector(value)(value), lambda context, builder, signature, args: _splat(builder, args[0])


@intrinsic
def _add_where(context: Any, vector: Any, bits: Any, value: Any) -> Any:
    """Add `value` in the lanes whose bit is set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        add = builder.fadd if isinstance(vector.dtype, types.Float) else builder.add
        mask = builder.bitcast(args[1], ir.VectorType(ir.IntType(1), LANES))
        return builder.select(mask, add(args[0], _splat(builder, args[2])), args[0])

    return vector(vector, types.uint64, vector.dtype), build


@intrinsic
def _flips(context: Any, pull: Any, sides: Any, noise: Any, offset: Any) -> Any:
    """The lanes in which a flip loses at most the noise. `pull` is what a flip loses from side 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        allowed = builder.load(_address(context, builder, noise, args[2], args[3]), align=1)
        mask = builder.bitcast(args[1], ir.VectorType(ir.IntType(1), LANES))
        if isinstance(pull.dtype, types.Float):
            accepted = builder.fcmp_ordered("<=", builder.select(mask, builder.fneg(args[0]), args[0]), allowed)
        else:
            negated = builder.sub(ir.Constant(args[0].type, None), args[0])
            accepted = builder.icmp_signed("<=", builder.select(mask, negated, args[0]), allowed)
        return builder.bitcast(accepted, ir.IntType(LANES))

    return types.uint64(pull, types.uint64, noise, types.uint64), build


@intrinsic
def _store(context: Any, vector: Any, out: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[0], _address(context, builder, out, args[1], ir.IntType(64)(0)), align=1)
        return context.get_dummy_value()

    return types.none(vector, out), build


class Tier(NamedTuple):
    """The nodes before `stop` and after the previous tier, whose gains are summed in one type of number."""

    stop: int
    doubled: Array  # twice each weight, for the whole graph
    offsets: Array  # minus each node's total weight
    noise: Array  # a table of NOISE thresholds for each level of heat


@inline
def _next(random: Word) -> Word:
    """Knuth's 64-bit linear congruential generator. Only its high bits are used."""
    return random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inline
def _sweep_tier(words: Array, links: Any, tier: Tier, first: int, last: int, random: Any) -> Any:
    indptr, indices, heat = links
    k = indptr[np.uint64(first)]
    for i in range(np.uint64(first), np.uint64(max(first, min(last, tier.stop)))):
        pull = _filled(tier.offsets[i])
        stop = indptr[i + np.uint64(1)]
        while k < stop:
            pull = _add_where(pull, words[indices[k]], tier.doubled[k])
            k += np.uint64(1)
        random = _next(random)
        words[i] ^= _flips(pull, words[i], tier.noise, (random >> np.uint64(64 - _NOISE_BITS)) + np.uint64(heat[i]))
    return random


@kernel
def sweep(words: Array, links: Any, tiers: Any, first: int, last: int, sweeps: int, seed: int, meter: Array) -> None:
    """Metropolis sweeps over a range of nodes. `links` is (indptr, indices, where each node's noise table starts)."""
    narrow, middle, wide = tiers
    random = np.uint64(seed)
    for _ in range(sweeps):
        for start in range(first, last, 8192):
            stop = min(start + 8192, last)
            if not spend(meter, LANES * (stop - start)):
                return
            random = _sweep_tier(words, links, narrow, start, stop, random)
            random = _sweep_tier(words, links, middle, max(start, narrow.stop), stop, random)
            random = _sweep_tier(words, links, wide, max(start, middle.stop), stop, random)


@kernel
def scale_noise(exponentials: Array, temperature: float, largest: float, noise: Array) -> None:
    factor = np.float32(temperature)
    cap = np.float32(largest)
    for k in range(len(noise)):
        noise[k] = min(exponentials[k] * factor, cap)


@kernel
def lane_values(words: Array, tails: Array, heads: Array, weights: Array, out: Array) -> None:
    """The weight of each lane's cut."""
    total = _filled(0.0)
    for k in range(len(weights)):
        total = _add_where(total, words[tails[k]] ^ words[heads[k]], weights[k])
    _store(total, out)


@kernel
def sweep_hypergraph(
    words: Array,
    order: Array,
    stops: Array,
    others: Array,
    weights: Array,
    noise: Array,
    sweeps: int,
    seed: int,
    meter: Array,
) -> None:
    """Node `order[i]` has the records up to `stops[i]`. A record names four other nodes of one of its hyperedges.

    A larger hyperedge takes several records, of which only the last has a weight. So the loop has no branch.
    """
    random = np.uint64(seed)
    everywhere = ~np.uint64(0)
    for _ in range(sweeps):
        k = np.uint64(0)
        for i in range(len(order)):
            if i % 1024 == 0 and not spend(meter, LANES * min(1024, len(order) - i)):
                return
            pull = _filled(np.float32(0))
            ones = everywhere
            zeros = everywhere
            while k < stops[i]:
                a = words[others[k, 0]]
                b = words[others[k, 1]]
                c = words[others[k, 2]]
                d = words[others[k, 3]]
                ones = ones & a & b & c & d
                zeros = zeros & ~(a | b | c | d)
                pull = _add_where(_add_where(pull, ones, weights[k]), zeros, -weights[k])
                ended = np.uint64(0) - np.uint64(weights[k] != 0)
                ones = ones | ended
                zeros = zeros | ended
                k = k + np.uint64(1)
            random = _next(random)
            words[order[i]] ^= _flips(pull, words[order[i]], noise, random >> np.uint64(64 - _NOISE_BITS))


@kernel
def hypergraph_values(words: Array, nodes_of: Rows, weights: Array, out: Array) -> None:
    total = _filled(0.0)
    for edge in range(len(weights)):
        nodes = row(nodes_of, edge)[1]
        cut = np.uint64(0)
        for node in nodes:
            cut |= words[node] ^ words[nodes[0]]
        total = _add_where(total, cut, weights[edge])
    _store(total, out)


@kernel
def copy_lanes(words: Array, sources: Array, targets: Array) -> None:
    for k in range(len(sources)):
        source = np.uint64(sources[k])
        target = np.uint64(targets[k])
        for i in range(len(words)):
            words[i] ^= (((words[i] >> source) ^ (words[i] >> target)) & np.uint64(1)) << target
