"""Finding broken inequalities (b . s)² >= 1, which hold for any integers b with an odd sum.

Three signs give a triangle inequality, five a pentagonal one, and seven a heptagonal one. Each is a row of int8.
"""

from __future__ import annotations

import numpy as np

from ....core.jit import inline, kernel, routine
from ....core.types import Array

#: An inequality must be broken by this much.
_BROKEN = 0.02
#: The most nodes in one.
_MOST_NODES = 9
#: The share of the searches that start with two more nodes than a tight inequality has.
_GROWING_SHARE = 0.5
#: The exchanges in one search, at most, for each node of its inequality.
_EXCHANGES = 12
#: The bits of a key that hold a node, which limits the nodes to 1,024; and those that hold the size of a float32.
_NODE_BITS = 2**10 - 1
_SIZE_BITS = 2**31 - 2**10


@routine
def _count_above(first: Array, second: Array, sign: int, level: float) -> int:
    """The entries of first + sign * second that exceed the level in size. Unlike finding the largest, it vectorizes."""
    factor = np.float32(sign)
    least = np.float32(level)
    count = np.int32(0)
    for k in range(len(first)):
        count += np.int32(abs(first[k] + factor * second[k]) > least)
    return int(count)


@kernel
def _worst_triangles(gram: Array, triples: Array, signs: Array, forms: Array) -> None:
    """For each pair, the third node and the signs that make b'Xb least, if that breaks the inequality."""
    n = len(gram)
    place = 0
    for i in range(n):
        for j in range(i + 1, n):
            forms[place] = 1 - _BROKEN
            for sign in (-1, 1):
                base = 3 + 2 * sign * gram[i, j]
                if not _count_above(gram[i], gram[j], sign, (base - forms[place]) / 2):
                    continue
                for k in range(n):
                    pull = gram[i, k] + sign * gram[j, k]
                    if base - 2 * abs(pull) < forms[place] and k != i and k != j:
                        forms[place] = base - 2 * abs(pull)
                        triples[place, 0] = i
                        triples[place, 1] = j
                        triples[place, 2] = k
                        signs[place, 0] = 1
                        signs[place, 1] = sign
                        signs[place, 2] = -1 if pull > 0 else 1
            place += 1


@inline
def _change(gram: Array, b: Array, field: Array, i: int, step: int) -> float:
    """Add a step of 1 or -1 to b[i], and keep `field` at Xb. Returns the change in b'Xb."""
    change = 2 * step * field[i] + 1
    b[i] += step
    own = gram[i]
    factor = field.dtype.type(step)
    for j in range(len(field)):
        field[j] += factor * own[j]
    return change


@inline
def _add_best(gram: Array, b: Array, field: Array) -> tuple[int, float]:
    """Add the node outside b that lowers b'Xb most. Returns it, and the change."""
    # The bits of a float32 without its sign are in the order of its size. With the node in the lowest of them, the
    # search is a maximum of integers, which vectorizes.
    bits = field.view(np.int32)
    strongest = np.int32(0)
    for i in range(len(b)):
        key = np.int32((bits[i] & _SIZE_BITS) | i)
        strongest = max(strongest, key if b[i] == 0 else np.int32(0))
    best = int(strongest & _NODE_BITS)
    return best, _change(gram, b, field, best, -1 if field[best] > 0 else 1)


@kernel
def _search_from(gram: Array, starts: Array, newcomers: Array, members: Array, field: Array, forms: Array) -> None:
    """Move each row of `starts` to a local minimum of b'Xb, by exchanging one node at a time.

    Unless its newcomer is -1, a row first gains that node, and the best one to go with it.
    """
    n = len(gram)
    for k in range(len(starts)):
        b = starts[k]
        field[:] = 0
        size = 0
        form = 0.0
        for i in range(n):
            if b[i]:
                sign = 1 if b[i] > 0 else -1  # merging nodes may have made it larger
                b[i] = 0
                form += _change(gram, b, field, i, sign)
                members[size] = i
                size += 1
        newcomer = newcomers[k]
        if newcomer >= 0 and b[newcomer] == 0 and size + 2 <= _MOST_NODES:
            form += _change(gram, b, field, newcomer, -1 if field[newcomer] > 0 else 1)
            members[size] = newcomer
            size += 1
        if size % 2 == 0 and size < n:
            members[size], change = _add_best(gram, b, field)
            form += change
            size += 1

        unchanged = 0
        for turn in range(_EXCHANGES * size):
            place = turn % size
            left = members[place]
            form += _change(gram, b, field, left, -b[left])
            members[place], change = _add_best(gram, b, field)
            form += change
            unchanged = unchanged + 1 if members[place] == left else 0
            if unchanged == size:
                break
        forms[k] = form


def _fingerprints(signs: Array) -> Array:
    """Equal for b and -b, which are one inequality, and as good as never for others."""
    keys = np.random.default_rng(0).integers(2**40, size=signs.shape[1]).astype(np.float64)
    return np.abs(signs @ keys)


def merged(signs: Array, prices: Array) -> tuple[Array, Array]:
    """Each inequality once, with the sum of its copies' prices. One of a single node says nothing, and goes."""
    _, firsts, places = np.unique(_fingerprints(signs), return_index=True, return_inverse=True)
    totals = np.bincount(places, prices, len(firsts))
    signs = signs[firsts]
    kept = (np.count_nonzero(signs, axis=1) > 1) & (signs.sum(axis=1) % 2 == 1)  # an even sum would prove nothing
    return signs[kept], totals[kept]


def _most_broken(forms: Array, most: int) -> Array:
    return np.argsort(forms, kind="stable")[: min(most, np.count_nonzero(forms < 1 - _BROKEN))]


def broken_triangles(gram: Array, most: int) -> Array:
    n = len(gram)
    pairs = n * (n - 1) // 2
    triples = np.empty((pairs, 3), np.int64)
    their_signs = np.empty((pairs, 3), np.int8)
    forms = np.empty(pairs)
    _worst_triangles(gram, triples, their_signs, forms)
    worst = _most_broken(forms, most)
    signs = np.zeros((len(worst), n), np.int8)
    np.put_along_axis(signs, triples[worst], their_signs[worst], axis=1)
    return signs


def broken_neighbours(gram: Array, tight: Array, searches: int, most: int, rng: np.random.Generator) -> Array:
    """Broken inequalities near the `tight` ones: of the same size, or with two more nodes."""
    n = len(gram)
    if not len(tight):
        return tight
    starts = tight[rng.integers(len(tight), size=searches)]
    newcomers = np.where(rng.random(searches) < _GROWING_SHARE, rng.integers(n, size=searches), -1)
    forms = np.empty(searches)
    _search_from(gram, starts, newcomers, np.empty(n, np.int64), np.empty(n, gram.dtype), forms)
    return starts[_most_broken(forms, most)]
