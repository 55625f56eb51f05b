"""The rows of a selection as numbers, whatever form they came in."""

from __future__ import annotations

import os
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_numeric, check_vector
from ..core.labels import aligned, as_list, named_square, own_labels
from ..core.types import Array
from .job import Job
from .options import Options


class Rows(NamedTuple):
    """`bonus` is added for each chosen row. `groups` holds numbers, once the groups are known."""

    features: Any
    positions: Array
    weights: Array
    bonus: Array
    costs: Array
    groups: Array

    @property
    def n(self) -> int:
        return len(self.positions)

    def take(self, which: Any) -> Rows:
        return Rows(*(array[which] for array in self))


def stacked(parts: list[Any]) -> Any:
    return sp.vstack(list(map(sp.csr_array, parts)), format="csr") if sp.issparse(parts[0]) else np.concatenate(parts)


def concatenate(parts: list[Rows]) -> Rows:
    return Rows(*(stacked(list(arrays)) for arrays in zip(*parts)))


def opened(data: Any) -> Any:
    """A `Table` for a path or any kind of table, and otherwise the data as it is. Arrow is loaded only for those."""
    if isinstance(data, np.ndarray | list | tuple) or sp.issparse(data):
        return data
    from ..io.tables.read import read_table
    from .encoding import as_table

    if isinstance(data, str | os.PathLike):
        return read_table(data)
    table = as_table(data)
    return data if table is None else table


def are_texts(data: Any) -> bool:
    """Whether the data is a plain sequence of strings."""
    if not (isinstance(data, list | tuple) or getattr(data, "ndim", 0) == 1) or sp.issparse(data):
        return False
    return isinstance(next((item for item in data if not isinstance(item, float | None)), None), str)


def as_texts(data: Any, options: Options) -> Any:
    """Strings as a table of one column, where the options ask for text. Anything else stays as it is."""
    if options.text is None or not are_texts(data):
        return data
    from .encoding import texts_as_table

    return texts_as_table(data, options.text)


def is_table(data: Any) -> bool:
    return hasattr(data, "feature_names")


def _matrix(data: Any, name: str) -> Any:
    if sp.issparse(data):
        matrix = sp.csr_array(data, dtype=np.float32 if data.dtype == np.float32 else np.float64, copy=True)
        matrix.sum_duplicates()
    else:
        matrix = check_numeric(data, name)
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise ValueError(
            f"{name} must have rows and columns, but has shape {matrix.shape}; reshape one column to (-1, 1)"
        )
    return matrix


