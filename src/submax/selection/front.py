"""`select` and `select_partitioned`: the arguments, and where the rows are held while they are chosen."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any

from ..core.result import Result
from ..core.types import ColumnLike, Labels, VectorLike
from . import brief
from .options import Options
from .rows import are_texts
from .select import Selection
from .streams import select_from_stream

_OPTIONS = [field.name for field in dataclasses.fields(Options)]

#: The arguments of `maximize` that do not need all rows in memory.
_IN_PIECES = ("seed", "time_limit", "n_jobs", "progress", "executor", "effort")


def is_folder(data: Any) -> bool:
    return isinstance(data, str | os.PathLike) and os.path.isdir(data)


def needs_memory(options: Options, search: dict[str, Any]) -> str | None:
    """The first option that is not available when the rows are read piece by piece."""
    for name, value in search.items():
        unused = (
            value is None
            or value is False
            or (name, str(value)) == ("method", "auto")
            or (isinstance(value, Sequence) and not value)
        )
        if not unused and name not in _IN_PIECES:
            return name
    for name in ("weights", "scores", "costs", "groups"):
        if not isinstance(getattr(options, name), str | None):
            return f"{name} as an array"
    unavailable = {
        "leaving out k": options.k is None and not options.serves,
        "missing='mean'": options.missing == "mean",
        "precomputed": options.metric == "precomputed",
        "text": options.text is not None,
        "query": options.query is not None,
        options.objective: not options.serves and options.objective not in ("feature-based", "log-det", "coverage"),
    }
    return next((name for name, holds in unavailable.items() if holds), None)


def in_pieces(data: Any, options: Options, parts: int | None, search: dict[str, Any]) -> bool:
    """A folder is read piece by piece unless an option rules that out. So is anything that a cluster is to share."""
    parquet = isinstance(data, str | os.PathLike) and str(data).lower().endswith(".parquet")
    if (
        parts is not None
        or hasattr(data, "to_delayed")
        or (search.get("executor") is not None and (parquet or is_folder(data)))
    ):
        return True
    return is_folder(data) and needs_memory(options, search) is None and options.neighbors is None


def select_in_pieces(data: Any, options: Options, already: Any, parts: int | None, search: dict[str, Any]) -> Result:
    from .partitioned import Partitioned  # which loads Arrow

    if name := needs_memory(options, search):
        raise ValueError(f"{name} is not available when selecting in parts; drop it, or drop the cluster and parts")
    if not (isinstance(data, str | os.PathLike) or hasattr(data, "to_delayed")):
        raise TypeError(
            "only a folder of Parquet files or a Dask DataFrame has parts; for data in memory use select without them"
        )
    # The released `neighbors` bounded each task's memory, which no longer grows with the square of its rows.
    return Partitioned(data, dataclasses.replace(options, neighbors=None), already, search).solve(parts)


def select(
    data: Any,
    k: int | float | str | None = None,
    objective: str = "facility-location",
    *,
    metric: str | None = None,
    columns: Sequence[str | int] | None = None,
    ignore: Sequence[str | int] = (),
    id: str | None = None,
    scale: str | None = None,
    missing: str = "error",
    weights: str | VectorLike | None = None,
    radius: float | None = None,
    scores: str | VectorLike | None = None,
    score_weight: float = 1.0,
    costs: str | VectorLike | None = None,
    budget: float | None = None,
    at_most: bool = False,
    groups: str | ColumnLike | None = None,
    per_group: str = "even",
    quota: int | None = None,
    already: Any = None,
    query: Any = None,
    relevance: float = 0.5,
    text: str | None = None,
    model: str | os.PathLike[str] | None = None,
    neighbors: int | None = None,
    redundancy: float = 1.0,
    concave: str = "sqrt",
    alpha: float = 0.1,
    ridge: float = 1.0,
    parts: int | None = None,
    method: str = "auto",
    start: Labels | None = None,
    include: Labels = (),
    exclude: Labels = (),
    time_limit: float | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    **search: Any,
) -> Result:
    """Choose k rows of a table. No n-by-n matrix is built unless the table is small.

    Parameters
    ----------
    data : an array, a sparse matrix, a pandas, Polars, Arrow or Dask table, the path of a file or a Parquet folder,
        a list of texts, or an iterator of batches, which is read once
    k : a count, or a share such as 0.1 or "10%". Exactly so many are chosen, unless `at_most` or `budget` is given.
    objective : "facility-location", "k-medoids", "coverage", "graph-cut", "saturated-coverage", "log-det",
        "feature-based", "max-min" or "max-sum". docs/selecting.md gives the formulas.
    metric : "euclidean" (the default), "cosine" (that for text), "rbf", "manhattan", "correlation", "tanimoto",
        "haversine" (latitude and longitude in degrees, distances in km), or "precomputed": distances for k-medoids,
        max-min, max-sum and a radius, and otherwise similarities
    columns, ignore : the features, by default all numbers but ids. A column of categories or dates may be named.
    id : the column that labels the rows. By default they have a frame's index, or their positions.
    scale : "standard", "minmax" or "none". By default standard, unless the metric or the objective has units of its
        own.
    missing : "error", "drop" or "mean"
    weights : how much each row counts when it is represented or covered. A column's name or an array, as the next are.
    radius : with "coverage", a chosen row covers the rows within this distance
    scores, score_weight : added for each chosen row
    costs, budget : the costs may add up to the budget; without one, they are subtracted
    groups, per_group, quota : "even" or "proportional" numbers from each group, or at most `quota` from each
    already : rows held before, in the form of `data`. They count as chosen, but are not returned or counted in k.
    query, relevance : rows or texts to stay close to, and the trade between that (1) and diversity (0)
    text, model : a column of text, and the name or folder of an ONNX sentence encoder; by default TF-IDF
    neighbors : make the objective that of the graph of so many neighbours; 0 insists on the full matrix
    redundancy, concave, alpha, ridge : the objective's own parameter
    parts : for Parquet or Dask, choose in so many random parts and merge the picks
    n_jobs : threads. By default one for the search, and all cores for passes over the rows.
    the rest : as in `maximize`

    Returns
    -------
    A `Result` about the objective asked for, on all rows. `indices` are positions and `selected` labels. `details` has
    the `ranking`, most important first, its `positions` and `gains`, and `sizes`: the weight that each pick stands for.

    >>> result = select([[0], [1], [2], [9], [10], [11]], 2, "k-medoids")
    >>> result.selected, result.value, result.details["sizes"]
    ([1, 4], -4.0, [3.0, 3.0])
    """
    text = "text" if text is None and are_texts(data) else text
    given = locals()
    options = Options(**{name: given[name] for name in _OPTIONS})
    search |= {name: given[name] for name in ("method", "start", "include", "exclude", "time_limit", "seed", "n_jobs")}
    if already is None and parts is None and brief.applies(data, options, search):
        return brief.select_briefly(data, options, method, search["seed"])
    if isinstance(data, Iterator) or hasattr(data, "read_next_batch"):
        return select_from_stream(data, options, already, search | {"parts": parts})
    if in_pieces(data, options, parts, search):
        return select_in_pieces(data, options, already, parts, search)
    return Selection(data, options, already, n_jobs, search.get("progress")).solve(**search)


def select_partitioned(
    source: Any,
    k: int | float | str,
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
    **others: Any,
) -> Result:
    """`select` for more rows than one machine holds, which are read piece by piece.

    `source` is a folder of Parquet files that every worker can read, or a Dask DataFrame. `executor` is a
    `dask.distributed.Client`; without one, the tasks run in this process. `score` is `select`'s `scores`, and `others`
    are its other arguments. `details["rows"]` holds the chosen rows as an Arrow table. docs/scale.md has the method.
    """
    given: dict[str, Any] = {"scores": score} | locals() | others | {"columns": columns or None}
    names = set(_OPTIONS)
    search = {name: value for name, value in others.items() if name not in names} | {"seed": seed, "executor": executor}
    already = search.pop("already", None)
    return select_in_pieces(
        source, Options(**{name: given[name] for name in names & set(given)}), already, parts, search
    )
