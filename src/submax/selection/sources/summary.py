"""What is learnt from all the rows before any is chosen. Every check of the data is made here, for every source."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.arrays import squared_lengths
from ...core.run import Run
from ...core.types import Array, DenseOrSparse, Unchecked, dense, is_sparse
from ...problem.constraints import group_codes
from ...solve.params import SearchParams
from ..metrics.base import Columns, EmbeddedRows
from ..metrics.euclidean import Centred
from ..metrics.moments import Moments
from ..metrics.registry import fitted
from ..metrics.vicinity import Vicinity
from ..objectives.base import RowObjective
from ..params import SelectParams
from ..preprocessing.inputs import as_rows, opened, row_count
from ..preprocessing.reader import Reader
from ..preprocessing.rows import RowSet
from ..preprocessing.scaling import Scaling
from ..problem.group_figures import are_whole, figures_of, require_known_groups
from ..problem.limits import Limits
from ..problem.rows import RowProblem

#: Columns whose spreads differ by more than this factor get a note, where distances are in the user's own units.
_UNEVEN = 30

_AVOID = "`avoid`"
#: A TF-IDF vector lacks less than this of a squared length of 1 by rounding.
_SINGLE_ROUNDING = 1e-5

NO_ROWS = "there are no rows to choose from"


class Statistics(NamedTuple):
    """Of some rows. Those of batches can be pooled."""

    #: The rows that were read, and those of them that were not dropped for a missing value.
    read: int = 0
    kept: int = 0
    weight: float = 0.0
    has_negative_term: bool = False
    #: The rows of each group, in order of appearance.
    group_sizes: Mapping[Hashable, int] = {}
    #: None where neither the scaling nor the metric needs them.
    moments: Moments | None = None
    sparse: bool = False

    @classmethod
    def of(cls, objective: RowObjective, rows: RowSet, read: int, with_moments: bool = True) -> Statistics:
        if not rows.n:
            return cls(read)
        group_sizes: dict[Hashable, int] = {0: rows.n}
        if objective.params.groups is not None:
            codes, names = group_codes(rows.groups.tolist())
            group_sizes = dict(zip(names, np.bincount(codes).tolist()))
        moments = None
        if with_moments and (objective.metric_type.needs_moments or objective.scaling != "none"):
            moments = objective.metric_type.moments_of(rows.features)
        has_negative_term = objective.params.has_linear_term and bool(rows.linear.min() < 0)
        return cls(read, rows.n, rows.weights.sum(), has_negative_term, group_sizes, moments, is_sparse(rows.features))

    def of_rest(self, objective: RowObjective, rows: RowSet) -> Statistics:
        """Of some of these rows, but with the moments of all."""
        return Statistics.of(objective, rows, self.read, False)._replace(moments=self.moments, sparse=self.sparse)

    @classmethod
    def pooled(cls, parts: Sequence[Statistics]) -> Statistics:
        group_sizes: Counter[Hashable] = Counter()
        for part in parts:
            group_sizes.update(part.group_sizes)
        moments = [part.moments for part in parts if part.moments is not None]
        return cls(
            read=sum(part.read for part in parts),
            kept=sum(part.kept for part in parts),
            weight=sum(part.weight for part in parts),
            has_negative_term=any(part.has_negative_term for part in parts),
            group_sizes=group_sizes,
            moments=Moments.pooled(moments) if moments else None,
            sparse=next((part.sparse for part in parts if part.kept), False),
        )


class Summary:
    """The scaling and the metric that fit all the rows, and how many of them to choose.

    The rows of a stream so far also get one. So the checks, which those rows need not pass, are in `checked_summary`.
    """

    def __init__(self, objective: RowObjective, reader: Reader, statistics: Statistics, k: int | None) -> None:
        self.objective = objective
        self.reader = reader
        self.statistics = statistics
        self.k = k
        self.notes: list[str] = []

        moments = statistics.moments
        self.scaling = None
        if moments is not None and objective.scaling != "none":
            self.scaling = Scaling.fitted(objective.scaling, moments, reader.categorical, statistics.sparse)
            moments = self.scaling.moments(moments)
        self.scaled_moments = moments
        kind = objective.metric_type_for(moments, statistics.sparse)
        self.metric = fitted(kind, objective.params.metric, moments, statistics.sparse)
        self.metric.columns = Columns(reader.categorical, reader.bit_count, reader.texts)
        self.metric.as_distance = objective.in_distances
        self.metric.radius = objective.reach(self.metric)
        self.existing = self.other_rows(objective.params.already, "`already`")

    @property
    def n(self) -> int:
        return self.statistics.kept

    @cached_property
    def group_sizes(self) -> Array:
        return np.array(list(self.statistics.group_sizes.values()))

    @cached_property
    def limits(self) -> Limits:
        """Where no row is forced or excluded."""
        return Limits.of(self.objective.params, self.k, list(self.statistics.group_sizes), self.group_sizes)

    def prepared(self, rows: RowSet, with_groups: bool = True) -> RowSet:
        """Rows as they were read, with their features scaled and their groups numbered."""
        if self.scaling is not None:
            rows = rows._replace(features=self.scaling.apply(rows.features))
        if with_groups and self.objective.params.groups is not None:
            codes = {name: code for code, name in enumerate(self.statistics.group_sizes)}
            rows = rows._replace(groups=np.fromiter(map(codes.__getitem__, rows.groups), np.int64, rows.n))
        return rows

    def other_rows(self, data: Unchecked, name: str) -> DenseOrSparse | None:
        """The scaled features of further rows in the form of the data; None if there are none."""
        if data is None:
            return None
        params = self.objective.params
        if isinstance(data, str) and params.text_column is not None and not os.path.exists(data):
            data = [data]  # one text, and no path
        data = opened(as_rows(data), params.text_column)
        if not row_count(data):
            return None
        if self.metric.is_precomputed and not self.objective.serves_rows and name != _AVOID:
            raise ValueError(f"{name} cannot be compared with a precomputed matrix's own rows; use `include`")

        features = self.reader.features(data, name)
        if params.missing == "drop":
            features = features[np.flatnonzero(self.reader.has_values(features))]
        if not features.shape[0]:
            return None
        features = sp.csr_array(features) if self.statistics.sparse else dense(features)
        return features if self.scaling is None else self.scaling.apply(features)

    def avoided_vicinity(self) -> Vicinity | None:
        """None if there is no row to avoid."""
        params = self.objective.params
        features = self.other_rows(params.avoid, _AVOID)
        if features is None or params.avoided_radius is None:
            return None
        if params.text is not None and is_sparse(features):
            # A column for the words that no row has, without which a text would seem nearer than it is.
            rest = 1 - squared_lengths(features)
            is_lacking = rest > _SINGLE_ROUNDING
            features = sp.hstack([features, np.sqrt(rest * is_lacking)[:, None]], "csr", features.dtype)
        return Vicinity(self.metric, features, self.metric.reach_of(params.avoided_radius))

    def problem(self, rows: RowSet, search: SearchParams, run: Run, **fields: Any) -> RowProblem:
        """On some prepared rows, of which any may be chosen, unless the `fields` say otherwise."""
        defaults: dict[str, Any] = {
            "candidates": EmbeddedRows(self.metric, rows.features),
            "limits": self.limits,
            "forced": np.zeros(rows.n, bool),
            "allowed": np.ones(rows.n, bool),
            "separation": float(self.objective.params.separation or 0),
        }
        return RowProblem(
            rows=rows, metric=self.metric, search=search, run=run, existing=self.existing, **defaults | fields
        )


def _given_size(params: SelectParams, n: int) -> int | None:
    k = params.count(n)
    if k is None or k <= n:
        return k
    if params.cap_k:
        return n
    if not params.at_most and params.budget is None:
        raise ValueError(f"`k` is {k}, which asks for more than its {n:,} rows; lower it, or say `at_most=True`")
    return k


def _needs_a_size(objective: RowObjective, statistics: Statistics) -> bool:
    """Without k, whether nothing else would keep every row from being chosen."""
    params = objective.params
    if params.budget is not None or params.quota is not None:
        return False
    return params.groups is not None or (objective.only_grows and not statistics.has_negative_term)


def _short_groups(params: SelectParams, sizes: Mapping[Hashable, int]) -> list[str]:
    """Remarks on those that have too few rows for their share in `per_group`. Too few for a count is an error."""
    if not params.is_by_group("per_group"):
        return []
    figures = figures_of(params.per_group, "per_group", list(sizes))
    k = params.count(sum(sizes.values())) or 0
    is_exact = not params.at_most and params.budget is None
    are_counts = are_whole(figures) and figures.sum() == k
    notes = []
    for (name, size), share in zip(sizes.items(), k * figures / figures.sum()):
        if size < math.floor(share + 1e-9):
            shortfall = f"`per_group` asks for {share:,.0f} rows of the group {name!r}, which has {size:,}"
            if is_exact and are_counts:
                raise ValueError(f"{shortfall}; lower that, or say `at_most=True`")
            notes.append(shortfall if are_counts else f"{shortfall}, so the other groups give more")
    available = sum(size for size, figure in zip(sizes.values(), figures) if figure)
    if is_exact and available < k:
        raise ValueError(f"the groups that `per_group` takes from have only {available:,} rows; lower `k`")
    return notes


def _widest_column_decides(summary: Summary) -> bool:
    """Whether a table's columns are compared in their own units, which differ widely."""
    objective = summary.objective
    moments = summary.statistics.moments
    if not (objective.in_distances and summary.metric.has_column_units and objective.params.scale is None):
        return False
    if moments is None or summary.reader.table_columns is None:
        return False
    spreads = np.sqrt(moments.variance[moments.variance > 0])
    return len(spreads) > 0 and bool(spreads.max() > _UNEVEN * spreads.min())


