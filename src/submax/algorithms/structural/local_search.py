"""The variant of smooth local search in section 1.2 of the paper."""

from __future__ import annotations

from ...problem.problem import Problem
from ..smooth_local_search import both_sides
from .greedy import StructuralGreedy


def structural_local_search(
    problem: Problem, *, step: float | str | None = None, rule: str | None = None, samples: int | None = None
) -> None:
    """Smooth local search, then the structural greedy on both sides. The paper's 0.413 has no proof: we claim 2/5."""
    extension = problem.extension(samples)
    greedy = StructuralGreedy(problem, extension, step, rule)
    for side in both_sides(problem, extension):
        problem.offer(greedy.run(side))
    if extension.exact:
        problem.claim(2 / 5)
