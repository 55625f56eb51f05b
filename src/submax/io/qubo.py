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
from .text.numbers import looks_numeric, parse
from .text.source import Source

#: Each format's name, and how often it counts an entry off the diagonal.
FORMATS = {
    "qbsolv": ("qbsolv", "once"),
    "coo": ("dimod COO", "once"),
    "biqmac": ("Biq Mac or MQLib", "twice"),
    "qubist": ("Qubist", "once"),
    "matrix": ("matrix", "once"),
}
_VARTYPES = ["binary", "spin"]
_ALIASES = {"mqlib": "biqmac", "dimod": "coo", "qubo": "qbsolv", "dense": "matrix", "orlib": "biqmac"}
#: qbsolv's "p qubo ..." line, and the comments in which dimod states the kind of variable and an offset.
_PROGRAM_LINE = re.compile(rb'(?im)^[ \t"]*p\W+qubo\b')
_VARTYPE = re.compile(rb"(?im)^[ \t\"]*#.*vartype\W*(\w+)")
_OFFSET = re.compile(rb"(?im)^[#c]\s*(?:objective)?offset[\s:=]+([-+.\de]*[1-9][-+.\de]*)")
_SCALE = re.compile(rb"(?im)^c\s*scale[\s:=]+([-+.\de]+)")
#: Formats that are not read: how each starts, its name, and what to do.
_TO_COO = "load it with dimod, and save it with dimod.serialization.coo.dump(bqm, file, vartype_header=True)"
_OTHER_FORMATS = [
    (rb"DIMOD[A-Z]QM", "dimod's binary format", _TO_COO),
    (rb'(?s)\s*\{.*"(linear_terms|variable_domain|quadratic_terms)"', "bqpjson", "convert it with bqp2qubo"),
    (rb'\s*[{\[]\s*["\[{]', "JSON", "save a line 'i j coefficient' for each entry"),
    (rb"(?i)(\s*\\.*\n)*\s*(min|max)(imi[sz]e|imum)?\b:?\s*(\n|\w+:)", "an LP file", _TO_COO),
    (rb"(?s)\s*NAME\s*:.*\b(TSP|ATSP|NODE_COORD_SECTION|EDGE_WEIGHT_\w+)\b", "a TSPLIB file", "build its QUBO first"),
]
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
    for i in np.flatnonzero(np.isnan(numbers)):
        if not (written := re.fullmatch(r"(\d{1,15})\.0+", fields.text(column[i]))):
            break
        numbers[i] = int(written[1])  # pandas and NumPy write every column of a matrix as floats
    last = 2**53 if n is None else first + n - 1
    unknown = column[~((numbers >= first) & (numbers <= last))]
    if len(unknown):
        known = f"from {first}" if n is None else f"from {first} to {last}"
        variable = fields.text(unknown[0])[:40]
        remedy = (
            "if it is an Ising model of D-Wave's, say `format='qubist'`"
            if variable == "0"
            else "fix it, or say `format`"
        )
        cause = f"the variable {variable!r} is none of the numbers {known}; {remedy}"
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


def _qubist(fields: Fields, rows: Array) -> _Entries:
    """D-Wave's Ising files. The header counts the chip's qubits, of which only those that appear are variables."""
    n, count = fields.header(rows[0], 2, 2, "qubits entries")
    fields.require_total(rows[0], rows[1:], count, "entries")
    _triples(fields, rows[1:], 0, n)
    return _coo(fields, rows[1:])


def _sized_matrix(fields: Fields, rows: Array) -> _Entries:
    """Biq Mac's dense format: n, and then the matrix."""
    (n,) = fields.header(rows[0], 1, 1, "variables")
    entries, _ = fields.spread(rows[1:])
    fields.require_total(rows[0], rows[1:], n * n, "entries", len(entries))
    values = fields.numbers(entries, "coefficient")
    i, j = np.divmod(np.flatnonzero(values), max(n, 1))
    return _Entries(i, j, values[values != 0], range(1, n + 1))


