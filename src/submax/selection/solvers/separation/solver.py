"""Any objective under `separation`.

It is first solved without. If two picks are then too close, it is solved again on a *net*: rows of which no two are,
among them as many of those picks as fit. On few rows, a search under the conflicts themselves follows.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ....core import costs
from ....core.arrays import as_mask, places_in_groups
from ....core.clock import Stop
from ....core.notes import NoteKind, no_bound, no_guarantee, without_kind
from ....core.report import Claims
from ....core.types import Array
from ...objectives.base import RowObjective
from ...problem.rows import RowProblem
from ..solution import Solution, has_time_for_matrix, solve_directly
from ..task import Table, solve_rows
from .spacing import Spacing

#: A net is drawn from so many rows, and at least so many for each pick.
_NET_ROWS = 20_000
_NET_ROWS_PER_PICK = 20
#: The shares of the time that is left: for the search without the separation, and for that on a net of few rows.
_FREE_SHARE = 0.4
_NET_SHARE = 0.3
#: Where that net is too small: the effort of finding a larger one, and the random ones that are tried for the groups.
_PACKING_EFFORT = 3.0
_GROUP_ATTEMPTS = 30
_ON_A_NET = "the picks were sought among rows that were far enough apart, and other such rows may do better"


class SeparatedRun:
    """`table` has the stages that solve the objective without the separation."""

    def __init__(self, objective: RowObjective, problem: RowProblem, table: Table) -> None:
        self._objective = objective
        self._spacing = spacing = Spacing(problem)
        self._problem = problem.changed(separation=0.0, allowed=spacing.is_free | problem.forced)
        self._table = table
        self._rng = problem.generator()
        self._is_small = objective.can_be_built and problem.pair_count <= costs.FULL_PAIRS
        self._is_small &= problem.rows.n**2 <= costs.FULL_PAIRS and not objective.params.within_groups

    def _solved(self, problem: RowProblem, share: float) -> Solution:
        clock = problem.clock
        with clock.sparing(clock.share(1 - share)) as spell:
            solution = solve_rows(self._objective, problem, self._table).answer
        problem.run.ending = problem.run.ending or spell.ending
        return solution

    def _order(self, picks: Array) -> Array:
        """Any start, the picks, and then the best scored. The groups take turns, so that none is crowded out."""
        problem = self._problem
        rows = problem.rows
        others = self._rng.permutation(np.flatnonzero(problem.allowed))
        others = others[np.lexsort((rows.costs[others], -rows.linear[others], rows.groups[others]))]
        others = others[np.argsort(places_in_groups(rows.groups[others]), kind="stable")]
        if not self._objective.chooses_its_size:
            others = others[: max(_NET_ROWS, _NET_ROWS_PER_PICK * len(picks))]
        order = np.concatenate([[] if problem.start is None else np.flatnonzero(problem.start), picks, others])
        return order[np.sort(np.unique(order, return_index=True)[1])].astype(np.int64)

    def _on_net(self, net: Array) -> RowProblem | None:
        """None if it has too few rows. Its first rows are the start, so the search is no worse than they are."""
        problem = self._problem.changed(allowed=as_mask(net, self._problem.rows.n))
        if self._objective.chooses_its_size or problem.start is not None:
            return problem
        try:
            rules = problem.rules()
            start = rules.filled(problem.forced, net)
        except ValueError:
            return None
        if not rules.feasible(start):
            return None
        return problem.changed(start=start) if problem.search.method == "auto" and problem.limits.exact else problem

    def _no_room(self, most: int) -> ValueError:
        return ValueError(
            f"no picks were found that keep both the limits and `separation`, under which {most:,} rows were seen to "
            "fit; lower `k` or `separation`, or say `at_most=True`"
        )

    def _net_problem(self, picks: Array) -> RowProblem:
        """The picks may leave little room, so other nets are tried if theirs is too small."""
        spacing = self._spacing
        net = spacing.net(self._order(picks))
        if (problem := self._on_net(net)) is not None:
            return problem
        largest = spacing.packed(max(net, spacing.net(np.arange(self._problem.rows.n)), key=len), _PACKING_EFFORT)
        has_groups = self._problem.limits.floors is not None and len(largest) >= len(picks)
        for attempt in range(1 + _GROUP_ATTEMPTS * has_groups):
            net = spacing.net(self._order(picks[:0])) if attempt else largest
            if (problem := self._on_net(net)) is not None:
                return problem
        raise self._no_room(len(largest))

    def _with_claims_of(self, free: Solution, found: Solution) -> Solution:
        """A bound without the separation also holds with it."""
        own = free.claims
        notes = [no_guarantee(_ON_A_NET), *without_kind(found.claims.notes, NoteKind.NO_GUARANTEE, NoteKind.NO_BOUND)]
        claims = Claims(notes=notes)
        if own.upper_bound is not None or own.cost_bound is not None:
            name = f"{own.bound_name or 'complete search'}, without the separation"
            claims = claims._replace(upper_bound=own.upper_bound, cost_bound=own.cost_bound, bound_name=name)
        elif self._problem.search.bound:
            notes.append(no_bound("there was none without the separation either"))
        return found._replace(claims=claims, search_result=None)

    def _under_conflicts(self, start: Array | None) -> Solution:
        problem = self._problem.changed(conflicts=self._spacing.conflicts())
        problem.run.ending = None
        return solve_directly(self._objective, problem if start is None else problem.starting_at(start))

    def solve(self) -> Solution:
        problem = self._problem
        search = problem.search
        if problem.limits.exact and problem.allowed.sum() < (problem.limits.k or 0):
            raise self._no_room(int(problem.allowed.sum()))
        free = self._solved(problem, _FREE_SHARE)
        if self._spacing.allows(free.picks):
            return free
        is_searched = search.method in ("auto", "exact")
        if self._is_small and not is_searched:
            return self._under_conflicts(None)

        on_net = self._net_problem(free.picks)
        method = {"method": "auto", "options": {}} if search.method == "exact" else {}
        on_net = on_net.changed(search=replace(search, bound=False, **method))  # type: ignore[arg-type]
        try:
            found = self._with_claims_of(free, self._solved(on_net, _NET_SHARE if self._is_small else 1.0))
        except ValueError as error:
            raise ValueError(f"among rows that keep `separation`, {error}; or lower that") from None
        if self._is_small and has_time_for_matrix(problem, problem.clock.remaining):
            with contextlib.suppress(Stop):
                return self._under_conflicts(found.picks)
        return found
