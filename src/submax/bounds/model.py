"""A mixed-integer program, as it is built up and handed to HiGHS."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.rows import all_whole
from ..core.types import Array
from ..problem.problem import Problem


class Model:
    """Maximize costs . v, where the first n variables are the set's binary indicators and the rest are continuous."""

    def __init__(self, problem: Problem) -> None:
        self._n = problem.f.n
        self._costs, self.width = [np.zeros(self._n)], self._n
        self._lower, self._upper = [problem.base.astype(np.float64)], [problem.rules.allowed.astype(np.float64)]
        self._entries: list[tuple[Array, Array, Array]] = []
        self._low: list[Array] = []
        self._high: list[Array] = []
        matrix, low, high = problem.rules.linear_rows()
        self.add_rows(matrix, high, low=low)

    def add_variables(self, costs: Array, lower: float = 0.0, upper: float = 1.0) -> Array:
        self._costs.append(costs)
        self._lower.append(np.full(len(costs), lower))
        self._upper.append(np.full(len(costs), upper))
        self.width += len(costs)
        return np.arange(self.width - len(costs), self.width)

    def add_rows(self, matrix: Any, high: Any, own: Array | None = None, sign: float = 1.0, low: Any = -np.inf) -> None:
        """low <= matrix . v + sign * v[own] <= high, with one of `own` for each row."""
        matrix, first = sp.coo_array(matrix), sum(map(len, self._high))
        count = matrix.shape[0]
        self._entries.append((matrix.row.astype(np.int64) + first, matrix.col, matrix.data))
        if own is not None:
            self._entries.append((np.arange(count) + first, own, np.full(count, sign)))
        self._low.append(np.broadcast_to(low, count))
        self._high.append(np.broadcast_to(high, count))

    def add_costs(self, costs: Array) -> None:
        """Add to what each element is worth on its own."""
        self._costs[0] += costs

    def picking(self, columns: Array) -> Any:
        """A row for each of these elements, which picks out its indicator."""
        count = len(columns)
        return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, self._n))

    def message(self, start: Array, options: dict[str, Any]) -> tuple[dict[str, Any], float]:
        """The model for `highs_worker`, and the unit in which it counts the objective, chosen to suit HiGHS."""
        costs, low = np.concatenate(self._costs), np.concatenate(self._low)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries))
        matrix = sp.csc_array((values, (rows, columns)), shape=(len(low), self.width))
        largest = np.abs(costs).max(initial=0.0) or 1.0
        unit = float(np.gcd.reduce(costs.astype(np.int64)) or 1) if largest < 2**53 and all_whole(costs) else 0.0
        if largest >= 1e9 * unit:
            unit = 2.0 ** np.round(np.log2(largest / 1e5))
        return {
            "n": self._n,
            "costs": costs / unit,
            "lower": np.concatenate(self._lower),
            "upper": np.concatenate(self._upper),
            "low": low,
            "high": np.concatenate(self._high).astype(np.float64),
            "matrix": (matrix.indptr, matrix.indices, matrix.data),
            "start": start.astype(np.float64),
            "options": options,
        }, unit
