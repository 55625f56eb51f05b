"""The best of two sets, region by region."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.types import Array
from ...problem.rules import Rules

#: The most that the regions taken so far may change the size, while others are still to be chosen.
_REACH = 8


class Solution(NamedTuple):
    mask: Array
    value: float
    owners: Array  # each point's best member, or n
    savings: Array


def _balanced(gains: Array, changes: Array, low: int, high: int) -> Array:
    """The regions of the largest total gain whose changes of size add up to between `low` and `high`."""
    taken = (gains > 0) & (changes == 0)
    uneven = np.flatnonzero((changes != 0) & (np.abs(changes) <= _REACH))
    best = np.where(np.arange(-_REACH, _REACH + 1) == 0, 0.0, -np.inf)
    choices = []
    for region in uneven:
        moved = np.roll(best, changes[region]) + gains[region]
        moved[slice(changes[region]) if changes[region] > 0 else slice(changes[region], None)] = -np.inf
        choices.append(moved > best)
        best = np.maximum(best, moved)
    allowed = np.arange(max(low, -_REACH), min(high, _REACH) + 1) + _REACH
    at = allowed[best[allowed].argmax()]
    for region, choice in zip(uneven[::-1], choices[::-1]):
        if choice[at]:
            taken[region] = True
            at = at - changes[region]
    return taken


def crossover(one: Solution, other: Solution, costs: Array, rules: Rules) -> Array:
    """`one`, with the members of `other` in each region where that gains.

    Two members that only one set has are in one region if a point goes to the first in `one` and to the second in
    `other`. A region's points can then all get what `other` gives them, whatever is done elsewhere.
    """
    differing = np.flatnonzero(one.mask != other.mask)
    number = np.full(len(costs) + 1, -1)
    number[differing] = np.arange(len(differing))
    ours = number[one.owners]
    theirs = number[other.owners]
    linked = (ours >= 0) & (theirs >= 0)
    links = sp.csr_array((np.ones(linked.sum(), bool), (ours[linked], theirs[linked])), (len(differing),) * 2)
    count, regions = connected_components(links, directed=False)
    either = np.maximum(ours, theirs)
    signs = np.where(other.mask[differing], 1, -1)
    gains = np.bincount(regions[either[either >= 0]], (other.savings - one.savings)[either >= 0], count)
    gains = gains - np.bincount(regions, signs * costs[differing], count)
    changes = np.bincount(regions, signs, count).astype(int)
    size = int(one.mask.sum())
    taken = gains > 0 if rules.unconstrained else _balanced(gains, changes, rules.least - size, rules.most - size)
    mask = one.mask.copy()
    mask[differing[taken[regions]]] ^= True
    if rules.feasible(mask):
        return mask
    mask = one.mask.copy()
    for region in np.argsort(-gains)[: np.count_nonzero(gains > 0)]:
        mask[differing[regions == region]] ^= True
        if not rules.feasible(mask):
            mask[differing[regions == region]] ^= True
    return mask
