"""One run of `maximize`: pose the problem, describe it, follow its plan, and report."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from ..core.checks import check_float
from ..core.clock import Clock, Stop
from ..core.contract import SetFunction
from ..core.notes import NEGATIVE_OPTIMUM, NoteKind, no_guarantee, without_kind
from ..core.plan import Plan, choose, follow
from ..core.report import STOPS, Answer, Claims, report
from ..core.result import Result
from ..core.run import Incumbent, Run
from ..core.types import Array
from ..objectives.trial import disagreement_on, try_out
from ..oracles.cached import CachedOracle
from ..problem.constraints import Constraints
from ..problem.facts import Facts
from ..problem.matroids import COMPLETE_LIMIT
from ..problem.problem import NO_PRECISION, Problem
from ..problem.progress import showing
from ..problem.rules import Rules
from ..problem.supervisor import supervise
from ..search.engines import engine_for
from .methods import METHODS, method_of
from .oracle_run import OracleRun
from .params import SearchParams
from .stages import STAGES
from .task import STRATEGIES, Maximizing, preparatory_effort

#: The seconds that a plan may spend on checking a kernel.
_PLAN_PATIENCE = 0.01
#: The share of a time limit after which the trial of a user's objective does only what it must.
_TRIAL_SHARE = 0.1

RESTS_ON_DECLARATIONS = "the guarantee and any bound rest on what is declared of f; submax.check(f) tests that"

#: The methods whose guarantee is 1 once they have proved their answer optimal.
_EXACT_METHODS = ("auto", "exhaustive", "exact")


# The answer of a finished or halted run of `maximize`, and what may be claimed of it.


def _incumbent(problem: Problem) -> Incumbent:
    run = problem.run
    clock = problem.clock
    if clock.halted == "interrupted" and not (run.searched and run.best):
        raise KeyboardInterrupt
    if run.best is not None:
        return run.best
    if run.stopped_by in STOPS:
        raise ValueError(
            f"{STOPS[run.stopped_by]} came before any feasible set had a value; allow more, or give `start`"
        )
    raise ValueError(f"found no feasible set of finite value: {problem.original._why_infinite()}")


def _matroid_notes(problem: Problem, claims_something: bool) -> list[str]:
    run = problem.run
    if not problem.rules.tests or run.optimal:
        return []
    if run.not_a_matroid:
        return [f"{run.not_a_matroid}; no claim rests on it"]
    claims = " and ".join(dict.fromkeys(test.claim for test in problem.rules.tests if test.p))
    if claims and claims_something and len(problem.free) > COMPLETE_LIMIT:
        return [f"the guarantee and any bound hold only if {claims}; a search found no counterexample"]
    return []


def _final_guarantee(problem: Problem, value: float, solved: bool, notes: list[str]) -> tuple[float | None, list[str]]:
    """The guarantee that stands, and the notes with the reasons that go with it.

    `solved` says that an exact method has proved the value optimal.
    """
    run = problem.run
    f = problem.original
    other_notes = without_kind(notes, NoteKind.NO_GUARANTEE)
    if f._violations:
        return None, other_notes + [no_guarantee(evidence) for evidence in f._violations.values()]

    # A guarantee is moot for a proven optimum, but the reasons for having none are still worth knowing.
    if solved and value < 0:
        return None, [*other_notes, NEGATIVE_OPTIMUM]
    if solved and not f._lazy and not f.submodular:
        return None, [*notes, no_guarantee(f._why_not_submodular)]

    guarantee = 1.0 if solved else run.guarantee
    if guarantee is not None:
        if not f._compiled and not run.optimal:
            other_notes.append("the guarantee rests on what is declared of the oracle; submax.check(f) tests that")
        elif f._declared and not run.optimal:
            other_notes.append(RESTS_ON_DECLARATIONS)
        return guarantee, other_notes
    return None, notes


def unless_misled(claims: Claims, f: SetFunction, mask: Array) -> Claims:
    """A user's gains may go wrong only on sets that the trial did not reach. The answer stands, but nothing else."""
    if found := disagreement_on(f, mask):
        return claims.withdrawn(found.evidence)
    return claims


