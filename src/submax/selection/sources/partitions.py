"""More rows than one machine holds, which are read shard by shard in a few passes.

Where rows are served by their nearest picks, the working set is a coreset. The picks are then improved with the rows of
the whole table that lie nearest to their clusters' centres. For other objectives it is what GreeDi passes up.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...core import costs
from ...core.arrays import as_mask
from ...core.clock import Clock, Stop
from ...core.notes import NoteKind, distinct, without_kind
from ...core.report import Claims
from ...core.run import Run
from ...core.types import Executor, Unchecked
from ...io.tables.columns import Table
from ...io.tables.records import unpacked
from ...solve.params import SearchParams
from ..objectives.base import RowObjective
from ..objectives.service import ServiceObjective
from ..preprocessing.reader import Reader
from ..preprocessing.rows import RowSet, joined_rows
from ..problem.evaluation import Evaluation
from ..problem.rows import RowProblem
from ..solvers.solution import Solution
from ..solvers.stages import find_solution
from ..solvers.surrogates import ranked_on_sample
from . import greedi, passes
from .base import RowSource, Scored, sample_size
from .ids import repeated_digests, require_distinct
from .shards import Shards
from .summary import NO_ROWS, Statistics, Summary, checked_summary

#: The coreset has so many rows, and at least so many for each pick.
_CORESET_ROWS = 250_000
_CORESET_PER_PICK = 200
#: It has no more values than this, unless that would leave fewer than so many rows for each pick.
_CORESET_VALUES = 2**25
_LEAST_PER_PICK = 10
#: Rows of the whole table that are tried for each pick.
_CENTRAL_ROWS = 12
#: GreeDi's picks are searched again with so many rows of the whole table, and at least so many for each pick.
_PROMISING_ROWS = 1500
_PROMISING_PER_PICK = 4
#: A table of up to so many rows is searched again whole.
_WHOLE_ROWS = 25_000
#: The share of a time limit for GreeDi's parts.
_PARTS_SHARE = 0.5
#: Of randomized GreeDi with one round of merging, in expectation.
_GREEDI_GUARANTEE = (1 - 1 / math.e) / 2


class ShardedSource(RowSource):
    uses_cluster = True
    shards: Shards

    def __init__(self, objective: RowObjective, data: Unchecked, executor: Executor | None) -> None:
        super().__init__(objective)
        self.shards = Shards(data, executor, has_ids=self.params.id is not None)

    def _first_reading(self, clock: Clock) -> tuple[Reader, Table]:
        """A reader that knows all the categories, and the first batch."""
        self.shards.await_a_worker(clock)
        first = self.shards.first_table()
        if first is None:
            raise ValueError(NO_ROWS)
        reader = Reader(first, self.params, self.objective.metric_type, clock)
        if reader.categories:
            for found in self.shards.flat_map(clock, "listing the categories", passes.list_categories, reader):
                reader.learn_categories(found)
        return reader, first


class PartitionedSource(ShardedSource):
    method = "partitioned"

    _parts = 1
    _rounds = 1
    _parts_were_cut_short = False
    _scoring_seconds = 0.0

    # The summary

    def summarize(self, clock: Clock) -> Summary:
        shards = self.shards
        reader, first = self._first_reading(clock)
        self._example = reader.read(first)
        self.columns_read = self._example.features.shape[1]

        by_shard = shards.map(clock, "surveying the rows", passes.survey, self.objective, reader)
        shards.number_rows([sum(batch.statistics.read for batch in batches) for batches in by_shard])
        surveys = list(itertools.chain.from_iterable(by_shard))
        suspects = repeated_digests(np.concatenate([batch.id_digests for batch in surveys]))
        if len(suspects):
            require_distinct(shards.flat_map(clock, "finding a repeated id", passes.find_ids, reader, suspects))

        # Tasks have added to the reader's notes in any order, or on other machines.
        reader.notes = distinct([*shards.notes, *first.notes, *(note for batch in surveys for note in batch.notes)])
        return checked_summary(self.objective, reader, Statistics.pooled([batch.statistics for batch in surveys]))

    # The working set

    def _is_monotone(self, summary: Summary) -> bool:
        return self.objective.only_grows and not summary.statistics.has_negative_term

    def _run_greedi(self, summary: Summary, seed: int, served: RowSet | None, run: Run) -> greedi.Picks:
        clock = run.clock
        clock.begin("choosing in parts")
        deadline = None if clock.limit is None else time.time() + _PARTS_SHARE * clock.limit
        plan = greedi.Plan(summary, seed, 1 if self._is_monotone(summary) else 2, deadline)
        outcome = greedi.run_greedi(self.shards, plan, self._example, served)
        self._parts = outcome.parts
        self._rounds = outcome.rounds
        self._parts_were_cut_short = deadline is not None and time.time() > deadline
        clock.tally(outcome.picks.evaluations)
        return outcome.picks

    def _last_round(self, summary: Summary, search: SearchParams, seed: int, run: Run) -> RowProblem:
        """GreeDi's last round starts from the best set of the round before."""
        clock = run.clock
        #: The user's own, which is kept for the search that follows GreeDi.
        self._search = search
        self._scoring_seconds = clock.seconds  # as the survey took
        clock.keep(2 * self._scoring_seconds)
        # It is greedy alone, which the proof needs. The search comes when all rows have been tried on its set.
        search = replace(search, options={"effort": 0.0}, fills_time=False)
        try:
            picks = self._run_greedi(summary, seed, None, run)
        except KeyboardInterrupt:
            clock.interrupt()
            clock.has_answer = True
            self._parts_were_cut_short = True
            rows = self._promising_rows(summary, summary.prepared(self._example.take(slice(0))), clock)
            return summary.problem(rows, search, run)
        rows = picks.candidates
        problem = summary.problem(rows, search, run)
        if not picks.sets or summary.limits.ceilings is not None:  # a part's set may lack what a group must have
            return problem
        f = self.objective.build(problem)
        existing = range(rows.n, rows.n + problem.existing_count)
        starts = [np.searchsorted(rows.positions, chosen) for chosen in picks.sets]
        rules = problem.rules()
        # A part may have had too few rows for a full set.
        starts = [chosen for chosen in starts if rules.feasible(as_mask(chosen, rows.n))]
        return problem.starting_at(max(starts, key=lambda chosen: f([*chosen, *existing]))) if starts else problem

    def _coreset(self, summary: Summary, search: SearchParams, seed: int, run: Run) -> RowProblem:
        clock = run.clock
        n = summary.n
        k = min(n, summary.k or 1)
        width = self._example.features.shape[1]
        size = sample_size(k, width, _CORESET_ROWS, _CORESET_PER_PICK, _CORESET_VALUES, _LEAST_PER_PICK)
        reading_seconds = clock.seconds  # as the survey took
        self._scoring_seconds = reading_seconds + costs.scoring_seconds(n, k, width) / clock.threads
        clock.keep(self._scoring_seconds)

        rows = joined_rows(
            self.shards.flat_map(clock, "sampling", passes.draw_coreset, summary, min(1.0, size / n), seed)
        )
        if self.params.parts is not None:
            rows = _with_candidates(rows, self._run_greedi(summary, seed, rows, run).candidates)
        is_sample = n > size
        if is_sample:  # keep time for the pass that finds central rows, and for the search after it
            clock.keep(clock.reserve + max(0.0, min(2 * clock.reserve, clock.remaining / 2)))
        return summary.problem(rows, search, run, provisional=is_sample)

    def working_set(self, summary: Summary, search: SearchParams, run: Run) -> RowProblem:
        seed = search.fixed_seed()
        search = replace(search, seed=seed, executor=None)
        if self.objective.serves_rows:
            return self._coreset(summary, search, seed, run)
        return self._last_round(summary, search, seed, run)

    # The rest of the rows

    def _promising_rows(self, summary: Summary, picks: RowSet, clock: Clock) -> RowSet:
        """The picks, and then the rows that would add most to them."""
        count = summary.n
        if count > _WHOLE_ROWS:
            count = max(_PROMISING_ROWS, _PROMISING_PER_PICK * max(picks.n, summary.k or 0))
        found = self.shards.flat_map(clock, "checking on all rows", passes.find_promising_rows, summary, picks, count)
        rows = passes.Promising.joined(found).best(summary, count).rows
        return joined_rows([picks, rows.take(np.flatnonzero(~np.isin(rows.positions, picks.positions)))])

    def _with_promising_rows(self, summary: Summary, solution: Solution) -> Solution:
        """A search from GreeDi's set cannot lose, so its guarantee stands."""
        problem = solution.problem
        clock = problem.clock
        clock.keep(self._scoring_seconds)
        if clock.remaining <= self._scoring_seconds:
            problem.run.ending = "time_limit"
            return solution
        picks = problem.rows.take(solution.picks)
        rows = self._promising_rows(summary, picks, clock)
        rows = joined_rows([rows, problem.rows.take(np.flatnonzero(~np.isin(problem.rows.positions, rows.positions)))])
        rows = rows.take(np.argsort(rows.positions))  # so that ties fall as they do in memory
        grown = summary.problem(rows, self._search, problem.run, start=np.isin(rows.positions, picks.positions))
        found = find_solution(self.objective, grown)
        if solution.claims.guarantee is None:
            return found
        return found._replace(claims=found.claims._replace(guarantee=solution.claims.guarantee))

    def bring_rows(self, summary: Summary, solution: Solution) -> Solution:
        if self.objective.serves_rows:
            return self._with_central_rows(summary, solution)
        return self._with_promising_rows(summary, solution)

    def _with_central_rows(self, summary: Summary, solution: Solution) -> Solution:
        problem = solution.problem
        clock = problem.clock
        if solution.centres is None:
            return solution
        clock.keep(self._scoring_seconds)
        rows = problem.rows
        if clock.halted is None and clock.remaining > self._scoring_seconds and len(solution.picks):
            with contextlib.suppress(Stop):
                centres = solution.centres()
                task = passes.find_central_rows
                found = self.shards.flat_map(clock, "finding central rows", task, summary, centres, _CENTRAL_ROWS)
                rows = _with_candidates(rows, passes.CentralRows.joined(found).nearest(_CENTRAL_ROWS).rows)
        start = as_mask(solution.picks, rows.n)
        grown = summary.problem(rows, problem.search, problem.run, start=start, resumed=True)
        if clock.interrupted:
            assert isinstance(self.objective, ServiceObjective)
            ranking = ranked_on_sample(self.objective, grown, solution.picks, grown.generator())
            return Solution(grown, ranking, solution.claims)
        return find_solution(self.objective, grown)

    def _why_no_guarantee(self, summary: Summary, solution: Solution) -> str | None:
        if self.objective.serves_rows:
            return "the search saw a sample of the rows; the value is that of all rows"
        if not self._is_monotone(summary):
            return "the objective is not known to be monotone"
        if self._rounds > 1:
            return "the proof covers one round of merging; lower `parts`"
        if summary.limits.budget is not None or summary.limits.ceilings is not None:
            return "the proof covers a limit on the size alone"
        if self._parts_were_cut_short:
            return "the parts were cut short"
        if solution.claims.guarantee is None:
            return "the last round was cut short"
        return None

    def _claims(self, summary: Summary, solution: Solution) -> Claims:
        reason = self._why_no_guarantee(summary, solution)
        if reason is not None:
            return solution.claims.withdrawn(reason)
        status = "finished" if solution.claims.status == "optimal" else solution.claims.status
        notes = without_kind(solution.claims.notes, NoteKind.NO_GUARANTEE)
        return Claims(_GREEDI_GUARANTEE, status=status, notes=notes)

    def score(self, summary: Summary, solution: Solution) -> Scored:
        picks = solution.problem.rows.take(solution.picks)
        scores = self.shards.flat_map(solution.problem.clock, "scoring on all rows", passes.score_picks, summary, picks)
        by_position = pa.concat_tables([score.table for score in scores], promote_options="permissive")
        chosen = unpacked(by_position.take(pa.array(np.argsort(np.argsort(picks.positions)))))
        if self.params.id is None:
            labels = picks.positions.tolist()
        else:
            labels = Table(chosen, "the chosen rows").texts(self.params.id)

        claims = self._claims(summary, solution)
        if self.objective.serves_rows:  # the solver's value is that of the coreset
            solution = Solution(solution.problem, solution.picks, claims)
        evaluation = Evaluation.added([score.evaluation for score in scores])
        return Scored(
            solution, labels, evaluation, claims, {"rows": chosen, "parts": self._parts, "rounds": self._rounds}
        )


def _with_candidates(rows: RowSet, candidates: RowSet) -> RowSet:
    """Further rows, which can be chosen but have no weight."""
    new = candidates.take(np.flatnonzero(~np.isin(candidates.positions, rows.positions)))
    return joined_rows([rows, new.as_candidates()])
