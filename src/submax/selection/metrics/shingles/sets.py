"""From texts to the sets of their shingles, and the Jaccard distances of given pairs of those.

A shingle is kept as a hash of 63 bits. Two texts of a thousand words that share none have a hash in common once in
10**13 pairs.
"""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.jit import inline, kernel, routine
from ....core.rows import read_only
from ....core.types import Array, Word

#: The length of shingle that stands for the whole text, byte for byte.
WHOLE_TEXT = 0

#: Scripts that put no space between words: Thai, Lao, Myanmar, Khmer, Kana and Han, with the marks of punctuation.
_UNSPACED = [(0xE00, 0xEFF), (0x1000, 0x109F), (0x1780, 0x17FF), (0x3001, 0x30FF), (0x3400, 0x9FFF), (0x20000, 0x3FFFF)]
_TABULATED = 0x40000
_LAST_CASED = 0x1E943
_LAST_SPACE = 0x3000
#: The kinds of character. One that stands alone is a word, together with any marks that follow it.
_LETTER, _SPACE, _ALONE, _MARK = range(4)
_KIND_SHIFT = 24

_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)
_START = np.uint64(0x9E3779B97F4A7C15)


class Sets(NamedTuple):
    """Set i is `hashes[starts[i] : starts[i + 1]]`, in any order. None is empty, and no hash is 0."""

    starts: Array
    hashes: Array

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    @classmethod
    def of_sizes(cls, sizes: Array, hashes: Array) -> Sets:
        return cls(np.append(0, np.cumsum(sizes, dtype=np.int64)), hashes)

    @classmethod
    def joined(cls, parts: Sequence[Sets]) -> Sets:
        if len(parts) == 1:
            return parts[0]
        sizes = np.concatenate([np.zeros(0, np.int64), *(part.sizes for part in parts)])
        return cls.of_sizes(sizes, np.concatenate([np.zeros(0, np.uint64), *(part.hashes for part in parts)]))

    def take(self, which: Array) -> Sets:
        sizes = self.starts[which + 1] - self.starts[which]
        shifts = self.starts[which] - (sizes.cumsum() - sizes)
        return Sets.of_sizes(sizes, self.hashes[np.arange(sizes.sum()) + np.repeat(shifts, sizes)])


@functools.cache
def _characters() -> Array:
    """For each code point its lower case, and above that its kind."""
    codes = np.arange(_TABULATED, dtype=np.uint32)
    cased = codes[: _LAST_CASED + 1].view("U1")
    cased[:] = np.strings.lower(cased)
    codes[ord("ς")] = ord("σ")  # the lower case of Σ is either
    kinds = np.zeros(_TABULATED, np.uint32)
    for first, last in _UNSPACED:
        kinds[first : last + 1] = _ALONE
        if last < 0x3100:
            kinds[[code for code in range(first, last + 1) if unicodedata.category(chr(code))[0] == "M"]] = _MARK
    kinds[[code for code in range(_LAST_SPACE + 1) if chr(code).isspace()]] = _SPACE
    return read_only(codes | kinds << _KIND_SHIFT)


@inline
def mixed(value: Word) -> Word:
    """The finalizer of SplitMix64, in which each bit moves all the others."""
    value = (value ^ (value >> np.uint64(30))) * _FIRST_FACTOR
    value = (value ^ (value >> np.uint64(27))) * _SECOND_FACTOR
    return value ^ (value >> np.uint64(31))


@inline
def absorbed(state: Word, value: Word, factor: Word) -> Word:
    state = (state ^ np.uint64(value)) * factor
    return state ^ (state >> np.uint64(32))


# A set as a table with open addressing, which stays in the cache.


def new_table(most: int) -> Array:
    """With room for a set of so many."""
    return np.empty(8 * most + 16, np.uint64)


@inline
def cleared(table: Array, count: int) -> Word:
    """Make room for so many hashes, and return the mask of their places."""
    size = 16
    while size < 4 * count:
        size *= 2
    for place in range(size):
        table[place] = 0
    return np.uint64(size - 1)


@inline
def _place_of(table: Array, mask: Word, key: Word) -> Word:
    """That of the key, or the free one where it would go."""
    place = (key >> np.uint64(1)) & mask
    while table[place] != 0 and table[place] != key:
        place = (place + np.uint64(1)) & mask
    return place


@routine
def filled(table: Array, keys: Array) -> Word:
    mask = cleared(table, len(keys))
    for key in keys:
        table[_place_of(table, mask, key)] = key
    return mask


