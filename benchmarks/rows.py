"""Choosing rows, beside what one would do without us. Every tool is scored by one plain function, on all rows."""

import itertools
import time

import numpy as np
from common import clustered, header, in_new_process, main, row, timed
from embeddings import documentation
from scipy.spatial.distance import cdist, pdist
from sklearn.cluster import KMeans, kmeans_plusplus
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits, load_iris, load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.metrics import pairwise_distances, pairwise_distances_argmin, pairwise_distances_argmin_min
from sklearn.preprocessing import StandardScaler, normalize
from threadpoolctl import threadpool_limits

import submax


def patches(n, seed, side=4):
    images = map(load_sample_image, ("china.jpg", "flower.jpg"))
    parts = [extract_patches_2d(image, (side, side)).reshape(-1, 3 * side**2) for image in images]
    return np.random.default_rng(seed).permutation(np.vstack(parts))[:n].astype(np.float32)


def table(kind, n, seed):
    return patches(n, seed) if kind == "patches" else clustered(n, kind, seed)


def value(X, chosen):
    """The mean similarity to the nearest pick, which is facility location over n."""
    distances = pairwise_distances_argmin_min(X, X[chosen])[1]
    return float(np.mean(1 / (1 + distances / np.sqrt(X.var(axis=0, dtype=float).sum()))))


def by_faiss(X, k, seed):
    """With its defaults: 25 iterations, on at most 256 rows for each centre."""
    import faiss

    clustering = faiss.Kmeans(X.shape[1], k, seed=seed, min_points_per_centroid=1)
    clustering.train(X)
    return faiss.knn(clustering.centroids, X, 1)[1][:, 0]


TOOLS = {
    "random": lambda X, k, seed: np.random.default_rng(seed).choice(len(X), k, replace=False),
    "kmeans++": lambda X, k, seed: kmeans_plusplus(X, k, random_state=seed)[1],
    "KMeans": lambda X, k, seed: pairwise_distances_argmin(KMeans(k, random_state=seed).fit(X).cluster_centers_, X),
    "Faiss": by_faiss,
    "SuperKMeans": lambda X, k, seed: pairwise_distances_argmin(super_centres(X, k, seed), X),
    "submax": lambda X, k, seed: submax.select(X, k, scale="none", seed=seed, n_jobs=1).indices,
}
CASES = [
    (2, 5000, 10), (2, 50_000, 100), (2, 400_000, 1000), (8, 20_000, 1000), (32, 5000, 1000), (32, 50_000, 20),
    (32, 400_000, 100), (384, 10_000, 100), (384, 50_000, 300), ("patches", 5000, 100), ("patches", 200_000, 100),
    ("patches", 50_000, 1000), ("patches", 400_000, 10),
]  # fmt: skip


def kmeans(args):
    """the default call on one thread: the mean similarity to the nearest pick, with the seconds in brackets"""
    header("columns", "rows", "k", *TOOLS)
    totals = dict.fromkeys(TOOLS, 0.0)
    with threadpool_limits(1):
        for kind, n, k in [
            (2, 4000, 400),
            (384, 12_000, 600),
            (8, 4000, 10),
            (2, 4000, 10),
            (8, 20_000, 10),
        ]:  # compiles
            TOOLS["submax"](table(kind, n, 0), k, 0)
        for kind, n, k in CASES:
            runs = {name: [] for name in TOOLS}
            for seed in range(args.seeds):
                X = table(kind, n, seed)
                for name, tool in TOOLS.items():
                    chosen, seconds = timed(tool, X, k, seed)
                    runs[name].append((value(X, chosen), seconds))
                    totals[name] += seconds / args.seeds
            row(kind, n, k, *("{:.4f} ({:.2f})".format(*np.mean(own, axis=0)) for own in runs.values()))
    row("**total seconds**", "", "", *(f"{seconds:.1f}" for seconds in totals.values()))


def small_tables():
    yield from (
        (load.__name__[5:], load().data) for load in (load_iris, load_diabetes, load_breast_cancer, load_digits)
    )
    yield from (("patches", patches(1000, 0)), ("8 columns", clustered(2000, 8, 0)))


