"""Groups whose members are counted, as in "exactly one of these". All pairs in one have about the same coupling."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.jit import inline, kernel, routine
from ...core.rows import Rows, column, row, rows_of
from ...core.types import Array, Sparse
from ...objectives.quadratic import Quadratic
from .squares import ROUNDED, couplings, sample_of

#: The variables that are looked at first. Unless more than this share are in groups, the others are not.
_SCREENED = 16
_GROUPED = 0.6
#: Where the objective has a say within a group, its couplings may differ by this share.
_LOOSE = 0.2
#: The couplings that are read in looking for the groups of one variable, at most.
_MOST_READS = 200_000
#: Among all variables, one that has a group already tries only so many more partners in vain.
_PATIENCE = 8
#: Its partners must be coupled by this share of the least that held a screened variable's group together.
_LEAST_LEVEL = 0.6
#: A pair may hold a group together if its coupling is this share of the row's largest, or that share of the gain.
_OF_LARGEST = 0.2
_OF_GAIN = 0.5
#: It must also exceed every reward in the row by this factor.
_OVER_REWARDS = 1.5
#: Two variables are a group only if they have no other coupling of this share of theirs.
_RIVAL = 0.9
#: There is room for so many groups for each variable.
_GROUPS_EACH = 30
#: Of the pairs of groups from two partitions, this share must meet, as rows and columns do.
_CROSSING = 0.5
#: A partition must cover this share of the variables that are in any group.
_COVERED = 0.95


# A group's state while disjoint ones are chosen
_OPEN = 0
_CHOSEN = 1
_BARRED = 2


class Groups(NamedTuple):
    """A row of `members` for each group, and the coupling of its pairs."""

    members: Sparse
    levels: Array

    def take(self, which: Array | list[int]) -> Groups:
        return Groups(self.members[which], self.levels[which])

    @property
    def lists(self) -> list[Array]:
        return [self.members.indices[start:stop] for start, stop in itertools.pairwise(self.members.indptr)]

    @property
    def labels(self) -> Array:
        """Each variable's group, or -1, where groups are disjoint."""
        labels = np.full(self.members.shape[1], -1)
        labels[self.members.indices] = np.repeat(np.arange(len(self.levels)), np.diff(self.members.indptr))
        return labels


class _Found(NamedTuple):
    """The groups one after another, where each starts, and its level. Also each variable's count of groups."""

    members: Array
    starts: Array
    levels: Array
    counts: Array


class _Scratch(NamedTuple):
    #: The row in hand as a dense one, and the group in hand as a mask. Both are zero otherwise.
    own: Array
    inside: Array
    #: For each stored coupling, whether a group has it already.
    covered: Array


@inline
def _is_near(value: float, level: float, tolerance: float) -> bool:
    return abs(value - level) <= tolerance * level


@routine
def _gather(rows: Rows, scale: float, i: int, j: int, tolerance: float, own: Array, members: Array) -> int:
    """List i, j, and all that are coupled to both as these are to each other. Returns their number."""
    members[0] = i
    members[1] = j
    size = 2
    values, columns = row(rows, j)
    for k in range(len(values)):
        other = np.int64(column(rows, columns, k))
        if _is_near(scale * values[k], own[j], tolerance) and _is_near(own[other], own[j], tolerance) and other != j:
            members[size] = other
            size += 1
    return size


@routine
def _is_group(rows: Rows, scale: float, members: Array, level: float, tolerance: float, scratch: _Scratch) -> bool:
    """Whether all pairs of these have the level. If so, their couplings are marked as covered."""
    for i in members:
        scratch.inside[i] = True
    holds = True
    for i in members[::-1]:
        values, columns = row(rows, i)
        count = 0
        for k in range(len(values)):
            j = column(rows, columns, k)
            if j != np.uint64(i) and len(members) == 2:
                count += scale * values[k] > _RIVAL * level or scratch.inside[j]
            elif j != np.uint64(i):
                count += scratch.inside[j] and _is_near(scale * values[k], level, tolerance)
        if count != len(members) - 1:
            holds = False
            break
    if holds:
        for i in members:
            values, columns = row(rows, i)
            for k in range(len(values)):
                scratch.covered[rows.indptr[i] + k] |= scratch.inside[column(rows, columns, k)]
    for i in members:
        scratch.inside[i] = False
    return holds


@kernel
def _find_groups(
    rows: Rows, scale: float, gains: Array, variables: Array, least_level: float, tolerance: float, patience: int,
    scratch: _Scratch, found: _Found,
) -> int:  # fmt: skip
    """Grow a group from each heavy pair of the `variables` that none covers yet. Returns the number of groups."""
    own = scratch.own
    count = 0
    for i in variables:
        values, columns = row(rows, i)
        heaviest = 0
        reward = 0.0
        for k in range(len(values)):
            j = column(rows, columns, k)
            own[j] = scale * values[k] if j != np.uint64(i) else 0.0
            reward = max(reward, -own[j])
            if own[j] > own[column(rows, columns, heaviest)]:
                heaviest = k
        heavy = _OF_LARGEST * own[column(rows, columns, heaviest)] if len(values) else 0.0
        if gains[i] > 0:
            heavy = min(heavy, _OF_GAIN * gains[i])
        heavy = max(heavy, least_level, _OVER_REWARDS * reward)

        failures = 0
        for turn in range(len(values)):
            k = (heaviest + turn) % len(values)
            partner = int(np.int64(column(rows, columns, k)))
            level = own[partner]
            if not (level >= heavy and level > 0) or scratch.covered[rows.indptr[i] + k]:
                continue
            start = found.starts[count]
            is_tired = failures * len(values) > _MOST_READS or (found.counts[i] > 0 and failures > patience)
            if is_tired or start + len(own) > len(found.members):
                break
            size = _gather(rows, scale, i, partner, tolerance, own, found.members[start:])
            members = found.members[start : start + size]
            # A larger gain would ask for more members than there are.
            if gains[i] < level * size and _is_group(rows, scale, members, level, tolerance, scratch):
                found.levels[count] = level
                count += 1
                found.starts[count] = start + size
                for j in members:
                    found.counts[j] += 1
            else:
                failures += 1
        for k in range(len(values)):
            own[column(rows, columns, k)] = 0.0
    return count


