"""Facility location: every point is served by its most similar chosen candidate."""

from __future__ import annotations

import numbers
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.checks import check_vector
from ..core.jit import inline, interpretable, routine
from ..core.labels import aligned, named_rows
from ..core.matrix import Matrix
from ..core.rows import Rows, all_integers, column, row, rows_of
from ..core.run import checkpoint
from ..core.types import Array, Labels, MatrixLike, VectorLike, Word
from .base import Objective
from .contract import SetFunction
from .conventions import expect_similarities

#: A walk down a point's ranking stops once the chance of getting that far is lost in float64 rounding.
_NEGLIGIBLE = 1e-18
#: The entries that are sorted between two looks at the clock.
_BLOCK = 2**20


class FacilityState(NamedTuple):
    """Keeps each point's best and second-best similarity, so that drops and swaps are as cheap as additions."""

    member: Array
    rows: Rows
    columns: Rows  # the transpose, if sparse
    costs: Array
    alone: Array  # each candidate's coverage of the empty set's points
    best: Array
    second: Array
    owner: Array  # n where nobody serves the point
    loss: Array  # coverage lost by dropping each member
    chosen: Array  # the members, followed at the end of the array by their count
    scratch: Array  # all zero between calls

    @inline
    def gain(self, e: int) -> float:
        if self.member[e]:
            return self.costs[e] - self.loss[e]
        if self.chosen[-1] == 0:
            return self.alone[e] - self.costs[e]
        return _improvement(self, e) - self.costs[e]

    @inline
    def flip(self, e: int) -> None:
        values, columns = row(self.rows, e)
        self.member[e] = not self.member[e]
        count = self.chosen[-1]
        if self.member[e]:
            self.chosen[count] = e
            self.chosen[-1] = count + 1
            for k in range(len(values)):
                j = column(self.rows, columns, k)
                if values[k] > self.best[j]:
                    _serve(self, j, e, values[k], self.best[j])
                elif values[k] > self.second[j]:
                    _serve(self, j, self.owner[j], self.best[j], values[k])
            return
        for slot in range(count):
            if self.chosen[slot] == e:
                self.chosen[slot] = self.chosen[count - 1]
                self.chosen[-1] = count - 1
                break
        for k in range(len(values)):
            j = column(self.rows, columns, k)
            if values[k] > 0 and values[k] >= self.second[j]:
                _reassign(self, np.int64(j))
        self.loss[e] = 0.0

    @inline
    def add_swap_gains(self, e: int, leaving: Array, weight: float, out: Array) -> None:
        values, columns = row(self.rows, e)
        joined = -self.costs[e]
        for k in range(len(values)):
            j = column(self.rows, columns, k)
            if values[k] > self.second[j]:
                kept = min(values[k], self.best[j])
                joined += np.float64(values[k]) - kept
                self.scratch[self.owner[j]] += np.float64(kept) - self.second[j]  # what e saves of the owner's loss
        for i in range(len(leaving)):
            r = leaving[i]
            out[i] += weight * (joined + self.scratch[r] - self.loss[r] + self.costs[r])
        for slot in range(self.chosen[-1]):
            self.scratch[self.chosen[slot]] = 0.0
        self.scratch[-1] = 0.0


class GrowingState(NamedTuple):
    """For additions alone, each point's best similarity is enough."""

    member: Array
    rows: Rows
    costs: Array
    best: Array

    @inline
    def gain(self, e: int) -> float:
        return _improvement(self, e) - self.costs[e]

    @inline
    def flip(self, e: int) -> None:
        values, columns = row(self.rows, e)
        self.member[e] = True
        for k in range(len(values)):
            j = column(self.rows, columns, k)
            self.best[j] = max(self.best[j], values[k])


@inline
def _improvement(state: FacilityState | GrowingState, e: int) -> float:
    values, columns = row(state.rows, e)
    total = 0.0
    for k in range(len(values)):
        excess = np.float64(values[k]) - np.float64(state.best[column(state.rows, columns, k)])
        total += excess if excess > 0 else 0.0
    return total


