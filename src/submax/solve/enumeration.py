"""Trying every set, where that is quick."""

from __future__ import annotations

import math

import numpy as np

from ..algorithms.exhaustive import LIMIT, try_all
from ..core import costs
from ..core.types import Array
from ..objectives.quadratic import Quadratic, on_free_elements
from ..problem.facts import Facts
from ..problem.problem import Problem
from .task import Maximizing

#: Twice the error of a sum of a quadratic's coefficients, as a share of their sizes.
_SUM_ERROR = 5e-14


def _seconds_each(facts: Facts) -> float:
    if facts.rules.tests:
        return costs.PYTHON_TEST_SECONDS
    return costs.enumeration_seconds(facts.f._cost, facts.f.n)


def set_count(facts: Facts, call_seconds: float = 0.0) -> float:
    """The sets that enumeration would visit, or infinity if that is not quick. A call of an oracle takes so long."""
    seconds_each = _seconds_each(facts) if facts.f._compiled else call_seconds
    limit = costs.ENUMERATION_SECONDS / seconds_each if facts.f._compiled else costs.ENUMERATION_CALLS
    count = facts.rules.count_sets(limit)
    if count <= min(limit, facts.evaluations) and count * seconds_each < facts.seconds:
        return count
    return math.inf


def few_sets(facts: Facts) -> str | None:
    count = set_count(facts)
    return None if math.isinf(count) else f"there are at most {count:,.0f} sets"


def enumeration_seconds(facts: Facts) -> float:
    return set_count(facts) * (_seconds_each(facts) if facts.f._compiled else costs.ORACLE_CALL_SECONDS)


def _count_now(task: Maximizing) -> float:
    return set_count(task.facts_now(), task.clock.seconds / max(1, task.clock.evaluations))


def can_still_try_all(task: Maximizing) -> bool:
    return not task.facts.free or _count_now(task) < math.inf


def _subsets(count: int) -> Array:
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(np.float64)


def _try_all_by_products(problem: Problem, quadratic: Quadratic) -> bool:
    """Each set joins a subset of the first half to one of the second, so one product gives all the values.

    It needs no kernel. Returns False if rounding leaves the optimum in doubt.
    """
    form = on_free_elements(quadratic, problem.forced, problem.free)._form
    pairs = form.penalties().toarray()
    n = len(pairs)
    halves = slice(None, n // 2), slice(n // 2, None)
    subsets = _subsets(n // 2), _subsets(n - n // 2)
    own = [x @ form.linear[half] - (x @ pairs[half, half] * x).sum(axis=1) / 2 for x, half in zip(subsets, halves)]
    values = subsets[0] @ -pairs[halves] @ subsets[1].T
    values += own[0][:, None]
    values += own[1]
    problem.clock.charge(values.size - 1)

    first, second = np.unravel_index(values.argmax(), values.shape)
    mask = problem.forced.copy()
    mask[problem.free] = np.append(subsets[0][first], subsets[1][second])
    problem.offer(mask)
    error = _SUM_ERROR * (np.abs(quadratic._form.linear).sum() + np.abs(quadratic._form.penalties().data).sum())
    return bool(error <= problem.slack(problem.best_value))


def enumerate_sets(task: Maximizing) -> None:
    facts = task.facts
    is_plain = facts.rules.unconstrained and facts.free and not facts.counts_evaluations
    if is_plain and facts.quadratic is not None and _try_all_by_products(task.problem, facts.quadratic):
        task.run.optimal = True
        return
    try_all(task.problem, min(_count_now(task), LIMIT), costs.RECOMPUTED_SETS)
