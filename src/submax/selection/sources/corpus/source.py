"""A corpus as a source. The calling process holds some numbers for each row, and the pairs that are near."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ....core.clock import Clock
from ....core.machine import require_memory
from ....core.notes import distinct
from ....core.run import Run
from ....core.types import Array
from ....io.results.columns import OWN_PREFIX
from ....io.tables.frames import joined_tables
from ....io.tables.records import unpacked
from ....solve.params import SearchParams
from ...metrics.shingles.bands import Bands
from ...metrics.vicinity import Vicinity
from ...preprocessing.rows import RowSet, joined_rows
from ...problem.finder import Finder
from ...problem.rows import RowProblem
from ...solvers.solution import Solution
from ..base import Scored, assignment_of
from ..ids import require_distinct
from ..partitions import ShardedSource
from ..summary import Statistics, Summary, checked_summary
from . import tasks
from .finders import Corpus, ShardedRowFinder, ShardedTextFinder

#: What the calling process needs for each row, most of it for the result's lists.
_ROW_BYTES = 700


class CorpusSource(ShardedSource):
    """After `summarize`, `rows` are those that may be kept, without their features."""

    has_all_rows = True
    summary_is_timed = False

    def _bands(self) -> Bands:
        bands = Bands.within(self.params.radius or 0.0)
        if bands is None:
            raise ValueError("`radius` is so near 1 that nearly all texts are within it; lower it")
        return bands

    def _near(self, vicinity: Vicinity, clock: Clock, stage: str) -> Array:
        """A mask of the `rows`."""
        found = self.shards.flat_map(clock, stage, tasks.find_near, self._reading, vicinity)
        return np.isin(self.rows.positions, np.concatenate([np.zeros(0, np.int64), *found]))

    def summarize(self, clock: Clock) -> Summary:
        shards = self.shards
        if self.params.as_shingles:
            self._bands()  # a radius that is too wide is refused before the passes
        reader, first = self._first_reading(clock)
        self._width = reader.apart().read(first).features.shape[1]
        self._reading = tasks.Reading(reader.apart())
        by_shard = shards.map(clock, "surveying the rows", tasks.survey, self.objective, self._reading)
        shards.number_rows([sum(batch.statistics.read for batch in batches) for batches in by_shard])
        count = sum(shards.counts)
        require_memory(_ROW_BYTES * count, f"keeping track of {count:,} rows", "curate some of the files at a time")
        surveys = list(itertools.chain.from_iterable(by_shard))
        starts = [start for start, batches in zip(shards.firsts, by_shard) for _ in batches]
        self.rows = joined_rows(
            [own.rows._replace(positions=own.rows.positions + start) for own, start in zip(surveys, starts)]
        )
        self._sizes = np.concatenate([own.sizes for own in surveys])
        self._lines = np.concatenate([own.lines for own in surveys])
        #: By position. A row that was dropped has none.
        self._ids: dict[int, str] | None = None
        if self.params.id is not None:
            ids = [label for own in surveys for label in own.ids or ()]
            require_distinct(ids)
            self._ids = dict(zip(self.rows.positions.tolist(), ids))
        reader.notes = distinct([*shards.notes, *first.notes, *(note for own in surveys for note in own.notes)])

        def avoid(summary: Summary) -> RowSet:
            self._reading = self._reading._replace(scaling=summary.scaling)
            vicinity = summary.avoided_vicinity()
            is_avoided = np.zeros(self.rows.n, bool)
            if vicinity is not None:
                is_avoided = self._near(vicinity, clock, "comparing with the rows to avoid")
            self.avoided = self.rows.positions[is_avoided]
            self._sizes = self._sizes[~is_avoided]
            self.rows = self.rows.take(np.flatnonzero(~is_avoided))
            return self.rows

        statistics = Statistics.pooled([own.statistics for own in surveys])
        summary = checked_summary(self.objective, reader, statistics, avoid)
        self._reading = self._reading._replace(scaling=summary.scaling)
        self.untimed_seconds = clock.seconds
        return summary

    def _finder(self, summary: Summary, search: SearchParams, clock: Clock) -> Finder:
        metric = summary.metric
        reach = self.objective.reach(metric)
        is_open = self.rows.weights > 0
        if summary.existing is not None:
            is_open &= ~self._near(Vicinity(metric, summary.existing, reach), clock, "comparing with the existing rows")
        corpus = Corpus(self.shards, self._reading, self.rows.positions, clock)
        if not self.params.as_shingles:
            return ShardedRowFinder(is_open, corpus, metric, reach, self._width)
        radius = self.params.radius or 0.0
        return ShardedTextFinder(is_open, corpus, self._sizes, radius, reach, self._bands(), search.fixed_seed())

    def working_set(self, summary: Summary, search: SearchParams, run: Run) -> RowProblem:
        search = replace(search, executor=None)
        finder = functools.partial(self._finder, summary, search, run.clock) if self.objective.takes_radius else None
        rows = self.rows._replace(features=np.broadcast_to(np.float32(np.nan), (self.rows.n, self._width)))
        return summary.problem(rows, search, run, make_finder=finder)

    def _labels(self, positions: Array) -> list[Hashable]:
        return positions.tolist() if self._ids is None else list(map(self._ids.get, positions.tolist()))

    def score(self, summary: Summary, solution: Solution) -> Scored:
        evaluation = solution.evaluation
        assert evaluation is not None and evaluation.nearest is not None
        positions = self.rows.positions
        total = summary.statistics.read
        self._distances = np.full(total, np.nan)
        self._distances[positions] = summary.metric.distances(evaluation.nearest)
        details = {"assignment": assignment_of(total, positions, positions[solution.picks], evaluation)}
        return Scored(solution, self._labels(positions[solution.picks]), evaluation, solution.claims, details)

    # For the command

    def rows_at(self, positions: Array, clock: Clock) -> pa.Table:
        """With all their columns, which takes a pass."""
        items = self.shards.holding(np.sort(positions))
        parts = self.shards.each(clock, "fetching the kept rows", tasks.take_rows, items)
        by_position = joined_tables(list(itertools.chain.from_iterable(parts)))
        return unpacked(by_position.take(pa.array(np.argsort(np.argsort(positions)))))

    def _places(self, positions: Array, prefix: str) -> dict[str, pa.Array]:
        """Where these rows are stored. A position of -1 gets empty cells."""
        folder = self.shards.folder
        if folder is None:
            return {}
        is_absent = positions < 0
        shards = np.searchsorted(self.shards.firsts, positions, "right") - 1
        names = pa.array(folder.relative_paths())
        files = pa.DictionaryArray.from_arrays(pa.array(shards.astype(np.int32), mask=is_absent), names)
        if not folder.files.is_parquet:
            return {f"{prefix}file": files, f"{prefix}line": pa.array(self._lines[positions], mask=is_absent)}
        shifts = np.array([piece.first for piece in self.shards.shards]) - self.shards.firsts
        return {f"{prefix}file": files, f"{prefix}row": pa.array(positions + shifts[shards], mask=is_absent)}

    def matches(self, assignment: Array) -> pa.Table:
        """A row for each of the corpus: where it is, and where the kept row is that it has matched."""
        everything = np.arange(len(assignment))
        own_name = self.params.id or f"{OWN_PREFIX}position"
        picks = (None if label in (None, -1) else str(label) for label in self._labels(assignment))
        return pa.table(
            {
                own_name: pa.array(self._labels(everything)),
                **self._places(everything, OWN_PREFIX),
                f"{OWN_PREFIX}pick": pa.array(picks, pa.string()),
                **self._places(assignment, f"{OWN_PREFIX}pick_"),
                f"{OWN_PREFIX}distance": pa.array(self._distances, from_pandas=True),
            }
        )
