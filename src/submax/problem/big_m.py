"""Taking huge numbers that only mean "never" out of a problem, so that they do not round the rest away."""

from __future__ import annotations

import math

import numpy as np

from ..core.types import Array
from ..objectives.base import sum_of
from ..objectives.contract import SetFunction

#: A coefficient is a sentinel if it is this many times all the smaller ones together.
_HUGE = 1e3


def _extremes(f: SetFunction, kept: Array) -> tuple[Array, float, list[tuple[float, SetFunction]]]:
    """The sizes of the harmful coefficients, the sum of the others, and the terms that cannot say."""
    harms = [np.empty(0)]
    rest = 0.0
    silent = []
    for factor, term in f._summands:
        if (found := term._extremes(kept, math.copysign(1, factor))) is None:
            silent.append((factor, term))
        else:
            harms.append(abs(factor) * found[0])
            rest += abs(factor) * found[1]
    return np.concatenate(harms), rest, silent


def clip_big_m(f: SetFunction, kept: Array) -> SetFunction:
    """A function that is at least f on the subsets of `kept`, and equal to it on those that touch no sentinel.

    A bound on it is therefore a bound on f. A set that touches a sentinel stays worse than any that touches none.
    """
    harms, level, silent = _extremes(f, kept)
    total = level + harms.sum()
    outside = False
    if not kept.all():
        all_harms, all_rest, _ = _extremes(f, np.ones(f.n, bool))
        outside = all_rest + all_harms.sum() > _HUGE * total
    if not (outside or harms.max(initial=0.0) > _HUGE * level):
        return f
    for factor, term in silent:
        gains = term._first_gains()[kept]
        level += abs(factor) * np.abs(gains[np.isfinite(gains)]).sum()
    below = level + np.append(0, np.sort(harms).cumsum())[:-1]
    levels = below[(np.sort(harms) > _HUGE * below) & (below > 0)]
    if not (outside or len(levels)):
        return f
    limit = 2.0 ** math.ceil(math.log2(2 * levels[0])) if len(levels) else math.inf
    parts = [(c, term._clipped(kept, math.copysign(1, c), limit / abs(c))) for c, term in f._summands]
    return sum_of(parts, f.n, f)
