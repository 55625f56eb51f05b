"""From a table and its flags to a task."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..core.result import Result, number
from ..io.results.write import LABEL
from ..io.tables.batches import read_batches
from ..io.tables.bookkeeping import OWN_PREFIX, listed
from ..io.tables.read import read_table
from ..selection import front
from ..selection.options import Options
from ..selection.select import Selection
from ..selection.streams import select_from_stream
from .commands import Command, Task
from .options import Input, TableOptions

_RENAMED = {"scores": "score", "costs": "cost", "groups": "group"}


def _names(text: str | None, columns: list[str]) -> list[str]:
    return [] if not text else [text] if text in columns else [name.strip() for name in text.split(",")]


def _options(flags: TableOptions, columns: list[str]) -> Options:
    given = {field.name: getattr(flags, _RENAMED.get(field.name, field.name)) for field in dataclasses.fields(Options)}
    given |= {"columns": _names(flags.columns, columns) or None, "ignore": _names(flags.ignore, columns)}
    if flags.query is not None and (flags.text is None or os.path.isfile(flags.query)):
        given["query"] = Path(flags.query)
    return Options(**{name: value for name, value in given.items() if value is not None})


def _annotated(rows: Any, result: Result) -> Any:
    """The chosen rows with their labels, gains and sizes, in place of any that an earlier run added."""
    rows = rows.select([i for i, name in enumerate(rows.column_names) if not name.startswith(OWN_PREFIX)])
    rows = rows.append_column(LABEL, pa.array(map(str, result.details["ranking"]), pa.string()))
    for name in ("gain", "size"):
        rows = rows.append_column(OWN_PREFIX + name, pa.array(result.details[name + "s"], pa.float64()))
    return rows


def _lines(options: Options, result: Result, weight: float | None) -> dict[str, str]:
    """The value in the user's own terms."""
    if "mean_distance" in result.details:
        unit = " km" * (options.metric == "haversine")
        return {"distance": f"{result.details['mean_distance']:,.6g}{unit} to the nearest pick, on average"}
    if options.radius is not None and weight:
        covered = sum(result.details["sizes"])
        return {"covered": f"{number(covered)} of {number(weight)} ({covered / weight:.1%})"}
    return {}


def _described(options: Options, columns: list[str]) -> str:
    return f"{options.objective} on {listed(columns)}; scaling: {options.scaling}"


def table_task(path: str, reading: Input, flags: TableOptions, command: Command, in_memory: bool = False) -> Task:
    options = _options(flags, [])
    already = None
    if flags.already is not None:
        if path == flags.already == "-":
            raise ValueError("the table and --already cannot both be standard input; put one in a file")
        already = read_table(flags.already, **vars(reading) | {"format": None, "sheet": None})
    given = command.asked() | {"executor": command.on_cluster or None}
    if flags.stream and in_memory:
        raise ValueError("compare reads the rows several times; drop --stream")
    if flags.stream or (not in_memory and front.in_pieces(path, options, flags.parts, given)):

        def solve(**search: Any) -> Result:
            if flags.stream:
                result = select_from_stream(
                    read_batches(path, **vars(reading)), options, already, search | {"parts": flags.parts}
                )
            else:
                result = front.select_in_pieces(path, options, already, flags.parts, search)
            command.tell(f"read {result.n:,} rows in pieces; {_described(options, result.details['columns'])}")
            return result

        if not flags.stream and (name := front.needs_memory(options, given)):
            raise ValueError(
                f"{name} is not available when selecting in parts; drop it, or drop the cluster and --parts"
            )
        return Task(
            "value",
            solve,
            [],
            constrained=True,
            shareable=not flags.stream,
            rows=lambda result: _annotated(result.details["rows"], result),
            lines=lambda result: _lines(options, result, None),
        )

    table = read_table(path, **vars(reading))
    options = _options(flags, table.columns)
    selection = Selection(table, options, already, command.search.jobs, not command.output.quiet)
    command.tell(f"read {table.summary}; {_described(options, selection.columns)}")
    command.note(selection.notes)
    output = (command.output.output or "").lower()

    def rows(result: Result) -> Any:
        typed = not (output.endswith(".csv") or output == "-")
        return _annotated(table.take(result.details["positions"], typed, [flags.id] if flags.id else []), result)

    return Task(
        "value",
        selection.solve,
        selection.labels,
        constrained=selection.constrained,
        rows=rows,
        lines=lambda result: _lines(options, result, selection.rows.weights.sum()),
        picture=lambda result: {"rows": selection},
    )
