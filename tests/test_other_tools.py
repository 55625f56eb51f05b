"""Each row of docs/other-tools.md, against that tool. A test skips unless its peer is installed.

Where a row names the same function, the values must agree. Where it names the same job, one measure scores both.
"""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from sklearn.cluster import KMeans

import submax
from tests.selection import texts

RNG = np.random.default_rng(0)
X = RNG.random((40, 5))
S = submax.similarity(X, "euclidean")


D = cdist(X, X)
SETS = [[3], [3, 9, 20], [0, 5, 7, 11, 30, 39]]
#: Each row's similarity to three other rows, which serve as queries or as private rows.
OTHERS = RNG.random((3, 5))
Q = np.minimum(submax.similarity(X, "euclidean", points=OTHERS), 0.99)


def greedy_ranking(f, k):
    return submax.rank(f, submax.maximize(f, submax.Exactly(k), method="greedy").selected)


def nearest_to_centres(rows, k):
    return cdist(KMeans(k, n_init=3, random_state=0).fit(rows).cluster_centers_, rows).argmin(axis=1)


def test_datasketch_drops_the_same_copies():
    datasketch = pytest.importorskip("datasketch")
    planted, _ = texts.planted(1200, words=200)
    index = datasketch.MinHashLSH(0.7)
    for number, text in enumerate(planted):
        own = datasketch.MinHash()
        own.update_batch([" ".join(shingle).encode() for shingle in texts.shingles(text)])
        if not index.query(own):
            index.insert(number, own)
    assert submax.select(planted, objective="set-cover", shingles=3, radius=0.3).selected == sorted(index.keys)


def test_rdkit_picks_the_same_leaders():
    from rdkit.DataStructs import CreateFromBitString
    from rdkit.SimDivFilters.rdSimDivPickers import LeaderPicker

    bits = np.random.default_rng(0).random((900, 64)) < 0.3
    vectors = [CreateFromBitString("".join(map(str, row.astype(int)))) for row in bits]
    ours = submax.select(vectors, objective="max-min", separation=0.6543, effort=0)
    assert ours.details["positions"] == list(LeaderPicker().LazyBitVectorPick(vectors, len(vectors), 0.6543))


def test_kmeans_picks_serve_no_better():
    def mean_distance(picks):
        return D[picks].min(axis=0).mean()

    assert mean_distance(submax.select(X, 5, scale="none").indices) <= mean_distance(nearest_to_centres(X, 5))


def test_kmeans_in_each_class():
    y = np.arange(40) % 2
    classes = [np.flatnonzero(y == own) for own in (0, 1)]

    def mean_distance(picks):
        return np.where(y[picks][:, None] == y, D[picks], np.inf).min(axis=0).mean()

    ours = submax.select(X, 6, groups=y, within_groups=True, scale="none").indices
    theirs = np.concatenate([rows[nearest_to_centres(X[rows], 3)] for rows in classes])
    assert np.bincount(y[ours]).tolist() == [3, 3] and mean_distance(ours) <= mean_distance(theirs)


def test_fasterpam_costs_no_less():
    kmedoids = pytest.importorskip("kmedoids")
    assert submax.select(X, 4, "k-medoids").cost <= kmedoids.fasterpam(D, 4, random_state=0).loss + 1e-9


def test_spopt_has_the_same_four_optima():
    locate = pytest.importorskip("spopt.locate")
    solver = pytest.importorskip("pulp").PULP_CBC_CMD(msg=False)
    costs, people = D[:, :12], np.random.default_rng(1).integers(1, 9, 40)

    def theirs(model, *arguments):
        return model.from_cost_matrix(costs, *arguments).solve(solver).problem.objective.value()

    def ours(k, objective, **options):
        return submax.select(costs.T, k, objective, metric="precomputed", **options)

    assert ours(3, "k-medoids", weights=people).cost == pytest.approx(theirs(locate.PMedian, people, 3))
    assert ours(3, "k-center").cost == pytest.approx(theirs(locate.PCenter, 3))
    assert ours(3, "coverage", radius=0.6, weights=people).value == theirs(locate.MCLP, people, 0.6, 3)
    assert ours(None, "set-cover", radius=0.85).cost == theirs(locate.LSCP, 0.85)


