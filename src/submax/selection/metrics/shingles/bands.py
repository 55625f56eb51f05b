"""MinHash with banding (Broder, 1997), which proposes the pairs of texts that may be within a radius.

Two sets have the same least value under a random permutation with a chance of their Jaccard similarity. A *band* is
several such values. The rows that agree in a whole band form a *bucket*.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....core.jit import kernel
from ....core.types import Array, Sparse
from .sets import Sets, absorbed, mixed

#: The most chance of missing a pair that lies at the radius.
_MISS_CHANCE = 1e-3
#: Wider bands propose fewer far pairs, but more of them are needed. These are the limits.
_MOST_BANDS = 128
_MOST_PERMUTATIONS = 448
_WIDEST = 32
#: The bands that one task sorts.
TASK_BANDS = 8
_FACTOR = np.uint64(0xD6E8FEB86659FD93)


class Bands(NamedTuple):
    number: int
    width: int

    @classmethod
    def within(cls, radius: float) -> Bands | None:
        """The widest that are affordable. None if the radius is so near 1 that too many would be needed."""
        for width in range(_WIDEST, 0, -1):
            agreement = max(0.0, 1 - radius) ** width
            if agreement > 1 - _MISS_CHANCE:
                return cls(1, width)
            if agreement > 1 / _MOST_PERMUTATIONS:
                number = math.ceil(math.log(_MISS_CHANCE) / math.log1p(-agreement))
                if number <= _MOST_BANDS and number * width <= _MOST_PERMUTATIONS:
                    return cls(number, width)
        return None

    def miss_chance(self, distance: float) -> float:
        """That two sets at this distance share no bucket."""
        return float((1 - (1 - distance) ** self.width) ** self.number)

    def keys(self, sets: Sets, seed: int) -> Array:
        """A line for each band, with a hash of each set's values in it."""
        factors, shifts = np.random.default_rng(seed).integers(
            2**32, size=(2, self.number * self.width), dtype=np.uint32
        )
        keys = np.empty((len(sets.starts) - 1, self.number), np.uint32)
        _sketch(sets, factors | 1, shifts, np.empty_like(shifts), keys)
        return np.ascontiguousarray(keys.T)


@kernel
def _sketch(sets: Sets, factors: Array, shifts: Array, least: Array, keys: Array) -> None:
    """The hashes are random already, so an affine map of 32 bits permutes them well enough, and it vectorizes."""
    width = len(least) // keys.shape[1]
    for i in range(len(keys)):
        own = sets.hashes[sets.starts[i] : sets.starts[i + 1]]
        least[:] = 0xFFFFFFFF
        for at in range(0, len(own), 2):  # two at a time, which halves the loads and the stores
            first = np.uint32(own[at] >> np.uint64(32))
            second = np.uint32(own[min(at + 1, len(own) - 1)] >> np.uint64(32))
            for p in range(len(least)):
                lower = min(np.uint32(factors[p] * first + shifts[p]), np.uint32(factors[p] * second + shifts[p]))
                least[p] = min(least[p], lower)
        for band in range(keys.shape[1]):
            state = _FACTOR
            for value in least[band * width : (band + 1) * width]:
                state = absorbed(state, value, _FACTOR)
            keys[i, band] = mixed(state) >> np.uint64(32)


class Buckets(NamedTuple):
    """Those of two rows or more. Copies share many bands, so a bucket that recurs is kept once."""

    sizes: Array
    members: Array
    #: A hash of each one's members.
    digests: Array

    @classmethod
    def of(cls, keys: Array, rows: Array) -> Buckets:
        """In some bands, of which `keys` has an entry for each of these rows."""
        parts = []
        packed = np.empty(len(rows), "<u8")
        numbers, own_keys = packed.view("<u4").reshape(-1, 2).T
        is_new = np.ones(len(rows) + 1, bool)
        for line in keys:
            numbers[:] = rows
            own_keys[:] = line
            packed.sort()
            np.not_equal(own_keys[1:], own_keys[:-1], out=is_new[1:-1])
            places = np.flatnonzero(~(is_new[:-1] & is_new[1:]))
            members = numbers[places].astype(np.uint64)
            sizes = np.diff(np.flatnonzero(is_new[places]), append=len(places))
            hashes = mixed.__wrapped__(members + _FACTOR)  # type: ignore[attr-defined]
            digests = np.add.reduceat(hashes, sizes.cumsum() - sizes) if len(sizes) else hashes
            parts.append(cls(sizes, members.astype(np.int32), digests))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence[Buckets]) -> Buckets:
        sizes, members, digests = map(np.concatenate, zip(*parts))
        is_first = np.zeros(len(sizes), bool)
        is_first[np.unique(digests, return_index=True)[1]] = True
        return cls(sizes[is_first], members[np.repeat(is_first, sizes)], digests[is_first])

    def crowding(self, least: int, n: int) -> Array:
        """For each of the n rows, the total size of its buckets that have more than so many rows."""
        totals = np.zeros(n)
        _add_sizes(self.sizes, self.members, least, totals)
        return totals

    def among(self, order: Array, n: int) -> Sparse:
        """A line for each bucket, with the places in `order` of its rows. The other rows of the n are left out."""
        places = np.full(n, -1, np.int32)
        places[order] = np.arange(len(order))
        starts = np.zeros(len(self.sizes) + 1, np.int64)
        own = np.empty_like(self.members)
        _list_places(self.sizes, self.members, places, starts, own)
        own = own[: starts[-1]]
        # With 64-bit starts, SciPy would widen the places too.
        starts = starts.astype(np.int32 if len(own) < 2**31 else np.int64)
        return sp.csr_array((np.ones(len(own), bool), own, starts), (len(self.sizes), len(order)))


@kernel
def _list_places(sizes: Array, members: Array, places: Array, starts: Array, out: Array) -> None:
    first = 0
    count = 0
    for bucket in range(len(sizes)):
        for member in members[first : first + sizes[bucket]]:
            if places[member] >= 0:
                out[count] = places[member]
                count += 1
        first += sizes[bucket]
        starts[bucket + 1] = count


@kernel
def _add_sizes(sizes: Array, members: Array, least: int, totals: Array) -> None:
    first = 0
    for size in sizes:
        if size > least:
            for member in members[first : first + size]:
                totals[member] += size
        first += size
