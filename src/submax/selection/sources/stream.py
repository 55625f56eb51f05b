"""One pass over batches, in memory that does not grow with their number.

This is merge and reduce. Whenever too many rows are held, they are solved, and reduced to a coreset that stands for all
rows so far, the picks, and the rows nearest to the centres of the picks' clusters.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ...core.arrays import blocks, first_of_each_group, stacked
from ...core.clock import Clock
from ...core.machine import require_memory
from ...core.run import Run
from ...core.types import Array, Unchecked, is_sparse
from ...solve.params import SearchParams
from ..metrics.base import Points
from ..metrics.neighbors import exact_neighbors
from ..metrics.precision import search_points
from ..objectives.base import RowObjective
from ..preprocessing.inputs import Opened, is_table, opened, row_count
from ..preprocessing.reader import Reader
from ..preprocessing.rows import RowSet, joined_rows
from ..problem.rows import RowProblem
from ..solvers.coreset import coreset
from ..solvers.solution import Solution
from ..solvers.stages import find_solution
from .base import RowSource, Scored, sample_size
from .ids import SeenIds
from .summary import NO_ROWS, Statistics, Summary, checked_summary

#: The coreset has so many rows, and at least so many for each pick.
_CORESET_ROWS = 30_000
_CORESET_PER_PICK = 100
#: It has no more values than this, unless that would leave fewer than so many rows for each pick.
_CORESET_VALUES = 2**23
_LEAST_PER_PICK = 8
#: Rows are reduced when they fill so many coresets, and a batch is taken in slices of so many.
_HELD_CORESETS = 3
_SLICE_CORESETS = 4
#: The rows that are kept near each cluster's centre.
_CENTRAL_ROWS = 24
#: Where rows are not served, so many times k are picked and kept.
_SPARE_PICKS = 3
#: The effort of the searches along the way.
_EFFORT = 0.3

#: Rows in the form in which they came: an Arrow table, an array or a sparse matrix.
_Originals: TypeAlias = Any


def _taken(originals: _Originals, index: Array) -> _Originals:
    return originals.take(index) if hasattr(originals, "schema") else originals[index]


def _joined(parts: list[_Originals]) -> _Originals:
    if not hasattr(parts[0], "schema"):
        return stacked(parts)
    from ...io.tables.frames import joined_tables

    return joined_tables(parts)


def _originals_of(batch: Opened) -> _Originals:
    if is_table(batch):
        from ...io.tables.records import packed

        return packed(batch)
    return sp.csr_array(batch) if sp.issparse(batch) else np.asarray(batch)


@dataclass
class StreamState:
    """All that a stream remembers of its batches, but for their columns' names and their ids."""

    rng: np.random.Generator
    statistics: Statistics = Statistics()
    #: The rows that are held, as they were read; and the same as they came.
    parts: list[RowSet] = dataclasses.field(default_factory=list)
    originals: list[_Originals] = dataclasses.field(default_factory=list)
    #: Whether some rows have been given up.
    reduced: bool = False
    seconds: float = 0.0


