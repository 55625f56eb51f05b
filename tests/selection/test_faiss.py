"""Faiss proposes neighbours: at any scale, after a fork, and only if it is wanted."""

import os
import subprocess
import sys

import faiss
import pytest

import submax
from submax.core import costs

from . import naive

pytestmark = pytest.mark.slow

X = naive.clusters(4000)[0]
FORKING = """
import multiprocessing, numpy as np, submax
from submax.core import costs
costs.EXACT_NEIGHBOR_SECONDS = 0.0
def work():
    submax.select(np.random.default_rng(0).normal(size=(5000, 8)), 0.1, effort=0.01, n_jobs=2, at_most=True)
work()
child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
child.start()
child.join(120)
assert child.exitcode == 0
"""


@pytest.fixture
def indexes(monkeypatch):
    """Those that were built. Every neighbour search is taken to be worth one."""
    built = []
    build = faiss.IndexIVFFlat
    monkeypatch.setattr(faiss, "IndexIVFFlat", lambda *args: built.append(args) or build(*args))
    monkeypatch.setattr(costs, "EXACT_NEIGHBOR_SECONDS", 0.0)
    return built


@pytest.mark.parametrize("factor", [1, 1e20, 1e-25])
def test_its_neighbours_lose_little_at_any_scale(factor, indexes, monkeypatch):
    found = submax.select(factor * X, 0.1, scale="none", effort=0.1, at_most=True)
    assert len(indexes) == 1
    monkeypatch.setenv("SUBMAX_FAISS", "0")
    assert found.value > 0.999 * submax.select(X, 0.1, scale="none", effort=0.1, at_most=True).value
    assert len(indexes) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_forked_child_does_not_hang():
    subprocess.run([sys.executable, "-c", FORKING], check=True, env=os.environ | {"OMP_NUM_THREADS": "2"})
