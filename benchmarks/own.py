"""A user's own objective and constraint, beside a bare loop and beside what is built in."""

import collections
import statistics
import subprocess
import sys

import numba
import numpy as np
import scipy.sparse as sp
from common import clustered, data, header, in_new_process, main, medians, random_arcs, row, timed

import submax

K = 100


@numba.njit
def revenue_gain(state, member, e):
    starts, neighbours, weights, heard = state
    sign = -1.0 if member[e] else 1.0
    change = -sign * np.sqrt(max(heard[e], 0.0))
    for i in range(starts[e], starts[e + 1]):
        v = neighbours[i]
        if not member[v]:
            change += np.sqrt(max(heard[v] + sign * weights[i], 0.0)) - np.sqrt(max(heard[v], 0.0))
    return change


@numba.njit
def add_row(state, member, e):
    starts, columns, values, totals = state
    for i in range(starts[e], starts[e + 1]):
        totals[columns[i]] += -values[i] if member[e] else values[i]


class OnRows(submax.Objective):
    """Its state is a CSR array, and the sum of the members' rows."""

    submodular = nonnegative = True
    flip = staticmethod(add_row)

    def __init__(self, matrix):
        super().__init__(matrix.shape[0])
        self.matrix = matrix

    def empty_state(self):
        return self.matrix.indptr, self.matrix.indices, self.matrix.data, np.zeros(self.matrix.shape[1])


class Revenue(OnRows):
    gain = staticmethod(revenue_gain)

    def value(self, member):
        return np.sqrt(self.matrix @ member.astype(float))[~member].sum()


class RevenueInPython(Revenue):
    gain = staticmethod(revenue_gain.py_func)
    flip = staticmethod(add_row.py_func)


@numba.njit
def bare_greedy(state, member, k):
    """Plain greedy, as one would write it alone. Returns the gains that it computed."""
    count = 0
    for _ in range(k):
        best, most = -1, 0.0
        for e in range(len(member)):
            if not member[e]:
                change = revenue_gain(state, member, e)
                count += 1
                if change > most:
                    best, most = e, change
        add_row(state, member, best)
        member[best] = True
    return count


def ties_of(path):
    """The collaboration graph, with weights drawn from 0 to 1."""
    upper = sp.triu(submax.read_graph(path).adjacency, 1).tocsr().astype(float)
    upper.data = np.random.default_rng(0).random(upper.nnz)
    return sp.csr_array(upper + upper.T)


def revenue(args):
    """Revenue on CA-GrQc, k = 100."""
    f = Revenue(ties_of(data(args, "networks/CA-GrQc.txt")))
    header("Way", "Gains a second", "Value", "Seconds")

    def bare(seed, k=K):
        member = np.zeros(f.n, bool)
        count, seconds = timed(bare_greedy, f.empty_state(), member, k)
        return count / seconds, f.value(member), seconds

    def ours(g, k=K, **options):
        def run(seed):
            result = submax.maximize(g, submax.AtMost(k), seed=seed, **options)
            return result.evaluations / result.seconds, result.value, result.seconds

        return run

    ways = {
        "A bare Numba loop of plain greedy": bare,
        "Compiled subclass, `greedy` with `lazy=False`": ours(f, method="greedy", lazy=False),
        "The bare loop, for k = 500": lambda seed: bare(seed, 500),
        "`greedy` with `lazy=False`, for k = 500": ours(f, 500, method="greedy", lazy=False),
        "Compiled subclass, `auto` for 1 s": ours(f, time_limit=1),
        "Compiled subclass, `auto` by default": ours(f),
        "Gains in Python, `auto` for 1 s": ours(RevenueInPython(f.matrix), time_limit=1),
        "`Oracle`, `auto` for 1 s": ours(submax.Oracle(f, f.n), time_limit=1),
    }
    # The ways take turns, so that a change in the machine's speed touches all alike. The first turn compiles.
    turns = [[way(seed) for way in ways.values()] for seed in (0, *range(args.seeds))][1:]
    for name, runs in zip(ways, zip(*turns)):
        rate, value, seconds = medians(runs)
        row(name, rate, f"{value:,.1f}", seconds)


def first_call(path):
    f = Revenue(ties_of(path))
    result, seconds = timed(submax.maximize, f, submax.AtMost(K), time_limit=1)
    return result.details["compile_seconds"], seconds


def first(args):
    """The first call on revenue in a new process, with a time limit of 1 s, after `submax compile`."""
    subprocess.run([sys.executable, "-m", "submax", "compile"], check=True, capture_output=True)
    header("Seconds of compiling", "In all")
    row(*medians(in_new_process(first_call, str(data(args, "networks/CA-GrQc.txt")))[0] for _ in range(args.seeds)))


@numba.njit
def root_gain(state, member, e):
    starts, columns, values, totals = state
    sign = -1.0 if member[e] else 1.0
    change = 0.0
    for i in range(starts[e], starts[e + 1]):
        total = max(totals[columns[i]], 0.0)
        change += np.sqrt(max(total + sign * values[i], 0.0)) - np.sqrt(total)
    return change


