"""Products of long sparse rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import submax
from submax.selection.metrics.panels import panel_products, suits_panels


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_leave_out_the_last_two_columns(dtype):
    rng = np.random.default_rng(0)
    left, right = (rng.integers(-3, 4, (n, 90)).astype(dtype) * (rng.random((n, 90)) < 0.2) for n in (300, 140))
    expected = left[:, :-2] @ right[:, :-2].T
    assert np.array_equal(panel_products(sp.csr_array(left), sp.csr_array(right)), expected)
    assert np.array_equal(panel_products(sp.csr_array(right), sp.csr_array(left)), expected.T)


def test_long_rows_are_valued_as_dense_ones():
    rng = np.random.default_rng(0)
    X = rng.random((300, 900)) * (rng.random((300, 900)) < 0.2)
    rows = sp.csr_array(X)
    assert suits_panels(rows, rows)
    result = submax.select(rows, 5, metric="cosine")
    assert result.value == pytest.approx((1 - cdist(X[result.indices], X, "cosine")).max(axis=0).sum(), rel=1e-12)
