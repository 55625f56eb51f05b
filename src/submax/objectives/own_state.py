"""The search state of a user's `gain` and `flip`.

Kernels call the two by address. Where they are compiled, that is the address of their machine code, and otherwise that
of a callback into Python. So every such objective runs on the same kernels.
"""

from __future__ import annotations

import ctypes
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core.compile_clock import compiling
from ..core.contract import SetFunction
from ..core.jit import compiler, inline, is_compiled
from ..core.meter import ALLOWED, USED, spend
from ..core.pointers import Callback, CallbackError, call_at, loader, park, uncached_writer
from ..core.state import gain as gain_of
from ..core.types import Array
from ..oracles.calls import describe

#: What a state's callback is asked for: a gain, a flip, or the reason why the compiled one failed.
_GAIN, _FLIP, _WHY_NO_GAIN, _WHY_NO_FLIP = range(4)
#: The pairs of compiled functions whose entry points are kept.
_KEPT_ENTRIES = 64


class _Addresses(NamedTuple):
    member: Array
    #: Each element's position as the user has it, and the set in that order. A sum may have changed the order.
    places: Array
    their_member: Array
    #: Each function takes its context and a position, and returns NaN if it fails.
    gain_at: int
    gain_context: int
    flip_at: int
    flip_context: int
    callback_at: int
    #: The loop of `gains`, compiled with the user's `gain` inside it. It is 0 if that is not compiled.
    gains_at: int

    @inline
    def gain(self, e: int) -> float:
        change = call_at(self.gain_at, (self.gain_context, self.places[e]))
        if not abs(change) < math.inf:
            if self.gain_at != self.callback_at:
                call_at(self.callback_at, (np.int64(_WHY_NO_GAIN), self.places[e]))
            raise CallbackError
        return change

    @inline
    def gains(self, elements: Array, out: Array, meter: Array) -> None:
        done = 0
        if self.gains_at and elements.itemsize == elements.strides[0] == out.strides[0] == 8:
            arrays = (self.places.ctypes.data, elements.ctypes.data, out.ctypes.data, meter.ctypes.data)
            done = int(call_at(self.gains_at, (self.gain_context, len(elements), *arrays)))
        for i in range(done, len(elements)):  # this also raises the error at which the compiled loop stopped
            if not spend(meter, 1):
                return
            out[i] = gain_of(self, elements[i])

    @inline
    def flip(self, e: int) -> None:
        joins = not self.member[e]
        if call_at(self.flip_at, (self.flip_context, self.places[e])) != 0:
            if self.flip_at != self.callback_at:
                call_at(self.callback_at, (np.int64(_WHY_NO_FLIP), self.places[e]))
            raise CallbackError
        # They are set, and not toggled, since a user's `flip` may have changed `member` itself.
        self.member[e] = joins
        self.their_member[self.places[e]] = joins


class OwnState(_Addresses):
    """Unlike a plain named tuple it has attributes, which keep alive what the addresses point to."""

    theirs: Any
    kept: list[object]
    renew: Callable[[], OwnState]

    def apart(self) -> OwnState:
        """A user's `gain` may write to its state, if only for a moment, so each thread has a copy."""
        other = self.renew()
        other.member[:] = self.member
        other.their_member[:] = self.their_member
        for array, copy in zip(arrays_in(self.theirs), arrays_in(other.theirs)):
            if copy.flags.writeable and not np.may_share_memory(array, copy):
                copy[...] = array
        return other


def arrays_in(value: object) -> Iterator[Array]:
    """Those in nested tuples."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for inner in value:
            yield from arrays_in(inner)


def _no_flip(state: Any, member: Array, e: int) -> None:
    """For a `gain` that reads only constants and `member`."""


@functools.cache
def _compiled_no_flip() -> Any:
    import numba

    return numba.njit(_no_flip)


def _function_named(source: object, name: str) -> Callable[..., Any] | None:
    function = getattr(source, name, None)
    if function is None:
        return None
    if is_compiled(getattr(function, "__func__", None)):  # compiled code cannot take `self`, so it was meant as static
        function = function.__func__
    try:
        inspect.signature(getattr(function, "py_func", function)).bind("state", "member", "e")
    except TypeError:
        raise TypeError(
            f"{type(source).__name__}.{name} must be a function of (state, member, e); in the class, write "
            f"`{name} = staticmethod({name})`. If it is meant for something else, rename it."
        ) from None
    except ValueError:  # a function of C has no signature
        pass
    return function


def _require_plain(value: object, name: str) -> None:
    if isinstance(value, tuple):
        for inner in value:
            _require_plain(inner, name)
    elif not (value is None or isinstance(value, np.ndarray | np.number | np.bool_ | int | float | complex)):
        raise TypeError(
            f"{name}.empty_state() holds a {type(value).__name__}, but a compiled `gain` takes only tuples of NumPy "
            "arrays and numbers. Of a sparse matrix, pass its indptr, indices and data."
        )


@functools.lru_cache(_KEPT_ENTRIES)
def _entry_points(gain: Any, flip: Any, kind: Any, versions: object) -> tuple[Any, ...]:
    """C functions whose context is the address of a parked (state, member). `versions` only keys the cache."""
    import numba

    load = loader(kind)

    def gain_entry(context: int, e: int) -> float:
        state, member = load(context)
        try:
            return float(gain(state, member, e))
        except Exception:
            return math.nan

    def flip_entry(context: int, e: int) -> float:
        state, member = load(context)
        try:
            flip(state, member, e)
        except Exception:
            return math.nan
        return 0.0

    def gains_entry(context: int, count: int, places: Any, elements: Any, out: Any, meter_at: Any) -> float:
        """Returns how many it has done. Loading the state once, and not for each gain, halves a short gain's time."""
        state, member = load(context)
        meter = numba.carray(meter_at, ALLOWED + 1)
        for i in range(count):
            if not spend(meter, 1):
                return i
            try:
                out[i] = float(gain(state, member, places[elements[i]]))
            except Exception:
                out[i] = math.nan
            if not abs(out[i]) < math.inf:
                meter[USED] -= 1  # the caller asks for it again
                return i
        return count

    for_one = numba.cfunc("float64(int64, int64)")
    for_many = numba.cfunc(
        "float64(int64, int64, CPointer(int64), CPointer(int64), CPointer(float64), CPointer(int64))"
    )
    with compiling.stopped():
        return for_one(gain_entry), for_one(flip_entry), for_many(gains_entry)


