"""Search states for log-determinants: one from a kernel's entries, one in feature space."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.jit import inline, routine
from ..core.rows import Rows, column, row
from ..core.types import Array
from .member_list import SIZE, append_member, empty_list, remove_member

#: Removing a row magnifies rounding. Once that adds up to this factor, the factorization is built anew instead.
_MOST_WEAR = 1e4
#: Where 1 - leverage is below this, it has lost too many digits to give the gain of a removal.
_LEAST_REST = 1e-6
#: The slot of an array that holds one number, since a kernel cannot change a field of a tuple.
_ONLY = 0


@inline
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@routine
def _subtract(target: Array, factor: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] -= factor * source[k]


@inline
def _log_above(value: float, floor: float) -> float:
    return math.log(value) if value > floor else -math.inf


class KernelState(NamedTuple):
    """Keeps M with M'M = inverse of K[S, S], and C = M K[S, :]. A flip costs O(|S| n), and an addition's gain O(1).

    Adding is the incremental Cholesky step of Chen, Zhang and Zhou's greedy for DPPs (2018). Removing is by Givens
    rotations.

    Only the first |S| rows of the square buffers are touched, so the rest is never paged in.
    """

    member: Array
    #: The kernel, or dense features whose inner products it holds.
    source: Rows
    from_features: bool
    ridge: float
    #: The residual at which each element counts as dependent on the set.
    floor: Array
    #: Each element's variance, given the set. Its logarithm is the gain.
    residual: Array
    #: M, with a column for each slot; and C.
    whitener: Array
    projection: Array
    #: Each member's slot, followed by their number; and the member in each slot.
    slot: Array
    holder: Array
    #: Two lines of scratch.
    work: Array

    @inline
    def gain(self, e: int) -> float:
        if self.member[e]:
            return math.log(_inverse_entry(self, self.slot[e]))
        return _log_above(self.residual[e], self.floor[e]) if self.slot[SIZE] < len(self.holder) else -math.inf

    @inline
    def flip(self, e: int) -> None:
        if self.member[e]:
            _remove(self, e)
        elif self.slot[SIZE] < len(self.holder):
            _append(self, e)
        else:
            return  # a set beyond the rank is worth -inf, and has no room in the buffers
        self.member[e] = not self.member[e]

    @inline
    def add_swap_gains(self, e: int, leaving: Array, weight: float, out: Array) -> None:
        """With b for e's regression on the set, a swap scales det by residual * inverse[s, s] + b[s]²."""
        count = self.slot[SIZE]
        weights = self.work[0, :count]
        inverse = self.work[1, :count]
        weights[:] = 0.0
        inverse[:] = 0.0
        for r in range(count):
            line = self.whitener[r, :count]
            along = self.projection[r, e]
            for s in range(count):
                weights[s] += along * line[s]
                inverse[s] += line[s] * line[s]
        for i in range(len(leaving)):
            s = self.slot[leaving[i]]
            ratio = max(self.residual[e], 0.0) * inverse[s] + weights[s] ** 2
            out[i] += weight * _log_above(ratio, self.floor[e] * inverse[s])


@inline
def _inverse_entry(state: KernelState, slot: int) -> float:
    total = 0.0
    for r in range(state.slot[SIZE]):
        total += state.whitener[r, slot] ** 2
    return total


@routine
def _append(state: KernelState, e: int) -> None:
    """A step of Gram-Schmidt: e's row of the kernel, less what the members explain of it, is C's next row."""
    count = state.slot[SIZE]
    fresh = state.projection[count]
    line = state.whitener[count, : count + 1]
    values, columns = row(state.source, e)
    fresh[:] = 0.0
    if state.from_features:
        for j in range(len(fresh)):
            fresh[j] = _dot(values, row(state.source, j)[0])
    else:
        for k in range(len(values)):
            fresh[column(state.source, columns, k)] = values[k]
    fresh[e] += state.ridge
    line[:] = 0.0
    line[count] = 1.0
    for r in range(count):
        along = state.projection[r, e]
        state.whitener[r, count] = 0.0
        _subtract(fresh, along, state.projection[r])
        _subtract(line, along, state.whitener[r, : count + 1])
    scale = 1 / math.sqrt(max(fresh[e], state.floor[e]))
    for s in range(count + 1):
        line[s] *= scale
    for j in range(len(fresh)):
        fresh[j] *= scale
        state.residual[j] -= fresh[j] ** 2
    state.slot[e] = count
    state.holder[count] = e
    state.slot[SIZE] = count + 1


@routine
def _rotate(upper: Array, lower: Array, cosine: float, sine: float) -> None:
    for k in range(len(upper)):
        upper[k], lower[k] = cosine * upper[k] - sine * lower[k], sine * upper[k] + cosine * lower[k]


