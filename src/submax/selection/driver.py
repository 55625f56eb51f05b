"""The one way from a table to chosen rows. `select`, the estimators and the command all come through here."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from ..core.clock import Clock
from ..core.deferred import deferred
from ..core.notes import NoEffectWarning, warn_caller
from ..core.plan import Plan, choose, follow
from ..core.result import Result
from ..core.run import Run
from ..core.types import Executor, Unchecked
from ..io.tables.files import names_several
from ..problem.progress import showing
from ..problem.supervisor import supervise
from ..solve.params import SearchParams
from .delivery import STAGES, Delivering, result_of
from .forms import with_forms_noticed
from .params import SelectParams
from .preprocessing.inputs import is_in_pieces, path_of
from .solvers.task import Route, RowFacts
from .sources.base import RowSource
from .sources.capabilities import Request, SourceKind, idle_in, refusal
from .sources.memory import CandidatesSource, MemorySource
from .sources.pairs import PairsSource
from .sources.stream import StreamSource
from .sources.summary import Summary
from .validation import idle_arguments, validate

# Which source the data goes through.


def _is_stream(data: Unchecked) -> bool:
    return isinstance(data, Iterator) or hasattr(data, "read_next_batch")


def kind_for(data: Unchecked, request: Request, asked: SourceKind | None) -> SourceKind:
    """A folder is read in pieces unless an option rules that out. So is anything that a cluster is to share."""
    params = request.params
    in_pieces = SourceKind.CORPUS if request.objective.in_corpus else SourceKind.PARTITIONS
    if asked is not None:
        return in_pieces if asked is SourceKind.PARTITIONS else asked
    if _is_stream(data):
        return SourceKind.STREAM
    if params.parts is not None or hasattr(data, "to_delayed") or (request.on_cluster and is_in_pieces(data)):
        return in_pieces
    if in_pieces is SourceKind.CORPUS:  # vectors get a better cover in memory
        is_apt = params.as_shingles and is_in_pieces(data)
    else:
        is_apt = names_several(path_of(data)) and params.neighbors is None
    return in_pieces if is_apt and refusal(in_pieces, request) is None else SourceKind.MEMORY


def open_source(
    kind: SourceKind, data: Unchecked, request: Request, connect: Callable[[], Executor] | None
) -> RowSource:
    """A request that the source cannot serve is refused before a row is read."""
    if reason := refusal(kind, request):
        raise ValueError(reason)
    if kind is SourceKind.MEMORY:
        if request.params.pairs is not None:
            return PairsSource(request.objective, data)
        if request.params.candidates is not None:
            return CandidatesSource(request.objective, data)
        return MemorySource(request.objective, data)
    if kind is SourceKind.STREAM:
        return StreamSource(request.objective, data, request.search)

    if path_of(data) is None and not hasattr(data, "to_delayed"):
        raise TypeError("only Parquet or JSON Lines files and Dask DataFrames have parts; for other data, drop `parts`")
    where = ("corpus.source", "CorpusSource") if kind is SourceKind.CORPUS else ("partitions", "PartitionedSource")
    make = deferred(f"selection.sources.{where[0]}", where[1])  # they load Arrow
    source: RowSource = make(request.objective, data, connect() if connect else request.search.executor)
    return source


# The one way from a table to chosen rows. `select`, the estimators and the command all come through here.


class Selection:
    """A checked request, and its opened source. Rows in memory can be solved again, in other ways.

    Parameters
    ----------
    kind : the kind of source, where the caller needs one; by default the data and the arguments decide
    connect : gives a cluster in place of the search's `executor`. It is called only if the source can use one.
    """

    def __init__(
        self,
        data: Unchecked,
        params: SelectParams,
        search: SearchParams,
        kind: SourceKind | None = None,
        connect: Callable[[], Executor] | None = None,
    ) -> None:
        self.search = search
        data, params = with_forms_noticed(data, params, reads_files=kind is not SourceKind.PARTITIONS)
        self.objective = validate(params)
        request = Request(self.objective, params, search, on_cluster=search.executor is not None or bool(connect))
        self._kind = kind = kind_for(data, request, kind)
        #: The remarks on the arguments.
        self.notes = idle_arguments(self.objective) + idle_in(kind, request)
        for note in self.notes:
            warn_caller(note, NoEffectWarning)
        self.source = open_source(kind, data, request, connect)
        self._summary: Summary | None = None
        self._summary_seconds = 0.0

    @property
    def summary(self) -> Summary:
        """The first use reads the rows."""
        if self._summary is None:
            is_timed = self.source.summary_is_timed
            clock = Clock(self.search.time_limit if is_timed else None, n_jobs=self.search.n_jobs)
            with showing(Run(clock), self.search.progress):
                self._summary = self.source.summarize(clock)
            self._summary_seconds = clock.seconds if is_timed else 0.0
        return self._summary

    def add(self, batch: Unchecked) -> None:
        """Give a stream one more batch."""
        assert isinstance(self.source, StreamSource)
        self._summary = None
        self.source.add(batch)

    def _start(self, search: SearchParams) -> Run:
        clock = Clock(search.time_limit, n_jobs=search.n_jobs)
        clock.started_before(self._summary_seconds)
        return Run(clock)

    def _facts_of_source(self, search: SearchParams, summary: Summary | None) -> RowFacts:
        """Of rows that are not in memory. Nothing is known of a stream that has not been read."""
        n, k, columns = (0, 1, 0) if summary is None else (summary.n, summary.k or 1, self.source.columns_read)
        return RowFacts(
            self.objective, search, n, n, columns, k, math.inf if search.time_limit is None else search.time_limit
        )

    def plan(self, search: SearchParams | None = None) -> Plan:
        """It reads the rows once, unless they are a stream."""
        search = search or self.search
        if self.source.has_all_rows:
            summary = self.summary
            facts = RowFacts.of(self.objective, self.source.working_set(summary, search, self._start(search)))
        else:
            facts = self._facts_of_source(search, self._summary if self._kind is SourceKind.STREAM else self.summary)
        return choose(STAGES[self._kind], facts, search.time_limit)

    def solve(self, search: SearchParams | None = None) -> Result:
        """Another `search` than the first must ask nothing more of the source."""
        search = search or self.search
        summary = self.summary
        run = self._start(search)
        with showing(run, search.progress):
            problem = self.source.working_set(summary, search, run)
            is_in_memory = self.source.has_all_rows
            facts = RowFacts.of(self.objective, problem) if is_in_memory else self._facts_of_source(search, summary)
            opening_seconds = self.source.untimed_seconds + (0.0 if is_in_memory else run.clock.seconds)
            task = Delivering(run, facts, self.source, summary, problem)
            # A call in a loop is over before a thread would have started.
            is_quick = facts.route in (Route.RERANKING, Route.SMALL) and self.objective.params.query is not None
            supervise(run.clock, lambda: follow(STAGES[self._kind], task), on_a_thread=not is_quick)
        if task.stages:
            task.stages[0]["seconds"] += opening_seconds
        return result_of(task, self.notes)
