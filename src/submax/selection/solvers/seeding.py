"""k-means++ seeding (Arthur and Vassilvitskii, 2007), within the limits on the picks."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.arrays import top
from ...core.types import Array
from ..metrics.base import EmbeddedRows, Points
from ..metrics.nearest import nearest_reduced
from ..metrics.pairs import TILE_ROWS
from ..metrics.precision import search_points
from ..objectives.service import ServiceObjective
from ..problem.evaluation import Evaluation
from ..problem.rows import RowProblem
from .coreset import systematic_sample

#: Between two passes over the rows, the picks grow by this share. So k picks need about 8 ln k passes, and not k.
_GROWTH = 1 / 8
#: The rows that are lined up for each place in a batch, where limits may turn some away.
_SPARE = 8
#: The rows among which the first picks are seeded: at least, and for each pick.
_SAMPLED = 4000
_SAMPLED_PER_PICK = 10
#: The rows on which a value is estimated.
_JUDGES = 2000


def _by_chance(importance: Array, rows: Array, count: int, rng: np.random.Generator) -> Array:
    """The first of these rows in a draw without replacement (Efraimidis and Spirakis, 2006)."""
    keys = importance[rows] / rng.exponential(size=len(rows))
    first = top(keys, count)
    return rows[first[np.argsort(-keys[first], kind="stable")]]


def kmeans_plus_plus(problem: RowProblem, among: Array, points: Points, size: int, rng: np.random.Generator) -> Array:
    """Up to `size` picks, each drawn by its weight times its squared distance from those before it.

    They are `among` some rows, in rising order, which hold the forced ones and have these `points`. When the time is
    up, the rest are drawn in one batch.
    """
    metric = problem.metric
    rules = problem.rules()
    weights = problem.rows.weights[among]
    taken = problem.forced.copy()
    fresh = np.flatnonzero(taken[among])
    reduced = problem.to_existing[among]
    importance = np.zeros(problem.rows.n)
    while (count := int(taken.sum())) < size:
        to_fresh = nearest_reduced(metric, points, points[fresh], problem.clock, 8 * TILE_ROWS)
        reduced = np.minimum(reduced, to_fresh)
        importance[among] = weights if np.isinf(reduced).all() else weights * metric.distances(reduced) ** 2
        batch = size - count
        is_late = problem.clock.remaining <= 0
        if not is_late:
            batch = min(batch, max(1, int(_GROWTH * count)))
        fitting = rules.fitting(rules.tracker(taken), among[problem.allowed[among] & ~taken[among]])
        grown = rules.extended(taken, _by_chance(importance, fitting, _SPARE * batch, rng), count + batch)
        fresh = np.flatnonzero(grown[among] & ~taken[among])
        if not len(fresh):
            break
        taken = grown
        if is_late and taken.sum() >= rules.least:
            break
    if not rules.feasible(taken):
        return problem.any_feasible()
    return np.flatnonzero(taken)


def seeded_on_sample(problem: RowProblem) -> Array:
    rng = problem.generator()
    size = problem.limits.likely_size(problem.rows)
    drawn = rng.choice(problem.rows.n, min(problem.rows.n, max(_SAMPLED, _SAMPLED_PER_PICK * size)), replace=False)
    among = np.union1d(drawn, np.flatnonzero(problem.forced))
    points = search_points(problem.metric, EmbeddedRows(problem.metric, problem.rows.features[among]), size)
    return kmeans_plus_plus(problem, among, points, size, rng)


def sampled_values(objective: ServiceObjective, problem: RowProblem, *sets: Array) -> list[float]:
    """Estimates of what some sets are worth, from one sample of the rows.

    Seeding favours outliers, which in many dimensions serve few others. A sample would miss those, so the picks' own
    rows count in full.
    """
    rng = problem.generator()
    weights = problem.served_weights.copy()
    own = np.unique(np.concatenate(sets)) if problem.serves_itself else np.zeros(0, np.int64)
    weights[own] = 0
    sample, chances = systematic_sample(weights, _JUDGES, rng)
    rows = np.append(sample, own)
    row_weights = np.append(weights[sample] / chances, problem.served_weights[own])
    values = []
    for picks in sets:
        reduced = nearest_reduced(problem.metric, problem.served[rows], problem.candidates[picks], problem.clock)
        losses = objective.losses(problem.metric, np.minimum(reduced, problem.to_existing[rows]))
        loss = row_weights @ np.minimum(losses, min(objective.greatest_loss, float(np.finfo(np.float32).max)))
        values.append(float(objective.perfect_value * row_weights.sum() - loss + problem.rows.linear[picks].sum()))
    return values


def standing_of(
    objective: ServiceObjective, problem: RowProblem, picks: Array, evaluation: Evaluation | None = None
) -> dict[str, Any]:
    """The value for a stage's entry. No pass over all rows is made for its sake."""
    if evaluation is None:
        return {"value": sampled_values(objective, problem, picks)[0], "estimated": True}
    value = objective.value_of(evaluation, problem.served_weights.sum())
    return {"value": float(value + problem.rows.linear[picks].sum())}
