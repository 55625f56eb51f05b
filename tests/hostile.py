"""Small problems with the numbers that break running sums, each beside its formula in exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

import submax
from tests.problems import symmetric

STYLES = ["wide", "never", "one-huge", "whole-never", "offset"]


def spoilt(rng, array, style, harmful=-1):
    """The array over many orders of magnitude, or with sentinels. `harmful` is the sign that lowers f, or 0."""
    array = np.array(array, float)
    if style == "wide":
        return array * 10.0 ** rng.integers(-9, 10, array.shape)
    if style == "offset":
        return array + 1e9 * (array != 0)
    if style == "whole-never":
        array = np.round(100 * array)
    if style == "one-huge":  # in the row of element 0, which the tests often exclude
        array[0] *= 10.0 ** rng.choice([9, 18])
    elif harmful:
        array[rng.random(array.shape) < 0.2] = harmful * 10.0 ** rng.choice([9, 13, 18])
    return array


def crossing(matrix):
    return lambda s: math.fsum(matrix[i, j] for i in s for j in range(len(matrix)) if j not in s)


def cut(rng, n, style):
    matrix = symmetric(spoilt(rng, rng.random((n, n)) * (rng.random((n, n)) < 0.5), style))
    return submax.Cut(matrix), crossing(matrix)


def directed_cut(rng, n, style):
    matrix = spoilt(rng, rng.random((n, n)) * (rng.random((n, n)) < 0.4), style)
    return submax.DirectedCut(matrix), crossing(matrix)


def hypergraph(rng, n, style):
    edges = [set(rng.choice(n, rng.integers(2, 5), replace=False).tolist()) for _ in range(n)]
    weights = spoilt(rng, rng.random(n), style)
    f = submax.HypergraphCut(edges, weights, labels=range(n))
    return f, lambda s: math.fsum(w for e, w in zip(edges, weights) if e & s and e - s)


def modular(rng, n, style):
    weights = spoilt(rng, rng.normal(size=n), style)
    return submax.Modular(weights), lambda s: math.fsum(weights[i] for i in s)


def pairwise(rng, n, style):
    utility = spoilt(rng, 3 * rng.random(n), style, 0)
    penalty = symmetric(spoilt(rng, rng.random((n, n)) * (rng.random((n, n)) < 0.4), style, 1))
    f = submax.Pairwise(utility, penalty + np.diag(np.full(n, 5e18)))
    return f, lambda s: math.fsum([*(utility[i] for i in s), *(-penalty[p] for p in itertools.combinations(s, 2))])


def ising(rng, n, style):
    h, J = rng.normal(size=n), spoilt(rng, rng.normal(size=(n, n)), "whole-never" if style == "never" else style, 0)

    def naive(s):
        spins = np.array([1 if i in s else -1 for i in range(n)])
        return -math.fsum([*(h * spins), *(J * np.outer(spins, spins)).ravel()])

    return -submax.Ising(h, J), naive


def graph_cut(rng, n, style):
    matrix = spoilt(rng, rng.random((n, n)), style, 0)
    naive = lambda s: math.fsum(matrix[i, j] * (0.25 if j in s else 1) for i in s for j in range(n))  # noqa: E731
    return submax.GraphCut(matrix, 0.75), naive


def facility(rng, n, style):
    matrix, costs = spoilt(rng, rng.random((n, n + 2)), style), spoilt(rng, rng.random(n), style, 1) * rng.integers(2)
    f = submax.FacilityLocation(sp.csr_array(matrix) if rng.random() < 0.5 else matrix, costs)
    return f, lambda s: math.fsum([*matrix[list(s)].max(axis=0, initial=0), *-costs[list(s)]])


def medoids(rng, n, style):
    distances, costs = spoilt(rng, rng.random((n, n + 2)), style, 1), rng.random(n) * rng.integers(2)
    f = submax.Medoids(distances, costs=costs)
    return f, lambda s: -math.fsum([*distances[list(s)].min(axis=0), *costs[list(s)]]) if s else f([])


def coverage(rng, n, style):
    covers, weights = rng.random((n, 2 * n)) < 0.25, spoilt(rng, rng.random(2 * n), style)
    return submax.Coverage(covers, weights), lambda s: math.fsum(weights[covers[list(s)].any(axis=0)])


def feature_based(rng, n, style):
    features = spoilt(rng, rng.random((n, 4)), style, 0)
    return submax.FeatureBased(features), lambda s: math.fsum(np.sqrt(features[list(s)].sum(axis=0)))


def saturated(rng, n, style):
    matrix = spoilt(rng, rng.random((n, n)), style, 0)
    naive = lambda s: math.fsum(np.minimum(matrix[list(s)].sum(axis=0), 0.3 * matrix.sum(axis=0)))  # noqa: E731
    return submax.SaturatedCoverage(matrix, 0.3), naive


def exact_log_det(rows, ridge):
    rows = [[Fraction(x) for x in row] for row in rows]
    gram = [[sum(x * y for x, y in zip(a, b)) + ridge * (a is b) for b in rows] for a in rows]
    total = 0.0
    for i, line in enumerate(gram):
        if line[i] <= 0:
            return -math.inf
        total += math.log(line[i].numerator) - math.log(line[i].denominator)
        for j in range(i + 1, len(gram)):
            factor = gram[j][i] / line[i]
            gram[j] = [x - factor * y for x, y in zip(gram[j], line)]
    return total


def log_det(rng, n, style):
    """Columns such as prices and timestamps beside counts; more of them than rows, or fewer; with a ridge or none."""
    x, ridge = rng.random((n, rng.choice([4, n + 1]))) * 3, int(rng.integers(2))
    x[:, rng.integers(4)] = rng.uniform(*((1.7e9, 1.71e9) if "never" in style else (1e5, 9e5)), n)
    return submax.LogDet(features=x, ridge=ridge), lambda s: exact_log_det(x[sorted(s)], ridge)


def information(rng, n, style):
    x = rng.normal(size=(n, n + 2))
    c, units = x @ x.T + np.eye(n), 10.0 ** rng.integers(-6, 7, n)
    part = lambda s: np.linalg.slogdet(c[np.ix_(list(s), list(s))])[1]  # noqa: E731
    naive = lambda s: (part(s) + part(set(range(n)) - s) - part(range(n))) / 2  # noqa: E731
    return submax.MutualInformation(c * np.outer(units, units)), naive


def facility_and_pairs(rng, n, style):
    (f, first), (g, second) = (
        facility(rng, n, "offset" if style == "offset" else "whole-never"),
        pairwise(rng, n, style),
    )
    return f + g, lambda s: first(s) + second(s)


def oracle(rng, n, style):
    _, naive = feature_based(rng, n, style)
    return submax.Oracle(naive, n), naive


HOSTILE = {
    make.__name__: make
    for make in [
        cut, directed_cut, hypergraph, modular, pairwise, ising, graph_cut, facility, medoids, coverage, feature_based,
        saturated, log_det, information, facility_and_pairs, oracle,
    ]
}  # fmt: skip
