"""Rows of the guide's table "From other tools", against those tools. Each skips unless its peer is installed."""

import numpy as np
import pytest

import submax

RNG = np.random.default_rng(0)
X = RNG.random((40, 5))
S = submax.similarity(X, "euclidean")


def test_fasterpam_reads_its_matrix_from_point_to_medoid():
    kmedoids = pytest.importorskip("kmedoids")
    one_way = RNG.random((30, 30)) * (1 - np.eye(30))
    theirs = kmedoids.fasterpam(one_way, 3, random_state=0)
    assert submax.Medoids(one_way.T)(theirs.medoids.tolist()) == pytest.approx(-theirs.loss)


def test_apricot_does_not_count_its_initial_subset():
    apricot = pytest.importorskip("apricot")
    theirs = apricot.FacilityLocationSelection(4, "precomputed", initial_subset=[0, 1], optimizer="naive").fit(S)
    ours = submax.maximize(submax.FacilityLocation(S), submax.Exactly(4 + 2), include=[0, 1], method="greedy")
    assert ours.selected == sorted([0, 1, *theirs.ranking])


def test_apricot_covers_ones_as_we_do():
    apricot = pytest.importorskip("apricot")
    ones = (RNG.random((40, 200)) < 0.1).astype(float)
    theirs = apricot.MaxCoverageSelection(5, optimizer="naive").fit(ones)
    assert submax.Coverage(ones)(theirs.ranking.tolist()) == theirs.gains.sum()


def test_submodlib_mirrors_its_neighbours_in_the_function_but_not_in_the_kernel():
    submodlib = pytest.importorskip("submodlib")
    theirs = submodlib.FacilityLocationFunction(40, "sparse", data=X, metric="cosine", num_neighbors=6)
    ours = submax.FacilityLocation(submax.similarity(X, "cosine", neighbors=6))
    assert ours([3, 9, 20]) == pytest.approx(theirs.evaluate({3, 9, 20}), rel=1e-5)
    kernel = pytest.importorskip("submodlib.helper").create_sparse_kernel(X, "cosine", 6)
    assert submax.similarity(X, "cosine", neighbors=6, points=X).T.toarray() == pytest.approx(kernel.toarray())
