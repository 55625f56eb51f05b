"""Many picks among many rows: greedy in cells, and then rounds in which a row meets only the candidates near it."""

from __future__ import annotations

import contextlib
import functools
import math

import numpy as np

from ...core import costs
from ...core.clock import Stop
from ...core.types import Array
from ..metrics.base import Metric
from ..metrics.cells import Cells, rough_centres
from ..metrics.precision import in_bytes_if_apt
from ..objectives.service import ServiceObjective
from ..problem.rows import RowProblem
from .cell_greedy import greedy_in_cells
from .refinement import ANNEALING_PASSES, Refinement, Rounds, pass_seconds
from .swap_candidates import SWEEPS, Clients

#: Cells pay from so many picks on; and from so many, if the rows are sampled.
_LEAST_PICKS = 100
_LEAST_SAMPLED_PICKS = 300
#: A sample has at least so many rows, and so many for each pick. It is drawn if all rows are this many times more.
_SAMPLE = 30_000
_SAMPLE_PER_PICK = 80
_SAMPLE_SAVING = 1.5
#: In many dimensions the best picks are the few rows nearest to a centre. So many for each pick join the sample.
_CENTRAL_PER_PICK = 6
#: A cell has about the root of the rows, but at least so many; and at least so many picks.
_CELL_ROWS = 250
_PICKS_PER_CELL = 2.5
#: The cells that a row visits. A wide round has one more, and a dear one has one fewer.
_VISITS = 3
#: The swap candidates for each pick in the first round: at least, and at most.
_LEAST_WIDTH = 2
_MOST_WIDTH = 10
#: With so few rows for each pick, most of a row's near candidates lie in other cells. It then has these.
_CROWDED = 30
_CROWDED_VISITS = 8
_CROWDED_WIDTH = 6
#: The first round is as wide as these seconds allow at an effort of 1. It anneals if they allow so many passes.
_FIRST_SECONDS = 0.1
_FIRST_ANNEALING_PASSES = 6
#: A sample's picks get a round on all rows if a pass over those takes at most so many seconds.
_LAST_SECONDS = 0.25
#: Fetching a row to a cell costs as much as comparing it with so many picks.
_VISIT_PICKS = 40


def _sample_size(n: int, k: int) -> int:
    size = max(_SAMPLE, _SAMPLE_PER_PICK * k)
    return size if n > _SAMPLE_SAVING * size else n


def _affords_all_pairs(objective: ServiceObjective, problem: RowProblem, k: int) -> bool:
    """Whether rounds without cells have time to anneal. Their cost is then some tenths of a percent lower."""
    n = problem.rows.n
    seconds = problem.search.effort * objective.effort_factor * costs.ROUND_SECONDS
    return n > _CROWDED * k and seconds > ANNEALING_PASSES * pass_seconds(n, k, problem.rows.values_per_row + 2)


def suits_cells(objective: ServiceObjective, problem: RowProblem) -> bool:
    """Greedy in a cell knows no limit but k, and no score."""
    n = problem.rows.n
    k = problem.limits.k or 0
    if objective.is_minus_a_cost and _affords_all_pairs(objective, problem, k):
        return False
    is_plain = problem.limits.size_only and problem.start is None and not problem.rows.linear.any()
    is_free = problem.serves_itself and problem.allowed.all() and not problem.forced.any()
    has_means = problem.metric.is_one_product and math.isinf(problem.metric.radius)
    least = _LEAST_PICKS if _sample_size(n, k) == n else _LEAST_SAMPLED_PICKS
    return bool(is_plain and is_free and has_means) and least <= k < n


class CellRefinement(Refinement):
    @functools.cached_property
    def _coarse_metric(self) -> Metric:
        if self.points.dtype != np.float32:
            return self._metric
        return in_bytes_if_apt(self._metric, self.points, self._size, len(self.points) * self._size)

    def _cells_of(self, clients: Clients, centres: Array, visits: int) -> Cells:
        return Cells(self._coarse_metric, clients.points, centres, visits, self._clock)

    def _compared(self, clients: Clients) -> float:
        cells = clients.cells
        return self._size if cells is None else self._compared_in(len(cells.centres), cells.visits)

    def _compared_in(self, cells: int, visits: int) -> float:
        return visits * (self._size / cells + _VISIT_PICKS)

    def _with_central_rows(self, sample: Clients, cells: Cells) -> Clients:
        """They have no weight, and are only candidates."""
        rows = np.union1d(sample.rows, cells.central(_CENTRAL_PER_PICK * self._size / len(self.points)))
        weights = np.zeros(len(rows))
        weights[rows.searchsorted(sample.rows)] = sample.weights
        return Clients(rows, self.points[rows], weights, self._to_existing[rows])

    def _solve_in_cells(self, clients: Clients, centres: Array) -> None:
        n = len(clients.rows)
        passes = self._effort * _FIRST_SECONDS / self._pass_seconds(n, self._compared_in(len(centres), _VISITS))
        width = int(np.clip(passes, _LEAST_WIDTH, _MOST_WIDTH))
        visits = _VISITS + (2 * width > _MOST_WIDTH) - (passes < 1)
        if n <= _CROWDED * self._size:
            width, visits = max(width, _CROWDED_WIDTH), _CROWDED_VISITS
        clients = clients._replace(cells=self._cells_of(clients, centres, visits))
        self.picks, candidates = greedy_in_cells(
            self._objective, self._coarse_metric, clients, self._size, width, self._rng
        )
        self._clock.tally(n)
        self._clock.has_answer = True

        self._clock.begin("swapping between cells")
        self._clock.check()
        sweeps = SWEEPS if passes > _FIRST_ANNEALING_PASSES else 0.0
        self.picks = self._round(clients, self._standing(clients), candidates, sweeps)
        self._refine(clients, Rounds(least=0, most=6))

    def search(self) -> None:
        with contextlib.suppress(Stop):
            self._clock.check()
            self._clock.begin("greedy in cells")
            everyone = self._everyone
            n = len(everyone.rows)
            size = _sample_size(n, self._size)
            clients = everyone if size == n else self._coreset(size, keep=self.picks)
            count = min(size / max(_CELL_ROWS, math.sqrt(size)), self._size / _PICKS_PER_CELL)
            centres = rough_centres(self._coarse_metric, clients.points, math.ceil(count), self._clock, self._rng)
            if size == n:
                self._solve_in_cells(everyone, centres)
                return

            has_round = self._pass_seconds(n, self._compared_in(len(centres), _VISITS)) <= self._effort * _LAST_SECONDS
            cells = self._cells_of(everyone, centres, _VISITS if has_round else 1)
            self._solve_in_cells(self._with_central_rows(clients, cells), centres)
            if has_round:
                self._clock.begin("refining on all rows")
                self._refine(everyone._replace(cells=cells), Rounds(least=1, most=4))
