"""Arrow's types that some of its own kernels and writers lack, and the plain ones that take their place."""

from __future__ import annotations

import contextlib
import json
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...core.types import Array

_PLAIN = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}


def without_views(kind: pa.DataType) -> pa.DataType:
    """Polars hands over its strings as views, from which Arrow cannot take rows."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(without_views(field.type)) for field in kind])
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, without_views(kind.value_type), kind.ordered)
    if hasattr(kind, "value_field") and "_view" in str(kind.value_type):
        return pa.large_list(without_views(kind.value_type))
    return _PLAIN.get(str(kind), kind)


def viewless(table: pa.Table) -> pa.Table:
    for position, field in enumerate(table.schema):
        if "_view" in str(field.type):
            plain = field.with_type(without_views(field.type))
            cells = table.column(position)
            try:
                cells = cells.cast(plain.type)
            except pa.ArrowNotImplementedError:  # before Arrow 18
                cells = pa.array(cells.to_pylist(), plain.type)
            table = table.set_column(position, plain, cells)
    return table


def as_json_text(cells: pa.ChunkedArray) -> pa.Array:
    return pa.array(
        [None if cell is None else json.dumps(cell, default=str) for cell in cells.to_pylist()], pa.string()
    )


def as_lists(matrix: Array) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(pa.array(matrix.ravel()), matrix.shape[1])


def python_cells(cells: pa.ChunkedArray) -> list[Any]:
    """Rows that share an entry of a dictionary share one object."""
    if not pa.types.is_dictionary(cells.type):
        return list(cells.to_pylist())
    values = []
    for chunk in cells.chunks:
        entries = chunk.dictionary.to_pylist()
        values += [None if place is None else entries[place] for place in chunk.indices.to_pylist()]
    return values


def _cell_text(value: Any) -> str | None:
    """Half of a surrogate pair, which JSON allows and UTF-8 does not, is spelled out."""
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    return None if value is None else json.dumps(value, default=str)


def column_of(values: list[Any]) -> pa.Array:
    """Values of mixed kinds become text, which reading it as numbers will point out."""
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return pa.array(list(map(_cell_text, values)))


def _as_record(cell: Any) -> dict[str, Any]:
    if isinstance(cell, str) and cell.startswith("{"):
        with contextlib.suppress(ValueError, RecursionError):
            cell = json.loads(cell)
    return cell if isinstance(cell, dict) else {}


def nested_cells(cells: pa.ChunkedArray, path: str) -> pa.ChunkedArray | None:
    """The field that a dotted path names in a column of records, of maps, or of JSON text. None if no cell has it."""
    records = None
    if pa.types.is_struct(cells.type):
        names = [field.name for field in cells.type]
    else:
        is_map = pa.types.is_map(cells.type)
        records = [dict(cell or ()) if is_map else _as_record(cell) for cell in python_cells(cells)]
        names = list({name for record in records for name in record if isinstance(name, str)})
    for name in sorted(names, key=len, reverse=True):  # a name may have a dot of its own
        if name == path or path.startswith(f"{name}."):
            if records is None:
                inner = pc.struct_field(cells, [names.index(name)])
            else:
                inner = pa.chunked_array([column_of([record.get(name) for record in records])])
            return inner if name == path else nested_cells(inner, path[len(name) + 1 :])
    return None
