"""A table that is read a batch at a time, from a file, a folder or standard input."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

from ..graphs.listing import numbered
from ..text.signatures import field_format, why_unread
from ..text.source import ARROW_START, InputError, bare_suffix, unpacked_file
from .columns import Table
from .files import names_several
from .folders import Folder
from .read import read_table

_BATCH_BYTES = 2**22
#: A quote that stays open for so many batches was never meant to open a field.
_LONGEST_FIELD = 16


#: The first bytes of formats that cannot be cut at a line's end.
_NOT_LINES = re.compile(
    rb"PK\x03\x04|PAR1|\x93NUMPY"  # Excel, Parquet, .npy
    rb"|\xff\xfe|\xfe\xff|.?\x00"  # UTF-16
    rb"|\s*\[\s*[{\[]|\s*\{\s*\n|\s*\{[^\n]*FeatureCollection"  # one JSON array or object
    rb"|[-+\d.]+ (qid:\d+ )?\d+:"  # LIBSVM, whose width shows only at its end
    rb"| *\d+ +\d+ *\r?\n *\S+ +\S+ +\S"  # word2vec and OR-Library, whose first lines count the rest
)


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    """Whole records: a chunk ends at the end of a line, outside any quotes."""
    while chunk := file.read(_BATCH_BYTES):
        parts = [chunk, file.readline()]
        is_json = chunk.lstrip()[:1] in b"{["  # whose strings hold no line ends, but may hold escaped quotes
        quotes = 0 if is_json else sum(part.count(b'"') for part in parts)
        size = 0
        while quotes % 2 and size < _LONGEST_FIELD * _BATCH_BYTES and (line := file.readline()):
            parts.append(line)
            quotes += line.count(b'"')
            size += len(line)
        yield b"".join(parts)


def _line_in_file(skipped: int, line_in_chunk: re.Match[str]) -> str:
    return str(int(line_in_chunk[0]) + skipped)


def _named(data: bytes, name: str) -> io.BytesIO:
    file = io.BytesIO(data)
    file.name = name
    return file


def _text_batches(file: BinaryIO, name: str, options: dict[str, Any]) -> Iterator[Table]:
    """What stands above the first row is put above each later chunk too."""
    top = None
    skipped = 0
    for chunk in _chunks(file):
        if top is not None and not chunk.strip():
            continue
        try:
            table = read_table(_named((top or b"") + chunk, name), **options)
        except InputError as error:
            in_file = re.sub(r"(?<=, line )\d+", partial(_line_in_file, skipped), str(error), count=1)
            raise InputError(in_file) from None
        if top is None:
            top = b"".join(chunk.splitlines(keepends=True)[: table.line_of(0) - 1])
            skipped -= top.count(b"\n")
            if table.summary.startswith("delimited"):
                options = options | {"header": table.columns != numbered(len(table.columns))}
        else:
            table.skip_lines(skipped)
        skipped += chunk.count(b"\n")
        yield table


def _is_read_whole(head: bytes, name: str) -> bool:
    is_arff = re.search(rb"(?im)^@relation\b", head)
    is_of_a_field = field_format(head.replace(b"\r", b""), bare_suffix(name)) not in (None, "smi")
    return bool(_NOT_LINES.match(head) or ARROW_START.match(head) or is_arff or is_of_a_field or why_unread(head))


def read_batches(path: Any, **options: Any) -> Iterator[Table]:
    """The options are `read_table`'s. A format that cannot be read in parts, such as Excel, is one batch."""
    name = "standard input" if path == "-" else str(path)
    if names_several(path) or name.lower().endswith(".parquet"):
        for piece in Folder(path).pieces:
            yield from piece.tables()
        return
    with unpacked_file(path) as file:
        if _is_read_whole(file.peek(64), name):
            yield read_table(_named(file.read(), name), **options)
        else:
            yield from _text_batches(file, name, options)
