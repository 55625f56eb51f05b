"""The chosen rows of a table, as they are written."""

from __future__ import annotations

import os

import numpy as np
import pyarrow as pa

from ...core.result import Result
from ...core.types import Unchecked
from ..tables.columns import Table
from ..tables.frames import as_table, cells_as_table
from ..tables.read import read_table
from ..tables.records import record_column, table_of_records
from .columns import LABEL, OWN_PREFIX, RECORD


def rows_to_write(table: Table, positions: list[int], path: str, id_columns: list[str]) -> pa.Table:
    """With all their columns, but for any that an earlier run added."""
    as_typed = path.lower().endswith(".csv") or path == "-"
    rows = table.take(np.array(positions, np.int64), not as_typed, [name for name in id_columns if table.has(name)])
    rows = rows.select([i for i, name in enumerate(rows.column_names) if not name.startswith(OWN_PREFIX)])
    records = record_column(table, positions)
    return rows if records is None else rows.append_column(RECORD, records)


def annotated(rows: pa.Table, result: Result) -> pa.Table:
    """The chosen rows with their labels, gains and sizes, in place of any that an earlier run added."""
    rows = rows.select(
        [i for i, name in enumerate(rows.column_names) if name == RECORD or not name.startswith(OWN_PREFIX)]
    )
    if "positions" not in result.details:  # it is no selection, and its rows are in the order of `indices`
        return rows.append_column(LABEL, pa.array(map(str, result.selected), pa.string()))
    rows = rows.append_column(LABEL, pa.array(map(str, result.details["ranking"]), pa.string()))
    rows = rows.append_column(OWN_PREFIX + "gain", pa.array(result.details["gains"], pa.float64()))
    return rows.append_column(OWN_PREFIX + "size", pa.array(result.details["sizes"], pa.float64()))


def _as_a_table(rows: Unchecked) -> Table:
    if isinstance(rows, str | os.PathLike) or (isinstance(rows, list) and rows and isinstance(rows[0], os.PathLike)):
        return read_table(rows)
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        return cells_as_table(rows)
    if isinstance(rows, list | tuple):
        records = [{"text": row} if isinstance(row, str) else row for row in rows]
        return table_of_records(records, "the rows")
    table = as_table(rows)
    if table is None:
        raise TypeError(f"rows must be the table that was selected from, not a {type(rows).__name__}")
    return table


def rows_of_result(result: Result, rows: Unchecked, path: str | os.PathLike[str]) -> pa.Table:
    """From the `rows` of `write_result`. An Arrow table that was made for the result is written as it is."""
    if isinstance(rows, pa.Table):
        has_own_columns = any(name.startswith(OWN_PREFIX) for name in rows.column_names)
        if rows.num_rows < result.n or rows.num_rows == len(result.indices) or has_own_columns:
            return rows
    table = _as_a_table(rows)
    positions = result.details.get("positions", result.indices.tolist())
    if table.n < max([result.n, *(position + 1 for position in positions)]):
        raise ValueError(
            f"the table has {table.n:,} rows, but the picks are from {result.n:,}; pass the whole table that was "
            "selected from"
        )
    return annotated(rows_to_write(table, positions, os.fspath(path), []), result)
