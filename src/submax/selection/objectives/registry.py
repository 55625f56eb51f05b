"""Every objective of `select`, by name. No other code compares these names."""

from __future__ import annotations

from ...core.checks import unknown_option
from ...core.notes import distinct
from ..params import SelectParams
from .base import RowObjective
from .columns import RowColumnCoverage, RowFeatureBased
from .covering import RowKCenter, RowKeepAll, RowSetCover
from .dispersion import RowMaxMin, RowMaxSum, RowSphereExclusion
from .reranking import RowReranking
from .service import RowFacilityLocation, RowKMedoids, RowRadiusCoverage
from .similarities import RowGraphCut, RowLogDet, RowSaturatedCoverage

OBJECTIVES: list[type[RowObjective]] = [
    RowReranking,
    RowFacilityLocation,
    RowKMedoids,
    RowRadiusCoverage,
    RowColumnCoverage,
    RowSetCover,
    RowKCenter,
    RowSphereExclusion,
    RowMaxMin,
    RowMaxSum,
    RowLogDet,
    RowGraphCut,
    RowSaturatedCoverage,
    RowFeatureBased,
    RowKeepAll,
]


def objective_names() -> list[str]:
    return distinct(kind.name for kind in OBJECTIVES)


def objective_type(params: SelectParams) -> type[RowObjective]:
    for kind in OBJECTIVES:
        if kind.name == params.objective and kind.applies_to(params):
            return kind
    raise unknown_option(params.objective, "objective", objective_names())
