"""From a table's columns to numbers, by a rule that is fixed once and then serves every batch of the same table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from ..core.machine import require_memory
from ..core.types import Array
from ..io.tables.columns import Table
from ..io.text.delimited import find_column, normalized
from ..io.text.numbers import MISSING, has_unit, looks_numeric
from .job import Job
from .sentences import SentenceEncoder
from .texts import Tfidf

#: More categories than this are free text or ids.
_MOST_CATEGORIES = 2000
#: The cells that are looked at to tell what a column of text holds.
_GLANCE = 500
_ISO_DATE, _OTHER_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?"), re.compile(r"\d{1,4}[./-]\d{1,2}[./-]\d{2,4}( .*)?")
_PLACES = (re.compile(r"(.*)lat(itude)?(deg|dd)?"), re.compile(r"(.*)(lon|lng|long|longitude)(deg|dd)?"))


def as_table(data: Any) -> Table | None:
    """A pandas, Polars or Arrow table as ours; None for anything else."""
    if isinstance(data, Table):
        return data
    if hasattr(data, "iloc") and data.ndim == 2:
        columns = []
        for _, cells in data.items():
            try:
                columns.append(pa.array(cells, from_pandas=True))
            except (pa.ArrowException, TypeError):  # of mixed kinds, or stored sparsely
                plain = cells.sparse.to_dense() if hasattr(cells, "sparse") else cells.astype("string")
                columns.append(pa.array(plain, from_pandas=True))
        return Table(pa.table(columns, names=list(map(str, data.columns))), "the table")
    if isinstance(data, pa.Table | pa.RecordBatch) or (hasattr(data, "to_arrow") and hasattr(data, "columns")):
        return Table(pa.table(data.to_arrow() if hasattr(data, "to_arrow") else data), "the table")
    return None


def _cells(table: Table, name: str) -> Any:
    return table.arrow.column(find_column(table.error, table.columns, name))


def _texts(cells: Any) -> Any:
    """With null for a cell that is empty."""
    texts = pc.utf8_trim_whitespace(pc.cast(cells, pa.string()))
    return pc.if_else(pc.equal(texts, ""), None, texts)


def _kind(table: Table, name: str) -> str:
    cells = _cells(table, name)
    if pa.types.is_dictionary(cells.type):
        return "categories"
    if pa.types.is_temporal(cells.type):
        return "dates"
    if "string" not in str(cells.type) or hasattr(cells.type, "value_field"):
        return "numbers"
    seen = _texts(cells).take(np.arange(0, table.n, table.n // _GLANCE + 1)).to_pylist()
    seen = [text for text in seen if text and text.lower() not in MISSING]
    if 2 * sum(looks_numeric(text) or has_unit(text) for text in seen) >= len(seen):
        return "numbers"
    if 2 * sum(bool(_ISO_DATE.fullmatch(text)) for text in seen) >= len(seen):
        return "dates"
    for text in filter(_OTHER_DATE.fullmatch, seen):
        raise table.error(f"the date {text!r} in the column {name!r} could be read in two ways; write it as 2024-01-31")
    return "categories"


def _days(table: Table, name: str) -> Array:
    cells = _cells(table, name)
    if not pa.types.is_temporal(cells.type):
        texts = _texts(cells)
        texts = pc.if_else(pc.is_in(pc.utf8_lower(texts), pa.array(sorted(MISSING))), None, texts)
        zoned = pc.any(pc.match_substring_regex(texts, r":\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)$")).as_py()
        try:
            cells = pc.cast(texts, pa.timestamp("us", "UTC" if zoned else None))
        except pa.ArrowException as error:
            raise table.error(f"the column {name!r} holds a bad date ({error}); write it as 2024-01-31") from None
    if pa.types.is_date(cells.type) or pa.types.is_time(cells.type):
        cells = pc.cast(cells, pa.timestamp("us") if pa.types.is_date(cells.type) else pa.time64("us"), safe=False)
    per_day = 86_400 * {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
    return np.asarray(pc.cast(pc.cast(cells, pa.int64()), pa.float64(), safe=False)) / per_day


def places_among(names: list[str]) -> list[str] | None:
    """The columns of latitude and of longitude, if their names tell."""
    found = [[name for name in names if pattern.fullmatch(normalized(name))] for pattern in _PLACES]
    return [found[0][0], found[1][0]] if all(len(own) == 1 for own in found) else None


class Encoder:
    """Numbers stay, dates become days, and a category becomes a 1 in a column of its own.

    `names` are the table's columns that are used. Only named columns are read as dates or categories.
    """

    def __init__(
        self, table: Table, columns: Sequence[Any] | None, ignore: Sequence[Any], places: bool = False
    ) -> None:
        named = [columns] if isinstance(columns, str) else [] if columns is None else list(columns)
        names = [table.columns[find_column(table.error, table.columns, str(name))] for name in named]
        if places:
            known = places_among(names or table.columns)
            names = known if known and len(names) in (0, 2) else names
        self._kinds = {name: _kind(table, name) for name in names}
        if not names:
            self._kinds = dict.fromkeys(table.feature_names(list(map(str, ignore))), "numbers")
        self.names = list(self._kinds)
        self.categories: dict[str, list[str]] = {name: [] for name, kind in self._kinds.items() if kind == "categories"}
        self.learn(self.found_in(table))

    def found_in(self, table: Table) -> dict[str, list[str]]:
        return {name: pc.unique(_texts(_cells(table, name))).drop_null().to_pylist() for name in self.categories}

    def learn(self, found: dict[str, list[str]]) -> None:
        for name, own in found.items():
            self.categories[name] = sorted({*self.categories[name], *own})
            if len(self.categories[name]) > _MOST_CATEGORIES:
                raise ValueError(
                    f"the column {name!r} has more than {_MOST_CATEGORIES:,} categories; leave it out, or if it "
                    "is free "
                    "text, name it with --text"
                )

    def _encoded(self, table: Table, name: str, missing: str) -> Array:
        if self._kinds[name] == "dates":
            values = _days(table, name)[:, None]
        else:
            known, texts = self.categories[name], _texts(_cells(table, name))
            require_memory(4 * table.n * len(known), f"a column for each category of {name!r}", "leave it out")
            codes = np.asarray(pc.index_in(texts, pa.array(known, pa.string())).fill_null(-1))
            values = (codes[:, None] == np.arange(len(known))).astype(np.float32)
            values[np.asarray(texts.is_null())] = np.nan
        return table.checked(name, values, missing)

    def encode(self, table: Table, missing: str) -> tuple[Any, Array | None]:
        """The matrix, and a mask of its columns that stand for categories, which are not to be scaled."""
        if set(self._kinds.values()) == {"numbers"}:
            matrix = table.features(self.names, missing=missing)[0]
            return matrix, np.zeros(matrix.shape[1], bool)
        parts = [
            table.features([name], missing=missing)[0] if kind == "numbers" else self._encoded(table, name, missing)
            for name, kind in self._kinds.items()
        ]
        return np.hstack(parts), np.repeat(
            [kind == "categories" for kind in self._kinds.values()], [p.shape[1] for p in parts]
        )


class TextEncoder:
    """An `Encoder` for one column of free text. An empty text is a row of zeros, which is like no other."""

    def __init__(self, table: Table, column: str, model: Any, job: Job) -> None:
        self.names, self._job = [table.columns[find_column(table.error, table.columns, column)]], job
        self.categories: dict[str, list[str]] = {}
        self._embedder = Tfidf() if model is None else SentenceEncoder(model, job)

    def encode(self, table: Table, missing: str) -> tuple[Any, None]:
        cells = _cells(table, self.names[0]).to_pylist()
        texts = [
            "" if cell is None else cell if isinstance(cell, str) else " ".join(_strings_in(cell)) for cell in cells
        ]
        matrix, empty = self._embedder.encode(texts, self._job), np.array([not text.strip() for text in texts])
        if not sp.issparse(matrix):
            matrix[empty] = 0
        table.notes += self._embedder.notes + [f"{empty.sum():,} texts are empty, and like no other"] * bool(
            empty.any()
        )
        return matrix, None


def _strings_in(value: Any) -> list[str]:
    """Of a cell that holds a list or a record, such as a chat's messages."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else None
    return (
        [str(value)] * (value is not None) if items is None else [text for item in items for text in _strings_in(item)]
    )


def texts_as_table(texts: Any, column: str) -> Table:
    return Table(
        pa.table({column: pa.array([texts] if isinstance(texts, str) else list(texts), pa.string(), from_pandas=True)}),
        "the texts",
    )
