"""Search states for log-determinants: one from a kernel's entries, one in feature space."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.jit import inline, routine
from ..core.rows import Rows, column, row
from ..core.types import Array

#: Removing a row magnifies rounding. Once that adds up to this factor, the factorization is built anew instead.
_MOST_WEAR = 1e4
#: Where 1 - leverage is below this, it has lost too many digits to give the gain of a removal.
_LEAST_REST = 1e-6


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
    """Keeps M with M'M = inverse of K[S, S], and C = M K[S, :]. A flip costs O(|S| n).

    Only the first |S| rows of the square buffers are touched, so the rest is never paged in.
    """

    member: Array
    source: Rows  # the kernel, or dense features whose inner products it holds
    from_features: bool
    ridge: float
    floor: Array
    residual: Array  # each element's variance, given the set
    whitener: Array  # M, with a column per slot
    projection: Array  # C
    slot: Array  # of each member, followed by their count
    holder: Array  # the member in each slot
    work: Array

    @inline
    def gain(self, e: int) -> float:
        if self.member[e]:
            return math.log(_inverse_entry(self, self.slot[e]))
        return _log_above(self.residual[e], self.floor[e]) if self.slot[-1] < len(self.holder) else -math.inf

    @inline
    def flip(self, e: int) -> None:
        if self.member[e]:
            _remove(self, e)
        elif self.slot[-1] < len(self.holder):
            _append(self, e)
        else:
            return  # a set beyond the rank is worth -inf, and has no room in the buffers
        self.member[e] = not self.member[e]

    @inline
    def add_swap_gains(self, e: int, leaving: Array, weight: float, out: Array) -> None:
        count = self.slot[-1]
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
    for r in range(state.slot[-1]):
        total += state.whitener[r, slot] ** 2
    return total


@routine
def _append(state: KernelState, e: int) -> None:
    count = state.slot[-1]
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
    state.slot[-1] = count + 1


@routine
def _rotate(upper: Array, lower: Array, cosine: float, sine: float) -> None:
    for k in range(len(upper)):
        upper[k], lower[k] = cosine * upper[k] - sine * lower[k], sine * upper[k] + cosine * lower[k]


@routine
def _remove(state: KernelState, e: int) -> None:
    """Rotate all that depends on e into the last row, and drop that row."""
    slot = state.slot[e]
    last = state.slot[-1] - 1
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
    state.slot[-1] = last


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
    features: Rows  # dense
    ridge: float
    floor: Array  # for each element, the gain at which it counts as dependent on the set
    whitener: Array  # lower triangular W, with W'W = inverse of (ridge * I + X[S]'X[S])
    spare: Array  # room for another such matrix
    work: Array
    chosen: Array  # the members, followed at the end of the array by their count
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
        count = self.chosen[-1]
        self.member[e] = not self.member[e]
        if self.member[e]:
            self.chosen[count] = e
            self.chosen[-1] = count + 1
            _update(self.whitener, x, 1.0, self.work)
            return
        self.wear[0] += 1 / max(1 - _leverage(self.whitener, x), 1 / _MOST_WEAR)
        if self.wear[0] < _MOST_WEAR:
            _update(self.whitener, x, -1.0, self.work)
        else:
            _factor_without(self, e, self.whitener)
            self.wear[0] = 0.0
        for slot in range(count):
            if self.chosen[slot] == e:
                self.chosen[slot] = self.chosen[count - 1]
                self.chosen[-1] = count - 1
                break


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
    for slot in range(state.chosen[-1]):
        if state.chosen[slot] != e:
            _update(whitener, row(state.features, state.chosen[slot])[0], 1.0, state.work)


def feature_state(features: Rows, ridge: float, floor: Array) -> FeatureState:
    n = len(floor)
    d = features.width
    scratch = np.empty((d, d)), np.zeros(d), np.zeros(n + 1, np.int64), np.zeros(1)
    return FeatureState(np.zeros(n, bool), features, ridge, floor, np.eye(d) / math.sqrt(ridge), *scratch)
