"""Every source, crossed with every objective, metric, option and kind of bad input.

A cell gives the answer of the same rows in memory, or is refused before a row is read. What is refused is written out
here from the manual, and not taken from the package's own table.
"""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import submax
from submax.selection.metrics.registry import METRICS
from submax.selection.objectives.registry import objective_names
from submax.selection.preprocessing.reader import Reader

from . import naive

pytestmark = pytest.mark.filterwarnings("error::submax.core.notes.NoEffectWarning")

N = 24
FEATURES = ["a", "b", "c"]
SOURCES = ["memory", "stream", "partitions"]
each_source = pytest.mark.parametrize("source", SOURCES)


def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0.1, 0.9, (N, 3)), columns=FEATURES)
    frame["name"] = [f"r{i}" for i in range(N)]
    frame["kind"] = list("xyz") * (N // 3)
    frame["people"] = rng.uniform(1, 9, N)
    frame["price"] = rng.uniform(1, 3, N)
    return frame


@pytest.fixture
def select(tmp_path):
    """Select from a frame through a source, which gets it in three batches."""

    def call(source, frame, k=3, **options):
        if "text" not in options:
            options.setdefault("columns", FEATURES)
        if source == "memory":
            return submax.select(frame, k, **options)
        batches = [frame[first : first + N // 3] for first in range(0, N, N // 3)]
        if source == "stream":
            return submax.select(iter(batches), k, **options)
        for i, batch in enumerate(batches):
            batch.to_parquet(tmp_path / f"{i}.parquet", index=False)
        return submax.select_partitioned(tmp_path, k, **options)

    return call


def forbid_reading(monkeypatch):
    monkeypatch.setattr(Reader, "__init__", lambda *args: pytest.fail("a row was read"))


def assert_alike(result, expected):
    assert result.selected == expected.selected and result.n == expected.n
    assert result.value == pytest.approx(expected.value)
    for key in ("ranking", "positions", "columns"):
        assert result.details[key] == expected.details[key]
    for key in ("gains", "sizes"):
        assert result.details[key] == pytest.approx(expected.details[key])
    assert set(result.details) >= set(expected.details) - {"assignment"}  # which needs all the rows at hand
    assert all(type(note) is str for note in result.notes)


WITHOUT_K_OR_SAMPLE = ("set-cover", "k-center", "keep-all")
OBJECTIVES = {name: {"objective": name} for name in objective_names() if name not in WITHOUT_K_OR_SAMPLE}
OBJECTIVES["radius"] = {"objective": "coverage", "radius": 0.33, "weights": "people"}
NOT_FROM = {
    "memory": [],
    "stream": ["saturated-coverage"],
    "partitions": ["saturated-coverage", "graph-cut", "max-min", "max-sum"],
}
#: Each option, and the sources besides memory that can give it.
OPTIONS = {
    "plain": ({}, SOURCES),
    "id": ({"id": "name"}, SOURCES),
    "groups": ({"groups": "kind"}, SOURCES),
    "quota": ({"groups": "kind", "quota": 1}, SOURCES),
    "budget": ({"costs": "price", "budget": 4.5}, SOURCES),
    "scores": ({"scores": "price", "score_weight": 0.1}, SOURCES),
    "already": ({"already": table()[:2].assign(a=0.5)}, SOURCES),
    "scale": ({"scale": "minmax"}, SOURCES),
    "share": ({"k": "12%"}, ["partitions"]),
    "method": ({"method": "exhaustive"}, ["stream"]),
    "include": ({"include": [5]}, []),
    "exclude": ({"exclude": [5]}, []),
    "start": ({"start": [1, 2, 3]}, []),
    "bound": ({"bound": True}, []),
    "max_evaluations": ({"max_evaluations": 10**6}, []),
    "target": ({"target": 1e9}, []),
    "mean": ({"missing": "mean"}, []),
    "array": ({"groups": np.arange(N) % 3}, []),
}
REFUSAL = {"stream": "a stream cannot have it", "partitions": "not available when selecting in parts"}


@pytest.mark.parametrize("source", ["stream", "partitions"])
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.slow
def test_objectives_and_options(objective, option, source, select, monkeypatch):
    arguments, able = OPTIONS[option]
    arguments = OBJECTIVES[objective] | arguments
    if (objective, option) == ("max-min", "scores"):
        forbid_reading(monkeypatch)
        for own in ("memory", source):
            with pytest.raises(ValueError, match="nothing can be added"):
                select(own, table(), **arguments)
        return

    expected = select("memory", table(), **arguments)
    assert 0 < len(expected.selected) <= 3
    if source not in able or objective in NOT_FROM[source]:
        forbid_reading(monkeypatch)
        with pytest.raises(ValueError, match=REFUSAL[source]):
            select(source, table(), **arguments)
        return

    result = select(source, table(), **arguments)
    if source == "partitions" and objective in ("log-det", "feature-based", "coverage"):
        # GreeDi may miss the optimum. So its set is scored in memory, with every other row excluded.
        assert 0.8 * expected.value <= result.value <= expected.value * (1 + 1e-9)
        others = [label for label in (table()["name"] if option == "id" else range(N)) if label not in result.selected]
        expected = select("memory", table(), exclude=others, include=result.selected, **arguments)
        assert result.value == pytest.approx(expected.value) and result.selected == expected.selected
    else:
        assert_alike(result, expected)


@each_source
@pytest.mark.parametrize("metric", [name for name in METRICS if name not in ("precomputed", "rbf")])
def test_metrics(metric, source, select):
    frame = table()
    if metric in ("hamming", "tanimoto", "jaccard"):
        frame[FEATURES] = frame[FEATURES] // (0.3 if metric == "hamming" else 0.5)
    columns = FEATURES[:2] if metric == "haversine" else FEATURES
    result = select(source, frame, objective="k-medoids", metric=metric, columns=columns)
    distances = naive.distances(frame[columns].to_numpy(), frame[columns].to_numpy(), metric)
    assert -result.value == pytest.approx(distances[result.indices].min(axis=0).sum())
    assert result.value == pytest.approx(submax.select(distances, 3, "k-medoids", metric="precomputed").value)


@pytest.mark.parametrize("source", ["stream", "partitions"])
@pytest.mark.parametrize(
    "options",
    [
        {"metric": "precomputed"},
        {"text": "name"},
        {"query": table()[:1]},
        {"k": None, "objective": "log-det"},
        {"objective": "k-center"},
        {"radius": 1, "objective": "set-cover", "k": None, "share": 0.5},
        {"avoid": table()[:1], "radius": 0.1},
        {"separation": 0.1},
        {"candidates": table()[:5]},
        {"pairs": ("name", "kind", "a"), "columns": None, "metric": "precomputed"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_what_needs_all_rows_at_once(options, source, select, monkeypatch):
    forbid_reading(monkeypatch)
    with pytest.raises(ValueError, match=REFUSAL[source]):
        select(source, table(), **options)


def with_cell(column, value, row=N - 2):
    frame = table()
    frame.loc[row, column] = value
    return frame


BAD_DATA = {
    "repeated id": (with_cell("name", "r3"), {"id": "name"}, "the id 'r3' is used more than once; choose another `id`"),
    "repeated id in a batch": (with_cell("name", "r21"), {"id": "name"}, "the id 'r21' is used more than once"),
    "empty id": (with_cell("name", None), {"id": "name"}, "the column 'name' is empty here"),
    "empty group": (with_cell("kind", None), {"groups": "kind"}, "the column 'kind' is empty here"),
    "missing value": (with_cell("b", np.nan), {}, "a value is missing in the column 'b'"),
    "infinite value": (with_cell("b", np.inf), {}, "the column 'b' is infinite here"),
    "negative weight": (with_cell("people", -1), {"weights": "people"}, "not be negative, but is -1 in row 22"),
    "negative cost": (with_cell("price", -1), {"costs": "price", "budget": 3}, "not be negative, but is -1 in row 22"),
    "zero weights": (table().assign(people=0), {"weights": "people"}, "the weights are all zero"),
    "unknown column": (table(), {"columns": ["d"]}, "'d'"),
    "large k": (table(), {"k": 25}, "more than its 24 rows; lower it, or say `at_most=True`"),
    "all missing": (
        table().assign(a=[np.nan, 1] * 12, b=[1, np.nan] * 12),
        {"missing": "drop"},
        "every row has a missing value",
    ),
    "constant column": (table().assign(b=0.1), {"metric": "mahalanobis"}, "the column 'b' is constant; leave it out"),
    "dependent column": (
        table().assign(c=lambda frame: frame["a"] - 2 * frame["b"]),
        {"metric": "mahalanobis"},
        "is a linear combination of others; leave it out, or say `metric='euclidean'`",
    ),
    "latitude": (with_cell("a", 91), {"metric": "haversine", "columns": ["a", "b"]}, "a latitude is 91"),
    "negative bits": (with_cell("a", -1), {"metric": "tanimoto"}, "a value is negative"),
    "existing rows": (table(), {"already": np.ones((1, 2))}, "`already` has 2 columns"),
}


def errors_from_each_source(select, frame, options):
    """Without the file and the row that come first, which each source counts in its own way."""
    errors = set()
    for source in SOURCES:
        with pytest.raises((ValueError, TypeError)) as caught:
            select(source, frame, **options)
        errors.add((caught.type, re.sub(r"^(the table|\S+\.parquet)(, row \d+)?: ", "", str(caught.value))))
    return errors


@pytest.mark.parametrize("case", BAD_DATA)
def test_bad_data_gets_one_error(case, select):
    frame, options, message = BAD_DATA[case]
    ((_, text),) = errors_from_each_source(select, frame, options)
    assert message in text


def test_no_rows_get_one_error():
    import dask.dataframe as dd

    empty = table()[:0]
    for data in (empty, iter([empty]), dd.from_pandas(empty, npartitions=1), np.zeros((0, 3)), iter([])):
        with pytest.raises(ValueError, match="there are no rows to choose from"):
            submax.select(data, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": -1}, "`k` must be at least 0"),
        ({"k": "many"}, "`k` must be a count or a share"),
        ({"objective": "k-medoid"}, "Did you mean 'k-medoids'?"),
        ({"metric": "haming"}, "Did you mean 'hamming'?"),
        ({"scale": "unit"}, "For `scale`, choose from"),
        ({"budget": 3}, "`budget` needs `costs`"),
        ({"costs": "price", "budget": -1}, "`budget` must be at least 0"),
        ({"quota": 1}, "`quota` needs `groups`"),
        ({"groups": "kind", "quota": 0.5}, "`quota` must be a whole number"),
        ({"objective": "log-det", "ridge": -1}, "`ridge` must be at least 0"),
        ({"objective": "feature-based", "concave": "cube"}, "For `concave`, choose from"),
        ({"objective": "log-det", "weights": "people"}, "use `scores`"),
        ({"radius": 1}, "goes with the objective 'coverage'"),
        ({"time_limit": -1}, "`time_limit` must be at least 0"),
        ({"n_jobs": 0}, "`n_jobs` must be at least 1"),
        ({"efort": 2}, "unknown option 'efort'"),
    ],
)
def test_bad_arguments_get_one_error_before_a_row_is_read(options, message, select, monkeypatch):
    forbid_reading(monkeypatch)
    ((_, text),) = errors_from_each_source(select, table(), options)
    assert message in text


def test_rows_are_dropped_alike(select):
    frame = with_cell("b", np.nan).assign(name=lambda frame: frame["name"].replace("r22", "r0"))
    expected, *others = (select(source, frame, missing="drop", id="name") for source in SOURCES)
    for result in others:
        assert_alike(result, expected)
        assert "dropped 1 rows with missing values" in result.notes


@each_source
@pytest.mark.parametrize(
    ("idle", "options"),
    [
        ({"alpha": 0.5}, {}),
        ({"ridge": 2}, {}),
        ({"redundancy": 2}, {"objective": "k-medoids"}),
        ({"concave": "log1p"}, {"objective": "log-det"}),
        ({"score_weight": 2}, {}),
        ({"relevance": 0.9}, {}),
        ({"ignore": ["a"]}, {}),
        ({"scale": "standard"}, {"metric": "mahalanobis"}),
        ({"metric": "cosine"}, {"objective": "feature-based"}),
    ],
)
def test_an_option_that_does_nothing_gets_a_warning(idle, options, source, select):
    (name,) = idle
    with pytest.warns(UserWarning, match=f"`{name}` has no effect") as caught:
        result = select(source, table(), **idle, **options)
    assert caught[0].filename == __file__ and str(caught[0].message) in result.notes
    assert result.selected == select(source, table(), **options).selected


def test_an_option_that_a_source_ignores_gets_a_warning(select):
    with pytest.warns(UserWarning, match="`neighbors` has no effect"):
        select("partitions", table(), neighbors=5)
    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="`executor` has no effect"):
        select("memory", table(), executor=pool)
