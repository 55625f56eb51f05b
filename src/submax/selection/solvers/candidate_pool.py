"""Graph cut, max-sum, saturated coverage and log-det on more rows than a full matrix allows.

Greedy runs on all rows first. Then each round finds what every row would add to the best set, and searches a pool of
the most promising. A pool only proposes: its set is kept if it is better on the objective itself.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ...core import costs
from ...core.arrays import blocks, first_of_each_group
from ...core.types import Array
from ...objectives.base import Objective
from ...objectives.concave import SaturatedCoverage
from ...objectives.dispersion import Dispersion
from ...objectives.pairwise import Modular, Pairwise
from ...solve.ranking import rank_positions
from ..objectives.base import RowObjective, with_linear_term
from ..objectives.similarities import RowLogDet, RowSaturatedCoverage
from ..problem.pair_values import PairValues
from ..problem.rows import RowProblem
from .coreset import systematic_sample
from .row_greedy import DeterminantGains, PairGains, RunningGains, greedy_on_rows
from .solution import Solution, no_claims

#: The rows of a group in the pool, for each pick that it may have to supply.
_PER_GROUP_PICK = 3
#: The rows on which each row's total is estimated: at least, and as many as make so many pairs.
_LEAST_PROBES = 500
_PROBED_PAIRS = 2e7
#: The most entries of a surrogate's matrix.
_MOST_ENTRIES = 6e7
#: The effort of a round. The rounds end when one gains less than this share.
_EFFORT = 0.5
_PROGRESS = 5e-3
#: The rows on which saturated coverage is estimated, at least and at most.
_LEAST_COVERED = 200
_MOST_COVERED = 10_000
_OUTLIERS = 0.02
#: When time is up, two sets are still compared if scoring one takes less than this.
_LATE_SECONDS = 0.01


def promising_rows(problem: RowProblem, merits: Array, count: int) -> Array:
    """The allowed rows of most merit: so many in all, so many for their cost, and enough of each group."""
    rows = problem.rows
    limits = problem.limits
    allowed = np.flatnonzero(problem.allowed)
    by_merit = allowed[np.argsort(-merits[allowed], kind="stable")]
    parts = [by_merit[:count]]
    if limits.ceilings is not None:
        parts.append(first_of_each_group(by_merit, rows.groups, _PER_GROUP_PICK * limits.ceilings))
    if limits.budget is not None:
        densities = merits[allowed] / limits.prices(rows)[allowed]
        by_density = allowed[np.argsort(-densities, kind="stable")]
        if isinstance(limits.budget, np.ndarray):
            parts.append(first_of_each_group(by_density, rows.groups, -(-count // len(limits.budget))))
        parts.append(by_density[:count])
    return np.unique(np.concatenate(parts))


class PoolSearch(ABC):
    """`best` is the best feasible set so far, in order of importance."""

    #: The share of a pool that is drawn at random, since the rows of most merit may all be alike.
    random_share = 0.5
    #: Whether a search starts from the best set. Where swaps are dear, greedy in the pool gets there sooner.
    resumes = True
    #: A pool has at least so many rows, and so many for each pick.
    least_rows = 2500
    rows_per_pick = 4
    #: The rounds without a time limit, at most.
    rounds = 3
    #: Whether a set's value depends on all the rows, and not on the picks alone.
    is_scored_on_all = True

    def __init__(self, objective: RowObjective, problem: RowProblem) -> None:
        self.objective = objective
        self.problem = problem
        self.linear = problem.rows.linear
        self.pairs = PairValues(problem, objective.pair_function(problem.metric))
        self.total_weight = self.pairs.weights.sum()
        self.size = problem.limits.likely_size(problem.rows)
        self.rng = problem.generator()
        self.best = self._forced_first(problem.any_feasible())
        #: The gains of the existing rows and of `best`, once they are known.
        self._gains: Array | None = None

    def standing(self) -> dict[str, Any]:
        return {"value": float(self.best_gains.sum())}

    def solution(self) -> Solution:
        problem = self.problem
        problem.clock.begin("scoring on all rows")
        gains = self.best_gains
        return Solution(problem, self.best, no_claims(problem), float(gains.sum()), gains[problem.existing_count :])

    # What each objective supplies

    @abstractmethod
    def running_gains(self) -> RunningGains | None:
        """Of the empty set, for greedy; None if the objective has no cheap ones."""

    @abstractmethod
    def merits(self, picks: Array) -> Array:
        """What each row would add to these picks, or an estimate, without the linear term."""

    @abstractmethod
    def surrogate(self, elements: Array) -> Objective:
        """The objective on these elements, or an estimate."""

    # The best set

    def _forced_first(self, picks: Array) -> Array:
        return picks[np.argsort(~self.problem.forced[picks], kind="stable")]

    def with_existing(self, rows: Array) -> Array:
        return np.append(rows, self.pairs.existing)

    def _chain_gains(self, ranking: Array) -> Array:
        order = np.append(self.pairs.existing, ranking)
        gains = self.objective.chain_gains(self.pairs, order) if len(order) else np.zeros(0)
        gains[self.problem.existing_count :] += self.linear[ranking]
        return gains

    @property
    def best_gains(self) -> Array:
        if self._gains is None:
            self._gains = self._chain_gains(self.best)
        return self._gains

    def _has_time_to_score(self, picks: int) -> bool:
        rows = self.problem.rows
        seconds = costs.scoring_seconds(rows.n if self.is_scored_on_all else picks, picks, rows.values_per_row)
        return self.problem.clock.remaining > 0 or seconds < _LATE_SECONDS

    def offer(self, ranking: Array) -> None:
        """Keep a set if it is better on the objective itself. With no time to tell, it beats the random start."""
        if self._gains is None and self.problem.start is None and not self._has_time_to_score(len(ranking)):
            self.best = ranking
        elif np.array_equal(np.sort(ranking), np.sort(self.best)):
            if not np.array_equal(ranking, self.best):
                self.best = ranking
                self._gains = None
        elif (gains := self._chain_gains(ranking)).sum() > self.best_gains.sum():
            self.best = ranking
            self._gains = gains

    # The search

    def run_greedy(self) -> None:
        problem = self.problem
        all_prices = [np.ones(problem.rows.n)]
        if problem.limits.budget is not None:
            all_prices.append(problem.limits.prices(problem.rows))
        for prices in all_prices:
            if (gains := self.running_gains()) is not None:
                greedy_on_rows(problem, gains, prices, self.size, self.rng, self.offer)

    def search_pools(self) -> None:
        problem = self.problem
        if problem.limits.k is None and problem.limits.budget is None and problem.limits.ceilings is None:
            half = problem.forced | (problem.allowed & (self.rng.random(problem.rows.n) < 0.5))
            if len(self.best) > problem.rows.n / 8:  # or else scoring it would take most of the time, for nothing
                self.offer(self._forced_first(np.flatnonzero(half)))

        for _ in range(self.rounds):
            before = None if self._gains is None else self._gains.sum()
            if not self._round():
                return
            if before is not None and self.best_gains.sum() - before <= _PROGRESS * abs(before):
                break
        while problem.has_time_to_fill:
            self._round()

    def _pool(self) -> Array:
        count = max(self.least_rows, self.rows_per_pick * len(self.best))
        merits = self.merits(self.best) + self.linear
        promising = promising_rows(self.problem, merits, int(count * (1 - self.random_share)))
        drawn = self.rng.permutation(np.flatnonzero(self.problem.allowed))[: int(count * self.random_share)]
        parts = [self.best, promising, drawn]
        if np.ptp(self.linear):  # what a row adds falls as the set grows, but its score stays
            parts.append(promising_rows(self.problem, self.linear, count // 4))
        return np.unique(np.concatenate(parts))

    def _round(self) -> bool:
        """False if no pool for so many picks fits."""
        problem = self.problem
        problem.clock.check()
        if self.is_too_large(self.rows_per_pick * len(self.best)):
            return False
        problem.clock.begin("finding promising rows")
        pool = self._pool()
        f = with_linear_term(self.surrogate(self.with_existing(pool)), self.linear[pool])
        resumes = self.resumes and problem.search.method == "auto"
        problem = problem.starting_at(self.best) if resumes else problem.changed(start=None)
        problem = problem.reseeded(self.rng)
        picks = problem.explore(f, pool, _EFFORT)
        existing = np.ones(problem.existing_count, bool)
        chosen = np.append(np.isin(pool, picks), existing)
        order, _ = rank_positions(f, chosen, np.append(problem.forced[pool], existing))
        self.offer(pool[order[order < len(pool)]])
        return True

    def is_too_large(self, pool_rows: int) -> bool:
        return (pool_rows + self.problem.existing_count) ** 2 > _MOST_ENTRIES

    @cached_property
    def estimated_totals(self) -> Array:
        """Each element's weighted sum of values with all, from a sample; or exactly, if that costs little more."""
        pairs = self.pairs
        count = int(max(_LEAST_PROBES, _PROBED_PAIRS / pairs.n))
        if 2 * max(count, self.size) >= pairs.n:
            return pairs.all_totals(pairs.weights)
        # Evenly spaced along an order in which like rows lie near each other, the probes miss no part of the table.
        order = np.argsort(pairs.totals(slice(None), self.rng.integers(pairs.n, size=1), np.ones(1)))
        marks = (np.arange(count) + self.rng.random()) * (self.total_weight / count)
        probes = order[np.minimum(np.searchsorted(pairs.weights[order].cumsum(), marks), pairs.n - 1)]
        return pairs.totals(slice(None), probes, np.full(count, self.total_weight / count))


