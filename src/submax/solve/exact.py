"""`method="exact"`: HiGHS, started from the heuristic's answer."""

from __future__ import annotations

import contextlib

import numpy as np

from ..algorithms.exhaustive import exhaustive
from ..bounds.certify import record_bound
from ..bounds.formulations import add_term
from ..bounds.highs import Solver
from ..bounds.inequalities import Inequalities
from ..bounds.model import Model
from ..core.rows import all_whole
from ..objectives.base import Sum
from ..objectives.contract import SetFunction
from ..problem.problem import Problem
from .auto import can_try_all, quick_search

#: HiGHS gets this share of the time that is left, less these seconds to start and to answer.
_TIME_SHARE, _STARTUP_SECONDS = 0.95, 0.3


def _rest(problem: Problem, model: Model) -> SetFunction | None:
    """Model what can be modelled directly, and return the sum of the other terms."""
    if not problem.f._compiled:
        return problem.f
    others = [(factor, term) for factor, term in problem.f._terms if not add_term(model, factor, term)]
    return Sum(others) if others else None


def _branch_and_cut(problem: Problem, model: Model, rest: SetFunction | None, solver: Solver) -> None:
    run, rules = problem.run, problem.rules
    rows, known = None if rest is None else Inequalities(problem, rest), 0
    if rows is not None:
        rows.add(problem.best)
        unit = max(np.abs(rows.weights[0]).max(initial=0.0), abs(rows.constants[0])) or 1.0
        level = model.add_variables(np.array([unit]), -np.inf, np.inf)  # the value of the rest, in units
    while True:
        if rows is not None:
            constants, weights = np.array(rows.constants[known:]), np.reshape(rows.weights[known:], (-1, problem.f.n))
            model.add_rows(-weights / unit, constants / unit, np.repeat(level, len(constants)))
            known = len(rows.constants)
        limit = float(np.clip(_TIME_SHARE * run.remaining - _STARTUP_SECONDS, 0.05, 1e9))
        message, model_unit = model.message(problem.best, {"time_limit": limit, "threads": run.n_jobs})
        found, solved, integral = [], False, rest is None and problem.f._whole and all_whole(message["costs"])
        for kind, *content in solver.solve(message):
            if kind == "done":
                solved = content.pop(0)
            if kind != "bound" and content[-1] is not None:
                found.append(content[-1] > 0.5)
                problem.offer(found[-1])
            if kind != "set" and (solved or content[0] * model_unit > problem.best_value):  # else HiGHS has none yet
                bound = content[0] + 5e-10 * abs(content[0]) + 1e-5 * (integral or not solved)  # HiGHS's tolerances
                record_bound(problem, (np.floor(bound) if integral else bound) * model_unit, "HiGHS", stops_early=True)
        run.check()
        if not solved:
            if run.time_limit is None:
                run.note("HiGHS stopped without a proof")
            else:
                run.halt("time_limit")
            return
        if rest is not None and not rest.submodular:
            return
        fresh = rows is not None and sum(rows.add(mask) for mask in found[-5:])
        if rules.feasible(found[-1]) and problem.f._value(found[-1]) > -np.inf:
            if not fresh:  # the model is exact at its own optimum
                record_bound(problem, problem.best_value + 5e-10 * abs(problem.best_value), "HiGHS", stops_early=True)
                return
        else:  # a Matroid, or a singular set, which the model does not know
            part = found[-1] if rules.feasible(found[-1]) else rules.forbidden_part(found[-1])
            model.add_rows(part[None].astype(np.float64), part.sum() - 1.0)


def exact(problem: Problem, *, shortcuts: bool = True) -> None:
    """Prove the optimum, or run out of time and return the best set and bound.

    Cuts, pairwise objectives, coverage and facility location have direct models. Any other submodular term is
    described by inequalities, generated at each solution until the model is exact there. Unless `shortcuts` is
    False, a problem with few enough sets is enumerated instead, and the cheaper bounds are tried first.
    """
    run = problem.run
    if not len(problem.free) or (shortcuts and can_try_all(problem)):
        exhaustive(problem)
        return
    model = Model(problem)
    rest = _rest(problem, model)
    if rest is not None and not rest.submodular:
        if problem.rules.count_sets() > 2**22:
            raise ValueError(
                f"exact needs a submodular objective or a linear model, but {rest._why_not_submodular}; use 'auto'"
            )
        exhaustive(problem)
        return
    quick_search(problem)
    if run.optimal or run.best is None:
        return
    if problem.certify and shortcuts:
        problem.certify()
    run.stage, run.fraction = "HiGHS", None
    with contextlib.closing(Solver(problem)) as solver:
        _branch_and_cut(problem, model, rest, solver)
