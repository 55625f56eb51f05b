"""The k-median on a small matrix, in NumPy alone: swaps, restarted from the sets that its relaxation favours.

The relaxation is Lagrangian (Cornuéjols, Fisher and Nemhauser, 1977). It gives each point a *level*, and takes the k
candidates that undercut the levels most. The weighted levels less those candidates' worths are a lower bound.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...core.arrays import first_of_each_group
from ...core.clock import Clock
from ...core.types import Array
from ..rounds import Contender, Patience, rounds
from .dense_swaps import Core, Losses
from .shares import Shares

#: The rounds at an effort of 1, and the subgradient steps in each: as a rule, and at least.
_ROUNDS = 10
_STEPS = 35
_LEAST_STEPS = 10
#: The search ends when the bound is within this share of the value.
_GAP = 4e-4
#: It also ends after more rounds than this without a gain of a tenth of that.
_IDLE_ROUNDS = 2
#: A round's core has so many candidates for each member, and so many more. The last descent has this many times that.
_CORE_PER_MEMBER = 2
_CORE = 15
_LAST_CORES = 4
#: It also has the best of each member's region: so many in all, and at least two of each.
_REGIONAL = 40
#: A point's entries are listed down to that of this member, counted from its best.
_DEPTH = 4
#: Candidates are near copies within this share of that quantile of the points' losses.
_TWIN_REACH = 0.05
_TWIN_QUANTILE = 0.6
#: A level starts this far from the point's least loss to its second.
_FIRST_LEVEL = 0.3
#: Polyak's step size at first. It grows when the bound does, and shrinks after so many steps that fail.
_FIRST_STEP = 0.25
_GROWTH = 1.05
_SHRINKING = 0.6
_FAILURES = 4
#: The weight of the past in a step's direction, and in how often a candidate has been taken.
_MOMENTUM = 0.7
_MEMORY = 0.9
#: A candidate that is taken this often stays in the core.
_OFTEN = 0.02
#: The entries that may be read to try all the sets that the bound leaves.
_ENUMERATED_ENTRIES = 2e6
#: The bound is lowered by this share of the levels, which covers the rounding of its sums.
_MARGIN = 1e-9


def _twins(matrix: Array, own_points: Array, reach: float) -> Array:
    """For each candidate, the first of a group that all lie within the reach of that one."""
    is_near = matrix <= reach
    firsts = np.arange(len(matrix))
    is_open = np.count_nonzero(is_near, axis=1) > 1
    for first in np.flatnonzero(is_open):
        if is_open[first]:
            group = np.flatnonzero(is_near[first, own_points] & is_open)
            firsts[group] = first
            is_open[group] = False
    return firsts


class DenseSearch:
    """`members` is the best set so far, and `loss` its loss. The value is `perfect_value` less that.

    `own_points` has the column of each candidate's own point, or of the nearest one.
    """

    def __init__(
        self, losses: Losses, shares: Shares, members: Array, perfect_value: float, clock: Clock, own_points: Array
    ) -> None:
        self.members = members
        self.loss = losses.of(members)
        self._losses = losses
        self._shares = shares
        self._perfect_value = perfect_value
        self._clock = clock
        self._k = k = len(members)
        self._core_size = _CORE_PER_MEMBER * k + _CORE
        self._rounds = 0
        self._starts: set[bytes] = set()

        first, second, self._caps = self._ranked_losses(members)
        self._levels = first + _FIRST_LEVEL * (second - first)
        # A point's level moves in proportion to the distances around it, since clusters differ in density.
        self._strides = np.minimum(second, np.quantile(second, 0.99)) + 1e-3 * np.median(second)
        self._own_points = own_points
        twins = _twins(losses.matrix, own_points, _TWIN_REACH * np.quantile(first, _TWIN_QUANTILE))
        self._twins = twins * len(shares.floors) + shares.groups
        self._step = _FIRST_STEP
        self._direction = np.zeros_like(first)
        self._taken = np.zeros(len(losses.costs))
        self._bound = -math.inf
        self._price()

    def _ranked_losses(self, members: Array) -> tuple[Array, Array, Array]:
        """Each point's least two losses under these members, and its cap."""
        matrix, weights, costs = self._losses
        ranked = np.sort(matrix[members], axis=0)
        caps = ranked[_DEPTH - 1] if len(ranked) >= _DEPTH else matrix.max(axis=0)
        # No good set loses more at one point than this one does in all. A higher level would only swallow digits.
        caps = np.minimum(caps, 2 * (ranked[0] @ weights + self._k * np.ptp(costs)) / weights)
        return ranked[0], np.minimum(ranked[1], caps) if len(ranked) > 1 else caps, caps

    def _best_of_each_region(self, ranked: Array) -> Array:
        """Among clusters that lie far apart, one whose levels are too high would otherwise fill the core alone."""
        regions = self._losses.matrix[self.members].argmin(axis=0)[self._own_points]
        return first_of_each_group(ranked, regions, max(2, _REGIONAL // self._k))

    def _price(self) -> None:
        """Rank all candidates at the present levels, which gives a true bound."""
        worths = self._losses.worths(self._levels)
        self._clock.tally(len(worths))
        best = self._shares.best(worths)
        margins = self._shares.margins(worths, best)
        ranked = np.argsort(-margins, kind="stable")
        # Near copies are all worth the same, and would crowd the others out of the core.
        distinct = ranked[np.sort(np.unique(self._twins[ranked], return_index=True)[1])]
        self._favoured = np.append(distinct[: self._core_size], self._best_of_each_region(distinct))
        total = self._levels @ self._losses.weights
        rounding = _MARGIN * (np.abs(self._levels) @ self._losses.weights + np.abs(self._losses.costs).sum())
        bound = float(total - worths[best].sum() - rounding)
        if bound > self._bound:
            self._bound = bound
            self._margins = margins

    @property
    def _tolerance(self) -> float:
        """The costs are left out, since an offset in them would widen it."""
        return _GAP * abs(self._perfect_value - self.loss + self._losses.costs[self.members].sum())

    def _core_of(self, *candidates: Array) -> Core:
        return Core(self._losses, self._shares, np.unique(np.concatenate([self.members, *candidates])), self._caps)

    def _descend_from(self, core: Core, lines: Array) -> None:
        members = core.candidates[core.descended(lines, self._clock)]
        if (loss := self._losses.of(members)) < self.loss:
            self.members, self.loss = members, loss
        is_beyond = self._losses.matrix[members].min(axis=0) > self._caps
        if is_beyond.any():  # the caps have flattered this set
            self._caps = np.where(is_beyond, self._ranked_losses(members)[2], self._caps)

    def _improve_best(self, core: Core) -> None:
        self._descend_from(core, core.candidates.searchsorted(self.members))

    def _ascend(self, core: Core, steps: int) -> Array:
        """Subgradient steps on the core. Returns the lines that were taken at the best levels."""
        weights = self._losses.weights
        scales = weights * self._strides
        levels = self._levels
        taken = self._taken[core.candidates]
        highest = -math.inf
        failures = 0
        for _ in range(steps):
            lines, worth, counts = core.relaxed(levels)
            bound = levels @ weights - worth
            if bound > highest:
                highest, self._levels, best_lines = bound, levels, lines
                self._step *= _GROWTH
                failures = 0
            elif (failures := failures + 1) % _FAILURES == 0:
                self._step *= _SHRINKING
            taken *= _MEMORY
            taken[lines] += 1 - _MEMORY

            slope = 1 - counts
            self._direction = _MOMENTUM * self._direction + (1 - _MOMENTUM) * slope
            # Slopes that cancel leave a short direction, along which Polyak's step would be far too long.
            length = max(self._direction**2 @ scales, (1 - _MOMENTUM) ** 2 * (slope**2 @ scales))
            if not length or bound >= self.loss - self._tolerance / 2:
                break
            shift = self._step * (self.loss - bound) / length * self._direction * self._strides
            levels = np.minimum(levels + shift, core.caps)
        self._taken[:] = 0
        self._taken[core.candidates] = taken
        return best_lines

    def _round(self, steps: int) -> None:
        core = self._core_of(self._favoured, np.flatnonzero(self._taken > _OFTEN))
        at_best_levels = self._ascend(core, steps)
        most_taken = core.shares.best(self._taken[core.candidates])
        for lines in (most_taken, at_best_levels):
            if (key := np.sort(core.candidates[lines]).tobytes()) not in self._starts:
                self._starts.add(key)
                self._descend_from(core, lines)
        self._price()
        self._rounds += 1

    def _undecided(self) -> tuple[Array, Array]:
        """The candidates that any better set must hold, and the others that it may, the most promising first."""
        order = np.argsort(-self._margins, kind="stable")
        slack = self.loss - self._bound
        needed = np.count_nonzero(self._margins > slack)
        return order[:needed], order[needed : np.count_nonzero(self._margins >= -slack)]

    def _try_all(self) -> bool:
        """All the sets that the bound leaves, if they are few."""
        matrix, weights, costs = self._losses
        if not (self.loss or costs.any()):  # no entry is negative
            return True
        needed, open_ones = self._undecided()
        count = self._k - len(needed)
        if math.comb(len(open_ones), count) * count * len(weights) > _ENUMERATED_ENTRIES:
            return False
        sets = np.array(list(itertools.combinations(open_ones.tolist(), count)), np.int64)
        if not self._shares.is_one_group:
            sets = sets[self._shares.allow(np.hstack([np.tile(needed, (len(sets), 1)), sets]))]
        least = matrix[needed].min(axis=0, initial=np.inf, keepdims=True)
        for column in sets.T:
            least = np.minimum(least, matrix[column])
        self._clock.tally(len(sets))
        members = np.append(needed, sets[(least @ weights + costs[sets].sum(axis=1)).argmin()])
        if (loss := self._losses.of(members)) < self.loss:
            self.members, self.loss = members, loss
        return True

    def run(self, effort: float) -> bool:
        """Returns whether the set is proved optimal."""
        if self._try_all():
            return True
        # The first core comes from a guess at the levels. So a low effort has short rounds, rather than a single one.
        count = max(2, effort * _ROUNDS) if effort else 0
        steps = int(np.clip(effort * _ROUNDS * _STEPS / 2, _LEAST_STEPS, _STEPS))
        if steps == _STEPS or not count:
            self._improve_best(self._core_of(self._favoured))
        patience = Patience(rounds=_IDLE_ROUNDS, least_gain=self._tolerance / 10)
        for _ in rounds([Contender(self)], lambda: self._rounds, lambda: -self.loss, count, patience):
            if self.loss - self._bound <= self._tolerance or self._clock.interrupted:
                break
            self._round(steps)
        if self._try_all():
            return True
        if steps == _STEPS:
            self._caps = self._ranked_losses(self.members)[2]
            self._improve_best(self._core_of(np.concatenate(self._undecided())[: _LAST_CORES * self._core_size]))
        return False
