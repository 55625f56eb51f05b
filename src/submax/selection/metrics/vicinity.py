"""Which rows lie within a radius of any of some others. It misses none."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...core.arrays import as_mask
from ...core.clock import Clock
from ...core.threads import in_blocks
from ...core.types import Array, DenseOrSparse, dense, is_sparse
from .base import EmbeddedRows, Metric
from .radius import RadiusSearch
from .shingles.index import Prefixes
from .shingles.metric import Shingles, Texts, numbers_of


class Vicinity:
    """Of the rows that have these features. It can be sent to a worker."""

    def __init__(self, metric: Metric, features: DenseOrSparse, reach: float) -> None:
        self._reach = reach
        self._prefixes = None
        if isinstance(metric, Shingles):
            self._prefixes = Prefixes.of(metric.texts.sets(numbers_of(features)), self._reach)
        else:
            self._metric = metric.exact_at(self._reach)
            self._features = features

    def _of_columns(self) -> Array:
        """The features are lines of a precomputed matrix."""
        features = self._features
        if not is_sparse(features):
            return np.asarray((dense(features) <= self._reach).any(axis=0))
        return as_mask(features.indices[features.data <= self._reach], features.shape[1])

    def holds(self, features: DenseOrSparse, texts: Texts | None, clock: Clock) -> Array:
        """A mask of these rows. `texts` are those that they stand for, under `Shingles`."""
        n = features.shape[0]
        if (prefixes := self._prefixes) is not None:
            assert texts is not None
            numbers = numbers_of(features)
            blocks = texts.blocks(numbers)
            masks = in_blocks(clock, lambda block: prefixes.reaches(texts.sets(numbers[block])), blocks, timed=False)
            return np.concatenate([np.zeros(0, bool), *masks])
        metric = self._metric
        if metric.is_precomputed:
            return self._of_columns()
        if is_sparse(features):  # the others may have a column for the terms that no row has
            features = sp.csr_array((features.data, features.indices, features.indptr), (n, self._features.shape[1]))
        others = EmbeddedRows(metric, self._features)
        search = RadiusSearch(
            metric, EmbeddedRows(metric, features), others, np.arange(others.shape[0]), self._reach, clock, most=1
        )
        return as_mask(search.exactly(np.arange(n), timed=False).rows, n)
