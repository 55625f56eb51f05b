"""Many good sets of a quadratic without limits, each from a short annealing of its own."""

from __future__ import annotations

import numpy as np

from ...core import costs
from ...core.types import Array
from ...objectives.quadratic import as_quadratic
from ...problem.problem import Problem
from ..temperature import temperature_for
from . import annealing
from .form import move_to, pairs_of, side_at

#: Losing flips accepted in a sweep for each element when a cooling starts, the factor by which it cools, and its most
#: sweeps.
_HEAT, _COOLING, _MOST_SWEEPS = 0.15, 20.0, 1000


def annealed(problem: Problem, good: Array, starts: Array, seconds: float) -> Array:
    """A set for each row of `starts`, in about so many seconds.

    The losses around the `good` set give the temperature.
    """
    quadratic = as_quadratic(problem.f)
    run = problem.run
    n = problem.f.n
    assert quadratic is not None
    pairs = pairs_of(problem, quadratic, problem.free, None)
    found = starts.copy()
    side = side_at(pairs, good)
    limits = annealing.limits_of(problem.rules, problem.free, good, problem.rng)
    hot = temperature_for(-np.abs(side.field), _HEAT * n) or 1.0
    sweep = annealing.sweep_work(limits) + _HEAT * pairs.matrix.size / 2
    end = run.seconds + seconds
    for i, start in enumerate(starts):
        share = seconds / len(starts) if run.time_limit is None else (end - run.seconds) / (len(starts) - i) / 2
        move_to(pairs, side, start)
        for first, work in (
            (hot, np.clip(share / costs.FLIP_SECONDS, sweep, _MOST_SWEEPS * sweep)),
            (1e-9 * hot, 3 * sweep),
        ):
            cooling = annealing.Cooling(pairs.rows, side, limits, first, first / _COOLING)
            found[i] = cooling.run(0.0, 1.0, float(work), int(problem.rng.integers(2**62)), run.meter)
            move_to(pairs, side, found[i])
    return found
