"""Rules written in Python, which may or may not be matroids."""

import networkx as nx
import numpy as np
import pytest

import submax


def test_a_first_set_under_a_matroid_and_quotas():
    """A spanning tree with one edge of each colour is planted, and greedy alone does not find it."""
    rng = np.random.default_rng(0)
    edges = [(i, int(rng.integers(i)), i) for i in range(1, 30)]
    edges += [(*rng.choice(30, 2, replace=False).tolist(), int(rng.integers(1, 30))) for _ in range(50)]
    edges = edges[::-1]

    def forest(s):
        parts = nx.utils.UnionFind()
        return all(parts[edges[e][0]] != parts[edges[e][1]] and not parts.union(*edges[e][:2]) for e in s)

    rules = [submax.Exactly(29), submax.Matroid(forest), submax.Quotas([edge[2] for edge in edges], 1)]
    result = submax.maximize(submax.Modular(rng.random(79)), rules, method="greedy", max_evaluations=1)
    assert forest(result.selected) and len({edges[e][2] for e in result.selected}) == 29
    again = submax.maximize(submax.Modular(np.ones(79)), rules, start=result.selected, time_limit=0)
    assert again.selected == result.selected


def test_a_rank_that_looks_small_starts_no_endless_enumeration():
    rule = submax.Matroid(lambda s: 0 not in s and 39 not in s or len(s) == 1)
    result = submax.maximize(submax.Modular([5] + [1] * 39), rule, bound=True, effort=0.1)
    assert result.upper_bound >= 38 and (result.status != "optimal" or result.value == 38)
    assert result.guarantee is None and any("is no matroid" in note for note in result.notes)


@pytest.mark.parametrize("seed", range(5))
def test_one_hidden_exception_is_found(seed):
    """Only three of 300 elements break the exchange property, and they are the ones that matter."""
    rng = np.random.default_rng(seed)
    weights, (a, b, c) = rng.random(300), rng.choice(300, 3, replace=False)
    weights[[a, b, c]] = 6, 10, 6
    rule = submax.Matroid(lambda s: len(s) <= 8 and not (b in s and (a in s or c in s)))
    result = submax.maximize(submax.Modular(weights), rule, method="greedy", bound=True)
    assert result.guarantee is None and result.upper_bound >= 12 + np.sort(weights)[-9:-3].sum()


def test_a_true_matroid_keeps_its_claims():
    weights = np.random.default_rng(0).random(60)
    rule = submax.Matroid(lambda s: len({e % 6 for e in s}) == len(s))
    result = submax.maximize(submax.Modular(weights), rule, method="greedy", bound=True)
    assert (result.status, result.guarantee) == ("optimal", 0.5) and "only if the Matroid is a matroid" in result.notes[
        -1
    ]
    assert result.value == pytest.approx(weights.reshape(10, 6).max(axis=0).sum())


def test_a_size_that_only_some_maximal_sets_reach():
    rule = submax.Matroid(lambda s: 0 not in s or len(s) == 1)
    assert submax.maximize(submax.Modular(np.ones(20)), [submax.Exactly(19), rule]).selected == list(range(1, 20))
