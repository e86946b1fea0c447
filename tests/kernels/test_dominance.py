"""Dominance, fronts and raw fitness for small inputs, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.kernels import dominance
from jaxmmo.kernels.dominance import is_dominated_by_neighbour
from tests.helpers import plain
from tests.helpers.inputs import fast, points, seeds
from tests.helpers.kernel_inputs import levels, with_special_values


def local_fitness(f, near):
    return dominance.raw_fitness(f, lambda rows: rows(near))


@given(seeds)
def test_fronts_and_raw_fitness(seed):
    """Fronts are right with a mask and with an early stop, and so is the local raw fitness."""
    f, mask = points(seed), points(seed + 1)[:, 0] > 1
    rank = plain.fronts(f)
    np.testing.assert_array_equal(fast(dominance.fronts)(f), rank)
    np.testing.assert_array_equal(fast(dominance.fronts)(f, mask)[mask], plain.fronts(f[mask]))
    np.testing.assert_array_equal(
        fast(dominance.fronts)(f, None, 20), np.minimum(rank, np.sort(rank)[19] + 1)
    )
    np.testing.assert_array_equal(fast(dominance.non_dominated)(f), rank == 0)
    near = plain.distances(f, f) < 2.5
    np.testing.assert_array_equal(fast(local_fitness)(f, near), plain.raw_fitness(f, near))


@given(seeds, levels)
def test_dominance_in_two_objectives_with_special_values(seed, count):
    """The integer comparisons treat NaN, signed zeros and infinities as floats do."""
    f, rivals = with_special_values(seed, count, 2, 30, 2)
    f[0, 0], f[1, 1], rivals[0, 0], rivals[1, 1] = np.nan, -np.nan, -np.nan, np.nan
    expected = (rivals <= f[:, None]).all(-1) & (rivals < f[:, None]).any(-1)
    np.testing.assert_array_equal(fast(dominance.dominated_by)(f, rivals), expected)


def dominated_by_neighbour(f, near):
    return is_dominated_by_neighbour(f, lambda rows: rows(near))


@given(seeds, st.sampled_from([2, 3]))
def test_a_solution_that_a_neighbour_dominates_has_a_local_fitness(seed, n_obj):
    f, near = points(seed, d=n_obj), plain.distances(*[points(seed + 1)] * 2) < 2
    wanted = plain.raw_fitness(f, near) > 0
    np.testing.assert_array_equal(fast(dominated_by_neighbour)(f, near), wanted)
