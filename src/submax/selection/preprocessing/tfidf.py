"""Texts as TF-IDF vectors, which need no model."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from ...core.arrays import unit_rows
from ...core.clock import Clock
from ...core.types import Sparse

#: Anything but spaces and the common punctuation, so that marks and emoji count.
_WORD = re.compile(r"[^\s\x00-/:-@\[-`{-\x7f\xa1-\xbf\u2000-\u206f\u3000-\u303f]+")
#: Scripts that put no space between words: Thai, Lao, Myanmar, Khmer, Kana and Han.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0002ffff]")
#: Words are also split into character n-grams of this length, which lets related forms and typos match.
_NGRAM = 4
_UNSPACED_NGRAM = 2


def _words(text: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFKC", text).casefold())


def _terms(word: str) -> list[str]:
    """The word and its n-grams. The mark keeps an n-gram apart from a word of the same letters."""
    length = _UNSPACED_NGRAM if _UNSPACED.search(word) else _NGRAM
    padded = f" {word} "
    return [word, *("#" + padded[i : i + length] for i in range(len(padded) - length + 1))]


def _count_matrix(lists: Iterable[list[str]], columns: dict[str, int]) -> Sparse:
    """A row for each list. An item that has no column yet is given the next."""
    numbered = [[columns.setdefault(item, len(columns)) for item in items] for items in lists]
    indptr = np.cumsum([0, *map(len, numbered)])
    indices = np.fromiter(itertools.chain.from_iterable(numbered), np.int32, indptr[-1])
    return sp.csr_array((np.ones(len(indices), np.float32), indices, indptr), (len(numbered), len(columns)))


class Tfidf:
    """Unit vectors of (1 + log count) times the smoothed inverse document frequency.

    The terms and their weights are those of the first texts. A later text's other terms count only in its length.
    """

    def __init__(self) -> None:
        self._columns: dict[str, int] = {}
        self._weights = np.zeros(0)
        self._unseen_weight = 0.0
        self.notes: list[str] = []

    def _fit(self, counts: Sparse, columns: dict[str, int]) -> None:
        if not columns:
            raise ValueError("no text has a word in it; choose another column")
        self._columns = columns
        self._unseen_weight = np.log(1 + counts.shape[0]) + 1
        texts_with_term = np.bincount(counts.indices, minlength=len(columns))
        self._weights = self._unseen_weight - np.log(1 + texts_with_term)

    def encode(self, texts: list[str], clock: Clock) -> Sparse:
        clock.begin("reading the texts")
        # Each distinct word is split once, and a product then counts each text's terms.
        words: dict[str, int] = {}
        words_of_texts = _count_matrix(map(_words, texts), words)
        columns = dict(self._columns)
        terms_of_words = _count_matrix(map(_terms, words), columns)
        counts = sp.csr_array(words_of_texts @ terms_of_words)
        if not self._columns:
            self._fit(counts, columns)

        weights = np.append(self._weights, np.full(len(columns) - len(self._columns), self._unseen_weight))
        counts.data = (1 + np.log(counts.data)) * weights[counts.indices]
        return sp.csr_array(unit_rows(counts)[:, : len(self._columns)], dtype=np.float32)
