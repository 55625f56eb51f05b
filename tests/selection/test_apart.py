"""`avoid` and `separation`."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist, pdist

import submax
from submax.selection.metrics.registry import METRICS

from . import awkward, naive
from . import texts as naive_texts

pytestmark = pytest.mark.filterwarnings("error::submax.core.notes.NoEffectWarning")

COMPUTED = [name for name in METRICS if name not in ("precomputed", "rbf")]


def rows_for(metric, n, seed=0):
    rng = np.random.default_rng(seed)
    if metric in ("hamming", "tanimoto", "jaccard"):
        return rng.random((n, 24)) < 0.4
    return 30 * rng.random((n, 2 if metric == "haversine" else 4))


def quantile_between(distances, share):
    """A distance that no pair is near to."""
    distinct = np.unique(distances.round(9))
    place = np.searchsorted(distinct, np.quantile(distances, share))
    return distinct[place : place + 2].mean()


def leader_scan(is_near, order):
    leaders = []
    for row in order:
        if not is_near[row, leaders].any():
            leaders.append(row)
    return leaders


# avoid


@pytest.mark.parametrize("metric", COMPUTED)
def test_avoid_by_every_metric(metric):
    X, others = rows_for(metric, 200), rows_for(metric, 7, seed=1)
    distances = naive.distances(others, X, metric).min(axis=0)
    radius = quantile_between(distances, 0.3)
    left = np.flatnonzero(distances > radius)
    result = submax.select(X, 4, "k-medoids", metric=metric, avoid=others, radius=radius)
    assert result.details["avoided"] == np.flatnonzero(distances <= radius).tolist()
    assert result.n == len(left)
    assert set(result.indices) <= set(left)
    assert result.cost == pytest.approx(naive.distances(X[result.indices], X, metric)[:, left].min(axis=0).sum())
    assert np.flatnonzero(np.array(result.details["assignment"]) >= 0).tolist() == left.tolist()
    assert submax.select(X, metric=metric, avoid=others, radius=radius).selected == left.tolist()


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_avoid_in_a_precomputed_matrix(form):
    X, others = rows_for("", 60), rows_for("", 3, seed=1)
    expected = submax.select(X, objective="set-cover", radius=14, avoid=others)
    matrices = {"data": form(cdist(X, X) + 1e-9), "avoid": form(cdist(others, X))}
    result = submax.select(**matrices, objective="set-cover", radius=14, metric="precomputed")
    assert result.details["avoided"] == expected.details["avoided"] != []
    assert result.cost == expected.cost


def test_the_radius_is_in_the_users_units_and_exact():
    X = 1.7e9 + np.array([[0.0], [1], [2], [3], [1000]])
    assert submax.select(X, 2, avoid=X[:1], radius=2).details["avoided"] == [0, 1, 2]
    assert submax.select(X, 2, "log-det", avoid=X[:1], radius=1.999999).details["avoided"] == [0, 1]


def test_avoid_keeps_labels_groups_and_shares():
    frame = pd.DataFrame({"x": np.arange(12.0), "kind": list("aaaabbbbcccc")}, index=list("mnopqrstuvwx"))
    options = {"avoid": frame[1:2], "radius": 2, "groups": "kind"}
    result = submax.select(frame, "50%", **options)
    assert sorted(frame["kind"][result.selected]) == list("bbcc")
    assert frame.index[result.indices].tolist() == result.selected
    assert len(submax.select(frame, quota={"a": 1, "b": 1, "c": 2}, **options).selected) == 3
    with pytest.raises(ValueError, match="of the group 'a', which has 0"):
        submax.select(frame, per_group={"a": 1, "b": 1, "c": 2}, **options)
    with pytest.raises(ValueError, match="names 'm', which was dropped by `avoid`"):
        submax.select(frame, 2, include=["m"], **options)


def test_avoid_among_candidates():
    line = np.arange(10.0)[:, None]
    result = submax.select(line, 1, "k-medoids", candidates=[[0.5], [6], [9]], avoid=[[2.0]], radius=2)
    assert (result.selected, result.cost, result.details["avoided"]) == ([1], 7, [0, 1, 2, 3, 4])


def test_avoid_among_shingles_misses_none():
    texts = naive_texts.planted(400, words=12, changed=2)[0]
    distances = naive_texts.distances(texts[:100], texts[100:]).min(axis=0)
    for radius in (0.4, 0.6, 0.8):
        result = submax.select(texts[100:], shingles=3, avoid=texts[:100], radius=radius)
        assert result.details["avoided"] == np.flatnonzero(distances <= radius).tolist() != []


def test_a_word_that_no_row_has_still_counts():
    texts = ["card", "lost my wallet", "other things"]
    others = ["card zebra quixotic jumping vexed", "Lost my wallet!"]
    assert submax.select(texts, avoid=others, radius=0.1).details["avoided"] == [1]
    assert submax.select(texts, 1, avoid=others, radius=0).details["avoided"] == [1]
    assert submax.select(texts, avoid=[*others, "card"], radius=0).details["avoided"] == [0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"avoid": ["a"]}, "`avoid` needs `radius`"),
        ({"avoid": ["a"], "radius": -1}, "`radius` must be at least 0"),
        ({"avoid": ["a", "b"], "radius": 0.1}, "every row is within the radius of `avoid`"),
        ({"avoid": "tset.jsonl", "radius": 0.1}, "tset.jsonl: cannot be read"),
        ({"objective": "keep-all"}, "so it needs that"),
        ({"separation": -1}, "`separation` must be at least 0"),
        ({"objective": "max-min", "separation": 0.1, "groups": [0, 1]}, "drop `groups`; or give `k`"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        submax.select(["a", "b"], **options)


def test_similarities_are_no_distances():
    with pytest.raises(ValueError, match="`separation` needs distances"):
        submax.select(np.eye(3), 2, metric="precomputed", separation=0.5)


# Sphere exclusion


@pytest.mark.parametrize("metric", [*COMPUTED, "precomputed"])
def test_sphere_exclusion_by_every_metric(metric):
    X = rows_for(metric, 700)
    distances = naive.distances(X, X, "euclidean" if metric == "precomputed" else metric)
    separation = quantile_between(distances, 0.02)
    options = {"objective": "max-min", "metric": metric, "separation": separation}
    data = distances if metric == "precomputed" else X
    plain = leader_scan(distances < separation, range(700))
    assert submax.select(data, **options, effort=0).details["positions"] == plain

    result = submax.select(data, **options)
    among = distances[np.ix_(result.indices, result.indices)][np.triu_indices(len(result.indices), 1)]
    assert result.value == pytest.approx(among.min())
    assert result.value == pytest.approx(sum(result.details["gains"]))
    assert among.min() >= separation
    assert distances[result.indices].min(axis=0).max() < separation  # no other row fits
    assert len(result.indices) > len(plain)


@pytest.mark.parametrize("columns", [2, 12])
@pytest.mark.parametrize("quantile", [0.0005, 0.2])
def test_the_scan_is_the_plain_one_on_clumps(columns, quantile):
    rng = np.random.default_rng(0)
    X = np.vstack([awkward.clumps(rng, 4000, columns), np.ones((300, columns))])
    distances = cdist(X, X)
    separation = quantile_between(distances[:500], quantile)
    scores = X[:, 0].round(1)
    result = submax.select(X, objective="max-min", separation=separation, scores=scores)
    assert result.details["positions"] == leader_scan(distances < separation, np.argsort(-scores, kind="stable"))


def test_picks_may_be_exactly_the_separation_apart():
    grid = np.indices((5, 5)).reshape(2, -1).T * 0.1
    assert len(submax.select(grid, objective="max-min", separation=0.1).selected) == 25
    assert len(submax.select(grid, objective="max-min", separation=0.1001).selected) == 13
    assert len(submax.select(np.vstack([grid, grid]), objective="max-min", separation=0).selected) == 50


def test_sphere_exclusion_heeds_the_rows_that_are_given():
    line = np.arange(10.0)[:, None]
    result = submax.select(line, objective="max-min", separation=2, include=[1], exclude=[3], already=[[8.5]])
    assert result.details["positions"] == [1, 4, 6]
    with pytest.raises(ValueError, match="two rows of `include` are closer"):
        submax.select(line, objective="max-min", separation=2, include=[1, 2])


def test_a_matrix_keeps_the_separation_both_ways():
    one_way = np.array([[0, 9, 9], [1, 0, 9], [9, 8, 0.0]])
    assert len(submax.select(one_way, objective="max-min", separation=2, metric="precomputed").selected) == 2


# Set cover


@pytest.mark.parametrize("columns", [2, 12])
@pytest.mark.parametrize("n", [600, 5000])
def test_no_kept_row_has_a_kept_twin(n, columns):
    X = awkward.clumps(np.random.default_rng(0), n, columns)
    distances = cdist(X, X)
    radius = quantile_between(distances[:500], 0.01)
    result = submax.select(X, objective="set-cover", radius=radius, separation=radius)
    assert pdist(X[result.indices]).min() > radius
    assert distances[np.arange(n), result.details["assignment"]] == pytest.approx(distances[result.indices].min(axis=0))
    assert distances[result.indices].min(axis=0).max() <= radius
    assert result.cost < len(leader_scan(distances <= radius, range(n)))

    scores = np.random.default_rng(1).random(n)
    best = submax.select(X, objective="set-cover", radius=radius, scores=scores)
    assert best.selected == sorted(leader_scan(distances <= radius, np.argsort(-scores)))
    assert (scores[best.details["assignment"]] >= scores).all()


@pytest.mark.parametrize("options", [{"separation": 0.1}, {"separation": 0.15, "exclude": [0], "bound": True}])
def test_a_cover_under_another_separation(options):
    X = np.random.default_rng(0).random((400, 2))
    result = submax.select(X, objective="set-cover", radius=0.15, **options)
    assert pdist(X[result.indices]).min() >= options["separation"]
    assert cdist(X[result.indices], X).min(axis=0).max() <= 0.15
    assert result.cost <= 1.5 * submax.select(X, objective="set-cover", radius=0.15).cost


def test_a_cover_that_cannot_be_so_far_apart():
    with pytest.raises(ValueError, match="among rows that keep `separation`, no candidate"):
        submax.select([[0.0], [1], [2]], objective="set-cover", radius=0.5, separation=1.5)


# With k


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids", "log-det", "graph-cut"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_separated_picks_against_brute_force(objective, seed):
    X = np.random.default_rng(seed).random((13, 2))
    scores = 3 * X[:, 0]
    sets = [list(own) for own in itertools.combinations(range(13), 3) if pdist(X[list(own)]).min() >= 0.4]
    best = max(naive.value(objective, X, own) + scores[own].sum() for own in sets)
    result = submax.select(X, 3, objective, scores=scores, separation=0.4, bound=True)
    assert result.selected in sets
    assert result.value == pytest.approx(best)
    assert result.upper_bound >= best - 1e-9


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids", "k-center", "max-sum", "feature-based"])
@pytest.mark.slow
def test_separated_picks_among_many_rows(objective):
    rng = np.random.default_rng(0)
    X = np.vstack([0.1 * rng.random((3000, 2)), rng.random((300, 2))])
    groups = np.arange(len(X)) % 3
    result = submax.select(X, 12, objective, separation=0.22, groups=groups, effort=0.2)
    assert pdist(X[result.indices]).min() >= 0.22
    assert np.bincount(groups[result.indices]).tolist() == [4, 4, 4]
    if objective in ("facility-location", "k-medoids"):
        assert result.value == pytest.approx(naive.value(objective, X, result.indices))
        assert result.guarantee is None


def test_the_best_scores_that_are_apart():
    """It is no worse than taking the rows by their scores, and skipping those that are too close."""
    X = np.random.default_rng(0).random((4000, 2))
    scores = 1e6 * X[:, 0]
    plain = leader_scan(cdist(X, X) < 0.1, np.argsort(-scores))[:15]
    result = submax.select(X, 15, scores=scores, separation=0.1, effort=0.2)
    assert pdist(X[result.indices]).min() >= 0.1
    assert result.value >= (naive.value("facility-location", X, plain) + scores[plain].sum()) * (1 - 1e-12)


def test_a_separation_that_does_not_bind_changes_nothing():
    X = np.random.default_rng(0).random((300, 2))
    free, result = (submax.select(X, 5, scale="none", separation=own) for own in (None, 0.01))
    assert (result.selected, result.guarantee) == (free.selected, free.guarantee)


@pytest.mark.parametrize("objective", ["facility-location", "max-min"])
def test_more_picks_than_fit(objective):
    line = np.arange(10.0)[:, None]
    with pytest.raises(ValueError, match="under which 4 rows were seen to fit; lower `k` or `separation`"):
        submax.select(line, 5, objective, separation=3)
    assert submax.select(line, 4, objective, separation=3).selected == [0, 3, 6, 9]
    assert pdist(line[submax.select(line, 5, objective, separation=3, at_most=True).indices]).min() >= 3
