"""The accuracy of distances and of the approximate neighbour queries."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.kernels import distances, pairwise, truncation
from jaxmmo.kernels.compiler import tuned_jit
from jaxmmo.kernels.distances import mean_distance, slots_to_clear_unrolled
from tests.helpers import plain
from tests.helpers.inputs import fast, points, seeds


@given(seeds)
def test_approximate_neighbours_keep_their_stated_error(seed):
    """The k-th distance is within 0.2%, and the sum of the 50 nearest within 0.05%."""
    x = np.random.default_rng(seed).random((100, 2), np.float32)
    ordered = np.sort(plain.to_others(x))
    np.testing.assert_allclose(fast(distances.kth_distance, 1)(x, 10), ordered[:, 9], rtol=0.002)
    total = fast(distances.sum_to_nearest)(x, 50)
    np.testing.assert_allclose(total, ordered[:, :50].sum(1), rtol=5e-4)


def test_a_quickly_compiled_program_sums_many_variables_correctly():
    a, b = np.random.default_rng(0).random((2, 20, 30), np.float32)
    found = tuned_jit(distances.squared_distances, quick=True)(a, b)
    np.testing.assert_allclose(found, ((a[:, None] - b) ** 2).sum(-1), rtol=1e-5)


def test_distances_to_very_many_points_of_many_variables():
    """So wide a matrix is computed one row at a time."""
    x = np.random.default_rng(0).random((17_000, 9), np.float32)
    assert pairwise.is_wide(len(x))
    expected = ((x[:70, None] - x) ** 2).sum(-1)
    matrix = fast(lambda a, b: distances.pairwise_squared(a, b)(pairwise.all_rows))
    np.testing.assert_allclose(matrix(x[:70], x), expected, rtol=1e-5)
    row = fast(lambda x, i: truncation.squared_distance_rows(x)(i))
    np.testing.assert_allclose(row(x, 3), expected[3], rtol=1e-5)


@pytest.mark.parametrize("d", [1, 8, 9, 50])
def test_distances_of_close_points_far_from_the_origin(d):
    """Distances use no matrix product, so they stay accurate where that form would not."""
    x = (1000 + np.random.default_rng(d).random((30, d)) / 100).astype(np.float32)
    with jax.default_matmul_precision("bfloat16"):
        np.testing.assert_allclose(
            fast(distances.distances)(x, x), plain.distances(x, x), rtol=1e-5
        )
    assert "dot_general" not in str(jax.make_jaxpr(distances.distances)(x, x))


@given(seeds, st.sampled_from([(45, 2), (330, 2), (130, 12)]))
def test_the_mean_distance_is_that_of_the_whole_matrix(seed, shape):
    x, mask = points(seed, *shape), points(seed + 1, shape[0])[:, 0] > 1
    wanted = plain.distances(x[mask], x[mask]).mean()
    assert fast(mean_distance)(x, mask) == pytest.approx(wanted, rel=1e-5)


@given(seeds, st.sampled_from([2, 5]))
def test_clearing_many_small_sets_equals_clearing_each(seed, n):
    x, cost = points(seed, 9 * n, 2).reshape(9, n, 2), points(seed + 1, 9, n)
    radius = np.float32([0, 1, 2.5] * 3)
    wanted = list(map(plain.slot_to_clear, x, cost, radius))
    assert fast(slots_to_clear_unrolled)(x, cost, radius).tolist() == wanted
