"""Selection, beside apricot-select and submodlib. Everyone gets two threads, and pays for building the objective."""

import os

os.environ["NUMBA_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "2"


import numpy as np
from common import clustered, header, main, medians, or_library, row, timed

import submax


def _submodlib(function, k):
    return [
        i
        for i, _ in function.maximize(
            k, "LazyGreedy", show_progress=False, stopIfZeroGain=False, stopIfNegativeGain=False
        )
    ]


def cases():
    """(name, n, k, input, our objective, the peers' selections)"""
    import apricot
    import submodlib

    def kernel(n, seed):
        return submax.similarity(clustered(n, 32, seed), "rbf")

    def features(n, seed):
        return np.random.default_rng(seed).random((n, 50)) ** 4

    yield (
        "facility location",
        10_000,
        500,
        kernel,
        submax.FacilityLocation,
        {
            "apricot": lambda s, k: (
                apricot.FacilityLocationSelection(k, "precomputed", optimizer="lazy", n_jobs=2).fit(s).ranking
            ),
            "submodlib": lambda s, k: _submodlib(
                submodlib.FacilityLocationFunction(len(s), "dense", sijs=s, separate_rep=False), k
            ),
        },
    )
    yield (
        "feature-based",
        100_000,
        500,
        features,
        submax.FeatureBased,
        {
            "apricot": lambda x, k: apricot.FeatureBasedSelection(k, "sqrt", n_jobs=2).fit(x).ranking,
            "submodlib": lambda x, k: _submodlib(
                submodlib.FeatureBasedFunction(
                    len(x), x, 50, False, mode=submodlib.functions.featureBased.FeatureBased.squareRoot
                ),
                k,
            ),
        },
    )
    yield (
        "graph cut",
        5000,
        200,
        kernel,
        submax.GraphCut,
        {
            "apricot": lambda s, k: (
                apricot.GraphCutSelection(k, "precomputed", alpha=1, optimizer="naive", n_jobs=2).fit(s).ranking
            ),
            "submodlib": lambda s, k: _submodlib(
                submodlib.GraphCutFunction(len(s), "dense", 1.0, ggsijs=s, separate_rep=False), k
            ),
        },
    )
    yield (
        "log-det",
        5000,
        200,
        kernel,
        lambda s: submax.LogDet(s, 1.0),
        {
            "submodlib": lambda s, k: _submodlib(submodlib.LogDeterminantFunction(len(s), "dense", 1.0, sijs=s), k),
        },
    )


def beside_peers(args):
    """medians; every set is scored by the same function"""
    header("objective", "tool", "seconds", "times greedy's", "value / greedy's")
    for name, n, k, make, objective, peers in cases():

        def ours(matrix, k, objective=objective, method="greedy", **options):
            return submax.maximize(objective(matrix), submax.Exactly(k), method=method, n_jobs=2, **options).indices

        for tool in (ours, lambda matrix, k: ours(matrix, k, method="auto"), *peers.values()):
            tool(make(300, 0), 30)  # whatever compiles only once does so here
        runs = {}
        for seed in range(args.seeds):
            matrix = make(n, seed)
            found = {tool: timed(solve, matrix, k) for tool, solve in {"submax greedy": ours, **peers}.items()}
            found["submax auto"] = timed(
                ours, matrix, k, method="auto", time_limit=0.9 * min(found[p][1] for p in peers)
            )
            f = objective(matrix)
            for tool, (chosen, seconds) in found.items():
                runs.setdefault(tool, []).append(
                    (seconds, seconds / found["submax greedy"][1], f(chosen) / f(found["submax greedy"][0]))
                )
        for tool, rows in runs.items():
            seconds, times, value = medians(rows)
            row(name, tool, f"{seconds:.3f}", f"{times:.1f}", f"{value:.6f}")


def optima(args):
    """OR-Library, default call"""
    header("instance", "optimum reached", "seconds")
    for name, savings, costs, best in or_library(args):
        results = [submax.maximize(submax.FacilityLocation(savings, costs), seed=s) for s in [0, *range(args.seeds)]][
            1:
        ]
        row(name, f"{sum(r.value > best - 1e-3 for r in results)} of {args.seeds}", max(r.seconds for r in results))


if __name__ == "__main__":
    main({"peers": beside_peers, "optima": optima}, __doc__)
