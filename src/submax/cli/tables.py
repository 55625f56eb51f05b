"""From a table and its flags to a task."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from ..core.result import Result
from ..io.results.write import LABEL, OWN_PREFIX, RECORD
from ..io.tables.batches import read_batches
from ..io.tables.bookkeeping import listed
from ..io.tables.columns import Table
from ..io.tables.read import read_table
from ..io.tables.records import record_column
from ..selection.driver import Selection
from ..selection.params import SelectParams
from ..selection.preprocessing.inputs import TableFile
from ..selection.sources.capabilities import SourceKind
from ..selection.sources.memory import MemorySource
from .commands import Command, Task
from .options import Input, TableOptions


def _existing_rows(path: str, reading: Input, flags: TableOptions) -> Table | None:
    if flags.already is None:
        return None
    if path == flags.already == "-":
        raise ValueError("the table and --already cannot both be standard input; put one in a file")
    return read_table(flags.already, **vars(replace(reading, format=None, sheet=None)))


def _query(flags: TableOptions) -> Path | str | None:
    """With --text, a query that names no file is the text itself."""
    if flags.query is None or (flags.text is not None and not os.path.isfile(flags.query)):
        return flags.query
    return Path(flags.query)


def _params(flags: TableOptions, already: Table | None) -> SelectParams:
    return SelectParams(
        k=flags.k,
        objective=flags.objective or SelectParams.objective,
        metric=flags.metric,
        columns=flags.columns or None,
        ignore=flags.ignore or (),
        id=flags.id,
        scale=flags.scale,
        missing=flags.missing,
        weights=flags.weights,
        radius=flags.radius,
        scores=flags.score,
        score_weight=flags.score_weight,
        costs=flags.cost,
        budget=flags.budget,
        at_most=flags.at_most,
        groups=flags.group,
        per_group=flags.per_group,
        quota=flags.quota,
        already=already,
        query=_query(flags),
        relevance=flags.relevance,
        text=flags.text,
        model=flags.model,
        neighbors=flags.neighbors,
        redundancy=flags.redundancy,
        concave=flags.concave,
        alpha=flags.alpha,
        ridge=flags.ridge,
        parts=flags.parts,
    )


def _selection(path: str, reading: Input, flags: TableOptions, command: Command, repeated: bool) -> Selection:
    params = _params(flags, _existing_rows(path, reading, flags))
    search = command.search_as_typed()
    file = TableFile(path, vars(reading))
    if repeated:
        if flags.stream:
            raise ValueError("compare reads the rows several times; drop --stream")
        return Selection(file, params, search, SourceKind.MEMORY)
    search = command.with_method(search)
    if flags.stream:
        return Selection(read_batches(path, **vars(reading)), params, search)
    return Selection(file, params, search, connect=command.cluster if command.on_cluster else None)


def _annotated(rows: pa.Table, result: Result) -> pa.Table:
    """The chosen rows with their labels, gains and sizes, in place of any that an earlier run added."""
    rows = rows.select(
        [i for i, name in enumerate(rows.column_names) if name == RECORD or not name.startswith(OWN_PREFIX)]
    )
    rows = rows.append_column(LABEL, pa.array(map(str, result.details["ranking"]), pa.string()))
    rows = rows.append_column(OWN_PREFIX + "gain", pa.array(result.details["gains"], pa.float64()))
    return rows.append_column(OWN_PREFIX + "size", pa.array(result.details["sizes"], pa.float64()))


def table_task(path: str, reading: Input, flags: TableOptions, command: Command, repeated: bool = False) -> Task:
    """If `repeated`, the task will be solved by several methods."""
    selection = _selection(path, reading, flags, command, repeated)
    objective = selection.objective
    source = selection.source
    summary = selection.summary
    in_memory = source if isinstance(source, MemorySource) else None

    what = in_memory.data.summary if in_memory else f"{summary.n:,} rows in pieces"
    columns = listed(summary.reader.table_columns or [])
    command.tell(f"read {what}; {objective.name} on {columns}; scaling: {objective.scaling}")
    command.note([*selection.notes, *summary.notes])

    def chosen_rows(result: Result) -> pa.Table:
        if in_memory is None:
            return _annotated(result.details["rows"], result)
        output = (command.output.output or "").lower()
        as_typed = output.endswith(".csv") or output == "-"
        rows = in_memory.data.take(result.details["positions"], not as_typed, [flags.id] if flags.id else [])
        records = record_column(in_memory.data, result.details["positions"])
        return _annotated(rows if records is None else rows.append_column(RECORD, records), result)

    return Task(
        "value",
        selection.solve,
        in_memory.labels if in_memory else [],
        constrained=any(limit is not None for limit in (summary.k, flags.budget, flags.quota)),
        shareable=source.uses_cluster,
        picture={"rows": selection} if in_memory else {},
        rows=chosen_rows,
        lines=lambda result: objective.describe(result, summary.statistics.weight),
    )
