"""Random greedy (Buchbinder, Feldman, Naor and Schwartz, SODA 2014)."""

from __future__ import annotations

import math

import numpy as np

from ..core.run import Stop
from ..core.state import flip, shift
from ..core.types import Array
from ..problem.problem import Problem
from .greedy import complete, offer_padded, settle


def draw_from_top(problem: Problem, avoided: Array | None = None, guided_steps: int = 0) -> Array:
    """k times, add one of the k best elements at random, or nothing if the one drawn has no positive gain.

    The rank is drawn first, so that only the gains down to that rank must be up to date. The first `guided_steps`
    steps pass over the elements of the mask `avoided`.
    """
    rules = problem.rules
    k = problem.rules.rank
    n = problem.f.n
    state = problem.state()
    tracker = rules.tracker()
    lazy = problem.f._lazy
    key = np.full(n, np.inf)
    fresh = np.zeros(n, bool)
    try:
        for step in range(k):
            problem.run.fraction = step / k
            open_ = ~state.member & ((key > 0) | (not lazy))
            if avoided is not None and step < guided_steps:
                open_ &= ~avoided
            pool = rules.fitting(tracker, problem.free[open_[problem.free]])
            rank = int(problem.rng.integers(k))
            if rank >= len(pool):
                continue
            batch = 16 * (rank // 8 + 1) if lazy and step else len(pool)
            while True:
                floor = np.partition(key[pool], len(pool) - 1 - rank)[len(pool) - 1 - rank]
                top = pool[key[pool] >= floor]
                top = top[np.argsort(-key[top], kind="stable")[: rank + 1]]
                if fresh[top if lazy else pool].all():
                    break
                stale = pool[~fresh[pool]]
                stale = np.sort(stale[np.argpartition(-key[stale], batch)[:batch]]) if batch < len(stale) else stale
                key[stale] = problem.gains(state, stale)
                fresh[stale] = True
                batch *= 2
            if key[top[rank]] > 0:
                flip(state, top[rank])
                shift(tracker, top[rank], 1)
                fresh[:] = False
    except Stop:
        offer_padded(problem, state.member, key)
        raise
    return np.asarray(state.member)


def random_greedy(problem: Problem) -> None:
    """Earns 1/e in expectation under a size limit, and 1 - 1/e if f is monotone."""
    mask = draw_from_top(problem)
    if problem.rules.size_only:
        settle(problem, mask, 1 - 1 / math.e if problem.f.monotone else 1 / math.e)
    else:
        complete(problem, mask)
        problem.unproven("random-greedy", "AtMost(k) and Exactly(k)")
