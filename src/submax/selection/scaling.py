"""Putting columns on one scale."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.types import Array
from .job import blocks

SCALINGS = ["standard", "minmax", "none"]
#: Values that are converted to float64 at a time.
_BLOCK = 2**18


class Moments(NamedTuple):
    """What scaling, and a metric's unit, need to know of each column."""

    rows: int
    mean: Array
    variance: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, rows: Any) -> Moments:
        n, d = rows.shape
        if sp.issparse(rows):
            counts, values = np.bincount(rows.indices, minlength=d), rows.data.astype(np.float64)
            mean = np.bincount(rows.indices, values, d) / n
            squares = np.bincount(rows.indices, (values - mean[rows.indices]) ** 2, d) + (n - counts) * mean**2
            return cls(n, mean, squares / n, rows.min(axis=0).toarray().ravel(), rows.max(axis=0).toarray().ravel())
        parts = []
        for part in blocks(n, _BLOCK // max(1, d)):
            columns = np.array(rows[part].T, np.float64, order="C" if d < 16 else "F")  # short rows reduce slowly
            low, high, mean = columns.min(axis=1), columns.max(axis=1), columns.mean(axis=1)
            columns -= mean[:, None]
            parts.append(
                cls(columns.shape[1], mean, np.einsum("ij,ij->i", columns, columns) / columns.shape[1], low, high)
            )
        return cls.pooled(parts)

    @classmethod
    def pooled(cls, parts: list[Moments]) -> Moments:
        if len(parts) == 1:
            return parts[0]
        counts, means, variances, lows, highs = map(np.array, zip(*parts))
        mean = np.average(means, axis=0, weights=counts)
        variance = np.average(variances + (means - mean) ** 2, axis=0, weights=counts)
        return cls(int(counts.sum()), mean, variance, lows.min(axis=0), highs.max(axis=0))


class Scaling(NamedTuple):
    shift: Array
    divisor: Array

    @classmethod
    def of(cls, moments: Moments, name: str, fixed: Array | None = None, sparse: bool = False) -> Scaling:
        """A constant column becomes zero. The `fixed` columns stay as they are, and sparse rows are not shifted."""
        varies = moments.high > moments.low
        if name == "none":
            return cls(np.zeros(len(varies)), np.ones(len(varies)))
        shift, spread = (
            (moments.mean, np.sqrt(moments.variance))
            if name == "standard"
            else (moments.low, moments.high - moments.low)
        )
        free = np.ones(len(varies), bool) if fixed is None else ~fixed
        return cls(np.where(varies, shift, moments.low) * free * (not sparse), np.where(varies & free, spread, 1.0))

    def moments(self, raw: Moments) -> Moments:
        """Those of the scaled rows."""
        mean, low, high = ((values - self.shift) / self.divisor for values in (raw.mean, raw.low, raw.high))
        return Moments(raw.rows, mean, raw.variance / self.divisor**2, low, high)

    def apply(self, rows: Any) -> Any:
        if not self.shift.any() and (self.divisor == 1).all():
            return rows
        if sp.issparse(rows):
            return sp.csr_array(rows @ sp.diags_array(1 / self.divisor))
        out = np.empty(rows.shape, rows.dtype)
        for part in blocks(len(rows), _BLOCK // rows.shape[1]):
            out[part] = (rows[part] - self.shift) / self.divisor
        return out
