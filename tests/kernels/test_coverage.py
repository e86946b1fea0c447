"""The ε-indicator, k-means and spanning tree of `coverage.py`, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from jaxmmo.kernels import coverage
from tests.helpers import plain
from tests.helpers.inputs import fast, points, same_partition, seeds
from tests.helpers.kernel_inputs import points_and_mask

pytestmark = pytest.mark.usefixtures("quick_compiler")


def plain_additive_epsilon(point, rivals):
    return min((max(rival - point) for rival in rivals), default=np.inf)


def largest_gain_among(f, rivals, mask):
    return coverage.largest_dominator_gain(f, rivals, lambda _: mask)


@given(seeds)
def test_additive_epsilon_and_dominator_gain(seed):
    """The three measures in objective space equal their definitions, pair by pair."""
    f, rivals, mask = points(seed), points(seed + 1, 48), points_and_mask(seed)[1]
    expected = [plain_additive_epsilon(point, rivals[mask]) for point in f]
    np.testing.assert_array_equal(fast(coverage.additive_epsilon)(f.T, rivals.T, mask), expected)
    expected = [max([(p - r).mean() for r in rivals[mask] if (r <= p).all()] + [0]) for p in f]
    np.testing.assert_allclose(fast(largest_gain_among)(f.T, rivals.T, mask), expected, atol=1e-6)
    order = np.argsort(rivals.sum(1), stable=True)
    expected = [
        plain_additive_epsilon(rivals[i], rivals[order[:k][mask[order[:k]]]])
        for k, i in enumerate(order)
    ]
    np.testing.assert_array_equal(
        fast(coverage.additive_epsilon_to_better_ranked)(rivals.T, mask)[order], expected
    )


@given(seeds)
def test_k_means(seed):
    """Three iterations give the centres of Lloyd's algorithm, and fixed centres do not move."""
    (x, mask), fixed = points_and_mask(seed), np.arange(6) < 2
    centres = x[:6].copy()
    for _ in range(3):
        cell = plain.distances(x, centres).argmin(1)
        for k in np.flatnonzero(~fixed):
            centres[k] = x[mask & (cell == k)].mean(0) if (mask & (cell == k)).any() else centres[k]
    np.testing.assert_allclose(fast(coverage.k_means)(x, mask, x[:6], fixed, 3), centres, atol=1e-5)


@given(seeds)
def test_the_spanning_tree_and_its_components(seed):
    """The tree has SciPy's edge lengths, and cutting its long edges gives SciPy's components."""
    x, mask = points_and_mask(seed)
    parent = np.asarray(fast(coverage.spanning_tree)(x, mask))
    length = np.asarray(fast(coverage.edge_lengths)(x, parent))
    expected = minimum_spanning_tree(plain.distances(x[mask], x[mask])).data
    np.testing.assert_allclose(np.sort(length[length > 0]), np.sort(expected), atol=1e-6)
    roots = np.asarray(fast(coverage.roots)(np.where(length > 0.25, np.arange(48), parent)))
    components = connected_components(plain.distances(x[mask], x[mask]) <= 0.25)[1]
    assert same_partition(roots[mask], components)


@given(seeds)
def test_neighbour_counts(seed):
    """It counts within a multiple of the typical points' mean nearest-neighbour distance."""
    (x, mask), typical = points_and_mask(seed), points_and_mask(seed + 1)[1]
    radius = 2 * plain.to_others(x)[:, mask].min(1)[typical].mean()
    expected = (plain.distances(x, x[mask]) <= radius).sum(1)
    np.testing.assert_array_equal(fast(coverage.neighbour_counts, 3)(x, mask, typical, 2), expected)
