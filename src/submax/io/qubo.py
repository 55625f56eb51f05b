"""QUBO files. Their formats differ in how often an entry off the diagonal counts."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_option
from ..core.types import Array
from .graphs.adjacency import matrix_shape, read_adjacency
from .graphs.edge_header import data_rows
from .graphs.listing import numbered
from .text.binary import load_matrix
from .text.delimited import is_title, split_delimited
from .text.fields import Fields
from .text.numbers import looks_numeric
from .text.source import Source

#: Each format's name, and how often it counts an entry off the diagonal.
FORMATS = {
    "qbsolv": ("qbsolv", "once"),
    "coo": ("dimod COO", "once"),
    "biqmac": ("Biq Mac or MQLib", "twice"),
    "matrix": ("matrix", "once"),
}
_ALIASES = {"mqlib": "biqmac", "dimod": "coo", "qubo": "qbsolv", "dense": "matrix"}
#: qbsolv's "p qubo ..." line, and the comments in which dimod states the kind of variable and an offset.
_PROGRAM_LINE = re.compile(rb'(?im)^[ \t"]*p\W+qubo\b')
_VARTYPE = re.compile(rb"(?im)^[ \t\"]*#.*vartype\W*(\w+)")
_OFFSET = re.compile(rb"(?im)^#\s*(?:objective)?offset\W+([-+.\de]*[1-9][-+.\de]*)")
#: A program line that a spreadsheet has saved, with separators between its words.
_DELIMITED_PROGRAM_LINE = re.compile(rb"(?i)p[\",;|]+qubo")


class Model(NamedTuple):
    """The energy is the sum of the matrix's entries times their two variables.

    For spins, the diagonal is the fields.
    """

    matrix: sp.csr_array
    labels: list[Hashable]
    spins: bool
    summary: str
    notes: list[str]


class _Entries(NamedTuple):
    """A matrix in coordinate form, and the label of each variable."""

    rows: Array
    columns: Array
    values: Array
    labels: Sequence[Hashable]


def _variables(fields: Fields, column: Array, first: int, n: int | None) -> Array:
    """Variables that are numbered from `first`, as positions from 0."""
    numbers = fields.integers(column)
    last = 2**53 if n is None else first + n - 1
    unknown = column[~((numbers >= first) & (numbers <= last))]
    if len(unknown):
        known = f"from {first}" if n is None else f"from {first} to {last}"
        variable = fields.text(unknown[0])[:40]
        cause = f"the variable {variable!r} is none of the numbers {known}; fix it, or say `format`"
        raise fields.error_at(unknown[0], cause)
    return numbers.astype(np.int64) - first


def _triples(fields: Fields, rows: Array, first: int, n: int | None) -> tuple[Array, Array, Array]:
    """Rows of two variables and a coefficient."""
    fields.require_counts(rows, 3, 3, "two variables and a coefficient")
    i = _variables(fields, fields.column(rows, 0), first, n)
    j = _variables(fields, fields.column(rows, 1), first, n)
    return i, j, fields.numbers(fields.column(rows, 2), "coefficient")


def _qbsolv(fields: Fields) -> _Entries:
    rows = fields.plain_rows
    rows = rows[fields.lowercase_initials(rows) != ord("c")]  # a comment
    while len(rows) > 1 and fields.row(rows[0])[0].lower() != "p" and is_title(fields.row(rows[0])):
        rows = rows[1:]
    if not len(rows) or fields.row(rows[0])[0].lower() != "p":
        raise fields.source.error("expected a line 'p qubo 0 n diagonals couplers' before the entries; check `format`")
    n, diagonals, couplers = fields.header(rows[0], 3, 3, "p qubo 0 n diagonals couplers", skip=3)
    fields.source.check_nodes(n, None)
    fields.require_total(rows[0], rows[1:], diagonals + couplers, "entries")
    return _Entries(*_triples(fields, rows[1:], 0, n), range(n))


def _biqmac(fields: Fields, rows: Array) -> _Entries:
    n, count = fields.header(rows[0], 2, 2, "variables entries")
    fields.source.check_nodes(n, None)
    fields.require_total(rows[0], rows[1:], count, "entries")
    return _Entries(*_triples(fields, rows[1:], 1, n), range(1, n + 1))


def _coo(fields: Fields, rows: Array) -> _Entries:
    """dimod's format has no header: the variables are the numbers that appear."""
    i, j, values = _triples(fields, rows, 0, None)
    labels, places = np.unique(np.append(i, j), return_inverse=True)
    return _Entries(places[: len(i)], places[len(i) :], values, labels.tolist())


