"""From a table and its flags to a task."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
import pyarrow as pa

from ..core.arrays import as_mask
from ..core.clock import Clock
from ..core.result import Result, number
from ..core.run import Run
from ..io.results.columns import AVOIDED, OWN_PREFIX
from ..io.results.rows import annotated, rows_to_write
from ..io.results.write import SUFFIXES, check_output, write_result
from ..io.tables.batches import read_batches
from ..io.tables.bookkeeping import listed
from ..io.tables.columns import Table
from ..io.tables.read import read_table
from ..parallel.tasks import Tasks
from ..problem.progress import showing
from ..selection.driver import Selection
from ..selection.objectives.registry import OBJECTIVES
from ..selection.params import BY_GROUP, SelectParams
from ..selection.preprocessing.inputs import TableFile
from ..selection.sources.capabilities import SourceKind
from ..selection.sources.memory import MemorySource
from .commands import Command, Task
from .options import Input, TableOptions

if TYPE_CHECKING:
    from ..io.results.folders import OutputFolder
    from ..selection.sources.corpus.source import CorpusSource

Paths: TypeAlias = str | tuple[str, ...]
_OTHER_TABLES = ("already", "candidates", "avoid")
#: A group's name may hold commas, and its figure may not.
_FIGURE = r"\s*(.+?)\s*=([^,=]+)(?:,|$)"

# `--assignments`: every row that is served, with its pick.


def assignment_table(selection: Selection, result: Result, path: str) -> pa.Table:
    """A row that no pick serves has empty cells."""
    source = selection.source
    assignment = result.details["assignment"]
    if isinstance(source, MemorySource):
        rows = _assigned_rows(selection, source, result, path)
    else:
        rows = cast("CorpusSource", source).matches(np.array(assignment))
    if source.avoided is None:
        return rows
    return rows.append_column(AVOIDED, pa.array(as_mask(source.avoided, len(assignment))))


def _assigned_rows(selection: Selection, source: MemorySource, result: Result, path: str) -> pa.Table:
    assignment = result.details["assignment"]
    if source.served_data is None:
        rows = pa.table({"point": list(map(str, source.served_labels or range(len(assignment))))})
    else:
        rows = rows_to_write(source.served_data, list(range(len(assignment))), path, source.id_columns)
    labels = dict(zip(result.indices.tolist(), map(str, result.selected)))
    rows = rows.append_column(OWN_PREFIX + "pick", pa.array(map(labels.get, assignment), pa.string()))
    distances = source.distances_to_picks(selection.summary, np.array(assignment))
    heading = "similarity" if source.holds_similarities else "distance"
    return rows.append_column(OWN_PREFIX + heading, pa.array(distances, from_pandas=True))


# From a table and its flags to a task.


def _other_table(flags: TableOptions, name: str, inputs: list[str], reading: Input) -> Table | None:
    other = getattr(flags, name)
    if other is None:
        return None
    if other == "-" and inputs.count("-") > 1:
        raise ValueError(f"the table and --{name} cannot both be standard input; put one in a file")
    return read_table(other, **vars(replace(reading, format=None, sheet=None)))


def _check_assignments(flags: TableOptions, command: Command) -> None:
    if flags.assignments is None:
        return
    if flags.stream:
        raise ValueError("--assignments needs all the rows at once; drop --stream")
    if os.path.realpath(flags.assignments) == os.path.realpath(command.output.output or ""):
        raise ValueError("--assignments and --output name the same file; choose another for one")
    place = Path(flags.assignments).resolve()
    if command.folder and place.parent == Path(command.output.output or "").resolve():
        if place.name[0] != "_":
            raise ValueError("--assignments would be read as a part of the folder of --output; start its name with _")
        place.parent.mkdir(parents=True, exist_ok=True)
    check_output(flags.assignments, SUFFIXES, filter(None, [*command.inputs, command.flags.start]))


def _query(flags: TableOptions) -> Path | str | None:
    """Among texts or molecules, a query that names no file is the text itself."""
    if flags.query is None or not os.path.isfile(flags.query):
        return flags.query
    return Path(flags.query)


def _number(text: str, argument: str) -> float:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    raise ValueError(f"`{argument}` takes a number, or one for each group, as in web=200,chat=100; not {text!r}")


def _figures(texts: list[str], argument: str) -> object:
    """One figure or rule; or GROUP=NUMBER for each group, between commas or in flags of their own."""
    if not any("=" in text for text in texts):
        return texts[-1] if argument == "per_group" else _number(texts[-1], argument)
    figures = {}
    for text in texts:
        if rest := re.sub(_FIGURE, "", text):
            raise ValueError(f"`{argument}` takes GROUP=NUMBER for each group, with no digit groups; not {rest!r}")
        for name, figure in re.findall(_FIGURE, text):
            if name in figures:
                raise ValueError(f"`{argument}` names the group {name!r} twice; drop one")
            figures[name] = _number(figure, argument)
    return figures


def _params(flags: TableOptions, tables: dict[str, Table | None]) -> SelectParams:
    given: dict[str, Any] = vars(flags) | tables | {"query": _query(flags)}
    given |= {name: given[name] or None for name in ("objective", "columns", "ignore")}
    given |= {name: _figures(given[name], name) if given[name] else None for name in BY_GROUP}
    with contextlib.suppress(ValueError):
        given["concave"] = float(flags.concave)
    names = [field.name for field in dataclasses.fields(SelectParams)]
    return SelectParams(**{name: given[name] for name in names if given.get(name) is not None})


def _is_curating(flags: TableOptions, command: Command) -> bool:
    """A plain set cover is left out, since its `--assignments` have all the columns."""
    may_be_corpus = any(kind.in_corpus for kind in OBJECTIVES if kind.name == flags.objective)
    may_be_corpus |= flags.avoid is not None and flags.objective is None
    asks_more = any(own is not None for own in (flags.avoid, flags.separation, flags.scores))
    return may_be_corpus and (flags.shingles is not None or (asks_more and command.on_cluster))


def _selection(path: Paths, reading: Input, flags: TableOptions, command: Command, repeated: bool) -> Selection:
    _check_assignments(flags, command)
    if command.folder and (flags.candidates or flags.pairs):
        raise ValueError("with --candidates or --pairs the picks are no rows of TABLE, so --output must name a file")
    params = _params(flags, {name: _other_table(flags, name, command.inputs, reading) for name in _OTHER_TABLES})
    search = command.search_as_typed()
    file = TableFile(path, vars(reading))
    if repeated:
        if flags.stream:
            raise ValueError("compare reads the rows several times; drop --stream")
        return Selection(file, params, search, SourceKind.MEMORY)
    search = command.with_method(search)
    if flags.stream:
        return Selection(read_batches(path, **vars(reading)), params, search)
    connect = command.cluster if command.on_cluster else None
    if flags.assignments is not None:
        if flags.parts is not None:
            raise ValueError("--assignments needs all the rows at once; drop --parts")
        if not _is_curating(flags, command):  # of the sources in pieces, only a corpus knows each row's pick
            return Selection(file, params, search, SourceKind.MEMORY)
    return Selection(file, params, search, connect=connect)


@contextlib.contextmanager
def _further_pass(selection: Selection) -> Iterator[Clock]:
    clock = Clock(n_jobs=selection.search.n_jobs)
    with showing(Run(clock), selection.search.progress):
        yield clock


def _write_folder(folder: OutputFolder, selection: Selection, result: Result) -> None:
    """The workers that have read the files write them."""
    shards = selection.source.shards
    with _further_pass(selection) as clock:
        folder.write(result, shards or Tasks(None), clock, None if shards is None else shards.rows_by_file())


def table_task(path: Paths, reading: Input, flags: TableOptions, command: Command, repeated: bool = False) -> Task:
    """If `repeated`, the task will be solved by several methods."""
    selection = _selection(path, reading, flags, command, repeated)
    objective = selection.objective
    source = selection.source
    if command.output.plan and flags.stream:  # a plan must not use the stream up
        return Task(objective.title, selection.solve, selection.plan, [])
    summary = selection.summary
    in_memory = source if isinstance(source, MemorySource) else None

    avoided_count = 0 if source.avoided is None else len(source.avoided)
    what = in_memory.description if in_memory else f"{summary.n + avoided_count:,} rows in pieces"
    columns = listed((in_memory.columns if in_memory else summary.reader.table_columns) or [])
    command.tell(f"read {what}; {objective.name} on {columns}; scaling: {objective.scaling}")
    command.note([*selection.notes, *summary.notes])

    def chosen_rows(result: Result) -> pa.Table:
        if "rows" in result.details:
            return annotated(result.details["rows"], result)
        positions = result.details["positions"]
        if in_memory is None:
            with _further_pass(selection) as clock:
                return annotated(cast("CorpusSource", source).rows_at(np.array(positions, np.int64), clock), result)
        rows = rows_to_write(in_memory.data, positions, command.output.output or "", in_memory.id_columns)
        return annotated(rows, result)

    def write_more(result: Result) -> None:
        if command.folder is not None:
            _write_folder(command.folder, selection, result)
        if flags.assignments is not None:
            rows = assignment_table(selection, result, flags.assignments)
            if in_memory is None:  # a corpus's lists repeat those rows, and would swell Parquet's metadata
                result = replace(result, details={"stages": result.details["stages"]})
            write_result(result, flags.assignments, rows=rows)

    def lines(result: Result) -> dict[str, str]:
        own = objective.describe(result, summary.statistics.weight)
        if "spent" in result.details:
            own["spent"] = ", ".join(f"{number(cost)} on {group}" for group, cost in result.details["spent"].items())
        return own if source.avoided is None else own | {"avoided": f"{avoided_count:,} rows"}

    return Task(
        objective.title,
        selection.solve,
        selection.plan,
        in_memory.labels if in_memory else [],
        constrained=any(limit is not None for limit in (summary.k, flags.budget, flags.quota)),
        shareable=source.uses_cluster,
        picture={"rows": selection} if in_memory and objective.params.pairs is None else {},
        write_more=write_more,
        rows=chosen_rows,
        lines=lines,
    )
