"""What a selection is asked to do, apart from its data and its search."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..core.checks import resolve_k
from ..core.types import ColumnLike, Unchecked, VectorLike

#: A figure for each group.
ByGroup: TypeAlias = Mapping[Any, float]


@dataclass(frozen=True)
class SelectParams:
    """The arguments of `select`, which describes them. `validation.py` checks them."""

    k: int | float | str | None = None
    objective: str = "facility-location"
    metric: str | Callable[[Any, Any], Any] | None = None
    #: One string is one name, or else several between commas.
    columns: Sequence[str | int] | None = None
    ignore: Sequence[str | int] = ()
    id: str | None = None
    scale: str | None = None
    missing: str = "error"
    weights: str | VectorLike | None = None
    radius: float | None = None
    share: float = 1.0
    avoid: Unchecked = None
    separation: float | None = None
    candidates: Unchecked = None
    pairs: Sequence[str] | None = None
    scores: str | VectorLike | None = None
    score_weight: float = 1.0
    costs: str | VectorLike | None = None
    budget: float | ByGroup | None = None
    at_most: bool = False
    groups: str | ColumnLike | None = None
    per_group: str | ByGroup = "even"
    quota: int | ByGroup | None = None
    within_groups: bool = False
    already: Unchecked = None
    query: Unchecked = None
    relevance: float = 0.5
    text: str | None = None
    model: str | os.PathLike[str] | None = None
    shingles: int | None = None
    packed: bool = False
    smiles: str | None = None
    neighbors: int | None = None
    redundancy: float = 1.0
    concave: str | float | Callable[[float], Any] = "sqrt"
    alpha: float = 0.1
    ridge: float = 1.0
    parts: int | None = None
    triangle: str | None = None
    #: Whether a k beyond the number of rows takes them all, as an estimator's does, and is no error.
    cap_k: bool = False
    #: Whether the data was seen to be booleans or RDKit's bit vectors, which are packed for the user.
    holds_bits: bool = False
    #: Whether `query` was seen to be one row.
    has_one_query: bool = False
    #: Whether texts are near only if they are equal, as under a radius of 0.
    compares_whole_texts: bool = False
    #: The `radius` around the rows of `avoid`. `radius` itself stays only if the objective has one.
    avoided_radius: float | None = None

    @property
    def as_shingles(self) -> bool:
        return self.shingles is not None or self.compares_whole_texts

    @property
    def as_bits(self) -> bool:
        """Whether the rows are kept as packed bits."""
        return self.packed or self.holds_bits or self.smiles is not None

    @property
    def text_column(self) -> str | None:
        """The one column of strings from which the features are made."""
        return self.smiles if self.text is None else self.text

    @property
    def other_rows(self) -> dict[str, Unchecked]:
        """The arguments that hold further rows in the form of the data, as far as they are given."""
        given = {"already": self.already, "query": self.query, "candidates": self.candidates, "avoid": self.avoid}
        return {name: rows for name, rows in given.items() if rows is not None}

    def count(self, n: int) -> int | None:
        """k as a number of rows, out of n."""
        if self.k is None and self.is_by_group("per_group"):
            return round(sum(dict(self.per_group).values()))  # type: ignore[arg-type]
        return resolve_k(self.k, n)

    @property
    def k_is_count(self) -> bool:
        """Whether k is known before the rows have been counted."""
        return self.count(1) is not None and self.count(1) == self.count(10**9)

    @property
    def has_linear_term(self) -> bool:
        """Whether something is added for each pick: a score, or minus a cost that no budget limits."""
        return self.scores is not None or (self.costs is not None and self.budget is None)

    def is_by_group(self, name: str) -> bool:
        """Whether one of `BY_GROUP` is a mapping, or a Series."""
        return hasattr(getattr(self, name), "items")

    def is_default(self, name: str) -> bool:
        """For an argument that is a number or a word, or else a mapping."""
        return not self.is_by_group(name) and bool(getattr(self, name) == getattr(SelectParams, name))


#: The arguments that give one value for each row, as an array or by a column's name.
ROLES = ("weights", "scores", "costs", "groups")
#: Those that may give a figure for each group.
BY_GROUP = ("budget", "quota", "per_group")
