"""Greedy on all rows, with gains that are computed from the rows and need no matrix of their pairs."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import scipy

from ...core.arrays import blocks, top
from ...core.state import COUNT, OWED, Tracker
from ...core.threads import in_blocks
from ...core.types import Array
from ...problem.rules import Rules
from ..problem.pair_values import PairValues
from ..problem.rows import RowProblem

#: The seconds that go into updating the gains of all rows. Where one update a pick would take more, picks are batched.
_UPDATE_SECONDS = 0.2
#: Seconds for each row in an update, and for each number that it reads.
_ROW_SECONDS = 1.5e-8
_VALUE_SECONDS = 5e-10
#: The updates that are made in any case.
_LEAST_UPDATES = 24
#: Within a batch, greedy follows at least so many rows, and so many for each pick. Half of them are random.
_FOLLOWED = 1024
_FOLLOWED_PER_PICK = 4
#: The most entries of a determinant's factors that are held.
_MOST_FACTORS = 2**26
#: A residual variance below this is rounding.
_LEAST_RESIDUAL = 1e-13


class RunningGains(ABC):
    """What each of some `rows` would add to a growing set, without the linear term."""

    #: The most elements that can join.
    room: float = math.inf

    def __init__(self, pairs: PairValues, rows: Array) -> None:
        self.pairs = pairs
        self.rows = rows
        self._points = pairs.points if len(rows) == pairs.n else pairs.points[rows]

    @property
    @abstractmethod
    def values(self) -> Array:
        """In the order of `rows`."""

    @abstractmethod
    def add(self, elements: Array) -> None:
        """Let these elements join the set."""

    def among(self, places: Array) -> RunningGains:
        """A copy that follows only the rows in these places."""
        part = copy.copy(self)
        part.rows = self.rows[places]
        part._points = self._points[places]
        return part

    def values_read(self, size: int) -> float:
        """For each row, in an update of a set of about this size."""
        return self.pairs.values_per_point


class PairGains(RunningGains):
    """A row's gain changes by `factor` times its value with each new element."""

    def __init__(self, pairs: PairValues, rows: Array, first_gains: Array, factor: float) -> None:
        super().__init__(pairs, rows)
        self._gains = first_gains[rows]
        self._factor = factor

    @property
    def values(self) -> Array:
        return self._gains

    def add(self, elements: Array) -> None:
        if not (len(elements) and self._factor):
            return
        factors = np.full(len(elements), self._factor)
        self._gains = self._gains + self.pairs.totals_of(self._points, elements, factors)

    def among(self, places: Array) -> PairGains:
        part = super().among(places)
        assert isinstance(part, PairGains)
        part._gains = self._gains[places]
        return part


