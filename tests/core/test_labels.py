"""Whatever has labels is joined by label: the order in which labelled input comes never changes a value."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import submax
from tests.problems import SWEEP

N = 7
NAMES = {"words": list("abcdefg"), "numbers": [3, 0, 6, 1, 5, 2, 4], "gaps": [10 * i for i in range(N)]}


def labelled(names, shuffle):
    """One objective of each kind, on the same data whatever `shuffle` does to the order of each part."""
    rng, items = np.random.default_rng(0), list("uvwxyz")
    x = rng.random((N, N + 2))

    def series(values, index=names):
        return pd.Series(values, index).loc[shuffle(index)]

    def frame(values, columns=names):
        return pd.DataFrame(values, names, columns).loc[shuffle(names), shuffle(columns)]

    def graph(kind):
        edges = [(a, b, w) for a, line in zip(names, x) for b, w in zip(names, line) if kind is nx.DiGraph or a < b]
        result = kind()
        result.add_weighted_edges_from(shuffle(edges))
        return result

    nets = {f"e{i}": [names[i], names[i - 1], names[i - 3]] for i in range(N)}
    sets = {name: {items[i % 6], items[i * i % 6]} for i, name in enumerate(names)}
    worth, kernel = dict(zip(names, x[:, 0])), x @ x.T
    return {
        "modular": submax.Modular(dict(shuffle(list(worth.items())))),
        "relabelled": submax.Modular(series(x[:, 1]), labels=shuffle(names)),
        "cut": submax.Cut(graph(nx.Graph), labels=shuffle(names)),
        "cut-frame": submax.Cut(frame(kernel), labels=shuffle(names)),
        "directed": submax.DirectedCut(graph(nx.DiGraph)),
        "hypergraph": submax.HypergraphCut(dict(shuffle(list(nets.items()))), series(x[:, 2], list(nets))),
        "pairwise": submax.Pairwise(series(9 * x[:, 0]), frame(kernel), labels=shuffle(names)),
        "triangular": submax.Pairwise(worth, frame(np.triu(kernel))),
        "graph-cut": submax.GraphCut(frame(x[:, :N]), 0.6),
        "facility": submax.FacilityLocation(frame(x[:, :6], items), series(x[:, 7]), labels=shuffle(names)),
        "medoids": submax.Medoids(frame(x[:, :6], items), series(x[0, :6], items), series(x[:, 7])),
        "coverage": submax.Coverage(frame(x[:, :6], items), series(x[0, :6], items)),
        "sets": submax.Coverage(dict(shuffle(list(sets.items()))), series(x[0, :6], items).to_dict()),
        "features": submax.FeatureBased(frame(x[:, :6], items)),
        "saturated": submax.SaturatedCoverage(frame(kernel), 0.3),
        "log-det": submax.LogDet(frame(kernel), 1.0),
        "log-det-features": submax.LogDet(features=frame(x[:, :6], items), ridge=1.0),
        "information": submax.MutualInformation(frame(kernel)),
        "oracle": submax.Oracle(lambda s: sum(worth[e] for e in s) ** 0.5, shuffle(names)),
    }, [
        submax.Budget(series(x[:, 3]).to_dict(), 1.6),
        submax.Quotas(series(np.arange(N) % 2).to_frame(), series([2, 1], [0, 1])),
        submax.Conflicts(frame(kernel > np.quantile(kernel, 0.8))),
    ]


def shuffler(seed):
    rng = np.random.default_rng(seed)
    return lambda things: [things[i] for i in rng.permutation(len(things))]


@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("seed", range(2 * SWEEP))
def test_permuting_labelled_input_changes_no_value(kind, seed):
    names, shuffle = NAMES[kind], shuffler(seed)
    (plain, plain_rules), (mixed, mixed_rules) = labelled(names, list), labelled(names, shuffle)
    sets = [shuffle(names)[:size] for size in (1, 3, 5)]
    for name, f in mixed.items():
        other = shuffle(list(mixed))[0]
        total = 2 * mixed[other] + (f + mixed["modular"])
        for s in sets:
            assert f(s) == pytest.approx(plain[name](s)), name
            assert total(s) == pytest.approx(2 * plain[other](s) + plain[name](s) + plain["modular"](s)), (other, name)
    for rule, plain_rule in zip(mixed_rules, plain_rules):
        one = submax.maximize(mixed["cut"] + mixed["pairwise"], rule)
        assert set(one.selected) == set(submax.maximize(plain["cut"] + plain["pairwise"], plain_rule).selected)


def test_what_cannot_be_joined_is_refused():
    graph = submax.Cut(nx.Graph([(2, 0), (0, 1)]))
    with pytest.raises(ValueError, match="by position or by number"):
        graph + submax.Modular([0, 0, 10])
    with pytest.raises(ValueError, match="different labels: only one has 2"):
        graph + submax.Modular({0: 1, 1: 1, 5: 1})
    with pytest.raises(ValueError, match="has the row c but no such column"):
        submax.GraphCut(pd.DataFrame(np.eye(3), list("abc"), list("abd")))
    with pytest.raises(ValueError, match="it has '0', of another type"):
        submax.Coverage(np.eye(2), {"0": 1, "1": 2})
    with pytest.raises(ValueError, match="weights as a mapping"):
        submax.Coverage([{"x"}, {"y"}], [1, 2])


def test_plain_arrays_follow_the_labelled_term():
    f = submax.Cut(nx.Graph([("c", "a"), ("a", "b")])) + submax.Modular([10, 0, 0])
    assert f(["c"]) == 11


def test_a_header_read_as_text_still_matches_the_index():
    frame = pd.DataFrame([[5.0, 1], [2, 7]], [20, 10], ["10", "20"])
    assert submax.DirectedCut(frame)([20]) == 5


def test_points_are_compared_column_by_column():
    frame = pd.DataFrame(np.random.default_rng(0).random((5, 3)), columns=list("xyz"))
    assert np.allclose(submax.similarity(frame, points=frame[list("zxy")]), submax.similarity(frame))
