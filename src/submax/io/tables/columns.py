"""A table of rows, and the rule by which its columns become numbers."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...core.checks import check_option
from ...core.types import Array
from ..text import numbers
from ..text.binary import index_columns
from ..text.delimited import find_column, lookalike_note
from ..text.numbers import looks_like_vector, parse_vectors
from ..text.source import InputError
from .arrow_types import nested_cells, python_cells, viewless
from .bookkeeping import holds_codes, listed, names_rows

#: The cells of a column of text that are looked at to see whether it holds money.
_GLANCE = 200
#: A list of numbers of more characters than this is meant as a vector, so that a flaw in its column is an error.
_LONG_VECTOR = 50
#: Rows that are gathered from the columns at a time, so that they stay in the cache.
_ROWS = 4096


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _is_number(kind: pa.DataType) -> bool:
    return any(
        test(kind) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    )


def _as_text(cell: object) -> str:
    """Some writers store text as bytes. Other bytes are given in Base64, as they are written."""
    if not isinstance(cell, bytes):
        return "" if cell is None else str(cell)
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return base64.b64encode(cell).decode()


def _as_floats(cells: pa.ChunkedArray) -> Array:
    """Single precision stays, since embeddings come so and would double in size."""
    return np.asarray(cells if cells.type == pa.float32() else pc.cast(cells, pa.float64(), safe=False))


def evenly_sampled(cells: pa.ChunkedArray, most: int) -> list[Any]:
    """Cells from all over a column. Arrow's `take` would import pandas, which takes longer than a small table does."""
    return [cells[row].as_py() for row in range(0, len(cells), len(cells) // most + 1)]


def _any_matches(cells: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


class Table:
    """A table read from a file. Cells of text formats stay as typed until `features` or `numbers` reads them.

    Attributes: `columns`, `n`, the `arrow` table, a one-line `summary`, and `notes` on what to look out for.
    """

    #: Those of `select` that the format implies, such as `smiles` for a file of molecules.
    arguments: Mapping[str, Any] = {}
    #: Of a LIBSVM file, the numbers of its columns.
    libsvm_columns = range(0)
    #: The columns of a frame that held Python objects, with the names of their types. Their cells are now text.
    object_columns: Mapping[str, str] = {}
    #: Those that held RDKit's fingerprints, which are kept here.
    fingerprints: Mapping[str, Sequence[object]] = {}

    def __init__(
        self,
        arrow: pa.Table,
        name: str,
        kind: str = "table",
        notes: list[str] | None = None,
        line_of: Callable[[int], int] | None = None,
        decimal: str | None = None,
        bookkeeping: Sequence[str] = (),
        first_row: int = 0,
    ) -> None:
        #: Columns that `feature_names` has read, until `features` takes them.
        self._parsed: dict[int, Array] = {}
        self._bookkeeping = {*bookkeeping, *index_columns(arrow.schema)}
        self._first_row = first_row
        #: The JSON objects from which the rows were read, if they were.
        self._records: Sequence[object] | None = None
        self.arrow = viewless(arrow)
        self.columns = list(arrow.column_names)
        self.n = arrow.num_rows
        self.notes = notes or []
        self.summary = f"{kind}, {self.n:,} rows, {len(self.columns):,} columns"
        self._name = name
        self._line_of = line_of
        #: The file and the line of a row, where the rows are those of several files.
        self._origin_of: Callable[[int], str] | None = None
        #: The fields of nested columns that have been asked for. Their positions follow those of the columns.
        self._nested: list[tuple[str, pa.ChunkedArray]] = []
        #: The decimal mark, for a format whose numbers are text.
        self._decimal = decimal

    def __repr__(self) -> str:
        return f"Table({self.summary})"

    def error(self, cause: str, row: int | None = None) -> InputError:
        if row is None:
            return InputError(f"{self._name}: {cause}")
        origin = self._origin_of(row) if self._origin_of else f"{self._name}, {self.place_of(row)}"
        return InputError(f"{origin}: {cause}")

    def place_of(self, row: int) -> str:
        return f"line {self._line_of(row)}" if self._line_of else f"row {self._first_row + row}"

    def line_of(self, row: int) -> int:
        return row + 1 if self._line_of is None else self._line_of(row)

    def skip_lines(self, count: int) -> None:
        """Count lines that came before the text from which this was read."""
        if (before := self._line_of) is not None:
            self._line_of = lambda row: before(row) + count

    def has(self, column: str) -> bool:
        try:
            self._find(column)
        except InputError:
            return False
        return True

    def _find(self, column: str) -> int:
        column = str(column)
        if column not in self._places and "." in column:
            self._find_nested(column)
        if column in self._places:
            return self._places[column]
        return find_column(self.error, self.columns, column)

    def _find_nested(self, path: str) -> None:
        for position, name in enumerate(self.columns):
            if path.startswith(f"{name}."):
                cells = nested_cells(self.arrow.column(position), path[len(name) + 1 :])
                if cells is not None:
                    self._places[path] = len(self.columns) + len(self._nested)
                    self._nested.append((path, cells))
                    return

    def _at(self, position: int) -> tuple[str, pa.ChunkedArray]:
        """The name and the cells."""
        if position < len(self.columns):
            return self.columns[position], self.arrow.column(position)
        return self._nested[position - len(self.columns)]

    def _name_of(self, column: str) -> str:
        """The table's own spelling."""
        position = self._find(column)
        return self.columns[position] if position < len(self.columns) else self._at(position)[0]

    def _cells_of(self, column: str) -> pa.ChunkedArray:
        return self._at(self._find(column))[1]

    @cached_property
    def _places(self) -> dict[str, int]:
        counts = Counter(self.columns)
        return {name: i for i, name in enumerate(self.columns) if counts[name] == 1}

    def texts(self, column: str, *, as_labels: bool = True) -> list[str]:
        """A column as text. Among labels, such as ids or groups, an empty cell is an error."""
        cells = list(map(_as_text, python_cells(self._cells_of(column))))
        if not as_labels:
            return cells
        if "" in cells:
            raise self.error(f"the column {column!r} is empty here; fill it in, or remove the row", cells.index(""))
        self.notes += [note for note in lookalike_note(cells) if note not in self.notes]
        return cells

    def codes(self, column: str) -> tuple[Array, list[str]]:
        """`texts` for a column that repeats few: each row's position among them, and those in order of appearance."""
        cells = self._cells_of(column)
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if pa.types.is_nested(cells.type):
            raise self.error(f"the column {column!r} holds {cells.type}, not ids; choose another")
        distinct = pc.unique(cells)
        codes = np.asarray(pc.index_in(cells, distinct), np.int64)
        texts = list(map(_as_text, distinct.to_pylist()))
        if "" in texts:
            row = int((codes == texts.index("")).argmax())
            raise self.error(f"the column {column!r} is empty here; fill it in, or remove the row", row)
        self.notes += [note for note in lookalike_note(texts) if note not in self.notes]
        return codes, texts

    def part(self, rows: Array, columns: Sequence[str]) -> Table:
        """Some rows and columns, with their cells as they are."""
        arrow = pa.table(list(map(self._cells_of, columns)), names=list(map(self._name_of, columns)))
        return Table(arrow.take(pa.array(rows, pa.int64())), self._name, decimal=self._decimal)

    def _parse(self, position: int, insist: bool) -> Array | None:
        """A column as a matrix with NaN for missing cells. If it holds no numbers: an error if we insist, else None."""
        name, cells = self._at(position)
        if pa.types.is_dictionary(cells.type):  # categories
            if not insist:
                return None
            cells = cells.cast(cells.type.value_type)
        if _is_number(cells.type):
            return _as_floats(cells)[:, None]
        if hasattr(cells.type, "value_field") and _is_number(cells.type.value_type):
            return self._parse_lists(cells, name)
        if _is_text(cells.type):
            return self._parse_text(cells, name, insist)
        if insist:
            raise self.error(f"the column {name!r} holds {cells.type}, not numbers; leave it out")
        return None

    def _parse_lists(self, cells: pa.ChunkedArray, name: str) -> Array:
        """A vector in each cell, such as an embedding."""
        if not self.n:
            return np.empty((0, 0))
        lengths = np.asarray(pc.list_value_length(cells).fill_null(0))
        differs = lengths != lengths[0]
        if differs.any():
            raise self.error(f"the lists in column {name!r} differ in length", int(differs.argmax()))
        return _as_floats(pc.list_flatten(cells)).reshape(self.n, -1)

    def _parse_vectors(self, cells: pa.ChunkedArray, name: str, insist: bool) -> Array | None:
        try:
            texts = [cell or "" for cell in cells.to_pylist()]
            return parse_vectors(texts, lambda row, cause: self.error(f"in the column {name!r}, {cause}", row))
        except InputError:
            if insist:
                raise
            return None  # short lists of differing length, such as tags

    def _parse_text(self, cells: pa.ChunkedArray, name: str, insist: bool) -> Array | None:
        glance = evenly_sampled(cells, _GLANCE)
        vectors = [cell for cell in glance if cell and looks_like_vector(cell)]
        if 2 * len(vectors) > sum(map(bool, glance)):
            are_long = all(len(cell) > _LONG_VECTOR or "..." in cell for cell in vectors)
            return self._parse_vectors(cells, name, insist or are_long)
        has_units = any(numbers.has_unit(cell or "") for cell in glance)
        if self._decimal is None and not (insist or has_units):
            return None  # the format has types, and says that this is text
        mark = self._decimal or "."
        plain = numbers.parse_plain(cells, mark)
        if plain is not None:
            return plain[:, None]

        texts = [cell or "" for cell in cells.to_pylist()]
        values = numbers.parse(texts, mark)
        if has_units:
            amounts = sum(map(numbers.has_unit, texts)) + np.count_nonzero(~np.isnan(values))
            if 2 * amounts >= sum(map(bool, texts)):
                values = numbers.parse_amounts(
                    texts, mark, lambda row, cause: self.error(f"in the column {name!r}, {cause}", row)
                )
        unread = np.flatnonzero(np.isnan(values)).tolist()
        words = [row for row in unread if texts[row].strip().lower() not in numbers.MISSING]
        found = self.n - len(unread)
        if not insist and (found < len(words) or not found):
            return None
        if words:
            cause = f"{texts[words[0]][:40]!r} in the column {name!r} is not a number; fix it, or say `ignore`"
            raise self.error(cause, words[0])
        return values[:, None]

    def checked(self, name: str, values: Array, missing: str) -> Array:
        """A column's values under the rule for missing ones."""
        if np.isfinite(values).all():
            return values
        absent = np.isnan(values)
        if np.isinf(values).any():
            raise self.error(
                f"the column {name!r} is infinite here; fix it", int(np.isinf(values).any(axis=1).argmax())
            )
        if absent.any() and (missing == "error" or (missing == "mean" and absent.all(axis=0).any())):
            cause = (
                f"a value is missing in the column {name!r}; fill it in, or say `missing='drop'` or `missing='mean'`"
            )
            raise self.error(cause, int(absent.any(axis=1).argmax()))
        if absent.any() and missing == "mean":
            self.notes.append(f"filled {absent.sum():,} missing values of {name!r} with its mean")
            return np.where(absent, np.nanmean(values, axis=0), values)
        return values

    def numbers(self, column: str, missing: str = "error") -> Array:
        """One column as numbers."""
        return self._only_column(column, self.features([column], missing=missing)[0])

    def unchecked_numbers(self, column: str) -> Array:
        """Like `numbers`, with NaN for a missing cell, and with any infinite ones."""
        return self._only_column(column, self._parse(self._find(column), insist=True))

    def _only_column(self, column: str, values: Array | None) -> Array:
        if values is None or values.shape[1] != 1:
            raise self.error(f"the column {column!r} must hold one number in each row")
        return values[:, 0].astype(np.float64)

    def features(
        self, columns: Sequence[str] | None = None, *, ignore: Sequence[str] = (), missing: str = "error"
    ) -> tuple[Array, list[str]]:
        """A matrix of the given columns, and their names.

        By default these are all columns of numbers, money, percentages, or equally long lists of numbers. Text, ids,
        codes and a stored index are left out, with a note; text in a column of mostly numbers is an error. A missing
        value is an error, is filled with the column's "mean", or stays NaN for the caller to "drop" the row.
        """
        check_option(missing, "missing", ["error", "drop", "mean"])
        found = {} if columns else self._measures(ignore)
        for position in map(self._find, columns or []):
            values = self._parsed.pop(position) if position in self._parsed else self._parse(position, insist=True)
            assert values is not None
            found[position] = values
        names = [self._at(position)[0] for position in found]
        parts = [self.checked(name, values, missing) for name, values in zip(names, found.values())]
        matrix = np.empty((self.n, sum(part.shape[1] for part in parts)), np.result_type(*{p.dtype for p in parts}))
        for first in range(0, self.n, _ROWS):
            matrix[first : first + _ROWS] = np.concatenate([part[first : first + _ROWS] for part in parts], axis=1)
        return matrix, names

    def is_bookkeeping(self, name: str) -> bool:
        """Whether a column only names or numbers the rows."""
        return names_rows(name) or name in self._bookkeeping

    def feature_names(self, ignore: Sequence[str] = ()) -> list[str]:
        """The columns that `features` uses by default."""
        self._parsed = self._measures(ignore)
        names = [self.columns[position] for position in self._parsed]
        for name in names:
            if name not in self._places:
                raise self.error(f"two columns are called {name!r}; rename one")
        return names

    def _measures(self, ignore: Sequence[str]) -> dict[int, Array]:
        """The columns that are features by default, by position. The others get a note."""
        ignored = set(map(self._find, ignore))
        found = {}
        left_out = []
        for position, name in enumerate(self.columns):
            if position in ignored:
                continue
            cells = self.arrow.column(position)
            try:
                values = None if self.is_bookkeeping(name) else self._parse(position, insist=False)
            except InputError:  # a stray word among numbers is no error in a column of codes
                if not holds_codes(name, False, cells, np.zeros((1, 1))):
                    raise
                values = None
            if values is None or holds_codes(name, position == 0, cells, values):
                left_out.append(name)
            else:
                found[position] = values
        if not found and self.arguments:
            raise self.error(f"its rows are compared by `{next(iter(self.arguments))}`, which needs them all at once")
        if not found:
            raise self.error(
                "there is no column of numbers but ids and codes; name the features with `columns`, or the text with "
                "`text`, or check `separator`"
            )
        note = (
            f"not used as features, being text, dates, ids or codes: {listed(list(map(repr, left_out)))}. To use a "
            "column of categories, dates or numbers, name it in `columns`, with the others; for free text, in `text`"
        )
        if left_out and note not in self.notes:
            self.notes.append(note)
        return found

    def take(self, rows: Array, typed: bool, keep_text: Sequence[str] = ()) -> pa.Table:
        """Some rows with all their columns, as an Arrow table. With `typed`, numbers are not left as text."""
        taken = self.arrow.take(pa.array(rows, pa.int64()))
        kept = set(map(self._find, keep_text))
        if not typed or self._decimal is None:
            return taken
        for position, name in enumerate(self.columns):
            cells = self.arrow.column(position)
            # As a number, a code would lose its leading zeros or its last digits.
            if position in kept or not _is_text(cells.type) or _any_matches(cells, r"^0\d|^\d{16}"):
                continue
            values = numbers.parse_plain(cells, self._decimal)
            if values is not None and np.isfinite(values).all():
                integral = pc.all(pc.match_substring_regex(cells, r"^-?\d{1,15}$")).as_py()
                column = values[rows].astype(np.int64 if integral else np.float64)
                taken = taken.set_column(position, name, pa.array(column))
        return taken
