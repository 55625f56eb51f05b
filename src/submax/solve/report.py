"""Turns a finished or halted run into a `Result`, keeping only the claims that still hold."""

from __future__ import annotations

import numpy as np

from ..bounds.certify import Certifier
from ..core.result import Result
from ..objectives.base import Objective
from ..problem.matroids import COMPLETE_LIMIT
from ..problem.problem import NO_PRECISION, Problem

_STOPS = {
    "time_limit": "the time limit",
    "evaluation_limit": "the evaluation limit",
    "interrupted": "an interrupt",
    "target": "reaching the target",
}


def report(problem: Problem, objective: Objective, method: str, certifier: Certifier | None) -> Result:
    run = problem.run
    f = problem.asked or problem.f
    if run.halted == "interrupted" and not (run.searched and run.best):
        raise KeyboardInterrupt
    if run.best is None:
        if run.halted in _STOPS:
            raise ValueError(
                f"{_STOPS[run.halted]} came before any feasible set had a value; allow more, or give start"
            )
        raise ValueError(f"found no feasible set of finite value: {f._why_infinite()}")
    mask, value = run.best
    guarantee = run.guarantee
    notes = [*objective._notes, *run.notes]
    violations = f._violations
    bound, bound_name, optimal = certifier.conclude(value, notes) if certifier else (None, None, run.optimal)
    optimal = optimal or (run.halted == "optimal" and objective._compiled)

    if optimal:
        notes = [note for note in notes if note != NO_PRECISION]
    if problem.rules.matroids and not run.optimal:
        if run.not_a_matroid:
            notes.append(f"{run.not_a_matroid}; no claim rests on it")
        elif (guarantee or bound is not None) and len(problem.free) > COMPLETE_LIMIT:
            notes.append("the ratio and any bound rest on the Matroid being one; a search found no counterexample")

    # A ratio is moot for a proven optimum, but the reasons for having none are still worth knowing.
    if optimal and method in ("auto", "exhaustive", "exact"):
        guarantee = 1.0 if value >= 0 else None
        if value < 0:
            notes = [note for note in notes if not note.startswith("no ratio")] + ["no ratio: the optimum is negative"]
        elif not f._lazy and not f.submodular:
            guarantee = None
            notes.append(f"no ratio: {f._why_not_submodular}")
    if violations:
        guarantee = None
        notes = [note for note in notes if not note.startswith("no ratio")]
        notes += [f"no ratio: {evidence}" for evidence in violations.values()]
    if guarantee is not None:
        notes = [note for note in notes if not note.startswith("no ratio")]
        if not objective._compiled and not run.optimal:
            notes.append("the ratio rests on what is declared of the oracle; submax.check(f) tests that")
    elif run.halted in _STOPS and not any(note.startswith("no ratio") for note in notes):
        notes.append(f"no ratio: {_STOPS[run.halted]} stopped the run before a method with a proof had finished")
    if run.halted == "time_limit" and not run.searched:
        notes.append("the time limit came before any search, so this is merely a feasible set")
    if run.halted == "target":
        notes.append(f"stopped early, at the target of {run.target:g}")
    if not mask.any() and len(problem.free) and problem.rules.most and (optimal or not run.halted):
        notes.append(objective._why_empty())
    if run.replayed:
        notes.append(f"{run.replayed} values came from the cache file")
    if run.time_limit is not None and run.compile_seconds > 0.05:
        notes.append(f"{run.compile_seconds:.1f} s of one-time compilation did not count against the time limit")

    status = run.halted if run.halted in ("time_limit", "evaluation_limit", "interrupted") else "finished"
    history = [entry for entry in list(run.history) if entry[2] <= value]
    indices = np.flatnonzero(mask)
    return Result(
        selected=objective._named(indices),
        indices=indices,
        value=value,
        guarantee=guarantee,
        upper_bound=bound,
        gap=None if bound is None else 0.0 if bound == value else (bound - value) / abs(bound) if bound else np.inf,
        bound_name=bound_name,
        status="optimal" if optimal else status,
        method=method,
        seconds=run.seconds,
        evaluations=run.evaluations,
        history=[(seconds, best) for seconds, _, best in history],
        notes=list(dict.fromkeys(notes)),
        n=objective.n,
        details={
            **run.details,
            "history_evaluations": [count for _, count, _ in history],
            "compile_seconds": run.compile_seconds,
        },
    )
