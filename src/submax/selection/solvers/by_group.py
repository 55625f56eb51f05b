"""`within_groups`: a pick represents only its own group, so each group is a problem of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import clusters_of, places_in_groups
from ...core.notes import NoteKind, distinct, no_bound, no_guarantee, without_kind
from ...core.report import Claims
from ...core.types import Array
from ..metrics.base import EmbeddedRows
from ..objectives.base import RowObjective
from ..objectives.service import ServiceObjective
from ..problem.evaluation import Evaluation
from ..problem.limits import Limits
from ..problem.rows import RowProblem
from .floor import without_idle_picks
from .solution import Solution
from .task import Table, solve_rows

#: Each group gets this effort times its share of the rows, but no less than the next.
_TOTAL_EFFORT = 2.0
_LEAST_EFFORT = 0.01
#: The share of that effort, and of a time limit, for finding how many picks each group should have.
_TRIAL_SHARE = 0.3
#: Under a time limit a group gets at least so many seconds, though that may leave none for the last groups. With less
#: than the next, it does its usual work and no more.
_LEAST_SECONDS = 0.004
_FILLING_SECONDS = 0.03
#: Groups of up to so many pairs of a row and a pick are scored all at once, pair by pair.
_FEW_PAIRS = 4000
#: Two ways of summing one value may differ by this share.
_ROUNDING = 1e-9


class _Picks(NamedTuple):
    """Of one group, in order; and for each of its rows the place of its nearest, or their number if none serves it."""

    picks: Array
    gains: Array
    owners: Array
    value: float
    claims: Claims | None = None


class GroupRun:
    """`solve_each` goes from group to group. Any that it does not reach have random picks."""

    def __init__(self, objective: RowObjective, problem: RowProblem, table: Table) -> None:
        assert isinstance(objective, ServiceObjective)
        if problem.column_weights is not None:
            raise ValueError("`within_groups` needs a square matrix, whose columns are in the groups of its rows")
        if problem.search.stops_early:
            raise ValueError("`within_groups` solves each group by itself, so drop `target` and `max_evaluations`")
        self._objective = objective
        self._problem = problem
        self._table = table
        limits = problem.limits
        assert limits.floors is not None and limits.ceilings is not None
        groups = problem.rows.groups
        self.members = clusters_of(groups, len(limits.ceilings))
        is_plain = problem.start is None and problem.allowed.all() and not problem.forced.any()
        has_room = (
            limits.floors.sum()
            <= (limits.k or 0)
            <= np.minimum(limits.ceilings, np.bincount(groups, minlength=len(self.members))).sum()
        )
        # `any_feasible` says so, if the limits cannot be met.
        self._preferred = np.zeros(0, np.int64) if is_plain and has_room and limits.exact else problem.any_feasible()
        self._least = np.maximum(limits.floors, np.bincount(groups[problem.forced], minlength=len(self.members)))
        if objective.unserved_loss == 0:  # a cost needs a pick for every row
            self._least = np.maximum(self._least, 1)
        self._most = np.minimum(limits.ceilings, np.bincount(groups[problem.allowed], minlength=len(self.members)))
        self._total = int(self._most.sum()) if limits.k is None else limits.k
        if (self._least > self._most).any() or self._least.sum() > self._total:
            raise ValueError(
                f"{objective.name} with `within_groups` needs a pick in each of the {len(self.members):,} groups; "
                "raise `k`, or exclude fewer"
            )
        self._most = np.minimum(self._most, self._total - (self._least.sum() - self._least))

        self._counts = np.bincount(groups[self._preferred], minlength=len(self.members))
        if not len(self._preferred) or (self._counts < self._least).any() or (self._counts > self._most).any():
            self._counts = self._even_counts()
        self._found: dict[int, _Picks] = {}
        problem.clock.has_answer = True

    @cached_property
    def _random_parts(self) -> list[_Picks]:
        return self._at_random(self._counts, self._preferred)

    @property
    def _parts(self) -> list[_Picks]:
        return [self._found.get(group) or self._random_parts[group] for group in range(len(self.members))]

    def _even_counts(self) -> Array:
        """The groups take turns, as far as their limits allow."""
        spare = np.repeat(np.arange(len(self.members)), self._most - self._least)
        taken = spare[np.argsort(places_in_groups(spare), kind="stable")][: self._total - self._least.sum()]
        return self._least + np.bincount(taken, minlength=len(self.members))

    def _at_random(self, counts: Array, preferred: Array) -> list[_Picks]:
        """So many picks in each group, scored in one pass."""
        problem = self._problem
        objective = self._objective
        rows = problem.rows
        order = problem.generator().permutation(np.flatnonzero(problem.allowed))
        order = order[np.lexsort((~np.isin(order, preferred), ~problem.forced[order], rows.groups[order]))]
        picks = order[places_in_groups(rows.groups[order]) < counts[rows.groups[order]]]
        firsts = np.append(0, counts.cumsum())
        is_small = counts * np.bincount(rows.groups, minlength=len(counts)) <= _FEW_PAIRS

        gains = rows.linear[picks].astype(np.float64)
        owners = counts[rows.groups]
        nearest = np.full(rows.n, np.nextafter(objective.reach(problem.metric), np.inf))
        losses = np.full(rows.n, objective.unserved_loss)
        for place in range(counts[is_small].max(initial=0)):
            own = np.flatnonzero((is_small & (counts > place))[rows.groups])
            at = firsts[rows.groups[own]] + place
            reduced = problem.paired_reduced(picks[at], own)
            is_nearer = (reduced < nearest[own]) | ((picks[at] == own) & problem.serves_itself)
            own, at, reduced = own[is_nearer], at[is_nearer], reduced[is_nearer]
            lower = objective.losses(problem.metric, reduced)
            gains += np.bincount(at, rows.weights[own] * (losses[own] - lower), len(picks))
            owners[own], nearest[own], losses[own] = place, reduced, lower
        values = np.bincount(rows.groups, rows.weights * (objective.perfect_value - losses), len(counts))
        values += np.bincount(rows.groups[picks], rows.linear[picks], len(counts))

        parts = []
        for group, members in enumerate(self.members):
            own_places = slice(firsts[group], firsts[group + 1])
            if is_small[group]:
                parts.append(_Picks(picks[own_places], gains[own_places], owners[members], values[group]))
            else:
                own_problem = self._problem_of(group, counts[group], 1.0)
                solution = Solution(own_problem, np.searchsorted(members, picks[own_places]), Claims())
                parts.append(self._scored(group, solution)._replace(claims=None))
        return parts

    @property
    def are_counts_fixed(self) -> bool:
        is_open = self._least.sum() < self._total < self._most.sum()
        return not is_open and (self._problem.limits.exact or not self._objective.params.has_linear_term)

    def _problem_of(self, group: int, count: int, effort_share: float) -> RowProblem:
        problem = self._problem
        members = self.members[group]
        rows = problem.rows.take(members)
        if problem.metric.is_precomputed:
            rows = rows._replace(features=rows.features[:, members])
        start = None if problem.start is None or problem.start[members].sum() != count else problem.start[members]
        search = replace(problem.search, target=None, max_evaluations=None, start=None)
        if search.method == "auto":
            effort = max(_LEAST_EFFORT, min(1.0, _TOTAL_EFFORT * len(members) / problem.rows.n))
            search = replace(search, options={"effort": effort * effort_share * search.effort})
        if effort_share < 1:
            search = replace(search, bound=False, fills_time=False)
        return replace(
            problem,
            rows=rows,
            candidates=EmbeddedRows(problem.metric, rows.features),
            limits=Limits(count, problem.limits.exact or effort_share < 1),
            search=search,
            forced=problem.forced[members],
            allowed=problem.allowed[members],
            start=start,
        )

    def _scored(self, group: int, solution: Solution) -> _Picks:
        problem = solution.problem
        picks = solution.picks
        evaluation = solution.evaluation or self._objective.evaluate(problem, problem.rows.features[picks], picks)
        value, gains = solution.value, solution.gains
        if value is None or gains is None:
            linear = problem.rows.linear[picks]
            value = self._objective.value_of(evaluation, problem.rows.weights.sum()) + linear.sum()
            gains = evaluation.gains + linear
        assert evaluation.owners is not None
        return _Picks(self.members[group][picks], gains, evaluation.owners, value, solution.claims)

    def _solved(self, counts: dict[int, int], effort_share: float) -> Iterator[tuple[int, _Picks]]:
        """Each group gets its share of the time that is left, by its rows."""
        clock = self._problem.clock
        rows_left = sum(len(self.members[group]) for group in counts) / effort_share
        for done, (group, count) in enumerate(counts.items()):
            clock.check()
            size = len(self.members[group])
            seconds = max(clock.remaining * size / max(rows_left, size), _LEAST_SECONDS)
            problem = self._problem_of(group, count, effort_share)
            if seconds < _FILLING_SECONDS:
                problem = problem.changed(search=replace(problem.search, fills_time=False))
            with clock.sparing(clock.share(1.0) - seconds) as spell:
                solution = solve_rows(self._objective, problem, self._table, is_one_group=True).answer
            problem.run.ending = problem.run.ending or spell.ending
            yield group, self._scored(group, without_idle_picks(self._objective, solution))
            clock.reach(done / len(counts))
            rows_left -= size

    def _best_counts(self) -> Array:
        """The picks that are open go to the groups whose further picks gain most, in a short search."""
        if self._total >= self._most.sum():
            return self._most
        spare = self._total - self._least.sum()
        if not spare:
            return self._least
        clock = self._problem.clock
        groups = np.flatnonzero(self._most > self._least)
        counts = self._counts
        if len(groups) * _LEAST_SECONDS > _TRIAL_SHARE * clock.remaining:
            return counts
        with clock.sparing(clock.share(1 - 2 * _TRIAL_SHARE)):
            trials = self._solved(dict(zip(groups.tolist(), self._most[groups].tolist())), _TRIAL_SHARE)
            gains = [trial.gains[self._least[group] :] for group, trial in trials]
            owners = np.repeat(groups, list(map(len, gains)))
            best = np.argsort(-np.concatenate(gains), kind="stable")[:spare]
            counts = self._least + np.bincount(owners[best], minlength=len(self.members))
        return counts

    def solve_each(self) -> None:
        counts = self._best_counts()
        if (counts != self._counts).any():
            self._counts = counts
            if "_random_parts" in vars(self):  # an earlier stage has reported their value
                self._random_parts = self._at_random(counts, np.concatenate([part.picks for part in self._parts]))
        is_named = self._problem.search.method != "auto"
        for group, part in self._solved(dict(enumerate(counts.tolist())), 1.0):
            is_trusted = is_named or self._problem.run.stopped_by is None
            if is_trusted or part.value >= self._random_parts[group].value - _ROUNDING * abs(part.value):
                self._found[group] = part

    def standing(self) -> dict[str, Any]:
        return {"value": math.fsum(part.value for part in self._parts)}

    def _claims(self) -> Claims:
        """What holds of every group holds of their sum, if the groups' numbers of picks were not ours to choose."""
        parts = self._parts
        wants_bound = self._problem.search.bound
        claims = [part.claims for part in parts if part.claims is not None and len(part.picks)]
        notes = distinct(note for own in claims for note in own.notes)
        reason = None
        if unsolved := sum(part.claims is None for part in parts):
            reason = f"the search was stopped while {unsolved:,} of the {len(parts):,} groups still had random picks"
        elif not self.are_counts_fixed:
            reason = "a short search shared the picks out among the groups; with the same number in each, there is one"
        if reason:
            notes = [*without_kind(notes, NoteKind.NO_GUARANTEE, NoteKind.NO_BOUND), no_guarantee(reason)]
            return Claims(notes=[*notes, no_bound(reason)] if wants_bound else notes)
        guarantees = [own.guarantee for own in claims if own.guarantee is not None]
        bounds = [part.claims.upper_bound for part in parts if part.claims and part.claims.upper_bound is not None]
        has_bound = len(bounds) == len(parts)
        return Claims(
            guarantee=min(guarantees, default=1.0) if len(guarantees) == len(claims) else None,
            upper_bound=math.fsum(bounds) if has_bound else None,
            bound_name="the sum of the groups' bounds" if has_bound else None,
            status="optimal" if all(own.status == "optimal" for own in claims) else "finished",
            notes=notes,
        )

    def solution(self) -> Solution:
        problem = self._problem
        parts = self._parts
        # The groups take turns in the ranking, so that each of its beginnings has them in proportion.
        counts = np.array([len(part.picks) for part in parts])
        group_of = np.repeat(np.arange(len(parts)), counts)
        picks = np.concatenate([part.picks for part in parts])
        gains = np.concatenate([part.gains for part in parts])
        turns = places_in_groups(group_of) / counts[group_of]
        order = np.lexsort((-gains, turns, ~problem.forced[picks]))

        groups = problem.rows.groups
        places = np.empty(problem.rows.n, np.int64)
        places[np.concatenate(self.members)] = np.concatenate([part.owners for part in parts])
        places = np.where(places < counts[groups], (counts.cumsum() - counts)[groups] + places, len(picks))
        owners = np.append(np.argsort(order), len(picks))[places]
        evaluation = Evaluation.of_owners(gains[order], owners, problem.rows.weights)
        value = self.standing()["value"]
        return Solution(
            problem, picks[order], self._claims(), value, gains[order], is_final=True, evaluation=evaluation
        )
