"""How functions are compiled, cached and shared between compiled states and Python ones.

Numba is imported when the first kernel is called, so a call that needs none does not wait for it.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import re
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from .compile_clock import compiling
from .numba_internals import Dispatcher, has_machine_code, known_options, load_without_compiler, stamp_cache

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Kernels get their scratch arrays from the caller, so Numba's reference counting can be left out. With it, every
# call that passes a state pays an atomic increment per array. Nor do they need an entry point for C.
_OPTIONS: dict[str, object] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Reordering sums lets loops vectorize. The rest of fastmath is off because gains may be -inf.
_INLINE: dict[str, object] = {**_OPTIONS, "forceinline": True, "fastmath": {"reassoc", "nsz", "contract"}}

#: An `interpretable` kernel is interpreted on arrays up to this size.
_INTERPRETED_SIZE = 100_000
#: After so many seconds of that, it is compiled after all.
_INTERPRETED_SECONDS = 0.15
_interpreting = threading.local()


class Interpreted:
    """Marks a state that lives in Python. A generic kernel that receives one runs uncompiled."""


@functools.cache
def _shared_source_digest() -> str:
    """Digest of the files whose code is inlined into kernels of other files."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        sets_options = path.name in ("jit.py", "numba_internals.py")
        if sets_options or re.search(rb"@(inline|routine|native|shared|primitive|intrinsic)\b", source):
            digest.update(source)
    return digest.hexdigest()


class _Compiler:
    """Numba, once it is needed."""

    def __init__(self) -> None:
        self.is_loaded = False
        #: What is to be registered with it then.
        self._waiting: list[Callable[[], object]] = []
        self._lock = threading.RLock()

    def load(self) -> None:
        with self._lock:
            compiling.listen()
            while self._waiting:
                self._waiting.pop()()
            self.is_loaded = True

    def when_loaded(self, register: Callable[[], object]) -> None:
        with self._lock:
            self._waiting.append(register)
            if self.is_loaded:
                self.load()


compiler = _Compiler()


