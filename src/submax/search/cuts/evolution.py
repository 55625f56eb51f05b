"""Rounds of annealing, whose cuts are recombined with the best so far.

Recombination follows Houdayer and Martin's genetic renormalization: nodes that a few good cuts all place alike are
contracted, and the far smaller graph that remains is solved in the same way.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable

import numpy as np

from ...core import costs
from ...core.run import Run, Stop
from ...core.types import Array
from . import plan
from .clock import Clock
from .graph import SignedGraph
from .lanes import LANES, scale_noise
from .layout import Layout
from .population import SELECTION, Population, lane, with_lane
from .reduction import Reduction

#: A search that can afford fewer sweeps than this spends them all on one annealing.
FEW_SWEEPS = 1500


class Archive:
    """The best cut, and the latest 64 results of rounds as lanes. Threads may share one."""

    def __init__(self, graph: SignedGraph, report: Callable[[Array], object] | None = None) -> None:
        self.graph = graph
        self.report = report
        self._lock = threading.Lock()
        self.best: Array | None = None
        self.value = -np.inf
        self.count = 0
        self.words = np.zeros(graph.n, np.uint64)

    def improve(self, sides: Array) -> None:
        value = self.graph.value(sides)
        with self._lock:
            better = value > self.value
            if value >= self.value:
                self.best = sides.copy()
                self.value = value
        if better and self.report:
            self.report(sides)

    def add(self, sides: Array) -> None:
        with self._lock:
            self.words = with_lane(self.words, self.count % LANES, sides)
            self.count += 1
        self.improve(sides)


def _merged(graph: SignedGraph, population: Population, clock: Clock, until: float) -> tuple[Array, bool]:
    """The best lane, improved by the next best while there is time; and whether that gained much, as on lattices."""
    values = population.values()
    ranked = np.argsort(-values, kind="stable")
    took = costs.MERGE_SECONDS * graph.matrix.nnz
    sides = lane(population.words, ranked[0])
    merges = 0
    for number in ranked[1:].tolist():
        started = clock.now
        if started + took > until or clock.run.halted:
            break
        graph.merge_lane(sides, population.words, number)
        clock.count(costs.MERGE_STEPS.of(graph.matrix.nnz))
        took = clock.now - started
        merges = merges + 1
    return sides, graph.value(sides) - values.max() > min(plan.LATTICE_GAIN, plan.LATTICE_GAIN_PER_MERGE * merges) * (
        values.mean() - values.min()
    ) > 0


def _solve_small(graph: SignedGraph, rng: np.random.Generator, clock: Clock) -> Array:
    reduction = Reduction(graph, rng, clock.run.check)
    clock.charge(costs.SETUP_STEPS.of(graph.matrix.nnz))
    if not reduction.graph.matrix.nnz:
        return reduction.expand(np.zeros(reduction.graph.n, bool))
    layout = Layout(reduction.graph, rng)
    population = Population(layout, rng, clock)
    sweeps = min(plan.MOST_SMALL_SWEEPS, plan.SMALL_SWEEPS + plan.SMALL_SWEEPS_PER_NODE * layout.graph.n)
    span = sweeps * population.sweep_seconds + plan.SMALL_SECONDS
    population.anneal(span)
    until = clock.now + plan.SMALL_SECONDS + plan.SMALL_MERGING_SHARE * span
    return reduction.expand(layout.restored(_merged(layout.graph, population, clock, until)[0]))


def recombine(
    archive: Archive, sides: Array, words: Array, lanes: int, rng: np.random.Generator, clock: Clock, until: float
) -> Array:
    """Improve a cut with the first `lanes` lanes of `words`, until that stops helping or the time comes."""
    graph = archive.graph
    size = plan.FIRST_PARENTS
    failures = 0
    took = costs.RECOMBINE_SECONDS * archive.graph.matrix.nnz
    while failures < min(lanes, plan.LEAST_FAILURES + graph.n // plan.NODES_PER_FAILURE) and clock.now + took < until:
        started = clock.now
        chosen = rng.permutation(lanes)[:size].tolist()
        spare = next(number for number in range(LANES) if number not in chosen)
        groups = graph.agreeing_groups(with_lane(words, spare, sides), sum(1 << number for number in [*chosen, spare]))
        small = graph.contracted(groups, sides)
        clock.charge(costs.CONTRACT_STEPS.of(graph.matrix.nnz))
        failures += 1
        if small.n < plan.CONTRACTED_SHARE * graph.n:
            flipped = _solve_small(small, rng, clock)
            change = small.value(flipped)
            if change >= 0:
                sides = sides ^ flipped[groups]
            if change > 0:
                archive.improve(sides)
                failures = 0
        size = min(size + 1, plan.MOST_PARENTS) if small.n < plan.TOO_CONTRACTED * graph.n else max(size - 1, 1)
        took = clock.now - started
    return sides


def absorb(archive: Archive, sides: Array, rng: np.random.Generator, clock: Clock, until: float) -> None:
    """Keep a round's result, and recombine the best cut with it and the earlier ones."""
    archive.add(sides)
    if (
        archive.count > 1
        and archive.best is not None
        and clock.run.remaining > costs.PREPARE_SECONDS * archive.graph.matrix.nnz
    ):
        best = archive.best.copy()
        archive.graph.merge_lane(best, sides.astype(np.uint64), 0)
        archive.improve(best)
        recombine(archive, best, archive.words, min(archive.count, LANES), rng, clock, until)


