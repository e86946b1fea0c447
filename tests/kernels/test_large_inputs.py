"""Large inputs take other paths: blocks of rows, and sorts. A tiny block size leads there."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.kernels import distances, dominance, order, pairwise, truncation
from jaxmmo.kernels.compiler import tuned_jit
from jaxmmo.operators import crowding
from tests.helpers import plain
from tests.helpers.inputs import points, seeds


def in_blocks(fn):
    def traced(*args):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(pairwise, "BLOCK", 300)
            return fn(*args)

    return tuned_jit(traced)


@pytest.mark.parametrize("most", [1, 7, 15, 44, 45, 99])
def test_blocks_of_any_size_cover_every_row_once(most):
    x = points(most)
    found = pairwise.in_blocks(lambda rows: {"x": rows(x), "sum": rows(x).sum(1)}, len(x), most)
    np.testing.assert_array_equal(found["x"], x)
    np.testing.assert_array_equal(found["sum"], x.sum(1))


@pytest.mark.parametrize(("platform", "rows"), [("cpu", 104), ("cuda", 5000), ("tpu", 5000)])
def test_each_platform_takes_its_own_block(platform, rows):
    def nearest(x):
        squares = distances.pairwise_squared(x)
        return pairwise.by_rows(lambda cut: order.masked_min(squares(cut)), len(x))

    shape = jax.ShapeDtypeStruct((10_000, 2), np.float32)
    text = jax.export.export(jax.jit(nearest), platforms=[platform])(shape).mlir_module()
    assert f"<{rows}x10000xf32>" in text
    assert "<10000x10000x" not in text


@in_blocks
def orders(a, b, group):
    return (
        order.ranks(a, b),
        order.sorted_indices(20, a, b),
        order.members(a > 2, 40),
        order.ranks_within(group, a),
    )


@given(seeds)
def test_sorted_orders(seed):
    a, b, group = points(seed).T
    a[::2] *= np.where(a[::2] == 0, -1, 1)  # Both zeros are one value.
    ranks, first, members, within = orders(a, b, group.astype(np.int32))
    np.testing.assert_array_equal(ranks, np.lexsort((b, a)).argsort())
    np.testing.assert_array_equal(first, np.lexsort((b, a))[:20])
    assert list(members) == [*np.flatnonzero(a > 2), *[44] * 40][:40]
    for value in set(group):
        wanted = a[group == value].argsort(stable=True).argsort()
        np.testing.assert_array_equal(np.asarray(within)[group == value], wanted)


@in_blocks
def passes(f, x, alive):
    squares = distances.pairwise_squared(x)
    return {
        "fronts": dominance.fronts(f),
        "fitness": dominance.raw_fitness(f, lambda rows: squares(rows) < 1800),
        "kth": distances.kth_distance(x, 4),
        "left": truncation.truncate(x, alive, 12),
        "farthest": truncation.farthest_first(x, alive, 12),
    }


@given(seeds)
def test_passes_over_blocks(seed):
    f, x, alive = points(seed), points(seed + 1, d=12, levels=30), points(seed + 2)[:, 0] > 0
    x[5] = x[9]
    found, apart = passes(f, x, alive), plain.distances(x, x)
    np.testing.assert_array_equal(found["fronts"], plain.fronts(f))
    np.testing.assert_array_equal(found["fitness"], plain.raw_fitness(f, apart < 1799.5**0.5))
    np.testing.assert_allclose(found["kth"], np.sort(apart)[:, 4], rtol=0.002)
    wanted = plain.truncate(lambda rows: plain.gap(x[rows]), np.flatnonzero(alive), 12)
    assert list(np.flatnonzero(found["left"])) == wanted
    chosen = found["farthest"].tolist()
    for i in range(1, 12):
        assert chosen[i] == np.where(alive, apart[chosen[:i]].min(0), -1).argmax()


by_peeling, in_turn = (
    in_blocks(dominance.fronts_by_peeling),
    in_blocks(dominance.fronts_sequentially),
)
by_blocks = in_blocks(dominance.fronts_in_blocks)


@given(seeds, st.integers(0, 45), st.integers(0, 12))
def test_each_platform_finds_the_same_fronts(seed, left_over, most):
    f, mask = points(seed), points(seed + 1)[:, 0] > 0
    f[3, 0], f[::2] = np.inf, f[::2] * np.where(f[::2] == 0, -1, 1)
    wanted = plain.fronts(f[mask])
    peeled = next(level for level in range(46) if (wanted >= level).sum() <= left_over)
    for fronts in (by_peeling, in_turn, by_blocks):
        np.testing.assert_array_equal(fronts(f, mask, 0, 45)[mask], wanted)
        np.testing.assert_array_equal(
            fronts(f, mask, left_over, most)[mask], np.minimum(wanted, min(peeled, most))
        )


def crowdings(x, f, tied, front):
    return crowding.crowding_distance(tied, front), crowding.special_crowding(x, f, front)


compared, by_sorting = tuned_jit(crowdings), in_blocks(crowdings)


@given(seeds)
def test_crowding_by_sorting_equals_crowding_by_comparing(seed):
    x, f = np.random.default_rng(seed).random((2, 45, 2), np.float32)
    given = x, f, points(seed), plain.fronts(f).astype(np.int32)
    np.testing.assert_allclose(by_sorting(*given), compared(*given), rtol=1e-6)
