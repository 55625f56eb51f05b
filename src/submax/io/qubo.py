"""QUBO files. Their formats differ in how often an entry off the diagonal counts."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_option
from ..core.types import Array
from .graphs.listing import numbered
from .graphs.named_formats import data_rows, matrix_shape, read_adjacency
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
_PROGRAM_LINE, _VARTYPE = re.compile(rb'(?im)^[ \t"]*p\W+qubo\b'), re.compile(rb"(?im)^[ \t\"]*#.*vartype\W*(\w+)")


class Model(NamedTuple):
    """The energy is the sum of the matrix's entries times their two variables.

    For spins, the diagonal is the fields.
    """

    matrix: Any
    labels: list[Any]
    spins: bool
    summary: str
    notes: list[str]


def _entries(fields: Fields, rows: Array, first: int, n: int | None) -> tuple[Array, Array, Array]:
    """Rows of two variables, numbered from `first`, and a coefficient."""
    fields.require_counts(rows, 3, 3, "two variables and a coefficient")
    ends = []
    for column in (fields.column(rows, 0), fields.column(rows, 1)):
        numbers = fields.whole(column)
        last = 2**53 if n is None else first + n - 1
        for bad in column[~((numbers >= first) & (numbers <= last))][:1]:
            known = f"from {first}" + ("" if n is None else f" to {last}")
            raise fields.error_at(
                bad, f"the variable {fields.text(bad)[:40]!r} is none of the numbers {known}; fix it, or say `format`"
            )
        ends.append(numbers.astype(np.int64) - first)
    return ends[0], ends[1], fields.numbers(fields.column(rows, 2), "coefficient")


def _qbsolv(fields: Fields) -> tuple[Array, Array, Array, Any]:
    rows = fields.plain_rows
    rows = rows[fields.initials(rows) | 32 != ord("c")]
    while len(rows) > 1 and fields.row(rows[0])[0].lower() != "p" and is_title(fields.row(rows[0])):
        rows = rows[1:]
    if not len(rows) or fields.row(rows[0])[0].lower() != "p":
        raise fields.source.error("expected a line 'p qubo 0 n diagonals couplers' before the entries; check `format`")
    n, diagonals, couplers = fields.header(rows[0], 3, 3, "p qubo 0 n diagonals couplers", skip=3)
    fields.source.check_nodes(n, None)
    fields.require_total(rows[0], rows[1:], diagonals + couplers, "entries")
    return *_entries(fields, rows[1:], 0, n), range(n)


def _biqmac(fields: Fields, rows: Array) -> tuple[Array, Array, Array, Any]:
    n, count = fields.header(rows[0], 2, 2, "variables entries")
    fields.source.check_nodes(n, None)
    fields.require_total(rows[0], rows[1:], count, "entries")
    return *_entries(fields, rows[1:], 1, n), range(1, n + 1)


def _coo(fields: Fields, rows: Array) -> tuple[Array, Array, Array, Any]:
    i, j, values = _entries(fields, rows, 0, None)
    labels, places = np.unique(np.append(i, j), return_inverse=True)
    return places[: len(i)], places[len(i) :], values, labels.tolist()


def _format_of(fields: Fields, rows: Array) -> str:
    if matrix_shape(fields):
        cells = fields.whole(fields.spread(rows)[0])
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
    labels: Any
    if vartype and vartype[1].upper() not in (b"SPIN", b"BINARY"):
        raise source.error(f"the vartype {vartype[1].decode()!r} is neither BINARY nor SPIN; fix it")
    if source.binary_kind in ("npy", "npz"):
        name = "matrix"
        given = load_matrix(source)
        i = given.row
        j = given.col
        values = given.data
        labels = range(given.shape[0])
    else:
        name = name or ("qbsolv" if _PROGRAM_LINE.search(head) else "coo" if vartype else None)
        fields = (
            split_delimited(source, separator, decimal, sheet, edges=True)
            if name != "qbsolv" or separator or source.binary_kind or re.search(rb"(?i)p[\",;|]+qubo", head)
            else Fields(source, decimal=decimal, quotes=False)
        )
        rows = data_rows(fields)
        while (
            len(rows) > 1
            and name != "matrix"
            and not any(map(looks_numeric, fields.row(rows[0])[:3]))
            and not matrix_shape(fields)
        ):
            rows = rows[1:]
        if not len(rows):
            raise source.error("there is no entry; check the file", 1)
        name = name or _format_of(fields, rows)
        if name == "matrix":
            listing = read_adjacency(fields)
            names = (matrix_shape(fields) or [None])[0]
            if (
                names
                and all(map(looks_numeric, names))
                and names not in (numbered(len(names), 0), numbered(len(names)))
            ):
                raise source.error(
                    "its first entry is no number; fix it, or if the first row and column are labels, number "
                    "them in order",
                    1,
                )
            i = listing.tails
            j = listing.heads
            values = listing.weights
            labels = listing.labels
            labels = labels if names else range(len(labels))
        else:
            i, j, values, labels = (
                _qbsolv(fields) if name == "qbsolv" else (_biqmac if name == "biqmac" else _coo)(fields, rows)
            )
    matrix = sp.csr_array((values, (i, j)), (len(labels),) * 2, dtype=np.float64)
    title, rule = FORMATS[name]
    upper = sp.triu(matrix, 1, format="csr")
    lower = sp.tril(matrix, -1, format="csr")
    if off_diagonal is None and rule == "twice" and upper.multiply(lower.T).nnz:
        if (upper != lower.T).nnz:
            raise source.error("some pairs are listed both ways, so they may count once or twice; say `off_diagonal`")
        rule = "once"
        source.notes.append("every pair is listed both ways, so each entry counts once")
    rule = check_option(off_diagonal or rule, "rule for entries off the diagonal", ["once", "twice"])
    if (offset := re.search(rb"(?im)^#\s*(?:objective)?offset\W+([-+.\de]*[1-9][-+.\de]*)", head)) is not None:
        source.notes.append(f"the offset {offset[1].decode()} in a comment is not part of the energy")
    spins = vartype is not None and vartype[1].upper() == b"SPIN"
    summary = f"{title}, {len(labels):,} {'spins' if spins else 'binary variables'}, {matrix.nnz:,} entries; "
    summary += f"one off the diagonal counts {rule} (`off_diagonal` changes that)"
    return Model(
        sp.csr_array(matrix + upper + lower) if rule == "twice" else matrix, list(labels), spins, summary, source.notes
    )
