"""A linear program in a box, whose bound is recomputed from its multipliers, and so holds wherever the solver stops."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .types import Array, Sparse

#: Simplex iterations between two looks at the clock.
_SLICE = 300
#: Without presolving, each run goes on from the last one's basis.
_OPTIONS = {"output_flag": False, "presolve": "off", "solver": "simplex", "simplex_iteration_limit": _SLICE}


class Program:
    """Maximize costs . v. `work` counts iterations times size, and `prices` are the rows' latest multipliers."""

    def __init__(self, costs: Array, lower: Array, upper: Array) -> None:
        import highspy

        self._costs = costs
        self._lower = lower
        self._upper = upper
        self._unit = float(np.abs(costs).max(initial=0.0)) or 1.0
        self._highs = highspy.Highs()
        self._unfinished = highspy.HighsModelStatus.kIterationLimit
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(len(costs), lower, upper)
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), -costs / self._unit)
        self.rows = sp.csr_array((0, len(costs)))
        self._low = np.zeros(0)
        self.high = np.zeros(0)
        self.prices = np.zeros(0)
        self.work = 0.0
        self.point = np.where(costs > 0, upper, lower)

    def add(self, rows: Sparse, high: Array, low: Array | None = None) -> None:
        rows = sp.csr_array(rows, dtype=np.float64)
        low = np.full(len(high), -np.inf) if low is None else low
        places = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._highs.addRows(len(high), low, high, rows.nnz, *places, rows.data)
        self.rows = sp.vstack([self.rows, rows], format="csr")
        self.prices = np.append(self.prices, 0 * high)
        self._low = np.append(self._low, low)
        self.high = np.append(self.high, high)

    def drop_slack(self, least: float) -> None:
        """Forget the rows that the point clears by this much."""
        gone = (self.high - self.rows @ self.point > least) & (self.prices == 0)
        self._highs.deleteRows(int(gone.sum()), np.flatnonzero(gone).astype(np.int32))
        self.rows = self.rows[np.flatnonzero(~gone)]
        self._low = self._low[~gone]
        self.high = self.high[~gone]
        self.prices = self.prices[~gone]

    def solve(self, go_on: Callable[[], bool]) -> float:
        """A bound on the optimum, rounding included."""
        while True:
            self._highs.run()
            self.work += (self._highs.getInfo().simplex_iteration_count + 1) * sum(self.rows.shape)
            if self._highs.getModelStatus() != self._unfinished or not go_on():
                break
        solution = self._highs.getSolution()
        if len(solution.row_dual) == len(self.high) and len(solution.col_value) == len(self._costs):
            self.point = np.clip(solution.col_value, self._lower, self._upper)
            prices = -self._unit * np.nan_to_num(solution.row_dual)
            self.prices = np.where(np.isfinite(np.where(prices > 0, self.high, self._low)), prices, 0.0)
        # Weak duality: the priced rows, and then the most that the reduced costs can earn within the box.
        sides = np.select([self.prices > 0, self.prices < 0], [self.high, self._low], 0.0)
        reduced = self._costs - self.prices @ self.rows
        size = (
            np.abs(self._costs).sum()
            + (np.abs(self.prices) @ abs(self.rows)).sum()
            + np.abs(self.prices) @ np.abs(sides)
        )
        rounding = (100 + np.sqrt(self.rows.nnz)) * np.finfo(float).eps * size
        return float(self.prices @ sides + np.maximum(reduced * self._lower, reduced * self._upper).sum() + rounding)
