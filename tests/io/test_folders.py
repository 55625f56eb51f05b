"""A table in several files: reading it, and writing its chosen rows back."""

import bz2
import gzip
import json
import lzma
import os
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import submax
from submax.io.results.folders import OutputFolder
from submax.io.tables.files import files_of
from tests.cli.test_commands import run  # noqa: F401

pytestmark = pytest.mark.usefixtures("run")  # for its working folder

CODECS = {
    "": (bytes, bytes),
    ".gz": (gzip.compress, gzip.decompress),
    ".bz2": (bz2.compress, bz2.decompress),
    ".xz": (lzma.compress, lzma.decompress),
    **{
        suffix: (
            lambda data, codec=codec: pa.compress(data, codec, asbytes=True),
            lambda data, codec=codec: pa.CompressedInputStream(pa.BufferReader(data), codec).read(),
        )
        for suffix, codec in ((".zst", "zstd"), (".lz4", "lz4"))
    },
}


def saved(path, *lines):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    data = b"".join(line if isinstance(line, bytes) else json.dumps(line).encode() + b"\n" for line in lines)
    path.write_bytes(CODECS.get(path.suffix, CODECS[""])[0](data))
    return path


def xs(source):
    return submax.read_table(source).numbers("x").tolist()


def test_a_folder_a_glob_and_a_list_are_one_table():
    paths = [saved(f"in/{name}", {"x": x}) for x, name in enumerate(["p2.jsonl", "p10.json.gz", "q/a.ndjson.zst"])]
    saved("in/_SUCCESS")
    saved("in/empty.jsonl")
    saved("in/info.json", b'{\n "rows": 3\n}')
    assert xs("in") == [0, 1, 2]
    assert submax.read_table("in").notes == ["skipped 1 of the folder's files, which are not JSON Lines: info.json"]
    assert xs("in/p*") == [0, 1]
    assert xs("in/**/*.zst") == [2]
    assert xs(paths[::-1]) == [2, 1, 0]
    for data in ("in", "in/[pq]*", paths, list(map(str, paths))):
        assert submax.select(data, 1, "k-medoids").selected == [1]
    assert submax.select(list(map(str, paths)), 1, text="name").details["columns"] == ["name"]


def test_several_paths_on_the_command_line(run):  # noqa: F811
    for x in range(3):
        saved(f"{x}.jsonl", {"x": x, "meta": {"name": f"n{x}"}})
    for flags in ("", "--stream", "--bound"):
        run(f"select 0.jsonl 1.jsonl 2.jsonl -k 1 --objective k-medoids --id meta.name -o out.json {flags}")
        written = json.loads(Path("out.json").read_text())
        assert written["selected"] == ["n1"]
        assert written["rows"][0]["meta"] == {"name": "n1"}


def test_a_file_with_a_star_in_its_name_is_no_glob():
    saved("a*.jsonl", {"x": 1})
    saved("ab.jsonl", {"x": 2})
    assert xs("a*.jsonl") == [1]


def test_the_keys_of_folders_are_columns():
    saved("in/source=web/a.jsonl", {"x": 1})
    saved("in/source=chat/a.jsonl", {"x": 2}, {"x": 3, "source": "own"})
    assert submax.read_table("in").texts("source") == ["chat", "own", "web"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'{"x": 1\n', "the JSON is damaged"),
        (b"[1]\n", "must be one object"),
        (b'{"x": "\xff"}\n', "not valid UTF-8"),
        (b'{"x": ' + b"[" * 9000 + b"\n", "nested more than"),
        (b'{"x": "many"}\n', "'many' in the column 'x' is not a number"),
        (b'{"y": 1}\n', "a value is missing"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"bound": True}], ids=["in pieces", "in memory"])
def test_a_bad_line_is_named(line, cause, options):
    saved("in/a.jsonl", {"x": 1})
    saved("in/b.jsonl.gz", {"x": 2}, b"\r\n", line, {"x": 3})
    with pytest.raises(ValueError, match=rf"b\.jsonl\.gz, line 3: .*{cause}"):
        submax.select("in", 1, columns=["x"], **options)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("in/*.txt", "no file has this name, or matches it"),
        (["in/a.jsonl", "in/c.jsonl"], "c.jsonl: there is no such file"),
        (["in/a.jsonl", "in/./a.jsonl"], "listed twice"),
        (["in/a.jsonl", "b.parquet"], "another format"),
        (["in/a.jsonl", "table.csv"], "must be of Parquet or JSON Lines"),
        (["in/a.jsonl", "cut.jsonl.gz"], "cut.jsonl.gz: its compressed data is damaged"),
    ],
)
def test_what_is_no_table(source, cause):
    saved("in/a.jsonl", {"x": 1})
    pq.write_table(pa.table({"x": [1]}), "b.parquet")
    Path("cut.jsonl.gz").write_bytes(gzip.compress(b'{"x": 1}\n' * 99)[:-9])
    with pytest.raises(ValueError, match=cause):
        submax.read_table(source)


@pytest.mark.parametrize(
    "meta",
    [
        [{"a": {"b.c": 1}}, {"a": {"b.c": 2}}],
        ['{"a": {"b.c": 1}}', '{"a": {"b.c": 2}}'],
        [{"a": {"b.c": 1}, "z": 1}, {"a": {"b.c": 2}, "z": "of another type"}],
    ],
    ids=["records", "JSON text", "mixed"],
)
def test_a_dotted_name(meta):
    saved("in.jsonl", *({"x": x, "meta": own} for x, own in enumerate(meta)))
    table = submax.read_table("in.jsonl")
    assert table.numbers("meta.a.b.c").tolist() == [1, 2]
    assert table.features()[1] == ["x"]
    assert table.columns == ["x", "meta"]
    with pytest.raises(ValueError, match="no single column 'meta.b'"):
        table.texts("meta.b")


