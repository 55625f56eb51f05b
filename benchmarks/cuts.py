"""Cuts, beside dwave-samplers and OpenJij."""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # OpenJij would take every core

import numpy as np
import scipy.sparse as sp
from common import DIRECTED_CUTS, data, header, in_new_process, main, random_arcs, records, row, timed

import submax

SECONDS = 2.0


def peers(matrix):
    """Each peer as a function from a seed to its sample set. Sweeps are calibrated, off the clock, to fill the time."""
    import dimod
    import openjij
    from dwave.samplers import SimulatedAnnealingSampler, TabuSampler

    upper = sp.triu(matrix, format="coo")
    model = dimod.BQM.from_numpy_vectors(np.zeros(matrix.shape[0]), (upper.row, upper.col, upper.data), 0, "SPIN")

    def calibrated(sampler, **options):
        (_, short), (_, long) = (timed(sampler.sample, model, num_sweeps=s, num_reads=1, **options) for s in (10, 500))
        sweeps = max(100, int((SECONDS - short) / max(long - short, long / 10) * 490))
        took = timed(sampler.sample, model, num_sweeps=sweeps, num_reads=1, **options)[1]
        sweeps = max(100, int(sweeps * max(SECONDS - short, 0.1) / max(took - short, 0.1)))
        return lambda seed: sampler.sample(model, num_sweeps=sweeps, num_reads=1, seed=seed + 1, **options)

    def tabu(seed):
        return TabuSampler().sample(model, timeout=int(1000 * SECONDS), seed=seed)

    found = {
        "dwave SA": calibrated(SimulatedAnnealingSampler()),
        "OpenJij": calibrated(openjij.SASampler(), sparse=True),
    }
    return found | ({"dwave tabu": tabu} if matrix.shape[0] <= 7000 else {})  # tabu builds a dense matrix


def g_set(args):
    submax.maximize(submax.Cut(submax.read_graph(data(args, "gset/G55.txt"))), time_limit=0.5, n_jobs=2)
    for entry in records(data(args, "gset/best_known.csv")):
        yield entry["name"], submax.read_graph(data(args, f"gset/{entry['name']}.txt")), float(entry["best_known"])


def beside_peers(args):
    """G-set, one thread each: mean gap in percent (mean seconds)"""
    names = ["submax 0.2 s", "submax 2 s", "dwave SA", "OpenJij", "dwave tabu"]
    header("graph", *names)
    gaps, late = {name: [] for name in names}, 0.0
    for name, graph, best in g_set(args):
        f, cells = submax.Cut(graph), {}
        for column, limit in zip(names, (0.2, SECONDS)):
            runs = [timed(submax.maximize, f, time_limit=limit, seed=seed) for seed in range(args.seeds)]
            cells[column], late = [(r.value, t) for r, t in runs], max(late, *(t - limit for _, t in runs))
        for column, solve in peers(graph.adjacency).items():
            runs = [timed(solve, seed) for seed in range(args.seeds)]
            cells[column] = [
                (f([graph.labels[v] for v, s in found.first.sample.items() if s > 0]), t) for found, t in runs
            ]
        means = {column: np.mean(runs, axis=0) for column, runs in cells.items()}
        for column, (value, _) in means.items():
            gaps[column].append(100 * (1 - value / best))
        row(name, *(f"{gaps[c][-1]:.3f} ({means[c][1]:.1f})" if c in means else "not run" for c in names))
    row("**mean**", *(f"**{np.mean(gaps[column]):.3f}**" for column in names))
    print(f"\nThe time limit was overshot by {late:.3f} s at most.")


def default_call(args):
    """G-set on one thread: the mean gap in percent, with the seconds in brackets"""
    header("graph", "default", "`effort=1.01`, which does not end early")
    table = []
    for name, graph, best in g_set(args):
        f = submax.Cut(graph)
        runs = [[submax.maximize(f, effort=effort, seed=seed) for seed in range(args.seeds)] for effort in (1, 1.01)]
        table.append(np.mean([[(100 * (1 - r.value / best), r.seconds) for r in results] for results in runs], axis=1))
        row(name, *("{:.3f} ({:.2f})".format(*cell) for cell in table[-1]))
    row("**mean**", *("{:.3f} ({:.2f})".format(*cell) for cell in np.mean(table, axis=0)))


def known_values(args):
    """runs that reach the reference value within the limit, and the longest that took"""
    header("instance", "limit", "reached", "seconds")
    next(g_set(args))  # compiles
    cases = [
        (e["name"], "biqmac", float(e["optimum"]), 5 if e["name"][0] == "t" else 0.1)
        for e in records(data(args, "biqmac/optima.csv"))
    ]
    for name, folder, best, limit in cases + [(name, "networks", best, 2) for name, best in DIRECTED_CUTS.items()]:
        graph = submax.read_graph(data(args, f"{folder}/{name}"), directed=folder == "networks")
        f, target = (submax.DirectedCut if graph.directed else submax.Cut)(graph), best - 1e-5
        results = [submax.maximize(f, time_limit=limit, target=target, seed=seed) for seed in [0, *range(args.seeds)]][
            1:
        ]
        row(
            name,
            f"{limit} s",
            f"{sum(r.value >= target for r in results)} of {args.seeds}",
            f"{max(r.seconds for r in results):.3f}",
        )


def on_large_graph(seed):
    arcs = random_arcs(3000, 15_000, 0)
    submax.maximize(submax.Cut(arcs + arcs.T), time_limit=0.2, n_jobs=2)
    arcs = random_arcs(10**6, 5 * 10**6, seed)
    total, f = arcs.sum() - arcs.diagonal().sum(), submax.Cut(arcs + arcs.T)
    result = submax.maximize(f, time_limit=20, n_jobs=2, seed=seed)
    return 100 * result.value / total, result.seconds


def large(args):
    """a random graph of 10^6 nodes and 5 x 10^6 edges, 20 s on two threads"""
    header("seed", "percent cut", "seconds", "peak GiB")
    for seed in range(args.seeds):
        result, peak = in_new_process(on_large_graph, seed)
        row(seed, f"{result[0]:.2f}", result[1], peak)


def hypergraph(args):
    """ibm01, 14,111 nets: mean cut"""
    f = submax.HypergraphCut(submax.read_graph(data(args, "networks/ibm01.hgr")))
    submax.maximize(f, time_limit=0.1)
    header("method", "seconds", "cut")
    for method, limit in [("double-greedy", None), ("auto", 0.1), ("auto", 0.5), ("auto", 2), ("auto", 10)]:
        results = [submax.maximize(f, method=method, time_limit=limit, seed=seed) for seed in range(args.seeds)]
        row(method, *np.mean([(r.seconds, r.value) for r in results], axis=0))


def rate(args):
    """flips considered per second, in millions, on one thread"""
    header("graph", "mean degree", "auto (64 lanes)", "metropolis (one set)")
    for name, graph, _ in g_set(args):
        if name in ("G1", "G22", "G55", "G63"):
            f = submax.Cut(graph)
            results = [
                submax.maximize(f, method=method, time_limit=1) for method in ("metropolis", "auto", "metropolis")
            ][1:]
            row(name, 2 * graph.edges / graph.n, *(r.evaluations / r.seconds / 1e6 for r in results))


if __name__ == "__main__":
    main(
        {
            "peers": beside_peers,
            "default": default_call,
            "known": known_values,
            "large": large,
            "hypergraph": hypergraph,
            "rate": rate,
        },
        __doc__,
    )
