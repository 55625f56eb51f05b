"""The tasks of the passes over partitions. Each gets a shard and its first row's position, and reads in batches."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...core.arrays import as_mask, first_of_each_group
from ...core.clock import Clock
from ...core.meter import unlimited
from ...core.run import Run
from ...core.state import gains
from ...core.types import Array
from ...io.tables.columns import Table
from ...io.tables.records import packed
from ...solve.params import SearchParams
from ..metrics.pairs import Strip, Tiling, concatenated, reduce_pairs
from ..metrics.precision import search_points
from ..objectives.base import RowObjective
from ..preprocessing.encoding import Categories
from ..preprocessing.reader import Reader
from ..preprocessing.rows import RowSet, joined_rows
from ..problem.evaluation import Evaluation
from ..problem.limits import Limits
from ..problem.pair_values import PairValues
from ..problem.rows import RowProblem
from ..solvers.candidate_pool import determinant_gains, promising_rows
from ..solvers.coreset import coreset
from .ids import digests_of
from .shards import Shard, tables_of
from .summary import Statistics, Summary

#: A batch gives the coreset so many candidates for each pick that its share of a group may have to supply.
_SPARE_PER_PICK = 3
#: A batch's coreset is made as if for one pick in so many of its rows.
_ROWS_PER_PICK = 8
#: The entries of a tile of rows against all centres.
_TILE_ENTRIES = 2**18


def list_categories(shard: Shard, first: int, reader: Reader) -> list[Categories]:
    return [reader.categories_in(table) for _, table in tables_of(shard, first)]


class Survey(NamedTuple):
    """Of one batch."""

    statistics: Statistics
    id_digests: Array
    notes: list[str]


def survey(shard: Shard, first: int, objective: RowObjective, reader: Reader) -> list[Survey]:
    surveys = []
    for start, table in tables_of(shard, first):
        rows = reader.read(table, first=start)
        digests = digests_of(reader.ids(table, rows, start) or [])
        surveys.append(Survey(Statistics.of(objective, rows, table.n), digests, table.notes))
    return surveys


def find_ids(shard: Shard, first: int, reader: Reader, digests: Array) -> list[str]:
    """The ids that have one of these digests, in order."""
    found: list[str] = []
    for start, table in tables_of(shard, first):
        ids = reader.ids(table, reader.read(table, first=start), start) or []
        found += [ids[i] for i in np.flatnonzero(np.isin(digests_of(ids), digests))]
    return found


class Batch(NamedTuple):
    #: The position of the table's first row.
    first: int
    table: Table
    rows: RowSet


def prepared_batches(shard: Shard, first: int, summary: Summary, with_groups: bool = True) -> Iterator[Batch]:
    """Those that have any row left."""
    for start, table in tables_of(shard, first):
        rows = summary.reader.read(table, first=start, with_groups=with_groups)
        if rows.n:
            yield Batch(start, table, summary.prepared(rows, with_groups))


def task_problem(summary: Summary, rows: RowSet, search: SearchParams | None = None, **fields: Any) -> RowProblem:
    """A task has one thread, and no time limit."""
    return summary.problem(rows, search or SearchParams(), Run(Clock()), **fields)


def _spare_candidates(summary: Summary, rows: RowSet, rng: np.random.Generator) -> Array:
    """Random rows of each group, in proportion to what this batch has of it."""
    ceilings = summary.limits.ceilings
    if ceilings is None:
        return np.zeros(0, np.int64)
    own_sizes = np.bincount(rows.groups, minlength=len(ceilings))
    shuffled = np.argsort(rng.random(rows.n), kind="stable")
    return first_of_each_group(shuffled, rows.groups, _SPARE_PER_PICK * ceilings * own_sizes / summary.group_sizes)


def draw_coreset(shard: Shard, first: int, summary: Summary, share: float, seed: int) -> list[RowSet]:
    """About this share of the rows, weighted to stand for all of them; and candidates of no weight that limits need."""
    parts = []
    for batch in prepared_batches(shard, first, summary):
        rows = batch.rows
        rng = np.random.default_rng([seed, batch.first])
        limits = Limits(max(1, math.ceil(share * rows.n / _ROWS_PER_PICK)), exact=False, budget=summary.limits.budget)
        problem = task_problem(summary, rows, limits=limits)
        # A batch that holds much of the weight gives more than its share of the rows.
        rows_by_weight = summary.n * rows.weights.sum() / (2 * summary.statistics.weight)
        size = math.ceil(share * max(rows.n, rows_by_weight))
        points = search_points(summary.metric, problem.candidates, limits.likely_size(rows))
        index, weights = coreset(problem, points, size, _spare_candidates(summary, rows, rng), rng)
        parts.append(rows.take(index)._replace(weights=weights))
    return parts


class CentralRows(NamedTuple):
    """Rows, each with its nearest centre and its reduced distance to that."""

    rows: RowSet
    centres: Array
    reduced: Array

    def nearest(self, count: int) -> CentralRows:
        """The `count` nearest to each centre."""
        best = first_of_each_group(np.argsort(self.reduced, kind="stable"), self.centres, count)
        return CentralRows(self.rows.take(best), self.centres[best], self.reduced[best])

    @classmethod
    def joined(cls, parts: Sequence[CentralRows]) -> CentralRows:
        rows, centres, reduced = zip(*parts)
        return cls(joined_rows(rows), np.concatenate(centres), np.concatenate(reduced))


def _nearest_centres(strip: Strip) -> Array:
    """Two lines: each row's nearest centre, and its reduced distance to it."""
    tile = strip.tile()
    centres = tile.argmin(axis=1)
    return np.array([centres, tile[np.arange(strip.size), centres]], np.float64)