def _biqmac(fields: Fields, rows: Array) -> _Entries:
    if fields.counts[rows[0]] == 1 and len(rows) > 1:  # OR-Library's files first count their problems
        (problems,) = fields.header(rows[0], 1, 1, "problems")
        if problems != 1:
            raise fields.source.error(f"it is an OR-Library file of {problems} problems; save one in a file of its own")
        rows = rows[1:]
        fields.source.notes.append("OR-Library's problems are to be maximized, which `maximize` does")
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
        has_size_line = fields.counts[rows[0]] == 1 and len(rows) > 1
        return name, _sized_matrix(fields, rows) if has_size_line else _dense(fields)
    if name == "qubist":
        return name, _qubist(fields, rows)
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
    if fields.source.suffix == "qh":
        return "qubist"
    if fields.counts[rows[0]] == 1 and len(rows) > 1:
        size = fields.integers(fields.firsts[rows[:1]])[0]
        is_orlib = fields.counts[rows[1]] == 2 and len(rows) > 2 and fields.counts[rows[2]] == 3
        return "biqmac" if is_orlib and fields.counts[rows[1:]].sum() != size**2 else "matrix"
    if fields.counts[rows[0]] == 2 and fields.separator != " " and fields.cell_count(rows[0]) == 3:
        raise fields.error(rows[0], "the coefficient is empty; fill it in, or remove the line")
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


def _declared_vartype(source: Source, head: bytes) -> str | None:
    found = _VARTYPE.search(head)
    if found and found[1].decode().lower() not in _VARTYPES:
        raise source.error(f"the vartype {found[1].decode()!r} is neither BINARY nor SPIN; fix it")
    return found[1].decode().lower() if found else None


def read_qubo(
    path: Any,
    *,
    format: str | None = None,
    off_diagonal: str | None = None,
    vartype: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Model:
    """`off_diagonal` is "once" or "twice", where the format's own rule is not wanted.

    `vartype` is "binary" or "spin", for a file that does not say.
    """
    name = None if format is None else check_option(format.lower(), "format", [*FORMATS, *_ALIASES])
    name = _ALIASES.get(name or "", name)
    source = Source(path, encoding)
    for start, title, remedy in _OTHER_FORMATS:
        if re.match(start, source.data[: 2**16]):
            raise source.error(f"it is {title}, which is not read; {remedy}")
    head = b"" if source.binary_kind else source.text[: 2**16]
    declared = _declared_vartype(source, head)
    if vartype is not None:
        vartype = check_option(vartype.lower(), "vartype", _VARTYPES)
        if declared not in (None, vartype):
            raise source.error(f"it says that its variables are {declared}; drop `vartype`")

    if source.binary_kind in ("npy", "npz"):
        name = "matrix"
        given = load_matrix(source)
        entries = _Entries(given.row, given.col, given.data, range(given.shape[0]))
    else:
        if name is None and _PROGRAM_LINE.search(head):
            name = "qbsolv"
        elif name is None and declared:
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

    if (scale := _SCALE.search(head)) and parse([scale[1].decode()], ".")[0] != 1:
        source.notes.append(f"the scale {scale[1].decode()} in a comment is not part of the energy")
    if name == "coo" and not (vartype or declared):
        source.notes.append(
            "the file does not say whether its variables are 0/1 or spins; for spins, say `vartype='spin'`"
        )

    spins = (vartype or declared or ("spin" if name == "qubist" else "binary")) == "spin"
    summary = f"{title}, {n:,} {'spins' if spins else 'binary variables'}, {matrix.nnz:,} entries; "
    summary += f"one off the diagonal counts {rule} (`off_diagonal` changes that)"
    if rule == "twice":
        matrix = sp.csr_array(matrix + sp.triu(matrix, 1) + sp.tril(matrix, -1))
    return Model(matrix, list(entries.labels), spins, summary, source.notes)
