"""Edges as rows with named nodes (SNAP, KONECT, plain lists, CSV and Excel tables), and adjacency matrices."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..text import scan
from ..text.delimited import find_column, is_title, normalized
from ..text.fields import Fields
from ..text.numbers import looks_numeric
from .listing import Listing, numbered

_ENDS = re.findall(
    r"(\w+)/(\w+)",
    "source/target from/to src/dst src/dest src/tgt src/trg src/target source/destination source/dest source/sink "
    "tail/head origin/destination origin/dest start/end sender/receiver sender/recipient parent/child u/v i/j",
)
WEIGHT_NAMES = ["weight", "weights", "edgeweight", "wt", "w", "value", "strength", "cost", "capacity", "count"]
WEIGHT_NAMES += ["amount", "score", "rating", "sign", "length", "distance"]
_NOT_WEIGHTS = re.compile(r"|.*(id|time|timestamp|date|year)|index|key|type|label|name|ts|t|unnamed0|month|day|season")


class Columns(NamedTuple):
    """What the user said about the columns."""

    source: str | None = None
    target: str | None = None
    weight: str | None = None
    weighted: bool = True
    header: bool | None = None

    def may_need(self, name: str) -> bool:
        """Whether a column of this name was asked for, or is called as an edge's end is."""
        asked = [normalized(own) for own in self[:3] if isinstance(own, str)]
        return normalized(name) in asked or any(normalized(name) in pair for pair in _ENDS if len(pair[0]) > 1)


def _named_ends(words: list[str]) -> tuple[int, int] | None:
    names = [
        re.sub(r"^(node|vertex)(?=\w{2})|(?<=\w{2})(node|vertex)?(id|name)?$", "", normalized(word)) for word in words
    ]
    return next(((names.index(a), names.index(b)) for a, b in _ENDS if a in names and b in names), None)


def data_rows(fields: Fields) -> Array:
    """Rows that are no comment. Between commas, semicolons or tabs, a full row such as "#ml,#ai" is data."""
    rows = fields.plain_rows
    marked = fields.rows(scan.MARKED)
    if fields.separator == " " or not len(marked):
        return rows
    width = np.median(fields.counts[rows]) if len(rows) else fields.counts[marked[-1]]
    full = [
        r for r in marked[fields.counts[marked] == width].tolist() if re.match(r"[#%]\w", fields.text(fields.firsts[r]))
    ]
    tags = [r for r in full if fields.separator != "\t" or not fields.text(fields.firsts[r])[1].isdigit()]
    return np.union1d(rows, np.array(tags, np.int64)) if tags else rows


def _is_header(fields: Fields, words: list[str], below: Array, width: int) -> bool:
    """Whether a row of the right width names the columns, rather than being the first edge."""
    ends = _named_ends(words)
    if ends and len(words[ends[0]]) > 1:
        return not (width > 2 and looks_numeric(words[-1]) and ends == (0, 1))
    sample = [fields.row(row) for row in below[:2000]]
    nodes = {word for row in sample for word in row[:2]}
    if any(looks_numeric(word) for word in words[:2]) or nodes & set(words[:2]) or not sample:
        return False
    if ends or all(map(looks_numeric, nodes)) and not any(map(looks_numeric, words)):
        return not (len(words) > 2 and looks_numeric(words[2]))
    if len(words) > 2 and words[2] and not looks_numeric(words[2]) and words[2].lower() not in ("nan", "inf", "-inf"):
        return any(len(row) > 2 and row[2] != words[2] and looks_numeric(row[2]) for row in sample[:20])
    stems = re.fullmatch(r"(\w+)[1a] \1[2b]", " ".join(map(normalized, words[:2])))  # such as node1, node2
    return bool(stems and len(stems[1]) > 1 and not any(normalized(node).startswith(stems[1]) for node in nodes))


