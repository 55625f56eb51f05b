"""Near copies and avoided rows among files, here and on a cluster."""

import gzip
import json
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import submax
from submax.selection.sources.corpus import finders, tasks
from tests.cli.test_commands import run  # noqa: F401

from . import awkward
from . import texts as naive
from .test_apart import leader_scan

pytestmark = pytest.mark.usefixtures("run")  # for its working folder

TEXTS, SOURCES = naive.planted(1500)
FRAME = pd.DataFrame({"id": [f"d{i}" for i in range(1500)], "text": TEXTS, "score": np.sin(np.arange(1500))})
PARTS = [FRAME[:700], FRAME[:0], FRAME[700:701], FRAME[701:]]
COPIES = {"objective": "set-cover", "shingles": 3, "radius": 0.3}
FLAGS = "--objective set-cover --shingles 3 --radius 0.3"


@pytest.fixture
def lines(monkeypatch):
    monkeypatch.setattr("submax.io.tables.json_lines._BATCH_BYTES", 50_000)
    monkeypatch.setattr(finders, "PAIRED_BYTES", 20_000)
    Path("in").mkdir()
    for i, part in enumerate(PARTS):
        with gzip.open(f"in/{i}.jsonl.gz", "wt") as file:
            file.writelines(["\n", *(json.dumps(record) + "\n" for record in part.to_dict("records"))])
    return os.path.abspath("in")


@pytest.fixture
def parquet(monkeypatch):
    monkeypatch.setattr("submax.io.tables.parquet._PIECE_VALUES", 5000)
    Path("in").mkdir()
    for i, part in enumerate(PARTS):
        part.to_parquet(f"in/{i}.parquet", index=False, row_group_size=200)
    return os.path.abspath("in")


@pytest.fixture(scope="module")
def client():
    from submax.parallel.cluster import connect

    with connect(None, 2) as own:
        yield own


def assert_as_in_memory(data, executor=None, **options):
    result = submax.select(data, executor=executor, **options)
    expected = submax.select(FRAME, **options)
    assert (result.selected, result.value, result.n) == (expected.selected, expected.value, expected.n)
    for key in ("assignment", "avoided", "ranking", "sizes"):
        assert result.details.get(key) == expected.details.get(key)


OPTIONS = {
    "plain": COPIES,
    "scores": COPIES | {"scores": "score", "id": "id"},
    "avoid": COPIES | {"avoid": FRAME[:50], "separation": 0.3},
    "already": COPIES | {"already": FRAME[:50]},
    "only avoid": {"shingles": 3, "radius": 0.5, "avoid": TEXTS[:50]},
    "equal texts": {"objective": "set-cover", "text": "text", "radius": 0},
}


@pytest.mark.parametrize("form", ["lines", "parquet"])
@pytest.mark.parametrize("case", OPTIONS)
def test_files_give_the_answer_of_memory_and_are_not_read_whole(case, form, request, monkeypatch):
    monkeypatch.setattr("submax.io.tables.folders.Folder.read", lambda self: pytest.fail("it was read whole"))
    assert_as_in_memory(request.getfixturevalue(form), **OPTIONS[case])


@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.slow
def test_on_a_cluster(case, lines, client):
    assert_as_in_memory(lines, client, **OPTIONS[case])


@pytest.mark.slow
def test_a_dask_frame_and_select_partitioned(lines):
    import dask.dataframe as dd

    assert_as_in_memory(dd.from_pandas(FRAME, npartitions=3), **COPIES)
    assert submax.select_partitioned(lines, None, **COPIES).cost == len(set(SOURCES))


@pytest.mark.parametrize("form", ["lines", "parquet"])
def test_the_command_writes_the_kept_rows_and_what_each_matched(form, request, run):  # noqa: F811
    request.getfixturevalue(form)
    FRAME[:9].to_json("test.jsonl", orient="records", lines=True)
    out, _ = run(f"select in {FLAGS} --id id --avoid test.jsonl --output out/ --assignments matches.csv")
    is_avoided = np.isin(SOURCES, SOURCES[:9])
    assert f"avoided      {is_avoided.sum()} rows" in out
    kept = FRAME[~pd.Series(SOURCES).duplicated() & ~is_avoided]
    assert sorted(os.listdir("out")) == sorted(os.listdir("in"))
    assert submax.read_table("out").arrow.to_pylist() == kept.to_dict("records")

    matches = pd.read_csv("matches.csv")
    assert matches["id"].tolist() == FRAME["id"].tolist()
    assert matches["submax_avoided"].tolist() == matches["submax_pick"].isna().tolist() == is_avoided.tolist()
    place, first = ("line", 2) if form == "lines" else ("row", 0)
    for row in matches[~is_avoided].to_dict("records")[::7]:
        own, pick = (
            PARTS[int(row[f"{prefix}file"][0])].iloc[int(row[prefix + place]) - first]
            for prefix in ("submax_", "submax_pick_")
        )
        assert (own["id"], pick["id"]) == (row["id"], row["submax_pick"])
        assert row["submax_distance"] == pytest.approx(naive.distance(own["text"], pick["text"]))


