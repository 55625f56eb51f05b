"""Squared penalties, and what is left of a quadratic without them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.types import Array, Sparse, dense, is_sparse
from ...objectives.quadratic import Quadratic, QuadraticForm, without_diagonal

#: The relative error in a coefficient that was worked out in float64; and in one that was in float32, or printed.
EXACT = 1e-13
ROUNDED = 1e-6
#: A matrix with at least this share of entries is kept dense.
_DENSE_SHARE = 0.25


class Square(NamedTuple):
    """The penalty `strength` * (`weights` . x[`variables`] - `target`)².

    Its first `slack_bits` variables are slack, from the heaviest to the lightest, which weighs 1.
    """

    variables: Array
    weights: Array
    target: float
    strength: float
    slack_bits: int = 0

    @property
    def slack(self) -> Array:
        return self.variables[: self.slack_bits]

    @property
    def low(self) -> float:
        """The least that the other variables may add up to without a penalty. The most is `target`."""
        return float(self.target - self.weights[: self.slack_bits].sum())

    def set_slack(self, mask: Array) -> None:
        """As near as can be to what the other variables leave."""
        bits = self.slack_bits
        left = self.target - self.weights[bits:] @ mask[self.variables[bits:]]
        for variable, weight in zip(self.slack, self.weights):
            mask[variable] = left > weight - 0.5
            left -= weight * mask[variable]


def weight_matrix(squares: list[Square], n: int) -> Sparse:
    """A row for each square."""
    variables = np.concatenate([np.zeros(0, np.int64), *(square.variables for square in squares)])
    weights = np.concatenate([np.zeros(0), *(square.weights for square in squares)])
    indptr = np.cumsum([0, *(len(square.variables) for square in squares)])
    return sp.csr_array((weights, variables, indptr), (len(squares), n))


def couplings(form: QuadraticForm, variables: Array | list[int]) -> Array:
    """The dense rows of these variables."""
    rows = dense(form.pairs[variables]) * np.float64(form.scale)
    rows[np.arange(len(rows)), variables] = 0
    return rows


def sample_of(n: int, count: int) -> Array:
    """The same variables each time, so that looking takes nothing from the run's random numbers."""
    return np.random.default_rng(0).choice(n, min(count, n), replace=False)


def compact(linear: Array, matrix: Array | Sparse) -> Quadratic:
    """Dense or sparse, whichever is quicker to search."""
    entries = matrix.count_nonzero() if is_sparse(matrix) else np.count_nonzero(matrix)
    if entries >= _DENSE_SHARE * len(linear) ** 2:
        return Quadratic(linear, np.ascontiguousarray(dense(matrix)))
    matrix = without_diagonal(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return Quadratic(linear, matrix)


def without_squares(f: Quadratic, squares: list[Square], precision: float) -> Quadratic:
    """f plus the penalties, but for a constant. A coupling that cancels to within the precision becomes zero."""
    form = f._form
    weights = weight_matrix(squares, f.n)
    strengths = np.array([square.strength for square in squares])
    targets = np.array([square.target for square in squares])
    linear = form.linear + strengths @ weights.power(2) - 2 * (strengths * targets) @ weights
    pulls = sp.diags_array(2 * strengths) @ weights

    if sum(len(square.variables) ** 2 for square in squares) < _DENSE_SHARE * f.n**2:
        left = form.penalties() - without_diagonal(weights.T @ pulls)
        return compact(linear, left.multiply(abs(left) > precision * (abs(weights).T @ abs(pulls))))
    weights = weights.toarray()
    pulls = pulls.toarray()
    left = np.empty((f.n, f.n))
    for first in range(0, f.n, 256):  # in bands, so that only one dense copy is held
        band = slice(first, first + 256)
        own = dense(form.pairs[band]) * np.float64(form.scale) - weights[:, band].T @ pulls
        left[band] = own * (np.abs(own) > precision * (np.abs(weights[:, band].T) @ np.abs(pulls)))
    np.fill_diagonal(left, 0)
    return compact(linear, left)