def result_of(task: Maximizing, objective: SetFunction, method: str) -> Result:
    problem = task.problem
    run = task.run
    best = _incumbent(problem)
    # An oracle's value is that of a call, and is not asked for again.
    value = objective._value(best.mask) if objective._compiled else best.value
    notes = [*objective._notes, *run.notes]

    bound, bound_name, optimal = task.certifier.conclude(value, notes) if task.certifier else (None, None, run.optimal)
    if task.clock.halted == "optimal" and objective._compiled:
        optimal = True
    if optimal:
        notes = [note for note in notes if note is not NO_PRECISION]
    notes += _matroid_notes(problem, bool(run.guarantee) or bound is not None)
    guarantee, notes = _final_guarantee(problem, value, optimal and task.facts.method in _EXACT_METHODS, notes)
    if bound is not None and objective._declared and RESTS_ON_DECLARATIONS not in notes and not run.optimal:
        notes.append(RESTS_ON_DECLARATIONS)
    had_a_choice = len(problem.free) and problem.rules.most
    if not best.mask.any() and had_a_choice and (optimal or not run.stopped_by):
        notes.append(objective._why_empty())

    claims = Claims(guarantee, bound, bound_name, "optimal" if optimal else "finished", notes)
    if problem.rules.tests:
        run.details["independence_queries"] = sum(test.queries for test in problem.rules.tests)
    indices = np.flatnonzero(best.mask)
    return report(
        run,
        method,
        Answer(indices, objective._named(indices), objective.n, value, is_minus_a_cost=objective._is_minus_a_cost),
        unless_misled(claims, objective, best.mask),
        task.stages,
        run.details,
        # A thread that is still winding down may have recorded a later improvement.
        [step for step in list(run.history) if step.value <= best.value],
    )


# One run of `maximize`: pose the problem, describe it, follow its plan, and report.


def clock_for(f: SetFunction, search: SearchParams, outer: Clock | None) -> Clock:
    n_jobs = 1 if f._compiled and f._calls_back else search.n_jobs or 1
    return Clock(search.time_limit, search.max_evaluations, n_jobs, not f._compiled, outer)


def try_out_in_time(f: SetFunction, largest: int, uses_extension: bool, clock: Clock) -> None:
    trial = clock.fraction_of(_TRIAL_SHARE)
    try_out(f, largest, uses_extension, lambda: trial.remaining <= 0)


def solve(
    objective: SetFunction,
    constraint: Constraints | None,
    search: SearchParams,
    outer: Clock | None = None,
) -> Result:
    """`maximize`, for callers in this package. The result's notes keep their kinds.

    `outer` is the clock of a call that this one is a part of.
    """
    clock = clock_for(objective, search, outer)
    run = Run(clock, search.target)
    problem = _pose(objective, constraint, search, run)
    with showing(run, search.progress), contextlib.ExitStack() as stack:
        if outer is None and objective._declared:
            try_out_in_time(objective, problem.rules.most_members, method_of(search.method).samples, clock)
        if not objective._compiled:
            problem.f = CachedOracle(objective, run, search.executor)
        task = Maximizing(problem, _describe(problem, search), STAGES, search.options)
        if not objective._compiled:
            stack.callback(task.helper(OracleRun).close)
        # A user's method runs where Ctrl-C and a debugger reach it, unless a bound's kernels must be watched.
        stays_here = callable(search.method) and not search.bound
        supervise(clock, lambda: _search(task), on_a_thread=objective._compiled and not stays_here)
    return result_of(task, objective, search.method_name)


