"""Annealing under one-hot groups and linear constraints.

A move flips a variable, or changes a group's choice, and so never breaks a group. The squares are softened to a few
temperatures, and each gets a price to make up for that, as in an augmented Lagrangian. Records go by the true squares.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.jit import inline, kernel, routine
from ...core.meter import spend
from ...core.rows import Rows, row, rows_of
from ...core.state import flip, gain
from ...core.types import Array
from ...objectives.quadratic import QuadraticState
from ...problem.penalties.reading import PenaltyModel
from ...problem.penalties.squares import weight_matrix
from ..lcg import accepts, kernel_seed, log_uniform, next_random
from .annealer import state_at, typical_size

#: One typical variable too many costs so many temperatures while a temperature is sought. A cooling draws its first
#: and its last such cost from these ranges.
_TRIAL_STIFFNESS = 0.3
_FIRST_STIFFNESSES = (0.1, 1.5)
_LAST_STIFFNESSES = (3.0, 100.0)
#: How far a price moves in a sweep, towards what the penalty asks.
_PRICE_STEP = 0.15
#: The losing moves that a sweep accepts at first, for each member of a good set.
_HEAT = 0.3
#: The operations of a visit, and of each of its weights.
_VISIT_WORK = 5
_WEIGHT_WORK = 5


class _Limits(NamedTuple):
    """The squares, in units of each one's typical weight."""

    #: A row for each variable.
    weights: Rows
    low: Array
    high: Array
    strengths: Array
    levels: Array
    prices: Array
    #: The strength that stands in for the true one, and how far the price moves its level.
    softened: Array
    shifts: Array


class _Choices(NamedTuple):
    #: Each variable's group or -1, and each group's member or -1.
    groups: Array
    holders: Array
    #: The variables, in the order of their visits.
    order: Array


@inline
def _excess(limits: _Limits, q: int, level: float) -> float:
    """By how much a level lies above its range, or if negative, below it."""
    return level - min(max(level, limits.low[q]), limits.high[q])


@routine
def _shift(limits: _Limits, e: int, sign: float) -> tuple[float, float]:
    """Add or remove a variable's weights. Returns the rise in the softened penalty, and in the true one."""
    softened = 0.0
    true = 0.0
    weights, squares = row(limits.weights, e)
    for k in range(len(weights)):
        q = squares[k]
        before = limits.levels[q]
        after = before + sign * weights[k]
        limits.levels[q] = after
        shift = limits.shifts[q]
        softened += limits.softened[q] * (
            _excess(limits, q, after + shift) ** 2 - _excess(limits, q, before + shift) ** 2
        )
        true += limits.strengths[q] * (_excess(limits, q, after) ** 2 - _excess(limits, q, before) ** 2)
    return softened, true


@inline
def _soften(limits: _Limits, strength: float) -> None:
    """Each price moves towards the force of the true square that the softened one lacks."""
    for q in range(len(limits.levels)):
        softened = min(strength, limits.strengths[q])
        force = 2 * softened * _excess(limits, q, limits.levels[q] + limits.prices[q] / (2 * softened))
        limits.prices[q] += _PRICE_STEP * ((1 - softened / limits.strengths[q]) * force - limits.prices[q])
        limits.softened[q] = softened
        limits.shifts[q] = limits.prices[q] / (2 * softened)


@inline
def _true_penalty(limits: _Limits) -> float:
    total = 0.0
    for q in range(len(limits.levels)):
        total += limits.strengths[q] * _excess(limits, q, limits.levels[q]) ** 2
    return total


