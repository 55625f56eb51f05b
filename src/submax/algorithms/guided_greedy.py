"""Random greedy, guided away from a local optimum (Tukan, Mualem and Feldman, NeurIPS 2024)."""

from __future__ import annotations

import numpy as np

from ..problem.problem import Problem
from ..search.local_search import descend
from .greedy import build, complete, settle
from .random_greedy import draw_from_top


def guided_ratio(k: int) -> tuple[float, int]:
    """The ratio for k steps, and the number of guided steps that earns it. docs/methods.md has the derivation.

    With Z the local optimum, the greedy set is worth at least A f(OPT) - B f(Z | OPT) - C f(Z & OPT).
    """
    if k <= 1:
        return 1.0, 0
    q = 1 - 1 / k
    t = np.arange(k + 1)
    late = (k - t) / k * q ** (k - t - 1.0)
    early = (1 - q**t) * q ** (k - t)
    a = early + late
    b = early + late - q ** (k - 1)
    ratios = a / (1 + np.maximum(2 * b, b + early))
    return float(ratios.max()), int(ratios.argmax())


def guided_greedy(problem: Problem) -> None:
    """The better of a local optimum Z and a random greedy set that avoids Z for a while: 0.385 under a size limit.

    The authors sample in both stages to save evaluations, and lose an epsilon. Here both are exact, and lazy.
    """
    relaxed = problem.relaxed()
    seed = build(relaxed, problem.free)[0] if problem.start is None else problem.start
    local = descend(relaxed, seed, problem.f.n)
    ratio, guided_steps = guided_ratio(problem.rules.rank)
    drawn = draw_from_top(relaxed, local, guided_steps)
    better = drawn if problem.f._value(drawn) > problem.f._value(local) else local
    if problem.rules.size_only:
        settle(problem, better, min(0.385, ratio))
    else:
        complete(problem, better)
        problem.unproven("guided-greedy", "AtMost(k) and Exactly(k)")
