"""Reading a table or an array as a `RowSet`. Every source reads through here, and so refuses the same input."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy.sparse as sp

from ...core.checks import check_numeric, check_vector
from ...core.clock import Clock
from ...core.labels import aligned, as_list
from ...core.notes import distinct
from ...core.types import Array, DenseOrSparse, Labels, Unchecked, dense, is_sparse
from ..metrics.base import Metric
from ..metrics.products import Tanimoto
from ..metrics.shingles.metric import Texts
from ..metrics.shingles.sets import WHOLE_TEXT
from ..params import SelectParams
from .bits import SparseFingerprints, are_bit_vectors, fingerprints_in, from_packed, from_unpacked
from .inputs import Opened, is_table
from .matrices import as_distances, note_triangle
from .rows import RowSet

if TYPE_CHECKING:
    from .encoding import Categories, ColumnEncoder, ShingleEncoder, TextEncoder


def _as_matrix(data: Unchecked, name: str) -> DenseOrSparse:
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


def _all_finite(values: Array) -> bool:
    """With no temporary array. A sum of squares is the quickest pass, and settles it unless it overflows."""
    if values.flags.c_contiguous and values.size < 2**20 and math.isfinite(np.vdot(values, values)):
        return True
    return math.isfinite(values.min(initial=0.0)) and math.isfinite(values.max(initial=0.0))


def needs_a_table(argument: str, column: str, instead: str) -> ValueError:
    return ValueError(
        f"`{argument}={column!r}` is a column name, but the data is an array. Pass {instead}, or a DataFrame."
    )


def _require_nonnegative(values: Array, argument: str, first: int) -> None:
    negative = np.flatnonzero(values < 0)
    if len(negative):
        raise ValueError(
            f"`{argument}` must not be negative, but is {values[negative[0]]:g} in row {first + negative[0]}"
        )


class Reader:
    """Reads tables or arrays that have the columns of the `first` one. `notes` gathers its remarks."""

    def __init__(self, first: Opened, params: SelectParams, metric_type: type[Metric], clock: Clock) -> None:
        #: The weights of a precomputed matrix's columns, where those are not its rows.
        self.column_weights: Array | None = None
        #: Those with which the data's missing values were filled, which also fill any further rows'.
        self._means: Array | None = None
        self._params = params
        self._metric_type = metric_type
        self.notes: list[str] = []
        #: A mask of the features that stand for categories, if there are any.
        self.categorical: Array | None = None
        self._origins: Sequence[str | int] | None = None
        self._encoder: ColumnEncoder | TextEncoder | ShingleEncoder | None = None
        #: The columns of an array; for a table, the features, once it has been read.
        self.width: int | None = None
        #: The columns of an array that are features; None for all.
        self.array_columns: list[int] | None = None
        #: The bits in a packed row.
        self.bit_count = 0
        #: A mask of the latest SMILES that parsed.
        self._is_parsed: Array | None = None
        #: For fingerprinting alone. Any other reader may be sent to workers, and a clock cannot.
        self._clock = None if params.smiles is None else clock
        if params.smiles is not None and not is_table(first):
            raise needs_a_table("smiles", params.smiles, "a list of strings")
        vectors = fingerprints_in(first, params.columns)
        #: Whether a frame's column holds RDKit's vectors.
        self._has_fingerprint_column = vectors is not None and is_table(first)
        self._sparse_fingerprints: SparseFingerprints | None = None
        if params.smiles is not None or params.holds_bits:
            return
        if vectors is not None and not are_bit_vectors(vectors):
            others = [fingerprints_in(rows, params.columns) for rows in params.other_rows.values()]
            known = [vectors, *(own for own in others if own is not None)]
            self._sparse_fingerprints = SparseFingerprints(known, in_unary=metric_type is Tanimoto)
        elif is_table(first):
            self._begin_tables(first, clock)
        else:
            self._begin_arrays(first)

    def _begin_tables(self, first: Opened, clock: Clock) -> None:
        from .encoding import ColumnEncoder, ShingleEncoder, TextEncoder

        params = self._params
        if params.text is None:
            self._encoder = ColumnEncoder(first, params, self._metric_type)
        elif params.as_shingles:
            length = WHOLE_TEXT if params.compares_whole_texts else int(params.shingles or 0)
            self._encoder = ShingleEncoder(first, params.text, length)
        else:
            self._encoder = TextEncoder(first, params.text, params.model, clock)

    def _begin_arrays(self, first: Opened) -> None:
        params = self._params
        if params.text is not None:
            raise needs_a_table("text", params.text, "a list of strings")
        if params.id is not None:
            raise needs_a_table("id", params.id, "a file")
        is_matrix = getattr(first, "ndim", 0) == 2
        self.width = width = first.shape[1] if is_matrix and first.shape[1] else _as_matrix(first, "the data").shape[1]

        ignored = [params.ignore] if isinstance(params.ignore, str) else list(params.ignore)
        if params.columns is None and not ignored:
            return
        wanted = list(range(width)) if params.columns is None else as_list(params.columns)
        unknown = [column for column in wanted + ignored if column not in range(width)]
        if unknown:
            raise ValueError(f"an array's columns are numbered from 0 to {width - 1}, so {unknown[0]!r} is none")
        self.array_columns = [column for column in wanted if column not in ignored]
        self._origins = self.array_columns

    # The columns

    @property
    def table_columns(self) -> list[str] | None:
        """The table's columns that are used; None for an array."""
        if self._params.smiles is not None:
            return [self._params.smiles]
        if self._has_fingerprint_column:
            columns = self._params.columns or []
            return [columns] if isinstance(columns, str) else list(map(str, columns))
        return None if self._encoder is None else self._encoder.names

    @property
    def texts(self) -> Texts | None:
        """Under `shingles`, all those that have been read."""
        return getattr(self._encoder, "texts", None)

    def apart(self) -> Reader:
        """For one batch, of which this reader then keeps nothing."""
        other = copy.copy(self)
        if self.texts is not None:
            other._encoder = cast("ShingleEncoder", self._encoder).apart()
        return other

    def feature_name(self, feature: int) -> str:
        """What a message calls a column of the features."""
        return repr(feature if self._origins is None else self._origins[feature])

    @property
    def categories(self) -> Categories:
        """Those that have been learnt so far."""
        return getattr(self._encoder, "categories", {})

    def categories_in(self, table: Opened) -> Categories:
        return cast("ColumnEncoder", self._encoder).categories_in(table) if self.categories else {}

    def learn_categories(self, found: Categories) -> None:
        cast("ColumnEncoder", self._encoder).learn(found)

    # The features

    def features(self, data: Opened, name: str = "the data", first: int = 0) -> DenseOrSparse:
        """With NaN where the row is to be dropped. `first` is the position of the first row."""
        if self._metric_type.is_packed:
            return self._words(data, name)
        if self._sparse_fingerprints is not None:
            return self._sparse_fingerprints.matrix(fingerprints_in(data, self._params.columns), name)
        missing = self._params.missing
        is_precomputed = self._metric_type.is_precomputed
        # What is filled in needs the means of the data, and a matrix's gaps may be its other triangle.
        keeps_gaps = is_precomputed or self._keeps_missing or (missing == "mean" and self._means is not None)
        rule = "drop" if keeps_gaps else missing
        if is_table(data) and self._encoder is not None:
            matrix, self.categorical, self._origins = self._encoder.encode(data, rule)
            self.notes = distinct(self.notes + data.notes)
            self._require_width(matrix, name)
        else:
            matrix = data.features(missing=rule)[0] if is_table(data) else _as_matrix(data, name)
            self._require_width(matrix, name)
            if self.array_columns is not None:
                matrix = matrix[:, self.array_columns]
        if is_precomputed:
            return self._checked_matrix(matrix, name)
        matrix = self._with_missing_handled(matrix, name, first)
        if missing == "mean" and self._means is None and not is_sparse(matrix):
            self._means = matrix.mean(axis=0)
        return matrix

    @property
    def _keeps_missing(self) -> bool:
        return self._metric_type.takes_mixed_columns and self._params.missing == "error"

    def _words(self, data: Opened, name: str) -> Array:
        params = self._params
        self._is_parsed = None
        if is_table(data) and params.smiles is not None:
            from .bits import fingerprints_of

            assert self._clock is not None
            bits, self._is_parsed = fingerprints_of(data, params.smiles, params.missing == "drop", self._clock)
        elif params.packed:
            numbers = self._encoder.encode(data, "error").matrix if is_table(data) and self._encoder else data
            bits = from_packed(
                numbers if self.array_columns is None else np.asarray(numbers)[:, self.array_columns], name
            )
        elif (vectors := fingerprints_in(data, params.columns)) is not None:
            bits = from_unpacked(vectors, name)
        else:
            bits = from_unpacked(data.features()[0] if is_table(data) else data, name)
        if is_table(data):
            self.notes = distinct(self.notes + data.notes)
        self.bit_count = self.bit_count or bits.width
        if bits.width != self.bit_count:
            raise ValueError(
                f"{name} has {bits.width:,} bits a row, but the data has {self.bit_count:,}; make them alike"
            )
        return bits.words

    def has_values(self, features: DenseOrSparse) -> Array:
        """A mask of the rows that lack nothing, among those that were read last."""
        return ~np.isnan(features.sum(axis=1)) if self._is_parsed is None else self._is_parsed

    def _checked_matrix(self, matrix: DenseOrSparse, name: str) -> DenseOrSparse:
        if self._metric_type.holds_distances:
            matrix = as_distances(matrix, self._params.radius is not None, self.notes)
        else:
            note_triangle(matrix, self.notes)
        if not _all_finite(matrix.data if is_sparse(matrix) else matrix):
            row = np.flatnonzero(~np.isfinite(matrix.sum(axis=1)))[0]
            raise ValueError(
                f"{name} has a missing or infinite value in row {row}, which a precomputed matrix cannot have; put a "
                "large distance, or a similarity of 0, for a pair that is out of reach"
            )
        return matrix

    def _require_width(self, matrix: DenseOrSparse, name: str) -> None:
        if self.width is None:
            self.width = matrix.shape[1]
        if matrix.shape[1] != self.width:
            raise ValueError(
                f"{name} has {matrix.shape[1]} columns, but the first rows have {self.width}; give it in their form"
            )

    def _with_missing_handled(self, matrix: DenseOrSparse, name: str, first: int) -> DenseOrSparse:
        values = matrix.data if is_sparse(matrix) else matrix
        if _all_finite(values):
            return matrix

        missing = self._params.missing
        if self._keeps_missing and not np.isinf(values).any():
            is_empty = np.isnan(dense(matrix)).all(axis=1)
            if is_empty.any():
                raise ValueError(f"{name} has no value at all in row {first + is_empty.argmax()}; remove that row")
            return matrix
        if np.isinf(values).any() or missing == "error" or (is_sparse(matrix) and missing == "mean"):
            row = first + np.flatnonzero(~np.isfinite(matrix.sum(axis=1)))[0]
            raise ValueError(
                f"{name} has a NaN or infinite value in row {row}; replace it, or for a NaN say `missing='drop'` or "
                "`missing='mean'`"
            )
        if missing == "drop":
            return matrix
        absent = np.isnan(matrix)
        if self._means is None and absent.all(axis=0).any():
            raise ValueError(f"a column of {name} has no value at all; leave it out with `ignore`")
        self.notes.append(f"filled {absent.sum():,} missing values with their columns' means")
        return np.where(absent, np.nanmean(matrix, axis=0) if self._means is None else self._means, matrix)

    # The rest of a row

    def _role(self, data: Opened, role: str, labels: Labels | None, n: int) -> Unchecked:
        """The values of `weights`, `scores`, `costs` or `groups`; None if the argument was not given."""
        given = getattr(self._params, role)
        if given is None:
            return None
        if isinstance(given, str):
            if not is_table(data):
                raise needs_a_table(role, given, f"an array of {n:,} values")
            return data.texts(given) if role == "groups" else data.numbers(given, self._params.missing)
        values = aligned(given, range(n) if labels is None else labels, f"`{role}`")
        if len(values) != n:
            raise ValueError(f"`{role}` has {len(values)} entries, but there are {n} rows")
        if role == "groups":
            return as_list(values)
        return check_vector(values, role)

    def _column_weights(self, count: int, n: int) -> Array:
        given = self._params.weights
        if given is None:
            return np.ones(count)
        values = [] if isinstance(given, str) else aligned(given, self.table_columns or range(count), "`weights`")
        if len(values) != count:
            raise ValueError(
                f"`weights` count the points that are served, which in this {n:,} x {count:,} matrix are the columns; "
                f"pass an array of {count:,} numbers"
            )
        weights = check_vector(values, "weights")
        _require_nonnegative(weights, "weights", 0)
        return weights

    def for_roles(self, params: SelectParams) -> Reader:
        """A reader of the same features, which takes the weights, scores, costs and groups of other parameters."""
        other = copy.copy(self)
        other._params = params
        return other

    def read(
        self,
        data: Opened,
        labels: Labels | None = None,
        first: int = 0,
        with_groups: bool = True,
        name: str = "the data",
    ) -> RowSet:
        """Rows with a missing value are dropped, if that is the rule.

        Arrays for the roles are joined to the rows by `labels`. `first` is the position of the first row.
        """
        params = self._params
        features = self.features(data, name, first)
        n = features.shape[0]

        if self._metric_type.is_precomputed and features.shape[1] != n:
            self.column_weights = self._column_weights(features.shape[1], n)
            weights = None
        else:
            weights = self._role(data, "weights", labels, n)
        if weights is None:
            weights = np.ones(n)
        else:
            _require_nonnegative(weights, "weights", first)

        scores = self._role(data, "scores", labels, n)
        linear = np.zeros(n) if scores is None else params.score_weight * scores
        prices = self._role(data, "costs", labels, n)
        if prices is None:
            prices = np.zeros(n)
        elif params.budget is None:
            linear = linear - prices
        else:
            _require_nonnegative(prices, "costs", first)

        names = self._role(data, "groups", labels, n) if with_groups else None
        groups = np.zeros(n, np.int64) if names is None else np.fromiter(names, object, n)
        rows = RowSet(features, np.arange(first, first + n), weights, linear, prices, groups)
        return self._without_missing(rows) if params.missing == "drop" else rows

    def _without_missing(self, rows: RowSet) -> RowSet:
        complete = self.has_values(rows.features) & ~np.isnan(rows.weights + rows.linear + rows.costs)
        if complete.all():
            return rows
        if self._metric_type.is_precomputed:
            raise ValueError("a row of a precomputed matrix cannot be dropped; fill in its weight, score or cost")
        return rows.take(np.flatnonzero(complete))

    def ids(self, table: Opened, rows: RowSet, first: int = 0) -> list[str] | None:
        """The ids of those rows of the table that `read` kept; None if there is no column of ids."""
        if self._params.id is None:
            return None
        ids: list[str] = table.texts(self._params.id)
        self.notes = distinct(self.notes + table.notes)
        if rows.n == len(ids):
            return ids
        return [ids[i] for i in (rows.positions - first).tolist()]
