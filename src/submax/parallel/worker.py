"""What runs on a worker. It imports nothing heavy, so that workers start fast."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable
from typing import Any

_shipped: dict[str, Any] = {}
_lock = threading.Lock()
_KEPT = 4


class NotShipped(Exception):
    """The worker has no copy of the function, and cannot see the file that holds it."""


def receive(token: str, source: bytes | str | None) -> Any:
    """The shipped object of this token, unpickled once per process from bytes or from a file of ours."""
    with _lock:
        if token not in _shipped:
            if isinstance(source, str):
                try:
                    with open(source, "rb") as file:
                        source = file.read()
                except OSError:
                    source = None
            if source is None:
                raise NotShipped
            while len(_shipped) >= _KEPT:
                del _shipped[next(iter(_shipped))]
            _shipped[token] = pickle.loads(source)
        return _shipped[token]


def forget(token: str) -> None:
    with _lock:
        _shipped.pop(token, None)


def run_shipped(task: Callable[..., Any], token: str, source: bytes | str | None, *args: Any) -> Any:
    return task(receive(token, source), *args)
