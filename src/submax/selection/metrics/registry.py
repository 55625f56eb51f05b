"""Every metric, by name. No other code compares these names."""

from __future__ import annotations

from ...core.checks import check_option
from .base import Metric
from .columnwise import Hamming, Manhattan
from .euclidean import Euclidean, Haversine, Mahalanobis, Rbf
from .precomputed import Precomputed
from .products import Correlation, Cosine, Tanimoto

_CLASSES: list[type[Metric]] = [
    Euclidean,
    Rbf,
    Manhattan,
    Mahalanobis,
    Haversine,
    Cosine,
    Correlation,
    Tanimoto,
    Hamming,
    Precomputed,
]
METRICS = {metric.name: metric for metric in _CLASSES}


def default_metric(for_text: bool) -> type[Metric]:
    return Cosine if for_text else Euclidean


def metric_named(name: str | None, for_text: bool) -> type[Metric]:
    if not name:
        return default_metric(for_text)
    return METRICS[check_option(name, "metric", METRICS)]
