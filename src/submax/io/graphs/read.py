"""`read_graph`: telling a file's format, and handing it to that format's reader."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...core.checks import check_option
from ...core.deferred import deferred
from ...core.types import Array
from ..text import scan
from ..text.binary import load_matrix
from ..text.delimited import split_delimited
from ..text.fields import Fields
from ..text.signatures import CONTENTS
from ..text.source import InputError, Source
from . import numbered_formats as formats
from .adjacency import matrix_shape, read_adjacency
from .edge_header import Columns
from .edge_lists import read_edge_list
from .listing import Graph, Hypergraph, Listing, build_graph, numbered

FORMATS = {
    "edgelist": "edge list",
    "gset": "G-set",
    "matrix": "adjacency matrix",
    "mtx": "Matrix Market",
    "dimacs": "DIMACS",
    "metis": "METIS",
    "hmetis": "hMETIS",
    "pajek": "Pajek",
    "graphml": "GraphML",
    "gml": "GML",
    "npz": "SciPy matrix",
}
_ALIASES = {"rudy": "gset", "matrix-market": "mtx", "adjacency": "matrix", "hgr": "hmetis", "npy": "npz"}
_ALIASES |= dict.fromkeys(["snap", "konect", "edges", "csv", "tsv", "excel", "xlsx", "parquet", "arrow"], "edgelist")
_SIGNATURES = {
    "mtx": rb"(?i)\s*%+\s*MatrixMarket",
    "graphml": rb"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)",
    "pajek": rb"(?im)(?s:.*?)^\s*\*vertices\b",
    "dimacs": rb"(?m)(?s:.*?)^\s*p[ \t]+[A-Za-z]\w+[ \t]+\d+[ \t]+\d+\s*$",
    "gml": rb"(?im)(?s:.*?)^\s*graph\s*\[",
}
_SUFFIXES = {"mtx": "mtx", "graphml": "graphml", "gml": "gml", "col": "dimacs", "clq": "dimacs", "dimacs": "dimacs"}
_SUFFIXES |= {"hgr": "hmetis", "metis": "metis", "rudy": "gset", "gset": "gset"}


#: Above so many edges, a first line that fits them as counts does not do so by chance.
_NO_COINCIDENCE = 20
_QUBO_SUFFIXES = ("qubo", "sparse", "qs", "coo")
#: Formats whose fields are always split at spaces, and those that may also come from a spreadsheet.
_SPACED_READERS = {"mtx": formats.read_matrix_market, "dimacs": formats.read_dimacs, "pajek": formats.read_pajek}
_DELIMITED_READERS = {"gset": formats.read_gset, "metis": formats.read_metis, "matrix": read_adjacency}
_MARKUP_READERS = {name: deferred("io.graphs.markup_formats", f"read_{name}") for name in ("graphml", "gml")}
_IS_A_QUBO = "it looks like a QUBO, whose optimum is no cut; use submax qubo"


def _reads_as_metis(fields: Fields) -> bool:
    try:
        formats.read_metis(fields)
    except InputError:
        return False
    return True


def _format_of_text(file: Source) -> str | None:
    """The format that a signature or the file's name gives away."""
    if file.field_format:
        raise file.error(f"it is {CONTENTS[file.field_format]}, and no graph; use submax select")
    head = file.text[: 2**16]
    if re.match(rb'\s*[\[{]\s*["\[{]', head):
        raise file.error("JSON is not a graph format that is read; save an edge list or GraphML", 1)
    if re.search(rb'(?im)^[ \t"]*(p\W+qubo\b|#.*vartype\W*(binary|spin))', head):
        raise file.error(_IS_A_QUBO)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return name
    return _SUFFIXES.get(file.suffix)


