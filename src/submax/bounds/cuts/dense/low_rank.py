"""The relaxation in which each side is a unit vector (Burer and Monteiro, 2003), solved by an augmented Lagrangian.

Nothing here is trusted, so float32 will do. It only proposes multipliers, which `dual` verifies.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.jit import blas_kernel, kernel, routine
from ....core.meter import spend
from ....core.types import Array

#: The past steps that L-BFGS keeps.
_MEMORY = 4
#: A step must gain this share of what its slope promises (Armijo's rule). It is halved so many times at most.
_SUFFICIENT = 1e-4
_HALVINGS = 12


class _Inequalities(NamedTuple):
    """Each b'Xb >= 1 as: the sum of `factors` times the entries of X at `places` is at least `floors`.

    The places are in the flattened upper triangle, and `ends` says where each inequality's stop.
    """

    places: Array
    factors: Array
    ends: Array
    floors: Array
    prices: Array
    penalties: Array


class _Point(NamedTuple):
    """The vectors as they move, and what follows from them."""

    free: Array
    unit: Array
    gram: Array
    #: The prices that the penalties ask for there, and the weights less those prices.
    asked: Array
    priced: Array
    slope: Array


class _History(NamedTuple):
    """Of L-BFGS: the latest steps, the changes of slope that they made, and scratch."""

    steps: Array
    changes: Array
    curvatures: Array
    shares: Array
    direction: Array


@kernel
def _list_pairs(signs: Array, members: Array, places: Array, factors: Array) -> None:
    n = signs.shape[1]
    filled = 0
    for b in signs:
        size = 0
        for i in range(n):
            members[size] = i
            size += b[i] != 0
        for first in range(size):
            i = members[first]
            for j in members[first + 1 : size]:
                places[filled] = i * n + j
                factors[filled] = 2 * b[i] * b[j]
                filled += 1


@routine
def _inner(first: Array, second: Array) -> float:
    total = first.dtype.type(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@routine
def _add_multiple(target: Array, factor: float, other: Array) -> None:
    multiple = target.dtype.type(factor)
    for i in range(len(target)):
        target[i] += multiple * other[i]


@routine
def _normalize(free: Array, unit: Array) -> None:
    n, rank = unit.shape
    for i in range(n):
        own = free[i * rank : (i + 1) * rank]
        shrink = unit.dtype.type(1 / math.sqrt(_inner(own, own)))
        for r in range(rank):
            unit[i, r] = own[r] * shrink


@routine
def _price(weights: Array, rows: _Inequalities, gram: Array, asked: Array, priced: Array) -> float:
    """The augmented Lagrangian at these inner products. It fills in `asked` and `priced`, which is flat like `gram`."""
    n = len(weights)
    value = 0.0
    for i in range(n):
        value += _inner(weights[i], gram[i * n : (i + 1) * n])
        own = priced[i * n : (i + 1) * n]
        for j in range(n):
            own[j] = weights[i, j]

    start = 0
    for k in range(len(rows.ends)):
        places = rows.places[start : rows.ends[k]]
        factors = rows.factors[start : rows.ends[k]]
        start = rows.ends[k]
        level = gram.dtype.type(0)
        for p in range(len(places)):
            level += factors[p] * gram[places[p]]
        asked[k] = max(rows.prices[k] + rows.penalties[k] * (rows.floors[k] - level), 0.0)
        value += (asked[k] ** 2 - rows.prices[k] ** 2) / (2 * rows.penalties[k])
        if asked[k] > 0:
            half = gram.dtype.type(asked[k] / 2)
            for p in range(len(places)):
                priced[places[p]] -= half * factors[p]
    for i in range(n):
        for j in range(i):
            priced[np.uint64(i * n + j)] = priced[np.uint64(j * n + i)]
    return value


@routine
def _project(pulls: Array, unit: Array, free: Array) -> None:
    """From the pulls on the unit vectors to the slope in the free ones. Only the part across a vector turns it."""
    n, rank = unit.shape
    for i in range(n):
        along = unit.dtype.type(_inner(pulls[i], unit[i]))
        scale = unit.dtype.type(2 / _inner(free[i * rank : (i + 1) * rank], unit[i]))
        for r in range(rank):
            pulls[i, r] = scale * (pulls[i, r] - along * unit[i, r])


@blas_kernel
def _evaluate(weights: Array, rows: _Inequalities, point: _Point) -> float:
    """The augmented Lagrangian at `point.free`. The rest of the point is filled in."""
    _normalize(point.free, point.unit)
    np.dot(point.unit, point.unit.T, point.gram)
    value = _price(weights, rows, point.gram.reshape(-1), point.asked, point.priced.reshape(-1))
    pulls = point.slope.reshape(point.unit.shape)
    np.dot(point.priced, point.unit, pulls)
    _project(pulls, point.unit, point.free)
    return value


@routine
def _descent_direction(slope: Array, history: _History, count: int, scale: float) -> None:
    """The two-loop recursion, over the last of `count` steps."""
    direction = history.direction
    kept = min(count, _MEMORY)
    for i in range(len(slope)):
        direction[i] = -slope[i]
    for back in range(kept):
        k = (count - 1 - back) % _MEMORY
        history.shares[k] = _inner(history.steps[k], direction) / history.curvatures[k]
        _add_multiple(direction, -history.shares[k], history.changes[k])
    for i in range(len(slope)):
        direction[i] *= scale
    for back in range(kept - 1, -1, -1):
        k = (count - 1 - back) % _MEMORY
        share = _inner(history.changes[k], direction) / history.curvatures[k]
        _add_multiple(direction, history.shares[k] - share, history.steps[k])


@blas_kernel
def _minimize(weights: Array, rows: _Inequalities, point: _Point, history: _History, steps: int, meter: Array) -> None:
    """L-BFGS. It ends early when rounding hides any further gain."""
    direction = history.direction
    value = _evaluate(weights, rows, point)
    scale = 0.5
    for count in range(steps):
        _descent_direction(point.slope, history, count, scale)
        promised = _inner(direction, point.slope)
        if not promised < 0 or not spend(meter, 0):
            return
        k = count % _MEMORY
        step = history.steps[k]
        change = history.changes[k]
        for i in range(len(step)):
            change[i] = -point.slope[i]

        length = 1.0
        moved = 0.0
        reached = value
        for _ in range(_HALVINGS):
            _add_multiple(point.free, length - moved, direction)
            moved = length
            reached = _evaluate(weights, rows, point)
            if reached <= value + _SUFFICIENT * length * promised:
                break
            length /= 2
        if not reached < value:
            return
        value = reached

        for i in range(len(step)):
            step[i] = moved * direction[i]
            change[i] += point.slope[i]
        history.curvatures[k] = _inner(step, change)
        if not history.curvatures[k] > 0:
            return
        scale = history.curvatures[k] / _inner(change, change)


class Relaxed(NamedTuple):
    """Unit `vectors`, their inner products, and the inequalities' new `prices`."""

    vectors: Array
    gram: Array
    prices: Array
    #: The least s'Ws that these prices would prove, if the vectors were the best for them. It is a little too high.
    estimate: float