def test_a_column_that_has_the_dotted_name_itself_comes_first():
    table = pa.table({"meta": [{"x": 1}, {"x": 9}], "meta.x": [9, 1]})
    assert submax.select(table, 1, columns=["meta.x"], scores="meta.x").selected == [0]


def test_half_a_surrogate_pair_is_read():
    saved("in/a.jsonl", b'{"text": "a \\ud83d"}\n', b'{"text": "a \\ud83e"}\n')
    assert len(set(submax.read_table("in").texts("text"))) == 2


@pytest.mark.slow
def test_a_dataset_is_not_copied():
    datasets = pytest.importorskip("datasets")
    from submax.io.tables.frames import as_table

    columns = {"x": np.arange(3001.0), "text": ["word " * 200] * 3001}
    datasets.Dataset.from_dict(columns).save_to_disk("saved")
    dataset = datasets.load_from_disk("saved")
    before = pa.total_allocated_bytes()
    table = as_table(dataset)
    assert pa.total_allocated_bytes() - before < table.arrow.nbytes / 100
    assert submax.select(dataset, 1, "k-medoids").selected == [1500]
    assert submax.select(dataset.select([9, 2, 5]), 1, "k-medoids").selected == [2]
    assert submax.select(dataset.select([9, 2, 5])["text"], 2).n == 3
    with pytest.raises(TypeError, match="has the splits train; pass one"):
        submax.select(datasets.DatasetDict(train=dataset), 1)
    with pytest.raises(TypeError, match="can be read only once"):
        submax.select(dataset.to_iterable_dataset(), 1)


# Writing


@pytest.mark.parametrize("suffix", CODECS)
@pytest.mark.parametrize("flags", ["", "--bound", "--stream"])
def test_kept_lines_come_back_unchanged(suffix, flags, run):  # noqa: F811
    lines = [b'{ "x":1.50, "s":0 }\r\n', b'{"s": 99, "x": 1e1, "t": "\\u00e9\xc3\xa9"}\r\n', b'{"x":7,"s":99}']
    saved(f"in/a.jsonl{suffix}", lines[0], b"\n", *lines[1:])
    saved(f"in/deep/b.jsonl{suffix}", {"x": 3, "s": 0})
    run(f"select in -k 2 --score s --output out/ {flags}")
    unpacked = CODECS[suffix][1]
    assert unpacked(Path(f"out/a.jsonl{suffix}").read_bytes()) == lines[1] + lines[2] + b"\n"
    assert unpacked(Path(f"out/deep/b.jsonl{suffix}").read_bytes()) == b""
    assert sorted(os.listdir("out")) == [f"a.jsonl{suffix}", "deep"]
    assert xs("out") == [10, 7]


def test_parquet_keeps_its_types_and_metadata():
    table = pa.table(
        {"x": pa.array([1, 2, 3], pa.int8()), "s": [0, 99, 0], "kind": pa.array(list("aba")).dictionary_encode()}
    ).replace_schema_metadata({"made by": "a test"})
    Path("in/year=1").mkdir(parents=True)
    pq.write_table(table, "in/year=1/a.parquet", compression="zstd", row_group_size=2)
    pq.write_table(table[:0], "in/year=1/b.parquet")
    pq.write_table(table, "in/year=1/c.parquet", compression="none")
    submax.write_result(submax.select("in", 2, scores="s"), "out/", rows="in")
    for name, rows in (("a", table[1:2]), ("b", table[:0]), ("c", table[1:2])):
        written = pq.ParquetFile(f"out/year=1/{name}.parquet").read()
        assert written.schema.equals(table.schema, check_metadata=True)
        assert written.to_pylist() == rows.to_pylist()
    assert pq.read_metadata("out/year=1/a.parquet").row_group(0).column(0).compression == "ZSTD"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in -o in/", "is an input"),
        ("in/a.jsonl -o in/", "is an input"),
        ("in/*.jsonl -o in/a.jsonl", "is an input"),
        ("in -o in/out/", "lies in the input folder"),
        ("in -o used/", "old.jsonl is not of this input"),
        ("in -o table.csv/", "read-only, or no folder"),
        ("table.csv -o out/", "must be of Parquet or JSON Lines"),
        ("in -o out/ --candidates other/a.jsonl", "the picks are no rows of TABLE"),
        ("in -o out/ --pairs site,point,x", "the picks are no rows of TABLE"),
        ("in -o other/ --already other/a.jsonl", "is an input"),
    ],
)
def test_an_output_folder_is_refused_before_the_search(words, cause, run):  # noqa: F811
    for path in ("in/a.jsonl", "used/old.jsonl", "other/a.jsonl"):
        saved(path, {"x": 1}, {"x": 2})
    assert cause in run(f"select {words} -k 1", status=2)[1]
    assert xs("in") == xs("other") == [1, 2]


def test_a_file_that_has_changed_is_not_written():
    from submax.core.clock import Clock
    from submax.parallel.tasks import Tasks

    saved("in/a.jsonl", {"x": 1}, {"x": 2})
    folder = OutputFolder("out/", files_of("in"))
    result = submax.select("in", 1)
    saved("in/a.jsonl", {"x": 0}, {"x": 1}, {"x": 2})
    with pytest.raises(ValueError, match="has changed since it was read"):
        folder.write(result, Tasks(None), Clock())
    assert os.listdir("out") == []
