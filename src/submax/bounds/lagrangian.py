"""The Lagrangian bound: lower each term's majorant by subgradient steps. Every iterate is a valid bound."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..problem.problem import Problem
from .linear import LinearBound
from .majorants import majorant

#: The weight of the newest subgradient in the direction, and the share of Polyak's step that is taken at first.
_DAMPING = 0.2
#: Steps are halved after so many in a row that close less than this share of the gap.
_PATIENCE = 25
_PROGRESS = 1e-3
#: They end when they are shorter than this share of the first.
_LEAST_BOLDNESS = 1e-3


def lagrangian_bound(problem: Problem, iterations: int, report: Callable[[float], bool]) -> None:
    """Pass each bound to `report`, until that returns False or the bound stops falling."""
    candidates = [(abs(c), majorant(problem, c, term, iterations > 1)) for c, term in problem.f._terms]
    parts = [(factor, part) for factor, part in candidates if part is not None]
    if len(parts) < len(candidates):
        return
    linear = LinearBound(problem)
    magnitude = sum(factor * (part.magnitude + abs(part.offset)) for factor, part in parts)
    best = np.inf
    boldness = 1.0
    stalled = 0
    directions = [np.zeros(len(part.dual)) for _, part in parts]
    for _ in range(iterations):
        constant = 0.0
        weights = np.zeros(problem.f.n)
        for factor, part in parts:
            own_constant, own_weights = part.evaluate()
            constant = constant + factor * (own_constant + part.offset)
            weights = weights + factor * own_weights
        bound, x = linear.maximize(constant, weights, magnitude)
        gap = bound - problem.best_value
        if not report(bound) or boldness < _LEAST_BOLDNESS or not 0 < gap < np.inf:
            return
        stalled = 0 if bound < best - _PROGRESS * gap else stalled + 1
        best = min(best, bound)
        if stalled >= _PATIENCE:
            boldness = boldness / 2
            stalled = 0
        # Polyak's step towards the best value, along an average of recent subgradients, which damps the zigzag.
        for (factor, part), direction in zip(parts, directions):
            direction += _DAMPING * (factor * part.slope(x) * part.scale / (best - problem.best_value) - direction)
            is_blocked = np.where(direction > 0, part.dual <= part.low, part.dual >= part.high)
            direction[is_blocked] = 0
        length = sum(float(direction @ direction) for direction in directions)
        if length == 0:
            return
        for (_, part), direction in zip(parts, directions):
            part.dual = np.clip(part.dual - _DAMPING * boldness / length * direction * part.scale, part.low, part.high)
