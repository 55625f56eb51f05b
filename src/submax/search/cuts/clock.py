"""The time by which a search plans its work: real under a time limit, and otherwise counted, so that it repeats."""

from __future__ import annotations

from ...core.costs import STEP_SECONDS
from ...core.run import Run


class Clock:
    def __init__(self, run: Run, timed: bool) -> None:
        self.run = run
        self.timed = timed
        self._counted = 0.0

    @property
    def now(self) -> float:
        return self.run.seconds if self.timed else self._counted

    def count(self, steps: float) -> None:
        self._counted += steps * STEP_SECONDS

    def charge(self, steps: float) -> None:
        """Count work that was done, and stop if the run has been halted."""
        self.count(steps)
        self.run.check()
