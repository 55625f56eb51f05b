"""set-cover and k-center, against brute force, HiGHS and the plain methods."""

import itertools
import os
import signal
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import cdist

import submax
from submax.core import costs
from submax.selection.metrics import radius as radius_search
from submax.selection.metrics.registry import METRICS
from submax.selection.solvers.set_cover import listing, solver

from ..problems import SWEEP
from . import naive

pytestmark = pytest.mark.slow

ROW_METRICS = [name for name in METRICS if name not in ("precomputed", "rbf")]


def rows_for(metric, n, rng):
    if metric in ("hamming", "tanimoto", "jaccard"):
        return (rng.random((n, 12)) < 0.5).astype(float)
    return rng.uniform(1, 50, (n, 2 if metric == "haversine" else 3))


def fewest(covers, prices=None):
    prices = np.ones(len(covers)) if prices is None else prices
    return milp(prices, integrality=1, bounds=(0, 1), constraints=LinearConstraint(sp.csr_array(covers.T * 1.0), 1)).fun


def leader_scan(X, radius):
    is_covered = np.zeros(len(X), bool)
    leaders = []
    for i in range(len(X)):
        if not is_covered[i]:
            leaders.append(i)
            is_covered |= cdist(X[[i]], X)[0] <= radius
    return leaders


def farthest_first(distances, k):
    picks = [0]
    while len(picks) < k:
        picks.append(distances[picks].min(axis=0).argmax())
    return picks


def assert_assigned_to_nearest(result, distances, radius=np.inf):
    assignment = np.array(result.details["assignment"])
    nearest = distances[result.indices].min(axis=0)
    is_served = nearest <= radius
    assert ((assignment >= 0) == is_served).all() and set(assignment[is_served]) <= set(result.indices)
    assert distances[assignment, np.arange(len(assignment))][is_served] == pytest.approx(nearest[is_served], abs=1e-9)


# set-cover


@pytest.mark.parametrize("metric", ROW_METRICS)
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_set_cover_in_every_metric(metric, store):
    X = rows_for(metric, 90, np.random.default_rng(0))
    distances = naive.distances(X, X, metric)
    radius = np.quantile(distances, 0.08) * (1 + 1e-6)
    result = submax.select(store(X), objective="set-cover", radius=radius, metric=metric, method="exact")
    assert result.cost == result.cost_bound == len(result.selected) == round(fewest(distances <= radius))
    assert result.value == 90 == sum(result.details["sizes"]) == sum(result.details["gains"])
    assert_assigned_to_nearest(result, distances, radius)
    assert submax.select(distances, objective="set-cover", radius=radius, metric="precomputed").cost == result.cost


