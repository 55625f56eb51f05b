"""Branch and bound, against enumeration. Most tests start from a poor set, so a wrong pruning loses the optimum."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import loadmat

import submax
from submax.bounds import branching
from submax.bounds.cuts.blocks import Block
from submax.bounds.cuts.dense import brancher, inequalities
from submax.bounds.cuts.dense.dual import Dual
from submax.bounds.cuts.semidefinite import random_vectors
from submax.bounds.logdet.linx import Linx
from submax.core.clock import Clock
from submax.core.run import Run
from submax.problem.progress import _status
from submax.search.cuts.graph import SignedGraph
from tests.problems import SWEEP, symmetric

pytestmark = pytest.mark.slow

N = 16
SIDES = 1 - 2 * (np.arange(2 ** (N - 1))[:, None] >> np.arange(N) & 1)


def weights_of_kind(rng, kind, n=N):
    signs = rng.choice([-1, 1], (n, n))
    weights = [
        rng.random((n, n)) < 0.6,
        rng.normal(size=(n, n)),
        rng.integers(50, 60, (n, n)),
        signs * 10 ** rng.uniform(-6, 6, (n, n)),
        np.where(rng.random((n, n)) < 0.1, 1e8, rng.integers(-5, 6, (n, n))),
        1e-150 * rng.random((n, n)),
        1e150 * signs * rng.random((n, n)),
    ]
    return symmetric(weights[kind % len(weights)].astype(float))


def forms(matrix):
    return np.einsum("ij,ij->i", SIDES @ matrix, SIDES)


@pytest.fixture
def weak_nodes(monkeypatch):
    """Few steps and no rounding heuristic, so that even a small graph needs a deep tree."""
    for name, value in {"_ENUMERATED": 4, "_STEPS": 2, "_SETTLING_STEPS": 12, "_TRIANGLES": 0, "_WINDOW": 1}.items():
        monkeypatch.setattr(brancher, name, value)
    monkeypatch.setattr(brancher._Subproblem, "rounded", lambda self: np.ones(self.n))


def grown(matrix, n_jobs=1):
    """The block at the end, every bound on the way, and the number of nodes."""
    block = Block(SignedGraph(sp.csr_array(matrix)), np.zeros(len(matrix), bool))
    run = Run(Clock(n_jobs=n_jobs))
    tree = brancher.cut_tree(block, random_vectors(len(matrix)), run)
    bounds = []
    while tree.is_open:
        tree.grow()
        bounds.append(tree.bound)
    run.clock.close()
    return block, bounds, run.details["nodes"]


@pytest.mark.parametrize("kind", range(7))
@pytest.mark.parametrize("weak", [False, True])
def test_the_tree_finds_the_best_cut_and_every_bound_holds(request, kind, weak):
    if weak:
        request.getfixturevalue("weak_nodes")
    for seed in range(SWEEP):
        matrix = weights_of_kind(np.random.default_rng(seed), kind)
        best = (matrix.sum() - forms(matrix).min()) / 4
        size = np.abs(matrix).sum()
        block, bounds, nodes = grown(matrix)
        assert abs(block.value - best) <= 1e-12 * size
        assert min(bounds) >= best - 1e-15 * size and bounds == sorted(bounds, reverse=True)
        assert bounds[-1] <= block.cutoff and nodes > (10 if weak else 0)


@pytest.mark.parametrize("kind", range(7))
def test_what_a_node_must_prove_is_enough_despite_rounding(kind):
    rng = np.random.default_rng(0)
    matrix = weights_of_kind(rng, kind)
    start = brancher._Start(np.arange(N), np.ones(N), random_vectors(N), sp.csr_array((0, N)), np.zeros(0))
    node = brancher._Subproblem(matrix, start, Run(Clock()))
    size = np.abs(matrix).sum()
    for cutoff in size * rng.random(200) / 2:
        assert cutoff - 1e-14 * size <= node.bound(node.form(cutoff)) <= cutoff


def test_the_tree_is_the_same_on_any_number_of_threads(weak_nodes):
    matrix = weights_of_kind(np.random.default_rng(0), 0)
    assert grown(matrix, 1)[1:] == grown(matrix, 3)[1:]


def test_without_room_for_open_nodes_it_goes_depth_first(weak_nodes, monkeypatch):
    matrix = weights_of_kind(np.random.default_rng(1), 2)
    monkeypatch.setattr(branching, "_MOST_BYTES", 0)
    block, bounds, _ = grown(matrix)
    assert block.value == (matrix.sum() - forms(matrix).min()) / 4 <= min(bounds)


def test_any_prices_and_vectors_give_a_true_dual_and_true_merges():
    merged = 0
    for case in range(20 * SWEEP):
        rng = np.random.default_rng(case)
        planted = rng.choice([-1.0, 1.0], N)
        matrix = weights_of_kind(rng, case % 5)
        matrix = symmetric(matrix / np.abs(matrix).max() - rng.random() * np.outer(planted, planted))
        ties = np.where(np.arange(N) < N - 6, 1, 10 ** rng.uniform(-2, 0, N))  # some nodes are cheap to move
        matrix *= np.outer(ties, ties)
        signs = np.array([rng.permutation(np.r_[rng.choice([-1, 1], 5), np.zeros(N - 5)]) for _ in range(30)], np.int8)
        vectors = planted[:, None] + 10 ** rng.uniform(-4, 0) * rng.normal(size=(N, 4))
        prices = 10 ** rng.uniform(-6, -1) * rng.random(30)
        dual = Dual(matrix, signs, prices, vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
        all_forms = forms(matrix)
        assert -np.inf < dual.least <= all_forms.min()
        for rank in (1, 5, 50):
            wanted = np.sort(all_forms)[rank]
            merges = dual.implied_merges(wanted)
            better = SIDES[all_forms < wanted]
            assert (better == better[:, merges.partners] * merges.signs).all()
            merged += merges.merged
    assert merged > 50


def test_a_tight_dual_holds_in_exact_arithmetic():
    """Where one cut satisfies every edge, only the allowance for rounding keeps the dual on the right side."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        sides = rng.choice([-1.0, 1.0], N)
        matrix = symmetric(-np.outer(sides, sides) * 10 ** rng.uniform(-8, 0, (N, N)))
        least = -sum(map(Fraction, np.abs(matrix).ravel()))
        dual = Dual(matrix, np.zeros((0, N), np.int8), np.zeros(0), sides[:, None])
        assert 0 <= least - Fraction(dual.least) < 1e-10


