"""All that this package uses of Numba beyond its documented interface.

Where a later Numba has moved one of these names, the documented way takes its place. Kernels then give the same
answers, but run or load more slowly, or are compiled in each process. The tests of this module fail then.
"""

from __future__ import annotations

import contextlib
import functools
import pkgutil
from collections.abc import Hashable
from typing import Any, TypeAlias

#: What `numba.njit` returns.
Dispatcher: TypeAlias = Any


def _find(path: str) -> Any:
    """What Numba keeps at "module:name", or None if it has moved."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        return None


@functools.cache
def _is_option(name: str) -> bool:
    is_documented = name in ("nogil", "error_model", "fastmath")
    return is_documented or bool(_find(f"numba.core.cpu:CPUTargetOptions.{name}"))


def known_options(**options: object) -> dict[str, object]:
    """Those of these options that Numba's compiler still has. Some are undocumented, and it would refuse any other."""
    return {name: value for name, value in options.items() if _is_option(name)}


def compiler_lock() -> contextlib.AbstractContextManager[object]:
    """What Numba holds while it compiles."""
    return _find("numba.core.compiler_lock:global_compiler_lock") or contextlib.nullcontext()


class _CheckedIndex:
    """Wraps Numba's index of a function's cached versions, so that a wrong entry is a miss.

    Numba stamps an entry with the function's own file alone, and would keep stale inlined code. And processes that
    compile at once, as a cluster's workers do, can leave its index pointing at another signature's code.
    """

    def __init__(self, index: Any, digest: str) -> None:
        self.index = index
        self.flush = index.flush
        self._stamp = (index._source_stamp, digest)
        index._source_stamp = self._stamp

    def save(self, key: Hashable, code: object) -> None:
        entry = (self._stamp, key, code)
        with contextlib.suppress(OSError):  # a full disk costs only the next compilation
            try:
                self.index.save(key, entry)
            except Exception:  # saving reads the index first, which may be damaged
                self.flush()
                self.index.save(key, entry)

    def load(self, key: Hashable) -> object:
        try:
            stamp, saved_key, code = self.index.load(key)
        except Exception:  # absent, or damaged
            return None
        if stamp != self._stamp or saved_key != key:
            return None
        return code


def stamp_cache(dispatcher: Dispatcher, digest: str) -> bool:
    """Make the function's cached code valid only for this digest. Returns whether Numba allowed that."""
    cache: Any = getattr(dispatcher, "_cache", None)
    index = getattr(cache, "_cache_file", None)
    if not all(hasattr(index, name) for name in ("_source_stamp", "save", "load", "flush")):
        return False
    cache._cache_file = _CheckedIndex(index, digest)
    return True


def load_without_compiler(dispatcher: Dispatcher) -> bool:
    """Let the function load from the cache without Numba's implementations of NumPy. Returns whether that is possible.

    Numba registers all of those before it loads anything, which takes a third of a second. Only the compiler needs
    them, and it registers them itself.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    initialize = _find("numba.core.runtime:rtsys.initialize")
    if initialize is None or not (hasattr(cache, "_load_overload") and hasattr(cache, "load_overload")):
        return False
    load_with_compiler = cache.load_overload

    def load_overload(*args: object) -> object:
        try:
            _, context = args
            initialize(context)  # the code that unpacks arrays may call into the runtime
            return cache._load_overload(*args)
        except Exception:  # either may have come to take other arguments
            return load_with_compiler(*args)

    cache.load_overload = load_overload
    return True


def has_machine_code(dispatcher: Dispatcher) -> bool:
    """Whether some version of a stamped function is compiled, in this process or in the cache."""
    if dispatcher.signatures:
        return True
    try:
        return bool(dispatcher._cache._cache_file.index._load_index())
    except Exception:  # there is no cache, or it is damaged
        return False
