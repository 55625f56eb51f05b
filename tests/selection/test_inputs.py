"""Rows, texts and labels in the forms that other libraries give them."""

import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp

import submax

X = np.random.default_rng(0).normal(size=(15, 3))
FRAME = pd.DataFrame(X, columns=list("abc"))
TEXTS = [f"word{i % 3} thing{i % 5}" for i in range(15)]


@pytest.mark.parametrize("form", [sp.coo_matrix, sp.bsr_matrix, sp.dia_matrix, sp.lil_array, sp.dok_array])
def test_every_sparse_format(form):
    assert submax.select(form(X), 3).selected == submax.select(X, 3).selected


def test_a_list_of_dicts():
    records = FRAME.assign(name=TEXTS).to_dict("records")
    assert submax.select(records, 3, already=records[:2]).selected == submax.select(X, 3, already=X[:2]).selected


@pytest.mark.parametrize("series", [pl.Series([None, *TEXTS]), pd.Series([None, *TEXTS], dtype="string")])
def test_a_series_of_texts_that_starts_with_a_gap(series):
    assert submax.select(series, 3).selected == submax.select(["", *TEXTS], 3).selected


def test_string_views_in_a_stream():
    table = pa.table({"x": X[:, 0], "name": pa.array(TEXTS, pa.string_view())})
    result = submax.select(iter([table]), 3)
    assert result.details["rows"]["name"].to_pylist() == [TEXTS[i] for i in result.details["positions"]]


def test_intervals_are_categories():
    bands = pd.cut(X[:, 1], 3)
    by_interval, by_code = (FRAME.assign(band=own) for own in (bands, pd.Categorical(bands.codes)))
    assert submax.select(by_interval, 3, columns="a,band").value == pytest.approx(
        submax.select(by_code, 3, columns="a,band").value
    )


def test_a_dask_index_that_is_not_used_gets_a_note():
    frame = dd.from_pandas(FRAME.set_axis(range(100, 115)), 2)
    assert any("reset_index" in note for note in submax.select(frame, 3).notes)


def test_one_text_already_chosen():
    assert submax.select(TEXTS, 2, already=TEXTS[0]).selected == submax.select(TEXTS, 2, already=TEXTS[:1]).selected


def test_several_columns_of_text_are_refused():
    with pytest.raises(TypeError, match="join several"):
        submax.select(FRAME, 2, text=["a", "b"])


def test_smiles_get_a_note_and_words_none():
    assert any("fingerprints" in note for note in submax.select(["CC(=O)O", "c1ccccc1", "CCN"], 2).notes)
    assert not submax.select(["cocoon", "con", "scoop"], 2).notes


@pytest.mark.parametrize("form", [np.asarray, lambda rows: pd.DataFrame(rows, columns=list("abc"))])
def test_existing_rows_are_filled_with_the_means_of_the_data(form):
    found = submax.select(form(X), 3, missing="mean", already=form([[np.nan, 2, 2]]))
    assert found.value == pytest.approx(submax.select(X, 3, already=[[X[:, 0].mean(), 2, 2]]).value)


def test_labels_of_dropped_rows_and_of_integer_ids():
    frame = FRAME.assign(key=range(100, 115))
    frame.loc[3, "a"] = np.nan
    assert 5 in submax.select(frame, 3, id="key", missing="drop", exclude=[103], include=[105]).indices
    with pytest.raises(ValueError, match="dropped for a missing value"):
        submax.select(frame, 3, id="key", missing="drop", include=[103])


def test_sparse_rows_that_cannot_be_shifted_get_a_note():
    assert "did not shift" in submax.select(sp.csr_array(X), 3, metric="cosine", scale="standard").notes[0]
    assert not submax.select(sp.csr_array(X), 3, scale="standard").notes


def test_log_det_keeps_wide_rows_sparse():
    rows = sp.random_array((300, 40_000), density=1e-4, format="csr", rng=0) - sp.eye_array(300, 40_000, k=7)
    submax.select(rows[:5], 2, "log-det", metric="cosine", method="greedy")  # compiles
    tracemalloc.start()
    result = submax.select(rows, 4, "log-det", metric="cosine", method="greedy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    units = rows[result.indices].toarray()
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    assert peak < 8 * 300 * 40_000 / 4
    assert result.value == pytest.approx(np.linalg.slogdet(units @ units.T + np.eye(4))[1])


def test_sparse_rows_too_wide_to_centre_are_refused(monkeypatch):
    monkeypatch.setattr("submax.core.machine.available", lambda: 2**28)
    with pytest.raises(ValueError, match="correlation on .* needs about"):
        submax.select(sp.eye_array(2000, 100_000, format="csr"), 2, metric="correlation")
