"""The most that a modular function reaches on the constraint, or on a relaxation of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.types import Array
from ..problem.problem import Problem
from ..problem.rules import Rules

#: A `Matroid` is tested along the weights of every call whose number is a power of this, and of any that would prove.
_TEST_SPACING = 4
#: The prices that are tried for a budget, at most.
_MOST_PRICES = 30


class Withdrawn(Exception):
    """A `Matroid` has been shown to be none, so the bounds so far are void."""


class _Optimum(NamedTuple):
    """Of one relaxation."""

    value: float
    x: Array
    #: The size of the terms that the budget's price adds, and that cancel.
    magnitude: float = 0.0


class LinearBound:
    """Each relaxation keeps the size limits, one matroid and one budget, which is solved by a multiplier."""

    def __init__(self, problem: Problem) -> None:
        self._rules = rules = problem.rules
        self._problem = problem
        self._forced = problem.forced
        self._free = np.flatnonzero(problem.candidates & ~problem.forced)
        self._trusting = bool(rules.matroids) and problem.matroids_hold()
        self._matroids = rules.single_matroids(self._trusting)
        self._calls = 0
        self._next_test = 1
        self._rounding = 4 * np.finfo(float).eps * (problem.f.n + np.sqrt(problem.f._cost) + 100)

    def _heaviest(self, rules: Rules, weights: Array) -> Array:
        """The heaviest feasible set of one matroid, which greedy finds."""
        free = self._free
        forced_count = int(self._forced.sum())
        # Elements of no positive weight are needed only to reach a least size.
        count = len(free) if self._rules.least > forced_count else int(np.count_nonzero(weights[free] > 0))
        if rules.size_only:
            count = min(count, self._rules.most - forced_count)
        top = free[np.argpartition(-weights[free], count)[:count]] if count < len(free) else free
        return rules.extended(self._forced, top[np.argsort(-weights[top])]).astype(np.float64)

    def _test_matroids(self, weights: Array, bound: float) -> None:
        self._calls += 1
        best = self._problem.best_value
        if self._calls >= self._next_test or bound <= best + 4 * self._problem.slack(best):
            self._next_test = _TEST_SPACING * self._calls
            if not self._problem.matroids_hold(self._free[np.argsort(-weights[self._free])]):
                raise Withdrawn

    def _priced(self, rules: Rules, weights: Array, costs: Array, limit: float) -> _Optimum:
        """Minimize over the price of the budget, by intersecting the lines of a set over it and a set within it."""
        over = self._heaviest(rules, weights)
        within = self._problem.origin.astype(np.float64)
        best = _Optimum(float(weights @ over), over)
        for _ in range(_MOST_PRICES):
            excess = costs @ over - costs @ within
            if costs @ over <= limit or excess <= 0:
                break
            price = max(0.0, (weights @ over - weights @ within) / excess)
            x = self._heaviest(rules, weights - price * costs)
            value = float(weights @ x + price * (limit - costs @ x))
            share = (limit - costs @ within) / excess
            mixed = share * over + (1 - share) * within
            if value <= best.value:
                best = _Optimum(value, mixed, price * (limit + costs @ x))
            if value <= weights @ mixed + 1e-12 * abs(value):
                break
            if costs @ x > limit:
                over = x
            else:
                within = x
        return best

    def maximize(self, constant: float, weights: Array, magnitude: float = 0.0) -> tuple[float, Array]:
        """An upper bound on constant + weights . x, rounding included, and a fractional x that attains it.

        `magnitude` is the absolute size of the terms that cancelled in `constant` and in a set's `weights`.
        """
        optima = []
        for rules in self._matroids:
            if self._rules.budgets:
                optima += [self._priced(rules, weights, *budget) for budget in self._rules.budgets]
            else:
                x = self._heaviest(rules, weights)
                optima.append(_Optimum(float(weights @ x), x))
        value, x, priced = min(optima, key=lambda optimum: optimum.value)
        magnitude += abs(constant) + float(np.abs(weights) @ x) + priced
        if self._trusting:
            self._test_matroids(weights, constant + value)
        return constant + value + self._rounding * magnitude, x
