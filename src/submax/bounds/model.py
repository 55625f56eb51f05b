"""A mixed-integer program, as it is built up and handed to HiGHS."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..core.program import Program
from ..core.rows import all_integers
from ..core.types import Array, DenseOrSparse, Sparse
from ..problem.problem import Problem
from .highs_messages import SOLVED, IntegerProgram, Reply

#: Integer costs up to this size go to HiGHS as they are.
_LARGEST_INTEGER = 1e7
#: Any others are scaled so that the largest is about this.
_SCALED_SIZE = 1e6
#: HiGHS's tolerances, in its own units: on each reduced cost, on the gap, and relative to the largest cost.
_DUAL_TOLERANCE = 1e-7
_GAP_TOLERANCE = 1e-6
_RELATIVE_TOLERANCE = 1e-11
#: The relative error in HiGHS's sum of the costs.
_SUM_ROUNDING = 1e-12


class Units(NamedTuple):
    """How to read a bound of HiGHS's."""

    unit: float
    offset: float  # what the fixed variables are worth
    tolerance: float  # in HiGHS's units
    integral: bool

    def bound(self, reported: float) -> float:
        """In the objective's units, with the solver's tolerance and the rounding added."""
        raised = reported + self.tolerance + _SUM_ROUNDING * abs(reported)
        value = (np.floor(raised) if self.integral else raised) * self.unit
        return float(value + self.offset + 1e-15 * (abs(value) + abs(self.offset)))

    def trusted_bound(self, reply: Reply, known_value: float) -> float | None:
        """A bound below a known value is one that HiGHS has not computed yet, or has got wrong."""
        if reply.bound is None or not self.bound(reply.bound) >= known_value:
            return None
        if reply.ending == SOLVED or reply.bound * self.unit + self.offset > known_value:
            return self.bound(reply.bound)
        return None


class Model:
    """Maximize costs . v, where the first n variables are the set's binary indicators and the rest are continuous."""

    def __init__(self, forced: Array, candidates: Array, integral: bool) -> None:
        """`integral` says that every set is worth a whole number."""
        self._n = len(candidates)
        self._integral = integral
        self._element_costs = np.zeros(self._n)
        self._costs = [self._element_costs]
        self.width = self._n
        self._lower = [forced.astype(np.float64)]
        self._upper = [candidates.astype(np.float64)]
        #: The elements that a set may hold. A formulation leaves out what only others could earn.
        self.candidates = candidates
        self.constant = 0.0
        self._entries: list[tuple[Array, Array, Array]] = []
        self._low: list[Array] = []
        self._high: list[Array] = []

    @classmethod
    def of(cls, problem: Problem) -> Model:
        """With the problem's constraints, but not yet its objective."""
        model = cls(problem.forced, problem.candidates, problem.f._integral)
        matrix, low, high = problem.rules.linear_rows()
        model.add_rows(matrix, high, low=low)
        return model

    def add_variables(self, costs: Array, lower: float = 0.0, upper: float = 1.0) -> Array:
        self._costs.append(costs)
        self._lower.append(np.full(len(costs), lower))
        self._upper.append(np.full(len(costs), upper))
        self.width += len(costs)
        return np.arange(self.width - len(costs), self.width)

    def add_rows(
        self,
        matrix: DenseOrSparse,
        high: Array | float,
        own: Array | None = None,
        sign: float = 1.0,
        low: Array | float = -np.inf,
    ) -> None:
        """low <= matrix . v + sign * v[own] <= high, with one of `own` for each row."""
        entries = sp.coo_array(matrix)
        first = sum(map(len, self._high))
        count = entries.shape[0]
        self._entries.append((entries.row.astype(np.int64) + first, entries.col, entries.data))
        if own is not None:
            self._entries.append((np.arange(count) + first, own, np.full(count, sign)))
        self._low.append(np.broadcast_to(low, count))
        self._high.append(np.broadcast_to(high, count))

    def add_costs(self, costs: Array) -> None:
        """Add to what each element is worth on its own."""
        self._element_costs += costs

    def picking(self, columns: Array) -> Sparse:
        """A row for each of these elements, which picks out its indicator."""
        count = len(columns)
        return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, self._n))

    def relaxation(self) -> Program:
        """The same with no variable held to integers, and without the constant."""
        program = Program(*map(np.concatenate, (self._costs, self._lower, self._upper)))
        program.add(self._matrix(), np.concatenate(self._high).astype(np.float64), np.concatenate(self._low))
        return program

    def _matrix(self) -> sp.csc_array:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries))
        return sp.csc_array((values, (rows, columns)), shape=(sum(map(len, self._low)), self.width))

    def for_highs(self, start: Array, value: float, time_limit: float, threads: int) -> tuple[IntegerProgram, Units]:
        """The model for `highs_worker`, given a set of this value. What is fixed or dominated goes before scaling."""
        costs = np.concatenate(self._costs)
        lower = np.concatenate(self._lower)
        upper = np.concatenate(self._upper)
        is_bounded = bool(np.isfinite(upper).all())
        if is_bounded:  # a variable that costs more than everything else can earn is zero in every better set
            room = self.constant + np.maximum(costs * upper, costs * lower).sum() - value
            upper = np.where((lower == 0) & (costs < -2 * room - 1e-9 * abs(value)), 0.0, upper)
        fixed = lower == upper
        offset = self.constant + math.fsum(costs[fixed] * lower[fixed])
        costs = np.where(fixed, 0.0, costs)

        largest = np.abs(costs).max(initial=0.0) or 1.0
        unit = 0.0
        if largest < 2**53 and all_integers(costs):
            unit = float(np.gcd.reduce(costs.astype(np.int64)) or 1)
        are_integers = largest <= _LARGEST_INTEGER * unit
        if not are_integers:
            unit = 2.0 ** np.round(np.log2(largest / _SCALED_SIZE))
        tolerance = _DUAL_TOLERANCE * np.count_nonzero(~fixed) + _GAP_TOLERANCE + _RELATIVE_TOLERANCE * largest / unit

        matrix = self._matrix()
        program = IntegerProgram(
            n=self._n,
            costs=costs / unit,
            lower=lower,
            upper=upper,
            low=np.concatenate(self._low),
            high=np.concatenate(self._high).astype(np.float64),
            indptr=matrix.indptr,
            indices=matrix.indices,
            values=matrix.data,
            start=start.astype(np.float64),
            time_limit=time_limit,
            threads=threads,
        )
        return program, Units(unit, offset, tolerance, are_integers and is_bounded and self._integral)