@routine
def _remove(state: KernelState, e: int) -> None:
    """Rotate all that depends on e into the last row, and drop that row."""
    slot = state.slot[e]
    last = state.slot[SIZE] - 1
    for r in range(last):
        a = state.whitener[r, slot]
        b = state.whitener[last, slot]
        if a != 0:
            norm = math.hypot(a, b)
            _rotate(state.whitener[r, : last + 1], state.whitener[last, : last + 1], b / norm, a / norm)
            _rotate(state.projection[r], state.projection[last], b / norm, a / norm)
        state.whitener[r, slot] = state.whitener[r, last]
    for j in range(len(state.residual)):
        state.residual[j] += state.projection[last, j] ** 2
    moved = state.holder[last]
    state.holder[slot] = moved
    state.slot[moved] = slot
    state.slot[SIZE] = last


def kernel_state(source: Rows, from_features: bool, diagonal: Array, ridge: float, singular: float) -> KernelState:
    n = len(diagonal)
    rank = min(n, source.width) if ridge == 0 else n
    return KernelState(
        member=np.zeros(n, bool),
        source=source,
        from_features=from_features,
        ridge=ridge,
        floor=singular * (diagonal + ridge),
        residual=diagonal + ridge,
        whitener=np.empty((rank, rank)),
        projection=np.empty((rank, n)),
        slot=np.zeros(n + 1, np.int64),
        holder=np.zeros(rank, np.int64),
        work=np.zeros((2, rank)),
    )


class FeatureState(NamedTuple):
    """Works with d-by-d matrices, by the matrix determinant lemma. A gain and a flip cost O(d^2).

    The factor is triangular and changes by rotations, so the columns' scales do not matter.
    """

    member: Array
    #: Dense.
    features: Rows
    ridge: float
    #: For each element, the gain at which it counts as dependent on the set.
    floor: Array
    #: The lower triangular W with W'W = inverse of (ridge * I + X[S]'X[S]), and room for another such matrix.
    whitener: Array
    spare: Array
    work: Array
    #: The members, as a `member_list`.
    chosen: Array
    #: One number: by how much removals have magnified rounding, since W was last built anew.
    wear: Array

    @inline
    def gain(self, e: int) -> float:
        x = row(self.features, e)[0]
        leverage = _leverage(self.whitener, x)
        if not self.member[e]:
            change = math.log1p(leverage) + math.log(self.ridge)
            return change if change > self.floor[e] else -math.inf
        if 1 - leverage > _LEAST_REST:
            return math.log1p(-leverage) - math.log(self.ridge)
        _factor_without(self, e, self.spare)
        return -math.log1p(_leverage(self.spare, x)) - math.log(self.ridge)

    @inline
    def flip(self, e: int) -> None:
        x = row(self.features, e)[0]
        self.member[e] = not self.member[e]
        if self.member[e]:
            append_member(self.chosen, e)
            _update(self.whitener, x, 1.0, self.work)
            return
        self.wear[_ONLY] += 1 / max(1 - _leverage(self.whitener, x), 1 / _MOST_WEAR)
        if self.wear[_ONLY] < _MOST_WEAR:
            _update(self.whitener, x, -1.0, self.work)
        else:
            _factor_without(self, e, self.whitener)
            self.wear[_ONLY] = 0.0
        remove_member(self.chosen, e)


@routine
def _leverage(whitener: Array, x: Array) -> float:
    total = 0.0
    for r in range(len(x)):
        total += _dot(whitener[r, : r + 1], x) ** 2
    return total


@routine
def _update(whitener: Array, x: Array, sign: float, carry: Array) -> None:
    """Add x x' to the matrix by plane rotations, or take it out by hyperbolic ones (the inverse QR update)."""
    carry[:] = 0.0
    before = 1.0
    for r in range(len(x)):
        line = whitener[r, : r + 1]
        along = _dot(line, x)
        after = math.sqrt(before * before + sign * along * along)
        cosine = before / after
        sine = along / after
        for k in range(r + 1):
            line[k], carry[k] = cosine * line[k] - sign * sine * carry[k], sine * line[k] + cosine * carry[k]
        before = after


@routine
def _factor_without(state: FeatureState, e: int, whitener: Array) -> None:
    for r in range(len(whitener)):
        whitener[r, :] = 0.0
        whitener[r, r] = 1 / math.sqrt(state.ridge)
    for slot in range(state.chosen[SIZE]):
        if state.chosen[slot] != e:
            _update(whitener, row(state.features, state.chosen[slot])[0], 1.0, state.work)


def feature_state(features: Rows, ridge: float, floor: Array) -> FeatureState:
    n = len(floor)
    d = features.width
    return FeatureState(
        member=np.zeros(n, bool),
        features=features,
        ridge=ridge,
        floor=floor,
        whitener=np.eye(d) / math.sqrt(ridge),
        spare=np.empty((d, d)),
        work=np.zeros(d),
        chosen=empty_list(n),
        wear=np.zeros(1),
    )