def _split_off_top(fields: Fields, rows: Array, columns: Columns) -> tuple[list[str] | None, Array]:
    """The header, if there is one, and the rows of edges. Skipped titles get a note."""
    width = int(np.median(fields.counts[rows[-1000:]]) + 0.5)
    top = [fields.row(row) for row in rows[:12]]
    wanted = {normalized(name) for name in (columns.source, columns.target) if name and not name.isdigit()}
    start = None
    header = False
    if columns.header is not False:
        for i, words in enumerate(top):
            named = wanted <= set(map(normalized, words)) if wanted else _named_ends(words)
            captions = all(
                is_title(above) and (len(above) != len(words) or not looks_numeric(above[-1])) for above in top[:i]
            )
            if (
                named
                and captions
                and len(words) <= 2 * width + 8
                and (wanted or _is_header(fields, words, rows[i + 1 :], width))
            ):
                if len(words) <= width or fields.separator != " " or i == len(top) - 1:
                    start = i
                    header = True
                    break
    if start is None:
        start = 0
        numeric_body = all(map(looks_numeric, top[-1][:2]))
        while start < len(top) - 1 and is_title(top[start]):
            words = top[start]
            below = top[start + 1]
            set_apart = rows[start + 1] > rows[start] + 1 or numeric_body or (len(words) == 1 and " " in words[0])
            above_header = width > 2 and not looks_numeric(words[-1]) and not any(map(looks_numeric, below))
            names_a_node = any(words[0] in row[:2] for row in top[start + 1 :])
            if names_a_node or not (set_apart and (len(words) != width or above_header)):
                break
            start += 1
        header = _is_header(fields, top[start], rows[start + 1 :], width) if columns.header is None else columns.header
        if header and columns.header is None:
            fields.source.notes.append(
                f"the line {top[start]!r} was taken for a header; `header=False` reads it as an edge"
            )
    if not header and columns.header is None and set(map(normalized, top[start])) <= {"source", "target", "weight"}:
        raise fields.error(rows[start], "the header does not name both a source and a target; add the missing column")
    if start:
        fields.source.notes.append(f"skipped the title {' '.join(top[0])[:60]!r}")
    return (top[start], rows[start + 1 :]) if header else (None, rows[start:])


def _weight_column(fields: Fields, rows: Array, names: list[str], ends: tuple[int, int], named: bool) -> int | None:
    others = {i: normalized(name) for i, name in enumerate(names) if i not in ends}
    for usual in WEIGHT_NAMES:
        matches = [i for i, name in others.items() if name == usual]
        if len(matches) > 1:
            raise fields.source.error(f"several columns are called {usual!r}; choose one by its number with `weight`")
        if matches:
            return matches[0]
    first = fields.row(rows[0]) if len(rows) else []
    numeric = [
        i for i, name in others.items() if not _NOT_WEIGHTS.fullmatch(name) and looks_numeric("".join(first[i : i + 1]))
    ]
    if numeric and (named or len(names) > 3):
        raise fields.source.error(
            f"the column {names[numeric[0]]!r} may or may not hold weights; say `weight=NAME` or `weighted=False`"
        )
    return numeric[0] if numeric else None


