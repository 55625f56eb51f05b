"""What the command line prints. Nothing from a file reaches the terminal as markup or as a control sequence."""

from __future__ import annotations

import json
import math
import sys
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from ..core.result import Result

_SHOWN_LABELS = 12


def say(text: str, stream: TextIO | None = None) -> None:
    """Print one line, to standard error by default, with unprintable characters spelled out."""
    stream = stream or sys.stderr
    plain = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    encoding = stream.encoding or "utf-8"
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, allow_nan=False), flush=True)


def _ratio(result: Result) -> str:
    return "none" if result.guarantee is None else f"{math.floor(result.guarantee * 1e4 + 1e-9) / 1e4:g}"


def print_summary(result: Result, first: dict[str, str], stream: TextIO) -> None:
    from ..core.result import number  # NumPy is not loaded for --help

    labels = result.details.get("ranking", result.selected)
    lines = dict(first)
    shown = ", ".join(map(str, labels[:_SHOWN_LABELS])) + (", ..." if len(labels) > _SHOWN_LABELS else "")
    if "paper_value" in result.details:
        lines["paper's own"] = number(result.details["paper_value"])
    if result.upper_bound is not None:
        lines["upper bound"] = f"{number(result.upper_bound, up=True)} ({result.bound_name})"
    lines["ratio"] = _ratio(result) + (
        " (proved; in expectation, if randomized)" if result.guarantee is not None else ""
    )
    lines["selected"] = f"{len(labels):,} of {result.n:,}" + (f": {shown}" if labels else "")
    compiled = result.details.get("compile_seconds", 0)
    took = f"{result.seconds:.2f} s" + (f" (and {compiled:.0f} s compiling, once)" if compiled > 0.5 else "")
    lines["method"] = f"{result.method}, {result.status}, {took}, {result.evaluations:,} evaluations"
    for name, text in (lines | first).items():  # a task may replace a line, or blank it
        if text:
            say(f"{name:<13}{text}", stream)


def print_comparison(results: list[Result], stream: TextIO) -> None:
    from ..core.result import number

    table = [["method", "value", "ratio", "seconds", "evaluations", "gap", "status"]]
    for r in results:
        gap = "" if r.gap is None else f"{r.gap:.2%}"
        table.append([r.method, number(r.value), _ratio(r), f"{r.seconds:.3f}", f"{r.evaluations:,}", gap, r.status])
    columns = [column for column in zip(*table) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns):
        cells = [
            cell.rjust(width) if 0 < i < len(row) - 1 else cell.ljust(width)
            for i, (cell, width) in enumerate(zip(row, widths))
        ]
        say("  ".join(cells).rstrip(), stream)
