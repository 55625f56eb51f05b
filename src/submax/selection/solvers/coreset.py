"""A weighted sample whose loss estimates that of all rows, and which misses no cluster.

It is drawn by importance, much as the lightweight coresets of Bachem, Lucic and Krause (KDD 2018) are.
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import first_of_each_group, top
from ...core.types import Array
from ..metrics.base import Points
from ..metrics.nearest import nearest_reduced
from ..metrics.pairs import TILE_ROWS
from ..problem.rows import RowProblem

#: Random rows from which each row's remoteness is measured.
_SEEDS = 32
#: How often the draws that are left over are shared out again.
_RESHARINGS = 4
#: For each likely pick: the allowed rows that are added where some are excluded, and the best by score or by cost.
_ALLOWED_PER_PICK = 4
_BEST_PER_PICK = 2
#: The rows of a group that are added for each pick that it may have to supply.
_PER_GROUP_PICK = 3


def systematic_sample(importance: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """About `count` distinct rows, each with a chance in proportion to its importance; and those rows' chances."""
    total = importance.sum()
    chances = importance * (count / total) if total > 0 else np.zeros(len(importance))
    # A few rows may hold nearly all the importance. They are taken for sure, and the others share the draws left.
    for _ in range(_RESHARINGS):
        is_sure = chances >= 1
        rest = chances[~is_sure].sum() if chances.max(initial=0.0) > 1 else 0.0
        if not rest:
            break
        chances = np.where(is_sure, 1.0, chances / rest * max(count - np.count_nonzero(is_sure), 0))
    chances = np.minimum(chances, 1)
    # The chances are laid end to end in a random order. A row is taken if it covers one of some evenly spaced marks.
    order = rng.permutation(len(chances))
    ends = np.append(0, chances[order].cumsum()) + rng.random()
    taken = np.sort(order[np.flatnonzero(np.diff(np.floor(ends)))])
    return taken, chances[taken]


def _needed_candidates(problem: RowProblem, rng: np.random.Generator) -> Array:
    """Candidates that a sample of points could lack: allowed, well scored or cheap ones, and enough of each group."""
    rows = problem.rows
    limits = problem.limits
    size = limits.likely_size(rows)
    allowed = rng.permutation(np.flatnonzero(problem.allowed))
    needed = [allowed[:0]]
    if len(allowed) < rows.n:
        needed.append(allowed[: _ALLOWED_PER_PICK * size])
    if np.ptp(rows.linear):
        needed.append(allowed[top(rows.linear[allowed], _BEST_PER_PICK * size)])
    if limits.budget is not None and np.ptp(rows.costs):
        needed.append(allowed[top(-rows.costs[allowed], _BEST_PER_PICK * size)])
    if isinstance(limits.budget, np.ndarray):  # a small group may have a large budget
        for spenders, budget in limits.budgets(rows):
            shuffled = rng.permutation(spenders[problem.allowed[spenders]])
            count = min(size, int(np.searchsorted(np.sort(rows.costs[shuffled]).cumsum(), budget, "right")))
            needed.append(shuffled[: _PER_GROUP_PICK * count])
            needed.append(shuffled[top(-rows.costs[shuffled], count)])
    if limits.ceilings is not None:
        twice_the_even_share = 1 + size // len(limits.ceilings) * 2
        counts = _PER_GROUP_PICK * np.minimum(limits.ceilings, twice_the_even_share)
        needed.append(first_of_each_group(allowed, rows.groups, np.maximum(counts, np.minimum(limits.ceilings, size))))
        if np.ptp(rows.linear):
            by_score = allowed[np.argsort(-rows.linear[allowed], kind="stable")]
            needed.append(first_of_each_group(by_score, rows.groups, np.minimum(counts, limits.ceilings)))
    return np.concatenate(needed)


def coreset(
    problem: RowProblem, points: Points, size: int, keep: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The positions of about `size` rows, and their weights. The rows to `keep` are among them, if only as candidates.

    Half are drawn by weight, and half by weight times the distance from a few random rows, so that a small, far cluster
    is not missed. `points` are the problem's rows, embedded.
    """
    rows = problem.rows
    if rows.n <= size:
        return np.arange(rows.n), rows.weights
    seeds = points[rng.integers(rows.n, size=_SEEDS)]
    to_seeds = nearest_reduced(problem.metric, points, seeds, problem.clock, 8 * TILE_ROWS, timed=True)
    remoteness = rows.weights * problem.metric.distances(np.minimum(to_seeds, problem.to_existing))
    importance = rows.weights / (rows.weights.sum() or 1) + remoteness / (remoteness.sum() or 1)
    taken, chances = systematic_sample(importance, size, rng)

    index = np.unique(np.concatenate([taken, keep, _needed_candidates(problem, rng)]))
    weights = np.zeros(len(index))
    weights[np.searchsorted(index, taken)] = rows.weights[taken] / chances
    return index, weights
