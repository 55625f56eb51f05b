"""The objectives that leave no row far from a pick: the fewest picks for a radius, and the least radius for k picks."""

from __future__ import annotations

import math
from dataclasses import replace

from ...core.checks import check_float
from ...core.labels import has_labels
from ...core.types import Array
from ...solve.params import SearchParams
from ..metrics.base import Metric
from ..params import SelectParams
from .base import LargeSolver, RowObjective
from .service import WithinRadius


class _Covering(RowObjective):
    """They are no sums over rows, so they have no form for `maximize`, and no coreset stands for their rows."""

    serves_rows = True
    in_distances = True
    takes_weights = True
    takes_linear_term = False
    heeds_neighbors = False
    can_be_built = False
    scoring_passes = 2


class RowSetCover(WithinRadius, _Covering):
    """The cheapest picks that have a share of the weight within the radius. The value is the weight that they have."""

    name = "set-cover"
    large_solver = LargeSolver.SET_COVER
    parameter = "share"
    chooses_its_size = True
    in_corpus = True
    keeps_best_scored = True

    def __init__(self, params: SelectParams) -> None:
        # Costs are subtracted unless a budget limits them. These are neither, so their budget is endless.
        super().__init__(params if params.costs is None else replace(params, budget=math.inf))
        self._given = params

    def check(self) -> None:
        params = self._given
        if params.radius is None:
            raise ValueError("set-cover needs `radius`, the distance within which a pick covers a row")
        super().check()
        if not 0 <= check_float(params.share, "share") <= 1:
            raise ValueError(f"`share` must be between 0 and 1, not {params.share}; for 95%, say 0.95")
        for name in ("k", "budget", "groups"):
            if getattr(params, name) is not None:
                raise ValueError(
                    f"set-cover takes the fewest or the cheapest picks that suffice, so drop `{name}`; or use the "
                    "objective 'coverage', which covers the most within limits"
                )

    def _beyond_copies(self, search: SearchParams) -> str | None:
        """The first argument that only the general search for a cover can honour."""
        params = self.params
        radius = params.radius or 0.0
        separation = params.separation or 0.0
        asked = {
            "share": params.share != 1,
            "candidates": params.candidates is not None,
            "pairs": params.pairs is not None,
            # The best of each cluster are farther apart than the radius in any case.
            "separation": separation > radius or (0 < separation < radius and params.scores is None),
            "include": has_labels(search.include),
            "exclude": has_labels(search.exclude),
            "start": search.start is not None,
            "method": search.method != "auto",
            "target": search.target is not None,
            "max_evaluations": search.max_evaluations is not None,
            "bound": search.bound and params.scores is None,
        }
        return next((name for name, is_asked in asked.items() if is_asked), None)

    def is_about_copies(self, search: SearchParams) -> bool:
        params = self.params
        other = self._beyond_copies(search)
        if params.scores is None:
            is_symmetric = not self.metric_type.is_precomputed
            return other is None and is_symmetric and (params.as_shingles or bool(params.separation))
        if other is not None:
            raise ValueError(f"with `scores`, set-cover keeps the best of each cluster, so drop `{other}`")
        return True

    @property
    def only_grows(self) -> bool:
        return False

    @property
    def title(self) -> str:
        if self.params.costs is not None:
            return "total cost"
        params = self.params
        is_curated = params.text is not None or params.scores is not None or params.separation == params.radius
        return "rows kept" if is_curated else "sites"


class RowKeepAll(RowObjective):
    """Every row that `avoid` leaves. The value is their number."""

    name = "keep-all"
    large_solver = LargeSolver.KEEP_ALL
    in_distances = True
    chooses_its_size = True
    in_corpus = True
    heeds_neighbors = False
    can_be_built = False
    scoring_passes = 0
    #: The arguments that ask for a choice.
    refused = ("k", "budget", "groups", "scores", "costs", "weights", "separation", "query", "candidates", "already")

    def check(self) -> None:
        if self.params.avoid is None:
            raise ValueError("keep-all keeps the rows that `avoid` leaves, so it needs that")
        for name in self.refused:
            if getattr(self.params, name) is not None:
                raise ValueError(f"keep-all makes no choice, so drop `{name}`; or use another objective")

    @property
    def only_grows(self) -> bool:
        return False

    @property
    def title(self) -> str:
        return "rows kept"


class RowKCenter(_Covering):
    """The value is minus the greatest distance from a row to its nearest pick."""

    name = "k-center"
    large_solver = LargeSolver.K_CENTER
    is_minus_a_cost = True
    has_diminishing_returns = False
    unserved_loss = 0.0

    def losses(self, metric: Metric, reduced: Array) -> Array:
        return metric.distances(reduced)

    @property
    def title(self) -> str:
        return "radius in km" if self.metric_type.is_geographic else "radius"
