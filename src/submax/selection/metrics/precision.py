"""Whether float32, or even bytes, are good enough to search in. What is reported is always computed in float64."""

from __future__ import annotations

import copy
import math

import numpy as np

from . import bytewise
from .base import EmbeddedRows, Metric, Points, own_terms

#: The error of a product in float32 for each column, as a share of the two squared lengths.
SINGLE_ERROR = 1.5e-7
#: Squared lengths must lie this far within float32's range.
SINGLE_RANGE = 1e20
#: A row's reduced distance to its pick must be at least these shares of the mean and of the largest squared length.
_OF_MEAN = 1e-4
_OF_LARGEST = 1e-6
#: The rows that are looked at, and the most that take the place of the picks.
_PROBES = 200
_MOST_OTHERS = 2000
#: Bytes pay from so many coordinates on, and from so many multiplications.
_BYTEWISE_COORDINATES = 48
_BYTEWISE_WORK = 1e9
#: Their greatest error must be below this share of a row's reduced distance to its pick.
_BYTEWISE_ERROR = 0.25
#: A reduced distance this close to the radius is a tie, which float32 would break at random.
_TIE = 1e-9


def _finest_difference(metric: Metric, rows: Points | EmbeddedRows, picks: int) -> float:
    """The reduced distance that a search must resolve; or 0 if float32 is seen not to."""
    n = rows.shape[0]
    rng = np.random.default_rng(0)
    others = rows[rng.choice(n, min(n, 4 * picks, _MOST_OTHERS), replace=False)]
    probes = rows[rng.choice(n, min(n, _PROBES), replace=False)]
    reduced = metric.reduced(probes, others)
    if math.isfinite(metric.radius) and (np.abs(reduced - metric.radius) < _TIE * metric.radius).any():
        return 0.0
    # The second nearest is used, as the nearest may be the row itself.
    second_nearest = np.sort(reduced, axis=1)[:, min(1, others.shape[0] - 1)]
    finest = min(float(np.quantile(second_nearest, 0.25)), metric.radius)
    squares = own_terms(probes).mean() if metric.is_euclidean else 1.0
    is_resolved = finest > max(_OF_MEAN * squares, 1 / SINGLE_RANGE) and squares + finest < SINGLE_RANGE
    return finest if is_resolved and metric.allows_float32 else 0.0


def _has_no_sentinel(metric: Metric, points: Points, finest: float) -> bool:
    """It may be in so few rows that a sample misses them."""
    largest = float(own_terms(points).max())
    if metric.is_euclidean:
        return largest < min(SINGLE_RANGE, finest / _OF_LARGEST)
    return largest < SINGLE_RANGE and not (metric.has_column_units and math.sqrt(largest) > finest / _OF_MEAN)


def search_precision(metric: Metric, points: Points, picks: int) -> type[np.floating]:
    """float32, unless its rounding would hide which of so many picks is nearest to a point."""
    finest = _finest_difference(metric, points, picks)
    return np.float32 if finest and _has_no_sentinel(metric, points, finest) else np.float64


def search_points(metric: Metric, rows: EmbeddedRows, picks: int) -> Points:
    """The rows as points of that precision, with no copy in float64 where float32 will do."""
    if finest := _finest_difference(metric, rows, picks):
        with np.errstate(over="ignore"):
            points = rows.embedded(np.float32)
        if _has_no_sentinel(metric, points, finest):
            return points
    return rows.embedded(np.float64)


def in_bytes_if_apt(metric: Metric, rows: Points | EmbeddedRows, picks: int, pairs: float) -> Metric:
    """For comparing so many pairs: the metric, or a copy that rounds to bytes where those tell the picks apart."""
    n, width = rows.shape
    is_wide = _BYTEWISE_COORDINATES <= width <= bytewise.MOST_COORDINATES and pairs * width >= _BYTEWISE_WORK
    if not (metric.is_one_product and is_wide and math.isinf(metric.radius) and bytewise.is_supported()):
        return metric
    probes = rows[np.random.default_rng(0).choice(n, min(n, _PROBES), replace=False)]
    finest = _finest_difference(metric, rows, picks // 4 + 1)
    if not finest:
        return metric
    coarse = copy.copy(metric)
    coarse.in_bytes = True
    errors = bytewise.greatest_errors(coarse.operand(probes, on_left=True), coarse.operand(probes, on_left=False))
    return coarse if errors.mean() < _BYTEWISE_ERROR * finest else metric
