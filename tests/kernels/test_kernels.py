"""Each kernel, compiled as a run compiles it, against its plain twin."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components

from jaxmmo.kernels import clusters, distances, dominance, order, random, truncation
from jaxmmo.kernels.compiler import native_while, tuned_jit
from tests.helpers import plain
from tests.helpers.inputs import KEY, fast, points, same_partition, seeds


@given(seeds)
def test_minima_and_ranks(seed):
    a, b, c = points(seed).T - 2
    np.testing.assert_array_equal(
        fast(order.argmin)(points(seed).T - 2), (points(seed).T).argmin(1)
    )
    assert fast(order.masked_min)(a, b > 0) == a[b > 0].min()
    assert fast(order.masked_max)(a, b > 9) == -np.inf
    np.testing.assert_array_equal(fast(order.sorted_indices, 0)(20, a, b), np.lexsort((b, a))[:20])
    np.testing.assert_array_equal(fast(order.members, 1)(c > -2, 9), np.flatnonzero(c > -2)[:9])


@given(seeds, st.sampled_from([1, 2, 5]))
def test_least_few(seed, k):
    values = points(seed, 20, 9)
    values[0, 3:] = np.inf
    total, kth = fast(order.sum_of_smallest, 1)(values, k)
    few = np.sort(values)[:, :k]
    np.testing.assert_array_equal(kth, few[:, -1])
    np.testing.assert_array_equal(total, np.where(few < np.inf, few, 0).sum(1))


@given(seeds, st.integers(1, 70))
def test_kth_least_on_each_platform(seed, k):
    values = np.exp(np.random.default_rng(seed).normal(0, 9, (9, 70))).astype(np.float32)
    values[:, :3] = 0
    wanted = np.sort(values)[:, k - 1]
    np.testing.assert_array_equal(fast(order.kth_by_sorting)(values, k), wanted)
    np.testing.assert_array_equal(fast(order.kth_by_counting, 2)(values, k, True), wanted)
    np.testing.assert_allclose(fast(order.kth_smallest)(values, k), wanted, rtol=0.004)


@pytest.mark.parametrize("middle", [1e-36, 1.0, 1e37])
@pytest.mark.parametrize("factor", [0, 1 / 270, 1 / 256, 1 / 250, 1, 250, 256, 270, np.inf])
def test_kth_least_of_a_row_unlike_the_first(middle, factor):
    """The quick search spans a factor of 256 either way."""
    values = np.tile(middle * np.linspace(1, 2, 70), (9, 1))
    values[4] *= factor
    with np.errstate(over="ignore"):
        values = np.where(values < 2e-38, 0, values).astype(np.float32)
    np.testing.assert_allclose(fast(order.kth_smallest)(values, 7), values[:, 6], rtol=0.004)


@given(seeds)
def test_approximate_neighbours_keep_their_stated_error(seed):
    x = np.random.default_rng(seed).random((100, 2), np.float32)
    ordered = np.sort(plain.to_others(x))
    np.testing.assert_allclose(fast(distances.kth_distance, 1)(x, 10), ordered[:, 9], rtol=0.002)
    total = fast(distances.sum_to_nearest)(x, 50)
    np.testing.assert_allclose(total, ordered[:, :50].sum(1), rtol=5e-4)


@pytest.mark.parametrize("d", [1, 8, 9, 50])
def test_distances_of_close_points_far_from_the_origin(d):
    x = (1000 + np.random.default_rng(d).random((30, d)) / 100).astype(np.float32)
    with jax.default_matmul_precision("bfloat16"):
        np.testing.assert_allclose(
            fast(distances.distances)(x, x), plain.distances(x, x), rtol=1e-5
        )
    assert "dot_general" not in str(jax.make_jaxpr(distances.distances)(x, x))


def local_fitness(f, near):
    return dominance.raw_fitness(f, lambda rows: rows(near))


@given(seeds)
def test_dominance(seed):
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


@given(seeds, st.sampled_from([1, 12]), st.integers(3, 40))
def test_truncation_removes_one_at_a_time(seed, d, keep):
    x, alive = points(seed, d=d, levels=30), points(seed + 1)[:, 0] > 0
    x[5] = x[9]
    wanted = plain.truncate(lambda rows: plain.gap(x[rows]), np.flatnonzero(alive), keep)
    assert list(np.flatnonzero(fast(truncation.truncate)(x, alive, keep))) == wanted


@given(seeds, st.integers(2, 30))
def test_clusterings(seed, count):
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
    reach = plain.distances(x, [x[label == k].mean(0) for k in used]) + 9 * (
        group[:, None] != group[used]
    )
    np.testing.assert_array_equal(label, used[reach.argmin(1)])


def test_random_numbers_are_uniform_and_unrelated():
    keys = [random.as_key(jax.random.key(seed)) for seed in range(4)]
    keys += [*random.split(KEY, 3), random.fold_in(KEY, 3), random.fold_in(KEY, 4)]
    draws = np.array([random.uniform(key, (40_000,)) for key in keys])
    assert 0 < draws.min() < draws.max() < 1
    assert min(stats.kstest(row, "uniform").pvalue for row in draws) > 1e-3
    lagged = np.corrcoef(np.vstack([draws[:, 1:], draws[:, :-1]]))
    assert abs(lagged - np.eye(len(lagged))).max() < 0.022
    assert stats.kstest(random.normal(KEY, (40_000,)), "norm").pvalue > 1e-3
    assert set(random.randint(KEY, 5, (200,)).tolist()) == set(range(5))


def test_a_native_loop_survives_an_input_that_optimisation_removes():
    def total(x):
        position = jnp.arange(4.0)
        return native_while(lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] + position), (0, x))[1]

    np.testing.assert_array_equal(tuned_jit(total)(jnp.ones(4)), [1, 4, 7, 10])
