"""The passes over a table that is read piece by piece. Each task sees one piece, a batch at a time."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..core.types import Array
from ..io.tables.columns import Table
from ..io.tables.folders import Folder, Piece
from ..parallel.cluster import require_dask
from ..parallel.pool import is_dask
from .job import Job, blocks
from .limits import Limits
from .options import Options
from .preparation import Preparation, moments_of
from .proposals import sample_of
from .request import Request
from .routes import held_keys, tally_of
from .rows import Reader, Rows, concatenate, opened
from .scaling import Moments
from .scoring import POINTS, Tally

#: A batch gives its sample so many candidates for each row that its share of a group may have to supply.
_SPARE = 3


def tables_of(piece: Any) -> Iterator[Table]:
    if isinstance(piece, Piece):
        yield from piece.tables()
    elif len(piece):
        yield opened(piece)


class Source:
    """A folder or a Dask DataFrame, and where its tasks run."""

    def __init__(self, data: Any, executor: Any, job: Job) -> None:
        if executor is not None and not is_dask(executor):
            raise TypeError("executor must be a dask.distributed.Client")
        self.executor, self._job, self._lazy = executor, job, hasattr(data, "to_delayed")
        folder = None if self._lazy else Folder(data)
        self.pieces: list[Any] = list(data.to_delayed()) if folder is None else folder.pieces
        self.notes = [] if folder is None else folder.notes
        #: The position of each piece's first row, once it is known.
        self.firsts = [0] * len(self.pieces)
        if executor is not None and not executor.nthreads():
            try:
                executor.wait_for_workers(1, timeout=max(0.01, min(job.remaining / 4, 60)))
            except TimeoutError:
                self.executor = None
                self.notes.append("the cluster has no worker, so the work was done here")

    def task(self, function: Callable[..., Any], *args: Any) -> Any:
        """Arguments are passed whole: Dask would take them apart."""
        require_dask()
        import dask

        return dask.delayed(function)(
            *(a if dask.is_dask_collection(a) or isinstance(a, list) else dask.delayed(a, traverse=False) for a in args)
        )

    def compute(self, tasks: list[Any]) -> list[Any]:
        import dask

        return list(dask.compute(*tasks, scheduler=self.executor or "synchronous"))

    def map(self, stage: str, function: Callable[..., Any], *args: Any) -> list[Any]:
        """`function(piece, first, *args)` for each piece."""
        self._job.begin(stage)
        pairs = list(zip(self.pieces, self.firsts))
        if self.executor is None and not self._lazy:
            return self._job.map(lambda pair: function(*pair, *args), pairs, timed=False)
        shared = self.task(_packed, *args)
        return self.compute([self.task(_unpacked, function, *pair, shared) for pair in pairs])

    def first_table(self) -> Table:
        for piece in self.pieces:
            for table in tables_of(self.compute([piece])[0] if self._lazy else piece):
                return table
        raise ValueError("there are no rows to choose from")


def _packed(*args: Any) -> Any:
    return args


def _unpacked(function: Callable[..., Any], piece: Any, first: int, args: Any) -> Any:
    return function(piece, first, *args)


def categories(piece: Any, first: int, reader: Reader) -> list[dict[str, list[str]]]:
    assert reader.encoder is not None
    return [reader.encoder.found_in(table) for table in tables_of(piece)]


class Survey(NamedTuple):
    """Of one batch: its rows, those of them that are kept, and what scaling and the limits need of those."""

    total: int
    kept: int
    moments: Moments | None
    groups: Counter[Any]
    weight: float
    least_bonus: float
    notes: list[str]


def survey(piece: Any, first: int, reader: Reader, options: Options) -> list[Survey]:
    found = []
    for table in tables_of(piece):
        rows = reader.read(table)
        groups = Counter({0: rows.n} if options.groups is None else rows.groups.tolist())
        moments = moments_of(rows.features, options) if rows.n else None
        found.append(
            Survey(table.n, rows.n, moments, groups, rows.weights.sum(), rows.bonus.min(initial=0.0), table.notes)
        )
    return found


@dataclasses.dataclass(frozen=True)
class Plan:
    """What every task needs to know, once all rows have been surveyed. `sizes` counts each group's rows."""

    prepared: Preparation
    limits: Limits
    codes: dict[Any, int]
    sizes: Array
    weight: float
    held: Any
    seed: int

    def batches(self, piece: Any, first: int, grouped: bool = True) -> Iterator[tuple[Table, int, Rows]]:
        for table in tables_of(piece):
            rows = self.prepared.scaled(self.prepared.reader.read(table, first=first, grouped=grouped))
            if grouped and self.prepared.options.groups is not None:
                rows = rows._replace(groups=np.fromiter(map(self.codes.__getitem__, rows.groups), np.int64, rows.n))
            yield table, first, rows
            first += table.n

    def request(self, rows: Rows, job: Job | None = None, **search: Any) -> Request:
        prepared, everyone = self.prepared, np.ones(rows.n, bool)
        search = {"seed": self.seed, "progress": False} | search
        return Request(
            rows,
            prepared.options,
            self.limits,
            prepared.space,
            job or Job(n_jobs=1),
            ~everyone,
            everyone,
            None,
            self.held,
            search,
        )


