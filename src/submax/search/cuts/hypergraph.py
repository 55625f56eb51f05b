"""The search for hypergraph cuts: rounds of population annealing, merged region by region."""

from __future__ import annotations

import functools

import numpy as np

from ...core import costs
from ...core.costs import STEP_SECONDS
from ...core.jit import kernel
from ...core.rows import Rows, row
from ...core.run import Stop
from ...core.types import Array
from ...objectives.contract import SetFunction
from ...objectives.hypergraph import HypergraphForm
from ...problem.problem import Problem
from ..local_search import descend
from . import plan
from .clock import Clock
from .evolution import load_kernels
from .lanes import LANES, NOISE, hypergraph_values, scale_noise, sweep_hypergraph
from .layout import temperatures
from .population import SELECTION, Population, lane

#: The engine takes a hypergraph whose records number at most so many, and so many for each of its pins.
_MOST_RECORDS, _RECORDS_PER_PIN = 3e7, 20
#: Hypergraphs order at a higher temperature than graphs of the same spread.
_EXTRA_HEAT = 1.4
#: Steps of a sweep for each record, for each node, and for the call.
_RECORD_STEPS, _NODE_STEPS, _CALL_STEPS = 6.0, 10, 50
#: Sweeps of the first round. Without a time limit: the least, and the most for each node plus a constant.
_FIRST_SWEEPS, _LEAST_SWEEPS, _SWEEPS_PER_NODE, _SPARE_SWEEPS = 20.0, 100, 30, 2000
#: Shares of the time left for a search before the bounds, and for one after.
_BEFORE_BOUNDS, _FINAL_SHARE = 0.15, 0.97


@kernel
def _merge(
    edges_of: Rows, nodes_of: Rows, weights: Array, sides: Array, other: Array, mark: Array, seen: Array, queue: Array
) -> None:
    """Take `other` in each connected region of the nodes in `mark`, where the two differ, if it is better there."""
    for root in range(len(sides)):
        if mark[root]:
            mark[root] = False
            queue[0] = root
            head = 0
            tail = 1
            change = 0.0
            while head < tail:
                for edge in row(edges_of, queue[head])[1]:
                    if not seen[edge]:
                        seen[edge], nodes, ours, theirs = True, row(nodes_of, np.int64(edge))[1], 0, 0
                        for node in nodes:
                            ours = ours + sides[node]
                            theirs = theirs + other[node]
                            if mark[node]:
                                mark[node] = False
                                queue[tail] = node
                                tail += 1
                        change += weights[edge] * ((0 < theirs < len(nodes)) - (0 < ours < len(nodes)))
                head += 1
            if change > 0:
                for k in range(tail):
                    sides[queue[k]] = other[queue[k]]


