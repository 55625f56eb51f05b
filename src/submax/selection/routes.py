"""Choosing how a request is solved, by what each way would cost; and stating only what holds for all the rows."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Any

import numpy as np

from ..core import costs
from ..core.machine import available
from ..core.result import Result
from ..core.run import Stop
from ..core.types import Array, dense
from ..objectives.base import Objective
from ..solve.ranking import rank_positions
from .job import Job
from .options import IN_DISTANCES, Options
from .recipes import TREE_COLUMNS, UnstoredService, objective_of
from .request import Found, Request
from .rounds import Engine
from .scoring import Tally, nearest_keys, tally
from .spreading import spread
from .stand_ins import by_stand_in

#: Copies of a full matrix that building the objective may hold at once.
_COPIES = 3
#: The most pairs within a radius that are stored, and the rows from which their number is estimated.
_MOST_COVERS, _PROBES = 2e7, 64
#: Seconds for each entry of a full matrix: building it, checking it, and greedy on it.
_ENTRY_SECONDS = 2e-8
#: Pairs up to which an objective that has no engine of its own gets its full matrix.
_PLAIN_PAIRS = 1e8


def _fits(request: Request, most_pairs: float) -> bool:
    pairs = request.rows.n**2
    return pairs <= most_pairs and (pairs < costs.FULL_PAIRS or 8 * _COPIES * pairs < available())


def _few_covers(request: Request) -> bool:
    space, features, n = request.space, request.rows.features, request.rows.n
    by_tree = space.squared and not space.sparse and features.shape[1] <= TREE_COLUMNS
    if not (by_tree or n * n <= _PLAIN_PAIRS):
        return False
    some = [space.embed(features[request.generator().permutation(n)[:count]]) for count in (_PROBES, 20_000)]
    return bool((request.losses(space.exact_keys(*some)) == 0).mean() * n * n <= _MOST_COVERS)


def _is_direct(request: Request) -> bool:
    """Whether the objective itself is cheap enough to build, or is what the user's options ask for."""
    options, pairs = request.options, request.rows.n**2
    if (
        not options.compares
        or options.metric == "precomputed"
        or (options.objective == "log-det" and request.space.angular)
    ):
        return True
    if options.neighbors is not None and options.objective != "log-det":
        return True
    if pairs > costs.FULL_PAIRS / 10 and pairs * _ENTRY_SECONDS > request.job.remaining and request.method == "auto":
        return False
    if options.radius is not None and _few_covers(request):
        return True
    if request.method != "auto" or any(request.search.get(name) is not None for name in ("target", "max_evaluations")):
        return _fits(request, costs.PROOF_PAIRS)
    if request.search.get("bound") and not options.serves:
        return _fits(request, costs.PROOF_PAIRS)
    return _fits(request, costs.FULL_PAIRS if options.serves or options.objective in IN_DISTANCES else _PLAIN_PAIRS)


def _solved(request: Request, f: Objective) -> Found:
    result, n = request.solve(f), request.rows.n
    request.job.begin("ranking")
    held = np.arange(f.n) >= n
    order, gains = rank_positions(f, f._mask(result.selected), held, np.append(request.forced, held[n:]))
    if (
        request.options.objective == "k-medoids" and len(gains) and not held.any()
    ):  # the empty set has no cost to start from
        gains[0] += result.value - gains.sum()
    return Found(order[order < n], result, gains[order < n], result.value)


def _served(request: Request, held: Array | None) -> Found:
    if request.method != "auto":
        request.job.run.note("no matrix of this size fits, so each gain compares a row with all; 'auto' is far faster")
        return _solved(request, UnstoredService(request, held))
    job, engine = request.job, Engine(request, held)
    proves = bool(request.search.get("bound")) and _fits(request, costs.PROOF_PAIRS)
    proves = proves and 3 * request.rows.n**2 * _ENTRY_SECONDS < job.remaining
    scoring, job.reserve = job.reserve, job.reserve + (0.8 * job.remaining if proves and job.limit else 0.0)
    engine.search()
    job.reserve = scoring
    if proves and job.run.halted != "interrupted":
        job.run.halted, start = None, np.isin(np.arange(request.rows.n), engine.chosen)
        with contextlib.suppress(Stop):
            return _solved(dataclasses.replace(request, start=start), objective_of(request))
    return Found(engine.ranking())


def _sizes_from_matrix(request: Request, ranking: Array) -> Array:
    options, features = request.options, request.rows.features
    rows = (
        dense(features[ranking]) if request.held is None else np.vstack([dense(request.held), dense(features[ranking])])
    )
    weights = request.rows.weights if features.shape[1] == request.rows.n else np.ones(features.shape[1])
    if not len(ranking):
        return np.zeros(0)
    in_distances = options.objective in IN_DISTANCES or options.radius is not None
    weights = weights if options.radius is None else weights * (rows.min(axis=0) <= options.radius)
    return np.bincount(rows.argmin(axis=0) if in_distances else rows.argmax(axis=0), weights, len(rows))[
        -len(ranking) :
    ]


