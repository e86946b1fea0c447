"""The approximate power function that simulated binary crossover uses."""

import numpy as np
import pytest

from jaxmmo.kernels import variation
from tests.helpers.inputs import fast


@pytest.mark.parametrize("exponent", [-1, -1 / 21, 1 / 21, 1])
def test_short_power_keeps_its_stated_error(exponent):
    """The relative error is within 5e-5 over the whole range of bases."""
    base = np.geomspace(2.0**-23, 1, 10_000, dtype=np.float32)
    found = fast(variation.approximate_power)(base, exponent)
    np.testing.assert_allclose(found, base.astype(float) ** exponent, rtol=5e-5)
