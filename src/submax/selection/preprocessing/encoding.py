"""From a table's columns to numbers, by a rule that is fixed once and then serves every batch of the same table."""

from __future__ import annotations

import copy
import enum
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core.clock import Clock
from ...core.machine import require_memory
from ...core.types import Array, DenseOrSparse, is_sparse
from ...io.tables.arrow_types import python_cells
from ...io.tables.columns import Table, evenly_sampled
from ...io.tables.frames import TextList
from ...io.tables.molecules import are_smiles
from ...io.text.binary import text_bytes
from ...io.text.delimited import normalized
from ...io.text.numbers import MISSING, has_unit, looks_like_vector, looks_numeric
from ..metrics.base import Metric
from ..metrics.shingles.metric import Chunk, Strings, Texts
from ..params import ROLES, SelectParams
from .sentences import SentenceEncoder
from .tfidf import Tfidf

#: More categories than this are free text or ids.
_MOST_CATEGORIES = 2000
#: The cells that are looked at to tell what a column of text holds.
_SAMPLED_CELLS = 500
#: The memory for finding the words of a text.
_BYTES_PER_CHARACTER = 8
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_OTHER_DATE = re.compile(r"\d{1,4}[./-]\d{1,2}[./-]\d{2,4}( .*)?")
_TIME_ZONE = r":\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)$"
_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_LATITUDE = re.compile(r"(.*)lat(itude)?(deg|dd)?")
_LONGITUDE = re.compile(r"(.*)(lon|lng|long|longitude)(deg|dd)?")

#: The categories of each column that has them.
Categories: TypeAlias = dict[str, list[str]]


class _Kind(enum.Enum):
    NUMBERS = enum.auto()
    DATES = enum.auto()
    CATEGORIES = enum.auto()


