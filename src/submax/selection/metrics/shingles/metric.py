"""The Jaccard distance of shingles. A row is only the number of its text, which stays where it was read."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....core.machine import require_memory
from ....core.types import Array, DenseOrSparse
from ..base import Points
from ..own import AmongRealRows
from ..products import Jaccard
from .index import all_distances
from .sets import Sets, paired_distances, shingled

#: The bytes of text that are shingled at a time, and what a text counts for besides its own.
_BLOCK_BYTES = 2**20
_TEXT_BYTES = 64
#: Those of the pairs that are compared at a time.
PAIRED_BYTES = 2**25
#: The columns into which a picture folds the shingles.
_FOLDED_COLUMNS = 1024

_SHINGLING = threading.Lock()


class Chunk(NamedTuple):
    """Text i is `data[offsets[i] : offsets[i + 1]]`, in UTF-8, as Arrow stores it."""

    data: Array
    offsets: Array

    @property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    def shingled(self, rows: Array, length: int) -> Sets:
        return shingled(self.data, self.offsets[rows], self.offsets[rows + 1], length)


class Strings(NamedTuple):
    """Python's own, which are encoded a block at a time."""

    strings: list[str]

    @property
    def sizes(self) -> Array:
        return np.fromiter(map(len, self.strings), np.int64, len(self.strings))

    def shingled(self, rows: Array, length: int) -> Sets:
        encoded = [self.strings[row].encode(errors="backslashreplace") for row in rows.tolist()]
        offsets = np.cumsum([0, *map(len, encoded)])
        return shingled(np.frombuffer(b"".join(encoded), np.uint8), offsets[:-1], offsets[1:], length)


def by_bytes(sizes: Array, most: int) -> list[slice]:
    """Runs of things of these sizes, each of about so many bytes."""
    runs = (sizes + _TEXT_BYTES).cumsum() // most
    ends = [*(np.flatnonzero(np.diff(runs)) + 1).tolist(), len(sizes)] if len(sizes) else []
    return list(map(slice, [0, *ends], ends))


class Texts:
    """They are numbered as they are added. Their shingles take more memory, and so are made when they are needed."""

    def __init__(self, length: int) -> None:
        self.length = length
        #: Of each text, in bytes or in characters.
        self.sizes = np.zeros(0, np.int64)
        self._chunks: list[Chunk | Strings] = []
        self._firsts = [0]
        self._all: Sets | None = None

    def add(self, chunks: Iterable[Chunk | Strings]) -> Array:
        """Returns their numbers."""
        before = len(self.sizes)
        sizes = [self.sizes]
        for chunk in chunks:
            sizes.append(chunk.sizes)
            self._chunks.append(chunk)
            self._firsts.append(self._firsts[-1] + len(sizes[-1]))
        self.sizes = np.concatenate(sizes)
        self._all = None
        return np.arange(before, len(self.sizes))

    def blocks(self, numbers: Array) -> list[slice]:
        """Of some texts, whose shingles then stay in the cache."""
        return by_bytes(self.sizes[numbers], _BLOCK_BYTES)

    def sets(self, numbers: Array) -> Sets:
        """The numbers must rise."""
        ends = np.searchsorted(numbers, self._firsts)
        parts = []
        for place in np.flatnonzero(np.diff(ends)).tolist():
            own = numbers[ends[place] : ends[place + 1]]
            for block in self.blocks(own):
                parts.append(self._chunks[place].shingled(own[block] - self._firsts[place], self.length))
        return Sets.joined(parts)

    def all_sets(self) -> Sets:
        """They are kept."""
        with _SHINGLING:
            if self._all is None:
                require_memory(3 * self.sizes.sum(), "comparing all the texts with each other", "take fewer at a time")
                self._all = self.sets(np.arange(len(self.sizes)))
            return self._all

    def distances(self, first: Array, second: Array) -> Array:
        """Of these pairs."""
        if self._all is not None:
            return paired_distances(self._all, first, second)
        out = np.empty(len(first))
        for part in by_bytes(self.sizes[first] + self.sizes[second], PAIRED_BYTES):
            numbers, places = np.unique(np.append(first[part], second[part]), return_inverse=True)
            out[part] = paired_distances(self.sets(numbers), *places.reshape(2, -1))
        return out


def numbers_of(rows: Array) -> Array:
    """Of rows, coordinates or points."""
    return rows[:, 0].astype(np.int64)


class Shingles(AmongRealRows):
    name = Jaccard.name
    is_scale_invariant = True
    is_true_metric = True

    @property
    def texts(self) -> Texts:
        texts: Texts = self.columns.texts
        return texts

    def _between(self, first: Array, second: Array) -> Array:
        return all_distances(self.texts.all_sets(), numbers_of(first), numbers_of(second))

    def compare_paired(self, first: Points, second: Points) -> Array:
        return self.texts.distances(numbers_of(first), numbers_of(second))

    def as_vectors(self, coordinates: DenseOrSparse) -> DenseOrSparse:
        numbers, places = np.unique(numbers_of(coordinates), return_inverse=True)
        sets = self.texts.sets(numbers)
        columns = (sets.hashes >> np.uint64(1)) % np.uint64(_FOLDED_COLUMNS)
        signs = np.where(sets.hashes >> np.uint64(63), 1.0, -1.0) / np.repeat(np.sqrt(sets.sizes), sets.sizes)
        folded = sp.csr_array((signs, columns.astype(np.int64), sets.starts), (len(numbers), _FOLDED_COLUMNS))
        return folded.toarray()[places]
