"""A user's concave function of a number, which kernels call by its address."""

from __future__ import annotations

import contextlib
import ctypes
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.compile_clock import compiling
from ..core.jit import is_compiled, kernel
from ..core.pointers import Callback, call_at
from ..core.types import Array

#: The function is tried at so many even steps, and as many that grow by a factor.
_POINTS = 500
#: The least positive total that is tried, as a share of the largest.
_SMALLEST = 1e-9
#: Differences below this share of the largest value are taken for rounding.
_NOISE = 1e-9


@kernel
def _call_on_each(address: int, totals: Array, out: Array) -> None:
    for j in range(len(totals)):
        out[j] = call_at(address, (totals[j],))


def _height(function: Callable[[float], Any], total: float) -> float:
    try:
        with np.errstate(all="ignore"):
            height = float(function(total))
    except Exception as error:
        raise ValueError(f"`concave` raised {type(error).__name__} for the total {total:g}: {error}") from error
    if not math.isfinite(height):
        raise ValueError(f"`concave` is {height} at the total {total:g}; it must be finite, as log(1 + x) is")
    return height


def _require_concave(totals: Array, heights: Array) -> None:
    shares = (totals[1:-1] - totals[:-2]) / (totals[2:] - totals[:-2])
    sags = (1 - shares) * heights[:-2] + shares * heights[2:] - heights[1:-1]
    if sags.max(initial=0.0) > _NOISE * np.abs(heights).max():
        raise ValueError(
            f"`concave` curves upwards near the total {totals[1 + sags.argmax()]:.3g}, so the sum would not be "
            "submodular; for such a function, subclass submax.Objective"
        )


def _as_machine_code(function: Any) -> Any:
    """A C function that returns NaN where the user's raises. None if Numba cannot compile it."""
    import numba

    with contextlib.suppress(Exception), compiling.for_a_user(), compiling.stopped(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        is_plain = hasattr(function, "__code__") and not is_compiled(function)
        callee = numba.njit(function) if is_plain else function

        def entry(total: float) -> float:
            try:
                return float(callee(total))
            except Exception:
                return math.nan

        return numba.cfunc("float64(float64)")(entry)
    return None


class OwnCurve:
    """It is checked on the totals from 0 to `top`, and compiled if that gives the same values there."""

    def __init__(self, function: Callable[[float], Any], top: float) -> None:
        self._arguments = (function, top)
        totals = np.unique(top * np.append(np.linspace(0, 1, _POINTS), np.geomspace(_SMALLEST, 1, _POINTS)))
        heights = np.array([_height(function, total) for total in totals.tolist()])
        _require_concave(totals, heights)
        self._code = _as_machine_code(function)
        self.is_compiled = self._code is not None and np.allclose(self._at(totals), heights, rtol=_NOISE, atol=0)
        if not self.is_compiled:
            self._code = Callback(lambda total: float(function(total)), ctypes.c_double)

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnCurve, self._arguments

    @property
    def address(self) -> int:
        return int(self._code.address)

    def _at(self, totals: Array) -> Array:
        heights = np.empty(len(totals))
        _call_on_each(self.address, totals, heights)
        return heights

    def __call__(self, totals: Array) -> Array:
        heights = self._at(totals)
        for j in np.flatnonzero(~np.isfinite(heights)):  # Python says why
            heights[j] = _height(self._arguments[0], float(totals[j]))
        return heights
