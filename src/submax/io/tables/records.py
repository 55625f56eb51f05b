"""Tables of records: JSON Lines, JSON arrays, GeoJSON points, and lists of dicts. A record is kept as it came."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from ...core.types import Array
from ..graphs.listing import numbered
from ..results.columns import RECORD
from ..text.json import load_json
from ..text.source import InputError, Source
from .arrow_types import column_of
from .columns import Table

#: Comments, and then the start of a JSON object or of a list of numbers, objects or lists.
_START = re.compile(rb'((?:\s*(?:#|//|```).*\n)*)\s*(\{\s*["}]|\[\s*[-\d{\[])')


def looks_like_json(source: Source) -> bool:
    return _START.match(source.text[:4096]) is not None


def table_of_records(
    records: Sequence[Any],
    name: str,
    kind: str = "records",
    source: Source | None = None,
    line_of: Callable[[int], int] | None = None,
    first_row: int = 0,
) -> Table:
    """A column for each key that any record has. The cells of a record that is a list are numbered."""
    cells: dict[str, list[Any]] = {}
    for row, record in enumerate(records):
        if not isinstance(record, Mapping | list):
            place = f"row {first_row + row}" if line_of is None else f"line {line_of(row)}"
            raise InputError(f'{name}, {place}: each record must be an object, such as {{"x": 1}}, or a list')
        for key, value in record.items() if isinstance(record, Mapping) else zip(numbered(len(record)), record):
            if str(key) not in cells:
                if source is not None:
                    source.require_memory(24 * len(records) * (len(cells) + 1), "its table")
                cells[str(key)] = [None] * len(records)
            cells[str(key)][row] = value
    arrow = pa.table({key: column_of(values) for key, values in cells.items()})
    if source is None:
        return Table(arrow, name, kind, first_row=first_row)
    table = Table(arrow, name, kind, source.notes, line_of, ".")
    if all(isinstance(record, Mapping) for record in records):
        table._records = records
    return table


def _item_lines(text: str) -> list[int]:
    """The line on which each item of a valid JSON array starts."""
    decoder = json.JSONDecoder()
    between = re.compile(r"[\s,]*")
    lines = []
    line = 1
    counted = 0
    end = text.index("[") + 1
    while (gap := between.match(text, end)) and text[gap.end()] != "]":
        line += text.count("\n", counted, gap.end())
        counted = gap.end()
        lines.append(line)
        _, end = decoder.raw_decode(text, gap.end())
    return lines


def _are_features(records: Sequence[Any]) -> bool:
    return all(isinstance(own, dict) and own.get("type") == "Feature" and "geometry" in own for own in records)


def _geojson_row(feature: dict[str, Any]) -> dict[str, Any]:
    """GeoJSON gives the longitude first (RFC 7946)."""
    longitude, latitude, *_ = (feature["geometry"] or {}).get("coordinates") or (None, None)
    identity = {"id": feature["id"]} if "id" in feature else {}
    return identity | (feature.get("properties") or {}) | {"latitude": latitude, "longitude": longitude}


def _from_geojson(source: Source, features: list[Any], line_of: Callable[[int], int] | None) -> Table:
    if not (features and _are_features(features)):
        raise source.error("its FeatureCollection must list features, each with a type and a geometry")
    for number, feature in enumerate(features):
        kind = (feature["geometry"] or {}).get("type", "Point")
        if kind != "Point":
            raise source.error(f"feature {number} is a GeoJSON {kind}, and only points are read; use its centroid")
    table = table_of_records(list(map(_geojson_row, features)), source.name, "GeoJSON points", source, line_of)
    table._records = features
    return table


def _is_one_document(text: str) -> bool:
    """Whether the text is one JSON value that holds all records, rather than a record on each line."""
    first_line, _, rest = text.lstrip().partition("\n")
    if rest.strip():
        # A line that is a whole record ends in its closing bracket, and has no comma after it or before the next.
        return first_line.rstrip()[-1] not in "]}" or rest.lstrip()[0] in ",]}"
    return bool(re.match(r"\[\s*[{\[]", first_line)) or '"FeatureCollection"' in first_line


def read_json(source: Source) -> Table:
    start = _START.match(source.text[:4096])
    if start and start[1]:
        raise source.error("JSON has no comments or code fences; remove the lines around its records", 1)
    text = source.text.decode()
    document = load_json(source, text) if _is_one_document(text) else None
    if isinstance(document, dict):
        if document.get("type") == "FeatureCollection":
            with source.parsing("GeoJSON"):
                return _from_geojson(source, document.get("features") or [], None)
        lists = [key for key, value in document.items() if isinstance(value, list)]
        hint = f"its list {lists[0]!r}" if lists else "its records"
        raise source.error(f"it is one JSON object, and no list of records; save {hint} as an array, or as JSON Lines")

    if document is None:
        lines = [i for i, line in enumerate(text.split("\n"), 1) if line.strip()]
        records = [load_json(source, line, i) for i, line in enumerate(text.split("\n"), 1) if line.strip()]
    else:
        lines = _item_lines(text)
        records = document
    line_of = lines.__getitem__
    with source.parsing("JSON"):
        if _are_features(records):
            return _from_geojson(source, records, line_of)
        return table_of_records(records, source.name, "JSON Lines" if document is None else "JSON", source, line_of)


def record_column(table: Table, rows: Sequence[int]) -> pa.Array | None:
    """Those rows' records as JSON text, for the writer of results; None if the table was not read from records."""
    if table._records is None:
        return None
    return pa.array([json.dumps(table._records[row]) for row in rows], pa.large_string())


def packed(table: Table, rows: Array | None = None) -> pa.Table:
    """Some rows of a batch, or all. Records are just their text, since the types that Arrow infers differ by batch."""
    column = record_column(table, range(table.n) if rows is None else rows.tolist())
    if column is not None:
        return pa.table({RECORD: column})
    return table.arrow if rows is None else table.arrow.take(pa.array(rows, pa.int64()))


def unpacked(rows: pa.Table) -> pa.Table:
    """Some rows of `packed` batches, with their columns again."""
    if rows.column_names != [RECORD]:
        return rows
    records = [json.loads(text) for text in rows[RECORD].to_pylist()]
    flat = list(map(_geojson_row, records)) if _are_features(records) else records
    return table_of_records(flat, "the chosen rows").arrow.append_column(RECORD, rows[RECORD]) if records else rows
