"""Arrow and Zstandard, in which public corpora come; and Parquet's dictionaries, which can hide a great size."""

import base64
import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import submax
from submax.io.tables.batches import read_batches
from submax.io.text import binary

TABLE = pa.table({"x": [0.0, 1, 9, 4], "kind": pa.array(list("abab")).dictionary_encode()})


def compressed(data, codec):
    sink = pa.BufferOutputStream()
    with pa.CompressedOutputStream(sink, codec) as stream:
        stream.write(data)
    return sink.getvalue().to_pybytes()


def ipc(new, table=TABLE, compression=None):
    sink = pa.BufferOutputStream()
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table, max_chunksize=3)
    return sink.getvalue().to_pybytes()


FILES = {
    "one.jsonl.zst": compressed(b'{"x": 0}\n{"x": 1}\n{"x": 9}\n{"x": 4}\n', "zstd"),
    "frames.csv.zst": compressed(b"x\n0\n1\n", "zstd") + compressed(b"9\n4\n", "zstd"),
    "skippable.csv.zst": b"\x50\x2a\x4d\x18\x04\0\0\0abcd" + compressed(b"x\n0\n1\n9\n4\n", "zstd"),
    "one.csv.lz4": compressed(b"x\n0\n1\n9\n4\n", "lz4"),
    "stream.arrow": ipc(pa.ipc.new_stream),
    "file.feather": ipc(pa.ipc.new_file, compression="zstd"),
}


@pytest.mark.parametrize("file", FILES)
def test_they_are_read_whole_and_in_batches(file, tmp_path):
    path = tmp_path / file
    path.write_bytes(FILES[file])
    assert submax.read_table(path).numbers("x").tolist() == [0, 1, 9, 4]
    assert [x for table in read_batches(path) for x in table.numbers("x")] == [0, 1, 9, 4]
    path.write_bytes(FILES[file][:-11])
    for read in (submax.read_table, lambda path: list(read_batches(path))):
        with pytest.raises(ValueError, match="truncated"):
            read(path)


def test_edges_in_arrow(tmp_path):
    (tmp_path / "g.arrow").write_bytes(ipc(pa.ipc.new_stream, pa.table({"source": [1, 2], "target": [2, 3]})))
    assert submax.read_graph(tmp_path / "g.arrow").labels == ["1", "2", "3"]


@pytest.mark.parametrize(("length", "stays"), [(10, False), (10_000, True)])
def test_a_text_that_many_rows_share_is_not_written_out(length, stays, tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "_WRITTEN_OUT", 10**5)
    pq.write_table(pa.table({"x": np.arange(1000.0), "prompt": ["a" * length] * 1000}), tmp_path / "t.parquet")
    table = submax.read_table(tmp_path / "t.parquet")
    assert pa.types.is_dictionary(table.arrow["prompt"].type) == stays and table.arrow.nbytes < 10**5
    assert table.texts("prompt") == ["a" * length] * 1000

    monkeypatch.setattr("submax.io.tables.parquet._BATCH_BYTES", 10**6)
    batches = list(read_batches(tmp_path / "t.parquet"))
    assert max(batch.arrow.nbytes for batch in batches) < 1.1e6
    assert np.concatenate([batch.numbers("x") for batch in batches]).tolist() == list(range(1000))


@pytest.mark.parametrize("form", [pd.DataFrame, pa.table, lambda columns: pd.DataFrame(columns).to_dict("records")])
def test_the_table_that_was_selected_from_gives_the_rows(form, tmp_path):
    rows = form({"x": [0.0, np.nan, 1, 2, 9, 10, 11], "name": list("abcdefg")})
    result = submax.select(rows, 2, "k-medoids", missing="drop")
    submax.write_result(result, tmp_path / "picks.csv", rows=rows)
    written = pd.read_csv(tmp_path / "picks.csv")
    assert sorted(written["name"]) == ["c", "f"] and written["submax_label"].tolist() == result.details["ranking"]
    with pytest.raises(ValueError, match="whole table"):
        submax.write_result(result, tmp_path / "picks.csv", rows=pd.DataFrame({"x": [1.0, 10]}))


def test_metadata_bytes_and_control_characters_survive(tmp_path):
    cells = {"x": [1.0], "image": [{"bytes": b"\xff\0"}], "blob": [b"\xfe"], "log": ["a\x1b[0m_x0041_"]}
    table = pa.table(cells).replace_schema_metadata({"origin": "kept"})
    result = submax.select(table, 1)
    for suffix in ("parquet", "jsonl", "csv", "xlsx"):
        submax.write_result(result, tmp_path / f"out.{suffix}", rows=table)
    assert pq.read_schema(tmp_path / "out.parquet").metadata[b"origin"] == b"kept"
    assert base64.b64decode(json.loads((tmp_path / "out.jsonl").read_text())["image"]["bytes"]) == b"\xff\0"
    assert base64.b64decode(next(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))["blob"]) == b"\xfe"
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["D2"].value.startswith("a_x001B_[0m")
    assert submax.read_table(tmp_path / "out.xlsx").texts("log") == cells["log"]
