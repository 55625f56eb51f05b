"""JSON, within the limit on nesting and with errors that name the line."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from .source import MAX_DEPTH, Source


def _depth_exceeded(line: str) -> bool:
    if line.count("[") + line.count("{") <= MAX_DEPTH:
        return False
    brackets = re.findall(r"[\[\]{}]", re.sub(r'"(?:[^"\\]|\\.)*"', "", line))
    return bool(np.cumsum([1 if bracket in "[{" else -1 for bracket in brackets]).max(initial=0) > MAX_DEPTH)


def load_json(source: Source, text: str, line: int = 1) -> Any:
    if _depth_exceeded(text):
        raise source.error(f"it is nested more than the limit of {MAX_DEPTH} deep", line)
    try:
        return json.loads(text)
    except ValueError as error:
        place = line + getattr(error, "lineno", 1) - 1
        raise source.error(f"the JSON is damaged or truncated ({getattr(error, 'msg', error)})", place) from None
