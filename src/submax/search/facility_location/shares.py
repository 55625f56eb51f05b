"""The sets of k candidates that take a share from each group. They are the bases of a matroid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import places_in_groups
from ...core.types import Array


class Shares(NamedTuple):
    k: int
    #: Each candidate's group, and the least and the most members of each group.
    groups: Array
    floors: Array
    ceilings: Array

    @classmethod
    def of_size(cls, n: int, k: int) -> Shares:
        """Any k of n."""
        return cls(k, np.zeros(n, np.int64), np.array([k]), np.array([k]))

    @property
    def is_one_group(self) -> bool:
        return len(self.floors) == 1

    def among(self, candidates: Array) -> Shares:
        return self._replace(groups=self.groups[candidates])

    def _counts(self, members: Array | list[int] | slice) -> Array:
        return np.bincount(self.groups[members], minlength=len(self.floors))

    def can_be_met(self) -> bool:
        most = np.minimum(self.ceilings, self._counts(slice(None)))
        return bool((self.floors <= most).all() and self.floors.sum() <= self.k <= most.sum())

    def allow(self, sets: Array) -> Array:
        """Of one set of k members, or of a line for each of several."""
        lines = np.atleast_2d(sets)
        width = len(self.floors)
        cells = self.groups[lines] + width * np.arange(len(lines))[:, None]
        counts = np.bincount(cells.ravel(), minlength=width * len(lines)).reshape(*sets.shape[:-1], width)
        return np.asarray(((self.floors <= counts) & (counts <= self.ceilings)).all(axis=-1))

    def closed(self, members: list[int]) -> Array:
        """A mask of the candidates that cannot join fewer than k members."""
        counts = self._counts(members)
        has_spare = np.maximum(counts, self.floors).sum() < self.k
        return (counts >= (self.ceilings if has_spare else self.floors))[self.groups]

    def best(self, worths: Array) -> Array:
        """The set of the most worth: each group's best up to its floor, and then the best that fit."""
        if self.is_one_group:
            return np.argpartition(worths, -self.k)[-self.k :]
        order = np.lexsort((-worths, self.groups))
        groups = self.groups[order]
        places = places_in_groups(groups)
        keys = np.where(places < self.floors[groups], np.inf, worths[order])
        keys[places >= self.ceilings[groups]] = -np.inf
        return order[np.argpartition(keys, -self.k)[-self.k :]]

    def barred_swaps(self, members: Array) -> Array:
        """A mask with a line for each member, of the candidates that cannot take its place."""
        counts = self._counts(members)
        own = self.groups[members, None]
        return (own != self.groups) & ((counts <= self.floors)[own] | (counts >= self.ceilings)[self.groups])

    def margins(self, worths: Array, best: Array) -> Array:
        """For each of the `best`, what the best set without it loses; for any other, minus what the best with it does.

        In a matroid, that set is one swap away.
        """
        counts = self._counts(best)
        weakest = np.full(len(counts), np.inf)
        np.minimum.at(weakest, self.groups[best], worths[best])
        others = worths.copy()
        others[best] = -np.inf
        strongest = np.full(len(counts), -np.inf)
        np.maximum.at(strongest, self.groups, others)

        may_give, may_take = counts > self.floors, counts < self.ceilings
        leaving = np.minimum(weakest, np.where(may_take, weakest[may_give].min(initial=np.inf), np.inf))
        joining = np.maximum(strongest, np.where(may_give, strongest[may_take].max(initial=-np.inf), -np.inf))
        margins = worths - leaving[self.groups]
        margins[best] = worths[best] - joining[self.groups[best]]
        return margins
