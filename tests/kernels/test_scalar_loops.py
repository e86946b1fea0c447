"""The loops for one run on a CPU, against their plain twins, alone and under `vmap`."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo import operators
from jaxmmo.kernels import (
    bitsets,
    dominance,
    numpy_nearest,
    order,
    pairwise,
    scalar_loops,
    variation,
)
from jaxmmo.kernels.compiler import tuned_jit
from jaxmmo.operators.neighbourhoods import Neighbourhoods
from tests.helpers import plain

seeds, levels = st.integers(0, 10**6), st.sampled_from([2, 9, 10**6])
N = order.SORTS_FROM + 3
fast = functools.cache(lambda fn, *static: tuned_jit(fn, static_argnums=static))
batched = functools.cache(lambda fn: tuned_jit(jax.vmap(fn)))


def values(seed, count, *shape):
    found = np.random.default_rng(seed).integers(0, count, shape) - count // 2
    return (found / 7).astype(np.float32)


@given(seeds, levels)
def test_sorts_and_ranks(seed, count):
    a, b, c = values(seed, count, 3, N)
    b[:6] = np.inf, -np.inf, 0.0, -0.0, 1e-30, -1e30
    keys = a > 0, (7 * c).astype(np.int32), b
    expected = np.lexsort(keys[::-1])
    np.testing.assert_array_equal(fast(order.argsort)(*keys), expected)
    np.testing.assert_array_equal(fast(order.ranks)(*keys), expected.argsort())
    both = batched(order.argsort)(np.stack([a, b]))
    np.testing.assert_array_equal(both, np.argsort([a, b], kind="stable"))


def test_a_sort_of_float64():
    given = 1 + np.random.default_rng(0).normal(size=N) * 1e-12
    with jax.enable_x64():
        np.testing.assert_array_equal(
            tuned_jit(scalar_loops.argsort)(given), given.argsort(kind="stable")
        )


@given(seeds, st.sampled_from([0, 0.05, 0.5, 1]))
def test_true_flags(seed, share):
    mask = np.random.default_rng(seed).random(352) < share
    true = np.flatnonzero(mask)
    expected = np.append(true, np.full(100, 351))[:100]
    np.testing.assert_array_equal(fast(order.members, 1)(mask, 100), expected)
    found = np.asarray(fast(bitsets.sparse_nonzero, 1)(mask, 100))
    kept = found[found < 352]
    assert len(set(kept)) == len(kept) == min(len(true), 100) and mask[kept].all()


def peeled(f, mask, enough):
    beaten = ((f <= f[:, None]).all(-1) & (f < f[:, None]).any(-1)).astype(int)
    front, waiting = np.zeros(len(f), int), mask.copy()
    while waiting.any() and mask.sum() - waiting.sum() < enough:
        waiting &= beaten @ waiting > 0
        front += waiting
    return np.where(mask, front, len(f))


@pytest.mark.parametrize("objectives", [2, 3])
@given(seeds, levels, st.sampled_from([1, 100, N]))
def test_fronts_by_a_sweep(objectives, seed, count, enough):
    f, mask = values(seed, count, N, objectives), values(seed + 1, 9, N) > -0.5
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pairwise, "BLOCK", 2**12)
        found = fast(operators.fronts)(f, mask, enough)
        first = fast(operators.non_dominated)(f, mask)
    np.testing.assert_array_equal(found, peeled(f, mask, enough))
    np.testing.assert_array_equal(first, peeled(f, mask, 1) == 0)


@given(seeds)
def test_crowding_by_sorting(seed):
    f, front = values(seed, 10**6, N, 2), np.random.default_rng(seed).integers(0, 60, N)
    expected = np.zeros(N)
    for rows in map(np.flatnonzero, front == np.unique(front)[:, None]):
        expected[rows] = plain.crowding(f[rows], lambda v: (np.inf, np.inf))
    np.testing.assert_allclose(fast(operators.crowding_distance)(f, front), expected, rtol=1e-4)


def test_every_stretch_is_that_of_the_table():
    for places in range(2, 24):
        for size in range(2, places + 1):
            near = Neighbourhoods(places, 2, size)
            offers = np.asarray(near.offers())
            np.testing.assert_array_equal(near._stretches, [offers.min(1), offers.max(1)])


@pytest.mark.parametrize(
    ("places", "size"), [(50, 5), (50, 6), (20, 2), (9, 7), (8, 8), (900, 170), (300, 300)]
)
@pytest.mark.parametrize("count", [9, 1000])
def test_the_best_offer_of_each_stretch(places, size, count):
    near, (f, w) = Neighbourhoods(places, 2, size), abs(values(0, count, 2, places, 1))
    best = tuned_jit(lambda f, w: near.best_offers(lambda f, w, _: abs(f - w[..., 0]), f, w, 0))
    offers = [np.flatnonzero((np.asarray(near.table) == p).any(1)) for p in range(places)]
    expected = [rows[abs(f[rows, 0] - w[p]).argmin()] for p, rows in enumerate(offers)]
    np.testing.assert_array_equal(best(f[:, 0], w), expected)


@pytest.mark.parametrize("exponent", [-1, -1 / 21, 1 / 21, 1])
def test_the_short_power(exponent):
    base = np.geomspace(2.0**-23, 1, 10_000, dtype=np.float32)
    found = fast(variation.short_power)(base, exponent)
    np.testing.assert_allclose(found, base.astype(float) ** exponent, rtol=5e-5)


@pytest.mark.parametrize("few", [0, numpy_nearest.FEW])
def test_nearest_points_on_the_host(monkeypatch, few):
    monkeypatch.setattr(numpy_nearest, "FEW", few)
    a, b = np.random.default_rng(0).random((2, 400, 3))
    apart, nearest = numpy_nearest.nearest(a, b)
    np.testing.assert_allclose(apart, plain.distances(a, b).min(1))
    np.testing.assert_array_equal(nearest, plain.distances(a, b).argmin(1))
    worse = np.linalg.norm(np.maximum(b - a[:, None], 0), axis=-1).min(1)
    np.testing.assert_allclose(numpy_nearest.nearest(a, b, worse_only=True)[0], worse)


def test_the_clearing_radius_that_is_kept_stays_near_the_true_one():
    problem, algorithm = mmo.problems.get("MMF1"), mmo.MOEADMM(pop_size=100)

    def step(state, _):
        after = algorithm.step(state, problem)
        return after, (state.memory.population.x.reshape(-1, 2), after.memory.extra)

    start = jax.jit(algorithm.init)(jax.random.key(0), problem, 10**5)
    points, kept = jax.lax.scan(step, start, length=400)[1]
    true = [np.sort(plain.to_others(x))[:, 9].mean() for x in np.asarray(points)]
    assert np.abs(kept / np.array(true) - 1).mean() < 0.02
    assert len(set(np.asarray(kept[-80:]))) <= 11


def awkward(seed, count, *shape):
    """Ties, both zeros and both infinities."""
    found, rng = values(seed, count, *shape), np.random.default_rng(seed)
    found.flat[rng.choice(found.size, 12)] = np.tile([np.inf, -np.inf, 0.0, -0.0], 3)
    return found


@given(seeds, levels)
def test_short_ranks_compare_integers(seed, count):
    a, b = awkward(seed, count, 2, 40)
    np.testing.assert_array_equal(fast(order.ranks)(a, b), np.lexsort([b, a]).argsort())


@given(seeds, levels)
def test_dominance_of_two_objectives_compares_integers(seed, count):
    f, rivals = awkward(seed, count, 2, 30, 2)
    f[0, 0], f[1, 1], rivals[0, 0], rivals[1, 1] = np.nan, -np.nan, -np.nan, np.nan
    expected = (rivals <= f[:, None]).all(-1) & (rivals < f[:, None]).any(-1)
    np.testing.assert_array_equal(fast(dominance.dominated_by)(f, rivals), expected)
