"""The searches that are made for one family of objectives. `auto` runs the first that applies, or else the walker."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..objectives.quadratic import as_quadratic
from ..problem.problem import Problem
from .cuts.evolution import load_kernels
from .cuts.hypergraph import search_hypergraph, suits_hypergraph
from .cuts.search import search_cut, suits_cut
from .pairs.form import heavily_penalized
from .pairs.search import search_pairs, suits_pairs
from .pairs.spread import search_spread, suits_spread
from .sites.search import search_sites, suits_sites


class Engine(NamedTuple):
    #: Whether the engine takes the problem, and is expected to beat the walker on it.
    applies: Callable[[Problem], bool]
    #: (problem, effort, timed). It offers sets until its count of work is done, or if `timed`, until the run is halted.
    search: Callable[[Problem, float, bool], None]
    #: Compiles whatever a search that was cut short may not have reached.
    load: Callable[[], None]
    #: Whether it starts from greedy's set, rather than from nothing.
    needs_greedy: bool = False


def _suits_cut_as_it_is(problem: Problem) -> bool:
    """Heavy penalties are better clipped first; but only the cut search uses a cluster."""
    quadratic = as_quadratic(problem.f)
    return (
        quadratic is not None
        and suits_cut(problem)
        and (problem.executor is not None or not heavily_penalized(quadratic))
    )


ENGINES = [
    Engine(_suits_cut_as_it_is, search_cut, load_kernels),
    Engine(suits_pairs, search_pairs, lambda: None, needs_greedy=True),
    Engine(suits_spread, search_spread, lambda: None),
    Engine(suits_hypergraph, search_hypergraph, load_kernels),
    Engine(suits_sites, search_sites, lambda: None, needs_greedy=True),
]


def engine_for(problem: Problem) -> Engine | None:
    """None also under a budget of evaluations, which is better spent on one set at a time."""
    if problem.run.max_evaluations is not None:
        return None
    return next((engine for engine in ENGINES if engine.applies(problem)), None)
