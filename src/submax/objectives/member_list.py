"""A set's members as a list in any order, in an array of n + 1 slots. A kernel then need not loop over all n."""

from __future__ import annotations

import numpy as np

from ..core.jit import inline
from ..core.types import Array

#: The last slot holds the number of members.
SIZE = -1


def empty_list(n: int) -> Array:
    return np.zeros(n + 1, np.int64)


@inline
def append_member(chosen: Array, e: int) -> None:
    chosen[chosen[SIZE]] = e
    chosen[SIZE] += 1


@inline
def remove_member(chosen: Array, e: int) -> None:
    """The last member takes its place."""
    last = chosen[SIZE] - 1
    for slot in range(last + 1):
        if chosen[slot] == e:
            chosen[slot] = chosen[last]
            chosen[SIZE] = last
            return
