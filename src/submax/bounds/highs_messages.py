"""What passes between `highs` and `highs_worker`. The worker loads this, so it imports nothing heavy."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ..core.types import Array

SOLVED = "solved"
OUT_OF_TIME = "out of time"


class IntegerProgram(NamedTuple):
    """Maximize costs . v with lower <= v <= upper and low <= A v <= high. The first n variables are integers."""

    n: int
    costs: Array
    lower: Array
    upper: Array
    low: Array
    high: Array
    #: A, as compressed columns.
    indptr: Array
    indices: Array
    values: Array
    #: The first n variables of a good solution.
    start: Array
    time_limit: float
    threads: int


class Reply(NamedTuple):
    """A better solution's first n variables, or a better bound; or the last reply, which has an ending."""

    x: Array | None = None
    bound: float | None = None
    #: SOLVED, OUT_OF_TIME, or the cause of a failure.
    ending: str | None = None
