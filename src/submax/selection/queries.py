"""Choosing near a query. Relevance becomes each row's score, and decides which rows are worth representing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..core.types import Array
from .job import Job, blocks
from .options import Options
from .rows import Rows
from .scoring import POINTS
from .space import Space

#: A row's weight is its relevance, from 0 to 1, to this many times the power `relevance`.
_SHARPNESS = 4
#: Where the relevance is all that counts, the other objectives count this little beside it.
_LEAST_DIVERSITY = 1e-6


def focus(similarities: Array, k: int, relevance: float) -> tuple[Array, Array]:
    """Each row's weight and its score in facility location. `similarities` has a row for each query."""
    queries, n = similarities.shape
    if relevance == 0:
        return np.ones(n), np.zeros(n)
    count = min(n, math.ceil(k / relevance**2 / queries)) if relevance > 1e-6 else n
    low, weights = similarities.min(axis=1, keepdims=True), np.zeros(n)
    spans = similarities.max(axis=1, keepdims=True) - low
    shares = np.divide(similarities - low, spans, out=np.ones_like(similarities), where=spans > 0)
    for line in shares:
        near = line >= np.partition(line, n - max(1, count))[n - max(1, count)]
        weights[near] = np.maximum(weights[near], line[near] ** (_SHARPNESS * relevance))
    return (1 - relevance) * weights, relevance * similarities.max(axis=0)


def towards(queries: Any, rows: Rows, space: Space, options: Options, k: int, job: Job) -> Rows:
    """The rows, with the weights and the scores that make their objective that of the query."""
    embedded, relevance = space.embed(queries), options.relevance
    job.begin("comparing with the query")
    parts = job.map(
        lambda part: space.exact_keys(embedded, space.embed(rows.features[part])),
        blocks(rows.n, 4 * POINTS),
        timed=False,
    )
    keys = np.hstack(parts)
    if options.serves:
        weights, scores = focus(space.similarities(keys), k, relevance)
        return rows._replace(weights=rows.weights * weights, bonus=rows.bonus + scores)
    odds = relevance / max(1 - relevance, _LEAST_DIVERSITY)
    scores = (
        space.similarities(keys.min(axis=0))
        if options.objective == "log-det"
        else -space.distances(keys.min(axis=0)) * max(1, k - 1) / 2
    )
    return rows._replace(bonus=rows.bonus + odds * scores)
