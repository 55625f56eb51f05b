"""A scikit-learn estimator that chooses columns."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import as_mask, blocks
from ...core.checks import check_float, check_int
from ...core.machine import require_memory
from ...core.notes import NoEffectWarning, warn_caller
from ...core.types import Array, DenseOrSparse, Labels, MatrixLike, Unchecked, dense
from ...objectives.base import Objective
from ...objectives.facility import FacilityLocation
from ...objectives.oracle import Oracle
from ...objectives.pairwise import Pairwise
from ...problem.constraints import Exactly
from ...solve.api import maximize
from ...solve.ranking import rank_positions
from ..metrics.moments import Moments
from .scikit import (
    BaseEstimator,
    DummyClassifier,
    DummyRegressor,
    SelectorMixin,
    Tags,
    check_cv,
    check_is_fitted,
    check_scoring,
    clone,
    cross_val_score,
    get_tags,
    is_classifier,
    seed_of,
    validate_data,
)

#: Values that are made dense at a time.
_BLOCK = 2**22
#: Beyond so many rows, a y in which most values differ holds no classes.
_FEW_ROWS = 20
#: A pair of columns counts as a copy by its squared correlation to this power: 0.44 at r = 0.95, and 0.03 at 0.8.
_COPY_POWER = 8
#: With an estimator, at least so many sets of columns are scored by default.
_LEAST_SETS = 16


# The cross-validated score of an estimator, as a function of the columns that it is given.


class CrossValidation:
    """Every set of columns gets the same splits and the same random numbers, so that it has one score."""

    def __init__(
        self, estimator: Any, table: DenseOrSparse, y: Array | None, *, cv: Unchecked, scoring: Unchecked,
        groups: Unchecked, seed: int,
    ) -> None:  # fmt: skip
        self._estimator = clone(estimator)
        unseeded = [
            name
            for name, value in self._estimator.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        self._estimator.set_params(**dict.fromkeys(unseeded, seed))
        if isinstance(scoring, list | tuple | set | dict):
            raise TypeError("`scoring` must be one score, by its name or as a callable")
        self._scoring = check_scoring(self._estimator, scoring)
        self._table = table
        self._y = y
        self.splits = list(check_cv(cv, y, classifier=is_classifier(estimator)).split(table, y, groups))
        if not self.splits:
            raise ValueError("`cv` gave no split; a generator is used up by one fit, so pass a list or a splitter")

    def __call__(self, columns: frozenset[int]) -> float:
        estimator = self._estimator
        if not columns:  # which only a named method asks for
            estimator = DummyClassifier() if is_classifier(estimator) else DummyRegressor()
        table = self._table[:, sorted(columns) or [0]]
        scores = cross_val_score(estimator, table, self._y, cv=self.splits, scoring=self._scoring, error_score="raise")
        score = float(np.mean(scores))
        if not math.isfinite(score):
            raise ValueError(f"the splits' scores are {scores.tolist()}; give each split more rows, and every class")
        return score


# A scikit-learn estimator that chooses columns.


def _targets(y: Array) -> DenseOrSparse:
    """Columns of length 1 that span y: itself if it is a quantity, and otherwise an indicator for each class."""
    _, classes, sizes = np.unique(
        y if y.dtype.kind in "biuf" else y.astype(str), return_inverse=True, return_counts=True
    )
    mostly_distinct = len(y) > _FEW_ROWS and 2 * len(sizes) > len(y)
    if mostly_distinct and y.dtype.kind not in "iuf":
        raise ValueError(f"y has {len(sizes):,} classes in {len(y):,} rows, so every column explains it; pass numbers")
    if y.dtype.kind == "f" or mostly_distinct:
        centred = y - y.mean() if len(sizes) > 1 else np.zeros(len(y))
        return (centred / (np.linalg.norm(centred) or 1))[:, None]
    return sp.csr_array((sizes[classes] ** -0.5, (np.arange(len(y)), classes)))


def _squared_correlations(table: DenseOrSparse, targets: DenseOrSparse) -> tuple[Array, Array]:
    """Those between the columns; and the share of each column's variance that the targets explain, R² or η²."""
    n, width = table.shape
    require_memory(40 * width**2, f"the correlations of {width:,} columns", "drop some first, as SelectKBest does")
    moments = Moments.of(table)
    varies = moments.high > moments.low
    lengths = np.where(varies, np.sqrt(n * moments.variance), np.inf)  # a constant column becomes zero
    products = np.zeros((width, width))
    with_targets = np.zeros((targets.shape[1], width))
    for part in blocks(n, _BLOCK // width):
        standardized = (dense(table[part]) - moments.mean) / lengths
        products += standardized.T @ standardized
        with_targets += targets[part].T @ standardized
    return products**2, (with_targets**2).sum(axis=0)


class FeatureSelector(SelectorMixin, BaseEstimator):
    r"""Choose columns that tell much about y and little about each other. It needs the "sklearn" extra.

    With an `estimator`, the objective is its mean cross-validated score. Without one, it is

    .. math:: f(S) = \sum_{i \in S} \left(r_i - \lambda \, \text{mean}_{j \in S - i} \min(r_i, r_j) \rho_{ij}^2\right)

    Here ρ is the correlation of two columns, and r a column's squared correlation with y; for classes, the share of its
    variance that they explain. A near copy of a chosen column loses all its relevance. Without y, the objective is
    facility location on squared correlations.

    Parameters
    ----------
    n_features : int, default=10
        How many columns to keep.
    redundancy : float, default=1.0
        The weight λ.
    method : str, default="auto"
        As in `maximize`.
    time_limit : float, default=None
        Seconds for a fit.
    n_jobs : int, default=None
        Threads; with an estimator, the sets of columns that are scored at once.
    random_state : int, RandomState or None, default=0
        The seed. An estimator that has none gets it too.
    include : collection of str or int, default=None
        Columns that must be chosen.
    estimator : scikit-learn estimator, default=None
        The model to choose the columns for.
    cv : int or splitter, default=5
        As in scikit-learn's `cross_val_score`. All sets get the same splits.
    scoring : str or callable, default=None
        As in `cross_val_score`.
    max_fits : int, default=None
        By default half of those of forward selection, or as many as a `time_limit` allows.

    Attributes
    ----------
    ranking_ : array of shape (n_features,)
        The chosen columns' positions, most important first.
    gains_ : array of shape (n_features,)
        What each adds. With an estimator, estimates of how the columns compare, or NaN if none were made.
    result_ : Result
        With the guarantee. A cross-validated score is not submodular, and so has none.

    Examples
    --------
    >>> import numpy as np
    >>> from submax import FeatureSelector
    >>> X = np.random.default_rng(0).normal(size=(200, 6))
    >>> FeatureSelector(2).fit(X, X[:, 1] + X[:, 4]).get_support(indices=True).tolist()
    [1, 4]
    """

    __module__ = "submax"  # pickles then name the public place, which never moves

    # For pickles that were made before these parameters existed:
    include: Labels | None = None
    estimator: Any = None
    cv: Unchecked = 5
    scoring: Unchecked = None
    max_fits: int | None = None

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
        estimator: Any = None,
        cv: Unchecked = 5,
        scoring: Unchecked = None,
        max_fits: int | None = None,
    ) -> None:
        self.n_features = n_features
        self.redundancy = redundancy
        self.method = method
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.include = include
        self.estimator = estimator
        self.cv = cv
        self.scoring = scoring
        self.max_fits = max_fits

    def fit(self, X: MatrixLike, y: Unchecked = None, *, groups: Unchecked = None) -> FeatureSelector:
        """Choose the columns.

        Parameters
        ----------
        X : dense or sparse matrix of shape (n, d)
            The rows.
        y : array of shape (n,), default=None
            Floats, or integers of which most differ, are a regression target. Any others are classes.
        groups : array of shape (n,), default=None
            For a `cv` that keeps the rows of a group together.

        Returns
        -------
        FeatureSelector
            This one.
        """
        if hasattr(self.n_features, "fit"):
            raise TypeError("the first argument is n_features; write FeatureSelector(10, estimator=model)")
        k = check_int(self.n_features, "n_features")
        if self.estimator is not None:
            self._fit_by_estimator(X, y, groups, k)
            return self
        is_given = {
            "cv": not isinstance(self.cv, int) or self.cv != FeatureSelector.cv,
            "scoring": self.scoring is not None,
            "max_fits": self.max_fits is not None,
            "groups": groups is not None,
        }
        for name in filter(is_given.get, is_given):
            warn_caller(f"`{name}` has no effect without an `estimator`", NoEffectWarning)
        self._fit_by_correlations(X, y, k)
        return self

    def _fit_by_estimator(self, X: MatrixLike, y: Unchecked, groups: Unchecked, k: int) -> None:
        if y is None and get_tags(self.estimator).target_tags.required:
            raise ValueError(f"{type(self.estimator).__name__} requires y to be passed, but the target y is None")
        finite = not get_tags(self).input_tags.allow_nan
        table = validate_data(self, X, accept_sparse="csc", ensure_all_finite=finite)
        seed = seed_of(self.random_state)
        score = CrossValidation(self.estimator, table, y, cv=self.cv, scoring=self.scoring, groups=groups, seed=seed)
        f = Oracle(score, table.shape[1], submodular=False, nonnegative=False)
        forced = self._forced(f)
        k = min(k, f.n)
        self._search(f, k, forced, self._sets_to_score(f.n - forced.sum(), k - forced.sum(), len(score.splits)))
        chosen = self.result_.indices
        worths = np.array(self.result_.details.get("worths", np.full(f.n, np.nan)))[chosen]
        order = np.lexsort((-worths, ~forced[chosen]))
        self.ranking_ = chosen[order]
        self.gains_ = np.where(forced[chosen], np.nan, worths)[order]

    def _sets_to_score(self, columns: int, k: int, splits: int) -> int | None:
        if self.max_fits is not None:
            if check_int(self.max_fits, "max_fits", 1) < splits:
                raise ValueError(
                    f"max_fits is {self.max_fits}, but scoring one set of columns takes {splits}; raise it"
                )
            return self.max_fits // splits
        if self.time_limit is not None or self.method != "auto":
            return None
        forward = k * columns - k * (k - 1) // 2
        return int(max(_LEAST_SETS, forward if k == 1 else forward // 2))

    def _fit_by_correlations(self, X: MatrixLike, y: Unchecked, k: int) -> None:
        redundancy = check_float(self.redundancy, "redundancy", 0)
        if y is None:
            table = validate_data(self, X, accept_sparse="csr", dtype=np.float64)
            targets = np.zeros((table.shape[0], 0))
        else:
            table, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
            targets = _targets(y)
        overlap, relevance = _squared_correlations(sp.csr_array(table) if sp.issparse(table) else table, targets)
        k = min(k, len(overlap))
        if y is None:
            self._choose(FacilityLocation(overlap), k)
        else:
            # Each column has k - 1 others, and a pair counts for both of its columns.
            shares = np.maximum(2 / max(1, k - 1) * overlap, overlap**_COPY_POWER)
            penalties = redundancy * shares * np.minimum.outer(relevance, relevance)
            self._choose(Pairwise(relevance, penalties), k)

    def _forced(self, f: Objective) -> Array:
        names = list(getattr(self, "feature_names_in_", []))
        given = [] if self.include is None else list(self.include)
        return f._mask([names.index(name) if name in names else name for name in given], "`include`")

    def _search(self, f: Objective, k: int, forced: Array, max_evaluations: int | None = None) -> None:
        self.result_ = maximize(
            f,
            Exactly(k),
            method=self.method,
            include=np.flatnonzero(forced),
            time_limit=self.time_limit,
            max_evaluations=max_evaluations,
            seed=seed_of(self.random_state),
            n_jobs=self.n_jobs or 1,
        )

    def _choose(self, f: Objective, k: int) -> None:
        forced = self._forced(f)
        self._search(f, k, forced)
        self.ranking_, self.gains_ = rank_positions(f, f._mask(self.result_.selected), forced)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if self.estimator is not None:
            own = get_tags(self.estimator)
            tags.input_tags.sparse = own.input_tags.sparse
            # A pipeline's tags do not say whether it imputes.
            tags.input_tags.allow_nan = own.input_tags.allow_nan or hasattr(self.estimator, "steps")
            tags.target_tags.required = own.target_tags.required
        return tags

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return as_mask(self.ranking_, self.n_features_in_)
