"""The one table of what each source can do. Rows in memory can do everything."""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import NamedTuple

from ...core.labels import has_labels
from ...solve.params import SearchParams
from ..objectives.base import RowObjective
from ..params import ROLES, SelectParams
from ..validation import no_effect


class SourceKind(enum.Enum):
    MEMORY = enum.auto()
    STREAM = enum.auto()
    PARTITIONS = enum.auto()
    #: Files in which near copies are sought, or rows to avoid.
    CORPUS = enum.auto()


class Request(NamedTuple):
    objective: RowObjective
    params: SelectParams
    search: SearchParams
    on_cluster: bool


class Feature(NamedTuple):
    """Something that a request may ask for, and whether a stream, partitions and a corpus can give it."""

    #: How a message names it. `{objective}` stands for the objective's name.
    wording: str
    is_asked: Callable[[Request], object]
    stream: bool = False
    partitions: bool = False
    corpus: bool = False


def _as_array(role: str) -> Feature:
    return Feature(f"`{role}` as an array", lambda request: not isinstance(getattr(request.params, role), str | None))


def _has_text(request: Request) -> bool:
    return request.params.text is not None


FEATURES = [
    # Labels are known only with all the rows at hand.
    Feature("`start`", lambda request: has_labels(request.search.start)),
    Feature("`include`", lambda request: has_labels(request.search.include)),
    Feature("`exclude`", lambda request: has_labels(request.search.exclude)),
    *map(_as_array, ROLES),
    # These speak of the objective on all rows, which no one search sees.
    Feature("`bound`", lambda request: request.search.bound),
    Feature("`target`", lambda request: request.search.target is not None),
    Feature("`max_evaluations`", lambda request: request.search.max_evaluations is not None),
    Feature("`method`", lambda request: request.search.method != "auto", stream=True),
    # These need something of all the rows before the first can be read.
    Feature("`missing='mean'`", lambda request: request.params.missing == "mean"),
    Feature("`query`", lambda request: request.params.query is not None),
    Feature("`candidates`", lambda request: request.params.candidates is not None),
    Feature("`avoid`", lambda request: request.params.avoid is not None, corpus=True),
    Feature("`separation`", lambda request: request.params.separation is not None, corpus=True),
    Feature("`shingles`", lambda request: request.params.shingles is not None, corpus=True),
    Feature("`packed`", lambda request: request.params.packed),
    Feature("`smiles`", lambda request: request.params.smiles is not None),
    Feature("`within_groups`", lambda request: request.params.within_groups),
    Feature("`pairs`", lambda request: request.params.pairs is not None),
    Feature("{objective}", lambda request: not request.objective.can_be_built, corpus=True),
    Feature("a precomputed matrix", lambda request: request.objective.metric_type.is_precomputed),
    Feature("`text` without `model`", lambda request: _has_text(request) and request.params.model is None, corpus=True),
    Feature(
        "`text` without `shingles`", lambda request: _has_text(request) and not request.params.as_shingles, stream=True
    ),
    Feature("a `k` that is no count", lambda request: not request.params.k_is_count, partitions=True, corpus=True),
    Feature(
        "leaving out `k`",
        lambda request: request.params.count(1) is None and not request.objective.serves_rows,
        stream=True,
        corpus=True,
    ),
    # Partitions accept `neighbors`, with a warning that it does nothing there.
    Feature("`neighbors`", lambda request: request.params.neighbors is not None, partitions=True),
    Feature("`parts`", lambda request: request.params.parts is not None, partitions=True),
    Feature("a cluster", lambda request: request.on_cluster, partitions=True, corpus=True),
    Feature("{objective}", lambda request: not request.objective.in_stream, partitions=True),
    Feature("{objective}", lambda request: not request.objective.in_partitions, stream=True, corpus=True),
    Feature("`share`", lambda request: request.params.share != 1, stream=True, partitions=True),
    Feature(
        "a `separation` other than the `radius`",
        lambda request: request.params.separation not in (None, 0, request.params.radius),
    ),
]

_REFUSALS = {
    SourceKind.STREAM: "{} needs all the rows at once, so a stream cannot have it; drop it, or pass the whole table",
    SourceKind.PARTITIONS: "{} is not available when selecting in parts; drop it, or drop the cluster and `parts`",
}
_REFUSALS[SourceKind.CORPUS] = _REFUSALS[SourceKind.PARTITIONS]


def refusal(kind: SourceKind, request: Request) -> str | None:
    """Why this kind of source cannot serve the request; or None if it can."""
    if kind is SourceKind.MEMORY:
        return None
    for feature in FEATURES:
        if not getattr(feature, kind.name.lower()) and feature.is_asked(request):
            return _REFUSALS[kind].format(feature.wording.format(objective=request.objective.name))
    return None


def idle_in(kind: SourceKind, request: Request) -> list[str]:
    """A remark on each argument that this kind of source accepts, and does nothing with."""
    if kind is SourceKind.PARTITIONS and request.params.neighbors is not None:
        return [no_effect("neighbors", "no task's memory grows with the square of its rows")]
    # A search without limits on a quadratic objective does use a cluster.
    has_no_use = request.params.k is not None or request.objective.in_corpus
    if kind is SourceKind.MEMORY and request.search.executor is not None and has_no_use:
        return [
            no_effect("executor", "only files in pieces and Dask DataFrames are shared out; `n_jobs` gives threads")
        ]
    return []
