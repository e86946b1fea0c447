"""Minima, ranks and k-th smallest values on short axes, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.kernels import order
from tests.helpers.inputs import fast, points, seeds
from tests.helpers.kernel_inputs import levels, with_special_values


@given(seeds)
def test_minima_and_ranks(seed):
    """Minima, sorted positions and true positions are right with ties and negative values."""
    a, b, c = points(seed).T - 2
    np.testing.assert_array_equal(
        fast(order.argmin)(points(seed).T - 2), (points(seed).T).argmin(1)
    )
    assert fast(order.masked_min)(a, b > 0) == a[b > 0].min()
    assert fast(order.masked_max)(a, b > 9) == -np.inf
    np.testing.assert_array_equal(fast(order.sorted_indices, 0)(20, a, b), np.lexsort((b, a))[:20])
    np.testing.assert_array_equal(fast(order.members, 1)(c > -2, 9), np.flatnonzero(c > -2)[:9])


@given(seeds, levels)
def test_ranks_with_signed_zeros_and_infinities(seed, count):
    """Ranks on a short axis compare integer codes, which must order as the floats do."""
    a, b = with_special_values(seed, count, 2, 40)
    np.testing.assert_array_equal(fast(order.ranks)(a, b), np.lexsort([b, a]).argsort())


@given(seeds, st.sampled_from([1, 2, 5]))
def test_sum_of_smallest(seed, k):
    """Equal values count as often as they occur, and infinite ones are left out of the sum."""
    values = points(seed, 20, 9)
    values[0, 3:] = np.inf
    total, kth = fast(order.sum_of_smallest, 1)(values, k)
    smallest = np.sort(values)[:, :k]
    np.testing.assert_array_equal(kth, smallest[:, -1])
    np.testing.assert_array_equal(total, np.where(smallest < np.inf, smallest, 0).sum(1))


@given(seeds, st.integers(1, 70))
def test_kth_smallest_on_each_platform(seed, k):
    """Sorting and the exact search are exact, and the approximate search is within 0.4%."""
    values = np.exp(np.random.default_rng(seed).normal(0, 9, (9, 70))).astype(np.float32)
    values[:, :3] = 0
    wanted = np.sort(values)[:, k - 1]
    np.testing.assert_array_equal(fast(order.kth_by_sorting)(values, k), wanted)
    np.testing.assert_array_equal(fast(order.kth_by_counting, 2)(values, k, True), wanted)
    np.testing.assert_allclose(fast(order.kth_smallest)(values, k), wanted, rtol=0.004)


@pytest.mark.parametrize("middle", [1e-36, 1.0, 1e37])
@pytest.mark.parametrize("factor", [0, 1 / 270, 1 / 256, 1 / 250, 1, 250, 256, 270, np.inf])
def test_kth_smallest_of_a_row_unlike_the_first(middle, factor):
    """The answer is right on both sides of the search window, a factor of 256 either way."""
    values = np.tile(middle * np.linspace(1, 2, 70), (9, 1))
    values[4] *= factor
    with np.errstate(over="ignore"):
        values = np.where(values < 2e-38, 0, values).astype(np.float32)
    np.testing.assert_allclose(fast(order.kth_smallest)(values, 7), values[:, 6], rtol=0.004)
