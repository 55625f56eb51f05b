"""Fitted estimators and results that were pickled with a released version. `tests/stored/` has the samples."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris

import submax

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
X, Y = load_iris(return_X_y=True)


def load(name):
    return pickle.loads((Path(__file__).parent.parent / f"stored/{name}-1.pickle").read_bytes())


def test_a_result(tmp_path):
    result = load("result")
    assert type(result) is submax.Result and result.summary() == "5, optimal"
    assert (result.selected, result.indices.tolist(), result.upper_bound, result.n) == (["a", "c"], [0, 2], 5, 4)
    submax.write_result(result, tmp_path / "again.json")
    assert submax.read_set(tmp_path / "again.json", "abcd") == ["a", "c"] and "2 of 4" in repr(result)


def test_a_sample_selector():
    selector = load("sample-selector")
    assert type(selector) is submax.SampleSelector and "n_samples=3" in repr(selector)
    assert sorted(Y[selector.ranking_]) == [0, 1, 2] and selector.gains_.sum() == pytest.approx(selector.result_.value)
    ranking = selector.ranking_.tolist()
    assert clone(selector).fit(X).ranking_.tolist() == ranking
    assert np.array_equal(selector.fit_resample(X), X[ranking])


def test_a_feature_selector():
    selector = load("feature-selector")
    assert type(selector) is submax.FeatureSelector and selector.get_params()["n_features"] == 2
    assert np.array_equal(selector.transform(X), X[:, np.sort(selector.ranking_)])
    assert clone(selector).fit(X, Y).get_support().tolist() == selector.get_support().tolist()
