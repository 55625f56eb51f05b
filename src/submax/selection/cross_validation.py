"""The cross-validated score of an estimator, as a function of the columns that it is given."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..core.types import Array, DenseOrSparse, Unchecked
from .scikit import (
    DummyClassifier,
    DummyRegressor,
    check_cv,
    check_scoring,
    clone,
    cross_val_score,
    is_classifier,
)


class CrossValidation:
    """Every set of columns gets the same splits and the same random numbers, so that it has one score."""

    def __init__(
        self, estimator: Any, table: DenseOrSparse, y: Array | None, *, cv: Unchecked, scoring: Unchecked,
        groups: Unchecked, seed: int,
    ) -> None:  # fmt: skip
        self._estimator = clone(estimator)
        unseeded = [
            name
            for name, value in self._estimator.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        self._estimator.set_params(**dict.fromkeys(unseeded, seed))
        if isinstance(scoring, list | tuple | set | dict):
            raise TypeError("`scoring` must be one score, by its name or as a callable")
        self._scoring = check_scoring(self._estimator, scoring)
        self._table = table
        self._y = y
        self.splits = list(check_cv(cv, y, classifier=is_classifier(estimator)).split(table, y, groups))
        if not self.splits:
            raise ValueError("`cv` gave no split; a generator is used up by one fit, so pass a list or a splitter")

    def __call__(self, columns: frozenset[int]) -> float:
        estimator = self._estimator
        if not columns:  # which only a named method asks for
            estimator = DummyClassifier() if is_classifier(estimator) else DummyRegressor()
        table = self._table[:, sorted(columns) or [0]]
        scores = cross_val_score(estimator, table, self._y, cv=self.splits, scoring=self._scoring, error_score="raise")
        score = float(np.mean(scores))
        if not math.isfinite(score):
            raise ValueError(f"the splits' scores are {scores.tolist()}; give each split more rows, and every class")
        return score