class Increments:
    """A user's `empty_state`, `gain` and `flip`, as they are now. `elements` has the user's own order."""

    def __init__(self, source: object, elements: SetFunction) -> None:
        self._name = type(source).__name__
        self._elements = elements
        self.empty_state: Callable[[], Any] = getattr(source, "empty_state", tuple)
        gain = _function_named(source, "gain")
        flip = _function_named(source, "flip")
        if gain is None:
            raise TypeError(f"{self._name} has a `flip` but no `gain`; define gain(state, member, e) too, or neither")
        self._gain = gain
        self._flip: Callable[..., Any] = flip or (_compiled_no_flip() if is_compiled(gain) else _no_flip)
        self.is_compiled = is_compiled(self._gain) and is_compiled(self._flip)
        self.is_half_compiled = is_compiled(self._gain) != is_compiled(self._flip)
        self._entries: dict[object, tuple[Any, ...]] = {}

    def _call(self, theirs: Any, member: Array, request: int, e: int) -> float:
        """Raises an error that shows the set and the element, if the user's function fails."""
        is_gain = request in (_GAIN, _WHY_NO_GAIN)
        try:
            change = float(self._gain(theirs, member, e)) if is_gain else self._flip(theirs, member, e)
        except Exception as error:
            raise ValueError(self._failure(member, is_gain, e, f"raised {type(error).__name__}: {error}")) from error
        if is_gain and not math.isfinite(change):
            hint = ". It must be finite. Rounding may leave a running total just below zero, which has no root."
            raise ValueError(self._failure(member, is_gain, e, f"returned {change}") + hint)
        if request in (_WHY_NO_GAIN, _WHY_NO_FLIP):
            raise ValueError(self._failure(member, is_gain, e, "failed, though not when it was called again"))
        return change if is_gain else 0.0

    def _failure(self, member: Array, is_gain: bool, e: int, what: str) -> str:
        members = describe(self._elements._named(np.flatnonzero(member)), 12)
        function = f"{self._name}.{'gain' if is_gain else 'flip'}"
        return f"for the element {self._elements.labels[e]!r} and the set {members}, {function} {what}"

    def _compile(self, kind: Any) -> tuple[Any, ...]:
        # A first call from Python lets Numba's own errors point at the user's lines.
        if self._elements.n:
            theirs = self.empty_state()
            member = np.zeros(self._elements.n, bool)
            for is_member in (False, True):  # the element leaves again, in case the arrays are shared by mistake
                self._call(theirs, member, _GAIN, 0)
                self._call(theirs, member, _FLIP, 0)
                member[0] = not is_member
        # `recompile` makes new versions of one function, such as after a change to a global that it reads.
        functions = (self._gain, self._flip)
        versions = tuple(code.entry_point for own in functions for code in getattr(own, "overloads", {}).values())
        return _entry_points(*functions, kind, versions)

    def state(self, places: Array) -> OwnState:
        theirs = self.empty_state()
        member, their_member = np.zeros((2, len(places)), bool)
        compiler.load()  # even a `gain` in Python is called by its address, which only a kernel can do
        callback = Callback(functools.partial(self._call, theirs, their_member), ctypes.c_int64, ctypes.c_int64)
        kept: list[object] = [callback]
        functions = (callback.address, _GAIN, callback.address, _FLIP)
        gains_at = 0
        if self.is_compiled:
            import numba

            _require_plain(theirs, self._name)
            kind = numba.typeof((theirs, their_member))
            with compiling.for_a_user():
                if kind not in self._entries:
                    self._entries[kind] = self._compile(kind)
                memory = park((theirs, their_member), uncached_writer())
            gain_entry, flip_entry, gains_entry = self._entries[kind]
            kept += [memory, self._entries[kind]]
            functions = (gain_entry.address, memory.ctypes.data, flip_entry.address, memory.ctypes.data)
            gains_at = gains_entry.address
        state = OwnState(member, places, their_member, *functions, callback.address, gains_at)
        state.theirs = theirs
        state.kept = kept
        state.renew = functools.partial(self.state, places)
        return state
