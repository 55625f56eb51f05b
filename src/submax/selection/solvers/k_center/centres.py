"""The best picks so far, and what is known of their radius."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....core.arrays import as_mask
from ....core.contract import SetFunction
from ....core.state import COUNT
from ....core.types import Array, is_sparse
from ....objectives.coverage import Coverage
from ....problem.initial_solution import find_initial_solution
from ....problem.problem import TOLERANCE
from ....problem.rules import Rules
from ....search.farthest import Traversal
from ....solve.params import SearchParams
from ...problem.rows import RowProblem
from ..traversal import traverse_in_passes

#: The candidates that a search sees: at least, and for each pick.
_SITES = 30_000
_SITES_PER_PICK = 100


# Farthest-first traversal for any candidates: serve the worst-served row by its nearest, again and again.


class Served(NamedTuple):
    #: In their order, from those that were given.
    picks: Array
    #: The greatest reduced distance before each of the picks that were added.
    radii: Array
    #: Each served point's reduced distance at the end.
    reduced: Array
    #: Whether each pick that was added is the worst-served row itself, as in Gonzalez's method.
    is_gonzalez: bool


class WorstFirst(Traversal):
    """It goes on from some picks. `sites` are where a row's nearest is sought, if the row cannot be its own pick."""

    picks_the_point = False

    def __init__(self, problem: RowProblem, rules: Rules, sites: Array, first: Array) -> None:
        super().__init__()
        self._problem = problem
        self._rules = rules
        self._sites = sites
        self._site_points = problem.candidates[sites]
        self._first = first
        self._taken = as_mask(first, problem.rows.n)
        self._tracker = rules.tracker(self._taken)
        self._is_gonzalez = True
        self._is_stuck = False

    def wants_more(self) -> bool:
        return self._tracker.size[COUNT] < self._rules.most and not self._is_stuck

    def _nearest_that_fits(self, row: int, present: float) -> int | None:
        """None if no candidate that fits would serve the row better than it is at present."""
        problem = self._problem
        rules = self._rules
        if problem.serves_itself and rules.allowed[row] and not self._taken[row]:
            if present > 0 and len(rules.fitting(self._tracker, np.array([row]))):
                return row
        reduced = problem.metric.reduced(self._site_points, problem.served[np.array([row])])[:, 0]
        nearer = np.flatnonzero((reduced < present) & ~self._taken[self._sites])
        fitting = rules.fitting(self._tracker, self._sites[nearer[np.argsort(reduced[nearer], kind="stable")]])
        return int(fitting[0]) if len(fitting) else None

    def take_for(self, point: int, gap: float) -> int | None:
        pick = self._nearest_that_fits(point, gap)
        self._is_stuck = pick is None
        self._is_gonzalez &= self._problem.serves_itself and pick == point
        if pick is not None:
            self._taken[pick] = True
            self._tracker.shift(pick, 1)
        return pick

    def traverse(self, timed: bool = False) -> Served:
        """It may end with fewer picks than the rules ask for, once no further one would help."""
        problem = self._problem
        everyone = np.arange(problem.served_count)
        reduced, fresh, is_exact = traverse_in_passes(
            problem, self, problem.served, problem.to_nearest(self._first), lambda: everyone, problem.to_nearest, timed
        )
        picks = np.append(self._first, self.picks).astype(np.int64)
        reduced = np.minimum(reduced, problem.to_nearest(fresh))
        return Served(picks, np.array(self.gaps), reduced, self._is_gonzalez and is_exact)


# The best picks so far, and what is known of their radius.


