"""Several files of JSON Lines, which are read a batch at a time. Each line that is not blank is one record."""

from __future__ import annotations

import bisect
import codecs
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...core.machine import require_memory
from ..text.json import parse_json
from ..text.source import InputError, unpacked_file
from .columns import Table
from .files import READ_IN_PIECES
from .records import table_of_records

_BATCH_BYTES = 2**22
_LONGEST_LINE = 2**28


class JsonPiece(NamedTuple):
    """`keys` are the values that its folders' names give."""

    path: str
    keys: dict[str, Any]

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """Each record's line as it is stored, after its number."""
        with unpacked_file(self.path) as file:
            for number, line in enumerate(iter(functools.partial(file.readline, _LONGEST_LINE), b""), 1):
                if len(line) == _LONGEST_LINE:
                    raise self.error("it is longer than the limit of 256 MiB; put each record on its own line", number)
                if number == 1:
                    line = line.removeprefix(codecs.BOM_UTF8)
                if line and not line.isspace():
                    yield number, line

    def _record(self, number: int, line: bytes) -> dict[str, Any]:
        try:
            text = line.decode()
        except UnicodeDecodeError:
            raise self.error("it is not valid UTF-8, as JSON Lines must be; convert the file", number) from None
        record = parse_json(self.error, text.rstrip(), number, "; each line must be one whole record")
        if not isinstance(record, dict):
            raise self.error('each line must be one object, such as {"text": "..."}; convert the file', number)
        return record

    def batches(self, is_wanted: Iterable[bool] | None = None) -> Iterator[_Batch]:
        batch = _Batch(self)
        for number, line in self.lines() if is_wanted is None else itertools.compress(self.lines(), is_wanted):
            batch.numbers.append(number)
            batch.records.append(self._record(number, line))
            batch.size += len(line)
            if batch.size >= _BATCH_BYTES:
                yield batch
                batch = _Batch(self)
        if batch.records:
            yield batch

    def tables(self, is_wanted: Iterable[bool] | None = None) -> Iterator[Table]:
        """Of all records, or of those that a mask marks. The others are then not parsed."""
        return (_table([batch], self.path, [], batch.numbers.__getitem__) for batch in self.batches(is_wanted))


@dataclass
class _Batch:
    piece: JsonPiece
    #: Of the records' lines.
    numbers: list[int] = field(default_factory=list)
    records: list[dict[str, Any]] = field(default_factory=list)
    #: In bytes.
    size: int = 0


def _table(batches: list[_Batch], name: str, notes: list[str], line_of: Callable[[int], int] | None = None) -> Table:
    records = [record for batch in batches for record in batch.records]
    keys = [key for batch in batches for key in batch.piece.keys]
    rows = [batch.piece.keys | record for batch in batches for record in batch.records] if keys else records
    table = Table(table_of_records(rows, name).arrow, name, "JSON Lines", notes, line_of, ".", keys)
    table._records = records
    return table


def read_json_lines(pieces: list[JsonPiece], name: str, notes: list[str]) -> Table:
    batches = []
    size = 0
    for batch in (batch for piece in pieces for batch in piece.batches()):
        batches.append(batch)
        size += batch.size
        require_memory(2 * size, f"reading the rest of {name}", READ_IN_PIECES)  # the columns are still to be made
    if not batches:
        raise InputError(f"{name}: the table is empty")
    firsts = list(itertools.accumulate((len(batch.records) for batch in batches), initial=0))

    def origin_of(row: int) -> str:
        place = bisect.bisect_right(firsts, row) - 1
        return f"{batches[place].piece.path}, line {batches[place].numbers[row - firsts[place]]}"

    table = _table(batches, name, notes)
    table._origin_of = origin_of
    return table
