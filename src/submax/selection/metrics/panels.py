"""Inner products of sparse points that have many columns in common, as the TF-IDF vectors of documents do.

A few points are written out as a dense *panel*, with a line for each column that they use. Each value of another point
then scales a whole line. That vectorizes, where a sparse product takes the shared columns one at a time.
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import blocks
from ...core.jit import kernel
from ...core.rows import Rows, row, rows_of
from ...core.types import Array, Sparse

#: The bytes of a panel's line.
_LINE_BYTES = 512
#: Panels pay for points of so many values on average, of which each side has so many, and for so many pairs.
_LEAST_VALUES = 150
_LEAST_POINTS = 16
_LEAST_PAIRS = 2**14


def suits_panels(left: Sparse, right: Sparse) -> bool:
    are_long = all(own.shape[0] >= _LEAST_POINTS and own.nnz >= _LEAST_VALUES * own.shape[0] for own in (left, right))
    return are_long and left.shape[0] * right.shape[0] >= _LEAST_PAIRS


@kernel
def _multiply(few: Rows, first: int, others: Rows, lines: Array, panel: Array, out: Array) -> None:
    """`lines` has each column's line of the panel, or 0. The last two columns are no coordinates."""
    used = 0
    for i in range(out.shape[1]):
        values, columns = row(few, first + i)
        for k in range(len(values)):
            if columns[k] < few.width - 2:
                if not lines[columns[k]]:
                    used += 1
                    lines[columns[k]] = used
                    panel[used] = 0
                panel[lines[columns[k]], i] += values[k]
    for j in range(len(out)):
        sums = out[j]
        values, columns = row(others, j)
        for k in range(len(values)):
            if lines[columns[k]]:
                line = panel[lines[columns[k]]]
                value = values[k]
                for i in range(len(sums)):
                    sums[i] += value * line[i]


def panel_products(left: Sparse, right: Sparse) -> Array:
    """With a row for each of `left`."""
    if left.shape[0] > right.shape[0]:
        return np.ascontiguousarray(panel_products(right, left).T)
    dtype = np.result_type(left.dtype, right.dtype)
    few, others = (rows_of(own.tocsr().astype(dtype, copy=False)) for own in (left, right))
    products = np.empty((left.shape[0], right.shape[0]), dtype)
    for block in blocks(left.shape[0], _LINE_BYTES // dtype.itemsize):
        width = block.stop - block.start
        panel = np.empty((min(few.width, few.indptr[block.stop] - few.indptr[block.start]) + 1, width), dtype)
        out = np.zeros((right.shape[0], width), dtype)
        _multiply(few, block.start, others, np.zeros(few.width, np.int32), panel, out)
        products[block] = out.T
    return products
