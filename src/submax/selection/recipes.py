"""From rows of numbers to an objective, by name: shared by the command line, the estimators and partitioned runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.checks import choice
from ..core.types import Array
from ..objectives.base import Objective
from ..objectives.concave import FeatureBased, SaturatedCoverage
from ..objectives.coverage import Coverage
from ..objectives.facility import FacilityLocation
from ..objectives.logdet import LogDet
from ..objectives.pairwise import GraphCut
from .similarity import METRICS, similarity

OBJECTIVES = ["facility-location", "graph-cut", "saturated-coverage", "log-det", "feature-based", "coverage"]
SCALINGS = ["standard", "minmax", "none"]
#: Above this many rows, similarities are kept for nearest neighbours only, unless the user says otherwise.
DENSE_LIMIT = 10_000


class Moments(NamedTuple):
    """What scaling needs to know of each column."""

    mean: Array
    variance: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, rows: Array) -> Moments:
        return cls(
            rows.mean(axis=0, dtype=np.float64), rows.var(axis=0, dtype=np.float64), rows.min(axis=0), rows.max(axis=0)
        )

    def scaling(self, name: str) -> tuple[Any, Any]:
        """The shift and the divisor of each column. A constant column becomes zero."""
        if choice(name, "scaling", SCALINGS) == "none":
            return 0.0, 1.0
        shift, spread = (self.mean, np.sqrt(self.variance)) if name == "standard" else (self.low, self.high - self.low)
        return np.where(self.high > self.low, shift, self.low), np.where(self.high > self.low, spread, 1.0)


@dataclass(frozen=True)
class Recipe:
    objective: str = "facility-location"
    metric: str = "euclidean"
    neighbors: int | None = None  # None chooses by size, and 0 keeps all
    redundancy: float = 1.0
    concave: str = "sqrt"
    alpha: float = 0.1
    ridge: float = 1.0
    gamma: float | None = None

    def __post_init__(self) -> None:
        choice(self.objective, "objective", OBJECTIVES)
        choice(self.metric, "metric", [*METRICS, "precomputed"])

    @property
    def default_scaling(self) -> str:
        if self.objective == "feature-based":
            return "minmax"
        return "none" if self.objective == "coverage" or self.metric in ("cosine", "precomputed") else "standard"

    def neighbor_count(self, n: int, k: int | None) -> int | None:
        if self.objective in ("log-det", "feature-based", "coverage") or self.metric == "precomputed":
            return None
        if self.neighbors is None and n > DENSE_LIMIT:
            return int(np.clip(n // max(1, k or n), 20, 50))
        return self.neighbors or None

    def build(self, rows: Any, k: int | None, labels: Any = None, n_jobs: int | None = None) -> Objective:
        n = rows.shape[0]
        if self.objective == "feature-based":
            return FeatureBased(rows, self.concave, labels=labels)
        if self.objective == "coverage":
            return Coverage(rows, labels=labels)
        if self.metric == "precomputed":
            matrix = rows
        elif self.objective == "log-det" and self.metric == "cosine":
            rows = rows.toarray() if sp.issparse(rows) else rows
            rows = np.asarray(rows, np.float64)
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
            return LogDet(features=rows / np.where(lengths > 0, lengths, 1), ridge=self.ridge, labels=labels)
        elif self.objective == "log-det" and n > 2 * DENSE_LIMIT:
            raise ValueError(f"log-det on {n:,} rows would need a full kernel; use the cosine metric, which needs none")
        else:
            matrix = similarity(rows, self.metric, self.neighbor_count(n, k), gamma=self.gamma, n_jobs=n_jobs)
        if self.objective == "facility-location":
            return FacilityLocation(matrix, labels=labels)
        if self.objective == "graph-cut":
            return GraphCut(matrix, self.redundancy, labels=labels)
        if self.objective == "log-det":
            return LogDet(matrix, self.ridge, labels=labels)
        return SaturatedCoverage(matrix, self.alpha, labels=labels)
