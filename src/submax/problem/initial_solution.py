"""Finding a first feasible set, where the elements that must be included are not one."""

from __future__ import annotations

import numpy as np

from ..core.run import checkpoint
from ..core.types import Array
from .matroids import augmented
from .rules import Rules

#: Random orders that are tried before an integer program.
_RESTARTS = 20
#: Seconds for the first try at the integer program, and for the longest. It cannot be interrupted, so it is restarted.
_FIRST_SECONDS, _GROWTH = 0.1, 1.5


def find_initial_solution(rules: Rules) -> Array:
    """A feasible set. Raises ValueError if there is none."""
    if rules.feasible(rules.forced):
        return rules.forced
    free = np.flatnonzero(rules.allowed & ~rules.forced)
    rng = np.random.default_rng(0)
    if rules.budgets:
        free = free[np.argsort(sum(c[free] / (limit or 1) for c, limit in rules.budgets), kind="stable")]
    elif rules.conflicts is not None:
        free = free[np.argsort(np.diff(rules.conflicts.indptr)[free], kind="stable")]
    mask = rules.filled(rules.forced, free)
    if rules.feasible(mask):
        return mask
    # Taking the cheapest first is exact for one matroid and one budget. Two matroids need augmenting paths.
    simple = rules.conflicts is None and not rules.has_floors
    settled = simple and rules.matroid_count == 1 and len(rules.budgets) <= 1
    if simple and rules.matroid_count == 2 and rules.matroids and not rules.budgets:
        tests = [lambda mask, part=part: part.broken(mask) is None for part in rules.single_matroids()]
        while not rules.feasible(mask) and (larger := augmented(mask, free, *tests)) is not None:
            if rules.broken(larger):  # not matroids after all
                break
            mask = larger
        if rules.feasible(mask):
            return mask
        settled = True
    if not (settled and rules.counterexample([rng.permutation(free)]) is None):
        for _ in range(_RESTARTS):
            checkpoint()
            if rules.feasible(found := rules.filled(rules.forced, rng.permutation(free))):
                return found
        if (solved := _by_integer_program(rules)) is not None:
            return solved
    raise ValueError(rules.why_infeasible(mask))


def _by_integer_program(rules: Rules) -> Array | None:
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = [LinearConstraint(*rules.linear_rows())]
    seconds = _FIRST_SECONDS
    while True:
        checkpoint()
        limits = Bounds(rules.forced, rules.allowed)
        found = milp(np.zeros(rules.n), integrality=1, bounds=limits, constraints=rows, options={"time_limit": seconds})
        if found.x is None:
            if found.status != 1:
                return None
            seconds *= _GROWTH
        elif rules.feasible(found.x > 0.5):
            return found.x > 0.5
        else:
            part = rules.forbidden_part(found.x > 0.5)
            rows.append(LinearConstraint(part[None].astype(float), -np.inf, part.sum() - 1))
