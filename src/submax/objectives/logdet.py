"""Log-determinants and Gaussian mutual information."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..core import costs
from ..core.checks import own_labels, real
from ..core.memory import require_memory
from ..core.rows import ROUNDING_ASYMMETRY, Matrix
from ..core.state import State
from ..core.types import Array, Labels, MatrixLike
from .base import Objective
from .determinant_states import SINGULAR, FeatureState, kernel_state
from .sum_state import join

#: The largest n at which a kernel is inverted just to learn whether f is monotone or non-negative.
_INVERSION_LIMIT = 1500


def _dense(array: Any) -> Array:
    return array.toarray() if sp.issparse(array) else array


def _symmetric(data: Any, name: str) -> Matrix:
    matrix = Matrix(data, name, square=True, keep_float32=True)
    asymmetry = matrix.asymmetry()
    if asymmetry > ROUNDING_ASYMMETRY:
        raise ValueError(f"{name} must be symmetric; pass (K + K.T) / 2 to average it")
    if (matrix.array.diagonal() < 0).any():
        raise ValueError(f"{name} has a negative diagonal entry, so it is not positive semidefinite")
    if asymmetry > 1e-14:
        array = matrix.array.astype(np.float64)
        return Matrix((array + array.T) / 2, name)
    return matrix


def _cholesky(kernel: Array, shift: Any) -> Array | None:
    """The lower factor of kernel + diag(shift), or None if that is singular or indefinite."""
    work = np.array(kernel, np.float64, order="C")
    work[np.diag_indices(len(work))] += shift
    variances = work.diagonal().copy()
    try:
        factor = scipy.linalg.cholesky(work.T, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return None
    return factor if (factor.diagonal() ** 2 > SINGULAR / 100 * variances).all() else None


def _log_det(kernel: Array, ridge: float) -> float:
    factor = _cholesky(kernel, ridge)
    return -math.inf if factor is None else float(2 * np.log(factor.diagonal()).sum())


def _inverse(factor: Array) -> Array:
    return scipy.linalg.cho_solve((factor, True), np.eye(len(factor))) if len(factor) else factor


class LogDet(Objective):
    """f(S) = ln det(K[S, S] + ridge * I): large when the chosen elements are unlike each other.

    Parameters
    ----------
    kernel : symmetric positive semidefinite matrix (n, n), dense or sparse
    ridge : added to the diagonal. With `ridge` >= 1, f is monotone and non-negative. With 0, a set of dependent
        elements is worth -inf.
    features : matrix (n, d), in place of `kernel`. Then K = features @ features.T, which is never built.

    >>> round(LogDet([[1, 0], [0, 3]], ridge=1)([0, 1]), 4)
    2.0794
    """

    _why_not_submodular = "the kernel plus the ridge is not positive semidefinite"

    def __init__(
        self,
        kernel: MatrixLike | None = None,
        ridge: float = 0.0,
        *,
        features: MatrixLike | None = None,
        labels: Labels | None = None,
    ) -> None:
        if (kernel is None) == (features is None):
            raise TypeError("give LogDet either a kernel or features=, and not both")
        self._ridge, self._from_features = real(ridge, "ridge", 0), kernel is None
        if self._from_features:
            self._matrix = Matrix(_dense(features), "features")
            self._diagonal = np.einsum("ij,ij->i", self._matrix.array, self._matrix.array)
        else:
            self._matrix = _symmetric(kernel, "kernel")
            self._diagonal = self._matrix.array.diagonal().astype(np.float64)
        super().__init__(
            self._matrix.n, own_labels(features if kernel is None else kernel) if labels is None else labels
        )
        self._cost = self.n * min(self.n, self._matrix.width) ** 2 if self._from_features else 30 * self.n**2

    @classmethod
    def from_features(cls, features: MatrixLike, ridge: float = 0.0, *, labels: Labels | None = None) -> LogDet:
        """The same as `LogDet(features=features, ridge=ridge)`."""
        return cls(ridge=ridge, features=features, labels=labels)

    def _block(self, indices: Array) -> Array:
        array = self._matrix.array
        if self._from_features:
            return array[indices] @ array[indices].T
        return _dense(array if len(indices) == self.n else array[np.ix_(indices, indices)])

    def _eigenvalues_reach(self, level: float) -> bool:
        """Whether K + ridge * I is known to have no eigenvalue below `level`, but for rounding in K's entries."""
        if self._from_features:
            return self._ridge >= level
        if self._dominant(level):
            return True
        if (self._diagonal + self._ridge < level).any() or (not self._matrix.rows.dense and self.n > 10_000):
            return False
        rounding = 8 * np.finfo(self._matrix.rows.data.dtype).eps * math.sqrt(self.n) + SINGULAR
        slack = rounding * self._diagonal.max()
        return _cholesky(self._block(np.arange(self.n)), self._ridge - level + slack) is not None

    @property
    def _gain_cost(self) -> float:
        return self._matrix.width**2 if self._from_features and self._ridge else 1.0

    @property
    def _lazy(self) -> bool:
        return True  # residual variances only fall, whatever the kernel

    @property
    def _check_seconds(self) -> float:
        settled = self._from_features or "_above_one" in vars(self) or self._dominant(min(self._ridge, 1.0))
        return 0.0 if settled else costs.CHOLESKY_SECONDS * self.n**3

    def _dominant(self, level: float) -> bool:
        """Gershgorin's test that no eigenvalue of K + ridge * I is below `level`."""
        off_diagonal = self._matrix.positive - self._matrix.negative - self._diagonal
        return bool((self._diagonal + self._ridge - off_diagonal >= level).all())

    @cached_property
    def _above_one(self) -> bool:
        return self._ridge >= 1 and self._eigenvalues_reach(1.0)

    @cached_property
    def submodular(self) -> bool:
        return self._above_one or self._eigenvalues_reach(0.0)

    @cached_property
    def monotone(self) -> bool:
        return self._above_one or (self.n <= _INVERSION_LIMIT and super().monotone)

    @cached_property
    def nonnegative(self) -> bool:
        return self.monotone or (self.n <= _INVERSION_LIMIT // 5 and super().nonnegative)

    @cached_property
    def _finite(self) -> bool:
        if self._ridge > 1e-5 * self._diagonal.max(initial=0.0) and self.submodular:
            return True
        if self._from_features and self.n > self._matrix.width:
            return self._ridge > 10 * SINGULAR * self._diagonal.max()
        if not self._matrix.rows.dense and self.n > 10_000:
            return False
        factor = _cholesky(self._block(np.arange(self.n)), self._ridge)
        if factor is None:
            return False
        return bool((1 / _inverse(factor).diagonal() > 10 * SINGULAR * (self._diagonal + self._ridge)).all())

    def _last_gains(self, meter: Array | None = None) -> Array:
        if self._from_features:
            return super()._last_gains(meter)
        if self.n > _INVERSION_LIMIT and self._above_one:
            return np.zeros(self.n)  # a lower limit serves as well
        factor = _cholesky(self._block(np.arange(self.n)), self._ridge)
        return np.full(self.n, -math.inf) if factor is None else -np.log(_inverse(factor).diagonal())

    def _why_infinite(self) -> str:
        if not self.submodular:
            return "the kernel is not positive semidefinite, so ln det is undefined on some sets; raise LogDet's ridge"
        array = _dense(self._matrix.array)
        rank = np.linalg.matrix_rank(
            array, hermitian=not self._from_features, rtol=SINGULAR**0.5 if self._from_features else 10 * SINGULAR
        )
        return (
            f"the kernel has rank {rank}, so a dependent set, or any set of more than {rank} elements, has "
            "ln det = -inf; pass a ridge, as in LogDet(kernel, ridge=1.0)"
        )

    def _why_empty(self) -> str:
        if (self._diagonal + self._ridge > 1).any():
            return super()._why_empty()
        return (
            "no diagonal entry of kernel + ridge exceeds 1, so no set has ln det above 0, the value of the empty set; "
            "use ridge=1, or Exactly(k)"
        )

    def _value(self, mask: Array) -> float:
        chosen, width = np.flatnonzero(mask), self._matrix.width
        if self._from_features and len(chosen) > width:
            if self._ridge == 0:
                return -math.inf
            x = self._matrix.array[chosen]
            return _log_det(x.T @ x, self._ridge) + (len(chosen) - width) * math.log(self._ridge)
        return _log_det(self._block(chosen), self._ridge)

    def _state(self) -> State:
        rows, width = self._matrix.rows, self._matrix.width
        if self._from_features and self._ridge > 0 and width < self.n:
            whitener = np.eye(width) / math.sqrt(self._ridge)
            return FeatureState(np.zeros(self.n, bool), rows, math.log(self._ridge), whitener, np.zeros((2, width)))
        if not self._from_features and not rows.dense:
            require_memory(8 * self.n**2, f"log-det on a sparse kernel of {self.n:,} rows", "pass features= instead")
        return kernel_state(rows, self._from_features, self._diagonal, self._ridge)


class MutualInformation(Objective):
    """f(S) = the information, in nats, that Gaussian variables S carry about the rest (sensor placement).

    With C the positive definite `covariance`, f(S) = (ln det C[S, S] + ln det C[R, R] - ln det C) / 2, where R is
    the rest. f is submodular, symmetric and non-negative, but not monotone.

    >>> round(MutualInformation([[1, 0.6], [0.6, 1]])([0]), 4)
    0.2231
    """

    def __init__(self, covariance: MatrixLike, *, labels: Labels | None = None) -> None:
        matrix = _symmetric(covariance, "covariance")
        super().__init__(matrix.n, own_labels(covariance) if labels is None else labels)
        dense = _dense(matrix.array).astype(np.float64)
        factor = _cholesky(dense, 0.0)
        precision = None if factor is None else _inverse(factor)
        if precision is None or (precision.diagonal() * dense.diagonal() > 0.1 / SINGULAR).any():
            raise ValueError(
                "covariance must be positive definite, but is singular or indefinite; add the sensors' noise "
                "variance to its diagonal, as in covariance + 1e-6 * numpy.eye(n)"
            )
        # By Jacobi's identity, det C[R, R] / det C is the determinant of the inverse's block on S.
        self._halves = LogDet(dense), LogDet((precision + precision.T) / 2)
        self._cost = 2 * self._halves[0]._cost

    @cached_property
    def nonnegative(self) -> bool:
        return True

    @property
    def _gain_cost(self) -> float:
        return 1.0

    def _last_gains(self, meter: Array | None = None) -> Array:
        return -np.log(self._halves[0]._diagonal * self._halves[1]._diagonal) / 2

    def _value(self, mask: Array) -> float:
        smaller = mask if 2 * mask.sum() <= self.n else ~mask
        return max(0.0, sum(half._value(smaller) for half in self._halves) / 2)

    def _state(self) -> State:
        return join(self._halves[0]._state(), self._halves[1]._state(), 0.5, 0.5)
