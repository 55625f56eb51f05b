"""A progress bar on standard error, for work that lasts."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from ..core.jit import compiling
from ..core.run import Run


@contextlib.contextmanager
def showing(run: Run) -> Iterator[None]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    def render() -> Any:
        if run.seconds < 0.3:
            return ""
        fraction = 1 - run.remaining / run.time_limit if run.time_limit else run.fraction
        if run.max_evaluations:
            fraction = max(fraction or 0, run.evaluations / run.max_evaluations)
        line = Table.grid(padding=(0, 1))
        line.add_row(
            "compiling" if compiling.active else run.stage,
            ProgressBar(total=None if fraction is None else 1, completed=fraction or 0, width=30),
            f"{run.seconds:.0f} s",
            "" if run.best is None else f"best {run.best[1]:,.10g}",
        )
        return line

    with Live(console=Console(stderr=True), get_renderable=render, transient=True, redirect_stdout=False):
        yield
