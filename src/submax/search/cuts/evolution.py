"""Rounds of population annealing, whose cuts are recombined with the best so far."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ...core.clock import Clock, Stop
from ..rounds import Contender, Patience, rounds
from . import plan
from .graph import SignedGraph
from .lanes import scale_noise
from .layout import Layout
from .population import SELECTION, Population, lane
from .recombination import Archive, absorb, merged_lanes, recombine
from .vectors import LANES

#: A search that can afford fewer sweeps than this spends them all on one annealing.
FEW_SWEEPS = 1500
#: Seconds that the first round gets, even if there are none left.
_LEAST_SECONDS = 1e-4


@functools.cache
def load_kernels() -> None:
    """Use each kernel once, so that none that a search needs only now and then has to compile in a later one."""
    rng = np.random.default_rng(0)
    clock = Clock().part(timed=False)
    layout = Layout(SignedGraph.from_edges(6, *np.triu_indices(6, 1), np.ones(15)), rng)
    population = Population(layout, rng, clock)
    population.resample(1.0)
    population.quench()
    for tier in layout.new_noise():
        scale_noise(np.ones(1, np.float32), 1.0, 1.0, tier.noise[:1])
    layout.graph.satisfying_cut()
    sides, _ = merged_lanes(layout.graph, population, clock, _LEAST_SECONDS)
    layout.graph.agreeing_groups(population.words, 1)
    layout.graph.merge_lane(sides, population.words, 0)


class _Round(NamedTuple):
    seconds: float
    cooling_seconds: float
    is_probe: bool


class _Evolution:
    def __init__(
        self,
        layout: Layout,
        archive: Archive,
        rng: np.random.Generator,
        clock: Clock,
        seconds: float,
        parts: int,
        ends_early: bool,
    ) -> None:
        self._ends_early = ends_early
        self._layout = layout
        self._archive = archive
        self._rng = rng
        self._clock = clock
        self._seconds = seconds
        self._end = clock.now + seconds
        self._population = Population(layout, rng, clock, parts)
        self._probe_sweeps = plan.FIRST_PROBE
        #: Whether good cuts differ in small, separate regions, as on a lattice. Then recombining pays best.
        self._is_lattice = False
        self._rounds = 0

    def _set_temperatures(self) -> None:
        """On an uneven graph, observe where it freezes, unless another search has."""
        layout = self._layout
        population = self._population
        observed = layout.observed
        if observed is None and layout.uneven and self._seconds > plan.OBSERVING_SWEEPS * population.sweep_seconds:
            observed = population.observe(plan.PROBE_SHARE * self._seconds)
            population.quench()
            self._archive.improve(lane(population.words, int(population.values().argmax())))
            population.scatter()
            if self._clock.timed:  # without a limit, no stream may depend on another
                layout.observed = observed
        if observed is not None:
            population.temperatures = observed
            population.hub_power = 0.0

    def _plan_round(self, seconds_left: float) -> _Round:
        sweep_seconds = self._population.sweep_seconds
        per_node = plan.LATTICE_SWEEPS_PER_NODE if self._is_lattice else plan.ROUND_SWEEPS_PER_NODE
        cooling_share = plan.LATTICE_COOLING_SHARE if self._is_lattice else plan.COOLING_SHARE
        longest = max(per_node * self._layout.graph.n, plan.LEAST_FULL_ROUND) * sweep_seconds
        probe_share = plan.EARLY_PROBE_SHARE if self._ends_early else plan.PROBE_SHARE
        if self._ends_early and self._is_lattice:
            longest = min(longest, plan.EARLY_LATTICE_SHARE * self._seconds)
            probe_share = plan.PROBE_SHARE / 2

        probe_is_short = self._probe_sweeps * sweep_seconds < min(probe_share * self._seconds, longest)
        first_probe_fits = not self._rounds and self._seconds > FEW_SWEEPS * sweep_seconds
        if not (probe_is_short or first_probe_fits):  # the rest of the time goes to equal rounds
            seconds = seconds_left / max(1, round(seconds_left / longest))
            return _Round(seconds, seconds * cooling_share, is_probe=False)

        if self._rounds:
            seconds = self._probe_sweeps * sweep_seconds
        else:
            seconds = plan.FIRST_PROBE_STRETCH * self._probe_sweeps * sweep_seconds + 1e-3
            cooling_share = plan.FIRST_COOLING_SHARE
        self._probe_sweeps *= plan.PROBE_GROWTH
        return _Round(seconds, seconds * cooling_share, is_probe=True)

    def _run_round(self, current: _Round) -> None:
        archive = self._archive
        clock = self._clock
        population = self._population
        finish = clock.now + current.seconds
        is_long = current.cooling_seconds > plan.SELECTING_SWEEPS * population.sweep_seconds
        selects = self._rounds and is_long and not self._is_lattice
        population.anneal(current.cooling_seconds, SELECTION if selects else 0.0)

        until = finish if current.is_probe else min(finish, clock.now + plan.MERGING_SHARE * current.seconds)
        sides, gained_much = merged_lanes(self._layout.graph, population, clock, until)
        archive.improve(sides)
        if not selects:  # selection makes the lanes alike, so that merging them says nothing of the graph
            self._is_lattice = gained_much or (self._is_lattice and not current.is_probe)

        if current.is_probe:
            absorb(archive, sides, self._rng, clock, until=clock.now)
            return
        reserve = plan.RESERVE_SHARE * (finish - clock.now) if archive.count else 0.0
        sides = recombine(archive, sides, population.words, LANES, self._rng, clock, finish - reserve)
        absorb(archive, sides, self._rng, clock, min(self._end, clock.now + plan.ABSORBING_SHARE * current.seconds))

    def run(self) -> None:
        clock = self._clock
        population = self._population
        patience = Patience()
        if self._ends_early:
            patience = Patience(0, plan.IDLE_SHARE * self._seconds, plan.IDLE_FACTOR, plan.NEGLIGIBLE)
        try:
            population.measure()
            self._set_temperatures()
            for _ in rounds([Contender(self)], lambda: clock.now, lambda: self._archive.value, math.inf, patience):
                seconds_left = self._end - clock.now
                if self._rounds and seconds_left <= plan.SHORTEST_ROUND * population.sweep_seconds:
                    return
                self._run_round(self._plan_round(seconds_left if self._rounds else max(seconds_left, _LEAST_SECONDS)))
                self._rounds += 1
                clock.reach(1 - (self._end - clock.now) / self._seconds)
                population.scatter()
        except Stop:
            if not self._rounds:  # a half-cooled cut is better than none
                population.quench()
                self._archive.improve(lane(population.words, 0))
            raise


def evolve(
    layout: Layout,
    archive: Archive,
    rng: np.random.Generator,
    clock: Clock,
    seconds: float,
    parts: int = 1,
    ends_early: bool = False,
) -> None:
    """Search for this long by the clock. Short rounds come first, for an early answer and to learn the graph's kind.

    With several `parts`, so many threads share each sweep. If it `ends_early`, the short rounds go on growing, and it
    ends once they have stopped gaining.
    """
    _Evolution(layout, archive, rng, clock, seconds, parts, ends_early).run()