@functools.cache
def load_kernels() -> None:
    """Use each kernel once, so that none that a search needs only now and then has to compile in a later one."""
    rng = np.random.default_rng(0)
    clock = Clock(Run(), timed=False)
    layout = Layout(SignedGraph.from_edges(6, *np.triu_indices(6, 1), np.ones(15)), rng)
    population = Population(layout, rng, clock)
    population.resample(1.0)
    population.quench()
    for tier in layout.weights:
        scale_noise(np.ones(1, np.float32), 1.0, 1.0, np.zeros(1, tier[1].dtype))
    layout.graph.satisfying_cut()
    sides = _merged(layout.graph, population, clock, 1e-4)[0]
    layout.graph.agreeing_groups(population.words, 1)
    layout.graph.merge_lane(sides, population.words, 0)


def evolve(
    layout: Layout, archive: Archive, rng: np.random.Generator, clock: Clock, seconds: float, parts: int = 1
) -> None:
    """Search for this long by the clock. Short rounds come first, for an early answer and to learn the graph's kind."""
    graph = layout.graph
    end = clock.now + seconds
    population = Population(layout, rng, clock, parts)
    sweeps = plan.FIRST_PROBE
    separable = False
    rounds = 0
    try:
        population.measure()
        if layout.uneven and layout.observed is None and seconds > plan.OBSERVING_SWEEPS * population.sweep_seconds:
            observed = population.observe(plan.PROBE_SHARE * seconds)
            population.quench()
            archive.improve(lane(population.words, int(population.values().argmax())))
            population.scatter()
            layout.observed = observed if clock.timed else None  # without a limit, no stream depends on another
            population.range = observed
            population.hub_power = 0.0
        elif layout.observed is not None:
            population.range = layout.observed
            population.hub_power = 0.0
        while (
            left := max(end - clock.now, 0 if rounds else 1e-4)
        ) > plan.SHORTEST_ROUND * population.sweep_seconds * bool(rounds):
            each = population.sweep_seconds
            per_node = plan.LATTICE_SWEEPS_PER_NODE if separable else plan.ROUND_SWEEPS_PER_NODE
            cooling_share = plan.LATTICE_COOLING_SHARE if separable else plan.COOLING_SHARE
            longest = max(per_node * graph.n, plan.LEAST_FULL_ROUND) * each
            probing = sweeps * each < min(plan.PROBE_SHARE * seconds, longest) or (
                not rounds and seconds > FEW_SWEEPS * each
            )
            if not probing:  # the rest of the time, in equal rounds; lattices need most of each for recombining
                span = left / max(1, round(left / longest))
                cooling = span * cooling_share
            elif rounds:
                span = sweeps * each
                sweeps = plan.PROBE_GROWTH * sweeps
                cooling = span * cooling_share
            else:  # the first round leaves time for enough merges to judge them by
                span = plan.FIRST_PROBE_STRETCH * sweeps * each + 1e-3
                sweeps = plan.PROBE_GROWTH * sweeps
                cooling = plan.FIRST_COOLING_SHARE * span
            finish = clock.now + span
            selecting = rounds and not separable and cooling > plan.SELECTING_SWEEPS * each
            population.anneal(cooling, SELECTION if selecting else 0.0)
            sides, gained = _merged(
                graph, population, clock, finish if probing else min(finish, clock.now + plan.MERGING_SHARE * span)
            )
            archive.improve(sides)
            separable = separable if selecting else gained or (separable and not probing)
            if not probing:
                reserve = plan.RESERVE_SHARE * (finish - clock.now) * (archive.count > 0)
                sides = recombine(archive, sides, population.words, LANES, rng, clock, finish - reserve)
            absorb(
                archive, sides, rng, clock, clock.now if probing else min(end, clock.now + plan.ABSORBING_SHARE * span)
            )
            rounds += 1
            clock.run.fraction = 1 - (end - clock.now) / seconds
            population.scatter()
    except Stop:
        if not rounds:
            population.quench()
            archive.improve(lane(population.words, 0))
        raise
