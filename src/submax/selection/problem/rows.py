"""The rows that a solver is given, with their limits and their deadline."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import as_mask, stacked
from ...core.clock import Clock, Stop
from ...core.contract import SetFunction
from ...core.result import Result
from ...core.run import Run
from ...core.types import Array, DenseOrSparse, Index, Sparse
from ...objectives.base import Objective
from ...problem.constraints import Conflicts
from ...problem.initial_solution import find_initial_solution
from ...problem.rules import Rules
from ...solve.params import SearchParams
from ..metrics.base import EmbeddedRows, Metric, Points
from ..metrics.nearest import nearest_reduced
from ..metrics.pairs import TILE_ROWS
from ..metrics.radius import RadiusSearch
from ..preprocessing.rows import RowSet
from .finder import Finder
from .limits import Limits


class Demand(NamedTuple):
    """The rows to serve, where those are not the candidates."""

    rows: RowSet
    points: EmbeddedRows


@dataclass(frozen=True)
class RowProblem:
    """All rows of a table in memory, or the part of a larger one that stands for it. The masks are over `rows`."""

    #: Scaled, and with their groups numbered.
    rows: RowSet
    #: The same rows' points.
    candidates: EmbeddedRows
    metric: Metric
    limits: Limits
    search: SearchParams
    run: Run
    forced: Array
    allowed: Array
    start: Array | None = None
    #: The scaled features of the rows that the user has already, which count as chosen.
    existing: DenseOrSparse | None = None
    #: The rows' own weights, where a query has changed those in `rows`.
    unfocused_weights: Array | None = None
    #: Whether the source will bring further rows, so that the picks are only a step on the way.
    provisional: bool = False
    #: Whether `start` is the answer to such a step, from which the search only carries on.
    resumed: bool = False
    #: The weights of a precomputed matrix's columns, which need not be its rows.
    column_weights: Array | None = None
    demand: Demand | None = None
    #: The labels of the points that are served; None for their positions.
    served_labels: Sequence[Hashable] | None = None
    #: The least distance between two picks. A solver that has seen to it passes on a problem without.
    separation: float = 0.0
    #: The pairs of rows that are too close, for `maximize`.
    conflicts: Sparse | None = None
    #: Makes what lists the near copies, where the rows' features are not at hand.
    make_finder: Callable[[], Finder] | None = None

    @property
    def clock(self) -> Clock:
        return self.run.clock

    @property
    def served(self) -> Points | EmbeddedRows:
        """The points that the picks represent."""
        return self.metric.served_points(self.candidates) if self.demand is None else self.demand.points

    @property
    def served_weights(self) -> Array:
        if self.demand is not None:
            return self.demand.rows.weights
        return self.rows.weights if self.column_weights is None else self.column_weights

    @property
    def served_count(self) -> int:
        return len(self.served_weights)

    @property
    def serves_itself(self) -> bool:
        """Whether candidate i is the served point i. A precomputed line need not be nearest to its own column."""
        return self.demand is None and not self.metric.is_precomputed

    @property
    def pair_count(self) -> int:
        return self.rows.n * self.served_count

    def served_named(self, positions: Array) -> list[Hashable]:
        labels = range(self.served_count) if self.served_labels is None else self.served_labels
        return [labels[i] for i in positions.tolist()]

    def radius_search(
        self, order: Array, reach: float, most: int | None = None, keeps_distances: bool = False
    ) -> RadiusSearch:
        return RadiusSearch(self.metric, self.served, self.candidates, order, reach, self.clock, most, keeps_distances)

    def paired_reduced(self, candidates: Array, served: Array) -> Array:
        """From each of these candidates to the served point in the same place."""
        return self.metric.reduced_between(self.candidates, candidates, self.served, served)

    def to_nearest(self, picks: Array) -> Array:
        """Each served point's reduced distance to the nearest of these picks, or of the existing rows."""
        reduced = nearest_reduced(self.metric, self.served, self.candidates[picks], self.clock, 4 * TILE_ROWS)
        return np.minimum(reduced, self.to_existing)

    @property
    def existing_count(self) -> int:
        return 0 if self.existing is None else self.existing.shape[0]

    @cached_property
    def to_existing(self) -> Array:
        """Each served point's reduced distance to the nearest existing row; infinite if there is none."""
        if self.existing is None:
            return np.full(self.served.shape[0], np.inf)
        self.clock.begin("comparing with the existing rows")
        return nearest_reduced(self.metric, self.served, self.metric.embed(self.existing), self.clock)

    def features_with_existing(self) -> DenseOrSparse:
        if self.existing is None:
            return self.rows.features
        return stacked([self.rows.features, self.existing])

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.search.seed)

    def rules(self, index: Index = slice(None)) -> Rules:
        """The limits on some of the rows."""
        rows = self.rows.without_features().take(index)
        return Rules(self.limits.constraints(rows), SetFunction(rows.n, None), self.forced[index], self.allowed[index])

    @property
    def usable_size(self) -> int:
        """To which a set is filled up without a search. The limits may insist on fewer, and a pick may have a cost."""
        return 1 if self.rows.linear.min(initial=0.0) < 0 else self.limits.likely_size(self.rows)

    def any_feasible(self) -> Array:
        """The start; or random rows, which are a fair answer if there is no time for a better one."""
        if self.start is not None:
            return np.flatnonzero(self.start)
        rules = self.rules()
        size = 0 if self.clock.time_limit is None else self.usable_size  # under a limit, they may be the answer
        mask = rules.filled(self.forced, self.generator().permutation(np.flatnonzero(self.allowed)), size)
        if not rules.feasible(mask):
            mask = find_initial_solution(rules)
        return np.flatnonzero(mask)

    @property
    def has_time_to_fill(self) -> bool:
        """Whether the search is to go on until the time limit, once it has done what it would without one."""
        search = self.search
        return self.clock.limit is not None and search.fills_time and search.method == "auto" and not self.provisional

    def reseeded(self, rng: np.random.Generator) -> RowProblem:
        return self.changed(search=replace(self.search, seed=int(rng.integers(2**31))))

    def starting_at(self, picks: Array) -> RowProblem:
        return self.changed(start=as_mask(picks, self.rows.n))

    def changed(self, **fields: Any) -> RowProblem:
        """The same rows with another search, start or `allowed`. The pass over the existing rows is not repeated."""
        problem = replace(self, **fields)
        if "to_existing" in vars(self):
            vars(problem)["to_existing"] = self.to_existing
        return problem

    def maximize(self, f: Objective, index: Index = slice(None), search: SearchParams | None = None) -> Result:
        """Maximize a function of some of the rows. Any further elements of f stand for the existing rows."""
        from ...solve.driver import solve

        rows = self.rows.without_features().take(index)
        existing = np.arange(rows.n, f.n)
        constraints = self.limits.constraints(rows, len(existing))
        if self.conflicts is not None:
            conflicts = self.conflicts[index][:, index]
            conflicts.resize(f.n, f.n)
            constraints.append(Conflicts(conflicts))
        search = self._in_positions(search, index, existing)
        return self._counted(lambda: solve(f, constraints, search, self.clock))

    def cover(
        self, f: Objective, goal: float, costs: Array, search: SearchParams | None = None, index: Index = slice(None)
    ) -> Result:
        """The cheapest of some rows on which f reaches the goal."""
        from ...solve.cover.driver import solve_cover

        search = self._in_positions(search, index, np.arange(0))
        return self._counted(lambda: solve_cover(f, goal, costs, search, self.clock))

    def _in_positions(self, search: SearchParams | None, index: Index, existing: Array) -> SearchParams:
        return replace(
            search or replace(self.search, time_limit=self.clock.limit),
            include=np.append(np.flatnonzero(self.forced[index]), existing),
            exclude=np.flatnonzero(~self.allowed[index]),
            start=None if self.start is None else np.append(np.flatnonzero(self.start[index]), existing),
            progress=False,  # the selection has its own bar
        )

    def _counted(self, search: Callable[[], Result]) -> Result:
        clock = self.clock
        if clock.interrupted:
            raise Stop
        try:
            result = search()
        except KeyboardInterrupt:  # it came before the search had a set of its own
            clock.interrupt()
            raise Stop from None
        clock.has_answer = True
        clock.tally(result.evaluations)
        return result

    def explore(self, surrogate: Objective, index: Array, effort: float, time_share: float = 1.0) -> Array:
        """The rows that a search finds on a surrogate for the objective. No claim of that search is of any use.

        It does the same work whatever the time limit, of which it may take a share. So more time cannot make it worse.
        """
        limit = self.clock.limit
        search = replace(
            self.search,
            bound=False,
            target=None,
            time_limit=None if limit is None else time_share * limit,
            fills_time=False,
        )
        if search.method == "auto":
            search = replace(search, options={"effort": effort * search.effort})
        found = self.maximize(surrogate, index, search).indices
        return index[found[found < len(index)]]
