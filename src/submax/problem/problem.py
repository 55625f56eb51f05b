"""A checked request, as the algorithms see it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import costs
from ..core.clock import Clock
from ..core.contract import SetFunction
from ..core.notes import NEEDS_NONNEGATIVE, no_guarantee
from ..core.run import Run
from ..core.state import State, apart, gains
from ..core.threads import on_threads
from ..core.types import Array, Executor
from ..objectives.extension import Extension
from .facts import Facts
from .initial_solution import find_initial_solution
from .rules import Rules

#: A bound this close to the value, relative to it, proves it optimal. For integer values the bound must meet it.
TOLERANCE = 1e-9
NO_PRECISION = (
    "no proof of optimality: the objective's numbers differ too much in size for float64 to carry one; scale them more "
    "evenly, or say 'never' with `exclude` or Conflicts"
)
NEEDS_MONOTONE = no_guarantee("this method's proof needs a monotone objective, and this one is not known to be")


@dataclass
class Problem:
    """Maximize f over the sets that hold `forced`, lie within `forced` + `free`, and obey `rules`.

    Seen as a function of the free elements alone, f stays submodular, monotone and non-negative if it was, so
    every guarantee holds against the optimum under the same `include` and `exclude`.
    """

    f: SetFunction
    rules: Rules
    forced: Array  # a mask
    free: Array  # positions
    start: Array | None  # a feasible mask
    rng: np.random.Generator
    run: Run
    executor: Executor | None = None
    #: Computes the upper bound, if one was asked for and is still to come.
    certify: Callable[[], None] | None = None
    #: The seconds that may go into checking the conditions of a guarantee.
    patience: float = 0.25
    #: The size that `Exactly` asks for, in a problem whose rules no longer do.
    owed: int = 0
    #: The objective as it was given, where `f` has had its big-M coefficients clipped.
    asked: SetFunction | None = None
    #: A feasible set, once one has been found.
    initial_solution: Array | None = None
    #: Whether the method may answer with any good set, such as one that a bound has turned up. A published one may not.
    takes_any: bool = False
    #: Branches on from where a family's own bound got to, if that is better than HiGHS on the whole problem.
    branch: Callable[[], None] | None = None

    @property
    def clock(self) -> Clock:
        return self.run.clock

    @property
    def original(self) -> SetFunction:
        """The objective as it was given."""
        return self.asked or self.f

    def value(self, mask: Array) -> float:
        """The original objective, from scratch."""
        return self.original._value(mask)

    @property
    def integral(self) -> bool:
        return self.original._integral

    def slack(self, value: float) -> float:
        """The error that a proof of this value's optimality can bear."""
        if self.integral and abs(value) < 2**50:  # any better value is better by at least 1
            return 0.25
        return TOLERANCE * abs(value)

    def prove(self, mask: Array, error: float) -> bool:
        """Offer a set that is optimal for `f` but for this error, and end the search if that carries a proof."""
        value = self.offer(mask)
        proved = value > -np.inf and self.f._value(mask) + error <= value + self.slack(value)
        if proved:
            self.run.optimal = True
        else:
            self.run.note(NO_PRECISION)
        return proved

    @property
    def candidates(self) -> Array:
        return self.rules.candidates

    def matroids_hold(self, *orders: Array) -> bool:
        """Check the tests' declarations along these orders. On a violation, drop the guarantee and the bound.

        Returns whether no violation has been found, now or earlier.
        """
        run = self.run
        if self.rules.tests and orders and run.not_a_matroid is None:
            run.not_a_matroid = self.rules.counterexample(orders)
            if run.not_a_matroid is not None:
                run.guarantee = None
                run.bound = None
                run.enough = np.inf
                run.note_no_guarantee(run.not_a_matroid)
        return run.not_a_matroid is None

    @property
    def can_check(self) -> bool:
        """Whether there is time to work out if f is submodular."""
        return self.f._check_seconds <= min(self.patience, max(self.clock.remaining, 0.0) / 4)

    def describe(self, **asked: Any) -> Facts:
        """As things stand. `asked` are the facts that come from the call's other arguments."""
        clock = self.clock
        return Facts(
            self.f,
            self.rules,
            len(self.free),
            max(clock.remaining, 0.0),
            clock.affordable,
            has_start=self.start is not None,
            on_cluster=self.executor is not None,
            asked=self.asked,
            can_check=self.can_check,
            **asked,
        )

    def relaxed(self) -> Problem:
        """The problem with `Exactly(k)` read as `AtMost(k)`. Smaller sets are searched, but not kept as answers."""
        rules = copy.copy(self.rules)
        rules.least = 0
        vars(rules).pop("candidates", None)
        return replace(self, rules=rules, owed=max(self.owed, self.rules.least))

    @property
    def origin(self) -> Array:
        """A feasible set from which to search."""
        if self.start is None and self.initial_solution is None:
            self.initial_solution = find_initial_solution(self.rules)
        return np.array(self.initial_solution if self.start is None else self.start)

    @property
    def best(self) -> Array:
        return self.origin if self.run.best is None else self.run.best.mask.copy()

    @property
    def best_value(self) -> float:
        return -np.inf if self.run.best is None else self.run.best.value

    def state(self, mask: Array | None = None, growing: bool = False) -> State:
        state = self.f._state_at(self.forced if mask is None else mask, self.clock.meter, growing)
        self.clock.check()
        return state

    def shares_out(self, count: int) -> bool:
        """Whether so many gains are worth several threads."""
        return self.run.clock.threads > 1 and count * self.f._gain_cost > costs.THREAD_WORK

    def gains(self, state: State, elements: Array) -> Array:
        """The gains of many elements: one batch for an oracle, and on threads where that pays."""
        run = self.run
        out = np.zeros(len(elements))
        # The gain of a removal may use the state's scratch arrays, which threads cannot share.
        if self.shares_out(len(elements)) and not state.member[elements].any():
            states = [state, *(apart(state) for _ in range(1, run.clock.threads))]
            shares = zip(states, np.array_split(elements, len(states)), np.array_split(out, len(states)))
            on_threads(run.clock, lambda share: gains(*share, run.clock.meter), shares)
        else:
            gains(state, elements, out, run.clock.meter)
        run.clock.check()
        return out

    def extension(self, samples: int | None) -> Extension:
        run = self.run
        extension = Extension(
            self.f, self.free, self.forced, samples, self.rng, run.clock.meter, 32, run.clock.affordable
        )
        run.clock.check()
        if not extension.exact:
            run.note_no_guarantee(
                f"F was estimated from {extension.samples} samples, too few for the proof, which is "
                f"applied only to the exact F (2**{len(self.free)} values)"
            )
        return extension

    def complement(self, mask: Array) -> Array:
        other = mask.copy()
        other[self.free] ^= True
        return other

    def offer(self, mask: Array) -> float:
        """Evaluate a candidate from scratch and keep it if it is feasible and the best. Stops a halted run."""
        value = self.value(mask) if self.rules.feasible(mask) else -np.inf
        self.run.offered |= self.clock.halted is None
        if value > -np.inf and np.count_nonzero(mask) >= self.owed:
            self.run.record(mask, value)
        self.clock.check()
        return value

    def require_finite(self, method: str) -> None:
        if not self.f._finite:
            raise ValueError(f"{method} visits arbitrary sets, but {self.f._why_infinite()}")

    def qualifies(self, *, monotone: bool = False) -> bool:
        """Whether f meets the conditions of a guarantee. If not, the run gets a note."""
        f = self.original
        if f._noisy:
            self.run.note_no_guarantee("the oracle is noisy, and the proofs need its exact values")
        elif not self.can_check:
            self.run.note_no_guarantee(
                "checking that the kernel is positive semidefinite would take long beside this run; "
                "read f.monotone first, which checks it once, or use method 'auto' without a time limit"
            )
        elif not f.submodular:
            self.run.note_no_guarantee(f._why_not_submodular)
        elif monotone and not f.monotone:
            self.run.note(NEEDS_MONOTONE)
        elif not f.nonnegative:
            self.run.note(NEEDS_NONNEGATIVE)
        else:
            return True
        return False

    def claim(self, ratio: float, *, monotone: bool = False) -> None:
        """Report the guarantee of a method that has run to its end, if f meets the conditions."""
        if self.qualifies(monotone=monotone) and self._test_matroids():
            if self.run.drifted:
                self.run.note_no_guarantee("the gains lost too many digits to rounding; scale the data more evenly")
            elif ratio > 0:
                self.run.guarantee = max(self.run.guarantee or 0.0, min(ratio, 1.0))
            else:
                self.run.note_no_guarantee("the steps were too coarse for the proof to leave one; use more steps")

    def _test_matroids(self) -> bool:
        """Along the orders that matter to this run: from its best set, away from it, and by gain."""
        if not self.rules.tests:
            return True
        shuffled = np.random.default_rng(0).permutation(self.free)
        orders = [shuffled[np.argsort(~self.best[shuffled], kind="stable")], shuffled[::-1]]
        if self.f._compiled:
            orders.append(self.free[np.argsort(-self.f._first_gains()[self.free], kind="stable")])
        return self.matroids_hold(*orders)

    def extendibility(self) -> int | None:
        """That of the rules. If it is not known, the run gets a note."""
        if (p := self.rules.extendibility) is None:
            self.run.note_no_guarantee("the IndependenceSystem has no p; if it is p-extendible, declare that")
        return p

    def unproven(self, method: str, covered: str) -> None:
        self.run.note_no_guarantee(f"the proof of {method} covers only {covered}")