def small(args):
    """standardized tables on one thread, for k = 3, 10, 30 and 100: milliseconds in all, and values in percent"""
    header("table", "rows", "KMeans ms", "submax ms", "times", "above KMeans", "beside `effort=2`, at worst")
    totals = np.zeros(2)
    with threadpool_limits(1):
        for name, X in small_tables():
            X = StandardScaler().fit_transform(X).astype(float)
            runs = []
            for k, seed in itertools.product((3, 10, 30, 100), range(args.seeds)):
                longer = submax.select(X, k, scale="none", effort=2, seed=seed).indices
                theirs, their_seconds = timed(TOOLS["KMeans"], X, k, seed)
                ours, seconds = timed(TOOLS["submax"], X, k, seed)
                runs.append([their_seconds, seconds, *(value(X, ours) / value(X, other) for other in (theirs, longer))])
            milliseconds = 1000 * np.sum(runs, axis=0)[:2] / args.seeds
            totals += milliseconds
            above, beside = 100 * (np.mean(runs, axis=0)[2] - 1), 100 * (np.min(runs, axis=0)[3] - 1)
            row(name, len(X), *milliseconds, milliseconds[1] / milliseconds[0], f"{above:.2f}", f"{beside:.3f}")
    row("**in all**", "", *totals, totals[1] / totals[0], "", "")


