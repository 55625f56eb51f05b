"""`select` and `select_partitioned`, which put their arguments in order and call the driver."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..core.result import Result, with_plain_notes
from ..core.types import ColumnLike, Executor, Labels, Unchecked, VectorLike
from ..solve.params import SearchParams
from .driver import Selection
from .params import SelectParams
from .sources.capabilities import SourceKind

_NOTICED = {"cap_k", "holds_bits", "has_one_query", "compares_whole_texts", "avoided_radius"}
_PARAMS = {field.name for field in dataclasses.fields(SelectParams)} - _NOTICED


def select(
    data: Unchecked,
    k: int | float | str | None = None,
    objective: str = "facility-location",
    *,
    metric: str | Callable[[Any, Any], Any] | None = None,
    columns: Sequence[str | int] | None = None,
    ignore: Sequence[str | int] = (),
    id: str | None = None,
    scale: str | None = None,
    missing: str = "error",
    weights: str | VectorLike | None = None,
    radius: float | None = None,
    share: float = 1.0,
    avoid: Unchecked = None,
    separation: float | None = None,
    candidates: Unchecked = None,
    pairs: Sequence[str] | None = None,
    scores: str | VectorLike | None = None,
    score_weight: float = 1.0,
    costs: str | VectorLike | None = None,
    budget: float | Mapping[Any, float] | None = None,
    at_most: bool = False,
    groups: str | ColumnLike | None = None,
    per_group: str | Mapping[Any, float] = "even",
    quota: int | Mapping[Any, int] | None = None,
    within_groups: bool = False,
    already: Unchecked = None,
    query: Unchecked = None,
    relevance: float = 0.5,
    text: str | None = None,
    model: str | os.PathLike[str] | None = None,
    shingles: int | None = None,
    packed: bool = False,
    smiles: str | None = None,
    neighbors: int | None = None,
    redundancy: float = 1.0,
    concave: str | float | Callable[[float], Any] = "sqrt",
    alpha: float = 0.1,
    ridge: float = 1.0,
    parts: int | None = None,
    triangle: str | None = None,
    method: str = "auto",
    start: Labels | None = None,
    include: Labels = (),
    exclude: Labels = (),
    time_limit: float | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    **search: Any,
) -> Result:
    r"""Choose k rows of a table that represent it, or that are unlike each other.

    By default it maximizes facility location, in which each row counts by its most similar pick:

    .. math:: \max_{|S| = k} \sum_j w_j \max_{i \in S} s_{ij}

    Parameters
    ----------
    data : table of shape (n, d)
        An array, a sparse matrix, or a pandas, Polars, Arrow, Dask or Hugging Face table. Also the path of a file; a
        folder, a glob or a list of Parquet or JSON Lines files; a list of texts or of RDKit's fingerprints; or an
        iterator of batches, which is read once. A nested column has a dotted name, such as "meta.source".
    k : int, float or str, default=None
        A count, or a share such as 0.1 or "10%". Exactly so many are chosen, unless `at_most` or `budget` is given.
    objective : str, default="facility-location"
        Also "k-medoids", "k-center", "coverage", "set-cover", "graph-cut", "saturated-coverage", "log-det",
        "feature-based", "max-min", "max-sum" or "keep-all". :doc:`/selecting` gives the formulas.
    metric : str or callable, default=None
        "euclidean", "cosine", "rbf", "manhattan", "mahalanobis", "correlation", "tanimoto", "jaccard", "hamming",
        "gower", "haversine" or "precomputed". By default Euclidean for numbers, cosine for text, and Tanimoto for
        fingerprints. A precomputed matrix holds distances for k-medoids, k-center, max-min, max-sum and a radius, and
        otherwise similarities. A function gives the distances between two blocks of rows, as SciPy's `cdist` does.
    columns : sequence of str or int, default=None
        The features. By default every column of numbers that is no id and has no other role. A named column of
        categories becomes one unscaled 0/1 column for each, and a date becomes days.
    ignore : sequence of str or int, default=()
        Columns that are no features.
    id : str, default=None
        The column that labels the rows. By default a frame's index does, or the position. A repeated id is an error.
    scale : {"standard", "minmax", "none"}, default=None
        By default "standard", unless the metric or the objective has units of its own, or a distance is given.
    missing : {"error", "drop", "mean"}, default="error"
        What to do with missing values. The data's means also fill `already` and `query`.
    weights : str or array of shape (n,), default=None
        How much each row counts when it is represented or covered. A text names a column, here and below.
    radius : float, default=None
        With "coverage" or "set-cover", a pick covers the rows within this distance. It is also that of `avoid`.
    share : float, default=1.0
        With "set-cover", which takes no k, the share of the weight that must be covered.
    avoid : table of shape (m, d), default=None
        A second table, such as a test set. A row within `radius` of any of its rows is neither picked nor served, and
        `details["avoided"]` has its position. If nothing else is asked, all the other rows are kept.
    separation : float, default=None
        No two picks are closer than this. With "max-min" and no k, as many are taken as fit.
    candidates : table of shape (m, d), default=None
        A second table, from which the picks come. `data` and its `weights` are then what is served. `indices`,
        `selected`, `id`, `scores`, `costs` and `groups` are the candidates'.
    pairs : sequence of three str, default=None
        The columns (site, point, distance), if `data` is a long table of distances. An absent pair is out of reach.
    scores : str or array of shape (n,), default=None
        Added for each pick. With "set-cover", and with "max-min" and no k, the best of near rows is the one kept.
    score_weight : float, default=1.0
        Multiplies the scores.
    costs : str or array of shape (n,), default=None
        Limited by `budget`, minimized by "set-cover", and otherwise subtracted.
    budget : float or mapping, default=None
        The most that the costs may add up to. A mapping gives each of the `groups` its own, in place of an even share
        of the picks. Like the next two, it must name every group, and no other.
    at_most : bool, default=False
        Choose fewer than k where that is as good. No row is then taken that adds nothing.
    groups : str or array of shape (n,), default=None
        Each row's group. Each group gets its share of the picks.
    per_group : {"even", "proportional"} or mapping, default="even"
        "even" counts differ by one at most, and a small group gives all it has. A "proportional" share is rounded up or
        down. A mapping gives each group's count, and k may then be left out; or else the proportions in which k is
        shared.
    quota : int or mapping, default=None
        Instead, the most picks from one group, or from each.
    within_groups : bool, default=False
        A pick represents only the rows of its own group. That suits a training set, with classes as groups.
    already : table of shape (m, d), default=None
        Existing rows. They count as chosen, but are not returned or counted in k.
    query : array of shape (d,) or (m, d), table, or texts, default=None
        Rows to stay close to, as in reranking.
    relevance : float, default=0.5
        From 0, diversity alone, to 1, the query alone.
    text : str, default=None
        A column of text by which to compare the rows.
    model : str or path, default=None
        The name or folder of an ONNX sentence encoder, which needs the "text" extra. By default TF-IDF is used.
    shingles : int, default=None
        Compare texts by the Jaccard distance of their sets of so many consecutive words, in lower case. With
        "set-cover" that removes near copies from a corpus of any size; see :doc:`/corpora`. `text` is then "text" by
        default.
    packed : bool, default=False
        The rows are bits, packed into unsigned integers as by `numpy.packbits`. Booleans are packed for you.
    smiles : str, default=None
        A column of SMILES, which RDKit turns into Morgan fingerprints. It needs the "chem" extra.
    neighbors : int, default=None
        Make the objective that of the graph of so many exact neighbours. 0 insists on the full matrix. If the call is
        stopped before it has that graph, the value is on all pairs, and a note says so.
    redundancy : float, default=1.0
        The penalty of "graph-cut", as in `GraphCut`.
    concave : {"sqrt", "log1p", "ratio"}, float or callable, default="sqrt"
        The function of "feature-based", as in `FeatureBased`.
    alpha : float, default=0.1
        The share of "saturated-coverage", as in `SaturatedCoverage`.
    ridge : float, default=1.0
        The ridge of "log-det", as in `LogDet`.
    parts : int, default=None
        For several files or Dask, choose in so many random partitions and merge the picks.
    triangle : {"upper", "lower"}, default=None
        Which half of the matrix a flat list of precomputed distances holds, row by row. By default "upper", as from
        SciPy's `pdist`. RDKit's lists are "lower".
    method : str, default="auto"
        As in `maximize`.
    start : collection of labels, default=None
        A feasible set to begin from. The result is never worse.
    include : collection of labels, default=()
        Rows that must be chosen. They count in k, and come first in the ranking.
    exclude : collection of labels, default=()
        Rows that must not be chosen.
    time_limit : float, default=None
        Seconds for everything after reading the data.
    seed : int or None, default=0
        Without a time limit, one seed gives one answer. None draws a fresh one.
    n_jobs : int, default=None
        Threads. By default one for the search, and all cores for passes over the rows.
    **search
        The other arguments of `maximize`, such as `bound` and `effort`.

    Returns
    -------
    Result
        It speaks of the objective asked for, on all rows. `indices` are positions, and `selected` labels. `details` has
        the `ranking`, most important first, with its `positions`, `gains` and `sizes`: the weight that each pick stands
        for. For rows in memory, its `assignment` has each row's pick, as in `indices`, or -1. "k-medoids", "k-center"
        and "set-cover" also have a `cost`.

    Notes
    -----
    No n-by-n matrix is built unless the table is small. If one is, the guarantee is that of `maximize`: 1 - 1/e for
    facility location [1]_. Otherwise there is none, but the picks are checked on all rows.

    References
    ----------
    .. [1] G. Nemhauser, L. Wolsey and M. Fisher, "An analysis of approximations for maximizing submodular set
       functions, I", Mathematical Programming 14, 1978.

    Examples
    --------
    >>> from submax import select
    >>> result = select([[0], [1], [2], [9], [10], [11]], 2, "k-medoids")
    >>> result.selected, result.cost, result.details["sizes"]
    ([1, 4], 4.0, [3.0, 3.0])
    """
    arguments = dict(locals())
    return with_plain_notes(selection_of(**arguments.pop("search"), **arguments).solve())


def selection_of(
    data: Unchecked,
    k: Unchecked = None,
    objective: str = SelectParams.objective,
    *,
    _kind: SourceKind | None = None,
    **arguments: Any,
) -> Selection:
    """From the arguments of `select`. Each is a field of `SelectParams`, or else belongs to the search."""
    own = {name: arguments.pop(name) for name in _PARAMS & arguments.keys()}
    return Selection(data, SelectParams(k, objective, **own), SearchParams.from_keywords(**arguments), _kind)


def select_partitioned(
    source: Unchecked,
    k: int | float | str | None,
    *,
    objective: str = "facility-location",
    columns: Sequence[str] | None = None,
    ignore: Sequence[str] = (),
    id: str | None = None,
    score: str | None = None,
    score_weight: float = 1.0,
    scale: str | None = None,
    metric: str | Callable[[Any, Any], Any] = "euclidean",
    neighbors: int | None = None,
    concave: str | float | Callable[[float], Any] = "sqrt",
    ridge: float = 1.0,
    parts: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    **others: Any,
) -> Result:
    """Choose k rows of a table that is too large for one machine. It is read a shard at a time.

    Parameters
    ----------
    source : path or Dask DataFrame
        Parquet or JSON Lines files that every worker can read, or a frame.
    k : int, float or str
        A count, or a share such as 0.1 or "10%".
    objective : str, default="facility-location"
        As in `select`, as are the arguments down to `seed`.
    columns : sequence of str, default=None
        The features.
    ignore : sequence of str, default=()
        Columns that are no features.
    id : str, default=None
        The column that labels the rows.
    score : str, default=None
        A column that is added for each pick. `select` calls it `scores`.
    score_weight : float, default=1.0
        Multiplies the scores.
    scale : {"standard", "minmax", "none"}, default=None
        How the columns are scaled.
    metric : str or callable, default="euclidean"
        How rows are compared.
    neighbors : int, default=None
        Make the objective that of the graph of so many neighbours.
    concave : {"sqrt", "log1p", "ratio"}, float or callable, default="sqrt"
        The function of "feature-based".
    ridge : float, default=1.0
        The ridge of "log-det".
    parts : int, default=None
        Choose in so many random partitions, and merge the picks.
    seed : int, default=0
        One seed gives one answer.
    executor : dask.distributed.Client, default=None
        By default the tasks run in this process.
    **others
        The other arguments of `select`.

    Returns
    -------
    Result
        As from `select`. `details["rows"]` holds the chosen rows as an Arrow table.

    Notes
    -----
    :doc:`/scale` has the method, and says when there is a guarantee.

    Examples
    --------
    >>> import tempfile
    >>> import pyarrow as pa
    >>> import pyarrow.parquet as pq
    >>> from submax import select_partitioned
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pq.write_table(pa.table({"x": [0.0, 1.0, 2.0]}), f"{folder}/a.parquet")
    ...     pq.write_table(pa.table({"x": [9.0, 10.0, 11.0]}), f"{folder}/b.parquet")
    ...     result = select_partitioned(folder, 2, objective="k-medoids")
    >>> sorted(result.details["rows"]["x"].to_pylist())
    [1.0, 10.0]
    """
    arguments: dict[str, Any] = dict(locals(), columns=columns or None, scores=score) | others
    if others.get("shingles") is not None and metric == "euclidean":
        arguments["metric"] = None
    del arguments["source"], arguments["score"], arguments["others"]
    return with_plain_notes(selection_of(source, _kind=SourceKind.PARTITIONS, **arguments).solve())
