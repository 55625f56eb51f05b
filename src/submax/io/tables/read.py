"""`read_table`: CSV and its kin, Excel, Parquet, JSON Lines, word2vec text and .npy."""

from __future__ import annotations

import json
import os
import re
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.checks import check_option
from ...core.machine import require_memory
from ...core.types import Array
from ..graphs.listing import numbered
from ..text import scan
from ..text.binary import load_npy, load_parquet
from ..text.delimited import is_title, normalized, split_delimited
from ..text.fields import Fields
from ..text.json import load_json
from ..text.numbers import MISSING, decimal_mark, looks_numeric
from ..text.source import Source
from .columns import Table
from .folders import Folder

FORMATS = ["csv", "tsv", "excel", "xlsx", "parquet", "jsonl", "npy"]
_MOST_TITLES = 20


def _has_header(first: list[str], below: list[list[str]]) -> bool:
    """True if a word stands above numbers, if the row has no number, or if it counts 0, 1, 2 as pandas does."""
    for position, word in enumerate(first):
        if not looks_numeric(word) and word.lower() not in MISSING | {"inf", "-inf"}:
            if any(position < len(row) and looks_numeric(row[position]) for row in below):
                return True
    counting = first[1:] if first[:1] == [""] else first  # pandas leaves the cell above its index empty
    return not any(map(looks_numeric, first)) or (len(first) > 2 and counting == numbered(len(counting), 0))


def _is_header(fields: Fields, rows: Array) -> bool:
    """Whether the first of these rows names the columns of the others."""
    return _has_header(fields.row(rows[0]), [fields.row(row) for row in rows[1:50]])


def _without_comments(fields: Fields) -> tuple[Array, int]:
    """The rows of the table, and its width. A line that starts with # is a comment, unless it fills that width."""
    rows = fields.plain_rows
    marked = fields.rows(scan.MARKED)
    if not len(rows):
        rows = marked
    if not len(rows):
        raise fields.source.error("the table is empty", 1)
    width = int(np.quantile(fields.counts[rows[-1000:]], 0.75, method="higher"))
    if width == 1 or fields.separator == " ":
        return rows, width
    marked = marked[fields.counts[marked] == width]
    kept = marked[marked > rows[0]]
    if not _is_header(fields, rows):  # then it may stand in a comment, as NumPy writes it
        kept = np.append(kept, marked[marked < rows[0]][-1:])
    return np.union1d(rows, kept), width


def _count_titles(fields: Fields, rows: Array, width: int) -> int:
    most = min(len(rows) - 1, _MOST_TITLES)
    for i in range(most):
        words = fields.row(rows[i])
        alone_in_its_row = len(words) == 1 < width
        above_header = (len(words) != width or width == 1) and _is_header(fields, rows[i + 1 :])
        if not is_title(words) or not (alone_in_its_row or above_header):
            return i
    return most


