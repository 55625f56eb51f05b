"""The time that Numba spends compiling our kernels, which a time limit does not count."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .numba_internals import compiler_lock


class _Reading(NamedTuple):
    #: The seconds of the compilations that have ended.
    seconds: float
    #: When the one under way began, if there is one.
    since: float | None


class _CompileClock:
    def __init__(self) -> None:
        #: Called once, when the next compilation begins.
        self.announce: Callable[[], None] | None = None
        #: Whether a Ctrl-C waits for the kernel that is being compiled.
        self.interrupt_later = False
        #: Whether `interpretable` kernels may be interpreted.
        self.sparingly = False
        # Compiling a kernel compiles those that it calls, so the events nest.
        self._depth = 0
        self._user = threading.local()
        self._thread = threading.main_thread()
        # Replaced whole, since other threads read it.
        self._reading = _Reading(0.0, None)
        self._listens = False

    def listen(self) -> None:
        """Import Numba, and ask for its events."""
        if self._listens:
            return
        from numba.core import event

        with compiler_lock():
            if not self._listens:
                self._listens = True
                handlers = {"on_start": staticmethod(self.on_start), "on_end": staticmethod(self.on_end)}
                event.register("numba:compile", type("Listener", (event.Listener,), handlers)())

    @contextlib.contextmanager
    def for_a_user(self) -> Iterator[None]:
        """Whatever this thread compiles meanwhile is a user's objective, and is not counted either."""
        if "numba" in sys.modules:
            self.listen()
        before = getattr(self._user, "is_served", False)
        self._user.is_served = True
        try:
            yield
        finally:
            self._user.is_served = before

    def _is_ours(self, compilation: Any) -> bool:
        function = compilation.data["dispatcher"].py_func
        return getattr(self._user, "is_served", False) or str(function.__module__).startswith("submax.")

    @contextlib.contextmanager
    def stopped(self) -> Iterator[None]:
        """For a compilation of which Numba sends no event, as that of a C function."""
        with compiler_lock():
            self._begin()
            try:
                yield
            finally:
                self._end()

    def on_start(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            self._begin()

    def on_end(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            self._end()

    def _begin(self) -> None:
        self._depth += 1
        if self._depth > 1:
            return
        self._reading = _Reading(self._reading.seconds, time.perf_counter())
        self._thread = threading.current_thread()
        announce = self.announce
        self.announce = None
        if announce:
            announce()

    def _end(self) -> None:
        self._depth -= 1
        if self._depth > 0:
            return
        self._reading = _Reading(self.seconds, None)
        if self.interrupt_later:
            self.interrupt_later = False
            raise KeyboardInterrupt

    def on_interrupt(self, *_: object) -> None:
        """A handler of Ctrl-C. LLVM calls back into Python, and would swallow an exception that is raised there."""
        if not (self.active and self._thread is threading.main_thread()):
            raise KeyboardInterrupt
        self.interrupt_later = True

    @property
    def active(self) -> bool:
        return self._reading.since is not None

    @property
    def seconds(self) -> float:
        seconds, since = self._reading
        if since is None:
            return seconds
        return seconds + time.perf_counter() - since


compiling = _CompileClock()
