"""The finders of near copies: by comparing the rows, and by MinHash."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ....core import costs
from ....core.arrays import blocks
from ....core.clock import Clock
from ....core.threads import in_blocks
from ....core.types import Array, Sparse
from ...metrics.leaders import leader_scan
from ...metrics.radius import NearPairs, comparing_seconds, suits_tree
from ...metrics.shingles.bands import TASK_BANDS, Bands, Buckets
from ...metrics.shingles.metric import PAIRED_BYTES, Shingles, by_bytes, numbers_of
from ...metrics.vicinity import Vicinity
from ...objectives.base import RowObjective
from ...problem.finder import Finder
from ...problem.rows import RowProblem

#: Up to so many texts, all pairs are compared; and up to the next where a band is one value, which tells little.
_FEW_TEXTS = 1000
_FEW_FOR_NARROW_BANDS = 30_000
#: The pairs that are stored, at most.
_MOST_PAIRS = 5e6
#: They are listed in about so many blocks, of at least so many rows.
_BLOCKS = 6
_LEAST_BLOCK = 2048
#: A bucket of up to so many rows always has all its pairs compared.
_SMALL_BUCKET = 12
#: Among the kept rows, so do larger ones, up to so many pairs in all, or so many for each row.
_BUCKET_PAIRS = 1e6
_BUCKET_PAIRS_PER_ROW = 4
#: The times that the buckets are asked, at most.
_MOST_ROUNDS = 20

_NO_PAIRS = NearPairs.joined([])


class RowFinder(Finder):
    """It lists all pairs if they are few enough and a better cover is wanted. Otherwise it runs a leader scan."""

    def __init__(self, is_open: Array, problem: RowProblem, reach: float, wants_all: bool, timed: bool) -> None:
        super().__init__(is_open)
        self._problem = problem
        self._reach = reach
        self._wants_all = wants_all
        self._timed = timed
        self._has_run = False

    def _all_pairs(self, order: Array) -> NearPairs | None:
        problem = self._problem
        seconds = comparing_seconds(problem.metric, len(order) ** 2 / 2, problem.rows.values_per_row)
        has_time = seconds < min(costs.EXACT_NEIGHBOR_SECONDS, problem.clock.remaining / 2)
        has_tree = suits_tree(problem.metric, problem.candidates)
        if not (self._wants_all and (has_time or has_tree)):
            return None
        # The lists may be uneven, but a clump of any size must not fill the memory.
        most = int(4 * _MOST_PAIRS / len(order)) + _SMALL_BUCKET
        everyone = np.sort(order)
        parts = []
        # A block meets only the rows from its own on, which halves the work.
        for block in blocks(len(order), len(order) if has_tree else max(_LEAST_BLOCK, len(order) // _BLOCKS)):
            search = problem.radius_search(everyone[block.start :], self._reach, most)
            rows, others, _ = search.exactly(everyone[block])
            if not search.is_complete[everyone[block]].all():
                return None
            parts.append(NearPairs(rows[rows < others], others[rows < others], np.zeros(0)))
        self.lists_all = self.is_exact = True
        return NearPairs.joined(parts)

    def more_pairs(self, order: Array) -> NearPairs:
        if self._has_run:
            return _NO_PAIRS
        self._has_run = True
        if (pairs := self._all_pairs(order)) is not None:
            return pairs
        problem = self._problem
        scan = leader_scan(problem.metric, problem.candidates, order, self._reach, problem.clock, self._timed)
        if not scan.is_finished:
            problem.run.ending = "time_limit"
            self.doubt = "there was no time to compare all the rows, so the rest were kept"
        return scan.pairs


def _mates(buckets: Sparse, most: int) -> tuple[Array, Array]:
    """All pairs of each bucket of up to so many rows, and in a larger one those with its first. The earlier leads."""
    sizes = np.diff(buckets.indptr)
    small = buckets[np.flatnonzero((sizes > 1) & (sizes <= most))]
    pairs = sp.csr_array(small.T) @ small
    if (sizes > most).any():
        crowded = buckets[np.flatnonzero(sizes > most)]
        count = crowded.shape[0]
        firsts = np.minimum.reduceat(crowded.indices, crowded.indptr[:-1])
        pairs += (
            sp.csr_array((np.ones(count, bool), (firsts, np.arange(count, dtype=firsts.dtype))), crowded.shape[::-1])
            @ crowded
        )
    entries = sp.triu(pairs, 1, "coo")
    return entries.row, entries.col


class BandFinder(Finder):
    """The rows that share a bucket are compared on their true shingles."""

    lists_all = True

    def __init__(self, is_open: Array, radius: float, reach: float, bands: Bands, seed: int, clock: Clock) -> None:
        super().__init__(is_open)
        self._radius = radius
        self._reach = reach
        self._bands = bands
        self._seed = seed
        self._clock = clock
        #: The pairs that have been compared, as numbers, in order.
        self._compared = np.zeros(0, np.int64)
        self._rounds = 0
        self._crowded_rows = 0

    @abstractmethod
    def _find_buckets(self, rows: Array) -> Buckets: ...

    @abstractmethod
    def _distances(self, first: Array, second: Array) -> Array:
        """Pairs that have the same `first` follow each other."""

    @cached_property
    def _buckets(self) -> Buckets:
        return self._find_buckets(np.flatnonzero(self.is_open))

    def centrality(self) -> Array:
        return self._buckets.crowding(_SMALL_BUCKET, len(self.is_open))

    def _largest_whole(self, sizes: Array) -> int:
        """The size up to which the buckets have all their pairs compared."""
        if self._rounds == 1:  # a large bucket is mostly a clump, which its first row settles
            return _SMALL_BUCKET
        counts = np.bincount(sizes)
        pairs = (counts * (np.arange(len(counts)) * np.arange(-1.0, len(counts) - 1) / 2)).cumsum()
        affordable = max(_BUCKET_PAIRS, _BUCKET_PAIRS_PER_ROW * len(self.is_open))
        return max(_SMALL_BUCKET, int(np.searchsorted(pairs, affordable, "right")) - 1)

    def _new_mates(self, order: Array) -> tuple[Array, Array]:
        n = len(self.is_open)
        self._rounds += 1
        buckets = self._buckets.among(order, n)
        sizes = np.diff(buckets.indptr)
        most = self._largest_whole(sizes)
        self._crowded_rows = int(np.count_nonzero((sizes > most) @ buckets))
        first, second = (order[places] for places in _mates(buckets, most))
        numbers = np.minimum(first, second).astype(np.int64) * n + np.maximum(first, second)
        is_new = ~np.isin(numbers, self._compared, assume_unique=True, kind="sort")
        self._compared = np.sort(np.append(self._compared, numbers[is_new]))
        return first[is_new], second[is_new]

    def more_pairs(self, order: Array) -> NearPairs:
        if self._rounds >= _MOST_ROUNDS:
            self._crowded_rows = len(order)
            return _NO_PAIRS
        first, second = self._new_mates(order)
        distances = self._distances(first, second) if len(first) else np.zeros(0)
        is_near = distances <= self._reach
        if not is_near.any() and self._rounds == 1:
            return self.more_pairs(order)
        return NearPairs(first[is_near].astype(np.int32), second[is_near].astype(np.int32), distances[is_near])

    @property
    def is_exact(self) -> bool:  # type: ignore[override]
        """Equal texts are in one bucket, and any of them covers the others."""
        return self._radius == 0 and not self._crowded_rows

    @property
    def doubt(self) -> str | None:  # type: ignore[override]
        if self.is_exact:
            return None
        bands = self._bands
        text = (
            f"MinHash proposed the pairs, in {bands.number} bands of {bands.width}. It misses one at the radius with a "
            f"chance of {bands.miss_chance(self._radius):.2g}, and nearer ones less often"
        )
        if not self._crowded_rows:
            return text
        return (
            f"{text}. But {self._crowded_rows:,} kept rows share so much with so many, as boilerplate does, that "
            "some of their bands were not used"
        )

    def details(self) -> dict[str, object]:
        return {"miss_chance": self._bands.miss_chance(self._radius), "crowded_rows": self._crowded_rows}


class TextFinder(BandFinder):
    """For texts in memory."""

    def __init__(self, is_open: Array, problem: RowProblem, radius: float, bands: Bands) -> None:
        metric = problem.metric
        assert isinstance(metric, Shingles)
        super().__init__(is_open, radius, metric.reach_of(radius), bands, problem.search.fixed_seed(), problem.clock)
        self._texts = metric.texts
        self._numbers = numbers_of(problem.rows.features)

    def _find_buckets(self, rows: Array) -> Buckets:
        clock = self._clock
        numbers = self._numbers[rows]
        keys = np.empty((self._bands.number, len(rows)), np.uint32)

        def sketch(block: slice) -> None:
            keys[:, block] = self._bands.keys(self._texts.sets(numbers[block]), self._seed)

        clock.begin("sketching the texts")
        in_blocks(clock, sketch, self._texts.blocks(numbers), timed=False)
        clock.begin("sorting the bands")
        tasks = blocks(len(keys), TASK_BANDS)
        return Buckets.joined(in_blocks(clock, lambda task: Buckets.of(keys[task], rows), tasks, timed=False))

    def _distances(self, first: Array, second: Array) -> Array:
        self._clock.begin("comparing the pairs")
        texts = self._texts
        first, second = self._numbers[first], self._numbers[second]
        tasks = by_bytes(texts.sizes[first] + texts.sizes[second], PAIRED_BYTES // 4)
        parts = in_blocks(self._clock, lambda task: texts.distances(first[task], second[task]), tasks, timed=False)
        return np.concatenate(parts)


def finder_for(objective: RowObjective, problem: RowProblem) -> Finder:
    params = objective.params
    metric = problem.metric
    assert params.radius is not None
    is_open = problem.rows.weights > 0
    if problem.existing is not None:
        vicinity = Vicinity(metric, problem.existing, objective.reach(metric))
        is_open &= ~vicinity.holds(problem.rows.features, metric.columns.texts, problem.clock)
    bands = Bands.within(params.radius) if isinstance(metric, Shingles) else None
    if bands is not None:
        few = _FEW_TEXTS if bands.width > 1 else _FEW_FOR_NARROW_BANDS
        if problem.rows.n > few or params.radius == 0:
            return TextFinder(is_open, problem, params.radius, bands)
    wants_all = params.scores is None
    return RowFinder(is_open, problem, objective.reach(metric), wants_all, timed=not params.separation)
