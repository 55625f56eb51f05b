"""Temperatures from the losses around a local optimum, which is where a search spends its time."""

from __future__ import annotations

import math

import numpy as np

from ..core.types import Array


def temperature_for(offered: Array, moves: float) -> float:
    """The temperature at which about this many of the losing moves on offer would be accepted."""
    losses = -offered[np.isfinite(offered)]
    if (losses > 0).any():
        losses = losses[losses > 1e-9 * np.quantile(losses[losses > 0], 0.5, method="lower")]  # the rest is rounding
    if not len(losses) or losses.max() <= 0:
        return 0.0
    moves = min(moves, 0.5 * len(losses))
    low = losses.min() / 50
    high = losses.max() * 2
    for _ in range(14):  # bisection, on a logarithmic scale
        middle = math.sqrt(low) * math.sqrt(high)
        if np.exp(-losses / middle).sum() < moves:
            low = middle
        else:
            high = middle
    return float(low)
