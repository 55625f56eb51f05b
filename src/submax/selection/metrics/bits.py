"""Tanimoto and Hamming on rows of packed bits, by counting the bits that two rows share.

The rows are arrays of 64-bit words. A point holds the same bytes as float64, followed by its number of set bits and a
one. So it has the type and the layout of any other point, but its coordinates are no numbers to compute with.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ...core.jit import inline, intrinsic, kernel
from ...core.types import Array, DenseOrSparse, Word
from .base import COORDINATES, OWN_TERM, Metric, Points
from .columnwise import Hamming
from .products import Jaccard, Tanimoto

#: The points that are unpacked at a time.
_UNPACKED_ROWS = 2048


@intrinsic
def popcount(types: Any, word: Any) -> Any:
    """The set bits of a word, in one instruction where the processor has it."""
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@inline
def bit_distance(shared: Word, total: float, hamming_bits: int) -> float:
    """Of two rows with `total` set bits between them: Hamming's over so many bits, or if that is 0, Tanimoto's."""
    scale = hamming_bits if hamming_bits else max(total - shared, 1.0)
    return (total - 2 * shared) / scale


@inline
def shared_bits(first: Array, second: Array) -> int:
    """Of two points, as words."""
    shared = 0
    for word in range(len(first) - 2):
        shared += popcount(first[word] & second[word])  # type: ignore[call-arg]
    return shared


@kernel
def _compare(left: Array, left_counts: Array, right: Array, right_counts: Array, hamming_bits: int, out: Array) -> None:
    for i in range(len(left)):
        line = out[i]
        for j in range(len(right)):
            line[j] = shared_bits(left[i], right[j])
        for j in range(len(right)):  # in a loop of its own, the division vectorizes
            line[j] = bit_distance(line[j], left_counts[i] + right_counts[j], hamming_bits)


def words_and_counts(points: Points) -> tuple[Array, Array]:
    """The last two of each point's words are not of its bits."""
    points = np.ascontiguousarray(points)
    return points.view(np.uint64), np.ascontiguousarray(points[:, OWN_TERM])


class PackedBits(Metric):
    """Both distances obey the triangle inequality on bits."""

    is_packed = True
    is_scale_invariant = True
    is_true_metric = True
    allows_float32 = False
    keeps_sparsity = False

    @property
    @abstractmethod
    def hamming_bits(self) -> int:
        """As `bit_distance` wants it."""

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        return rows

    def _embed_block(self, rows: DenseOrSparse) -> Points:
        points = np.empty((len(rows), rows.shape[1] + 2))
        points.view(np.uint64)[:, COORDINATES] = rows
        points[:, OWN_TERM] = np.bitwise_count(rows).sum(axis=1, dtype=np.uint32)
        points[:, -1] = 1
        return points

    def compare(self, left: Points, right: Points) -> Array:
        distances = np.empty((len(left), len(right)))
        _compare(*words_and_counts(left), *words_and_counts(right), self.hamming_bits, distances)
        return distances

    def compare_paired(self, first: Points, second: Points) -> Array:
        words = first.view(np.uint64)[:, COORDINATES] & second.view(np.uint64)[:, COORDINATES]
        shared = np.bitwise_count(words).sum(axis=1)
        total = first[:, OWN_TERM] + second[:, OWN_TERM]
        return (total - 2 * shared) / (self.hamming_bits or np.maximum(total - shared, 1))

    def as_vectors(self, coordinates: DenseOrSparse) -> DenseOrSparse:
        return np.unpackbits(np.ascontiguousarray(coordinates).view(np.uint8), axis=1).astype(np.float32)

    def centre(self, coordinates: DenseOrSparse, weights: Array) -> Array:
        """The share of the weight that has each bit."""
        return (weights / weights.sum()).astype(np.float32) @ self.as_vectors(coordinates)

    def closeness(self, points: Points, centre: Array) -> Array:
        parts = np.array_split(points, len(points) // _UNPACKED_ROWS + 1)
        products = np.concatenate([self.as_vectors(part[:, COORDINATES]) @ centre for part in parts])
        return 2 * products - points[:, OWN_TERM]


class PackedTanimoto(PackedBits):
    name = Tanimoto.name

    @property
    def hamming_bits(self) -> int:
        return 0


class PackedHamming(PackedBits):
    name = Hamming.name

    @property
    def hamming_bits(self) -> int:
        return self.columns.bit_count


#: The metrics that have a form for packed bits.
PACKED_FORMS: dict[type[Metric], type[Metric]] = {
    Tanimoto: PackedTanimoto,
    Jaccard: PackedTanimoto,
    Hamming: PackedHamming,
}
