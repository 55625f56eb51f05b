"""The rows that are worth trying in place of a pick, what each would save, and the swaps among them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core import costs
from ...core.arrays import blocks, clusters_of, top
from ...core.jit import kernel
from ...core.meter import unlimited
from ...core.threads import in_blocks
from ...core.types import Array, Sparse
from ...search.chance import kernel_seed, log_uniform, temperature_for
from ...search.facility_location.lists import CandidateLists
from ...search.facility_location.swap_search import SwapSearch
from ..metrics.base import COORDINATES, Points
from ..metrics.cells import Cells, NearTile
from ..metrics.nearest import Assignment
from ..metrics.pairs import TILE_PICKS, TILE_ROWS, Strip, Tiling, concatenated, reduce_pairs
from ..metrics.scanning import STRIDE, bits_below, lowest_bit
from ..objectives.service import ServiceObjective
from ..problem.rows import RowProblem
from .coreset import systematic_sample

#: The rows nearest to a cluster's centre that are tried on the cluster: for each that is proposed, and at least.
_TRIED_PER_PROPOSAL = 3
_LEAST_TRIED = 16
#: The most rows of a cluster from which its centre is found, and on which those rows are tried.
_MOST_MEMBERS = 4096
#: The clusters that a thread takes at a time.
_CLUSTERS_PER_TASK = 64
_LIST_TILING = Tiling(strips_per_task=4)

#: The sweeps of a descent, or of an annealing.
SWEEPS = 25
#: The losing moves that a sweep accepts for each pick when an annealing starts, at least and at most.
_LEAST_HEAT = 0.5
_MOST_HEAT = 4.0
#: The temperature falls by this factor.
_COOLING = 8

#: The most rows that are tried, the rows that they are tried on, and the best that are proposed for each pick.
_TRIED = 20_000
_SAMPLE = 512
_PROPOSED = 24
#: With more picks than this, a cluster has too few rows in the sample to tell.
_MOST_PICKS = 32
#: Under a radius the limit is higher, since the sample is of only those rows that a swap can win or lose.
_MOST_PICKS_UNDER_RADIUS = 128


class Clients(NamedTuple):
    """The rows that a round of refinement serves: all of the problem's, or a coreset."""

    #: Their positions among the problem's rows.
    rows: Array
    points: Points
    weights: Array
    to_existing: Array
    #: If they have cells, each is compared only with the picks and the candidates near it, which must be among them.
    cells: Cells | None = None


def _best_replacements(
    objective: ServiceObjective, problem: RowProblem, clients: Clients, pick: int, members: Array, count: int
) -> Array:
    """Of the members near a cluster's centre, the `count` that would serve the cluster best."""
    metric = problem.metric
    groups = problem.rows.groups
    linear = problem.rows.linear
    has_groups = problem.limits.ceilings is not None
    step = len(members) // _MOST_MEMBERS + 1
    weights = clients.weights[members[::step]]
    if not weights.any():
        return members[:0]

    points = clients.points[members]
    if points.dtype == np.float64:  # float32 is used only where nothing cancels
        points = metric.seen_from(problem.candidates[np.array([pick])], points)
    rows = clients.rows[members]
    closeness = metric.closeness(points, metric.centre(points[::step][:, COORDINATES], weights))
    closeness[~problem.allowed[rows] | (rows == pick)] = -np.inf
    tried_count = max(_LEAST_TRIED, _TRIED_PER_PROPOSAL * count)
    tried = top(closeness, tried_count)
    if has_groups:  # a row of the pick's own group can always replace it
        tried = np.union1d(tried, top(np.where(groups[rows] == groups[pick], closeness, -np.inf), tried_count))
    if objective.params.has_linear_term or objective.params.query is not None:
        tried = np.union1d(tried, top(linear[rows], tried_count))
    tried = tried[np.isfinite(closeness[tried])]

    losses = objective.losses(metric, metric.reduced(points[tried], points[::step]))
    merits = linear[rows[tried]] - step * (losses @ weights.astype(points.dtype))
    best = top(merits, count)
    if has_groups:
        best = np.append(best, top(np.where(groups[rows[tried]] == groups[pick], merits, -np.inf), count))
    return members[tried[best]]