@pytest.mark.parametrize("seed", range(max(6, SWEEP)))
def test_set_cover_with_its_options(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((12, 2))
    weights = rng.integers(0, 5, 12) + np.eye(12)[0]
    prices = rng.uniform(1, 3, 12)
    share = [1.0, 0.8, 0.5][seed % 3]
    options = [{}, {"include": [2], "already": X[:1] + 0.01}][seed % 2]
    distances = cdist(X, X)
    held = cdist(options["already"], X)[0] <= 0.3 if options else np.zeros(12, bool)
    sets = [list(chosen) for size in range(13) for chosen in itertools.combinations(range(12), size)]

    def covered(chosen):
        return weights @ (held | (distances[chosen] <= 0.3).any(axis=0))

    enough = [chosen for chosen in sets if covered(chosen) >= share * weights.sum() and (2 in chosen or not options)]
    result = submax.select(X, objective="set-cover", radius=0.3, share=share, weights=weights, costs=prices, **options)
    assert result.status == "optimal" and result.cost == pytest.approx(min(prices[chosen].sum() for chosen in enough))
    assert result.value == covered(result.indices) and (not options or result.details["ranking"][0] == 2)


def test_a_row_on_the_radius_is_covered_and_one_just_beyond_is_not():
    times = 1.7e9 + np.arange(0, 300, 10.0)[:, None]
    assert submax.select(times, objective="set-cover", radius=10).cost == 10
    assert submax.select(times, objective="set-cover", radius=9.9999999).cost == 30
    copies = np.repeat(np.random.default_rng(0).random((7, 20)), 5, axis=0)
    for metric in ("euclidean", "cosine"):
        assert submax.select(copies, objective="set-cover", radius=0, metric=metric).cost == 7


def test_rows_out_of_reach_are_named():
    X = np.array([[0.0], [1], [2], [50], [70]])
    with pytest.raises(ValueError, match=r"2 of the 5 rows to serve \(3, 4\), so at most 3 of 5 .* `share=0.6`"):
        submax.select(X, objective="set-cover", radius=1, exclude=[3, 4])
    result = submax.select(X, objective="set-cover", radius=1, exclude=[3, 4], share=0.6)
    assert result.details["assignment"] == [1, 1, 1, -1, -1] and result.details["unreachable"] == [3, 4]
    assert any("(3, 4)" in note for note in result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs `radius`"),
        ({"radius": -1}, "`radius` must be at least 0"),
        ({"radius": 1, "k": 2}, "drop `k`"),
        ({"radius": 1, "share": 95}, "say 0.95"),
        ({"radius": 1, "costs": [1, 1, -1]}, "must not be negative"),
        ({"radius": 1, "costs": [1, 1, 1], "budget": 2}, "drop `budget`"),
        ({"radius": 1, "groups": [0, 0, 1]}, "drop `groups`"),
        ({"radius": 1, "share": 0.5, "scores": [1, 1, 1]}, "best of each cluster, so drop `share`"),
        ({"radius": 1, "method": "metropolis"}, "choose from"),
    ],
)
def test_bad_set_cover_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        submax.select(np.eye(3), objective="set-cover", **options)


def awkward_rows(kind, rng):
    if kind == "near copies":
        originals = rng.normal(size=(1500, 16))
        return np.vstack(
            [originals, originals[rng.integers(1500, size=1500)] + 0.05 * rng.normal(size=(1500, 16))]
        ), 0.5
    if kind == "one clump":
        return np.vstack([rng.normal(size=(1000, 16)), 0.01 * rng.normal(size=(2000, 16))]), 0.5
    if kind == "wide radius":
        return rng.normal(size=(3000, 10)), 3.5
    if kind == "sentinel":
        return np.vstack([1e6 + rng.random((2999, 2)), [[999999999, 0]]]), 0.04
    return rng.random((3000, 2)), 0.25


@pytest.mark.parametrize("kind", ["near copies", "one clump", "wide radius", "sentinel", "plane"])
@pytest.mark.parametrize("share", [1, 0.9])
def test_set_cover_beyond_the_limits_on_time_and_memory(kind, share, monkeypatch):
    X, radius = awkward_rows(kind, np.random.default_rng(0))
    options = {"objective": "set-cover", "radius": radius, "share": share, "effort": 0.1}
    whole = submax.select(X, **options)
    monkeypatch.setattr(costs, "EXACT_NEIGHBOR_SECONDS", 0.0)
    monkeypatch.setattr(radius_search, "_LEAST_FOR_CELLS", 100)
    monkeypatch.setattr(listing, "_MOST_PAIRS", 1e5)
    limited = submax.select(X, **options)
    monkeypatch.setattr(solver, "_RECHECK_SECONDS", 0.0)
    unchecked = submax.select(X, bound=True, **options)
    for result in (whole, limited, unchecked):
        distances = cdist(X[result.indices], X)
        assert result.value == (distances.min(axis=0) <= radius).sum() >= share * 3000
        assignment = np.array(result.details["assignment"])
        served = np.flatnonzero(assignment >= 0)
        assert (
            len(served) == result.value and (np.linalg.norm(X[assignment[served]] - X[served], axis=1) <= radius).all()
        )
        assert result.cost <= len(leader_scan(X, radius)) and (result.cost_bound or 0) <= whole.cost
    assert whole.guarantee is not None
    assert limited.guarantee is None or kind == "sentinel"
    assert share < 1 or unchecked.cost_bound > 0


def test_set_cover_out_of_time_still_covers():
    X = np.random.default_rng(0).random((4000, 12))
    result = submax.select(X, objective="set-cover", radius=0.6, time_limit=0)
    assert result.status == "time_limit" and result.guarantee is None and result.cost_bound is None
    assert cdist(X[result.indices], X).min(axis=0).max() <= 0.6


