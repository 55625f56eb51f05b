"""scikit-learn estimators that choose rows or columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils import _safe_indexing, check_consistent_length, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("the estimators need scikit-learn: install submax with its 'sklearn' extra") from error

from ..core.checks import real, whole
from ..core.types import Array
from ..objectives.base import Objective
from ..objectives.facility import FacilityLocation
from ..objectives.pairwise import Pairwise
from ..problem.constraints import Exactly
from ..solve.front import maximize, rank
from .recipes import Recipe


def _choose(estimator: Any, f: Objective, k: int) -> None:
    seed = estimator.random_state
    estimator.result_ = maximize(
        f,
        Exactly(min(k, f.n)),
        method=estimator.method,
        time_limit=estimator.time_limit,
        seed=seed if isinstance(seed, int) else int(check_random_state(seed).randint(2**31 - 1)),
        n_jobs=estimator.n_jobs or 1,
    )
    order, gains = rank(f, estimator.result_.selected)
    estimator.ranking_, estimator.gains_ = np.array(order, np.intp), np.array(gains)


class SampleSelector(BaseEstimator):
    """Choose `n_samples` representative rows, or all of them if there are no more.

    Parameters
    ----------
    objective : "facility-location", "graph-cut", "saturated-coverage", "log-det", "feature-based" or "coverage"
    metric : "euclidean", "cosine", "rbf", or "precomputed" if X holds similarities
    neighbors : as in `similarity`; None keeps all up to 10,000 rows and 20 to 50 beyond, and 0 always keeps all
    redundancy, concave, alpha, ridge : the objective's own parameter
    method, time_limit, n_jobs, random_state : as in `maximize`

    Attributes
    ----------
    ranking_ : the chosen rows' positions, most important first
    gains_ : what each adds to those before it
    result_ : the `Result`, with its guarantee

    A scikit-learn transformer must keep every row, so the rows come from `fit_resample`, as in imbalanced-learn.
    """

    __module__ = "submax"  # pickles then name the public place, which never moves

    def __init__(
        self,
        n_samples: int = 10,
        objective: str = "facility-location",
        *,
        metric: str = "euclidean",
        neighbors: int | None = None,
        redundancy: float = 1.0,
        concave: str = "sqrt",
        alpha: float = 0.1,
        ridge: float = 1.0,
        method: str = "auto",
        time_limit: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_samples, self.objective, self.metric, self.neighbors = n_samples, objective, metric, neighbors
        self.redundancy, self.concave, self.alpha, self.ridge = redundancy, concave, alpha, ridge
        self.method, self.time_limit, self.n_jobs, self.random_state = method, time_limit, n_jobs, random_state

    def fit(self, X: Any, y: Any = None) -> SampleSelector:
        k = whole(self.n_samples, "n_samples")
        recipe = Recipe(
            self.objective, self.metric, self.neighbors, self.redundancy, self.concave, self.alpha, self.ridge
        )
        _choose(self, recipe.build(validate_data(self, X, accept_sparse="csr"), k, n_jobs=self.n_jobs), k)
        return self

    def fit_resample(self, X: Any, y: Any = None) -> Any:
        """The chosen rows of X, most important first; with y, the pair (X, y)."""
        check_consistent_length(X, y)
        rows = _safe_indexing(X.tocsr() if sp.issparse(X) else X, self.fit(X).ranking_)
        return rows if y is None else (rows, _safe_indexing(y, self.ranking_))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.pairwise = True, self.metric == "precomputed"
        tags.input_tags.positive_only = self.objective in ("feature-based", "coverage")
        return tags


def _standardized(columns: Array) -> Array:
    centered = columns - columns.mean(axis=0)
    varies = np.ptp(columns, axis=0) > 0
    return centered * varies / np.where(varies, np.linalg.norm(centered, axis=0), 1)


class FeatureSelector(SelectorMixin, BaseEstimator):
    """Choose `n_features` columns that tell much about y and little about each other.

    The objective is the sum of each column's squared correlation with y (for classes, the share of its variance that
    they explain), less `redundancy` times the mean, for each, of its squared correlation with the other chosen
    columns, weighted by the lesser relevance of the two. Without y, it is facility location on squared correlations.
    A float y is a regression target, and any other holds classes. The attributes are those of `SampleSelector`.
    """

    __module__ = "submax"

    def __init__(
        self,
        n_features: int = 10,
        *,
        redundancy: float = 1.0,
        method: str = "auto",
        time_limit: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_features, self.redundancy, self.method = n_features, redundancy, method
        self.time_limit, self.n_jobs, self.random_state = time_limit, n_jobs, random_state

    def fit(self, X: Any, y: Any = None) -> FeatureSelector:
        k, redundancy = whole(self.n_features, "n_features"), real(self.redundancy, "redundancy", 0)
        if y is None:
            X = validate_data(self, X, dtype=np.float64)
        else:
            X, y = validate_data(self, X, y, dtype=np.float64)
        columns = _standardized(X)
        overlap = (columns.T @ columns) ** 2
        if y is None:
            _choose(self, FacilityLocation(overlap), k)
            return self
        if y.dtype.kind == "f":
            relevance = (_standardized(y[:, None].astype(np.float64))[:, 0] @ columns) ** 2
        else:
            _, classes, sizes = np.unique(y.astype(str), return_inverse=True, return_counts=True)
            members = sp.csr_array((sizes[classes] ** -0.5, (classes, np.arange(len(y)))))
            relevance = ((members @ columns) ** 2).sum(axis=0)
        penalty = 2 * redundancy / max(1, min(k, len(overlap)) - 1) * overlap * np.minimum.outer(relevance, relevance)
        _choose(self, Pairwise(relevance, penalty), k)
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.ranking_)
