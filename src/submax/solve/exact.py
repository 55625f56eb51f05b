"""The stages with which `exact` goes on from `auto`'s answer: a family's own branching, or HiGHS."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..core.deferred import deferred
from ..core.plan import Stage
from ..objectives.logdet import DeterminantForm
from ..problem.facts import Facts
from .task import Maximizing

#: If the search's best set came after this share of its evaluations, more are likely to gain. It then goes on, for that
#: share of the time limit at most.
_LATE_SHARE = 0.1
_FURTHER_SHARE = 0.3


def _is_gaining(task: Maximizing) -> bool:
    history = task.run.history
    return bool(task.entrants and history) and history[-1].evaluations > _LATE_SHARE * task.clock.evaluations


def _search_on(task: Maximizing) -> None:
    """Each spell doubles the time so far, so a long limit does not delay a quick proof."""
    clock = task.clock
    while not task.run.optimal:
        before = task.problem.best_value
        seconds = min(clock.seconds, _FURTHER_SHARE * task.facts.seconds - clock.seconds)
        if seconds > 0:
            task.share(seconds)
        if not task.problem.best_value > before:
            return


def _when(condition: Callable[[Facts], object], reason: str) -> Callable[[Facts], str | None]:
    return lambda facts: reason if facts.method == "exact" and condition(facts) else None


def _proof_seconds(facts: Facts) -> float:
    """Nobody can tell how long a proof takes. This is no more than a floor."""
    return math.inf if facts.has_time_limit else 1.0


def _has_an_answer(task: Maximizing) -> bool:
    return task.run.best is not None


FURTHER_SEARCH: Stage[Facts, Maximizing] = Stage(
    "further search",
    _when(
        lambda facts: facts.has_time_limit and facts.f._compiled and not facts.counts_evaluations,
        "it runs while the search still gains, so that a proof which fails leaves a good set",
    ),
    lambda facts: _FURTHER_SHARE * facts.seconds / 2,
    _search_on,
    ready=_is_gaining,
)

PROOFS: list[Stage[Facts, Maximizing]] = [
    Stage(
        "thresholds",
        _when(
            deferred("search.quadratic.max_min", "suits_max_min"),
            "a least distance is proved by ruling out each greater one; it may take very long",
        ),
        _proof_seconds,
        lambda task: deferred("bounds.thresholds", "prove_max_min")(task.problem),
        role="proof",
        ready=_has_an_answer,
    ),
    Stage(
        "branch and bound",
        _when(
            lambda facts: facts.rules.size_only and isinstance(facts.f._terms[0][1]._form, DeterminantForm),
            "a log-determinant has its own, if the kernel is small; it may take very long",
        ),
        _proof_seconds,
        deferred("solve.proofs", "branch_on_determinant"),
        ready=lambda task: task.facts.f._compiled and _has_an_answer(task),
    ),
    Stage(
        "branch and bound",
        _when(
            lambda facts: facts.quadratic is not None and facts.rules.unconstrained and facts.shortcuts,
            "a quadratic without constraints has its own, for blocks of a few hundred elements; it may take very long",
        ),
        _proof_seconds,
        lambda task: task.problem.branch and task.problem.branch(),
        ready=lambda task: task.problem.branch,
    ),
    Stage(
        "HiGHS",
        _when(lambda facts: True, "an integer program proves the optimum; it may take very long"),
        _proof_seconds,
        deferred("solve.proofs", "solve_by_model"),
        role="proof",
        ready=_has_an_answer,
    ),
]