class StreamSource(RowSource):
    """It reads `batches` when it is summarized. More may be given to `add` at any time.

    The time limit is for the search after the last batch. Ctrl-C ends the stream, and the rows so far are solved.
    """

    summary_is_timed = False

    def __init__(self, objective: RowObjective, batches: Iterable[Unchecked], search: SearchParams) -> None:
        super().__init__(objective)
        self.state = StreamState(np.random.default_rng(search.seed))
        self.reader: Reader | None = None
        self._batches = batches
        self._n_jobs = search.n_jobs
        self._k = max(1, self.params.count(1) or 0)
        self._ids = SeenIds()
        self._interrupted = False
        # An objective that sums over all rows needs the coreset to stand for them. Others need only candidates.
        self._is_estimated = objective.takes_weights

    # Taking batches

    def _check_like_first(self, reader: Reader, batch: Opened) -> None:
        if is_table(batch) != (reader.table_columns is not None):
            raise ValueError("the batches must all be tables, or all be arrays")
        for name, found in reader.categories_in(batch).items():
            new = sorted(set(found) - set(reader.categories[name]))
            if new:
                raise ValueError(
                    f"the category {new[0]!r} of {name!r} is not in the first batch; encode the column yourself, or "
                    "leave it out"
                )

    def add(self, batch: Unchecked, clock: Clock | None = None) -> None:
        clock = clock or Clock(n_jobs=self._n_jobs)
        started = clock.seconds
        state = self.state
        first = state.statistics.read
        batch = opened(batch, self.params.text, first)
        count = row_count(batch)
        if not count:
            return
        if self.reader is None:
            self.reader = Reader(batch, self.params, self.objective.metric_type, clock)
        self._check_like_first(self.reader, batch)
        rows = self.reader.read(batch, first=first)
        statistics = Statistics.of(self.objective, rows, count)
        self._ids.add(self.reader.ids(batch, rows, first) or [])

        state.statistics = Statistics.pooled([state.statistics, statistics])
        width = rows.values_per_row + is_sparse(rows.features)  # a sparse row also takes an entry of the index
        size = sample_size(self._k, width, _CORESET_ROWS, _CORESET_PER_PICK, _CORESET_VALUES, _LEAST_PER_PICK)
        originals = _originals_of(batch)
        if is_table(batch):  # the rows are held with all their columns, and are copied when they are joined
            held = originals.nbytes + sum(part.nbytes for part in state.originals)
            require_memory(2 * held, "keeping the stream's sample", "leave out the columns of long texts or bytes")
        for part in blocks(rows.n, _SLICE_CORESETS * size):
            index = np.arange(part.start, part.stop)  # an index makes a copy, for the caller may reuse its buffer
            state.parts.append(rows.take(index))
            state.originals.append(_taken(originals, rows.positions[index] - first))
            if sum(held.n for held in state.parts) > _HELD_CORESETS * size:
                self._reduce(self.reader, size, clock)
        state.seconds += clock.seconds - started

    def _merged(self) -> RowSet:
        """All the rows that are held, which are then one part."""
        state = self.state
        state.parts = [joined_rows(state.parts)]
        state.originals = [_joined(state.originals)]
        return state.parts[0]

    def _promising_rows(self, problem: RowProblem, points: Points) -> Array:
        solution = find_solution(self.objective, problem)
        if solution.centres is None or not len(solution.picks) or problem.metric.sparse or problem.clock.interrupted:
            return solution.picks
        centres = solution.centres().astype(points.dtype)
        central = exact_neighbors(problem.metric, centres, points, _CENTRAL_ROWS, problem.clock)
        return np.append(solution.picks, central.positions)

    def _reduce(self, reader: Reader, size: int, clock: Clock) -> None:
        state = self.state
        rows = self._merged()
        summary = Summary(self.objective, reader, state.statistics, self._k)
        prepared = summary.prepared(rows)
        limits = summary.limits.within(prepared.groups, 1 if self.objective.serves_rows else _SPARE_PICKS)
        search = SearchParams(seed=int(state.rng.integers(2**31)), n_jobs=self._n_jobs, options={"effort": _EFFORT})
        problem = summary.problem(prepared, search, Run(clock), limits=limits, provisional=True)
        points = search_points(summary.metric, problem.candidates, self._k)
        promising = self._promising_rows(problem, points)
        if clock.interrupted:  # the stream ends here, so the rows can stay
            return

        # A later row may make any group the one that must give most, so each keeps some rows.
        shuffled = np.argsort(state.rng.random(rows.n), kind="stable")
        per_group = min(self._k, max(1, size // len(summary.group_sizes)))
        spare = first_of_each_group(shuffled, problem.rows.groups, per_group)

        index, weights = coreset(problem, points, size, np.append(promising, spare), state.rng)
        rows = rows.take(index)
        if self._is_estimated:
            rows = rows._replace(weights=weights * (state.statistics.weight / (weights.sum() or 1.0)))
        state.parts = [rows]
        state.originals = [_taken(state.originals[0], index)]
        state.reduced = True

    # The driver's steps

    def summarize(self, clock: Clock) -> Summary:
        try:
            for batch in self._batches:
                self.add(batch, clock)
                clock.begin(f"{self.state.statistics.read:,} rows so far")
                if clock.halted:  # a search along the way has caught the Ctrl-C
                    raise KeyboardInterrupt
        except KeyboardInterrupt:
            if self.state.statistics.kept < self._k:
                raise
            self._interrupted = True
        self.untimed_seconds = self.state.seconds
        if self.reader is None:
            raise ValueError(NO_ROWS)
        return checked_summary(self.objective, self.reader, self.state.statistics)

    def working_set(self, summary: Summary, search: SearchParams, run: Run) -> RowProblem:
        problem = summary.problem(summary.prepared(self._merged()), search, run)
        self._reserve_scoring_time(problem)
        return problem

    def score(self, summary: Summary, solution: Solution) -> Scored:
        state = self.state
        rows = solution.problem.rows
        chosen = _taken(state.originals[0], solution.picks)
        if hasattr(chosen, "schema"):
            from ...io.tables.records import unpacked

            chosen = unpacked(chosen)
        if self.params.id is None:
            labels = rows.positions[solution.picks].tolist()
        else:
            labels = opened(chosen).texts(self.params.id)

        claims = solution.claims
        if state.reduced:
            counted = "value, gains and sizes are estimates" if self._is_estimated else "sizes count only the rows"
            claims = claims.withdrawn(f"one pass kept {rows.n:,} of {summary.n:,} rows; the {counted} from that sample")
        if self._interrupted:
            notes = [*claims.notes, f"interrupted after {state.statistics.read:,} rows"]
            claims = claims._replace(status="interrupted", notes=notes)
        details = {"rows": chosen, "estimated": state.reduced and self._is_estimated}
        evaluation = self._evaluate(solution)
        if state.reduced:  # the farthest row may be gone
            evaluation = evaluation._replace(widest=np.nan)
        return Scored(solution, labels, evaluation, claims, details)