def _texts(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """With null for a cell that is empty."""
    require_memory(4 * text_bytes(cells), "a column of long texts as categories", "leave it out with `ignore`")
    try:
        texts = pc.cast(cells, pa.string())
    except pa.ArrowNotImplementedError:  # such as the intervals of pandas.cut
        texts = pa.chunked_array([[None if cell is None else str(cell) for cell in cells.to_pylist()]], pa.string())
    texts = pc.utf8_trim_whitespace(texts)
    return pc.if_else(pc.equal(texts, ""), None, texts)


def _kind(table: Table, name: str) -> _Kind:
    cells = table._cells_of(name)
    if name in table.object_columns:
        remedy = "name it alone in `columns`" if name in table.fingerprints else "convert it, or leave it out"
        raise table.error(f"the column {name!r} holds objects of the type {table.object_columns[name]}; {remedy}")
    if pa.types.is_dictionary(cells.type):
        return _Kind.CATEGORIES
    if pa.types.is_temporal(cells.type):
        return _Kind.DATES
    is_list = hasattr(cells.type, "value_field")
    if is_list or "string" not in str(cells.type):
        return _Kind.NUMBERS

    sample = [str(cell).strip() for cell in evenly_sampled(cells, _SAMPLED_CELLS) if cell is not None]
    sample = [text for text in sample if text and text.lower() not in MISSING]
    if 2 * sum(looks_numeric(text) or has_unit(text) or looks_like_vector(text) for text in sample) >= len(sample):
        return _Kind.NUMBERS
    if 2 * sum(bool(_ISO_DATE.fullmatch(text)) for text in sample) >= len(sample):
        return _Kind.DATES
    unclear = [text for text in sample if _OTHER_DATE.fullmatch(text)]
    if unclear:
        raise table.error(
            f"the date {unclear[0]!r} in the column {name!r} could be read in two ways; write it as 2024-01-31"
        )
    return _Kind.CATEGORIES


def _parsed_dates(table: Table, name: str) -> pa.ChunkedArray:
    texts = _texts(table._cells_of(name))
    texts = pc.if_else(pc.is_in(pc.utf8_lower(texts), pa.array(sorted(MISSING))), None, texts)
    has_zone = pc.any(pc.match_substring_regex(texts, _TIME_ZONE)).as_py()
    try:
        return pc.cast(texts, pa.timestamp("us", "UTC" if has_zone else None))
    except pa.ArrowException as error:
        raise table.error(f"the column {name!r} holds a bad date ({error}); write it as 2024-01-31") from None


def _days(table: Table, name: str) -> Array:
    cells = table._cells_of(name)
    if not pa.types.is_temporal(cells.type):
        cells = _parsed_dates(table, name)
    elif pa.types.is_date(cells.type):
        cells = pc.cast(cells, pa.timestamp("us"), safe=False)
    elif pa.types.is_time(cells.type):
        cells = pc.cast(cells, pa.time64("us"), safe=False)
    ticks = np.asarray(pc.cast(pc.cast(cells, pa.int64()), pa.float64(), safe=False))
    return ticks / (86_400 * _TICKS_PER_SECOND[cells.type.unit])


def places_among(names: list[str]) -> list[str] | None:
    """The columns of latitude and of longitude, if their names tell."""
    latitudes = [name for name in names if _LATITUDE.fullmatch(normalized(name))]
    longitudes = [name for name in names if _LONGITUDE.fullmatch(normalized(name))]
    if len(latitudes) == len(longitudes) == 1:
        return latitudes + longitudes
    return None


def listed_names(table: Table, given: Sequence[str | int] | None) -> list[str]:
    """One string is a column's name, or else several names between commas."""
    if given is None:
        return []
    if not isinstance(given, str):
        return [str(name) for name in given]
    if given in table.columns:
        return [given]
    return [name.strip() for name in given.split(",")] if given else []


def not_features(table: Table, params: SelectParams) -> list[str]:
    """The columns that are ignored, or have another role."""
    roles = [getattr(params, role) for role in ("id", *ROLES)]
    names = listed_names(table, params.ignore) + [role for role in roles if isinstance(role, str)]
    return [table._name_of(name) for name in names]


def _mixed_columns(table: Table, left_out: list[str]) -> list[str]:
    """All columns but ids, and text of which most cells differ. Those get a note."""
    names: list[str] = []
    unused: list[str] = []
    for name in table.columns:
        if name in left_out:
            continue
        is_used = not table.is_bookkeeping(name) and name not in table.object_columns
        if is_used and _kind(table, name) is _Kind.CATEGORIES:
            count = len(pc.unique(_texts(table._cells_of(name))))
            is_used = count <= min(_MOST_CATEGORIES, max(2, table.n / 2))
        (names if is_used else unused).append(name)
    if unused and names:
        table.notes.append(
            f"not used as features, being ids or free text: {', '.join(map(repr, unused))}. To use one, name it in "
            "`columns`, with the others"
        )
    return names


class Encoded(NamedTuple):
    matrix: DenseOrSparse
    #: A mask of the matrix's columns that stand for categories, and so are not scaled.
    categorical: Array | None = None
    #: For each column of the matrix, the table's column from which it came; None if that is not known.
    origins: Sequence[str] | None = None


class ColumnEncoder:
    """Numbers stay, and dates become days. A category becomes a 1 in a column of its own, or a code if the metric asks.

    `names` are the table's columns that are used. Only columns that the user has named are read as dates or categories.
    """

    def __init__(self, table: Table, params: SelectParams, metric_type: type[Metric]) -> None:
        names = [table._name_of(name) for name in listed_names(table, params.columns)]
        if metric_type.is_geographic and len(names) in (0, 2):
            names = places_among(names or table.columns) or names
        if not names and metric_type.takes_mixed_columns:
            names = _mixed_columns(table, not_features(table, params))
        if names:
            self._kinds = {name: _kind(table, name) for name in names}
        else:
            self._kinds = dict.fromkeys(table.feature_names(not_features(table, params)), _Kind.NUMBERS)
        self.names = list(self._kinds)
        self._as_codes = metric_type.wants_category_codes
        self.categories: Categories = {name: [] for name in self.names if self._kinds[name] is _Kind.CATEGORIES}
        found = self.categories_in(table)
        for name, categories in found.items():
            self._check_categories(table, name, categories)
        self.learn(found)

    def _check_categories(self, table: Table, name: str, categories: list[str]) -> None:
        """Any two categories are equally far apart, which says nothing where each row has its own."""
        if are_smiles(categories) and (len(self.names) == 1 or 2 * len(categories) > table.n):
            raise table.error(f"the column {name!r} holds SMILES, not categories; name it in `smiles` instead")
        if len(categories) == table.n > 2:
            table.notes.append(
                f"each row has its own category in {name!r}, so that column makes all rows equally unlike; if it is "
                "free text, name it in `text`"
            )

    def categories_in(self, table: Table) -> Categories:
        return {name: pc.unique(_texts(table._cells_of(name))).drop_null().to_pylist() for name in self.categories}

    def learn(self, found: Categories) -> None:
        for name, categories in found.items():
            self.categories[name] = sorted({*self.categories[name], *categories})
            if len(self.categories[name]) > _MOST_CATEGORIES:
                raise ValueError(
                    f"the column {name!r} has more than {_MOST_CATEGORIES:,} categories; leave it out, or if it is "
                    "free text, name it with `text`"
                )

    def _encode_categories(self, table: Table, name: str) -> Array:
        """A category that has not been learnt is unlike all that have."""
        known = self.categories[name]
        texts = _texts(table._cells_of(name))
        codes = np.asarray(pc.index_in(texts, pa.array(known, pa.string())).fill_null(-1))[:, None]
        if self._as_codes:
            values = codes.astype(np.float32)
        else:
            require_memory(4 * table.n * len(known), f"a column for each category of {name!r}", "leave it out")
            values = (codes == np.arange(len(known))).astype(np.float32)
        values[np.asarray(texts.is_null())] = np.nan
        return values

    def _encode_column(self, table: Table, name: str, missing: str) -> Array:
        if self._kinds[name] is _Kind.NUMBERS:
            return table.features([name], missing=missing)[0]
        if self._kinds[name] is _Kind.DATES:
            return table.checked(name, _days(table, name)[:, None], missing)
        return table.checked(name, self._encode_categories(table, name), missing)

    def encode(self, table: Table, missing: str) -> Encoded:
        if set(self._kinds.values()) == {_Kind.NUMBERS}:
            matrix, names = table.features(self.names, missing=missing)
            has_lists = matrix.shape[1] != len(names)
            return Encoded(matrix, origins=None if has_lists else names)
        parts = [self._encode_column(table, name, missing) for name in self.names]
        origins = [name for name, part in zip(self.names, parts) for _ in range(part.shape[1])]
        return Encoded(np.hstack(parts), np.array([name in self.categories for name in origins]), origins)


def _strings_in(cell: object) -> list[str]:
    """All the strings of a cell, which may hold a list or a record, such as a chat's messages."""
    if cell is None:
        return []
    if isinstance(cell, dict):
        cell = list(cell.values())
    if isinstance(cell, list | tuple):
        return [text for item in cell for text in _strings_in(item)]
    return [str(cell)]


def _text_cells(table: Table, name: str) -> pa.ChunkedArray:
    if name in table.object_columns:
        raise table.error(f"the column {name!r} holds {table.object_columns[name]}, not text")
    return table._cells_of(name)


def _chunks_of(cells: pa.ChunkedArray) -> Iterator[Chunk]:
    """Plain strings are not copied."""
    for chunk in cells.chunks:
        if not re.fullmatch("(large_)?(string|binary)", str(chunk.type)):
            # The mark is white space, and still keeps the parts of a chat apart where whole texts are compared.
            texts = ["\x1f".join(_strings_in(cell)) for cell in python_cells(pa.chunked_array([chunk]))]
            chunk = pa.array(texts, pa.large_string())
        if len(chunk):
            _, offsets, data = chunk.buffers()
            dtype = np.int64 if str(chunk.type).startswith("large") else np.int32
            ends = np.frombuffer(offsets, dtype, chunk.offset + len(chunk) + 1)[chunk.offset :]
            yield Chunk(np.frombuffer(data or b"", np.uint8), ends)


class ShingleEncoder:
    """For one column of free text. A row is the number of its text among the `texts`."""

    def __init__(self, table: Table, column: str, length: int) -> None:
        self.names = [table._name_of(column)]
        self.texts = Texts(length)

    def apart(self) -> ShingleEncoder:
        """One that has no texts yet."""
        other = copy.copy(self)
        other.texts = Texts(self.texts.length)
        return other

    def encode(self, table: Table, missing: str) -> Encoded:
        name = self.names[0]
        if table._records and not table.has(name):
            raise table.error(f"the record has no {name!r}; give all records that field, or name another in `text`", 0)
        is_missing = np.zeros(table.n, bool)
        if isinstance(table, TextList):
            numbers = self.texts.add([Strings(table.strings)])
        else:
            cells = _text_cells(table, name)
            require_memory(text_bytes(cells), f"the texts of {name!r}", "drop the repeated ones first")
            numbers = self.texts.add(_chunks_of(cells))
            is_missing |= np.asarray(cells.is_null())
        if is_missing.any() and missing != "drop":
            cause = f"the text in the column {name!r} is missing; fill it in, or say `missing='drop'`"
            raise table.error(cause, int(is_missing.argmax()))
        if not self.texts.sizes[numbers[~is_missing]].all():
            table.notes.append("some texts are empty, and count as copies of each other")
        return Encoded(np.where(is_missing, np.nan, numbers)[:, None])


class TextEncoder:
    """For one column of free text. An empty text becomes a row of zeros."""

    def __init__(self, table: Table, column: str, model: str | os.PathLike[str] | None, clock: Clock) -> None:
        self.names = [table._name_of(column)]
        self._clock = clock
        self._embedder = Tfidf() if model is None else SentenceEncoder(model, clock)

    def encode(self, table: Table, missing: str) -> Encoded:
        cells = _text_cells(table, self.names[0])
        size = _BYTES_PER_CHARACTER * text_bytes(cells)
        require_memory(size, f"the texts of {self.names[0]!r}", "drop the repeated ones first")
        texts = [" ".join(_strings_in(cell)) for cell in python_cells(cells)]
        matrix = self._embedder.encode(texts, self._clock)
        table.notes += self._embedder.notes
        if are_smiles(texts):
            table.notes.append(
                "the texts look like SMILES, but were compared as words; for fingerprints, say `smiles` instead"
            )
        empty = np.array([not text.strip() for text in texts])
        if empty.any():
            if not is_sparse(matrix):  # a model gives even an empty text a vector
                matrix[empty] = 0
            table.notes.append(f"{empty.sum():,} texts are empty, and have similarity 0 to every row")
        return Encoded(matrix)
