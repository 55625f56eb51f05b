"""Edges as a file lists them, and the one rule that turns them into a graph."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.result import number
from ...core.types import Array
from ..text.delimited import lookalike_note
from ..text.source import Source


@dataclass(frozen=True, eq=False, repr=False)
class _Network:
    """`labels` are the nodes' names as text. `edges` and `total_weight` are as read, without loops.

    `summary` says what was read, and `notes` what to look out for.
    """

    labels: list[str]
    edges: int
    total_weight: float
    summary: str
    notes: list[str]

    @property
    def n(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.summary})"


@dataclass(frozen=True, eq=False, repr=False)
class Graph(_Network):
    """A graph read from a file, for `Cut` or `DirectedCut`. `adjacency` is a CSR array, symmetric unless `directed`."""

    adjacency: Any
    directed: bool


@dataclass(frozen=True, eq=False, repr=False)
class Hypergraph(_Network):
    """A hypergraph read from a file, for `HypergraphCut`. Each hyperedge is a list of labels."""

    hyperedges: list[list[str]]
    weights: Array


@dataclass
class Listing:
    """What a format's reader returns."""

    labels: list[str]
    tails: Array
    heads: Array
    weights: Array | None = None
    #: True, or a mask, for edges that the file declares undirected.
    undirected: Any = False
    declares_directed: bool = False
    remarks: list[str] = field(default_factory=list)


def numbered(n: int, first: int = 1) -> list[str]:
    return list(map(str, range(first, first + n)))


def _summed(n: int, tails: Array, heads: Array, weights: Array) -> Any:
    return sp.csr_array(
        (weights, (tails.astype(np.int32, copy=False), heads.astype(np.int32, copy=False))), shape=(n, n)
    )


def _symmetric(arcs: Any) -> tuple[Any, bool]:
    """The undirected graph, and whether every edge was listed both ways with equal weight."""
    back = sp.csr_array(arcs.T)
    same_pairs = np.array_equal(arcs.indptr, back.indptr) and np.array_equal(arcs.indices, back.indices)
    if same_pairs and np.allclose(arcs.data, back.data, rtol=1e-14, atol=0):
        arcs.data = np.maximum(arcs.data, back.data)
        return arcs, True
    return arcs + back, False


def build_graph(listing: Listing, source: Source, format_name: str, directed: bool) -> Graph:
    n = len(listing.labels)
    tails = listing.tails
    heads = listing.heads
    weights = (
        np.ones(len(tails), np.int32) if listing.weights is None else listing.weights.astype(np.float64, copy=False)
    )
    two_way = np.broadcast_to(listing.undirected if directed else True, len(tails))
    proper = tails != heads
    loops = len(tails) - int(proper.sum())
    notes = source.notes + lookalike_note(listing.labels)
    rules = []
    adjacency = None
    count = 0
    total = 0.0
    with np.errstate(over="ignore"):
        if not np.isfinite(4.0 * np.abs(weights).sum()):
            raise source.error("the weights add up to more than a float can hold; scale them down")
    for symmetric in (True, False):
        chosen = proper & (two_way == symmetric)
        listed = int(chosen.sum())
        if not listed:
            continue
        parts = (tails, heads, weights) if listed == len(tails) else (tails[chosen], heads[chosen], weights[chosen])
        matrix = _summed(n, *parts)
        weight = float(parts[2].sum())
        if symmetric:
            matrix, mirrored = _symmetric(matrix)
            share = (0.5 if mirrored else 1) * (2 if directed else 1)
            listed = int(listed * share)
            weight = weight * share
            rules.append(
                "every edge is listed both ways, and counts once" if mirrored else "repeated and opposite edges add up"
            )
            if directed:
                rules.append("an undirected edge is an arc each way")
        else:
            rules.append("repeated arcs add up")
        adjacency = matrix if adjacency is None else adjacency + matrix
        count = count + listed
        total = total + weight
    if listing.declares_directed and not directed:
        notes.append(
            "the file says that it is directed, but was read as undirected; `directed=True` gives the directed cut"
        )
    if loops:
        rules.append(f"{loops:,} loop{'s' * (loops > 1)} ignored")
    weighted = "" if listing.weights is None else f" of total weight {number(total)}"
    counts = f"{format_name}, {n:,} nodes, {count:,} {'arcs' if directed else 'edges'}{weighted}"
    summary = "; ".join([counts, *listing.remarks, *rules])
    adjacency = sp.csr_array((n, n)) if adjacency is None else adjacency
    adjacency.data = adjacency.data.astype(np.float64, copy=False)
    return Graph(listing.labels, count, total, summary, notes, adjacency, directed)
