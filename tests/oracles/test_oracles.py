"""Expensive oracles: batches, executors, the cache file, and a real cluster."""

import contextlib
import multiprocessing
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy.spatial.distance import cdist

import submax
from submax.parallel.cluster import connect

N, LIMIT = 24, submax.AtMost(5)


def make_function(log=None, die_on=None):
    """A closure over a directed cut. It can log its calls, and kill its process once."""
    matrix = np.random.default_rng(0).random((N, N))

    def function(s):
        if len(s) == die_on:
            with contextlib.suppress(FileExistsError), open(f"{log}.died", "x"):
                os.kill(os.getpid(), signal.SIGKILL)
        if log:
            with open(log, "a") as file:
                print(sorted(s), file=file)
        x = np.isin(np.arange(N), list(s))
        return matrix[x][:, ~x].sum()

    return function


def stored(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return dict(db.execute("SELECT members, value FROM results"))


@pytest.fixture(scope="module")
def client():
    with connect(None, 2) as client:
        yield client


@pytest.fixture(params=["n_jobs", "threads", "processes", "dask"])
def how(request):
    if request.param in ("n_jobs", "dask"):
        yield {"n_jobs": 2} if request.param == "n_jobs" else {"executor": request.getfixturevalue("client")}
        return
    context = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) if request.param == "threads" else ProcessPoolExecutor(2, context) as executor:
        yield {"executor": executor}


@pytest.mark.slow
def test_workers_give_the_serial_answer(how):
    f = submax.Oracle(make_function(), N)
    for constraint, options in [
        (LIMIT, {"method": "random-greedy"}),
        (LIMIT, {"max_evaluations": 300}),
        (None, {"method": "local-search"}),
    ]:
        serial, parallel = (
            submax.maximize(f, constraint, seed=3, **options),
            submax.maximize(f, constraint, seed=3, **options, **how),
        )
        assert (parallel.selected, parallel.value, parallel.guarantee) == (
            serial.selected,
            serial.value,
            serial.guarantee,
        )
        assert parallel.evaluations <= options.get("max_evaluations", 10**6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: 1 / (s != {7}), r"(?s)\{7\}.*Traceback.*in <lambda>"),
        (lambda s: np.nan if s == {7} else 1, r"nan for the set \{7\}"),
    ],
)
def test_a_failure_on_a_worker_shows_the_set(how, function, message):
    with pytest.raises(ValueError, match=message):
        submax.maximize(submax.Oracle(function, N), LIMIT, method="greedy", **how)


def test_a_killed_worker_changes_nothing(how, tmp_path):
    if isinstance(how.get("executor"), ThreadPoolExecutor):
        pytest.skip("a thread cannot be killed alone")
    serial = submax.maximize(submax.Oracle(make_function(), N, cache=tmp_path / "a"), LIMIT, method="random-greedy")
    f = submax.Oracle(make_function(str(tmp_path / "log"), die_on=3), N, cache=tmp_path / "b")
    assert submax.maximize(f, LIMIT, method="random-greedy", **how).selected == serial.selected
    assert (tmp_path / "log.died").exists() and stored(tmp_path / "a") == stored(tmp_path / "b")


def test_data_reaches_each_worker_once(how, tmp_path):
    log = tmp_path / "arrivals"
    log.touch()

    def arrive():
        with open(log, "a") as file:
            print(os.getpid(), file=file)
        return 1.0

    class Data:
        def __reduce__(self):
            return arrive, ()

    data = Data()
    assert submax.maximize(submax.Oracle(lambda s: bool(data) * len(s), N), LIMIT, method="greedy", **how).value == 5
    assert len(log.read_text().split()) == len(set(log.read_text().split()))


def test_batches_and_a_bounded_cache():
    function, batches = make_function(), []
    f = submax.Oracle(lambda sets: batches.append(sets) or list(map(function, sets)), N, batch=True)
    result = submax.maximize(f, LIMIT, method="random-greedy")
    asked = [s for batch in batches for s in batch]
    assert len(asked) == len(set(asked)) == result.evaluations > 5 * len(batches)
    forgetful = submax.maximize(submax.Oracle(function, N, cache_size=2), LIMIT, method="random-greedy")
    assert forgetful.selected == result.selected and forgetful.evaluations > result.evaluations
    with pytest.raises(ValueError, match="0 values for 1 sets"):
        submax.Oracle(lambda sets: [], 3, batch=True)([0])


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path):
    log, cache = tmp_path / "log", tmp_path / "cache"
    script = f"""
import submax
from tests.oracles.test_oracles import LIMIT, N, make_function
f = submax.Oracle(make_function({str(log)!r}, die_on=4), N, cache={str(cache)!r})
print(submax.maximize(f, LIMIT, max_evaluations=400).selected)
"""
    runs = [
        subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], capture_output=True, text=True)
        for _ in range(2)
    ]
    assert [run.returncode for run in runs] == [-signal.SIGKILL, 0]
    assert runs[1].stdout.strip() == str(
        submax.maximize(submax.Oracle(make_function(), N), LIMIT, max_evaluations=400).selected
    )
    calls = log.read_text().splitlines()
    assert len(calls) == len(set(calls)) == 400


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda b: b, {"ground_set": "abd"}, "another ground set"),
        (lambda b: b, {"name": "other"}, "under the name 'sizes'"),
        (lambda b: b[: len(b) // 2], {}, "damaged"),
        (lambda b: b"not a database" * 99, {}, "damaged"),
        (lambda b: b.replace(b"\x3f\xf8\0\0\0\0\0\0", b"\x3f\xf9\0\0\0\0\0\0"), {}, "damaged"),
        (lambda b: b[:63] + b"\x02" + b[64:], {}, "upgrade submax"),
    ],
)
def test_a_wrong_cache_is_refused_and_left_untouched(tmp_path, change, options, message):
    content = change((Path(__file__).parents[1] / "stored/cache-1.sqlite").read_bytes())
    (path := tmp_path / "cache").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        submax.maximize(submax.Oracle(len, **{"ground_set": "abc", "name": "sizes", "cache": path, **options}))
    assert path.read_bytes() == content and list(tmp_path.iterdir()) == [path]


