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
from .floor import plain_floor

#: Beyond this many elements, greedy adds nothing to what an engine finds in the same time.
_GREEDY_BESIDE_ENGINE = 50_000
#: The steps that greedy is expected to take without a constraint.
_FREE_STEPS = 3
#: The share of greedy's calls that a budget must allow, for greedy to be tried first.
_AFFORDABLE_SHARE = 0.9
#: The local search's sweeps without a limit, at least and at most.
_LEAST_SWEEPS = 3
_MOST_SWEEPS = 600
#: The sweeps that a local search in Python may always make.
_PYTHON_SWEEPS = 20
#: Seconds that are not worth saving.
_NEGLIGIBLE_SECONDS = 0.01
#: To afford so many sweeps, a newcomer is tried against fewer members, but against no fewer than `_LEAST_WIDTH`.
_WANTED_SWEEPS = 8
_LEAST_WIDTH = 2
#: With fewer seconds left than this, `quick_search` does less work in proportion.
_FULL_EFFORT_SECONDS = 10


def _set_count(problem: Problem) -> float:
    """The sets that enumeration would visit, or infinity if that is not quick."""
    run = problem.run
    f = problem.f
    if not f._compiled:
        seconds_each = run.seconds / max(1, run.calls)
        limit: float = costs.ENUMERATION_CALLS
    else:
        seconds_each = costs.PYTHON_TEST_SECONDS if problem.rules.matroids else costs.enumeration_seconds(f._cost, f.n)
        limit = costs.ENUMERATION_SECONDS / seconds_each
    count = problem.rules.count_sets(limit)
    if count <= min(limit, run.affordable) and count * seconds_each < run.remaining:
        return count
    return math.inf


def can_try_all(problem: Problem) -> bool:
    return _set_count(problem) < math.inf


def enumerate_sets(problem: Problem) -> None:
    problem.run.stage = "exhaustive"
    try_all(problem, min(_set_count(problem), LIMIT), costs.RECOMPUTED_SETS)


def _can_afford_guided_greedy(problem: Problem) -> bool:
    f = problem.f
    n = len(problem.free)
    rank = problem.rules.rank
    sweep = costs.sweep_work(n * f._gain_cost, n, rank * f._swap_cost(rank))
    seconds = costs.GUIDED_SECONDS if problem.run.time_limit is None else costs.GUIDED_SHARE * problem.run.remaining
    return costs.GUIDED_SWEEPS * sweep * costs.SCATTERED_SECONDS < max(seconds, _NEGLIGIBLE_SECONDS)


def _method_with_proof(problem: Problem) -> Callable[[Problem], None] | None:
    """The method of the best guarantee at a fair cost, where greedy has none."""
    rules = problem.rules
    if not problem.qualifies() or problem.f.monotone or rules.conflicts is not None or not problem.matroids_hold():
        return None
    if rules.unconstrained:
        return double_greedy
    if rules.budgets:
        return sample_greedy if only_a_budget(problem) else None
    if not rules.size_only:
        return twin_greedy
    if not problem.f._compiled:
        return random_greedy
    return guided_greedy if _can_afford_guided_greedy(problem) else twin_greedy


def _stage(problem: Problem, method: Callable[[Problem], None] | None) -> None:
    if method is not None:
        problem.run.stage = method.__name__.replace("_", "-")
        method(problem)


def _greedy_is_futile(problem: Problem, engine_starts_alone: bool) -> bool:
    """Without constraints, whether greedy would add neither a guarantee nor a useful start to double greedy's."""
    f = problem.f
    if not f._compiled or f.monotone:
        return False
    return engine_starts_alone or not f.submodular or f.n > _GREEDY_BESIDE_ENGINE


def _greedy_outruns_budget(problem: Problem) -> bool:
    """Whether the calls would run out in a greedy that must renew all gains at each step."""
    if problem.f._compiled or problem.f.submodular:
        return False
    steps = _FREE_STEPS if problem.rules.unconstrained else problem.rules.rank
    calls = steps * (len(problem.free) - steps / 2)
    return problem.run.affordable < _AFFORDABLE_SHARE * calls


def _leads_with_double_greedy(problem: Problem, engine_starts_alone: bool) -> bool:
    """Where gains are cheap or calls are dear, it comes first: it needs only 2n gains."""
    f = problem.f
    return problem.rules.unconstrained and (not f._compiled or engine_starts_alone or as_quadratic(f) is not None)


