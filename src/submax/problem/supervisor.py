"""Runs a method so that the time limit and Ctrl-C hold, and so that nothing runs on after the call."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable

from ..core.run import Run, Stop

#: Seconds between two looks at the clock, at most. Ctrl-C is seen at once.
_POLL = 0.05


def supervise(run: Run, work: Callable[[], None]) -> None:
    """Call `work` until it ends or the run is halted.

    Compiled work goes to a thread, since only the main one sees Ctrl-C, and only between kernels. The thread ends at
    its next check, and is waited for, unless Ctrl-C is pressed again. A user's function is called in the user's thread,
    and checked between calls.
    """
    failures: list[BaseException] = []
    done = threading.Event()

    def guarded() -> None:
        try:
            with contextlib.suppress(Stop), run.current():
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
        thread = threading.Thread(target=guarded, name="submax-search", daemon=True)
        try:
            thread.start()
            if _watch(run, done):
                thread.join()
        except BaseException:
            run.halt("error")
            raise
    if failures:
        raise failures[0]


def _watch(run: Run, done: threading.Event) -> bool:
    """True when the work has ended, and False if the user will not wait for that."""
    impatient = False
    while True:
        try:
            if done.wait(_POLL if run.halted else min(_POLL, max(run.remaining, 0.001))):
                return True
            if run.remaining <= 0:
                run.halt("time_limit")
        except KeyboardInterrupt:
            if impatient:
                return False
            impatient = True
            run.halt("interrupted")
