"""A matrix that the user has computed, with a line for each candidate and a column for each point that is served."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ...core.types import Array, DenseOrSparse, dense, is_sparse
from .base import EmbeddedRows, Metric, Points


class Precomputed(Metric):
    """Distances. A candidate is embedded as its line of the matrix, and a served point is the index of its column."""

    name = "precomputed"
    is_scale_invariant = True
    is_precomputed = True

    @classmethod
    def for_similarities(cls) -> type[Metric]:
        return PrecomputedSimilarities

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        return rows

    def embed(self, rows: DenseOrSparse, dtype: DTypeLike = np.float64) -> Points:
        return rows

    def served_points(self, candidates: EmbeddedRows) -> Points:
        return np.arange(candidates.shape[1])

    def as_left(self, points: Points) -> Points:
        return points.tocsc() if is_sparse(points) else points

    def compare(self, left: Points, right: Points) -> Array:
        return np.ascontiguousarray(dense(left[:, right]), np.float64)

    def compare_paired(self, first: Points, second: Points) -> Array:
        return self.compare(self.as_left(first), second).diagonal()

    def distances(self, reduced: Array) -> Array:
        return reduced


class PrecomputedSimilarities(Precomputed):
    """The reduced distance is minus the similarity."""

    def compare(self, left: Points, right: Points) -> Array:
        return -super().compare(left, right)

    def similarities(self, reduced: Array, clip: bool = True) -> Array:
        return -reduced
