"""The front door: checks a request, runs its method, and builds the `Result`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..algorithms.greedy import build
from ..bounds.certify import Certifier
from ..core.checks import check_float, check_int, check_option
from ..core.machine import job_count
from ..core.result import Result
from ..core.run import Run
from ..core.types import Array, Labels
from ..objectives.base import Objective
from ..objectives.contract import SetFunction
from ..oracles.cached import CachedOracle
from ..oracles.evaluator import mask_of
from ..problem.big_m import clip_big_m
from ..problem.constraints import Constraints, Exactly
from ..problem.problem import Problem
from ..problem.progress import showing
from ..problem.rules import Rules
from ..problem.supervisor import supervise
from ..search.quadratic.packing import conflict_free_set
from .methods import METHODS
from .report import report


def maximize(
    objective: Objective,
    constraint: Constraints | None = None,
    *,
    method: str = "auto",
    start: Labels | None = None,
    include: Labels = (),
    exclude: Labels = (),
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    target: float | None = None,
    seed: int | None = 0,
    n_jobs: int = 1,
    executor: Any = None,
    bound: bool = False,
    progress: bool | None = None,
    **method_options: Any,
) -> Result:
    """Find a set S that makes f(S) large, subject to the constraints.

    Parameters
    ----------
    objective : the function f
    constraint : `AtMost`, `Exactly`, `Budget`, `Quotas`, `Conflicts` or `Matroid`, or a list of them
    method : one of `submax.methods()`; docs/methods.md gives each one's ratio, conditions and options
    start : a feasible set to begin from. The result is never worse.
    include, exclude : elements that must be, and must not be, in the result
    time_limit : seconds from this call, not counting one-time compilation. `auto` uses all of them.
    max_evaluations : the most calls of an oracle, or gains of a compiled objective
    target : stop as soon as this value is reached
    seed : without a time limit or a target, one seed gives one answer, whatever `n_jobs` and `executor` are
    n_jobs : threads for a compiled objective, or local processes for an oracle; -1 for all cores
    executor : a `dask.distributed.Client` or `concurrent.futures` executor, for an oracle's calls or a cut's searches
    bound : also compute a proven `upper_bound` and the `gap`
    progress : show a progress bar on a terminal or in a notebook. By default it appears after 5 seconds.

    Ctrl-C returns the best set so far, with the status "interrupted". Before any search it raises KeyboardInterrupt.

    >>> from submax import AtMost, Modular
    >>> maximize(Modular({"a": 3, "b": -1, "c": 2, "d": 1}), AtMost(2)).selected
    ['a', 'c']
    """
    _check_objective(objective)
    time_limit = check_search(method, time_limit, max_evaluations, target, seed, n_jobs, executor, **method_options)
    run = Run(time_limit, max_evaluations, target, job_count(n_jobs), counts_calls=not objective._compiled)
    objective._refresh()
    chosen = METHODS[method]
    problem = _pose(objective, constraint, method, start, include, exclude, seed, run)
    problem.executor = executor
    problem.takes_any = method in ("auto", "exact")
    if bound or method in ("auto", "exact"):
        problem.patience = math.inf
    certifier = (
        Certifier(problem, method in ("auto", "exact"), method == "exact") if bound or method == "exact" else None
    )

    def work() -> None:
        if problem.rules.conflicts is not None and problem.rules.least and start is None:
            problem.initial_solution = conflict_free_set(problem)
        empty = [problem.forced] if start is not None and problem.rules.feasible(problem.forced) else []
        for mask in [problem.origin, *empty]:
            value = problem.value(mask)
            if value > -math.inf:
                run.record(mask, value)
            run.check()
        if objective._compiled and (method != "greedy" or bound):  # greedy only adds, so no sum of its cancels
            if (g := clip_big_m(objective, problem.candidates)) is not objective:
                problem.f = g
                problem.asked = objective
        if certifier:
            certifier.begin()
        run.stage = method
        chosen.function(problem, **method_options)
        if problem.certify and not run.optimal and run.best is not None:
            problem.certify()

    with contextlib.ExitStack() as stack:
        stack.enter_context(showing(run, progress))
        if not objective._compiled:
            stack.enter_context(_watching_calls(problem, executor, keep_all=method == "auto"))
        supervise(run, work)
    return report(problem, objective, method, certifier)


def check_search(
    method: str = "auto",
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    target: float | None = None,
    seed: int | None = 0,
    n_jobs: int = 1,
    executor: Any = None,
    bound: bool = False,
    **method_options: Any,
) -> float | None:
    """Refuse bad arguments of `maximize`. Returns the time limit, or None if it is none."""
    known = METHODS[check_option(method, "method", METHODS)].options
    for option in (option for option in method_options if option not in known):
        raise TypeError(f"unknown option {option!r} for {method}, which takes: {', '.join(known) or 'none'}")
    for value, name, least in ((max_evaluations, "max_evaluations", 1), (seed, "seed", 0)):
        check_int(least if value is None else value, name, least)
    check_float(0 if target is None else target, "target")
    check_int(1 if n_jobs == -1 else n_jobs, "n_jobs", 1)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError("executor must be a dask.distributed.Client or a concurrent.futures executor")
    return None if time_limit is None or time_limit == math.inf else check_float(time_limit, "time_limit", 0)


def improve(objective: Objective, start: Labels, **options: Any) -> Result:
    """Trade a set's structure for value, by the structural continuous greedy and then a local search.

    The result is never worth less than `start`. `options` are those of `maximize` and of "structural-greedy".

    >>> from submax import Cut
    >>> improve(Cut([[0, 1, 1], [1, 0, 0], [1, 0, 0]]), []).value
    2.0
    """
    if options.setdefault("method", "structural-greedy") == "structural-greedy":
        options.setdefault("polish", True)
    return maximize(objective, start=start, **options)


def methods() -> list[str]:
    """The names that `maximize` accepts as `method`."""
    return list(METHODS)


def rank(objective: Objective, elements: Labels) -> tuple[list[Hashable], list[float]]:
    """Order a set by importance: each element is the one that adds most to those before it.

    Returns the labels in that order, and what each adds.

    >>> from submax import Modular
    >>> rank(Modular([1, 3, 2]), [0, 1])
    ([1, 0], [3.0, 1.0])
    """

    _check_objective(objective)
    objective._refresh()
    order, gains = rank_positions(objective._usable(), objective._mask(elements))
    return objective._named(order), gains.tolist()


def rank_positions(f: SetFunction, mask: Array, *first: Array) -> tuple[Array, Array]:
    """`rank` by position. The elements of the masks `first`, each of which holds the one before, come first."""
    order = [np.zeros(0, np.int64)]
    taken = np.zeros(f.n, bool)
    for allowed in (*first, mask):
        members = np.flatnonzero(allowed & ~taken)
        if len(members):
            rules = Rules(Exactly(int(allowed.sum())), f, taken, allowed)
            problem = Problem(
                f, rules, taken, members, None, np.random.default_rng(0), Run(counts_calls=not f._compiled)
            )
            taken, stamp = build(problem, members)
            if taken.sum() < allowed.sum():
                raise ValueError(f"the set cannot be ranked: {f._why_infinite()}")
            order.append(members[np.argsort(stamp[members])])
    return np.concatenate(order), f._chain_gains(np.concatenate(order))


def structural_similarity(objective: Objective, elements: Labels, optimum: Labels) -> float:
    """V(S) = f(S & OPT) + f(S | OPT), the paper's measure of how alike S and an optimal set are."""
    _check_objective(objective)
    mask = objective._mask(elements)
    best = objective._mask(optimum, "optimum")
    return objective._value(mask & best) + objective._value(mask | best)


