"""Finding the entries of a tile that a matrix product has left too inexact to report.

‖x‖² - 2x·y + ‖y‖² has an error in proportion to the squared lengths, not to the result. So it says nothing about two
close rows that lie far from the origin, such as timestamps, nor about whether a row lies just within a radius.
"""

from __future__ import annotations

import math

import numpy as np

from ...core.types import Array

#: The relative error that is left in a reduced distance, at worst. Proofs allow for twice as much.
_ACCURACY = 5e-10
_EPSILON = float(np.finfo(np.float64).eps)


def doubtful_entries(tile: Array, squares: Array | float, columns: int, radius: float) -> Array:
    """A mask of the entries that are near 0, or near the reduced `radius`, for their rounding error.

    `squares` are the squared lengths of the tile's second points. A first point's is at most twice that, plus twice
    their reduced distance.
    """
    rounding = (columns + 3) * _EPSILON
    doubtful = tile < (3 * rounding / _ACCURACY) * squares
    if math.isfinite(radius):
        error = rounding * (3 * squares + 2 * radius)
        doubtful |= (tile >= radius - error) & (tile <= radius + error)
    return doubtful


def exact_centre(mean: Array, low: Array, high: Array) -> Array:
    """What to subtract from each column: its mean where that is exact, and otherwise nothing.

    The difference of two floats is exact if neither is more than twice the other (Sterbenz's lemma). That covers a
    large offset. The mean of a column with a sentinel such as 1e30 would round all its other values away.
    """
    is_exact = ((low > 0) & (high <= 2 * low)) | ((high < 0) & (low >= 2 * high))
    return np.where(is_exact, np.clip(mean, low, high), 0.0)
