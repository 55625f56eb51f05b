"""Several Parquet files, as Dask, Spark and Hive write them, in pieces that have one schema."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from ...core.machine import require_memory
from ..text.binary import may_repeat_texts, text_bytes
from ..text.source import InputError
from .arrow_types import viewless, without_views
from .columns import Table
from .files import READ_IN_PIECES, Files

#: The values in a piece, which is one task; and in a batch, which is what a task holds in memory at a time.
_PIECE_VALUES = 2**23
_BATCH_VALUES = 2**21
_BATCH_BYTES = 2**26


class ParquetPiece(NamedTuple):
    """Row groups of one file, which start at its row `first`. `keys` are the values that its folders' names give."""

    path: str
    groups: list[int]
    first: int
    rows: int
    values: int
    keys: dict[str, object]
    schema: pa.Schema
    #: The columns that are read as dictionaries, to see how many of their rows a batch can hold.
    repeating: list[str]

    def tables(self) -> Iterator[Table]:
        import pyarrow.parquet as pq

        height = max(1, _BATCH_VALUES * self.rows // max(1, self.values))
        first = self.first
        try:
            with pq.ParquetFile(self.path, buffer_size=2**20, pre_buffer=False, read_dictionary=self.repeating) as file:
                for batch in file.iter_batches(height, self.groups, use_threads=False):
                    parts = 1 + sum(map(text_bytes, batch.columns)) // _BATCH_BYTES
                    step = -(-batch.num_rows // parts)
                    for start in range(0, batch.num_rows, max(1, step)):
                        rows = self._conformed(batch.slice(start, step))
                        yield Table(rows, self.path, bookkeeping=list(self.keys), first_row=first + start)
                    first += batch.num_rows
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{self.path}: it is damaged, or unlike the other files ({error})") from None

    def _widened(self, cells: pa.Array, field: pa.Field) -> pa.Array:
        if pa.types.is_dictionary(cells.type) and "_view" not in str(cells.type):
            cells = cells.dictionary_decode()
        if "_view" in str(cells.type):
            cells = viewless(pa.table([cells], names=[field.name])).column(0)
        try:
            return cells.cast(field.type)
        except pa.ArrowInvalid as error:
            raise InputError(
                f"{self.path}: the column {field.name!r} is {cells.type} here and {field.type} in other files, which "
                f"cannot hold its values ({error}); write all files with one type"
            ) from None

    def _conformed(self, batch: pa.RecordBatch) -> pa.Table:
        """The batch in the folder's schema. A column that the file lacks is a folder's key, or else is empty."""
        columns = []
        for field in self.schema:
            if field.name in batch.schema.names:
                columns.append(self._widened(batch[field.name], field))
            else:
                columns.append(pa.repeat(pa.scalar(self.keys.get(field.name), field.type), batch.num_rows))
        return pa.table(columns, schema=self.schema)


def _are_integers(texts: list[str | None]) -> bool:
    """Written plainly, so that nothing is lost as numbers. 007 is not 7."""
    return all(text is None or re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in texts)


def without_categories(schema: pa.Schema) -> pa.Schema:
    """Categories as their values, since each file or batch has its own."""
    fields = []
    for field in schema:
        if pa.types.is_dictionary(field.type):
            field = field.with_type(field.type.value_type)
        fields.append(field.with_type(without_views(field.type)).with_nullable(True))
    return pa.schema(fields, schema.metadata)


def parquet_pieces(files: Files) -> list[ParquetPiece]:
    """In the order of the rows. A file without rows has none."""
    contents = []
    schema = None
    for relative in files.paths:
        path = files.root / relative
        try:
            metadata = _metadata_of(path)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path}: it is no Parquet file, or is damaged ({error}); remove or replace it") from None
        if metadata.num_rows:
            own = without_categories(metadata.schema.to_arrow_schema())
            try:
                schema = own if schema is None else pa.unify_schemas([schema, own], promote_options="permissive")
            except pa.ArrowException as error:
                raise InputError(
                    f"{path}: its columns do not match the files before it ({error}); convert them"
                ) from None
            contents.append((relative, metadata))
    if schema is None:
        raise InputError(f"{files.name}: the table is empty")

    # A key that the files also hold as a column, as Polars writes them, is read from there.
    keys: list[dict[str, Any]] = [dict(files.keys_of(path)) for path, _ in contents]
    for name in dict.fromkeys(name for own in keys for name in own):
        are_integers = _are_integers([own.get(name) for own in keys])
        if name not in schema.names:
            schema = schema.append(pa.field(name, pa.int64() if are_integers else pa.string()))
        if are_integers and pa.types.is_integer(schema.field(name).type):
            for own in keys:
                own[name] = None if own.get(name) is None else int(own[name])
    pieces: list[ParquetPiece] = []
    for (path, metadata), own in zip(contents, keys):
        pieces += _pieces(str((files.root / path).absolute()), metadata, own, schema)
    return pieces


def read_parquet(pieces: list[ParquetPiece], name: str, notes: list[str]) -> Table:
    values = sum(piece.values for piece in pieces)
    require_memory(16 * values, f"reading all of {name}", READ_IN_PIECES)
    parts = []
    size = 0
    for table in (table for piece in pieces for table in piece.tables()):
        parts.append(table.arrow)
        if (size := size + table.arrow.nbytes) > 16 * values:  # its dictionaries hid some of its size
            require_memory(size, f"reading the rest of {name}", READ_IN_PIECES)
    keys = [key for piece in pieces for key in piece.keys]
    return Table(pa.concat_tables(parts), name, "Parquet folder", notes, bookkeeping=keys)


def _metadata_of(path: Path) -> Any:
    import pyarrow.parquet as pq

    return pq.read_metadata(path)


def _pieces(path: str, metadata: Any, keys: dict[str, object], schema: pa.Schema) -> Iterator[ParquetPiece]:
    piece = ParquetPiece(path, [], 0, 0, 0, keys, schema, may_repeat_texts(metadata))
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        columns = [group.column(i) for i in range(group.num_columns)]
        values = sum(max(column.num_values, column.total_uncompressed_size // 8) for column in columns)
        piece = piece._replace(
            groups=[*piece.groups, number], rows=piece.rows + group.num_rows, values=piece.values + values
        )
        if piece.rows and (piece.values >= _PIECE_VALUES or number == metadata.num_row_groups - 1):
            yield piece
            piece = piece._replace(groups=[], first=piece.first + piece.rows, rows=0, values=0)
