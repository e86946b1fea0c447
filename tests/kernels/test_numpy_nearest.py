"""Nearest-neighbour search on the host."""

import numpy as np
import pytest

from jaxmmo.kernels import numpy_nearest
from tests.helpers import plain


@pytest.mark.parametrize("few", [0, numpy_nearest.BRUTE_FORCE_LIMIT])
def test_nearest_points_on_the_host(monkeypatch, few):
    """The k-d tree and brute force both find the nearest point, and `worse_only` is right."""
    monkeypatch.setattr(numpy_nearest, "BRUTE_FORCE_LIMIT", few)
    a, b = np.random.default_rng(0).random((2, 400, 3))
    distance, nearest = numpy_nearest.nearest(a, b)
    np.testing.assert_allclose(distance, plain.distances(a, b).min(1))
    np.testing.assert_array_equal(nearest, plain.distances(a, b).argmin(1))
    worse = np.linalg.norm(np.maximum(b - a[:, None], 0), axis=-1).min(1)
    np.testing.assert_allclose(numpy_nearest.nearest(a, b, worse_only=True)[0], worse)
