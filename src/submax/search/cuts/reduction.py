"""Exact shrinking of a graph: nodes of degree three or less go, and so do nodes that one heavy edge decides."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.types import Array
from .graph import SignedGraph

#: Shrinking ends when a round would remove less than this share of the nodes.
_WORTHWHILE = 0.01


class Reduction:
    """`graph` is what is left. `expand` turns its best cut into a best cut of the original."""

    def __init__(self, graph: SignedGraph, rng: np.random.Generator, check: Callable[[], None]) -> None:
        self.graph = graph
        self._rounds: list[tuple[Array, Array, Array, Array]] = []
        for _ in range(100):
            check()
            if not self.graph.n or not self._shrink(rng):
                break

    def _shrink(self, rng: np.random.Generator) -> bool:
        graph = self.graph
        matrix = self.graph.matrix
        low = graph.degrees <= 3
        gone = low | (2 * graph.sizes.heaviest >= graph.sizes.loads)
        if gone.sum() <= (_WORTHWHILE if graph.n < 200_000 else 5 * _WORTHWHILE) * graph.n:
            return False
        # No two neighbours go in one round. Lower degrees go first.
        tails, heads, weights = graph.edges
        priority = rng.random(graph.n) + np.minimum(graph.degrees, 4)
        clash = gone[tails] & gone[heads]
        a = tails[clash]
        b = heads[clash]
        gone[np.where(priority[a] > priority[b], a, b)] = False
        number = np.cumsum(~gone, dtype=np.int32) - 1

        # Up to three neighbours decide each node that goes; a missing one has weight zero.
        nodes = np.flatnonzero(gone)
        places = np.minimum(matrix.indptr[nodes, None] + np.arange(3), max(0, matrix.nnz - 1))
        present = np.arange(3) < np.where(low, graph.degrees, 1)[nodes, None]
        places[:, 0] = np.where(low[nodes], places[:, 0], graph.sizes.heaviest_at[nodes])
        pulls = np.where(present, matrix.data[places], 0.0) if matrix.nnz else np.zeros(places.shape)
        ends = np.where(present, number[matrix.indices[places]], 0) if matrix.nnz else np.zeros(places.shape, np.int32)
        self._rounds.append((~gone, nodes, ends, pulls))

        # A node that one edge decides follows that neighbour, who inherits its other edges.
        follower = ~low[nodes]
        number[nodes[follower]] = ends[follower, 0]
        sign = np.ones(graph.n)
        sign[nodes] = np.where(follower, -np.sign(pulls[:, 0]), 0.0)
        parts = [(number[tails], number[heads], weights * sign[tails] * sign[heads])]
        # A node of degree three leaves a triangle with the same best value for each way to place its neighbours.
        ends = ends[~follower]
        pulls = pulls[~follower]
        total = pulls.sum(axis=1, keepdims=True)
        apart = np.maximum(pulls, total - pulls) - np.maximum(total, 0)
        for i, j, k in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
            real = (pulls[:, i] != 0) & (pulls[:, j] != 0)
            parts.append((ends[:, i], ends[:, j], real * (apart[:, i] + apart[:, j] - apart[:, k]) / 2))
        tails, heads, weights = (np.concatenate(column) for column in zip(*parts))
        kept = weights != 0
        self.graph = SignedGraph.from_edges(graph.n - len(nodes), tails[kept], heads[kept], weights[kept])
        return True

    def expand(self, sides: Array) -> Array:
        for kept, nodes, ends, pulls in reversed(self._rounds):
            full = np.zeros(len(kept), bool)
            full[kept] = sides
            if len(sides):
                full[nodes] = np.where(sides[ends], -pulls, pulls).sum(axis=1) > 0
            sides = full
        return sides

    def restrict(self, sides: Array) -> Array:
        for kept, *_ in self._rounds:
            sides = sides[kept]
        return sides
