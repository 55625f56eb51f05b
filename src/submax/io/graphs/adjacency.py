"""Adjacency matrices as text, with or without labels on their rows and columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.types import Array
from ..text.delimited import is_title
from ..text.fields import Fields
from ..text.numbers import looks_numeric
from .edge_header import data_rows, named_ends
from .listing import Listing, numbered

#: The most titles that may stand above a matrix.
_MOST_TITLES = 4


class MatrixShape(NamedTuple):
    """The labels of the columns, or None; and the rows of numbers."""

    names: list[str] | None
    rows: Array


def _labels_on_both_sides(fields: Fields, top: list[str], body: Array) -> list[str] | None:
    """The labels in the row `top`, if the first column of `body` repeats them."""
    if not 2 <= len(body) <= len(top) or not all(looks_numeric(word) for word in fields.row(body[0])[1:] if word):
        return None
    if len(top) == len(body) and fields.counts[body].max() > len(top):
        names = top  # there is no corner cell
    elif top[0] in top[1:] or looks_numeric(top[0]):
        return None  # a corner cell is empty, or a word that is no label
    else:
        names = top[1:]
    labels = [fields.text(field) for field in fields.firsts[body]]
    cut_short = not top[0] and names[: len(labels)] == labels
    if len(set(names)) == len(names) and (sorted(names) == sorted(labels) or cut_short):
        return names
    return None


def _has_labels_above_only(fields: Fields, top: list[str], body: Array) -> bool:
    """Distinct words above a square of numbers with a zero diagonal."""
    if not (2 < len(top) == len(body) == len(set(top)) and (fields.counts[body] == len(top)).all()):
        return False
    diagonal = fields.integers(fields.firsts[body] + np.arange(len(top)))
    return not (diagonal.any() or any(map(looks_numeric, top)) or named_ends(top))


def matrix_shape(fields: Fields) -> MatrixShape | None:
    """None if the text cannot be an adjacency matrix."""
    rows = data_rows(fields)
    for start in range(min(len(rows), _MOST_TITLES + 1)):
        top = fields.row(rows[start])
        body = rows[start + 1 :]
        if names := _labels_on_both_sides(fields, top, body):
            return MatrixShape(names, body)
        if _has_labels_above_only(fields, top, body):
            return MatrixShape(top, body)
        if len(top) == len(body) + 1 and (fields.counts[body] == len(top)).all() and all(map(looks_numeric, top)):
            return MatrixShape(None, rows[start:])
        if not is_title(top):
            break
    return None


def read_adjacency(fields: Fields) -> Listing:
    shape = matrix_shape(fields)
    if shape is None:
        raise fields.source.error("an adjacency matrix must be square, with the same labels on its rows and columns", 1)
    names, rows = shape
    n = len(rows)
    if names and n < len(names):
        raise fields.error(rows[-1], f"the matrix has {len(names)} columns but {n} rows; the file may be truncated")
    first_cells = list(map(fields.text, fields.firsts[rows]))
    has_row_labels = bool(names and set(first_cells) == set(names))
    skip = int(has_row_labels)
    fields.require_counts(rows, 1, n + skip, f"a label and {n} weights" if has_row_labels else f"{n} weights")

    entries, tails = fields.spread(rows, skip)
    filled = ~fields.is_empty(entries)  # an empty cell is no edge
    entries = entries[filled]
    tails = tails[filled]
    weights = fields.numbers(entries)
    heads = entries - fields.firsts[rows][tails] - skip
    if names and has_row_labels:  # the rows may come in another order than the columns
        place = {name: i for i, name in enumerate(names)}
        tails = np.array([place[label] for label in first_cells])[tails]
    is_edge = weights != 0
    return Listing(names or numbered(n, 0), tails[is_edge], heads[is_edge], weights[is_edge])