def _dense(fields: Fields) -> _Entries:
    listing = read_adjacency(fields)
    shape = matrix_shape(fields)
    names = shape.names if shape else None
    if not names:
        return _Entries(listing.tails, listing.heads, listing.weights_or_ones(), range(len(listing.labels)))
    # Labels that are numbers out of order are more likely the first row of a matrix with a damaged corner.
    if all(map(looks_numeric, names)) and names not in (numbered(len(names), 0), numbered(len(names))):
        cause = "its first entry is no number; fix it, or if the first row and column are labels, number them in order"
        raise fields.source.error(cause, 1)
    return _Entries(listing.tails, listing.heads, listing.weights_or_ones(), listing.labels)


def _rows_below_titles(fields: Fields, name: str | None) -> Array:
    rows = data_rows(fields)
    if name != "matrix" and not matrix_shape(fields):
        while len(rows) > 1 and not any(map(looks_numeric, fields.row(rows[0])[:3])):
            rows = rows[1:]
    if not len(rows):
        raise fields.source.error("there is no entry; check the file", 1)
    return rows


def _text_entries(fields: Fields, name: str | None) -> tuple[str, _Entries]:
    """The format, which is detected if `name` is None, and the entries."""
    rows = _rows_below_titles(fields, name)
    name = name or _format_of(fields, rows)
    if name == "matrix":
        return name, _dense(fields)
    if name == "qbsolv":
        return name, _qbsolv(fields)
    if name == "biqmac":
        return name, _biqmac(fields, rows)
    return name, _coo(fields, rows)


def _is_listed_both_ways(matrix: sp.csr_array, source: Source) -> bool:
    upper = sp.triu(matrix, 1, format="csr")
    lower = sp.tril(matrix, -1, format="csr")
    if not upper.multiply(lower.T).nnz:
        return False
    if (upper != lower.T).nnz:
        raise source.error("some pairs are listed both ways, so they may count once or twice; say `off_diagonal`")
    return True


def _format_of(fields: Fields, rows: Array) -> str:
    if matrix_shape(fields):
        cells = fields.integers(fields.spread(rows)[0])
        if len(rows) == 3 and len(cells) == 9 and (cells.reshape(3, 3)[:, :2] >= 0).all():
            raise fields.source.error(
                "it could be a 3 x 3 matrix or three entries; say `format='matrix'` or `format='coo'`"
            )
        return "matrix"
    if fields.counts[rows[0]] > 3:
        raise fields.error(
            rows[0],
            f"a matrix must be square, but this has {len(rows)} rows of {fields.counts[rows[0]]}; check `format`",
        )
    return "biqmac" if fields.counts[rows[0]] == 2 else "coo"


def read_qubo(
    path: Any,
    *,
    format: str | None = None,
    off_diagonal: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Model:
    """`off_diagonal` is "once" or "twice", where the format's own rule is not wanted."""
    name = None if format is None else check_option(format.lower(), "format", [*FORMATS, *_ALIASES])
    name = _ALIASES.get(name or "", name)
    source = Source(path, encoding)
    head = b"" if source.binary_kind else source.text[: 2**16]
    vartype = _VARTYPE.search(head)
    if vartype and vartype[1].upper() not in (b"SPIN", b"BINARY"):
        raise source.error(f"the vartype {vartype[1].decode()!r} is neither BINARY nor SPIN; fix it")

    if source.binary_kind in ("npy", "npz"):
        name = "matrix"
        given = load_matrix(source)
        entries = _Entries(given.row, given.col, given.data, range(given.shape[0]))
    else:
        if name is None and _PROGRAM_LINE.search(head):
            name = "qbsolv"
        elif name is None and vartype:
            name = "coo"
        if name == "qbsolv" and not (separator or source.binary_kind or _DELIMITED_PROGRAM_LINE.search(head)):
            fields = Fields(source, decimal=decimal, quotes=False)  # its comments may hold stray quotes
        else:
            fields = split_delimited(source, separator, decimal, sheet, edges=True)
        name, entries = _text_entries(fields, name)
    n = len(entries.labels)
    matrix = sp.csr_array((entries.values, (entries.rows, entries.columns)), (n, n), dtype=np.float64)

    title, rule = FORMATS[name]
    if off_diagonal is None and rule == "twice" and _is_listed_both_ways(matrix, source):
        rule = "once"
        source.notes.append("every pair is listed both ways, so each entry counts once")
    rule = check_option(off_diagonal or rule, "rule for entries off the diagonal", ["once", "twice"])
    if offset := _OFFSET.search(head):
        source.notes.append(f"the offset {offset[1].decode()} in a comment is not part of the energy")

    spins = vartype is not None and vartype[1].upper() == b"SPIN"
    summary = f"{title}, {n:,} {'spins' if spins else 'binary variables'}, {matrix.nnz:,} entries; "
    summary += f"one off the diagonal counts {rule} (`off_diagonal` changes that)"
    if rule == "twice":
        matrix = sp.csr_array(matrix + sp.triu(matrix, 1) + sp.tril(matrix, -1))
    return Model(matrix, list(entries.labels), spins, summary, source.notes)
