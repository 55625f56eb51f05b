"""Spread, text, queries and streams."""

import io
import itertools
import json
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist, pdist

import submax
from submax.cli import main
from submax.io.tables import batches
from submax.selection.solvers import small
from submax.selection.sources import stream

from . import naive

pytestmark = pytest.mark.slow

MODEL = "Xenova/all-MiniLM-L6-v2"
TOPICS = [
    ["my card was lost", "I lost my card", "lost card, help", "where is my lost card?"],
    ["汇率是多少", "今天的汇率", "汇率怎么算", "请问汇率"],
    ["перевод не дошёл", "перевод задерживается", "мой перевод", "где перевод " * 3000],
]


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine", "tanimoto"])
@pytest.mark.parametrize(("objective", "join"), [("max-min", np.min), ("max-sum", np.sum)])
def test_spread_is_the_best_of_all_sets(objective, join, metric):
    X, groups = np.random.default_rng(0).random((11, 30)) < 0.4, np.arange(11) % 2
    d = naive.distances(X, X, metric)
    sets = [s for s in itertools.combinations(range(11), 4) if groups[list(s)].sum() == 2]
    best = max(join([d[pair] for pair in itertools.combinations(s, 2)]) for s in sets)
    assert submax.select(X, 4, objective, metric=metric, groups=groups).value == pytest.approx(best)
    assert submax.select(d, 4, objective, metric="precomputed", groups=groups).value == pytest.approx(best)


@pytest.mark.parametrize("n", [2000, 9000])
@pytest.mark.parametrize(("objective", "join"), [("max-min", np.min), ("max-sum", np.sum)])
def test_spread_beats_farthest_points(objective, join, n):
    X, picks = np.random.default_rng(0).normal(size=(n, 6)), [0]
    while len(picks) < 40:
        picks.append(
            join(cdist(X[picks], X), axis=0).argmax()
            if join is np.min
            else np.where(np.isin(range(n), picks), 0, cdist(X[picks], X).sum(axis=0)).argmax()
        )
    result = submax.select(X, 40, objective, effort=0.5)
    assert result.value == pytest.approx(join(pdist(X[result.indices]))) == sum(result.details["gains"])
    assert result.value > join(pdist(X[picks])) and result.guarantee == (
        0.5 if (objective, n) == ("max-min", 9000) else None
    )
    grouped = submax.select(X, 40, objective, groups=np.arange(n) % 8, exclude=result.indices, effort=0.1)
    assert np.bincount(grouped.indices % 8).tolist() == [5] * 8 and not set(grouped.selected) & set(result.selected)


@pytest.mark.parametrize("n", [200, 4000])
def test_new_rows_keep_away_from_held_ones(n):
    X = np.random.default_rng(0).random((n, 2))
    held = np.array([[0, 0], [0, 0], [1, 1.0]])
    result = submax.select(X, 2, "max-min", already=held, effort=0.2)
    chosen = X[result.indices]
    assert result.value == pytest.approx(min(pdist(chosen).min(), cdist(chosen, held).min())) and result.value > 0.85


@pytest.fixture(scope="module")
def pretrained():
    import huggingface_hub

    try:
        for name in ("tokenizer.json", "onnx/model.onnx"):
            huggingface_hub.hf_hub_download(MODEL, name)
    except Exception as error:
        pytest.skip(f"{MODEL} cannot be downloaded: {error}")
    return MODEL