class _PairPool(PoolSearch):
    """For an objective that is a sum over the picks and their pairs."""

    @abstractmethod
    def running_gains(self) -> PairGains: ...

    def merits(self, picks: Array) -> Array:
        gains = self.running_gains()
        gains.add(self.with_existing(picks))
        return gains.values[: self.problem.rows.n]


class GraphCutPool(_PairPool):
    random_share = 0.3

    def running_gains(self) -> PairGains:
        redundancy = self.objective.params.redundancy
        return PairGains(self.pairs, np.arange(self.pairs.n), self.estimated_totals - redundancy, -2 * redundancy)

    def surrogate(self, elements: Array) -> Objective:
        redundancy = self.objective.params.redundancy
        totals = self.pairs.weighted_totals(elements)
        return Pairwise(totals - redundancy, np.float32(2 * redundancy) * self.pairs.matrix(elements))


class MaxSumPool(_PairPool):
    is_scored_on_all = False
    random_share = 0.0

    @cached_property
    def _first_gains(self) -> Array:
        """A first pick gains nothing. The tie goes to a row at the edge, where the best picks lie."""
        return 1e-9 * self.pairs.totals(slice(None), self.rng.integers(self.pairs.n, size=32), np.full(32, 1 / 32))

    def running_gains(self) -> PairGains:
        return PairGains(self.pairs, np.arange(self.pairs.n), self._first_gains, 1.0)

    def surrogate(self, elements: Array) -> Objective:
        return Dispersion(self.pairs.matrix(elements, dtype=np.float64), "sum")


