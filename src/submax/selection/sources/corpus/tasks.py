"""What the workers do with a corpus. A task gets a shard and its first row's position, and reads in batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....core.arrays import blocks, stacked
from ....core.clock import Clock
from ....core.types import Array, DenseOrSparse
from ....io.tables.columns import Table
from ....io.tables.records import packed
from ...metrics.base import EmbeddedRows, Metric
from ...metrics.leaders import leader_scan
from ...metrics.radius import NearPairs, RadiusSearch
from ...metrics.shingles.bands import TASK_BANDS, Bands, Buckets
from ...metrics.shingles.metric import Texts, numbers_of
from ...metrics.shingles.sets import Sets, paired_distances
from ...metrics.vicinity import Vicinity
from ...objectives.base import RowObjective
from ...preprocessing.reader import Reader
from ...preprocessing.rows import RowSet
from ...preprocessing.scaling import Scaling
from ..shards import Shard, tables_at, tables_of
from ..summary import Statistics

#: A row lists so many near rows of a block, at most. If it has more, it is asked about again.
_LISTED = 32


class Batch(NamedTuple):
    rows: RowSet
    #: Those that the rows stand for, under `shingles`.
    texts: Texts | None


class Reading(NamedTuple):
    """How a task turns a table into rows."""

    reader: Reader
    scaling: Scaling | None = None

    def read(self, table: Table, first: int = 0) -> Batch:
        reader = self.reader.apart()
        rows = reader.read(table, first=first)
        if self.scaling is not None:
            rows = rows._replace(features=self.scaling.apply(rows.features))
        return Batch(rows, reader.texts)

    def sets(self, shard: Shard, first: int, positions: Array) -> Iterator[Sets]:
        for rows, texts in map(self.read, tables_at(shard, first, positions)):
            assert texts is not None
            yield texts.sets(numbers_of(rows.features))


class Survey(NamedTuple):
    """Of one batch."""

    statistics: Statistics
    #: Without their features. The positions count from the shard's first row.
    rows: RowSet
    ids: list[str] | None
    #: The size in bytes of each row's text, under `shingles`.
    sizes: Array
    #: Of every record, in a file of lines.
    lines: Array
    notes: list[str]


def survey(shard: Shard, first: int, objective: RowObjective, reading: Reading) -> list[Survey]:
    surveys = []
    for start, table in tables_of(shard, first):
        rows, texts = reading.read(table, start)
        ids = reading.reader.apart().ids(table, rows, start)
        sizes = np.zeros(rows.n, np.int64) if texts is None else texts.sizes[numbers_of(rows.features)]
        lines = np.fromiter(map(table.line_of, range(table.n) if table._records else ()), np.int64)
        bare = rows.without_features()._replace(positions=rows.positions - first)
        surveys.append(Survey(Statistics.of(objective, rows, table.n), bare, ids, sizes, lines, table.notes))
    return surveys


def find_near(shard: Shard, first: int, reading: Reading, vicinity: Vicinity) -> list[Array]:
    """The positions of the rows in it."""
    batches = (reading.read(table, start) for start, table in tables_of(shard, first))
    return [rows.positions[vicinity.holds(rows.features, texts, Clock())] for rows, texts in batches if rows.n]


def take_rows(shard: Shard, first: int, positions: Array) -> list[pa.Table]:
    """With all their columns, `packed`."""
    return list(map(packed, tables_at(shard, first, positions)))


# Texts


def send_bands(
    shard: Shard, first: int, positions: Array, reading: Reading, bands: Bands, seed: int
) -> dict[int, Array]:
    keys = np.hstack([bands.keys(sets, seed) for sets in reading.sets(shard, first, positions)])
    return {number: keys[own].copy() for number, own in enumerate(blocks(bands.number, TASK_BANDS))}


def find_buckets(keys: Sequence[Array], argument: None) -> Buckets:
    """Their members count the rows that were sketched."""
    joined = np.hstack(keys)
    return Buckets.of(joined, np.arange(joined.shape[1]))


def send_sets(shard: Shard, first: int, wanted: dict[int, Array], reading: Reading) -> dict[int, Sets]:
    """`wanted` has the positions that each receiver needs."""
    positions = np.unique(np.concatenate(list(wanted.values())))
    sets = Sets.joined(list(reading.sets(shard, first, positions)))
    return {number: sets.take(np.searchsorted(positions, own)) for number, own in wanted.items()}


def compare_sets(sets: Sequence[Sets], places: Array) -> Array:
    return paired_distances(Sets.joined(sets), *places)


# Vectors


def send_features(shard: Shard, first: int, wanted: dict[int, Array], reading: Reading) -> dict[int, DenseOrSparse]:
    positions = np.concatenate(list(wanted.values()))
    features = stacked([reading.read(table).rows.features for table in tables_at(shard, first, positions)])
    return {number: features[np.searchsorted(positions, own)] for number, own in wanted.items()}


def join_features(parts: Sequence[DenseOrSparse], argument: None) -> DenseOrSparse:
    return stacked(parts)


def scan_block(features: DenseOrSparse, order: Array, metric: Metric, reach: float) -> NearPairs:
    points = EmbeddedRows(metric, features)
    rows, leaders, _ = leader_scan(metric, points, order, reach, Clock()).pairs
    return NearPairs(rows, leaders, metric.reduced_between(points, rows, points, leaders))


def compare_blocks(
    features: DenseOrSparse, rows: Array, other_features: DenseOrSparse, others: Array, metric: Metric, reach: float
) -> tuple[NearPairs, Array]:
    """The pairs of some rows of one block with some of another, and the rows that have more than are listed."""
    served, candidates = EmbeddedRows(metric, features), EmbeddedRows(metric, other_features)
    search = RadiusSearch(metric, served, candidates, others, reach, Clock(), _LISTED, keeps_distances=True)
    return search.exactly(rows, timed=False), rows[~search.is_complete[rows]]