def test_a_plain_cover_keeps_all_columns_in_its_assignments(parquet, run):  # noqa: F811
    run("select in --objective set-cover --columns score --radius 0.5 --workers 1 --assignments all.csv")
    assert pd.read_csv("all.csv")["text"].tolist() == TEXTS


def test_the_kept_rows_in_one_file(lines, run):  # noqa: F811
    run(f"select in {FLAGS} --output kept.jsonl")
    kept = pd.read_json("kept.jsonl", lines=True)
    assert len(kept) == len(set(SOURCES))
    assert kept["text"].tolist() == [TEXTS[row] for row in kept["submax_label"]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [('{"text": "cut', "the JSON is damaged"), ('{"body": "a"}', "text in the column 'text' is missing")],
)
@pytest.mark.parametrize("on_cluster", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_bad_line_is_named(line, cause, on_cluster, lines, request):
    Path("in/9.jsonl").write_text(f'{{"text": "a"}}\n\n{line}\n')
    with pytest.raises(ValueError, match=rf"9\.jsonl, line 3: .*{cause}"):
        submax.select(lines, **COPIES, executor=request.getfixturevalue("client") if on_cluster else None)


def test_a_file_without_the_field_is_named(lines):
    Path("in/9.jsonl").write_text('{"messages": ["a"]}\n')
    with pytest.raises(ValueError, match=r"9\.jsonl, line 1: the record has no 'text'"):
        submax.select(lines, **COPIES)


def test_records_without_a_text_may_be_dropped(lines):
    Path("in/9.jsonl").write_text('{"text": null}\n{"text": "a"}\n{"text": "A"}\n')
    assert submax.select(lines, **COPIES, missing="drop").details["assignment"][-3:] == [-1, 1501, 1501]


@pytest.mark.slow
def test_what_a_cluster_cannot_do(lines, client):
    for options in ({"bound": True}, {"share": 0.5}, {"shingles": None, "text": "text"}):
        with pytest.raises(ValueError, match="not available when selecting in parts"):
            submax.select(lines, **COPIES | options, executor=client)


@pytest.mark.parametrize("during", ["send_bands", "compare_sets", "_copy"])
@pytest.mark.slow
def test_a_killed_worker_loses_nothing(during, lines, client, run, monkeypatch):  # noqa: F811
    from submax.io.results import folders

    module = folders if during == "_copy" else tasks
    mark = Path("killed").absolute()

    def dying(*args, name=during, module_name=module.__name__):
        import importlib

        own = importlib.import_module(module_name)
        if not mark.exists():
            mark.touch()
            if name != "_copy":
                os.kill(os.getpid(), signal.SIGKILL)
            own._copy_lines = lambda source, file, is_kept: (file.write(b"half"), os.kill(os.getpid(), signal.SIGKILL))
        return getattr(own, name)(*args)

    monkeypatch.setattr(module, during, dying)
    run(f"select {lines} {FLAGS} --output out/ --scheduler {client.scheduler.address}")
    assert mark.exists()
    assert sorted(os.listdir("out")) == sorted(os.listdir("in"))
    assert submax.read_table("out").texts("id") == FRAME["id"][~pd.Series(SOURCES).duplicated()].tolist()


@pytest.mark.parametrize("radius", [0.3, 3.0])
@pytest.mark.slow
def test_near_copies_among_vectors_are_the_plain_scans(radius, client, monkeypatch):
    monkeypatch.setattr(finders, "_BLOCK_ROWS", 400)
    rng = np.random.default_rng(0)
    X = rng.permutation(np.vstack([awkward.clumps(rng, 1300, 10), np.ones((200, 10))]))
    frame = pd.DataFrame({"vector": list(X), "score": rng.random(len(X))})
    Path("in").mkdir()
    for i in range(3):
        frame[500 * i : 500 * (i + 1)].to_parquet(f"in/{i}.parquet", index=False)
    distances = cdist(X, X)
    left = np.flatnonzero(distances[:2].min(axis=0) > radius)
    expected = leader_scan(distances <= radius, left[np.argsort(-frame["score"][left].to_numpy())])

    options = {"objective": "set-cover", "radius": radius, "separation": radius, "scores": "score", "avoid": frame[:2]}
    for executor in (client, None):
        result = submax.select(os.path.abspath("in"), **options, executor=executor)
        assert result.selected == sorted(expected)
        assert distances[left, np.array(result.details["assignment"])[left]].max() <= radius
