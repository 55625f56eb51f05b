"""The clock, the threads and the progress of one selection, across all its stages."""

from __future__ import annotations

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ..core.compile_clock import compiling
from ..core.machine import blas_threads, job_count
from ..core.run import Run, Stop

T = TypeVar("T")
Item = TypeVar("Item")


class Job:
    """Stages run in the caller's thread, in steps that are short enough for Ctrl-C and the time limit."""

    def __init__(self, time_limit: float | None = None, n_jobs: int | None = None) -> None:
        self.run = Run(time_limit, counts_calls=True)
        #: The seconds that the current stage must leave for later ones, such as scoring its answer.
        self.reserve = 0.0
        self.evaluations = 0
        self._n_jobs = n_jobs
        self._defers_interrupts = False
        #: The handler of Ctrl-C whose place this job has taken.
        self._usual_handler: Callable[..., object] | None = None

    @functools.cached_property
    def threads(self) -> int:
        return job_count(-1 if self._n_jobs is None else self._n_jobs)

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else self.run.remaining - self.reserve

    @property
    def interrupted(self) -> bool:
        return self.run.halted == "interrupted"

    @property
    def limit(self) -> float | None:
        """What is left, as a `time_limit`."""
        if self.run.time_limit is None:
            return None
        return max(self.remaining, 0.0)

    @contextlib.contextmanager
    def reserving(self, seconds: float) -> Iterator[None]:
        """Keep so many further seconds from the work inside."""
        before = self.reserve
        self.reserve += seconds
        try:
            yield
        finally:
            self.reserve = before

    @contextlib.contextmanager
    def solving(self) -> Iterator[None]:
        """Inside, `keep_answer` may take over Ctrl-C."""
        self._defers_interrupts = threading.current_thread() is threading.main_thread()
        try:
            yield
        finally:
            self._defers_interrupts = False
            self.release_interrupts()

    def keep_answer(self) -> None:
        """There is a set worth returning. The first Ctrl-C now acts as the time limit does; a second raises."""
        if self._defers_interrupts and self._usual_handler is None:
            handler = signal.getsignal(signal.SIGINT)
            if handler in (signal.default_int_handler, compiling.on_interrupt) and callable(handler):
                self._usual_handler = handler
                signal.signal(signal.SIGINT, self._on_interrupt)

    def release_interrupts(self) -> bool:
        """Let Ctrl-C raise again. Returns whether `keep_answer` had taken it over."""
        if self._usual_handler is None:
            return False
        signal.signal(signal.SIGINT, self._usual_handler)
        self._usual_handler = None
        return True

    def _on_interrupt(self, *args: object) -> None:
        if self.interrupted and self._usual_handler is not None:
            self._usual_handler(*args)
        self.run.halted = "interrupted"

    def begin(self, stage: str) -> None:
        self.run.stage = stage
        self.run.fraction = None

    def check(self) -> None:
        """Raise `Stop` if the time is up, or Ctrl-C has been pressed."""
        if self.remaining <= 0:
            self.run.halted = self.run.halted or "time_limit"
            raise Stop

    def map(self, function: Callable[[Item], T], items: Sequence[Item], timed: bool = True) -> list[T]:
        """Apply `function` to each item, with one thread of BLAS on each of ours. Unless `timed`, it is not stopped."""
        if len(items) == 1:
            return [function(items[0])]
        results = []
        with contextlib.ExitStack() as stack:
            stack.enter_context(blas_threads(1))
            if self.threads > 1:
                pool = ThreadPoolExecutor(self.threads, "submax")
                stack.callback(pool.shutdown, cancel_futures=True)
                pending = pool.map(function, items)
            else:
                pending = map(function, items)
            for result in pending:
                results.append(result)
                self.run.fraction = len(results) / len(items)
                if timed:
                    self.check()
        return results
