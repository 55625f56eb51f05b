"""A portfolio: rounds of several searches, of which the one that has done best gets most of the time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core import costs
from ...core.threads import on_threads
from ...core.types import is_sparse
from ...objectives.quadratic import as_quadratic
from ...problem.facts import Facts
from ...problem.problem import Problem
from ..local_search import descend, swap_width
from ..rounds import Contender, Patience, rounds
from . import tabu
from .form import DENSE_ENTRIES_PER_WORK, pairs_of
from .searcher import Searcher
from .soft_limits import sweep_work

#: The first round's sweeps, and the most of all the time that it takes.
_FIRST_SWEEPS = 40
_FIRST_SHARE = 1 / 20
#: A search's next round brings its time to this many times what it has had, and takes this share of all at most.
_GROWTH = 2.5
_ROUND_SHARE = 0.6
#: Sweeps for each element beyond which more rounds gain more than longer ones.
_SWEEPS_PER_ELEMENT = 10
#: Seconds below which a round would be all overhead.
_SHORTEST_ROUND = 3e-3
#: The share of the elements that a sweep is taken to flip.
_FLIPPED_SHARE = 0.1

#: The cut search needs time for so many of its sweeps.
_LEAST_CUT_SWEEPS = 300
#: The share of the time after which the cut search first runs, and for which it does.
_PRICING_SHARE = 0.06
#: Under a time limit, the share of it after which the bounds are computed.
_BEFORE_BOUNDS = 0.15
#: Without a time limit, the search ends after more than so many rounds without a gain.
_PATIENCE = Patience(rounds=15, negligible=1e-9)
#: Up to the default effort, it also ends when so many rounds agree on the best value; but only under a size limit
#: alone. With penalties or conflicts, rounds often agree on a trap.
_AGREEING = 3

#: It searches for so many seconds, and returns the value reached.
_Method = Callable[[float], float]


def suits_quadratic(facts: Facts) -> bool:
    quadratic = facts.quadratic
    if quadratic is None or facts.rules.tests or (quadratic._form.modular and facts.rules.conflicts is None):
        return False
    return quadratic._cost < costs.POLISH_WORK or facts.seconds > costs.COMPACTING_SECONDS * quadratic._cost


class _Portfolio:
    """Shares `total` seconds, by the searcher's clock."""

    def __init__(self, problem: Problem, searcher: Searcher, total: float) -> None:
        self._problem = problem
        self._searcher = searcher
        self._total = total
        self._n = len(searcher.best)
        matrix = searcher.pairs.matrix
        flip_work = _FLIPPED_SHARE * matrix.size / (1 if is_sparse(matrix) else DENSE_ENTRIES_PER_WORK)
        self._sweep_seconds = (sweep_work(searcher.limits) + flip_work) * costs.FLIP_SECONDS
        #: For one tabu move for each element.
        self._walk_seconds = self._n * tabu.move_work(self._n) * costs.FLIP_SECONDS

    def _contenders(self) -> list[Contender[_Method]]:
        searcher = self._searcher
        matrix = searcher.pairs.matrix
        total = self._total
        if searcher.rules.conflicts is not None:  # annealing cannot keep those
            return [Contender(searcher.by_tabu)]
        contenders: list[Contender[_Method]] = [Contender(searcher.by_annealing)]
        if is_sparse(matrix) and 0 < _LEAST_CUT_SWEEPS * 2 * matrix.nnz * costs.STEP_SECONDS < total:
            # It starts once annealing has found the prices.
            contenders.append(Contender[_Method](searcher.by_cut_search).wait_for(_PRICING_SHARE * total))
        return contenders

    def _round_seconds(self, contender: Contender[_Method], leads: bool, seconds_left: float) -> float:
        searcher = self._searcher
        total = self._total
        first_round = min(max(_FIRST_SWEEPS * self._sweep_seconds, _SHORTEST_ROUND), total * _FIRST_SHARE)
        seconds = max(first_round, (_GROWTH - 1) * contender.spent)
        # The cut search gains from one long round more than from several.
        if contender.search == searcher.by_cut_search:
            seconds = total if leads else max(seconds, _PRICING_SHARE * total)
        else:
            seconds = min(seconds, max(_SWEEPS_PER_ELEMENT * self._n * self._sweep_seconds, _SHORTEST_ROUND))
        seconds = min(seconds, _ROUND_SHARE * total)
        rest = max(0.96 * seconds_left, self._sweep_seconds)
        return rest if 2 * seconds > rest else seconds  # so that no stub of a round is left

    def run(self, effort: float, computes_bounds: bool) -> None:
        """Under a time limit, until the run is halted. Without one, stop sooner if the gains dry up."""
        problem = self._problem
        searcher = self._searcher
        clock = searcher.clock
        end = clock.now + self._total
        searcher.keep(searcher.best)
        contenders = self._contenders()
        searcher.walk(min(self._walk_seconds, _FIRST_SWEEPS * self._sweep_seconds / 4, self._total * _FIRST_SHARE))

        trusts_agreement = effort <= 1 and searcher.rules.size_only and not searcher.rules.unconstrained
        patience = _PATIENCE._replace(agreeing=_AGREEING) if trusts_agreement else _PATIENCE
        turns = rounds(contenders, lambda: clock.now, lambda: searcher.value, end - clock.now, patience, clock.timed)
        for contender, leads, left in turns:
            contender.latest = contender.search(self._round_seconds(contender, leads, left))
            contender.reached = max(contender.reached, contender.latest)
            searcher.charge_round()
            share_done = 1 - (end - clock.now) / self._total
            problem.clock.reach(share_done)
            if clock.timed and computes_bounds and problem.certify and share_done > _BEFORE_BOUNDS:
                problem.certify()


def search_quadratic(problem: Problem, effort: float, timed: bool) -> None:
    clock = problem.clock
    rules = problem.rules
    quadratic = as_quadratic(problem.f)
    assert quadratic is not None
    clock.begin("annealing")
    free = np.flatnonzero(problem.candidates & ~problem.forced)
    if len(free):
        conflicts = rules.conflicts[free][:, free] if rules.conflicts is not None and rules.hereditary else None
        pairs = pairs_of(problem, quadratic, free, conflicts)
        usual_seconds = max(costs.QUADRATIC_SEARCH_SECONDS, costs.QUADRATIC_SECONDS_PER_ENTRY * pairs.matrix.size)
        seconds = max(clock.remaining if timed else effort * usual_seconds, 1e-4)
        streams = problem.rng.spawn(clock.threads if timed else 1)

        def search(rng: np.random.Generator) -> None:
            _Portfolio(problem, Searcher(problem, pairs, free, timed, rng), seconds).run(effort, rng is streams[0])

        on_threads(clock, search, streams)
    # The form that was searched is rounded, so its optimum need not be one of the objective.
    if quadratic._cost + len(free) * np.count_nonzero(problem.best) < costs.POLISH_WORK:
        descend(problem, problem.best, swap_width(problem))
