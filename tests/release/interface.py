"""Lists the public interface of the installed submax. Run as a script on a release, it writes that release's record."""

import contextlib
import inspect
import io
import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
import typer

import submax
from submax.cli import main
from submax.cli.app import app


def parameters(function):
    """Name, kind and default of each parameter. Defaults that are no plain value are only marked as present."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def own_members(kind):
    """The public names that a class has from submax, rather than from scikit-learn or Python."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("submax")]
    names = {name for base in bases for name in [*vars(base), *vars(base).get("__annotations__", ())]}
    operators = {"__call__", "__add__", "__radd__", "__sub__", "__mul__", "__rmul__", "__neg__", "__bool__"}
    return sorted(name for name in names if not name.startswith("_") or name in operators)


def examples():
    """An instance of each class whose attributes are set when it is made, by the name under which it is recorded."""
    report = submax.check(submax.Oracle(lambda s: len(s) ** 2, 2))
    rows = [[0.0, 1], [1, 0], [2, 2]]
    streamed = submax.SampleSelector(2).partial_fit(rows)
    assert len(streamed.ranking_) == 2  # asking solves the stream, which sets the other attributes
    return {
        "read_graph()": submax.read_graph(io.StringIO("a b\nb c\n")),
        "read_graph(hmetis)": submax.read_graph(io.StringIO("1 3\n1 2 3\n"), format="hmetis"),
        "read_table()": submax.read_table(io.StringIO("x,y\n1,2\n")),
        "check()": report,
        "check().violations": report.violations[0],
        "Modular()": submax.Modular([1]),
        "Budget()": submax.Budget([1], 1),
        "Quotas()": submax.Quotas([0], 1),
        "SampleSelector.fit()": submax.SampleSelector(2).fit(rows),
        "SampleSelector.partial_fit()": streamed,
        "FeatureSelector.fit()": submax.FeatureSelector(1).fit(rows),
    }


def json_fields():
    def paths(record, prefix=""):
        for key, value in record.items():
            yield prefix + key
            inner = value[0] if key == "results" else value
            if isinstance(inner, dict):
                yield from paths(inner, f"{prefix}{key}.")

    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("graph.txt").write_text("a b\nb c\nc d\n")
        Path("table.csv").write_text("x,y\n0,1\n1,0\n2,2\n5,1\n")
        Path("model.qubo").write_text("p qubo 0 2 2 1\n0 0 -1\n1 1 -2\n0 1 3\n")
        Path("folder").mkdir()
        pq.write_table(pa.table({"x": [0.0, 1, 2, 5], "y": [1.0, 0, 2, 1]}), "folder/part.parquet")
        for command in [
            "cut graph.txt --bound",
            "cut graph.txt --method structural-greedy --option path=true",
            "select table.csv -k 2",
            "select table.csv -k 2 --objective k-medoids --bound",
            "select table.csv -k 2 --stream",
            "select folder -k 2",
            "qubo model.qubo --bound",
            "compare graph.txt --method greedy,auto",
        ]:
            words, out = ["submax", *command.split(), "--json", "--quiet"], io.StringIO()
            with mock.patch("sys.argv", words), contextlib.redirect_stdout(out), contextlib.suppress(SystemExit):
                main()
            found[command] = sorted(paths(json.loads(out.getvalue())))
    return found


def method_options(name):
    try:
        submax.maximize(submax.Modular([1]), method=name, no_such_option=1)
    except TypeError as error:
        return sorted(set(str(error).partition("which takes: ")[2].split(", ")) - {"none"})


def describe():
    with_extras = ["SampleSelector", "FeatureSelector", "DimodSampler"]
    public = {name: getattr(submax, name) for name in [*submax.__all__, *with_extras]}
    signatures = {name: parameters(thing) for name, thing in public.items()}
    names = {"submax": sorted(submax.__all__), "methods": submax.methods()}
    for name, thing in (public | examples()).items():
        if inspect.isfunction(thing):
            continue
        kind = thing if inspect.isclass(thing) else type(thing)
        held = [] if thing is kind else [key for key in vars(thing) if not key.startswith("_")]
        names[name] = sorted({*own_members(kind), *held})
        for member in names[name]:
            if inspect.isroutine(function := getattr(kind, member, None)) and callable(function) and member[0] != "_":
                signatures[f"{name}.{member}"] = parameters(function)
    names |= {f"options of {name}": method_options(name) for name in submax.methods()}
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        flags = [flag for p in command.params for flag in [*p.opts, *p.secondary_opts] if flag.startswith("-")]
        names[f"flags of submax {name}".strip()] = sorted(flags)
    names |= {f"JSON of {command}": fields for command, fields in json_fields().items()}
    return {"names": names, "signatures": signatures}


if __name__ == "__main__":
    lines = [
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for part, entries in describe().items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
