"""An inverted index of some sets, which finds those that share a shingle with another set. It misses none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....core.arrays import places_in_groups
from ....core.jit import inline, kernel
from ....core.types import Array, Word
from .sets import Sets, distance_from, filled, new_table

#: Of the shingles that a near set must share, this share is indexed. With fewer, one common sentence would propose it.
_NEEDED_SHARE = 0.15


class Index(NamedTuple):
    """Entries of a hash and the set that has it. Those of slot s are from `firsts[s]` to `firsts[s + 1]`."""

    firsts: Array
    hashes: Array
    owners: Array

    @classmethod
    def of(cls, sets: Sets, which: Array) -> Index:
        """The owners are places in `which`."""
        count = int((sets.starts[which + 1] - sets.starts[which]).sum())
        slots = 1 << (2 * count).bit_length()
        index = cls(np.zeros(slots + 1, np.int64), np.empty(count, np.uint64), np.empty(count, np.int32))
        _sort_into(sets, which, index)
        return index


@inline
def _slot(index: Index, key: Word) -> Word:
    return np.int64(key >> np.uint64(1)) & (len(index.firsts) - 2)


@kernel
def _sort_into(sets: Sets, which: Array, index: Index) -> None:
    """A counting sort, which fills each slot from its end."""
    for i in which:
        for key in sets.hashes[sets.starts[i] : sets.starts[i + 1]]:
            index.firsts[_slot(index, key)] += 1
    for slot in range(1, len(index.firsts)):
        index.firsts[slot] += index.firsts[slot - 1]
    for owner in range(len(which)):
        for key in sets.hashes[sets.starts[which[owner]] : sets.starts[which[owner] + 1]]:
            slot = _slot(index, key)
            index.firsts[slot] -= 1
            index.hashes[index.firsts[slot]] = key
            index.owners[index.firsts[slot]] = owner


@kernel
def _compare(sets: Sets, rows: Array, index: Index, sizes: Array, out: Array) -> None:
    for i in range(len(rows)):
        own = sets.hashes[sets.starts[rows[i]] : sets.starts[rows[i] + 1]]
        shared = out[i]
        for key in own:
            slot = _slot(index, key)
            for entry in range(index.firsts[slot], index.firsts[slot + 1]):
                shared[np.uint32(index.owners[np.uint64(entry)])] += index.hashes[np.uint64(entry)] == key
        for j in range(len(shared)):
            total = len(own) + sizes[j]
            shared[j] = (total - 2 * shared[j]) / (total - shared[j])


def all_distances(sets: Sets, first: Array, second: Array) -> Array:
    """With a row for each of `first`. The fewer are indexed."""
    if len(first) < len(second):
        return np.ascontiguousarray(all_distances(sets, second, first).T)
    out = np.zeros((len(first), len(second)))
    sizes = (sets.starts[second + 1] - sets.starts[second]).astype(np.float64)
    _compare(sets, first, Index.of(sets, second), sizes, out)
    return out


class Prefixes(NamedTuple):
    """Some sets, of which only the rarest shingles are indexed (Chaudhuri, Ganti and Kaushik, 2006).

    A set within the radius of one lacks at most that share of its shingles. So it has all the others of those that are
    indexed. Only a set that has so many is compared.
    """

    sets: Sets
    rarest: Index
    needed: Array
    reach: float

    @classmethod
    def of(cls, sets: Sets, reach: float) -> Prefixes:
        sizes = sets.sizes
        owners = np.repeat(np.arange(len(sizes)), sizes)
        _, kinds, frequencies = np.unique(sets.hashes, return_inverse=True, return_counts=True)
        by_rarity = np.lexsort((frequencies[kinds], owners))
        lacking = np.minimum(sizes - 1, np.floor(min(reach, 1.0) * sizes).astype(np.int64))
        needed = np.ceil(_NEEDED_SHARE * (sizes - lacking)).astype(np.int64)
        lengths = lacking + needed
        prefixes = Sets.of_sizes(lengths, sets.hashes[by_rarity[places_in_groups(owners) < lengths[owners]]])
        return cls(sets, Index.of(prefixes, np.arange(len(sizes))), needed, reach)

    def reaches(self, others: Sets) -> Array:
        """A mask of the `others` that are within reach of any."""
        out = np.full(len(others.starts) - 1, self.reach >= 1)
        if self.reach < 1:
            tallies = np.full((len(self.needed), 2), -1)
            _mark_reached(self, others, tallies, new_table(others.sizes.max(initial=0)), out)
        return out


@inline
def _is_reached(prefixes: Prefixes, own: Array, number: int, tallies: Array, table: Array) -> bool:
    """A line of `tallies` has the number of the last set that met an indexed one, and what that still needs."""
    sets, index, needed, reach = prefixes
    mask = np.uint64(0)
    for key in own:
        slot = _slot(index, key)
        for entry in range(index.firsts[slot], index.firsts[slot + 1]):
            if index.hashes[entry] != key:
                continue
            owner = index.owners[entry]
            still_needed = (tallies[owner, 1] if tallies[owner, 0] == number else needed[owner]) - 1
            tallies[owner, 0] = number
            tallies[owner, 1] = still_needed
            if still_needed == 0:
                if mask == 0:
                    mask = filled(table, own)
                theirs = sets.hashes[sets.starts[owner] : sets.starts[owner + 1]]
                if distance_from(table, mask, len(own), theirs) <= reach:
                    return True
    return False


@kernel
def _mark_reached(prefixes: Prefixes, others: Sets, tallies: Array, table: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = _is_reached(prefixes, others.hashes[others.starts[i] : others.starts[i + 1]], i, tallies, table)