def _groups_of(f: Quadratic, variables: Array, least_level: float, tolerance: float, patience: int) -> Groups:
    form = f._form
    room = (_GROUPS_EACH + 1) * f.n
    scratch = _Scratch(np.zeros(f.n), np.zeros(f.n, bool), np.zeros(len(form.rows.data), bool))
    found = _Found(np.empty(room, np.int64), np.zeros(room, np.int64), np.empty(room), np.zeros(f.n, np.int64))
    count = _find_groups(
        form.rows, form.scale, form.linear, variables, least_level, tolerance, patience, scratch, found
    )
    starts = found.starts[: count + 1]
    members = sp.csr_array((np.ones(starts[-1]), found.members[: starts[-1]], starts), (count, f.n))
    return Groups(members, found.levels[:count])


@kernel
def _pack(members: Rows, owners: Rows, order: Array, states: Array, chances: Array, urgent: Array) -> None:
    """Choose disjoint groups in this order, the largest first.

    Among equals, one goes first if it is a variable's last chance. Otherwise the rows and the columns of one grid
    would be mixed, and leave gaps. `chances` counts each variable's open groups, and `urgent` is a stack.
    """
    waiting = 0
    for next_in_order in order:
        while states[next_in_order] == _OPEN:
            group = next_in_order
            if waiting:
                waiting -= 1
                group = urgent[waiting]
            own = row(members, group)[1]
            if states[group] != _OPEN or len(own) < len(row(members, next_in_order)[1]):
                continue
            states[group] = _CHOSEN
            for i in own:
                for rival in row(owners, np.int64(i))[1]:
                    if states[rival] != _OPEN:
                        continue
                    states[rival] = _BARRED
                    for j in row(members, np.int64(rival))[1]:
                        chances[j] -= 1
                        for last in row(owners, np.int64(j))[1]:
                            if chances[j] == 1 and states[last] == _OPEN:
                                urgent[waiting] = last
                                waiting += 1


def _disjoint(groups: Groups) -> Array:
    members = groups.members
    owners = sp.csr_array(members.T)
    order = np.argsort(-np.diff(members.indptr), kind="stable")
    states = np.full(len(order), _OPEN)
    chances = np.diff(owners.indptr).astype(np.int64)
    _pack(rows_of(members), rows_of(owners), order, states, chances, np.empty(members.nnz, np.int64))
    return np.flatnonzero(states == _CHOSEN)


def do_cross(first: Groups, second: Groups) -> bool:
    return (first.members @ second.members.T).nnz >= _CROSSING * len(first.levels) * len(second.levels)


def _screened(f: Quadratic, tolerance: float) -> Groups | None:
    """The groups of a few variables. None unless most of those that have any penalty are in one."""
    sample = sample_of(f.n, _SCREENED)
    groups = _groups_of(f, sample, 0.0, tolerance, f.n)
    penalized = np.count_nonzero(couplings(f._form, sample).max(axis=1) > 0)
    return groups if np.isin(sample, groups.members.indices).sum() > _GROUPED * penalized else None


def find_partitions(f: Quadratic) -> list[Groups]:
    """Up to two families of disjoint groups on the same variables, the coarser first."""
    exact = _screened(f, ROUNDED)
    partitions = [] if exact is None else _partitions(f, exact, ROUNDED)
    loose = None if len(partitions) == 2 else _screened(f, _LOOSE)
    if loose is None or (exact is not None and np.array_equal(exact.members.indices, loose.members.indices)):
        return partitions
    return max(partitions, _partitions(f, loose, _LOOSE), key=len)


def _partitions(f: Quadratic, screened: Groups, tolerance: float) -> list[Groups]:
    """A group's couplings agree within the tolerance."""
    groups = _groups_of(f, np.arange(f.n), _LEAST_LEVEL * screened.levels.min(), tolerance, _PATIENCE)
    wanted = _COVERED * len(np.unique(groups.members.indices))
    partitions: list[Groups] = []
    while len(partitions) < 2 and groups.members.nnz >= max(wanted, 1):
        chosen = _disjoint(groups)
        partition = groups.take(chosen)
        if partition.members.nnz < wanted:
            break
        if partitions and not do_cross(partitions[0], partition):
            break
        partitions.append(partition)
        groups = groups.take(np.setdiff1d(np.arange(len(groups.levels)), chosen))
    return partitions