def tally_of(request: Request, picks: Any, own: Array | None, held: Array | None) -> Tally:
    """The rows' tally against the picks' features.

    Under a radius, a pick's size counts only the rows that it covers.
    """
    rows, space, options = request.rows, request.space, request.options
    unserved = 0.0 if options.objective == "k-medoids" else 1.0
    if options.radius is not None:
        edge = np.nextafter(space.key_at(options.radius) * (1 + 1e-12), np.inf)
        held = np.minimum(np.inf if held is None else held, np.full(rows.n, edge))
    return tally(
        space, request.losses, space.embed(picks), rows.features, rows.weights, request.job, held, unserved, own
    )


def held_keys(request: Request) -> Array | None:
    if request.held is None or request.options.metric == "precomputed":
        return None
    request.job.begin("comparing with the rows held already")
    return nearest_keys(request.space, request.space.embed(request.held), request.rows.features, request.job)


def find(request: Request, held: Array | None) -> Found:
    if _is_direct(request):
        try:
            return _solved(request, objective_of(request))
        except Stop:
            if request.options.neighbors:
                raise ValueError(
                    "the time limit came before the neighbours were found; allow more, or drop neighbors"
                ) from None
            request = dataclasses.replace(request, search=request.search | {"method": "auto"})
    if request.method == "auto" and any(request.search.get(name) is not None for name in ("target", "max_evaluations")):
        request.job.run.note("target and max_evaluations need a full matrix, and were not used; set time_limit instead")
        request = dataclasses.replace(request, search=request.search | {"target": None, "max_evaluations": None})
    if request.options.serves:
        return _served(request, held)
    if request.method != "auto":
        request.job.run.note(f"no matrix of this size fits, so {request.method} ran on promising rows, not on all")
    return spread(request, held) if request.options.objective == "max-min" else by_stand_in(request)


def unproven(job: Job, method: str, value: float, n: int) -> Result:
    """A result with no guarantee and no bound."""
    if job.run.halted == "time_limit" and not job.evaluations:
        job.run.note("the time limit came before any search, so this is merely a feasible set")
    return Result(
        selected=[],
        indices=np.zeros(0, np.int64),
        value=value,
        guarantee=None,
        upper_bound=None,
        gap=None,
        bound_name=None,
        status=job.run.halted or "finished",
        method=method,
        seconds=job.run.seconds,
        evaluations=job.evaluations,
        history=[(job.run.seconds, value)],
        notes=[],
        n=n,
        details={"history_evaluations": [job.evaluations]},
    )


def summed_up(
    options: Options, found: Found, counted: Tally, bonus: Array, weight: float
) -> tuple[float, dict[str, Any]]:
    """The value and the details. `bonus` is that of the picks in their order, and `weight` that of all rows."""
    gains, value = found.gains, found.value
    if gains is None or value is None:
        gains, value = counted.gains + bonus, (options.objective != "k-medoids") * weight - counted.loss + bonus.sum()
    details: dict[str, Any] = {"gains": gains.tolist(), "sizes": counted.sizes.tolist()}
    if options.objective == "k-medoids" and len(bonus):
        details["mean_distance"] = float(bonus.sum() - value) / (weight or 1.0)
    return float(value), details


def choose(request: Request) -> tuple[Array, Result]:
    """The chosen rows in order of importance, and a result that lacks only their labels."""
    rows, options, job = request.rows, request.options, request.job
    size = request.limits.likely_size(rows)
    columns = rows.features.nnz / rows.n if request.space.sparse else rows.features.shape[1]
    job.reserve = (
        (options.metric != "precomputed")
        * costs.scoring_seconds(rows.n, size, columns)
        * (1 if options.serves or options.objective in IN_DISTANCES else 5)
    )
    held = held_keys(request)
    found = find(request, held)
    job.begin("scoring on all rows")
    if options.metric == "precomputed":
        counted = Tally(np.zeros(0), _sizes_from_matrix(request, found.ranking), 0.0)
    else:
        counted = tally_of(request, rows.features[found.ranking], found.ranking, held)
        if request.weights is not None:
            plain = dataclasses.replace(request, rows=rows._replace(weights=request.weights))
            counted = counted._replace(sizes=tally_of(plain, rows.features[found.ranking], found.ranking, held).sizes)
    value, details = summed_up(options, found, counted, rows.bonus[found.ranking], rows.weights.sum())
    if found.bound is not None and value <= found.bound:
        claims: dict[str, Any] = {"guarantee": 0.5}
        if request.search.get("bound"):
            claims |= {
                "upper_bound": found.bound,
                "gap": 1 - value / found.bound if found.bound else 0.0,
                "bound_name": "farthest points",
            }
        found = found._replace(result=dataclasses.replace(unproven(job, request.method, value, rows.n), **claims))
    if found.result is None:
        job.run.note_no_guarantee("the search saw samples and short lists of pairs; the value is that of all rows")
        if request.search.get("bound"):
            job.run.note("no bound: that needs a full matrix of all pairs, for which there was no time or no memory")
    result = found.result or unproven(job, request.method, value, rows.n)
    return found.ranking, dataclasses.replace(result, details=result.details | details)
