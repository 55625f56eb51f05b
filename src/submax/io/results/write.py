"""Writing a result to a file.

Result format 1. JSON: an object with "format": "submax-result", "format_version", and the result's fields.
CSV, JSON Lines, Excel and Parquet: a row for each chosen element, with its label in `submax_label` and the version in
`submax_format`. Parquet also holds the JSON object in its metadata, under "submax". A file of assignments has a row
for each row that is served, with `submax_pick` and `submax_distance` in place of `submax_label`.
"""

from __future__ import annotations

import base64
import contextlib
import csv
import dataclasses
import datetime
import glob
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ...core.clock import Clock
from ...core.result import Result
from ..tables.files import names_several, parts_of
from ..text.numbers import looks_numeric
from .columns import LABEL, OWN_FIELDS, OWN_PREFIX, RECORD, VERSION
from .drafts import replacing

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT_VERSION = 1
SUFFIXES = (".csv", ".json", ".jsonl", ".parquet", ".xlsx")
_PART_ROWS = 2**12
#: What a sheet of Excel holds: rows, columns, characters in a cell, and whole numbers that stay exact.
_SHEET_ROWS = 2**20
_SHEET_COLUMNS = 2**14
_CELL_LENGTH = 32_767
_CELL_INTEGER = 10**15


def check_output(path: Any, suffixes: Iterable[str], inputs: Iterable[Any] = ()) -> None:
    """Refuse a path that cannot or must not be written."""
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"cannot tell how to write {path}: its name must end in {' or '.join(suffixes)}")
    for given in inputs:
        if names_several(given) and not os.path.isdir(given):  # a glob
            check_output(path, suffixes, glob.glob(given, recursive=True))
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(0) if given == "-" else os.stat(given), path.stat()):
                raise ValueError(f"{path} is an input, and is never overwritten; choose another name")
        if os.path.isdir(given) and path.resolve().is_relative_to(Path(given).resolve()):
            raise ValueError(f"{path} lies in the input folder; choose a place outside it")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise ValueError(f"cannot write {path}: it is read-only, or not a file; choose another name")
    with replacing(path, keep=False):
        pass


def names_a_folder(path: Any) -> bool:
    return os.fspath(path).endswith(("/", os.sep)) or (os.path.isdir(path) and Path(path).suffix not in SUFFIXES)


def _plain(value: Any) -> Any:
    """The value in JSON's own types. A number that is not finite becomes null, and bytes become Base64."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) in (str, int) else _plain(item) for item in value]
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def as_record(result: Result, **extras: Any) -> dict[str, Any]:
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    fields["details"] = {key: value for key, value in result.details.items() if key != "rows"}
    return dict(_plain({"format": "submax-result", "format_version": FORMAT_VERSION, **fields, **extras}))


def _defused(value: Any) -> str:
    """A CSV cell that no spreadsheet will run. An apostrophe is put before a formula, or before another apostrophe."""
    if value is None:
        return ""
    if isinstance(value, bytes):
        value = _plain(value)
    text = json.dumps(_plain(value)) if isinstance(value, list | dict) else str(value)
    return "'" + text if re.match(r"\s*[=+\-@]|[\t\r']", text) and not looks_numeric(text) else text


def _table(result: Result, rows: pa.Table | None) -> pa.Table:
    import pyarrow as pa

    if rows is None:
        rows = pa.table({LABEL: pa.array(map(str, result.selected), pa.string())})
    if RECORD in rows.column_names:
        rows = rows.drop_columns(RECORD)
    return rows.append_column(VERSION, pa.array(np.full(rows.num_rows, FORMAT_VERSION)))


def _objects(rows: pa.Table) -> list[dict[str, Any]]:
    """The rows as JSON objects. One that was read as such comes back as it went in, and gains only our own fields."""
    if RECORD not in rows.column_names:
        return list(_plain(rows.to_pylist()))
    own_names = [name for name in rows.column_names if name.startswith(OWN_PREFIX) and name != RECORD]
    objects = []
    for text, own in zip(rows[RECORD].to_pylist(), _plain(rows.select(own_names).to_pylist())):
        objects.append({key: value for key, value in json.loads(text).items() if key not in OWN_FIELDS} | own)
    return objects


def _json_line(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False).encode(errors="backslashreplace") + b"\n"


def _write_parquet(table: pa.Table, record: dict[str, Any], file: BinaryIO) -> None:
    import pyarrow.parquet as pq

    from ..tables.arrow_types import as_json_text

    for position, field in enumerate(table.schema):
        if "struct<>" in str(field.type):  # Parquet has no object without keys
            table = table.set_column(position, field.name, as_json_text(table.column(position)))
    metadata = (table.schema.metadata or {}) | {b"submax": json.dumps(record).encode()}
    pq.write_table(table.replace_schema_metadata(metadata), file)


def _in_parts(table: pa.Table) -> Iterator[pa.Table]:
    """As Python's objects, a whole table would take many times its size."""
    return (table.slice(first, _PART_ROWS) for first in range(0, table.num_rows, _PART_ROWS))


