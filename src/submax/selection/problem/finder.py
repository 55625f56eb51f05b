"""What lists the pairs of near copies. A source whose rows are not in memory brings its own."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...core.types import Array
from ..metrics.radius import NearPairs


class Finder(ABC):
    """It is asked about all the rows first, and then about those that are kept, until it finds no more.

    So a clump of copies need not have all its pairs listed.
    """

    #: Whether its first answer is of nearly all pairs, and not only of those with a kept row.
    lists_all = False
    #: Whether no pair is missing that could make a cheaper cover.
    is_exact = False
    #: Why two kept rows may be within the radius, if they may.
    doubt: str | None = None

    def __init__(self, is_open: Array) -> None:
        #: A mask of the rows that still need a pick.
        self.is_open = is_open

    def centrality(self) -> Array:
        """Higher for a row that should lead its clump, since it is near many."""
        return np.zeros(len(self.is_open))

    @abstractmethod
    def more_pairs(self, order: Array) -> NearPairs:
        """Some that it has not given before, among these rows. Each has been compared exactly.

        A pair is given once, in either order. The earlier rows will be preferred as picks.
        """

    def details(self) -> dict[str, object]:
        """Its entries of the result's `details`."""
        return {}
