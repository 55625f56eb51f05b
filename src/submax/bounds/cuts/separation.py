"""Inequalities that every cut obeys and a fractional one breaks. y is 1 on a cut pair, and 0 on any other."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...core.jit import kernel
from ...core.types import Array

#: An inequality must be broken by this much.
_BROKEN = 1e-5
#: What each edge adds to a cycle's length, from try to try: short cycles are found faster, and serve better.
_TOLLS = (0.06, 0.015, 1e-9)
#: The sources of shortest paths at a time.
_SOURCES = 256
#: Cliques that are kept; the nodes that one inequality may have; and the searches for each node of a clique.
_MOST_CLIQUES, _MOST_NODES, _SEARCHES = 3000, 25, 1

Inequalities = tuple[Any, Array]


@kernel
def _broken_triangles(y: Array, least: float, found: Array, excess: Array) -> None:
    """For each pair, the third node of its most broken triangle inequality, and which of the four that is."""
    place = 0
    for i in range(len(y)):
        for j in range(i + 1, len(y)):
            excess[place] = least
            a = y[i, j]
            for k in range(len(y)):
                b = y[i, k]
                c = y[j, k]
                if k != i and k != j and max(a + b + c - 2, a - b - c) > excess[place]:
                    excess[place] = max(a + b + c - 2, a - b - c)
                    found[place, 0] = k
                    found[place, 1] = b + c > 1
            place += 1


@kernel
def _lower_forms(x: Array, signs: Array, field: Array, most: int) -> None:
    """Change each row b of `signs`, two entries at a time, while that lowers b'Xb. Its sum stays odd."""
    n = len(x)
    for b in signs:
        for _ in range(4 * most):
            total = 0.0
            size = 0
            first = -1
            before = 0
            for i in range(n):
                size += b[i] != 0
                field[i] = 0.0
            for j in range(n):
                for i in range(n if b[j] else 0):
                    field[i] += x[j, i] * b[j]
            for step in range(2):
                best = np.inf
                chosen = -1
                value = 0
                for i in range(n):
                    for new in range(-1, 2):
                        if i != first and abs(new - b[i]) == 1 and (size < most or new == 0) and (size > 4 or new != 0):
                            change = 2 * (new - b[i]) * field[i] + 1
                            if change < best:
                                best = change
                                chosen = i
                                value = new
                total += best
                if chosen < 0 or (step == 1 and total > -1e-9):
                    if step == 1:
                        b[first] = before
                    total = 0.0
                    break
                for i in range(n):
                    field[i] += x[chosen, i] * (value - b[chosen])
                size += 1 if value else -1
                first = chosen
                before = b[chosen]
                b[chosen] = value
            if total >= 0:
                break


def _distinct(rows: Any, high: Array, y: Array, most: int) -> Inequalities:
    """The most broken ones, each once."""
    rows = sp.csr_array(rows)
    excess = (rows @ y - high) / np.sqrt(np.maximum(np.diff(rows.indptr), 1))
    first = np.unique(rows @ np.random.default_rng(0).integers(2**30, size=len(y)), return_index=True)[1]
    first = first[excess[first] > _BROKEN]
    kept = first[np.argsort(-excess[first], kind="stable")[:most]]
    return rows[kept], high[kept]


def stacked(parts: list[Inequalities]) -> Inequalities:
    return sp.vstack([rows for rows, _ in parts], format="csr"), np.concatenate([high for _, high in parts])


