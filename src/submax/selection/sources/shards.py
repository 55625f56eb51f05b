"""A folder of Parquet files or a Dask DataFrame, as shards that tasks read apart: here, or on a cluster."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from ...core.clock import Clock
from ...core.threads import in_blocks
from ...core.types import Unchecked
from ...io.tables.columns import Table
from ...io.tables.folders import Folder, Piece
from ...parallel.cluster import require_dask
from ...parallel.pool import is_dask
from ..preprocessing.inputs import opened, path_of

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client

T = TypeVar("T")
#: A `Piece` of a Parquet file, or a pandas DataFrame.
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


def _packed(*args: object) -> tuple[object, ...]:
    return args


def _call_unpacked(function: Callable[..., T], shard: Shard, first: int, args: tuple[object, ...]) -> T:
    return function(shard, first, *args)


class Shards:
    def __init__(self, data: Unchecked, client: Client | None, has_ids: bool) -> None:
        if client is not None and not is_dask(client):
            raise TypeError("`executor` must be a dask.distributed.Client")
        self.client = client
        self._is_lazy = hasattr(data, "to_delayed")
        self.notes: list[str] = []
        if self._is_lazy:
            if not hasattr(data, "divisions"):
                raise TypeError(
                    "of Dask's collections, only a DataFrame has rows to select from; convert an array with "
                    "dask.dataframe.from_dask_array(array), or a bag with bag.to_dataframe()"
                )
            self.shards: list[Shard] = list(data.to_delayed())
            self.number_rows([0] * len(self.shards))  # until they have been counted
            if not has_ids and (data.index.name is not None or (data.known_divisions and data.divisions[0] != 0)):
                self.notes.append(
                    "the rows are labelled by their positions, not by the frame's index; for that, call reset_index() "
                    "and name its column with `id`"
                )
        else:
            folder = Folder(path_of(data))
            self.shards = folder.pieces
            self.notes += folder.notes
            self.number_rows([piece.rows for piece in folder.pieces])

    def number_rows(self, counts: list[int]) -> None:
        """Set the position of each shard's first row, from the rows in each."""
        self.firsts: list[int] = np.cumsum([0, *counts[:-1]]).tolist()

    def await_a_worker(self, clock: Clock) -> None:
        if self.client is None or self.client.nthreads():
            return
        try:
            self.client.wait_for_workers(1, timeout=max(0.01, min(_WAITING_SHARE * clock.remaining, _WAITING_SECONDS)))
        except TimeoutError:
            self.client = None
            self.notes.append("the cluster has no worker, so the work was done here")

    @property
    def scheduler(self) -> Client | str:
        return self.client or "synchronous"

    def task(self, function: Callable[..., object], *args: object) -> Delayed:
        """Arguments are passed whole, for Dask would take them apart. A list is taken to hold tasks."""
        require_dask()
        import dask

        def whole(argument: object) -> object:
            if dask.is_dask_collection(argument) or isinstance(argument, list):
                return argument
            return dask.delayed(argument, traverse=False)

        return dask.delayed(function)(*map(whole, args))

    def compute(self, tasks: list[Delayed]) -> list[Any]:
        import dask

        return list(dask.compute(*tasks, scheduler=self.scheduler))

    def map(self, clock: Clock, stage: str, function: Callable[..., T], *args: object) -> list[T]:
        """`function(shard, first, *args)` for each shard."""
        clock.begin(stage)
        pairs = list(zip(self.shards, self.firsts))
        if self.client is None and not self._is_lazy:
            return in_blocks(clock, lambda pair: function(*pair, *args), pairs, timed=False)
        shared = self.task(_packed, *args)  # one task, so that each worker gets the arguments once
        return self.compute([self.task(_call_unpacked, function, shard, first, shared) for shard, first in pairs])

    def flat_map(self, clock: Clock, stage: str, function: Callable[..., list[T]], *args: object) -> list[T]:
        return list(itertools.chain.from_iterable(self.map(clock, stage, function, *args)))

    def first_table(self) -> Table | None:
        """None if there are no rows."""
        for shard in self.shards:
            if self._is_lazy:
                (shard,) = self.compute([shard])
            _, table = next(tables_of(shard, 0), (0, None))
            if table is not None:
                return table
        return None
