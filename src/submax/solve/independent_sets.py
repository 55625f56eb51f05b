"""A linear objective under `Conflicts` alone is an independent set problem. It is reduced before it is solved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core import costs
from ..core.notes import NoteKind, without_kind
from ..core.plan import follow
from ..core.run import Run
from ..core.types import Array
from ..objectives.quadratic import Quadratic, is_modular
from ..problem.constraints import Conflicts
from ..problem.facts import Facts
from ..problem.independent_sets import ReducedGraph
from .task import Maximizing, derived_problem

#: The operations of the reductions, for each conflict.
_REDUCTION_WORK = 100


def is_independent_set(facts: Facts) -> bool:
    """And whether there is time to reduce it."""
    rules = facts.rules
    if not is_modular(facts.f) or rules.conflicts is None:
        return False
    has_time = facts.seconds > reduction_seconds(facts)
    return rules.without_conflicts().unconstrained and has_time and not facts.counts_evaluations


def reduction_seconds(facts: Facts) -> float:
    assert facts.rules.conflicts is not None
    return float(_REDUCTION_WORK * costs.SCATTERED_SECONDS * facts.rules.conflicts.nnz)


def solve_reduced(task: Maximizing) -> bool:
    """Follow the same stages, with their bounds, on what the reductions leave. False if they remove nothing."""
    problem = task.problem
    conflicts = problem.rules.conflicts
    assert conflicts is not None
    free = np.flatnonzero(problem.candidates & ~problem.forced)
    graph = ReducedGraph(problem.f._first_gains()[free], conflicts[free][:, free])
    if len(graph.weights) == len(free):
        return False
    constant = problem.f._value(problem.forced) + graph.offset
    error = graph.error + (0.0 if problem.f._integral else 4 * np.finfo(float).eps * abs(constant))

    def expanded(mask: Array) -> Array:
        full_mask = problem.forced.copy()
        full_mask[free] = graph.expand(mask)
        return full_mask

    if not len(graph.weights):
        problem.prove(expanded(np.zeros(0, bool)), error)
        return True
    from ..bounds.certify import record_bound

    run = Run(
        problem.clock.part(),
        on_record=lambda mask, _: problem.offer(expanded(mask)),
        on_bound=lambda bound, name: record_bound(problem, bound + error, name, stops_early=True),
    )
    reduced = derived_problem(problem, Quadratic(graph.weights, constant=constant), Conflicts(graph.conflicts), run)
    facts = replace(task.facts_now(), f=reduced.f, rules=reduced.rules, free=reduced.f.n, asked=None, can_check=False)
    problem.certify = None
    with run.clock.to_its_end():
        inner = Maximizing(reduced, replace(facts, has_start=False, on_cluster=False), task.table)
        follow(task.table, inner)
        inner.hand_in()
    for note in without_kind(run.notes, NoteKind.NO_GUARANTEE):
        problem.run.note(note)
    if run.clock.halted == "time_limit":  # HiGHS gives up a little before the limit
        problem.clock.halt(run.clock.halted)
    if run.optimal:
        problem.prove(expanded(reduced.best), error)
    return True