def _is_matrix(fields: Fields) -> bool:
    """A square of up to 4 x 4 numbers is a list of edges too. It is unclear if it is symmetric with a zero diagonal."""
    shape = matrix_shape(fields)
    if shape is None:
        return False
    n = len(shape.rows)
    if shape.names or n > 4:
        return True
    cells = np.array([fields.row(row) for row in shape.rows])
    diagonal = fields.integers(fields.firsts[shape.rows] + np.arange(n))
    if n > 2 and (cells == cells.T).all() and not diagonal.any():
        raise fields.source.error(
            "it could be an adjacency matrix or a list of edges; say `format='matrix'` or `format='edgelist'`"
        )
    return False


def _is_metis(fields: Fields, rows: Array, header: Array) -> bool:
    """METIS has a line for each node, which may be blank, and lists each edge at both of its ends."""
    n, m, *code = header
    body = rows[1:]
    widths = fields.widths(body)
    lines = np.count_nonzero(fields.kinds[rows[0] + 1 :] != scan.MARKED)
    ragged = len(body) > 0 and widths.min() != widths.max()
    unlike_header = bool((widths != len(header)).any())
    named = fields.source.suffix == "graph"
    if named and (ragged or (len(body) <= n <= lines and unlike_header)):
        return True

    per_edge = 2 if code and code[0] % 10 == 1 else 1
    if not (len(body) <= n and (ragged or n <= lines) and widths.sum() == 2 * m * per_edge):
        return False
    if named or unlike_header:
        return True
    if len(body) == n and fields.separator == " " and _reads_as_metis(fields):
        raise fields.source.error(
            "it could be a METIS graph or a list of edges; say `format='metis'` or `format='edgelist'`"
        )
    return False


def _counts_pairs(fields: Fields, rows: Array, n: int, m: int) -> bool:
    """Whether a first line of two numbers counts the nodes and the edges, where each edge has two numbers too."""
    listed = len(rows) - 1
    if m <= listed and listed not in (m, 2 * m):  # as in most lists of edges, whose nodes are then not parsed for this
        return False
    nodes = fields.integers(fields.spread(rows[1:])[0])
    highest = nodes.max()
    if not (highest < n or (nodes.min() >= 1 and highest == n)):
        return False
    if listed >= _NO_COINCIDENCE:  # if the count is wrong, the reader says so
        return listed in (m, 2 * m) or (highest >= n - 1 and m > max(n, listed))
    if listed != m or fields.separator == "," or fields.source.suffix in ("edges", "edgelist", "tsv", "csv"):
        return False
    if nodes.min() == 0:  # as an edge, it would be the only one of its node n
        fields.source.notes.append("the first line was read as counts; `format='edgelist'` reads it as an edge")
        return True
    raise fields.error(
        rows[0],
        "this line could be the counts of nodes and edges, or an edge; say `format='gset'` or `format='edgelist'`",
    )


def _format_of_rows(fields: Fields) -> str:
    """Tell apart the formats that are only rows of numbers or names, by whether the first row counts the others."""
    source = fields.source
    if not len(fields.plain_rows) or re.match(rb"%\s*(a?sym|bip)\b", source.data[:20]):  # KONECT's first line
        return "edgelist"
    if _is_matrix(fields):
        return "matrix"
    rows = formats.body_rows(fields)
    header = fields.integers(fields.spread(rows[:1])[0])
    if not 2 <= len(header) <= 4 or not (header >= 0).all():
        return "edgelist"

    first, second, *code = header
    body = rows[1:]
    widths = fields.widths(body)
    counts_the_edges = not code and len(body) == second
    if counts_the_edges and (widths == 3).all():
        if not len(body):
            source.notes.append("its one line was read as a G-set header; `format='edgelist'` reads it as an edge")
        return "gset"
    if _is_metis(fields, rows, header):
        return "metis"
    if not len(body):
        return "edgelist"
    if len(body) == first and (not code or code[0] == 1) and widths.max() > max(3, widths.min()):
        return "hmetis"
    if not code and widths[0] == 3 and np.median(widths[:1000]) > 2:
        return "gset"  # with a wrong count, which its reader reports
    if not code and (widths == 2).all() and _counts_pairs(fields, rows, int(first), int(second)):
        return "gset"
    return "edgelist"


