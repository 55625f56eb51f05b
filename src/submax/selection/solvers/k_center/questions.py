"""Whether some rows can be covered within a threshold, as an instance of set cover."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....bounds.set_cover import Decision
from ....core.arrays import as_mask
from ....core.types import Array
from ....objectives.coverage import Coverage
from ....search.set_cover.instance import Instance
from ...metrics.radius import NearPairs
from .centres import Centres

#: A row may always keep so many candidates.
_LEAST_CANDIDATES = 100
#: The effort of a search under groups or a budget.
_EFFORT = 0.05


def pairs_within_radius(
    centres: Centres, rows: Array, order: Array, pairs_per_row: float, seconds: float
) -> tuple[NearPairs, Array]:
    """Those that are nearer than the best radius, and a mask of the served rows that have them all."""
    problem = centres.problem
    most = int(min(max(_LEAST_CANDIDATES, pairs_per_row), len(order)))
    search = problem.radius_search(order, max(centres.next_radius, 0.0), most, keeps_distances=True)
    pairs = search.within(rows, seconds, problem.rows.values_per_row, centres.rng)
    problem.clock.check()
    return pairs, search.is_complete


class Question(NamedTuple):
    instance: Instance
    #: The candidate of each of its columns.
    sites: Array

    @classmethod
    def of(cls, centres: Centres, pairs: NearPairs, rows: Array, threshold: float) -> Question:
        """For the rows of a mask. Those that the forced picks and the existing rows cover are left out."""
        is_wanted = rows & (centres.base > threshold)
        is_near = (pairs.reduced <= threshold) & is_wanted[pairs.rows]
        is_used = as_mask(pairs.candidates[is_near], centres.rules.n)
        row_numbers = (np.cumsum(is_wanted) - 1)[pairs.rows[is_near]]
        column_numbers = (np.cumsum(is_used) - 1)[pairs.candidates[is_near]]
        sites = np.flatnonzero(is_used)
        covers = NearPairs(row_numbers, column_numbers, np.zeros(0)).matrix(len(sites), int(is_wanted.sum()))
        return cls(Instance.of(covers, np.ones(len(sites))), sites)

    def picks(self, centres: Centres, cover: Array | None) -> Array | None:
        """For a mask of columns, if there is one."""
        return None if cover is None else np.append(centres.forced, self.sites[cover])

    def within_limits(self, centres: Centres, exact: bool) -> Decision:
        """Under groups or a budget, `maximize` seeks the cover. The decision's cover is a list of picks."""
        problem = centres.problem
        row_count = self.instance.row_count
        # A candidate that covers nothing may still be needed to meet the limits, so a proof must have them all.
        index = np.arange(problem.rows.n) if exact else np.union1d(self.sites, centres.picks)
        entries = self.instance.matrix().tocoo()
        pairs = NearPairs(entries.col, np.searchsorted(index, self.sites[entries.row]), np.zeros(0))
        search = replace(
            problem.search,
            method="exact" if exact else "auto",
            options={} if exact else {"effort": _EFFORT},
            target=row_count,
            bound=False,
            time_limit=problem.clock.limit,
            fills_time=False,
            n_jobs=1,  # threads would race to the target, and the answer would vary
        )
        result = problem.starting_at(centres.picks).maximize(
            Coverage(pairs.matrix(len(index), row_count)), index, search
        )
        if result.value >= row_count:
            return Decision(index[result.indices])
        return Decision(is_impossible=result.status == "optimal")