def test_the_inequalities_found_are_broken_and_hold_for_every_cut():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(N, 4)).astype(np.float32)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    gram = vectors @ vectors.T
    triangles = inequalities.broken_triangles(gram, 100)
    larger = inequalities.broken_neighbours(gram, triangles, 200, 200, rng)
    found = np.vstack([triangles, larger])
    assert {3, 5} <= set(np.count_nonzero(found, axis=1).tolist())
    assert (np.einsum("ij,ij->i", found @ gram, found) < 1).all() and (np.abs(SIDES @ found.T) >= 1).all()


def test_a_dense_cut_is_proved_and_stopping_early_leaves_a_true_bound():
    f = submax.Cut(weights_of_kind(np.random.default_rng(0), 0, 70))
    proved = submax.maximize(f, method="exact", seed=0)
    assert proved.status == "optimal" and proved.upper_bound == proved.value == f(proved.selected)
    for limit in (0.02, 0.2):
        early = submax.maximize(f, method="exact", seed=0, time_limit=limit)
        assert early.value <= proved.value <= early.upper_bound


def test_a_qubo_with_fixed_variables_is_proved(no_search):
    matrix = np.random.default_rng(0).normal(size=(N + 2, N + 2))
    sets = np.c_[np.ones(2**N), np.zeros(2**N), np.arange(2**N)[:, None] >> np.arange(N) & 1]
    result = submax.maximize(submax.QUBO(matrix), method="exact", include=[0], exclude=[1])
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.einsum("ij,ij->i", sets @ matrix, sets).max(), rel=1e-12)