@pytest.mark.parametrize("with_model", [False, True])
def test_texts_in_any_script(with_model, request):
    model = request.getfixturevalue("pretrained") if with_model else None
    texts = [*itertools.chain(*TOPICS), "", None]
    result = submax.select(pd.DataFrame({"prompt": texts, "n": 1}), 3, text="prompt", model=model)
    assert (
        sorted(result.indices // 4) == [0, 1, 2]
        and "2 texts are empty, and have similarity 0 to every row" in result.notes
    )
    assert submax.select(texts, 3, model=model).selected == result.selected
    assert submax.select(texts, 1, model=model, already=[TOPICS[0][0], TOPICS[2][0]]).indices // 4 == 1
    assert set(submax.select(texts, 2, model=model, query="I lost a card").indices // 4) == {0}


def test_a_model_knows_what_words_do_not(pretrained):
    texts = ["the bird sang", "a cheap automobile", "the car"]
    assert submax.select(texts[:2], 1, query=texts[2], model=pretrained).selected == [1]
    assert submax.select(texts[:2], 1, query=texts[2]).selected == [0]


def test_a_model_that_cannot_be_had(tmp_path):
    with pytest.raises(ValueError, match="cannot get tokenizer.json .* TF-IDF"):
        submax.select(["a"], 1, model=tmp_path)
    (tmp_path / "tokenizer.json").write_text("{}"), (tmp_path / "model.onnx").write_text("no")
    with pytest.raises(ValueError, match="cannot be loaded"):
        submax.select(["a"], 1, model=tmp_path)


def hits(seed=0):
    """Ten near copies of the best hit, fifteen other relevant rows, and 75 that are not."""
    rng = np.random.default_rng(seed)
    query, noise = rng.normal(size=64), rng.normal(size=(100, 64))
    return np.vstack([query + 0.5 * noise[0] + 0.02 * noise[:10], query + 0.8 * noise[10:25], noise[25:]]), query


@pytest.mark.parametrize("method", ["greedy", "auto"])
@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_queries(method, metric, monkeypatch):
    X, query = hits()
    weights = np.ones(len(X))  # with which one query is still facility location's

    def call(**options):
        return submax.select(X, 10, metric=metric, method=method, scale="none", weights=weights, **options)

    result = call(query=query)
    assert result.indices.max() < 25 and (result.indices < 10).sum() <= 2
    assert call(query=query, relevance=1).selected == list(range(10))
    assert call(query=query, relevance=0).value == pytest.approx(call().value, rel=1e-2)

    s = (
        np.maximum(0, 1 - cdist(X, np.vstack([X, query]), "cosine"))
        if metric == "cosine"
        else naive.similarities(X, np.vstack([X, query]), X)
    )
    r = s[:, -1]
    focus = ((r - r.min()) / np.ptp(r)) ** 2 * (r >= np.sort(r)[-40])
    assert result.value == pytest.approx(
        0.5 * r[result.indices].sum() + 0.5 * s[result.indices, :-1].max(axis=0) @ focus
    )
    monkeypatch.setattr(small, "_MOST_SWAPS", 0)
    full = call(query=query)
    assert (full.selected, full.value, full.details["sizes"]) == (
        result.selected,
        pytest.approx(result.value),
        result.details["sizes"],
    )
    assert full.details.keys() == result.details.keys()


def test_single_precision_hits_are_ranked_alike():
    X, query = (array.astype(np.float32) for array in hits())
    X[-1] = 0
    single, double = (submax.select(X.astype(t), 10, metric="cosine", query=query.astype(t)) for t in ("f4", "f8"))
    assert single.selected == double.selected and single.value == pytest.approx(double.value, rel=1e-12)


@pytest.mark.parametrize("objective", ["facility-location", "log-det", "max-sum"])
def test_targeted_selection_from_many_rows(objective):
    X, own = naive.clusters(12_000)
    queries = X[[np.flatnonzero(own == c)[0] for c in (2, 5)]]
    result = submax.select(
        X,
        10,
        objective,
        scale="none",
        query=queries,
        relevance=0.5 if objective == "facility-location" else 0.9,
        effort=0.1,
    )
    assert set(own[result.indices]) == {2, 5}
    nearest = submax.select(X, 10, objective, scale="none", query=queries[0], relevance=1, effort=0.1)
    assert nearest.selected == sorted(cdist(queries[:1], X)[0].argsort()[:10])


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(stream, "_CORESET_ROWS", 3000)


@pytest.mark.parametrize("objective", ["facility-location", "feature-based", "max-min"])
def test_a_sorted_stream(objective, little_memory):
    X, own = naive.clusters(30_000)
    X = np.abs(X[np.argsort(own, kind="stable")])
    result, whole = (
        submax.select(data, 15, objective, scale="none", effort=0.3) for data in (iter(np.array_split(X, 70)), X)
    )
    chosen = X[result.indices]
    value = {
        "facility-location": naive.value("facility-location", X, result.indices),
        "feature-based": np.sqrt(chosen.sum(axis=0)).sum(),
        "max-min": pdist(chosen).min(),
    }[objective]
    assert value > (0.9 if objective == "max-min" else 0.99) * whole.value and result.value == pytest.approx(
        value, rel=0.01
    )
    assert (
        np.array_equal(result.details["rows"], X[result.details["ranking"]])
        and result.guarantee is None
        and result.n == 30_000
    )


def test_a_stream_holds_a_bounded_number_of_rows(little_memory):
    selector, rng, held = submax.SampleSelector(5), np.random.default_rng(0), []
    buffer = np.empty((2000, 2))
    for shift in range(20):
        buffer[:] = rng.normal(size=(2000, 2)) + 100 * (shift // 4)
        held.append(sum(part.n for part in selector.partial_fit(buffer)._selection.source.state.parts))
    assert max(held) <= 9000 and sorted(selector.ranking_ // 8000) == sorted(np.round(selector.rows_[:, 0] / 100)) == [
        0,
        1,
        2,
        3,
        4,
    ]


def test_a_short_stream_is_the_table_itself():
    X, own = naive.clusters(300, count=5)
    result = submax.select(iter([sp.csr_array(X[:100]), sp.csr_array(X[100:])]), 2, already=X[own < 3][:30])
    assert (
        result.value == pytest.approx(submax.select(X, 2, already=X[own < 3][:30]).value)
        and not result.details["estimated"]
    )
    with pytest.raises(ValueError, match="a stream cannot have it"):
        submax.select(iter([X]), 0.1)
    with pytest.raises(ValueError, match="has 2 columns"):
        submax.select(iter([X, X[:, :2]]), 2)


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_a_stream_on_standard_input(form, monkeypatch, capsys):
    monkeypatch.setattr(batches, "_BATCH_BYTES", 500)
    frame = pd.DataFrame(naive.clusters(200, 2)[0], columns=["x", "y"]).assign(
        note='two\nlines, "quoted"', kind=list("ab") * 100
    )

    def run(text):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        monkeypatch.setattr(
            sys, "argv", ["submax", "select", "-", "--stream", "-k", "4", "--group", "kind", "--json", "-q"]
        )
        with pytest.raises(SystemExit):
            main()
        return capsys.readouterr()

    written = lambda f: f.to_csv(index=False) if form == "csv" else f.to_json(orient="records", lines=True)  # noqa: E731
    assert json.loads(run(written(frame)).out)["selected"] == submax.select(frame, 4, groups="kind").selected
    frame.loc[150, "x"] = np.nan
    assert f"line {302 if form == 'csv' else 151}: a value is missing" in run(written(frame)).err
