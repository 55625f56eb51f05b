"""The forms in which rows may come. Arrow is loaded only for a table."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
import scipy.sparse as sp

from ...core.checks import is_fingerprint, require_known_type
from ...core.types import Unchecked
from ...io.tables.files import names_several
from .bits import are_fingerprints

if TYPE_CHECKING:
    from ...io.tables.columns import Table

#: A `Table`, or what a matrix of numbers can be made from.
Opened: TypeAlias = Any
_GLANCED_ROWS = 5
_GLANCED_COLUMNS = 100


@dataclass(frozen=True)
class TableFile:
    """A path, or several, that have not been read yet; with the arguments of `read_table`."""

    path: str | tuple[str, ...]
    options: Mapping[str, Any]


def path_of(data: Unchecked) -> str | tuple[str, ...] | None:
    if isinstance(data, TableFile):
        return data.path
    if isinstance(data, str | os.PathLike):
        return os.fspath(data)
    return None


def is_in_pieces(data: Unchecked) -> bool:
    """Whether it names several files, or one of Parquet."""
    path = path_of(data)
    return path is not None and (names_several(path) or str(path).lower().endswith(".parquet"))


def is_table(data: Opened) -> TypeGuard[Table]:
    return hasattr(data, "is_bookkeeping")


def _is_missing(item: object) -> bool:
    return isinstance(item, float | None) or type(item).__name__ == "NAType"


def are_texts(data: Unchecked) -> bool:
    """Whether the data is a plain sequence of strings. None, NaN and pandas.NA stand for empty ones."""
    if sp.issparse(data) or isinstance(data, Mapping):
        return False
    is_sequence = isinstance(data, Sequence) and not isinstance(data, str | bytes)
    if not (is_sequence or len(getattr(data, "shape", ())) == 1):
        return False
    first = next((item for item in data if not _is_missing(item)), None)
    return isinstance(first, str)


def _has_text_cells(data: Unchecked) -> bool:
    """Whether it is a matrix with some text in its first rows, as `frame.values` is."""
    if isinstance(data, np.ndarray):
        is_matrix = data.ndim == 2 and data.dtype.kind in "OU"
    else:
        is_matrix = len(data) > 0 and all(isinstance(row, list | tuple) and len(row) == len(data[0]) for row in data)
    return is_matrix and any(isinstance(cell, str) for row in data[:_GLANCED_ROWS] for cell in row[:_GLANCED_COLUMNS])


def opened(data: Unchecked, text_column: str | None = None, first_row: int = 0) -> Opened:
    """A `Table` for a path or any kind of table, and otherwise the data as it is.

    With a `text_column`, a sequence of strings is a table of that column. Errors count rows from `first_row`.
    """
    if text_column is not None and are_texts(data):
        from ...io.tables.frames import TextList

        return TextList(data, text_column)
    if isinstance(data, list | tuple) and data and isinstance(data[0], Mapping):
        from ...io.tables.records import table_of_records

        return table_of_records(data, "the records", first_row=first_row)
    if sp.issparse(data) or are_fingerprints(data):
        return data
    if isinstance(data, np.ndarray | list | tuple) and not _has_text_cells(data):
        require_known_type(data, "the data")
        return data

    from ...io.tables.frames import as_table, cells_as_table
    from ...io.tables.read import read_table

    if isinstance(data, np.ndarray | list | tuple):
        return cells_as_table(np.array(data, object), first_row)
    if isinstance(data, TableFile):
        return read_table(data.path, **data.options)
    if isinstance(data, str | os.PathLike) or hasattr(data, "readline"):
        return read_table(data)
    table = as_table(data, first_row)
    if table is None:
        require_known_type(data, "the data")
    return data if table is None else table


def row_count(data: Opened) -> int:
    """A scalar counts as one row, so that it is refused as a matrix and not skipped as empty."""
    if is_table(data):
        return data.n
    if isinstance(data, list | tuple):
        return len(data)
    shape = np.shape(data)
    return shape[0] if shape else 1


def as_rows(data: Unchecked) -> Unchecked:
    """Further rows beside the data, of which a single one may come as a vector."""
    if isinstance(data, np.ndarray) and data.dtype.kind in "biuf":
        return data[None] if data.ndim == 1 and len(data) else data
    if is_fingerprint(data):
        return [data]
    if are_fingerprints(data):
        return data
    if hasattr(data, "iloc") and data.ndim == 1 and not are_texts(data):  # one row of a frame
        return data.to_frame().T.infer_objects()
    if isinstance(data, list | tuple | np.ndarray) and len(data) and not isinstance(data[0], Mapping):
        require_known_type(data, "a row")
        if np.ndim(data[0]) == 0 and not are_texts(data):
            return np.asarray(data)[None]
    return data
