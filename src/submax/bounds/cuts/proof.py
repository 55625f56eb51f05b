"""Bounding a quadratic block by block: the semidefinite bound, then odd cycles, then both; and for `exact`, HiGHS."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from ...core import costs
from ...objectives.quadratic import as_quadratic
from ...problem.problem import Problem
from ...search.cuts.search import as_graph, set_of
from ..highs import Solver
from . import polytope, sized
from .blocks import Block, Split
from .semidefinite import random_vectors, semidefinite_bound
from .strengthening import ALL_PAIRS, strengthen

#: The linear program is tried up to so many edges, and this mean degree; or any degree, up to so many nodes.
_MOST_EDGES, _MOST_DEGREE, _FEW_NODES = 40_000, 16, 40
#: The strengthened bound is tried up to so many nodes and edges.
_MOST_STRENGTHENED = 6000, 100_000
#: Beyond so many nodes, a block in which one is next to most others is left to the integer model, whose own linear
#: relaxation has that node's triangles.
_HUB_NODES = 1000
#: Under constraints, the free bound is not tightened if its gap is this many times that of one that knows them.
_HOPELESS = 1.3
#: The share of the time that the linear program gets while another bound is ahead of it.
_BEHIND_SHARE = 0.3


def suits_cut_bound(problem: Problem) -> bool:
    quadratic = as_quadratic(problem.f)
    return quadratic is not None and not quadratic._form.modular and quadratic._cost <= costs.SEMIDEFINITE_PAIRS


class _Proof:
    """Constraints other than `include`, `exclude` and the size are ignored."""

    _split: Split
    _blocks: list[Block]
    #: What shrinking has taken out of every cut, and the blocks' total when their cuts were last offered.
    _shrunk = 0.0
    _offered = -np.inf

    def __init__(self, problem: Problem, seconds: Callable[[], float], report: Callable[[str, float], bool]) -> None:
        quadratic = as_quadratic(problem.f)
        assert quadratic is not None
        self._problem = problem
        self._seconds = seconds
        self._report_bound = report
        self.graph = as_graph(quadratic, problem.forced, problem.free)
        magnitude = (
            np.abs(quadratic._form.penalties().data).sum()
            + np.abs(quadratic._form.linear).sum()
            + abs(quadratic._form.constant)
        )
        self.offset = (
            quadratic._value(problem.forced) + (1000 + self.graph.degrees.max()) * np.finfo(float).eps * magnitude
        )

    def _report(self) -> None:
        problem = self._problem
        blocks = self._blocks
        if (
            problem.takes_any
            and problem.rules.unconstrained
            and (value := sum(block.value for block in blocks)) > self._offered
        ):
            self._offered = value
            problem.offer(set_of(problem, self._split.joined(lambda block: block.sides)))
        name = max(blocks, key=lambda block: block.graph.n).name if blocks else "complete search"
        self._report_bound(name, self.offset + self._shrunk + sum(block.bound for block in blocks))

    def by_blocks(self, persistent: bool) -> None:
        problem = self._problem
        run = self._problem.run
        seconds = self._seconds
        self._split = Split(self.graph, np.append(problem.best[problem.free], False), run.check)
        self._blocks = sorted(self._split.blocks(), key=lambda block: block.graph.n)
        self._shrunk = self.graph.value(self._split.joined(lambda block: 0 * block.sides > 0))
        vectors = {}
        for block in (block for block in self._blocks if block.gap):
            vectors[block] = random_vectors(block.graph.n)
            block.lower(semidefinite_bound(block.graph, vectors[block], run, seconds, block.bound), "semidefinite")
        self._report()
        if (
            run.bound
            and self.offset + self._shrunk + sum(block.bound for block in self._blocks)
            > _HOPELESS * (run.bound.value - problem.best_value) + problem.best_value + 1
            and not problem.rules.unconstrained
        ):
            return
        allowance = np.inf if persistent else costs.TIGHTENING_WORK
        for block, start in vectors.items():
            n = block.graph.n
            edges = block.graph.matrix.nnz // 2
            if n > _HUB_NODES and block.graph.degrees.max() > n / 2:
                continue
            if block.gap and edges <= _MOST_EDGES and (n <= _FEW_NODES or 2 * edges <= _MOST_DEGREE * n):
                leave = (1 - _BEHIND_SHARE) * seconds() if seconds() < np.inf else 0.0

                def go_on(work: float, block: Block = block, leave: float = leave) -> bool:
                    run.check()
                    ahead = block.name == "odd cycles"
                    return work < allowance * (1 if ahead else _BEHIND_SHARE) and seconds() > (0 if ahead else leave)

                polytope.tighten(block, run.check, go_on, self._report)
            if (
                block.gap
                and seconds() > 0
                and n <= _MOST_STRENGTHENED[0]
                and edges <= _MOST_STRENGTHENED[1]
                and (persistent or n <= ALL_PAIRS)
            ):
                strengthen(block, start, run, seconds, lambda work: work < allowance, self._report)
        if problem.rules.unconstrained and all(block.rows is not None for block in self._blocks if block.gap):
            problem.branch = self._branch

    def _branch(self) -> None:
        with contextlib.closing(Solver(self._problem)) as solver:
            for block in (block for block in self._blocks if block.gap):
                polytope.branch(block, self._problem, solver, self._report)


def cut_bound(
    problem: Problem, seconds: Callable[[], float], report: Callable[[str, float], bool], persistent: bool
) -> None:
    proof = _Proof(problem, seconds, report)
    rules = problem.rules
    held = int(problem.forced.sum())
    if (rules.limits_size or rules.least > held) and proof.graph.matrix.nnz and proof.graph.n <= sized.MOST_NODES:
        bound = sized.sized_bound(proof.graph, max(rules.least - held, 0), rules.most - held, problem.run, seconds)
        if not report("semidefinite under the size limit", proof.offset + bound):
            return
    proof.by_blocks(persistent)
