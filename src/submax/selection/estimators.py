"""scikit-learn estimators that choose rows or columns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

try:
    from sklearn.base import BaseEstimator
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils import _safe_indexing, check_consistent_length, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("the estimators need scikit-learn: install submax with its 'sklearn' extra") from error

from ..core.checks import check_float, check_int
from ..core.types import Array
from ..objectives.base import Objective
from ..objectives.facility import FacilityLocation
from ..objectives.pairwise import Pairwise
from ..problem.constraints import Exactly
from ..solve.api import maximize
from ..solve.ranking import rank_positions
from .front import select
from .options import Options
from .streams import Stream


def _search(estimator: Any) -> dict[str, Any]:
    seed = estimator.random_state
    return {
        "method": estimator.method,
        "time_limit": estimator.time_limit,
        "seed": seed if isinstance(seed, int) else int(check_random_state(seed).randint(2**31 - 1)),
    }


def _choose(estimator: Any, f: Objective, k: int) -> None:
    names = list(getattr(estimator, "feature_names_in_", []))
    given = [] if estimator.include is None else list(estimator.include)
    first = f._mask([names.index(name) if name in names else name for name in given], "include")
    options = _search(estimator)
    options.update(include=np.flatnonzero(first), n_jobs=estimator.n_jobs or 1)
    estimator.result_ = maximize(f, Exactly(min(k, f.n)), **options)
    estimator.ranking_, estimator.gains_ = rank_positions(f, f._mask(estimator.result_.selected), first)


#: The parameters of `SampleSelector` that `select` takes as they are.
_SHARED = [
    "metric",
    "neighbors",
    "redundancy",
    "concave",
    "alpha",
    "ridge",
    "scale",
    "radius",
    "score_weight",
    "budget",
    "per_group",
    "relevance",
    "n_jobs",
]


_FITTED = ("result_", "ranking_", "gains_", "sizes_", "rows_")


class SampleSelector(BaseEstimator):
    """Choose `n_samples` representative rows, or all of them if there are no more.

    Parameters
    ----------
    include : positions of rows that must be chosen. They count in `n_samples`, and come first in the ranking.
    random_state : `select`'s seed
    the rest : as in `select`, except that X is not scaled by default. `n_samples` may be a share, such as 0.1.

    Attributes
    ----------
    ranking_ : the chosen rows' positions, most important first
    gains_ : what each adds to those before it
    sizes_ : the weight of the rows that each stands for
    result_ : the `Result`, with its guarantee

    A scikit-learn transformer must keep every row, so the rows come from `fit_resample`, as in imbalanced-learn.
    """

    __module__ = "submax"  # pickles then name the public place, which never moves
    # For pickles that were made before these parameters existed:
    include: Any = None
    radius: float | None = None
    budget: float | None = None
    scale, score_weight, per_group, relevance = "none", 1.0, "even", 0.5

    def __init__(
        self,
        n_samples: int | float = 10,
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
        include: Any = None,
        scale: str = "none",
        radius: float | None = None,
        score_weight: float = 1.0,
        budget: float | None = None,
        per_group: str = "even",
        relevance: float = 0.5,
    ) -> None:
        self.include, self.scale, self.radius, self.relevance = include, scale, radius, relevance
        self.score_weight, self.budget, self.per_group = score_weight, budget, per_group
        self.n_samples, self.objective, self.metric, self.neighbors = n_samples, objective, metric, neighbors
        self.redundancy, self.concave, self.alpha, self.ridge = redundancy, concave, alpha, ridge
        self.method, self.time_limit, self.n_jobs, self.random_state = method, time_limit, n_jobs, random_state

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        scores: Any = None,
        costs: Any = None,
        groups: Any = None,
        already: Any = None,
        query: Any = None,
    ) -> SampleSelector:
        """The keywords are arrays, as in `select`. y is ignored; pass it as `groups` to balance the classes."""
        X = validate_data(self, X, accept_sparse="csr", dtype=[np.float64, np.float32])
        for name in ("_stream", "rows_"):
            self.__dict__.pop(name, None)
        if query is not None:
            query = np.atleast_2d(np.asarray(query.toarray() if sp.issparse(query) else query, X.dtype))
        given = {"weights": weights, "scores": scores, "costs": costs, "groups": groups}
        options = {name: np.asarray(values) for name, values in given.items() if values is not None}
        if already is not None and self.metric != "precomputed" and np.shape(already)[0]:
            already = validate_data(self, already, reset=False, accept_sparse="csr")
        k = (
            self.n_samples
            if isinstance(self.n_samples, float) and self.n_samples < 1
            else min(check_int(self.n_samples, "n_samples"), X.shape[0])
        )
        options |= {name: getattr(self, name) for name in _SHARED} | _search(self)
        include = () if self.include is None else self.include
        return self._keep(select(X, k, self.objective, already=already, query=query, include=include, **options))  # type: ignore[arg-type]

    def partial_fit(self, X: Any, y: Any = None, *, already: Any = None) -> SampleSelector:
        """Take one more batch of a stream. `ranking_` counts over all batches, and `rows_` holds the chosen rows.

        `already` is read at the first batch.
        """
        first = "_stream" not in vars(self)
        X = validate_data(self, X, reset=first, accept_sparse="csr", dtype=[np.float64, np.float32])
        if first:
            shared = {name: getattr(self, name) for name in _SHARED if name != "n_jobs"}
            search = _search(self) | {"n_jobs": self.n_jobs, "include": self.include}
            self._stream = Stream(Options(self.n_samples, self.objective, **shared), already, search)
        self._stream.add(X)
        for name in _FITTED:
            self.__dict__.pop(name, None)
        return self

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A stream is solved when its answer is asked for, not after each batch."""
            if name not in _FITTED or "_stream" not in vars(self):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            self.rows_ = self._keep(self._stream.result(capped=True)).result_.details["rows"]
            return vars(self)[name]

    def _keep(self, result: Any) -> SampleSelector:
        self.result_, self.ranking_ = result, np.array(result.details["positions"], np.intp)
        self.gains_, self.sizes_ = np.array(result.details["gains"]), np.array(result.details["sizes"])
        return self

    def fit_resample(self, X: Any, y: Any = None, **arrays: Any) -> Any:
        """The chosen rows of X, most important first; with y, the pair (X, y). The keywords are those of `fit`."""
        check_consistent_length(X, y)
        rows = _safe_indexing(X.tocsr() if sp.issparse(X) else X, self.fit(X, **arrays).ranking_)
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
    A float y is a regression target, and any other holds classes. `include` names or numbers columns that must be
    chosen. The attributes `ranking_`, `gains_` and `result_` are like those of `SampleSelector`.
    """

    __module__ = "submax"
    include: Any = None  # for pickles that were made before it existed

    def __init__(
        self,
        n_features: int = 10,
        *,
        redundancy: float = 1.0,
        method: str = "auto",
        time_limit: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        include: Any = None,
    ) -> None:
        self.n_features, self.redundancy, self.method, self.include = n_features, redundancy, method, include
        self.time_limit, self.n_jobs, self.random_state = time_limit, n_jobs, random_state

    def fit(self, X: Any, y: Any = None) -> FeatureSelector:
        k, redundancy = check_int(self.n_features, "n_features"), check_float(self.redundancy, "redundancy", 0)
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
