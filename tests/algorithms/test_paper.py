"""The paper's theorems and examples."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import submax
from submax.algorithms.ratios import annealing_ratio
from tests.problems import crossing, graph, subsets

P0 = math.sqrt(2) / (1 + math.sqrt(2))


def theorem_2(similarity, value):
    return similarity / 4 * (2 - math.log(3 - 4 * value / similarity))


def theorem_2_failures(algorithm, wrap, scale, seeds, n=6, steps=64):
    """Over every start set: how often Theorem 2 applies with something to gain, and how often it is broken."""
    applies = broken = 0
    for seed in seeds:
        matrix = graph(np.random.default_rng(seed), n) * scale
        naive, f = crossing(matrix), wrap(matrix)
        best = max(subsets(n), key=naive)
        for start in subsets(n):
            similarity = naive(start & best) + naive(start | best)
            assert submax.structural_similarity(f, start, best) == pytest.approx(similarity, rel=1e-9, abs=0)
            if similarity > 2.001 * naive(start):
                applies += 1
                promised = (
                    theorem_2(similarity, naive(start)) - matrix.sum() / steps / 10
                )  # a tenth of the step's allowance
                broken += algorithm(f, start, steps) < promised
    return applies, broken


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("rule", ["printed", "sequential"])
@pytest.mark.parametrize(
    "wrap", [submax.DirectedCut, lambda m: submax.Oracle(crossing(m), len(m))], ids=["cut", "oracle"]
)
def test_theorem_2_on_every_start(wrap, rule, scale):
    def algorithm(f, start, steps):
        return submax.maximize(f, method="structural-greedy", start=start, rule=rule, step=1 / steps).details[
            "paper_value"
        ]

    applies, broken = theorem_2_failures(algorithm, wrap, scale, range(3))
    assert applies > 100 and broken == 0


def test_theorem_2_fails_for_an_algorithm_that_returns_its_start():
    applies, broken = theorem_2_failures(lambda f, start, steps: f(start), submax.DirectedCut, 1, range(3))
    assert broken > 0.6 * applies


def test_the_path_follows_the_printed_rule():
    matrix, n = graph(np.random.default_rng(1), 4, density=0.9), 4
    z, expected = np.array([1.0, 0, 1, 0]), []
    for _ in range(n**3 + 1):
        expected.append(z)
        slopes = matrix @ (1 - z) - matrix.T @ z
        z = np.clip(z + np.sign(np.round(slopes, 12)) / n**3, 0, 1)
    options = {"method": "structural-greedy", "rule": "printed", "step": "printed", "path": True}
    assert submax.maximize(submax.DirectedCut(matrix), start=[0, 2], **options).details["path"] == pytest.approx(
        np.array(expected)
    )


def test_the_star():
    f = submax.Cut(nx.star_graph(8))
    stalled = submax.improve(f, [], rule="printed", path=True).details["path"][-1]
    assert stalled == pytest.approx(np.full(9, 0.5)) and f.multilinear(stalled) == pytest.approx(4)
    assert submax.maximize(f, method="structural-greedy").details["paper_value"] == 8


def test_the_pairs_example():
    labels = [(i, side) for i in range(6) for side in "ab"]
    f = submax.Oracle(lambda s: sum(((i, "a") in s) != ((i, "b") in s) for i in range(6)), labels)
    start, best = labels[:6], labels[::2]
    assert (f(start), submax.structural_similarity(f, start, best)) == (0, 6)
    assert submax.improve(f, start).value == 6


def test_improve_never_returns_less():
    matrix = graph(np.random.default_rng(4), 7, signed=True)
    f = submax.DirectedCut(matrix)
    assert all(submax.improve(f, start, step=0.5, polish=False).value >= f(start) for start in subsets(7))


def integrate(constant, slope, first):
    solution = solve_ivp(
        lambda p, h: (constant - slope * p - 2 * h) / (1 - p), (P0, 0.752), [first], rtol=1e-10, max_step=1e-3
    )
    return solution.y.max()  # F never falls as the noise does


def test_the_differential_inequality_reaches_0_42():
    first = math.sqrt(2) - 1 - (5 * math.sqrt(2) - 7) * 0.42
    assert theorem_2(1.311, 0.311) >= 0.42 and first >= 0.384  # Lemma 14 and Corollary 2
    assert integrate(1.311, 0.622, 0.384) == pytest.approx(0.4206, abs=1e-4)
    assert integrate(1.317, 0.634, 0.384) < 0.42  # Corollary 3 as printed


@pytest.mark.parametrize(("noise_loss", "greedy_loss"), [(0, 0), (0.002, 0.01), (0, 0.03)])
def test_the_reported_ratio_solves_the_same_inequality(noise_loss, greedy_loss):
    def reached(r):
        similarity = max(
            v for v in np.linspace(1 - r, 0.75, 2000) if v == 1 - r or theorem_2(2 - v, 1 - v) - greedy_loss >= r
        )
        return integrate(2 - similarity, 2 - 2 * similarity, math.sqrt(2) - 1 - (5 * math.sqrt(2) - 7) * r) - noise_loss

    ratio = annealing_ratio(noise_loss, greedy_loss)
    assert reached(ratio) >= ratio - 1e-5 and reached(ratio + 5e-4) < ratio + 5e-4


def test_coarse_steps_earn_less():
    f = submax.DirectedCut(graph(np.random.default_rng(0), 30))
    fine, coarse = (submax.maximize(f, method="structural-annealing", step=s, rule="printed") for s in (1e-3, 0.5))
    assert 0.38 < coarse.guarantee < 0.419 < fine.guarantee <= 0.4206
    assert fine.guarantee * fine.value <= fine.details["paper_value"] <= fine.value


@pytest.mark.parametrize(
    ("f", "options", "reason"),
    [
        (submax.Cut(np.eye(4) - 1), {}, "negative weights"),
        (submax.Oracle(lambda s: 1 - len(s), 4), {}, "negative value"),
        (submax.Oracle(lambda s: len(s) ** 2, 4), {}, "not submodular"),
        (submax.Oracle(len, 4, submodular=False), {}, "not declared"),
        (submax.Oracle(len, 6), {"samples": 4}, "too few"),
        (submax.Cut(1 - np.eye(9)), {"max_evaluations": 50}, "evaluation limit"),
        (submax.Cut(1 - np.eye(9)), {"time_limit": 0}, "time limit"),
    ],
)
def test_no_ratio_without_its_conditions(f, options, reason):
    result = submax.maximize(f, method="structural-annealing", **options)
    assert result.guarantee is None and reason in " ".join(result.notes)


def test_wiki_vote(data):
    f = submax.DirectedCut(submax.read_graph(data / "networks/wiki-Vote.txt", directed=True))
    result = submax.maximize(f, method="structural-annealing")
    assert 0.995 * 70_932 <= result.value <= 70_932 and 0.40 <= result.guarantee <= 0.4206
