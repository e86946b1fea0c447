"""The distributions of the counter-based random numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxmmo.kernels import random
from tests.helpers.inputs import KEY, fast


def test_random_numbers_are_uniform_and_unrelated():
    """Draws have the right distribution, and are uncorrelated across keys and positions."""
    keys = [random.as_key(jax.random.key(seed)) for seed in range(4)]
    keys += [*random.split(KEY, 3), random.fold_in(KEY, 3), random.fold_in(KEY, 4)]
    draws = np.array([random.uniform(key, (40_000,)) for key in keys])
    assert 0 < draws.min() < draws.max() < 1
    assert min(stats.kstest(row, "uniform").pvalue for row in draws) > 1e-3
    lagged = np.corrcoef(np.vstack([draws[:, 1:], draws[:, :-1]]))
    assert abs(lagged - np.eye(len(lagged))).max() < 0.022
    assert stats.kstest(random.normal(KEY, (40_000,)), "norm").pvalue > 1e-3
    assert set(random.randint(KEY, 5, (200,)).tolist()) == set(range(5))


def test_categorical_draws_follow_their_weights():
    """Each position is drawn in proportion to its weight."""
    drawn = fast(random.categorical, 2)(KEY, np.float32([1, 0, 3, 4]), 40_000)
    np.testing.assert_allclose(np.bincount(drawn) / 40_000, [1 / 8, 0, 3 / 8, 1 / 2], atol=0.01)


@pytest.mark.parametrize("limit", [1 / 30, 0.5, 1 / 3, 1e-7, 1.0])
def test_comparing_the_words_equals_comparing_the_uniform_draws(limit):
    positions = jnp.arange(200_000)
    wanted = random.uniform_at(KEY, positions) < limit
    np.testing.assert_array_equal(random.is_uniform_below(KEY, positions, limit), wanted)