@kernel
def _write_records(edges_of: Rows, nodes_of: Rows, worth: Array, order: Array, others: Array, weights: Array) -> None:
    k = 0
    for node in order:
        for edge in row(edges_of, node)[1]:
            if worth[edge] != 0:
                filled = 0
                for other in row(nodes_of, np.int64(edge))[1]:
                    if other != node:
                        others[k + filled // 4, filled % 4 :] = other  # a repeat changes nothing
                        filled += 1
                k += (filled + 3) // 4
                weights[k - 1] = worth[edge]


def record_counts(f: SetFunction) -> Array:
    """For each hyperedge, the records that it gives each of its nodes. A huge one is as good as always cut."""
    return (f._form.sizes + 2) // 4 * ((f._form.weights < 0) | (f._form.sizes <= 32))


class HypergraphLayout:
    """A `Landscape`. Weights are float32 while annealing, and cuts are compared in float64."""

    def __init__(self, problem: Problem, f: SetFunction) -> None:
        self._f = f
        self._fixed = np.where(problem.forced, ~np.uint64(0), np.uint64(0))
        self._mirrored = len(problem.free) == f.n
        worth = (f._form.weights / np.abs(f._form.weights).max()).astype(np.float32) * (record_counts(f) > 0)
        counts = (record_counts(f) * (worth != 0) @ f._form.incidence).astype(np.int64)
        order = problem.free[counts[problem.free] > 0]
        self.order = order = order[np.argsort(counts[order], kind="stable")]
        others = np.zeros((counts[order].sum(), 4), np.uint32)
        weights = np.zeros(counts[order].sum(), np.float32)
        _write_records(f._form.edges_of, f._form.nodes_of, worth, order, others, weights)
        self._records = order, counts[order].cumsum().astype(np.uint64), others, weights
        # A hyperedge of s nodes decides a node's gain in 2 of 2**(s - 1) ways to place the others.
        variances = worth.astype(np.float64) ** 2 * 2.0 ** (2 - np.minimum(f._form.sizes, 12)) @ f._form.incidence
        hot, self.cold = temperatures(np.sqrt(variances[order]) if len(order) else np.ones(1))
        self.hot = _EXTRA_HEAT * hot
        self.sweep_steps = _RECORD_STEPS * len(weights) + _NODE_STEPS * len(order) + _CALL_STEPS

    def scattered(self, rng: np.random.Generator) -> Array:
        words = self._fixed.copy()
        words[self.order] = rng.integers(0, 2**64, len(self.order), np.uint64)
        return words

    def new_noise(self) -> Array:
        return np.zeros(NOISE, np.float32)

    def set_noise(self, noise: Array, exponentials: Array, temperature: float, hub_power: float) -> None:
        scale_noise(exponentials, temperature, 1e30, noise)

    def sweep(self, words: Array, noise: Array, part: int, parts: int, count: int, seed: int, meter: Array) -> None:
        order, stops, others, weights = self._records
        sweep_hypergraph(words, order, stops, others, weights, noise, count, seed, meter)

    def values(self, words: Array) -> Array:
        values = np.zeros(LANES)
        hypergraph_values(words, self._f._form.nodes_of, self._f._form.weights, values)
        return values

    def merge(self, sides: Array, other: Array) -> None:
        f = self._f
        mirrors = [other, ~other] if self._mirrored else [other]
        for target in mirrors:
            scratch = np.zeros(len(f._form.weights), bool), np.empty(f.n, np.int64)
            _merge(f._form.edges_of, f._form.nodes_of, f._form.weights, sides, target, sides != target, *scratch)


def _anneal(problem: Problem, layout: HypergraphLayout, seconds: float, timed: bool, rng: np.random.Generator) -> Array:
    """Short rounds for an early answer, and then long ones."""
    clock = Clock(problem.run, timed)
    best = problem.origin
    population = Population(layout, rng, clock)
    end = clock.now + seconds
    sweeps = _FIRST_SWEEPS
    try:
        population.measure()
        while sweeps == _FIRST_SWEEPS or end - clock.now > plan.SHORTEST_ROUND * population.sweep_seconds:
            each = population.sweep_seconds
            left = max(end - clock.now, 1e-4)
            span = (
                sweeps * each
                if sweeps * each < plan.PROBE_SHARE * seconds
                else left / max(1, round(left / (plan.ROUND_SWEEPS_PER_NODE * problem.f.n * each)))
            )
            finish = clock.now + span
            sweeps = min(plan.PROBE_GROWTH * sweeps, 1e12)
            population.anneal(plan.COOLING_SHARE * span, SELECTION * (span > plan.SELECTING_SWEEPS * each))
            ranked = np.argsort(-population.values(), kind="stable").tolist()
            sides = lane(population.words, ranked[0])
            for number in ranked[1:]:
                if clock.now < finish:
                    layout.merge(sides, lane(population.words, number))
                    clock.count(layout.sweep_steps + costs.NUMPY_CALL_STEPS)
            layout.merge(sides, best)
            best = max(sides, best, key=problem.f._value)
            problem.offer(best)
            population.scatter()
    except Stop:
        population.quench()
        problem.offer(lane(population.words, 0))
        raise
    return best


def suits_hypergraph(problem: Problem) -> bool:
    f = problem.f
    if not (isinstance(f._form, HypergraphForm) and problem.rules.unconstrained):
        return False
    return bool(record_counts(f) @ f._form.sizes <= min(_MOST_RECORDS, _RECORDS_PER_PIN * f._cost))


def search_hypergraph(problem: Problem, effort: float, timed: bool) -> None:
    load_kernels()
    f = problem.f
    run = problem.run
    best = descend(problem, problem.best)
    run.stage = "annealing"
    if problem.best_value >= np.maximum(f._form.weights, 0).sum():
        run.optimal = True
        return
    if timed:  # no cut is worth more than all the positive weights
        run.enough = min(run.enough, np.maximum(f._form.weights, 0).sum())
    layout = HypergraphLayout(problem, f)
    layout.merge(best.copy(), best)  # these two compile now if they must, rather than in some later, longer search
    layout.values(np.zeros(f.n, np.uint64))
    steps = max(costs.CUT_SEARCH_STEPS, _LEAST_SWEEPS * layout.sweep_steps)
    fixed_seconds = effort * STEP_SECONDS * min(steps, (_SWEEPS_PER_NODE * f.n + _SPARE_SWEEPS) * layout.sweep_steps)
    while True:  # under a time limit, until the run is halted
        seconds = run.remaining * (_BEFORE_BOUNDS if problem.certify else _FINAL_SHARE) if timed else fixed_seconds
        streams = problem.rng.spawn(run.threads if timed else 2)
        for sides in run.map(functools.partial(_anneal, problem, layout, max(seconds, 1e-3), timed), streams):
            layout.merge(sides, best)
            best = max(sides, best, key=f._value)
        best = descend(problem, best)
        run.record(best, f._value(best), on_tie=True)  # threads may have tied in any order
        if not timed:
            return
        if problem.certify:
            problem.certify()
