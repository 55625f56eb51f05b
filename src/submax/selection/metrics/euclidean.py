"""The metrics whose reduced distance is a squared Euclidean distance."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...core.arrays import squared_lengths
from ...core.checks import check_float
from ...core.jit import compiler, kernel
from ...core.machine import require_memory
from ...core.types import Array, DenseOrSparse, dense, is_sparse
from .base import COORDINATES, OWN_TERM, Metric, Points, own_terms
from .moments import Moments
from .products import doubtful_entries, exact_centre, inner_products, product_terms, squared_differences

#: The Earth's mean radius, in km.
EARTH_RADIUS = 6371.0088
#: Coordinates must lie within this factor of 1, for sums of their squares to be floats.
_RANGE = 1e140
#: From so many entries on, a tile is worth a kernel that must be compiled.
_FUSED_ENTRIES = 100_000
#: A correlation matrix is singular if an eigenvalue is below this share of the largest.
_SINGULAR = 1e-12


class Centred(Metric):
    """A metric of differences. A column with a large offset is centred, so that the offset costs no digits.

    The similarity is 1 / (1 + distance / spread), where the spread is that of the data.
    """

    default_scaling = "standard"
    has_column_units = True
    is_true_metric = True
    needs_moments = True

    def __init__(self, moments: Moments | None, sparse: bool = False, gamma: float | None = None) -> None:
        super().__init__(moments, sparse)
        assert moments is not None
        self._centre = exact_centre(moments.mean, moments.low, moments.high)
        self._largest = float(np.maximum(moments.high - self._centre, self._centre - moments.low).max())

        #: Similarities are those of the distances times this.
        self._unit = 1.0
        if gamma is not None:
            self._unit = math.sqrt(check_float(gamma, "gamma", 0))
        elif (spread := self._spread(moments)) > 0:
            self._unit = 1 / spread

    def objection(self, column_name: Callable[[int], str]) -> str | None:
        if self._largest > _RANGE or 0 < self._largest < 1 / _RANGE:
            return f"values of {self._largest:.0e} cannot be squared in float64; bring them nearer to 1"
        return None

    def seen_from(self, origin: Points, points: Points) -> Points:
        if self.sparse:
            return points
        return self.points_at(points[:, COORDINATES] - origin[:, COORDINATES])

    @abstractmethod
    def _spread(self, moments: Moments) -> float:
        """A typical distance from the mean."""

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        if not self.sparse:
            rows -= self._centre
            return rows
        if not self._centre.any():
            return rows
        return rows - sp.csr_array(np.ones((rows.shape[0], 1))) @ sp.csr_array([self._centre])

    def similarities(self, reduced: Array, clip: bool = True) -> Array:
        scaled = self.distances(reduced)
        scaled *= self._unit
        scaled += 1
        return np.reciprocal(scaled, out=scaled)


@kernel
def _similarities_at_squares(squares: Array, unit: float, out: Array) -> None:
    """In one pass, where NumPy takes five. The result is the same to the last bit."""
    for i in range(len(squares)):
        out[i] = 1 / (np.sqrt(max(squares[i], 0.0)) * unit + 1)


class Euclidean(Centred):
    """Points are stored as [x, ‖x‖², 1], and on the left as [-2x, 1, ‖x‖²]. Their product is the squared distance."""

    name = "euclidean"
    is_euclidean = True

    def _spread(self, moments: Moments) -> float:
        return math.sqrt(moments.variance.sum())

    def as_left(self, points: Points) -> Points:
        if is_sparse(points):
            return points
        left = -2 * points
        left[:, -2] = 1
        left[:, -1] = points[:, OWN_TERM]
        return left

    def compare(self, left: Points, right: Points) -> Array:
        if not is_sparse(right):
            return left @ right.T
        return own_terms(left)[:, None] + own_terms(right) - 2 * inner_products(left, right)

    def compare_paired(self, first: Points, second: Points) -> Array:
        return squared_lengths(first[:, COORDINATES] - second[:, COORDINATES])

    def _doubtful(self, tile: Array, first: Points, second: Points) -> Array:
        return doubtful_entries(tile, own_terms(second), product_terms(second), self.radius)

    def _compare_exactly(self, first: Points, second: Points) -> Array:
        return squared_differences(first, second)

    def distances(self, reduced: Array) -> Array:
        squares = np.maximum(reduced, 0)
        return np.sqrt(squares, out=squares)

    def similarities(self, reduced: Array, clip: bool = True) -> Array:
        is_large = reduced.size > _FUSED_ENTRIES and reduced.dtype == np.float64 and reduced.flags.c_contiguous
        if not (is_large and compiler.is_loaded) or self.is_geographic:
            return super().similarities(reduced)
        similarities = np.empty_like(reduced)
        _similarities_at_squares(reduced.reshape(-1), self._unit, similarities.reshape(-1))
        return similarities

    def reduced_at(self, distance: float) -> float:
        return distance**2


class GaussianEuclidean(Euclidean):
    """The Euclidean distance, with the Gaussian kernel as its similarity. That falls more sharply."""

    def similarities(self, reduced: Array, clip: bool = True) -> Array:
        return np.exp(np.maximum(reduced, 0) * -(self._unit**2))


class Rbf(GaussianEuclidean):
    """The Gaussian kernel. Its distance is 1 less its similarity."""

    name = "rbf"
    has_column_units = False
    is_true_metric = False

    def distances(self, reduced: Array) -> Array:
        return -np.expm1(np.maximum(reduced, 0) * -(self._unit**2))

    def reduced_at(self, distance: float) -> float:
        return -math.log1p(-distance) / self._unit**2 if distance < 1 else math.inf


def _on_unit_sphere(places: Array) -> Array:
    if places.shape[1] != 2:
        raise ValueError(
            f"haversine needs two columns, latitude and longitude in degrees, but has {places.shape[1]}; name them "
            "with `columns`"
        )
    for name, degrees, most in (("latitude", places[:, 0], 90), ("longitude", places[:, 1], 360)):
        beyond = degrees[np.abs(degrees) > most]
        if len(beyond):
            raise ValueError(
                f"a {name} is {beyond[0]:g}, beyond {most} degrees; give latitude first, and then longitude, or use "
                "the euclidean metric for projected coordinates"
            )
    latitude, longitude = np.radians(places.T, dtype=np.float64)
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


class Haversine(Euclidean):
    """The great-circle distance. Places lie on the unit sphere, where the chord between two grows with their arc."""

    name = "haversine"
    default_scaling = "none"
    has_column_units = False
    is_geographic = True
    keeps_sparsity = False

    @classmethod
    def moments_of(cls, rows: DenseOrSparse) -> Moments:
        return Moments.of(_on_unit_sphere(dense(rows)))

    def _spread(self, moments: Moments) -> float:
        return super()._spread(moments) * EARTH_RADIUS

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        return _on_unit_sphere(rows) - self._centre

    def distances(self, reduced: Array) -> Array:
        chords = super().distances(reduced)
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))

    def reduced_at(self, distance: float) -> float:
        angle = min(distance / EARTH_RADIUS, math.pi)
        return (2 * math.sin(angle / 2)) ** 2


class Mahalanobis(Euclidean):
    """The Euclidean distance between rows that have been whitened by the sample covariance of all the rows."""

    name = "mahalanobis"
    default_scaling = "none"
    is_scale_invariant = True
    has_column_units = False
    keeps_sparsity = False

    def __init__(self, moments: Moments | None, sparse: bool = False, gamma: float | None = None) -> None:
        super().__init__(moments, sparse, gamma)
        assert moments is not None and moments.covariance is not None
        self._rows = moments.rows
        self._constant = moments.high == moments.low

        # The correlation matrix is decomposed, so that the columns' units cannot make it look singular.
        deviations = np.where(self._constant, 1.0, np.sqrt(moments.variance))
        eigenvalues, self._eigenvectors = np.linalg.eigh(moments.covariance / np.outer(deviations, deviations))
        floor = _SINGULAR * max(eigenvalues[-1], 1.0)
        self._is_singular = eigenvalues[0] < floor
        # The first rows of a stream may be singular though all its rows are not. So that is no error yet.
        sample_variances = np.maximum(eigenvalues, floor) * moments.rows / max(1, moments.rows - 1)
        self._whitening = self._eigenvectors / deviations[:, None] / np.sqrt(sample_variances)

    @classmethod
    def moments_of(cls, rows: DenseOrSparse) -> Moments:
        width = rows.shape[1]
        require_memory(40 * width**2, f"the covariance of {width:,} columns", "use fewer, or `metric='euclidean'`")
        return Moments.of(rows, with_covariance=True)

    def objection(self, column_name: Callable[[int], str]) -> str | None:
        width = len(self._constant)
        if self._rows <= width:
            cause = f"there are only {self._rows:,} rows for {width:,} columns; use more rows or fewer columns"
        elif self._constant.any():
            cause = f"the column {column_name(int(self._constant.argmax()))} is constant; leave it out"
        elif self._is_singular:
            loadings = np.abs(self._eigenvectors[:, 0])
            involved = np.flatnonzero(loadings > 0.5 * loadings.max())
            cause = f"the column {column_name(int(involved[-1]))} is a linear combination of others; leave it out"
        else:
            return None
        return f"mahalanobis is undefined, as the covariance is singular: {cause}, or say `metric='euclidean'`"

    def _spread(self, moments: Moments) -> float:
        return math.sqrt(len(moments.mean))  # each whitened column has variance 1

    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        return (rows - self._centre) @ self._whitening
