"""Noticing distances where similarities belong, and the reverse. Either gives a confident and useless answer."""

from __future__ import annotations

import numpy as np

from ..core.matrix import Matrix
from ..core.notes import warn_caller
from ..core.types import Array

#: The rows that are looked at.
_SAMPLE = 16
#: The share of a row's entries that must fit the pattern, and the share of rows that must agree.
_FILLED = 0.9
_AGREEING = 0.75
#: A diagonal this small beside the other entries is the rounding of a zero.
_ZERO = 1e-3


class ConventionWarning(UserWarning):
    """A matrix looks like the opposite of what it is read as."""


def _warned(text: str) -> tuple[str, ...]:
    warn_caller(text, ConventionWarning)
    return (text,)


def _sampled_rows(matrix: Matrix) -> Array:
    return np.unique(np.linspace(0, matrix.n - 1, _SAMPLE).astype(int))


def _largest_marks_a_twin(array: Array, i: int) -> bool:
    """Whether the row of row i's largest entry is more like row i than the row of its smallest is."""
    line = array[i].astype(np.float64)
    others = np.delete(np.arange(len(line)), i)
    smallest = others[line[others].argmin()]
    largest = others[line[others].argmax()]
    rest = np.setdiff1d(others, [smallest, largest])
    return bool(np.abs(array[largest, rest] - line[rest]).sum() < np.abs(array[smallest, rest] - line[rest]).sum())


def _looks_like_distances(matrix: Matrix) -> bool:
    """A zero diagonal beside positive entries, unless a large entry marks two rows that are alike."""
    n = matrix.n
    if not matrix.rows.dense or n != matrix.width or n < 3:
        return False
    sample = _sampled_rows(matrix)
    rows = matrix.array[sample].astype(np.float64)
    zero = _ZERO * np.abs(rows).mean()
    if np.abs(matrix.array.diagonal()).max() > zero or rows.min() < -zero:
        return False
    if (rows > 0).sum() < _FILLED * len(rows) * (n - 1) / 2:  # half, since it may be triangular
        return False
    twins = sum(_largest_marks_a_twin(matrix.array, i) for i in sample)
    is_adjacency = len(np.unique(rows)) <= 2
    return twins < _AGREEING * len(sample) and not is_adjacency


def expect_similarities(matrix: Matrix, *, negatives_count: bool = False) -> tuple[str, ...]:
    """Warn, and return the note, if the matrix seems to hold distances. Larger must mean more alike."""
    remedy = "for distances use Medoids, or turn them into similarities, as with d.max() - d"
    if not negatives_count and matrix.negative.any() and not matrix.positive.any():
        return _warned(f"no entry of {matrix.name} is positive, and entries below 0 count as 0; {remedy}")
    if _looks_like_distances(matrix):
        return _warned(
            f"{matrix.name} looks like distances (its diagonal is 0), but larger is read as more alike; {remedy}"
        )
    return ()


def expect_both_ways(matrix: Matrix) -> tuple[str, ...]:
    """Warn, and return the note, if a dense matrix of distances has only zeros on one side of its diagonal."""
    array = matrix.array
    if matrix.n == matrix.width > 2 and bool(array[0, -1]) != bool(array[-1, 0]):
        if not (np.triu(array, 1).any() and np.tril(array, -1).any()):
            return _warned(f"{matrix.name} is triangular, so half of all pairs are at 0; pass D + D.T for both ways")
    return ()


def expect_distances(matrix: Matrix) -> tuple[str, ...]:
    """Warn, and return the note, if each row is farthest from itself."""
    if matrix.n == matrix.width > 2:
        picked = _sampled_rows(matrix)
        rows = matrix.array[picked]
        own = matrix.array.diagonal()[picked]
        if (own >= rows.max(axis=1)).all() and (own[:, None] > rows).mean() > _FILLED * (1 - 1 / matrix.n):
            return _warned(
                f"{matrix.name} looks like similarities (each row's largest entry is its own), but larger is read as "
                "farther; for similarities use FacilityLocation, or turn them into distances, as with 1 - s"
            )
    return ()
