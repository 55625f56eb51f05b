"""Texts as TF-IDF vectors, which need no model."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import scipy.sparse as sp

from .job import Job
from .space import unit_rows

#: Anything but spaces and the common punctuation, so that marks and emoji count.
_WORD = re.compile(r"[^\s\x00-/:-@\[-`{-\x7f\xa1-\xbf\u2000-\u206f\u3000-\u303f]+")
#: Scripts that put no space between words: Thai, Lao, Myanmar, Khmer, Kana and Han.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0002ffff]")
#: Words are also split into runs of so many letters, which lets related forms and typos match.
_RUN, _UNSPACED_RUN = 4, 2


def _terms(word: str) -> list[str]:
    length, padded = _UNSPACED_RUN if _UNSPACED.search(word) else _RUN, f" {word} "
    return [word, *("#" + padded[i : i + length] for i in range(len(padded) - length + 1))]


def _counted(lists: list[list[int]], width: int) -> sp.csr_array:
    indptr = np.cumsum([0, *map(len, lists)])
    indices = np.fromiter((i for own in lists for i in own), np.int32, indptr[-1])
    return sp.csr_array((np.ones(len(indices), np.float32), indices, indptr), (len(lists), width))


class Tfidf:
    """The terms and their weights are those of the first texts.

    Terms of later texts that they lack count only in length.
    """

    def __init__(self) -> None:
        self._columns: dict[str, int] = {}
        self._weights, self._rarest = np.zeros(0), 0.0
        self.notes: list[str] = []

    def encode(self, texts: list[str], job: Job) -> sp.csr_array:
        job.begin("reading the texts")
        words: dict[str, int] = {}
        lists = [
            [
                words.setdefault(word, len(words))
                for word in _WORD.findall(unicodedata.normalize("NFKC", text).casefold())
            ]
            for text in texts
        ]
        columns = dict(self._columns)
        terms = [[columns.setdefault(term, len(columns)) for term in _terms(word)] for word in words]
        counts = sp.csr_array(_counted(lists, len(words)) @ _counted(terms, len(columns)))
        if not self._columns:
            if not columns:
                raise ValueError("no text has a word in it; choose another column")
            self._columns, self._rarest = columns, np.log(1 + len(texts)) + 1
            self._weights = self._rarest - np.log(1 + np.bincount(counts.indices, minlength=len(columns)))
        weights = np.append(self._weights, np.full(len(columns) - len(self._columns), self._rarest))
        counts.data = (1 + np.log(counts.data)) * weights[counts.indices]
        return sp.csr_array(unit_rows(counts)[:, : len(self._columns)], dtype=np.float32)
