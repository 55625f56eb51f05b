"""A graph laid out for the vector kernel: its node order, its number types and its temperatures."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...core.jit import interpretable, kernel
from ...core.rows import Rows, row
from ...core.types import Array
from .graph import SignedGraph
from .lanes import LANES, NOISE, Tier, lane_values, scale_noise, sweep

#: First and last temperature, as shares of the spread of a node's gain at a random cut.
_HOT, _COLD = 0.36, 0.055
#: The ratio of those temperatures up to which the weights count as alike.
_EVEN_RANGE = 25
#: Hubs would freeze long before the rest, so nodes whose spread is this many times the mean start hotter.
_HEAT_LEVELS = np.array([1.3, 1.8, 2.6])
#: Steps for an edge in int8, int16 and float32; the edges that a node's own work is worth; and steps for a sweep's
#: call.
_EDGE_STEPS, _NODE_EDGES, _CALL_STEPS = [0.8, 1.4, 2.6], 5, 50


@interpretable
def _mark_whole(rows: Rows, scale: float, fitting: Array) -> None:
    """Unmark the nodes that have a weight that this scale does not make whole."""
    for i in range(len(fitting)):
        for weight in row(rows, i)[0]:
            if abs(weight * scale - np.rint(weight * scale)) > 1e-9 * abs(weight * scale):
                fitting[i] = False


@kernel
def _convert(rows: Rows, first: int, stop: int, scale: float, whole: bool, doubled: Array, offsets: Array) -> None:
    """Doubling may wrap around, and so may a partial sum in a sweep; the whole sum is right all the same."""
    for i in range(first, stop):
        total = 0.0
        for k in range(rows.indptr[i], rows.indptr[i + 1]):
            if whole:
                doubled[k] = 2 * np.int64(np.rint(rows.data[k] * scale))
                total += np.rint(rows.data[k] * scale)
            else:
                doubled[k] = 2 * rows.data[k] * scale
                total += rows.data[k] * scale
        offsets[i] = -total


def _narrow_scale(graph: SignedGraph) -> tuple[float, Array]:
    """The scale at which most nodes have whole weights whose sum fits in a byte, and those nodes."""
    sample = np.abs(graph.matrix.data[:: max(1, graph.matrix.nnz // 4096)])
    units = {*(np.quantile(sample, 0.5, method="lower") / np.array([1, 2, 4])), sample.min()}
    best = 1 / max(units), np.zeros(graph.n, bool)
    for unit in sorted(units, reverse=True):
        fitting = graph.sizes.loads <= 126.5 * unit
        if fitting.sum() > best[1].sum():
            _mark_whole(graph.rows, 1 / unit, fitting)
            best = max(best, (1 / unit, fitting), key=lambda option: option[1].sum())
    return best


def temperatures(spreads: Array) -> tuple[float, float]:
    """Hot enough for the heavy nodes, and cold enough for the light ones."""
    typical = spreads.mean()
    hot = _HOT * typical * max(1.0, np.mean((spreads / typical) ** 2) / 1.3)
    return float(hot), float(_COLD * max(min(typical, 1.4 * np.quantile(spreads, 0.1)), 1e-9 * typical))


class Layout:
    """The graph with its nodes renumbered by `order`, and its weights in the narrowest type that each node allows.

    A node is summed in int8 if that is exact, in int16 if rounding its weights changes them little, and otherwise
    in float32. No sum can overflow, since the type is chosen by the node's total absolute weight. Cuts are always
    compared in float64.
    """

    def __init__(self, graph: SignedGraph, rng: np.random.Generator) -> None:
        loads = graph.sizes.loads
        spreads = graph.sizes.spreads
        # A cut equals its mirror image, so one node may stay put. That is worth doing for a dominant hub.
        moving = (loads > 0) & ((loads < loads.max()) | (np.count_nonzero(2 * loads > loads.max()) > 1))
        typical = spreads[moving].mean()
        narrow_scale, narrow = _narrow_scale(graph)
        middle_scale = (
            2.0 ** math.floor(math.log2(16_000 / narrow_scale / np.quantile(loads[moving], 0.98))) * narrow_scale
        )
        middle = (loads * middle_scale + graph.degrees / 2 < 32_000) & (
            spreads * middle_scale > 40 * graph.degrees**0.5
        )
        kinds = np.where(~moving, 3, np.where(narrow, 0, np.where(middle, 1, 2)))
        # Equal degrees in a row keep the inner loop predictable, and blocks keep what locality the input had.
        blocks = np.arange(graph.n) >> 15
        self.order = np.argsort(
            (kinds * 2.0**16 + blocks) * 2.0**12 + np.minimum(graph.degrees, 4000) + rng.random(graph.n)
        )
        self.graph = graph.renumbered(self.order)
        moved = self.graph.matrix

        ratios = spreads[self.order] / typical
        levels = np.searchsorted(_HEAT_LEVELS, ratios)
        self.links = moved.indptr.astype(np.uint64), self.graph.rows.indices, (levels * NOISE).astype(np.uint16)
        self.stops = np.cumsum(np.bincount(kinds, minlength=4))[:3].tolist()
        self.scales = narrow_scale, middle_scale, 1 / typical
        self.weights = []
        self.tables = []
        for kind, dtype in enumerate((np.int8, np.int16, np.float32)):
            first, stop = ([0, *self.stops])[kind : kind + 2]
            doubled = np.zeros(moved.nnz if stop > first else 0, dtype)
            offsets = np.zeros(graph.n, dtype)
            if stop > first:
                _convert(self.graph.rows, first, stop, self.scales[kind], kind < 2, doubled, offsets)
            self.weights.append((stop, doubled, offsets))
            for level in np.unique(levels[first:stop]).tolist():
                heat = 1.0 if level == 0 else min(4.0, ratios[first:stop][levels[first:stop] == level].mean())
                self.tables.append((kind, level, heat))

        self.hot, self.cold = temperatures(spreads[moving])
        #: Whether a hub or weights of many sizes make those temperatures, which suit random cuts, a poor guide.
        self.uneven = (
            bool(np.count_nonzero(moving) < np.count_nonzero(loads) and graph.degrees[loads.argmax()] > graph.n / 2)
            or self.hot > _EVEN_RANGE * self.cold
        )
        #: The first and the last temperature, once a population has observed them.
        self.observed: tuple[float, float] | None = None
        widths = np.diff(moved.indptr[[0, *self.stops]]) + _NODE_EDGES * np.diff([0, *self.stops])
        self.sweep_steps = float(widths @ _EDGE_STEPS) + _CALL_STEPS

    def scattered(self, rng: np.random.Generator) -> Array:
        return rng.integers(0, 2**64, self.graph.n, np.uint64)

    def new_noise(self) -> tuple[Tier, ...]:
        return tuple(Tier(*weights, np.zeros(4 * NOISE, weights[1].dtype)) for weights in self.weights)

    def set_noise(self, noise: tuple[Tier, ...], exponentials: Array, temperature: float, hub_power: float) -> None:
        for kind, level, heat in self.tables:
            scaled = temperature * self.scales[kind] * heat**hub_power
            table = noise[kind].noise[level * NOISE :][:NOISE]
            scale_noise(exponentials, scaled, (127.0, 32767.0, 1e30)[kind], table)

    def sweep(self, words: Array, noise: Any, part: int, parts: int, count: int, seed: int, meter: Array) -> None:
        first = 0
        last = self.stops[2]
        if parts > 1:  # equal shares of the edges
            indptr = self.links[0][: last + 1]
            first, last = np.searchsorted(indptr, indptr[-1] * np.array([part, part + 1], np.uint64) // parts).tolist()
        sweep(words, self.links, noise, first, last, count, seed, meter)

    def values(self, words: Array) -> Array:
        values = np.zeros(LANES)
        lane_values(words, *self.graph.edges, values)
        return values

    def restored(self, sides: Array) -> Array:
        """A cut in the numbering of the graph that was given."""
        original = np.empty_like(sides)
        original[self.order] = sides
        return original
