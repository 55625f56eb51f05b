"""The top of an edge table: its titles, its header, and which columns hold the ends and the weight of an edge."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..text import scan
from ..text.delimited import is_title, normalized
from ..text.fields import Fields
from ..text.numbers import looks_numeric

#: The usual names of the two ends of an edge.
_ENDS = re.findall(
    r"(\w+)/(\w+)",
    "source/target from/to src/dst src/dest src/tgt src/trg src/target source/destination source/dest source/sink "
    "tail/head origin/destination origin/dest start/end sender/receiver sender/recipient parent/child u/v i/j",
)
#: The usual names of a weight, the likeliest first.
WEIGHT_NAMES = ["weight", "weights", "edgeweight", "wt", "w", "value", "strength", "cost", "capacity", "count"]
WEIGHT_NAMES += ["amount", "score", "rating", "sign", "length", "distance"]
_NOT_WEIGHTS = re.compile(r"|.*(id|time|timestamp|date|year)|index|key|type|label|name|ts|t|unnamed0|month|day|season")
#: What "source_node_id" has around "source".
_AROUND_AN_END = re.compile(r"^(node|vertex)(?=\w{2})|(?<=\w{2})(node|vertex)?(id|name)?$")
#: The rows among which a header is looked for.
_TOP_ROWS = 12


class Columns(NamedTuple):
    """What the user said about the columns."""

    source: str | None = None
    target: str | None = None
    weight: str | None = None
    weighted: bool = True
    header: bool | None = None

    def may_need(self, name: str) -> bool:
        """Whether a column of this name was asked for, or is called as an edge's end is."""
        asked = [normalized(own) for own in (self.source, self.target, self.weight) if isinstance(own, str)]
        usual = [end for pair in _ENDS for end in pair if len(end) > 1]
        return normalized(name) in asked + usual


def named_ends(words: list[str]) -> tuple[int, int] | None:
    """The positions of the tail and the head, if these words name them."""
    names = [_AROUND_AN_END.sub("", normalized(word)) for word in words]
    for tail, head in _ENDS:
        if tail in names and head in names:
            return names.index(tail), names.index(head)
    return None


def data_rows(fields: Fields) -> Array:
    """Rows that are no comment. Between commas, semicolons or tabs, a full row such as "#ml,#ai" is data."""
    rows = fields.plain_rows
    marked = fields.rows(scan.MARKED)
    if fields.separator == " " or not len(marked):
        return rows
    width = np.median(fields.counts[rows]) if len(rows) else fields.counts[marked[-1]]
    hashtags = []
    for row in marked[fields.counts[marked] == width].tolist():
        first = fields.text(fields.firsts[row])
        # Between tabs, "#1" is more likely an edge that was commented out.
        if re.match(r"[#%]\w", first) and not (fields.separator == "\t" and first[1].isdigit()):
            hashtags.append(row)
    return np.union1d(rows, np.array(hashtags, np.int64)) if hashtags else rows


def _is_header(fields: Fields, words: list[str], below: Array, width: int) -> bool:
    """Whether a row of the right width names the columns, rather than being the first edge."""
    ends = named_ends(words)
    if ends and len(words[ends[0]]) > 1:
        # "source sink 5" is an edge of a flow network.
        return not (width > 2 and looks_numeric(words[-1]) and ends == (0, 1))

    sample = [fields.row(row) for row in below[:2000]]
    nodes = {word for row in sample for word in row[:2]}
    if not sample or any(map(looks_numeric, words[:2])) or nodes & set(words[:2]):
        return False

    third = words[2] if len(words) > 2 else ""
    words_above_numbers = all(map(looks_numeric, nodes)) and not any(map(looks_numeric, words))
    if ends or words_above_numbers:
        return not looks_numeric(third)
    if third and not looks_numeric(third) and third.lower() not in ("nan", "inf", "-inf"):
        return any(len(row) > 2 and looks_numeric(row[2]) for row in sample[:20])  # a word above weights

    # "node1, node2" is a header, unless the nodes below are called so too.
    twins = re.fullmatch(r"(\w+)[1a] \1[2b]", " ".join(map(normalized, words[:2])))
    if not twins or len(twins[1]) < 2:
        return False
    return not any(normalized(node).startswith(twins[1]) for node in nodes)


