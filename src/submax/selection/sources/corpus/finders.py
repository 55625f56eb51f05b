"""The finders of near copies among shards. The calling process holds no text and no vector."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import as_mask, blocks
from ....core.clock import Clock
from ....core.types import Array
from ...metrics.base import Metric
from ...metrics.radius import NearPairs
from ...metrics.shingles.bands import TASK_BANDS, Bands, Buckets
from ...metrics.shingles.metric import PAIRED_BYTES, by_bytes
from ...problem.finder import Finder
from ...solvers.copies.finders import BandFinder
from ..shards import Shards
from . import tasks

#: A block of vectors has so many rows at most, and so many values.
_BLOCK_ROWS = 2**14
_BLOCK_VALUES = 2**22


class Corpus(NamedTuple):
    shards: Shards
    reading: tasks.Reading
    #: Of the problem's rows.
    positions: Array
    clock: Clock

    def routed(self, wanted: Sequence[Array]) -> tuple[list[tuple[Any, ...]], list[list[int]]]:
        """For receivers that each want some rows, in rising order: the senders, and the numbers of each one's."""
        by_shard: dict[int, dict[int, Array]] = {}
        for number, rows in enumerate(wanted):
            for shard, positions in self.shards.split(self.positions[rows]).items():
                by_shard.setdefault(shard, {})[number] = positions
        senders = []
        sources: list[list[int]] = [[] for _ in wanted]
        for sender, shard in enumerate(sorted(by_shard)):
            senders.append((self.shards.shards[shard], self.shards.firsts[shard], by_shard[shard]))
            for number in by_shard[shard]:
                sources[number].append(sender)
        return senders, sources


class ShardedTextFinder(BandFinder):
    """The bands are shuffled. After that only the shingles of the proposed rows travel, to be compared."""

    def __init__(
        self, is_open: Array, corpus: Corpus, sizes: Array, radius: float, reach: float, bands: Bands, seed: int
    ) -> None:
        super().__init__(is_open, radius, reach, bands, seed, corpus.clock)
        self._corpus = corpus
        self._sizes = sizes

    def _find_buckets(self, rows: Array) -> Buckets:
        shards, reading, positions, clock = self._corpus
        senders = shards.holding(positions[rows])
        receivers = [(range(len(senders)), None) for _ in blocks(self._bands.number, TASK_BANDS)]
        shared = reading, self._bands, self._seed
        parts = shards.exchange(
            clock, "sketching the texts", tasks.send_bands, senders, tasks.find_buckets, receivers, *shared
        )
        buckets = Buckets.joined(parts)
        return buckets._replace(members=rows.astype(np.int32)[buckets.members])

    def _distances(self, first: Array, second: Array) -> Array:
        shards, reading, _, clock = self._corpus
        wanted = []
        places = []
        # The first of a pair is often that of the one before it, and is then sent once.
        sizes = self._sizes[second] + self._sizes[first] * (np.diff(first, prepend=-1) != 0)
        for part in by_bytes(sizes, PAIRED_BYTES):
            rows, own = np.unique(np.append(first[part], second[part]), return_inverse=True)
            wanted.append(rows)
            places.append(own.reshape(2, -1).astype(np.int32))
        senders, sources = self._corpus.routed(wanted)
        receivers = list(zip(sources, places))
        return np.concatenate(
            shards.exchange(
                clock, "comparing the pairs", tasks.send_sets, senders, tasks.compare_sets, receivers, reading
            )
        )


class ShardedRowFinder(Finder):
    """The workers hold the vectors in blocks. Each block is thinned by itself, and then all pairs of blocks meet."""

    def __init__(self, is_open: Array, corpus: Corpus, metric: Metric, reach: float, width: int) -> None:
        super().__init__(is_open)
        self._corpus = corpus
        self._shared = metric, reach
        rows = np.flatnonzero(is_open)
        self._members = [rows[block] for block in blocks(len(rows), min(_BLOCK_ROWS, _BLOCK_VALUES // width))]
        #: A mask of rows among which every pair is known; None at first.
        self._is_known: Array | None = None
        #: Whether the blocks have been compared with each other. Until then, the kept rows of each are apart.
        self._have_met = False

    @cached_property
    def _blocks(self) -> list[Any]:
        shards, reading, _, clock = self._corpus
        clock.begin("reading the vectors")
        senders, sources = self._corpus.routed(self._members)
        receivers = [(own, None) for own in sources]
        return shards.shuffled(clock, tasks.send_features, senders, tasks.join_features, receivers, reading)

    def _among_all(self, pairs: NearPairs, block: int, other: int) -> NearPairs:
        rows, others = self._members[block][pairs.rows], self._members[other][pairs.candidates]
        return NearPairs(
            *(own[rows != others] for own in (rows.astype(np.int32), others.astype(np.int32), pairs.reduced))
        )

    def _within_blocks(self, order: Array) -> NearPairs:
        shards, _, _, clock = self._corpus
        ranks = np.zeros(len(self.is_open), np.int64)
        ranks[order] = np.arange(len(order))
        items = [(block, np.argsort(ranks[own])) for block, own in zip(self._blocks, self._members)]
        found = shards.each(clock, "thinning each block", tasks.scan_block, items, *self._shared)
        return NearPairs.joined([self._among_all(pairs, block, block) for block, pairs in enumerate(found)])

    def _between_blocks(self, is_asked: Array, is_known: Array) -> NearPairs:
        shards, _, _, clock = self._corpus
        new, old = (
            [np.flatnonzero(mask[own]) for own in self._members] for mask in (is_asked & ~is_known, is_asked & is_known)
        )
        jobs = []
        for block, other in itertools.product(range(len(new)), repeat=2):
            # Two new rows need to meet only once.
            others = np.union1d(old[other], new[other]) if other >= block else old[other]
            is_thinned = block == other and not self._have_met
            if len(new[block]) and len(others) and not is_thinned:
                jobs.append((block, other, others))
        items = [(self._blocks[block], new[block], self._blocks[other], others) for block, other, others in jobs]
        found = shards.each(clock, "comparing the blocks", tasks.compare_blocks, items, *self._shared) if jobs else []
        self._have_met = True
        self._is_known = is_asked.copy()
        for (block, _, _), (_, crowded) in zip(jobs, found):
            self._is_known[self._members[block][crowded]] = False
        return NearPairs.joined([self._among_all(pairs, *job[:2]) for job, (pairs, _) in zip(jobs, found)])

    def more_pairs(self, order: Array) -> NearPairs:
        if self._is_known is None:
            self._is_known = np.zeros(len(self.is_open), bool)
            if len((pairs := self._within_blocks(order)).rows):
                return pairs
        return self._between_blocks(as_mask(order, len(self.is_open)), self._is_known)