@inline
def _serve(state: FacilityState, j: int, owner: int, best: float, second: float) -> None:
    state.loss[state.owner[j]] -= np.float64(state.best[j]) - np.float64(state.second[j])
    state.owner[j] = owner
    state.best[j] = best
    state.second[j] = second
    state.loss[owner] += np.float64(best) - np.float64(second)


@routine
def _reassign(state: FacilityState, j: Word) -> None:
    owner = len(state.member)
    best = 0.0
    second = 0.0
    dense = state.rows.dense
    values, candidates = row(state.columns, 0 if dense else j)
    for k in range(state.chosen[-1] if dense else len(values)):
        i: Word = state.chosen[k] if dense else np.int64(candidates[k])
        value = state.rows.data[i * state.rows.width + j] if dense else values[k]
        if value > second and state.member[i]:
            if value > best:
                owner, best, second = i, value, best
            else:
                second = value
    _serve(state, j, owner, best, second)


class FacilityPoint(NamedTuple):
    z: Array
    rows: Rows
    ranking: Rows  # for each point, its candidates from the most similar down
    costs: Array
    constant: float
    reach: Array  # scratch

    @inline
    def partial(self, e: int) -> float:
        values, columns = row(self.rows, e)
        total = -self.costs[e]
        for k in range(len(values)):
            own = np.float64(values[k])
            if own > 0:
                similarities, others = row(self.ranking, np.int64(column(self.rows, columns, k)))
                unserved = 1.0
                for r in range(len(others)):
                    if others[r] != e:
                        total += unserved * self.z[others[r]] * max(own - similarities[r], 0.0)
                        unserved *= 1 - self.z[others[r]]
                        if unserved < _NEGLIGIBLE:
                            break
                total += unserved * own
        return total

    @inline
    def move(self, e: int, value: float) -> None:
        self.z[e] = value

    @inline
    def expected(self) -> float:
        total = self.constant
        for e in range(len(self.z)):
            total -= self.z[e] * self.costs[e]
        for j in range(self.rows.width):
            similarities, candidates = row(self.ranking, j)
            unserved = 1.0
            for r in range(len(candidates)):
                total += unserved * self.z[candidates[r]] * similarities[r]
                unserved *= 1 - self.z[candidates[r]]
                if unserved < _NEGLIGIBLE:
                    break
        return total

    @inline
    def add_gradient(self, elements: Array, weight: float, out: Array) -> None:
        for e in range(len(self.z)):
            out[e] -= weight * self.costs[e]
        for j in range(self.rows.width):
            similarities, candidates = row(self.ranking, j)
            unserved = 1.0
            depth = 0
            while depth < len(candidates) and unserved > 0:
                self.reach[depth] = unserved
                unserved *= 1 - self.z[candidates[depth]]
                unserved = unserved if unserved >= _NEGLIGIBLE else 0.0
                depth += 1
            # A candidate that is certain hides those below it from F, but not from its own derivative.
            below = 0.0
            unserved = 1.0
            for r in range(depth, len(candidates)):
                below += unserved * self.z[candidates[r]] * similarities[r]
                unserved *= 1 - self.z[candidates[r]]
                if unserved < _NEGLIGIBLE:
                    break
            for r in range(depth - 1, -1, -1):
                out[candidates[r]] += weight * self.reach[r] * (similarities[r] - below)
                below += self.z[candidates[r]] * (similarities[r] - below)


@interpretable
def _best_similarities(rows: Rows, chosen: Array, best: Array) -> None:
    for i in chosen:
        values, columns = row(rows, i)
        for k in range(len(values)):
            j = column(rows, columns, k)
            best[j] = max(best[j], values[k])


class FacilityForm:
    """`matrix` has a row for each candidate and a column for each point. `costs` are the candidates'.

    `constant` is the value of the empty set.
    """

    def __init__(self, matrix: Matrix, costs: Array, constant: float = 0.0) -> None:
        self.matrix = matrix
        self.costs = costs
        self.constant = constant

    @cached_property
    def columns(self) -> Rows:
        rows = self.matrix.rows
        return rows if rows.dense else rows_of(sp.csr_array(self.matrix.array.T))

    def served(self, mask: Array) -> Array:
        """Each point's similarity to the set."""
        best = np.zeros(self.matrix.width)
        _best_similarities(self.matrix.rows, np.flatnonzero(mask), best)
        return best


