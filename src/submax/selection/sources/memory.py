"""All rows at once, in memory; and with them any candidates from a second table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.clock import Clock
from ...core.contract import SetFunction
from ...core.labels import as_list, has_labels, named_square, own_labels
from ...core.notes import distinct
from ...core.run import Run
from ...core.types import Array, DenseOrSparse, Labels, Unchecked, dense, is_sparse
from ...solve.params import SearchParams
from ..metrics.base import EmbeddedRows
from ..metrics.pairs import TILE_ROWS, Strip, Tiling, concatenated, reduce_pairs
from ..objectives.base import RowObjective
from ..params import SelectParams
from ..preprocessing.inputs import Opened, as_rows, is_table, opened, row_count
from ..preprocessing.matrices import as_flat_list, from_condensed, matrix_columns
from ..preprocessing.reader import Reader, needs_a_table
from ..preprocessing.rows import RowSet
from ..problem.evaluation import Evaluation
from ..problem.limits import Limits
from ..problem.rows import Demand, RowProblem
from ..solvers.solution import Solution
from .base import RowSource, Scored, assignment_of
from .ids import require_distinct
from .summary import NO_ROWS, Statistics, Summary, checked_summary

_QUERY_TILING = Tiling(rows=4 * TILE_ROWS, others=None)

#: The arguments that speak of the candidates.
_OF_CANDIDATES = ("id", "scores", "costs", "groups")


class ReadRows(NamedTuple):
    """The rows of a table, without those that were dropped for a missing value, or are avoided."""

    rows: RowSet
    #: With the dropped ones.
    total: int
    #: The rows' labels; None where those only count them.
    names: list[Hashable] | None
    #: The labels of the dropped ones.
    dropped: set[Hashable]

    def without(self, is_avoided: Array) -> ReadRows:
        kept = np.flatnonzero(~is_avoided)
        if len(kept) == self.rows.n:
            return self
        labels = range(self.rows.n) if self.names is None else self.names
        dropped = self.dropped | {labels[i] for i in np.flatnonzero(is_avoided).tolist()}
        return ReadRows(self.rows.take(kept), self.total, [labels[i] for i in kept.tolist()], dropped)


def read_rows(
    reader: Reader,
    data: Opened,
    index: list[Hashable] | None,
    id_column: str | None,
    name: str = "the data",
    distinct_ids: bool = True,
) -> ReadRows:
    count = row_count(data)
    if id_column is not None and not is_table(data):
        raise needs_a_table("id", id_column, "a file")
    all_labels = index if id_column is None else data.texts(id_column)
    rows = reader.read(data, all_labels, name=name)
    names = all_labels
    dropped: set[Hashable] = set()
    if rows.n < count:
        positions = rows.positions.tolist()
        names = positions if all_labels is None else [all_labels[i] for i in positions]
        dropped = set(range(count) if all_labels is None else all_labels) - set(names)
    if id_column is not None and names is not None and distinct_ids:
        require_distinct(names)
    return ReadRows(rows, count, names, dropped)


class MemorySource(RowSource):
    """`data` is the opened table or matrix. After `summarize`, `rows` are its prepared rows, and `labels` theirs.

    `served_data` is the table whose rows the picks serve, which here is the same; or None for a precomputed matrix.
    """

    has_all_rows = True

    demand: Demand | None = None
    #: Like `unscaled`, for the demand.
    served_unscaled: DenseOrSparse | None = None

    def __init__(self, objective: RowObjective, data: Unchecked) -> None:
        super().__init__(objective)
        # Embedding texts and fingerprinting cannot be cut short, so like reading a file they are outside the limit.
        self.summary_is_timed = self.params.model is None and self.params.smiles is None
        #: A frame's index, unless that only counts the rows.
        self._index: list[Hashable] | None = None
        metric_type = objective.metric_type
        is_matrix = metric_type.is_precomputed and self.params.pairs is None
        self._notes: list[str] = []
        if self.params.triangle is not None:
            data = as_flat_list(opened(data))
        if is_matrix and isinstance(data, np.ndarray | list | tuple) and np.ndim(data[:1]) == 1:
            data = from_condensed(data, metric_type.holds_distances, self.params.triangle, self._notes)
        if hasattr(data, "iloc"):
            if is_matrix:
                data, _ = named_square(data, None, "the precomputed matrix")
            self._index = own_labels(data)
        self.data = opened(data, self.params.text_column)
        self.served_data: Opened = None if metric_type.is_precomputed else self.data
        #: The columns that hold ids, and so stay text when rows are written.
        self.id_columns = [self.params.id] if self.params.id else []
        #: What was read, in a few words.
        self.description = self.data.summary if is_table(self.data) else "an array"
        self._unfocused_weights: Array | None = None

    def _reading_params(self) -> SelectParams:
        """A labelled matrix has its columns named, in the order of its rows."""
        params = self.params
        if not (self.objective.metric_type.is_precomputed and is_table(self.data)) or params.columns is not None:
            return params
        from ..preprocessing.encoding import not_features

        return replace(params, columns=matrix_columns(self.data, self._index, not_features(self.data, params)))

    @staticmethod
    def _require_rows(data: Opened) -> None:
        if not row_count(data):
            raise ValueError(NO_ROWS)

    def _keep(self, summary: Summary, read: ReadRows) -> None:
        """These are the candidates."""
        rows = read.rows
        self._names = read.names
        self._dropped = read.dropped
        self.labels: Sequence[Hashable] = range(rows.n) if read.names is None else read.names
        has_coordinates = not (summary.metric.is_packed or self.params.as_shingles)
        #: The features as the user has them, if they are few enough for a plot to show them so.
        self.unscaled = rows.features if rows.features.shape[1] <= 2 and has_coordinates else None
        self.rows = summary.prepared(rows)
        self.candidates = EmbeddedRows(summary.metric, self.rows.features)

    def _serve(self, read: ReadRows) -> None:
        """These are the rows that the picks serve."""
        self.served_labels = read.names
        self.served_positions = read.rows.positions
        self._served_total = read.total

    def _serve_columns(self, labels: list[Hashable] | None) -> None:
        """The picks serve the columns of a precomputed matrix."""
        self.served_labels = labels
        self._served_total = self.rows.features.shape[1]
        self.served_positions = np.arange(self._served_total)

    def _without_avoided(self, summary: Summary, clock: Clock, *tables: ReadRows) -> list[ReadRows]:
        """The first of these is the data."""
        clock.begin("comparing with the rows to avoid")
        vicinity = summary.avoided_vicinity()
        masks = [
            vicinity.holds(summary.prepared(read.rows, with_groups=False).features, summary.reader.texts, clock)
            if vicinity
            else np.zeros(read.rows.n, bool)
            for read in tables
        ]
        self.avoided = tables[0].rows.positions[masks[0]]
        return [read.without(mask) for read, mask in zip(tables, masks)]

    def summarize(self, clock: Clock) -> Summary:
        self._require_rows(self.data)
        reader = Reader(self.data, self._reading_params(), self.objective.metric_type, clock)
        reader.notes += self._notes
        read = read_rows(reader, self.data, self._index, self.params.id)
        statistics = Statistics.of(self.objective, read.rows, read.total)
        if reader.column_weights is not None:
            statistics = statistics._replace(weight=reader.column_weights.sum())

        def avoid(summary: Summary) -> RowSet:
            nonlocal read
            if reader.column_weights is not None:
                raise ValueError("`avoid` needs a square matrix, whose columns are its rows; drop it, or use `exclude`")
            (read,) = self._without_avoided(summary, clock, read)
            if summary.metric.is_precomputed:
                kept = read.rows.positions
                read = read._replace(rows=read.rows._replace(features=read.rows.features[:, kept]))
                summary.existing = None if summary.existing is None else summary.existing[:, kept]
            return read.rows

        summary = checked_summary(self.objective, reader, statistics, avoid)
        #: The table's columns that are used.
        self.columns = reader.table_columns
        self._keep(summary, read)
        if reader.column_weights is None:
            self._serve(read)
        else:
            has_names = len(self.columns or []) == len(reader.column_weights)
            self._serve_columns(list(self.columns or []) if has_names else None)
        if self.params.query is not None:
            self._focus(summary, clock)
        return summary

    def _focus(self, summary: Summary, clock: Clock) -> None:
        """Give the rows the weights and the linear term that keep the picks near the query."""
        features = summary.other_rows(self.params.query, "`query`")
        if features is None:
            raise ValueError("`query` has no row; give one in the form of the data")
        summary.notes = distinct(summary.notes + summary.reader.notes)

        clock.begin("comparing with the query")
        metric = summary.metric
        queries = metric.embed(features)
        reduced = metric.from_one_point(queries, self.rows.features) if queries.shape[0] == 1 else None
        if reduced is None and self.rows.n <= _QUERY_TILING.rows:
            reduced = metric.reduced(queries, self.candidates[:])
        elif reduced is None:
            reduced = reduce_pairs(
                metric, self.candidates, queries, clock, _QUERY_TILING, Strip.tile, concatenated, timed=False
            )
        self._unfocused_weights = self.rows.weights
        self.rows = self.objective.focused(self.rows, reduced, metric, summary.k or 0)

    def _mask(self, labels: Labels | None, argument: str) -> Array:
        if labels is None or not has_labels(labels):
            return np.zeros(self.rows.n, bool)
        if isinstance(labels, Iterable) and not isinstance(labels, str | bytes):
            labels = as_list(labels)
            if self.id_columns:  # ids are kept as text, whatever the column's type
                labels = [label if isinstance(label, bool) else str(label) for label in labels]
            dropped = [label for label in labels if label in self._dropped]
            if dropped and argument == "include":
                cause = "for a missing value; fill that in" if self.avoided is None else "by `avoid`, or for a gap"
                raise ValueError(f"`include` names {dropped[0]!r}, which was dropped {cause}")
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
        limits = Limits.of(self.params, summary.k, list(summary.statistics.group_sizes), allowed_sizes, forced_sizes)
        return {"forced": forced, "allowed": allowed, "start": start, "limits": limits}

    def working_set(self, summary: Summary, search: SearchParams, run: Run) -> RowProblem:
        is_restricted = search.start is not None or has_labels(search.include) or has_labels(search.exclude)
        fields = self._restrictions(summary, search) if is_restricted else {}
        problem = summary.problem(
            self.rows,
            search,
            run,
            candidates=self.candidates,
            unfocused_weights=self._unfocused_weights,
            column_weights=summary.reader.column_weights,
            demand=self.demand,
            served_labels=self.served_labels,
            **fields,
        )
        self._reserve_scoring_time(problem)
        return problem

    def _scored(self, solution: Solution, evaluation: Evaluation) -> Scored:
        picks = self.rows.positions[solution.picks]
        assignment = assignment_of(self._served_total, self.served_positions, picks, evaluation)
        labels = [self.labels[i] for i in solution.picks.tolist()]
        return Scored(solution, labels, evaluation, solution.claims, {"assignment": assignment})

    def score(self, summary: Summary, solution: Solution) -> Scored:
        return self._scored(solution, self._evaluate(solution))

    def _distances(self, summary: Summary, picks: Array, served: Array) -> Array:
        metric = summary.metric
        points = metric.served_points(self.candidates) if self.demand is None else self.demand.points
        reduced = metric.reduced_between(self.candidates, picks, points, served)
        return metric.similarities(reduced) if self.holds_similarities else metric.distances(reduced)

    @property
    def holds_similarities(self) -> bool:
        metric_type = self.objective.metric_type
        return metric_type.is_precomputed and not metric_type.holds_distances and self.params.pairs is None

    def distances_to_picks(self, summary: Summary, assignment: Array) -> Array:
        """For each entry of a result's assignment; NaN where there is no pick. Similarities, if the data are."""
        assigned = np.flatnonzero(assignment >= 0)
        distances = np.full(len(assignment), np.nan)
        if len(assigned):
            picks = np.searchsorted(self.rows.positions, assignment[assigned])
            distances[assigned] = self._distances(summary, picks, np.searchsorted(self.served_positions, assigned))
        return distances


