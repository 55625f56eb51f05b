"""What every metric offers.

A metric first *embeds* rows as *points*. A point is stored as [x, s, 1]: its coordinates, a term of its own such as
‖x‖², and a one. For most metrics one matrix product then compares two blocks of points.

Comparing gives *reduced distances*, which grow with the distance but are cheaper, as the squared Euclidean distance is.
Searches work on those, and convert only what they keep.

Points in float32 only propose. Between points in float64, each reduced distance is right to nine digits, copies are at
exactly 0, and a row is on the true side of a radius.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ...core.arrays import blocks, squared_lengths
from ...core.machine import require_memory
from ...core.types import Array, DenseOrSparse, Index, dense, is_sparse
from . import bytewise
from .moments import Moments

#: Embedded rows.
Points: TypeAlias = DenseOrSparse

#: The columns of a point that hold its coordinates, and the one that holds its own term.
COORDINATES = slice(None, -2)
OWN_TERM = -2
#: A distance may be beyond a radius, or below a separation, by this share.
ROUNDING = 1e-12
#: Values that are embedded at a time.
EMBEDDED_VALUES = 2**18
#: Steps of Weiszfeld's iteration. A centre only proposes rows, so it need not be exact.
_WEISZFELD_STEPS = 2
#: Beyond so many doubtful entries, a whole block is computed again if that is faster. A pair alone costs so many of it.
_FEW_DOUBTFUL = 2000
_PAIRED_COST = 8
#: Pairs of sparse rows that are compared at a time.
_SPARSE_PAIRS = 2**13


def own_terms(points: Points) -> Array:
    return dense(points[:, [OWN_TERM]])[:, 0] if is_sparse(points) else np.ascontiguousarray(points[:, OWN_TERM])


class Columns(NamedTuple):
    """What a reader knows of the features, beyond their values."""

    #: A mask of those that stand for categories, if there are any.
    categorical: Array | None = None
    #: Of packed rows, the bits in each.
    bit_count: int = 0
    #: Under `shingles`, the `Texts` whose numbers the rows are.
    texts: Any = None


class Metric(ABC):
    """A distance and a similarity, fitted to one data set.

    Parameters
    ----------
    moments : what `moments_of` gave for all the rows, after scaling
    sparse : whether the rows are stored sparsely
    gamma : `similarity`'s argument, in place of the unit that the moments give

    Attributes
    ----------
    radius : a reduced distance with which others will be compared, and near which they must be exact
    in_bytes : whether its tiles are from coordinates that are rounded to bytes. `precision.py` makes such a copy.
    columns : what the reader knows of the features
    as_distance : whether its distances will be used, and not its similarities
    """

    name: ClassVar[str]
    #: The scaling of the columns, where neither the user nor the objective says.
    default_scaling: ClassVar[str] = "none"
    #: Whether scaling the columns leaves all distances as they are.
    is_scale_invariant: ClassVar[bool] = False
    #: Whether distances are in the columns' own units, so that the widest column decides.
    has_column_units: ClassVar[bool] = False
    #: Whether the triangle inequality holds. Farthest-first's guarantee rests on it.
    is_true_metric: ClassVar[bool] = False
    #: Whether the reduced distance is the squared Euclidean distance between the coordinates.
    is_euclidean: ClassVar[bool] = False
    #: Whether the coordinates are unit vectors, and the reduced distance is 1 less their product.
    is_angular: ClassVar[bool] = False
    #: Whether rows that are near by Euclid are near by this metric, so that a Euclidean index may propose neighbours.
    is_near_euclidean: ClassVar[bool] = True
    #: Whether the data is a latitude and a longitude, and distances are in km.
    is_geographic: ClassVar[bool] = False
    #: Whether the data is the matrix of distances or similarities itself.
    is_precomputed: ClassVar[bool] = False
    #: Of such a matrix: whether it is the former.
    holds_distances: ClassVar[bool] = False
    needs_moments: ClassVar[bool] = False
    #: Whether sparse rows stay sparse when they are embedded.
    keeps_sparsity: ClassVar[bool] = True
    #: Whether rounding the coordinates to float32 changes distances only a little.
    allows_float32: ClassVar[bool] = True
    #: Whether a column of categories is read as one column of codes, and not as a column for each category.
    wants_category_codes: ClassVar[bool] = False
    #: Whether it takes missing values as they are, and categories and dates without their being named.
    takes_mixed_columns: ClassVar[bool] = False
    #: Whether the rows are bits, packed into words.
    is_packed: ClassVar[bool] = False

    in_bytes = False

    def __init__(self, moments: Moments | None, sparse: bool = False, gamma: float | None = None) -> None:
        self.sparse = sparse and self.keeps_sparsity
        self.radius = math.inf
        self.as_distance = False
        self.columns = Columns()

    # Fitting

    @classmethod
    def moments_of(cls, rows: DenseOrSparse) -> Moments:
        return Moments.of(rows)

    @classmethod
    def for_similarities(cls) -> type[Metric]:
        """The class to use for an objective that is stated in similarities."""
        return cls

    def objection(self, column_name: Callable[[int], str]) -> str | None:
        """Why the metric is undefined on the rows that it was fitted to, with a remedy; or None."""
        return None

    # Embedding

    @abstractmethod
    def _coordinates(self, rows: DenseOrSparse) -> DenseOrSparse:
        """Of rows in float64, which are a copy and may be changed."""

    def _own_terms(self, coordinates: DenseOrSparse) -> Array:
        return squared_lengths(coordinates)

    def points_at(self, coordinates: DenseOrSparse) -> Points:
        terms = self._own_terms(coordinates)
        extra = np.column_stack([terms, np.ones(len(terms))]).astype(coordinates.dtype)
        if is_sparse(coordinates):
            return sp.hstack([coordinates, extra], format="csr")
        return np.hstack([coordinates, extra])

    def _embed_block(self, rows: DenseOrSparse) -> Points:
        rows = sp.csr_array(rows) if self.sparse else dense(rows)
        return self.points_at(self._coordinates(rows.astype(np.float64)))

    def embed(self, rows: DenseOrSparse, dtype: DTypeLike = np.float64) -> Points:
        """Rows as points. They are computed in float64, a block at a time, and then stored as `dtype`."""
        if not self.allows_float32:
            dtype = np.float64
        n, width = rows.shape
        if self.sparse or n * width <= EMBEDDED_VALUES:
            return self._embed_block(rows).astype(dtype, copy=False)
        size = n * width * np.dtype(dtype).itemsize
        require_memory(size, f"{self.name} on {n:,} x {width:,} values", "use fewer columns, or cosine on sparse rows")
        points = np.empty((n, self._embed_block(rows[:1]).shape[1]), dtype)
        for part in blocks(n, EMBEDDED_VALUES // width):
            points[part] = self._embed_block(rows[part])
        return points

    def as_vectors(self, coordinates: DenseOrSparse) -> DenseOrSparse:
        """Rows as plain numbers, for a picture or a Euclidean index."""
        return coordinates

    def served_points(self, candidates: EmbeddedRows) -> Points | EmbeddedRows:
        """The points that picks represent. They are the candidates themselves, unless a metric says otherwise."""
        return candidates

    # Comparing

    def as_left(self, points: Points) -> Points:
        """Points in the form that `compare` wants first. It is made once for a block that is compared often."""
        return points

    @abstractmethod
    def compare(self, left: Points, right: Points) -> Array:
        """Reduced distances, with a row for each of `left` and a column for each of `right`."""

    def operand(self, points: Points, on_left: bool) -> Any:
        """What `tile` takes."""
        if on_left:
            points = self.as_left(points)
        if self.in_bytes:
            return bytewise.as_lines(points) if on_left else bytewise.as_columns(points)
        return points

    def tile(self, left: Any, right: Any) -> Array:
        """`compare`, for two operands."""
        return bytewise.product(left, right) if self.in_bytes else self.compare(left, right)

    @abstractmethod
    def compare_paired(self, first: Points, second: Points) -> Array:
        """The reduced distance from each of `first` to the one of `second` in the same place, with no cancellation."""

    def _doubtful(self, tile: Array, first: Points, second: Points) -> Array | None:
        """A mask of the entries in which `compare` may have lost its digits; None if it loses none."""
        return None

    def _compare_exactly(self, first: Points, second: Points) -> Array | None:
        """All pairs with no cancellation, if there is a faster way than `compare_paired`."""
        return None

    def mended(self, tile: Array, first: Points, second: Points) -> Array:
        """What `compare` gave for these points, with its doubtful entries computed again. float32 is left as it is."""
        doubtful = self._doubtful(tile, first, second) if tile.dtype == np.float64 else None
        if doubtful is None or not doubtful.any():
            return tile
        if (count := np.count_nonzero(doubtful)) > _FEW_DOUBTFUL and not self.sparse:
            lines = np.flatnonzero(doubtful.any(axis=1))
            columns = np.flatnonzero(doubtful.any(axis=0))
            if len(lines) * len(columns) < _PAIRED_COST * count:
                block = self._compare_exactly(first[lines], second[columns])
                if block is not None:
                    tile[doubtful] = block[doubtful[lines].take(columns, axis=1)]
                    return tile
        i, j = np.divmod(np.flatnonzero(doubtful), tile.shape[1])
        values_per_point = first.nnz // first.shape[0] if is_sparse(first) else first.shape[1]
        for part in blocks(len(i), EMBEDDED_VALUES // max(1, values_per_point)):
            tile[i[part], j[part]] = self.compare_paired(first[i[part]], second[j[part]])
        return tile

    def reduced(self, first: Points, second: Points, same: tuple[Array, Array] | None = None) -> Array:
        """`compare` for two plain blocks of points, mended. `same` are the places where a point meets itself."""
        tile = self.tile(self.operand(first, on_left=True), self.operand(second, on_left=False))
        if same is None:
            return self.mended(tile, first, second)
        tile[same] = np.inf  # which is in no doubt, and so takes no time
        self.mended(tile, first, second)
        tile[same] = 0
        return tile

    @property
    def is_one_product(self) -> bool:
        """Whether `compare` is a product of dense matrices. The mean of some points then lies among them."""
        return (self.is_euclidean or self.is_angular) and not self.sparse

    @property
    def is_cosine_of_rows(self) -> bool:
        """Whether the similarity is the cosine of two dense rows as they are, which then need no embedding."""
        return False

    def from_one_point(self, point: Points, rows: DenseOrSparse) -> Array | None:
        """`compare`, to rows that have not been embedded, if there is such a shortcut."""
        return None

    def reduced_among(self, points: Points) -> Array:
        """Of all pairs of a small block."""
        places = np.arange(points.shape[0])
        return self.reduced(points, points, same=(places, places))

    def reduced_between(
        self, first: EmbeddedRows, first_positions: Array, second: Points | EmbeddedRows, second_positions: Array
    ) -> Array:
        """`compare_paired` for the points at these positions, a block at a time."""
        reduced = np.empty(len(first_positions))
        for part in blocks(len(reduced), _SPARSE_PAIRS if self.sparse else EMBEDDED_VALUES // first.shape[1]):
            reduced[part] = self.compare_paired(first[first_positions[part]], second[second_positions[part]])
        return reduced

    # Converting

    def distances(self, reduced: Array) -> Array:
        return np.maximum(reduced, 0)

    def reduced_at(self, distance: float) -> float:
        """The inverse of `distances`."""
        return distance

    def reach_of(self, radius: float) -> float:
        """The greatest reduced distance that is within it. Parallel rows' unit vectors differ in their last digits."""
        return self.reduced_at(radius) * (1 + ROUNDING) + (1e-30 if self.is_angular else 0.0)

    def exact_at(self, reach: float) -> Metric:
        """A copy whose distances are to be compared with this reduced one. It needs points of its own."""
        metric = copy.copy(self)
        metric.radius = reach
        metric.as_distance = True
        return metric

    def similarities(self, reduced: Array, clip: bool = True) -> Array:
        """From 0 to 1. Unless `clip`, a metric that has negative similarities keeps them."""
        similarities = 1 - reduced
        return similarities.clip(0 if clip else -1, 1, out=similarities)

    # Centres, near which the searches look for better picks

    def seen_from(self, origin: Points, points: Points) -> Points:
        """Points with the same distances to each other, whose `centre` near the origin does not cancel."""
        return points

    def centre(self, coordinates: DenseOrSparse, weights: Array) -> Array:
        """Coordinates near the weighted geometric median, by Weiszfeld's steps from the mean."""
        weights = (weights / weights.sum()).astype(coordinates.dtype)
        centre = weights @ coordinates
        squares = squared_lengths(coordinates)
        for _ in range(_WEISZFELD_STEPS):
            apart = np.sqrt(np.maximum(squares - 2 * (coordinates @ centre) + centre @ centre, 0))
            # The added share of the mean distance keeps a row that lies on the centre from pinning it there.
            pulls = weights / (apart + 0.05 * (weights @ apart) + 1e-30)
            centre = (pulls / pulls.sum()) @ coordinates
        return centre

    def closeness(self, points: Points, centre: Array) -> Array:
        """Larger for points nearer to the centre. 2 x·c - ‖x‖² differs from -‖x - c‖² by a constant."""
        return points @ np.append(2 * centre, [-1, 0]).astype(points.dtype)


class EmbeddedRows:
    """Rows that are embedded a block at a time, as they are asked for, so that no second copy of them is held.

    Few rows are embedded once, and kept.
    """

    _KEPT_VALUES = 2**19

    def __init__(self, metric: Metric, rows: DenseOrSparse) -> None:
        self.shape = rows.shape
        self._metric = metric
        self._rows = rows
        self._kept: Points | None = None

    def embedded(self, dtype: DTypeLike) -> Points:
        """All of them."""
        return self._metric.embed(self._rows, dtype)

    def __getitem__(self, index: Index) -> Points:
        if self.shape[0] * self.shape[1] > self._KEPT_VALUES:
            return self._metric.embed(self._rows[index])
        if self._kept is None:
            self._kept = self._metric.embed(self._rows)
        return self._kept[index]
