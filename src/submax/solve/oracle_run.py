"""A method's run on a function that calls Python: what is watched meanwhile, and the calls that come after it."""

from __future__ import annotations

import math

from ..algorithms.ratios import rounded_down
from ..core import costs
from ..core.clock import LIMITS
from ..core.notes import NoteKind, no_bound, without_kind
from ..core.plan import Stage
from ..core.result import number
from ..core.run import Incumbent
from ..objectives.extension import TABLE_LIMIT
from ..oracles.cached import NOISE, CachedOracle
from ..oracles.evaluator import mask_of
from ..problem.facts import Facts
from ..problem.problem import Problem
from . import noise
from .methods import method_of
from .task import Maximizing

#: The sets whose inequalities are gathered. Each takes a call for each element, as do the empty set and the full one.
_SETS = 8
#: The most that the bound takes of the limits.
_CALL_SHARE = 0.4
_TIME_SHARE = 0.2


# The ratio that a run itself proves, where a method's theorem would need more samples than anyone can pay for.


def calls_for_ratio(facts: Facts) -> float:
    """Those to keep from the method; or 0 if it needs no such ratio, or none can be had."""
    n = facts.free
    has_table = n <= TABLE_LIMIT and 2**n <= facts.evaluations
    calls = min((_SETS + 2) * (n + 1), _CALL_SHARE * facts.evaluations)
    return 0 if has_table or not facts.submodular or calls < 3 * (n + 1) else calls


def prove_ratio(problem: Problem) -> None:
    """The value over an upper bound. It needs a submodular f, and holds for this very set, not only in expectation."""
    from ..bounds.certify import despite_withdrawal
    from ..bounds.inequalities import inequality_bound

    run = problem.run
    clock = problem.clock

    def keep(bound: float) -> bool:
        run.record_bound(bound, "submodular inequalities")
        return True

    try:
        sets = min(_SETS, clock.affordable / (len(problem.free) + 1) - 2)
        if run.bound is None and sets >= 0 and problem.f.submodular:
            clock.begin("upper bound")
            despite_withdrawal(lambda: inequality_bound(problem, int(sets), keep))
    finally:
        if run.bound is not None:
            _claim(problem, run.bound.value)


def _claim(problem: Problem, bound: float) -> None:
    run = problem.run
    value = problem.best_value
    if value > bound + problem.slack(bound):
        problem.f._refute("submodular", "the oracle is not submodular: a set exceeded a bound that assumes it is")
    if not (problem.f.submodular and value > 0):
        return
    run.guarantee = rounded_down(min(1.0, value / bound))
    run.details["guarantee_kind"] = "a posteriori"
    run.notes[:] = without_kind(run.notes, NoteKind.NO_GUARANTEE)
    run.note(
        f"the guarantee is a posteriori: the value over an upper bound of {number(bound, up=True)} that this run "
        "proved. The theorem's own ratio would need far more samples."
    )


# A method's run on a function that calls Python: what is watched meanwhile, and the calls that come after it.


class OracleRun:
    """It remembers the best feasible set that is evaluated, and keeps some of the limits for the closing stages.

    That set is `auto`'s answer, and that of any method that is cut short.
    """

    def __init__(self, task: Maximizing) -> None:
        problem = self._problem = task.problem
        clock = task.clock
        assert isinstance(problem.f, CachedOracle)
        self._f = problem.f
        self._f.watcher = self._watch
        self._best: Incumbent | None = None
        #: The value of all the elements, where that is claimed to be the optimum.
        self.everything = math.inf
        if self._f._noisy:
            problem.qualifies()  # which says why there is no guarantee
            if task.facts.wants_bound:
                task.run.note(no_bound("the oracle is noisy"))
            self._fresh_sets = noise.fresh_sets(task.run, self._f)
            clock.keep(clock.share(noise.TIME_SHARE), self._fresh_sets * self._f.calls_per_set)
        elif calls := _calls_for_ratio(task.facts):
            clock.keep(clock.share(_TIME_SHARE), calls * self._f.calls_per_set)

    def _watch(self, key: int, value: float) -> None:
        run = self._problem.run
        if not value > (-math.inf if self._best is None else self._best.value):
            return
        mask = mask_of(key, self._f.n)
        if not self._problem.rules.feasible(mask):
            return
        if self._best is not None:  # the first set is only the start
            run.offered = True
        self._best = Incumbent(mask, value)
        if self._problem.takes_any or (run.target is not None and value >= run.target):
            run.record(mask, value)

    def _keep_best(self) -> None:
        if self._best is not None:
            self._problem.run.record(*self._best)

    def _end_search(self) -> None:
        """The clock goes on, with what was kept."""
        run = self._problem.run
        run.ending = run.clock.resume()
        run.clock.keep(0.0)
        if run.ending:
            self._keep_best()

    def call_afresh(self) -> None:
        self._end_search()
        self._best = None
        noise.value_afresh(self._problem, self._f, self._fresh_sets)

    def prove_ratio(self) -> None:
        self._end_search()
        if self._problem.run.guarantee is None and self._problem.run.best is not None:
            prove_ratio(self._problem)

    def close(self) -> None:
        run = self._problem.run
        best = self._problem.best_value
        self._f.watcher = None
        if best > self.everything + NOISE * self._f.scale:
            evidence = f"all elements are worth {self.everything:g}, but fewer are worth {best:g}"
            self._f._refute("monotone", f"the oracle is not monotone: {evidence}")
        self._f.close()
        if run.stopped_by:
            self._keep_best()
        if self._f._noisy:
            noise.conclude_under_noise(run)


def _calls_for_ratio(facts: Facts) -> float:
    samples = not (facts.f._compiled or facts.f._noisy or facts.f._closed_form) and method_of(facts.method).samples
    return calls_for_ratio(facts) if samples else 0


CLOSING: list[Stage[Facts, Maximizing]] = [
    Stage(
        "fresh calls",
        lambda facts: "the calls that chose the answer flatter it" if facts.f._noisy else None,
        lambda facts: noise.USUAL_CALLS * costs.ORACLE_CALL_SECONDS,
        lambda task: task.helper(OracleRun).call_afresh(),
        always=True,
    ),
    Stage(
        "proved ratio",
        lambda facts: "a sampled method has no guarantee, but a bound gives one" if _calls_for_ratio(facts) else None,
        lambda facts: _calls_for_ratio(facts) * costs.ORACLE_CALL_SECONDS,
        lambda task: task.helper(OracleRun).prove_ratio(),
        ready=lambda task: task.clock.halted in (None, *LIMITS),
        always=True,
    ),
]