class DeterminantGains(RunningGains):
    """The log of each row's variance given the set, by a growing Cholesky factor (Chen, Zhang and Zhou, 2018)."""

    def __init__(self, pairs: PairValues, rows: Array, ridge: float, room: int) -> None:
        """`room` is the most elements that the set will have."""
        super().__init__(pairs, rows)
        self.room = room
        self._ridge = ridge
        self._members = np.zeros(0, np.int64)
        #: The members' own factor, and each member's line of the factor for the rows.
        self._triangle = np.zeros((room, room))
        self._factors = np.empty((room, len(rows)))
        self._residuals = pairs.with_themselves(self._points) + ridge

    @staticmethod
    def most_rows(room: int) -> int:
        return max(_MOST_FACTORS // max(1, room), 2 * room)

    @property
    def values(self) -> Array:
        return np.log(np.maximum(self._residuals, _LEAST_RESIDUAL))

    def _grow_triangle(self, elements: Array) -> None:
        old = len(self._members)
        new = slice(old, old + len(elements))
        block = self.pairs.between(elements, elements) + self._ridge * np.eye(len(elements))
        if old:
            to_members = self.pairs.between(self._members, elements)
            known = scipy.linalg.solve_triangular(
                self._triangle[:old, :old], to_members, lower=True, check_finite=False
            )
            self._triangle[new, :old] = known.T
            block -= known.T @ known
        # Without a ridge, limits may force copies into the set. The added rounding keeps the factor real.
        self._triangle[new, new] = np.linalg.cholesky(
            block + max(_LEAST_RESIDUAL, 1e-9 - self._ridge) * np.eye(len(block))
        )
        self._members = np.append(self._members, elements)

    def add(self, elements: Array) -> None:
        if not len(elements):
            return
        old = len(self._members)
        new = slice(old, old + len(elements))
        self._grow_triangle(elements)
        inverse = np.linalg.inv(self._triangle[new, new])
        chosen = self.pairs.points[elements]
        residuals = self._residuals.copy()

        def update(part: slice) -> None:
            similarities = self.pairs.between_points(chosen, self._points[part])
            lines = inverse @ (similarities - self._triangle[new, :old] @ self._factors[:old, part])
            self._factors[new, part] = lines
            residuals[part] -= np.einsum("ij,ij->j", lines, lines)

        in_blocks(self.pairs.clock, update, blocks(len(self.rows), max(1024, 2**17 // len(elements))))
        self._residuals = residuals

    def among(self, places: Array) -> DeterminantGains:
        part = super().among(places)
        assert isinstance(part, DeterminantGains)
        # The triangle is shared. The copy writes only below the present members, where `add` later writes anew.
        part._factors = np.empty((len(self._factors), len(places)))
        part._factors[: len(self._members)] = self._factors[: len(self._members), places]
        part._residuals = self._residuals[places]
        return part

    def values_read(self, size: int) -> float:
        return super().values_read(size) + size / 2


class _Greedy:
    def __init__(self, problem: RowProblem, rules: Rules, prices: Array) -> None:
        self._problem = problem
        self._rules = rules
        self._prices = prices
        self.tracker: Tracker = rules.tracker()
        self.taken = problem.forced.copy()

    def merits(self, gains: RunningGains) -> Array:
        """Gain over price for the rows that `gains` follows, and -inf for those that cannot or need not join."""
        rows = gains.rows[gains.rows < len(self.taken)]
        merits = (gains.values[: len(rows)] + self._problem.rows.linear[rows]) / self._prices[rows]
        is_open = self._problem.allowed[rows] & ~self.taken[rows]
        if not self._rules.size_only:
            is_open &= np.isin(rows, self._rules.fitting(self.tracker, rows[is_open]), assume_unique=True)
        if self.tracker.size[COUNT] >= self._rules.least and not self.tracker.size[OWED]:
            is_open &= merits > 0
        if self.tracker.size[COUNT] >= self._rules.most:
            is_open[:] = False
        return np.where(is_open, merits, -np.inf)

    def take(self, row: int) -> None:
        self.tracker.shift(row, 1)
        self.taken[row] = True

    def batch(self, gains: RunningGains, merits: Array, size: int, rng: np.random.Generator) -> list[int]:
        """The next picks, from among the leading rows. The random ones count where the leaders are all alike."""
        picks = [int(gains.rows[merits.argmax()])]
        self.take(picks[0])
        if size == 1:
            return picks
        half = max(_FOLLOWED, _FOLLOWED_PER_PICK * size) // 2
        followed = gains.among(np.union1d(top(merits, half), rng.integers(len(merits), size=half)))
        while len(picks) < size:
            followed.add(np.array(picks[-1:]))
            merits = self.merits(followed)
            if merits.max() == -np.inf:
                break
            picks.append(int(followed.rows[merits.argmax()]))
            self.take(picks[-1])
        return picks


def greedy_on_rows(
    problem: RowProblem,
    gains: RunningGains,
    prices: Array,
    size: int,
    rng: np.random.Generator,
    offer: Callable[[Array], None],
) -> None:
    """Take the row of the best gain for its price while one helps and fits, and `offer` the picks in order.

    `gains` are those of the empty set, and `size` is about the number of picks. A run that is cut short fills its set
    up with the rows that then led, and offers that.
    """
    rules = problem.rules()
    greedy = _Greedy(problem, rules, prices)
    update_seconds = len(gains.rows) * (_ROW_SECONDS + _VALUE_SECONDS * gains.values_read(size))
    updates = max(_LEAST_UPDATES, _UPDATE_SECONDS / update_seconds)
    order = np.flatnonzero(problem.forced).tolist()
    fresh = np.append(gains.pairs.existing, order).astype(np.int64)
    leaders = np.zeros(0, np.int64)
    try:
        while True:
            gains.add(fresh)
            merits = greedy.merits(gains)
            room = gains.room - len(order) - len(gains.pairs.existing)
            if merits.max() == -np.inf or room <= 0:
                break
            leaders = gains.rows[top(merits, min(4 * size, int(np.count_nonzero(merits > -np.inf))))]
            batch = math.ceil(min(room, max(size, len(order)) / updates))
            fresh = np.array(greedy.batch(gains, merits, batch, rng))
            order += fresh.tolist()
            problem.clock.tally(len(merits))
            problem.clock.has_answer = True
            problem.clock.check()
    finally:
        rest = np.append(rng.permutation(leaders), rng.permutation(np.flatnonzero(problem.allowed)))
        owed = problem.usable_size if problem.clock.halted else 0
        filled = rules.filled(greedy.taken, rest[np.sort(np.unique(rest, return_index=True)[1])], owed)
        if rules.feasible(filled):
            offer(np.append(order, np.setdiff1d(np.flatnonzero(filled), order)).astype(np.int64))
