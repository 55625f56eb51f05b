"""Putting columns on one scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.arrays import blocks
from ...core.types import Array, DenseOrSparse, is_sparse
from ..metrics.moments import Moments

SCALINGS = ["standard", "minmax", "none"]
#: Values that are converted to float64 at a time.
_BLOCK = 2**18


class Scaling(NamedTuple):
    """x becomes (x - shift) / divisor."""

    shift: Array
    divisor: Array

    @classmethod
    def fitted(cls, name: str, moments: Moments, categorical: Array | None, sparse: bool) -> Scaling:
        """For "standard" or "minmax". A constant column becomes zero, and `categorical` columns stay as they are."""
        if name == "standard":
            shift = moments.mean
            divisor = np.sqrt(moments.variance)
        else:
            shift = moments.low
            divisor = moments.high - moments.low

        # The mean of a constant column may differ from its value by rounding.
        constant = moments.high == moments.low
        shift = np.where(constant, moments.low, shift)
        divisor = np.where(constant, 1.0, divisor)
        if categorical is not None:
            shift[categorical] = 0.0
            divisor[categorical] = 1.0
        if sparse:  # a shift would fill the matrix
            shift[:] = 0.0
        return cls(shift, divisor)

    def moments(self, raw: Moments) -> Moments:
        """Those of the scaled rows."""
        return Moments(
            raw.rows,
            mean=(raw.mean - self.shift) / self.divisor,
            variance=raw.variance / self.divisor**2,
            low=(raw.low - self.shift) / self.divisor,
            high=(raw.high - self.shift) / self.divisor,
            covariance=None if raw.covariance is None else raw.covariance / np.outer(self.divisor, self.divisor),
        )

    def apply(self, rows: DenseOrSparse) -> DenseOrSparse:
        if not self.shift.any() and (self.divisor == 1).all():
            return rows
        if is_sparse(rows):
            return sp.csr_array(rows @ sp.diags_array(1 / self.divisor))
        scaled = np.empty(rows.shape, rows.dtype)
        for part in blocks(len(rows), _BLOCK // rows.shape[1]):
            np.divide(rows[part] - self.shift, self.divisor, out=scaled[part], casting="same_kind")
        return scaled
