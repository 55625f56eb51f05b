"""Many picks among many rows: the cells, and the products of bytes."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import submax
from submax.core.clock import Clock
from submax.selection.metrics import bytewise, precision
from submax.selection.metrics.cells import Cells, rough_centres
from submax.selection.metrics.euclidean import Euclidean
from submax.selection.metrics.moments import Moments
from submax.selection.solvers import cell_refinement
from submax.selection.solvers.cell_greedy import _in_cell
from tests.stages import names_of

from . import awkward
from .plain import Formula

pytestmark = pytest.mark.slow
needs_bytes = pytest.mark.skipif(not bytewise.is_supported(), reason="needs AVX-512 VNNI")


@pytest.mark.parametrize("visits", [1, 3, 99])
def test_a_point_gets_the_nearest_picks_of_the_cells_that_it_visits(visits):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 3))
    metric = Euclidean(Moments.of(X))
    points = metric.embed(X)
    centres = rough_centres(metric, points, 12, Clock(), rng)
    picks = rng.permutation(len(X))[:40]
    found = Cells(metric, points, centres, visits, Clock()).assign(picks)

    visited = cdist(X, centres[:, :3]).argsort(axis=1)[:, :visits]
    is_seen = (visited[:, :, None] == visited[picks, 0]).any(axis=1)
    is_seen[is_seen.sum(axis=1) < 3] = True
    squares = np.where(is_seen, cdist(X, X[picks], "sqeuclidean"), np.inf)
    assert found.owners.tolist() == squares.argmin(axis=1).tolist()
    assert np.transpose(found[1:]) == pytest.approx(np.sort(squares, axis=1)[:, :3])


@pytest.mark.parametrize("initial", [np.inf, 0.4])
def test_greedy_in_a_cell_is_greedy(initial):
    rng = np.random.default_rng(0)
    losses, weights = rng.random((60, 60)), rng.random(60)
    found = _in_cell(losses, weights, np.full(60, initial), 5.0)
    levels = np.full(60, initial)
    for pick, gain in zip(found.picks, found.gains):
        totals = np.minimum(losses, levels) @ weights
        assert pick == totals.argmin() and gain == pytest.approx(levels @ weights - totals.min())
        levels = np.minimum(levels, losses[pick])
    assert len(found.picks) == 12


@pytest.mark.parametrize("is_sampled", [False, True])
@pytest.mark.parametrize("kind", [awkward.clean, *awkward.KINDS])
def test_cells_are_level_with_greedy_on_all_pairs(kind, is_sampled, monkeypatch):
    if is_sampled:
        for name, value in {"_SAMPLE": 1500, "_SAMPLE_PER_PICK": 1, "_LEAST_SAMPLED_PICKS": 1}.items():
            monkeypatch.setattr(cell_refinement, name, value)
    X = kind(np.random.default_rng(0), 2700, 4)
    ours, threaded = (submax.select(X, 110, "k-medoids", n_jobs=n_jobs, effort=0.3) for n_jobs in (1, 2))
    assert names_of(ours)[0] == "cells" and ours.selected == threaded.selected and len(set(ours.selected)) == 110
    assert ours.value == pytest.approx(Formula("k-medoids", X)(ours.indices))
    assert ours.value >= submax.select(X, 110, "k-medoids", method="greedy").value


def test_a_cost_goes_without_cells_where_all_pairs_are_affordable():
    X = np.random.default_rng(0).random((10_000, 2))

    def first_stage(k, objective):
        return names_of(submax.select(X, k, objective))[0]

    assert first_stage(100, "k-medoids") == "refinement"
    assert first_stage(100, "facility-location") == first_stage(1000, "k-medoids") == "cells"


def test_cells_leave_alone_what_existing_rows_serve():
    X = np.random.default_rng(0).random((3000, 2))
    result = submax.select(X, 100, scale="none", already=X[X[:, 0] < 0.5], weights=1 + (X[:, 1] > 0.5) * 99)
    assert names_of(result)[0] == "cells"
    assert X[result.indices, 0].min() > 0.5 and (X[result.indices, 1] > 0.5).mean() > 0.8


@pytest.mark.parametrize("k", [1500, 2699])
def test_most_of_the_rows_may_be_picked(k):
    X = awkward.copies(np.random.default_rng(0), 2700, 3)
    result = submax.select(X, k, "k-medoids")
    assert len(set(result.selected)) == k and result.value >= submax.select(X, k, "k-medoids", method="greedy").value


@needs_bytes
@pytest.mark.parametrize("shape", [(1, 1, 3), (7, 65, 51), (130, 200, 386)])
def test_a_product_of_bytes_is_within_its_stated_error(shape):
    lines, columns, width = shape
    rng = np.random.default_rng(0)
    left, right = (rng.standard_t(2, (n, width)) * 10.0 ** rng.integers(-3, 3, (n, 1)) for n in (lines, columns))
    right[::5] = 0
    operands = bytewise.as_lines(left), bytewise.as_columns(right)
    errors = np.abs(bytewise.product(*operands) - left @ right.T)
    assert (errors <= bytewise.greatest_errors(*operands) + 1e-6 * np.abs(left) @ np.abs(right).T).all()
    assert (errors <= 0.05 * np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=1))).all()


@needs_bytes
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_the_score_is_exact_though_bytes_screen_it(metric, monkeypatch):
    monkeypatch.setattr(precision, "_BYTEWISE_WORK", 0)
    products = []
    product = bytewise.product
    monkeypatch.setattr(bytewise, "product", lambda *operands: products.append(1) or product(*operands))
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2700, 70))
    X[:300] = X[300:600] + 1e-4 * X[:300]
    result = submax.select(X, 150, "k-medoids", metric=metric, effort=0.1)
    distances = cdist(X[result.details["positions"]], X, metric)
    costs = np.minimum.accumulate(distances).sum(axis=1)
    assert products and -np.cumsum(result.details["gains"]) == pytest.approx(costs, rel=1e-9)
    assert result.details["sizes"] == np.bincount(distances.argmin(axis=0), minlength=150).tolist()
