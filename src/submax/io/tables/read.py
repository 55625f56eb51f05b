"""`read_table`: telling a table's format, and reading CSV and its kin."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from ...core.checks import check_option
from ...core.deferred import deferred
from ...core.types import Array
from ..graphs.listing import numbered
from ..text import scan
from ..text.binary import COLUMNAR, load_columnar
from ..text.delimited import is_title, normalized, split_delimited
from ..text.fields import Fields
from ..text.numbers import MISSING, decimal_mark, looks_numeric, parse
from ..text.source import Source
from .columns import Table
from .files import names_several
from .folders import Folder
from .learning_formats import is_arff, is_libsvm, read_arff, read_libsvm, read_npy, read_npz, read_word2vec
from .molecules import are_smiles, is_like_smiles, read_sdf, read_smiles
from .records import looks_like_json, read_json
from .set_cover import read_if_set_cover, read_set_cover

_BINARY_FORMATS = ["excel", "xlsx", "parquet", "arrow", "feather", "npy", "npz"]
_READERS = {
    "jsonl": read_json,
    "arff": read_arff,
    "libsvm": read_libsvm,
    "smi": read_smiles,
    "sdf": read_sdf,
    "ply": deferred("io.tables.clouds", "read_ply"),
    "pcd": deferred("io.tables.clouds", "read_pcd"),
    "obj": deferred("io.tables.clouds", "read_obj"),
    "off": deferred("io.tables.clouds", "read_off"),
    "orlib": read_set_cover,
}
FORMATS = ["csv", "tsv", *_BINARY_FORMATS, *_READERS]
#: A first row of so many numbers that rise or fall may name the columns, as wavelengths do.
_LEAST_AXIS = 4
#: It must lie so many times a column's range outside that range.
_FAR = 3
_MOST_TITLES = 20


def _is_an_axis(first: list[str], below: list[list[str]]) -> bool:
    """Whether a row of numbers only rises or only falls, and lies far from the numbers in most of its columns."""
    places = [i for i, word in enumerate(first) if looks_numeric(word)]
    rows = [row for row in below if len(row) == len(first)]
    if len(places) < _LEAST_AXIS or len(rows) < 2:
        return False
    axis, *values = (parse([row[i].replace(",", ".") for i in places], ".") for row in [first, *rows])
    steps = np.diff(axis)
    low = np.fmin.reduce(values)
    high = np.fmax.reduce(values)
    is_far = (axis > high + _FAR * (high - low)) | (axis < low - _FAR * (high - low))
    return bool(((steps > 0).all() or (steps < 0).all()) and is_far.mean() > 0.8)


def _has_header(first: list[str], below: list[list[str]]) -> bool:
    """True if a word stands above numbers, or the row has no number or molecule; or if it labels a matrix's columns."""
    row_labels = [row[0] for row in below if row]
    if len(row_labels) > 1 and first[:1] == [""] and set(row_labels) <= set(first[1:]):
        return True  # a matrix, whose rows have the same labels
    if _is_an_axis(first, below):
        return True
    for position, word in enumerate(first):
        if is_like_smiles(word) and are_smiles([row[position] for row in below if position < len(row)]):
            return False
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
    # In a single column of text, every row looks like a title above a header.
    is_one_of_numbers = width == 1 and np.mean([any(map(looks_numeric, fields.row(row))) for row in rows[-50:]]) >= 0.5
    for i in range(most):
        words = fields.row(rows[i])
        alone_in_its_row = len(words) == 1 < width
        above_header = (len(words) != width or is_one_of_numbers) and _is_header(fields, rows[i + 1 :])
        if not is_title(words) or not (alone_in_its_row or above_header):
            return i
    return most


def _is_a_column_of_sentences(fields: Fields) -> bool:
    """Whether rows that were split at spaces have a header of one word, and end with no column of numbers."""
    rows = fields.plain_rows
    if fields.separator != " " or len(rows) < 2 or fields.counts[rows[0]] != 1 or fields.counts[rows].max() == 1:
        return False
    before, last = (fields.row(row) for row in rows[-2:])
    if all(map(looks_numeric, last)):
        return False
    return len(before) != len(last) or not any(all(map(looks_numeric, pair)) for pair in zip(before, last))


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
        if not header or all(map(looks_numeric, filter(None, first[1:] or first))):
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


def _text_format(source: Source) -> str | None:
    """One of the formats that are no delimited text, if the content or the name says so."""
    if source.field_format:
        return source.field_format
    if looks_like_json(source):
        return "jsonl"
    if is_arff(source):
        return "arff"
    return "libsvm" if is_libsvm(source) else None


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
    r"""Read a table, compressed or not.

    :doc:`/files` lists the formats and their rules.

    Parameters
    ----------
    path : path, list of paths, or open file
        "-" is standard input. A folder, a glob and a list are of Parquet or JSON Lines files, which are joined.
    format : str, default=None
        By default it is told from the content and the name.
    header : bool, default=None
        Whether the first row names the columns. By default it is detected, as the next three are.
    separator : str, default=None
        One character, "tab" or "space".
    decimal : {".", ","}, default=None
        The decimal mark.
    encoding : str, default=None
        Such as "utf-8" or "cp1250".
    sheet : str, default=None
        The sheet of an Excel file.

    Returns
    -------
    table
        To pass to `select`. It has `columns`, `n`, `features()`, `numbers(column)`, `texts(column)` and `notes`.

    Examples
    --------
    >>> import io
    >>> from submax import read_table
    >>> table = read_table(io.StringIO("name;height\nash;20,5\nelm;31,0\n"))
    >>> table.numbers("height").tolist()
    [20.5, 31.0]
    """
    name = None if format is None else check_option(format.lower(), "format", FORMATS)
    if names_several(path):
        return Folder(path).read()
    source = Source(path, encoding)
    kind = source.binary_kind
    if kind is None and (name or source.suffix) in _BINARY_FORMATS:
        raise source.error(
            f"it is not a table in the {name or source.suffix or kind} format; check the file, or say `format`"
        )
    if kind == "npy":
        return read_npy(source)
    if kind == "npz":
        return read_npz(source)
    if kind in COLUMNAR:
        table = Table(load_columnar(source), source.name, COLUMNAR[kind], source.notes)
        if not table.n:
            raise source.error("the table is empty")
        return table
    if kind is None and (reader := _READERS.get(name or _text_format(source) or "")):
        return reader(source)
    if kind is None and not name and (pairs := read_if_set_cover(source)):
        return pairs
    if kind is None and not (name or separator or header is not None) and (vectors := read_word2vec(source)):
        return vectors
    fields = split_delimited(source, separator or ("\t" if name == "tsv" else None), decimal, sheet)
    if separator is None and (name or source.suffix) == "csv" and _is_a_column_of_sentences(fields):
        fields = split_delimited(source, ",", decimal, sheet)
    return _from_fields(fields, header, "Excel" if kind else "delimited text")