@kernel
def _anneal(
    state: QuadraticState, choices: _Choices, limits: _Limits, hot: float, cold: float, first_stiffness: float,
    last_stiffness: float, sweeps: int, seed: int, best: Array, meter: Array,
) -> tuple[int, int]:  # fmt: skip
    """Returns the moves that were accepted, and those of them that lost."""
    random = np.uint64(seed)
    has_limits = len(limits.levels) > 0
    value = 0.0
    record = -np.inf
    moves = 0
    losing = 0
    for sweep in range(sweeps):
        if not spend(meter, len(choices.order)):
            break
        share = sweep / sweeps
        temperature = hot + (cold - hot) * share
        _soften(limits, temperature * first_stiffness * (last_stiffness / first_stiffness) ** share)
        penalty = _true_penalty(limits)  # anew, since a running sum of steep squares drifts
        for e in choices.order:
            group = choices.groups[e]
            sign = -1.0 if state.member[e] else 1.0
            replaced = choices.holders[group] if group >= 0 and sign > 0 else -1
            change = gain(state, e) + (gain(state, replaced) if replaced >= 0 else 0.0)
            softened = 0.0
            true = 0.0
            if has_limits:
                softened, true = _shift(limits, e, sign)
                if replaced >= 0:
                    more_softened, more_true = _shift(limits, replaced, -1.0)
                    softened += more_softened
                    true += more_true
            random = next_random(random)
            if not accepts(change - softened, temperature, random):
                if has_limits:
                    _shift(limits, e, -sign)
                    if replaced >= 0:
                        _shift(limits, replaced, 1.0)
                continue

            if change < true and value - penalty > record:  # a record is copied when it is about to be left
                record = value - penalty
                for i in range(len(best)):
                    best[i] = state.member[i]
            flip(state, e)
            if replaced >= 0:
                flip(state, replaced)
            if group >= 0:
                choices.holders[group] = e if sign > 0 else -1
            value += change
            penalty += true
            moves += 1
            losing += change - softened < -1e-6 * temperature
    if value - _true_penalty(limits) >= record:
        for i in range(len(best)):
            best[i] = state.member[i]
    return moves, losing


def _limits_of(model: PenaltyModel, is_decision: Array) -> tuple[_Limits, sp.csr_array]:
    """Also the squares' weights, with a row for each."""
    squares = model.squares
    weights = weight_matrix(squares, len(is_decision))
    weights.data *= is_decision[weights.indices]
    weights.eliminate_zeros()
    means = abs(weights).sum(axis=1) / np.maximum(np.diff(weights.indptr), 1)
    units = np.where(means > 0, means, 1.0)
    weights.data /= np.repeat(units, np.diff(weights.indptr))
    low = np.array([square.low for square in squares]) / units
    high = np.array([square.target for square in squares]) / units
    strengths = np.array([square.strength for square in squares]) * units**2
    return _Limits(rows_of(sp.csr_array(weights.T)), low, high, strengths, *np.zeros((4, len(squares)))), weights


class ChoiceAnnealer:
    cooling = 5.0

    def __init__(self, model: PenaltyModel, start: Array, meter: Array, rng: np.random.Generator) -> None:
        f = model.objective
        self._rng = rng
        self._meter = meter
        decisions = model.decisions
        is_decision = np.isin(np.arange(f.n), decisions)
        self._limits, self._weights = _limits_of(model, is_decision)

        groups = model.groups
        holders = np.full(groups.max() + 1, -1)
        members = np.flatnonzero(start & (groups >= 0))
        holders[groups[members]] = members
        self.best = start & is_decision & (groups < 0)
        self.best[holders[holders >= 0]] = True
        self._state = state_at(f, self.best)
        self._choices = _Choices(groups, holders, rng.permutation(decisions))

        loose = np.count_nonzero(groups[decisions] < 0)
        self.losing_moves = _HEAT * float(len(holders) + loose / 3)
        self.typical_loss = typical_size(f._form.rows.data) or typical_size(f._form.linear)
        self._sweep_work = _VISIT_WORK * len(decisions) + _WEIGHT_WORK * self._weights.nnz
        self._move_work = 2 * (f._cost / f.n / (4 if f._form.rows.dense else 1) + _VISIT_WORK)
        self.work = 0.0

    def anneal(self, hot: float, cold: float, sweeps: int) -> int:
        if cold == hot:
            stiffnesses = (_TRIAL_STIFFNESS, _TRIAL_STIFFNESS)
            self._limits.prices[:] = 0  # those from a far hotter trial would freeze this one
        else:
            stiffnesses = (log_uniform(self._rng, *_FIRST_STIFFNESSES), log_uniform(self._rng, *_LAST_STIFFNESSES))
        self._limits.levels[:] = self._weights @ self._state.member
        moves, losing = _anneal(
            self._state, self._choices, self._limits, hot, cold, *stiffnesses, sweeps, kernel_seed(self._rng),
            self.best, self._meter,
        )  # fmt: skip
        self.work += sweeps * self._sweep_work + moves * self._move_work
        return losing
