"""Writing the chosen rows of some files to a folder, unchanged, in files of the same names and format."""

from __future__ import annotations

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.clock import Clock
from ...core.result import Result
from ...core.types import Array
from ...parallel.tasks import Tasks
from ..tables.arrow_types import viewless
from ..tables.files import Files, data_files_in
from ..tables.json_lines import JsonPiece
from .drafts import clear_drafts, replacing

#: The bytes that are compressed at a time, and about those of a row group.
_BUFFER_BYTES = 2**20
_GROUP_BYTES = 2**26
#: The level of the gzip command. Python's own takes three times as long, and saves next to nothing.
_GZIP_LEVEL = 6


class _Unclosed(io.RawIOBase):
    """Arrow closes the file that it has compressed into."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._file.write(data)


#: By the first bytes of the file that is copied.
_COMPRESSORS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0),
    b"BZh": functools.partial(bz2.open, mode="wb"),
    b"\xfd7zXZ\x00": functools.partial(lzma.open, mode="wb"),
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedOutputStream(_Unclosed(file), "zstd"),
    b"\x50\x2a\x4d\x18": lambda file: pa.CompressedOutputStream(_Unclosed(file), "zstd"),
    b"\x04\x22\x4d\x18": lambda file: pa.CompressedOutputStream(_Unclosed(file), "lz4"),
}


@contextlib.contextmanager
def _compressed_like(source: Path, file: BinaryIO) -> Iterator[BinaryIO]:
    with open(source, "rb") as original:
        head = original.read(8)
    compressor = next((own for magic, own in _COMPRESSORS.items() if head.startswith(magic)), None)
    if compressor is None:
        yield file
    else:
        with compressor(file) as stream:
            stream.write(b"")  # so that a file without records is still a whole stream
            yield stream


def _copy_lines(source: Path, file: BinaryIO, is_kept: Array) -> None:
    with _compressed_like(source, file) as stream:
        waiting = bytearray()
        for keeps, (_, line) in zip(is_kept, JsonPiece(str(source), {}).lines()):
            if keeps:
                waiting += line if line.endswith(b"\n") else line + b"\n"
            if len(waiting) > _BUFFER_BYTES:
                stream.write(waiting)
                waiting = bytearray()
        stream.write(waiting)


def _filtered(rows: pa.Table, is_kept: Array) -> pa.Table:
    """Arrow cannot filter views of strings."""
    return viewless(rows).filter(pa.array(is_kept)).cast(rows.schema)


def _copy_parquet(source: Path, file: BinaryIO, is_kept: Array) -> None:
    with pq.ParquetFile(source, buffer_size=_BUFFER_BYTES, pre_buffer=False) as original:
        metadata = original.metadata
        groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
        codec = groups[0].column(0).compression if groups else "SNAPPY"
        codec = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}.get(codec, codec)
        size = sum(max(group.total_byte_size, 64 * group.num_rows) for group in groups)
        height = max(1, _GROUP_BYTES * metadata.num_rows // max(1, size))
        first = 0
        with pq.ParquetWriter(_Unclosed(file), original.schema_arrow, compression=codec) as writer:
            for batch in original.iter_batches(height, use_threads=False):
                own = is_kept[first : first + batch.num_rows]
                if own.any():
                    writer.write_table(_filtered(pa.table(batch), own))
                first += batch.num_rows


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _count_rows(source: Path, is_parquet: bool) -> int:
    return pq.read_metadata(source).num_rows if is_parquet else sum(1 for _ in JsonPiece(str(source), {}).lines())


def _copy(source: Path, stamp: tuple[int, int], target: Path, is_kept: Array, is_parquet: bool) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as file:
        (_copy_parquet if is_parquet else _copy_lines)(source, file, is_kept)
        if _stamp(source) != stamp:
            raise ValueError(f"{source} has changed since it was read, so its rows were not written; run this again")


class OutputFolder:
    """Whatever can be refused is refused when it is made, which should be before the `files` are read."""

    def __init__(self, path: Any, files: Files, other_inputs: Sequence[Any] = ()) -> None:
        self._files = files
        self._root = root = Path(path).absolute()
        self._sources = [(files.root / own).absolute() for own in files.paths]
        self._stamps = list(map(_stamp, self._sources))
        self._targets = [root / own for own in files.paths]
        inputs = {Path(own).resolve() for own in [*self._sources, *other_inputs]}
        for target in self._targets:
            if target.resolve() in inputs:
                raise ValueError(f"{target} is an input, and is never overwritten; choose another folder")
        if os.path.isdir(files.name) and root.resolve().is_relative_to(Path(files.name).resolve()):
            raise ValueError(f"{path} lies in the input folder; choose a place outside it")
        if root.is_dir() and (strangers := sorted(set(data_files_in(root)) - set(self._targets))):
            raise ValueError(
                f"{strangers[0]} is not of this input, and would be taken for a part of the output; remove it, or "
                "choose another folder"
            )
        nearest = next(folder for folder in (root, *root.parents) if folder.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise ValueError(f"cannot write {path}: {nearest} is read-only, or no folder; choose another place")

    def write(self, result: Result, tasks: Tasks, clock: Clock, counts: Sequence[int] | None = None) -> None:
        """Each file appears only when it is whole. `counts` are the rows of the files, if those are known."""
        is_parquet = self._files.is_parquet
        if counts is None:
            counts = tasks.each(clock, "counting the rows", _count_rows, [(own,) for own in self._sources], is_parquet)
        total = sum(counts)
        if total < max(result.n, result.indices.max(initial=-1) + 1):
            raise ValueError(
                f"{self._files.name} has {total:,} rows, but the picks are from more; pass the files that were "
                "selected from"
            )
        is_kept = np.zeros(total, bool)
        is_kept[result.indices] = True
        items = list(zip(self._sources, self._stamps, self._targets, np.split(is_kept, np.cumsum(counts)[:-1])))
        try:
            tasks.each(clock, "writing the kept rows", _copy, items, is_parquet)
        finally:
            for folder in {target.parent for target in self._targets}:
                clear_drafts(folder)  # those of workers that were killed
