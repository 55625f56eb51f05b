"""A scikit-learn estimator that chooses columns."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_float, check_int
from ..core.types import Array, Labels, MatrixLike, Unchecked
from ..objectives.base import Objective
from ..objectives.facility import FacilityLocation
from ..objectives.pairwise import Pairwise
from ..problem.constraints import Exactly
from ..solve.api import maximize
from ..solve.ranking import rank_positions
from .arrays import as_mask
from .scikit import BaseEstimator, SelectorMixin, check_is_fitted, seed_of, validate_data


def _standardized(columns: Array) -> Array:
    """Centred and of length 1, so that their products are correlations. A constant column becomes zero."""
    centred = columns - columns.mean(axis=0)
    varies = np.ptp(columns, axis=0) > 0
    return centred * varies / np.where(varies, np.linalg.norm(centred, axis=0), 1)


def _explained_shares(columns: Array, y: Array) -> Array:
    """The share of each standardized column's variance that y explains: R² for a float y, and otherwise η²."""
    if y.dtype.kind == "f":
        target = _standardized(y[:, None].astype(np.float64))[:, 0]
        return (target @ columns) ** 2
    _, classes, sizes = np.unique(y.astype(str), return_inverse=True, return_counts=True)
    indicators = sp.csr_array((sizes[classes] ** -0.5, (classes, np.arange(len(y)))))  # each of length 1
    return ((indicators @ columns) ** 2).sum(axis=0)


class FeatureSelector(SelectorMixin, BaseEstimator):
    """Choose `n_features` columns that tell much about y and little about each other.

    The objective is the sum of each column's squared correlation with y (for classes, the share of its variance that
    they explain), less `redundancy` times the mean, for each, of its squared correlation with the other chosen
    columns, weighted by the lesser relevance of the two. Without y, it is facility location on squared correlations.
    A float y is a regression target, and any other holds classes. `include` names or numbers columns that must be
    chosen. The attributes `ranking_`, `gains_` and `result_` are like those of `SampleSelector`.
    """

    __module__ = "submax"  # pickles then name the public place, which never moves
    include: Labels | None = None  # for pickles that were made before it existed

    def __init__(
        self,
        n_features: int = 10,
        *,
        redundancy: float = 1.0,
        method: str = "auto",
        time_limit: float | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        include: Labels | None = None,
    ) -> None:
        self.n_features = n_features
        self.redundancy = redundancy
        self.method = method
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.include = include

    def fit(self, X: MatrixLike, y: Unchecked = None) -> FeatureSelector:
        k = check_int(self.n_features, "n_features")
        redundancy = check_float(self.redundancy, "redundancy", 0)
        if y is None:
            table = validate_data(self, X, dtype=np.float64)
        else:
            table, y = validate_data(self, X, y, dtype=np.float64)
        columns = _standardized(table)
        overlap = (columns.T @ columns) ** 2
        k = min(k, len(overlap))
        if y is None:
            self._choose(FacilityLocation(overlap), k)
        else:
            relevance = _explained_shares(columns, y)
            # Each column has k - 1 others, and a pair counts for both of its columns.
            penalties = 2 * redundancy / max(1, k - 1) * overlap * np.minimum.outer(relevance, relevance)
            self._choose(Pairwise(relevance, penalties), k)
        return self

    def _choose(self, f: Objective, k: int) -> None:
        names = list(getattr(self, "feature_names_in_", []))
        given = [] if self.include is None else list(self.include)
        forced = f._mask([names.index(name) if name in names else name for name in given], "`include`")
        self.result_ = maximize(
            f,
            Exactly(k),
            method=self.method,
            include=np.flatnonzero(forced),
            time_limit=self.time_limit,
            seed=seed_of(self.random_state),
            n_jobs=self.n_jobs or 1,
        )
        self.ranking_, self.gains_ = rank_positions(f, f._mask(self.result_.selected), forced)

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return as_mask(self.ranking_, self.n_features_in_)
