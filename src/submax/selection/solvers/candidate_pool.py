"""Graph cut, max-sum, saturated coverage and log-det on more rows than a full matrix allows.

Each is solved in a pool of promising rows. The value and the gains are then those of the objective itself, on all rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...core.run import Stop
from ...core.types import Array
from ...objectives.base import Objective
from ...objectives.concave import SaturatedCoverage
from ...objectives.dispersion import Dispersion
from ...objectives.logdet import LogDet
from ...objectives.pairwise import Modular, Pairwise
from ...solve.ranking import rank_positions
from ..arrays import first_of_each_group
from ..objectives.base import RowObjective, with_linear_term
from ..pair_values import PairValues
from ..problem import RowProblem
from .solution import Solution, no_claims

#: A pool has at least so many rows, and so many for each pick.
_POOL_ROWS = 2500
_POOL_PER_PICK = 4
#: The rows of a group in the pool, for each pick that it may have to supply.
_PER_GROUP_PICK = 3
#: The rows on which each row's total is estimated.
_PROBES = 500
#: The most entries of a surrogate's matrix.
_MOST_ENTRIES = 6e7
#: Picks that batched greedy makes between two updates of all the gains, as a share of all picks.
_BATCH_SHARE = 0.02
_MAX_SUM_SEARCHES = 3
#: The rows on which saturated coverage is estimated, at least and at most.
_LEAST_COVERED = 200
_MOST_COVERED = 10_000


class PoolSearch(ABC):
    """`best` is a feasible set, which is the answer if the time runs out."""

    def __init__(self, objective: RowObjective, problem: RowProblem) -> None:
        self.objective = objective
        self.problem = problem
        self.linear = problem.rows.linear
        self.pairs = PairValues(problem, objective.pair_function(problem.metric))
        self.total_weight = self.pairs.weights.sum()
        self.size = problem.limits.likely_size(problem.rows)
        self.rng = problem.generator()
        self.best = problem.any_feasible()

    @classmethod
    def solve(cls, objective: RowObjective, problem: RowProblem) -> Solution:
        search = cls(objective, problem)
        problem.job.begin("finding promising rows")
        try:
            ranking = search.ranking()
        except Stop:
            ranking = search.best[np.argsort(~problem.forced[search.best], kind="stable")]

        problem.job.begin("scoring on all rows")
        order = np.append(search.pairs.existing, ranking)
        gains = objective.chain_gains(search.pairs, order) if len(order) else np.zeros(0)
        own_gains = gains[problem.existing_count :]
        own_gains += search.linear[ranking]
        return Solution(problem, ranking, no_claims(problem), float(gains.sum()), own_gains)

    @abstractmethod
    def ranking(self) -> Array:
        """Good picks, in order of importance."""

    def row_totals(self, among: Array, weight: float) -> Array:
        """Each row's sum of values with some elements, times one weight."""
        return self.pairs.totals(slice(0, self.problem.rows.n), among, np.full(len(among), weight))

    def estimated_totals(self) -> Array:
        """Each row's weighted sum of values with all elements, from a sample of them."""
        probes = self.rng.choice(self.pairs.n, _PROBES, p=self.pairs.weights / self.total_weight)
        return self.row_totals(probes, self.total_weight / _PROBES)

    def pool(self, merits: Array, random_share: float) -> Array:
        """The rows of most merit: in all, in each group, and for their cost. Also some random ones, and `best`."""
        rows = self.problem.rows
        limits = self.problem.limits
        count = max(_POOL_ROWS, _POOL_PER_PICK * self.size)
        allowed = np.flatnonzero(self.problem.allowed)
        by_merit = allowed[np.argsort(-merits[allowed], kind="stable")]
        parts = [
            self.best,
            by_merit[: int(count * (1 - random_share))],
            self.rng.permutation(allowed)[: int(count * random_share)],
        ]
        if limits.ceilings is not None:
            parts.append(first_of_each_group(by_merit, rows.groups, _PER_GROUP_PICK * limits.ceilings))
        if limits.budget is not None:
            densities = merits[allowed] / (rows.costs[allowed] + 1e-300)
            parts.append(allowed[np.argsort(-densities)[:count]])
        return np.unique(np.concatenate(parts))

    def with_existing(self, rows: Array) -> Array:
        return np.append(rows, self.pairs.existing)

    def search_in(self, pool: Array, surrogate: Objective) -> Array:
        """The picks in greedy order. The surrogate's elements are the pool's rows, and then the existing ones."""
        f = with_linear_term(surrogate, self.linear[pool])
        picks = self.problem.explore(f, pool, effort=1.0)
        existing = np.ones(self.problem.existing_count, bool)
        chosen = np.append(np.isin(pool, picks), existing)
        order, _ = rank_positions(f, chosen, np.append(self.problem.forced[pool], existing))
        return pool[order[order < len(pool)]]

    def batched_greedy(self, gains: Array, penalty: float) -> Array:
        """Greedy in small batches, which needs no matrix. Each pair of picks costs `penalty` times its value."""
        problem = self.problem
        rules = problem.rules()
        batch = max(1, int(_BATCH_SHARE * self.size))
        taken = problem.forced.copy()
        ranking = [np.flatnonzero(taken)]
        fresh = self.with_existing(ranking[0])
        while True:
            gains = gains - self.row_totals(fresh, penalty)
            order = np.argsort(-gains, kind="stable")
            order = order[problem.allowed[order]]
            if not problem.limits.exact:
                order = order[gains[order] > 0]
            grown = rules.extended(taken, order, min(rules.most, int(taken.sum()) + batch))
            fresh = order[(grown & ~taken)[order]]
            if not len(fresh):
                return np.concatenate(ranking)
            ranking.append(fresh)
            taken = grown


