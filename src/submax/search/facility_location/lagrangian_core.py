"""Which candidates the linear relaxation favours, found by subgradient steps on its Lagrangian."""

from __future__ import annotations

import numpy as np

from ...core.jit import interpretable, kernel
from ...core.run import checkpoint
from ...core.types import Array
from ...problem.rules import Rules
from .lists import CandidateLists

#: The weight of the newest set in the running average, which approaches the relaxation's solution.
_AVERAGING = 0.1
#: The step's first length, as a share of Polyak's; and the factors by which it grows on success and shrinks on failure.
_FIRST_STEP, _GROWTH, _DECAY = 0.3, 1.15, 0.96
#: Steps between two updates of the entries that are near enough to their multipliers to matter.
_REFRESH = 20
#: Entries are kept down to this share of a multiplier, and each refresh also drops the candidates far out of the
#: running.
_KEPT_SHARE = 0.8


@kernel
def _excesses(lists: CandidateLists, levels: Array, out: Array) -> None:
    for e in range(len(out)):
        total = 0.0
        for k in range(lists.starts[e], lists.starts[e + 1]):
            excess = lists.savings[k] - levels[lists.points[k]]
            total += excess if excess > 0 else 0.0
        out[e] = total - lists.costs[e]


@interpretable
def _count_claims(lists: CandidateLists, levels: Array, chosen: Array, out: Array) -> None:
    for e in chosen:
        for k in range(lists.starts[e], lists.starts[e + 1]):
            out[lists.points[k]] += lists.savings[k] > levels[lists.points[k]]


def _above(lists: CandidateLists, floors: Array) -> CandidateLists:
    kept = lists.savings > floors[lists.points]
    starts = np.append(0, kept.cumsum())[lists.starts].astype(np.uint64)
    return lists._replace(starts=starts, points=lists.points[kept], savings=lists.savings[kept])


class LagrangianCore:
    """The volume algorithm (Barahona and Anbil, 2000), on the size limit alone. `shares` is its fractional set."""

    def __init__(self, lists: CandidateLists, rules: Rules, free: Array, top: Array) -> None:
        self._lists = lists
        self._rules = rules
        self._free = free
        self._levels = top.mean(axis=1).astype(np.float32)
        self._step = _FIRST_STEP
        self.bound = np.inf
        self._direction = np.zeros(lists.width)
        self._spread = np.maximum(top[:, 0] - top[:, 1], (top[:, 0] - top[:, 1]).mean())
        self.shares = np.zeros(len(lists.costs))
        self.worth = np.zeros(len(lists.costs))
        self.work = 0.0

    def _chosen(self, worth: Array) -> Array:
        rules = self._rules
        own = worth[self._free]
        held = int(rules.forced.sum())
        count = int(np.clip(np.count_nonzero(own > 0), rules.least - held, rules.most - held))
        best = np.argpartition(-own, count)[:count] if count < len(own) else slice(None)
        return np.append(self._free[best], np.flatnonzero(rules.forced))

    def improve(self, value: float, steps: int) -> None:
        """Take some steps towards the best known value."""
        worth = np.empty(len(self.worth))
        near = self._lists
        floors = self._levels
        for step in range(steps):
            checkpoint()
            if step % _REFRESH == 0:
                floors = np.maximum(self._levels - _KEPT_SHARE * self._spread, 0).astype(np.float32)
                near = _above(self._lists, floors)
                self.work += 4 * len(self._lists.points)
            length = self._direction @ self._direction
            gap = max(self.bound - value, 0.0) if length else 0.0
            levels = np.maximum(self._levels + self._step * gap / (length or 1) * self._direction, floors).astype(
                np.float32
            )
            _excesses(near, levels, worth)
            chosen = self._chosen(worth)
            claims = np.full(len(levels), -1.0)
            _count_claims(near, levels, chosen, claims)
            claims[(levels <= 0) & (claims < 0)] = 0
            bound = levels.sum(dtype=np.float64) + worth[chosen].sum()
            weight = _AVERAGING if length else 1.0
            if bound < self.bound:
                self._step *= _GROWTH if claims @ self._direction >= 0 else 1.0
                self._levels = levels
                self.bound = bound
                self.worth = worth.copy()
            else:
                self._step *= _DECAY
            self._direction += weight * (claims - self._direction)
            self.shares *= 1 - weight
            self.shares[chosen] += weight
            self.work += len(near.points) + 10 * (len(levels) + len(worth)) + 40_000
