"""A call for each front door and route, with a naive judge of its answer."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist, pdist

import submax
from tests.own import plain_greedy
from tests.problems import OBJECTIVES, constraints
from tests.selection import awkward, texts
from tests.selection.plain import Formula


class Route(NamedTuple):
    #: The front door, with its arguments.
    call: functools.partial
    #: It asserts that a result is feasible, usable and truly valued.
    judge: Callable

    def plan(self, **options):
        return submax.plan(*self.call.args, **self.call.keywords, **options)


def of_maximize(name, kind="", n=40, **options):
    rng = np.random.default_rng(3)
    f, naive = OBJECTIVES[name](rng, n)
    constraint, feasible = constraints(rng, n)[kind]

    def judge(result):
        chosen = frozenset(result.selected)
        assert feasible(chosen) and result.value == pytest.approx(naive(chosen), rel=1e-8, abs=1e-9)
        if (
            f._compiled
            and name in ("medoids", "facility", "coverage", "cut")
            and "method" not in options
            and kind != "matroid"
        ):
            assert chosen

    return Route(functools.partial(submax.maximize, f, constraint, **options), judge)


def one_hot_qubo():
    rng = np.random.default_rng(0)
    groups = np.arange(60) // 5
    matrix = np.where(groups[:, None] == groups, -50.0, -rng.random((60, 60))) + 100.0 * np.eye(60)

    def judge(result):
        assert result.value == pytest.approx(matrix[np.ix_(result.indices, result.indices)].sum())

    return Route(functools.partial(submax.maximize, submax.QUBO(matrix)), judge)


def under_budgets(is_linear):
    rng = np.random.default_rng(0)
    costs, worths = rng.random((2, 60)), rng.random((60, 60))
    f = submax.Modular(worths[0]) if is_linear else submax.FacilityLocation(worths)

    def judge(result):
        assert len(result.indices) and (costs[:, result.indices].sum(axis=1) <= 4).all()
        naive = worths[0, result.indices].sum() if is_linear else worths[result.indices].max(axis=0).sum()
        assert result.value == pytest.approx(naive)

    return Route(functools.partial(submax.maximize, f, [submax.Budget(own, 4) for own in costs]), judge)


def behind_a_test():
    """Limits on overlapping groups, which only a function knows."""
    rng = np.random.default_rng(0)
    flags = rng.random((60, 6)) < 0.35
    flags[np.arange(60), rng.integers(6, size=60)] = True
    worths = flags.sum(axis=1) ** 0.5 + rng.random(60) / 4

    def is_within(chosen):
        return flags[list(chosen)].sum(axis=0).max() <= 2

    def judge(result):
        assert is_within(result.selected) and result.value == pytest.approx(worths[result.indices].sum())

    system = submax.IndependenceSystem(is_within)
    return Route(functools.partial(submax.maximize, submax.Modular(worths), system), judge)


def independent_set():
    graph = nx.gnm_random_graph(200, 500, seed=0)

    def judge(result):
        assert result.value == len(result.selected) > 40 and not graph.subgraph(result.selected).edges

    f = submax.Modular(np.ones(200))
    return Route(functools.partial(submax.maximize, f, submax.Conflicts(list(graph.edges))), judge)


def noisy_oracle():
    rng = np.random.default_rng(0)
    worths = rng.normal(size=30)
    f = submax.Oracle(lambda s: worths[list(s)].sum() + rng.normal(0, 0.01), 30, noisy=True)

    def judge(result):
        assert len(result.selected) <= 5 and result.value == pytest.approx(worths[result.indices].sum(), abs=0.06)

    return Route(functools.partial(submax.maximize, f, submax.AtMost(5)), judge)


def of_cover(share, **options):
    covers = np.random.default_rng(0).random((300, 200)) < 0.05
    goal = share * 200

    def judge(result):
        assert goal <= result.value == covers[result.indices].any(axis=0).sum()
        assert result.cost == len(result.indices) < 120

    return Route(functools.partial(submax.cover, submax.Coverage(sp.csr_array(covers)), goal, **options), judge)


def of_influence():
    """Every arc fires, so the seeds reach their own stars, of 30 nodes each."""
    graph = nx.DiGraph((30 * star, 30 * star + leaf) for star in range(20) for leaf in range(1, 30))

    def judge(result):
        reached = {node for seed in result.selected for node in {seed} | nx.descendants(graph, seed)}
        assert len(reached) == 120 and abs(result.value - 120) < 6 * result.details["standard_error"]

    return Route(functools.partial(submax.influence, graph, 4, probability=1.0), judge)


ROWS = awkward.clumps(np.random.default_rng(0), 2700, 3)
SQUARE = np.random.default_rng(0).random((3000, 2))


@functools.cache
def formula(objective, n):
    return Formula(objective, ROWS[:n], 1.0)


def of_select(objective, k=10, n=2700, data=None, least=None, **options):
    def judge(result):
        assert (least or k) <= len(set(result.indices)) == len(result.indices) <= k
        assert result.value == pytest.approx(formula(objective, n)(result.indices), rel=1e-8)
        assert sum(result.details["gains"]) == pytest.approx(result.value, rel=1e-8)

    radius = {"radius": 1.0} if objective == "coverage" else {}
    rows = ROWS[:n] if data is None else data
    return Route(functools.partial(submax.select, rows, k, objective, scale="none", **radius, **options), judge)


def k_center():
    def judge(result):
        assert len(result.indices) == 10 and result.cost < 0.6
        assert result.cost == pytest.approx(cdist(SQUARE[result.indices], SQUARE).min(axis=0).max())

    return Route(functools.partial(submax.select, SQUARE, 10, "k-center"), judge)


def k_center_on_pairs():
    """The last site reaches every point, though it is the nearest of none."""
    sites, points = np.append(np.arange(400), np.full(400, 400)), np.tile(np.arange(400), 2)
    table = pd.DataFrame({"site": sites, "point": points, "km": np.where(sites == 400, 9.0, 1.0)})

    def judge(result):
        assert result.cost == 9 and "400" in map(str, result.selected) and len(result.selected) == 3

    return Route(functools.partial(submax.select, table, 3, "k-center", pairs=["site", "point", "km"]), judge)


def set_cover(candidates=None, **options):
    def judge(result):
        picks = (SQUARE if candidates is None else candidates)[result.indices]
        covered = np.count_nonzero(cdist(picks, SQUARE).min(axis=0) <= 0.1)
        assert result.value == covered >= options.get("share", 1) * len(SQUARE)
        assert result.cost == len(picks) < 130  # a random cover has about 75, or among other sites about 100

    call = functools.partial(submax.select, SQUARE, None, "set-cover", radius=0.1, candidates=candidates, **options)
    return Route(call, judge)


def near_copies(**options):
    """Each text overlaps the next ones, so the first rows are not the best picks."""
    words = [f"w{i}" for i in range(4000)]
    chain = [" ".join(words[3 * i : 3 * i + 60]) for i in range(1200)]

    def judge(result):
        texts.assert_rightly_dropped(result, chain, 0.3)
        assert result.cost == len(result.indices) <= 320
        assert not options or np.diff(result.indices).min() > 3

    call = functools.partial(submax.select, chain, None, "set-cover", shingles=3, radius=0.3, **options)
    return Route(call, judge)


def apart(objective, k, **options):
    def judge(result):
        least = pdist(SQUARE[result.indices]).min()
        assert least >= 0.15
        assert len(result.indices) == k or (k is None and result.value == pytest.approx(least))

    return Route(functools.partial(submax.select, SQUARE, k, objective, separation=0.15, **options), judge)


def all_other_rows():
    def judge(result):
        assert result.selected == np.flatnonzero(cdist(SQUARE[:3], SQUARE).min(axis=0) > 0.1).tolist()

    return Route(functools.partial(submax.select, SQUARE, avoid=SQUARE[:3], radius=0.1), judge)


def sites():
    demand, candidates = np.random.default_rng(0).random((2, 4600, 2))

    def judge(result):
        assert len(result.indices) == 10
        assert result.cost == pytest.approx(cdist(candidates[result.indices], demand).min(axis=0).sum())

    return Route(functools.partial(submax.select, demand, 10, "k-medoids", candidates=candidates), judge)


def within_groups(count, k):
    groups = np.arange(len(SQUARE)) % count

    def judge(result):
        distances = np.where(groups[result.indices, None] == groups, cdist(SQUARE[result.indices], SQUARE), np.inf)
        assert len(result.indices) == k and np.ptp(np.bincount(groups[result.indices])) <= 1
        assert result.cost == pytest.approx(distances.min(axis=0).sum()) == -sum(result.details["gains"])
        assert result.details["assignment"] == result.indices[distances.argmin(axis=0)].tolist()

    return Route(functools.partial(submax.select, SQUARE, k, "k-medoids", groups=groups, within_groups=True), judge)


def folder_of(tmp_path):
    for i, part in enumerate(np.array_split(ROWS[:600], 2)):
        pd.DataFrame(part, columns=list("abc")).to_parquet(tmp_path / f"{i}.parquet")
    return tmp_path


class Batches:
    """An iterator that starts again when it has ended."""

    def __init__(self):
        self.read = 0

    def __iter__(self):
        return self

    def __next__(self):
        self.read += 1
        if self.read % 3 == 0:
            raise StopIteration
        return ROWS[:600].reshape(2, 300, 3)[self.read % 3 - 1]


#: Each takes a folder that it may write to. Those of `select` need the fixture `early_pools`.
ROUTES = {
    "cut": lambda _: of_maximize("cut", bound=True),
    "cut under a size": lambda _: of_maximize("cut", "exactly", n=150),
    "hypergraph": lambda _: of_maximize("hypergraph"),
    "max-min": lambda _: of_maximize("max-min", "exactly", n=150),
    "medoids": lambda _: of_maximize("medoids", "at-most", n=150),
    "features": lambda _: of_maximize("sqrt", "budget+quotas", n=150),
    "matroid": lambda _: of_maximize("facility", "matroid", n=24),
    "few sets": lambda _: of_maximize("cut", n=8),
    "one-hot QUBO": lambda _: one_hot_qubo(),
    "knapsack": lambda _: under_budgets(is_linear=True),
    "several budgets": lambda _: under_budgets(is_linear=False),
    "independent set": lambda _: independent_set(),
    "hidden quotas": lambda _: behind_a_test(),
    "exact": lambda _: of_maximize("cut", n=30, method="exact"),
    "the paper's": lambda _: of_maximize("cut", method="structural-annealing"),
    "own method": lambda _: of_maximize("facility", "at-most", method=plain_greedy),
    "own method on an oracle": lambda _: of_maximize("oracle", "at-most", method=plain_greedy),
    "oracle": lambda _: of_maximize("oracle", "at-most"),
    "oracle under a matroid": lambda _: of_maximize("oracle", "matroid"),
    "noisy oracle": lambda _: noisy_oracle(),
    "set cover": lambda _: of_cover(1.0),
    "partial cover": lambda _: of_cover(0.9, bound=True),
    "influence": lambda _: of_influence(),
    "select on a matrix": lambda _: of_select("facility-location", n=300),
    "select with a bound": lambda _: of_select("facility-location", bound=True),
    "select k-medoids": lambda _: of_select("k-medoids"),
    "select many medoids": lambda _: of_select("k-medoids", 200),
    "select many medoids at most": lambda _: of_select("k-medoids", 200, least=100, at_most=True),
    "select medoids at most": lambda _: of_select("k-medoids", least=5, at_most=True),
    "select medoids on a budget": lambda _: of_select("k-medoids", least=5, costs=np.ones(2700), budget=10),
    "select a few medoids at most": lambda _: of_select("k-medoids", n=300, least=5, at_most=True),
    "select coverage": lambda _: of_select("coverage"),
    "select max-min": lambda _: of_select("max-min", bound=True),
    "select max-sum": lambda _: of_select("max-sum"),
    "select log-det": lambda _: of_select("log-det"),
    "select log-det at most": lambda _: of_select("log-det", least=5, at_most=True),
    "select graph-cut": lambda _: of_select("graph-cut"),
    "select saturated coverage": lambda _: of_select("saturated-coverage"),
    "select k-center": lambda _: k_center(),
    "select k-center on pairs": lambda _: k_center_on_pairs(),
    "select set-cover": lambda _: set_cover(),
    "select a partial set-cover": lambda _: set_cover(share=0.9),
    "select set-cover among sites": lambda _: set_cover(np.random.default_rng(1).random((1500, 2))),
    "select among near copies": lambda _: near_copies(),
    "select no twins": lambda _: near_copies(separation=0.3),
    "select by sphere exclusion": lambda _: apart("max-min", None),
    "select separated medoids": lambda _: apart("k-medoids", 20, weights=SQUARE[:, 0] ** 6),
    "select all other rows": lambda _: all_other_rows(),
    "select sites": lambda _: sites(),
    "select within many groups": lambda _: within_groups(60, 150),
    "select within few groups": lambda _: within_groups(3, 30),
    "select from a stream": lambda _: of_select("k-medoids", n=600, data=Batches()),
    "select from a folder": lambda folder: of_select("k-medoids", n=600, data=folder_of(folder)),
    "select by GreeDi": lambda folder: of_select("log-det", n=600, data=folder_of(folder)),
}
