"""A graph laid out for the vector kernel: its node order, its number types and its temperatures."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ...core.jit import interpretable, kernel
from ...core.rows import Rows, row
from ...core.types import Array
from .graph import SignedGraph
from .lanes import NOISE, Links, Tier, lane_values, scale_noise, sweep
from .population import Temperatures
from .vectors import LANES

#: First and last temperature, as shares of the spread of a node's gain at a random cut.
_HOT = 0.36
_COLD = 0.055
#: The ratio of those temperatures up to which the weights count as alike.
_EVEN_RANGE = 25
#: Hubs would freeze long before the rest, so nodes whose spread is this many times the mean start hotter.
_HEAT_LEVELS = np.array([1.3, 1.8, 2.6])
_MOST_HEAT = 4.0
#: The edges that a node's own work is worth, and the steps for a sweep's call.
_NODE_EDGES = 5
_CALL_STEPS = 50


class _NumberType(NamedTuple):
    dtype: type[np.number[Any]]
    largest: float
    edge_steps: float


#: Those of the tiers, in the order of the nodes.
_TYPES = [_NumberType(np.int8, 127.0, 0.8), _NumberType(np.int16, 32767.0, 1.4), _NumberType(np.float32, 1e30, 2.6)]
_NARROW, _MIDDLE, _WIDE, _UNMOVED = range(4)


class _NoiseTable(NamedTuple):
    tier: int
    level: int
    #: The mean spread of its nodes, relative to that of all.
    heat: float


@interpretable
def _unmark_fractional(rows: Rows, scale: float, fitting: Array) -> None:
    """Unmark the nodes that have a weight that this scale does not make an integer."""
    for i in range(len(fitting)):
        weights, _ = row(rows, i)
        for weight in weights:
            if abs(weight * scale - np.rint(weight * scale)) > 1e-9 * abs(weight * scale):
                fitting[i] = False


@kernel
def _convert(rows: Rows, first: int, stop: int, scale: float, rounded: bool, doubled: Array, offsets: Array) -> None:
    """Doubling may wrap around, and so may a partial sum in a sweep; the whole sum is right all the same."""
    for i in range(first, stop):
        total = 0.0
        for k in range(rows.indptr[i], rows.indptr[i + 1]):
            if rounded:
                doubled[k] = 2 * np.int64(np.rint(rows.data[k] * scale))
                total += np.rint(rows.data[k] * scale)
            else:
                doubled[k] = 2 * rows.data[k] * scale
                total += rows.data[k] * scale
        offsets[i] = -total


def _narrow_scale(graph: SignedGraph) -> tuple[float, Array]:
    """The scale at which most nodes have integer weights whose sum fits in a byte, and those nodes."""
    sample = np.abs(graph.matrix.data[:: max(1, graph.matrix.nnz // 4096)])
    median = np.quantile(sample, 0.5, method="lower")
    units = sorted({median, median / 2, median / 4, sample.min()}, reverse=True)
    best_unit = units[0]
    best_nodes = np.zeros(graph.n, bool)
    for unit in units:
        fitting = graph.sizes.loads <= 126.5 * unit
        if fitting.sum() > best_nodes.sum():  # or else the pass over the edges is not worth making
            _unmark_fractional(graph.rows, 1 / unit, fitting)
        if fitting.sum() > best_nodes.sum():
            best_unit = unit
            best_nodes = fitting
    return 1 / best_unit, best_nodes


def _middle_scale(graph: SignedGraph, moving: Array, narrow_scale: float) -> tuple[float, Array]:
    """A scale at which nearly all sums fit in 16 bits; and the nodes whose sums do, with little rounding."""
    loads = graph.sizes.loads
    # A power of two times the narrow scale keeps integer weights exact.
    scale = 2.0 ** math.floor(math.log2(16_000 / narrow_scale / np.quantile(loads[moving], 0.98))) * narrow_scale
    fits = loads * scale + graph.degrees / 2 < 32_000
    dwarfs_rounding = graph.sizes.spreads * scale > 40 * graph.degrees**0.5
    return scale, fits & dwarfs_rounding


def temperatures_for(spreads: Array) -> Temperatures:
    """Hot enough for the heavy nodes, and cold enough for the light ones."""
    typical = spreads.mean()
    unevenness = max(1.0, np.mean((spreads / typical) ** 2) / 1.3)
    light = max(min(typical, 1.4 * np.quantile(spreads, 0.1)), 1e-9 * typical)
    return Temperatures(float(_HOT * typical * unevenness), float(_COLD * light))


class Layout:
    """The graph with its nodes renumbered by `order`, and its weights in the narrowest type that each node allows.

    A node is summed in int8 if that is exact, in int16 if rounding its weights changes them little, and otherwise
    in float32. No sum can overflow, since the type is chosen by the node's total absolute weight. Cuts are always
    compared in float64.
    """

    def __init__(self, graph: SignedGraph, rng: np.random.Generator) -> None:
        loads = graph.sizes.loads
        spreads = graph.sizes.spreads
        moving = loads > 0
        # A cut equals its mirror image, so one node may stay put. That is worth doing for a dominant hub.
        has_dominant_hub = np.count_nonzero(2 * loads > loads.max()) == 1
        if has_dominant_hub:
            moving[loads.argmax()] = False
        typical = spreads[moving].mean()

        narrow_scale, is_narrow = _narrow_scale(graph)
        middle_scale, is_middle = _middle_scale(graph, moving, narrow_scale)
        self._scales = (narrow_scale, middle_scale, 1 / typical)
        tiers = np.select([~moving, is_narrow, is_middle], [_UNMOVED, _NARROW, _MIDDLE], _WIDE)
        # Nodes are sorted by tier; then by block, to keep what locality the input had; then by degree, to keep the
        # inner loop predictable; and then at random.
        blocks = np.arange(graph.n) >> 15
        keys = (tiers * 2.0**16 + blocks) * 2.0**12 + np.minimum(graph.degrees, 4000) + rng.random(graph.n)
        self.order = np.argsort(keys)
        self.graph = graph.renumbered(self.order)
        #: Where each tier starts, and where the last one ends.
        self._bounds = [0, *np.cumsum(np.bincount(tiers, minlength=_UNMOVED + 1))[:_UNMOVED].tolist()]
        self._lay_out_weights()
        self._lay_out_noise(spreads[self.order] / typical)

        self.temperatures = temperatures_for(spreads[moving])
        hub_is_a_field = has_dominant_hub and graph.degrees[loads.argmax()] > graph.n / 2
        #: Whether a hub or weights of many sizes mislead those temperatures, which suit random cuts.
        self.uneven = bool(hub_is_a_field or self.temperatures.hot > _EVEN_RANGE * self.temperatures.cold)
        #: The temperatures, once a population has observed them.
        self.observed: Temperatures | None = None
        edges = np.diff(self.graph.matrix.indptr[self._bounds]) + _NODE_EDGES * np.diff(self._bounds)
        self.sweep_steps = float(edges @ [kind.edge_steps for kind in _TYPES]) + _CALL_STEPS

    def _lay_out_weights(self) -> None:
        self._tiers = []
        for tier, (first, stop) in enumerate(itertools.pairwise(self._bounds)):
            dtype = _TYPES[tier].dtype
            doubled = np.zeros(self.graph.matrix.nnz if stop > first else 0, dtype)
            offsets = np.zeros(self.graph.n, dtype)
            if stop > first:
                _convert(self.graph.rows, first, stop, self._scales[tier], tier != _WIDE, doubled, offsets)
            self._tiers.append(Tier(stop, doubled, offsets, noise=np.zeros(0, dtype)))

    def _lay_out_noise(self, relative_spreads: Array) -> None:
        levels = np.searchsorted(_HEAT_LEVELS, relative_spreads)
        indptr = self.graph.matrix.indptr.astype(np.uint64)
        self._links = Links(indptr, self.graph.rows.indices, (levels * NOISE).astype(np.uint16))
        self._tables = []
        for tier, (first, stop) in enumerate(itertools.pairwise(self._bounds)):
            own_levels = levels[first:stop]
            for level in np.unique(own_levels).tolist():
                heat = min(_MOST_HEAT, relative_spreads[first:stop][own_levels == level].mean()) if level else 1.0
                self._tables.append(_NoiseTable(tier, level, heat))

    def scattered(self, rng: np.random.Generator) -> Array:
        return rng.integers(0, 2**64, self.graph.n, np.uint64)

    def new_noise(self) -> tuple[Tier, ...]:
        size = (len(_HEAT_LEVELS) + 1) * NOISE
        return tuple(tier._replace(noise=np.zeros(size, tier.noise.dtype)) for tier in self._tiers)

    def set_noise(self, noise: tuple[Tier, ...], exponentials: Array, temperature: float, hub_power: float) -> None:
        for tier, level, heat in self._tables:
            scaled = temperature * self._scales[tier] * heat**hub_power
            table = noise[tier].noise[level * NOISE : (level + 1) * NOISE]
            scale_noise(exponentials, scaled, _TYPES[tier].largest, table)

    def sweep(
        self, words: Array, noise: tuple[Tier, ...], part: int, parts: int, count: int, seed: int, meter: Array
    ) -> None:
        first = 0
        last = self._bounds[_UNMOVED]
        if parts > 1:  # equal shares of the edges
            indptr = self._links.indptr[: last + 1]
            first, last = np.searchsorted(indptr, indptr[-1] * np.array([part, part + 1], np.uint64) // parts).tolist()
        sweep(words, self._links, noise, first, last, count, seed, meter)

    def values(self, words: Array) -> Array:
        values = np.zeros(LANES)
        lane_values(words, *self.graph.edges, values)
        return values

    def restored(self, sides: Array) -> Array:
        """A cut in the numbering of the graph that was given."""
        original = np.empty_like(sides)
        original[self.order] = sides
        return original
