"""The meter: a small array through which a kernel counts its evaluations, and learns that it must stop.

A kernel releases the GIL and cannot call back into Python. So another thread stops it by writing to its meter.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .jit import compiled_as, inline, intrinsic
from .types import Array

#: The slot that is not 0 once the kernel must return.
STOP = 0
#: The slot that counts the evaluations made.
USED = 1
#: The slot that holds the most evaluations that may be made.
ALLOWED = 2

NO_LIMIT = 2**62


def unlimited() -> Array:
    """A meter that never stops a kernel."""
    return np.array([0, 0, NO_LIMIT], np.int64)


def private_meter(allowed: int) -> Array:
    """A meter for one thread. It has cache lines of its own, since threads that write to one line slow each other."""
    padding = 16
    meter = np.zeros(3 * padding, np.int64)[padding : padding + 3]
    meter[ALLOWED] = min(allowed, NO_LIMIT)
    return meter


@intrinsic
def _read_stop(types: Any, meter: Any) -> Any:
    """Load `meter[STOP]`, the array's first word, atomically. LLVM would hoist a plain load out of the loop."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first_word = context.make_array(meter)(context, builder, args[0]).data
        return builder.load_atomic(first_word, "monotonic", 8)

    return types.int64(meter), build


def _is_stopped(meter: Array) -> bool:
    return meter[STOP] != 0


compiled_as(_is_stopped, lambda meter: lambda meter: _read_stop(meter) != 0, inline="always")


@inline
def spend(meter: Array, count: int) -> bool:
    """Pay for `count` evaluations. False means that the kernel must return now."""
    if _is_stopped(meter):
        return False
    if meter[USED] + count > meter[ALLOWED]:
        meter[STOP] = 1
        return False
    meter[USED] += count
    return True
