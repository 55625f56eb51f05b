"""Functions whose modules are imported at their first call."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any


def deferred(module: str, name: str) -> Callable[..., Any]:
    """For an entry of a table, of which a call needs only a few. `module` is given from the package's root."""
    return lambda *args, **keywords: getattr(importlib.import_module(f"submax.{module}"), name)(*args, **keywords)