def test_semhash_keeps_no_fewer():
    semhash = pytest.importorskip("semhash")
    theirs = semhash.SemHash.from_embeddings(X, list(map(str, range(40))), model=None).self_deduplicate(0.95).selected
    ours = submax.select(X, objective="set-cover", metric="cosine", radius=1 - 0.95).indices
    assert len(ours) <= len(theirs) < 40 and cdist(X[ours], X, "cosine").min(axis=0).max() <= 0.05


def test_rdkit_picks_lie_no_farther_apart():
    pickers = pytest.importorskip("rdkit.SimDivFilters")
    from rdkit.DataStructs import CreateFromBitString

    bits = np.random.default_rng(1).random((200, 64)) < 0.3
    vectors = [CreateFromBitString("".join(map(str, row.astype(int)))) for row in bits]
    theirs = list(pickers.MaxMinPicker().LazyBitVectorPick(vectors, 200, 8, seed=0))
    ours = submax.select(vectors, 8, "max-min")
    assert ours.value == pytest.approx(pdist(bits[ours.indices], "jaccard").min())
    assert ours.value >= pdist(bits[theirs], "jaccard").min()


def test_fpsample_picks_the_same_points_in_the_same_order():
    fpsample = pytest.importorskip("fpsample")
    cloud = np.random.default_rng(1).random((6000, 3))
    ours = submax.select(cloud, 50, "max-min", effort=0).details["positions"]
    assert list(ours) == fpsample.fps_sampling(cloud, 50, start_idx=0).tolist()


@pytest.mark.parametrize(
    ("theirs", "ours", "measure"), [("MIN_SEPARATION", "max-min", min), ("MEAN_PAIRWISE_DISTANCE", "max-sum", sum)]
)
def test_max_div_spreads_no_further(theirs, ours, measure):
    max_div = pytest.importorskip("max_div")
    problem = max_div.MaxDivProblem.new(X, k=5, diversity_metric=max_div.DiversityMetric[theirs])
    picks = max_div.MaxDivSolverBuilder(problem).with_preset(max_div.seconds(0.2)).build().solve(verbosity=0).i_selected
    assert submax.select(X, 5, ours).value >= measure(pdist(X[picks])) - 1e-9


def test_pyversity_trades_the_same_way():
    pyversity = pytest.importorskip("pyversity")
    hits = np.random.default_rng(1).normal(1, 1, (100, 8))
    scores = 1 - cdist(hits[:1], hits, "cosine")[0]

    def both(relevance):
        theirs = pyversity.diversify(hits, scores, 8, "mmr", diversity=1 - relevance).indices
        return theirs, submax.select(hits, 8, metric="cosine", query=hits[0], relevance=relevance).indices

    assert set(both(1)[0]) == set(both(1)[1])
    for relevant, varied in zip(both(0.9), both(0.2)):
        assert scores[varied].mean() < scores[relevant].mean()
        assert pdist(hits[varied], "cosine").mean() > pdist(hits[relevant], "cosine").mean()


def test_apricot_ranks_alike_by_facility_location():
    apricot = pytest.importorskip("apricot")
    theirs = apricot.FacilityLocationSelection(5, "precomputed", optimizer="naive").fit(S)
    ours = submax.SampleSelector(5, metric="precomputed", method="greedy").fit(S)
    assert ours.ranking_.tolist() == theirs.ranking.tolist() and ours.gains_ == pytest.approx(theirs.gains)


def test_apricot_resamples_alike_by_features():
    apricot = pytest.importorskip("apricot")
    y = np.arange(40)
    theirs = apricot.FeatureBasedSelection(5, "sqrt", optimizer="naive").fit_transform(X, y)
    ours = submax.SampleSelector(5, "feature-based", concave="sqrt", method="greedy").fit_resample(X, y)
    assert np.array_equal(ours[0], theirs[0]) and np.array_equal(ours[1], theirs[1])


def test_apricot_streams_no_better():
    apricot = pytest.importorskip("apricot")
    theirs, ours = apricot.FeatureBasedSelection(5, "sqrt"), submax.SampleSelector(5, "feature-based")
    for batch in np.split(X, 2):
        theirs.partial_fit(batch)
        ours.partial_fit(batch)
    f = submax.FeatureBased(X)
    assert f(ours.ranking_) >= f(np.array(theirs.ranking))