class Facilities(Objective):
    """The states and the extension of any function with a `FacilityForm`."""

    _form: FacilityForm
    _closed_form = True
    _cheap_partials = False

    def _swap_cost(self, members: int) -> float:
        return 2.0

    @cached_property
    def monotone(self) -> bool:
        return bool((self._form.costs <= 0).all()) or super().monotone

    @cached_property
    def _ranking(self) -> Rows:
        array = self._form.matrix.array
        blocks = [sp.csr_array((0, self.n), dtype=self._form.matrix.array.dtype)]
        step = max(1, _BLOCK // max(1, self.n) if self._form.matrix.rows.dense else array.shape[1])
        for first in range(0, array.shape[1], step):
            points = sp.csr_array(array[:, first : first + step].T, copy=True)
            points.data[points.data < 0] = 0
            points.eliminate_zeros()
            for start, stop in zip(points.indptr[:-1].tolist(), points.indptr[1:].tolist()):
                checkpoint()
                order = start + np.argsort(-points.data[start:stop], kind="stable")
                points.data[start:stop] = points.data[order]
                points.indices[start:stop] = points.indices[order]
            blocks.append(points)
        return rows_of(sp.vstack(blocks, format="csr"))

    def _state(self) -> FacilityState:
        n = self.n
        m = self._form.matrix.width
        rows = self._form.matrix.rows
        return FacilityState(
            member=np.zeros(n, bool),
            rows=rows,
            columns=self._form.columns,
            costs=self._form.costs,
            alone=self._form.matrix.positive,
            best=np.zeros(m, rows.data.dtype),
            second=np.zeros(m, rows.data.dtype),
            owner=np.full(m, n, np.int64),
            loss=np.zeros(n + 1),
            chosen=np.zeros(n + 1, np.int64),
            scratch=np.zeros(n + 1),
        )

    def _growing_state(self) -> GrowingState:
        rows = self._form.matrix.rows
        return GrowingState(np.zeros(self.n, bool), rows, self._form.costs, np.zeros(rows.width, rows.data.dtype))

    def _point(self) -> FacilityPoint:
        return FacilityPoint(
            np.zeros(self.n),
            self._form.matrix.rows,
            self._ranking,
            self._form.costs,
            self._form.constant,
            np.zeros(self.n),
        )


class FacilityLocation(Facilities):
    """f(S) = the sum over points j of max(0, max over i in S of s[i, j]), less the costs of S.

    Parameters
    ----------
    similarity : dense or sparse matrix (n, m)
        Rows are candidates and columns are points. A C-ordered float32 or float64 array is not copied.
    costs : number or array (n,), optional
        The price of choosing each candidate.

    >>> FacilityLocation([[1, 0.5, 0], [0, 0.25, 1]], costs=0.5)([0, 1])
    1.5
    """

    def __init__(
        self, similarity: MatrixLike, costs: VectorLike | float | None = None, *, labels: Labels | None = None
    ) -> None:
        similarity, labels = named_rows(similarity, labels)
        self._shared = matrix = Matrix(similarity, "similarity", keep_float32=True)
        super().__init__(matrix.n, labels)
        self._notes = expect_similarities(matrix)
        if costs is None or isinstance(costs, numbers.Real):
            costs = np.full(self.n, costs or 0.0)
        self._form = FacilityForm(matrix, check_vector(aligned(costs, self.labels, "costs"), "costs", self.n))
        self._cost = self.n + self._form.matrix.size

    @cached_property
    def _integral(self) -> bool:
        return all_integers(self._form.costs, self._form.matrix.rows.data)

    def _value(self, mask: Array) -> float:
        return float(self._form.served(mask).sum() - self._form.costs[mask].sum())

    def _arranged(self, order: Array | slice) -> SetFunction:
        return FacilityLocation(self._form.matrix.array[order], self._form.costs[order])
