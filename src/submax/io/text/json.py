"""JSON, within the limit on nesting and with errors that name the line."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .source import MAX_DEPTH, InputError, Source


def _depth_exceeded(line: str) -> bool:
    if line.count("[") + line.count("{") <= MAX_DEPTH:
        return False
    brackets = re.findall(r"[\[\]{}]", re.sub(r'"(?:[^"\\]|\\.)*"', "", line))
    return bool(np.cumsum([1 if bracket in "[{" else -1 for bracket in brackets]).max(initial=0) > MAX_DEPTH)


def parse_json(error: Callable[[str, int], InputError], text: str, line: int, remedy: str = "") -> Any:
    """`error` takes a cause and a line."""
    if _depth_exceeded(text):
        raise error(f"it is nested more than the limit of {MAX_DEPTH} deep", line)
    try:
        return json.loads(text)
    except ValueError as cause:
        place = line + getattr(cause, "lineno", 1) - 1
        raise error(f"the JSON is damaged or truncated ({getattr(cause, 'msg', cause)}){remedy}", place) from None


def load_json(source: Source, text: str, line: int = 1) -> Any:
    return parse_json(source.error, text, line)
