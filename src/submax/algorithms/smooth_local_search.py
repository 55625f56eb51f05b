"""Smooth local search (Feige, Mirrokni and Vondrák, FOCS 2007)."""

from __future__ import annotations

from ..core.types import Array
from ..objectives.extension import Extension
from ..problem.problem import Problem
from .noise import NoisySearch


def both_sides(problem: Problem, extension: Extension) -> tuple[Array, Array]:
    search = NoisySearch(problem, extension)
    search.settle(2 / 3)
    sides = search.rounded(), problem.complement(search.member)
    for mask in (search.member, *sides):
        problem.offer(mask)
    return sides


def smooth_local_search(problem: Problem, *, samples: int | None = None) -> None:
    """Local search with each element flipped at random with chance 1/3; the better of that set and the complement."""
    extension = problem.extension(samples)
    both_sides(problem, extension)
    if extension.exact:
        problem.claim(2 / 5)
