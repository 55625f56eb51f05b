"""Constrained problems from the public data, and their QUBOs as people build them, with the variables shuffled."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from common import data
from instances import lines


@dataclass
class Constrained:
    """Minimize x'(costs)x, where `low` <= `rows` x <= `high`, and no pair of `forbidden` is chosen."""

    name: str
    costs: sp.csr_array
    rows: sp.csr_array
    low: np.ndarray
    high: np.ndarray
    #: The least known cost, and a penalty weight that is just about enough.
    best: float | None
    weight: float
    forbidden: sp.csr_array | None = field(default=None)

    def is_feasible(self, x):
        levels = self.rows @ x
        has_clash = self.forbidden is not None and x @ self.forbidden @ x > 0
        return bool((levels >= self.low).all() and (levels <= self.high).all() and not has_clash)

    def cost(self, x):
        return float(x @ self.costs @ x)

    def qubo(self, factor, seed) -> tuple[sp.csr_array, Callable]:
        """The matrix to minimize, and a function from its chosen variables to the problem's x."""
        bits = [slack_weights(int(high - low)) for low, high in zip(self.low, self.high)]
        rows = sp.hstack([self.rows, sp.block_diag([own[None] for own in bits])], format="csr")
        n = self.rows.shape[1]
        weight = factor * self.weight
        own = self.costs if self.forbidden is None else self.costs + weight * self.forbidden
        matrix = weight * (rows.T @ rows - sp.diags_array(2 * self.high @ rows))
        matrix = sp.csr_array(matrix + sp.block_diag([own, sp.csr_array((rows.shape[1] - n,) * 2)]))
        order = np.random.default_rng(seed).permutation(rows.shape[1])
        return matrix[order][:, order], lambda chosen: np.isin(np.arange(n), order[chosen]).astype(float)


def slack_weights(most):
    """Powers of two, and a last one that makes their sum `most`."""
    powers = 2.0 ** np.arange(max(most.bit_length() - 1, 0))
    return np.append(powers, most - powers.sum()) if most else powers


def knapsack(name, profits, weights, limits, best=None):
    """`profits` is a vector or a matrix. No excess pays once a unit of it costs what the best item can bring."""
    profits = sp.csr_array(sp.diags_array(profits) if profits.ndim == 1 else profits)
    most = (profits.sum(axis=0) + profits.sum(axis=1) - profits.diagonal()).max()
    return Constrained(name, -profits, sp.csr_array(weights), 0 * limits, limits, best and -best, most)


def chu_beasley(args, name):
    """Each problem of a file as values, weights and limits."""
    numbers = np.array(" ".join(lines(data(args, f"knapsack/{name}.txt"))).split(), float)
    rest = numbers[1:]
    for _ in range(int(numbers[0])):
        n, m = rest[:2].astype(int)
        _, values, weights, limits, rest = np.split(rest, np.cumsum([3, n, n * m, m]))
        yield values, weights.reshape(m, n), limits


