"""The floor under `auto`: whatever proposed the picks, they are no worse than the plain method's.

| Objective | Plain methods | Where they run |
|---|---|---|
| Any, on its full matrix | Greedy; a random set | `maximize`; greedy also in `small.py` |
| One that serves rows | k-means++ seeding; random rows; greedy | `service_floor.py` |
| Max-min; k-center | Farthest-first | `max_min/`; `k_center/` |
| Set cover | Greedy; a leader scan | `set_cover/` |
| The others, on many rows | Greedy on all rows; random rows | `candidate_pool.py`, which starts from them |
"""

from __future__ import annotations

import numpy as np

from ...core.types import Array
from ..metrics.nearest import nearest_reduced
from ..objectives.base import RowObjective
from ..problem.rows import RowProblem
from .solution import Solution

#: The rows among which spare picks are spread, at least.
_SAMPLED_ROWS = 4096


def _may_improve(solution: Solution) -> bool:
    """A named method returns its own set, and a target or a budget of evaluations ends the work."""
    search = solution.problem.search
    if search.method != "auto" or solution.claims.status == "optimal" or solution.problem.clock.interrupted:
        return False
    return not (search.stops_early and solution.search_result is not None)


def without_idle_picks(objective: RowObjective, solution: Solution) -> Solution:
    """Where fewer picks are allowed, drop those that add nothing to the ones before them."""
    problem = solution.problem
    picks = solution.picks
    if solution.is_final or not (objective.can_be_built and objective.has_diminishing_returns):
        return solution
    if problem.limits.exact or problem.search.method != "auto":
        return solution
    evaluation = solution.evaluation
    if solution.gains is not None:
        # Only the last ones: without an earlier pick, a later one might gain more than is reported.
        is_idle = np.logical_and.accumulate(solution.gains[::-1] == 0)[::-1]
    elif evaluation is not None:
        is_idle = (evaluation.gains == 0) & (problem.rows.linear[picks] == 0)
    else:
        return solution
    is_idle &= ~problem.forced[picks]
    if objective.unserved_loss == 0 and problem.existing is None:
        is_idle[:1] = False  # a cost needs one pick, even if that makes it 0
    if not is_idle.any():
        return solution
    kept = np.flatnonzero(~is_idle)
    gains = None if solution.gains is None else solution.gains[kept]
    return solution._replace(picks=picks[kept], gains=gains, evaluation=None)


def spare_picks(solution: Solution) -> Array:
    """A mask of the picks that add nothing to those before them, as far as that is known."""
    gains = solution.gains if solution.evaluation is None else solution.evaluation.gains
    return (
        np.zeros(len(solution.picks), bool)
        if gains is None
        else (gains == 0) & ~solution.problem.forced[solution.picks]
    )


def with_spare_picks_spread(solution: Solution) -> Solution:
    """Once all is covered, any further picks do, and a search leaves them side by side. They go to far rows instead."""
    problem = solution.problem
    rng = problem.generator()
    kept = solution.picks[~spare_picks(solution)]
    size = max(_SAMPLED_ROWS, 4 * len(solution.picks))
    rows = rng.permutation(np.flatnonzero(problem.served_weights))[:size]
    free = np.setdiff1d(np.flatnonzero(problem.allowed), kept)
    # The spare picks themselves are among the candidates, so that there are enough.
    free = np.union1d(rng.permutation(free)[:size], np.setdiff1d(solution.picks, kept))
    served = problem.served[rows]
    candidates = problem.candidates[free]
    reduced = nearest_reduced(problem.metric, served, problem.candidates[kept], problem.clock)
    reduced = np.minimum(reduced, problem.to_existing[rows])
    places: list[int] = []
    while len(kept) + len(places) < len(solution.picks):
        farthest = int(reduced.argmax())
        to_candidates = problem.metric.reduced(candidates, served[[farthest]])[:, 0]
        to_candidates[places] = np.inf
        places.append(int(to_candidates.argmin()))
        reduced = np.minimum(reduced, problem.metric.reduced(candidates[places[-1:]], served)[0])
        reduced[farthest] = -np.inf  # it is as well served as it can be
        problem.clock.check()
    return solution._replace(picks=np.append(kept, free[places]), value=None, gains=None, evaluation=None)


def has_rows_to_seed(objective: RowObjective, problem: RowProblem) -> bool:
    """A precomputed matrix and a neighbour graph have none, and greedy has run on them.

    For a separate demand, so has greedy; or else `sites.py`, which starts from this floor on the demand's own rows.
    """
    return problem.serves_itself and not (objective.params.neighbors and objective.has_neighbor_graph)


def needs_check(objective: RowObjective, solution: Solution) -> bool:
    return not solution.is_final and has_rows_to_seed(objective, solution.problem) and _may_improve(solution)
