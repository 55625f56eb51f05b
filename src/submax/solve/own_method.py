"""A user's function as a method: what it is handed, and how its work is counted and checked."""

from __future__ import annotations

import contextlib
import inspect
import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..core.clock import Stop
from ..core.run import Improvement, Incumbent
from ..core.state import flip
from ..core.types import Array
from ..problem.problem import Problem

#: It is called with a `Search` and the call's options, and returns a state.
OwnMethod: TypeAlias = Callable[..., Any]


def name_of(function: OwnMethod) -> str:
    function = getattr(function, "func", function)  # of a partial
    return str(getattr(function, "__name__", type(function).__name__))


def keywords_of(function: OwnMethod) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)[1:]


def check_call(function: OwnMethod, options: Mapping[str, Any]) -> None:
    try:
        inspect.signature(function).bind("search", **options)
    except TypeError as error:
        raise TypeError(f"{name_of(function)} must take a search, and then the call's options: {error}") from None


class SearchState:
    """A set that a method changes one element at a time. Elements are positions, from 0 to n - 1."""

    def __init__(self, search: Search, mask: Array, value: float) -> None:
        self._search = search
        problem = self._problem = search._problem
        self._state = problem.state(mask)
        self._tracker = problem.rules.tracker(mask)
        #: The value follows from the gains that were paid for, until an element is flipped whose gain was not.
        self._value = value
        #: Each element's latest gain, and after how many flips that was.
        self._gains = np.zeros(search.n)
        self._stamps = np.full(search.n, -1)
        self._flips = 0

    def __repr__(self) -> str:
        return f"<a state of {np.count_nonzero(self.member)} of {self._search.n} elements>"

    @property
    def member(self) -> Array:
        """A boolean array that marks the set. It is read-only, and follows `flip`."""
        view = self._state.member.view()
        view.flags.writeable = False
        return view

    @property
    def value(self) -> float:
        """f of the set. It counts as an evaluation, unless it follows from gains that were asked for."""
        if math.isnan(self._value):
            self._problem.clock.charge(1)
            self._value = self._problem.value(self._state.member)
            self._report()
        return self._value

    def _position(self, e: int) -> int:
        try:
            position = -1 if isinstance(e, bool) else operator.index(e)
        except TypeError:
            position = -1
        if not 0 <= position < self._search.n:
            raise ValueError(f"an element is a position from 0 to {self._search.n - 1}, not {e!r}")
        return position

    def gain(self, e: int) -> float:
        """The change in f if `e` joins the set, or leaves it when it is a member."""
        return float(self._pay_for(np.array([self._position(e)]))[0])

    def gains(self, elements: Iterable[int]) -> Array:
        """The gain of each element. One call for many is far faster than many for one."""
        given = elements if isinstance(elements, np.ndarray) else np.array(list(elements))
        if given.size and (given.ndim != 1 or given.dtype.kind not in "iu"):
            raise TypeError("gains takes a list of positions; of a boolean mask, pass numpy.flatnonzero(mask)")
        for extreme in (given.min(), given.max()) if given.size else ():
            self._position(int(extreme))
        return self._pay_for(given.astype(np.int64))

    def _pay_for(self, elements: Array) -> Array:
        gains = self._problem.gains(self._state, elements)
        self._gains[elements] = gains
        self._stamps[elements] = self._flips
        if len(elements) and not self._problem.f._compiled:  # an oracle's gain takes the set's own value too
            self._value = self._problem.value(self._state.member)
        return gains

    def fits(self, e: int) -> bool:
        """Whether `e` is outside the set, and the constraints let it join."""
        e = self._position(e)
        self._problem.clock.check()
        return bool(self._problem.rules.allowed[e] and not self._state.member[e] and self._tracker.fits(e, -1))

    def flip(self, e: int) -> None:
        """Add `e`, or remove it when it is a member. The set need be feasible only when it is returned."""
        e = self._position(e)
        f = self._problem.f
        if f._compiled and not f._finite and self._state.gain(e) == -math.inf:  # no state could recover from it
            raise ValueError(f"flipping {e} would make the set worth -inf: {f._why_infinite()}")
        self._tracker.shift(e, -1 if self._state.member[e] else 1)
        flip(self._state, e)
        self._value += float(self._gains[e]) if self._stamps[e] == self._flips else math.nan
        self._flips += 1
        self._search._latest = self
        self._report()
        self._problem.clock.check()

    def copy(self) -> SearchState:
        """Another state of the same set."""
        return SearchState(self._search, self._state.member, self._value)

    def _report(self) -> None:
        """The best feasible set whose value is known is the answer, should the method be cut short."""
        problem = self._problem
        run = problem.run
        if not (self._value > problem.best_value and problem.rules.feasible(self._state.member)):
            return
        # A huge gain that has cancelled leaves the sum wrong, so the sum alone must not end the run.
        if self._value >= run.enough or (run.target is not None and self._value >= run.target):
            self._value = problem.value(self._state.member)
        run.offered = True
        run.record(self._state.member, self._value)


class Search:
    """What a user's method is called with."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        #: The state that was changed last.
        self._latest: SearchState | None = None
        self.n = problem.f.n
        self.rng = problem.rng

    @property
    def labels(self) -> list[Hashable]:
        """The elements' labels, in order of position."""
        return list(self._problem.f.labels)

    def state(self) -> SearchState:
        """A new state. It holds the call's `start`, or else `include`, or else nothing."""
        problem = self._problem
        mask = problem.forced if problem.start is None else problem.start
        return SearchState(self, mask, problem.value(mask) if problem.f._compiled else math.nan)


def _answer_with(problem: Problem, mask: Array) -> None:
    """Even if the method passed through a better set. It is the method that is to be judged."""
    run = problem.run
    value = problem.value(mask)
    if value == -math.inf:
        raise ValueError(f"the method returned a set that is worth -inf: {problem.f._why_infinite()}")
    if problem.start is not None and (at_start := problem.value(problem.start)) > value:
        mask, value = problem.start, at_start
    run.offered = True
    run.best = Incumbent(mask.copy(), value)
    # The last of the running sums may differ from the value by rounding.
    earlier = [step for step in run.history if step.value < value - problem.slack(value)]
    reached = next(iter(run.history[len(earlier) :]), Improvement(run.clock.seconds, run.clock.evaluations, value))
    run.history[:] = [*earlier, reached._replace(value=value)]


def run_own_method(problem: Problem, function: OwnMethod, options: Mapping[str, Any]) -> None:
    name = name_of(function)
    search = Search(problem)
    problem.run.note_no_guarantee(f"nothing is proved here of {name}; `bound=True` says how good its set is")
    try:
        state = function(search, **options)
    except (Stop, KeyboardInterrupt):
        if search._latest is not None and problem.f._compiled:
            with contextlib.suppress(Stop):
                problem.offer(search._latest.member)
        raise
    if not (isinstance(state, SearchState) and state._search is search):
        raise TypeError(f"{name} must return a state that it got from search.state(), not {state!r}")
    if objection := problem.rules.objection(state.member):
        raise ValueError(
            f"{name} returned a set that breaks {objection}. Ask state.fits(e) before adding an element, and go on "
            "adding until any lower limit is met"
        )
    _answer_with(problem, state.member)
