"""On awkward tables the default's value is that of the naive formula, and no lower than the plain method's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import submax
from submax.selection.solvers import refinement, service_floor
from submax.selection.solvers.cell_refinement import CellRefinement
from tests.problems import SWEEP

from . import awkward, naive
from .plain import Formula

pytestmark = pytest.mark.slow

#: For each objective, rows and picks on both sides of each size at which the solver changes.
SERVED = [(2500, 12), (2600, 12), (2600, 120), (2600, 140)]
SIZES = {
    "facility-location": SERVED,
    "k-medoids": SERVED,
    "coverage": [(2500, 12), (2600, 12), (2600, 140)],
    "max-min": [(2500, 12), (2600, 12)],
    "max-sum": [(2500, 12), (2600, 12)],
    "log-det": [(1400, 12), (1600, 12)],
    "graph-cut": [(1400, 12), (1600, 12)],
    "saturated-coverage": [(1400, 12), (1600, 12), (1600, 150)],
}
CASES = [(objective, n, k) for objective, sizes in SIZES.items() for n, k in sizes]


@pytest.fixture
def early_pools(monkeypatch):
    """The solvers for more than 10,000 rows begin at 1,500, with pools to match, so that the naive matrix is small."""
    from submax.selection.objectives.base import RowObjective
    from submax.selection.solvers.candidate_pool import LogDetPool, PoolSearch

    monkeypatch.setattr(RowObjective, "matrix_pairs", 1500**2)
    monkeypatch.setattr("submax.selection.objectives.service._MOST_COMPARED", 2550**2)
    monkeypatch.setattr(PoolSearch, "least_rows", 400)
    monkeypatch.setattr(LogDetPool, "least_rows", 160)


def check(objective, X, k, seed=0):
    radius = None
    if objective == "coverage":
        distances = cdist(X[::40], X)
        radius = float(np.quantile(distances[distances > 0], 1 / k, method="lower"))
    result = submax.select(X, k, objective, scale="none", radius=radius, seed=seed, effort=0.2)
    formula = Formula(objective, X, radius)
    assert len(set(result.indices)) == k
    assert result.value == pytest.approx(formula(result.indices), rel=1e-8, abs=0)
    for name, plain in formula.plain_values(k, seed).items():
        assert result.value >= plain - 1e-9 * abs(plain), name


@pytest.mark.parametrize(("objective", "n", "k"), CASES)
def test_awkward_tables_on_both_sides_of_each_threshold(objective, n, k, early_pools):
    @settings(max_examples=2 + SWEEP // 2)
    @given(st.integers(0, 10**6))
    def drawn(draw):
        # The case is part of the seed, or else every case would draw the same few tables.
        rng = np.random.default_rng([draw, CASES.index((objective, n, k))])
        kind = awkward.KINDS[rng.integers(len(awkward.KINDS))]
        check(objective, kind(rng, n, rng.choice([2, 4, 10])), k, seed=draw)

    drawn()


@pytest.mark.skipif(SWEEP == 1, reason="it takes a naive matrix of 10,000 rows, so it is left to the wide sweep")
@pytest.mark.parametrize("objective", ["log-det", "graph-cut", "saturated-coverage", "coverage"])
@pytest.mark.parametrize("n", [10_000, 10_001])
def test_both_sides_of_the_largest_matrix(objective, n):
    check(objective, awkward.clumps(np.random.default_rng(n), n, 10), 40)


@pytest.mark.parametrize("kind", [awkward.copies, awkward.clumps])
def test_a_clump_with_more_rows_than_the_graph_has_neighbours(kind):
    check("k-medoids", kind(np.random.default_rng(0), 3000, 4), 300)


@pytest.mark.parametrize("jitter", [0, 1e-9])
def test_tiny_distances_do_not_make_the_others_unreachable(jitter):
    rng = np.random.default_rng(1)
    X = awkward.repeats(rng, 200, 5) + jitter * rng.random((200, 5))
    f = submax.Medoids(cdist(X, X))
    assert submax.maximize(f, submax.Exactly(4)).value >= f(Formula("k-medoids", X).greedy(4)) * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_maximize_with_no_effort_is_no_worse_than_greedy(seed):
    rng = np.random.default_rng(seed)
    f = submax.QUBO(rng.standard_cauchy((300, 300)) * (rng.random((300, 300)) < 0.03))
    for constraint in (None, submax.Exactly(150)):
        assert submax.maximize(f, constraint, effort=0).value >= submax.maximize(f, constraint, method="greedy").value


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids", "log-det", "max-sum", "max-min"])
def test_a_repair_keeps_every_limit(objective, early_pools):
    rng = np.random.default_rng(2)
    X = awkward.clumps(rng, 2700, 3)
    groups = np.arange(2700) // 300
    prices = rng.uniform(1, 3, 2700)
    common = {"include": [2699], "exclude": range(0, 900, 2), "effort": 0.1}
    even = submax.select(X, 180, objective, groups=groups, **common)
    assert np.bincount(groups[even.indices]).tolist() == [20] * 9
    limited = submax.select(X, 200, objective, groups=groups, quota=25, costs=prices, budget=250, **common)
    assert prices[limited.indices].sum() <= 250 and np.bincount(groups[limited.indices]).max() <= 25
    for result in (even, limited):
        assert result.details["ranking"][0] == 2699 and not set(result.selected) & set(common["exclude"])


@pytest.mark.parametrize("metric", ["tanimoto", "hamming"])
def test_one_pick_is_the_best_row_where_no_centre_leads_to_it(metric):
    rng = np.random.default_rng(8)
    X = (rng.random((2700, 64)) < rng.beta(1, 4, (2700, 1))).astype(float)
    X[:, 0] = 1
    weights = rng.lognormal(0, 2, 2700)
    best = ((1 - naive.distances(X, X, metric)) @ weights).max()
    assert submax.select(X, 1, metric=metric, weights=weights, effort=0.1).value >= 0.998 * best


@pytest.mark.parametrize("objective", ["graph-cut", "saturated-coverage"])
def test_a_row_of_zeros_is_like_itself_in_a_pool_too(objective, early_pools):
    X = np.random.default_rng(9).random((1600, 3))
    X[:20] = 0
    result = submax.select(X, 30, objective, metric="cosine", include=range(10), effort=0.02)
    on_matrix = submax.select(X, 30, objective, metric="cosine", include=result.indices, method="greedy")
    assert result.value == pytest.approx(on_matrix.value, rel=1e-9)


def test_log_det_under_a_budget_finds_the_cheap_rows(early_pools):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(1600, 4))
    options = {"costs": rng.lognormal(size=1600), "budget": 3.0}
    greedy = submax.select(X, 60, "log-det", method="greedy", **options)
    assert submax.select(X, 60, "log-det", effort=0.1, **options).value >= greedy.value - 1e-9


def test_graph_cut_without_k_is_no_worse_than_a_random_half(early_pools):
    X = np.random.default_rng(4).normal(size=(1600, 2))
    half = Formula("graph-cut", X)(np.arange(800))
    assert submax.select(X, None, "graph-cut", scale="none", effort=0.02).value >= 0.999 * half


def test_coverage_at_a_cost_covers_all_on_many_rows(early_pools):
    """A row is worth 1, and covers itself for 0.5."""
    X = np.random.default_rng(5).normal(size=(2600, 10))
    result = submax.select(X, None, "coverage", radius=2.0, costs=np.full(2600, 0.5), effort=0.1)
    assert (cdist(X[result.indices], X) <= 2).any(axis=0).all()


def test_the_best_score_of_each_group_is_found_among_many_rows():
    rng = np.random.default_rng(6)
    groups = rng.integers(15, size=2700)
    X = rng.normal(size=(2700, 3)) + groups[:, None]
    nearness = naive.similarities(np.zeros((1, 3)), X)[0]
    result = submax.select(X, 15, scale="none", query=np.zeros(3), relevance=1, groups=groups)
    assert result.value == pytest.approx(sum(nearness[groups == group].max() for group in range(15)))


@pytest.mark.parametrize("n", [14, 2700])
@pytest.mark.parametrize("options", [{"objective": "coverage", "radius": 1.0}, {"objective": "k-medoids"}, {}])
def test_at_most_takes_no_row_that_adds_nothing(n, options):
    X = 10.0 * (np.arange(n) % 5)[:, None]
    result = submax.select(X, 9, at_most=True, effort=0.1, **options)
    assert sorted(X[result.indices, 0]) == [0, 10, 20, 30, 40]
    assert len(submax.select(X, 9, effort=0.1, **options).selected) == 9


def test_at_most_stops_where_more_would_lose():
    X = np.random.default_rng(7).normal(size=(12, 2))
    result = submax.select(X, 11, "graph-cut", scale="none", at_most=True)
    formula = Formula("graph-cut", X)
    assert len(result.selected) < 11
    assert result.value == pytest.approx(max(formula(np.flatnonzero(bits)) for bits in np.ndindex(*[2] * 12)))


def test_at_most_one_row_far_from_the_existing_ones():
    X = np.arange(2700.0)[:, None]
    assert submax.select(X, 1, "max-min", at_most=True, already=[[-1]], effort=0.1).selected == [2699]


@pytest.mark.parametrize("n", [30, 2700])
def test_no_pick_costs_more_than_any_one(n):
    X = np.random.default_rng(10).normal(size=(n, 2))
    too_dear = {"k": 3, "costs": np.ones(n), "budget": 0.5}
    for options in ({"k": 0}, too_dear):
        result = submax.select(X, objective="k-medoids", effort=0.1, **options)
        assert not result.selected and result.value < -cdist(X, X).sum(axis=1).max()


@pytest.mark.parametrize("n", [40, 2600])
def test_max_min_claims_nothing_once_a_set_exceeds_the_traversals_bound(n, monkeypatch):
    monkeypatch.setattr("submax.selection.solvers.max_min.farthest_first.FarthestFirst.traverse", first_rows)
    monkeypatch.setattr("submax.selection.solvers.max_min.solver.has_few_coordinates", lambda *args: False)
    X = np.random.default_rng(0).random((n, 2))
    X[1] = X[0] + 1e-6
    result = submax.select(X, 12, "max-min", bound=True, effort=0.1)
    assert result.guarantee is None
    if n == 40:  # the bound on a full matrix does not rest on the traversal
        assert result.bound_name == "cliques within a threshold"
    else:
        assert result.upper_bound is None and any("triangle inequality" in note for note in result.notes)


def first_rows(solver, first=None):
    """A traversal gone wrong."""
    return np.arange(12), True


def test_one_weak_pick_among_many_does_not_fail_the_check(monkeypatch):
    """Every row could replace it, but only one of them can."""
    X = np.random.default_rng(0).normal(size=(4000, 16))
    X[1] = X[0]
    search = CellRefinement.search

    def with_a_wasted_pick(self):
        search(self)
        self.picks = np.append([0, 1], self.picks[self.picks > 1][: len(self.picks) - 2])

    repairs = []
    monkeypatch.setattr(CellRefinement, "search", with_a_wasted_pick)
    monkeypatch.setattr(refinement.Refinement, "repaired", lambda self, picks, rows: repairs.append(picks) or picks)
    submax.select(X, 1000, seed=0)
    assert not repairs
    monkeypatch.setattr(service_floor, "_PICKS_PER_OUTLIER", 10**6)
    submax.select(X, 1000, seed=0)
    assert repairs
