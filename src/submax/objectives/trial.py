"""Trying out what a user wrote and declared: `gain` and `multilinear` against `value`, and the properties on a walk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..core import costs
from ..core.clock import Clock
from ..core.contract import SetFunction
from ..core.jit import interpretable_generic
from ..core.meter import unlimited
from ..core.state import State, flip, gain, gains
from ..core.types import Array
from ..oracles.calls import describe
from .own import OwnFunction

#: Differences below this share of the numbers involved are taken for rounding, which may be that of float32.
_ROUNDING = 1e-5
#: The same for a difference of two values of F. It is narrower, since one coordinate moves F by only a small share.
_DIFFERENCE_ROUNDING = 5e-7
#: The largest set of the walk before a run, and the elements whose first gains decide which ones it takes.
_LARGEST_SET = 128
_SCREENED = 2048
#: The coordinates in which F and its gradient are compared before a run.
_COORDINATES = 3
#: The gains that are timed, and how often. The least time counts, since a busy machine only adds to it.
_TIMED_GAINS = 32
_TIMINGS = 3
#: A timing replaces the estimate of a gain's cost only above so many operations, and so many times that estimate.
_DEAR_GAIN = 2000
_MISJUDGED = 8


class Disagreement(NamedTuple):
    """Of a user's method with `value`. The sets show it, with their values."""

    method: str
    evidence: str
    masks: tuple[Array, ...] = ()
    values: tuple[float, ...] = ()


def _differ(first: float, second: float, scale: float) -> bool:
    return abs(first - second) > _ROUNDING * (scale + abs(first) + abs(second))


@interpretable_generic
def _flip_each(state: State, elements: Array, changes: Array) -> None:
    for i in range(len(elements)):
        changes[i] = gain(state, elements[i])
        flip(state, elements[i])


