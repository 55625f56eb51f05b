"""Documents that are made of the banking questions, with near copies planted among them."""

import numpy as np
from common import data, records

WORDS = 180
#: A copy has up to this share of its words changed, which leaves it within a Jaccard distance of 0.3 of its original.
MOST_CHANGED = 0.055


def questions(args):
    return [entry["text"] for part in ("train", "test") for entry in records(data(args, f"text/banking77-{part}.csv"))]


def documents(sentences, n, seed):
    """n texts in random order, a fifth of them copies; and for each the number of its original."""
    rng = np.random.default_rng(seed)
    split = [sentence.split() for sentence in sentences]
    vocabulary = sorted({word for words in split for word in words})
    originals = n - n // 5
    texts = []
    for _ in range(originals):
        words = []
        while len(words) < WORDS:
            for drawn in rng.integers(len(split), size=20).tolist():
                words += split[drawn]
        texts.append(" ".join(words[:WORDS]))
    sources = rng.integers(originals, size=n // 5)
    for source in sources.tolist():
        words = texts[source].split()
        for place in rng.integers(WORDS, size=rng.integers(MOST_CHANGED * WORDS + 1)).tolist():
            words[place] = vocabulary[rng.integers(len(vocabulary))]
        texts.append(" ".join(words))
    order = rng.permutation(n)
    return [texts[i] for i in order], np.append(np.arange(originals), sources)[order]


def shingles(text, length=3):
    words = text.lower().split()
    return {" ".join(words[i : i + length]) for i in range(max(1, len(words) - length + 1))}


def distance(first, second):
    first, second = shingles(first), shingles(second)
    return len(first ^ second) / len(first | second)  # 1 - 7 / 10 would be above 0.3
