"""Many elements of which no two conflict, where taking them one by one does not get far enough."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.rows import rows_of
from ...core.run import checkpoint
from ...core.types import Array
from ...problem.problem import Problem
from ...problem.rules import Rules
from . import tabu
from .form import Pairs, side_at

#: The work of the first walk, the factor by which each next one is longer, and the walks.
_FIRST_WORK, _GROWTH, _WALKS = 1e5, 1.3, 30
#: The moves for which an element stays out, at least and at most. It stays in for half as many.
_TENURES = 1, 8


def fewest_conflicts(
    conflicts: Any, rules: Rules, free: Array, mask: Array, work: float, rng: np.random.Generator, meter: Array
) -> tuple[Array, bool]:
    """A set under `rules` with few conflicts, by a tabu walk from `mask`; and whether it has none.

    `conflicts` is a dense or sparse matrix of 0 and 1 between the `free` elements, and `mask` is over those.
    """
    matrix = conflicts.astype(np.float32)
    pairs = Pairs(np.zeros(len(free)), matrix, rows_of(matrix))
    whole = rules.forced.copy()
    whole[free], inside, tenure = mask, int(mask.sum()), int(rng.integers(*_TENURES))
    tenures = min(tenure, (len(free) - inside) // 4), min(tenure // 2, inside // 4)
    inputs = pairs.rows, side_at(pairs, mask), rules.tracker(whole), free, np.ones(len(free))
    found = tabu.tabu(*inputs, tenures, work, int(rng.integers(2**62)), meter, enough=0.0)
    return found, not (matrix @ found.astype(np.float32))[found].any()


def conflict_free_set(problem: Problem) -> Array | None:
    """A feasible set under `Exactly` and `Conflicts`, if a short search finds one."""
    rules = problem.rules
    loose = problem.rules.without_conflicts()
    rng = np.random.default_rng(0)
    free = np.flatnonzero(problem.candidates & ~problem.forced)
    order = free[np.argsort(np.diff(rules.conflicts.indptr)[free], kind="stable")]
    mask = loose.filled(rules.filled(rules.forced, order), order)
    if rules.matroids or not loose.feasible(mask):
        return None
    for walk in range(_WALKS):
        if rules.feasible(mask):
            return mask
        checkpoint()
        work = _FIRST_WORK * _GROWTH**walk
        mask[free] = fewest_conflicts(
            rules.conflicts[free][:, free], loose, free, mask[free], work, rng, problem.run.meter
        )[0]
    return mask if rules.feasible(mask) else None
