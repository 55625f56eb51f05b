"""A part of a run, with a clock and a best set of its own. It lets one search call another, on any elements."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator

from .run import Item, Run, Stop, T
from .types import Array


class Subrun(Run):
    """It shares its parent's meters and threads, and ends with it.

    No thread watches its own clock, so it ends at the first `check` after its time.
    """

    def __init__(
        self,
        parent: Run,
        seconds: float,
        on_record: Callable[[Array, float], object],
        on_bound: Callable[[float, str], object] = lambda bound, name: None,
    ) -> None:
        self._parent = parent
        self._on_record = on_record
        self._on_bound = on_bound
        seconds = min(seconds, parent.remaining)
        stage = parent.stage
        super().__init__(None if seconds == math.inf else max(seconds, 0.0), n_jobs=parent.n_jobs)
        self.stage = stage

    @property
    def stage(self) -> str:
        return self._parent.stage

    @stage.setter
    def stage(self, name: str) -> None:
        self._parent.stage = name

    @property
    def meter(self) -> Array:
        return self._parent.meter

    @property
    def evaluations(self) -> int:
        return self._parent.evaluations

    def check(self) -> None:
        self._parent.check()
        super().check()

    def record(self, mask: Array, value: float, on_tie: bool = False) -> None:
        with self._lock:
            is_better = self.best is None or value > self.best.value
            super().record(mask, value, on_tie)
            if is_better:
                self._on_record(mask, value)

    def record_bound(self, bound: float, name: str) -> None:
        super().record_bound(bound, name)
        self._on_bound(bound, name)

    def map(self, function: Callable[[Item], T], items: Iterable[Item]) -> list[T]:
        return self._parent.map(function, items)

    @contextlib.contextmanager
    def to_its_end(self) -> Iterator[None]:
        """The work inside may be stopped by this run's clock. The parent then goes on, unless it has ended too."""
        with contextlib.suppress(Stop):
            yield
        self._parent.check()