def cosines(X, chosen):
    """One exact pass: each unit row's cosine to its nearest pick."""
    picks = X[chosen]
    return np.concatenate([(block @ picks.T).max(axis=1) for block in np.array_split(X, len(X) // 2000)])


def super_centres(X, k, seed):
    """In its hierarchical mode, where the centres are many. It keeps its own seed, since 0.2.0 crashes on some."""
    from superkmeans import SuperKMeans

    return SuperKMeans(k, X.shape[1], hierarchical=k >= 1000, n_threads=1).train(X)


def faiss_centres(X, k, seed):
    """Five iterations, in place of its 25."""
    import faiss

    clustering = faiss.Kmeans(X.shape[1], k, niter=5, seed=seed, min_points_per_centroid=1, spherical=True)
    clustering.train(X)
    return clustering.centroids


def wide(args):
    """100,000 unit rows on one thread: the mean cosine to the nearest pick, with the seconds in brackets"""
    import faiss

    tables = {
        "sentences, 384": documentation,
        "generated, 384": lambda: clustered(100_000, 384, 0),
        "patches, 192": lambda: StandardScaler().fit_transform(patches(100_000, 0, side=8)),
    }
    header("table", "k", "SuperKMeans", "Faiss", "one exact pass", "submax, with its pass")
    for name, make in tables.items():
        X = normalize(make()).astype(np.float32)
        submax.select(X[:12_000], 600, metric="cosine")  # compiles
        for k in (1000, 10_000):
            runs = []
            for seed in range(args.seeds):
                with threadpool_limits(1):
                    found = [timed(tool, X, k, seed) for tool in (super_centres, faiss_centres)]
                    ours, seconds = timed(submax.select, X, k, metric="cosine", seed=seed, n_jobs=1)
                    scores, pass_seconds = timed(cosines, X, ours.indices)
                theirs = [(cosines(X, faiss.knn(centres, X, 1)[1][:, 0]).mean(), took) for centres, took in found]
                runs.append([*theirs, (0, pass_seconds), (scores.mean(), seconds)])
            cells = ["{:.4f} ({:.1f})".format(*cell) for cell in np.mean(runs, axis=0)]
            row(name, k, *cells[:2], cells[2].split()[1], cells[3])


def medoids(args):
    """10,000 rows on one thread, beside FasterPAM with its distances: our cost over its cost, less 1, in percent"""
    import kmedoids

    header(
        "columns", "k", "FasterPAM seconds", "default call", "its seconds", "in a third of the time", "in equal time"
    )
    with threadpool_limits(1):
        for kind, k in [(2, 10), (2, 100), (32, 20), (32, 300), ("patches", 10), ("patches", 100)]:
            runs = []
            for seed in range(args.seeds):
                X, started = table(kind, 10_000, seed), time.perf_counter()
                theirs = kmedoids.fasterpam(pairwise_distances(X), k, random_state=seed, n_cpu=1).medoids
                seconds = time.perf_counter() - started
                ours = [
                    submax.select(X, k, "k-medoids", seed=seed, n_jobs=1, time_limit=t)
                    for t in (None, seconds / 3, seconds)
                ]
                cost = [
                    pairwise_distances_argmin_min(X, X[s])[1].sum(dtype=float)
                    for s in [theirs, *(r.indices for r in ours)]
                ]
                excess = 100 * (np.array(cost[1:]) / cost[0] - 1)
                runs.append([seconds, excess[0], ours[0].seconds, *excess[1:]])
            row(kind, k, *(f"{cell:.2f}" for cell in np.mean(runs, axis=0)))


def awkward_table(kind, n, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4))
    third = n // 3
    if kind == "copies":
        X[:third] = 5
    elif kind == "clumps":
        X[:third] = 20 * rng.normal(size=(5, 4))[rng.integers(5, size=third)] + 1e-3 * X[:third]
    elif kind == "timestamps":  # in milliseconds, with 0 for missing
        X *= 1000
        X[:, 0] = np.where(rng.random(n) < 0.1, 0, 1.7e12 + 60_000 * rng.random(n))
    elif kind == "sentinels":
        X[rng.integers(n, size=3), 0] = 999_999_999
    elif kind == "counts":
        X = rng.poisson(3 / np.arange(2, 18) ** 1.3, (n, 16)).astype(float)
    elif kind == "heavy tails":
        X = rng.standard_cauchy((n, 4))
    return X


def farthest_first(X, k, seed):
    chosen = [np.random.default_rng(seed).integers(len(X))]
    nearest = np.full(len(X), np.inf)
    while len(chosen) < k:
        nearest = np.minimum(nearest, cdist(X[chosen[-1:]], X)[0])
        chosen.append(nearest.argmax())
    return chosen


def awkward(args):
    """awkward tables on one thread: each plain method's cost over ours, and our least distance over farthest-first's"""
    plain = {"random": TOOLS["random"], "kmeans++": TOOLS["kmeans++"], "farthest-first": farthest_first}
    header("table", "rows", "k", *plain, "k-medoids seconds", "max-min")
    with threadpool_limits(1):
        for kind in ["copies", "clumps", "timestamps", "sentinels", "counts", "heavy tails"]:
            for n, k in [(3000, 300), (30_000, 30)]:
                runs = []
                for seed in range(args.seeds):
                    X = awkward_table(kind, n, seed)
                    sets = [tool(X, k, seed) for tool in plain.values()]
                    ours = submax.select(X, k, "k-medoids", seed=seed, n_jobs=1)
                    *theirs, own = (cdist(X[chosen], X).min(axis=0).sum() for chosen in [*sets, ours.indices])
                    spread = submax.select(X, k, "max-min", seed=seed, n_jobs=1).indices
                    runs.append(
                        [*np.divide(theirs, own), pdist(X[spread]).min() / pdist(X[sets[-1]]).min(), ours.seconds]
                    )
                *ratios, spread_ratio, _ = np.min(runs, axis=0)  # the worst seed for us
                row(kind, n, k, *(f"{ratio:.3g}" for ratio in ratios), np.mean(runs, axis=0)[-1], f"{spread_ratio:.3f}")


def one_large(n, k):
    return submax.select(clustered(n, 64, 0), k, scale="none", n_jobs=2).seconds


def large(args):
    """64 columns on two threads, each in a new process; one run each"""
    header("rows", "k", "seconds", "peak GiB")
    for n, k in [(100_000, 1000), (1_000_000, 1000), (500_000, 50_000)]:
        row(n, k, *in_new_process(one_large, n, k))


def share(args):
    """50,000 x 64, k = 10%: the default call, beside the graph of 20 exact neighbours"""
    X = clustered(50_000, 64, 0)
    header("call", "value", "seconds")
    for name, options in {"default": {}, "neighbors=20": {"neighbors": 20}}.items():
        result = submax.select(X, 0.1, scale="none", n_jobs=2, **options)
        row(name, f"{value(X, result.indices):.5f}", result.seconds)


if __name__ == "__main__":
    main({part.__name__: part for part in (small, kmeans, wide, medoids, awkward, large, share)}, __doc__)
