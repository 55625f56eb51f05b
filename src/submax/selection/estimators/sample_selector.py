"""A scikit-learn estimator that chooses rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ...core.checks import check_int, require_known_type
from ...core.clock import Clock
from ...core.result import Result, with_plain_notes
from ...core.types import Array, ColumnLike, Labels, MatrixLike, Unchecked, VectorLike, dense
from ...solve.params import SearchParams
from ..driver import Selection
from ..metrics.registry import METRICS
from ..objectives.registry import OBJECTIVES
from ..params import SelectParams
from ..sources.memory import MemorySource
from .predictor import predicted_places, predictor_record
from .scikit import (
    BaseEstimator,
    Tags,
    available_if,
    check_consistent_length,
    check_is_fitted,
    rows_at,
    seed_of,
    validate_data,
)
from .stored_streams import record_from_layout_2, register_layout_2, restored_stream, stream_record

register_layout_2()

#: The attributes that an answer sets.
_FITTED = ("result_", "ranking_", "gains_", "sizes_", "rows_", "_predictor")
_FLOATS = [np.float64, np.float32]


def _as_array(values: Unchecked) -> Array | None:
    """Without any labels, as scikit-learn joins by position."""
    return None if values is None else np.asarray(values)


class SampleSelector(BaseEstimator):
    """Choose representative rows, as a scikit-learn estimator. It needs the "sklearn" extra.

    A transformer must keep every row, so the rows come from `fit_resample`, as in imbalanced-learn. `select` describes
    the problem, its guarantee, and most parameters in full.

    Parameters
    ----------
    n_samples : int or float, default=10
        A count, or a share such as 0.1. If there are no more rows, all are chosen. "set-cover" does not read it.
    objective : str, default="facility-location"
        What makes a set of rows good.
    metric : str or callable, default="euclidean"
        How rows are compared.
    neighbors : int, default=None
        Make the objective that of the graph of so many neighbours.
    redundancy : float, default=1.0
        The penalty of "graph-cut".
    concave : {"sqrt", "log1p", "ratio"}, float or callable, default="sqrt"
        The function of "feature-based".
    alpha : float, default=0.1
        The share of "saturated-coverage".
    ridge : float, default=1.0
        The ridge of "log-det".
    method : str, default="auto"
        As in `maximize`.
    time_limit : float, default=None
        Seconds for a fit.
    n_jobs : int, default=None
        Threads.
    random_state : int, RandomState or None, default=0
        The seed.
    include : collection of int, default=None
        Positions of rows that must be chosen. They count in `n_samples`, and come first in the ranking.
    scale : {"standard", "minmax", "none"}, default="none"
        Unlike `select`, it scales nothing by default.
    radius : float, default=None
        With "coverage" or "set-cover", a pick covers the rows within this distance.
    score_weight : float, default=1.0
        Multiplies the scores that `fit` is given.
    budget : float or mapping, default=None
        The most that the costs may add up to.
    per_group : {"even", "proportional"} or mapping, default="even"
        How the picks are shared among groups.
    relevance : float, default=0.5
        From 0, diversity alone, to 1, the query alone.
    share : float, default=1.0
        With "set-cover", the share of the weight that must be covered.
    within_groups : bool, default=False
        A pick represents only the rows of its own group.

    Attributes
    ----------
    ranking_ : array of shape (k,)
        The chosen rows' positions, most important first.
    gains_ : array of shape (k,)
        What each adds to those before it.
    sizes_ : array of shape (k,)
        The weight of the rows that each stands for.
    labels_ : array of shape (n,)
        For each row of X, the place of its pick in `ranking_`. It is -1 beyond the radius, or nearer to a row of
        `already`. A stream has none.
    result_ : Result
        With the guarantee.

    Examples
    --------
    >>> from submax import SampleSelector
    >>> selector = SampleSelector(2, "k-medoids").fit([[0], [1], [2], [9], [10], [11]])
    >>> sorted(selector.ranking_.tolist())
    [1, 4]
    """

    __module__ = "submax"  # pickles then name the public place, which never moves

    # For pickles that were made before these parameters existed:
    include: Labels | None = None
    scale = "none"
    radius: float | None = None
    score_weight = 1.0
    budget: float | Mapping[Any, float] | None = None
    per_group: str | Mapping[Any, float] = "even"
    relevance = 0.5
    share = 1.0
    within_groups = False

    #: The stream that `partial_fit` feeds.
    _selection: Selection | None = None

    def __init__(
        self,
        n_samples: int | float = 10,
        objective: str = "facility-location",
        *,
        metric: str | Callable[[Any, Any], Any] = "euclidean",
        neighbors: int | None = None,
        redundancy: float = 1.0,
        concave: str | float | Callable[[float], Any] = "sqrt",
        alpha: float = 0.1,
        ridge: float = 1.0,
        method: str = "auto",
        time_limit: float | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        include: Labels | None = None,
        scale: str = "none",
        radius: float | None = None,
        score_weight: float = 1.0,
        budget: float | Mapping[Any, float] | None = None,
        per_group: str | Mapping[Any, float] = "even",
        relevance: float = 0.5,
        share: float = 1.0,
        within_groups: bool = False,
    ) -> None:
        self.n_samples = n_samples
        self.objective = objective
        self.metric = metric
        self.neighbors = neighbors
        self.redundancy = redundancy
        self.concave = concave
        self.alpha = alpha
        self.ridge = ridge
        self.method = method
        self.time_limit = time_limit
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.include = include
        self.scale = scale
        self.radius = radius
        self.score_weight = score_weight
        self.budget = budget
        self.per_group = per_group
        self.relevance = relevance
        self.share = share
        self.within_groups = within_groups

    def _params(self, **arrays: Unchecked) -> SelectParams:
        is_share = isinstance(self.n_samples, float) and self.n_samples < 1
        k = None
        if not any(kind.chooses_its_size for kind in OBJECTIVES if kind.name == self.objective):
            k = self.n_samples if is_share else check_int(self.n_samples, "n_samples")
        return SelectParams(
            k=k,
            cap_k=True,
            objective=self.objective,
            metric=self.metric,
            neighbors=self.neighbors,
            redundancy=self.redundancy,
            concave=self.concave,
            alpha=self.alpha,
            ridge=self.ridge,
            scale=self.scale,
            radius=self.radius,
            score_weight=self.score_weight,
            budget=self.budget,
            per_group=self.per_group,
            relevance=self.relevance,
            share=self.share,
            within_groups=self.within_groups,
            **arrays,
        )

    def _search(self) -> SearchParams:
        return SearchParams(
            method=self.method,
            include=() if self.include is None else self.include,
            time_limit=self.time_limit,
            seed=seed_of(self.random_state),
            n_jobs=self.n_jobs,
        )

    @property
    def _is_precomputed(self) -> bool:
        return any(metric.is_precomputed for metric in METRICS.values() if metric.name == self.metric)

    @property
    def _takes_missing(self) -> bool:
        return any(metric.takes_mixed_columns for metric in METRICS.values() if metric.name == self.metric)

    def _checked(self, X: Unchecked, reset: bool) -> Any:
        if isinstance(X, list | tuple):  # scikit-learn would iterate its items, and knows every other type
            require_known_type(X, "X")
        finite = "allow-nan" if self._takes_missing else True
        return validate_data(self, X, reset=reset, accept_sparse="csr", dtype=_FLOATS, ensure_all_finite=finite)

    def _forget(self, *names: str) -> None:
        for name in names:
            self.__dict__.pop(name, None)

    def _keep(self, result: Result) -> None:
        self.result_ = result
        self.ranking_ = np.array(result.details["positions"], np.intp)
        self.gains_ = np.array(result.details["gains"])
        self.sizes_ = np.array(result.details["sizes"])

    def fit(
        self,
        X: MatrixLike,
        y: object = None,
        *,
        weights: VectorLike | None = None,
        scores: VectorLike | None = None,
        costs: VectorLike | None = None,
        groups: ColumnLike | None = None,
        already: Unchecked = None,
        query: Unchecked = None,
        candidates: Unchecked = None,
    ) -> SampleSelector:
        """Choose the rows.

        Parameters
        ----------
        X : matrix of shape (n, d)
            The rows.
        y : array of shape (n,), default=None
            Ignored, but it stands for `groups` under `within_groups`.
        weights : array of shape (n,), default=None
            How much each row counts.
        scores : array of shape (n,), default=None
            Added for each pick.
        costs : array of shape (n,), default=None
            Limited by the budget, or else subtracted.
        groups : array of shape (n,), default=None
            Each row's group.
        already : matrix of shape (m, d), default=None
            Existing rows, which count as chosen.
        query : matrix of shape (m, d), default=None
            Rows to stay close to.
        candidates : matrix of shape (m, d), default=None
            The rows from which the picks come. `ranking_` then counts among those.

        Returns
        -------
        SampleSelector
            This one.
        """
        rows = self._checked(X, reset=True)
        self._forget("_selection", "rows_")
        if query is not None:
            query = np.atleast_2d(np.asarray(dense(query), rows.dtype))
        if already is not None and not self._is_precomputed and np.shape(already)[0]:
            already = self._checked(already, reset=False)
        if candidates is not None:
            candidates = self._checked(candidates, reset=False)
        params = self._params(
            candidates=candidates,
            weights=_as_array(weights),
            scores=_as_array(scores),
            costs=_as_array(costs),
            groups=_as_array(y if groups is None and self.within_groups else groups),
            already=already,
            query=query,
        )
        selection = Selection(rows, params, self._search())
        self._keep(with_plain_notes(selection.solve()))
        assert isinstance(selection.source, MemorySource)
        picks = None if self._is_precomputed else selection.source.rows.features[self.ranking_]
        self._predictor = predictor_record(selection.summary, picks)
        place_of = np.full(selection.summary.n + 1, -1)  # the last entry is for a row without a pick
        place_of[self.ranking_] = np.arange(len(self.ranking_))
        self.labels_ = place_of[self.result_.details["assignment"]]
        return self

    def predict(self, X: MatrixLike) -> Array:
        """Find each row's nearest pick.

        Parameters
        ----------
        X : matrix of shape (m, d)
            With a precomputed metric, it has a column for each row that was fitted.

        Returns
        -------
        array of shape (m,)
            The place of the pick in `ranking_`, or -1, as in `labels_`.
        """
        check_is_fitted(self)
        if not hasattr(self, "_predictor"):
            raise ValueError("this estimator was stored by a version without predict; fit it again")
        rows = self._checked(X, reset=False)
        return predicted_places(self._predictor, rows, self.ranking_, Clock(n_jobs=self.n_jobs))

    @available_if(lambda self: not self._is_precomputed)
    def partial_fit(self, X: MatrixLike, y: object = None, *, already: Unchecked = None) -> SampleSelector:
        """Take one more batch of a stream. `ranking_` counts over all batches, and `rows_` holds the chosen rows.

        Parameters
        ----------
        X : matrix of shape (m, d)
            The batch.
        y : object, default=None
            Ignored.
        already : matrix of shape (m, d), default=None
            Existing rows. It is read at the first batch.

        Returns
        -------
        SampleSelector
            This one.
        """
        rows = self._checked(X, reset=self._selection is None)
        if self._selection is None:
            self._selection = Selection(iter(()), self._params(already=already), self._search())
        self._selection.add(rows)
        self._forget(*_FITTED, "labels_")
        return self

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A stream is solved when its answer is asked for, not after each batch."""
            if name not in _FITTED or self._selection is None:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            result = with_plain_notes(self._selection.solve())
            self._keep(result)
            self.rows_ = result.details["rows"]
            summary = self._selection.summary
            picks = self.rows_ if summary.scaling is None else summary.scaling.apply(self.rows_)
            self._predictor = predictor_record(summary, picks)
            return vars(self)[name]

    def fit_resample(self, X: Unchecked, y: Unchecked = None, **arrays: Unchecked) -> Any:
        """Choose the rows, and return them, most important first.

        Parameters
        ----------
        X : matrix of shape (n, d)
            The rows.
        y : array of shape (n,), default=None
            Their targets.
        **arrays
            The keywords of `fit`.

        Returns
        -------
        matrix of shape (k, d), or a pair
            The chosen rows of X; with y, also their targets.
        """
        check_consistent_length(X, y)
        if arrays.get("candidates") is not None:
            raise ValueError("fit_resample returns rows of X, so it takes no `candidates`; use fit, and ranking_")
        ranking = self.fit(X, y, **arrays).ranking_
        rows = rows_at(X.tocsr() if sp.issparse(X) else X, ranking)
        return rows if y is None else (rows, rows_at(y, ranking))

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if selection := state.pop("_selection", None):
            state["_stream_record"] = stream_record(selection)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_stream" in state:
            state["_stream_record"] = record_from_layout_2(state.pop("_stream"))
        if "_stream_record" in state:
            state["_selection"] = restored_stream(state.pop("_stream_record"))
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._takes_missing
        tags.input_tags.pairwise = self._is_precomputed
        params = SelectParams(radius=self.radius)
        kinds = [kind for kind in OBJECTIVES if kind.name == self.objective and kind.applies_to(params)]
        tags.input_tags.positive_only = any(kind.needs_nonnegative_data for kind in kinds)
        return tags