def quadratic_knapsack(args, name, best):
    n, *numbers = np.array(" ".join(lines(data(args, f"knapsack/{name}.txt"))[1:]).split("Comments")[0].split(), float)
    n = int(n)
    linear, pairs, (_, limit), weights, _ = np.split(numbers, np.cumsum([n, n * (n - 1) // 2, 2, n]))
    profits = np.diag(linear)
    profits[np.triu_indices(n, 1)] = pairs
    return knapsack(name, profits, weights[None], np.array([limit]), best)


def generated(seed):
    """Other kinds of constraint, which no public folder has. Their optima are not known."""
    rng = np.random.default_rng(seed)

    def problem(name, costs, rows, low, high, weight):
        costs = sp.diags_array(costs.astype(float)) if costs.ndim == 1 else costs
        low, high = np.array(low, float), np.array(high, float)
        return Constrained(name, sp.csr_array(costs), sp.csr_array(rows, dtype=float), low, high, None, weight)

    def one_each(groups, size):
        return np.kron(np.eye(groups), np.ones(size))

    sizes = rng.integers(1, 100, (2, 80))
    halves = sizes @ (rng.random(80) < 0.4)
    values = sizes[0] + rng.integers(1, 50, 80)
    yield problem("a weighted equality", -values, sizes[:1], halves[:1], halves[:1], 150)
    yield problem("a count and a weighted equality", -values, [sizes[0], np.ones(80)], [1500, 30], [1500, 30], 150)
    yield problem("a covering inequality", values, sizes[:1], halves[:1], sizes[:1].sum(axis=1), 150)
    loads = rng.integers(5, 26, (40, 5))
    agents = np.tile(np.eye(5), 40) * loads.ravel()
    rows = np.vstack([one_each(40, 5), agents])
    limits = np.floor(0.8 * loads.sum(axis=0) / 5)
    low, high = np.r_[np.ones(40), np.zeros(5)], np.r_[np.ones(40), limits]
    yield problem("generalized assignment", rng.integers(10, 51, 200), rows, low, high, 100)
    weights = rng.integers(1, 100, 300)
    rows = np.vstack([one_each(50, 6), weights])
    profits = weights + rng.integers(1, 30, 300)
    yield problem("multiple-choice knapsack", -profits, rows, np.r_[np.ones(50), 0], np.r_[np.ones(50), 1500], 300)
    edges = np.triu(rng.random((200, 200)) < 0.05, 1).astype(float)
    degrees = (edges + edges.T).sum(axis=1)
    yield problem("least bisection", np.diag(degrees) - 2 * edges, np.ones((1, 200)), [100], [100], 20)
    rows = np.vstack([one_each(60, 4), np.tile(np.eye(4), 60)])
    counts = np.r_[np.ones(60), np.full(4, 15)]
    together = np.kron(np.triu(rng.random((60, 60)) < 0.15, 1), np.eye(4))
    yield problem("four equal parts", -together, rows, counts, counts, 15)


def permutation(name, costs, n, best, weight):
    rows = sp.vstack([sp.kron(sp.eye_array(n), np.ones((1, n))), sp.kron(np.ones((1, n)), sp.eye_array(n))])
    return Constrained(name, sp.csr_array(costs), sp.csr_array(rows), np.ones(2 * n), np.ones(2 * n), best, weight)


def assignment(args, name, best):
    n, *numbers = np.array(" ".join(lines(data(args, f"assignment/{name}.txt"))).split(), float)
    flows, distances = np.reshape(numbers, (2, int(n), int(n)))
    return permutation(name, np.kron(flows, distances), int(n), best, flows.sum(axis=1).max() * distances.max())


def tour(args, name, best):
    text = " ".join(lines(data(args, f"assignment/{name}.tsp"))).split("EDGE_WEIGHT_SECTION")[1]
    numbers = np.array(text.split("DISPLAY")[0].split("EOF")[0].split(), float)
    n = int(np.sqrt(2 * len(numbers)))
    distances = np.zeros((n, n))
    distances[np.tril_indices(n)] = numbers
    costs = sp.kron(sp.csr_array(np.roll(np.eye(n), 1, axis=1)), distances + distances.T)
    return permutation(name, costs, n, best, distances.max())


def colouring(args, name, colours):
    rows = [line.split() for line in lines(data(args, f"assignment/{name}.col"))]
    ends = np.array([row[1:] for row in rows if row[0] == "e"], int).T - 1
    n = ends.max() + 1
    forbidden = sp.kron(sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), (n, n)), sp.eye_array(colours))
    one_each = sp.csr_array(sp.kron(sp.eye_array(n), np.ones((1, colours))))
    nothing = sp.csr_array((n * colours,) * 2)
    return Constrained(f"{name}, {colours}", nothing, one_each, np.ones(n), np.ones(n), 0, 1, sp.csr_array(forbidden))