def _lines(table: pa.Table) -> Iterator[Sequence[object]]:
    yield table.column_names
    for part in _in_parts(table):
        yield from zip(*(column.to_pylist() for column in part.columns))


def as_csv(result: Result, rows: pa.Table | None) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_defused, line) for line in _lines(_table(result, rows)))
    return text.getvalue()


def _sheet_value(value: object) -> object:
    """What Excel has no type for, or would round, becomes text."""
    if isinstance(value, datetime.date | datetime.time) and not getattr(value, "tzinfo", None):
        return value
    value = _plain(value)
    if isinstance(value, list | dict) or (isinstance(value, int) and abs(value) >= _CELL_INTEGER):
        return json.dumps(value)
    return value


def _escaped(character: re.Match[str]) -> str:
    return f"_x{ord(character[0]):04X}_"


def _write_sheet(table: pa.Table, file: BinaryIO) -> None:
    """Text stays text, also if it looks like a formula. A control character is written as _x001B_ (ECMA-376)."""
    import openpyxl

    if table.num_rows >= _SHEET_ROWS or table.num_columns > _SHEET_COLUMNS:
        raise ValueError("Excel cannot hold so many rows or columns; write .csv or .parquet")
    book = openpyxl.Workbook()
    for i, line in enumerate(_lines(table), 1):
        for j, value in enumerate(map(_sheet_value, line), 1):
            if isinstance(value, str):
                value = re.sub(r"_(?=x[\da-fA-F]{4}_)|[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", _escaped, value)
            if isinstance(value, str) and len(value) > _CELL_LENGTH:
                raise ValueError(
                    f"Excel cannot hold a cell of {table.column_names[j - 1]!r}, which is too long; write .csv or "
                    ".parquet"
                )
            cell = book.active.cell(i, j, value)
            if isinstance(value, str):
                cell.data_type = "s"
    book.save(file)


def _write_folder(result: Result, path: Any, rows: Any) -> None:
    from ...parallel.tasks import Tasks
    from .folders import OutputFolder

    if not isinstance(rows, str | os.PathLike | list | tuple):
        raise TypeError(f"{path} is a folder, so rows must name the files that were selected from")
    OutputFolder(path, parts_of(rows)).write(result, Tasks(None), Clock(n_jobs=-1))


def write_result(result: Result, path: Any, *, rows: Any = None, **extras: Any) -> None:
    """Write a result to a file, which `read_set` reads back. An earlier file is replaced whole, or not at all.

    Parameters
    ----------
    result : Result
        What to write.
    path : path
        It ends in .csv, .json, .jsonl, .parquet or .xlsx. Or it ends in a slash, and `rows` names Parquet or JSON
        Lines files: their chosen rows are then written to that folder, unchanged, in files of the same names.
    rows : table, default=None
        The table that was selected from, of which the chosen rows are written, most important first. Or those rows
        alone, as an Arrow table with their labels in a column "submax_label".
    **extras
        Further fields of the JSON object.

    Examples
    --------
    >>> import tempfile
    >>> from submax import Modular, maximize, read_set, write_result
    >>> f = Modular({"a": 1, "b": -1})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_result(maximize(f), f"{folder}/best.json")
    ...     read_set(f"{folder}/best.json", f.labels)
    ['a']
    """
    if names_a_folder(path):
        _write_folder(result, path, rows)
        return
    check_output(path, SUFFIXES)
    suffix = Path(path).suffix.lower()
    record = as_record(result, **extras)
    if rows is not None:
        from .rows import rows_of_result

        rows = rows_of_result(result, rows, path)
    with replacing(path) as file:
        if suffix == ".json":
            if rows is not None:
                record["rows"] = _objects(rows)
            file.write(_json_line(record))
        elif suffix == ".jsonl":
            objects: Iterable[dict[str, Any]] = ({LABEL: str(label)} for label in result.selected)
            if rows is not None:
                objects = (row for part in _in_parts(rows) for row in _objects(part))
            file.writelines(_json_line({**row, VERSION: FORMAT_VERSION}) for row in objects)
        elif suffix == ".xlsx":
            _write_sheet(_table(result, rows), file)
        elif suffix == ".parquet":
            _write_parquet(_table(result, rows), record, file)
        else:
            text = as_csv(result, rows)
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # or Excel garbles it