def sample(piece: Any, first: int, plan: Plan, share: float) -> list[Rows]:
    """About this share of the rows, weighted to stand for all of them; and candidates of no weight that limits need."""
    found, limits = [], plan.limits
    for _, start, rows in plan.batches(piece, first):
        if not rows.n:
            continue
        request, rng = plan.request(rows), np.random.default_rng([plan.seed, start])
        request.limits = Limits(max(1, math.ceil(share * rows.n / 8)), False, limits.budget, None, None)
        held, size = (
            held_keys(request),
            math.ceil(share * max(rows.n, plan.sizes.sum() * rows.weights.sum() / (2 * plan.weight or 1))),
        )
        points = request.space.embed(rows.features, np.float32)
        spare = np.zeros(0, np.int64)
        if limits.ceilings is not None:
            own = np.bincount(rows.groups, minlength=len(plan.sizes))
            order = np.lexsort((rng.random(rows.n), rows.groups))
            groups = rows.groups[order]
            spare = order[
                np.arange(rows.n) - np.searchsorted(groups, groups)
                < (_SPARE * limits.ceilings * own / plan.sizes)[groups]
            ]
        index, weights = sample_of(request, points, np.full(rows.n, np.inf) if held is None else held, size, spare, rng)
        found.append(rows.take(index)._replace(weights=weights))
    return found


def nearest_in_cells(cells: Array, keys: Array, count: int) -> Array:
    """The places of each cell's `count` least keys."""
    order = np.lexsort((keys, cells))
    return order[np.arange(len(order)) - np.searchsorted(cells[order], cells[order]) < count]


def central(piece: Any, first: int, plan: Plan, centres: Array, count: int) -> list[tuple[Rows, Array, Array]]:
    """For each embedded centre, the `count` nearest of the rows that are nearest to it; with their centres and keys."""
    space, found = plan.prepared.space, []
    for _, _, rows in plan.batches(piece, first):
        cells, keys = np.empty(rows.n, np.int64), np.empty(rows.n)
        for part in blocks(rows.n, max(16, POINTS * 256 // len(centres))):
            tile = space.keys(space.facing(space.embed(rows.features[part], centres.dtype)), centres)
            cells[part] = tile.argmin(axis=1)
            keys[part] = tile[np.arange(len(tile)), cells[part]]
        best = nearest_in_cells(cells, keys, count)
        found.append((rows.take(best), cells[best], keys[best]))
    return [thinned(found, count)] if found else []


def thinned(found: list[tuple[Rows, Array, Array]], count: int) -> tuple[Rows, Array, Array]:
    parts, cells, keys = zip(*found)
    all_cells, all_keys = np.concatenate(cells), np.concatenate(keys)
    best = nearest_in_cells(all_cells, all_keys, count)
    return concatenate(list(parts)).take(best), all_cells[best], all_keys[best]


def score(piece: Any, first: int, plan: Plan, chosen: Rows) -> list[tuple[Any, Tally]]:
    """Each batch's chosen rows with all their columns, and its tally against all the chosen rows."""
    found = []
    for table, start, rows in plan.batches(piece, first, grouped=False):
        if rows.n:
            own = np.where(
                np.isin(chosen.positions, rows.positions), np.searchsorted(rows.positions, chosen.positions), -1
            )
            request, local = plan.request(rows), np.sort(chosen.positions[own >= 0]) - start
            found.append(
                (table.arrow.take(pa.array(local)), tally_of(request, chosen.features, own, held_keys(request)))
            )
    return found