def _inequalities(signs: Array, prices: Array, penalty: float) -> _Inequalities:
    sizes = np.count_nonzero(signs, axis=1)
    pairs = sizes * (sizes - 1) // 2
    places = np.empty(pairs.sum(), np.uint32)
    factors = np.empty(len(places), np.float32)
    _list_pairs(signs, np.empty(signs.shape[1] + 1, np.int64), places, factors)
    squares = np.square(signs, dtype=np.float32).sum(axis=1, dtype=np.float64)
    # A row's penalty is in inverse proportion to its squared length.
    penalties = penalty / (squares * (squares - 1))
    return _Inequalities(places, factors, pairs.cumsum(), 1 - squares, prices, penalties)


def relax(
    weights: Array, signs: Array, prices: Array, vectors: Array, penalty: float, steps: int, meter: Array
) -> Relaxed:
    """One update of the prices of the inequalities (b . s)² >= 1, whose b are the rows of `signs`.

    `weights` has no diagonal, and its entries are about 1.
    """
    n = len(weights)
    rows = _inequalities(signs, prices, penalty)
    # Each vector is stretched by the root of its stiffness, which evens the curvature.
    stiffness = np.sqrt(np.square(weights).sum(axis=1)) + 4 * (rows.penalties * (prices > 0)) @ np.abs(signs) + 1e-3
    free = (vectors * np.sqrt(stiffness)[:, None]).astype(np.float32).ravel()
    square = np.empty((2, n, n), np.float32)
    point = _Point(
        free, np.empty(vectors.shape, np.float32), square[0], np.empty(len(prices)), square[1], np.empty_like(free)
    )
    past = np.empty((2, _MEMORY, len(free)), np.float32)
    history = _History(past[0], past[1], np.empty(_MEMORY), np.empty(_MEMORY), np.empty_like(free))
    _minimize(weights.astype(np.float32), rows, point, history, steps, meter)
    estimate = np.vdot(point.priced, point.gram) + point.asked @ rows.floors
    return Relaxed(point.unit, point.gram, point.asked, float(estimate))
