"""The searches that are made for one family of objectives. `auto` runs the first that applies, if any does.

Each is imported when it is first asked whether it applies.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.deferred import deferred
from ..objectives.quadratic import Quadratic
from ..problem.facts import Facts
from ..problem.problem import Problem


class Engine(NamedTuple):
    name: str
    #: What it is for, as a plan gives the reason.
    family: str
    #: Whether the engine takes the problem, and is expected to beat the general local search on it.
    applies: Callable[[Facts], bool]
    #: (problem, effort, timed). It offers sets until its count of work is done, or if `timed`, until the clock halts.
    search: Callable[[Problem, float, bool], None]
    #: What that count of work takes, at an effort of 1.
    seconds: Callable[[Facts], float]
    #: Compiles whatever a search that was cut short may not have reached.
    load: Callable[[], None] = lambda: None
    #: Whether it starts from greedy's set, rather than from nothing.
    needs_greedy: bool = False


#: With fields, up to so many elements and from this mean degree on, tabu search is worth trying beside the cut search.
_TABU_ELEMENTS = 3000
_TABU_DEGREE = 30


def _suits_tabu(quadratic: Quadratic) -> bool:
    """An undirected cut has no fields: there each element's first and last gains cancel."""
    n = quadratic.n
    first = quadratic._first_gains()
    tight = n <= _TABU_ELEMENTS and quadratic._cost >= _TABU_DEGREE * n and quadratic._form.arcs is None
    return tight and not np.allclose(first, -quadratic._last_gains(), rtol=1e-6, atol=0)


def _is_left_to_tabu(quadratic: Quadratic) -> bool:
    from .quadratic.form import heavily_penalized

    return heavily_penalized(quadratic) or _suits_tabu(quadratic)


def _suits_cut_as_it_is(facts: Facts) -> bool:
    """Heavy penalties are better clipped first; but only the cut search uses a cluster."""
    quadratic = facts.quadratic
    if quadratic is None:
        return False
    from .cuts.search import suits_cut

    return suits_cut(facts) and (facts.on_cluster or not _is_left_to_tabu(quadratic))


def usual_seconds(most: float, each_element: float, each_entry: float) -> Callable[[Facts], float]:
    """A search has an allowance of work, of which a small problem uses only some. A large one takes some passes."""
    return lambda facts: min(most, each_element * facts.free) + each_entry * facts.f._cost


ENGINES = [
    Engine(
        "knapsack search",
        "a linear objective under budgets or overlapping groups",
        deferred("search.budgets", "suits_knapsack"),
        deferred("search.budgets", "search_budgets"),
        usual_seconds(0.3, 1e-3, 2e-7),
        needs_greedy=True,
    ),
    Engine(
        "cut search",
        "a sparse quadratic without constraints",
        _suits_cut_as_it_is,
        deferred("search.cuts.search", "search_cut"),
        usual_seconds(1.0, 1e-3, 3e-7),
        deferred("search.cuts.evolution", "load_kernels"),
    ),
    Engine(
        "quadratic search",
        "a quadratic",
        deferred("search.quadratic.search", "suits_quadratic"),
        deferred("search.quadratic.search", "search_quadratic"),
        usual_seconds(0.5, 2e-3, 1.5e-8),
        needs_greedy=True,
    ),
    Engine(
        "max-min search",
        "a least distance",
        deferred("search.quadratic.max_min", "suits_max_min"),
        deferred("search.quadratic.max_min", "search_max_min"),
        usual_seconds(0.4, 2e-3, 1e-8),
    ),
    Engine(
        "hypergraph search",
        "a hypergraph cut without constraints",
        deferred("search.cuts.hypergraph", "suits_hypergraph"),
        deferred("search.cuts.hypergraph", "search_hypergraph"),
        usual_seconds(1.0, 1e-3, 3e-7),
        deferred("search.cuts.evolution", "load_kernels"),
    ),
    Engine(
        "swap search",
        "facility location, medoids or coverage",
        deferred("search.facility_location.search", "suits_facility_location"),
        deferred("search.facility_location.search", "search_facility_location"),
        usual_seconds(0.5, 5e-4, 1e-8),
        needs_greedy=True,
    ),
]


def engine_for(facts: Facts) -> Engine | None:
    """None also under a budget of evaluations, which is better spent on one set at a time."""
    if facts.counts_evaluations:
        return None
    return next((engine for engine in ENGINES if engine.applies(facts)), None)