def read_edge_list(fields: Fields, columns: Columns) -> Listing:
    source = fields.source
    rows = data_rows(fields)
    if not len(rows):
        raise source.error("there is nothing but comments in the file", len(fields.kinds))
    comments = [(r, " ".join(fields.row(r))) for r in fields.rows(scan.MARKED)[:50].tolist() if r < rows[0]]
    header, rows = _split_off_top(fields, rows, columns)
    if not len(rows):
        raise source.error("there is a header, but no edge below it", len(fields.kinds))
    width = len(header or ())
    if not header:
        tally = np.bincount(fields.counts[rows[:1000]], minlength=3)
        width = max(
            2, int(fields.counts[rows[0]]) if tally[fields.counts[rows[0]]] == tally.max() else int(tally.argmax())
        )
        # A comment just above the edges may name the columns.
        words = comments[-1][1].lstrip("#% ").split() if comments else []
        header = words if len(words) == width and _named_ends(words) else None
    names = header or numbered(width)
    named = _named_ends(header) if header else None
    ends = named or (
        (1, 2) if header and width > 2 and normalized(header[0]) in ("", "id", "index", "edgeid") else (0, 1)
    )
    tail, head = (
        end if name is None else find_column(source.error, names, name) for name, end in zip(columns[:2], ends)
    )
    if tail == head:
        raise source.error("both ends of an edge are in one column; name each with `source` and `target`")

    if columns.weight is not None or not columns.weighted:
        weight = find_column(source.error, names, columns.weight) if columns.weight is not None else None
    elif header:
        weight = _weight_column(fields, rows, names, (tail, head), bool(named))
    elif width > 4 or (width > 2 and 2 in (tail, head)):
        raise fields.error(rows[0], f"there are {width} columns and no header; say `weight=NUMBER` or `weighted=False`")
    else:
        weight = 2 if width > 2 else None
    least = max(tail, head, weight or 0) + 1 if header and fields.separator != " " else max(width, 2)
    if header and weight is not None and fields.separator != " ":
        short = rows[(fields.widths(rows) <= weight) & (fields.widths(rows) > max(tail, head))][:1]
        if len(short) and fields.cell_count(short[0]) > weight:
            raise fields.error(
                short[0], f"the weight in the column {names[weight]!r} is empty; fill it in, or say `weighted=False`"
            )
    fields.require_counts(rows, least, max(width, least), f"{width} fields" if width > 2 else "two nodes")

    both = np.empty(2 * len(rows), np.uint32)
    both[0::2], both[1::2] = fields.column(rows, tail), fields.column(rows, head)
    if fields.separator != " " and (empty := np.flatnonzero(fields.is_empty(both))).size:
        raise fields.error_at(both[empty[0]], "a node's name is empty; fill it in, or remove the line")
    codes, labels = fields.labels(both)
    listing = Listing(
        labels, codes[0::2], codes[1::2], None if weight is None else fields.numbers(fields.column(rows, weight))
    )
    if not header and columns.header is None and weight is None and len(rows) > 1:
        first = [labels[code] for code in codes[:2]]
        if not any(map(looks_numeric, first)) and not np.isin(codes[2:], codes[:2]).any():
            source.notes.append(f"the line {first!r} was read as an edge; say `header=True` if it names the columns")
    if weight is not None:
        listing.remarks.append(
            f"weights from column {names[weight]!r}" if header else f"weights from column {weight + 1}"
        )
        if (
            not header
            and columns.weight is None
            and listing.weights is not None
            and (abs(listing.weights - 1.4e9) < 7e8).all()
        ):
            source.notes.append("the weights look like timestamps; if they are, say `weighted=False`")
    if (
        header
        and "type" in (kinds := list(map(normalized, header)))
        and fields.counts[rows].min() > kinds.index("type")
    ):
        types, words = fields.labels(fields.column(rows, kinds.index("type")))  # as Gephi writes it
        listing.undirected = np.array([word.lower() == "undirected" for word in words])[types]
        listing.declares_directed = "directed" in map(str.lower, words)
    _apply_comments(fields, rows, comments, listing)
    return listing


