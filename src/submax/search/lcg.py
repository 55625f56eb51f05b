"""Random numbers inside a kernel, which cannot use NumPy's generators."""

from __future__ import annotations

import math

import numpy as np

from ..core.jit import inline
from ..core.types import Word


@inline
def next_random(random: Word) -> Word:
    """Knuth's 64-bit linear congruential generator. Only its high bits are random enough to use."""
    return random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inline
def accepts(change: float, temperature: float, random: Word) -> bool:
    """Metropolis's rule. Most moves lose so much that no exponential need be computed."""
    if change >= 0:
        return True
    return change > -15 * temperature and (random >> np.uint64(34)) < 2**30 * math.exp(change / temperature)


@inline
def below(random: Word, count: int) -> int:
    """An integer from 0 to `count` - 1."""
    return np.int64(((random >> np.uint64(33)) * np.uint64(count)) >> np.uint64(31))  # type: ignore[return-value]


def kernel_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """For a setting whose best order of magnitude is not known."""
    return math.exp(rng.uniform(*np.log([least, most])))