def test_apricot_graph_cut_and_saturated_coverage():
    apricot = pytest.importorskip("apricot")
    for theirs, f in [
        (apricot.GraphCutSelection(5, "precomputed", alpha=2, optimizer="naive"), 2 * submax.GraphCut(S, 1 / 2)),
        (
            apricot.SaturatedCoverageSelection(5, "precomputed", alpha=0.1, optimizer="naive"),
            submax.SaturatedCoverage(S, 0.1),
        ),
    ]:
        ranking = theirs.fit(S).ranking.tolist()
        assert [f(ranking[:size]) for size in range(1, 6)] == pytest.approx(theirs.gains.cumsum())


def test_apricot_mixtures_and_costs():
    apricot = pytest.importorskip("apricot")
    terms = [apricot.FeatureBasedSelection(5, "sqrt"), apricot.FeatureBasedSelection(5, "log")]
    theirs = apricot.MixtureSelection(5, terms, np.array([1.0, 3.0]), optimizer="naive").fit(X)
    f = submax.FeatureBased(X) + 3 * submax.FeatureBased(X, "log1p")
    assert f(theirs.ranking) == pytest.approx(theirs.gains.sum())

    costs = np.random.default_rng(1).uniform(0.5, 2, 40)
    theirs = apricot.FeatureBasedSelection(5, "sqrt", optimizer="naive").fit(X, sample_cost=costs)
    ours = submax.maximize(submax.FeatureBased(X), submax.Budget(costs, 5))
    assert costs[theirs.ranking].sum() <= 5 and ours.value >= submax.FeatureBased(X)(theirs.ranking) - 1e-9


def assert_same_function(theirs, ours):
    assert [ours(own) for own in SETS] == pytest.approx([theirs.evaluate(set(own)) for own in SETS], rel=1e-4)


def test_submodlib_has_the_same_functions():
    submodlib = pytest.importorskip("submodlib")
    one_way = S * np.random.default_rng(1).uniform(0.5, 1, S.shape)
    theirs = submodlib.FacilityLocationFunction(40, "dense", separate_rep=False, sijs=one_way)
    assert_same_function(theirs, submax.FacilityLocation(one_way.T))
    theirs = submodlib.GraphCutFunction(40, "dense", 0.7, separate_rep=False, ggsijs=S)
    assert_same_function(theirs, submax.GraphCut(S, 0.7))
    assert_same_function(submodlib.LogDeterminantFunction(40, "dense", 0.5, sijs=S), submax.LogDet(S, ridge=0.5))


def test_submodlib_greedy():
    submodlib = pytest.importorskip("submodlib")
    f = submax.FacilityLocation(S)

    def theirs(optimizer):
        function = submodlib.FacilityLocationFunction(40, "dense", separate_rep=False, sijs=S)
        return [element for element, _ in function.maximize(5, optimizer, show_progress=False)]

    assert greedy_ranking(f, 5)[0] == theirs("LazyGreedy")
    ours = submax.maximize(f, submax.Exactly(5), method="stochastic-greedy")
    assert ours.value == pytest.approx(f(theirs("StochasticGreedy")), rel=0.03)  # both are random


def test_submodlib_has_the_same_targeted_functions():
    submodlib = pytest.importorskip("submodlib")
    nearest = Q.max(axis=1)
    theirs = submodlib.FacilityLocationMutualInformationFunction(40, 3, data_sijs=S, query_sijs=Q, magnificationEta=0.9)
    assert_same_function(theirs, submax.FacilityLocation(np.minimum(S, 0.9 * nearest)))
    theirs = submodlib.FacilityLocationVariantMutualInformationFunction(40, 3, query_sijs=Q, queryDiversityEta=0.9)
    assert_same_function(theirs, submax.FacilityLocation(Q) + 0.9 * submax.Modular(nearest))
    theirs = submodlib.GraphCutMutualInformationFunction(40, 3, query_sijs=Q)
    assert_same_function(theirs, submax.Modular(Q.sum(axis=1)))
    theirs = submodlib.FacilityLocationConditionalGainFunction(40, 3, data_sijs=S, private_sijs=Q, privacyHardness=0.9)
    assert_same_function(theirs, submax.FacilityLocation(S - 0.9 * nearest))


