"""A graph as its biconnected blocks, each shrunk exactly. Their best cuts add up to its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from ...core.types import Array, Sparse
from ...search.cuts.graph import SignedGraph
from ...search.cuts.reduction import Reduction

#: Every cut of a block of so many nodes is tried.
_ENUMERATED = 13
#: A graph with more stored edges than this is not split.
_MOST_ENTRIES = 200_000
#: Shrinking halves weights, in practice by no more than this factor in all.
_HALVINGS = 2**10
#: The decimals up to which weights are taken to be multiples of a step.
_MOST_DECIMALS = 6
#: A bound this close to a value, relative to the weights, meets it.
_MEETS = 1e-12


def _step_of(graph: SignedGraph) -> tuple[float, float]:
    """A step of which every cut is a multiple, as where weights have few decimals, and to within what; or 0."""
    tails, heads, weights = graph.edges
    size = float(np.abs(weights).sum())
    for scale in (_HALVINGS * 10.0**decimals for decimals in range(_MOST_DECIMALS + 1)):
        units = np.rint(weights * scale)
        error = np.abs(weights - units / scale).sum()
        if size * scale < 2**50 and error <= _MEETS * size / 100:
            step = int(np.gcd.reduce(units.astype(np.int64)))
            # If each node's edges add up to an even number of steps, so does every cut.
            all_even = not (np.bincount(np.append(tails, heads), np.tile(units / step, 2)) % 2).any()
            if scale > _HALVINGS:  # a decimal fraction is rounded in binary
                error += 1e-15 * size
            return step / scale * (2 if all_even else 1), float(error)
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
        self.rows: Sparse | None = None
        self.high = np.zeros(0)
        self.lower(weights[weights > 0].sum() + _MEETS * self._size / 2, self.name)
        if graph.n <= _ENUMERATED:
            cuts = ((np.arange(2 ** (graph.n - 1))[:, None] >> np.arange(graph.n)) & 1) == 1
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
    def cutoff(self) -> float:
        """A bound that is at most this proves the best cut."""
        margin = _MEETS * self._size
        return self.value + max(margin, self._step - 2 * self._error - margin)

    @property
    def gap(self) -> float:
        """Zero once the best cut is proved."""
        return 0.0 if self.bound - self.value <= 100 * _MEETS * self._size else self.bound - self.value


def _biconnected(graph: SignedGraph) -> list[Array]:
    """The blocks' nodes, in an order in which each block shares one node at most with all those before it."""
    if graph.matrix.nnz > min(_MOST_ENTRIES, graph.n**2 / 2 + graph.n):
        return [np.arange(graph.n)]
    import networkx as nx

    tails, heads, _ = graph.edges
    found = nx.biconnected_components(nx.Graph(list(zip(tails.tolist(), heads.tolist()))))
    return [np.array(sorted(nodes)) for nodes in found][::-1]


class Split:
    """Shrinking a graph can split it, and splitting it can let its parts shrink. So the two take turns."""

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
            if isinstance(part, Block):
                yield part
            else:
                yield from part.blocks()

    def joined(self, sides_of: Callable[[Block], Array]) -> Array:
        """The graph's cut that has these cuts of the blocks."""
        sides, placed = np.zeros((2, self._reduction.graph.n), bool)
        for nodes, part in self._parts:
            own = sides_of(part) if isinstance(part, Block) else part.joined(sides_of)
            # A block is mirrored if it disagrees about the node that it shares with the earlier ones.
            disagrees = (own != sides[nodes])[placed[nodes]].any()
            sides[nodes] = ~own if disagrees else own
            placed[nodes] = True
        return self._reduction.expand(sides)