def _named_header(fields: Fields, rows: Array, top: list[list[str]], width: int, columns: Columns) -> int | None:
    """The place of a row that names both ends, and has only titles above it."""
    asked = {normalized(name) for name in (columns.source, columns.target) if name and not name.isdigit()}
    for i, words in enumerate(top):
        if asked:
            names_ends = asked <= set(map(normalized, words))
        else:
            names_ends = bool(named_ends(words)) and _is_header(fields, words, rows[i + 1 :], width)
        edge_above = any(
            not is_title(above) or (len(above) == len(words) and looks_numeric(above[-1])) for above in top[:i]
        )
        # A title such as "Flights from Oslo to Rome" names both ends too, but is wider than the table.
        wide_title = len(words) > width and fields.separator == " " and i < len(top) - 1
        if names_ends and not edge_above and not wide_title and len(words) <= 2 * width + 8:
            return i
    return None


def _count_titles(rows: Array, top: list[list[str]], width: int) -> int:
    numeric_body = all(map(looks_numeric, top[-1][:2]))
    for i, words in enumerate(top[:-1]):
        names_a_node = any(words[0] in row[:2] for row in top[i + 1 :])
        blank_below = rows[i + 1] > rows[i] + 1
        one_sentence = len(words) == 1 and " " in words[0]
        set_apart = blank_below or numeric_body or one_sentence
        above_header = width > 2 and not looks_numeric(words[-1]) and not any(map(looks_numeric, top[i + 1]))
        if not is_title(words) or names_a_node or not set_apart or (len(words) == width and not above_header):
            return i
    return len(top) - 1


def split_off_header(fields: Fields, rows: Array, columns: Columns) -> tuple[list[str] | None, Array]:
    """The header, if there is one, and the rows of edges. Skipped titles get a note."""
    notes = fields.source.notes
    width = int(np.median(fields.counts[rows[-1000:]]) + 0.5)
    top = [fields.row(row) for row in rows[:_TOP_ROWS]]
    start = None if columns.header is False else _named_header(fields, rows, top, width, columns)
    if start is not None:
        has_header = True
    elif columns.header is not None:
        start = _count_titles(rows, top, width)
        has_header = columns.header
    else:
        start = _count_titles(rows, top, width)
        has_header = _is_header(fields, top[start], rows[start + 1 :], width)
        if has_header:
            notes.append(f"the line {top[start]!r} was taken for a header; `header=False` reads it as an edge")
        elif set(map(normalized, top[start])) <= {"source", "target", "weight"}:
            cause = "the header does not name both a source and a target; add the missing column"
            raise fields.error(rows[start], cause)
    if start:
        notes.append(f"skipped the title {' '.join(top[0])[:60]!r}")
    if has_header:
        return top[start], rows[start + 1 :]
    return None, rows[start:]


def weight_column(fields: Fields, rows: Array, header: list[str], ends: tuple[int, int]) -> int | None:
    """The column that the header calls a weight, or else a third column of numbers."""
    others = {i: normalized(name) for i, name in enumerate(header) if i not in ends}
    for usual in WEIGHT_NAMES:
        matches = [i for i, name in others.items() if name == usual]
        if len(matches) > 1:
            raise fields.source.error(f"several columns are called {usual!r}; choose one by its number with `weight`")
        if matches:
            return matches[0]

    first = fields.row(rows[0])
    for i, name in others.items():
        if i >= len(first) or not looks_numeric(first[i]) or _NOT_WEIGHTS.fullmatch(name):
            continue
        if named_ends(header) or len(header) > 3:
            raise fields.source.error(
                f"the column {header[i]!r} may or may not hold weights; say `weight=NAME` or `weighted=False`"
            )
        return i
    return None
