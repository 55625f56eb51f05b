"""Graph cut, max-sum, saturated coverage and log-det on more rows than a full matrix allows.

Each is solved among promising rows. The value and the gains are then those of the objective itself, on all rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.run import Stop
from ..core.types import Array
from ..objectives.base import Objective
from ..objectives.concave import SaturatedCoverage
from ..objectives.dispersion import Dispersion
from ..objectives.logdet import LogDet
from ..objectives.pairwise import Modular, Pairwise
from ..solve.ranking import rank_positions
from .job import blocks
from .recipes import with_bonus
from .request import Found, Request
from .rows import stacked
from .scoring import POINTS
from .similarity import full_matrix

#: The candidates: at least so many, and so many for each pick. The rows on which each row's total is estimated.
_CANDIDATES, _CANDIDATES_PER_PICK, _PROBES = 2500, 4, 500
#: The most entries of a stand-in's matrix.
_MOST_ENTRIES = 6e7
_BLOCK = 2**20
#: Picks that are made between two updates of all the gains, as a share of all picks.
_BATCH_SHARE = 0.02
_MAX_SUM_SEARCHES = 3


class _Pairs:
    """The rows, followed by those that are held already, which count as rows of the table."""

    def __init__(self, request: Request) -> None:
        self.request, self.space, self.rng = request, request.space, request.generator()
        held = [] if request.held is None else [request.held]
        self.points = self.space.embed(stacked([request.rows.features, *held]) if held else request.rows.features)
        self.n, self.held = self.points.shape[0], np.arange(request.rows.n, self.points.shape[0])
        self.weights = np.append(request.rows.weights, np.ones(len(self.held)))
        self._convert = self.space.distances if request.options.objective == "max-sum" else self.space.similarities
        self.size = request.limits.likely_size(request.rows)
        self.rules, self.feasible = request.rules(), request.any_feasible()

    def between(self, first: Any, second: Any) -> Array:
        return self._convert(self.space.exact_keys(self.points[first], self.points[second]))

    def matrix(self, first: Array, second: Array | None = None, dtype: Any = np.float32) -> Array:
        rows = self.points[first]
        return full_matrix(
            self.space,
            rows,
            rows if second is None else self.points[second],
            self._convert,
            dtype,
            self.request.job,
        )

    def totals(self, rows: Array, among: Array, weights: Array, timed: bool = True) -> Array:
        """Each row's weighted similarity to some others."""

        def add(part: slice) -> Array:
            total = np.zeros(part.stop - part.start)
            for others in blocks(len(among), POINTS):
                total += self.between(rows[part], among[others]) @ weights[others]
            return total

        return np.concatenate([np.empty(0), *self.request.job.map(add, blocks(len(rows), 128), timed)])

    def estimated_totals(self) -> Array:
        probes = self.rng.choice(self.n, _PROBES, p=self.weights / self.weights.sum())
        return self.totals(np.arange(self.request.rows.n), probes, np.full(_PROBES, self.weights.sum() / _PROBES))

    def candidates(self, merit: Array, random_share: float) -> Array:
        """The rows of most merit, in all and in each group; some random ones; and a feasible set."""
        request, count = self.request, max(_CANDIDATES, _CANDIDATES_PER_PICK * self.size)
        allowed = np.flatnonzero(request.allowed)
        ranked = allowed[np.argsort(-merit[allowed], kind="stable")]
        parts = [
            self.feasible,
            ranked[: int(count * (1 - random_share))],
            self.rng.permutation(allowed)[: int(count * random_share)],
        ]
        if request.limits.ceilings is not None:
            by_group = ranked[np.argsort(request.rows.groups[ranked], kind="stable")]
            groups = request.rows.groups[by_group]
            parts.append(
                by_group[np.arange(len(groups)) - np.searchsorted(groups, groups) < 3 * request.limits.ceilings[groups]]
            )
        if request.limits.budget is not None:
            parts.append(allowed[np.argsort(-merit[allowed] / (request.rows.costs[allowed] + 1e-300))[:count]])
        return np.unique(np.concatenate(parts))

    def solve(self, f: Objective, index: Array) -> Array:
        """The picks in greedy order. f is on these rows, and then the held ones."""
        f = with_bonus(f, self.request.rows.bonus[index])
        chosen, held = self.request.explore(f, index, 1.0), np.ones(len(self.held), bool)
        order = rank_positions(f, np.append(np.isin(index, chosen), held), np.append(self.request.forced[index], held))[
            0
        ]
        return index[order[order < len(index)]]


def _graph_cut_search(pairs: _Pairs) -> Array:
    request, redundancy, everyone = pairs.request, pairs.request.options.redundancy, np.arange(pairs.n)
    estimates = pairs.estimated_totals()
    index = pairs.candidates(estimates + request.rows.bonus, min(0.5, 4 * abs(redundancy) * pairs.size / pairs.n))
    both = np.append(index, pairs.held)
    if len(both) ** 2 <= _MOST_ENTRIES:
        linear = pairs.totals(both, everyone, pairs.weights) - redundancy
        return pairs.solve(Pairwise(linear, np.float32(2 * redundancy) * pairs.matrix(both)), index)
    return _batched_greedy(pairs, estimates + request.rows.bonus - redundancy, 2 * redundancy)


