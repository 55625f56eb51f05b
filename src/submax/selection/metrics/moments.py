"""What scaling and a metric need to know of each column. It can be gathered in parts, and pooled."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import blocks
from ...core.types import Array, DenseOrSparse, Sparse, dense, is_sparse

#: Values that are converted to float64 at a time.
_BLOCK = 2**18
#: With fewer columns than this, a block is transposed in memory, since NumPy reduces short rows slowly.
_NARROW = 16


class Moments(NamedTuple):
    """The variance and the covariance are divided by the number of rows. The latter is kept only on request."""

    rows: int
    mean: Array
    variance: Array
    low: Array
    high: Array
    covariance: Array | None = None

    @classmethod
    def of(cls, rows: DenseOrSparse, with_covariance: bool = False) -> Moments:
        if is_sparse(rows) and not with_covariance:
            return cls._of_sparse(rows)
        n, width = rows.shape
        parts = blocks(n, _BLOCK // max(1, width))
        if not with_covariance:
            return cls.pooled([cls._of_block(rows[part], False) for part in parts])
        # Pooled one by one, since a covariance for each block could fill the memory.
        each = (cls._of_block(dense(rows[part]), True) for part in parts)
        return functools.reduce(lambda so_far, block: cls.pooled([so_far, block]), each)

    @classmethod
    def _of_block(cls, rows: Array, with_covariance: bool) -> Moments:
        n, width = rows.shape
        columns = np.array(rows.T, np.float64, order="C" if width < _NARROW else "F")
        low = columns.min(axis=1)
        high = columns.max(axis=1)
        mean = columns.mean(axis=1)
        columns -= mean[:, None]
        variance = np.einsum("ij,ij->i", columns, columns) / n
        covariance = columns @ columns.T / n if with_covariance else None
        return cls(n, mean, variance, low, high, covariance)

    @classmethod
    def _of_sparse(cls, rows: Sparse) -> Moments:
        n, width = rows.shape
        values = rows.data.astype(np.float64)
        mean = np.bincount(rows.indices, values, width) / n
        zeros = n - np.bincount(rows.indices, minlength=width)
        squares = np.bincount(rows.indices, (values - mean[rows.indices]) ** 2, width) + zeros * mean**2
        low = rows.min(axis=0).toarray().ravel()
        high = rows.max(axis=0).toarray().ravel()
        return cls(n, mean, squares / n, low, high)

    @classmethod
    def pooled(cls, parts: Sequence[Moments]) -> Moments:
        """Those of all the parts' rows. Squares are of deviations from a mean, so a large offset costs no digits."""
        if len(parts) == 1:
            return parts[0]
        counts = np.array([part.rows for part in parts])
        means = np.array([part.mean for part in parts])
        mean = np.average(means, axis=0, weights=counts)
        offsets = means - mean
        variances = np.array([part.variance for part in parts])
        variance = np.average(variances + offsets**2, axis=0, weights=counts)

        covariance = None
        if parts[0].covariance is not None:
            within = sum(count * part.covariance for count, part in zip(counts, parts))
            between = (counts * offsets.T) @ offsets
            covariance = (within + between) / counts.sum()
        low = np.min([part.low for part in parts], axis=0)
        high = np.max([part.high for part in parts], axis=0)
        return cls(int(counts.sum()), mean, variance, low, high, covariance)
