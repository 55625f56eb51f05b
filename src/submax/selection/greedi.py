"""Randomized GreeDi (Barbosa, Ene, Nguyen and Ward, ICML 2015): choose in random parts, and merge in rounds."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Array
from ..parallel.cluster import require_dask
from .pieces import Plan, Source
from .recipes import objective_of
from .routes import find, held_keys
from .rows import Rows, concatenate

#: A part's rows by default: where f needs no similarities, and where it needs them all.
_PART_ROWS, _KERNEL_ROWS = 25_000, 4000
#: The parts that one merge takes, at least; and where f needs no similarities, the rows.
_FAN_IN, _MERGED_ROWS = 16, 250_000
_FIELDS = {"positions": "int64", "weights": "float64", "bonus": "float64", "costs": "float64", "groups": "int64"}


class Picks(NamedTuple):
    """What a task passes up: the candidates, the sets that they make up, and the work done."""

    candidates: Rows
    sets: list[Array]
    evaluations: int


def _keyed_frame(piece: Any, first: int, plan: Plan, meta: Any) -> Any:
    """The piece's numbers, with a random key that decides each row's part."""
    import pandas as pd

    frames = [meta]
    for _, start, rows in plan.batches(piece, first):
        frame = pd.DataFrame(rows.features, columns=meta.columns[: rows.features.shape[1]])
        keys = np.random.default_rng([plan.seed, start]).integers(2**62, size=rows.n)
        frames.append(frame.assign(**{name: getattr(rows, name) for name in _FIELDS}, key=keys).astype(meta.dtypes))
    return pd.concat(frames[len(frames) > 1 :], ignore_index=True)


def _pick(plan: Plan, rows: Rows, points: Rows | None, passes: int) -> Picks:
    """Greedy, and if f may not be monotone a second greedy among the rest. Rows that are served count on `points`."""
    if rows.n <= passes * plan.limits.likely_size(rows) and plan.limits.k is not None or not rows.n:
        return Picks(rows, [], 0)
    serves, loose = plan.prepared.options.serves, plan.limits.loosened()
    if plan.limits.ceilings is None and plan.limits.exact:
        loose = plan.limits
    everyone = rows if points is None else concatenate([rows._replace(weights=0 * rows.weights), points])
    request = plan.request(everyone, method="auto" if serves else "greedy")
    request.limits, request.allowed, sets = loose, np.arange(everyone.n) < rows.n, []
    f = None if serves else objective_of(request)
    for _ in range(passes):
        chosen = find(request, held_keys(request)).ranking if f is None else request.solve(f).indices
        sets.append(chosen[chosen < rows.n])
        request.allowed[sets[-1]] = False
    return Picks(rows.take(np.concatenate(sets)), [rows.positions[chosen] for chosen in sets], request.job.evaluations)


def _pick_in_part(frame: Any, plan: Plan, passes: int) -> Picks:
    frame = frame.sort_values("positions")
    rows = Rows(frame.iloc[:, : -len(_FIELDS) - 1].to_numpy(), *(frame[name].to_numpy() for name in _FIELDS))
    if plan.prepared.options.serves and rows.n:  # the part stands for all the rows
        rows = rows._replace(weights=rows.weights * (plan.sizes.sum() / rows.n))
    return _pick(plan, rows, None, passes)


def _joined(children: list[Picks]) -> Picks:
    """In order of position, so that ties fall the same way in every task."""
    rows = concatenate([child.candidates for child in children])
    sets = [chosen for child in children for chosen in child.sets]
    return Picks(rows.take(np.argsort(rows.positions)), sets, sum(child.evaluations for child in children))


def _merge(children: list[Picks], plan: Plan, points: Rows | None, passes: int) -> Picks:
    joined = _joined(children)
    picks = _pick(plan, joined.candidates, points, passes)
    return picks._replace(evaluations=joined.evaluations + picks.evaluations)


def candidates(
    source: Source, plan: Plan, example: Rows, points: Rows | None, parts: int | None, monotone: bool
) -> tuple[Picks, int, int]:
    """The picks among which the last round chooses; the number of parts; and that of rounds, the last included."""
    require_dask()
    import dask
    import dask.dataframe as dd
    import pandas as pd

    options, size = plan.prepared.options, plan.limits.k or plan.limits.likely_size(example)
    by_kernel, passes = options.objective == "log-det" and not plan.prepared.space.angular, 2 - monotone
    parts = parts or max(2, math.ceil(plan.sizes.sum() / max(_KERNEL_ROWS if by_kernel else _PART_ROWS, 8 * size)))
    kinds = {f"x{i}": example.features.dtype for i in range(example.features.shape[1])} | _FIELDS | {"key": "int64"}
    meta = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})
    shared, scored = (dask.delayed(value, traverse=False) for value in (plan, points))
    frames = [source.task(_keyed_frame, *pair, shared, meta) for pair in zip(source.pieces, source.firsts)]
    how = "p2p" if source.executor else "disk"
    dealt = dd.from_delayed(frames, meta).shuffle("key", npartitions=parts, shuffle_method=how, ignore_index=True)
    with dask.config.set(scheduler=source.executor or "synchronous"):
        level = [source.task(_pick_in_part, frame, shared, passes) for frame in dealt.to_delayed()]
    fan_in, rounds = _FAN_IN if options.serves or by_kernel else max(_FAN_IN, _MERGED_ROWS // size), 1
    while len(level) > fan_in:
        groups, rounds = math.ceil(len(level) / fan_in), rounds + 1
        level = [source.task(_merge, level[g::groups], shared, scored, passes) for g in range(groups)]
    return _joined(source.compute(level)), parts, rounds