def plan_for(objective: SetFunction, constraint: Constraints | None, search: SearchParams) -> Plan:
    run = Run(Clock(search.time_limit, search.max_evaluations, counts_calls=not objective._compiled))
    facts = _describe(_pose(objective, constraint, search, run), search)
    return choose(STAGES, replace(facts, presumes=objective._check_seconds > _PLAN_PATIENCE), search.time_limit)


def _search(task: Maximizing) -> None:
    clock = task.clock
    with clock.current():
        follow(task.table, task)
    task.hand_in()
    if task.run.best is None and clock.halted == "time_limit":  # a slow Matroid may take all the time before any call
        with contextlib.suppress(Stop), task.stage("first set"):
            task.problem.offer(task.problem.forced)
    # A first run that ends early still compiles its engine, so that the next run with this limit need not.
    was_cut_short = clock.halted and not clock.interrupted and task.facts.method == "auto"
    if was_cut_short and clock.compile_seconds and task.facts.f._compiled and (engine := engine_for(task.facts)):
        engine.load()


def _describe(problem: Problem, search: SearchParams) -> Facts:
    is_exact = search.method == "exact"
    is_limited = search.time_limit is not None or search.max_evaluations is not None
    effort = check_float(search.options.get("effort", 1.0), "effort", 0) if search.method == "auto" else 1.0
    return problem.describe(
        method=search.method,
        effort=preparatory_effort(max(problem.clock.remaining, 0.0)) if is_exact else effort,
        fills_limits=search.fills_time and is_limited and not is_exact,
        shortcuts=bool(search.options.get("shortcuts", True)),
        wants_bound=search.bound or is_exact,
    )


def forced_and_allowed(f: SetFunction, search: SearchParams) -> tuple[Array, Array]:
    """`include`, and all but `exclude`, as masks."""
    forced = f._mask(search.include, "`include`")
    barred = f._mask(search.exclude, "`exclude`")
    clashes = np.flatnonzero(forced & barred)
    if len(clashes):
        raise ValueError(f"{f._named(clashes)[0]!r} is in both `include` and `exclude`; drop one")
    return forced, ~barred


def _pose(f: SetFunction, constraint: Constraints | None, search: SearchParams, run: Run) -> Problem:
    f._refresh()
    if f._noisy and search.method == "exact":
        raise ValueError("exact cannot prove anything of a noisy oracle; use method 'auto'")
    forced, allowed = forced_and_allowed(f, search)
    rules = Rules(constraint, f, forced, allowed)
    if not rules.unconstrained and not method_of(search.method).takes_constraints:
        able = ", ".join(name for name, method in METHODS.items() if method.takes_constraints)
        raise ValueError(f"{search.method} cannot honour a constraint; use one of: {able}")
    if forced.any() and f._compiled and f._value(forced) == -math.inf:
        raise ValueError(f"`include` is worth -inf: {f._why_infinite()}")

    start = _checked_start(f, rules, search, run)
    free = np.flatnonzero(allowed & ~forced)
    problem = Problem(f, rules, forced, free, start, np.random.default_rng(search.seed), run)
    problem.executor = search.executor
    problem.takes_any = search.method in STRATEGIES
    if search.bound or problem.takes_any:
        problem.patience = math.inf
    return problem


def _checked_start(f: SetFunction, rules: Rules, search: SearchParams, run: Run) -> Array | None:
    if search.start is None:
        return None
    if not method_of(search.method).takes_start:
        raise ValueError(
            f"{search.method} builds its set from nothing and cannot use `start`; use `include`, or `method='auto'`"
        )
    given = f._mask(search.start, "`start`")
    start = (given | rules.forced) & rules.allowed
    if (given != start).any():
        run.note("`start` was changed to obey `include` and `exclude`")
    if not rules.feasible(start):
        raise ValueError(f"`start` breaks {rules.objection(start)}; give a feasible one, or none")
    if f._compiled and not np.isfinite(f._value(start)):
        raise ValueError(f"`start` is worth -inf: {f._why_infinite()}")
    return start
