"""The command line, in this process where possible and as a real process where that is the point."""

import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import submax
from submax.cli import main
from submax.cli.app import EXAMPLES
from submax.core import jit


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    nx.write_weighted_edgelist(nx.les_miserables_graph(), "graph.txt")
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((40, 3)) + 5 * np.eye(4, 3).repeat(10, axis=0), columns=list("xyz"))
    frame.assign(name=[f"{i:03}" for i in range(40)], kind=list("ab") * 20, price=rng.integers(1, 5, 40)).to_csv(
        "table.csv", index=False
    )

    def call(command, status=0):
        monkeypatch.setattr(sys, "argv", ["submax", *command.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return (json.loads(out) if "--json" in command else out), err

    return call


def headings(out):
    return [line[:12].strip() for line in out.splitlines()]


@pytest.mark.parametrize(
    "command",
    [
        "cut graph.txt --bound",
        "select table.csv -k 5",
        "select table.csv -k 5 --stream",
        "influence graph.txt -k 2",
        "qubo model.coo",
    ],
)
def test_a_plan_names_what_then_runs_and_writes_nothing(run, command):
    Path("model.coo").write_text("0 0 -1\n0 1 3\n1 1 -2\n1 2 1\n")
    table, _ = run(f"{command} --plan -o planned.csv")
    planned = [stage["name"] for stage in run(f"{command} --plan --json")[0]["stages"]]
    assert [line.split("  ")[0] for line in table.splitlines()] == ["stage", *planned, "in all"]
    assert not Path("planned.csv").exists()
    ran = [stage["name"] for stage in run(f"{command} --json")[0]["details"]["stages"]]
    assert ran and [name for name in dict.fromkeys(planned) if name in ran] == ran


def test_compare_has_a_plan_for_each_method(run):
    plans = run("compare graph.txt --method greedy,auto --plan --json")[0]["plans"]
    assert [(plan["method"], plan["stages"][-1]["name"]) for plan in plans] == [
        ("greedy", "greedy"),
        ("auto", "cut search"),
    ]


def test_the_report_has_the_answer_then_its_quality_and_details_only_if_asked(run):
    assert headings(run("cut graph.txt")[0]) == ["cut", "total weight", "selected", "guarantee"]
    assert headings(run("cut graph.txt --bound")[0]) == ["cut", "total weight", "selected", "upper bound"]
    out, _ = run("cut graph.txt --bound --verbose")
    assert list(filter(None, headings(out)))[3:] == ["upper bound", "guarantee", "method", "stages"]
    assert "first set" in out.splitlines()[6] and "cut search" in out
    assert "upper bound  535 (" in out and "evaluations" in out


def test_a_proved_optimum_needs_no_note_on_its_guarantee(run):
    command = "select table.csv -k 4 --objective k-medoids --bound"
    out, err = run(command)
    assert "optimal" in out and "no guarantee" not in err
    assert "no guarantee" in run(command + " -v")[1]


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_help_ends_with_examples_that_run(run, name, monkeypatch):
    monkeypatch.setattr("submax.cli.warm_up.PATHS", {})
    Path("model.coo").write_text("0 0 -5\n1 1 -3\n0 1 12\n1 2 2\n")
    out, _ = run("--help" if name == "submax" else f"{name} --help")
    assert out.split("Examples:")[1].split() == " ".join(f"submax {own}" for own in EXAMPLES[name]).split()
    for example in EXAMPLES[name]:
        run(example)


def test_cut(run):
    record, err = run("cut graph.txt --json --bound")
    assert (record["value"], record["n"], record["edges"], record["total_weight"]) == (535, 77, 254, 820)
    assert nx.cut_size(nx.les_miserables_graph(), record["selected"], weight="weight") == 535 <= record["upper_bound"]
    assert "read edge list, 77 nodes, 254 edges" in err
    out, err = run("cut graph.txt --quiet --bound --include Valjean --exclude Javert")
    assert "535, optimal" in out and err == ""
    assert "% below the optimum" in run("cut graph.txt --bound --method double-greedy")[0]


def test_a_cut_with_one_side_of_a_given_size(run):
    assert [len(run(f"cut graph.txt -k {k} --json")[0]["selected"]) for k in ("50%", 70)] == [38, 70]
    degrees = dict(nx.les_miserables_graph().degree(weight="weight"))
    assert run("cut graph.txt -k 1 --json")[0]["value"] == max(degrees.values())


def test_interpreted_kernels_give_the_compiled_answer(run, monkeypatch):
    commands, answers = ["cut graph.txt --json", "select table.csv -k 5 --at-most --json"], []
    monkeypatch.setattr(jit, "_INTERPRETED_SECONDS", 1e9)
    jit.compiler.load()
    for cached in (False, True):
        monkeypatch.setattr(jit, "has_machine_code", lambda kernel, cached=cached: cached)
        answers.append([(record["selected"], record["value"]) for record, _ in map(run, commands)])
    assert answers[0] == answers[1]


@pytest.mark.slow
def test_compile_leaves_nothing_for_the_common_paths(run):
    run("compile")
    before = jit.compiling.seconds
    run("cut graph.txt"), run("cut graph.txt -k 30"), run("select table.csv -k 9")
    assert jit.compiling.seconds == before


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a b\nc b\nb d\n")))
    assert run("cut - --directed --json")[0]["selected"] == ["a", "c"]


@pytest.mark.parametrize("suffix", ["csv", "json", "parquet", "jsonl", "xlsx"])
@pytest.mark.parametrize("command", ["cut graph.txt", "select table.csv -k 5 --id name", "select table.csv -k 5"])
def test_an_output_is_a_start(run, command, suffix):
    first = run(f"{command} --json --output out.{suffix}")[0]
    assert run(f"{command} --json --start out.{suffix} --time-limit 0")[0]["selected"] == first["selected"]


def test_select_writes_whole_rows_in_order(run):
    record, err = run("select table.csv -k 4 --id name --columns x,y,z --output out.csv --json")
    rows, table = pd.read_csv("out.csv", dtype=str), pd.read_csv("table.csv", dtype=str)
    assert sorted(np.array(record["indices"]) // 10) == [0, 1, 2, 3]
    assert rows[table.columns].equals(table.iloc[rows["name"].astype(int)].reset_index(drop=True))
    gains = rows["submax_gain"].astype(float)
    assert gains.is_monotonic_decreasing and gains.sum() == pytest.approx(record["value"])


@pytest.mark.parametrize(
    "objective", ["facility-location", "graph-cut", "saturated-coverage", "log-det", "feature-based"]
)
def test_select_with_costs_and_groups(run, objective):
    record = run(
        f"select table.csv --objective {objective} --id name --cost price --budget 6 --group kind --quota 2"
        " --json --method greedy"
    )[0]
    chosen = pd.read_csv("table.csv").iloc[record["indices"]]
    assert 0 < chosen["price"].sum() <= 6 and chosen["kind"].value_counts().max() <= 2


def test_depots_print_their_distance_in_km(run, tmp_path):
    (tmp_path / "towns.csv").write_text("town,lon,lat,people\nA,0,0,1\nB,1,0,3\nC,100,50,4\n")
    out, _ = run("select towns.csv -k 2 --objective k-medoids --metric haversine --weights people --id town")
    assert "13.8994 km" in out and ": B, C" in out.replace("C, B", "B, C")  # a degree is 111.195 km, for 1 of 8 people


def test_a_share_of_new_rows_on_standard_output(run, tmp_path):
    pd.read_csv("table.csv")[:20].to_csv("held.csv", index=False)
    out, err = run("select table.csv -k 5% --columns x,y,z --already held.csv --output -")
    rows = pd.read_csv(io.StringIO(out))
    assert sorted(rows["submax_label"] // 10) == [2, 3] and rows["submax_size"].tolist() == [10, 10] and "value" in err


def test_dropped_rows_keep_their_numbers(run, tmp_path):
    (tmp_path / "t.csv").write_text("x,s\n,9\n1,0\n2,5\n")
    record = run("select t.csv -k 1 --score s --missing drop --json")[0]
    assert record["selected"] == record["indices"] == [2]


def test_compare(run):
    out, _ = run("compare graph.txt --plot methods.svg")
    rows = {line.split()[0]: line.split() for line in out.splitlines()}
    assert rows["method"][:5] == ["method", "value", "guarantee", "seconds", "evaluations"]
    assert (rows["auto"][1:3], rows["smooth-local-search"][2], "exhaustive" in rows) == (["535", "0.5"], "0.4", False)
    results = run("compare table.csv -k 3 --id name --json --method greedy,auto")[0]["results"]
    assert [(r["method"], len(r["selected"])) for r in results] == [("greedy", 3), ("auto", 3)]


def test_labels_stay_text(run, tmp_path):
    (tmp_path / "odd.csv").write_text("source,target\n[red]a,$\\frac{$\n\x1b[2Jb,$\\frac{$\n")
    out, _ = run("cut odd.csv --directed --plot odd.svg")
    assert "[red]a" in out and "\x1b" not in out and "$\\frac{$" in (tmp_path / "odd.svg").read_text()


def test_plots(run, tmp_path):
    run("select table.csv -k 4 --bound --plot rows.png")
    f = submax.Cut(nx.gnm_random_graph(900, 3000, seed=0))
    figure = submax.plot(submax.maximize(f, method="double-greedy"), tmp_path / "large.png", graph=f)
    assert figure.axes[0].get_xlabel() == "degree"
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("rows.png", "large.png"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("cut missing.txt", "missing.txt: cannot be read"),
        ("cut .", "cannot be read"),
        ("cut graph.txt --method nope", "unknown method"),
        ("cut graph.txt --nope", "--nope"),
        ("cut graph.txt -q -k 78", "more than the graph's 77 nodes"),
        ("cut graph.txt --time-limit soon", "--time-limit"),
        ("cut graph.txt -q --option step=1", "unknown option 'step'"),
        ("cut graph.txt -q --include nobody", "unknown label 'nobody'"),
        ("cut graph.txt --output out.txt", "must end in"),
        ("cut graph.txt --output nowhere/out.csv", "cannot write"),
        ("select table.csv -k 2 --output ./table.csv", "never overwritten"),
        ("select table.csv -k 99", "more than its 40 rows"),
        ("select table.csv -k 2 --columns x,nope", "no single column 'nope'"),
        ("select table.csv -k 2 --weights kind", "line 2: 'a' in the column 'kind'"),
        ("select table.csv -k 2x", "a count or a share"),
        ("select table.csv -k 2 --already graph.txt --output graph.csv", "no single column"),
        ("select table.csv -k 2 --id kind", "more than once"),
        ("select table.csv --budget 2", "needs --cost"),
        ("select . -k 2", "no Parquet files"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, command, message):
    out, err = run(command, status=2)
    assert out == "" and err.count("\n") == 1 and message in err


@pytest.mark.parametrize(
    ("module", "flag", "extra"), [("distributed", "--workers 2", "'dask'"), ("matplotlib", "--plot p.png", "'plot'")]
)
def test_a_missing_extra_is_named(run, monkeypatch, module, flag, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert extra in run(f"cut graph.txt {flag}", status=2)[1]


def test_help_loads_nothing_heavy():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "submax", "cut", "--help"], capture_output=True, text=True
    )
    assert "<bool>" not in loaded.stdout
    assert "--directed" in loaded.stdout and " numpy\n" not in loaded.stderr and " numba\n" not in loaded.stderr


@pytest.mark.parametrize(
    ("command", "needless"),
    [
        ("cut graph.txt", ["numba", "submax.selection", "submax.bounds.certify", "pyarrow"]),
        ("cut graph.txt --time-limit 0.1", ["submax.selection", "pyarrow"]),
        ("select table.csv -k 9 --id name --ignore kind", ["numba", "submax.solve.driver", "scipy.linalg"]),
        ("select table.csv -k 9 --id name --ignore kind --time-limit 0.1", ["scipy.spatial", "scipy.special"]),
    ],
)
@pytest.mark.slow
def test_a_later_run_loads_only_what_it_needs(run, command, needless):
    words = [sys.executable, "-X", "importtime", "-m", "submax", *command.split()]
    subprocess.run(words, check=True, capture_output=True)  # which fills the cache
    log = subprocess.run(words, check=True, capture_output=True, text=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "numpy" in loaded and ("numba" in loaded) == ("--time-limit" in command)
    assert not loaded & {"pandas", "numba.np.arraymath", *needless}


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_and_ctrl_c_on_a_terminal(run, tmp_path):
    run("cut graph.txt --time-limit 0.2")  # fills the cache
    ours, theirs = os.openpty()
    command = [
        sys.executable,
        "-m",
        "submax",
        "cut",
        "graph.txt",
        "--time-limit",
        "300",
        "--json",
        "--output",
        "out.json",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env={**os.environ, "TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        while b"best 535" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        record = json.loads(process.communicate(timeout=60)[0])
    os.close(ours)
    assert (record["status"], record["value"]) == ("interrupted", 535) and b"compiling" not in shown
    assert json.loads((tmp_path / "out.json").read_text())["selected"] == record["selected"]


def test_a_full_disk_loses_no_pick(run, monkeypatch):
    def full(*args):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("submax.io.results.write.as_csv", full)
    out, err = run("select table.csv -k 30 --id name -o picks.csv", 2)
    assert "No space left" in err and len(out.split("30 of 40: ")[1].splitlines()[0].split(", ")) == 30


def test_packed_columns_are_told_by_their_ends(run):
    pd.DataFrame(np.random.default_rng(0).integers(256, size=(9, 32))).add_prefix("b").to_csv("bits.csv", index=False)
    assert " on b0 to b31;" in run("select bits.csv -k 2 --packed")[1]
