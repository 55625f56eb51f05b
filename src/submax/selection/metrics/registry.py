"""Every metric, by name. No other code compares these names."""

from __future__ import annotations

from ...core.checks import check_option
from ..params import SelectParams
from .base import Metric
from .bits import PACKED_FORMS
from .columnwise import Hamming, Manhattan
from .euclidean import Euclidean, Haversine, Mahalanobis, Rbf
from .gower import Gower
from .moments import Moments
from .own import OwnMetric
from .precomputed import Precomputed
from .products import Correlation, Cosine, Jaccard, Tanimoto
from .shingles.metric import Shingles

_CLASSES: list[type[Metric]] = [
    Euclidean,
    Rbf,
    Manhattan,
    Mahalanobis,
    Haversine,
    Cosine,
    Correlation,
    Tanimoto,
    Jaccard,
    Hamming,
    Gower,
    Precomputed,
]
METRICS = {metric.name: metric for metric in _CLASSES}


def default_metric(params: SelectParams) -> type[Metric]:
    if params.as_bits:
        return Tanimoto
    if params.as_shingles:
        return Jaccard
    return Euclidean if params.text is None else Cosine


def metric_named(params: SelectParams) -> type[Metric]:
    if not params.metric:
        return default_metric(params)
    if callable(params.metric):
        return OwnMetric
    return METRICS[check_option(params.metric, "metric", METRICS)]


def metric_for(params: SelectParams) -> type[Metric]:
    """The class for the form that the rows have."""
    metric_type = metric_named(params)
    if params.pairs is not None:
        return Precomputed
    if params.as_shingles:
        if metric_type not in (Jaccard, Tanimoto):
            raise ValueError(f"`shingles` are compared by jaccard, not by {metric_type.name}; drop `metric`")
        return Shingles
    if not params.as_bits:
        return metric_type
    if metric_type not in PACKED_FORMS:
        able = ", ".join(kind.name for kind in PACKED_FORMS)
        raise ValueError(
            f"fingerprints and packed bits are compared by {able}, not by {metric_type.name}; drop `metric`"
        )
    return PACKED_FORMS[metric_type]


def fitted(
    kind: type[Metric], asked: object, moments: Moments | None, sparse: bool, gamma: float | None = None
) -> Metric:
    """`asked` is the `metric` that the user gave."""
    metric = kind(moments, sparse, gamma)
    if isinstance(metric, OwnMetric) and callable(asked):
        metric.function = asked
    return metric
