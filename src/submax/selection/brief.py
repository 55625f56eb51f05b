"""Plain facility location on a few rows, for callers in a loop: the same kernels, with no supervision."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

import numpy as np

from ..algorithms.greedy import greedy_order
from ..core.compile_clock import compiling
from ..core.meter import USED, unlimited
from ..core.result import Result
from ..core.rows import rows_of
from ..core.types import Array
from ..objectives.contract import SetFunction
from ..objectives.facility import GrowingState
from ..problem.constraints import Exactly
from ..problem.rules import Rules
from ..search.facility_location.lists import CandidateLists
from ..search.facility_location.swap_search import SwapSearch
from ..search.temperature import temperature_for
from .options import Options
from .preparation import moments_of
from .queries import focus
from .scaling import Scaling
from .space import Space

#: The most rows, and the most values, for which the whole takes some milliseconds.
_MOST_ROWS, _MOST_VALUES = 1000, 2**19
#: The default call anneals for so many sweeps, from this heat.
_SWEEPS, _HEAT = 30, 1.0
_DEFAULTS = {
    field.name: field.default
    for field in dataclasses.fields(Options)
    if field.name not in ("k", "metric", "scale", "query", "relevance")
}


def _is_plain(options: Options) -> bool:
    given = vars(options)
    return all(
        given[name] is default or (type(given[name]) is type(default) and given[name] == default)
        for name, default in _DEFAULTS.items()
    )


def _is_numbers(data: Any) -> bool:
    return (
        type(data) is np.ndarray
        and data.dtype.kind == "f"
        and data.dtype.itemsize in (4, 8)
        and data.size > 0
        and math.isfinite(data.sum())
    )


def applies(data: Any, options: Options, search: dict[str, Any]) -> bool:
    """Anything else, and anything that may be wrong, is left to the full path."""
    query = options.query
    if (
        search["method"] not in (("greedy",) if query is None else ("greedy", "auto"))
        or options.metric == "precomputed"
    ):
        return False
    if not _is_plain(options):
        return False
    unused = all(
        value is None or value is False or (isinstance(value, tuple) and not value)
        for name, value in search.items()
        if name not in ("method", "seed", "n_jobs")
    )
    if not (
        unused
        and type(search["seed"]) is int
        and search["seed"] >= 0
        and search["n_jobs"] in (None, 1)
        and _is_numbers(data)
        and data.ndim == 2
    ):
        return False
    fits = len(data) <= _MOST_ROWS and data.size <= _MOST_VALUES and 0 < (options.count(len(data)) or 0) <= len(data)
    return fits and (
        query is None or (_is_numbers(query) and query.ndim in (1, 2) and query.shape[-1] == data.shape[1])
    )


def _greedy(matrix: Array, scores: Array, k: int, meter: Array) -> tuple[Array, Array]:
    state = GrowingState(np.zeros(len(matrix), bool), rows_of(matrix), -scores, np.zeros(matrix.shape[1]))
    order = greedy_order(state, matrix.sum(axis=1) + scores, k, meter)
    served = np.maximum.accumulate(matrix[order]).sum(axis=1)
    served[1:] -= served[:-1].copy()
    return order, served + scores[order]


def _improved(matrix: Array, scores: Array, chosen: Array, seed: int, meter: Array) -> Array:
    (n, m), nothing, rng = matrix.shape, np.zeros(len(matrix), bool), np.random.default_rng(seed)
    places = np.arange(n + 1, dtype=np.uint64) * np.uint64(m), np.tile(np.arange(m, dtype=np.uint32), n)
    lists = CandidateLists(*places, matrix.astype(np.float32).ravel(), -scores, m)
    mover, order, work = (
        SwapSearch(lists, Rules(Exactly(len(chosen)), SetFunction(n, None), nothing, ~nothing), meter),
        np.arange(n),
        _SWEEPS * n * (m + 30.0),
    )
    mover.move_to(np.isin(order, chosen))
    mover.descend(order, work)
    best, value = np.flatnonzero(mover.member), mover.value
    if hot := temperature_for(mover.offered, _HEAT * len(chosen)):
        mover.anneal(order, hot, hot / 8, work, int(rng.integers(2**62)))
        mover.descend(order, work)
    return np.flatnonzero(mover.member) if mover.value > value else best


def select_briefly(data: Array, options: Options, method: str, seed: int) -> Result:
    started, compiled, meter, n = time.perf_counter(), compiling.seconds, unlimited(), len(data)
    k, metric = options.count(n) or 0, options.metric
    queries = None if options.query is None else options.query.reshape(-1, data.shape[1])
    moments = moments_of(data, options)
    if moments is not None and options.scaling != "none":
        scaling = Scaling.of(moments, options.scaling)
        data, moments = scaling.apply(data), scaling.moments(moments)
        queries = None if queries is None else scaling.apply(queries)
    space = Space(metric, moments)
    points, weights, scores = space.embed(data), np.ones(n), np.zeros(n)
    if queries is not None:
        weights, scores = focus(
            space.similarities(space.exact_keys(space.embed(queries), points)), k, options.relevance
        )
    counted = np.flatnonzero(weights)
    keys = space.exact_keys(points[counted], points)
    keys[np.arange(len(counted)), counted] = 0
    matrix = np.multiply(space.similarities(keys).T, weights[counted], order="C")
    order, gains = _greedy(matrix, scores, k, meter)
    if method == "auto" and len(counted):
        chosen = _improved(matrix, scores, order, seed, meter)
        places, own = _greedy(matrix[chosen], scores[chosen], k, meter)
        order, gains = (chosen[places], own) if own.sum() > gains.sum() else (order, gains)
    indices, value, compiled = np.sort(order), float(gains.sum()), compiling.seconds - compiled
    sizes = np.bincount(space.keys(space.facing(points[order]), points).argmin(axis=0), minlength=k).astype(float)
    seconds, ranking, evaluations = time.perf_counter() - started - compiled, order.tolist(), int(meter[USED]) + n
    details = {
        "ranking": ranking,
        "positions": list(ranking),
        "gains": gains.tolist(),
        "sizes": sizes.tolist(),
        "columns": None,
    }
    return Result(
        selected=indices.tolist(),
        indices=indices,
        value=value,
        guarantee=1 - 1 / math.e,
        upper_bound=None,
        gap=None,
        bound_name=None,
        status="finished",
        method=method,
        seconds=seconds,
        evaluations=evaluations,
        history=[(seconds, value)],
        notes=[],
        n=n,
        details=details | {"history_evaluations": [evaluations], "compile_seconds": compiled},
    )
