"""The search for broken clique inequalities: for signs b with an odd sum, (b . s)² is at least 1 at any sides s."""

from __future__ import annotations

import numpy as np

from ...core.jit import kernel
from ...core.types import Array

#: The nodes that one inequality has, at least and at most. With three it would be a triangle's.
LEAST_NODES = 5
_MOST_NODES = 25


@kernel
def _lower_forms(x: Array, signs: Array, field: Array, most: int) -> None:
    """Change each row b of `signs`, two entries at a time, while that lowers b'Xb. Its sum stays odd.

    Each of the two changes is the best one by a step of 1, given the `field` Xb. If together they gain nothing, the
    first is undone and the row is left.
    """
    n = len(x)
    for b in signs:
        for _ in range(4 * most):
            size = 0
            for i in range(n):
                size += b[i] != 0
                field[i] = 0.0
            for j in range(n):
                if b[j]:
                    for i in range(n):
                        field[i] += x[j, i] * b[j]

            total = 0.0
            first = -1
            first_was = 0
            for step in range(2):
                best = np.inf
                chosen = -1
                value = 0
                for i in range(n):
                    for new in range(-1, 2):
                        keeps_size = size >= LEAST_NODES if new == 0 else size < most
                        if i != first and abs(new - b[i]) == 1 and keeps_size:
                            change = 2 * (new - b[i]) * field[i] + 1
                            if change < best:
                                best = change
                                chosen = i
                                value = new
                total += best
                if chosen < 0 or (step == 1 and total > -1e-9):
                    if step == 1:
                        b[first] = first_was
                    total = 0.0
                    break
                for i in range(n):
                    field[i] += x[chosen, i] * (value - b[chosen])
                size += 1 if value else -1
                first = chosen
                first_was = b[chosen]
                b[chosen] = value
            if total >= 0:
                break


def _largest_odd(count: int) -> int:
    return count - 1 + count % 2


def broken_signs(x: Array, searches: int, margin: float, rng: np.random.Generator) -> Array:
    """Distinct rows b with an odd sum and b'Xb below 1 - `margin`, by local searches from random ones.

    X holds the products of the nodes' sides, as the fractional cut has them.
    """
    size = len(x)
    ranks = rng.random((searches, size)).argsort(axis=1)
    # The starts have 5, 7 or 9 nodes, but for two that are as large as can be. Every second one has mixed signs.
    counts = np.minimum(LEAST_NODES + 2 * rng.integers(3, size=(searches, 1)), _largest_odd(size))
    counts[:2] = _largest_odd(min(size, _MOST_NODES))
    is_negative = (rng.random(ranks.shape) < 0.5) & (np.arange(searches) % 2 == 1)[:, None]
    signs = (ranks < counts) * np.where(is_negative, -1, 1)
    _lower_forms(x, signs, np.zeros(size), _MOST_NODES)
    forms = np.einsum("ij,ij->i", signs @ x, signs)
    return np.unique(signs[(forms < 1 - margin) & (signs.sum(axis=1) % 2 == 1)], axis=0)