def test_submodlib_conditions_on_private_rows_as_include_does():
    submodlib = pytest.importorskip("submodlib")
    both = submax.similarity(np.vstack([X, OTHERS]), "euclidean")
    own, across, private = (np.ascontiguousarray(part) for part in (both[:40, :40], both[:40, 40:], both[40:, 40:]))
    held = [40, 41, 42]

    def given_the_private_rows(f):
        return lambda chosen: f(chosen + held) - f(held)

    theirs = submodlib.LogDeterminantConditionalGainFunction(40, 3, 0.5, own, across, private)
    assert_same_function(theirs, given_the_private_rows(submax.LogDet(both, 0.5)))
    # Its first term counts only the similarity to rows that are not private.
    theirs = submodlib.GraphCutConditionalGainFunction(40, 3, 0.7, own, across)
    f = submax.GraphCut(both, 0.7) - submax.Modular(both[:, 40:].sum(axis=1))
    assert_same_function(theirs, given_the_private_rows(f))


def test_submodlib_does_the_same_targeted_jobs():
    """Of three far clusters, a query draws the picks to its own, and private rows keep them out of theirs."""
    submodlib = pytest.importorskip("submodlib")
    cluster = np.arange(60) % 3
    rows = 10 * np.eye(3)[cluster] + np.random.default_rng(1).normal(size=(60, 3))
    marked = 10 * np.eye(3)[[0] * 6] + np.random.default_rng(1).normal(size=(6, 3))
    near = {"data": rows, "queryData": marked, "metric": "cosine"}
    away = {"data": rows, "privateData": marked, "metric": "cosine"}
    cases = [
        (submodlib.FacilityLocationMutualInformationFunction(60, 6, **near), {"query": marked}),
        (submodlib.FacilityLocationVariantMutualInformationFunction(60, 6, **near), {"query": marked}),
        (submodlib.GraphCutMutualInformationFunction(60, 6, **near), {"query": marked, "relevance": 1}),
        (
            submodlib.LogDeterminantMutualInformationFunction(60, 6, 1, **near),
            {"query": marked, "objective": "log-det"},
        ),
        (submodlib.FacilityLocationConditionalGainFunction(60, 6, **away), {"already": marked}),
        (submodlib.GraphCutConditionalGainFunction(60, 6, 1, **away), {"already": marked, "objective": "graph-cut"}),
        (
            submodlib.LogDeterminantConditionalGainFunction(60, 6, 1, **away),
            {"already": marked, "objective": "log-det"},
        ),
    ]
    for theirs, options in cases:
        picks = [element for element, _ in theirs.maximize(2, "NaiveGreedy", show_progress=False)]
        ours = submax.select(rows, 2, metric="cosine", **options).indices
        assert (0 in cluster[picks]) == (0 in cluster[ours]) == ("query" in options), options


def test_fasterpam_reads_its_matrix_from_point_to_medoid():
    kmedoids = pytest.importorskip("kmedoids")
    one_way = np.random.default_rng(1).random((30, 30)) * (1 - np.eye(30))
    theirs = kmedoids.fasterpam(one_way, 3, random_state=0)
    assert submax.Medoids(one_way.T)(theirs.medoids.tolist()) == pytest.approx(-theirs.loss)


def test_apricot_does_not_count_its_initial_subset():
    apricot = pytest.importorskip("apricot")
    theirs = apricot.FacilityLocationSelection(4, "precomputed", initial_subset=[0, 1], optimizer="naive").fit(S)
    ours = submax.maximize(submax.FacilityLocation(S), submax.Exactly(4 + 2), include=[0, 1], method="greedy")
    assert ours.selected == sorted([0, 1, *theirs.ranking])


def test_apricot_covers_ones_as_we_do():
    apricot = pytest.importorskip("apricot")
    ones = (np.random.default_rng(1).random((40, 200)) < 0.1).astype(float)
    theirs = apricot.MaxCoverageSelection(5, optimizer="naive").fit(ones)
    assert submax.Coverage(ones)(theirs.ranking.tolist()) == theirs.gains.sum()


def test_submodlib_mirrors_its_neighbours_in_the_function_but_not_in_the_kernel():
    submodlib = pytest.importorskip("submodlib")
    theirs = submodlib.FacilityLocationFunction(40, "sparse", data=X, metric="cosine", num_neighbors=6)
    ours = submax.FacilityLocation(submax.similarity(X, "cosine", neighbors=6))
    assert ours([3, 9, 20]) == pytest.approx(theirs.evaluate({3, 9, 20}), rel=1e-5)
    kernel = pytest.importorskip("submodlib.helper").create_sparse_kernel(X, "cosine", 6)
    assert submax.similarity(X, "cosine", neighbors=6, points=X).T.toarray() == pytest.approx(kernel.toarray())
