"""Runs a method so that the time limit and Ctrl-C hold, whatever the method is doing."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable

from ..core.jit import compiling
from ..core.run import Run, Stop

#: How long a halted method gets to hand in the set it is working on. Kernels need microseconds.
_GRACE = {"time_limit": 0.06, "interrupted": 0.5}


def supervise(run: Run, work: Callable[[], None]) -> None:
    """Call `work` until it ends or the run is halted.

    Compiled work goes to a thread, since only the main one sees Ctrl-C, and only between kernels. If that thread is
    inside a long library call when time is up, it is left to end at its next check. A user's function is called in
    the user's thread, and checked between calls.
    """
    failures: list[BaseException] = []
    done = threading.Event()

    def guarded() -> None:
        try:
            with contextlib.suppress(Stop):
                work()
        except KeyboardInterrupt:
            run.halt("interrupted")
        except BaseException as error:
            failures.append(error)
            run.halt("error")
        finally:
            run.close()
            done.set()

    if run.counts_calls:
        guarded()
    else:
        try:
            threading.Thread(target=guarded, name="submax-search").start()
            _watch(run, done)
        except BaseException:
            run.halt("error")
            raise
    if failures:
        raise failures[0]


def _watch(run: Run, done: threading.Event) -> None:
    give_up = None
    while True:
        try:
            if done.wait(0.005 if give_up else min(0.05, max(run.remaining, 0.001))):
                return
            if run.remaining <= 0:
                run.halt("time_limit")
            if run.halted in _GRACE:
                if give_up is None or (compiling.active and run.halted == "time_limit"):
                    give_up = time.perf_counter() + _GRACE[run.halted]
                if time.perf_counter() > give_up and run.best is not None:
                    return
        except KeyboardInterrupt:
            if run.halted == "interrupted" and run.best is None:
                raise
            run.halt("interrupted")
