"""Running a task, and delivering its results to the terminal and to files."""

from __future__ import annotations

import contextlib
import json
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..core.checks import check_option
from ..core.compile_clock import compiling
from ..core.result import Result, number
from ..io.results import write as results
from ..io.results.read import read_set
from ..objectives.conventions import ConventionWarning
from ..parallel.cluster import connect, require_dask
from ..plots import figures as plots
from ..solve.methods import METHODS
from . import display
from .options import Output, Search

#: Without --time-limit, `compare` gives each method this many seconds at most.
_COMPARE_SECONDS = 30.0


@dataclass
class Task:
    """A problem read from a file."""

    title: str
    #: Takes the arguments of `maximize` that follow the constraint.
    solve: Callable[..., Result]
    labels: Sequence[Hashable]
    constrained: bool = False
    #: Whether a cluster can help.
    shareable: bool = False
    #: Further fields of the JSON object.
    extras: dict[str, Any] = field(default_factory=dict)
    #: For a result: more such fields, what `plot` should draw, the rows to write in place of its labels, and lines to
    #: print.
    record: Callable[[Result], dict[str, Any]] = lambda result: {}
    picture: Callable[[Result], dict[str, Any]] = lambda result: {}
    rows: Callable[[Result], Any] = lambda result: None
    lines: Callable[[Result], dict[str, str]] = lambda result: {}


