"""The cut of a small graph by population annealing, in NumPy alone."""

from __future__ import annotations

import itertools

import numpy as np

from ...core.clock import Clock
from ...core.machine import serial_blas
from ...core.types import Array
from ..rounds import Contender, Patience, rounds
from .graph import SignedGraph

#: Beyond so many nodes, the kernels are worth their compilation.
MOST_NODES = 128
_REPLICAS = 256
#: The sweeps of the first round, the factor by which each is longer, and the sweeps after which none begins.
_FIRST_SWEEPS = 25
_GROWTH = 3
_MOST_SWEEPS = 300
_PATIENCE = Patience(rounds=0, negligible=1e-12)
#: The first temperature, as a share of a heavy node's norm; and the last, of a light one's.
_HOT = 0.6
_COLD = 0.1
#: The sweeps between two selections, and those that end a round at temperature 0.
_SELECTING = 3
_QUENCHING = 3


def _colours(weights: Array) -> Array:
    """No two neighbours have the same, so all the nodes of one can move at once."""
    colours = np.full(len(weights), -1)
    for node in np.argsort(-np.count_nonzero(weights, axis=1), kind="stable"):
        taken = set(colours[weights[node] != 0].tolist())
        colours[node] = next(colour for colour in itertools.count() if colour not in taken)
    return colours


class _Annealer:
    """Spins are ±1, with a line for each node in `order` and a column for each replica."""

    def __init__(self, graph: SignedGraph, rng: np.random.Generator, clock: Clock) -> None:
        weights = graph.matrix.toarray()
        colours = _colours(weights)
        self.order = np.argsort(colours, kind="stable")
        self.sweeps = 0
        self.best = np.ones(graph.n)
        self.energy = np.inf
        self._weights = weights[self.order][:, self.order] / np.abs(weights).max()
        self._classes = list(itertools.starmap(slice, itertools.pairwise([0, *np.bincount(colours).cumsum()])))
        self._noise = rng.logistic(scale=0.5, size=2 * graph.n * _REPLICAS)
        self._rng = rng
        self._clock = clock

    def _energies(self, spins: Array) -> Array:
        """The total weight less twice the cut."""
        return (spins * (self._weights @ spins)).sum(axis=0) / 2

    def _sweep(self, spins: Array, temperature: float) -> None:
        """By the heat bath's rule."""
        self._clock.charge(spins.size)
        first = self._rng.integers(spins.size)
        noise = temperature * self._noise[first : first + spins.size].reshape(spins.shape)
        for nodes in self._classes:
            np.copysign(1, noise[nodes] - self._weights[nodes] @ spins, out=spins[nodes])

    def _selected(self, spins: Array, coldness_step: float) -> Array:
        energies = self._energies(spins)
        ends = np.exp(coldness_step * (energies.min() - energies)).cumsum()
        marks = (np.arange(_REPLICAS) + self._rng.random()) * ends[-1] / _REPLICAS
        return spins.take(ends.searchsorted(marks), axis=1, mode="clip")

    def anneal(self, sweeps: int) -> None:
        norms = np.linalg.norm(self._weights, axis=1)
        light, heavy = np.quantile(norms[norms > 0], [0.25, 0.9])
        temperatures = np.geomspace(_HOT * heavy, _COLD * light, sweeps)
        spins = self._rng.choice([-1.0, 1.0], (len(norms), _REPLICAS))
        for i, temperature in enumerate(temperatures):
            self._sweep(spins, temperature)
            if i % _SELECTING == 0 and i + _SELECTING < sweeps:
                spins = self._selected(spins, 1 / temperatures[i + _SELECTING] - 1 / temperature)
        for _ in range(_QUENCHING):
            self._sweep(spins, 0.0)
        self.sweeps += sweeps
        energies = self._energies(spins)
        if energies.min() < self.energy:
            self.best, self.energy = spins[:, energies.argmin()], energies.min()


def small_cut(graph: SignedGraph, rng: np.random.Generator, clock: Clock, effort: float) -> Array:
    """Rounds grow longer for as long as they gain."""
    annealer = _Annealer(graph, rng, clock)
    total = max(1.0, effort * _MOST_SWEEPS)
    turns = rounds([Contender(annealer)], lambda: annealer.sweeps, lambda: -annealer.energy, total, _PATIENCE)
    with serial_blas:
        for turn, _ in enumerate(turns):
            annealer.anneal(_FIRST_SWEEPS * _GROWTH**turn)
    return annealer.best[np.argsort(annealer.order)] > 0
