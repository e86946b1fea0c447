"""Ward's method, connected components and k-means."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components

from jaxmmo.kernels import clusters
from tests.helpers import plain
from tests.helpers.inputs import fast, same_partition, seeds


@given(seeds, st.integers(2, 30))
def test_clusterings(seed, count):
    """The first two agree with SciPy, and k-means converges within each group."""
    x = np.random.default_rng(seed).random((40, 2), np.float32)
    mask = np.arange(40) % 7 > 0
    wanted = hierarchy.fcluster(hierarchy.ward(x[mask].astype(float)), count, "maxclust")
    assert same_partition(np.asarray(fast(clusters.ward)(x, mask, count))[mask], wanted)
    linked = plain.distances(x, x) < 0.15
    assert same_partition(
        np.asarray(fast(clusters.components)(linked)), connected_components(linked)[1]
    )
    group, first = np.arange(40) % 2, np.arange(40) < 6
    label = np.asarray(fast(clusters.k_means, 3)(x, group, first, 99))
    used = np.unique(label)
    distance = plain.distances(x, [x[label == k].mean(0) for k in used]) + 9 * (
        group[:, None] != group[used]
    )
    np.testing.assert_array_equal(label, used[distance.argmin(1)])