class SaturatedPool(PoolSearch):
    """Each gain is a sum over all rows. So greedy runs in the pool, on a sample of them."""

    resumes = False
    rounds = 1

    def __init__(self, objective: RowObjective, problem: RowProblem) -> None:
        super().__init__(objective, problem)
        assert isinstance(objective, RowSaturatedCoverage)
        #: Each row's total, if scoring will need them. That work comes first, as no time limit can spare it.
        self._totals = None
        if objective.needs_all_caps(self.size, self.pairs.n):
            self._totals = self.pairs.unweighted_totals

    def running_gains(self) -> None:
        return None

    def offer(self, ranking: Array) -> None:
        if self._never_saturates and self._gains is None and self.problem.start is None:
            self.best = ranking  # f is a plain sum, and its pool held the random rows, so they need no scoring
        else:
            super().offer(ranking)

    @cached_property
    def _never_saturates(self) -> bool:
        """An outlier's cap is low, but so is its similarity to the picks. So the lowest few are left out."""
        least_total = np.quantile(self.estimated_totals, _OUTLIERS) * self.pairs.n / self.total_weight
        least_cap = self.objective.params.alpha * least_total
        return 2 * (self.size + self.problem.existing_count) < least_cap

    @cached_property
    def _covered(self) -> tuple[Array, Array, Array]:
        """A sample of the rows, with their weights and their caps."""
        pairs = self.pairs
        pool_rows = max(self.least_rows, self.rows_per_pick * self.size)
        count = int(np.clip(_MOST_ENTRIES / pool_rows, _LEAST_COVERED, _MOST_COVERED))
        rows, chances = systematic_sample(pairs.weights, count, self.rng)
        totals = pairs.totals(rows, slice(None), np.ones(pairs.n)) if self._totals is None else self._totals[rows]
        caps = self.objective.params.alpha * totals
        return rows, pairs.weights[rows] / chances, caps

    def merits(self, picks: Array) -> Array:
        """A row's similarity to those that the picks leave unsaturated; or to all, before any search."""
        n = self.problem.rows.n
        if self._never_saturates or not self.problem.clock.evaluations:
            return self.estimated_totals[:n]
        rows, weights, caps = self._covered
        elements = self.with_existing(picks)
        short = np.flatnonzero(self.pairs.totals(rows, elements, np.ones(len(elements))) < caps)[
            :: 1 + len(rows) // 1000
        ]
        return self.pairs.totals(slice(0, n), rows[short], weights[short] * (1 + len(rows) // 1000))

    def is_too_large(self, pool_rows: int) -> bool:
        return pool_rows * _LEAST_COVERED > _MOST_ENTRIES

    def surrogate(self, elements: Array) -> Objective:
        if self._never_saturates:
            return Modular(self.pairs.weighted_totals(elements))
        rows, weights, caps = self._covered
        f = SaturatedCoverage(self.pairs.matrix(elements, rows) * weights.astype(np.float32))
        f._form.caps[:] = weights * caps  # those of all rows, where f has computed those of the pool
        return f


class LogDetPool(PoolSearch):
    # Greedy on all rows leaves little to gain, and a pool's cost grows with the cube of its rows.
    resumes = False
    is_scored_on_all = False
    least_rows = 1000
    rows_per_pick = 1

    def running_gains(self) -> DeterminantGains:
        """Where the factors of all rows would fill the memory, greedy sees those of the best scores and a sample."""
        problem = self.problem
        room = problem.rules().rank + int(problem.forced.sum()) + problem.existing_count
        room = min(room, math.isqrt(int(_MOST_ENTRIES)) + problem.existing_count)
        rows = np.arange(self.pairs.n)
        most = DeterminantGains.most_rows(room)
        if self.pairs.n > most:
            scored = promising_rows(problem, self.linear + self.rng.random(problem.rows.n) * 1e-9, most // 2)
            rows = np.union1d(scored, self.rng.permutation(np.flatnonzero(problem.allowed))[: most // 2])
        return DeterminantGains(self.pairs, rows, self.objective.params.ridge, room)

    def merits(self, picks: Array) -> Array:
        return determinant_gains(self.pairs, self.with_existing(picks), self.objective.params.ridge)[
            : self.problem.rows.n
        ]

    def surrogate(self, elements: Array) -> Objective:
        assert isinstance(self.objective, RowLogDet)
        return self.objective.on_elements(self.pairs, elements)


def determinant_gains(pairs: PairValues, members: Array, ridge: float) -> Array:
    """What each element would add to the log-determinant of the `members`."""
    parts = []
    for part in blocks(pairs.n, DeterminantGains.most_rows(len(members)) // 4):
        gains = DeterminantGains(pairs, np.arange(part.start, part.stop), ridge, len(members))
        gains.add(members)
        parts.append(gains.values)
    return np.concatenate(parts)
