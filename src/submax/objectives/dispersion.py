"""How far apart the chosen elements lie."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_option
from ..core.jit import inline, routine
from ..core.labels import named_square
from ..core.matrix import ROUNDING_ASYMMETRY, Matrix
from ..core.types import Array, Labels, MatrixLike, Word
from .base import Objective
from .contract import SetFunction
from .conventions import expect_distances
from .quadratic import Quadratic, square_part

_NOT_SUBMODULAR = "dispersion is not submodular"


class LeastDistanceState(NamedTuple):
    member: Array
    distances: Array
    reach: Array
    chosen: Array  # the members, followed at the end of the array by their count
    least: Array  # one number, which is infinite for too few members

    @inline
    def gain(self, e: int) -> float:
        after = _least_after(self, e)
        before = self.least[0]
        return (after if after < np.inf else 0.0) - (before if before < np.inf else 0.0)

    @inline
    def flip(self, e: int) -> None:
        self.least[0] = _least_after(self, e)
        count = self.chosen[-1]
        self.member[e] = not self.member[e]
        if self.member[e]:
            self.chosen[count] = e
            self.chosen[-1] = count + 1
        for slot in range(0 if self.member[e] else count):
            if self.chosen[slot] == e:
                self.chosen[slot] = self.chosen[count - 1]
                self.chosen[-1] = count - 1
                break


@routine
def _least_after(state: LeastDistanceState, e: Word) -> float:
    """The least distance once `e` has joined or left. All pairs are looked at only if `e` leaves the closest."""
    chosen = state.chosen[: state.chosen[-1]]
    own = state.reach[e]
    for other in chosen:
        if other != e:
            own = min(own, state.distances[e, other])
    if not state.member[e] or own > state.least[0]:
        return float(min(own, state.least[0]))
    least = np.inf
    for i in range(len(chosen)):
        if chosen[i] != e:
            least = min(least, state.reach[chosen[i]])
            for other in chosen[:i]:
                if other != e:
                    least = min(least, state.distances[chosen[i], other])
    return least


class LeastDistanceForm(NamedTuple):
    """`reach` is each element's distance to whatever lies outside the ground set, and counts like a pair's."""

    distances: Array
    reach: Array

    def least(self, chosen: Array) -> float:
        """Infinite if there is no distance to take."""
        block = self.distances[np.ix_(chosen, chosen)]
        np.fill_diagonal(block, self.reach[chosen])
        return float(block.min(initial=np.inf))


def _symmetric_distances(distances: Any, labels: Labels | None, dense: bool) -> tuple[Any, Any, tuple[str, ...]]:
    distances, names = named_square(distances, labels, "distances")
    if isinstance(distances, np.ndarray) and distances.ndim == 1:
        raise ValueError("distances must be a square matrix; for the output of pdist, pass squareform(distances)")
    matrix = Matrix(distances.toarray() if dense and sp.issparse(distances) else distances, "distances", square=True)
    array = matrix.array
    asymmetry = matrix.asymmetry()
    if asymmetry > ROUNDING_ASYMMETRY and all(half(array, k).nnz for half, k in ((sp.triu, 1), (sp.tril, -1))):
        raise ValueError("distances must be symmetric or triangular; pass (D + D.T) / 2 to average them")
    array = (array + array.T) / (1 if asymmetry > ROUNDING_ASYMMETRY else 2) if asymmetry else array.copy()
    return (
        sp.csr_array(array) if sp.issparse(array) else np.ascontiguousarray(array),
        names,
        expect_distances(matrix) if dense or matrix.rows.dense else (),
    )


class Dispersion(Objective):
    """f(S) = the least distance between two elements of S; or with `kind="sum"`, the sum over its pairs.

    `distances` (n, n) is symmetric or triangular, and its diagonal is ignored. A set of fewer than two is worth 0.
    Neither kind is submodular. Use `Exactly(k)`, since the least distance only falls as a set grows.

    >>> Dispersion([[0, 1, 5], [1, 0, 4], [5, 4, 0]])([0, 1, 2])
    1.0
    """

    def __new__(cls, distances: Any = None, kind: str = "min", **_: Any) -> Dispersion:
        kinds = {"min": LeastDistance, "sum": _SumOfDistances}
        return object.__new__(kinds[check_option(kind, "kind", kinds)] if cls is Dispersion else cls)

    def __init__(self, distances: MatrixLike, kind: str = "min", *, labels: Labels | None = None) -> None:
        array, names, notes = _symmetric_distances(distances, labels, isinstance(self, LeastDistance))
        self._hold(array, names)
        self._notes = notes
        self._why_not_submodular = _NOT_SUBMODULAR

    def _hold(self, distances: Any, labels: Any) -> None:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"Dispersion(n={self.n}, kind={'min' if isinstance(self, LeastDistance) else 'sum'!r})"


class _SumOfDistances(Dispersion, Quadratic):
    def _hold(self, distances: Any, labels: Any) -> None:
        Quadratic.__init__(self, np.zeros(distances.shape[0]), distances, -1.0, labels)


class LeastDistance(Dispersion):
    _form: LeastDistanceForm

    def _hold(self, distances: Any, labels: Any) -> None:
        SetFunction.__init__(self, len(distances), labels)
        self._form = LeastDistanceForm(distances, np.full(self.n, np.inf))
        self._cost = self.n**2

    @cached_property
    def submodular(self) -> bool:
        return False

    def _value(self, mask: Array) -> float:
        least = self._form.least(np.flatnonzero(mask))
        return least if least < np.inf else 0.0

    def _state(self) -> LeastDistanceState:
        return LeastDistanceState(
            np.zeros(self.n, bool), *self._form, np.zeros(self.n + 1, np.int64), np.full(1, np.inf)
        )

    def _arranged(self, order: Array | slice) -> SetFunction:
        f = LeastDistance(square_part(self._form.distances, order))
        f._form.reach[:] = self._form.reach[order]
        return f