def _refuse_qubo(file: Source, listing: Listing, name: str) -> None:
    """A QUBO's entries read as edges too, with its diagonal as loops."""
    has_qubo_suffix = file.suffix in _QUBO_SUFFIXES
    if not (name == "gset" or (name == "edgelist" and has_qubo_suffix)):
        return
    loops = np.count_nonzero(listing.tails == listing.heads)
    if not loops:
        return
    says_qubo = not file.binary_kind and re.search(rb"(?im)^#.*qubo", file.text[:4096])
    if has_qubo_suffix or says_qubo or 2 * loops > len(listing.labels):
        raise file.error(f"{_IS_A_QUBO}, or if it is a graph with loops, say `format={name!r}`")
    file.notes.append("it has loops; if those are a QUBO's diagonal, use submax qubo")


def read_graph(
    path: Any,
    *,
    directed: bool | None = False,
    format: str | None = None,
    source: str | None = None,
    target: str | None = None,
    weight: str | None = None,
    weighted: bool = True,
    header: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Graph | Hypergraph:
    r"""Read a graph or hypergraph file, compressed or not.

    :doc:`/files` lists the formats and their rules.

    Parameters
    ----------
    path : path or open file
        "-" is standard input.
    directed : bool or None, default=False
        Keep the direction of arcs. `DirectedCut` and `influence` also heed that of a file that declares itself
        directed, unless this is None.
    format : str, default=None
        By default it is told from the content and the name.
    source : str, default=None
        The column of an edge table where edges start, by name or by number from 1.
    target : str, default=None
        The column where they end.
    weight : str, default=None
        The column, or the attribute, that holds the weights.
    weighted : bool, default=True
        False gives every edge weight 1.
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
    graph
        To pass to a cut objective. It has `labels`, `n`, `edges`, `total_weight`, `summary` and `notes`.

    Raises
    ------
    ValueError
        With the line and the cause, if the file is damaged or could be read in two ways.

    Examples
    --------
    >>> import io
    >>> from submax import Cut, read_graph
    >>> graph = read_graph(io.StringIO("a b 2\nb c 3\n"))
    >>> graph.labels, Cut(graph)(["b"])
    (['a', 'b', 'c'], 5.0)
    """
    name = None if format is None else check_option(format.lower(), "format", [*FORMATS, *_ALIASES])
    name = _ALIASES.get(name or "", name)
    file = Source(path, encoding)
    columns = Columns(source, target, weight, weighted, header)
    if file.binary_kind in ("npz", "npy"):
        name = "npz"
    elif name is None and file.binary_kind is None:
        name = _format_of_text(file)

    if name == "npz":
        matrix = load_matrix(file)
        listing = Listing(numbered(matrix.shape[0], 0), matrix.row, matrix.col, matrix.data)
    elif name in _MARKUP_READERS:
        listing = _MARKUP_READERS[name](file, columns)
    elif name in _SPACED_READERS:
        listing = _SPACED_READERS[name](Fields(file, decimal=decimal, quotes=name == "pajek"))
    else:
        fields = split_delimited(file, separator, decimal, sheet, edges=True, needed=columns.may_need)
        if name is None:
            name = "edgelist" if source or target or header else _format_of_rows(fields)
        if name == "hmetis":
            if directed:
                raise file.error("a hypergraph has no direction; drop `directed`")
            return formats.read_hmetis(fields, weighted)
        listing = read_edge_list(fields, columns) if name == "edgelist" else _DELIMITED_READERS[name](fields)
        del fields  # to free its memory before the matrix is built
        if format is None:
            _refuse_qubo(file, listing, name)

    has_columns = name == "edgelist"
    has_attributes = has_columns or name in _MARKUP_READERS
    if ((source or target) and not has_columns) or (weight and not has_attributes):
        raise file.error(
            f"the {FORMATS[name]} format has no columns to choose from; drop `source` and `target`, and `weight`"
        )
    if not weighted:
        listing.weights = None
    return build_graph(listing, file, FORMATS[name], directed)
