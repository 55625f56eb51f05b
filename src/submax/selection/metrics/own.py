"""A user's function as a metric. It gives the distances between two blocks of rows, as SciPy's `cdist` does."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...core.arrays import blocks
from ...core.checks import check_float
from ...core.types import Array, DenseOrSparse
from .base import COORDINATES, Metric, Points
from .moments import Moments

Distances: TypeAlias = Callable[[Any, Any], Any]

#: Pairs are taken from the diagonal of a block of this size, since a call for each would cost more.
_PAIRED_BLOCK = 16
#: The rows on which the function is tried for a distance's properties.
_TRIED_ROWS = 8
#: A centre is the best of so many rows.
_TRIED_CENTRES = 32
#: A distance from matrix products, with a root taken, may be off by this share of the largest.
_NOISE = 1e-3
#: And that between unit vectors by this much, even where all are copies.
_ROUNDING = 1e-6
_OF_TWO_ROWS = "For a function d of two rows, pass lambda a, b: scipy.spatial.distance.cdist(a, b, d)"


class AmongRealRows(Metric):
    """It compares only real rows, since a mean of them may have no sense."""

    is_near_euclidean = False
    keeps_sparsity = False
    allows_float32 = False

    @abstractmethod
    def _between(self, first: Array, second: Array) -> Array:
        """The distances of two blocks of coordinates."""

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        return rows

    def _own_terms(self, coordinates: DenseOrSparse) -> Array:
        return np.zeros(len(coordinates))

    def compare(self, left: Points, right: Points) -> Array:
        return self._between(left[:, COORDINATES], right[:, COORDINATES])

    def centre(self, coordinates: DenseOrSparse, weights: Array) -> Array:
        tried = coordinates[:: math.ceil(len(coordinates) / _TRIED_CENTRES)]
        return tried[(self._between(tried, coordinates) @ weights).argmin()]

    def closeness(self, points: Points, centre: Array) -> Array:
        return -self._between(centre[None], points[:, COORDINATES])[0]


class OwnMetric(AmongRealRows):
    """Nothing is assumed but symmetry."""

    name = "function"
    function: Distances

    def __init__(self, moments: Moments | None, sparse: bool = False, gamma: float | None = None) -> None:
        super().__init__(moments, sparse)
        self._unit = 1.0 if gamma is None else math.sqrt(check_float(gamma, "gamma", 0))
        self._is_tried = False

    def _between(self, first: Array, second: Array) -> Array:
        shape = (len(first), len(second))
        if 0 in shape:
            return np.zeros(shape)
        try:
            distances = np.array(self.function(first.copy(), second.copy()), np.float64, order="C")
        except Exception as error:
            raise ValueError(
                f"`metric` raised {type(error).__name__} for two blocks of rows: {error}. {_OF_TWO_ROWS}"
            ) from error
        if distances.shape != shape:
            raise ValueError(
                f"`metric` must return the {shape[0]} x {shape[1]} distances between two blocks of rows, but returned "
                f"the shape {distances.shape}. {_OF_TWO_ROWS}"
            )
        least, most = distances.min(), distances.max()
        if not (least >= -_ROUNDING - _NOISE * most and most < math.inf):
            worst = most if most == math.inf else least
            raise ValueError(f"`metric` returned {worst:g}; a distance must be finite, and not below 0")
        return np.maximum(distances, 0, out=distances)

    def _try_on(self, rows: Array) -> None:
        among = self._between(rows, rows)
        noise = _ROUNDING + _NOISE * among.max()
        if among.diagonal().max() > noise:
            raise ValueError(
                f"`metric` puts a row at {among.diagonal().max():g} from itself; it must return distances, and not "
                "similarities"
            )
        if np.abs(among - among.T).max() > noise:
            raise ValueError("`metric` differs by direction; pass its matrix as the data, with `metric='precomputed'`")

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        if not self._is_tried and len(rows) > 1:
            self._try_on(rows[:: math.ceil(len(rows) / _TRIED_ROWS)])
            self._is_tried = True
        return rows

    def compare_paired(self, first: Points, second: Points) -> Array:
        distances = np.empty(len(first))
        for part in blocks(len(first), _PAIRED_BLOCK):
            distances[part] = self.compare(first[part], second[part]).diagonal()
        return distances

    def similarities(self, reduced: Array, clip: bool = True) -> Array:
        return 1 / (1 + self._unit * reduced)
