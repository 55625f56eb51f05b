"""The one loop that gives searches their rounds. Those that do best get most, and it ends when the gains dry up."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ..core import costs
from ..problem.problem import Problem

Search = TypeVar("Search")

#: A search that is behind still gets this share of what the leader gets.
_BEHIND = 0.2
#: Each round has this many times the sweeps of the last.
_GROWTH = 1.4
#: The most of the time left that a round takes, and of all the time.
_SHARE_OF_REST = 0.8
_SHARE_OF_ALL = 0.25


class Patience(NamedTuple):
    """A search ends when it has gained nothing for more than all of these."""

    rounds: float = math.inf
    time: float = 0.0
    #: As a multiple of the time until its latest gain.
    factor: float = 0.0
    #: A gain of this share of the value, or less, is none. Nor is one of this amount.
    negligible: float = 0.0
    least_gain: float = 0.0
    #: It also ends once so many rounds since that gain have each, by themselves, come to the best value.
    agreeing: float = math.inf


#: Of an annealing without a time limit.
_PATIENCE = Patience(rounds=30, factor=3)


@dataclass(eq=False)
class Contender(Generic[Search]):
    search: Search
    #: The time that it has had, and the best value that it has reached, which its round is to keep up to date.
    spent: float = 0.0
    reached: float = -math.inf
    #: The value at which its latest round ended, if that round melted the set or began afresh.
    latest: float = -math.inf

    def wait_for(self, time: float) -> Contender[Search]:
        """It starts when the leader has had so much."""
        self.spent = _BEHIND * time
        return self


def rounds(
    contenders: Sequence[Contender[Search]],
    now: Callable[[], float],
    best_value: Callable[[], float],
    total: float,
    patience: Patience = Patience(),  # noqa: B008  (it is a tuple)
    until_halted: bool = False,
) -> Iterator[tuple[Contender[Search], bool, float]]:
    """Each round goes to the contender that has had least of its share. The caller chooses its length, and runs it.

    Yields it, whether it leads, and the time that is left. Time is in any unit that `now` counts, such as sweeps.
    """
    started = now()
    record = best_value()
    gained_at = 0.0
    idle_rounds = agreeing = 0
    while (elapsed := now() - started) < total or until_halted:
        has_dried_up = elapsed - gained_at > max(patience.time, patience.factor * gained_at)
        if ((idle_rounds > patience.rounds and has_dried_up) or agreeing >= patience.agreeing) and not until_halted:
            return
        lead = max(own.reached for own in contenders)
        leaders = [own for own in contenders if own.reached >= lead and own.reached > -math.inf]
        chosen = min(contenders, key=lambda own: own.spent if own in leaders else own.spent / _BEHIND)
        yield chosen, chosen in leaders, total - elapsed

        chosen.spent += now() - started - elapsed
        idle_rounds += 1
        negligible = max(patience.least_gain, patience.negligible * abs(record) if record > -math.inf else 0)
        agreeing += chosen.latest >= best_value() - negligible
        if best_value() > record + negligible:
            record = best_value()
            gained_at = now() - started
            idle_rounds = agreeing = 0


def anneal_in_rounds(
    problem: Problem, anneal: Callable[[int], float], first: int, most: int, effort: float, timed: bool
) -> None:
    """`anneal` makes so many sweeps, from `first` to `most`, offers what it finds, and returns the operations done."""
    clock = problem.clock.part(timed=timed)
    total = clock.remaining if timed else effort * costs.ANNEALING_SECONDS
    sweeps = float(first)
    for _, _, left in rounds(
        [Contender(anneal)], lambda: clock.now, lambda: problem.best_value, total, _PATIENCE, timed
    ):
        started = clock.now
        made = max(1, int(sweeps))
        clock.pay(anneal(made) * costs.SCATTERED_SECONDS / costs.STEP_SECONDS)
        took = max(clock.now - started, 1e-6)
        clock.reach(1 - (left - took) / total if total else None)
        seconds = min(_SHARE_OF_REST * (left - took), _SHARE_OF_ALL * total)
        sweeps = min(_GROWTH * made + 1, most, made * seconds / took)
