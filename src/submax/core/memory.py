"""Refusing work that cannot fit in memory, before anything is allocated."""

from __future__ import annotations

import contextlib
from pathlib import Path

_ALWAYS_FITS = 2**27


def available() -> float:
    """Bytes that this process can still take, within the limits of its container and of `ulimit -v`."""
    import psutil

    free = float(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - psutil.Process().memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, limit - psutil.Process().memory_info().vms)
    return free


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > (free := available()):
        raise ValueError(
            f"{what} needs about {size / 2**30:,.1f} GiB of memory, and {free / 2**30:.1f} GiB is free; {remedy}"
        )
