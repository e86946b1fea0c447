"""The code paths for large inputs: blocks of rows, and sorting in place of counting.

The tests reach them with small inputs, by making `pairwise.BLOCK` tiny.
"""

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


def with_tiny_blocks(fn):
    """Compiles `fn` so that a matrix of more than 300 entries counts as large."""

    def traced(*args):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(pairwise, "BLOCK", 300)
            return fn(*args)

    return tuned_jit(traced)


@pytest.mark.parametrize("max_rows", [1, 7, 15, 44, 45, 99])
def test_blocks_of_any_size_cover_every_row_once(max_rows):
    """The overlap of the last block is dropped from the result."""
    x = points(max_rows)
    found = pairwise.in_blocks(lambda rows: {"x": rows(x), "sum": rows(x).sum(1)}, len(x), max_rows)
    np.testing.assert_array_equal(found["x"], x)
    np.testing.assert_array_equal(found["sum"], x.sum(1))


@pytest.mark.parametrize(("platform", "rows"), [("cpu", 104), ("cuda", 5000), ("tpu", 5000)])
def test_each_platform_has_its_own_block_size(platform, rows):
    """The exported program holds a block of that many rows, and never the whole matrix."""

    def nearest(x):
        squares = distances.pairwise_squared(x)
        return pairwise.by_rows(lambda block: order.masked_min(squares(block)), len(x))

    shape = jax.ShapeDtypeStruct((10_000, 2), np.float32)
    text = jax.export.export(jax.jit(nearest), platforms=[platform])(shape).mlir_module()
    assert f"<{rows}x10000xf32>" in text
    assert "<10000x10000x" not in text


@with_tiny_blocks
def orders(a, b, group):
    return (
        order.ranks(a, b),
        order.sorted_indices(20, a, b),
        order.members(a > 2, 40),
        order.ranks_within(group, a),
    )


@given(seeds)
def test_ranks_and_positions_by_sorting(seed):
    """Ranks, sorted positions, true positions and ranks within groups equal NumPy's."""
    a, b, group = points(seed).T
    a[::2] *= np.where(a[::2] == 0, -1, 1)  # Both zeros are one value.
    ranks, first, members, within = orders(a, b, group.astype(np.int32))
    np.testing.assert_array_equal(ranks, np.lexsort((b, a)).argsort())
    np.testing.assert_array_equal(first, np.lexsort((b, a))[:20])
    assert list(members) == [*np.flatnonzero(a > 2), *[44] * 40][:40]
    for value in set(group):
        wanted = a[group == value].argsort(stable=True).argsort()
        np.testing.assert_array_equal(np.asarray(within)[group == value], wanted)


@with_tiny_blocks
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
    """Kernels over all pairs give the NumPy results when they work a block at a time."""
    f, x, alive = points(seed), points(seed + 1, d=12, levels=30), points(seed + 2)[:, 0] > 0
    x[5] = x[9]
    found, distance = passes(f, x, alive), plain.distances(x, x)
    np.testing.assert_array_equal(found["fronts"], plain.fronts(f))
    np.testing.assert_array_equal(found["fitness"], plain.raw_fitness(f, distance < 1799.5**0.5))
    np.testing.assert_allclose(found["kth"], np.sort(distance)[:, 4], rtol=0.002)
    wanted = plain.truncate(lambda rows: plain.gap(x[rows]), np.flatnonzero(alive), 12)
    assert list(np.flatnonzero(found["left"])) == wanted
    chosen = found["farthest"].tolist()
    for i in range(1, 12):
        assert chosen[i] == np.where(alive, distance[chosen[:i]].min(0), -1).argmax()


by_peeling = with_tiny_blocks(dominance.fronts_by_peeling)
sequentially = with_tiny_blocks(dominance.fronts_sequentially)
by_blocks = with_tiny_blocks(dominance.fronts_in_blocks)


@given(seeds, st.integers(0, 45), st.integers(0, 12))
def test_each_platform_finds_the_same_fronts(seed, left_over, most):
    """The three implementations agree with NumPy, both in full and when they stop early."""
    f, mask = points(seed), points(seed + 1)[:, 0] > 0
    f[3, 0], f[::2] = np.inf, f[::2] * np.where(f[::2] == 0, -1, 1)
    wanted = plain.fronts(f[mask])
    peeled = next(level for level in range(46) if (wanted >= level).sum() <= left_over)
    for fronts in (by_peeling, sequentially, by_blocks):
        np.testing.assert_array_equal(fronts(f, mask, 0, 45)[mask], wanted)
        np.testing.assert_array_equal(
            fronts(f, mask, left_over, most)[mask], np.minimum(wanted, min(peeled, most))
        )


def crowdings(x, f, tied, front):
    return crowding.crowding_distance(tied, front), crowding.special_crowding(x, f, front)


by_comparing, by_sorting = tuned_jit(crowdings), with_tiny_blocks(crowdings)


@given(seeds)
def test_crowding_by_sorting_equals_crowding_by_comparing(seed):
    """The paths for large and for small inputs give the same crowding, also with ties."""
    x, f = np.random.default_rng(seed).random((2, 45, 2), np.float32)
    given = x, f, points(seed), plain.fronts(f).astype(np.int32)
    np.testing.assert_allclose(by_sorting(*given), by_comparing(*given), rtol=1e-6)