# Two tables in memory: the candidates, and the demand that they serve.


class CandidatesSource(MemorySource):
    """The columns, their scaling and the metric are those of the demand. `data` is the table of candidates."""

    def __init__(self, objective: RowObjective, data: Unchecked) -> None:
        super().__init__(objective, as_rows(objective.params.candidates))
        self._served_index = own_labels(data) if hasattr(data, "iloc") else None
        self.served_data = opened(data, self.params.text_column)

    def _demand_params(self) -> SelectParams:
        """If the demand has a column that plays a role for the candidates, it is no feature."""
        params = self.params
        present = self.served_data.columns if is_table(self.served_data) else []
        shared = [name for role in _OF_CANDIDATES if isinstance(name := getattr(params, role), str) and name in present]
        ignore = params.ignore
        if shared:
            from ..preprocessing.encoding import listed_names

            ignore = [*listed_names(self.served_data, params.ignore), *shared]
        own_id = params.id if params.id in present else None
        return replace(params, ignore=ignore, id=own_id, scores=None, costs=None, groups=None)

    def summarize(self, clock: Clock) -> Summary:
        objective = self.objective
        if not row_count(self.served_data):
            raise ValueError("there are no rows to serve")
        if not row_count(self.data):
            raise ValueError("`candidates` has no row; give some, in the form of the data")
        params = self._demand_params()
        reader = Reader(self.served_data, params, objective.metric_type, clock)
        demand = read_rows(reader, self.served_data, self._served_index, params.id, distinct_ids=False)
        if not demand.rows.n:
            raise ValueError("every row to serve has a missing value; fill some in, or choose other `columns`")
        lacking = [name for name in reader.table_columns or [] if is_table(self.data) and not self.data.has(name)]
        if lacking:
            raise ValueError(
                f"`candidates` lacks the data's column {lacking[0]!r}; name the features that both have with `columns`"
            )
        own_reader = reader.for_roles(replace(self.params, weights=None))
        sites = read_rows(own_reader, self.data, self._index, self.params.id, "`candidates`")
        features = sites.rows.features
        is_sparse_demand = is_sparse(demand.rows.features)
        sites = sites._replace(
            rows=sites.rows._replace(features=sp.csr_array(features) if is_sparse_demand else dense(features))
        )
        reader.notes = distinct(reader.notes + own_reader.notes)
        if demand.rows.n < demand.total:
            reader.notes.append(f"dropped {demand.total - demand.rows.n:,} rows to serve, which have missing values")

        of_demand = Statistics.of(objective, demand.rows, demand.total)
        statistics = Statistics.of(objective, sites.rows, sites.total)

        def avoid(summary: Summary) -> RowSet:
            nonlocal demand, sites
            demand, sites = self._without_avoided(summary, clock, demand, sites)
            return sites.rows if demand.rows.weights.any() else demand.rows.take(slice(0))

        statistics = statistics._replace(weight=of_demand.weight, moments=of_demand.moments)
        summary = checked_summary(objective, reader, statistics, avoid)
        summary.statistics = summary.statistics._replace(weight=demand.rows.weights.sum())
        self._keep(summary, sites)
        rows = summary.prepared(demand.rows, with_groups=False)
        self.demand = Demand(rows, EmbeddedRows(summary.metric, rows.features))
        self.served_unscaled = demand.rows.features if self.unscaled is not None else None
        self._serve(demand)
        self.columns = reader.table_columns
        if is_table(self.served_data):
            self.description = f"{self.served_data.summary}, and {sites.rows.n:,} candidates"
        return summary
