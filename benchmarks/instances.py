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
