"""The search behind `auto` on cuts."""

import csv
import itertools
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numba
import numpy as np
import pytest
import scipy.sparse as sp

import submax
from submax.core.clock import Clock
from submax.core.meter import unlimited
from submax.search.cuts.graph import SignedGraph
from submax.search.cuts.lanes import sweep
from submax.search.cuts.layout import Layout
from submax.search.cuts.population import Population, lane
from submax.search.cuts.reduction import Reduction
from tests.problems import graph, hypergraph, symmetric


def best_cut(signed):
    cuts = np.array(list(itertools.product([False, True], repeat=signed.n)), bool).reshape(2**signed.n, signed.n)
    return cuts[((cuts @ signed.matrix.toarray()) * ~cuts).sum(axis=1).argmax()]


@pytest.mark.parametrize("seed", range(60))
def test_reduction_keeps_the_optimum(seed):
    rng = np.random.default_rng(seed)
    whole = SignedGraph(
        sp.csr_array(symmetric(graph(rng, 12, True, rng.uniform(0.1, 0.7)) ** rng.choice([1, 3])).astype(float))
    )
    reduction = Reduction(whole, rng, lambda: None)
    assert whole.value(reduction.expand(best_cut(reduction.graph))) == pytest.approx(whole.value(best_cut(whole)))


@pytest.mark.parametrize("hub", [60, 126, 127, 128, 300, 33_000, 70_000])
def test_no_type_overflows_at_a_hub(hub):
    """Two hubs, since a single one would be pinned. At temperature zero each must oppose its leaves in every lane."""
    leaves = np.arange(2, 2 + 2 * hub)
    rng = np.random.default_rng(0)
    layout = Layout(SignedGraph.from_edges(2 + 2 * hub, leaves % 2, leaves, np.ones(2 * hub)), rng)
    population = Population(layout, rng, Clock().part(timed=False))
    for start in (0, 2**64 - 1):
        population.words[:] = start
        population.quench()
        assert population.values().tolist() == [2 * hub] * 64


@pytest.mark.parametrize("power", [0, 1, 6], ids=["int8", "int16", "float32"])
def test_a_sweep_matches_the_rule_written_naively(power):
    rng = np.random.default_rng(0)
    matrix = symmetric(graph(rng, 40, density=0.3) > 0) * rng.choice([0.3, 7.1, 90, 2000], 40) ** power
    layout = Layout(SignedGraph(sp.csr_array(matrix * matrix.T if power else matrix)), rng)
    population = Population(layout, rng, Clock().part(timed=False))
    sides, weights = lane(population.words, 37), layout.graph.matrix.toarray()
    stops = [tier.stop for tier in population._noise]
    sweep(population.words, layout._links, population._noise, 0, stops[2], 1, 0, unlimited())
    after = lane(population.words, 37)
    for i in range(stops[2]):
        change = weights[i] @ np.where(sides == sides[i], 1, -1)
        if abs(change) > 0.05 * np.linalg.norm(weights[i]) or not power:  # clear of int16's rounding
            assert (after[i] != sides[i]) == (change >= 0)
        sides[i] = after[i]
    assert np.diff([0, *stops])[min(power, 2)] > 0


def test_the_sweep_is_vector_code():
    rng = np.random.default_rng(0)
    layout = Layout(SignedGraph(sp.csr_array(1 - np.eye(6))), rng)
    population, fresh = Population(layout, rng, Clock().part(timed=False)), numba.njit(sweep.__wrapped__)
    fresh(population.words, layout._links, population._noise, 0, 6, 1, 0, unlimited())
    assembly = fresh.inspect_asm(fresh.signatures[0])
    assert "paddb" in assembly or ".16b" in assembly  # packed byte additions, on x86 or on ARM


@pytest.mark.parametrize("seed", range(8))
def test_weights_of_any_sign_and_scale(seed):
    rng = np.random.default_rng(seed)
    matrix = graph(rng, 24, signed=True) * 10.0 ** rng.uniform(-seed, seed, (24, 24)) * 10.0 ** rng.integers(-30, 30)
    f, request = (
        (submax.DirectedCut(matrix), {"include": [2], "exclude": [5]})
        if seed % 2
        else (submax.Cut(symmetric(matrix)), {})
    )
    assert submax.maximize(f, **request).value == pytest.approx(
        submax.maximize(f, method="exhaustive", **request).value, rel=1e-9, abs=0
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_hypergraphs(seed):
    f, _ = hypergraph(np.random.default_rng(seed), 25, signed=seed > 2)
    request = {"include": [2], "exclude": [5]} if seed % 2 else {}
    one, two = (submax.maximize(f, n_jobs=n_jobs, **request) for n_jobs in (1, 2))
    assert one.selected == two.selected and one.value == submax.maximize(f, method="exhaustive", **request).value


def test_large_integers_are_exact():
    ring = nx.cycle_graph(41)
    nx.set_edge_attributes(ring, {edge: 2**47 + i for i, edge in enumerate(ring.edges)}, "weight")
    result = submax.maximize(submax.Cut(ring))
    assert (int(result.value), result.status) == (40 * 2**47 + sum(range(41)), "optimal")


def test_a_proved_optimum_ends_the_search():
    result = submax.maximize(submax.Cut(nx.grid_2d_graph(20, 20, periodic=True)), time_limit=600)
    assert (result.value, result.status, result.guarantee) == (800, "optimal", 1)


def test_one_seed_gives_one_answer():
    f = submax.Cut(nx.gnm_random_graph(400, 1500, seed=0))
    with ThreadPoolExecutor(2) as executor:
        results = [
            submax.maximize(f, effort=0.1, **how) for how in ({}, {"n_jobs": 2}, {"n_jobs": 3}, {"executor": executor})
        ]
    assert all(result.selected == results[0].selected for result in results)
    assert results[0].guarantee == 0.5
    assert submax.maximize(f, start=results[0].selected, effort=0).value >= results[0].value


def test_les_miserables():
    assert submax.maximize(submax.Cut(nx.les_miserables_graph())).value == 535


def test_biq_mac_optima(data):
    with open(data / "biqmac/optima.csv") as file:
        for row in csv.DictReader(file):
            f = submax.Cut(submax.read_graph(data / "biqmac" / row["name"]))
            assert submax.maximize(f, target=float(row["optimum"])).value == float(row["optimum"]), row["name"]


@pytest.mark.parametrize("seed", range(4))
def test_a_small_graph_gets_its_optimum_without_the_kernels(seed, no_enumeration, monkeypatch):
    monkeypatch.setattr("submax.search.cuts.search.evolve", None)
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.lognormal(size=(16, 16)) * rng.choice([-1, 0, 1, 1], (16, 16)), 1)
    sides = np.arange(2**16)[:, None] >> np.arange(16) & 1
    best = ((sides @ (upper + upper.T)) * (1 - sides)).sum(axis=1).max()
    assert submax.maximize(submax.Cut(upper + upper.T), seed=seed).value == pytest.approx(best)


def test_an_easy_graph_ends_early_and_more_effort_buys_all_the_work():
    f = submax.Cut(nx.gnm_random_graph(300, 3000, seed=0))
    default, longer = (submax.maximize(f, effort=effort) for effort in (1, 1.01))
    assert default.value >= (1 - 5e-4) * longer.value and 3 * default.evaluations < longer.evaluations
