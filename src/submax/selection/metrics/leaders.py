"""The leader scan: go down some rows, and keep each that has no kept row within reach. It misses no pair."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.arrays import blocks
from ...core.clock import Clock
from ...core.jit import interpretable
from ...core.rows import Rows, row, rows_of
from ...core.types import Array, Sparse
from .base import COORDINATES, EmbeddedRows, Metric
from .radius import NearPairs, RadiusSearch, suits_tree

#: The rows that are taken at a time: at least, and at most.
_LEAST_BATCH = 512
_LARGEST_BATCH = 4096
#: Within a batch, a row lists so many others at most.
_LISTED = 64


@interpretable
def _scan(near: Rows, order: Array, is_listed: Array, is_leader: Array) -> int:
    """Returns how many rows it has decided. It ends at one that has no leader on a list which may lack one."""
    for place in range(len(order)):
        own = order[place]
        is_led = False
        for other in row(near, own)[1]:
            is_led |= is_leader[other]
        if not is_led and not is_listed[own]:
            return place
        is_leader[own] = not is_led
    return len(order)


def leaders_by_lists(near: Sparse, order: Array) -> Array:
    """A mask. Line i of `near` has the rows that can lead row i."""
    is_leader = np.zeros(near.shape[0], bool)
    _scan(rows_of(near), order.astype(np.int64), np.ones(len(is_leader), bool), is_leader)
    return is_leader


class Scan(NamedTuple):
    #: In their order.
    leaders: Array
    #: Each of the other rows, with the first leader that is within reach.
    pairs: NearPairs
    #: Whether there was time to go through all the rows.
    is_finished: bool


def _first_leaders(search: RadiusSearch, batch: Array) -> tuple[Array, int]:
    """Those of a batch, and how many of its rows are decided."""
    pairs = search.exactly(batch, timed=False)
    by_position = np.argsort(batch)
    rows, others = (by_position[np.searchsorted(batch, own, sorter=by_position)] for own in pairs[:2])
    is_listed = search.is_complete[batch]
    is_listed[rows[others >= rows]] = True  # the lists are in the batch's order, so these have all the earlier rows
    near = sp.csr_array((np.ones(len(rows), bool), (rows, others)), (len(batch), len(batch)))
    is_leader = np.zeros(len(batch), bool)
    decided = _scan(rows_of(near), np.arange(len(batch)), is_listed, is_leader)
    return batch[is_leader], decided


def _must_end(clock: Clock, timed: bool) -> bool:
    if clock.interrupted and not clock.has_answer:
        clock.check()
    return timed and clock.remaining <= 0


def _by_tree(coordinates: Array, order: Array, reach: float, clock: Clock, timed: bool) -> Scan:
    """Leaders are apart, so among few coordinates each row is in the balls of only a few."""
    from scipy.spatial import KDTree

    tree = KDTree(coordinates, balanced_tree=False)
    radius = math.sqrt(reach)
    leaders = np.full(len(order), -1)
    end = 0
    for block in blocks(len(order), _LARGEST_BATCH):
        if end and _must_end(clock, timed):
            break
        end = block.stop
        waiting = block.start + np.flatnonzero(leaders[block] < 0)
        # Most rows may be alone, and are then not worth a call each. The tree's bound is strict, hence the margin.
        to_next, _ = tree.query(coordinates[waiting], [2], distance_upper_bound=1.01 * radius + 1e-150)
        is_alone = np.isinf(to_next[:, 0])
        leaders[waiting[is_alone]] = waiting[is_alone]
        for place in waiting[~is_alone].tolist():
            if leaders[place] < 0:
                near = np.array(tree.query_ball_point(coordinates[place], radius, return_sorted=False))
                leaders[near[leaders[near] < 0]] = place
    is_leader = leaders == np.arange(len(order))
    led = np.flatnonzero(~is_leader & (leaders >= 0))
    pairs = NearPairs(order[led].astype(np.int32), order[leaders[led]].astype(np.int32), np.zeros(0))
    return Scan(order[is_leader], pairs, end == len(order))


def leader_scan(
    metric: Metric, points: EmbeddedRows, order: Array, reach: float, clock: Clock, timed: bool = False
) -> Scan:
    """The leaders of each batch are compared with the rows that are left, so a clump of copies costs one pass."""
    if suits_tree(metric, points) and len(order) > _LARGEST_BATCH:
        return _by_tree(points[order][:, COORDINATES], order, reach, clock, timed)
    served = metric.served_points(points)
    is_waiting = np.ones(points.shape[0], bool)
    waiting = order
    size = _LEAST_BATCH
    leaders = [order[:0]]
    parts: list[NearPairs] = []
    while len(waiting) and not (parts and _must_end(clock, timed)):
        batch = waiting[:size]
        fresh, decided = _first_leaders(RadiusSearch(metric, served, points, batch, reach, clock, _LISTED), batch)
        leaders.append(fresh)
        is_waiting[fresh] = False
        others = np.sort(waiting[is_waiting[waiting]])
        parts.append(RadiusSearch(metric, served, points, fresh, reach, clock, 1).exactly(others, timed=False))
        is_waiting[parts[-1].rows] = False
        waiting = waiting[decided:][is_waiting[waiting[decided:]]]
        size = max(_LEAST_BATCH, min(2 * decided, _LARGEST_BATCH))
        clock.reach(1 - len(waiting) / len(order))
    return Scan(np.concatenate(leaders), NearPairs.joined(parts), not len(waiting))