def swap_candidates(
    objective: ServiceObjective,
    problem: RowProblem,
    clients: Clients,
    picks: Array,
    owners: Array,
    losses: Array,
    width: int,
    rng: np.random.Generator,
) -> Array:
    """About `width` rows for each pick. `owners` are the clients' nearest picks, and `losses` their losses.

    Two thirds are the best of the rows near a cluster's centre. The rest are drawn by their loss, as in k-means++, and
    can start a new cluster.
    """
    central = (2 * width + 2) // 3
    clusters = clusters_of(owners, len(picks))

    def propose(task: slice) -> list[Array]:
        pairs = zip(picks[task], clusters[task])
        return [_best_replacements(objective, problem, clients, pick, members, central) for pick, members in pairs]

    tasks = in_blocks(problem.clock, propose, blocks(len(picks), _CLUSTERS_PER_TASK))
    count = max(1, (width - central) * len(picks)) + len(picks) // 4
    badly_served, _ = systematic_sample(clients.weights * losses * problem.allowed[clients.rows], count, rng)
    return clients.rows[np.concatenate([badly_served, *itertools.chain.from_iterable(tasks)])]


class _Entries(NamedTuple):
    """Of a sparse matrix with a line for each candidate and a column for each client."""

    candidates: Array
    clients: Array
    values: Array

    @classmethod
    def joined(cls, parts: Sequence[_Entries]) -> _Entries:
        return cls(*map(np.concatenate, zip(*parts)))


@kernel
def _list_below(tile: Array, limits: Array, out: _Entries) -> int:
    """List the entries that are below their column's limit, and return their number."""
    count = 0
    for i in range(len(tile)):
        line = tile[i]
        for start in range(0, len(line), STRIDE):
            bits = bits_below(line, limits, start)
            while bits:
                j = start + lowest_bit(bits)
                bits &= bits - 1
                out.candidates[count] = i
                out.clients[count] = j
                out.values[count] = line[j]
                count += 1
    return count


def savings_matrix(
    objective: ServiceObjective,
    problem: RowProblem,
    candidates: Array,
    points: Points,
    clients: Clients,
    fallbacks: Array,
    ceilings: Array,
) -> Sparse:
    """What each candidate saves each client, against being served at its reduced distance in `fallbacks`.

    That loss is taken to be no more than the client's entry in `ceilings`. `points` are those of the problem's rows.
    """
    metric = problem.metric
    fallbacks = fallbacks.astype(clients.points.dtype)
    fallback_losses = np.minimum(objective.losses(metric, fallbacks.astype(np.float64)), ceilings)
    room = TILE_PICKS * TILE_ROWS

    def list_savings(tiles: Iterable[tuple[Array, Array, Array]]) -> _Entries:
        """Each tile comes with the places of its candidates and of its clients."""
        scratch = _Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, fallbacks.dtype))
        parts = [_Entries(*(array[:0] for array in scratch))]
        for tile, lines, rows in tiles:
            count = _list_below(tile, fallbacks[rows], scratch)
            parts.append(
                _Entries(
                    lines[scratch.candidates[:count]].astype(np.int32),
                    rows[scratch.clients[:count]].astype(np.int32),
                    scratch.values[:count].copy(),
                )
            )
        near = _Entries.joined(parts)
        saved_losses = fallback_losses[near.clients] - objective.losses(metric, near.values)
        savings = (clients.weights[near.clients] * saved_losses).astype(fallbacks.dtype)
        useful = savings > 0
        return _Entries(near.candidates[useful], near.clients[useful], savings[useful])

    def in_strip(strip: Strip) -> _Entries:
        rows = np.arange(strip.rows.start, strip.rows.stop)
        return list_savings((tile, np.arange(part.start, part.stop), rows) for part, tile in strip.tiles())

    def in_cell(tiles: Iterator[NearTile]) -> _Entries:
        return list_savings((tile, lines, rows) for tile, lines, rows, _ in tiles)

    if clients.cells is None:
        others = points[candidates]
        entries = reduce_pairs(metric, clients.points, others, problem.clock, _LIST_TILING, in_strip, _Entries.joined)
    else:
        entries = _Entries.joined(clients.cells.reduce_near(clients.rows.searchsorted(candidates), in_cell))
    return sp.csr_array((entries.values, (entries.candidates, entries.clients)), (len(candidates), len(fallbacks)))


# The swap search of one round of refinement, on what each swap candidate would save the rows.


