"""All rows at once, in memory."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...core.labels import as_list, has_labels, named_square, own_labels
from ...core.notes import distinct
from ...core.types import Array, Labels, Unchecked
from ...objectives.contract import SetFunction
from ...solve.params import SearchParams
from ..job import Job
from ..limits import Limits
from ..metrics.base import EmbeddedRows
from ..metrics.pairs import TILE_ROWS, Strip, Tiling, concatenated, reduce_pairs
from ..objectives.base import RowObjective
from ..params import SelectParams
from ..preprocessing.inputs import is_table, opened, row_count
from ..preprocessing.matrices import from_condensed, matrix_columns
from ..preprocessing.reader import Reader
from ..problem import RowProblem
from ..solvers.solution import Solution
from .base import RowSource, Scored
from .ids import require_distinct
from .summary import NO_ROWS, Statistics, Summary, checked_summary

_QUERY_TILING = Tiling(rows=4 * TILE_ROWS, others=None)


class MemorySource(RowSource):
    """`data` is the opened table or matrix. After `summarize`, `rows` are its prepared rows, and `labels` theirs."""

    def __init__(self, objective: RowObjective, data: Unchecked) -> None:
        super().__init__(objective)
        # A model's pass over the texts cannot be cut short, so like reading a file it is outside the time limit.
        self.summary_is_timed = self.params.model is None
        #: A frame's index, unless that only counts the rows.
        self._index: list[Hashable] | None = None
        metric_type = objective.metric_type
        if metric_type.is_precomputed and isinstance(data, np.ndarray | list | tuple) and np.ndim(data[:1]) == 1:
            data = from_condensed(data, metric_type.holds_distances)
        if hasattr(data, "iloc"):
            if metric_type.is_precomputed:
                data, _ = named_square(data, None, "the precomputed matrix")
            self._index = own_labels(data)
        self.data = opened(data, self.params.text)

    def _reading_params(self) -> SelectParams:
        """A labelled matrix has its columns named, in the order of its rows."""
        params = self.params
        if not (self.objective.metric_type.is_precomputed and is_table(self.data)) or params.columns is not None:
            return params
        from ..preprocessing.encoding import not_features

        return replace(params, columns=matrix_columns(self.data, self._index, not_features(self.data, params)))

    def summarize(self, job: Job) -> Summary:
        params = self.params
        count = row_count(self.data)
        if not count:
            raise ValueError(NO_ROWS)
        reader = Reader(self.data, self._reading_params(), self.objective.metric_type, job)
        all_labels = self._index if params.id is None else self.data.texts(params.id)
        rows = reader.read(self.data, all_labels)

        self._names: list[Hashable] | None = all_labels
        if rows.n < count:
            positions = rows.positions.tolist()
            self._names = positions if all_labels is None else [all_labels[i] for i in positions]
        self.labels: Sequence[Hashable] = range(rows.n) if self._names is None else self._names
        if params.id is not None:
            require_distinct(self.labels)

        #: The labels of the rows that were dropped for a missing value.
        self._dropped: set[Hashable] = set()
        if rows.n < count:
            self._dropped = set(range(count) if all_labels is None else all_labels) - set(self.labels)

        statistics = Statistics.of(self.objective, rows, count)
        if reader.column_weights is not None:
            statistics = statistics._replace(weight=reader.column_weights.sum())
        summary = checked_summary(self.objective, reader, statistics)
        #: The features as the user has them, if they are few enough for a plot to show them so.
        self.unscaled = rows.features if rows.features.shape[1] <= 2 else None
        self.rows = summary.prepared(rows)
        self.candidates = EmbeddedRows(summary.metric, self.rows.features)
        self._unfocused_weights: Array | None = None
        if params.query is not None:
            self._focus(summary, job)
        return summary

    def _focus(self, summary: Summary, job: Job) -> None:
        """Give the rows the weights and the linear term that keep the picks near the query."""
        query = self.params.query
        if isinstance(query, str) and self.params.text is not None:  # a text, and no path
            query = [query]
        features = summary.other_rows(query, "`query`")
        if features is None:
            raise ValueError("`query` has no row; give one in the form of the data")
        summary.notes = distinct(summary.notes + summary.reader.notes)

        job.begin("comparing with the query")
        metric = summary.metric
        queries = metric.embed(features)
        if self.rows.n <= _QUERY_TILING.rows:
            reduced = metric.reduced(queries, self.candidates[:])
        else:
            reduced = reduce_pairs(
                metric, self.candidates, queries, job, _QUERY_TILING, Strip.tile, concatenated, timed=False
            )
        self._unfocused_weights = self.rows.weights
        self.rows = self.objective.focused(self.rows, reduced, metric, summary.k or 0)

    def _mask(self, labels: Labels | None, argument: str) -> Array:
        if labels is None or not has_labels(labels):
            return np.zeros(self.rows.n, bool)
        if isinstance(labels, Iterable) and not isinstance(labels, str | bytes):
            labels = as_list(labels)
            if self.params.id is not None:  # ids are kept as text, whatever the column's type
                labels = [label if isinstance(label, bool) else str(label) for label in labels]
            dropped = [label for label in labels if label in self._dropped]
            if dropped and argument == "include":
                raise ValueError(f"`include` names {dropped[0]!r}, which was dropped for a missing value; fill that in")
            labels = [label for label in labels if label not in self._dropped]
        return SetFunction(self.rows.n, self._names)._mask(labels, f"`{argument}`")

    def _restrictions(self, summary: Summary, search: SearchParams) -> dict[str, object]:
        """The fields of the problem that `include`, `exclude` and `start` set."""
        forced = self._mask(search.include, "include")
        allowed = ~self._mask(search.exclude, "exclude")
        clashes = np.flatnonzero(forced & ~allowed)
        if len(clashes):
            raise ValueError(f"{self.labels[clashes[0]]!r} is in both `include` and `exclude`; drop one")
        start = None
        if search.start is not None:
            start = (self._mask(search.start, "start") | forced) & allowed

        group_count = len(summary.group_sizes)
        allowed_sizes = np.bincount(self.rows.groups[allowed], minlength=group_count)
        forced_sizes = np.bincount(self.rows.groups[forced], minlength=group_count)
        limits = Limits.of(self.params, summary.k, allowed_sizes, forced_sizes)
        return {"forced": forced, "allowed": allowed, "start": start, "limits": limits}

    def working_set(self, summary: Summary, search: SearchParams, job: Job) -> RowProblem:
        is_restricted = search.start is not None or has_labels(search.include) or has_labels(search.exclude)
        fields = self._restrictions(summary, search) if is_restricted else {}
        problem = summary.problem(
            self.rows,
            search,
            job,
            candidates=self.candidates,
            unfocused_weights=self._unfocused_weights,
            column_weights=summary.reader.column_weights,
            **fields,
        )
        self._reserve_scoring_time(problem)
        return problem

    def score(self, summary: Summary, solution: Solution) -> Scored:
        labels = [self.labels[i] for i in solution.picks.tolist()]
        return Scored(solution, labels, self._evaluate(solution), solution.claims)
