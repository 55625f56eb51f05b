"""The semidefinite bound with triangle, cycle and clique inequalities, whose multipliers only change the weights."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize

from ...core.machine import blas_threads
from ...core.run import Run
from ...core.types import Array
from ...search.cuts.graph import SignedGraph
from .blocks import Block
from .semidefinite import RANK, random_vectors, semidefinite_bound
from .separation import Separator, stacked

#: Up to this many nodes, inequalities may use pairs that are no edges.
ALL_PAIRS = 400
#: The vectors' length while the multipliers are sought, and the quasi-Newton steps between two updates of those.
_RANK, _STEPS = 30, 50
#: On edges alone there are few inequalities for each node, so shorter vectors do, and the penalty is this much stiffer.
_SPARSE_RANK, _SPARSE_STIFFNESS = 14, 4.0
#: The penalty on a broken inequality, in typical weights: at first, its growth with each update, and at most.
_FIRST_PENALTY, _GROWTH, _MOST_PENALTY = 0.3, 1.08, 1.0
#: The bound is verified after every so many updates. It ends when two of those close less than this share of the gap.
_UPDATES, _PROGRESS = 5, 0.02
#: Clique inequalities join from this update on.
_CLIQUES_FROM = 6
#: The work of a step, in a program's units: for the call, and for each node and each pair.
_STEP_WORK = 15_000, 200, 8


def on_spheres(
    value_and_slope: Callable[[Array], tuple[float, Array]], vectors: Array, stiffness: Array, steps: int
) -> Array:
    """Minimize over unit rows by L-BFGS. A row is stretched by the root of its stiffness, which evens the curvature."""

    def on_free_rows(flat: Array) -> tuple[float, Array]:
        lengths = np.linalg.norm(flat.reshape(vectors.shape), axis=1, keepdims=True)
        unit = flat.reshape(vectors.shape) / lengths
        value, slope = value_and_slope(unit)
        return value, ((slope - unit * np.einsum("ij,ij->i", slope, unit)[:, None]) / lengths).ravel()

    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 6, "ftol": 1e-14, "gtol": 1e-9}
    start = (vectors * np.sqrt(stiffness)[:, None]).ravel()
    with blas_threads(1):  # its many small products only make threads wait for each other
        found = minimize(on_free_rows, start, jac=True, method="L-BFGS-B", options=options)
    return found.x.reshape(vectors.shape) / np.linalg.norm(found.x.reshape(vectors.shape), axis=1, keepdims=True)


class _Lagrangian:
    """The augmented Lagrangian of the inequalities, on the pairs that have a weight or are in one."""

    def __init__(self, n: int, tails: Array, heads: Array, weights: Array, rows: Any, high: Array, run: Run) -> None:
        used = np.union1d(np.flatnonzero(weights), rows.indices)
        self._i = tails[used]
        self._j = heads[used]
        self._weights = weights[used]
        self._high = high
        self._run = run
        self._rows = rows[:, used]
        self.pairs = len(used)
        half = sp.csr_array((np.arange(1, len(used) + 1), (self._i, self._j)), (n, n))
        self._matrix = sp.csr_array(half + half.T)
        self._numbers = self._matrix.data - 1
        self._columns = sp.csr_array(self._rows.T)
        #: Each row's penalty is in inverse proportion to its length.
        self._shares = 3 / np.maximum(np.diff(rows.indptr), 1)

    def prices_at(self, vectors: Array, prices: Array, penalty: float) -> tuple[Array, Array]:
        y = (1 - np.einsum("ij,ij->i", vectors.take(self._i, axis=0), vectors.take(self._j, axis=0))) / 2
        return np.maximum(prices + penalty * self._shares * (self._rows @ y - self._high), 0), y

    def graph(self, prices: Array) -> Any:
        self._matrix.data = (self._weights - self._columns @ prices)[self._numbers]
        return self._matrix

    def lowered(self, vectors: Array, prices: Array, penalty: float) -> Array:
        def value_and_slope(unit: Array) -> tuple[float, Array]:
            self._run.check()
            asked, y = self.prices_at(unit, prices, penalty)
            return float(asked @ (asked / self._shares) / (2 * penalty) - self._weights @ y), self.graph(
                asked
            ) @ unit / 2

        stiffness = np.abs(self._weights) + penalty / 8 * (abs(self._columns) @ self._shares)
        per_node = np.bincount(np.append(self._i, self._j), np.tile(stiffness, 2), len(vectors))
        return on_spheres(value_and_slope, vectors, per_node + 1e-3, _STEPS)


def strengthen(
    block: Block,
    start: Array,
    run: Run,
    seconds: Callable[[], float],
    go_on: Callable[[float], bool],
    report: Callable[[], object],
) -> None:
    """`start` are the vectors of the plain bound. `go_on` is told the work done so far."""
    graph = block.graph
    n = block.graph.n
    tails, heads, weights = block.graph.edges
    if n <= ALL_PAIRS:
        tails, heads = np.triu_indices(n, 1)
        weights = graph.matrix.toarray()[tails, heads]
    rank, stiffness = (_RANK, 1.0) if n <= ALL_PAIRS else (_SPARSE_RANK, _SPARSE_STIFFNESS)
    unit = float(np.abs(graph.edges[2]).mean())
    separator = Separator(n, tails, heads, run.check)
    vectors = start @ np.linalg.svd(start, full_matrices=n < RANK)[2][:rank].T + 0.02 * random_vectors(n)[
        :, :rank
    ].astype(np.float64)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    rows = sp.csr_array((0, len(tails)))
    high = np.zeros(0)
    prices = np.zeros(0)
    work = 0.0
    update = 0
    took = 0.0
    gaps = [block.gap]
    while block.gap:
        started = run.seconds
        y = (1 - np.einsum("ij,ij->i", vectors[tails], vectors[heads])) / 2
        kept = np.flatnonzero(prices > 0)
        fresh = separator.broken(y, 5 * n, update >= _CLIQUES_FROM or n > ALL_PAIRS)
        keys = np.random.default_rng(0).integers(2**30, size=len(tails))
        new = np.flatnonzero(~np.isin(fresh[0] @ keys, rows[kept] @ keys))
        rows, high = stacked([(rows[kept], high[kept]), (fresh[0][new], fresh[1][new])])
        prices = np.append(prices[kept], np.zeros(len(new)))
        penalty = stiffness * min(_FIRST_PENALTY * _GROWTH**update, _MOST_PENALTY)
        lagrangian = _Lagrangian(n, tails, heads, weights / unit, rows, high, run)
        vectors = lagrangian.lowered(vectors, prices, penalty)
        prices = lagrangian.prices_at(vectors, prices, penalty)[0]
        update = update + 1
        work += _STEPS * (_STEP_WORK[0] + _STEP_WORK[1] * n + _STEP_WORK[2] * lagrangian.pairs)
        took = run.seconds - started
        last = not go_on(work) or seconds() < 3 * took
        if last or update % _UPDATES == 0:
            # Every cut obeys the rows, so it is worth no more than this on the weights less their prices.
            priced = SignedGraph.from_edges(n, tails, heads, weights - unit * (prices @ rows))
            constant = unit * (prices @ high + 1e-13 * (prices @ (abs(rows).sum(axis=1) + np.abs(high))))
            longer = np.hstack([vectors, 0.01 * random_vectors(n)[:, rank:]]).astype(np.float32)
            bound = constant + semidefinite_bound(priced, longer, run, seconds, np.inf)
            block.lower(bound, "semidefinite with triangles")
            report()
            gaps.append(min(bound - block.value, gaps[-1] if len(gaps) > 1 else np.inf))
            if last or (len(gaps) > 3 and not gaps[-1] < (1 - _PROGRESS) * gaps[-3]):
                return
