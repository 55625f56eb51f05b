"""`read_graph`: telling a file's format, and handing it to that format's reader."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...core.checks import check_option
from ..text import scan
from ..text.binary import load_matrix
from ..text.delimited import split_delimited
from ..text.fields import Fields
from ..text.source import InputError, Source
from . import numbered_formats as formats
from .listing import Graph, Hypergraph, Listing, build_graph, numbered
from .markup_formats import read_gml, read_graphml
from .named_formats import Columns, matrix_shape, read_adjacency, read_edge_list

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
_ALIASES |= dict.fromkeys(["snap", "konect", "edges", "csv", "tsv", "excel", "xlsx", "parquet"], "edgelist")
_SIGNATURES = {
    "mtx": rb"(?i)\s*%+\s*MatrixMarket",
    "graphml": rb"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)",
    "pajek": rb"(?im)(?s:.*?)^\s*\*vertices\b",
    "dimacs": rb"(?m)(?s:.*?)^\s*p[ \t]+[A-Za-z]\w+[ \t]+\d+[ \t]+\d+\s*$",
    "gml": rb"(?im)(?s:.*?)^\s*graph\s*\[",
}
_SUFFIXES = {"mtx": "mtx", "graphml": "graphml", "gml": "gml", "col": "dimacs", "clq": "dimacs", "dimacs": "dimacs"}
_SUFFIXES |= {"hgr": "hmetis", "metis": "metis", "rudy": "gset", "gset": "gset"}


_QUBO_SUFFIXES = ("qubo", "sparse", "qs", "coo")
_IS_A_QUBO = "it looks like a QUBO, whose optimum is no cut; use submax qubo"


def _reads_as_metis(fields: Fields) -> bool:
    try:
        formats.read_metis(fields)
    except InputError:
        return False
    return True


def _format_of_rows(fields: Fields) -> str:
    """Tell apart the formats that are only rows of numbers or names."""
    source = fields.source
    if not len(fields.plain_rows) or re.match(rb"%\s*(a?sym|bip)\b", source.data[:20]):
        return "edgelist"
    if shape := matrix_shape(fields):
        names, rows = shape
        if names or len(rows) > 4:
            return "matrix"
        cells = np.array([fields.row(row) for row in rows])
        if (
            len(rows) > 2
            and (cells == cells.T).all()
            and not fields.whole(fields.firsts[rows] + np.arange(len(rows))).any()
        ):
            raise source.error(
                "it could be an adjacency matrix or a list of edges; say `format='matrix'` or `format='edgelist'`"
            )
    rows = formats.body_rows(fields)
    header = fields.whole(fields.spread(rows[:1])[0])
    body = rows[1:]
    if not 2 <= len(header) <= 4 or not (header >= 0).all():
        return "edgelist"
    counts = fields.widths(body)
    first, second = header[:2]
    lines = np.count_nonzero(fields.kinds[rows[0] + 1 :] != scan.MARKED)
    ragged = len(body) > 0 and counts.min() != counts.max()
    if len(header) == 2 and len(body) == second and (counts == 3).all():
        if not len(body):
            source.notes.append("its one line was read as a G-set header; `format='edgelist'` reads it as an edge")
        return "gset"
    weighted = len(header) > 2 and header[2] % 10 == 1
    if source.suffix == "graph" and (ragged or (len(body) <= first <= lines and (counts != len(header)).any())):
        return "metis"
    fits_metis = len(body) <= first and (ragged or first <= lines) and counts.sum() == 2 * second * (1 + weighted)
    if fits_metis and ((counts != len(header)).any() or source.suffix == "graph"):
        return "metis"
    if fits_metis and len(body) == first and fields.separator == " " and _reads_as_metis(fields):
        raise source.error("it could be a METIS graph or a list of edges; say `format='metis'` or `format='edgelist'`")
    if ragged and len(body) == first and (len(header) == 2 or header[2] == 1) and counts.max() > 3:
        return "hmetis"
    if len(header) == 2 and len(body) and np.median(counts[:1000]) > 2 and counts[0] == 3:
        return "gset"
    if len(header) == 2 and len(body) == second > 0 and (counts == 2).all() and fields.separator != ",":
        nodes = fields.whole(fields.spread(body)[0])
        if ((nodes >= 1) & (nodes <= first)).all() and source.suffix not in ("edges", "edgelist", "tsv", "csv"):
            raise fields.error(
                rows[0],
                "this line could be the counts of nodes and edges, or an edge; say `format='gset'` or "
                "`format='edgelist'`",
            )
    return "edgelist"


def read_graph(
    path: Any,
    *,
    directed: bool = False,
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
    """Read a graph or hypergraph file, compressed or not. docs/files.md lists the formats and their rules.

    Parameters
    ----------
    path : a path, "-" for standard input, or an open file
    directed : keep the direction of arcs, for `DirectedCut`
    format : overrides what the content and the name suggest
    source, target, weight : columns of an edge table, by name or by number from 1; `weight` also names an attribute
    weighted : False gives every edge weight 1
    header, separator, decimal, encoding, sheet : override what is detected

    Raises ValueError, with the line and the cause, for a file that is damaged or could be read in two ways.
    """
    name = None if format is None else check_option(format.lower(), "format", [*FORMATS, *_ALIASES])
    name = _ALIASES.get(name or "", name)
    file = Source(path, encoding)
    columns = Columns(source, target, weight, weighted, header)
    if file.binary_kind in ("npz", "npy"):
        name = "npz"
    elif name is None and file.binary_kind is None:
        head = file.text[: 2**16]
        if re.match(rb'\s*[\[{]\s*["\[{]', head):
            raise file.error("JSON is not a graph format that is read; save an edge list or GraphML", 1)
        if re.search(rb'(?im)^[ \t"]*(p\W+qubo\b|#.*vartype\W*(binary|spin))', head):
            raise file.error(_IS_A_QUBO)
        name = next(
            (key for key, signature in _SIGNATURES.items() if re.match(signature, head)), _SUFFIXES.get(file.suffix)
        )

    if name == "npz":
        matrix = load_matrix(file)
        listing = Listing(numbered(matrix.shape[0], 0), matrix.row, matrix.col, matrix.data)
    elif name in ("graphml", "gml"):
        listing = (read_graphml if name == "graphml" else read_gml)(file, columns)
    elif name in ("mtx", "dimacs", "pajek"):
        fields = Fields(file, decimal=decimal, quotes=name == "pajek")
        listing = {"mtx": formats.read_matrix_market, "dimacs": formats.read_dimacs, "pajek": formats.read_pajek}[name](
            fields
        )
    else:
        fields = split_delimited(file, separator, decimal, sheet, edges=True, needed=columns.may_need)
        name = name or ("edgelist" if source or target or header else _format_of_rows(fields))
        if name == "hmetis":
            if directed:
                raise file.error("a hypergraph has no direction; drop `directed`")
            return formats.read_hmetis(fields, weighted)
        readers = {"gset": formats.read_gset, "metis": formats.read_metis, "matrix": read_adjacency}
        listing = read_edge_list(fields, columns) if name == "edgelist" else readers[name](fields)
        del fields
        suspect = name == "gset" or (name == "edgelist" and file.suffix in _QUBO_SUFFIXES)
        if suspect and format is None and (loops := np.count_nonzero(listing.tails == listing.heads)):
            named = file.suffix in _QUBO_SUFFIXES or (
                not file.binary_kind and re.search(rb"(?im)^#.*qubo", file.text[:4096])
            )
            if named or 2 * loops > len(listing.labels):
                raise file.error(f"{_IS_A_QUBO}, or if it is a graph with loops, say `format={name!r}`")
            file.notes.append("it has loops; if those are a QUBO's diagonal, use submax qubo")
    if (
        (source or target or weight)
        and name != "edgelist"
        and not (name in ("graphml", "gml") and not (source or target))
    ):
        raise file.error(f"the {FORMATS[name]} format has no columns to choose from; drop the flags that name them")
    if not weighted:
        listing.weights = None
    return build_graph(listing, file, FORMATS[name], directed)