def swapped(
    problem: RowProblem, picks: Array, candidates: Array, savings: Sparse, sweeps: float, rng: np.random.Generator
) -> Array:
    """The picks after a descent by swaps on the candidates' lists, and an annealing of so many sweeps."""
    clock = problem.clock
    unit = 1 / (float(savings.data.max(initial=0.0)) or 1.0)
    lists = CandidateLists(
        savings.indptr.astype(np.uint64),
        savings.indices.astype(np.uint32),
        (savings.data * unit).astype(np.float32, copy=False),
        -unit * problem.rows.linear[candidates],
        savings.shape[1],
    )
    search = SwapSearch(lists, problem.rules(candidates), unlimited())
    sweep_work = 2.0 * savings.nnz + 50 * len(candidates)
    order = rng.permutation(np.flatnonzero(problem.allowed[candidates] & ~problem.forced[candidates]))
    clock.tally(len(candidates))

    search.move_to(np.isin(candidates, picks))
    search.descend(order, min(SWEEPS * sweep_work, max(clock.remaining, 0.0) / costs.LIST_ENTRY_SECONDS))
    best = search.member.copy()
    best_value = search.value

    heat = log_uniform(rng, _LEAST_HEAT, _MOST_HEAT)
    hot = temperature_for(search.offered[order], heat * len(picks))
    work = min(sweeps * sweep_work, clock.remaining / costs.LIST_ENTRY_SECONDS / 4)
    if hot > 0 and work > SWEEPS * sweep_work / 4:  # a shorter annealing seldom finds its way back
        search.anneal(order, hot, hot / _COOLING, work, kernel_seed(rng))
        search.descend(order, work)
        if search.value > best_value:
            best = search.member
    return candidates[best]


# Swap candidates for clusters whose best pick need not lie near any centre, as under a radius or among bits.
#
# Every row is tried in place of every pick, on a sample of the rows to serve, as BanditPAM does (Tiwari et al., 2020).


def needs_screening(objective: ServiceObjective, problem: RowProblem, picks: int) -> bool:
    metric = problem.metric
    if np.isfinite(objective.reach(metric)):
        return picks <= _MOST_PICKS_UNDER_RADIUS
    has_central_rows = problem.demand is None and (metric.is_euclidean or metric.is_angular)
    return picks <= _MOST_PICKS and not has_central_rows


def screened_candidates(
    objective: ServiceObjective,
    problem: RowProblem,
    clients: Clients,
    assignment: Assignment,
    picks: int,
    rng: np.random.Generator,
) -> Array:
    """For each of so many picks, the rows that would best replace it on the sample."""
    metric = problem.metric
    at_stake = clients.weights
    if np.isfinite(reach := objective.reach(metric)):  # a row that is covered twice stays covered after any swap
        at_stake = at_stake * (np.minimum(assignment.second, clients.to_existing) > reach)
    sample, chances = systematic_sample(at_stake, _SAMPLE, rng)
    candidates = clients.rows if problem.demand is None else np.arange(problem.rows.n)
    tried = rng.permutation(np.flatnonzero(problem.allowed[candidates]))[:_TRIED]
    if not (len(sample) and len(tried)):
        return np.zeros(0, np.int64)
    weights = clients.weights[sample] / chances
    first, second = (
        objective.losses(metric, np.minimum(reduced[sample], clients.to_existing[sample]))
        for reduced in (assignment.first, assignment.second)
    )
    by_owner = (assignment.owners[sample] == np.arange(picks)[:, None]) * weights

    def swapped_losses(strip: Strip) -> Array:
        """A line for each pick: the loss once each of the strip's rows has taken its place."""
        losses = objective.losses(metric, strip.tile())
        beside_all = np.minimum(losses, first[:, None])
        return weights @ beside_all + by_owner @ (np.minimum(losses, second[:, None]) - beside_all)

    points = clients.points
    tiling = Tiling(rows=256, others=None, strips_per_task=8)
    tried_points = points[tried] if problem.demand is None else problem.candidates[tried]
    losses = reduce_pairs(metric, tried_points, points[sample], problem.clock, tiling, swapped_losses, concatenated)
    merits = problem.rows.linear[candidates[tried]] - losses
    return candidates[tried[np.concatenate([top(line, _PROPOSED) for line in merits])]]
