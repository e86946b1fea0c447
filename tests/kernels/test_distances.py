"""The accuracy of distances and of the approximate neighbour queries."""

import jax
import numpy as np
import pytest
from hypothesis import given

from jaxmmo.kernels import distances
from tests.helpers import plain
from tests.helpers.inputs import fast, seeds


@given(seeds)
def test_approximate_neighbours_keep_their_stated_error(seed):
    """The k-th distance is within 0.2%, and the sum of the 50 nearest within 0.05%."""
    x = np.random.default_rng(seed).random((100, 2), np.float32)
    ordered = np.sort(plain.to_others(x))
    np.testing.assert_allclose(fast(distances.kth_distance, 1)(x, 10), ordered[:, 9], rtol=0.002)
    total = fast(distances.sum_to_nearest)(x, 50)
    np.testing.assert_allclose(total, ordered[:, :50].sum(1), rtol=5e-4)


@pytest.mark.parametrize("d", [1, 8, 9, 50])
def test_distances_of_close_points_far_from_the_origin(d):
    """Distances use no matrix product, so they stay accurate where that form would not."""
    x = (1000 + np.random.default_rng(d).random((30, d)) / 100).astype(np.float32)
    with jax.default_matmul_precision("bfloat16"):
        np.testing.assert_allclose(
            fast(distances.distances)(x, x), plain.distances(x, x), rtol=1e-5
        )
    assert "dot_general" not in str(jax.make_jaxpr(distances.distances)(x, x))
