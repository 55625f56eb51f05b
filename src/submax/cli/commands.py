"""Running a task, and delivering its result to the terminal and to files."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, TextIO

from ..core.checks import check_option
from ..core.compile_clock import compiling
from ..core.notes import NoEffectWarning, Note, NoteKind, kind_of, without_kind
from ..core.plan import Plan
from ..core.result import Result, number
from ..core.types import Executor
from ..io.results import write as results
from ..io.results.read import read_set
from ..io.tables.files import names_several, parts_of
from ..objectives.conventions import ConventionWarning
from ..parallel.cluster import connect, require_dask
from ..solve.methods import METHODS
from ..solve.params import SearchParams
from . import display
from .flags import with_flags
from .options import Output, Search

if TYPE_CHECKING:
    import pyarrow as pa

    from ..io.results.folders import OutputFolder


@dataclass
class Task:
    """A problem read from a file."""

    title: str
    solve: Callable[[SearchParams], Result]
    plan: Callable[[SearchParams], Plan]
    labels: Sequence[Hashable]
    constrained: bool = False
    #: Whether a cluster can help.
    shareable: bool = False
    #: Further fields of the JSON object: those of the problem, and those of a result.
    extras: dict[str, Any] = dataclasses.field(default_factory=dict)
    record: Callable[[Result], dict[str, Any]] = lambda result: {}
    #: What `plot` should draw beside the history.
    picture: dict[str, object] = dataclasses.field(default_factory=dict)
    #: The rows to write in place of a result's labels.
    rows: Callable[[Result], pa.Table | None] = lambda result: None
    #: Lines to print, by their headings. They may replace the usual ones, and an empty one is left out.
    lines: Callable[[Result], dict[str, str]] = lambda result: {}
    #: A value as the user would have it.
    shown: Callable[[float], float] = float
    #: Writes an output that is a folder, and any files besides the output.
    write_more: Callable[[Result], None] = lambda result: None


def _option_value(text: str) -> object:
    """A number or a truth value, if the text is one."""
    with contextlib.suppress(ValueError):
        return json.loads(text.lower())
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def _method_options(settings: list[str]) -> dict[str, object]:
    options = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise ValueError("--option takes NAME=VALUE, as in --option step=0.01")
        options[name] = _option_value(value)
    return options


def _output_folder(output: Output, path: str | tuple[str, ...], others: list[str]) -> OutputFolder | None:
    if output.output in (None, "", "-"):
        return None
    if not (results.names_a_folder(output.output) or (names_several(path) and not Path(output.output or "").suffix)):
        return None
    from ..io.results.folders import OutputFolder

    if path == "-":
        raise ValueError("--output names a folder, whose files are named after the input's; give a file, not a pipe")
    return OutputFolder(output.output, parts_of(path), others)


def _check_output(output: Output, inputs: list[str], is_folder: bool) -> None:
    if output.output == "-" and output.json:
        raise ValueError("--output - and --json both print to standard output; drop one")
    # --start may be overwritten: the new result is at least as good.
    if output.output and output.output != "-" and not is_folder:
        results.check_output(output.output, results.SUFFIXES, inputs)
    if output.plot:
        from ..plots import figures as plots

        plots.require_matplotlib()
        results.check_output(output.plot, plots.SUFFIXES, inputs)


class Command(contextlib.ExitStack):
    """One command's flags and cluster. Whatever can be refused before reading the input is refused here."""

    def __init__(
        self,
        path: str | tuple[str, ...],
        search: Search,
        output: Output,
        *other_inputs: str | None,
        of_rows: bool = False,
    ) -> None:
        super().__init__()
        self.flags = search
        self.output = output
        names = search.method.split(",") if search.method else []
        self.methods = [check_option(name.strip(), "method", METHODS) for name in names]
        self.options = _method_options(search.option or [])
        if path == search.start == "-":
            raise ValueError("the input and --start cannot both be standard input; put one in a file")
        others = list(filter(None, other_inputs))
        #: The paths of all that is read.
        self.inputs = [path, *others] if isinstance(path, str) else [*path, *others]
        self.folder = _output_folder(output, path, others) if of_rows else None
        _check_output(output, self.inputs, self.folder is not None)
        if self.on_cluster:
            require_dask()
        self.delivered = False
        self._noted: set[str] = set()
        self._cluster: Executor | None = None
        self._set_up_process()

    def _handle_interrupts(self, handler: Callable[..., None] | signal.Handlers) -> None:
        """Until the command ends."""
        self.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, handler))

    def _set_up_process(self) -> None:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
            self._handle_interrupts(compiling.on_interrupt)
        self.enter_context(warnings.catch_warnings())
        for category in (ConventionWarning, NoEffectWarning):  # notes repeat them
            warnings.simplefilter("ignore", category)
        compiling.sparingly = True
        self.callback(setattr, compiling, "sparingly", False)
        compiling.announce = lambda: self.tell("compiling for this machine; later runs load the result from a cache")

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> bool | None:
        if kind is KeyboardInterrupt and not self.delivered:
            self.tell("interrupted before anything was searched, so nothing was written")
        return super().__exit__(kind, error, trace)

    @property
    def on_cluster(self) -> bool:
        return self.flags.scheduler is not None or self.flags.workers is not None

    def cluster(self) -> Executor:
        """It is started or joined at the first call."""
        if self._cluster is None:
            self._cluster = self.enter_context(connect(self.flags.scheduler, self.flags.workers))
        return self._cluster

    def tell(self, text: str) -> None:
        if not self.output.quiet:
            display.say(with_flags(text))

    def note(self, notes: Iterable[str]) -> None:
        for note in map(with_flags, notes):
            if note not in self._noted:
                self._noted.add(note)
                self.tell(f"note: {note}")

    # The search

    def search_as_typed(self) -> SearchParams:
        """Before the input has been read, labels are still texts, and the start is the name of its file."""
        flags = self.flags
        return SearchParams(
            start=[flags.start] if flags.start else None,
            include=flags.include or [],
            exclude=flags.exclude or [],
            time_limit=flags.time_limit,
            max_evaluations=flags.max_evaluations,
            target=flags.target,
            seed=flags.seed,
            n_jobs=flags.jobs,
            bound=flags.bound,
            progress=not self.output.quiet and sys.stderr.isatty(),
        )

    def with_method(self, search: SearchParams) -> SearchParams:
        if len(self.methods) > 1:
            raise ValueError("--method takes one name here; submax compare runs several")
        return replace(search, method=self.methods[0] if self.methods else "auto", options=self.options)

    def search_for(self, task: Task) -> SearchParams:
        """With the task's own labels, and the cluster if that can help; but not yet with a method."""
        if self.on_cluster and not task.shareable:
            self.note(
                ["only cuts of graphs and selections from Parquet or JSON Lines files use a cluster, so this runs here"]
            )
        search = self.search_as_typed()
        by_text: dict[Hashable, Hashable] = {}
        if search.include or search.exclude:
            by_text = {str(label): label for label in task.labels}
        return replace(
            search,
            start=read_set(self.flags.start, task.labels) if self.flags.start else None,
            include=[by_text.get(text, text) for text in search.include],
            exclude=[by_text.get(text, text) for text in search.exclude],
            executor=self.cluster() if self.on_cluster and task.shareable else None,
        )

    def result_of(self, task: Task, search: SearchParams) -> Result:
        if search.time_limit is not None:  # interpreting would count against it, and compiling does not
            compiling.sparingly = False
        result = task.solve(search)
        return replace(result, notes=[Note(with_flags(str(note)), kind_of(note)) for note in result.notes])

    def solve(self, task: Task) -> None:
        search = self.with_method(self.search_for(task))
        if self.output.plan:
            self.show_plans({search.method_name: task.plan(search)})
        else:
            self._deliver(task, self.result_of(task, search))

    def show_plans(self, plans: dict[str, Plan]) -> None:
        """By their methods' names, which are shown if there are several."""
        records = [
            {"method": method, "stages": [step._asdict() for step in plan.stages]} for method, plan in plans.items()
        ]
        if self.output.json:
            display.print_json(records[0] if len(plans) == 1 else {"plans": records})
            return
        for method, plan in plans.items():
            for line in [f"{method}:", *str(plan).splitlines(), ""] if len(plans) > 1 else str(plan).splitlines():
                display.say(with_flags(line), sys.stdout)

    # The output

    @property
    def stream(self) -> TextIO:
        """Where the summary goes."""
        return sys.stderr if self.output.output == "-" else sys.stdout

    def write(self, task: Task, result: Result) -> None:
        if self.output.output == "-":
            sys.stdout.buffer.write(results.as_csv(result, task.rows(result)).encode())
            sys.stdout.flush()
        elif self.output.output and self.folder is None:
            results.write_result(
                result, self.output.output, rows=task.rows(result), **task.extras, **task.record(result)
            )
        task.write_more(result)

    def _print(self, task: Task, result: Result) -> None:
        if self.output.json:
            display.print_json(results.as_record(result, **task.extras, **task.record(result)))
        elif self.output.output != "-" or not self.output.quiet:
            lines = {task.title: result.summary()}
            if "total_weight" in task.extras:
                lines["total weight"] = number(task.extras["total_weight"])
            display.print_summary(result, lines | task.lines(result), self.stream, self.output.verbose, task.shown)

    def _notes_to_show(self, result: Result) -> list[str]:
        """A proved optimum needs no guarantee. The JSON object has all notes."""
        if self.output.verbose:
            return result.notes
        moot = [NoteKind.NO_GUARANTEE] if result.status == "optimal" else []
        return without_kind(result.notes, NoteKind.DETAIL, *moot)

    def _deliver(self, task: Task, result: Result) -> None:
        if result.status == "interrupted":  # a second, impatient Ctrl-C must not lose the answer
            self._handle_interrupts(signal.SIG_IGN)
        self.delivered = True
        try:
            self.write(task, result)
        except ValueError:  # a file that cannot be written must not lose it either
            labels = ", ".join(map(str, result.details.get("ranking", result.selected)))
            lines = task.lines(result) | {"selected": f"{len(result.selected):,} of {result.n:,}: {labels}"}
            task = replace(task, lines=lambda result: lines)
            raise
        finally:
            self._print(task, result)
            self.note(self._notes_to_show(result))
        if self.output.plot:
            from ..plots.figures import plot

            plot(result, self.output.plot, **task.picture)
