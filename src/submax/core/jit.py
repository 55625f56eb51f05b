"""How functions are compiled, cached and shared between compiled states and Python ones."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

F = TypeVar("F", bound=Callable[..., Any])

# Kernels get their scratch arrays from the caller, so Numba's reference counting can be left out. With it, every
# call that passes a state pays an atomic increment per array.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Reordering sums lets loops vectorize. The rest of fastmath is off because gains may be -inf.
_INLINE: dict[str, Any] = {**_OPTIONS, "forceinline": True, "fastmath": {"reassoc", "nsz", "contract"}}


class Interpreted:
    """Marks a state that lives in Python. A generic kernel that receives one runs uncompiled."""


@functools.cache
def _shared_source_digest() -> str:
    """Digest of the files whose code is inlined into kernels of other files."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.name == "jit.py" or re.search(rb"@(inline|routine|primitive|intrinsic)\b", source):
            digest.update(source)
    return digest.hexdigest()


class _CheckedCache:
    """Wraps Numba's index of a function's cached versions, so that a wrong entry is a miss.

    Numba stamps an entry with the function's own file alone, and would keep stale inlined code. And processes that
    compile at once, as a cluster's workers do, can leave its index pointing at another signature's code.
    """

    def __init__(self, index: Any) -> None:
        self._index = index
        self.flush = index.flush
        index._source_stamp = self._stamp = (index._source_stamp, _shared_source_digest())

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next compilation
            try:
                self._index.save(key, (self._stamp, key, data))
            except Exception:  # saving reads the index first, which may be damaged
                self.flush()
                self._index.save(key, (self._stamp, key, data))

    def load(self, key: Any) -> Any:
        try:
            stamp, saved_key, data = self._index.load(key)
        except Exception:  # absent, or damaged
            return None
        return data if (stamp, saved_key) == (self._stamp, key) else None


def _compile(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return numba.njit(**options)(function)
    cache: Any = getattr(dispatcher, "_cache", None)
    if hasattr(getattr(cache, "_cache_file", None), "_source_stamp"):
        cache._cache_file = _CheckedCache(cache._cache_file)
    return dispatcher


def kernel(function: F) -> F:
    """Compile a loop over arrays. It cannot allocate, and keeps IEEE arithmetic in the order written."""
    return cast(F, _compile(function, _OPTIONS))


#: An `interpretable` kernel is interpreted on arrays up to this size, and for so many seconds in all.
_INTERPRETED_SIZE, _INTERPRETED_SECONDS = 100_000, 0.15
_interpreting = threading.local()


def _largest(args: Any) -> int:
    return max((_largest(arg) if isinstance(arg, tuple) else getattr(arg, "size", 0) for arg in args), default=0)


def _is_cached(dispatcher: Any) -> bool:
    with contextlib.suppress(Exception):  # there is no cache, or it is damaged
        return bool(dispatcher.overloads or dispatcher._cache._cache_file._index._load_index())
    return False


def interpretable(function: F) -> F:
    """A `kernel` that runs only a few times, and gives the very same result in Python.

    A process that ends after one answer interprets it on small input, rather than wait for the compiler.
    """
    compiled = kernel(function)
    spent = [0.0]

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if (
            not compiling.sparingly
            or spent[0] > _INTERPRETED_SECONDS
            or _largest(args) > _INTERPRETED_SIZE
            or _is_cached(compiled)
        ):
            return compiled(*args)
        started = time.perf_counter()
        _interpreting.now = True
        try:
            with np.errstate(all="ignore"):
                return function(*args)
        finally:
            spent[0] = spent[0] + time.perf_counter() - started
            _interpreting.now = False

    return cast(F, call)


def _callee(function: F, options: dict[str, Any]) -> F:
    """Kernels get the function without the code that unpacks Python's arguments, which takes longer to compile than
    most functions do. Python gets a version with it, which is compiled only if it is called.
    """
    compiled = _compile(function, options)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return (function if getattr(_interpreting, "now", False) else compiled)(*args)

    overload(call, strict=False, jit_options=options)(lambda *args: function)
    return cast(F, call)


def inline(function: F) -> F:
    """Compile a small function or a state's method, to be inlined into its callers."""
    return _callee(function, _INLINE)


def routine(function: F) -> F:
    """Like `inline`, for a long loop of which callers share one copy. That keeps their compilation short."""
    return _callee(function, {**_INLINE, "forceinline": False})


def generic(function: F) -> F:
    """Compile a loop once per type of state, and run the same source in Python for an `Interpreted` state."""
    compiled = kernel(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return (function if any(isinstance(arg, Interpreted) for arg in args) else compiled)(*args)

    return cast(F, call)


def primitive(default: F) -> F:
    """Declare `name(state, ...)`, which calls the state's method of that name, or else the decorated body."""
    name = default.__name__
    fallback = generic(default)

    @functools.wraps(default)
    def call(state: Any, *args: Any) -> Any:
        method = getattr(state, name, None)
        return fallback(state, *args) if method is None else method(*args)

    @overload(call, strict=False, jit_options=_INLINE)
    def _resolve(state: Any, *args: Any) -> Any:
        method = getattr(state.instance_class, name, None)
        return default if method is None else method.__wrapped__

    return cast(F, call)


class _CompileClock(event.Listener):
    """Measures the time spent compiling our kernels, which a time limit does not count."""

    def __init__(self) -> None:
        self.announce: Callable[[], None] | None = None
        #: Whether a Ctrl-C waits for the kernel that is being compiled.
        self.interrupt_later = False
        #: Whether `interpretable` kernels may be interpreted.
        self.sparingly = False
        self._depth = 0
        self._thread = threading.main_thread()
        self._clock: tuple[float, float | None] = (0.0, None)  # replaced whole, since other threads read it

    @staticmethod
    def _ours(compilation: Any) -> bool:
        return str(compilation.data["dispatcher"].py_func.__module__).startswith("submax.")

    def on_start(self, compilation: Any) -> None:
        if self._ours(compilation):
            self._depth += 1
            if self._depth == 1:
                self._clock = (self._clock[0], time.perf_counter())
                self._thread = threading.current_thread()
                announce = self.announce
                self.announce = None
                if announce:
                    announce()

    def on_end(self, compilation: Any) -> None:
        if self._ours(compilation):
            self._depth -= 1
            if self._depth == 0:
                self._clock = (self.seconds, None)
                if self.interrupt_later:
                    self.interrupt_later = False
                    raise KeyboardInterrupt

    def on_interrupt(self, *_: Any) -> None:
        """A handler of Ctrl-C. LLVM calls back into Python, and would swallow an exception that is raised there."""
        if not (self.active and self._thread is threading.main_thread()):
            raise KeyboardInterrupt
        self.interrupt_later = True

    @property
    def active(self) -> bool:
        return self._clock[1] is not None

    @property
    def seconds(self) -> float:
        total, since = self._clock
        return total if since is None else total + time.perf_counter() - since


compiling = _CompileClock()
event.register("numba:compile", compiling)