@pytest.mark.parametrize(("name", "optimum"), [("g05_60.1", 532), ("g05_80.0", 929), ("pw01_100.0", 2019)])
def test_published_optima_of_cuts_are_proved(data, name, optimum):
    result = submax.maximize(submax.Cut(submax.read_graph(data / "biqmac" / name)), method="exact")
    assert (result.status, result.value, result.upper_bound) == ("optimal", optimum, optimum)


def test_progress_shows_the_best_value_and_the_bound():
    run = Run(Clock())
    run.record(np.ones(1, bool), 1430.0)
    run.record_bound(1438.0, "branch and bound")
    assert _status(run)[-1] == "best 1,430, bound 1,438"


# Log-det


def kernel_of_kind(rng, kind, n):
    points = rng.normal(size=(n, n + 2))
    if kind % 3 == 1:
        points *= 10 ** rng.uniform(-3, 3, (n, 1))
    if kind % 3 == 2:  # near copies
        points[n // 2 :] = points[: n - n // 2] + 0.01 * points[n // 2 :]
    return points @ points.T / n


def test_linx_holds_at_any_point_and_scale():
    n = 9
    for case in range(30 * SWEEP):
        rng = np.random.default_rng(case)
        kernel, linear, size = kernel_of_kind(rng, 2 * case % 4, n), rng.normal(size=n), int(rng.integers(1, n))
        linx = Linx(kernel, linear, size, rng.uniform(0.01, 0.99, n), rng.normal())
        for chosen in map(list, itertools.combinations(range(n), size)):
            value = np.linalg.slogdet(kernel[np.ix_(chosen, chosen)])[1] + linear[chosen].sum()
            assert value <= linx.constant + linx.weights[chosen].sum() <= linx.bound + 1e-9 * abs(linx.bound)


@pytest.mark.parametrize("limit", ["exactly", "at most", "none"])
def test_log_det_is_proved_from_a_poor_start(monkeypatch, no_search, limit):
    seen = []
    record = submax.solve.proofs.record_bound
    monkeypatch.setattr(
        "submax.solve.proofs.record_bound", lambda p, bound, *a, **k: (seen.append(bound), record(p, bound, *a, **k))
    )
    n = 12
    for case in range(9 * SWEEP):
        rng = np.random.default_rng(case)
        kernel, k, ridge = kernel_of_kind(rng, case, n), int(rng.integers(3, n - 3)), [0, 0, 0.5, 1][case % 4]
        scores = rng.normal(size=n) * (case % 2)
        sizes = {"exactly": [k], "at most": range(1, k + 1), "none": range(1, n)}[limit]
        sets = [[0, *rest] for size in sizes for rest in itertools.combinations(range(2, n), size - 1)]
        best = max(3 * np.linalg.slogdet((kernel + ridge * np.eye(n))[np.ix_(s, s)])[1] + scores[s].sum() for s in sets)
        seen.clear()
        result = submax.maximize(
            3 * submax.LogDet(kernel, ridge) + submax.Modular(scores),
            {"exactly": submax.Exactly(k), "at most": submax.AtMost(k), "none": None}[limit],
            method="exact",
            shortcuts=False,
            include=[0],
            exclude=[1],
        )
        assert result.status == "optimal" and result.value == pytest.approx(best, rel=1e-9), case
        assert result.details["nodes"] and min(seen, default=best) >= best - 1e-9 * abs(best)


@pytest.mark.parametrize(("size", "optimum"), [(10, -18.298586), (31, -65.763869)])
def test_published_optima_of_log_det_are_proved(data, size, optimum):
    f = submax.LogDet(loadmat(data / "entropy/data63.mat")["C"])
    result = submax.maximize(f, submax.Exactly(size), method="exact")
    assert (result.status, result.bound_name) == ("optimal", "branch and bound")
    assert result.value == pytest.approx(optimum, abs=1e-6)