class Reader:
    """Turns tables or arrays with the same columns into `Rows`.

    `names` are the columns used, and `notes` its remarks.
    """

    def __init__(self, first: Any, options: Options, job: Job | None = None) -> None:
        self._options = options
        self.encoder: Any = None
        self.notes: list[str] = []
        #: The columns that stand for categories.
        self.fixed: Array | None = None
        ignore = [options.ignore] if isinstance(options.ignore, str) else list(options.ignore)
        if is_table(first):
            from .encoding import Encoder, TextEncoder

            given = options.id, options.weights, options.scores, options.costs, options.groups
            roles = [role for role in given if isinstance(role, str)]
            if options.text is None:
                self.encoder = Encoder(first, options.columns, [*ignore, *roles], options.metric == "haversine")
            else:
                self.encoder = TextEncoder(first, options.text, options.model, job or Job())
            self.names: list[Any] = self.encoder.names
            return
        if options.text is not None:
            raise ValueError("text names a column, but an array's have no names; pass a table, or a list of strings")
        self._width = _matrix(first[:1] if hasattr(first, "shape") and first.ndim else first, "data").shape[1]
        wanted = range(self._width) if options.columns is None else as_list(options.columns)
        for column in (
            c for c in [*([] if options.columns is None else wanted), *ignore] if c not in range(self._width)
        ):
            raise ValueError(f"an array's columns are numbered from 0 to {self._width - 1}, so {column!r} is none")
        self.names = [column for column in wanted if column not in ignore]

    def features(self, data: Any, name: str = "data") -> Any:
        """With NaN where the row is to be dropped."""
        missing = self._options.missing
        if is_table(data) and self.encoder is not None:
            matrix, self.fixed = self.encoder.encode(data, missing)
            self.notes += [note for note in data.notes if note not in self.notes]
            return matrix
        matrix = data.features(missing=missing)[0] if is_table(data) else _matrix(data, name)
        width = self._width if self.encoder is None else matrix.shape[1] if self.fixed is None else len(self.fixed)
        if matrix.shape[1] != width:
            raise ValueError(f"{name} has {matrix.shape[1]} columns, but the rows have {width}; give it in their form")
        if (
            self.encoder is None
            and len(self.names) < width
            or self._options.columns is not None
            and self.encoder is None
        ):
            matrix = matrix[:, self.names]
        values = matrix.data if sp.issparse(matrix) else matrix
        if np.isfinite(values.min(initial=0.0) + values.max(initial=0.0)):
            return matrix
        row = np.flatnonzero(~np.isfinite(matrix.sum(axis=1)))[0]
        if np.isinf(values).any() or missing == "error" or (sp.issparse(matrix) and missing == "mean"):
            raise ValueError(
                f"{name} has a NaN or infinite value in row {row}; replace it, or say missing='drop' or 'mean'"
            )
        if missing == "mean":
            if np.isnan(matrix).all(axis=0).any():
                raise ValueError(f"a column of {name} has no value at all; leave it out with ignore")
            self.notes.append(f"filled {np.isnan(matrix).sum():,} missing values with their columns' means")
            return np.where(np.isnan(matrix), np.nanmean(matrix, axis=0), matrix)
        return matrix

    def _column(self, data: Any, name: str, labels: Any, n: int) -> Any:
        """The values of a role, or None if it was not given."""
        given = getattr(self._options, name)
        if isinstance(given, str):
            if not is_table(data):
                raise ValueError(f"{name}={given!r} names a column, but an array's have no names; pass the values")
            return data.texts(given) if name == "groups" else data.numbers(given, self._options.missing)
        if given is None:
            return None
        values = aligned(given, range(n) if labels is None else labels, name)
        if len(values) != n:
            raise ValueError(f"{name} has {len(values)} entries, but there are {n} rows")
        return as_list(values) if name == "groups" else check_vector(values, name)

    def read(self, data: Any, labels: Any = None, first: int = 0, grouped: bool = True) -> Rows:
        """Rows with a missing value are dropped, if that is the rule. `first` is the position of the first row."""
        options, features = self._options, self.features(data)
        n = features.shape[0]
        weights, scores, costs = (self._column(data, name, labels, n) for name in ("weights", "scores", "costs"))
        groups = self._column(data, "groups", labels, n) if grouped else None
        weights, costs = np.ones(n) if weights is None else weights, np.zeros(n) if costs is None else costs
        for name, values in (("weights", weights), ("costs", costs * (options.budget is not None))):
            if (values < 0).any():
                raise ValueError(
                    f"{name} must not be negative, but is {np.nanmin(values):g} in row {first + np.nanargmin(values)}"
                )
        bonus = (0 if scores is None else options.score_weight * scores) - costs * (options.budget is None)
        names = np.zeros(n, np.int64) if groups is None else np.fromiter(groups, object, n)
        rows = Rows(features, first + np.arange(n), weights, bonus, costs, names)
        if options.missing != "drop":
            return rows
        kept = ~np.isnan(features.sum(axis=1) + weights + bonus + costs)
        if options.metric == "precomputed" and not kept.all():
            raise ValueError("a precomputed matrix cannot have missing values; fill them in")
        return rows if kept.all() else rows.take(np.flatnonzero(kept))


def labelled(data: Any, options: Options) -> tuple[Any, list[Hashable] | None]:
    """The data, opened; and each row's label, unless that is its position."""
    labels = None
    if hasattr(data, "iloc") and options.metric == "precomputed":
        data = named_square(data, None, "the precomputed matrix")[0]
    if hasattr(data, "iloc"):
        labels = own_labels(data)
    data = opened(as_texts(data, options))
    if options.id is not None:
        if not is_table(data):
            raise ValueError("id names a column, but an array's have no names; pass a table")
        labels = data.texts(options.id)
    return data, labels
