"""Quotas on groups that overlap, and the same limits as an `IndependenceSystem`."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import submax
from tests.problems import optimum, subsets

GENRES = [{"war", "comedy"}, {"war"}, {"comedy"}, set(), {"comedy", "noir"}]
FLAGS = pd.DataFrame([{name: int(name in own) for name in ("comedy", "noir", "war")} for own in GENRES])
WORTHS = [6, 4, 3, 1, 2]


def within(genres, limit):
    return lambda s: all(sum(g in genres[i] for i in s) <= limit for g in set().union(*genres))


@pytest.mark.parametrize(
    "groups",
    [
        GENRES,
        iter(GENRES),
        [list(own) for own in GENRES],
        [("war", "comedy", "war"), "war", "comedy", (), ("comedy", "noir")],
        dict(reversed(list(enumerate(GENRES)))),
        pd.Series(GENRES),
        FLAGS,
        FLAGS.to_numpy(),
        sp.csr_array(FLAGS.to_numpy()),
    ],
)
def test_each_form_of_the_groups(groups):
    assert submax.maximize(submax.Modular(WORTHS), submax.Quotas(groups, 1, overlapping=True)).selected == [1, 2, 3]


def test_a_table_of_flags_is_joined_by_label():
    f = submax.Modular(dict(zip("abcde", WORTHS)))
    flags = FLAGS.set_axis(list("abcde"))[::-1]
    quotas = submax.Quotas(flags, {"war": 2, "comedy": 1, "noir": 1}, at_least={"noir": 1}, overlapping=True)
    assert submax.maximize(f, quotas).selected == ["b", "d", "e"]


@pytest.mark.parametrize(
    "groups", [GENRES, list(map(frozenset, GENRES)), list(map(tuple, GENRES)), pd.Series(GENRES), FLAGS]
)
def test_sets_of_groups_are_refused_without_overlapping(groups):
    with pytest.raises(TypeError, match="overlapping=True"):
        submax.Quotas(groups, 1)


def test_tuples_of_one_length_remain_single_groups():
    groups = [("f", 20), ("f", 30), ("f", 20)]
    assert submax.maximize(submax.Modular([3, 2, 1]), submax.Quotas(groups, 1)).selected == [0, 1]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["war|comedy"] * 5, "split each such text"),
        (FLAGS.to_numpy().tolist(), "rows of flags"),
        (GENRES[:4], "4 entries, but 5"),
        ([*GENRES[:4], None], "missing value"),
    ],
)
def test_groups_that_could_be_misread_are_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        submax.maximize(submax.Modular(WORTHS), submax.Quotas(groups, 1, overlapping=True))


def extendibility(allows, n):
    """By the definition."""
    allowed = {s for s in subsets(n) if allows(s)}
    displaced = [
        min(len(large - kept) for kept in allowed if small | {e} <= kept <= large | {e})
        for small, large in itertools.product(allowed, repeat=2)
        if small <= large
        for e in range(n)
        if small | {e} in allowed
    ]
    return max(1, *displaced)


@pytest.mark.parametrize("seed", range(6))
def test_p_is_believed_exactly_if_it_holds(seed):
    rng = np.random.default_rng(seed)
    genres = [set(rng.choice(5, rng.integers(1, 4), replace=False).tolist()) for _ in range(7)]
    allows = within(genres, 1)
    f = submax.Modular(rng.random(7))
    p = extendibility(allows, 7)
    assert submax.maximize(f, submax.Quotas(genres, 1, overlapping=True), method="greedy").guarantee <= 1 / (p + 1)
    for declared in (1, 2, 3):
        result = submax.maximize(f, submax.IndependenceSystem(allows, declared), method="greedy", bound=True)
        assert result.guarantee == (1 / (declared + 1) if declared >= p else None)
        assert result.upper_bound >= optimum(f, 7, allows) - 1e-12


def test_a_false_p_is_found_among_many_elements():
    rng = np.random.default_rng(0)
    genres = [set(rng.choice(30, 4, replace=False).tolist()) for _ in range(100)]
    f = submax.Modular(rng.random(100))
    results = [
        submax.maximize(f, submax.IndependenceSystem(within(genres, 1), p), method="greedy") for p in (2, 4, None)
    ]
    assert [result.guarantee for result in results] == [None, 1 / 5, None]
    for result, words in zip(
        results, ["is not 2-extendible: it allows", "only if the IndependenceSystem is 4-", "no p"]
    ):
        assert any(words in note for note in result.notes)


def test_the_queries_are_counted():
    asked = []
    system = submax.IndependenceSystem(lambda s: asked.append(s) or within(GENRES, 1)(s), p=2)
    assert submax.maximize(submax.Modular(WORTHS), system).details["independence_queries"] == len(asked) > 0


def test_bad_systems_are_named():
    with pytest.raises(TypeError, match="needs a function"):
        submax.IndependenceSystem([{1}, {2}])
    with pytest.raises(ValueError, match="`p`"):
        submax.IndependenceSystem(bool, p=0)
    with pytest.raises(ValueError, match="even the empty set breaks the IndependenceSystem"):
        submax.maximize(submax.Modular(WORTHS), submax.IndependenceSystem(bool))


def test_a_test_that_forgets_to_return_is_told_so():
    with pytest.raises(ValueError, match="its function returns None"):
        submax.maximize(submax.Modular([1, 2]), submax.IndependenceSystem(lambda chosen: None))
