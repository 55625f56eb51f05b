"""The clock, the threads and the progress of one selection, across all its stages."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ..core.machine import blas_threads, job_count
from ..core.run import Run, Stop

T = TypeVar("T")


class Job:
    """Stages run in the caller's thread, in steps that are short enough for Ctrl-C and the time limit.

    `reserve` is the time that the searching stages must leave for scoring their answer.
    """

    def __init__(self, time_limit: float | None = None, n_jobs: int | None = None) -> None:
        self.run, self.reserve, self.evaluations = Run(time_limit, counts_calls=True), 0.0, 0
        self._n_jobs = n_jobs

    @functools.cached_property
    def threads(self) -> int:
        return job_count(-1 if self._n_jobs is None else self._n_jobs)

    @property
    def remaining(self) -> float:
        return self.run.remaining - self.reserve

    @property
    def limit(self) -> float | None:
        """What is left, as a `time_limit`."""
        return None if self.run.time_limit is None else max(self.remaining, 0.0)

    def begin(self, stage: str) -> None:
        self.run.stage, self.run.fraction = stage, None

    def check(self) -> None:
        if self.remaining <= 0:
            self.run.halted = self.run.halted or "time_limit"
            raise Stop

    def map(self, function: Callable[[Any], T], items: Sequence[Any], timed: bool = True) -> list[T]:
        """Apply `function` to each item, with one thread of BLAS on each of ours. Unless `timed`, it is not stopped."""
        if len(items) == 1:
            return [function(items[0])]
        results = []
        with contextlib.ExitStack() as stack:
            stack.enter_context(blas_threads(1))
            apply: Any = map
            if self.threads > 1:
                pool = ThreadPoolExecutor(self.threads, "submax")
                stack.callback(pool.shutdown, cancel_futures=True)
                apply = pool.map
            for result in apply(function, items):
                results.append(result)
                self.run.fraction = len(results) / len(items)
                if timed:
                    self.check()
        return results


def blocks(n: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, n)) for first in range(0, n, max(1, size))]