def _batched_greedy(pairs: _Pairs, gains: Array, penalty: float) -> Array:
    """Greedy in small batches, which needs no matrix. Each pair costs `penalty` times its entry."""
    request, mask, ranking = pairs.request, pairs.request.forced.copy(), []
    fresh, step = np.append(np.flatnonzero(mask), pairs.held), max(1, int(_BATCH_SHARE * pairs.size))
    while True:
        ranking.append(fresh[fresh < len(mask)])
        gains -= pairs.totals(np.arange(len(mask)), fresh, np.full(len(fresh), penalty))
        order = np.argsort(-gains, kind="stable")
        order = order[request.allowed[order] & ((gains[order] > 0) | request.limits.exact)]
        grown = pairs.rules.extended(mask, order, min(pairs.rules.most, int(mask.sum()) + step))
        fresh, mask = order[(grown & ~mask)[order]], grown
        if not len(fresh):
            return np.concatenate(ranking)


def _graph_cut_gains(pairs: _Pairs, order: Array) -> Array:
    redundancy = pairs.request.options.redundancy
    gains = pairs.totals(order, np.arange(pairs.n), pairs.weights, timed=False) - redundancy
    return gains - 2 * redundancy * _max_sum_gains(pairs, order)


def _max_sum_search(pairs: _Pairs) -> Array:
    """Greedy, and then searches among the rows that lie farthest from the picks."""
    request, rows = pairs.request, np.arange(pairs.request.rows.n)
    chosen = pairs.feasible = _batched_greedy(
        pairs, request.rows.bonus + pairs.estimated_totals() / pairs.weights.sum(), -1.0
    )
    for _ in range(_MAX_SUM_SEARCHES):
        both = np.append(chosen, pairs.held)
        index = pairs.candidates(pairs.totals(rows, both, np.ones(len(both))) + request.rows.bonus, 0.0)
        if (len(index) + len(pairs.held)) ** 2 > _MOST_ENTRIES or request.job.run.halted:
            break
        request.start, before = np.isin(rows, chosen), chosen
        chosen = pairs.feasible = pairs.solve(
            Dispersion(pairs.matrix(np.append(index, pairs.held), dtype=np.float64), "sum"), index
        )
        if set(chosen) == set(before):
            break
    return chosen


def _max_sum_gains(pairs: _Pairs, order: Array) -> Array:
    parts = blocks(len(order), _BLOCK // len(order))
    return np.concatenate(
        [np.tril(pairs.between(order[part], order[: part.stop]), part.start - 1).sum(axis=1) for part in parts]
    )


def _saturated_search(pairs: _Pairs) -> Array:
    alpha, estimates = pairs.request.options.alpha, pairs.estimated_totals()
    index = pairs.candidates(estimates + pairs.request.rows.bonus, min(0.75, pairs.size / (alpha * pairs.n + 1)))
    both = np.append(index, pairs.held)
    if 2 * pairs.size < alpha * estimates.min() * pairs.n / pairs.weights.sum():  # no row can be saturated
        return pairs.solve(Modular(pairs.totals(both, np.arange(pairs.n), pairs.weights)), index)
    points = pairs.rng.permutation(pairs.n)[: int(np.clip(_MOST_ENTRIES / len(both), 200, 10_000))]
    weights = pairs.weights[points] * pairs.n / len(points)
    caps = alpha * weights * pairs.totals(points, np.arange(pairs.n), np.ones(pairs.n))
    f = SaturatedCoverage(pairs.matrix(both, points) * weights.astype(np.float32))
    f._form.caps[:] = caps
    return pairs.solve(f, index)


def _saturated_gains(pairs: _Pairs, order: Array) -> Array:
    alpha, shuffled = pairs.request.options.alpha, pairs.rng.permutation(pairs.n)

    def add(part: slice) -> Array:
        rows = np.arange(part.start, part.stop)
        served, caps = pairs.between(order, rows).cumsum(axis=0), np.zeros(len(rows))
        for others in blocks(pairs.n, POINTS):  # a cap is needed only as far as it could bind
            open_ = np.flatnonzero(caps < served[-1])
            if not len(open_):
                break
            caps[open_] += alpha * pairs.between(rows[open_], shuffled[others]).sum(axis=1)
        return np.diff(np.minimum(served, caps) @ pairs.weights[part], prepend=0)

    return np.sum(
        pairs.request.job.map(add, blocks(pairs.n, min(256, max(16, _BLOCK // len(order)))), timed=False), axis=0
    )


def _log_det_search(pairs: _Pairs) -> Array:
    index = pairs.candidates(pairs.request.rows.bonus - pairs.estimated_totals() / pairs.weights.sum(), 0.5)
    return pairs.solve(
        LogDet(pairs.matrix(np.append(index, pairs.held), dtype=np.float64), pairs.request.options.ridge), index
    )


def _log_det_gains(pairs: _Pairs, order: Array) -> Array:
    kernel = pairs.between(order, order)
    return LogDet((kernel + kernel.T) / 2, pairs.request.options.ridge)._chain_gains(np.arange(len(order)))


STAND_INS: dict[str, tuple[Callable[[_Pairs], Array], Callable[[_Pairs, Array], Array]]] = {
    "graph-cut": (_graph_cut_search, _graph_cut_gains),
    "saturated-coverage": (_saturated_search, _saturated_gains),
    "max-sum": (_max_sum_search, _max_sum_gains),
    "log-det": (_log_det_search, _log_det_gains),
}


def by_stand_in(request: Request) -> Found:
    pairs, (search, measure) = _Pairs(request), STAND_INS[request.options.objective]
    request.job.begin("finding promising rows")
    try:
        ranking = search(pairs)
    except Stop:
        ranking = pairs.feasible[np.argsort(~request.forced[pairs.feasible], kind="stable")]
    request.job.begin("scoring on all rows")
    order = np.append(pairs.held, ranking)
    gains = measure(pairs, order) if len(order) else np.zeros(0)
    gains[len(pairs.held) :] += request.rows.bonus[ranking]
    return Found(ranking, None, gains[len(pairs.held) :], float(gains.sum()))