def test_a_cache_of_format_1_keeps_opening(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "stored/cache-1.sqlite", tmp_path)
    result = submax.maximize(submax.Oracle(lambda s: 1 / 0, "abc", name="sizes", cache=path))
    assert (result.selected, result.value, result.evaluations) == (["a", "b", "c"], 3.5, 0)


def test_many_open_one_new_cache_at_once(tmp_path):
    def solve(job):
        f = submax.Oracle(lambda s: sum(s) ** 0.5, 9, cache=tmp_path / f"cache{job // 8}")
        return submax.maximize(f, submax.AtMost(3)).selected

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(64))) == [[6, 7, 8]] * 64


def test_a_cache_on_a_network_has_no_write_ahead_log(tmp_path, monkeypatch):
    mount = SimpleNamespace(mountpoint=str(tmp_path), fstype="nfs4", opts="rw")
    monkeypatch.setattr("psutil.disk_partitions", lambda all: [mount])
    path = shutil.copy(Path(__file__).parents[1] / "stored/cache-1.sqlite", tmp_path)
    assert submax.maximize(submax.Oracle(lambda s: 1 / 0, "abc", name="sizes", cache=path)).value == 3.5
    with contextlib.closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)


def test_jobs_inside_a_daemonic_process(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    result = submax.maximize(submax.Oracle(len, 5), submax.AtMost(2), n_jobs=2)
    assert result.value == 2 and "ran it on threads" in " ".join(result.notes)


def test_a_cluster_without_a_worker():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster, set_as_default=False) as empty:
        for f in (submax.Oracle(len, 30), submax.Cut(nx.gnm_random_graph(60, 400, seed=0))):
            result = submax.maximize(f, executor=empty, time_limit=0.6)
            assert result.value > 0 and "had no worker" in " ".join(result.notes)


def test_cut_searches_on_a_cluster(client):
    f = submax.Cut(nx.gnm_random_graph(300, 1200, seed=0))
    assert submax.maximize(f, effort=0.1, executor=client).selected == submax.maximize(f, effort=0.1).selected


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("rows")
    rows = np.sort(
        rng.random((12, 3))[rng.integers(12, size=1500)] * 10 + rng.random((1500, 3)), axis=0
    )  # files differ
    frame = pd.DataFrame(rows, columns=list("xyz")).assign(
        name=[f"r{i}" for i in range(1500)], bonus=rng.normal(size=1500)
    )
    for i in range(3):
        frame[500 * i : 500 * i + 500].to_parquet(path / f"{i}.parquet", index=False)
    return path, frame


@pytest.mark.parametrize("parts", [4, 20])
@pytest.mark.slow
def test_partitioned_facility_location(client, folder, parts):
    path, frame = folder
    result = submax.select_partitioned(
        path, 10, ignore=["bonus"], id="name", scale="none", parts=parts, executor=client
    )
    x = frame[list("xyz")].to_numpy()
    similarity = 1 / (1 + cdist(x, x) / np.sqrt(x.var(axis=0).sum()))
    assert result.value == pytest.approx(similarity[result.indices].max(axis=0).sum())
    assert (
        result.value
        > 0.99 * submax.maximize(submax.FacilityLocation(similarity), submax.AtMost(10), method="greedy").value
    )
    assert (
        result.selected == frame["name"][result.indices].tolist()
        and result.details["rows"]["name"].to_pylist() == result.details["ranking"]
    )
    assert result.guarantee is None and result.details["rounds"] == 1 + (parts > 16)


@pytest.mark.parametrize("score", [None, "bonus"])
@pytest.mark.slow
def test_partitioned_features_from_any_source(client, folder, score):
    path, frame = folder
    options = {"objective": "feature-based", "columns": list("xyz"), "scale": "none", "score": score, "parts": 5}
    result = submax.select_partitioned(dd.from_pandas(frame, npartitions=3), 8, executor=client, **options)
    chosen = frame.iloc[result.indices]
    assert result.value == pytest.approx(
        np.sqrt(chosen[list("xyz")].sum()).sum() + (chosen["bonus"].sum() if score else 0)
    )
    assert result.guarantee == (None if score else pytest.approx(0.316, abs=1e-3))
    assert submax.select_partitioned(path, 8, **options).selected == result.selected


@pytest.mark.slow
def test_the_command_line_joins_a_cluster(client, folder, tmp_path):
    command = [
        "select",
        folder[0],
        "-k",
        "6",
        "--scheduler",
        client.scheduler.address,
        "--output",
        tmp_path / "out.csv",
    ]
    subprocess.run([sys.executable, "-m", "submax", *command], check=True, capture_output=True)
    assert len(pd.read_csv(tmp_path / "out.csv").merge(folder[1], on="name")) == 6


@pytest.mark.slow
def test_a_dask_array_is_refused_with_a_way_that_works():
    array = pytest.importorskip("dask.array").from_array(np.array([[0.0, 0], [1, 1], [2, 2], [9, 9]]), chunks=2)
    with pytest.raises(TypeError, match="from_dask_array"):
        submax.select(array, 2, "k-medoids")
    assert submax.select(dd.from_dask_array(array), 2, "k-medoids").selected == [1, 3]