def find_central_rows(shard: Shard, first: int, summary: Summary, centres: Array, count: int) -> list[CentralRows]:
    """For each centre, the `count` nearest of the rows that are nearest to it."""
    metric = summary.metric
    tiling = Tiling(rows=max(16, _TILE_ENTRIES // len(centres)), others=None, rows_first=True)
    parts = []
    for batch in prepared_batches(shard, first, summary):
        points = metric.embed(batch.rows.features, centres.dtype)
        owners, reduced = reduce_pairs(metric, points, centres, Clock(n_jobs=1), tiling, _nearest_centres, concatenated)
        parts.append(CentralRows(batch.rows, owners.astype(np.int64), reduced).nearest(count))
    return [CentralRows.joined(parts).nearest(count)] if parts else []


def _marginal_gains(objective: RowObjective, problem: RowProblem, picks: int) -> Array:
    """What each row would add to the first so many, with the linear term."""
    n = problem.rows.n
    members = np.r_[0:picks, n : n + problem.existing_count]
    if objective.needs_pairs(problem.metric):  # of the objectives that GreeDi takes, only log-det does
        pairs = PairValues(problem, objective.pair_function(problem.metric))
        return determinant_gains(pairs, members, objective.params.ridge)[:n] + problem.rows.linear
    f = objective.build(problem)
    out = np.zeros(n)
    gains(f._state_at(as_mask(members, f.n), growing=True), np.arange(picks, n), out[picks:], unlimited())
    return out


class Promising(NamedTuple):
    """Rows, and what each would add to the picks."""

    rows: RowSet
    gains: Array

    def best(self, summary: Summary, count: int) -> Promising:
        kept = promising_rows(task_problem(summary, self.rows), self.gains, count)
        return Promising(self.rows.take(kept), self.gains[kept])

    @classmethod
    def joined(cls, parts: Sequence[Promising]) -> Promising:
        return cls(joined_rows([part.rows for part in parts]), np.concatenate([part.gains for part in parts]))


def find_promising_rows(shard: Shard, first: int, summary: Summary, picks: RowSet, count: int) -> list[Promising]:
    """The `count` rows that would add most to the picks: in all, for their cost, and in each group."""
    parts = []
    for batch in prepared_batches(shard, first, summary):
        problem = task_problem(summary, joined_rows([picks, batch.rows]))
        own_gains = _marginal_gains(summary.objective, problem, picks.n)[picks.n :]
        parts.append(Promising(batch.rows, own_gains).best(summary, count))
    return [Promising.joined(parts).best(summary, count)] if parts else []


class BatchScore(NamedTuple):
    #: The batch's own picks, with all their columns, `packed` and in order of position.
    table: pa.Table
    #: Of the batch's rows, against all picks.
    evaluation: Evaluation


def score_picks(shard: Shard, first: int, summary: Summary, picks: RowSet) -> list[BatchScore]:
    scores = []
    for batch in prepared_batches(shard, first, summary, with_groups=False):
        is_here = np.isin(picks.positions, batch.rows.positions)
        own_rows = np.where(is_here, np.searchsorted(batch.rows.positions, picks.positions), -1)
        evaluation = summary.objective.evaluate(task_problem(summary, batch.rows), picks.features, own_rows)
        table = packed(batch.table, np.sort(picks.positions[is_here]) - batch.first)
        scores.append(BatchScore(table, evaluation._replace(nearest=None, owners=None)))
    return scores
