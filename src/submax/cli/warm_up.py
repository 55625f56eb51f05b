"""`submax compile`: small runs of the common paths, whose kernels then stay in the cache."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..core.compile_clock import compiling
from ..core.jit import compiler
from ..core.types import Array
from ..io.graphs.read import read_graph
from ..objectives.base import Objective
from ..objectives.binary import QUBO
from ..objectives.cuts import Cut, DirectedCut
from ..objectives.logdet import LogDet
from ..objectives.oracle import Oracle
from ..objectives.pairwise import Modular
from ..problem.constraints import AtMost, Budget, Exactly, Quotas
from ..search.cuts.evolution import load_kernels
from ..selection.api import select
from ..solve.api import maximize
from ..solve.influence.api import influence
from .display import say

_EFFORT = 0.02


def _cuts(folder: Path, rng: np.random.Generator) -> None:
    path = folder / "graph.txt"
    path.write_text("".join(f"n{a} n{b} {w / 4}\n" for a, b, w in rng.integers(1, 200, (1500, 3)).tolist()))
    for f in (Cut(read_graph(path)), DirectedCut(read_graph(path, directed=True))):
        maximize(f, effort=_EFFORT, bound=True)
        maximize(f, Exactly(50), effort=_EFFORT)
    load_kernels()


def _qubos(folder: Path, rng: np.random.Generator) -> None:
    for n in (8, 100, 1200):
        maximize(-QUBO(rng.integers(-9, 9, (n, n))), effort=_EFFORT)


def _penalties(folder: Path, rng: np.random.Generator) -> None:
    """QUBOs of a knapsack with slack bits, of one choice from each group, of an assignment, and of a tour."""

    def solve(costs: Array, rows: Array, target: int) -> None:
        squares = rows.T @ rows - np.diag(2 * target * rows.sum(axis=0))
        maximize(-QUBO(costs + 1000 * squares), effort=_EFFORT)

    slack = 2 ** np.arange(8)
    profits = np.append(rng.integers(1, 9, 50), 0 * slack)
    solve(-np.diag(profits), np.append(rng.integers(5, 40, 50), slack)[None], slack.sum())

    size = 8
    by_place = np.kron(np.eye(size), np.ones(size))
    by_item = np.kron(np.ones(size), np.eye(size))
    distances = np.triu(rng.integers(1, 9, (size, size)), 1)
    distances += distances.T
    neighbours = np.roll(np.eye(size), 1, axis=1)
    solve(np.kron(distances, distances), by_place, 1)
    solve(np.kron(distances, distances), np.vstack([by_place, by_item]), 1)
    solve(np.kron(neighbours, distances), np.vstack([by_place, by_item]), 1)


def _budgets(folder: Path, rng: np.random.Generator) -> None:
    budgets = [Budget(rng.uniform(1, 2, 100), 30) for _ in range(2)]
    maximize(Modular(rng.random(100)), budgets, effort=_EFFORT)


def _proofs(folder: Path, rng: np.random.Generator) -> None:
    """Branch and bound, on a dense cut and on a determinant."""
    edges = np.triu(rng.random((60, 60)) < 0.5, 1)
    maximize(Cut(edges | edges.T), method="exact")
    factors = rng.standard_normal((40, 40))
    maximize(LogDet(factors @ factors.T), Exactly(10), method="exact")


def _tables(folder: Path, rng: np.random.Generator) -> None:
    path = folder / "table.csv"
    for n, k in ((6, 2), (100, 5), (3000, 5), (3000, 600)):
        np.savetxt(path, rng.random((n, 3)), "%.4f", ",", header="x,y,z", comments="")
        for objective in ("facility-location", "k-medoids"):
            select(path, k, objective, effort=_EFFORT)
            # Neither the search in NumPy nor the cells take these.
            select(path, k, objective, effort=_EFFORT, at_most=True, start=range(k) if n <= 100 else None)
            if n == 100:
                select(path, k, objective, effort=_EFFORT, include=[0], bound=True)


def _embeddings(folder: Path, rng: np.random.Generator) -> None:
    select(rng.standard_normal((12_000, 384), np.float32), 600, metric="cosine", effort=_EFFORT)


def _covers(folder: Path, rng: np.random.Generator) -> None:
    rows = rng.random((400, 2))
    for share in (1, 0.9):
        select(rows, objective="set-cover", radius=0.1, share=share, effort=_EFFORT)
    select(rows, 5, "k-center", effort=_EFFORT)


def _corpora(folder: Path, rng: np.random.Generator) -> None:
    words = list(map(str, range(1600)))
    texts = [" ".join(words[first : first + 40]) for first in range(1500)]
    for n in (100, 1400):
        select(texts[:n], objective="set-cover", shingles=3, radius=0.3, avoid=texts[-1:], effort=_EFFORT)
    select(rng.random((400, 2)), objective="max-min", separation=0.1, effort=_EFFORT)


def _spreads(folder: Path, rng: np.random.Generator) -> None:
    select(rng.random((6000, 3)), 250, "max-min")
    select(rng.random((6000, 512)) < 0.05, 250, "max-min", metric="tanimoto")


def _rerankings(folder: Path, rng: np.random.Generator) -> None:
    for dtype in (np.float32, np.float64):
        hits = rng.random((200, 16)).astype(dtype)
        select(hits[1:], 10, metric="cosine", query=hits[0])


def _networks(folder: Path, rng: np.random.Generator) -> None:
    influence(rng.random((200, 200)) < 0.05, 3)


def _oracles(folder: Path, rng: np.random.Generator) -> None:
    for constraint in (Exactly(10), Budget(rng.uniform(1, 2, 100), 12)):
        maximize(Oracle(sum, 100), constraint, max_evaluations=200)


def _own_objectives(folder: Path, rng: np.random.Generator) -> None:
    """Every user's `gain` runs on the same kernels, so this one stands for them all."""
    worths = rng.normal(size=100)
    members = {
        "__module__": "warm_up",  # a class of this package would be taken for a built-in objective
        "submodular": True,
        "nonnegative": True,
        "value": lambda self, member: 100 + worths[member].sum(),
        "gain": staticmethod(lambda state, member, e: -worths[e] if member[e] else worths[e]),
    }
    f = type("Linear", (Objective,), members)(100)
    budgets = [Budget(rng.uniform(1, 2, 100), 12) for _ in range(2)]
    for constraint in (None, AtMost(2), AtMost(10), Quotas(np.arange(100) % 5, 2), budgets):
        maximize(f, constraint, effort=_EFFORT)
    maximize(f, AtMost(10), method="greedy", lazy=False)


PATHS: dict[str, Callable[[Path, np.random.Generator], None]] = {
    "cuts": _cuts,
    "QUBOs": _qubos,
    "penalties": _penalties,
    "budgets": _budgets,
    "proofs": _proofs,
    "tables": _tables,
    "embeddings": _embeddings,
    "covers": _covers,
    "corpora": _corpora,
    "spreads": _spreads,
    "rerankings": _rerankings,
    "networks": _networks,
    "oracles": _oracles,
    "own objectives": _own_objectives,
}


def warm_up() -> None:
    compiler.load()  # or small input would be interpreted
    with tempfile.TemporaryDirectory() as folder:
        for name, path in PATHS.items():
            before = compiling.seconds
            path(Path(folder), np.random.default_rng(0))
            seconds = compiling.seconds - before
            say(f"{name}: compiled in {seconds:.0f} s" if seconds else f"{name}: already compiled")
