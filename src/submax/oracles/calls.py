"""Calling a user's function and checking what it returns. Workers load this, so it imports nothing heavy."""

from __future__ import annotations

import math
import time
import traceback
from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple


class Function(NamedTuple):
    """The form of an `Oracle`."""

    call: Callable[[Any], Any]
    batch: bool
    name: str
    cache_path: str | None
    cache_size: int


class OracleError(ValueError):
    """An oracle's function raised, or returned something that is not a finite number."""


def describe(elements: Collection[Any], most: int = 200) -> str:
    try:
        shown = sorted(elements)
    except TypeError:
        shown = list(elements)
    rest = f", ... {len(shown) - most} more" if len(shown) > most else ""
    return "{" + ", ".join(map(repr, shown[:most])) + rest + "}"


def _finite(value: Any, given: frozenset[Any]) -> float:
    try:
        number = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise OracleError(
            f"the oracle returned {value!r} for the set {describe(given)}; it must return a finite number, not NaN"
        )
    return number


def call_checked(function: Callable[[Any], Any], batch: bool, sets: list[frozenset[Any]]) -> list[float]:
    if not batch and len(sets) != 1:
        return [call_checked(function, batch, [one])[0] for one in sets]
    try:
        values = list(function(sets)) if batch else [function(sets[0])]
    except Exception as error:
        where = "the set" if len(sets) == 1 else f"a batch of {len(sets)} sets, which starts with"
        raise OracleError(
            f"the oracle raised {type(error).__name__}: {error}, on {where} {describe(sets[0])}"
        ) from error
    if len(values) != len(sets):
        raise OracleError(f"the oracle returned {len(values)} values for {len(sets)} sets; it must return one for each")
    return [_finite(value, given) for value, given in zip(values, sets)]


class Payload(NamedTuple):
    """What a worker needs to call an oracle. `labels` are None where they are the positions."""

    function: Callable[[Any], Any]
    batch: bool
    labels: list[Hashable] | None


def evaluate(payload: Payload, sets: list[list[int]]) -> tuple[list[float] | str, float]:
    """The values of sets given by position, or the text of the failure; and the seconds taken."""
    function, batch, labels = payload
    started = time.perf_counter()
    named = [frozenset(positions if labels is None else [labels[i] for i in positions]) for positions in sets]
    try:
        values = call_checked(function, batch, named)
    except OracleError as error:
        # It goes back as text, since the user's own exception may not survive pickling.
        failure = str(error)
        if error.__cause__:
            failure += "\n\nOn the worker:\n" + "".join(traceback.format_exception(error.__cause__))
        return failure, 0.0
    return values, time.perf_counter() - started
