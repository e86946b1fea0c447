"""Two kernels that choose points by their nearest neighbours agree with NumPy versions."""

import jax
import numpy as np
import pytest
from hypothesis import given

from jaxmmo.kernels import distances, truncation
from tests.helpers import plain
from tests.helpers.inputs import KEY, fast, seeds


def test_nearest_of_random_sample():
    """On average, the point that it finds is as near as the nearest of 50 independent draws."""
    x = np.arange(100.0)[:, None]
    nearest = fast(distances.nearest_of_random_sample, 3)(KEY, np.zeros((4000, 1)), x, 50)
    expected = np.random.default_rng(0).integers(0, 100, (4000, 50)).min(1)
    assert np.mean(nearest) == pytest.approx(expected.mean(), rel=0.1)


@given(seeds)
def test_spea2_truncation(seed):
    """It removes the point with the least distance to another. The next distance breaks the tie."""
    x, f = np.random.default_rng(seed).random((2, 30, 2))
    summed_distances, rows = plain.to_others(x) + plain.to_others(f), list(range(30))
    has_near_tie = False
    while len(rows) > 12:
        score = np.sort(summed_distances[np.ix_(rows, rows)])[:, :2] @ [1, 1e-3]
        least, second = np.sort(score)[:2]
        has_near_tie |= bool(second - least < 1e-6)
        del rows[score.argmin()]
    # A few seeds give two scores that are too close for float32 to order.
    with jax.enable_x64(has_near_tie):
        kept = np.asarray(fast(truncation.truncate_spea2)([x, f], np.ones(30, bool), 12))
    assert list(np.flatnonzero(kept)) == rows