def _shift_was_skipped(summary: Summary) -> bool:
    """Differences between rows do not depend on a shift, but angles and sums do."""
    objective = summary.objective
    moments = summary.statistics.moments
    if not summary.statistics.sparse or moments is None or objective.scaling == "none":
        return False
    if objective.compares_rows and isinstance(summary.metric, Centred):
        return False
    return bool((moments.mean if objective.scaling == "standard" else moments.low).any())


def checked_summary(
    objective: RowObjective,
    reader: Reader,
    statistics: Statistics,
    avoid: Callable[[Summary], RowSet] | None = None,
) -> Summary:
    """Of all the rows. Data on which the objective is undefined is refused.

    `avoid` returns the rows that are left, if that was asked. The scaling and the metric remain those of all rows.
    """
    params = objective.params
    if not statistics.kept:
        raise ValueError("every row has a missing value; fill some in, or choose other `columns`")
    notes = []
    if statistics.kept < statistics.read:
        notes.append(f"dropped {statistics.read - statistics.kept:,} rows with missing values")
    summary = Summary(objective, reader, statistics, None)
    if objection := summary.metric.objection(reader.feature_name):
        raise ValueError(objection)
    groups = list(statistics.group_sizes)
    require_known_groups(params, groups)
    if avoid is not None and params.avoid is not None:
        left = avoid(summary)
        if not left.n:
            raise ValueError("every row is within the radius of `avoid`, so none is left; lower `radius`")
        statistics = summary.statistics = summary.statistics.of_rest(objective, left)
    if not statistics.weight:
        raise ValueError("the weights are all zero, so no row counts; drop `weights`, or choose another column")

    n = statistics.kept
    notes += _short_groups(params, {name: statistics.group_sizes.get(name, 0) for name in groups})
    summary.k = _given_size(params, n)
    if summary.k is None and _needs_a_size(objective, statistics):
        summary.k = math.isqrt(n - 1) + 1
        notes.append(f"no `k` was given, so k is {summary.k}, the square root of the number of rows")
    if _shift_was_skipped(summary):
        notes.append(
            f"sparse rows stay sparse, so {objective.scaling} scaling divided the columns but did not shift them, "
            "which matters here; pass dense rows for that"
        )
    if _widest_column_decides(summary):
        notes.append("the columns' spreads differ widely, and the widest decide; `scale='standard'` evens them")
    summary.notes = [*reader.notes, *notes]
    return summary
