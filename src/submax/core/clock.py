"""The one clock: the seconds and the evaluations that a call may spend, on how many threads, and Ctrl-C."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from .compile_clock import compiling
from .costs import STEP_SECONDS
from .jit import compiler
from .machine import check_n_jobs, job_count
from .meter import NO_LIMIT, STOP, USED, private_meter
from .types import Array

#: The reasons for a halt that pass when more is allowed.
LIMITS = ("time_limit", "evaluation_limit")
#: A call that has no answer yet may overstay its time limit by this many seconds, to have one at all.
_FIRST_SET_GRACE = 0.2

#: The only source of the time. A test puts one in its place that it advances itself.
wall_time = time.perf_counter

_current = threading.local()


class Stop(BaseException):
    """Unwinds a stage when its clock has halted. `Clock.halted` holds the reason."""


def checkpoint() -> None:
    """Raise `Stop` if this thread works by a clock that has halted. For long loops that are given no clock."""
    clock = getattr(_current, "clock", None)
    if clock is None:
        return
    if clock.counts_calls and clock.remaining <= 0:  # no other thread watches the time
        clock.halt("time_limit")
    if clock.halted is None:
        return
    in_grace = not clock.has_answer and clock.halted == "time_limit" and clock.remaining >= -_FIRST_SET_GRACE
    if not in_grace:
        raise Stop


@dataclass
class Spell:
    """Work that had to spare some of the limits."""

    #: The limit that cut it short, if one did.
    ending: str | None = None


class Clock:
    """Python code calls `check` between steps. A kernel is handed `meter`, and polls that.

    A clock may hand out a `part` of what it has left, which shares its meters and its threads. A search that is run
    inside another, with an answer and a count of its own, has that one's clock as its `outer`.
    """

    def __init__(
        self,
        time_limit: float | None = None,
        max_evaluations: int | None = None,
        n_jobs: int | None = 1,
        counts_calls: bool = False,
        outer: Clock | None = None,
    ) -> None:
        if time_limit is not None:  # importing Numba, or interpreting in place of that, would count against it
            compiler.load()
        self.time_limit = time_limit
        self.max_evaluations = max_evaluations
        #: Whether an evaluation is a call of a Python function, rather than a gain in a kernel.
        self.counts_calls = counts_calls
        #: Whether there is a set to return, should the work end now.
        self.has_answer = False
        #: Whether a search was under way when the clock halted. It will then hand in what it has.
        self.was_under_way = False
        #: Whether `now` is the real time.
        self.timed = True
        self._n_jobs = n_jobs if n_jobs is None else check_n_jobs(n_jobs)
        self._halted: str | None = None
        self._started = wall_time()
        self._compiled_before = compiling.seconds
        self._reserve = 0.0
        self._spared_evaluations = 0.0
        self._counted = 0.0

        # Of a part: the clock that it was taken from, what that had been paid, and the evaluations that count as one.
        self._parent: Clock | None = None
        self._paid_before = 0
        self._unit = 1
        self._ends_before_parent = True

        # What follows is used only of the `_whole`, of which all the parts are taken.
        self._whole = self
        self._outermost: Clock = self if outer is None else outer._outermost
        self._outer = outer
        self._inner: Clock | None = None
        self._is_interrupted = False
        self._is_watched = False
        self._calls = 0
        self._replayed = 0
        self._doing: tuple[str, float | None] = ("starting", None)
        self._meters: dict[int, Array] = {}
        self._lock = threading.RLock()
        self._pool: ThreadPoolExecutor | None = None
        if outer is not None:
            outer._whole._inner = self

    # Seconds

    @property
    def seconds(self) -> float:
        """Since the start. The clock stands still while kernels compile."""
        return max(0.0, wall_time() - self._started - self.compile_seconds)

    @property
    def compile_seconds(self) -> float:
        return compiling.seconds - self._compiled_before

    def started_before(self, seconds: float) -> None:
        """Count work that was done before the clock was made."""
        self._started -= seconds

    @property
    def remaining(self) -> float:
        """The seconds that the work in hand may still take."""
        if self.interrupted:
            return 0.0
        return math.inf if self.time_limit is None else self.time_limit - self.seconds - self._reserve

    @property
    def limit(self) -> float | None:
        """`remaining`, as a `time_limit`."""
        return None if self.time_limit is None else max(self.remaining, 0.0)

    def share(self, fraction: float) -> float:
        """So much of the seconds that are left; 0 without a time limit."""
        return fraction * (self.limit or 0.0)

    @property
    def reserve(self) -> float:
        """The seconds that the work in hand must leave for later work, such as scoring its answer."""
        return self._reserve

    def keep(self, seconds: float, evaluations: float = 0) -> str | None:
        """From now on, leave so much of the limits for later work. Returns a limit that no longer halts the clock."""
        with self._lock:
            is_released = seconds < self._reserve or evaluations < self._spared_evaluations
            self._reserve = seconds
            self._spared_evaluations = 0 if self.max_evaluations is None else math.ceil(evaluations)
            return self.resume() if is_released and self.halted in LIMITS else None

    # Counted work

    @property
    def now(self) -> float:
        """The time by which a search plans. Unless `timed` it is counted from the work, so that a seed repeats."""
        return self.seconds if self.timed else self._counted

    def count(self, steps: float) -> None:
        self._counted += steps * STEP_SECONDS

    def pay(self, steps: float) -> None:
        """Count work that was done, and stop if the clock has halted."""
        self.count(steps)
        self.check()

    # Evaluations

    @property
    def evaluations(self) -> int:
        """Of the whole call."""
        whole = self._whole
        if self.counts_calls:
            return whole._calls
        meters = list(whole._meters.values())  # a copy, since another thread may add one
        return whole._calls + sum(int(meter[USED]) for meter in meters)

    @property
    def replayed(self) -> int:
        """Values that were read from a cache file. They count against the limit as if they were calls."""
        return self._whole._replayed

    def tally(self, evaluations: int, replayed: int = 0) -> None:
        """Count evaluations that have been made, and that no meter saw."""
        self._whole._calls += evaluations
        self._whole._replayed += replayed

    def charge(self, count: int) -> None:
        """Pay beforehand for evaluations that a kernel does not meter itself."""
        if not self.counts_calls:
            if count > self.affordable:
                self._whole.halt("evaluation_limit")
            self.check()
            self.meter[USED] += count

    @property
    def spent(self) -> int:
        """The evaluations since this clock's start."""
        return (self.evaluations + self.replayed) // self._unit - self._paid_before

    @property
    def affordable(self) -> float:
        """The evaluations that the limit on them leaves."""
        if self.max_evaluations is None:
            return math.inf
        return max(0, self.max_evaluations - self.spent - self._spared_evaluations)

    @property
    def left(self) -> float:
        """The calls for which both limits leave room. Under a time limit it is an estimate, from those so far."""
        if self.time_limit is None:
            return self.affordable
        each = self._whole.seconds * self._unit / max(1, self.evaluations)  # those from a cache file will run out
        return max(0, min(self.affordable, math.ceil(self.remaining / max(each, 1e-7))))

    @property
    def total(self) -> float:
        return self.spent + self.left

    def _shares_used(self) -> tuple[float, float]:
        """Of the evaluations, and of the seconds."""
        most = math.inf if self.max_evaluations is None else self.max_evaluations
        seconds = math.inf if self.time_limit is None else self.time_limit
        return self.spent / most if most else 1.0, self.seconds / seconds if seconds else math.inf

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        return min(1.0, max(self._shares_used()))

    @property
    def nearest_limit(self) -> str:
        by_evaluations, by_time = self._shares_used()
        return "evaluation_limit" if by_evaluations > by_time else "time_limit"

    # Sharing

    def part(
        self, seconds: float = math.inf, evaluations: float = math.inf, *, timed: bool = True, unit: int | None = None
    ) -> Clock:
        """A clock for at most so much of what is left. It halts with this one.

        No thread watches its own limit, so it ends at the first `check` after that. It counts `unit` evaluations as
        one: an objective may call several oracles for the value of a set.
        """
        remaining = self.remaining
        unit = unit or self._unit
        limit = max(0.0, min(seconds, remaining))
        most = min(evaluations, self.affordable * self._unit / unit)
        part = Clock(
            None if math.isinf(limit) else limit,
            None if math.isinf(most) else math.floor(most),
            counts_calls=self.counts_calls,
        )
        part.timed = timed
        part._parent = self
        part._whole = self._whole
        part._outermost = self._outermost
        part._ends_before_parent = seconds < remaining
        part._unit = unit
        part._paid_before = part.spent
        return part

    def untimed(self) -> Clock:
        """One that only Ctrl-C halts. For the pass without which there would be no answer, however late it is."""
        clock = Clock(counts_calls=self.counts_calls)
        clock._outermost = self._outermost
        return clock

    def fraction_of(self, share: float, most: float = math.inf) -> Clock:
        """A `part` with this share of both limits, but no more than `most` evaluations."""
        return self.part(share * self.remaining, min(most, share * self.affordable))

    @contextlib.contextmanager
    def to_its_end(self) -> Iterator[None]:
        """The work inside may be stopped by this part. The clock that it was taken from goes on, if it can."""
        assert self._parent is not None
        with contextlib.suppress(Stop):
            yield
        self._parent.check()

    @contextlib.contextmanager
    def sparing(self, seconds: float, evaluations: float = 0) -> Iterator[Spell]:
        """Cut the work inside short while so much of the limits is left. The clock then goes on."""
        spell = Spell()
        before = self._reserve, self._spared_evaluations
        self.keep(before[0] + max(seconds, 0.0), before[1] + evaluations)
        try:
            yield spell
        except Stop:
            if self.halted not in LIMITS:
                raise
        finally:
            with self._lock:
                spell.ending = self.resume() if self.halted in LIMITS else None
                self.keep(*before)

    # Halting

    @property
    def interrupted(self) -> bool:
        return self._outermost._is_interrupted

    @property
    def halted(self) -> str | None:
        """The reason, if the work must end."""
        if self._outermost._is_interrupted and self._halted in (None, *LIMITS):
            return "interrupted"
        return self._halted or (self._parent.halted if self._parent else None)

    def halt(self, reason: str) -> None:
        with self._lock:
            if self._halted is None and self.evaluations > 1 and self.seconds > self.compile_seconds:
                self.was_under_way = True
            self._halted = self._halted or reason
            for meter in self._meters.values():
                meter[STOP] = 1

    def resume(self) -> str | None:
        """Undo a halt, and return its reason. Ctrl-C cannot be undone."""
        with self._lock:
            reason = self.halted
            self._halted = None
            for meter in self._meters.values():
                meter[STOP] = self.interrupted
        return reason

    def interrupt(self) -> None:
        """Ctrl-C. It holds for all the clocks of the call."""
        self._outermost._is_interrupted = True
        self._outermost.look()

    def look(self) -> None:
        """Halt if the time is up, and likewise any search inside. It is how a kernel learns of the time."""
        with self._lock:
            if self.remaining <= 0:
                self.halt("interrupted" if self.interrupted else "time_limit")
        if inner := self._inner:
            inner.look()

    def until_next_look(self, most: float) -> float:
        if inner := self._inner:
            most = inner.until_next_look(most)
        return most if self.halted else min(most, max(self.remaining, 0.001))

    def check(self) -> None:
        if self._parent is not None:
            self._parent.check()
        elif self._halted is None and not self.counts_calls and self.meter[STOP] and self.max_evaluations is not None:
            self.halt("evaluation_limit")
        if self._ends_before_parent and self.remaining <= 0:
            self.look()
        if self._halted is not None:
            raise Stop

    @property
    def is_watched(self) -> bool:
        """Whether another thread keeps an eye on the time, and on Ctrl-C."""
        return self._outermost._is_watched

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        self._outermost._is_watched = True
        try:
            yield
        finally:
            self._outermost._is_watched = False

    @contextlib.contextmanager
    def current(self) -> Iterator[None]:
        """Make this the clock that the calling thread's `checkpoint` looks at."""
        before = getattr(_current, "clock", None)
        _current.clock = self
        try:
            yield
        finally:
            _current.clock = before

    # What the progress bar shows

    @property
    def doing(self) -> tuple[str, float | None]:
        """The work in hand, and the share of it that is done."""
        return self._whole._doing

    def begin(self, work: str) -> None:
        self._whole._doing = (work, None)

    def reach(self, fraction: float | None) -> None:
        self._whole._doing = (self.doing[0], fraction)

    # What `threads.py` works with

    @functools.cached_property
    def n_jobs(self) -> int:
        """Counting the cores takes longer than a small call does, so it waits until needed. None is all of them."""
        return job_count(self._whole._n_jobs or -1)

    @property
    def threads(self) -> int:
        """Threads that compiled work may use. A budget of evaluations is spent by one alone, to keep it exact."""
        whole = self._whole
        return 1 if self.counts_calls or whole.max_evaluations is not None else whole.n_jobs

    @property
    def meter(self) -> Array:
        """The calling thread's meter."""
        whole = self._whole
        thread = threading.get_ident()
        if thread not in whole._meters:
            allowed = NO_LIMIT if self.counts_calls or whole.max_evaluations is None else whole.max_evaluations
            with whole._lock:
                meter = private_meter(allowed)
                meter[STOP] = whole.halted is not None
                whole._meters[thread] = meter
        return whole._meters[thread]

    @property
    def pool(self) -> ThreadPoolExecutor:
        """The threads besides the caller's. They last for the call, since each has a meter."""
        whole = self._whole
        if whole._pool is None:
            whole._pool = ThreadPoolExecutor(self.threads - 1, "submax")
        return whole._pool

    @property
    def whole(self) -> Clock:
        """The clock of which this is a part, or itself."""
        return self._whole

    def close(self) -> None:
        if self._outer is not None:
            self._outer._whole._inner = None
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
