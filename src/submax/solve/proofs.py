"""The proofs of `exact` that take a tree of their own: a determinant's, and that of an integer program."""

from __future__ import annotations

import contextlib

import numpy as np

from ..algorithms.exhaustive import PYTHON_LIMIT, exhaustive
from ..bounds.certify import record_bound
from ..bounds.formulations import add_term
from ..bounds.highs import Solver
from ..bounds.highs_messages import OUT_OF_TIME, SOLVED
from ..bounds.inequalities import Inequalities
from ..bounds.logdet.brancher import logdet_tree
from ..bounds.model import Model
from ..core.contract import SetFunction
from ..core.types import Array
from ..objectives.base import sum_of
from ..problem.problem import NO_PRECISION, Problem
from .task import Maximizing

#: An inequality is multiplied by this, so that HiGHS's tolerance on a row is negligible.
_MAGNIFIED = 1e2
#: Its coefficients, in units of the objective, are kept within this range.
_SMALLEST_COEFFICIENT = 1e-10
_LARGEST_COEFFICIENT = 1e4
#: Inequalities are added at so many of the last sets that HiGHS found.
_CUTS_PER_ROUND = 5


def _rest(problem: Problem, model: Model) -> SetFunction | None:
    """Model what can be modelled directly, and return the sum of the other terms."""
    if not problem.f._compiled:
        return problem.f
    others = [(factor, term) for factor, term in problem.f._terms if not add_term(model, factor, term)]
    return sum_of(others, problem.f.n, None) if others else None


class _Rest:
    """A variable for the terms that have no model, held down by their inequalities."""

    def __init__(self, problem: Problem, model: Model, f: SetFunction) -> None:
        self._model = model
        self._known = 0
        self.rows = Inequalities(problem, f)
        self.rows.add(problem.best)
        value = f._value(problem.best)
        self._unit = max(self.rows.weights[0].max(initial=0.0), abs(self.rows.constants[0]), abs(value)) or 1.0
        self._level = model.add_variables(np.array([self._unit]), -np.inf, np.inf)

    def update(self) -> None:
        """Hand the new rows to the model."""
        fresh = zip(self.rows.constants[self._known :], self.rows.weights[self._known :])
        for constant, weights in fresh:
            weights = weights / self._unit
            constant = constant / self._unit
            if max(abs(constant), weights.max(initial=0.0)) < _LARGEST_COEFFICIENT:
                tiny = np.abs(weights) < _SMALLEST_COEFFICIENT  # HiGHS would drop these, and lower its bound
                constant += np.maximum(weights[tiny], 0).sum()
                weights = np.maximum(np.where(tiny, 0.0, weights), -_LARGEST_COEFFICIENT)
                self._model.add_rows(-_MAGNIFIED * weights[None], _MAGNIFIED * constant, self._level, _MAGNIFIED)
        self._known = len(self.rows.constants)


def _solve_once(problem: Problem, model: Model, solver: Solver) -> list[Array]:
    """The sets that HiGHS found, with its optimum last. Empty if it did not finish."""
    run = problem.run
    clock = problem.clock
    program, units = model.for_highs(problem.best, problem.best_value, solver.time_limit, solver.threads)
    found = []
    for reply in solver.solve(program):
        if reply.x is not None:
            found.append(reply.x > 0.5)
            problem.offer(found[-1])
        bound = units.trusted_bound(reply, problem.best_value)
        if bound is not None:
            record_bound(problem, bound, "HiGHS", stops_early=True)
    clock.check()
    if reply.ending == SOLVED:
        return found
    if reply.ending == OUT_OF_TIME:
        clock.halt("time_limit")
    else:
        run.note(f"no proof of optimality: HiGHS failed, as {reply.ending}")
    return []


def _branch_and_cut(problem: Problem, model: Model, f: SetFunction | None, solver: Solver) -> None:
    rules = problem.rules
    rest = None if f is None else _Rest(problem, model, f)
    while True:
        if rest is not None:
            rest.update()
        found = _solve_once(problem, model, solver)
        if not found or (f is not None and not f.submodular):
            return
        fresh = rest is not None and sum(rest.rows.add(mask) for mask in found[-_CUTS_PER_ROUND:])
        if not rules.feasible(found[-1]):  # a Matroid, which the model does not know
            part = rules.forbidden_part(found[-1])
            model.add_rows(part[None].astype(np.float64), part.sum() - 1.0)
        elif problem.f._value(found[-1]) == -np.inf:
            model.add_rows(found[-1][None].astype(np.float64), found[-1].sum() - 1.0)
        elif not fresh:  # the model is exact at its own optimum, yet the bound has not met the value
            problem.run.note(NO_PRECISION)
            return


def branch_on_determinant(task: Maximizing) -> bool:
    """False if the kernel is too large, or too badly conditioned."""
    problem = task.problem
    tree = logdet_tree(problem)
    if tree is None:
        return False
    while tree.is_open:
        tree.grow()
        record_bound(problem, max(tree.bound, problem.best_value), "branch and bound", stops_early=True)
    problem.clock.check()
    problem.run.note(NO_PRECISION)
    return True


def solve_by_model(task: Maximizing) -> None:
    """Cuts, pairwise objectives, coverage and facility location have direct models.

    Any other submodular term is described by inequalities, generated at each solution until the model is exact there.
    """
    problem = task.problem
    model = Model.of(problem)
    rest = _rest(problem, model)
    if rest is not None and not rest.submodular:
        if problem.rules.count_sets(PYTHON_LIMIT) > PYTHON_LIMIT:
            raise ValueError(
                f"exact needs a submodular objective or a linear model, but {rest._why_not_submodular}; use 'auto'"
            )
        exhaustive(problem)
        return
    with contextlib.closing(Solver(problem.clock)) as solver:
        _branch_and_cut(problem, model, rest, solver)
