"""Folders of Parquet files, as Dask, Spark and Hive write them, in pieces that can be read apart."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from ...core.machine import require_memory
from ..text.binary import may_repeat_texts, text_bytes
from ..text.source import InputError
from .arrow_types import viewless, without_views
from .columns import Table

#: The values in a piece, which is one task; and in a batch, which is what a task holds in memory at a time.
_PIECE_VALUES = 2**23
_BATCH_VALUES = 2**21
_BATCH_BYTES = 2**26
_SUFFIXES = (".parquet", ".parq", ".pq")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
#: Tables whose folders also hold files of deleted or replaced rows.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


class Piece(NamedTuple):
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


def _is_parquet(path: Path) -> bool:
    with open(path, "rb") as file:
        return path.suffix.lower() in _SUFFIXES or file.read(4) == b"PAR1"


def _natural(path: Path) -> list[int | str]:
    """Dask's order, in which part.2 comes before part.10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.as_posix()))]


def _all_paths(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Linked folders are followed, as pandas and Polars do, unless a link leads back up."""
    above |= {folder.resolve()}
    for path in folder.iterdir():
        if not path.is_dir():
            yield path
        elif path.resolve() not in above:
            yield from _all_paths(path, above)


def _keys_of(path: Path) -> dict[str, str | None]:
    """What the folders of a relative path say, in Hive's form `key=value`."""
    pairs = [part.partition("=") for part in path.parts[:-1] if "=" in part]
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, _, value in pairs}


def _are_integers(texts: list[str | None]) -> bool:
    """Written plainly, so that nothing is lost as numbers. 007 is not 7."""
    return all(text is None or re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in texts)


def _files(root: Path, notes: list[str]) -> list[Path]:
    for marker, kind in _VERSIONED.items():
        if any(root.glob(marker)) or any(root.glob(f"*/{marker}")):
            raise InputError(
                f"{root}: it is a {kind} table, whose files also hold deleted rows; export it to plain Parquet, or "
                "load it with its own library and pass the frame"
            )
    visible = [
        path
        for path in sorted(sorted(_all_paths(root)), key=_natural)
        if path.is_file() and not any(part[0] in "._" and "=" not in part for part in path.relative_to(root).parts)
    ]
    others = {path for path in visible if not _is_parquet(path)}
    if len(others) == len(visible):
        raise InputError(f"{root} holds no Parquet files; give a folder of them, or one table")
    if others:
        shown = ", ".join(sorted(str(path.relative_to(root)) for path in others)[:5])
        notes.append(f"skipped {len(others)} of the folder's files, which are not Parquet: {shown}")
    return [path for path in visible if path not in others]


def without_categories(schema: pa.Schema) -> pa.Schema:
    """Categories as their values, since each file or batch has its own."""
    fields = []
    for field in schema:
        if pa.types.is_dictionary(field.type):
            field = field.with_type(field.type.value_type)
        fields.append(field.with_type(without_views(field.type)).with_nullable(True))
    return pa.schema(fields, schema.metadata)


class Folder:
    """`pieces` in the order of the rows, their number `n`, their `values`, and `notes`. One file counts as a folder."""

    def __init__(self, source: Any) -> None:
        root = Path(source).resolve()
        self.name = str(source)
        self.notes: list[str] = []
        files = _files(Path(source), self.notes) if root.is_dir() else [Path(source)]
        contents = []
        schema = None
        for path in files:
            try:
                metadata = _metadata_of(path)
            except (OSError, pa.ArrowException) as error:
                raise InputError(
                    f"{path}: it is no Parquet file, or is damaged ({error}); remove or replace it"
                ) from None
            if metadata.num_rows:
                own = without_categories(metadata.schema.to_arrow_schema())
                try:
                    schema = own if schema is None else pa.unify_schemas([schema, own], promote_options="permissive")
                except pa.ArrowException as error:
                    raise InputError(
                        f"{path}: its columns do not match the files before it ({error}); convert them"
                    ) from None
                contents.append((path.relative_to(source), metadata))
        if schema is None:
            raise InputError(f"{source}: the table is empty")

        # A key that the files also hold as a column, as Polars writes them, is read from there.
        keys: list[dict[str, Any]] = [dict(_keys_of(path)) for path, _ in contents]
        for name in dict.fromkeys(name for own in keys for name in own):
            are_integers = _are_integers([own.get(name) for own in keys])
            if name not in schema.names:
                schema = schema.append(pa.field(name, pa.int64() if are_integers else pa.string()))
            if are_integers and pa.types.is_integer(schema.field(name).type):
                for own in keys:
                    own[name] = None if own.get(name) is None else int(own[name])
        self.pieces: list[Piece] = []
        for (path, metadata), own in zip(contents, keys):
            self.pieces += _pieces(str(root / path), metadata, own, schema)
        self.n = sum(piece.rows for piece in self.pieces)
        self.values = sum(piece.values for piece in self.pieces)

    def read(self) -> Table:
        """All the rows at once."""
        remedy = "pass the folder to select, which reads it in pieces"
        require_memory(16 * self.values, f"reading all of {self.name}", remedy)
        parts = []
        size = 0
        for table in (table for piece in self.pieces for table in piece.tables()):
            parts.append(table.arrow)
            if (size := size + table.arrow.nbytes) > 16 * self.values:  # its dictionaries hid some of its size
                require_memory(size, f"reading the rest of {self.name}", remedy)
        arrow = pa.concat_tables(parts)
        keys = [name for piece in self.pieces for name in piece.keys]
        return Table(arrow, self.name, "Parquet folder", self.notes, bookkeeping=keys)


def _metadata_of(path: Path) -> Any:
    import pyarrow.parquet as pq

    return pq.read_metadata(path)


def _pieces(path: str, metadata: Any, keys: dict[str, object], schema: pa.Schema) -> Iterator[Piece]:
    piece = Piece(path, [], 0, 0, 0, keys, schema, may_repeat_texts(metadata))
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
