"""The constraints that users state."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.checks import aligned, own_labels, real, vector, whole
from ..core.types import Array, ColumnLike, VectorLike


@dataclass(frozen=True)
class AtMost:
    """At most `k` elements, those in `include` counted."""

    k: int

    def __post_init__(self) -> None:
        whole(self.k, "k")


@dataclass(frozen=True)
class Exactly:
    """Exactly `k` elements, even where fewer would be worth more."""

    k: int

    def __post_init__(self) -> None:
        whole(self.k, "k")


class Budget:
    """The chosen elements' `costs` add up to at most `limit`, give or take a relative 1e-12 for rounding.

    `costs` is in element order, or is a mapping or Series by label. No cost may be negative.
    """

    def __init__(self, costs: VectorLike, limit: float) -> None:
        vector(costs, "costs", nonnegative=True)
        self.costs, self.limit = costs, real(limit, "the budget's limit", 0)

    def __repr__(self) -> str:
        return f"Budget(limit={self.limit:g})"

    def _resolve(self, labels: list[Hashable]) -> tuple[Array, float]:
        costs = vector(aligned(self.costs, labels, "costs"), "costs", len(labels), nonnegative=True)
        exact = self.limit.is_integer() and (costs == np.floor(costs)).all()
        return costs, self.limit if exact else self.limit * (1 + 1e-12)


class Quotas:
    """At most so many elements from each group.

    Parameters
    ----------
    groups : each element's group, in element order, or a mapping or Series by label
    limits : one limit for all groups; a mapping from group to limit; or a sequence, indexed by the group if groups
        are integers within its range, and otherwise in the groups' sorted order
    """

    def __init__(self, groups: ColumnLike, limits: int | VectorLike) -> None:
        if isinstance(limits, numbers.Number | str):
            whole(limits, "a quota")
        self.groups: Any = groups
        self.limits: Any = limits

    def __repr__(self) -> str:
        return f"Quotas(limits={self.limits!r})"

    def _resolve(self, labels: list[Hashable]) -> tuple[Array, Array]:
        groups = aligned(self.groups, labels, "groups")
        groups = groups.tolist() if isinstance(groups, np.ndarray) else list(groups)
        if len(groups) != len(labels):
            raise ValueError(f"groups has {len(groups)} entries, but {len(labels)} are needed")
        names = list(dict.fromkeys(groups))
        if any(name is None or (isinstance(name, float) and name != name) for name in names):
            raise ValueError("groups has a missing value; give those elements a group of their own")
        limits: Any
        if isinstance(self.limits, numbers.Integral):
            limits = [self.limits] * len(names)
        elif own_labels(self.limits) is not None:
            limits = aligned(dict(self.limits), names, "limits")
        elif all(isinstance(name, numbers.Integral) and 0 <= int(name) < len(self.limits) for name in names):
            limits = [self.limits[name] for name in names]
        elif len(self.limits) == len(names):
            names, limits = sorted(names), list(self.limits)
        else:
            raise ValueError(f"there are {len(self.limits)} limits for {len(names)} groups; give one, or one for each")
        number = {name: i for i, name in enumerate(names)}
        limits = [min(whole(limit, "a quota"), len(groups)) for limit in limits]
        return np.array([number[group] for group in groups], np.int64), np.array(limits, np.int64)


@dataclass(frozen=True)
class Matroid:
    """The sets for which `is_independent(frozenset of labels)` is true. You vouch that they form a matroid."""

    is_independent: Callable[[frozenset[Any]], bool]

    def __post_init__(self) -> None:
        if not callable(self.is_independent):
            raise TypeError("Matroid needs a function from a frozenset of labels to True or False")


Constraint = AtMost | Exactly | Budget | Quotas | Matroid
Constraints = Constraint | Sequence[Constraint]
