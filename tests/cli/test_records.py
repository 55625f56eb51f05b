"""A chosen JSON record comes back as it went in, and gains only our own fields."""

import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import submax

from .test_commands import run  # noqa: F401

RECORDS = [
    {"x": 1, "id": 2**70 + 1, "tools": [{"name": "lamp", "properties": {}}], "note": None},
    {"tools": [{"properties": {"speed": [1, "fast"]}}], "id": 2**53 + 1, "x": 2.5, "format": "é"},
    {"x": 9.0, "id": 3, "tools": [], "meta": {"empty": {}}, "submax_gain": "of an earlier run"},
]


def without_ours(record):
    return {key: value for key, value in record.items() if not key.startswith("submax_")}


@pytest.mark.parametrize("flags", ["", "--stream"])
@pytest.mark.parametrize("output", ["out.jsonl", "out.json"])
def test_keys_nesting_and_large_integers(flags, output, run, monkeypatch):  # noqa: F811
    monkeypatch.setattr("submax.io.tables.batches._BATCH_BYTES", 1)
    Path("in.jsonl").write_text("".join(json.dumps(record) + "\n" for record in RECORDS))
    run(f"select in.jsonl -k 3 --columns x -o {output} {flags}")
    lines = [json.loads(line) for line in Path(output).read_text("utf-8").splitlines()]
    rows = sorted(lines[0].get("rows", lines), key=lambda row: row["submax_label"])
    # As text, so that the order of the keys counts, and 1 is not 1.0.
    assert [json.dumps(without_ours(row)) for row in rows] == [json.dumps(without_ours(row)) for row in RECORDS]
    assert all(isinstance(row["submax_gain"], float) and "submax_record" not in row for row in rows)
    assert sorted(submax.read_set(output, range(3))) == [0, 1, 2]


def test_parquet_takes_an_object_without_keys(run):  # noqa: F811
    Path("in.jsonl").write_text("".join(json.dumps(record) + "\n" for record in RECORDS))
    run("select in.jsonl -k 3 --columns x -o out.parquet")
    table = pq.read_table("out.parquet")
    assert '{"empty": {}}' in table["meta"].to_pylist() and "submax_record" not in table.column_names