class GraphCutPool(PoolSearch):
    def ranking(self) -> Array:
        redundancy = self.objective.params.redundancy
        merits = self.estimated_totals() + self.linear
        # The more the penalty weighs, the less the best picks are simply the rows of the highest totals.
        pool = self.pool(merits, random_share=min(0.5, 4 * abs(redundancy) * self.size / self.pairs.n))
        elements = self.with_existing(pool)
        if len(elements) ** 2 > _MOST_ENTRIES:
            return self.batched_greedy(merits - redundancy, 2 * redundancy)
        alone = self.pairs.weighted_totals(elements) - redundancy
        return self.search_in(pool, Pairwise(alone, np.float32(2 * redundancy) * self.pairs.matrix(elements)))


class MaxSumPool(PoolSearch):
    def ranking(self) -> Array:
        """Greedy, and then searches among the rows that lie farthest from the picks."""
        mean_distances = self.estimated_totals() / self.total_weight  # they steer the first picks to the edge
        self.best = self.batched_greedy(self.linear + mean_distances, penalty=-1.0)
        for _ in range(_MAX_SUM_SEARCHES):
            before = self.best
            pool = self.pool(self.row_totals(self.with_existing(before), 1.0) + self.linear, random_share=0.0)
            elements = self.with_existing(pool)
            if len(elements) ** 2 > _MOST_ENTRIES or self.problem.job.run.halted:
                break
            self.problem = self.problem.starting_at(before)
            self.best = self.search_in(pool, Dispersion(self.pairs.matrix(elements, dtype=np.float64), "sum"))
            if set(self.best) == set(before):
                break
        return self.best


class SaturatedPool(PoolSearch):
    def ranking(self) -> Array:
        pairs = self.pairs
        alpha = self.objective.params.alpha
        estimates = self.estimated_totals()
        # The sooner rows saturate, the less the best picks are simply the rows of the highest totals.
        pool = self.pool(estimates + self.linear, random_share=min(0.75, self.size / (alpha * pairs.n + 1)))
        elements = self.with_existing(pool)
        least_cap = alpha * estimates.min() * pairs.n / self.total_weight
        if 2 * self.size < least_cap:  # no row can be saturated, so f is a plain sum
            return self.search_in(pool, Modular(pairs.weighted_totals(elements)))

        count = int(np.clip(_MOST_ENTRIES / len(elements), _LEAST_COVERED, _MOST_COVERED))
        covered = self.rng.permutation(pairs.n)[:count]
        weights = pairs.weights[covered] * pairs.n / len(covered)
        caps = alpha * weights * pairs.totals(covered, slice(None), np.ones(pairs.n))
        f = SaturatedCoverage(pairs.matrix(elements, covered) * weights.astype(np.float32))
        f._form.caps[:] = caps  # those of all rows, where f has computed those of the pool
        return self.search_in(pool, f)


class LogDetPool(PoolSearch):
    def ranking(self) -> Array:
        """Rows that are like few others add most to a determinant."""
        pool = self.pool(self.linear - self.estimated_totals() / self.total_weight, random_share=0.5)
        similarities = self.pairs.matrix(self.with_existing(pool), dtype=np.float64)
        return self.search_in(pool, LogDet(similarities, self.objective.params.ridge))
