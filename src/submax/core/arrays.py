"""Small operations on arrays: blocks, groups and the lengths of rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .types import Array, DenseOrSparse, dense, is_sparse


def blocks(n: int, size: int) -> list[slice]:
    """Slices of `size` that cover 0..n-1."""
    size = max(1, size)
    return [slice(first, min(first + size, n)) for first in range(0, n, size)]


def stacked(parts: Sequence[DenseOrSparse]) -> DenseOrSparse:
    """The rows of all the parts, stored as those of the first are."""
    if is_sparse(parts[0]):
        return sp.vstack([sp.csr_array(part) for part in parts], format="csr")
    return np.concatenate(parts)


def top(values: Array, count: int) -> Array:
    """The positions of the `count` largest values, in any order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.argpartition(-values, count)[:count]


def places_in_groups(sorted_groups: Array) -> Array:
    """For each entry, how many of its group come before it.

    >>> places_in_groups(np.array([4, 4, 7, 9, 9, 9])).tolist()
    [0, 1, 0, 0, 1, 2]
    """
    return np.arange(len(sorted_groups)) - np.searchsorted(sorted_groups, sorted_groups)


def first_of_each_group(order: Array, groups: Array, counts: Array | int) -> Array:
    """The first rows of each group, in this order of rows. `counts` is one number, or one for each group."""
    by_group = order[np.argsort(groups[order], kind="stable")]
    sorted_groups = groups[by_group]
    limits = counts[sorted_groups] if isinstance(counts, np.ndarray) else counts
    return by_group[places_in_groups(sorted_groups) < limits]


def clusters_of(owners: Array, count: int) -> list[Array]:
    """The members of each of `count` clusters."""
    # NumPy sorts 16-bit keys by radix, which is several times faster.
    keys = owners.astype(np.uint16) if count < 2**16 else owners
    return np.split(np.argsort(keys, kind="stable"), np.bincount(owners, minlength=count).cumsum()[:-1])


def as_mask(positions: Array, n: int) -> Array:
    mask = np.zeros(n, bool)
    mask[positions] = True
    return mask


def squared_lengths(rows: DenseOrSparse) -> Array:
    if is_sparse(rows):
        return np.asarray(rows.multiply(rows).sum(axis=1))
    return np.einsum("ij,ij->i", rows, rows)


def _divided(rows: DenseOrSparse, sizes: Array) -> DenseOrSparse:
    factors = 1 / np.where(sizes > 0, sizes, 1.0)
    if is_sparse(rows):
        return sp.csr_array(sp.diags_array(factors) @ rows)
    return rows * factors[:, None]


def unit_rows(rows: DenseOrSparse) -> DenseOrSparse:
    """Each row over its length. A row of zeros stays one."""
    if not rows.shape[1]:
        return rows
    if not is_sparse(rows):
        squares = squared_lengths(rows)
        if float(squares.min(initial=1.0)) > 1e-200 and float(squares.max(initial=1.0)) < 1e200:
            return rows * (squares**-0.5)[:, None]
    # Dividing by the largest entry first keeps the squares from overflowing or vanishing.
    rows = _divided(rows, dense(abs(rows).max(axis=1)))
    return _divided(rows, np.sqrt(squared_lengths(rows)))
