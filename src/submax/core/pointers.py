"""Functions and values that a kernel reaches by their address.

An address is an integer, so a kernel's type does not depend on what lies there. One compiled and cached kernel then
serves every function that a user writes, and none of the user's code gets into the cache, where it could go stale.
"""

from __future__ import annotations

import ctypes
import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .jit import compiled_as, compiler, intrinsic
from .types import Array

_failure = threading.local()


# Functions


@intrinsic
def call_at(types: Any, address: Any, arguments: Any) -> Any:
    """In a kernel: call the C function at this address with a tuple of numbers. It must return a double."""
    from llvmlite import ir

    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.float64(types.int64, arguments), build


class Callback:
    """A Python function that a kernel can call, for as long as this object lives.

    An exception cannot pass through C. So the kernel gets NaN, and then raises `CallbackError`.
    """

    def __init__(self, function: Callable[..., float], *argument_types: Any) -> None:
        def guarded(*args: Any) -> float:
            try:
                return function(*args)
            except BaseException as error:
                _failure.error = error
                return math.nan

        self._thunk = ctypes.CFUNCTYPE(ctypes.c_double, *argument_types)(guarded)
        self.address = int(ctypes.cast(self._thunk, ctypes.c_void_p).value or 0)


class CallbackError(Exception):
    """Turns into the exception that this thread's latest `Callback` raised. A kernel can raise only a constant."""

    def __init__(self) -> None:
        raise vars(_failure).pop("error")


# Values


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with no owner for its arrays. Numba's own record of the owner ends with the call that made it."""
    from numba import types

    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for i, inner in enumerate(kind):
            value = builder.insert_value(value, _borrowed(context, builder, inner, builder.extract_value(value, i)), i)
    return value


@intrinsic
def _size_of(types: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return context.get_constant(types.int64, context.get_abi_sizeof(args[0].type))

    return types.int64(value), build


@intrinsic
def _store(types: Any, value: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, args: Any) -> Any:
        place = builder.inttoptr(args[1], args[0].type.as_pointer())
        builder.store(_borrowed(context, builder, value, args[0]), place, align=8)
        return context.get_dummy_value()

    return types.none(value, types.int64), build


def _load(context: Any, builder: Any, call: Any, args: Any) -> Any:
    place = builder.inttoptr(args[0], context.get_value_type(call.return_type).as_pointer())
    return builder.load(place, align=8)


def _signature(*kinds: Any) -> Any:
    from numba.core.typing import signature

    return signature(*kinds)


@functools.cache  # Numba keeps each intrinsic for good
def loader(kind: Any) -> Any:
    """A function for compiled code, from an address to the value of this Numba type that is parked there."""
    return intrinsic(lambda types, address: (_signature(kind, types.int64), _load))


@intrinsic
def _load_like(types: Any, address: Any, model: Any) -> Any:
    return _signature(model, types.int64, model), _load


def load_like(place: Any, model: Any) -> Any:
    """In a kernel: the value of the model's type that is parked at this address. In Python, the place is the value."""
    return place


compiled_as(load_like, lambda place, model: lambda place, model: _load_like(place, model), inline="always")


def write_value(value: Any, address: int, room: int) -> int:
    """To be compiled for `park`. Returns the bytes that the value takes, and writes it only if they are there."""
    if _size_of(value) <= room:
        _store(value, address)
    return _size_of(value)


@functools.cache
def uncached_writer() -> Callable[[Any, int, int], int]:
    """For the types of a user's values, which must stay out of the cache."""
    import numba

    compiler.load()
    return numba.njit(write_value)


def park(value: Any, write: Callable[[Any, int, int], int]) -> Array:
    """Memory that holds nested tuples of numbers and arrays as compiled code has them.

    The arrays are not copied, so the caller must keep both them and this memory.
    """
    memory = np.empty(write(value, 0, 0) // 8 + 1, np.int64)
    write(value, memory.ctypes.data, memory.nbytes)
    return memory