def _option_value(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return json.loads(text.lower())
    with contextlib.suppress(ValueError):
        return float(text)
    return text


class Command(contextlib.ExitStack):
    """One command's flags and cluster. Whatever can be refused before reading the input is refused here."""

    def __init__(self, path: str, search: Search, output: Output, *other_inputs: str | None) -> None:
        super().__init__()
        self.search = search
        self.output = output
        self._delivered = False
        self._names = (
            [check_option(name.strip(), "method", METHODS) for name in search.method.split(",")]
            if search.method
            else []
        )
        if any("=" not in option for option in search.option or []):
            raise ValueError("--option takes NAME=VALUE, as in --option step=0.01")
        self._options = {name: _option_value(value) for name, value in (o.split("=", 1) for o in search.option or [])}
        if path == search.start == "-":
            raise ValueError("the input and --start cannot both be standard input; put one in a file")
        self._noted: set[str] = set()
        if output.output == "-" and output.json:
            raise ValueError("--output - and --json both print to standard output; drop one")
        if output.output and output.output != "-":  # --start may be overwritten: the new result is at least as good
            results.check_output(output.output, results.SUFFIXES, [path, *filter(None, other_inputs)])
        if output.plot:
            plots.require_matplotlib()
            results.check_output(output.plot, plots.SUFFIXES, [path])
        if self.on_cluster:
            require_dask()
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
            self.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, compiling.on_interrupt))
        self.enter_context(warnings.catch_warnings(action="ignore", category=ConventionWarning))  # notes repeat them
        self.callback(setattr, compiling, "sparingly", False)
        compiling.sparingly = True
        compiling.announce = lambda: self.tell("compiling for this machine; later runs load the result from a cache")

    @property
    def on_cluster(self) -> bool:
        return self.search.scheduler is not None or self.search.workers is not None

    def cluster(self) -> Any:
        return self.enter_context(connect(self.search.scheduler, self.search.workers)) if self.on_cluster else None

    def tell(self, text: str) -> None:
        if not self.output.quiet:
            display.say(text)

    def note(self, notes: list[str]) -> None:
        for note in notes:
            if note not in self._noted:
                self._noted.add(note)
                self.tell(f"note: {note}")

    def asked(self) -> dict[str, Any]:
        """The flags that steer the search, as they were given."""
        names = ("method", "start", "include", "exclude", "bound", "target", "max_evaluations")
        return {name: getattr(self.search, name) for name in names} | self._options

    def _request(self, task: Task) -> dict[str, Any]:
        if self.on_cluster and not task.shareable:
            self.note(["only cuts of graphs and selections from Parquet use a cluster, so this runs here"])
        search = self.search
        labels = task.labels
        by_text: dict[str, Hashable] = (
            {str(label): label for label in labels} if search.include or search.exclude else {}
        )
        return {
            "start": read_set(search.start, labels) if search.start else None,
            "include": [by_text.get(text, text) for text in search.include or []],
            "exclude": [by_text.get(text, text) for text in search.exclude or []],
            "time_limit": search.time_limit,
            "max_evaluations": search.max_evaluations,
            "target": search.target,
            "seed": search.seed,
            **({} if search.jobs is None else {"n_jobs": search.jobs}),
            "executor": self.cluster() if task.shareable else None,
            "bound": search.bound,
            "progress": not self.output.quiet and sys.stderr.isatty(),
        }

    def solve(self, task: Task) -> None:
        if len(self._names) > 1:
            raise ValueError("--method takes one name here; submax compare runs several")
        method = self._names[0] if self._names else "auto"
        self.deliver(task, task.solve(method=method, **self._request(task), **self._options))

    def __exit__(self, kind: Any, *rest: Any) -> Any:
        if kind is KeyboardInterrupt and not self._delivered:
            self.tell("interrupted before anything was searched, so nothing was written")
        return super().__exit__(kind, *rest)

    def deliver(self, task: Task, result: Result) -> None:
        if result.status == "interrupted":  # a second, impatient Ctrl-C must not lose the answer
            self.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        self._delivered = True
        self.note(result.notes)
        try:
            self._write(task, result)
        finally:
            if self.output.json:
                display.print_json(results.as_record(result, **task.extras, **task.record(result)))
            elif self.output.output != "-" or not self.output.quiet:
                total = {"total weight": number(task.extras["total_weight"])} if "total_weight" in task.extras else {}
                display.print_summary(result, {task.title: result.summary()} | total | task.lines(result), self._stream)
        if self.output.plot:
            plots.plot(result, self.output.plot, **task.picture(result))

    @property
    def _stream(self) -> Any:
        return sys.stderr if self.output.output == "-" else sys.stdout

    def _write(self, task: Task, result: Result) -> None:
        if self.output.output == "-":
            sys.stdout.buffer.write(results.as_csv(result, task.rows(result)).encode())
            sys.stdout.flush()
        elif self.output.output:
            results.write_result(
                result, self.output.output, rows=task.rows(result), **task.extras, **task.record(result)
            )

    def compare(self, task: Task) -> None:
        request = self._request(task)
        found = []
        for option in set(self._options) - {option for method in METHODS.values() for option in method.options}:
            raise ValueError(f"no method has the option {option!r}")
        for name in self._names or [name for name in METHODS if name != "exact"]:
            method = METHODS[name]
            own = dict(request)
            if not self._names and task.constrained and not method.takes_constraints:
                continue
            if (
                not self._names
                and not task.constrained
                and name.endswith("greedy")
                and method.takes_constraints
                and name != "greedy"
            ):
                continue
            own |= {key: value for key, value in self._options.items() if key in method.options}
            own["start"] = own["start"] if method.takes_start else None
            if own["time_limit"] is None and name not in ("auto", "metropolis"):
                own["time_limit"] = 2.0 if name == "exhaustive" and not self._names else _COMPARE_SECONDS
            try:
                compiled = compiling.seconds
                result = task.solve(method=name, **own)
                if compiling.seconds > compiled + 0.1 * result.seconds and result.status != "interrupted":
                    result = task.solve(method=name, **own)  # for a fair time
                found.append(result)
            except ValueError as error:
                if self._names or name == "auto":
                    raise
                self.tell(f"note: left out {name}: {error}")
                continue
            except KeyboardInterrupt:
                if not found:
                    raise
                break
            if found[-1].status == "interrupted":
                break
        self._delivered = True
        self._write(task, max(found, key=lambda result: result.value))
        if self.output.json:
            display.print_json({"n": len(task.labels), **task.extras, "results": list(map(results.as_record, found))})
        else:
            display.print_comparison(found, self._stream)
        if self.output.plot:
            plots.plot(found, self.output.plot)
