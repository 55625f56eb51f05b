"""The tasks of a partitioned selection. Each sees one piece of the table, one random part, or a few parts' picks."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..core.types import Array
from ..io.tables.columns import Table
from ..objectives.base import Objective
from ..objectives.facility import FacilityLocation
from ..objectives.pairwise import Modular
from ..problem.constraints import Exactly
from ..solve.front import maximize
from .recipes import Moments, Recipe
from .similarity import similarity

_PIECE_BYTES = 2**25
#: The most similarities that a task stores, dense or for neighbours.
_DENSE_ENTRIES, _SPARSE_ENTRIES = 3e7, 2e6


class ParquetPiece(NamedTuple):
    path: str
    groups: list[int]


def parquet_pieces(source: Any) -> list[ParquetPiece]:
    """Runs of row groups, file by file in order of name."""
    root = Path(source)
    files = [root] if not root.is_dir() else sorted(
        path for path in root.rglob("*")
        if path.suffix.lower() in (".parquet", ".parq", ".pq") and path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(root).parts)
    )  # fmt: skip
    if not files:
        raise ValueError(f"{source} holds no Parquet files; give a folder of *.parquet files, or one table")
    pieces = []
    for path in files:
        try:
            metadata = pq.read_metadata(path)
        except (OSError, pa.ArrowException) as error:
            raise ValueError(
                f"{path}: selecting in parts reads only Parquet, and this is none or is damaged ({error})"
            ) from None
        size = _PIECE_BYTES
        for group in range(metadata.num_row_groups):
            if metadata.row_group(group).num_rows:
                if size >= _PIECE_BYTES:
                    pieces.append(ParquetPiece(str(path.resolve()), []))
                    size = 0
                pieces[-1].groups.append(group)
                size += 8 * metadata.row_group(group).num_rows * metadata.num_columns
    return pieces


def load(piece: Any) -> Table:
    if isinstance(piece, ParquetPiece):
        return Table(pq.ParquetFile(piece.path).read_row_groups(piece.groups, use_threads=False), piece.path)
    return Table(pa.Table.from_pandas(piece, preserve_index=False), "the DataFrame")


@dataclasses.dataclass(frozen=True)
class Plan:
    """What every task needs to know. The fields after `k` are filled in once all rows have been surveyed."""

    recipe: Recipe
    columns: list[str]
    ignore: list[str]
    score: str | None
    score_weight: float
    seed: int
    k: int
    n: int = 0
    shift: Any = 0.0
    divisor: Any = 1.0
    sample_share: float = 0.0
    monotone: bool = True

    def read(self, table: Table) -> tuple[Array, Array, list[str]]:
        """The scaled features, the weighted scores, and the features' names."""
        rows, names = table.features(self.columns, ignore=self.ignore)
        scores = np.zeros(table.n) if self.score is None else self.score_weight * table.numbers(self.score)
        return ((rows - self.shift) / self.divisor).astype(rows.dtype, copy=False), scores, names

    @property
    def needs_points(self) -> bool:
        """Whether f sums over all rows, rather than depending on the chosen ones alone."""
        return self.recipe.objective == "facility-location"


class Rows(NamedTuple):
    positions: Array
    features: Array
    scores: Array

    def take(self, which: Array) -> Rows:
        return Rows(*(array[which] for array in self))


def concatenate(parts: list[Rows]) -> Rows:
    """In order of position, so that ties fall the same way in every task."""
    rows = Rows(*(np.concatenate(arrays) for arrays in zip(*parts)))
    return rows.take(np.argsort(rows.positions))


def survey(piece: Any, plan: Plan) -> tuple[int, Moments | None, float, list[str], list[str]]:
    table = load(piece)
    if not table.n:
        return 0, None, 0.0, [], []
    rows, scores, names = plan.read(table)
    return table.n, Moments.of(rows), float(scores.min()), names, table.notes


def keyed_frame(piece: Any, first: int, plan: Plan, dtype: str) -> Any:
    """The piece's numbers, with a random key that decides each row's part."""
    import pandas as pd

    rows, scores, _ = plan.read(load(piece))
    frame = pd.DataFrame(rows.astype(dtype), columns=[f"x{i}" for i in range(rows.shape[1])])
    keys = np.random.default_rng([plan.seed, first]).integers(2**62, size=len(rows))
    return frame.assign(position=first + np.arange(len(rows)), score=scores, key=keys)


