"""What the stages of `maximize` work on, and how rival searches share its time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..core.contract import SetFunction
from ..core.plan import Stage, Task
from ..core.run import Incumbent, Run
from ..problem.constraints import Constraints
from ..problem.facts import Facts
from ..problem.problem import Problem
from ..problem.rules import Rules
from ..search.rounds import Contender, rounds

if TYPE_CHECKING:
    from ..bounds.certify import Certifier

#: (problem, effort, timed), like an engine's search.
Search = Callable[[Problem, float, bool], None]
Table: TypeAlias = "Sequence[Stage[Facts, Maximizing]]"

#: The methods that may answer with any good set. The others return their own, as published.
STRATEGIES = ("auto", "exact")
#: With fewer seconds left than this, a search that only prepares for other work does less in proportion.
_FULL_EFFORT_SECONDS = 4
#: The share of the time that the trials of a race take together.
_TRIAL_SHARE = 0.3
#: The share of the rest that goes to those that lost their trial.
_BEHIND_SHARE = 0.15
#: The share of the time for a first race, if bounds are to follow it.
_BEFORE_BOUNDS = 0.25


def preparatory_effort(seconds: float) -> float:
    return min(1.0, seconds / _FULL_EFFORT_SECONDS)


class Maximizing(Task[Facts]):
    def __init__(self, problem: Problem, facts: Facts, table: Table, options: Mapping[str, Any] = {}) -> None:
        super().__init__(problem.run, facts)
        self.problem = problem
        #: The stages that it follows. A problem that is derived from this one follows them too.
        self.table = table
        #: Those of a method that was asked for by name.
        self.options = options
        self.certifier: Certifier | None = None
        if facts.wants_bound and not facts.f._noisy:
            from ..bounds import certify

            self.certifier = certify.Certifier(problem, problem.takes_any, facts.method == "exact")
        #: Plain sets, which are handed in only after the search, so that they do not steer it.
        self.aside: list[Incumbent] = []
        #: The searches of the latest race.
        self.entrants: list[tuple[str, Search]] = []

    def facts_now(self) -> Facts:
        """With what the earlier stages have left of the limits."""
        return replace(self.facts, seconds=max(self.clock.remaining, 0.0), evaluations=self.clock.affordable)

    def race(self, entrants: list[tuple[str, Search]]) -> None:
        """Without a time limit each search does all its work in turn, so the result is at least that of the first."""
        self.entrants = entrants
        facts = self.facts
        try:
            if facts.fills_time and len(entrants) > 1:
                if self.problem.certify:  # the bounds need a good set, and would find no time left after the race
                    self.share(self.clock.share(_BEFORE_BOUNDS))
                if self.problem.certify and not self.run.optimal:
                    self.problem.certify()
                self.share(self.clock.remaining)
                self.clock.check()
                return
            for name, search in entrants:
                if not self.run.optimal:
                    with self.stage(name):
                        search(self.problem, facts.effort, facts.fills_limits)
        finally:
            self.hand_in()

    def hand_in(self) -> None:
        """The sets that were kept aside."""
        while self.aside:
            self.run.record(*self.aside.pop(0))

    def share(self, seconds: float) -> None:
        """No search is best on all inputs. So each has a trial, and those that do best get most of the time."""
        problem = self.problem
        contenders = [Contender(entrant) for entrant in reversed(self.entrants)]
        start = Incumbent(problem.best, problem.best_value)
        for contender, leads, left in rounds(
            contenders, lambda: self.clock.seconds, lambda: problem.best_value, seconds
        ):
            if self.run.optimal:
                return
            if not contender.spent and len(contenders) > 1:
                contender.reached = self._spell(*contender.search, _TRIAL_SHARE * seconds / len(contenders), start)
            else:
                # A leader makes one long run. Those behind come last, when they can polish its set.
                leaders = sum(own.reached == contender.reached for own in contenders)
                share = (1 - _TRIAL_SHARE) * (1 - _BEHIND_SHARE * (leaders < len(contenders))) / leaders
                length = min(left, share * seconds) if leads and len(contenders) > 1 else left
                self._spell(*contender.search, length, Incumbent(problem.best, problem.best_value))

    def _spell(self, name: str, search: Search, seconds: float, start: Incumbent) -> float:
        """Run a search from a set for so many seconds. Returns the value that it reached."""
        run = Run(self.clock.part(seconds), on_record=self.run.record)
        run.notes = self.run.notes
        run.record(*start)
        with self.stage(name), run.clock.to_its_end():
            search(replace(self.problem, run=run, certify=None), self.facts.effort, True)
        self.run.optimal |= run.optimal
        assert run.best is not None
        return run.best.value


def derived_problem(problem: Problem, f: SetFunction, constraint: Constraints, run: Run) -> Problem:
    """One on other elements, whose run passes its sets on."""
    nothing = np.zeros(f.n, bool)
    rules = Rules(constraint, f, nothing, ~nothing)
    # It has no patience for checking a guarantee, which would not carry over.
    return Problem(f, rules, nothing, np.arange(f.n), None, problem.rng, run, patience=-1.0, takes_any=True)
