"""The default: prove what can be proved cheaply, then improve for as long as allowed."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..algorithms.double_greedy import double_greedy
from ..algorithms.exhaustive import LIMIT, try_all
from ..algorithms.greedy import build, greedy, only_a_budget
from ..algorithms.guided_greedy import guided_greedy
from ..algorithms.metropolis import reheat
from ..algorithms.random_greedy import random_greedy
from ..algorithms.random_set import random_set
from ..algorithms.sample_greedy import sample_greedy
from ..algorithms.twin_greedy import twin_greedy
from ..core import costs
from ..core.checks import check_float
from ..core.run import Stop
from ..objectives.quadratic import as_quadratic
from ..problem.problem import NEEDS_MONOTONE, Problem
from ..search.engines import engine_for
from ..search.local_search import descend, swap_width

#: Beyond this many elements, greedy adds nothing to what an engine finds in the same time.
_GREEDY_BESIDE_ENGINE = 50_000
#: The steps that greedy is expected to take without a constraint, and the share of its calls that must be affordable.
_FREE_STEPS, _AFFORDABLE_SHARE = 3, 0.9
#: The walker's sweeps without a limit: at least; at most when compiled; and the least of that limit in Python.
_LEAST_SWEEPS, _MOST_SWEEPS, _PYTHON_SWEEPS = 3, 600, 20
#: Seconds that are not worth saving.
_BRIEF = 0.01
#: The members that a newcomer is tried against are cut down, but to no fewer than this, to afford so many sweeps.
_LEAST_WIDTH, _WANTED_SWEEPS = 2, 8
#: With fewer seconds left than this, `quick_search` does less work in proportion.
_FULL_EFFORT_SECONDS = 10


def _set_count(problem: Problem) -> float:
    """The sets that enumeration would visit, or infinity if that is not quick."""
    run = problem.run
    f = problem.f
    if f._compiled:
        each = costs.PYTHON_TEST_SECONDS if problem.rules.matroids else costs.enumeration_seconds(f._cost, f.n)
        limit = costs.ENUMERATION_SECONDS / each
    else:
        each = run.seconds / max(1, run.calls)
        limit = costs.ENUMERATION_CALLS
    count = problem.rules.count_sets(limit)
    return count if count <= min(limit, run.affordable) and count * each < run.remaining else math.inf


def can_try_all(problem: Problem) -> bool:
    return _set_count(problem) < math.inf


def enumerate_sets(problem: Problem) -> None:
    problem.run.stage = "exhaustive"
    try_all(problem, min(_set_count(problem), LIMIT), costs.RECOMPUTED_SETS)


def _method_with_proof(problem: Problem) -> Callable[[Problem], None] | None:
    """The method of the best ratio at a fair cost, where greedy has none."""
    f = problem.f
    rules = problem.rules
    if not problem.qualifies() or f.monotone or rules.conflicts is not None or not problem.trusts_matroids():
        return None
    if rules.unconstrained:
        return double_greedy
    if rules.budgets:
        return sample_greedy if only_a_budget(problem) else None
    if not rules.size_only:
        return twin_greedy
    if not f._compiled:
        return random_greedy
    sweep = costs.sweep_work(len(problem.free) * f._gain_cost, len(problem.free), rules.rank * f._swap_cost(rules.rank))
    seconds = costs.GUIDED_SECONDS if problem.run.time_limit is None else costs.GUIDED_SHARE * problem.run.remaining
    return (
        guided_greedy if costs.GUIDED_SWEEPS * sweep * costs.SCATTERED_SECONDS < max(seconds, _BRIEF) else twin_greedy
    )


def _stage(problem: Problem, method: Callable[[Problem], None] | None) -> None:
    if method is not None:
        problem.run.stage = method.__name__.replace("_", "-")
        method(problem)


def _first_sets(problem: Problem) -> None:
    f = problem.f
    engine = engine_for(problem)
    from_nothing = engine is not None and not engine.needs_greedy
    if problem.rules.unconstrained and (not f._compiled or from_nothing or as_quadratic(f)):
        if (
            f._compiled and problem.run.remaining < costs.FIRST_ANSWER_SECONDS * f._cost
        ):  # perhaps not enough for anything better
            _stage(problem, random_set)
        _stage(problem, _method_with_proof(problem))  # 2n gains, so it comes first
        if f._compiled and not f.monotone and (from_nothing or not f.submodular or f.n > _GREEDY_BESIDE_ENGINE):
            return
    if engine and not f.submodular and (from_nothing or f.n * problem.rules.rank > costs.EAGER_GREEDY_GAINS):
        problem.qualifies()  # which says why there is no ratio
        problem.offer(problem.best)
        return
    if not f._compiled and not f.submodular:
        steps = _FREE_STEPS if problem.rules.unconstrained else problem.rules.rank
        if problem.run.affordable < _AFFORDABLE_SHARE * steps * (len(problem.free) - steps / 2):
            # The true greedy cannot finish, so trust old gains after all, and mend the set by local search.
            build(problem, problem.free, lazy=True)
            descend(problem, problem.best, swap_width(problem))
    _stage(problem, greedy)
    problem.run.notes[:] = [note for note in problem.run.notes if note != NEEDS_MONOTONE]  # the next method does not
    if (
        problem.run.guarantee is None
        and problem.run.best is not None
        and not (from_nothing and problem.rules.unconstrained)
    ):
        _stage(problem, _method_with_proof(problem))


def _search(problem: Problem, effort: float, fill_limits: bool) -> None:
    run = problem.run
    if engine := engine_for(problem):
        engine.search(problem, effort, fill_limits and run.time_limit is not None)
        return
    run.stage = "add, drop and swap"
    if problem.start is not None:
        descend(problem, problem.start, swap_width(problem))
    if fill_limits and (run.time_limit is not None or run.max_evaluations is not None):
        if problem.certify:
            descend(problem, problem.best, swap_width(problem))
            problem.certify()
        reheat(problem, math.inf)
    else:
        _walk(problem, effort)


def _walk(problem: Problem, effort: float) -> None:
    """Reheat for about a second's work, or a few times greedy's, and for less if the gains dry up."""
    f = problem.f
    n = len(problem.free)
    width = swap_width(problem)
    tried = min(width, int(np.count_nonzero(problem.best)))
    if not f._compiled or problem.rules.matroids:
        most = max(_PYTHON_SWEEPS, costs.PYTHON_SEARCH_GAINS / (n * (1 + min(width, problem.rules.rank)) + 1))
        affordable = costs.SEARCH_WORK / costs.sweep_work(f._cost, n, 2 * tried)
        reheat(problem, effort * float(np.clip(affordable, _LEAST_SWEEPS, most)))
        return
    swap = f._swap_cost(int(np.count_nonzero(problem.best)))
    work = max(
        costs.SEARCH_WORK,
        costs.WORK_PER_GREEDY * problem.run.evaluations * f._gain_cost,
    )
    affordable = int(effort * work / _WANTED_SWEEPS / (max(1, n) * swap))
    if affordable < tried:
        width = tried = min(tried, max(_LEAST_WIDTH, affordable))
    sweep = costs.sweep_work(n * f._gain_cost, n, tried * swap)
    sweeps = effort * min(max(work / sweep, 1.0), _MOST_SWEEPS)
    reheat(problem, sweeps, width, effort * costs.IDLE_WORK / sweep)


def quick_search(problem: Problem) -> None:
    """`auto` with a fixed amount of work, whatever the limits, and a small one if time is short."""
    _first_sets(problem)
    if problem.run.best is not None:
        _search(problem, min(1.0, problem.run.remaining / _FULL_EFFORT_SECONDS), fill_limits=False)


def auto(problem: Problem, *, effort: float = 1.0) -> None:
    """Exhaustive search where that is quick; else greedy and a method with a proof, then a search without one.

    The search fills `time_limit` or `max_evaluations`. With neither, `effort` scales its fixed amount of work.
    """
    try:
        _solve(problem, check_float(effort, "effort", 0))
    except Stop:
        if problem.run.halted != "interrupted" and problem.run.compile_seconds and (engine := engine_for(problem)):
            engine.load()
        raise


def _solve(problem: Problem, effort: float) -> None:
    run = problem.run
    if can_try_all(problem) and (problem.f._compiled or run.time_limit is None):
        enumerate_sets(problem)
    if not run.optimal:
        _first_sets(problem)  # which also shows how long an oracle's call takes
        if not problem.f._compiled and can_try_all(problem):
            enumerate_sets(problem)
        elif run.guarantee == 1 and problem.f._compiled:  # f is monotone, so nothing beats everything
            everything = problem.value(problem.rules.allowed)
            if everything > problem.best_value + problem.slack(everything):
                problem.offer(problem.rules.allowed)
            run.optimal = True
    if not run.optimal and run.best is not None:
        _search(problem, effort, fill_limits=True)
