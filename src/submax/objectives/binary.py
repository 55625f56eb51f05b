"""QUBOs and Ising models, exactly as they are written down."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_vector
from ..core.labels import as_list, named_square, own_labels, same_labels
from ..core.matrix import Matrix
from ..core.rows import off_diagonal_sums, rows_of
from ..core.types import Array, Labels, MatrixLike, VectorLike
from .base import Objective
from .quadratic import Quadratic, pair_sum

Terms = Mapping[Any, Any] | MatrixLike


def _square(
    terms: Any, name: str, labels: Labels | None, known: Iterable[Hashable] = ()
) -> tuple[Any, list[Hashable] | None]:
    """A float64 matrix and its labels. A mapping's are in order of appearance, or sorted if they are all integers."""
    if not isinstance(terms, Mapping):
        terms, names = named_square(terms, labels, name)
        return Matrix(terms, name, square=True).array, names
    for key in (key for key in terms if not (isinstance(key, tuple) and len(key) == 2)):
        raise ValueError(f"each key of {name} must be a pair of labels, such as ('a', 'b'), not {key!r}")
    found: list[Any] = list(dict.fromkeys([*known, *(label for key in terms for label in key)]))
    found = sorted(map(int, found)) if all(isinstance(label, int | np.integer) for label in found) else found
    names = found if labels is None else as_list(labels)
    place = {label: i for i, label in enumerate(names)}
    for label in (label for label in found if label not in place):
        raise ValueError(f"labels lacks {label!r}, which {name} uses; add it")
    ends = np.array([place[label] for key in terms for label in key], np.int64).reshape(-1, 2).T
    return sp.csr_array((check_vector(list(terms.values()), name), tuple(ends)), (len(names),) * 2), names


def _both_ways(matrix: Any) -> Any:
    return sp.csr_array(matrix + matrix.T) if sp.issparse(matrix) else np.add(matrix, matrix.T, order="C")


class QUBO(Quadratic, Objective):
    """f(S) = x'Qx, where x is 1 on S and 0 elsewhere. To minimize it, maximize `-f`.

    `Q` is dense, sparse, or a mapping from pairs of labels. Every entry counts once, so a symmetric Q counts each pair
    twice.

    >>> QUBO({("a", "a"): 1, ("a", "b"): -3, ("b", "a"): -1})(["a", "b"])
    -3.0
    """

    _why_not_submodular = "a positive coupling makes the objective non-submodular"

    def __init__(self, Q: Terms, *, labels: Labels | None = None) -> None:
        matrix, names = _square(Q, "Q", labels)
        super().__init__(matrix.diagonal().copy(), _both_ways(matrix), -1.0, names)


class Ising(Quadratic, Objective):
    """f(S) = the sum of h[i] s[i], and of J[i, j] s[i] s[j] over all entries, where s is +1 on S and -1 elsewhere.

    `h` is a sequence or a mapping, which may leave out spins with no field. `J` is like a `QUBO`'s Q. To minimize the
    energy, maximize `-f`.

    >>> Ising({"a": 1}, {("a", "b"): 2})(["a"])
    -1.0
    """

    _why_not_submodular = QUBO._why_not_submodular

    def __init__(self, h: VectorLike, J: Terms, *, labels: Labels | None = None) -> None:
        own = own_labels(h) if hasattr(h, "iloc") else None
        named = isinstance(h, Mapping) or own is not None
        fields: Any = dict(h.items()) if named else dict(enumerate(check_vector(h, "h").tolist()))  # type: ignore[union-attr]
        by_label = named or (isinstance(J, Mapping) and labels is None)
        matrix, names = _square(J, "J", labels, fields if by_label else ())
        n = matrix.shape[0]
        if names is None and named and len(fields) == n and not same_labels(list(fields), range(n)):
            names = list(fields)  # a plain matrix is in the order of h
        order = (range(n) if names is None else names) if by_label else range(n)
        if (strangers := set(fields) - set(order)) or (not by_label and 0 < len(fields) < n):
            cause = (
                f"an entry for {strangers.pop()!r}, which J lacks"
                if named
                else f"{len(fields)} entries, but J has {n} rows"
            )
            raise ValueError(f"h has {cause}; give both the same spins")
        field = check_vector([fields.get(label, 0.0) for label in order], "h")
        pairs = _both_ways(matrix)
        couplings = np.empty(n)
        off_diagonal_sums(rows_of(pairs), couplings)
        self._field = field
        self._own = float(matrix.diagonal().sum())
        super().__init__(2 * (field - couplings), pairs, -4.0, names, matrix.sum() - field.sum())

    def _value(self, mask: Array) -> float:
        """In spins, where a large coupling cancels against nothing."""
        rows = self._form.rows
        alike = pair_sum(rows, mask, True) + pair_sum(rows, ~mask, True)
        return float(alike / 2 - pair_sum(rows, mask, False) + self._field @ np.where(mask, 1, -1) + self._own)
