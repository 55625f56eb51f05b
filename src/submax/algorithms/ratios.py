"""The paper's analysis as arithmetic, with the optimum scaled to 1. docs/paper.md derives each formula."""

from __future__ import annotations

import math
from collections.abc import Callable

FIRST_LEVEL = math.sqrt(2) / (1 + math.sqrt(2))
LAST_LEVEL = 0.752


def theorem_2(similarity: float, value: float) -> float:
    """What the structural greedy reaches from a set of this structural similarity V(S) and this value."""
    return value if similarity <= 2 * value else similarity / 4 * (2 - math.log(3 - 4 * value / similarity))


def _largest(holds: Callable[[float], bool]) -> float:
    """By bisection between 0 and 1."""
    low = 0.0
    high = 1.0
    for _ in range(40):
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low


def annealing_ratio(noise_loss: float, greedy_loss: float | None) -> float:
    """The ratio of noisy annealing, given what finite steps lost against the differential equations.

    `greedy_loss` is the most that a structural greedy run lost, or None if there was none (the 0.41 algorithm).
    The result is the largest r that contradicts the assumption that every output is worth less than r.
    """

    def contradicts(r: float) -> bool:
        similarity = 1 - r  # of every B_p, or else its complement is worth r
        if greedy_loss is not None:  # Lemma 14
            similarity = max(similarity, _largest(lambda v: theorem_2(2 - v, 1 - v) - greedy_loss >= r))
        first = math.sqrt(2) - 1 - (5 * math.sqrt(2) - 7) * r  # Corollary 2
        # Lemma 16 as an equation, (1 - p) h' = 2 (1 - p) + (2p - 1) V - 2h, is solved by this parabola in q = 1 - p.
        q0 = 1 - FIRST_LEVEL
        slope = 2 - 2 * similarity
        curve = (first - similarity / 2 - slope * q0) / q0**2
        q = min(q0, max(1 - LAST_LEVEL, -slope / (2 * curve))) if curve < 0 else q0
        return max(first, similarity / 2 + slope * q + curve * q**2 - noise_loss) >= r

    return rounded_down(_largest(lambda r: r < 0.5 and contradicts(r)))


def rounded_down(ratio: float) -> float:
    return math.floor(ratio * 1e4) / 1e4 if ratio > 0 else 0.0
