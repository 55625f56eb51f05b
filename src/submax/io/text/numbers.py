"""Numbers as people type them: decimal commas, digit groups, and words for a missing value."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.types import Array

MISSING = {"", "na", "n/a", "nan", "null", "none", "?", "-", "#n/a", "<na>"}
_SPACES = re.compile("(?<=\\d)[ \u00a0\u202f\u2009'\u2019](?=\\d{3}(?!\\d))")


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:\{point}\d*)?|\{point}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _tidy(text: str) -> str:
    return _SPACES.sub("", text.strip().replace("\u2212", "-"))


def looks_numeric(text: str) -> bool:
    return any(pattern.fullmatch(_tidy(text)) for pattern in _PATTERNS.values())


def decimal_mark(texts: list[str], separator: str | None, fail: Callable[[int, str], Exception]) -> str:
    """The mark that these numbers show. "1,234" alone is a decimal between semicolons, and unclear elsewhere."""
    unclear = None
    for i, text in enumerate(texts):
        if "," in text or "." in text:
            fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_tidy(text))]
            if len(fitting) == 1:
                return fitting[0]
            if fitting and unclear is None and ("," in text) != (separator == ";"):
                unclear = i
    if unclear is not None:
        raise fail(unclear, f"{texts[unclear]!r} could be a decimal or a group of thousands; say which with --decimal")
    return "," if separator == ";" else "."


def parse(texts: list[str], mark: str) -> Array:
    """Each text's value, or NaN where it is no number."""
    pattern, group = _PATTERNS[mark], "," if mark == "." else "."
    tidied = map(_tidy, texts)
    return np.array(
        [float(t.replace(group, "").replace(",", ".")) if pattern.fullmatch(t) else math.nan for t in tidied]
    )


def parse_plain(strings: Any, mark: str) -> Array | None:
    """The fast way for a long Arrow array of strings, if all are plain numbers."""
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        if mark == ",":
            if pc.any(pc.match_substring(strings, ".")).as_py():
                return None
            strings = pc.replace_substring(strings, ",", ".")
        return np.asarray(pc.cast(strings, pa.float64()))
    except pa.ArrowInvalid:
        return None
