"""Finding, among a function's values, those that contradict a property."""

from __future__ import annotations

import numpy as np

from ..core.types import Array

#: Differences below this share of the values involved are taken for rounding, not for a violation.
NOISE = 1e-9


def _worst(squares: Array, values: Array, noise: float) -> dict[str, tuple[float, list[int]]]:
    """The largest violations in columns of positions (S, S + a, S + b, S + a + b)."""
    low, a, b, high = values[squares]
    with np.errstate(invalid="ignore"):
        excesses = {"submodular": (low + high - a - b, [0, 1, 2, 3]), "monotone": (low - a, [0, 1])}
    found = {}
    for name, (excess, corners) in excesses.items():
        excess = np.where(np.isnan(excess), 0.0, excess)
        if excess.max(initial=0.0) > noise:
            found[name] = float(excess.max()), squares[corners, excess.argmax()].tolist()
    return found


def scan(values: Array, groups: list[Array]) -> dict[str, list[int]]:
    """For each property that the values break, the positions of its worst violation. Each group is as for `_worst`."""
    noise = NOISE * np.abs(values[np.isfinite(values)]).max(initial=0.0)
    found = {"nonnegative": (0.0, [int(values.argmin())])} if values.min() < -1e-3 * noise else {}
    for squares in groups:
        for name, entry in _worst(squares, values, noise).items():
            found[name] = max(found.get(name, entry), entry)
    return {name: positions for name, (_, positions) in found.items()}


def scan_table(table: Array) -> dict[str, list[int]]:
    """For each property that a table of all 2**n values breaks, the positions that show it."""
    positions = np.arange(len(table))
    bits = [1 << b for b in range(len(table).bit_length() - 1)]
    found: dict[str, list[int]] = scan(table, [])
    for a in bits:
        # b = 0 stands for no second element, which leaves the test of monotonicity.
        lows = {b: positions[positions & (a | b) == 0] for b in [0, *bits] if b < a}
        found = scan(table, [np.array([low, low | a, low | b, low | a | b]) for b, low in lows.items()]) | found
    return found
