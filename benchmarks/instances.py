"""The public instances of each family, as (name, objective, constraint, the best known value of that objective)."""

import lzma

import numpy as np
import scipy.sparse as sp
from common import data, records
from scipy.spatial.distance import cdist

import submax


def lines(path):
    path = path if path.exists() else path.with_name(path.name + ".xz")
    text = lzma.decompress(path.read_bytes()).decode() if path.suffix == ".xz" else path.read_text()
    return [line for line in text.splitlines() if line.strip() and not line.startswith("#")]


def listed(args, folder):
    return [(entry, data(args, f"{folder}/{entry['name']}")) for entry in records(data(args, f"{folder}/values.csv"))]


def triples(rows, n, first=0):
    i, j, values = np.loadtxt(rows).T
    return sp.csr_array((values, (i.astype(int) - first, j.astype(int) - first)), (n, n))


def p_median(args):
    for entry, path in listed(args, "p-median"):
        points = np.loadtxt([line for line in lines(path.with_suffix(".tsp")) if line.strip()[0].isdigit()])[:, 1:]
        f = submax.Medoids(np.floor(cdist(points, points)))
        yield f"{entry['name']}, {entry['p']}", f, submax.Exactly(int(entry["p"])), -float(entry["value"])


def covering(args):
    for entry, path in listed(args, "covering"):
        rows = [line.split() for line in lines(path) if line.strip()[0].isdigit()]
        latitude, longitude = np.radians(np.array(rows[: len(rows) // 2], float)).T
        demands = np.array([row[-1] for row in rows[len(rows) // 2 :]], float)
        points = np.c_[np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
        covers = sp.csr_array(cdist(points, points) <= 2 * np.sin(float(entry["radius_m"]) / 6_378_100 / 2))
        f = submax.Coverage(covers, demands)
        yield f"{path.stem}, {entry['p']}", f, submax.Exactly(int(entry["p"])), float(entry["value"])


def ufllib(args, kind=""):
    for entry, path in listed(args, "ufllib"):
        if kind in path.name:
            n, _, _, *numbers = " ".join(lines(path)[1:]).split()
            table = np.array(numbers, float).reshape(int(n), -1)
            yield path.stem, submax.Medoids(table[:, 2:], costs=table[:, 1]), None, -float(entry["value"])


def independent_sets(args, penalty=1.0):
    for entry, path in listed(args, "independent-sets"):
        header, *rows = lines(path)
        matrix = triples(rows, int(header.split()[0]), 1)
        f = submax.Pairwise(-matrix.diagonal(), 2 * penalty * matrix)
        yield path.name.split(".")[0], f, None, -float(entry["value"])


def max_sum(args):
    for entry, path in listed(args, "max-sum"):
        header, *rows = lines(path)
        n, k = map(int, header.split())
        f = submax.Pairwise(np.zeros(n), -triples(rows, n).toarray())
        yield path.name.split("_n")[0], f, submax.Exactly(k), float(entry["value"])


def max_min(args):
    for entry, path in listed(args, "max-min"):
        header, *rows = lines(path)
        if path.name.startswith("Geo"):
            points = np.loadtxt(rows[1:])[:, 1:]
        distances = cdist(points, points) if path.name.startswith("Geo") else triples(rows, int(header)).toarray()
        yield (
            path.name.split(".")[0],
            submax.Dispersion(distances),
            submax.Exactly(int(entry["k"])),
            float(entry["value"]),
        )


def gset(args):
    for entry in records(data(args, "gset/best_known.csv")):
        graph = submax.read_graph(data(args, f"gset/{entry['name']}.txt"))
        yield entry["name"], submax.Cut(graph), None, float(entry["best_known"])


def bisections(args):
    """Beside the best free cut, which no bisection can beat."""
    for name, f, _, best in gset(args):
        yield name, f, submax.Exactly(f.n // 2), best


def palubeckis(n, density, seed):
    """The matrix Q of one of Palubeckis's dense QUBOs, from its seed."""
    import numba

    @numba.njit
    def fill(q, density, seed):
        for i in range(len(q)):
            for j in range(i, len(q)):
                if j > i:
                    seed = 16807 * seed % (2**31 - 1)
                if j == i or 100 * seed / 2**31 <= density:
                    seed = 16807 * seed % (2**31 - 1)
                    q[i, j] = q[j, i] = np.floor(201 * seed / 2**31) - 100

    fill(q := np.zeros((n, n)), density, seed)
    return q


def dense_qubos(args):
    for n, density, seed, best in [
        (3000, 50, 31000, 3931583),
        (5000, 80, 52000, 10836019),
        (7000, 80, 72000, 18249948),
    ]:
        q = palubeckis(n, density, seed)
        yield f"p{n}", submax.Pairwise(q.diagonal(), -2 * q), None, float(best)


def invented(args):
    """Landscapes that no public folder has. Their best values are not known."""
    rng = np.random.default_rng(0)

    def edges(n, degree, draw):
        half = sp.triu(sp.csr_array((draw(n * degree // 2), rng.integers(n, size=(2, n * degree // 2))), (n, n)), 1)
        return sp.csr_array(half + half.T)

    n, ones = 3000, np.ones
    signed, points = edges(n, 12, rng.standard_normal), rng.random((1500, 8))
    similar, groups = submax.similarity(points, "rbf"), rng.integers(20, size=n)
    yield "heavy-tailed cut", submax.Cut(edges(n, 12, lambda m: rng.pareto(1.2, m))), None, None
    yield "strong fields", submax.Pairwise(8 * rng.standard_normal(n), signed), None, None
    yield "weighted conflicts", submax.Modular(rng.lognormal(0, 1, n)), submax.Conflicts(edges(n, 40, ones)), None
    yield "penalties of 1e6", submax.Pairwise(rng.uniform(1, 2, n), 1e6 * edges(n, 80, ones)), None, None
    yield "cut, a tenth", submax.Cut(edges(n, 20, ones)), submax.Exactly(n // 10), None
    yield "least bisection", -submax.Cut(edges(n, 8, ones)), submax.Exactly(n // 2), None
    yield "densest subgraph", submax.Pairwise(np.zeros(n), -edges(n, 60, ones)), submax.Exactly(100), None
    yield "spin glass, quotas", submax.Pairwise(ones(n), signed), submax.Quotas(groups, 30), None
    yield "spin glass, budget", submax.Pairwise(ones(n), signed), submax.Budget(rng.lognormal(0, 1, n), 500), None
    yield "graph cut, shifted", submax.Pairwise(similar.sum(axis=1) / 30, similar + 100), submax.Exactly(60), None
    yield "sites and penalties", submax.FacilityLocation(similar) + submax.Pairwise(np.zeros(1500), similar), None, None
    yield "features, budget", submax.FeatureBased(points**4), submax.Budget(rng.uniform(1, 5, 1500), 100), None