# k-center


def least_radius(distances, sets, held=np.inf):
    return min(np.minimum(distances[list(chosen)].min(axis=0), held).max() for chosen in sets)


@pytest.mark.parametrize("metric", ROW_METRICS)
def test_k_center_in_every_metric(metric):
    X = rows_for(metric, 22, np.random.default_rng(1))
    distances = naive.distances(X, X, metric)
    optimum = least_radius(distances, itertools.combinations(range(22), 3))
    for method in ("greedy", "auto", "exact"):
        result = submax.select(X, 3, "k-center", metric=metric, method=method)
        assert result.cost == -result.value == pytest.approx(distances[result.indices].min(axis=0).max())
        assert (result.cost_bound or 0) <= optimum * (1 + 1e-9) and result.cost <= (
            result.guarantee or np.inf
        ) * optimum + 1e-9
        assert len(result.selected) == 3 and sum(result.details["gains"]) == pytest.approx(result.value)
        assert_assigned_to_nearest(result, distances)
    assert result.status == "optimal" and result.cost == pytest.approx(optimum)
    assert submax.select(distances, 3, "k-center", metric="precomputed").cost == pytest.approx(optimum)


@pytest.mark.parametrize("option", ["include", "exclude", "already", "groups", "budget", "at_most", "start"])
@pytest.mark.parametrize("seed", range(max(2, SWEEP // 3)))
def test_k_center_within_limits(option, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((15, 2))
    prices = rng.uniform(1, 3, 15)
    groups = np.arange(15) % 3
    options, allows = {
        "include": ({"include": [4]}, lambda chosen: 4 in chosen),
        "exclude": ({"exclude": range(6)}, lambda chosen: min(chosen) >= 6),
        "already": ({"already": [[0.2, 0.2]]}, bool),
        "groups": ({"groups": groups}, lambda chosen: len(set(groups[list(chosen)])) == 3),
        "budget": ({"costs": prices, "budget": 4.5}, lambda chosen: prices[list(chosen)].sum() <= 4.5),
        "at_most": ({"at_most": True}, bool),
        "start": ({"start": [0, 1, 2]}, bool),
    }[option]
    held = cdist([[0.2, 0.2]], X)[0] if option == "already" else np.inf
    sizes = (1, 2, 3) if option in ("budget", "at_most") else (3,)
    sets = [chosen for size in sizes for chosen in itertools.combinations(range(15), size) if allows(chosen)]
    optimum = least_radius(cdist(X, X), sets, held)
    for method in ("auto", "exact"):
        result = submax.select(X, 3, "k-center", method=method, **options)
        assert tuple(result.selected) in sets and result.cost_bound <= optimum * (1 + 1e-9)
        assert (
            result.cost == pytest.approx(least_radius(cdist(X, X), [result.selected], held)) == pytest.approx(optimum)
        )
    assert result.status == "optimal"


@pytest.mark.parametrize(("n", "k", "width"), [(3000, 5, 2), (3000, 40, 2), (1200, 100, 2), (6000, 20, 12)])
def test_k_center_beats_farthest_first(n, k, width):
    X = np.random.default_rng(0).random((n, width))
    distances = cdist(X, X)
    plain = farthest_first(distances, k)
    assert submax.select(X, k, "k-center", method="greedy").selected == sorted(plain)
    result = submax.select(X, k, "k-center")
    assert result.cost == pytest.approx(distances[result.indices].min(axis=0).max()) and len(result.selected) == k
    assert result.cost / 2 <= result.cost_bound <= result.cost <= 0.9 * distances[plain].min(axis=0).max()
    ranking = result.details["positions"]
    radii = [distances[ranking[: i + 1]].min(axis=0).max() for i in range(k)]
    assert np.cumsum(result.details["gains"]) == pytest.approx(-np.array(radii))


def test_k_center_is_proved_with_generated_rows():
    X = np.random.default_rng(0).random((700, 2))
    distances = cdist(X, X)
    result = submax.select(X, 6, "k-center", method="exact")
    assert result.status == "optimal" and fewest(distances < result.cost * (1 - 1e-8)) > 6.5


def test_k_center_on_copies_and_with_no_time():
    copies = np.repeat(np.eye(3), 4, axis=0)
    result = submax.select(copies, 5, "k-center")
    assert (result.cost, result.status, len(result.selected)) == (0, "optimal", 5)
    assert len(submax.select(copies, 5, "k-center", at_most=True).selected) == 3
    X = np.random.default_rng(0).random((9000, 2))
    late = submax.select(X, 30, "k-center", time_limit=0)
    assert late.status == "time_limit" and late.cost == pytest.approx(cdist(X[late.indices], X).min(axis=0).max())


# max-min


def least_distance(distances, chosen):
    return min(distances[pair] for pair in itertools.combinations(chosen, 2))


@pytest.mark.parametrize("seed", range(max(6, SWEEP)))
def test_max_min_is_bounded_and_proved(seed, monkeypatch):
    monkeypatch.setattr(costs, "ENUMERATION_SECONDS", 0.0)
    rng = np.random.default_rng(seed)
    X = rng.random((16, 3))
    distances = cdist(X, X) if seed % 2 else np.triu(rng.integers(1, 30, (16, 16)), 1) * 1.0
    distances = np.maximum(distances, distances.T)
    groups = np.arange(16) % 2
    limits, options, allows = [
        ([submax.Exactly(5)], {}, lambda chosen: True),
        (
            [submax.Exactly(5)],
            {"include": [0, 1], "exclude": [2]},
            lambda chosen: chosen[:2] == (0, 1) and 2 not in chosen,
        ),
        ([submax.Exactly(5), submax.Quotas(groups, 5, [4, 0])], {}, lambda chosen: groups[list(chosen)].sum() <= 1),
    ][seed % 3]
    optimum = max(
        least_distance(distances, chosen) for chosen in itertools.combinations(range(16), 5) if allows(chosen)
    )
    f = submax.Dispersion(distances)
    assert optimum <= submax.maximize(f, limits, bound=True, method="greedy", **options).upper_bound <= 1.5 * optimum
    exact = submax.maximize(2 * f, limits, method="exact", **options)
    assert exact.status == "optimal" and exact.value == exact.upper_bound == 2 * optimum


def test_max_min_in_select_is_proved_and_bounded():
    X = np.random.default_rng(0).random((120, 4))
    distances = cdist(X, X)
    result = submax.select(X, 12, "max-min", method="exact")
    i, j = np.nonzero(np.triu(distances <= result.value * (1 + 1e-9), 1))
    conflicts = sp.csr_array((np.ones(2 * len(i)), (np.tile(np.arange(len(i)), 2), np.append(i, j))))
    largest = -milp(-np.ones(120), integrality=1, bounds=(0, 1), constraints=LinearConstraint(conflicts, ub=1)).fun
    assert result.status == "optimal" and largest < 11.5
    assert result.value <= submax.select(X, 12, "max-min", bound=True).upper_bound <= 1.15 * result.value
    many = submax.select(np.random.default_rng(0).random((4000, 2)), 20, "max-min", bound=True)
    assert many.value <= many.upper_bound <= 1.4 * many.value


# Ctrl-C


@pytest.mark.skipif(sys.platform == "win32", reason="it sends itself a signal")
@pytest.mark.parametrize("options", [{"radius": 0.05}, {"radius": 0.05, "share": 0.9}, {"k": 40}], ids=str)
def test_ctrl_c_returns_the_best_so_far(options):
    X = np.random.default_rng(0).random((3000, 2))
    options = options | {"objective": "k-center" if "k" in options else "set-cover"}
    submax.select(X, effort=0.02, **options)  # so that nothing is left to compile
    timer = threading.Timer(1.0, os.kill, [os.getpid(), signal.SIGINT])
    timer.start()
    result = submax.select(X, time_limit=60, **options)
    timer.join()
    nearest = cdist(X[result.indices], X).min(axis=0)
    assert result.status == "interrupted"
    if "k" in options:
        assert len(result.selected) == 40 and result.cost == pytest.approx(nearest.max())
    else:
        assert result.value == (nearest <= 0.05).sum() >= 3000 * options.get("share", 1)
