"""Noticing distances where similarities belong, and the reverse. Either gives a confident and useless answer."""

from __future__ import annotations

import warnings

import numpy as np

from ..core.matrix import Matrix

#: Rows that are looked at; the share of a row that must be positive; and the share of rows that must agree.
_SAMPLE, _FILLED, _AGREEING = 16, 0.9, 0.75
#: A diagonal this small beside the other entries is the rounding of a zero.
_ZERO = 1e-3


class ConventionWarning(UserWarning):
    """A matrix looks like the opposite of what it is read as."""


def _warned(text: str) -> tuple[str, ...]:
    warnings.warn(text, ConventionWarning, stacklevel=4)
    return (text,)


def _looks_like_distances(matrix: Matrix, sign: float) -> bool:
    """A zero diagonal beside positive entries, unless a large entry marks two rows that are alike."""
    n = matrix.n
    array = matrix.array
    if not matrix.rows.dense or n != matrix.width or n < 3:
        return False
    picked = np.unique(np.linspace(0, n - 1, _SAMPLE).astype(int))
    rows = sign * array[picked].astype(np.float64)
    zero = _ZERO * np.abs(rows).mean()
    if (
        np.abs(array.diagonal()).max() > zero
        or rows.min() < -zero
        or (rows > 0).sum() < _FILLED * len(rows) * (n - 1) / 2
    ):
        return False
    alike = 0
    for i, line in zip(picked, rows):
        others = np.delete(np.arange(n), i)
        low, high = (others[pick(line[others])] for pick in (np.argmin, np.argmax))
        rest = np.setdiff1d(others, [low, high])
        apart = [np.abs(sign * array[j, rest] - line[rest]).sum() for j in (low, high)]
        alike += apart[1] < apart[0]
    return alike < _AGREEING * len(picked) and len(np.unique(rows)) > 2


def expect_similarities(matrix: Matrix, *, negatives_count: bool = False) -> tuple[str, ...]:
    """Warn, and return the note, if the matrix seems to hold distances. Larger must mean more alike."""
    remedy = "for distances use Medoids, or turn them into similarities, as with d.max() - d"
    if not negatives_count and matrix.negative.any() and not matrix.positive.any():
        return _warned(f"no entry of {matrix.name} is positive, and entries below 0 count as 0; {remedy}")
    if _looks_like_distances(matrix, 1.0):
        return _warned(
            f"{matrix.name} looks like distances (its diagonal is 0), but larger is read as more alike; {remedy}"
        )
    return ()


def expect_distances(matrix: Matrix) -> tuple[str, ...]:
    """Warn, and return the note, if each row is farthest from itself."""
    if matrix.n == matrix.width > 2:
        picked = np.unique(np.linspace(0, matrix.n - 1, _SAMPLE).astype(int))
        rows = matrix.array[picked]
        own = matrix.array.diagonal()[picked]
        if (own >= rows.max(axis=1)).all() and (own[:, None] > rows).mean() > _FILLED * (1 - 1 / matrix.n):
            return _warned(
                f"{matrix.name} looks like similarities (each row's largest entry is its own), but larger is read as "
                "farther; for similarities use FacilityLocation, or turn them into distances, as with 1 - s"
            )
    return ()
