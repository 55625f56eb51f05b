"""Exact shrinking of a graph: nodes of degree three or less go, and so do nodes that one heavy edge decides."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.types import Array
from .graph import SignedGraph

#: Shrinking ends when a round would remove less than this share of the nodes.
_WORTHWHILE = 0.01
#: On a graph of so many nodes a round is slow, and must remove this larger share.
_LARGE_GRAPH = 200_000
_WORTHWHILE_IF_LARGE = 0.05
_MOST_ROUNDS = 100

_Edges: TypeAlias = tuple[Array, Array, Array]


class _Removal(NamedTuple):
    """The nodes that went in one round. Up to three neighbours decide each; a missing one has weight zero."""

    #: A mask of the nodes that stayed.
    kept: Array
    nodes: Array
    #: (nodes, 3): the neighbours by their new numbers, and the weights of the edges to them.
    neighbours: Array
    weights: Array


def _without_neighbours(graph: SignedGraph, removable: Array, rng: np.random.Generator) -> Array:
    """Of two neighbours only one may go in a round. The lower degree goes first."""
    tails, heads, _ = graph.edges
    priority = rng.random(graph.n) + np.minimum(graph.degrees, 4)
    clash = removable[tails] & removable[heads]
    a = tails[clash]
    b = heads[clash]
    removed = removable.copy()
    removed[np.where(priority[a] > priority[b], a, b)] = False
    return removed


def _removal(graph: SignedGraph, removed: Array, numbers: Array) -> _Removal:
    matrix = graph.matrix
    nodes = np.flatnonzero(removed)
    if not matrix.nnz:
        return _Removal(~removed, nodes, np.zeros((len(nodes), 3), np.int32), np.zeros((len(nodes), 3)))
    is_low = graph.degrees[nodes] <= 3
    present = np.arange(3) < np.where(is_low, graph.degrees[nodes], 1)[:, None]
    places = np.minimum(matrix.indptr[nodes, None] + np.arange(3), matrix.nnz - 1)
    places[:, 0] = np.where(is_low, places[:, 0], graph.sizes.heaviest_at[nodes])
    neighbours = np.where(present, numbers[matrix.indices[places]], 0)
    return _Removal(~removed, nodes, neighbours, np.where(present, matrix.data[places], 0.0))


def _triangles(neighbours: Array, weights: Array) -> list[_Edges]:
    """The star-triangle transformation: edges among a node's neighbours that are worth what its best side would be."""
    total = weights.sum(axis=1, keepdims=True)
    # What the node earns when this one neighbour is apart from the others, over what it earns when all are together.
    apart = np.maximum(weights, total - weights) - np.maximum(total, 0)
    sides = []
    for i, j, k in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        both_exist = (weights[:, i] != 0) & (weights[:, j] != 0)
        sides.append((neighbours[:, i], neighbours[:, j], both_exist * (apart[:, i] + apart[:, j] - apart[:, k]) / 2))
    return sides


class Reduction:
    """`graph` is what is left. `expand` turns its best cut into a best cut of the original."""

    def __init__(self, graph: SignedGraph, rng: np.random.Generator, check: Callable[[], None]) -> None:
        self.graph = graph
        self._removals: list[_Removal] = []
        for _ in range(_MOST_ROUNDS):
            check()
            if not self.graph.n or not self._shrink(rng):
                break

    def _shrink(self, rng: np.random.Generator) -> bool:
        graph = self.graph
        is_low = graph.degrees <= 3
        removable = is_low | (2 * graph.sizes.heaviest >= graph.sizes.loads)
        if removable.sum() <= (_WORTHWHILE if graph.n < _LARGE_GRAPH else _WORTHWHILE_IF_LARGE) * graph.n:
            return False
        removed = _without_neighbours(graph, removable, rng)
        numbers = np.cumsum(~removed, dtype=np.int32) - 1
        removal = _removal(graph, removed, numbers)
        self._removals.append(removal)

        # A node that one edge decides follows that neighbour, who inherits its other edges: with their signs turned,
        # if the two are on opposite sides. The edges of a node of low degree go.
        follows = ~is_low[removal.nodes]
        numbers[removal.nodes[follows]] = removal.neighbours[follows, 0]
        signs = np.ones(graph.n)
        signs[removal.nodes] = np.where(follows, -np.sign(removal.weights[:, 0]), 0.0)
        tails, heads, weights = graph.edges
        inherited = (numbers[tails], numbers[heads], weights * signs[tails] * signs[heads])

        parts = [inherited, *_triangles(removal.neighbours[~follows], removal.weights[~follows])]
        tails, heads, weights = (np.concatenate(column) for column in zip(*parts))
        kept = weights != 0
        self.graph = SignedGraph.from_edges(graph.n - len(removal.nodes), tails[kept], heads[kept], weights[kept])
        return True

    def expand(self, sides: Array) -> Array:
        for kept, nodes, neighbours, weights in reversed(self._removals):
            full = np.zeros(len(kept), bool)
            full[kept] = sides
            if len(sides):
                full[nodes] = np.where(sides[neighbours], -weights, weights).sum(axis=1) > 0
            sides = full
        return sides

    def restrict(self, sides: Array) -> Array:
        for removal in self._removals:
            sides = sides[removal.kept]
        return sides
