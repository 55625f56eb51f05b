"""Inequalities, found by their slack bits.

The objective has no say in a slack bit. So the QUBO depends on the bits of one inequality only through their weighted
sum, and any one bit's row of the matrix spells out that inequality's weights.
"""

from __future__ import annotations

import numpy as np

from ...core.jit import kernel
from ...core.rows import Rows, column, row
from ...core.types import Array
from ...objectives.quadratic import Quadratic, QuadraticForm
from .squares import EXACT, ROUNDED, Square, couplings, sample_of

#: With more stored couplings than this, so many rows are looked at first, to see whether reading all is worthwhile.
_SCREENED_ENTRIES = 500_000
_SCREENED_ROWS = 16
#: A row's projection says nothing of its size if it has cancelled by this factor.
_CANCELLED = 1e4
#: If all bits have equal weights, their inequalities must hold this share of the variables.
_UNARY_REACH = 0.5


@kernel
def _project(rows: Rows, probes: Array, projections: Array) -> None:
    """Each row's products with two probes, and the sum of its sizes; all without the diagonal."""
    for i in range(len(probes)):
        values, columns = row(rows, i)
        first = 0.0
        second = 0.0
        size = 0.0
        for k in range(len(values)):
            j = column(rows, columns, k)
            value = np.float64(values[k]) if j != np.uint64(i) else 0.0
            first += value * probes[j, 0]
            second += value * probes[j, 1]
            size += abs(value)
        projections[i, 0] = first
        projections[i, 1] = second
        projections[i, 2] = size


@kernel
def _link_bits(
    rows: Rows, scale: float, gains: Array, probes: Array, projections: Array, precision: float, leaders: Array,
    weights: Array,
) -> None:  # fmt: skip
    """Give a variable the leader of an earlier one, if the QUBO depends on the two only through a weighted sum.

    Their rows are then in proportion, outside their own pair, and their gains ask for the same target.
    """
    for s in range(len(gains)):
        values, columns = row(rows, s)
        for k in range(len(values)):
            t = np.int64(column(rows, columns, k))
            coupling = scale * values[k]
            if t >= s or not coupling > 0:
                continue
            own = projections[s, 0] - values[k] * probes[t, 0]
            other = projections[t, 0] - values[k] * probes[s, 0]
            ratio = own / other
            cancelled = projections[s, 2] / abs(own) + projections[t, 2] / abs(other)
            mismatch = gains[s] - ratio * gains[t] + coupling * (ratio - 1) / 2
            size = abs(gains[s]) + ratio * abs(gains[t]) + coupling * (ratio + 1)
            if not (ratio > 0 and cancelled < _CANCELLED and abs(mismatch) <= precision * cancelled * size):
                continue
            own = projections[s, 1] - values[k] * probes[t, 1]
            other = projections[t, 1] - values[k] * probes[s, 1]
            if abs(own - ratio * other) <= precision * cancelled * projections[s, 2]:
                leaders[s] = leaders[t]
                weights[s] = ratio * weights[t]
                break


def _may_have_slack(form: QuadraticForm) -> bool:
    """Whether two variables are coupled in proportion to a few others."""
    rows = couplings(form, sample_of(len(form.linear), _SCREENED_ROWS))
    first, second = np.random.default_rng(0).uniform(1, 2, (2, len(rows))) @ rows
    ratios = np.sort(first[second != 0] / second[second != 0])
    repeats = np.diff(ratios) <= 1e-12 * np.abs(ratios[1:])
    # Rounding hides the repeats. Such a matrix is still nearly all penalty, and so has nearly no rewards.
    return bool(repeats.any() or rows.clip(min=0).sum() > 100 * -rows.clip(max=0).sum())


def _snapped(weights: Array, precision: float) -> Array:
    nearest = np.rint(weights)
    return np.where(np.abs(weights - nearest) <= 10 * precision * np.abs(weights), nearest, weights)


def _counts_through(weights: Array, precision: float) -> bool:
    """Whether bits of these rising weights can add up to each whole number in their range."""
    has_gaps = (weights[1:] > (1 + weights.cumsum()[:-1]) * (1 + 1e3 * precision)).any()
    # Rounded, the items of a steep penalty also look alike. There are then far more bits than the range needs.
    is_redundant = precision > EXACT and len(weights) > np.log2(weights.sum()) + 2
    return not (has_gaps or is_redundant)