def _from_fields(fields: Fields, header: bool | None, kind: str) -> Table:
    source = fields.source
    rows, width = _without_comments(fields)
    start = _count_titles(fields, rows, width)
    if start:
        source.notes.append(f"skipped the title {' '.join(fields.row(rows[0]))[:60]!r}")
    first = fields.row(rows[start])
    rows = rows[start:]
    if header is None:
        header = _is_header(fields, rows)
        if not header or all(map(looks_numeric, filter(None, first))):
            verdict = "a header; `header=False` reads it as data" if header else "data; `header=True` reads it as names"
            source.notes.append(f"the first row was taken for {verdict}")
    if header and len(rows) > 1 and (fields.counts[rows[1:]] == len(first) + 1).all() and fields.separator in " \t":
        first = ["", *first]  # R writes no name above its row names
    if header:
        names = [name.strip() for name in first]
        rows = rows[1:]
    else:
        names = numbered(max(width, len(first)))
    if not len(rows):
        raise source.error("there is a header, but no row below it", len(fields.kinds))
    fields.require_counts(rows, len(names) if fields.separator == " " else 1, len(names), f"{len(names)} fields")
    if source.binary_kind is None:
        fields.require_separators(rows, len(names))
    names = [name if name not in names[:i] else f"{name}_{i + 1}" for i, name in enumerate(names)]

    if any(normalized(word) in ("total", "totals", "sum", "grandtotal") for word in fields.row(rows[-1])):
        source.notes.append("the last row looks like totals, but was read as data; remove it if it is none")

    mark = fields.decimal
    if mark is None:
        sample = fields.spread(rows[: max(50, 20_000 // len(names))])[0]
        texts = list(map(fields.text, sample))
        mark = decimal_mark(texts, fields.separator, lambda i, cause: fields.error_at(sample[i], cause))
    arrow = pa.table([fields.strings(rows, position) for position in range(len(names))], names=names)
    return Table(arrow, source.name, kind, source.notes, fields.lines(rows).item, mark)


def _from_json_lines(source: Source) -> Table:
    text = source.text.decode()
    if re.match(r"\s*\[\s*\{", text):  # one array of records
        records = [(1, record) for record in load_json(source, text)]
    else:
        records = [(i, load_json(source, line, i)) for i, line in enumerate(text.split("\n"), 1) if line.strip()]
    cells: dict[str, list[Any]] = {}
    for row, (line, record) in enumerate(records):
        if not isinstance(record, dict | list):
            raise source.error('each line must be a JSON object, such as {"x": 1}, or a list', line)
        for key, value in record.items() if isinstance(record, dict) else zip(numbered(len(record)), record):
            if key not in cells:
                source.require_memory(24 * len(records) * (len(cells) + 1), "its table", line)
                cells[key] = [None] * len(records)
            cells[key][row] = value
    columns = {}
    with source.parsing("JSON Lines"):
        for key, values in cells.items():
            try:
                columns[key] = pa.array(values)
            except (pa.ArrowException, OverflowError):  # of mixed kinds, which reading it as numbers will point out
                columns[key] = pa.array([v if v is None or isinstance(v, str) else json.dumps(v) for v in values])
        return Table(pa.table(columns), source.name, "JSON Lines", source.notes, lambda row: records[row][0], ".")


def _from_word2vec(source: Source) -> Table | None:
    """A line of two counts, and then a name and a vector on each line. None if the text is not that."""
    top = re.match(rb"(\d{1,10}) (\d{1,6}) *\n(.*)\n", source.text)
    if not top:
        return None
    count, dimensions, first_vector = top.groups()
    width = int(dimensions) + 1
    if len(first_vector.split()) != width or width < 3:
        return None
    fields = Fields(source, decimal=".", quotes=False)
    rows = fields.rows(scan.PLAIN, scan.MARKED)[1:]
    fields.require_counts(rows, width, width, f"a name and {width - 1} numbers")
    fields.require_total(0, rows, int(count), "vectors")
    arrow = pa.table([fields.strings(rows, position) for position in range(width)], names=["id", *numbered(width - 1)])
    return Table(arrow, source.name, "word2vec text", source.notes, fields.lines(rows).item, ".")


def _from_npy(source: Source) -> Table:
    array = load_npy(source, source.data)
    if (
        not array.size
        or array.ndim not in (1, 2)
        or not (array.dtype.kind in "biuf" or (array.dtype.names and array.ndim == 1))
    ):
        raise source.error(f"a table must be rows of real numbers, but this is {array.shape} of {array.dtype}")
    with source.parsing(".npy"):
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
        if array.dtype.names:
            columns = {name: array[name] for name in array.dtype.names}
        else:
            matrix = array.reshape(len(array), -1).astype(
                np.float32 if array.dtype == np.float16 else array.dtype, copy=False
            )
            columns = dict(zip(numbered(matrix.shape[1]), np.ascontiguousarray(matrix.T)))
        return Table(pa.table(columns), source.name, ".npy", source.notes)


def read_table(
    path: Any,
    *,
    format: str | None = None,
    header: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table, compressed or not; `Table.features` then gives its numbers. The options are `read_graph`'s."""
    name = None if format is None else check_option(format.lower(), "format", FORMATS)
    if isinstance(path, str | os.PathLike) and os.path.isdir(path):
        folder = Folder(path)
        require_memory(
            16 * folder.values, f"reading all of {path}", "pass the folder to select, which reads it in pieces"
        )
        return folder.read()
    source = Source(path, encoding)
    kind = source.binary_kind
    if kind == "npz" or (kind is None and (name or source.suffix) in ("excel", "xlsx", "parquet", "npy")):
        raise source.error(
            f"it is not a table in the {name or source.suffix or kind} format; check the file, or say `format`"
        )
    if kind == "npy":
        return _from_npy(source)
    if kind == "parquet":
        table = Table(load_parquet(source), source.name, "Parquet", source.notes)
        if not table.n:
            raise source.error("the table is empty")
        return table
    if kind is None and (
        name == "jsonl" or (name is None and re.match(rb'\s*(\{\s*["}]|\[\s*[-\d{\[])', source.text[:99]))
    ):
        return _from_json_lines(source)
    if kind is None and not (name or separator or header is not None) and (vectors := _from_word2vec(source)):
        return vectors
    fields = split_delimited(source, separator or ("\t" if name == "tsv" else None), decimal, sheet)
    return _from_fields(fields, header, "Excel" if kind else "delimited text")
