"""The vector comparison that finds the entries below their limits, beside NumPy's."""

import numpy as np
import pytest

from submax.selection.metrics.scanning import STRIDE, bits_below, lowest_bit


@pytest.mark.parametrize("kinds", [("f4", "f4"), ("f8", "f8"), ("f4", "f8")])
@pytest.mark.parametrize("step", [1, 2])
def test_the_bits_are_those_of_the_entries_below_their_limits(kinds, step):
    rng = np.random.default_rng(0)
    values = [-np.inf, 0, 1, 2, np.inf, np.nan]
    line, limits = (rng.choice(values, step * (3 * STRIDE + 5)).astype(kind)[::step] for kind in kinds)
    found = []
    for start in range(0, len(line), STRIDE):
        bits = bits_below(line, limits, start)
        while bits:
            found.append(start + lowest_bit(bits))
            bits &= bits - 1
    assert found == np.flatnonzero(line < limits).tolist()
