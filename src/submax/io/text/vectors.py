"""A vector written in one cell of text, as JSON, NumPy or PyTorch print it."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from ...core.types import Array
from .numbers import MISSING

#: "[1, 2]" and "[1. 2.]", also inside "array(...)" or "tensor(...)".
_VECTOR = re.compile(r"(?s)\s*(?:(?:np\.)?array\(|tensor\()?\[(?P<items>[^\[\]]*)\](?:,[^\[\]]*\)|\))?\s*")
#: NumPy 2 prints each number of a list with its type, as "np.float32(0.5)".
_TYPE_NAME = re.compile(r"np\.\w+\(|\)")
_NUMBER = re.compile(r"[-+]?(\d|\.\d|nan|inf)", re.IGNORECASE)


def _items(text: str) -> list[str] | None:
    found = _VECTOR.fullmatch(text)
    return None if found is None else _TYPE_NAME.sub(" ", found["items"]).replace(",", " ").split()


def looks_like_vector(text: str) -> bool:
    items = _items(text)
    return bool(items and all(_NUMBER.match(item) or item == "..." for item in items[:8]))


def parse_vectors(texts: list[str], fail: Callable[[int, str], Exception]) -> Array:
    """A row for each text, which is NaN for a missing one."""
    matrix = None
    for row, text in enumerate(texts):
        if text.strip().lower() in MISSING:
            continue
        items = _items(text) or []
        if "..." in items:
            raise fail(
                row, "the vector was shortened with '...' when it was printed; save it with .tolist(), or as Parquet"
            )
        try:
            vector = np.array(items, np.float64)
        except ValueError:
            items = []
        if not items:
            raise fail(row, f"{text[:40]!r} is no vector of numbers; fix it")
        if matrix is None:
            matrix = np.full((len(texts), len(vector)), np.nan)
        if len(vector) != matrix.shape[1]:
            raise fail(row, f"this vector has {len(vector)} numbers, and the first has {matrix.shape[1]}; fix it")
        matrix[row] = vector
    assert matrix is not None
    return matrix
