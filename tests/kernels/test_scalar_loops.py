"""The scalar loops that one run on a CPU uses for long arrays, against NumPy."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo import operators
from jaxmmo.kernels import (
    bitsets,
    order,
    pairwise,
    scalar_loops,
)
from jaxmmo.kernels.compiler import tuned_jit
from jaxmmo.kernels.sweep_line import fronts_and_crowding_of_two
from tests.helpers import plain
from tests.helpers.inputs import fast, points, seeds
from tests.helpers.kernel_inputs import grid_values, levels

N = order.RADIX_SORT_MIN_LENGTH + 3
"""A length at which the kernels choose their scalar loops."""

batched = functools.cache(lambda fn: tuned_jit(jax.vmap(fn)))


@given(seeds, levels)
def test_sorts_and_ranks(seed, count):
    """The radix sort is stable for keys of mixed types, and its form under `vmap` agrees."""
    a, b, c = grid_values(seed, count, 3, N)
    b[:6] = np.inf, -np.inf, 0.0, -0.0, 1e-30, -1e30
    keys = a > 0, (7 * c).astype(np.int32), b
    expected = np.lexsort(keys[::-1])
    np.testing.assert_array_equal(fast(order.argsort)(*keys), expected)
    np.testing.assert_array_equal(fast(order.ranks)(*keys), expected.argsort())
    both = batched(order.argsort)(np.stack([a, b]))
    np.testing.assert_array_equal(both, np.argsort([a, b], kind="stable"))


def test_a_sort_of_float64():
    """Values that differ only in their low word are sorted correctly."""
    given = 1 + np.random.default_rng(0).normal(size=N) * 1e-12
    with jax.enable_x64():
        np.testing.assert_array_equal(
            tuned_jit(scalar_loops.argsort)(given), given.argsort(kind="stable")
        )


@given(seeds, st.sampled_from([0, 0.05, 0.5, 1]))
def test_positions_of_true_flags(seed, share):
    """`members` and `sparse_nonzero` work with no true flags, a few, and more than fit."""
    mask = np.random.default_rng(seed).random(352) < share
    true = np.flatnonzero(mask)
    expected = np.append(true, np.full(100, 351))[:100]
    np.testing.assert_array_equal(fast(order.members, 1)(mask, 100), expected)
    found = np.asarray(fast(bitsets.sparse_nonzero, 1)(mask, 100))
    kept = found[found < 352]
    assert len(set(kept)) == len(kept) == min(len(true), 100) and mask[kept].all()


def plain_fronts(f, mask, enough):
    """Removes fronts until `enough` solutions have one. Rows outside the mask get n."""
    dominated = ((f <= f[:, None]).all(-1) & (f < f[:, None]).any(-1)).astype(int)
    front, remaining = np.zeros(len(f), int), mask.copy()
    while remaining.any() and mask.sum() - remaining.sum() < enough:
        remaining &= dominated @ remaining > 0
        front += remaining
    return np.where(mask, front, len(f))


@pytest.mark.parametrize("objectives", [2, 3])
@given(seeds, levels, st.sampled_from([1, 100, N]))
def test_fronts_by_a_sweep_line(objectives, seed, count, enough):
    """The sweep line gives the same fronts as peeling, with a mask and an early stop."""
    f, mask = grid_values(seed, count, N, objectives), grid_values(seed + 1, 9, N) > -0.5
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pairwise, "BLOCK", 2**12)
        found = fast(operators.fronts)(f, mask, enough)
        first = fast(operators.non_dominated)(f, mask)
    np.testing.assert_array_equal(found, plain_fronts(f, mask, enough))
    np.testing.assert_array_equal(first, plain_fronts(f, mask, 1) == 0)


@given(seeds)
def test_crowding_distance_by_radix_sort(seed):
    """The crowding distance within each of many fronts equals the NumPy version."""
    f, front = grid_values(seed, 10**6, N, 2), np.random.default_rng(seed).integers(0, 60, N)
    expected = np.zeros(N)
    for rows in map(np.flatnonzero, front == np.unique(front)[:, None]):
        expected[rows] = plain.crowding(f[rows], lambda v: (np.inf, np.inf))
    np.testing.assert_allclose(fast(operators.crowding_distance)(f, front), expected, rtol=1e-4)


@given(seeds, st.sampled_from([3, 12, 1000]))
def test_one_sweep_gives_the_fronts_and_their_crowding_also_with_duplicates(seed, levels):
    f = points(seed, 60, 2, levels)
    front, crowding = fast(fronts_and_crowding_of_two)(f)
    np.testing.assert_array_equal(front, plain.fronts(f))
    for rows in (np.flatnonzero(front == k) for k in np.unique(front)):
        wanted = np.zeros(len(rows))
        for values in f[rows].T:
            by_value = np.argsort(values, stable=True)
            wanted[by_value[1:-1]] += (values[by_value[2:]] - values[by_value[:-2]]) / (
                np.ptp(values) or 1
            )
            wanted[by_value[[0, -1]]] = np.inf
        np.testing.assert_allclose(crowding[rows], wanted / 2, rtol=1e-5)
