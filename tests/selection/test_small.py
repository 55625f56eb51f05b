"""`select` on few rows, which runs in NumPy alone."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import submax
from submax.core.clock import Clock
from submax.search.facility_location import dense_search
from submax.search.facility_location.dense_search import DenseSearch
from submax.search.facility_location.dense_swaps import Losses, greedy
from submax.search.facility_location.shares import Shares
from tests.stages import names_of

from . import awkward
from .plain import Formula


def random_losses(rng, n=14):
    """With ties, costs or a sentinel, by turns."""
    points = rng.integers(4, size=(n, 2)) if rng.random() < 0.4 else rng.random((n, 2))
    matrix = cdist(points, points)
    if rng.random() < 0.3:
        matrix[0, 1:] = matrix[1:, 0] = 1e30
    return Losses(matrix, rng.uniform(0.5, 2, n), rng.random(n) * (rng.random() < 0.3))


def loss_of(losses, members):
    return sum(w * min(losses.matrix[members, j]) for j, w in enumerate(losses.weights)) + sum(losses.costs[members])


def random_shares(rng, k, n=14):
    """Some set meets them."""
    groups = rng.integers(4, size=n)
    counts = np.bincount(groups[rng.permutation(n)[:k]], minlength=4)
    return Shares(k, groups, np.maximum(counts - rng.integers(2, size=4), 0), counts + rng.integers(2, size=4))


def sets_of(shares):
    for members in map(list, itertools.combinations(range(len(shares.groups)), shares.k)):
        counts = np.bincount(shares.groups[members], minlength=len(shares.floors))
        if all(counts >= shares.floors) and all(counts <= shares.ceilings):
            yield members


def test_the_best_set_of_some_shares_and_its_margins_are_those_of_brute_force():
    rng = np.random.default_rng(0)
    for k in [1, 2, 4, 7, 9] * 8:
        shares, worths = random_shares(rng, k, 9), rng.integers(9, size=9).astype(float)
        sets = list(sets_of(shares))
        best = shares.best(worths)
        most = max(worths[members].sum() for members in sets)
        assert shares.can_be_met() and sorted(best) in sets and worths[best].sum() == most
        for e, margin in enumerate(shares.margins(worths, best)):
            other = max((worths[own].sum() for own in sets if (e in own) != (e in best)), default=-np.inf)
            assert margin == (most - other if e in best else other - most)


@pytest.mark.parametrize("has_groups", [False, True])
@pytest.mark.parametrize("entries", [1, 300, 2e6])
def test_the_bound_and_each_proof_hold_against_brute_force(entries, has_groups, monkeypatch):
    monkeypatch.setattr(dense_search, "_ENUMERATED_ENTRIES", entries)
    rng = np.random.default_rng(0)
    proofs = 0
    for k in [1, 2, 3, 4, 11, 13, 14] * 6:
        losses = random_losses(rng)
        shares = random_shares(rng, k) if has_groups else Shares.of_size(14, k)
        sets = list(sets_of(shares))
        least = min(loss_of(losses, members) for members in sets)
        search = DenseSearch(losses, shares, greedy(losses, shares, Clock()), 0.0, Clock(), np.arange(14))
        is_proved = search.run(1.0)
        proofs += is_proved
        assert sorted(search.members) in sets and search.loss == pytest.approx(loss_of(losses, search.members))
        assert search._bound <= least and search.loss <= least * (1 + (1e-12 if is_proved else 0.02))
    assert proofs > 10


def test_greedy_takes_the_best_candidate_at_each_step():
    rng = np.random.default_rng(0)
    losses = Losses(rng.random((90, 70)), rng.random(70), rng.random(90) / 9)
    members = []
    for _ in range(25):
        members.append(min(set(range(90)) - set(members), key=lambda e: loss_of(losses, [*members, e])))
    assert greedy(losses, Shares.of_size(90, 25), Clock()).tolist() == members


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids"])
@pytest.mark.parametrize("k", [2, 12, 70])
@pytest.mark.slow
def test_it_is_level_with_the_compiled_search(objective, k):
    X = awkward.clumps(np.random.default_rng(k), 400, 3)
    ours, compiled = (submax.select(X, k, objective, scale="none", effort=effort) for effort in (1, 1.01))
    assert (names_of(ours)[0], names_of(compiled)[0]) == ("small matrix", "full matrix")
    assert ours.value == pytest.approx(Formula(objective, X)(ours.indices))
    assert ours.value >= compiled.value - 5e-4 * abs(compiled.value)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_clusters_far_apart_each_keep_candidates(seed):
    rng = np.random.default_rng(seed)
    X = 30 * rng.normal(size=(16, 4))[rng.integers(16, size=900)] + rng.normal(size=(900, 4))
    weights = rng.lognormal(size=900) * (rng.random(900) < 0.9)
    ours, compiled = (submax.select(X, 9, "k-medoids", weights=weights, effort=effort) for effort in (1, 1.01))
    assert ours.cost <= (1 + 5e-4) * compiled.cost


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids"])
def test_rows_that_are_included_excluded_or_there_already(objective):
    rng = np.random.default_rng(1)
    X, weights = rng.random((16, 2)), rng.integers(3, size=16)
    options = {"include": [5], "exclude": [0, 1], "already": X[:2] + 0.01, "weights": weights, "scale": "none"}
    ours, tried = (submax.select(X, 4, objective, method=method, **options) for method in ("auto", "exhaustive"))
    assert names_of(ours)[0] == "small matrix" and ours.status == "optimal"
    assert ours.value == pytest.approx(tried.value) and ours.details["ranking"] == tried.details["ranking"]
    for name in ("gains", "sizes", "assignment"):
        assert ours.details[name] == pytest.approx(tried.details[name])


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids"])
@pytest.mark.parametrize(
    "options",
    [
        {"groups": np.arange(16) % 3},
        {"groups": np.arange(16) // 7, "per_group": "proportional", "include": [0, 1], "exclude": [8]},
        {"groups": np.arange(16) // 2, "quota": 1, "scores": np.arange(16) / 40},
        {"scores": 1e6 + np.arange(16) / 40},
        {"at_most": True, "include": [3]},
    ],
)
def test_groups_scores_and_fewer_picks_get_the_best_set(objective, options):
    X = np.random.default_rng(2).random((16, 2))
    ours, tried = (submax.select(X, 5, objective, method=method, **options) for method in ("auto", "exhaustive"))
    assert names_of(ours)[0] == "small matrix" and ours.status == "optimal"
    assert ours.value == pytest.approx(tried.value, rel=1e-12)


def test_a_guarantee_is_that_of_greedy_under_the_same_limits():
    rng = np.random.default_rng(0)
    X, groups = rng.random((60, 2)), np.arange(60) % 3
    results = [submax.select(X, 7, method="greedy", **own) for own in ({"scores": X[:, 0]}, {"groups": groups})]
    assert [result.guarantee for result in results] == pytest.approx([1 - 1 / np.e, 0.5])
    # With a negative score the objective is not monotone, and greedy proves nothing.
    assert submax.select(X, 7, method="greedy", scores=X[:, 0] - 9).guarantee is None


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids"])
def test_at_most_takes_no_copy(objective):
    X = np.repeat(np.random.default_rng(0).random((4, 3)), 30, axis=0)
    result = submax.select(X, 9, objective, at_most=True)
    assert names_of(result)[0] == "small matrix" and sorted(result.indices // 30) == [0, 1, 2, 3]
    assert result.details["sizes"] == [30] * 4


def test_a_first_call_from_python_loads_no_compiler():
    code = """
import sys, networkx, numpy, submax
X = numpy.random.default_rng(0).random((900, 120), numpy.float32)
submax.select(X, 20), submax.select(X, 20, "k-medoids", metric="cosine"), submax.select(X[:, :3], 5, method="greedy")
submax.select(X, 9, groups=numpy.arange(900) % 3, within_groups=True)
submax.select(X, 9, groups=numpy.arange(900) % 3, scores=X[:, 0], at_most=True)
graphs = networkx.les_miserables_graph(), networkx.petersen_graph()
print(*(submax.maximize(submax.Cut(graph)).value for graph in graphs), "numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["535.0", "12.0", "False"]
