"""The budgets, the size and the quotas as rows of a multidimensional knapsack, and their prices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.program import Program
from ...core.run import Run
from ...core.types import Array
from ...problem.problem import Problem

#: Prices come from a random sample of so many elements at most, with the limits scaled to match.
_PRICED_ELEMENTS = 3000


class Knapsack(NamedTuple):
    """A set is feasible if its rows of `costs` add up to at most `limits`. A lower limit has negative costs."""

    costs: Array
    limits: Array

    @classmethod
    def of(cls, problem: Problem) -> Knapsack:
        """Each column is in units of a typical member's cost."""
        matrix, low, high = problem.rules.linear_rows()
        rows = matrix.toarray()
        can_exceed = rows @ problem.candidates > high
        can_fall_short = rows @ problem.forced < low
        costs = np.vstack([rows[can_exceed], -rows[can_fall_short]]).T
        limits = np.append(high[can_exceed], -low[can_fall_short])

        def typical(mask: Array) -> Array:
            return np.abs(costs[mask]).sum(axis=0) / np.maximum(np.count_nonzero(costs[mask], axis=0), 1)

        of_members = typical(problem.best)
        units = np.where(of_members > 0, of_members, typical(problem.candidates))
        return cls(np.ascontiguousarray(costs / units), limits / units)

    def prices(self, values: Array, elements: Array, fixed: Array, rng: np.random.Generator, run: Run) -> Array:
        """What one more unit of each limit would earn, if parts of the `elements` could be taken.

        `values` are theirs, and the mask `fixed` holds the other members.
        """
        limits = self.limits - fixed @ self.costs
        if len(elements) > _PRICED_ELEMENTS:
            limits = limits * _PRICED_ELEMENTS / len(elements)
            sample = rng.choice(len(elements), _PRICED_ELEMENTS, replace=False)
            elements = elements[sample]
            values = values[sample]
        costs = self.costs[elements]
        if len(limits) == 1:  # the price is the rate at which the knapsack fills up
            rates = values / np.maximum(costs[:, 0], 1e-12)
            order = np.argsort(-rates)
            left_out = order[costs[order, 0].cumsum() > limits[0]]
            return np.array([rates[left_out].max(initial=0.0)])
        program = Program(values, np.zeros(len(values)), np.ones(len(values)))
        program.add(costs.T, limits)
        program.solve(lambda: run.remaining > 0)
        return program.prices
