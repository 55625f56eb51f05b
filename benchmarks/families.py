"""Every family of problem beside the best peer that can be installed, on one thread and in equal time."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import time

import instances
import numpy as np
import scipy.sparse as sp
from common import data, header, main, row, timed
from forms import by_max_div

import submax
from submax.io.qubo import read_qubo
from submax.objectives.quadratic import as_quadratic


def as_model(f):
    import dimod

    form = as_quadratic(f)._form
    upper = sp.triu(form.penalties(), format="coo")
    return dimod.BQM.from_numpy_vectors(-form.linear, (upper.row, upper.col, upper.data), 0, "BINARY")


def annealer(f, limit, seconds, seed):
    """dwave-samplers' annealer, with its sweeps calibrated off the clock. A size is met afterwards, by greedy flips."""
    from dwave.samplers import SimulatedAnnealingSampler

    if f._cost > 10**7:  # it would take minutes to take the model in
        return None
    model, form = as_model(f), as_quadratic(f)._form
    short = min(timed(SimulatedAnnealingSampler().sample, model, num_sweeps=5)[1] for _ in range(2))
    long, tried = short, 25
    while long < 1.5 * short + 0.02:  # until the sweeps stand out from loading the model
        tried *= 4
        long = timed(SimulatedAnnealingSampler().sample, model, num_sweeps=5 + tried)[1]
    sweeps = max(100, int(tried * seconds / (long - short)))
    x = SimulatedAnnealingSampler().sample(model, num_sweeps=sweeps, seed=seed + 1).record.sample[0].astype(bool)
    penalties = form.penalties() if limit else None
    while limit and x.sum() != limit.k:
        gains = (form.linear - penalties @ x) * np.where(x, -1, 1)
        x[np.where(x == (x.sum() > limit.k), gains, -np.inf).argmax()] ^= True
    return np.flatnonzero(x)


def faster_pam(f, limit, seconds, seed):
    """Restarts until the time is up."""
    import kmedoids

    end, found = time.perf_counter() + seconds, []
    while time.perf_counter() < end:
        found.append(kmedoids.fasterpam(f._distances, limit.k, random_state=1000 * seed + len(found), n_cpu=1))
    return min(found, key=lambda own: own.loss).medoids


def max_div(f, limit, seconds, seed):
    import max_div

    summed = as_quadratic(f) is not None
    distances = -f._form.penalties().toarray() if summed else f._form.distances
    metric = max_div.DiversityMetric.MEAN_PAIRWISE_DISTANCE if summed else max_div.DiversityMetric.MIN_SEPARATION
    return by_max_div(
        max_div.MaxDivProblem.from_distances(distances.astype(np.float32), k=limit.k, diversity_metric=metric), seconds
    )


def lazy_greedy(f, limit, seconds, seed):
    """What apricot and submodlib run, neither of which takes these weights or costs."""
    return submax.maximize(f, limit, method="greedy").indices


#: Each family's instances, its seconds, and its peer.
FAMILIES = {
    "independent sets": (instances.independent_sets, 1, annealer),
    "bisections": (instances.bisections, 2, annealer),
    "dense QUBOs": (instances.dense_qubos, 2, annealer),
    "max-sum": (instances.max_sum, 1, max_div),
    "max-min": (instances.max_min, 1, max_div),
    "p-median": (instances.p_median, 2, faster_pam),
    "covering": (instances.covering, 5, lazy_greedy),
    "UflLib, Gap": (lambda args: instances.ufllib(args, "Gap"), 1, lazy_greedy),
}


def public(args):
    """the mean gap to the optimum or the best known value, in percent"""
    header(
        "family", "instances", "seconds", "submax", "its worst instance", "peer", "the peer's gap", "behind the peer on"
    )
    for family, (cases, seconds, peer) in FAMILIES.items():
        gaps = {}
        for name, f, limit, best in cases(args):
            if not gaps:  # compiles
                submax.maximize(f, limit, time_limit=seconds), peer(f, limit, 0.1, 0)
            ours = [submax.maximize(f, limit, time_limit=seconds, seed=seed).value for seed in range(args.seeds)]
            sets = [peer(f, limit, seconds, seed) for seed in range(args.seeds)]
            theirs = [np.nan if chosen is None else f([f.labels[i] for i in chosen]) for chosen in sets]
            gaps[name] = [100 * (best - np.mean(values)) / abs(best) for values in (ours, theirs)]
        (own, other), worst = np.nanmean(list(gaps.values()), axis=0), max(gaps, key=lambda name: gaps[name][0])
        behind = ", ".join(f"{name} ({a:.3f} to {b:.3f})" for name, (a, b) in gaps.items() if a > b + 1e-6) or "none"
        row(
            family,
            len(gaps),
            seconds,
            f"{own:.3f}",
            f"{worst}: {gaps[worst][0]:.3f}",
            peer.__name__,
            f"{other:.3f}",
            behind,
        )


def invented(args):
    """1 s each: how far each is below the best value that any of them found, in percent of that"""
    header("landscape", "auto", "metropolis", "dwave's annealer")
    for name, f, limit, _ in instances.invented(args):
        tools = [
            lambda seed, m=m, f=f, limit=limit: submax.maximize(f, limit, method=m, time_limit=1, seed=seed).value
            for m in ("auto", "metropolis")
        ]
        if as_quadratic(f) and limit is None:
            tools.append(lambda seed, f=f: f(annealer(f, None, 1, seed)))
        values = np.array([[tool(seed) for seed in range(args.seeds)] for tool in tools])
        row(name, *[*(f"{100 * (values.max() - own.mean()) / abs(values.max()):.3f}" for own in values), ""][:3])


def qubo_files(args):
    """runs that reach the best known value within 1 s, and the longest that took"""
    header("file", "reached", "seconds")
    for entry, _ in instances.listed(args, "qubo"):
        sign, path = 1 if entry["sense"] == "max" else -1, next(data(args, "qubo").glob(entry["name"] + "*"))
        f, target = sign * submax.QUBO(read_qubo(path).matrix), sign * float(entry["value"])
        results = [submax.maximize(f, time_limit=1, target=target, seed=seed) for seed in range(args.seeds)]
        row(
            entry["name"], f"{sum(r.value >= target for r in results)} of {args.seeds}", max(r.seconds for r in results)
        )


if __name__ == "__main__":
    main({"public": public, "invented": invented, "qubo": qubo_files}, __doc__)
