"""Deterministic local search (Feige, Mirrokni and Vondrák, FOCS 2007)."""

from ..problem.problem import Problem
from ..search.local_search import descend


def local_search(problem: Problem) -> None:
    """Add or drop single elements while that helps. The better of the result and its complement earns 1/3."""
    problem.offer(problem.complement(descend(problem, problem.origin)))
    problem.claim(1 / 3)
