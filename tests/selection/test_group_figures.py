"""`budget`, `quota` and `per_group` as mappings."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import submax
from tests.cli.test_commands import run  # noqa: F401

from . import naive
from .test_conformance import FEATURES, each_source, select, table  # noqa: F401
from .test_floor import early_pools  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error::submax.core.notes.NoEffectWarning")


def counts(result, frame):
    return Counter(frame["kind"][result.indices])


def test_budgets_against_brute_force():
    frame = table()[:12]
    budgets = {"x": 4.5, "y": 2.0, "z": 0}
    X = frame[FEATURES].to_numpy()
    sets = (list(own) for size in range(1, 6) for own in itertools.combinations(range(12), size))
    kinds, prices = frame["kind"].to_numpy(), frame["price"].to_numpy()
    fitting = [own for own in sets if all(prices[own][kinds[own] == g].sum() <= most for g, most in budgets.items())]
    best = max(naive.value("facility-location", X, own) for own in fitting)
    result = submax.select(frame, columns=FEATURES, scale="none", costs="price", groups="kind", budget=budgets)
    assert result.indices.tolist() in fitting
    assert result.value == pytest.approx(best)


@pytest.mark.parametrize("objective", ["facility-location", "k-medoids", "log-det", "max-sum", "feature-based"])
@pytest.mark.slow
def test_each_budget_is_spent_on_many_rows(objective, early_pools):  # noqa: F811
    """The group with the largest budget is a hundredth of the rows."""
    rng = np.random.default_rng(0)
    groups = rng.choice(3, 12_000, p=[0.9, 0.09, 0.01])
    costs = rng.uniform(5, 15, len(groups))
    budgets = [100, 200, 400]
    X = rng.random((len(groups), 4))
    result = submax.select(X, None, objective, costs=costs, groups=groups, budget=dict(enumerate(budgets)), effort=0.1)
    spent = np.bincount(groups[result.indices], costs[result.indices], 3)
    assert (spent <= budgets).all()
    assert (spent > np.array(budgets) - 15).all()


@each_source
def test_a_budget_replaces_the_even_share(source, select):  # noqa: F811
    frame = table().assign(price=1)
    result = select(source, frame, 6, costs="price", groups="kind", budget={"x": 5, "y": 1, "z": 0})
    assert counts(result, frame) == {"x": 5, "y": 1}
    assert result.details["spent"] == {"x": 5, "y": 1, "z": 0}


@each_source
@pytest.mark.parametrize(
    ("k", "options", "expected"),
    [
        (None, {"per_group": {"x": 4, "y": 1, "z": 0}}, {"x": 4, "y": 1}),
        (5, {"per_group": pd.Series({"x": 4, "y": 1, "z": 0})}, {"x": 4, "y": 1}),
        (8, {"per_group": {"x": 0.5, "y": 0.25, "z": 0.25}}, {"x": 4, "y": 2, "z": 2}),
        (6, {"per_group": {"x": 2, "y": 1, "z": 0}}, {"x": 4, "y": 2}),
        (4, {"quota": {"x": 0, "y": 1, "z": 3}}, {"y": 1, "z": 3}),
    ],
)
def test_counts_shares_and_quotas(k, options, expected, source, select):  # noqa: F811
    assert counts(select(source, table(), k, groups="kind", **options), table()) == expected


def test_counts_within_groups():
    result = submax.select(table(), groups="kind", per_group={"x": 4, "y": 1, "z": 2}, within_groups=True)
    assert counts(result, table()) == {"x": 4, "y": 1, "z": 2}


def test_a_small_group_gives_what_it_has_of_its_share():
    result = submax.select(table(), 12, groups="kind", per_group={"x": 0.9, "y": 0.1, "z": 0})
    assert counts(result, table()) == {"x": 8, "y": 4}
    assert any("11 rows of the group 'x', which has 8" in note for note in result.notes)


def test_numbers_name_the_groups_of_a_column():
    frame = table().assign(kind=np.arange(24) % 2)
    assert counts(submax.select(frame, groups="kind", per_group={0: 1, 1: 3}), frame) == {0: 1, 1: 3}


@each_source
@pytest.mark.parametrize("argument", ["budget", "quota", "per_group"])
@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"x": 2, "y": 1}, "has no figure for the group 'z'; give one, or 0"),
        ({"x": 1, "y": 1, "zz": 1}, "names the group 'zz', which no row is in. Did you mean 'z'"),
        ({"x": 1, "y": 1, "z": 1, "w": 0}, "names the group 'w'"),
        ({"x": 1, "y": 1, "z": -1}, "of the group 'z' must be at least 0"),
    ],
)
def test_a_group_that_is_omitted_or_misspelt(mapping, message, argument, source, select):  # noqa: F811
    with pytest.raises(ValueError, match=message):
        select(source, table(), groups="kind", costs="price", **{argument: mapping})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quota": {"x": 1}}, "needs `groups`"),
        ({"groups": "kind", "per_group": {"x": 0.5, "y": 0.5, "z": 0}}, "holds shares, so it needs `k`"),
        ({"groups": "kind", "per_group": {"x": 9, "y": 1, "z": 0}}, "9 rows of the group 'x', which has 8; lower"),
        ({"groups": "kind", "per_group": {"x": 1, "y": 0, "z": 0}, "k": 9}, "have only 8 rows; lower `k`"),
        ({"groups": "kind", "per_group": {"x": 0, "y": 0, "z": 0}}, "gives no group a pick"),
    ],
)
def test_figures_that_cannot_be_met(options, message):
    with pytest.raises(ValueError, match=message):
        submax.select(table(), **options)


@pytest.mark.parametrize(
    "flags",
    ["--per-group a=3,b=1", "--per-group a=3 --per-group b=1", "--quota a=3,b=1", "-k 4 --per-group a=.75,b=.25"],
)
def test_on_the_command_line(flags, run):  # noqa: F811
    out, _ = run(f"select table.csv --group kind {flags} --json")
    assert Counter(i % 2 for i in out["indices"]) == {0: 3, 1: 1}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("a=2,000,b=1", "names the group '000,b'"),
        ("a=2,b=1,000", "with no digit groups; not '000'"),
        ("a=2M,b=1", "not '2M'"),
        ("a=1,a=2", "twice"),
        ("lots", "--budget takes a number"),
    ],
)
def test_a_budget_that_is_mistyped(flags, message, run):  # noqa: F811
    assert message in run(f"select table.csv --group kind --cost price --budget {flags}", status=2)[1]