@routine
def distance_from(table: Array, mask: Word, size: int, keys: Array) -> float:
    """Between the set of this size in the table, and another."""
    shared = 0
    for key in keys:
        shared += table[_place_of(table, mask, key)] != 0
    return (size + len(keys) - 2 * shared) / (size + len(keys) - shared)


# Shingling


@routine
def _hash_words(text: Array, characters: Array, words: Array) -> int:
    """Returns their number. The text is UTF-8."""
    count = 0
    state = _START
    previous: Word = _SPACE
    at = 0
    while at < len(text):
        code: Word = np.int64(text[np.uint64(at)])
        at += 1
        if code >= 0xC0:
            following = 1 + (code >= 0xE0) + (code >= 0xF0)
            code &= 0x3F >> following
            for _ in range(min(following, len(text) - at)):
                code = code << 6 | text[at] & 0x3F
                at += 1
        entry = np.int64(characters[np.uint64(code)]) if code < _TABULATED else code
        kind = entry >> _KIND_SHIFT
        if kind == _MARK:
            kind = _ALONE if previous == _SPACE else previous
        elif previous != _SPACE and (kind != _LETTER or previous == _ALONE):
            words[count] = state
            count += 1
            state = _START
        if kind != _SPACE:
            state = absorbed(state, entry, _FIRST_FACTOR)
        previous = kind
    if previous != _SPACE:
        words[count] = state
        count += 1
    return count


@routine
def _join_words(words: Array, count: int, length: int, table: Array) -> int:
    """Put the distinct shingles in the place of the words, and return their number. A short text is one shingle."""
    length = min(length, count)
    mask = cleared(table, count + 1)
    kept = 0
    for first in range(count - length + 1):
        state = _START
        for word in words[first : first + length]:
            state = absorbed(state, word, _SECOND_FACTOR)
        key = mixed(state) | np.uint64(1)
        place = _place_of(table, mask, key)
        if table[place] == 0:
            table[place] = key
            words[kept] = key
            kept += 1
    return kept


@routine
def _hash_whole(text: Array, out: Array) -> int:
    """Two hashes, since among a billion texts some would share one."""
    first = _START
    second = np.uint64(len(text))
    for byte in text:
        first = absorbed(first, byte, _FIRST_FACTOR)
        second = absorbed(second, byte, _SECOND_FACTOR)
    out[0] = mixed(first) | np.uint64(1)
    out[1] = mixed(second + _START) | np.uint64(1)
    return 2


@kernel
def _shingle(data: Array, firsts: Array, ends: Array, length: int, characters: Array, table: Array, out: Sets) -> None:
    for i in range(len(firsts)):
        text = data[firsts[i] : ends[i]]
        own = out.hashes[out.starts[i] :]
        if length == WHOLE_TEXT:
            count = _hash_whole(text, own)
        else:
            count = _join_words(own, _hash_words(text, characters, own), length, table)
        out.starts[i + 1] = out.starts[i] + count


def shingled(data: Array, firsts: Array, ends: Array, length: int) -> Sets:
    """Of the texts that are these ranges of some bytes. Words are parted by white space, as by `str.split`."""
    most_words = np.full(len(firsts), 2) if length == WHOLE_TEXT else (ends - firsts) // 2 + 2
    out = Sets(np.zeros(len(firsts) + 1, np.int64), np.empty(most_words.sum(), np.uint64))
    table = new_table(most_words.max(initial=0))
    _shingle(read_only(data), firsts.astype(np.int64), ends.astype(np.int64), length, _characters(), table, out)
    return Sets(out.starts, out.hashes[: out.starts[-1]].copy())


@kernel
def _paired_distances(sets: Sets, first: Array, second: Array, table: Array, out: Array) -> None:
    mask = np.uint64(0)
    for i in range(len(out)):
        own = sets.hashes[sets.starts[first[i]] : sets.starts[first[i] + 1]]
        if i == 0 or first[i] != first[i - 1]:
            mask = filled(table, own)
        out[i] = distance_from(table, mask, len(own), sets.hashes[sets.starts[second[i]] : sets.starts[second[i] + 1]])


def paired_distances(sets: Sets, first: Array, second: Array) -> Array:
    """It is fastest where pairs that have the same `first` follow each other."""
    out = np.empty(len(first))
    largest = (sets.starts[first + 1] - sets.starts[first]).max(initial=0)
    _paired_distances(sets, first.astype(np.int64), second.astype(np.int64), new_table(largest), out)
    return out
