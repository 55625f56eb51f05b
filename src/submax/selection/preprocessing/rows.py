"""The rows of a selection as numbers, whatever form they came in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import stacked
from ...core.types import Array, DenseOrSparse, Index, is_sparse


class RowSet(NamedTuple):
    features: DenseOrSparse
    #: Each row's position in the user's data.
    positions: Array
    #: How much each row counts when it is represented or covered.
    weights: Array
    #: The objective's linear term: what is added for each row that is chosen.
    linear: Array
    costs: Array
    #: The groups' names as they were read, and their numbers once all groups are known.
    groups: Array

    @property
    def n(self) -> int:
        return len(self.positions)

    def take(self, which: Index) -> RowSet:
        return RowSet(*(array[which] for array in self))

    def without_features(self) -> RowSet:
        """The same rows, of which a part is cheap to take."""
        return self._replace(features=np.empty((self.n, 0)))

    def as_candidates(self) -> RowSet:
        """The same rows with no weight: they may be chosen, but need not be served."""
        return self._replace(weights=np.zeros(self.n))

    @property
    def values_per_row(self) -> float:
        """The values that are stored for a row, on average."""
        if is_sparse(self.features):
            return self.features.nnz / max(1, self.n)
        return self.features.shape[1]


def joined_rows(parts: Sequence[RowSet]) -> RowSet:
    return RowSet(*(stacked(arrays) for arrays in zip(*parts)))