def _check_objective(objective: Any) -> None:
    if not isinstance(objective, Objective):
        hint = "Oracle(function, ground_set)" if callable(objective) else "Cut(graph) or FacilityLocation(similarity)"
        raise TypeError(f"a {type(objective).__name__} is not an objective; wrap it, as in submax.{hint}")


def _pose(
    f: Objective,
    constraint: Constraints | None,
    method: str,
    start: Any,
    include: Any,
    exclude: Any,
    seed: int | None,
    run: Run,
) -> Problem:
    forced = f._mask(include, "include")
    barred = f._mask(exclude, "exclude")
    if (forced & barred).any():
        raise ValueError(f"{f._named(np.flatnonzero(forced & barred))[0]!r} is in both include and exclude; drop one")
    rules = Rules(constraint, f, forced, ~barred)
    if not rules.unconstrained and not METHODS[method].takes_constraints:
        able = ", ".join(name for name, entry in METHODS.items() if entry.takes_constraints)
        raise ValueError(f"{method} cannot honour a constraint; use one of: {able}")
    if forced.any() and f._compiled and f._value(forced) == -math.inf:
        raise ValueError(f"include is worth -inf: {f._why_infinite()}")
    if start is not None:
        if not METHODS[method].takes_start:
            raise ValueError(
                f"{method} builds its set from nothing and cannot use start; use include, or method 'auto'"
            )
        given = f._mask(start, "start")
        start = (given | forced) & ~barred
        if (given != start).any():
            run.note("start was changed to obey include and exclude")
        if not rules.feasible(start):
            raise ValueError(f"start breaks {rules.objection(start)}; give a feasible start, or none")
        if f._compiled and not np.isfinite(f._value(start)):
            raise ValueError(f"start is worth -inf: {f._why_infinite()}")
    rng = np.random.default_rng(None if seed is None else check_int(seed, "seed"))
    return Problem(f, rules, forced, np.flatnonzero(~forced & ~barred), start, rng, run)


@contextlib.contextmanager
def _watching_calls(problem: Problem, executor: Any, keep_all: bool) -> Any:
    """Put a caching stand-in for the oracle in the problem, and remember the best feasible set that it evaluates.

    That set is the answer of `auto` and of a run cut short. Other methods return their own, as published.
    """
    run = problem.run
    f = CachedOracle(problem.f, problem.run, executor)
    seen: list[Any] = [None, -math.inf]

    def watch(key: int, value: float) -> None:
        if value > seen[1] and problem.rules.feasible(mask := mask_of(key, f.n)):
            seen[:], run.searched = (mask, value), run.searched or seen[0] is not None
            if keep_all or (run.target is not None and value >= run.target):
                run.record(mask, value)

    problem.f = f
    f.watcher = watch
    with contextlib.closing(f):
        yield
    f.watcher = None
    if run.halted and seen[0] is not None:
        run.record(*seen)