class Centres:
    """It starts with the plain method, a farthest-first traversal.

    Attributes
    ----------
    picks, reduced, radius : the best set, each served row's reduced distance to it, and the greatest of those
    bound : the least radius that is possible
    is_gonzalez : whether the traversal was Gonzalez's, which is within a factor of 2
    """

    def __init__(self, problem: RowProblem) -> None:
        self.problem = problem
        self.rng = problem.generator()
        self.rules = problem.rules()
        self.forced = np.flatnonzero(problem.forced)
        #: Each row's reduced distance before any free pick.
        self.base = problem.to_nearest(self.forced)
        #: The candidates that are free to choose, in random order; and those of them that a search sees.
        self.free = self.rng.permutation(np.flatnonzero(problem.allowed & ~problem.forced))
        self.sites = self.free[: max(_SITES, _SITES_PER_PICK * self.rules.rank)]
        self.bound = -math.inf if problem.metric.is_precomputed else 0.0
        self.bound_name = "nearest candidates"

        traversal = self._traverse_from(self.forced)
        self.is_gonzalez = traversal.is_gonzalez and self.rules.size_only and problem.metric.is_true_metric
        if self.is_gonzalez and math.isfinite(self.radius):
            # The picks and the worst-served row lie this far apart, and two of them must share a pick.
            half = self.distance(self.radius) / 2
            self.raise_bound(problem.metric.reduced_at(half * (1 - TOLERANCE)), "farthest points")
        if math.isinf(self.radius) and problem.metric.is_precomputed and problem.search.method != "greedy":
            self._reach_most_rows()
        if problem.start is not None:
            if not self.rules.feasible(problem.start):
                raise ValueError(f"`start` breaks {self.rules.objection(problem.start)}; give a feasible one, or none")
            start = np.flatnonzero(problem.start)
            self.offer(start, problem.to_nearest(start))
        problem.clock.has_answer = True

    def _reach_most_rows(self) -> None:
        """Where pairs are missing, a row's nearest site may reach few others. Greedy takes those that reach most."""
        problem = self.problem
        distances = problem.rows.features
        if is_sparse(distances):
            reaches = sp.csr_array((np.ones(distances.nnz), distances.indices, distances.indptr), distances.shape)
            found = problem.changed(start=None).maximize(Coverage(reaches), search=SearchParams("greedy")).indices
            self.offer(found, problem.to_nearest(found))

    def distance(self, reduced: float) -> float:
        return float(self.problem.metric.distances(np.array([reduced]))[0])

    @property
    def next_radius(self) -> float:
        """The greatest that would be an improvement. Two distances that agree to nine digits count as the same."""
        if math.isinf(self.radius):
            return float(np.finfo(float).max) / 4
        return float(np.nextafter(self.radius - TOLERANCE * abs(self.radius), -np.inf))

    @property
    def is_optimal(self) -> bool:
        return self.next_radius < self.bound

    def _keep(self, picks: Array, reduced: Array) -> None:
        self.picks = picks
        self.reduced = reduced
        self.radius = float(reduced.max())

    def offer(self, picks: Array, reduced: Array) -> None:
        self.problem.clock.tally(len(reduced))
        if reduced.max() < self.radius:
            self._keep(picks, reduced)

    def raise_bound(self, bound: float, name: str) -> None:
        if bound > self.bound:
            self.bound = bound
            self.bound_name = name

    def _traverse_from(self, first: Array) -> Served:
        """Its picks are kept, with whatever the limits still ask for."""
        problem = self.problem
        rules = self.rules
        traversal = WorstFirst(problem, rules, self.sites, first).traverse(timed=True)
        problem.clock.tally(problem.served_count * len(traversal.radii))
        mask = rules.filled(as_mask(traversal.picks, rules.n), self.free)
        if not rules.feasible(mask):
            mask = find_initial_solution(rules)
        picks = np.flatnonzero(mask)
        is_same = np.array_equal(picks, np.sort(traversal.picks))
        self._keep(picks, traversal.reduced if is_same else problem.to_nearest(picks))
        return traversal

    def complete(self) -> None:
        """A cover may have fewer picks than are asked for."""
        if len(self.picks) < self.rules.least:
            self._traverse_from(self.picks)

    def ranking(self) -> tuple[Array, Array]:
        """The picks, with the forced ones first and then always the worst-served row's; and the radius after each."""
        problem = self.problem
        own = as_mask(self.picks, self.rules.n)
        rules = Rules(None, SetFunction(len(own), None), problem.forced, own)
        traversal = WorstFirst(problem, rules, self.picks, self.forced).traverse()
        # Once the worst-served row has its nearest pick, the others lower the radius no further.
        idle = np.setdiff1d(self.picks, traversal.picks)
        before = np.append(traversal.radii, np.full(len(idle) + 1, self.radius))
        radii = np.append(np.full(len(self.forced), before[0]), before[1:])
        if not problem.limits.exact and self.rules.size_only:
            return traversal.picks, radii[: len(traversal.picks)]
        return np.append(traversal.picks, idle), radii
