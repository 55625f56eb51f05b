"""Validation of the numbers, vectors and labels that users pass in."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from .types import Array, Unchecked

#: By the library of a type that is not read.
_REMEDIES = {
    "networkx": "pass a matrix of its distances or weights, as from networkx.floyd_warshall_numpy or to_numpy_array",
    "rdkit": "select takes a list of fingerprints, or SMILES with `smiles`",
    "polars": "collect it first",
    "dimod": "QUBO takes a BinaryQuadraticModel, which dimod.cqm_to_bqm makes of a model with constraints",
}


def check_int(value: Unchecked, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{_argument(name)} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{_argument(name)} must be at least {least}, not {value}")
    return int(value)


def check_float(value: Unchecked, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{_argument(name)} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{_argument(name)} must be a finite number, not {value}")
    if not least <= float(value) <= most:
        allowed = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise ValueError(f"{_argument(name)} must be {allowed}, not {value}")
    return float(value)


def check_bool(value: Unchecked, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _argument(name: str) -> str:
    """An argument's name stands in backticks, where the command line knows to put its flag. A phrase does not."""
    return f"`{name}`" if name.isidentifier() else name


def unknown_option(value: object, name: str, options: Iterable[str]) -> ValueError:
    options = list(options)
    close = difflib.get_close_matches(str(value), options, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = ", ".join(options)
    return ValueError(
        f"unknown {name.replace('_', ' ')} {value!r}.{hint} For {_argument(name)}, choose from: {choices}"
    )


def check_option(value: Unchecked, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise unknown_option(value, name, options)
    return str(value)


def is_fingerprint(item: object) -> bool:
    """Whether it is one of RDKit's vectors of bits or of counts. RDKit is never imported to find out."""
    return type(item).__name__.endswith(("ExplicitBitVect", "SparseBitVect", "SparseIntVect"))


def require_known_type(values: Unchecked, name: str) -> None:
    """NumPy would iterate any object that has a length, and take a graph for its nodes."""
    item = values
    while isinstance(item, Sequence) and not isinstance(item, str | bytes | memoryview) and len(item):
        item = item[0]
    kind = type(item)
    if item is None or isinstance(item, np.ndarray | Sequence | numbers.Number) or kind.__name__ == "ExplicitBitVect":
        return
    if any(
        hasattr(item, protocol) for protocol in ("__array__", "__array_interface__", "__array_struct__", "__float__")
    ):
        return
    remedy = _REMEDIES.get(kind.__module__.partition(".")[0], "convert it to a NumPy array or a DataFrame")
    raise TypeError(
        f"{name} {'is a' if item is values else 'holds objects of the type'} {kind.__name__}, which is not read as an "
        f"array of numbers; {remedy}"
    )


def check_numeric(values: Unchecked, name: str) -> Array:
    """`values` as a float array, without a copy if it is float32 or float64 already."""
    require_known_type(values, name)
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


def precision(values: Unchecked) -> float:
    """The relative spacing of the floats in which the values came. It is float64's for anything exact."""
    if isinstance(values, Mapping):
        values = list(values.values())
    if isinstance(values, list | tuple) and values:
        return precision(values[0])
    # An array has one type, and a frame one for each column. Their names are all that the libraries have in common.
    types = [values.dtype] if hasattr(values, "dtype") else list(getattr(values, "dtypes", ()))
    names = " ".join(set(map(str, types))).lower()
    for bits in (16, 32):
        if f"float{bits}" in names:
            return float(np.finfo(f"float{bits}").eps)
    return float(np.finfo(np.float64).eps)


def check_vector(values: Unchecked, name: str, size: int | None = None, *, nonnegative: bool = False) -> Array:
    """A private, finite float64 copy of a one-dimensional input."""
    if isinstance(values, Mapping):
        values = list(values.values())
    array = np.array(check_numeric(values, name), np.float64)
    if array.shape[1:] == (1,):  # a table of one column
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{_argument(name)} must be one-dimensional, but has shape {array.shape}")
    if size is not None and len(array) != size:
        raise ValueError(f"{_argument(name)} has {len(array)} entries, but {size} are needed")
    bad = np.flatnonzero(~np.isfinite(array))
    if len(bad):
        raise ValueError(f"{_argument(name)} is {array[bad[0]]} at position {bad[0]}; replace NaN and infinite values")
    if nonnegative and (array < 0).any():
        raise ValueError(f"{_argument(name)} must not be negative, but is {array.min()} at position {array.argmin()}")
    return array


def _parse_k(text: str) -> int | float:
    try:
        if text.strip().endswith("%"):
            return float(text.strip()[:-1]) / 100
        return float(text) if "." in text else int(text)
    except ValueError:
        raise ValueError(f"`k` must be a count or a share, such as 100 or 10%, not {text!r}") from None


def resolve_k(k: Unchecked, n: int) -> int | None:
    """A count, or a share such as 0.1 or "10%", as a number of n.

    A share is rounded to the nearest, half down, and is at least 1.
    """
    if k is None:
        return None
    amount = k
    if isinstance(k, str):
        amount = _parse_k(k)
        if amount == 1 and "%" in k:
            return n
    is_share = isinstance(amount, numbers.Real) and not isinstance(amount, numbers.Integral)
    if not is_share:
        return check_int(amount, "k")
    if not 0 < float(amount) < 1:
        raise ValueError(f"`k` must be a whole number, or a share between 0 and 1, not {k!r}")
    return max(1, math.ceil(float(amount) * n - 0.5 - 1e-9))
