"""Scores of single elements, less penalties on pairs."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.checks import aligned, own_labels, real, vector
from ..core.rows import ROUNDING_ASYMMETRY, Matrix
from ..core.types import Labels, MatrixLike, VectorLike
from .base import Objective
from .quadratic import Quadratic


def _both_ways(matrix: Matrix) -> Any:
    array = matrix.array.astype(np.float64)
    return np.ascontiguousarray(array + array.T) if matrix.rows.dense else sp.csr_array(array + array.T)


class Modular(Quadratic, Objective):
    """f(S) = the sum of `weights` over S. A mapping or a Series brings its labels.

    >>> Modular({"a": 2, "b": -1})(["a", "b"])
    1.0
    """

    def __init__(self, weights: VectorLike, *, labels: Labels | None = None) -> None:
        super().__init__(vector(weights, "weights"), labels=own_labels(weights) if labels is None else labels)


class Pairwise(Quadratic, Objective):
    """f(S) = the sum of `utility` over S, less the sum of `penalty[i, j]` over the unordered pairs in S.

    `penalty` (n, n) is symmetric or triangular, dense or sparse; its diagonal is ignored.
    f is submodular if no penalty is negative.

    >>> Pairwise([3, 2], [[0, 4], [4, 0]])([0, 1])
    1.0
    """

    def __init__(self, utility: VectorLike, penalty: MatrixLike, *, labels: Labels | None = None) -> None:
        matrix = Matrix(penalty, "penalty", square=True, keep_float32=True)
        names = own_labels(penalty)
        linear = vector(utility if names is None else aligned(utility, names, "utility"), "utility", matrix.n)
        pairs, scale, asymmetry = matrix.array, 1.0, matrix.asymmetry()
        if asymmetry:
            pairs = _both_ways(matrix)
            if sp.triu(matrix.array, 1).nnz and sp.tril(matrix.array, -1).nnz:
                if asymmetry > ROUNDING_ASYMMETRY:
                    raise ValueError("penalty must be symmetric or triangular; pass (P + P.T) / 2 to average it")
                scale = 0.5
        super().__init__(linear, pairs, scale, (names or own_labels(utility)) if labels is None else labels)


class GraphCut(Quadratic, Objective):
    """f(S) = the similarity of S to everything, less `redundancy` times its similarity to itself.

    That is, the sum of s[i, j] over i in S and all j, less `redundancy` times the sum over the ordered pairs
    i, j in S, diagonal included. With no negative similarity, f is submodular; it is also non-negative for
    `redundancy` <= 1, and monotone for `redundancy` <= 0.5 if s is symmetric.

    >>> GraphCut([[1, 0.5], [0.5, 1]], redundancy=0.5)([0])
    1.0
    """

    _why_not_submodular = "negative similarities (or a negative redundancy) make the objective non-submodular"

    def __init__(self, similarity: MatrixLike, redundancy: float = 1.0, *, labels: Labels | None = None) -> None:
        matrix = Matrix(similarity, "similarity", square=True, keep_float32=True)
        self._redundancy, self._signed = real(redundancy, "redundancy"), bool(matrix.negative.any())
        linear = matrix.sums - self._redundancy * matrix.array.diagonal().astype(np.float64)
        pairs, times = (_both_ways(matrix), 1) if matrix.asymmetry() else (matrix.array, 2)
        self._pair_sums = matrix.sums - pairs.diagonal() if times == 2 else None
        super().__init__(linear, pairs, times * self._redundancy, own_labels(similarity) if labels is None else labels)

    @cached_property
    def submodular(self) -> bool:
        return (not self._signed and self._redundancy >= 0) or super().submodular

    @cached_property
    def nonnegative(self) -> bool:
        return (not self._signed and self._redundancy <= 1) or super().nonnegative

    def _last_gains(self, meter: Any = None) -> Any:
        return (
            super()._last_gains() if self._pair_sums is None else self._form.linear - self._form.scale * self._pair_sums
        )