def _is_plausible(square: Square) -> bool:
    """A few items can look like slack by chance, as when their values are in proportion to their weights."""
    sizes = square.weights[: square.slack_bits]
    weights = square.weights[square.slack_bits :]
    distinct_sizes = len(set(sizes.tolist()))
    is_one_sided = square.low < weights[weights < 0].sum() + 1 or square.target > weights[weights > 0].sum() - 1
    return is_one_sided or distinct_sizes > 3 or (distinct_sizes == 3 and not (weights % 1).any())


def _inequality(form: QuadraticForm, bits: Array, sizes: Array, strength: float, precision: float) -> Square | None:
    """From bits of rising `sizes`, of which the first is 1."""
    rows = couplings(form, bits)
    rows[:, bits] = 0
    others = np.flatnonzero(rows.any(axis=0))
    rows = rows[:, others]
    if (np.abs(rows - np.outer(sizes, rows[0])) > 1e3 * precision * np.abs(rows)).any():  # the probes were fooled
        return None
    weights = np.append(sizes[::-1], _snapped(rows[0] / (2 * strength), precision))
    target = float(_snapped((form.linear[bits[0]] / strength + 1) / 2, precision))
    square = Square(np.append(bits[::-1], others), weights, target, strength, len(bits))
    return square if _is_plausible(square) else None


def _classes(form: QuadraticForm, leaders: Array, weights: Array) -> list[tuple[Array, float]]:
    """The linked variables by leader, from the lightest, each class with the strength of its square."""
    linked = np.flatnonzero(np.bincount(leaders)[leaders] > 1)
    linked = linked[np.lexsort((weights[linked], leaders[linked]))]
    starts = np.flatnonzero(np.diff(leaders[linked], prepend=-1))
    stops = np.append(starts[1:], len(linked))
    lightest = linked[starts]
    heaviest = linked[stops - 1]
    spans = weights[heaviest] / weights[lightest]
    strengths = np.float64(form.scale) * np.asarray(form.pairs[lightest, heaviest]).ravel() / (2 * spans)

    # Twins in a graph are linked too, and have equal weights. Such bits are taken for slack only under a lower
    # limit, or if they add up to the target.
    with np.errstate(divide="ignore", invalid="ignore"):
        targets = (form.linear[lightest] / strengths + 1) / 2
    are_twins = (spans < 1.5) & (targets > 0) & (np.abs(targets - (stops - starts)) > 0.01)
    kept = np.flatnonzero((strengths > 0) & ~are_twins)
    if (spans[kept] < 1.5).all() and np.diff(form.rows.indptr)[lightest[kept]].sum() < _UNARY_REACH * len(leaders):
        return []
    # So are items whose values are in proportion to their weights. The true bits have the wider range, and come first.
    ranges = np.add.reduceat(weights[linked], starts) / weights[lightest]
    return [(linked[starts[k] : stops[k]], strengths[k]) for k in kept[np.argsort(-ranges[kept], kind="stable")]]


def _inequalities(form: QuadraticForm, leaders: Array, weights: Array, precision: float) -> list[Square]:
    squares = []
    is_taken = np.zeros(len(leaders), bool)
    for bits, strength in _classes(form, leaders, weights):
        sizes = _snapped(weights[bits] / weights[bits[0]], 100 * precision)
        if is_taken[bits].any() or not _counts_through(sizes, precision):
            continue
        if (square := _inequality(form, bits, sizes, strength, precision)) is not None:
            squares.append(square)
            is_taken[square.variables] = True
    return squares


def find_inequalities(f: Quadratic) -> tuple[list[Square], float]:
    """Their squares, and the precision to which the QUBO holds them."""
    form = f._form
    if f._cost > _SCREENED_ENTRIES and not _may_have_slack(form):
        return [], EXACT
    rng = np.random.default_rng(0)
    probes = np.column_stack([rng.uniform(1, 2, f.n), rng.uniform(-1, 1, f.n)])
    projections = np.empty((f.n, 3))
    _project(form.rows, probes, projections)

    # What is not linked loosely is not linked exactly, so most QUBOs need one pass. An exact reading is preferred.
    found: tuple[list[Square], float] = ([], EXACT)
    for precision in (ROUNDED, EXACT):
        leaders = np.arange(f.n)
        weights = np.ones(f.n)
        _link_bits(form.rows, form.scale, form.linear, probes, projections, precision, leaders, weights)
        if (leaders == np.arange(f.n)).all():
            break
        squares = _inequalities(form, leaders, weights, precision)
        if squares and len(squares) >= len(found[0]):
            found = (squares, precision)
    return found
