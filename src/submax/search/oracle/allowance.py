"""The calls and the seconds that a stage of an oracle's search may use."""

from __future__ import annotations

import math

from ...core.run import Run
from ...oracles.cached import CachedOracle

#: A batch has about this times the root of the calls. So there are many batches to learn from, and each fills workers.
_BATCH_FACTOR = 0.5
_LEAST_BATCH = 2
_MOST_BATCH = 32


class Allowance:
    """It counts sets, each of which takes one call of each oracle in the objective."""

    def __init__(self, run: Run, f: CachedOracle, sets: float, seconds: float) -> None:
        self._run = run
        self._f = f
        self._first = self._paid()
        self._started = run.seconds
        self._sets = sets if math.isinf(sets) else math.floor(sets)
        self._seconds = seconds

    def _paid(self) -> int:
        return (self._run.calls + self._run.replayed) // self._f.calls_per_set

    @property
    def spent(self) -> int:
        return self._paid() - self._first

    @property
    def seconds_left(self) -> float:
        return self._seconds - (self._run.seconds - self._started)

    @property
    def seconds_per_set(self) -> float:
        """So far in the run, with the search's own time. Sets from a cache file do not count, since they run out."""
        return self._run.seconds * self._f.calls_per_set / max(1, self._run.calls)

    @property
    def left(self) -> float:
        """The sets that can still be evaluated. Under a time limit it is an estimate."""
        left = self._sets - self.spent
        if math.isfinite(self._seconds):
            left = min(left, math.ceil(self.seconds_left / max(self.seconds_per_set, 1e-7)))
        return max(left, 0)

    @property
    def total(self) -> float:
        return self.spent + self.left

    def _shares_used(self) -> tuple[float, float]:
        """Of the sets, and of the seconds."""
        by_sets = self.spent / self._sets if self._sets else 1.0
        by_time = (self._run.seconds - self._started) / self._seconds if self._seconds > 0 else math.inf
        return by_sets, by_time

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        return min(1.0, max(self._shares_used()))

    @property
    def ending(self) -> str:
        """The limit of which more is used."""
        by_sets, by_time = self._shares_used()
        return "evaluation_limit" if by_sets > by_time else "time_limit"

    @property
    def batch(self) -> int:
        """A power of two. Only under a time limit, where a seed promises nothing, does it depend on the workers."""
        size = 2 ** round(math.log2(max(_LEAST_BATCH, min(_MOST_BATCH, _BATCH_FACTOR * math.sqrt(self.total)))))
        if math.isfinite(self._seconds):
            size = self._f.workers * math.ceil(size / self._f.workers)
        return int(size)

    def part(self, share: float, most: float = math.inf) -> Allowance:
        """A share of what is left, but no more than `most` sets."""
        sets = min(most, share * (self._sets - self.spent))
        return Allowance(self._run, self._f, sets, share * self.seconds_left)
