"""A command interprets some kernels on small input. Their results must have the bits of the compiled ones."""

import numpy as np
import pytest
import scipy.sparse as sp

import submax
from submax.core import jit


def graph(rng, n=40):
    weights = np.triu(rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.3), 1)
    return sp.csr_array(weights + weights.T)


def grid_similarity(dtype):
    """By symmetry many gains are equal, so rounding alone decides between them."""
    points = np.indices((9, 7)).reshape(2, -1).T
    return np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 3).astype(dtype)


OBJECTIVES = {
    "cut": lambda rng: submax.Cut(graph(rng)),
    "directed cut": lambda rng: submax.DirectedCut(abs(sp.triu(graph(rng)))),
    "inexact scale": lambda rng: submax.GraphCut(grid_similarity(np.float64), 0.3),
    "facilities": lambda rng: submax.FacilityLocation(grid_similarity(np.float64), costs=rng.random() / 3),
    "facilities in float32": lambda rng: submax.FacilityLocation(grid_similarity(np.float32)),
}


def outcome(name):
    """Every figure that the interpretable kernels have a part in."""
    rng = np.random.default_rng(0)
    f = OBJECTIVES[name](rng)
    quotas = submax.Quotas(np.arange(f.n) % 3, 4)
    budget = submax.Budget(rng.uniform(1, 2, f.n), 14)
    results = [submax.maximize(f, limit, method="greedy") for limit in (submax.Exactly(20), quotas, budget)]
    results.append(submax.maximize(f, method="double-greedy", seed=0))
    if name == "cut":
        results.append(submax.maximize(f, seed=0, effort=0.05))
    gains = f._chain_gains(rng.permutation(f.n))
    return [(result.selected, result.value) for result in results], gains.tolist()


@pytest.mark.parametrize("name", OBJECTIVES)
def test_interpreting_changes_no_bit(name, monkeypatch):
    jit.compiler.load()
    compiled = outcome(name)

    verdicts = []
    suits_python = jit._suits_python
    monkeypatch.setattr(jit, "_suits_python", lambda args: verdicts.append(suits_python(args)) or verdicts[-1])
    monkeypatch.setattr(jit, "has_machine_code", lambda kernel: False)
    monkeypatch.setattr(jit, "_INTERPRETED_SECONDS", np.inf)
    monkeypatch.setattr(jit.compiling, "sparingly", True)
    assert outcome(name) == compiled
    assert any(verdicts)
    assert name != "inexact scale" or not all(verdicts)
