"""Selection from more rows than one machine holds: randomized GreeDi (Barbosa, Ene, Nguyen and Ward, ICML 2015)."""

from __future__ import annotations

import dataclasses
import math
import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.checks import choice, real, whole
from ..core.result import Result
from ..io.tables.columns import Table
from ..parallel.cluster import require_dask
from ..parallel.pool import is_dask
from ..solve.front import rank
from . import pieces as tasks
from .recipes import Moments, Recipe

_PART_ROWS, _FAN_IN, _SAMPLE_ROWS = 25_000, 16, 100_000


def _pooled(counts: Any, moments: list[Moments]) -> Moments:
    means, variances, lows, highs = map(np.array, zip(*moments))
    mean = np.average(means, axis=0, weights=counts)
    return Moments(
        mean, np.average(variances + (means - mean) ** 2, axis=0, weights=counts), lows.min(axis=0), highs.max(axis=0)
    )


def select_partitioned(
    source: Any,
    k: int,
    *,
    objective: str = "facility-location",
    columns: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    id: str | None = None,
    score: str | None = None,
    score_weight: float = 1.0,
    scale: str | None = None,
    metric: str = "euclidean",
    neighbors: int | None = None,
    concave: str = "sqrt",
    ridge: float = 1.0,
    parts: int | None = None,
    seed: int = 0,
    executor: Any = None,
) -> Result:
    """Choose exactly k rows: deal the rows into random parts, choose in each, and merge the picks in rounds.

    Parameters
    ----------
    source : a folder of Parquet files that every worker can read, or a Dask DataFrame
    objective : "facility-location", "feature-based" or "log-det"
    columns, ignore, id, score, score_weight, scale, metric, neighbors, concave, ridge : as in `submax select`
    parts : the number of random parts; by default one for each 25,000 rows, or for each 8k rows if that is fewer
    executor : a `dask.distributed.Client`. Without one, the tasks run in this process, one at a time.

    `indices` are positions in the files' order. `value` is f on all rows, with full similarities. `details` has the
    "ranking", its "gains", and the chosen "rows" as an Arrow table in that order. docs/scale.md says which objective
    each stage sees, and when there is a ratio.
    """
    require_dask()
    import dask
    import dask.dataframe as dd
    import pandas as pd
    import pyarrow as pa

    started, k = time.perf_counter(), whole(k, "k", 1)
    choice(objective, "objective for a selection in parts", ["facility-location", "feature-based", "log-det"])
    recipe = Recipe(
        objective, choice(metric, "metric", ["euclidean", "cosine", "rbf"]), neighbors, concave=concave, ridge=ridge
    )
    if executor is not None and not is_dask(executor):
        raise TypeError("executor must be a dask.distributed.Client")
    if not isinstance(source, str | os.PathLike | dd.DataFrame):
        raise TypeError("source must be a folder of Parquet files or a Dask DataFrame; for data in memory use maximize")
    pieces = (
        source.to_delayed()
        if isinstance(source, dd.DataFrame)
        else [dask.delayed(p, traverse=False) for p in tasks.parquet_pieces(source)]
    )
    roles = [name for name in (id, score) if name is not None]
    plan = tasks.Plan(
        recipe,
        list(columns or []),
        [*ignore, *roles],
        score,
        real(score_weight, "score_weight"),
        whole(seed, "seed"),
        k,
    )

    def compute(*graphs: Any) -> Any:
        return dask.compute(*graphs, scheduler=executor or "synchronous")

    def task(function: Any, *args: Any, **options: Any) -> Any:
        """Plans and rows are passed whole: Dask would take them apart."""
        packed = [dask.delayed(a, traverse=False) if isinstance(a, tasks.Plan | tasks.Rows) else a for a in args]
        return dask.delayed(function, **options)(*packed)

    # One pass learns the number of rows, and the scaling that all tasks must share.
    surveys = [(p, s) for p, s in zip(pieces, compute(*(task(tasks.survey, p, plan) for p in pieces))) if s[0]]
    if (n := sum(s[0] for _, s in surveys)) < k:
        raise ValueError(f"k is {k}, but there are only {n} rows; lower it")
    pieces, (counts, moments, lowest, names, notes) = [p for p, _ in surveys], zip(*(s for _, s in surveys))
    if any(own != names[0] or len(m.mean) != len(moments[0].mean) for own, m in zip(names, moments)):
        raise ValueError("the files do not all have the same numeric columns; name the shared ones with columns")
    pooled, firsts = _pooled(counts, list(moments)), np.cumsum([0, *counts]).tolist()
    shift, divisor = pooled.scaling(scale or recipe.default_scaling)
    recipe = dataclasses.replace(recipe, gamma=1 / ((pooled.variance / divisor**2).sum() or 1.0))
    monotone = min(lowest) >= 0 and (objective != "log-det" or ridge >= 1)
    share = min(0.5, _SAMPLE_ROWS / n) * plan.needs_points
    plan = dataclasses.replace(
        plan, recipe=recipe, n=n, shift=shift, divisor=divisor, sample_share=share, monotone=monotone
    )
    part_rows = 4000 if objective == "log-det" and metric != "cosine" else _PART_ROWS
    parts = max(2, math.ceil(n / max(part_rows, 8 * k))) if parts is None else whole(parts, "parts", 1)

    dtype = str(pooled.low.dtype)
    meta = pd.DataFrame({f"x{i}": pd.Series(dtype=dtype) for i in range(len(pooled.mean))})
    meta = meta.assign(
        position=pd.Series(dtype="int64"), score=pd.Series(dtype="float64"), key=pd.Series(dtype="int64")
    )
    frames = [task(tasks.keyed_frame, piece, first, plan, dtype) for piece, first in zip(pieces, firsts)]
    dealt = dd.from_delayed(frames, meta).shuffle(
        "key", npartitions=parts, shuffle_method="p2p" if executor else "disk", ignore_index=True
    )
    with dask.config.set(scheduler=executor or "synchronous"):
        level, samples = zip(*(task(tasks.pick_in_part, frame, plan, nout=2) for frame in dealt.to_delayed()))
    points, rounds = task(np.concatenate, list(samples)), 0
    fan_in = _FAN_IN if plan.needs_points or part_rows < _PART_ROWS else max(_FAN_IN, 10 * _PART_ROWS // k)
    while not rounds or len(level) > 1:
        groups = math.ceil(len(level) / fan_in)
        level, rounds = (
            tuple(task(tasks.merge, list(level[g::groups]), points, plan, groups == 1) for g in range(groups)),
            rounds + 1,
        )
    best, (order, gains) = compute(level[0], task(_ranked, level[0], points, plan))
    chosen = best.candidates.take(np.array(order))

    tables, served = zip(
        *compute(*(task(tasks.fetch_and_score, p, first, plan, chosen) for p, first in zip(pieces, firsts)))
    )
    gains = np.sum(served, axis=0) + chosen.scores if plan.needs_points else np.array(gains)
    rows = pa.concat_tables(tables, promote_options="permissive").take(np.argsort(np.argsort(chosen.positions)))
    ranking = chosen.positions.tolist() if id is None else Table(rows, "the chosen rows").texts(id)
    value = gains.sum() if plan.needs_points else tasks.objective(plan, chosen, None)(range(k))
    reason = (
        "facility location was evaluated on each part's rows and on a sample, not on all rows" if plan.needs_points
        else "the objective is not known to be monotone" if not monotone
        else "the proof covers one round of merging; use fewer parts" if rounds > 1
        else None
    )  # fmt: skip
    seconds = time.perf_counter() - started
    return Result(
        selected=[ranking[i] for i in np.argsort(chosen.positions)],
        indices=np.sort(chosen.positions),
        value=float(value),
        guarantee=None if reason else (1 - 1 / math.e) / 2,
        upper_bound=None,
        gap=None,
        bound_name=None,
        status="finished",
        method="partitioned",
        seconds=seconds,
        evaluations=best.evaluations,
        history=[(seconds, float(value))],
        notes=[*notes[0], *([f"no ratio: {reason}"] if reason else [])],
        n=n,
        details={"ranking": ranking, "gains": gains.tolist(), "rows": rows, "parts": parts, "rounds": rounds},
    )


def _ranked(picks: Any, points: Any, plan: Any) -> tuple[list[Any], list[float]]:
    return rank(tasks.objective(plan, picks.candidates, points if len(points) else None), range(plan.k))
