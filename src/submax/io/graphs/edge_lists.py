"""Edges as rows with named nodes: SNAP, KONECT, plain lists, and CSV and Excel tables."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..text import scan
from ..text.delimited import find_column, normalized
from ..text.fields import Fields
from ..text.numbers import looks_numeric
from .edge_header import Columns, data_rows, named_ends, split_off_header, weight_column
from .listing import Listing, numbered

#: Weights that all lie between these look like Unix times, from 1992 to 2036.
_EARLIEST_TIME = 7e8
_LATEST_TIME = 2.1e9


class _Comment(NamedTuple):
    row: int
    text: str


class _Layout(NamedTuple):
    """The number of columns, their names if they have any, and the positions of those that are read."""

    width: int
    header: list[str] | None
    tail: int
    head: int
    weight: int | None


def _usual_width(fields: Fields, rows: Array) -> int:
    """The commonest number of fields. The first row settles a tie."""
    frequency = np.bincount(fields.counts[rows[:1000]], minlength=3)
    first = int(fields.counts[rows[0]])
    return max(2, first if frequency[first] == frequency.max() else int(frequency.argmax()))


def _default_ends(header: list[str] | None) -> tuple[int, int]:
    if not header:
        return 0, 1
    if named := named_ends(header):
        return named
    numbers_the_edges = len(header) > 2 and normalized(header[0]) in ("", "id", "index", "edgeid")
    return (1, 2) if numbers_the_edges else (0, 1)


def _layout(
    fields: Fields, rows: Array, header: list[str] | None, comments: list[_Comment], columns: Columns
) -> _Layout:
    source = fields.source
    width = len(header) if header else _usual_width(fields, rows)
    if not header and comments:
        # A comment just above the edges may name the columns.
        words = comments[-1].text.lstrip("#% ").split()
        if len(words) == width and named_ends(words):
            header = words
    names = header or numbered(width)

    tail, head = _default_ends(header)
    if columns.source is not None:
        tail = find_column(source.error, names, columns.source)
    if columns.target is not None:
        head = find_column(source.error, names, columns.target)
    if tail == head:
        raise source.error("both ends of an edge are in one column; name each with `source` and `target`")

    weight: int | None
    if columns.weight is not None:
        weight = find_column(source.error, names, columns.weight)
    elif not columns.weighted:
        weight = None
    elif header:
        weight = weight_column(fields, rows, header, (tail, head))
    elif width > 4 or (width > 2 and 2 in (tail, head)):
        raise fields.error(rows[0], f"there are {width} columns and no header; say `weight=NUMBER` or `weighted=False`")
    else:
        weight = 2 if width > 2 else None
    return _Layout(width, header, tail, head, weight)


def _require_fields(fields: Fields, rows: Array, layout: _Layout) -> None:
    """Under a header and between separators, a row may end early if it holds all that is read."""
    least = max(layout.width, 2)
    if layout.header and fields.separator != " ":
        last_end = max(layout.tail, layout.head)
        least = max(last_end, layout.weight or 0) + 1
        if layout.weight is not None:
            widths = fields.widths(rows)
            short = rows[(widths <= layout.weight) & (widths > last_end)]
            if len(short) and fields.cell_count(short[0]) > layout.weight:
                name = layout.header[layout.weight]
                cause = f"the weight in the column {name!r} is empty; fill it in, or say `weighted=False`"
                raise fields.error(short[0], cause)
    expected = f"{layout.width} fields" if layout.width > 2 else "two nodes"
    fields.require_counts(rows, least, max(layout.width, least), expected)


def _note_doubts(fields: Fields, listing: Listing, codes: Array, columns: Columns) -> None:
    """Without a header, say what was guessed and could be wrong."""
    notes = fields.source.notes
    if listing.weights is not None:
        if columns.weight is None and ((listing.weights > _EARLIEST_TIME) & (listing.weights < _LATEST_TIME)).all():
            notes.append("the weights look like timestamps; if they are, say `weighted=False`")
    elif columns.header is None and len(listing.tails) > 1:
        first = [listing.labels[code] for code in codes[:2]]
        if not any(map(looks_numeric, first)) and not np.isin(codes[2:], codes[:2]).any():
            notes.append(f"the line {first!r} was read as an edge; say `header=True` if it names the columns")


def _apply_gephi_types(fields: Fields, rows: Array, header: list[str], listing: Listing) -> None:
    """Gephi says in a column "Type" whether each edge is directed."""
    names = list(map(normalized, header))
    if "type" in names and fields.counts[rows].min() > names.index("type"):
        types, words = fields.labels(fields.column(rows, names.index("type")))
        listing.undirected = np.array([word.lower() == "undirected" for word in words])[types]
        listing.declares_directed = "directed" in map(str.lower, words)


def read_edge_list(fields: Fields, columns: Columns) -> Listing:
    rows = data_rows(fields)
    if not len(rows):
        raise fields.source.error("there is nothing but comments in the file", len(fields.kinds))
    marked = fields.rows(scan.MARKED)[:50]
    comments = [_Comment(row, " ".join(fields.row(row))) for row in marked[marked < rows[0]].tolist()]
    header, rows = split_off_header(fields, rows, columns)
    if not len(rows):
        raise fields.source.error("there is a header, but no edge below it", len(fields.kinds))
    layout = _layout(fields, rows, header, comments, columns)
    _require_fields(fields, rows, layout)

    # Tails and heads alternate, so that labels are numbered in the order in which the file names them.
    ends = np.empty(2 * len(rows), np.uint32)
    ends[0::2] = fields.column(rows, layout.tail)
    ends[1::2] = fields.column(rows, layout.head)
    if fields.separator != " " and (empty := np.flatnonzero(fields.is_empty(ends))).size:
        raise fields.error_at(ends[empty[0]], "a node's name is empty; fill it in, or remove the line")
    codes, labels = fields.labels(ends)
    listing = Listing(labels, codes[0::2], codes[1::2])

    if layout.weight is not None:
        listing.weights = fields.numbers(fields.column(rows, layout.weight))
        column = repr(layout.header[layout.weight]) if layout.header else layout.weight + 1
        listing.remarks.append(f"weights from column {column}")
    if layout.header:
        _apply_gephi_types(fields, rows, layout.header, listing)
    else:
        _note_doubts(fields, listing, codes, columns)
    _apply_comments(fields, rows, comments, listing)
    return listing


def _declared_sizes(fields: Fields, rows: Array, comments: list[_Comment], listing: Listing, konect: bool) -> list[int]:
    """The number of nodes that SNAP's header declares, or KONECT's two numbers. Both must fit the edges."""
    sizes: list[int] = []
    for row, text in comments:
        if snap := re.search(r"(?i)nodes: ?(\d{1,30}) edges: ?(\d{1,30})", text):
            sizes = [int(snap[1])]
            edges = int(snap[2])
        elif konect and (counts := re.fullmatch(r"% ?(\d{1,30}) (\d{1,30}) (\d{1,30})", text)):
            edges, *sizes = map(int, counts.groups())
        else:
            continue
        fields.source.check_nodes(sum(sizes), fields.line(fields.firsts[row]))
        # Some files list each edge both ways, and count it once.
        doubled = abs(len(rows) - 2 * edges) <= 1 + np.count_nonzero(listing.tails == listing.heads)
        if not (doubled and np.array_equal(np.sort(listing.tails), np.sort(listing.heads))):
            fields.require_total(row, rows, edges, "edges")
        if konect:
            for side, size in enumerate(sizes):
                fields.nodes(fields.column(rows, side), size)
    return sizes


def _separate_sides(listing: Listing, sizes: list[int]) -> None:
    """In a bipartite graph of KONECT, the two columns number two different sets of nodes."""
    labels: list[str] = []
    for prefix, ends, size in zip("LR", (listing.tails, listing.heads), sizes or (0, 0)):
        names = numbered(size) or [listing.labels[i] for i in np.unique(ends)]
        place = {name: i + len(labels) for i, name in enumerate(names)}
        ends[:] = np.array([place.get(label, 0) for label in listing.labels])[ends]
        labels += [prefix + name for name in names]
    listing.labels = labels
    listing.remarks.append("bipartite, with nodes L1, L2, ... and R1, R2, ...")


def _add_isolated_nodes(fields: Fields, listing: Listing, n: int) -> None:
    known = set(listing.labels)
    everyone = numbered(n, 0 if "0" in known else 1)
    if known <= set(everyone):
        listing.labels += [label for label in everyone if label not in known]
    else:
        fields.source.notes.append(f"the header declares {n:,} nodes, but the others have no edge and no name")


def _apply_comments(fields: Fields, rows: Array, comments: list[_Comment], listing: Listing) -> None:
    """What the headers of SNAP and KONECT declare: direction, and counts."""
    konect = re.match(r"%\s*(sym|asym|bip)\b", comments[0].text) if comments else None
    kind = konect[1] if konect else ""
    if kind == "asym" or any(re.match(r"(?i)#\s*directed\b", text) for _, text in comments):
        listing.declares_directed = True
    if kind in ("sym", "bip") or any(re.match(r"(?i)#\s*undirected\b", text) for _, text in comments):
        listing.undirected = True
    sizes = _declared_sizes(fields, rows, comments, listing, bool(konect))
    if kind == "bip":
        _separate_sides(listing, sizes)
    elif sizes and len(listing.labels) < sizes[0]:
        _add_isolated_nodes(fields, listing, sizes[0])