def objective(plan: Plan, rows: Rows, points: Array | None) -> Objective:
    """f on these candidates. Facility location sums over `points`, or the candidates, scaled up to all n rows."""
    recipe, count = plan.recipe, len(rows.positions)
    if not plan.needs_points:
        f, scores = recipe.build(rows.features, plan.k, n_jobs=1), rows.scores
    else:
        width = count if points is None else len(points)
        neighbors = recipe.neighbors
        if neighbors is None and count * width > _DENSE_ENTRIES:
            neighbors = int(
                np.clip(4 * count / plan.k, 20, max(20, _SPARSE_ENTRIES * (1 if points is None else 3) / width))
            )
        matrix = similarity(
            rows.features,
            recipe.metric,
            neighbors or None,
            points=points,
            gamma=recipe.gamma,
            dtype=np.float32,
            n_jobs=1,
        )
        f, scores = FacilityLocation(matrix), rows.scores * width / plan.n
    return f + Modular(scores) if scores.any() else f


class Picks(NamedTuple):
    """What a task passes up: the candidates, the best single set among them, and the work it did."""

    candidates: Rows
    sets: list[Array]
    evaluations: int


def pick(plan: Plan, rows: Rows, points: Array | None) -> Picks:
    """Greedy. If f may not be monotone, a second greedy among the rest keeps what the first one's choices spoil."""
    passes = 1 if plan.monotone else 2
    if len(rows.positions) <= passes * plan.k:
        return Picks(rows, [], 0)
    f, evaluations = objective(plan, rows, points), 0
    sets: list[Array] = []
    for _ in range(passes):
        result = maximize(f, Exactly(plan.k), method="greedy", exclude=sets[0] if sets else ())
        sets.append(result.indices)
        evaluations += result.evaluations
    return Picks(rows.take(np.concatenate(sets)), [rows.positions[chosen] for chosen in sets], evaluations)


def pick_in_part(frame: Any, plan: Plan) -> tuple[Picks, Array]:
    """A part's picks, and its share of a uniform sample of all rows."""
    frame = frame.sort_values("position")
    rows = Rows(frame["position"].to_numpy(), frame.iloc[:, :-3].to_numpy(), frame["score"].to_numpy())
    return pick(plan, rows, None), rows.features[frame["key"].to_numpy() < plan.sample_share * 2**62]


def merge(children: list[Picks], points: Array, plan: Plan, last: bool) -> Picks:
    """Choose among the children's picks. The last merge also searches by swaps, from the best set of all."""
    rows = concatenate([child.candidates for child in children])
    evaluations = sum(child.evaluations for child in children)
    own_points = points if len(points) else None
    if not last:
        picks = pick(plan, rows, own_points)
        return picks._replace(evaluations=evaluations + picks.evaluations)
    f = objective(plan, rows, own_points)
    starts = [np.searchsorted(rows.positions, chosen) for child in children for chosen in child.sets]
    result = maximize(f, Exactly(plan.k), start=max(starts, key=f, default=None), seed=plan.seed)
    return Picks(rows.take(result.indices), [], evaluations + result.evaluations)


def fetch_and_score(piece: Any, first: int, plan: Plan, chosen: Rows) -> tuple[Any, Array]:
    """The piece's chosen rows with all their columns; and what each chosen row adds, in turn, to the piece's rows."""
    table, gains = load(piece), np.zeros(len(chosen.positions))
    local = np.sort(chosen.positions[(chosen.positions >= first) & (chosen.positions < first + table.n)]) - first
    if plan.needs_points:
        rows, height = plan.read(table)[0], max(1, 2**21 // len(gains))
        for top in range(0, table.n, height):
            block = similarity(
                rows[top : top + height], plan.recipe.metric, points=chosen.features, gamma=plan.recipe.gamma
            )
            gains += np.diff(np.maximum.accumulate(block, axis=1).sum(axis=0), prepend=0)
    return table.arrow.take(local), gains
