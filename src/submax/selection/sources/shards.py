"""Several files or a Dask DataFrame, as shards that tasks read apart: here, or on a cluster."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from ...core.arrays import as_mask
from ...core.clock import Clock
from ...core.types import Array, Unchecked
from ...io.tables.columns import Table
from ...io.tables.folders import Folder, Piece
from ...io.tables.json_lines import JsonPiece
from ...io.tables.parquet import ParquetPiece
from ...parallel.tasks import Tasks
from ..preprocessing.inputs import opened, path_of

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
#: A `Piece` of a folder, or a pandas DataFrame.
Shard: TypeAlias = Any

#: The most seconds, and the most share of a time limit, for which a cluster's first worker is awaited.
_WAITING_SECONDS = 60
_WAITING_SHARE = 0.25


def tables_of(shard: Shard, first: int) -> Iterator[tuple[int, Table]]:
    """The shard's batches, each after the position of its first row. `first` is that of the shard."""
    if isinstance(shard, Piece):
        for table in shard.tables():
            yield first, table
            first += table.n
    elif len(shard):
        yield first, opened(shard, first_row=first)


def tables_at(shard: Shard, first: int, positions: Array) -> Iterator[Table]:
    """Batches of only the rows at these positions, which must rise."""
    is_wanted = as_mask(positions - first, positions[-1] - first + 1)
    found = 0
    if isinstance(shard, JsonPiece):
        tables = shard.tables(is_wanted.tolist())
    else:
        parts = ((table, np.flatnonzero(is_wanted[start : start + table.n])) for start, table in tables_of(shard, 0))
        tables = (Table(table.arrow.take(rows), "the rows") for table, rows in parts if len(rows))
    for table in tables:
        found += table.n
        yield table
    if found < len(positions):
        raise ValueError(f"{getattr(shard, 'path', 'the frame')} has changed since it was read; run this again")


class Shards(Tasks):
    def __init__(self, data: Unchecked, client: Client | None, has_ids: bool) -> None:
        super().__init__(client, is_lazy=hasattr(data, "to_delayed"))
        self.notes: list[str] = []
        self.folder: Folder | None = None
        if self.is_lazy:
            if not hasattr(data, "divisions"):
                raise TypeError(
                    "of Dask's collections, only a DataFrame has rows to select from; convert an array with "
                    "dask.dataframe.from_dask_array(array), or a bag with bag.to_dataframe()"
                )
            self.shards: list[Shard] = list(data.to_delayed())
            if not has_ids and (data.index.name is not None or (data.known_divisions and data.divisions[0] != 0)):
                self.notes.append(
                    "the rows are labelled by their positions, not by the frame's index; for that, call reset_index() "
                    "and name its column with `id`"
                )
        else:
            self.folder = Folder(path_of(data))
            self.shards = self.folder.pieces
            self.notes += self.folder.notes
        # Only Parquet says how many rows it has before they are counted.
        self.number_rows([shard.rows if isinstance(shard, ParquetPiece) else 0 for shard in self.shards])

    def number_rows(self, counts: list[int]) -> None:
        """Set the position of each shard's first row, from the rows in each."""
        self.counts = counts
        self.firsts: list[int] = np.cumsum([0, *counts[:-1]]).tolist()

    def split(self, positions: Array) -> dict[int, Array]:
        """Some rising positions, by the numbers of the shards that have any."""
        ends = np.searchsorted(positions, [*self.firsts, sum(self.counts)])
        return {shard: positions[ends[shard] : ends[shard + 1]] for shard in np.flatnonzero(np.diff(ends)).tolist()}

    def holding(self, positions: Array) -> list[tuple[Shard, int, Array]]:
        """The same as the arguments of tasks."""
        return [(self.shards[shard], self.firsts[shard], own) for shard, own in self.split(positions).items()]

    def rows_by_file(self) -> list[int] | None:
        """None for Parquet, whose files say so themselves."""
        return None if self.folder is None or self.folder.files.is_parquet else self.counts

    def await_a_worker(self, clock: Clock) -> None:
        if self.client is None or self.client.nthreads():
            return
        try:
            self.client.wait_for_workers(1, timeout=max(0.01, min(_WAITING_SHARE * clock.remaining, _WAITING_SECONDS)))
        except TimeoutError:
            self.client = None
            self.notes.append("the cluster has no worker, so the work was done here")

    def map(self, clock: Clock, stage: str, function: Callable[..., T], *args: object) -> list[T]:
        """`function(shard, first, *args)` for each shard."""
        return self.each(clock, stage, function, list(zip(self.shards, self.firsts)), *args)

    def flat_map(self, clock: Clock, stage: str, function: Callable[..., list[T]], *args: object) -> list[T]:
        return list(itertools.chain.from_iterable(self.map(clock, stage, function, *args)))

    def first_table(self) -> Table | None:
        """None if there are no rows."""
        for shard in self.shards:
            if self.is_lazy:
                (shard,) = self.compute([shard])
            _, table = next(tables_of(shard, 0), (0, None))
            if table is not None:
                return table
        return None
