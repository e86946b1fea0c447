"""The approximate power function that simulated binary crossover uses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.kernels import variation
from jaxmmo.kernels.variation import clip_rows
from tests.helpers.inputs import fast, points, seeds


@pytest.mark.parametrize("exponent", [-1, -1 / 21, 1 / 21, 1])
def test_short_power_keeps_its_stated_error(exponent):
    """The relative error is within 5e-5 over the whole range of bases."""
    base = np.geomspace(2.0**-23, 1, 10_000, dtype=np.float32)
    found = fast(variation.approximate_power)(base, exponent)
    np.testing.assert_allclose(found, base.astype(float) ** exponent, rtol=5e-5)


@given(seeds, st.sampled_from([(12, 30), (7, 3), (32, 2)]))
def test_rows_are_clipped_as_by_numpy(seed, shape):
    x, lower = points(seed, *shape), points(seed + 1, 1, shape[1], 3)[0]
    x[0, 0] = np.nan
    np.testing.assert_array_equal(fast(clip_rows)(x, lower, lower + 2), x.clip(lower, lower + 2))
