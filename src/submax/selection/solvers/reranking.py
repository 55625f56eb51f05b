"""Reranking for callers in a loop: greedy and then swaps, with no thread to supervise them.

Cosines are computed as they are needed, from the rows as they came. Under any other metric the search runs in a small
pool of the hits. Each round then compares the picks with all, and those that would best replace one are the next pool.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.arrays import top
from ...core.notes import no_guarantee
from ...core.report import Claims
from ...core.rows import read_only
from ...core.types import Array
from ..objectives.reranking import RowReranking
from ..problem.evaluation import Evaluation
from ..problem.rows import RowProblem
from .reranking_search import LEAST_GAIN, Hits, best_picks, inverse_lengths
from .small import asks_only_for_picks
from .solution import Solution

#: The most picks, and the most values in all the hits.
_MOST_PICKS = 100
_MOST_VALUES = 2**23
#: Up to so many hits are all in the pool. Otherwise it has so many, and so many for each pick.
_ALL_ROWS = 128
_POOL_ROWS = 20
_POOL_PER_PICK = 3
#: The rounds, at most. Further ones are made only to replace a copy.
_ROUNDS = 3

_CLAIMS = Claims(notes=(no_guarantee("reranking subtracts a penalty for each pair, so its value may be negative"),))


class _Found(NamedTuple):
    #: In greedy order, with what each adds, and a line of its similarities to all the hits.
    picks: Array
    gains: Array
    to_picks: Array


def is_quick_reranking(problem: RowProblem) -> bool:
    k = problem.limits.k or 0
    is_small = k <= _MOST_PICKS and problem.rows.n * problem.rows.values_per_row <= _MOST_VALUES
    is_plain = problem.existing is None and not problem.forced.any() and problem.allowed.all()
    is_default = problem.search.method == "auto" and not problem.search.options
    return bool(is_small and is_plain and is_default) and problem.limits.size_only and asks_only_for_picks(problem)


def _by_cosines(objective: RowReranking, problem: RowProblem) -> _Found | None:
    """None if the rows' lengths are too extreme for their products."""
    rows = read_only(np.ascontiguousarray(problem.rows.features))
    factors = np.empty(len(rows))
    if not inverse_lengths(rows, factors):
        return None
    hits = Hits(rows, factors, problem.rows.linear, objective.prices)
    picks, gains, to_picks = best_picks(hits, problem.limits.k or 0, resumes=False)
    problem.clock.tally(len(rows))
    return _Found(picks, gains, to_picks)


def _in_pools(objective: RowReranking, problem: RowProblem) -> _Found:
    metric = problem.metric
    n = problem.rows.n
    k = problem.limits.k or 0
    utilities = problem.rows.linear
    points = problem.candidates[:]
    size = n if n <= _ALL_ROWS else _POOL_ROWS + _POOL_PER_PICK * k
    # The most relevant hits, and some from all over for the variety.
    pool = np.union1d(top(utilities, size), np.linspace(0, n - 1, k).astype(np.int64))
    for turn in range(_ROUNDS + k):
        similarities = metric.similarities(metric.reduced_among(points[pool]), clip=False)
        hits = Hits(read_only(similarities), np.zeros(0), utilities[pool], objective.prices)
        places, gains, to_picks = best_picks(hits, k, resumes=turn > 0)
        picks = pool[places]
        problem.clock.tally(n)
        if len(pool) == n and not turn:
            break
        to_picks = metric.similarities(metric.reduced(points[picks], points, same=(np.arange(k), picks)), clip=False)
        penalties = objective.penalties(to_picks)
        penalties[np.arange(k), picks] = 0
        adds = utilities - penalties.sum(axis=0)
        swap_gains = adds + (penalties - adds[picks, None]).max(axis=0)
        swap_gains[picks] = -np.inf
        if swap_gains.max() <= (LEAST_GAIN if turn + 1 < _ROUNDS else 1.0):  # only replacing a copy gains more than 1
            break
        pool = np.append(picks, np.setdiff1d(top(swap_gains, size), picks))
    return _Found(picks, gains, to_picks)


def rerank(objective: RowReranking, problem: RowProblem) -> Solution:
    found = _by_cosines(objective, problem) if problem.metric.is_cosine_of_rows else None
    picks, gains, to_picks = found or _in_pools(objective, problem)
    owners = to_picks.argmax(axis=0)
    owners[picks] = np.arange(len(picks))
    evaluation = Evaluation.of_owners(gains, owners, problem.rows.weights)
    return Solution(problem, picks, _CLAIMS, float(gains.sum()), gains, is_final=True, evaluation=evaluation)