class _Walk:
    """Flips from the empty set. One call of `value` tests the sum of all the gains since the last."""

    def __init__(self, f: SetFunction) -> None:
        self.f = f
        self.state = f._state()
        self.member = self.state.member
        self._start = self.member.copy()
        self._start_value = self.value = f._value(self._start)
        self._steps: list[tuple[int, float]] = []
        #: The largest gain so far, by which rounding is judged.
        self.scale = 0.0

    def gains(self, elements: Array) -> Array:
        out = np.zeros(len(elements))
        gains(self.state, elements, out, unlimited())
        return out

    def flip(self, elements: Array) -> None:
        changes = np.zeros(len(elements))
        _flip_each(self.state, elements, changes)
        self._steps += zip(elements.tolist(), changes.tolist())
        self.value += changes.sum()
        self.scale = np.abs(changes).max(initial=self.scale)

    def disagreement(self) -> Disagreement | None:
        """Among the flips since the last call."""
        value = self.f._value(self.member)
        if _differ(self.value, value, self.scale + abs(self._start_value)):
            return self._wrong_step(value)
        self._start = self.member.copy()
        self._start_value = self.value = value
        self._steps = []
        return None

    def _wrong_step(self, last_value: float) -> Disagreement:
        """By bisection: the half whose gains are further from the change in value holds a wrong one."""
        f = self.f
        assert isinstance(f, OwnFunction)
        mask = self._start
        first_value = self._start_value
        steps = self._steps
        if not steps:
            found = f"{f.name}.value gave {first_value:.10g} and then {last_value:.10g} for the set {f.describe(mask)}"
            return Disagreement("value", f"{found}; for a noisy function use Oracle(..., noisy=True)")
        while len(steps) > 1:
            early, late = steps[: len(steps) // 2], steps[len(steps) // 2 :]
            middle = mask.copy()
            np.logical_xor.at(middle, [e for e, _ in early], True)
            value = f._value(middle)
            early_error = abs(value - first_value - sum(change for _, change in early))
            late_error = abs(last_value - value - sum(change for _, change in late))
            # An early error is preferred, since it comes with a smaller set.
            if early_error > late_error or early_error > _ROUNDING * (self.scale + abs(value)):
                steps, last_value = early, value
            else:
                steps, mask, first_value = late, middle, value
        ((e, change),) = steps
        after = mask.copy()
        after[e] = not mask[e]
        evidence = (
            f"{f.name}.gain disagrees with {f.name}.value: when the element {f.labels[e]!r} "
            f"{'leaves' if mask[e] else 'joins'} the set {f.describe(mask)}, gain returns {change:.10g}, but value "
            f"changes by {last_value - first_value:.10g}, from {first_value:.10g} to {last_value:.10g}. Mend gain, or "
            "the flip that brought the state there"
        )
        return Disagreement("gain", evidence, (mask, after), (first_value, last_value))

    def follow(
        self, batches: Iterable[Array], is_checked: Callable[[int], bool] = lambda count: True
    ) -> Disagreement | None:
        """Flip each batch. The value is compared after the last, and where `is_checked` accepts the flips so far."""
        count = 0
        for batch in batches:
            self.flip(batch)
            count += len(batch)
            if is_checked(count) and (found := self.disagreement()):
                return found
        return self.disagreement()


def _leaders(walk: _Walk, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Elements for a walk, and their first gains. Half have the largest, since those are likeliest to interact."""
    screened = rng.permutation(walk.f.n)[: max(count, min(_SCREENED, int(costs.TRIAL_WORK / walk.f._gain_cost)))]
    first = walk.gains(screened)
    by_gain = np.argsort(-first, kind="stable")
    best = by_gain[: (count + 1) // 2]
    chosen = np.append(best, np.sort(by_gain[len(best) :]))[:count]
    return screened[chosen], first[chosen]


def _shares_arrays(walk: _Walk, elements: Array, first: Array) -> Disagreement | None:
    """A second state must be empty, while the walk's holds the elements."""
    f = walk.f
    assert isinstance(f, OwnFunction)
    again = _Walk(f).gains(elements)
    for e, before, now in zip(elements, first, again):
        if _differ(before, now, walk.scale):
            evidence = (
                f"{f.name}.empty_state() must make new arrays for all that flip changes: in a new state, the element "
                f"{f.labels[e]!r} gains {before:.10g} at first, but {now:.10g} once another state holds the set "
                f"{f.describe(walk.member)}"
            )
            return Disagreement("empty_state", evidence)
    return None


def _test_declarations(walk: _Walk, elements: Array, first: Array) -> None:
    """On the set of these elements, which the walk holds. A property that fails is withdrawn."""
    f = walk.f
    members = describe(f._named(elements), 12)
    noise = _ROUNDING * (walk.scale + abs(walk.value))
    last = -walk.gains(elements)
    if walk.value < -noise:
        f._refute("nonnegative", f"the objective is not nonnegative: f({members}) = {walk.value:g}")
    for name, fails in (("submodular", last > first + noise), ("monotone", np.minimum(first, last) < -noise)):
        if fails.any():
            i = fails.argmax()
            adds = f"adds {first[i]:g} to the empty set, and {last[i]:g} to the rest of {members}"
            f._refute(name, f"the objective is not {name}: {f.labels[elements[i]]!r} {adds}")


def _time_gains(walk: _Walk, rng: np.random.Generator) -> None:
    """Work without a time limit is sized by `_cost`. A gain far dearer than its data would make that endless."""
    f = walk.f
    members = np.flatnonzero(walk.member)  # a search prices them most, and they often have the most data
    elements = np.append(rng.choice(members, _TIMED_GAINS // 2), rng.choice(f.n, _TIMED_GAINS // 2))
    threshold = max(_DEAR_GAIN, _MISJUDGED * f._gain_cost)
    work = math.inf
    for _ in range(_TIMINGS):
        stopwatch = Clock()
        walk.gains(elements)
        work = min(work, stopwatch.seconds / _TIMED_GAINS / costs.SCATTERED_SECONDS)
        if work < threshold:
            return
    # It is rounded coarsely, so that one machine nearly always gets the same.
    f._cost = f.n * _MISJUDGED ** round(math.log(work, _MISJUDGED))
    f._notes += (
        "a gain takes far longer than the size of its state suggests, so the search was sized by timing it; one seed "
        "may then give another answer on another machine",
    )


def extension_disagreement(f: OwnFunction, points: int, rng: np.random.Generator) -> Disagreement | None:
    """A function that is linear in each coordinate, and equal to f on sets, is its multilinear extension."""
    for _ in range(points if f.n else 0):
        mask = rng.random(f.n) < rng.random()
        value = f._value(mask)
        z = rng.random(f.n)
        mean = f.multilinear(z)
        if _differ(at_the_set := f.multilinear(mask.astype(np.float64)), value, abs(mean)):
            found = f"on the set {f.describe(mask)} it returns {at_the_set:.10g}, but value returns {value:.10g}"
            return Disagreement("multilinear", f"{f.name}.multilinear is not exact: {found}", (mask,), (value,))

        slopes = f.gradient(z) if f.has_gradient else None
        for e in rng.permutation(f.n)[:_COORDINATES].tolist():
            low, high = f.ends(z, e)
            where = f"at x = {z.round(3)}, in the element {f.labels[e]!r}"
            noise = _ROUNDING * abs(high - low) + _DIFFERENCE_ROUNDING * (abs(mean) + abs(value))
            if abs(mean - low - z[e] * (high - low)) > noise:
                return Disagreement("multilinear", f"{f.name}.multilinear is not linear in each coordinate: {where}")
            if slopes is not None and abs(slopes[e] - (high - low)) > noise:
                found = f"{where}, gradient returns {slopes[e]:.10g}, but the slope of multilinear is {high - low:.10g}"
                return Disagreement("gradient", f"{f.name}.gradient disagrees with {f.name}.multilinear: {found}")
    return None


def _until(is_late: Callable[[], bool], elements: Array) -> Iterator[Array]:
    """In batches, each as long as all before it. The first two elements come in any case."""
    done = 0
    while done < len(elements) and (done < 2 or not is_late()):
        end = max(1, 2 * done)
        yield elements[done:end]
        done = end


def _try_gains(f: SetFunction, size: int, is_late: Callable[[], bool]) -> Disagreement | None:
    """Elements join, leave in another order, and some join again. A faulty flip shows in the gains after it."""
    rng = np.random.default_rng(0)
    walk = _Walk(f)
    elements, first = _leaders(walk, size, rng)
    if not isinstance(f, OwnFunction):  # its gains are ours, and only what is assumed of it is in doubt
        for batch in _until(is_late, elements):
            walk.flip(batch)
        held = walk.member[elements]
        _test_declarations(walk, elements[held], first[held])
        return None

    def is_checked(count: int) -> bool:
        return count in (1, 4, 16) and not is_late()

    if found := walk.follow(_until(is_late, elements), is_checked):
        return found
    held = walk.member[elements]
    elements, first = elements[held], first[held]
    if found := _shares_arrays(walk, elements, first):
        return found
    _test_declarations(walk, elements, first)
    _time_gains(walk, rng)
    leaving = rng.permutation(elements)[: (len(elements) + 1) // 2]
    return walk.follow(_until(is_late, leaving), is_checked) or walk.follow(_until(is_late, leaving[::-1]), is_checked)


def try_out(f: SetFunction, largest: int, uses_extension: bool, is_late: Callable[[], bool]) -> None:
    """Before a run whose sets have at most `largest` elements. A disagreement is an error."""
    for part in f._declared:
        found = None
        if part._compiled and part._finite and part.n:
            found = _try_gains(part, min(part.n, largest + 1, _LARGEST_SET), is_late)
        if isinstance(part, OwnFunction) and part._closed_form and uses_extension:
            found = found or extension_disagreement(part, 1, np.random.default_rng(0))
        if found:
            raise ValueError(found.evidence)


def disagreement_on(f: SetFunction, mask: Array) -> Disagreement | None:
    """After a run: whether the gains of its answer add up to its value."""
    for part in f._declared:
        if isinstance(part, OwnFunction) and part._compiled:
            if found := _Walk(part).follow([np.flatnonzero(mask)], lambda count: False):
                return found
    return None


def disagreements(f: OwnFunction, samples: int, rng: np.random.Generator) -> list[Disagreement]:
    """In depth, with about so many values: up to the full set, down again, and at random among the best elements."""
    found = []
    if f._compiled and f.n:
        walk = _Walk(f)
        elements, first = _leaders(walk, min(f.n, 12), rng)
        stride = math.ceil(4 * f.n / samples)
        ends = np.arange(stride, f.n, stride)
        found.append(
            walk.follow(np.split(rng.permutation(f.n), np.union1d([1], ends)))
            or _shares_arrays(walk, elements, first)
            or walk.follow(np.split(rng.permutation(f.n), ends))
            or walk.follow(rng.choice(elements, (samples // 2, 1)))
        )
    if f._closed_form:
        found.append(extension_disagreement(f, math.ceil(samples / 50), rng))
    return [disagreement for disagreement in found if disagreement]
