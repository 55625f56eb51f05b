"""From a file and its flags to a task."""

from __future__ import annotations

import dataclasses
import math
import os
from collections import Counter
from typing import Any

import numpy as np

from ..core.checks import whole
from ..core.result import Result
from ..io.graphs.listing import Hypergraph
from ..io.graphs.read import read_graph
from ..io.results.write import LABEL
from ..objectives.cuts import Cut, DirectedCut
from ..objectives.hypergraph import HypergraphCut
from ..objectives.pairwise import Modular
from ..problem.constraints import AtMost, Budget, Exactly, Quotas
from ..selection.recipes import Moments, Recipe
from ..solve.front import rank
from .commands import Command, Task
from .options import GraphOptions, Input, Search, TableOptions


def graph_task(path: str, reading: Input, flags: GraphOptions, command: Command) -> Task:
    columns = {"source": flags.source, "target": flags.target, "weight": flags.weight}
    graph = read_graph(path, directed=flags.directed, weighted=not flags.unweighted, **columns, **vars(reading))  # type: ignore[arg-type]
    command.tell(f"read {graph.summary}")
    command.note(graph.notes)
    f = (HypergraphCut if isinstance(graph, Hypergraph) else DirectedCut if flags.directed else Cut)(graph)
    return Task(
        "cut",
        f,
        shareable=not isinstance(graph, Hypergraph),
        extras={"edges": graph.edges, "total_weight": graph.total_weight},
        picture={"graph": f},
    )


def _names(text: str | None, columns: list[str] | None = None) -> list[str]:
    return [] if not text else [text] if text in (columns or []) else [name.strip() for name in text.split(",")]


def _recipe(flags: TableOptions) -> Recipe:
    objective = flags.objective or Recipe.objective
    return Recipe(objective, flags.metric, flags.neighbors, flags.redundancy, flags.concave, flags.alpha, flags.ridge)


def _annotated(rows: Any, result: Result) -> Any:
    """The chosen rows with their labels and gains, in place of any that an earlier run added."""
    import pyarrow as pa

    rows = rows.select([i for i, name in enumerate(rows.column_names) if not name.startswith("submax_")])
    rows = rows.append_column(LABEL, pa.array(map(str, result.details["ranking"]), pa.string()))
    return rows.append_column("submax_gain", pa.array(result.details["gains"], pa.float64()))


