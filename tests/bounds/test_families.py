"""The bounds on cuts and on ln det: against brute force, also when cut short, and where they should close."""

import itertools

import networkx as nx
import numpy as np
import pytest

import submax
import submax.solve.proofs  # before `record_bound` is replaced, or it would keep the replacement
from submax.bounds import certify
from submax.bounds.cuts import blocks, separation
from submax.core import costs
from tests.problems import SWEEP, symmetric

pytestmark = pytest.mark.slow

N = 15
CUTS = np.arange(2**N)[:, None] >> np.arange(N) & 1


@pytest.fixture
def every_bound(monkeypatch):
    """All that is reported on the way, each of which would be the answer of a run that stopped there."""
    seen, record = [], certify.record_bound
    monkeypatch.setattr(
        certify,
        "record_bound",
        lambda p, bound, name, stops: (seen.append((name, bound)), record(p, bound, name, stops)),
    )
    monkeypatch.setattr(blocks, "_ENUMERATED", 0)
    monkeypatch.setattr(costs, "TIGHTENING_WORK", 1e7)
    return seen


@pytest.mark.parametrize("most_dense_nodes", [0, N + 1])
def test_every_bound_on_a_quadratic_holds(every_bound, monkeypatch, most_dense_nodes):
    """A time limit lets a block that counts as large have its inequalities on edges."""
    monkeypatch.setattr("submax.bounds.cuts.proof.MOST_NODES", most_dense_nodes)
    time_limit = None if most_dense_nodes else 600
    names = set()
    for case in range(12 * SWEEP):
        rng = np.random.default_rng(case)
        weights = [
            np.ones((N, N)),
            rng.normal(size=(N, N)),
            rng.random((N, N)).round(2),
            10 ** rng.uniform(-6, 6, (N, N)),
        ][case % 4]
        penalty, k = symmetric(weights * (rng.random((N, N)) < [0.3, 0.6, 1][case % 3])), int(rng.integers(1, N))
        utility = penalty.sum(axis=1) / 2 * (1 if case % 5 else rng.random(N))
        values, sizes = CUTS @ utility - np.einsum("ij,ij->i", CUTS @ penalty, CUTS) / 2, CUTS.sum(axis=1)
        for limit, allowed in [(None, sizes >= 0), (submax.Exactly(k), sizes == k), (submax.AtMost(k), sizes <= k)]:
            every_bound.clear()
            submax.maximize(
                submax.Pairwise(utility, penalty), limit, method="greedy", bound=True, time_limit=time_limit
            )
            best = values[allowed].max()
            assert [own for own in every_bound if own[1] < best - 1e-11 * np.abs(penalty).sum()] == [], case
            names |= {name for name, _ in every_bound}
    assert names >= {"semidefinite", "odd cycles", "semidefinite under the size limit"}


@pytest.mark.parametrize("density", [0.6, 1.0])
def test_every_inequality_holds_for_every_cut(density):
    rng, (i, j) = np.random.default_rng(0), np.triu_indices(N, 1)
    kept = rng.random(len(i)) < density
    separator, found = separation.Separator(N, i[kept], j[kept], lambda: None), []
    for y in (np.full(kept.sum(), 2 / 3), rng.random(kept.sum()), rng.random(kept.sum()).round()):
        rows, high = separator.broken(y, 500)
        assert len(high) and (rows @ y > high).all()
        assert ((rows @ (CUTS[:, i[kept]] != CUTS[:, j[kept]]).T.astype(float)).max(axis=1) <= high).all()
        found.append(np.diff(rows.indptr).max())
    assert max(found) >= 10


def test_les_miserables_is_proved():
    result = submax.maximize(submax.Cut(nx.les_miserables_graph()), bound=True)
    assert (result.status, result.value) == ("optimal", 535)


def test_blocks_add_up():
    """Cliques that share single nodes, so that the best cuts of each add up."""
    graph, sizes = nx.Graph(), [5, 7, 9, 16, 6, 15, 5]
    for first, size in zip(np.cumsum([0, *sizes]) - np.arange(8), sizes):
        graph.add_edges_from(itertools.combinations(range(first, first + size), 2))
    result = submax.maximize(submax.Cut(graph), method="greedy", bound=True)
    assert result.upper_bound == sum(size**2 // 4 for size in sizes)


def test_highs_closes_what_the_bounds_leave(monkeypatch, no_enumeration):
    monkeypatch.setattr("submax.bounds.cuts.proof.strengthen", lambda *args: None)
    monkeypatch.setattr("submax.bounds.cuts.proof.MOST_NODES", 0)
    monkeypatch.setattr(separation.Separator, "_cliques", [])
    matrix = symmetric(np.random.default_rng(0).integers(50, 99, (N, N)))
    result = submax.maximize(submax.Cut(matrix), method="exact")
    assert (result.status, result.bound_name) == ("optimal", "HiGHS")
    assert result.value == np.einsum("ij,ij->i", CUTS @ matrix, 1 - CUTS).max()


def test_a_size_limit_lowers_the_bound():
    rewards = symmetric(np.random.default_rng(0).normal(size=(80, 80)))
    free, sized = (
        submax.maximize(submax.Cut(rewards), limit, bound=True, effort=0.1) for limit in (None, submax.Exactly(15))
    )
    assert sized.value <= sized.upper_bound < 0.95 * free.upper_bound


def test_every_bound_on_log_det_holds(every_bound):
    names, n = set(), 10
    for case in range(16 * SWEEP):
        rng = np.random.default_rng(case)
        x, k, ridge = (
            rng.normal(size=(n, [n + 3, 6][case % 2])) * 10 ** rng.uniform(-1, 1, (n, 1)),
            int(rng.integers(1, 7)),
            [0, 0, 0.3, 1.5][case % 4],
        )
        f, scores = (
            submax.LogDet(features=x, ridge=ridge) if case % 3 else submax.LogDet(x @ x.T, ridge),
            rng.normal(size=n) * (case % 5 == 0),
        )
        sizes = range(k + 1) if ridge >= 1 else [k]
        sets = [list(s) for size in sizes for s in itertools.combinations(range(n), size)]
        best = max(2 * np.linalg.slogdet(x[s] @ x[s].T + ridge * np.eye(len(s)))[1] + scores[s].sum() for s in sets)
        every_bound.clear()
        submax.maximize(
            2 * f + submax.Modular(scores),
            (submax.AtMost if ridge >= 1 else submax.Exactly)(k),
            method="greedy",
            bound=True,
        )
        assert [own for own in every_bound if own[1] < best - 1e-9] == [], case
        names |= {name for name, _ in every_bound}
    assert names >= {"factorization", "linx"}