class _Kernel:
    """Stands for Numba's dispatcher of a function, which is made when Python or another kernel first calls it."""

    def __init__(self, function: Callable[..., object], options: dict[str, object]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._options = options

    @property
    def dispatcher(self) -> Dispatcher:
        # No lock is held meanwhile, since a thread that compiles a caller has Numba's own.
        return vars(self).get("_dispatcher") or vars(self).setdefault("_dispatcher", self._new_dispatcher())

    def _new_dispatcher(self) -> Dispatcher:
        import numba

        compiler.load()
        options = known_options(**self._options)
        try:
            dispatcher = numba.njit(cache=True, **options)(self._function)
        except RuntimeError:  # neither the package nor the user's cache folder is writable
            return numba.njit(**options)(self._function)
        if not stamp_cache(dispatcher, _shared_source_digest()):  # its cache could then hold stale code
            return numba.njit(**options)(self._function)
        load_without_compiler(dispatcher)
        return dispatcher

    @property
    def _numba_type_(self) -> object:
        import numba

        return numba.typeof(self.dispatcher)

    def __call__(self, *args: object) -> object:
        return self.dispatcher(*args)


def is_compiled(function: object) -> bool:
    """Whether a user's function is one of `numba.njit`."""
    return "numba" in sys.modules and sys.modules["numba"].extending.is_jitted(function)


def compiled_as(function: Callable[..., object], choose: Callable[..., object], **options: Any) -> None:
    """Where a kernel calls `function`, compile the one that `choose` returns for the types of the arguments."""

    def register() -> None:
        from numba.extending import overload

        inlining = options.pop("inline", "never")
        overload(function, strict=False, inline=inlining, jit_options=known_options(**options))(choose)

    compiler.when_loaded(register)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Like Numba's decorator of that name, but its function gets `numba.types` in place of a typing context."""

    def call(*args: object) -> None:
        raise TypeError(f"{definition.__name__} exists only in compiled code")

    def register() -> None:
        from numba import types
        from numba.extending import lower_builtin, type_callable

        def typer(*kinds: object) -> object:
            return definition(types, *kinds)[0]

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return definition(types, *signature.args)[1](context, builder, signature, args)

        typer.__signature__ = inspect.signature(functools.partial(definition, types))  # type: ignore[attr-defined]
        type_callable(call)(lambda context: typer)
        lower_builtin(call, types.VarArg(types.Any))(lower)

    compiler.when_loaded(register)
    return call


def kernel(function: F) -> F:
    """Compile a loop over arrays. It cannot allocate, and keeps IEEE arithmetic in the order written."""
    return cast(F, _Kernel(function, _OPTIONS))


def blas_kernel(function: F) -> F:
    """A `kernel` that may call `np.dot`, which needs Numba's reference counts. Its inner loops belong in routines."""
    return cast(F, _Kernel(function, {"nogil": True, "error_model": "numpy"}))


def _largest_array(value: object) -> int:
    """The size of the largest array in some nested tuples."""
    if isinstance(value, tuple):
        return max(map(_largest_array, value), default=0)
    return getattr(value, "size", 0)


def _suits_python(args: tuple[object, ...]) -> bool:
    """Whether the arrays are small, and each state or point says that Python can stand in for its compiled methods."""
    states = [arg for arg in args if hasattr(arg, "flip") or hasattr(arg, "move")]
    return _largest_array(args) <= _INTERPRETED_SIZE and all(getattr(s, "suits_python", False) for s in states)


def interpretable(function: F) -> F:
    """A `kernel` that runs only a few times, and gives the very same result in Python.

    On small input it is interpreted for as long as Numba is not loaded. A process that ends after one answer also does
    that rather than compile it.
    """
    compiled = _Kernel(function, _OPTIONS)
    interpreted_seconds = 0.0

    @functools.wraps(function)
    def call(*args: object) -> object:
        nonlocal interpreted_seconds
        if interpreted_seconds > _INTERPRETED_SECONDS:
            return compiled(*args)
        if compiler.is_loaded and (not compiling.sparingly or has_machine_code(compiled.dispatcher)):
            return compiled(*args)
        if not _suits_python(args):
            return compiled(*args)
        started = time.perf_counter() - compiling.seconds  # a `native` callee may have to be compiled
        was_interpreting = getattr(_interpreting, "now", False)
        _interpreting.now = True
        try:
            with np.errstate(all="ignore"):  # compiled code does not warn either
                return function(*args)
        finally:
            _interpreting.now = was_interpreting
            interpreted_seconds += time.perf_counter() - compiling.seconds - started

    return cast(F, call)


def _callee(function: F, options: dict[str, object], interpreted: bool = True) -> F:
    """A function that both kernels and Python can call.

    Kernels get it without the code that unpacks Python's arguments, which takes longer to compile than most functions
    do. Python gets a version with that code, which is compiled only if it is called.
    """
    compiled = _Kernel(function, options)

    @functools.wraps(function)
    def call(*args: object) -> object:
        if interpreted and getattr(_interpreting, "now", False):
            return function(*args)
        return compiled(*args)

    compiled_as(call, lambda *args: function, **options)
    return cast(F, call)


def inline(function: F) -> F:
    """Compile a small function or a state's method, to be inlined into its callers."""
    return _callee(function, _INLINE)


def routine(function: F) -> F:
    """Like `inline`, for a long loop of which callers share one copy. That keeps their compilation short."""
    return _callee(function, {**_INLINE, "forceinline": False})


def native(function: F) -> F:
    """Like `inline`, with a `kernel`'s arithmetic. Even an interpreted caller gets it compiled."""
    return _callee(function, {**_INLINE, "fastmath": False}, interpreted=False)


def _unless_interpreted(function: F, compiled: F) -> F:
    @functools.wraps(function)
    def call(*args: object) -> object:
        if any(isinstance(arg, Interpreted) for arg in args):
            return function(*args)
        return compiled(*args)

    return cast(F, call)


def generic(function: F) -> F:
    """Compile a loop once per type of state, and run the same source in Python for an `Interpreted` state."""
    return _unless_interpreted(function, kernel(function))


def interpretable_generic(function: F) -> F:
    """A `generic` loop that visits each element only a few times. It is `interpretable` if its state `suits_python`."""
    return _unless_interpreted(function, interpretable(function))


def in_python(kind: type[T]) -> type[T]:
    """Of a state that is made of other states: the same class with its methods uncompiled, for parts that are too."""
    methods = {
        name: method.__wrapped__
        for name, method in vars(kind).items()
        if inspect.isfunction(method) and hasattr(method, "__wrapped__")
    }
    return type(kind.__name__, (kind, Interpreted), methods)


def shared(function: F) -> F:
    """A step that `generic` loops share. Kernels get it compiled, and Python, for an `Interpreted` state, as it is."""
    compiled_as(function, lambda *args: function, **_OPTIONS)
    return function


def primitive(default: F) -> F:
    """Declare `name(state, ...)`, which calls the state's method of that name, or else the decorated body."""
    name = default.__name__
    fallback = interpretable_generic(default)

    @functools.wraps(default)
    def call(state: object, *args: object) -> object:
        method = getattr(state, name, None)
        if method is None:
            return fallback(state, *args)
        return method(*args)

    # In a kernel the same choice is made once, from the state's type, when the kernel is compiled.
    def resolve(state: Any, *args: object) -> object:
        method = getattr(state.instance_class, name, None)
        return default if method is None else method.__wrapped__

    compiled_as(call, resolve, **_INLINE)
    return cast(F, call)
