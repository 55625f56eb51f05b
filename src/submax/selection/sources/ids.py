"""Refusing an id that is used twice. A source that does not hold its rows keeps a digest of 8 bytes for each id."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Sequence

import numpy as np

from ...core.types import Array


def _repeated(label: Hashable) -> ValueError:
    return ValueError(f"the id {label!r} is used more than once; choose another `id`")


def require_distinct(ids: Sequence[Hashable]) -> None:
    """The error names the first id that has occurred before."""
    if len(set(ids)) == len(ids):
        return
    seen = set()
    for label in ids:
        if label in seen:
            raise _repeated(label)
        seen.add(label)


def digests_of(ids: Sequence[str]) -> Array:
    """They are the same in every process, which Python's own hashes are not."""
    joined = b"".join(hashlib.blake2s(label.encode(errors="replace"), digest_size=8).digest() for label in ids)
    return np.frombuffer(joined, np.uint64)


def repeated_digests(digests: Array) -> Array:
    ordered = np.sort(digests)
    return np.unique(ordered[1:][ordered[1:] == ordered[:-1]])


class SeenIds:
    """The ids of a stream so far. Among 10**8 distinct ones, two share a digest with a chance of 1 in 3,700."""

    def __init__(self) -> None:
        # Sorted runs, each less than half as long as the one before. So there are few, and merging them is cheap.
        self._runs: list[Array] = []

    def add(self, ids: Sequence[str]) -> None:
        if not ids:
            return
        digests = digests_of(ids)
        is_known = np.zeros(len(ids), bool)
        for run in self._runs:
            is_known |= run[np.minimum(np.searchsorted(run, digests), len(run) - 1)] == digests
        first_known = int(is_known.argmax()) if is_known.any() else len(ids)
        require_distinct(ids[:first_known])
        if first_known < len(ids):
            raise _repeated(ids[first_known])

        while self._runs and len(self._runs[-1]) <= 2 * len(digests):
            digests = np.concatenate([self._runs.pop(), digests])
        self._runs.append(np.sort(digests))