def _apply_comments(fields: Fields, rows: Array, comments: list[tuple[int, str]], listing: Listing) -> None:
    """What the headers of SNAP and KONECT declare: direction, and counts."""
    konect = re.match(r"%\s*(sym|asym|bip)\b", comments[0][1]) if comments else None
    kind = konect[1] if konect else ""
    sizes = []
    listing.declares_directed |= kind == "asym" or any(re.match(r"(?i)#\s*directed\b", text) for _, text in comments)
    if kind in ("sym", "bip") or any(re.match(r"(?i)#\s*undirected\b", text) for _, text in comments):
        listing.undirected = True
    for row, text in comments:
        snap = re.search(r"(?i)nodes: ?(\d{1,30}) edges: ?(\d{1,30})", text)
        counts = re.fullmatch(r"% ?(\d{1,30}) (\d{1,30}) (\d{1,30})", text) if konect else None
        if snap or counts:
            m, *sizes = map(int, (snap[2], snap[1]) if snap else counts.groups() if counts else ())
            fields.source.check_nodes(sum(sizes), fields.line(fields.firsts[row]))
            doubled = abs(len(rows) - 2 * m) <= 1 + np.count_nonzero(listing.tails == listing.heads)
            if not (doubled and np.array_equal(np.sort(listing.tails), np.sort(listing.heads))):
                fields.require_total(row, rows, m, "edges")
            if konect:
                for side, size in enumerate(sizes):
                    fields.nodes(fields.column(rows, side), size)
    if kind == "bip":  # the two columns number two different sets of nodes
        sides: list[str] = []
        for prefix, ends, size in zip("LR", (listing.tails, listing.heads), sizes or (0, 0)):
            names = numbered(size) or [listing.labels[i] for i in np.unique(ends)]
            place = {name: i + len(sides) for i, name in enumerate(names)}
            ends[:] = np.array([place.get(label, 0) for label in listing.labels])[ends]
            sides += [prefix + name for name in names]
        listing.labels = sides
        listing.remarks.append("bipartite, with nodes L1, L2, ... and R1, R2, ...")
    elif sizes and len(listing.labels) < sizes[0]:
        known = set(listing.labels)
        everyone = numbered(sizes[0], 0 if "0" in known else 1)
        if known <= set(everyone):
            listing.labels += [label for label in everyone if label not in known]
        else:
            fields.source.notes.append(
                f"the header declares {sizes[0]:,} nodes, but the others have no edge and no name"
            )


def matrix_shape(fields: Fields) -> tuple[list[str] | None, Array] | None:
    """The column labels (None if there are none) and the rows of an adjacency matrix; None if it cannot be one."""
    rows = data_rows(fields)
    for start in range(min(len(rows), 5)):
        top = fields.row(rows[start])
        body = rows[start + 1 :]
        if 2 <= len(body) <= len(top) and all(looks_numeric(word) for word in fields.row(body[0])[1:] if word):
            labels = [fields.text(field) for field in fields.firsts[body]]
            # The corner cell is empty, a word that is no label, or absent. A matrix may also have been cut short.
            names = top if len(top) == len(body) and fields.counts[body].max() > len(top) else top[1:]
            cornered = names is top or not (top[0] in names or looks_numeric(top[0]))
            if cornered and len(set(names)) == len(names):
                if sorted(names) == sorted(labels) or (not top[0] and names[: len(labels)] == labels):
                    return names, body
        if 2 < len(top) == len(body) == len(set(top)) and (fields.counts[body] == len(top)).all():
            diagonal = fields.whole(fields.firsts[body] + np.arange(len(top)))
            if not (diagonal.any() or any(map(looks_numeric, top)) or _named_ends(top)):
                return top, body  # labels above the columns only
        if len(top) == len(body) + 1 and (fields.counts[body] == len(top)).all() and all(map(looks_numeric, top)):
            return None, rows[start:]
        if not is_title(top):
            break
    return None


def read_adjacency(fields: Fields) -> Listing:
    shape = matrix_shape(fields)
    if shape is None:
        raise fields.source.error("an adjacency matrix must be square, with the same labels on its rows and columns", 1)
    names, rows = shape
    if names and len(rows) < len(names):
        raise fields.error(
            rows[-1], f"the matrix has {len(names)} columns but {len(rows)} rows; the file may be truncated"
        )
    labelled = bool(names and set(map(fields.text, fields.firsts[rows])) == set(names))
    fields.require_counts(rows, 1, len(rows) + labelled, "a label and " * labelled + f"{len(rows)} weights")
    entries, tails = fields.spread(rows, labelled)
    filled = ~fields.is_empty(entries)  # an empty cell is no edge
    entries = entries[filled]
    tails = tails[filled]
    weights = fields.numbers(entries)
    heads = entries - fields.firsts[rows][tails] - labelled
    if names and labelled:
        place = {name: i for i, name in enumerate(names)}
        tails = np.array([place[fields.text(field)] for field in fields.firsts[rows]])[tails]
    return Listing(names or numbered(len(rows), 0), tails[weights != 0], heads[weights != 0], weights[weights != 0])