class Separator:
    """For values y on these pairs of n nodes.

    If they are all the pairs, they must be in the order of `triu_indices`.
    """

    def __init__(self, n: int, tails: Array, heads: Array, check: Callable[[], None]) -> None:
        self._n = n
        self._tails = tails.astype(np.int64)
        self._heads = heads.astype(np.int64)
        self._check = check
        self._rng = np.random.default_rng(0)
        self._complete = 2 * len(tails) == n * (n - 1)
        half = sp.csr_array((np.arange(1, len(tails) + 1), (tails, heads)), (n, n))
        self._numbers = sp.csr_array(half + half.T)
        self._nothing = (sp.csr_array((0, len(tails))), np.zeros(0))

    def _pairs(self, first: Array, second: Array) -> Array:
        return np.asarray(self._numbers[first, second]).ravel() - 1

    def _triangles(self, y: Array, most: int) -> Inequalities:
        square = np.zeros((self._n, self._n))
        found = np.zeros((len(y), 2), np.int64)
        excess = np.zeros(len(y))
        square[self._tails, self._heads] = square[self._heads, self._tails] = y
        _broken_triangles(square, _BROKEN, found, excess)
        own = np.argsort(-excess, kind="stable")[: min(3 * most, np.count_nonzero(excess > _BROKEN))]
        if not len(own):
            return self._nothing
        i, j = (ends[own] for ends in np.triu_indices(self._n, 1))
        third, perimeter = found[own].T
        columns = np.column_stack([self._pairs(i, j), self._pairs(i, third), self._pairs(j, third)])
        signs = np.ones((len(own), 3))
        signs[:, 1:] = 2 * perimeter[:, None] - 1
        return _distinct(
            sp.csr_array((signs.ravel(), columns.ravel(), 3 * np.arange(len(own) + 1)), (len(own), len(y))),
            2.0 * perimeter,
            y,
            most,
        )

    def _cycles_from(self, doubled: Any, sources: Array, y: Array) -> Inequalities:
        n = self._n
        lengths, before = dijkstra(doubled, indices=sources, return_predecessors=True, limit=1.0)
        walks = np.flatnonzero(lengths[np.arange(len(sources)), sources + n] < 1 - _BROKEN)
        if not len(walks):
            return self._nothing
        steps = []
        alive = np.arange(len(walks))
        at = sources[walks] + n
        while len(alive):
            previous = before[walks[alive], at]
            steps.append((alive, previous, at))
            going = previous != sources[walks[alive]]
            alive = alive[going]
            at = previous[going]
        rows, tails, heads = map(np.concatenate, zip(*steps))
        crossing = (tails < n) != (heads < n)
        matrix = sp.csr_array((2.0 * crossing - 1, (rows, self._pairs(tails % n, heads % n))), (len(walks), len(y)))
        return matrix, np.bincount(rows, crossing, len(walks)) - 1

    def _doubled(self, y: Array, toll: float) -> Any:
        n = self._n
        i = self._tails
        j = self._heads
        tails = np.concatenate([i, i + n, i, i + n])
        heads = np.concatenate([j, j + n, j + n, j])
        places = np.append(tails, heads).astype(np.int32), np.append(heads, tails).astype(np.int32)
        lengths = np.tile(np.concatenate([y, y, 1 - y, 1 - y]), 2).clip(0, 1) + toll
        return sp.csr_array((lengths, places), (2 * n, 2 * n))

    def on_short_cycles(self, y: Array) -> float:
        """The share of some nodes that lie on a broken cycle of up to four edges."""
        sources = np.arange(0, self._n, self._n // _SOURCES + 1)
        return len(self._cycles_from(self._doubled(y, 1 / 4.5), sources, y)[1]) / len(sources)

    def _cycles(self, y: Array, most: int) -> Inequalities:
        """No cut has exactly an odd part of a cycle. The most broken one through a node is a shortest path from it to
        its copy, in two copies of the graph that a cut edge crosses between (Barahona and Mahjoub, 1986).
        """
        n = self._n
        parts = [self._nothing]
        for toll in _TOLLS:
            doubled = self._doubled(y, toll)
            for sources in np.array_split(self._rng.permutation(n), n // _SOURCES + 1):
                self._check()
                parts.append(self._cycles_from(doubled, sources, y))
                if toll < _TOLLS[0] and sum(len(high) for _, high in parts) > n / 8:
                    break
            if len((found := _distinct(*stacked(parts), y, most))[1]) > n / 20:
                break
        return found

    @cached_property
    def _cliques(self) -> list[tuple[Array, Array]]:
        """Each with its nodes, and the numbers of its pairs."""
        if self._complete:
            found = [list(range(self._n))]
        else:
            import networkx as nx

            graph = nx.k_core(nx.Graph(list(zip(self._tails.tolist(), self._heads.tolist()))), 4)
            found = sorted(
                (own for own in itertools.islice(nx.find_cliques(graph), 30 * _MOST_CLIQUES) if len(own) >= 5), key=len
            )
        return [
            (np.array(own), self._numbers[own][:, own].toarray() - 1) for own in found[-_MOST_CLIQUES:] if len(own) >= 5
        ]

    def _odd_cliques(self, y: Array, most: int) -> Inequalities:
        """For signs b with an odd sum, (b . s)^2 is at least 1 at any sides s."""
        columns = []
        values = []
        high = []
        for nodes, numbers in self._cliques:
            x = np.where(numbers < 0, 1.0, 1 - 2 * y[numbers])
            size = len(nodes)
            if np.abs(x).min() > 1 - _BROKEN:
                continue
            self._check()
            ranks = self._rng.random((_SEARCHES * size * (4 if self._complete else 1), size)).argsort(axis=1)
            counts = np.minimum(5 + 2 * self._rng.integers(3, size=(len(ranks), 1)), size - 1 + size % 2)
            counts[:2] = min(size, _MOST_NODES) - 1 + min(size, _MOST_NODES) % 2
            signs = (ranks < counts) * np.where(
                (self._rng.random(ranks.shape) < 0.5) & (np.arange(len(ranks)) % 2 == 1)[:, None], -1, 1
            )
            _lower_forms(x, signs, np.zeros(size), _MOST_NODES)
            for b in np.unique(
                signs[(np.einsum("ij,ij->i", signs @ x, signs) < 1 - 100 * _BROKEN) & (signs.sum(axis=1) % 2 == 1)],
                axis=0,
            ):
                i, j = (np.flatnonzero(b)[ends] for ends in np.triu_indices(int(np.count_nonzero(b)), 1))
                columns.append(numbers[i, j]), values.append(b[i] * b[j]), high.append((b.sum() ** 2 - 1) / 4)  # type: ignore[func-returns-value]
        if not high:
            return self._nothing
        rows = sp.csr_array(
            (np.concatenate(values).astype(float), np.concatenate(columns), np.cumsum([0, *map(len, columns)])),
            (len(high), len(y)),
        )
        return _distinct(rows, np.array(high), y, most)

    def broken(self, y: Array, most: int, cliques: bool = True) -> Inequalities:
        short = (self._triangles if self._complete else self._cycles)(y, most)
        return stacked([short, self._odd_cliques(y, most // 2)]) if cliques else short