def _skips_greedy(problem: Problem) -> bool:
    f = problem.f
    engine = engine_for(problem)
    engine_starts_alone = engine is not None and not engine.needs_greedy
    if _leads_with_double_greedy(problem, engine_starts_alone) and _greedy_is_futile(problem, engine_starts_alone):
        return True
    # Without submodularity greedy proves nothing and cannot be lazy, so an engine does better with the time.
    is_slow = f.n * problem.rules.rank > costs.EAGER_GREEDY_GAINS
    return engine is not None and not f.submodular and (engine_starts_alone or is_slow)


def _first_sets(problem: Problem) -> None:
    """Run the constructions that carry a guarantee, or that give the search its start."""
    f = problem.f
    run = problem.run
    unconstrained = problem.rules.unconstrained
    engine = engine_for(problem)
    engine_starts_alone = engine is not None and not engine.needs_greedy

    if _leads_with_double_greedy(problem, engine_starts_alone):
        if f._compiled and run.remaining < costs.FIRST_ANSWER_SECONDS * f._cost:
            _stage(problem, random_set)  # there may be no time for anything better
        _stage(problem, _method_with_proof(problem))
        if _greedy_is_futile(problem, engine_starts_alone):
            return
    if _skips_greedy(problem):
        problem.qualifies()  # which says why there is no guarantee
        problem.offer(problem.best)
        return

    if _greedy_outruns_budget(problem):
        # Trust old gains after all, and mend the set by local search.
        build(problem, problem.free, lazy=True)
        descend(problem, problem.best, swap_width(problem))
    _stage(problem, greedy)

    # Greedy's proof needs a monotone objective, but that of the next method does not.
    run.notes[:] = [note for note in run.notes if note is not NEEDS_MONOTONE]
    proof_has_run = engine_starts_alone and unconstrained
    if run.guarantee is None and run.best is not None and not proof_has_run:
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
    elif problem.f._compiled and not problem.rules.matroids:
        _anneal_compiled(problem, effort)
    else:
        _anneal_in_python(problem, effort)


def _anneal_in_python(problem: Problem, effort: float) -> None:
    n = len(problem.free)
    width = swap_width(problem)
    partners = min(width, int(np.count_nonzero(problem.best)))
    gains_per_sweep = n * (1 + min(width, problem.rules.rank)) + 1
    most = max(_PYTHON_SWEEPS, costs.PYTHON_SEARCH_GAINS / gains_per_sweep)
    affordable = costs.SEARCH_WORK / costs.sweep_work(problem.f._cost, n, 2 * partners)
    reheat(problem, effort * float(np.clip(affordable, _LEAST_SWEEPS, most)))


def _anneal_compiled(problem: Problem, effort: float) -> None:
    """Reheat for about a second's work, or a few times greedy's, and for less if the improvements dry up."""
    f = problem.f
    n = len(problem.free)
    size = int(np.count_nonzero(problem.best))
    swap_work = f._swap_cost(size)
    work = max(costs.SEARCH_WORK, costs.WORK_PER_GREEDY * problem.run.evaluations * f._gain_cost)

    # The partners are the members that a newcomer is tried against.
    width = swap_width(problem)
    partners = min(width, size)
    affordable = int(effort * work / _WANTED_SWEEPS / (max(1, n) * swap_work))
    if affordable < partners:
        partners = min(partners, max(_LEAST_WIDTH, affordable))
        width = partners

    sweep_work = costs.sweep_work(n * f._gain_cost, n, partners * swap_work)
    sweeps = effort * min(max(work / sweep_work, 1.0), _MOST_SWEEPS)
    reheat(problem, sweeps, width, effort * costs.IDLE_WORK / sweep_work)


def quick_search(problem: Problem) -> None:
    """`auto` with a fixed amount of work, whatever the limits, and a small one if time is short."""
    _first_sets(problem)
    if problem.run.best is not None:
        with plain_floor(problem, greedy_has_run=not _skips_greedy(problem)):
            _search(problem, min(1.0, problem.run.remaining / _FULL_EFFORT_SECONDS), fill_limits=False)


def auto(problem: Problem, *, effort: float = 1.0) -> None:
    """Exhaustive search where that is quick; else greedy and a method with a proof, then a search without one.

    The search fills `time_limit` or `max_evaluations`. With neither, `effort` scales its fixed amount of work.
    """
    try:
        _solve(problem, check_float(effort, "effort", 0))
    except Stop:
        # A first run that ends early still compiles its engine, so that the next run with this limit need not.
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
        with plain_floor(problem, greedy_has_run=not _skips_greedy(problem)):
            _search(problem, effort, fill_limits=problem.fills_time)
