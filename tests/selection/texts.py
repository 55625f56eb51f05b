"""Texts with planted near copies, and their distances as plainly as those can be written."""

import numpy as np


def shingles(text, length=3):
    words = text.lower().split()
    return {tuple(words[i : i + length]) for i in range(max(1, len(words) - length + 1))}


def distance(first, second, length=3):
    first, second = shingles(first, length), shingles(second, length)
    return len(first ^ second) / len(first | second)


def distances(first, second, length=3):
    return np.array([[distance(own, other, length) for other in second] for own in first])


def planted(n, seed=0, words=40, changed=1):
    """A fifth are copies with so many words changed. Also the number of each one's original."""
    rng = np.random.default_rng(seed)
    sources = np.append(np.arange(n - n // 5), rng.integers(n - n // 5, size=n // 5))
    codes = rng.integers(5000, size=(n, words))[sources]
    for row in codes[n - n // 5 :]:
        row[rng.integers(words, size=changed)] = rng.integers(5000, size=changed)
    order = rng.permutation(n)
    return [" ".join(f"w{code}" for code in row) for row in codes[order]], sources[order]


def assert_rightly_dropped(result, texts, radius):
    kept = set(result.indices.tolist())
    for row, pick in enumerate(result.details["assignment"]):
        if row in kept:
            assert pick == row
        elif row not in result.details.get("avoided", ()):
            assert pick in kept
            assert distance(texts[row], texts[pick]) <= radius
