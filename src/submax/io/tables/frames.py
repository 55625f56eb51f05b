"""Other libraries' tables as a `Table`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import pyarrow as pa

from ...core.checks import is_fingerprint
from ...core.labels import is_frame
from ...core.types import Array, Unchecked
from .arrow_types import column_of
from .columns import Table
from .parquet import without_categories

_NAME = "the table"


def _column(cells: Unchecked) -> pa.Array:
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # of mixed kinds, or stored sparsely
        plain = cells.sparse.to_dense() if hasattr(cells, "sparse") else cells.map(str, na_action="ignore")
        return pa.array(plain, from_pandas=True)


def _has_no_text(cell: object) -> bool:
    """Whether it prints only as its type and address. A text that quotes such a line, as a traceback does, is none."""
    if " object at 0x" not in str(cell)[:200]:
        return False
    try:
        pa.scalar(cell)
    except (pa.ArrowException, TypeError, OverflowError):
        return True
    return False


def _from_pandas(frame: Unchecked, first_row: int) -> Table:
    """An object with no text of its own, such as a molecule, may stay in the table, but is no feature."""
    objects = {}
    fingerprints = {}
    for name, cells in frame.items():
        first = next(iter(cells.dropna()), None) if cells.dtype == object else None
        if _has_no_text(first):
            objects[str(name)] = type(first).__name__
        if is_fingerprint(first):
            fingerprints[str(name)] = cells.tolist()
    columns = [_column(cells.map(str) if str(name) in objects else cells) for name, cells in frame.items()]
    table = Table(pa.table(columns, names=[str(name) for name in frame.columns]), _NAME, first_row=first_row)
    table.object_columns = objects
    table.fingerprints = fingerprints
    return table


def _of_dataset(dataset: Unchecked) -> pa.Table:
    """Hugging Face maps its files into memory, and the table shares that."""
    if isinstance(dataset, dict):
        raise TypeError(f"the dataset has the splits {', '.join(map(str, dataset))}; pass one of them")
    if not hasattr(dataset, "__len__"):
        raise TypeError(
            "an IterableDataset can be read only once; for a stream, pass its .with_format('arrow').iter(10_000), "
            "or else load it without streaming"
        )
    arrow = dataset.with_format("arrow")[:]
    # After a shuffle or a filter, each row is a chunk of its own, which is slower and larger than a copy.
    return arrow.combine_chunks() if arrow.num_columns and 8 * arrow.column(0).num_chunks > len(arrow) else arrow


def as_table(data: Unchecked, first_row: int = 0) -> Table | None:
    """A pandas, Polars or Arrow table as ours; None for anything else."""
    if isinstance(data, Table):
        return data
    if is_frame(data):
        return _from_pandas(data, first_row)
    if isinstance(data, pa.Table | pa.RecordBatch):
        arrow = pa.table(data)
    elif hasattr(data, "with_format") and hasattr(data, "column_names"):
        arrow = _of_dataset(data)
    elif hasattr(data, "to_arrow") and hasattr(data, "columns"):
        arrow = pa.table(data.to_arrow())
    else:
        return None
    return Table(arrow, _NAME, first_row=first_row)


def cells_as_table(rows: Array, first_row: int = 0) -> Table:
    """A matrix, in which each column may have a type of its own. They are named by their positions."""
    columns = {}
    for position, cells in enumerate(rows.T.tolist()):
        cells = [None if type(cell).__name__ in ("NAType", "NaTType") or cell != cell else cell for cell in cells]
        try:
            columns[str(position)] = pa.array(cells)
        except (pa.ArrowException, OverflowError):
            columns[str(position)] = pa.array([None if cell is None else str(cell) for cell in cells])
    return Table(pa.table(columns), "the array", first_row=first_row)


def _as_text(cell: object) -> str:
    """Arrow knows what stands for a missing text, and refuses what is no text."""
    return cell if isinstance(cell, str) else pa.array([cell], pa.string(), from_pandas=True)[0].as_py() or ""


class TextList(Table):
    """One column of Python's `strings`. They are copied to Arrow only if that is asked for."""

    def __init__(self, texts: Iterable[str | float | None], column: str) -> None:
        super().__init__(pa.table({column: pa.array([], pa.large_string())}), "the texts")
        del self.arrow
        #: A text that is missing is an empty one.
        self.strings = list(map(_as_text, texts))
        self.n = len(self.strings)
        self.summary = f"{self.n:,} texts"

    @cached_property
    def arrow(self) -> pa.Table:  # type: ignore[override]
        return pa.table([column_of(self.strings)], names=self.columns)


def table_of_columns(table: Table, rows: Array, columns: Iterable[object]) -> Table:
    """Some rows, with those of the `columns` that are names."""
    names = list(dict.fromkeys(name for name in columns if isinstance(name, str)))
    return table.part(rows, names)


def joined_tables(parts: list[pa.Table]) -> pa.Table:
    """Batches of one table. Categories become their values, since each batch has its own."""
    try:
        plain = [part.cast(without_categories(part.schema)) for part in parts]
        return pa.concat_tables(plain, promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"a column changes its type from batch to batch ({error}); convert it") from None