def _even_quota(groups: list[str], k: int) -> int:
    """The least limit under which the groups can still supply k rows."""
    sizes = np.array(list(Counter(groups).values()))
    return next(q for q in range(k // len(sizes), k + 1) if np.minimum(sizes, q).sum() >= min(k, len(groups)))


def table_task(path: str, reading: Input, flags: TableOptions, command: Command) -> Task:
    from ..io.tables.read import read_table

    recipe, k = _recipe(flags), None if flags.k is None else whole(flags.k, "-k")
    for flag, needed in (("budget", "cost"), ("quota", "group")):
        if getattr(flags, flag) is not None and getattr(flags, needed) is None:
            raise ValueError(f"--{flag} needs --{needed} COLUMN")
    table = read_table(path, **vars(reading))
    roles = [name for name in (flags.id, flags.score, flags.cost, flags.group) if name is not None]
    wanted, ignored = _names(flags.columns, table.columns), roles + _names(flags.ignore, table.columns)
    rows, used = table.features(wanted, ignore=ignored, missing=flags.missing)
    scores, costs = (
        np.zeros(table.n) if name is None else table.numbers(name, flags.missing) for name in (flags.score, flags.cost)
    )
    kept = np.flatnonzero(~np.isnan(rows.sum(axis=1) + scores + costs))
    if not len(kept):
        raise table.error("every row has a missing value; choose other --columns, or say --missing mean")
    if len(kept) < table.n:
        table.notes.append(f"dropped {table.n - len(kept):,} rows with missing values")
        rows, scores, costs = rows[kept], scores[kept], costs[kept]
    labels: list[Any] = kept.tolist() if flags.id is None else np.array(table.texts(flags.id), object)[kept].tolist()
    groups = None if flags.group is None else np.array(table.texts(flags.group), object)[kept].tolist()
    if k is not None and k > len(rows) and not flags.at_most and flags.budget is None:
        raise table.error(f"-k {k} asks for more than its {len(rows):,} rows; lower it, or add --at-most")
    if len(set(labels)) < len(labels):
        raise table.error(
            f"the id {Counter(labels).most_common(1)[0][0]!r} is used more than once; choose another --id"
        )

    scaling, neighbors = flags.scale or recipe.default_scaling, recipe.neighbor_count(len(rows), k)
    shift, divisor = Moments.of(rows).scaling(scaling)
    rows = rows if scaling == "none" else ((rows - shift) / divisor).astype(rows.dtype, copy=False)
    jobs = None if command.search.jobs in (None, -1) else whole(command.search.jobs, "--jobs", 1)
    f = recipe.build(rows, k, labels, jobs)
    shown = ", ".join(used) if len(used) <= 8 else f"{len(used):,} columns"
    nearest = f" over {neighbors} neighbours" if neighbors else ""
    command.tell(f"read {table.summary}; {recipe.objective}{nearest} on {shown}; scaling: {scaling}")
    command.note(table.notes)
    bonus = flags.score_weight * scores - (costs if flags.budget is None else 0)
    f = f + Modular(bonus) if bonus.any() else f

    constraints: list[Any] = [] if flags.budget is None else [Budget(costs, flags.budget)]
    if k is None and not constraints and flags.quota is None and (groups is not None or f.monotone):
        k = math.isqrt(f.n - 1) + 1
        command.note([f"no -k was given, so k is {k}, the square root of the number of rows"])
    if k is not None:
        constraints.append(AtMost(k) if flags.at_most or constraints else Exactly(k))
    if groups is not None:
        constraints.append(Quotas(groups, _even_quota(groups, k or f.n) if flags.quota is None else flags.quota))

    def finish(result: Result) -> tuple[Result, Any]:
        ranking, gains = rank(f, result.selected)
        details = {**result.details, "ranking": ranking, "gains": gains}
        result = dataclasses.replace(result, indices=kept[result.indices], details=details)
        if not command.output.output:
            return result, None
        typed = not command.output.output.lower().endswith(".csv")
        positions = kept[[f._positions[label] for label in ranking]]
        return result, _annotated(table.take(positions, typed, [flags.id] if flags.id else []), result)

    return Task("value", f, constraints, picture={"rows": rows}, finish=finish)


def is_partitioned(path: str, flags: TableOptions, search: Search) -> bool:
    on_cluster = search.scheduler is not None or search.workers is not None
    return os.path.isdir(path) or flags.parts is not None or (on_cluster and path.lower().endswith(".parquet"))


def select_in_parts(path: str, flags: TableOptions, command: Command) -> None:
    from ..selection.partitioned import select_partitioned

    search = command.search
    unsupported = [name for name in ("at_most", "cost", "budget", "group", "quota") if getattr(flags, name)]
    unsupported += ["missing"] * (flags.missing != "error")
    unsupported += [
        n
        for n in ("method", "time_limit", "start", "include", "exclude", "bound", "target", "max_evaluations", "option")
        if getattr(search, n)
    ]
    if unsupported:
        flag = unsupported[0].replace("_", "-")
        raise ValueError(f"--{flag} is not available when selecting in parts; drop it, or select from one file")
    if flags.k is None:
        raise ValueError("selecting in parts needs -k")
    recipe = _recipe(flags)
    result = select_partitioned(
        path,
        flags.k,
        objective=recipe.objective,
        columns=_names(flags.columns),
        ignore=_names(flags.ignore),
        id=flags.id,
        score=flags.score,
        score_weight=flags.score_weight,
        scale=flags.scale,
        metric=flags.metric,
        neighbors=flags.neighbors,
        concave=flags.concave,
        ridge=flags.ridge,
        parts=flags.parts,
        seed=search.seed,
        executor=command.cluster(),
    )
    rows = _annotated(result.details["rows"], result)
    command.deliver(Task("value", Modular([]), finish=lambda result: (result, rows)), result)
