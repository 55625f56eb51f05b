"""A scikit-learn estimator that chooses rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_int
from ..core.result import Result
from ..core.types import Array, ColumnLike, Labels, MatrixLike, Unchecked, VectorLike, dense
from ..solve.params import SearchParams
from .driver import Selection
from .metrics.registry import METRICS
from .objectives.registry import OBJECTIVES
from .params import SelectParams
from .scikit import BaseEstimator, Tags, available_if, check_consistent_length, rows_at, seed_of, validate_data
from .stored_streams import record_from_layout_2, register_layout_2, restored_stream, stream_record

register_layout_2()

#: The attributes that an answer sets.
_FITTED = ("result_", "ranking_", "gains_", "sizes_", "rows_")
_FLOATS = [np.float64, np.float32]


def _as_array(values: Unchecked) -> Array | None:
    """Without any labels, as scikit-learn joins by position."""
    return None if values is None else np.asarray(values)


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
    include: Labels | None = None
    scale = "none"
    radius: float | None = None
    score_weight = 1.0
    budget: float | None = None
    per_group = "even"
    relevance = 0.5

    #: The stream that `partial_fit` feeds.
    _selection: Selection | None = None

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
        random_state: int | np.random.RandomState | None = 0,
        include: Labels | None = None,
        scale: str = "none",
        radius: float | None = None,
        score_weight: float = 1.0,
        budget: float | None = None,
        per_group: str = "even",
        relevance: float = 0.5,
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

    def _params(self, **arrays: Unchecked) -> SelectParams:
        is_share = isinstance(self.n_samples, float) and self.n_samples < 1
        return SelectParams(
            k=self.n_samples if is_share else check_int(self.n_samples, "n_samples"),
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
    ) -> SampleSelector:
        """The keywords are arrays, as in `select`. y is ignored; pass it as `groups` to balance the classes."""
        rows = validate_data(self, X, accept_sparse="csr", dtype=_FLOATS)
        self._forget("_selection", "rows_")
        if query is not None:
            query = np.atleast_2d(np.asarray(dense(query), rows.dtype))
        if already is not None and not self._is_precomputed and np.shape(already)[0]:
            already = validate_data(self, already, reset=False, accept_sparse="csr")
        params = self._params(
            weights=_as_array(weights),
            scores=_as_array(scores),
            costs=_as_array(costs),
            groups=_as_array(groups),
            already=already,
            query=query,
        )
        self._keep(Selection(rows, params, self._search()).solve())
        return self

    @available_if(lambda self: not self._is_precomputed)
    def partial_fit(self, X: MatrixLike, y: object = None, *, already: Unchecked = None) -> SampleSelector:
        """Take one more batch of a stream. `ranking_` counts over all batches, and `rows_` holds the chosen rows.

        `already` is read at the first batch.
        """
        rows = validate_data(self, X, reset=self._selection is None, accept_sparse="csr", dtype=_FLOATS)
        if self._selection is None:
            self._selection = Selection(iter(()), self._params(already=already), self._search())
        self._selection.add(rows)
        self._forget(*_FITTED)
        return self

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A stream is solved when its answer is asked for, not after each batch."""
            if name not in _FITTED or self._selection is None:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            result = self._selection.solve()
            self._keep(result)
            self.rows_ = result.details["rows"]
            return vars(self)[name]

    def fit_resample(self, X: Unchecked, y: Unchecked = None, **arrays: Unchecked) -> Any:
        """The chosen rows of X, most important first; with y, the pair (X, y). The keywords are those of `fit`."""
        check_consistent_length(X, y)
        ranking = self.fit(X, **arrays).ranking_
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
        tags.input_tags.pairwise = self._is_precomputed
        params = SelectParams(radius=self.radius)
        kinds = [kind for kind in OBJECTIVES if kind.name == self.objective and kind.applies_to(params)]
        tags.input_tags.positive_only = any(kind.needs_nonnegative_data for kind in kinds)
        return tags
