"""The cores and the memory that this process may use, and refusing work that cannot fit before it is allocated."""

from __future__ import annotations

import contextlib
import functools
import math
import numbers
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from .checks import check_int

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

#: Bytes that are allocated without asking the system, which takes longer than a small call does.
_ALWAYS_FITS = 2**27
_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def cores() -> int:
    """Within the process's affinity, and its container's quota."""
    from loky import cpu_count

    return int(cpu_count())


def check_n_jobs(n_jobs: int) -> int:
    if isinstance(n_jobs, numbers.Integral) and n_jobs < 0:
        return int(n_jobs)
    return check_int(n_jobs, "n_jobs", 1)


def job_count(n_jobs: int) -> int:
    """As in scikit-learn, -1 is all cores, and -2 all but one."""
    count = check_n_jobs(n_jobs)
    return count if count > 0 else max(1, cores() + 1 + count)


def _group_limit() -> float:
    """The tightest limit on memory of this process's control groups and their ancestors, in either version."""
    places = [(_GROUPS, "", "memory.max")]
    with contextlib.suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()):
            if not controllers:
                places.append((_GROUPS, path, "memory.max"))
            elif "memory" in controllers.split(","):
                places.append((_GROUPS / "memory", path, "memory.limit_in_bytes"))
    limit = math.inf
    for root, path, name in places:
        own = Path(path.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                limit = min(limit, int((root / folder / name).read_text()))
    return limit


def available() -> float:
    """Bytes that this process can still take, within the limits of its container and of `ulimit -v` and `-d`."""
    import psutil

    process = psutil.Process()
    free = min(float(psutil.virtual_memory().available), _group_limit() - process.memory_info().rss)
    for name, taken in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) > 0:
            free = min(free, limit - getattr(process.memory_info(), taken))
    return max(free, 0.0)


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > (free := available()):
        raise ValueError(
            f"{what} needs about {size / 2**30:,.1f} GiB of memory, and {free / 2**30:.1f} GiB is free; {remedy}"
        )


@functools.cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """SciPy has a BLAS of its own, which kernels use too. It must be loaded to be found."""
    if with_scipy:
        import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SerialBlas:
    """The count is the whole process's. So of calls that overlap, the first lowers it and the last restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                libraries = _libraries(with_scipy="numba" in sys.modules or "scipy.linalg" in sys.modules)
                self._limit.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


#: A context in which the process's linear algebra uses one thread.
serial_blas = _SerialBlas()
