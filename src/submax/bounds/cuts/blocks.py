"""A graph as its biconnected blocks, each shrunk exactly. Their best cuts add up to its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.types import Array
from ...search.cuts.graph import SignedGraph
from ...search.cuts.reduction import Reduction

#: Every cut of a block of so many nodes is tried. A graph with more stored edges than that is not split.
_ENUMERATED, _MOST_ENTRIES = 13, 200_000
#: Shrinking halves weights, at most so many times in practice.
_HALVINGS, _MOST_DECIMALS = 2**10, 6
#: A bound this close to a value, relative to the weights, meets it.
_MEETS = 1e-12


def _step_of(graph: SignedGraph) -> tuple[float, float]:
    """A step of which every cut is a multiple, as where weights have few decimals, and to within what; or 0."""
    tails, heads, weights = graph.edges
    size = float(np.abs(weights).sum())
    for scale in (_HALVINGS * 10.0**decimals for decimals in range(_MOST_DECIMALS + 1)):
        units = np.rint(weights * scale)
        if size * scale < 2**50 and (error := np.abs(weights - units / scale).sum()) <= _MEETS * size / 100:
            step = int(np.gcd.reduce(units.astype(np.int64)))
            odd = (np.bincount(np.append(tails, heads), np.tile(units / step, 2)) % 2).any()  # a node's edges in all
            return step / scale * (1 if odd else 2), float(error + 1e-15 * size * (scale > _HALVINGS))
    return 0.0, 0.0


class Block:
    """`sides` is its best known cut, worth `value`.

    `rows` times its edges' indicators is at most `high` in every cut.
    """

    def __init__(self, graph: SignedGraph, sides: Array) -> None:
        self.graph = graph
        self.sides = sides
        self.value = graph.value(sides)
        tails, heads, weights = graph.edges
        self.name = "linear relaxation"
        self._size = float(np.abs(weights).sum())
        self.bound = math.inf
        self._step, self._error = _step_of(graph)
        self.rows: Any = None
        self.high = np.zeros(0)
        self.lower(weights[weights > 0].sum() + _MEETS * self._size / 2, self.name)
        if graph.n <= _ENUMERATED:
            cuts = np.arange(2 ** (graph.n - 1))[:, None] >> np.arange(graph.n) & 1 == 1
            values = (cuts[:, tails] != cuts[:, heads]) @ weights
            self.offer(cuts[values.argmax()])
            self.lower(values.max() + _MEETS * self._size / 2, "complete search")

    def offer(self, sides: Array) -> None:
        if (value := self.graph.value(sides)) > self.value:
            self.sides = sides
            self.value = value

    def lower(self, bound: float, name: str) -> None:
        if self._step and math.isfinite(bound):
            bound = min(bound, math.floor((bound + self._error) / self._step) * self._step + self._error)
        if self.value <= bound < self.bound:
            self.bound = bound
            self.name = name

    @property
    def gap(self) -> float:
        """Zero once the best cut is proved."""
        return 0.0 if self.bound - self.value <= 100 * _MEETS * self._size else self.bound - self.value


def _biconnected(graph: SignedGraph) -> list[Array]:
    """The blocks' nodes, in an order in which each block shares one node at most with all those before it."""
    if graph.matrix.nnz > min(_MOST_ENTRIES, graph.n**2 / 2 + graph.n):
        return [np.arange(graph.n)]
    import networkx as nx

    found = nx.biconnected_components(nx.Graph(list(zip(*(ends.tolist() for ends in graph.edges[:2])))))
    return [np.array(sorted(nodes)) for nodes in found][::-1]


class Split:
    def __init__(self, graph: SignedGraph, sides: Array, check: Callable[[], None]) -> None:
        self._reduction = Reduction(graph, np.random.default_rng(0), check)
        left = self._reduction.graph
        sides = self._reduction.restrict(sides)
        parts = _biconnected(left) if left.matrix.nnz else []
        self._parts: list[tuple[Array, Block | Split]] = []
        for nodes in parts:
            part = left if len(nodes) == left.n else SignedGraph(sp.csr_array(left.matrix[nodes][:, nodes]))
            final = len(parts) == 1 or len(nodes) <= _ENUMERATED
            self._parts.append((nodes, Block(part, sides[nodes]) if final else Split(part, sides[nodes], check)))
            check()

    def blocks(self) -> Iterator[Block]:
        for _, part in self._parts:
            yield from [part] if isinstance(part, Block) else part.blocks()

    def joined(self, sides_of: Callable[[Block], Array]) -> Array:
        """The graph's cut that has these cuts of the blocks."""
        sides, placed = np.zeros((2, self._reduction.graph.n), bool)
        for nodes, part in self._parts:
            own = sides_of(part) if isinstance(part, Block) else part.joined(sides_of)
            sides[nodes] = own ^ (own != sides[nodes])[placed[nodes]].any()
            placed[nodes] = True
        return self._reduction.expand(sides)