class Roots(OnRows):
    monotone = True
    gain = staticmethod(root_gain)

    def value(self, member):
        return np.sqrt(member.astype(float) @ self.matrix).sum()


def rewritten(args):
    """`FeatureBased` as a subclass. Both get the general search, by default."""
    header("Features", "k", "Built in: value", "Seconds", "Subclass: value", "Seconds")
    for n, d, density, k in ((2000, 200, 0.05, 50), (20_000, 2000, 0.01, 200), (5000, 64, 1.0, 100)):
        features = sp.random_array((n, d), density=density, format="csr", random_state=0)
        cells = []
        for f in (submax.FeatureBased(features), Roots(features)):
            submax.maximize(f, submax.AtMost(k), effort=0.1)
            results = [submax.maximize(f, submax.AtMost(k), seed=seed) for seed in range(args.seeds)]
            value, seconds = medians((result.value, result.seconds) for result in results)
            cells += [f"{value:,.2f}", seconds]
        row(f"{n:,} x {d:,}, {density:.0%} full", k, *cells)


def films(n, seed):
    """Flags of 18 genres of unequal popularity, one to four for each film, and the films' similarities."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(18, 2.0))
    flags = np.zeros((n, 18), bool)
    for own in flags:
        own[rng.choice(18, rng.integers(1, 5), replace=False, p=shares)] = True
    return flags, submax.similarity(np.hstack([clustered(n, 8, seed), 4 * flags]))


def genres(args):
    """Limits on 18 genres of 2,000 films, stated in four ways. Values are shares of that under budgets."""
    ways = ["Budgets", "Overlapping `Quotas`", "`IndependenceSystem`", "`Matroid`"]
    header("Objective", "Limits", *(cell for way in ways for cell in (way, "s")), "Plain greedy")
    objectives = {
        "Ratings": lambda flags, s: submax.Modular(s.mean(axis=1) * flags.sum(axis=1) ** 0.5),
        "Facility location": lambda flags, s: submax.FacilityLocation(s),
        "Graph cut": lambda flags, s: submax.GraphCut(s, 1),
    }
    for name, objective in objectives.items():
        for kind in ("3 each", "2% of each"):
            lines = []
            for seed in range(-1, args.seeds):  # the first only compiles
                flags, similarities = films(2000, abs(seed))
                limits = np.full(18, 3) if kind == "3 each" else 1 + flags.sum(axis=0) // 50
                lines.append(_in_each_way(objective(flags, similarities), flags, limits))
            means = [statistics.mean(column) for column in zip(*lines[1:])]
            row(name, kind, *(cell if i % 2 else f"{cell:.2%}" for i, cell in enumerate(means)))


def _in_each_way(f, flags, limits):
    sets = [np.flatnonzero(own).tolist() for own in flags]

    def is_within(chosen):
        counts = collections.Counter(genre for film in chosen for genre in sets[film])
        return all(count <= limits[genre] for genre, count in counts.items())

    quotas = submax.Quotas(sets, limits, overlapping=True)
    budgets = [submax.Budget(own.astype(float), limit) for own, limit in zip(flags.T, limits)]
    ways = [budgets, quotas, submax.IndependenceSystem(is_within, p=4), submax.Matroid(is_within)]
    results = [submax.maximize(f, constraint) for constraint in ways]
    assert all(is_within(result.selected) for result in results)
    cells = [cell for result in results for cell in (result.value / results[0].value, result.seconds)]
    return [*cells, submax.maximize(f, quotas, method="greedy").value / results[0].value]


class ArcsLeaving(submax.Objective):
    submodular = nonnegative = True

    def __init__(self, arcs):
        super().__init__(arcs.shape[0])
        self.arcs, self.reverse = arcs, arcs.T.tocsr()

    def value(self, member):
        return self.multilinear(member.astype(float))

    def multilinear(self, x):
        return x @ (self.arcs @ (1 - x))

    def gradient(self, x):
        return self.arcs @ (1 - x) - self.reverse @ x


def extension(args):
    """The paper's algorithm on a directed cut of 1,000 nodes."""
    header("Arcs", "Objective", "Guarantee", "Value", "Seconds")
    for m in (5000, 50_000):
        arcs = random_arcs(1000, m, 0)
        arcs = sp.csr_array(arcs - sp.diags_array(arcs.diagonal()))
        for name, f in (("By its own extension", ArcsLeaving(arcs)), ("`DirectedCut`", submax.DirectedCut(arcs))):
            results = [submax.maximize(f, method="structural-annealing", seed=seed) for seed in range(args.seeds)]
            guarantee, value, seconds = medians((r.guarantee, r.value, r.seconds) for r in results)
            row(m, name, f"{guarantee:.4f}", value, seconds)


if __name__ == "__main__":
    main({part.__name__: part for part in (revenue, first, rewritten, genres, extension)}, __doc__)
