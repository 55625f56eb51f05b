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


def kernel_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """For a setting whose best order of magnitude is not known."""
    return math.exp(rng.uniform(*np.log([least, most])))
