"""A farthest-first traversal of many rows, with few passes over them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import top
from ...core.types import Array
from ...search.farthest import Traversal
from ..metrics.base import EmbeddedRows, Metric, Points
from ..problem.rows import RowProblem

#: The traversal follows the farthest so many rows between two passes over all of them.
_FOLLOWED = 4096
#: When there is no time for another pass, the rest are picked among so many.
_LAST_FOLLOWED = 8192


class Traversed(NamedTuple):
    """What a compiled traversal returns.

    It is given the points, each one's reduced distance to what is there already, and the number of picks. A point at
    -inf is never picked, and there are enough others. Of points that are all infinitely far, the first is picked.
    """

    #: In their order, and the reduced distance of each from those before it.
    picks: Array
    gaps: Array
    #: Each point's nearest pick, by its place among them, if the traversal knows it.
    owners: Array | None = None
    #: Likewise, the reduced distance of the point that would be picked next.
    next_gap: float = np.nan


def from_one(metric: Metric, points: Points, place: int) -> Array:
    return metric.reduced(points[[place]], points, same=(np.array(0), np.array(place)))[0]


def traverse_in_passes(
    problem: RowProblem,
    traversal: Traversal,
    rows: Points | EmbeddedRows,
    reduced: Array,
    open_rows: Callable[[], Array],
    to_nearest: Callable[[Array], Array],
    timed: bool,
) -> tuple[Array, Array, bool]:
    """Go on from picks to which the `rows` have these `reduced` distances.

    A row's distance to the picks only falls. So after a pass over all rows, the farthest few can be followed alone,
    until they have all come nearer than the farthest of the rest was.

    Returns the rows' `reduced` distances as of the last pass, the picks since then, and whether there was time to make
    each pick for the very farthest of the `open_rows`.
    """
    clock = problem.clock
    fresh = np.zeros(0, np.int64)
    is_exact = True
    pass_seconds = 0.0
    while is_exact and traversal.wants_more() and len(among := open_rows()):
        started = clock.seconds
        if len(fresh):
            reduced = np.minimum(reduced, to_nearest(fresh))
        is_exact = not timed or clock.remaining > 2 * pass_seconds
        count = _FOLLOWED if is_exact else max(_LAST_FOLLOWED, 2 * (problem.limits.k or 0))
        followed = among[np.union1d(top(reduced[among], count), reduced[among].argmax())]
        points = rows[followed]

        def distances(pick: int, place: int, points: Points = points) -> Array:
            if traversal.picks_the_point:
                return from_one(problem.metric, points, place)
            return problem.metric.reduced(problem.candidates[np.array([pick])], points)[0]

        known = len(traversal.picks)
        floor = reduced[followed].min() if is_exact and len(followed) < len(among) else -np.inf
        traversal.follow(followed, reduced[followed], distances, floor)
        fresh = np.array(traversal.picks[known:], np.int64)
        pass_seconds = clock.seconds - started
    return reduced, fresh, is_exact
