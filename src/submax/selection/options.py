"""What a selection is asked to do, apart from its data and its search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..core.checks import check_float, check_int, check_option, resolve_k
from .scaling import SCALINGS
from .space import METRICS

OBJECTIVES = [
    "facility-location",
    "graph-cut",
    "saturated-coverage",
    "log-det",
    "feature-based",
    "coverage",
    "k-medoids",
    "max-min",
    "max-sum",
]
#: The objectives that are stated in distances, and so in the user's own units.
IN_DISTANCES = ["k-medoids", "max-min", "max-sum"]


@dataclass(frozen=True)
class Options:
    """The arguments of `select`, which describes them."""

    k: Any = None
    objective: str = "facility-location"
    metric: str = ""
    columns: Sequence[Any] | None = None
    ignore: Sequence[Any] = ()
    id: str | None = None
    scale: str | None = None
    missing: str = "error"
    weights: Any = None
    radius: float | None = None
    scores: Any = None
    score_weight: float = 1.0
    costs: Any = None
    budget: float | None = None
    at_most: bool = False
    groups: Any = None
    per_group: str = "even"
    quota: int | None = None
    neighbors: int | None = None
    redundancy: float = 1.0
    concave: str = "sqrt"
    alpha: float = 0.1
    ridge: float = 1.0
    query: Any = None
    relevance: float = 0.5
    text: str | None = None
    model: Any = None

    def __post_init__(self) -> None:
        if not self.metric:
            object.__setattr__(self, "metric", "euclidean" if self.text is None else "cosine")
        objective = check_option(self.objective, "objective", OBJECTIVES)
        check_option(self.metric, "metric", [*METRICS, "precomputed"])
        check_option(self.scale or "none", "scaling", SCALINGS)
        check_option(self.missing, "rule for missing values", ["error", "drop", "mean"])
        check_option(self.per_group, "per_group", ["even", "proportional"])
        check_float(self.score_weight, "score_weight")
        self.count(1)
        for name, needed in (("budget", "costs"), ("quota", "groups")):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise ValueError(f"{name} needs {needed} (--{name} needs --{needed[:-1]} COLUMN)")
        if self.per_group != "even" and (self.groups is None or self.quota is not None):
            raise ValueError("per_group needs groups, and no quota (--per-group needs --group COLUMN)")
        if self.radius is not None and (check_float(self.radius, "radius", 0) < 0 or objective != "coverage"):
            raise ValueError("radius goes with the objective 'coverage'; choose that, or drop the radius")
        if self.weights is not None and not (self.serves or objective in ("graph-cut", "saturated-coverage")):
            raise ValueError(
                f"weights count rows that are represented or covered, which {objective} does not do; use scores"
            )
        if self.neighbors is not None and check_int(self.neighbors, "neighbors") and objective in IN_DISTANCES:
            raise ValueError(
                f"{objective} needs each row's distance to every pick, so drop neighbors; it needs no matrix"
            )
        if self.metric == "haversine" and self.scaling != "none":
            raise ValueError("haversine needs degrees as they are; drop scale")
        if objective == "max-min" and (self.scores is not None or (self.costs is not None and self.budget is None)):
            raise ValueError(
                "max-min is a distance, to which nothing can be added; drop the scores and costs, or use max-sum"
            )
        if not 0 <= check_float(self.relevance, "relevance") <= 1:
            raise ValueError(f"relevance must be between 0, for diversity alone, and 1, not {self.relevance}")
        if self.query is not None and (
            objective not in ("facility-location", "log-det", "max-sum") or self.metric == "precomputed"
        ):
            raise ValueError(
                "query goes with facility-location, log-det or max-sum, and a metric that is not precomputed; "
                "otherwise use scores"
            )
        if self.model is not None and self.text is None:
            raise ValueError("model needs text (--model needs --text COLUMN)")
        if self.text is not None and (self.columns is not None or self.metric in ("precomputed", "haversine")):
            raise ValueError("text takes the place of the columns; drop columns, and any metric of numbers")

    @property
    def serves(self) -> bool:
        """Whether each row counts by its nearest chosen row."""
        return self.objective in ("facility-location", "k-medoids") or self.radius is not None

    @property
    def compares(self) -> bool:
        """Whether the objective needs distances or similarities between rows."""
        return self.objective not in ("feature-based", "coverage") or self.radius is not None

    @property
    def scaling(self) -> str:
        if self.scale is not None:
            return self.scale
        if self.text is not None and (self.model is None or self.objective != "feature-based"):
            return "none"
        if self.objective == "feature-based":
            return "minmax"
        own_units = self.objective in ("coverage", *IN_DISTANCES)
        return "standard" if self.metric in ("euclidean", "rbf", "manhattan") and not own_units else "none"

    def count(self, n: int) -> int | None:
        return resolve_k(self.k, n)
