"""Validation of the numbers, vectors and labels that users pass in."""

from __future__ import annotations

import difflib
import math
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .types import Array


def whole(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def real(value: Any, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}")
    if not least <= float(value) <= most:
        allowed = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise ValueError(f"{name} must be {allowed}, not {value}")
    return float(value)


def choice(value: Any, name: str, options: Iterable[str]) -> str:
    options = list(options)
    if value not in options:
        close = difflib.get_close_matches(str(value), options, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"unknown {name} {value!r}.{hint} Choose from: {', '.join(options)}")
    return str(value)


def numeric(values: Any, name: str) -> Array:
    """`values` as a float array, without a copy if it is float32 or float64 already."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of real numbers ({error})") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but holds {array.dtype}; convert or drop the other values")
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)


def vector(values: Any, name: str, size: int | None = None, *, nonnegative: bool = False) -> Array:
    """A private, finite float64 copy of a one-dimensional input."""
    array = np.array(numeric(list(values.values()) if isinstance(values, Mapping) else values, name), np.float64)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}")
    if size is not None and len(array) != size:
        raise ValueError(f"{name} has {len(array)} entries, but {size} are needed")
    bad = np.flatnonzero(~np.isfinite(array))
    if len(bad):
        raise ValueError(f"{name} is {array[bad[0]]} at position {bad[0]}; replace NaN and infinite values")
    if nonnegative and (array < 0).any():
        raise ValueError(f"{name} must not be negative, but is {array.min()} at position {array.argmin()}")
    return array


def own_labels(data: Any) -> list[Hashable] | None:
    """The keys of a mapping, or the index of a Series or DataFrame."""
    if isinstance(data, Mapping):
        return list(data)
    return list(data.index.tolist()) if hasattr(getattr(data, "index", None), "tolist") else None


def distinct_labels(labels: Iterable[Hashable] | None, n: int) -> list[Hashable] | None:
    """Checked labels, or None where they are just 0..n-1."""
    if labels is None:
        return None
    names = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    if len(names) != n:
        raise ValueError(f"there are {len(names)} labels for {n} elements")
    if all(type(name) is int and name == i for i, name in enumerate(names)):
        return None
    if len(set(names)) != n:
        repeated = Counter(names).most_common(1)[0][0]
        raise ValueError(f"the label {repeated!r} is used more than once; labels (or the index) must be unique")
    return names


def aligned(values: Any, labels: Iterable[Hashable], name: str) -> Any:
    """One value per element, in the order of `labels`.

    A mapping is matched by label. So is a Series, unless its index or the labels are only the positions 0..n-1.
    """
    keys = own_labels(values)
    if keys is None:
        return values
    labels = list(labels)
    table = dict(zip(keys, values.values() if isinstance(values, Mapping) else values.tolist()))
    missing = [label for label in labels if label not in table]
    if not isinstance(values, Mapping) and len(keys) == len(labels) and list(range(len(keys))) in (keys, labels):
        if missing or keys == labels:
            return values.tolist()
        raise ValueError(
            f"{name} could be matched by position or by its index; pass .to_numpy() or .to_dict() to say which"
        )
    if missing or len(table) != len(keys):
        cause = f"has no entry for {missing[0]!r}" if missing else "repeats a label"
        raise ValueError(f"{name} {cause}; give one entry per label, or a plain array in element order")
    return [table[label] for label in labels]
