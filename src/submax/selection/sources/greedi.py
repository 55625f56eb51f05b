"""Randomized GreeDi (Barbosa, Ene, Nguyen and Ward, ICML 2015): choose in random parts, and merge in rounds."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.arrays import as_mask
from ...core.clock import Clock, Stop
from ...core.run import Run
from ...core.types import Array
from ...parallel.cluster import require_dask
from ...solve.params import SearchParams
from ..preprocessing.rows import RowSet, joined_rows
from ..solvers.stages import find_solution
from .passes import prepared_batches
from .shards import Shard, Shards
from .summary import Summary

if TYPE_CHECKING:
    import pandas as pd
    from dask.delayed import Delayed

#: A part's rows by default, and where its objective needs a matrix of all their pairs.
_PART_ROWS = 25_000
_MATRIX_PART_ROWS = 4000
#: A part has at least so many rows for each pick.
_LEAST_PER_PICK = 8
#: The parts that one merge takes, at least. Where no pairs are needed, it takes as many as fill so many rows.
_FAN_IN = 16
_MERGED_ROWS = 250_000
#: The columns that follow the features in a shuffled frame. The key decides a row's part.
_FIELDS = {"positions": "int64", "weights": "float64", "linear": "float64", "costs": "float64", "groups": "int64"}
_KEY = "key"


class Plan(NamedTuple):
    """What every task needs to know."""

    summary: Summary
    seed: int
    #: The greedy passes in each task: two if f may not be monotone, with the second among the rows left by the first.
    passes: int
    #: The time by which all tasks should have answered, in seconds since the epoch; or None.
    deadline: float | None


class Picks(NamedTuple):
    """What a task passes up: the candidates, the sets that they make up, and the work done."""

    candidates: RowSet
    #: By the rows' positions.
    sets: list[Array]
    evaluations: int


class Outcome(NamedTuple):
    #: Those among which the last round chooses.
    picks: Picks
    parts: int
    #: The rounds of merging, the last included.
    rounds: int


def _keyed_frame(shard: Shard, first: int, plan: Plan, empty: pd.DataFrame) -> pd.DataFrame:
    """The shard's numbers, with a random key for each row."""
    import pandas as pd

    frames = []
    for batch in prepared_batches(shard, first, plan.summary):
        rows = batch.rows
        frame = pd.DataFrame(rows.features, columns=empty.columns[: rows.features.shape[1]])
        for name in _FIELDS:
            frame[name] = getattr(rows, name)
        frame[_KEY] = np.random.default_rng([plan.seed, batch.first]).integers(2**62, size=rows.n)
        frames.append(frame.astype(empty.dtypes))
    return pd.concat(frames or [empty], ignore_index=True)


def _pick(plan: Plan, rows: RowSet, served: RowSet | None) -> Picks:
    """The rows' best sets. If there are `served` rows, those count in place of the rows themselves."""
    objective = plan.summary.objective
    limits = plan.summary.limits
    keeps_all = limits.k is not None and rows.n <= plan.passes * limits.likely_size(rows)
    if keeps_all or not rows.n:
        return Picks(rows, [], 0)

    everyone = rows if served is None else joined_rows([rows.as_candidates(), served])
    search = SearchParams(method="auto" if objective.serves_rows else "greedy", seed=plan.seed, fills_time=False)
    clock = Clock(None if plan.deadline is None else max(0.0, plan.deadline - time.time()), n_jobs=1)
    problem = plan.summary.problem(everyone, search, Run(clock), allowed=np.arange(everyone.n) < rows.n)
    f = None
    sets = []
    for _ in range(plan.passes):
        problem = problem.changed(limits=limits.within(everyone.groups[problem.allowed]))
        try:
            if objective.serves_rows:
                chosen = find_solution(objective, problem).picks
            else:
                f = f or objective.build(problem)
                chosen = problem.maximize(f).indices
        except Stop:
            chosen = problem.any_feasible()
        if clock.interrupted:  # the search has caught the Ctrl-C, which is meant for all tasks
            raise KeyboardInterrupt
        chosen = chosen[chosen < rows.n]
        sets.append(chosen)
        problem = problem.changed(allowed=problem.allowed & ~as_mask(chosen, everyone.n))
    return Picks(rows.take(np.concatenate(sets)), [rows.positions[chosen] for chosen in sets], clock.evaluations)


def _pick_in_part(frame: pd.DataFrame, plan: Plan) -> Picks:
    frame = frame.sort_values("positions")
    features = frame.drop(columns=[*_FIELDS, _KEY]).to_numpy()
    rows = RowSet(features, **{name: frame[name].to_numpy() for name in _FIELDS})
    if plan.summary.objective.serves_rows and rows.n:  # the part stands for all the rows
        rows = rows._replace(weights=rows.weights * (plan.summary.n / rows.n))
    return _pick(plan, rows, None)


def _joined(children: list[Picks]) -> Picks:
    """In order of position, so that ties fall the same way in every task."""
    rows = joined_rows([child.candidates for child in children])
    sets = [chosen for child in children for chosen in child.sets]
    return Picks(rows.take(np.argsort(rows.positions)), sets, sum(child.evaluations for child in children))


def _merge(children: list[Picks], plan: Plan, served: RowSet | None) -> Picks:
    joined = _joined(children)
    picks = _pick(plan, joined.candidates, served)
    return picks._replace(evaluations=joined.evaluations + picks.evaluations)


def _random_parts(shards: Shards, shared_plan: Delayed, example: RowSet, parts: int) -> list[Delayed]:
    """A frame for each part. Without a cluster, they wait on disk."""
    import dask
    import dask.dataframe as dd
    import pandas as pd

    types = {f"x{i}": example.features.dtype for i in range(example.features.shape[1])} | _FIELDS | {_KEY: "int64"}
    empty = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})
    frames = [shards.task(_keyed_frame, *pair, shared_plan, empty) for pair in zip(shards.shards, shards.firsts)]
    method = "p2p" if shards.client else "disk"
    shuffled = dd.from_delayed(frames, empty).shuffle(_KEY, npartitions=parts, shuffle_method=method, ignore_index=True)
    with dask.config.set(scheduler=shards.scheduler):
        return list(shuffled.to_delayed())


def run_greedi(shards: Shards, plan: Plan, example: RowSet, served: RowSet | None) -> Outcome:
    """All rounds but the last. `example` is some of the rows, and `served` a coreset on which merges are judged."""
    require_dask()
    import dask

    summary = plan.summary
    objective = summary.objective
    size = summary.k or summary.limits.likely_size(example)
    needs_pairs = objective.needs_pairs(summary.metric)
    part_rows = _MATRIX_PART_ROWS if needs_pairs and not objective.serves_rows else _PART_ROWS
    parts = objective.params.parts or max(2, math.ceil(summary.n / max(part_rows, _LEAST_PER_PICK * size)))
    fan_in = _FAN_IN if needs_pairs else max(_FAN_IN, _MERGED_ROWS // size)

    shared_plan = dask.delayed(plan, traverse=False)
    shared_served = dask.delayed(served, traverse=False)
    frames = _random_parts(shards, shared_plan, example, parts)
    level = [shards.task(_pick_in_part, frame, shared_plan) for frame in frames]
    rounds = 1
    while len(level) > fan_in:
        merges = math.ceil(len(level) / fan_in)
        level = [shards.task(_merge, level[i::merges], shared_plan, shared_served) for i in range(merges)]
        rounds += 1
    return Outcome(_joined(shards.compute(level)), parts, rounds)
