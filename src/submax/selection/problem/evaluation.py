"""The pass over all rows that scores a ranking: what each pick adds in its turn, and the weight that it serves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core import costs
from ...core.clock import Clock
from ...core.jit import inline, interpretable
from ...core.types import Array
from ..metrics.base import OWN_TERM, EmbeddedRows, Metric, Points
from ..metrics.bytewise import greatest_errors
from ..metrics.pairs import TILE_PICKS, Strip, Tiling, reduce_pairs
from ..metrics.precision import SINGLE_ERROR, SINGLE_RANGE, in_bytes_if_apt
from ..metrics.scanning import STRIDE, bits_below, lowest_bit

_STRIPS_PER_TASK = 4


class Evaluation(NamedTuple):
    """Of picks in ranking order. Each part is a sum over the rows, so the evaluations of batches add up."""

    #: What each pick takes off the weighted loss.
    gains: Array
    #: The weight of the rows that are nearest to each pick.
    sizes: Array
    #: The weighted loss that is left.
    loss: float
    #: Each row's reduced distance to its nearest pick, or its initial one. A task leaves it out of what it sends.
    nearest: Array | None = None
    #: That pick's place among the picks, or their number if none serves the row. A task leaves it out too.
    owners: Array | None = None
    #: The greatest of those reduced distances, or NaN if it is not known.
    widest: float = np.nan

    @classmethod
    def of_owners(cls, gains: Array, owners: Array, weights: Array, widest: float = np.nan) -> Evaluation:
        """For a solver that knows its value, and so needs no loss."""
        return cls(gains, np.bincount(owners, weights, len(gains) + 1)[: len(gains)], np.nan, None, owners, widest)

    @classmethod
    def added(cls, parts: Sequence[Evaluation]) -> Evaluation:
        gains, sizes, losses, nearest, owners, widest = zip(*parts)
        sums = cls(np.sum(gains, axis=0), np.sum(sizes, axis=0), sum(losses), widest=max(widest))
        if nearest[0] is None:
            return sums
        return sums._replace(nearest=np.concatenate(nearest), owners=np.concatenate(owners))


class _Nearest(NamedTuple):
    """For each row of a strip, what is known of its nearest pick so far."""

    reduced: Array
    owners: Array
    #: An entry of a tile may be nearer if it is below this: `reduced`, plus the margin for the tile's rounding.
    thresholds: Array
    margins: Array


class _Improvements(NamedTuple):
    """Each time that a pick was nearer to a row than all before it, with the reduced distances before and after."""

    picks: Array
    rows: Array
    before: Array
    after: Array


class _Screened(NamedTuple):
    """The points in float64, where a tile in float32 only screens their pairs. Otherwise they are empty."""

    picks: Array
    rows: Array
    is_angular: bool


@inline
def _exact_reduced(pick: Array, row: Array, is_angular: bool) -> float:
    """From the differences of the coordinates, in which nothing cancels."""
    squares = 0.0
    product = 0.0
    for c in range(len(pick) - 2):
        squares += (pick[c] - row[c]) ** 2
        product += pick[c] * row[c]
    if not is_angular:
        return squares
    return squares / 2 if product > 0.5 else 1 - product


@interpretable
def _list_improvements(
    tile: Array, first_pick: int, nearest: _Nearest, screened: _Screened, out: _Improvements, count: int
) -> int:
    """Update `nearest` by a tile, list the improvements after the first `count`, and return their number in all.

    A pick's own row has -inf in the tile.
    """
    for i in range(len(tile)):
        line = tile[i]
        pick = first_pick + i
        for start in range(0, len(line), STRIDE):
            bits = bits_below(line, nearest.thresholds, start)
            while bits:
                row = start + lowest_bit(bits)
                bits &= bits - 1
                reduced = 0.0
                if line[row] > -np.inf:
                    if len(screened.picks):
                        reduced = _exact_reduced(screened.picks[pick], screened.rows[row], screened.is_angular)
                    else:
                        reduced = np.float64(line[row])
                if reduced < nearest.reduced[row]:
                    out.picks[count] = pick
                    out.rows[count] = row
                    out.before[count] = nearest.reduced[row]
                    out.after[count] = reduced
                    count += 1
                    nearest.reduced[row] = reduced
                    nearest.owners[row] = pick
                    nearest.thresholds[row] = reduced + nearest.margins[row]
    return count


class Evaluator:
    """Scores embedded `picks`, in float64.

    Parameters
    ----------
    losses : turns reduced distances into losses
    unserved_loss : the loss of a row before any pick serves it
    own_rows : each pick's position among the served points, or -1. It is at exactly 0 from that one.
    rows : how many points will be served, if that is known
    """

    def __init__(
        self,
        metric: Metric,
        picks: Points,
        losses: Callable[[Array], Array],
        unserved_loss: float,
        own_rows: Array,
        rows: int = 0,
    ) -> None:
        self._metric = metric
        self._picks = picks
        self._k = picks.shape[0]
        self._losses = losses
        self._unserved_loss = unserved_loss
        self._own_rows = own_rows

        self._screens = False
        if metric.is_one_product and self._k:
            self._longest = picks[:, OWN_TERM].max()
            if 1 / SINGLE_RANGE < self._longest < SINGLE_RANGE:
                self._metric = in_bytes_if_apt(metric, picks, self._k, self._k * rows)
                self._screens = self._metric.in_bytes or self._k > costs.SCREENED_PICKS
        self._rounded = self._metric.operand(picks, on_left=True) if self._metric.in_bytes else None

    def evaluate(self, served: Points | EmbeddedRows, weights: Array, initial: Array, clock: Clock) -> Evaluation:
        """A pick serves a row only if it is nearer than the row's `initial` reduced distance."""
        tiling = Tiling(strips_per_task=_STRIPS_PER_TASK, single_precision=self._screens)

        def score(strip: Strip) -> Evaluation:
            return self._score(strip, weights[strip.rows], initial[strip.rows])

        return reduce_pairs(self._metric, served, self._picks, clock, tiling, score, Evaluation.added, timed=False)

    def _nothing_yet(self, strip: Strip, initial: Array) -> _Nearest:
        nobody = np.full(strip.size, self._k)
        if not self._screens:
            return _Nearest(initial.copy(), nobody, initial.copy(), np.zeros(strip.size))
        margins = SINGLE_ERROR * (strip.points.shape[1] + 4) * (strip.points[:, OWN_TERM] + self._longest)
        if self._rounded is not None:
            margins += np.nan_to_num(greatest_errors(self._rounded, strip.operand), nan=np.inf)
        return _Nearest(initial.copy(), nobody, (initial + margins).astype(np.float32), margins)

    def _losses_at(self, reduced: Array) -> Array:
        return np.where(np.isinf(reduced), self._unserved_loss, self._losses(reduced))

    def _score(self, strip: Strip, weights: Array, initial: Array) -> Evaluation:
        nearest = self._nothing_yet(strip, initial)
        # The improvements of many tiles are added up at once, since NumPy's short calls would hold up other threads.
        room = min(2 * TILE_PICKS, self._k) * strip.size
        found = _Improvements(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room), np.empty(room))
        picks_here = np.flatnonzero((self._own_rows >= strip.rows.start) & (self._own_rows < strip.rows.stop))
        screened = _Screened(np.zeros((0, 0)), np.zeros((0, 0)), False)
        if self._screens:
            screened = _Screened(self._picks, strip.points, self._metric.is_angular)

        gains = np.zeros(self._k)
        count = 0
        may_overflow = self._screens and strip.points[:, OWN_TERM].max() > SINGLE_RANGE
        for part, tile in strip.tiles():
            if may_overflow:  # then no pair is screened out
                tile[:] = 0
            if len(picks_here):
                own = picks_here[(picks_here >= part.start) & (picks_here < part.stop)]
                tile[own - part.start, self._own_rows[own] - strip.rows.start] = -np.inf
            count = _list_improvements(tile, part.start, nearest, screened, found, count)
            if count and (part.stop == self._k or count + tile.size > room):
                savings = self._losses_at(found.before[:count]) - self._losses(found.after[:count])
                gains += np.bincount(found.picks[:count], weights[found.rows[:count]] * savings, self._k)
                count = 0

        sizes = np.bincount(nearest.owners, weights, self._k + 1)[: self._k]
        loss = float(weights @ self._losses_at(nearest.reduced))
        return Evaluation(gains, sizes, loss, nearest.reduced, nearest.owners, nearest.reduced.max(initial=-np.inf))
