"""Tables as they come from the world, and not from a textbook."""

import numpy as np


def clean(rng, n, d):
    return 3 * rng.normal(size=(8, d))[rng.integers(8, size=n)] + rng.normal(size=(n, d))


def copies(rng, n, d):
    """A third of the rows are one row."""
    X = rng.normal(size=(n, d))
    X[: n // 3] = 5
    return X


def repeats(rng, n, d):
    """Every row is there ten times."""
    return np.repeat(100 * rng.random((n // 10 + 1, d)), 10, axis=0)[:n]


def clumps(rng, n, d):
    """A third of the rows lie in five tight clumps, far from the rest."""
    X = rng.normal(size=(n, d))
    X[: n // 3] = 20 * rng.normal(size=(5, d))[rng.integers(5, size=n // 3)] + 1e-3 * X[: n // 3]
    return X


def offsets(rng, n, d):
    """Two sources, one of which is far from zero."""
    X = clean(rng, n, d)
    X[n // 2 :] += 1e9
    return X


def timestamps(rng, n, d):
    """Milliseconds within a minute, with 0 for missing."""
    X = 1000 * rng.normal(size=(n, d))
    X[:, 0] = 1.7e12 + 60_000 * rng.random(n)
    X[: n // 10, 0] = 0
    return X


def sentinels(rng, n, d):
    """A few cells hold 999999999."""
    X = rng.normal(size=(n, d))
    X[rng.integers(n, size=3), rng.integers(d, size=3)] = 999_999_999
    return X


def constant_columns(rng, n, d):
    X = clean(rng, n, d)
    X[:, 1::2] = 1e6
    return X


def sparse_counts(rng, n, d):
    """Many rows are all zeros, and many distances tie."""
    return rng.poisson(3 / np.arange(2, 4 * d + 2) ** 1.3, (n, 4 * d)).astype(float)


def heavy_tails(rng, n, d):
    return rng.standard_cauchy((n, d))


KINDS = [copies, repeats, clumps, offsets, timestamps, sentinels, constant_columns, sparse_counts, heavy_tails]
