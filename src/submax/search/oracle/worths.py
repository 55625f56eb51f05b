"""What each element adds to the sets at hand, as learnt from the calls: a Kalman filter with a diagonal covariance."""

from __future__ import annotations

import statistics

import numpy as np

from ...core.types import Array

#: A surprise counts as no more than so many standard deviations, so that a sentinel value cannot swamp the rest.
_MOST_SURPRISE = 12.0
#: The variances of the terms that all elements share, as multiples of an element's own.
_SHARED_VARIANCE = 1.0
#: The least variance of a measurement, as a share of that of a worth. It keeps the linear systems well conditioned.
_JITTER = 1e-6
#: Drift raises a variance to no more than so many times that of an unknown worth.
_STALEST = 4.0
#: A measurement is cut to so many units, so that its square is finite.
_LARGEST = 1e50


def typical_size(values: Array) -> float:
    """Of the finite values that are not 0. A few sentinels do not change it."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.sort(sizes)[int(0.6 * (len(sizes) - 1))]) if len(sizes) else 0.0


def median(values: Array) -> float:
    """On a batch's few values, it is twenty times as fast as NumPy's."""
    return statistics.median(values.tolist())


def highest(values: Array, count: int) -> Array:
    """The positions of so many of the highest values, from the highest on."""
    if count >= len(values):
        return np.argsort(-values)
    top = np.argpartition(-values, count)[:count]
    return top[np.argsort(-values[top])]


class Worths:
    """An element's worth is a term of its own, plus a level that all share, plus a multiple of its price.

    A measurement is a sum of worths with signs. All are in a `unit` of the objective, in which they are near 1.
    """

    def __init__(self, prices: Array, unit: float, level: float = 0.0) -> None:
        self.n = len(prices)
        self.unit = unit
        #: A row for each element: what it has of the shared terms.
        self._features = np.column_stack([np.ones(self.n), prices - prices.mean()])
        #: The elements' own terms, and then the shared ones.
        self._mean = np.append(np.zeros(self.n), [level, 0.0])
        self._variance = np.append(np.ones(self.n), [_SHARED_VARIANCE] * 2)
        #: The variance of the worth of an element about which nothing is known.
        self.spread = 1.0
        #: Whether each element has been in a measurement.
        self.seen = np.zeros(self.n, bool)

    @property
    def means(self) -> Array:
        return self._mean[: self.n] + self._features @ self._mean[self.n :]

    @property
    def deviations(self) -> Array:
        return np.sqrt(self._variance[: self.n])

    @property
    def level_deviation(self) -> float:
        return float(np.sqrt(self._variance[self.n]))

    def in_units(self, changes: Array) -> Array:
        most = _LARGEST * self.unit
        return np.clip(changes, -most, most) / self.unit

    def rescale(self, factor: float) -> None:
        """The worths vary by this factor more than was thought."""
        self.spread *= factor
        self._variance *= factor

    def drift(self, variance: float) -> None:
        """The set has changed, and with it every worth, by a step of this variance."""
        self._variance += np.clip(_STALEST * self.spread - self._variance, 0, variance)

    def learn(self, elements: Array, signs: Array, measured: Array, noise: Array, offset: bool) -> tuple[Array, Array]:
        """Take in that `signs @ worths[elements]` was `measured`, with errors of the variances `noise`.

        With `offset`, all were shifted by one unknown amount. Returns each measurement's squared surprise, in units of
        its variance, and the share of that variance that came from the worths.
        """
        terms = np.append(elements, [self.n, self.n + 1])
        design = np.hstack([signs, signs @ self._features[elements]])
        errors = measured - design @ self._mean[terms]
        if offset:
            design -= design.mean(axis=0)
            errors -= median(errors)
        variance = self._variance[terms]
        weighted = design * variance
        covariance = weighted @ design.T
        own = covariance.diagonal().copy()
        total = own + noise + _JITTER * self.spread
        np.fill_diagonal(covariance, total)
        most = _MOST_SURPRISE * np.sqrt(total)
        errors = np.clip(errors, -most, most)

        gain = np.linalg.inv(covariance) @ weighted
        self._mean[terms] += errors @ gain
        self._variance[terms] = np.maximum(variance - (gain * weighted).sum(axis=0), 0)
        self.seen[elements] = True
        return errors**2 / total, own / total
