"""The kernels behind Atlas, each against its plain twin."""

import jax
import numpy as np
import pytest
from hypothesis import given
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from jaxmmo.kernels import bucketed_archive, coverage, random, turns
from tests.helpers import plain
from tests.helpers.inputs import KEY, fast, points, same_partition, seeds

pytestmark = pytest.mark.usefixtures("quick_compiler")


def cloud(seed, n=48, d=3):
    rng = np.random.default_rng(seed)
    return rng.random((n, d), np.float32), rng.random(n) < 0.8


def plain_lead(point, rivals):
    return min((max(rival - point) for rival in rivals), default=np.inf)


def excess_among(f, rivals, mask):
    return coverage.largest_dominator_gain(f, rivals, lambda _: mask)


@given(seeds)
def test_lead_and_excess(seed):
    f, rivals, mask = points(seed), points(seed + 1, 48), cloud(seed)[1]
    expected = [plain_lead(point, rivals[mask]) for point in f]
    np.testing.assert_array_equal(fast(coverage.additive_epsilon)(f.T, rivals.T, mask), expected)
    expected = [max([(p - r).mean() for r in rivals[mask] if (r <= p).all()] + [0]) for p in f]
    np.testing.assert_allclose(fast(excess_among)(f.T, rivals.T, mask), expected, atol=1e-6)
    order = np.argsort(rivals.sum(1), stable=True)
    expected = [
        plain_lead(rivals[i], rivals[order[:k][mask[order[:k]]]]) for k, i in enumerate(order)
    ]
    np.testing.assert_array_equal(
        fast(coverage.additive_epsilon_to_better_ranked)(rivals.T, mask)[order], expected
    )


@given(seeds)
def test_k_means(seed):
    (x, mask), fixed = cloud(seed), np.arange(6) < 2
    centres = x[:6].copy()
    for _ in range(3):
        cell = plain.distances(x, centres).argmin(1)
        for k in np.flatnonzero(~fixed):
            centres[k] = x[mask & (cell == k)].mean(0) if (mask & (cell == k)).any() else centres[k]
    np.testing.assert_allclose(fast(coverage.k_means)(x, mask, x[:6], fixed, 3), centres, atol=1e-5)


@given(seeds)
def test_the_spanning_tree_and_its_parts(seed):
    x, mask = cloud(seed)
    parent = np.asarray(fast(coverage.spanning_tree)(x, mask))
    length = np.asarray(fast(coverage.edge_lengths)(x, parent))
    expected = minimum_spanning_tree(plain.distances(x[mask], x[mask])).data
    np.testing.assert_allclose(np.sort(length[length > 0]), np.sort(expected), atol=1e-6)
    roots = np.asarray(fast(coverage.roots)(np.where(length > 0.25, np.arange(48), parent)))
    parts = connected_components(plain.distances(x[mask], x[mask]) <= 0.25)[1]
    assert same_partition(roots[mask], parts)


@given(seeds)
def test_company(seed):
    (x, mask), typical = cloud(seed), cloud(seed + 1)[1]
    radius = 2 * plain.to_others(x)[:, mask].min(1)[typical].mean()
    expected = (plain.distances(x, x[mask]) <= radius).sum(1)
    np.testing.assert_array_equal(fast(coverage.neighbour_counts, 3)(x, mask, typical, 2), expected)


def plain_verdict(point, rival, apart, radius=0.3, slack=0.4, noticeable=0.2):
    if (point - rival).min() >= (0 if apart < radius else slack):
        return bucketed_archive.REJECTED
    if not (rival < point).all():
        return bucketed_archive.NON_DOMINATED
    return (
        bucketed_archive.CLEARLY_DOMINATED
        if (point - rival).mean() > noticeable
        else bucketed_archive.DOMINATED
    )


@given(seeds)
def test_verdicts_and_survivors(seed):
    (x, mask), (y, _), f, g = cloud(seed), cloud(seed + 1), cloud(seed + 2)[0], cloud(seed + 3)[0]
    apart, judges = plain.distances(y, x), np.flatnonzero(mask)
    expected = [max(plain_verdict(g[i], f[j], apart[i, j]) for j in judges) for i in range(48)]
    found = fast(bucketed_archive.dominance_status)(
        np.float32(apart**2), g.T, f.T, mask, (0.3, 0.4, 0.2)
    )
    np.testing.assert_array_equal(found, expected)
    apart = plain.distances(x, x)
    out = [
        any(
            plain_verdict(f[i], f[j], apart[i, j]) == bucketed_archive.REJECTED
            for j in judges
            if j != i
        )
        for i in range(48)
    ]
    found = fast(bucketed_archive.survivors)(x.T, f.T, mask, np.full(48, 0.3, np.float32), 0.4)
    np.testing.assert_array_equal(found, mask & ~np.array(out))


@given(seeds)
def test_neighbours_and_betters(seed):
    (x, mask), f = cloud(seed), cloud(seed + 1)[0]
    squares = np.float32(plain.distances(x[:5], x) ** 2)
    allowed = np.where(mask & (squares > 0), squares, np.inf)
    expected = allowed.reshape(5, 4, 12).argmin(-1) + 12 * np.arange(4)
    np.testing.assert_array_equal(
        fast(bucketed_archive.neighbours, 2)(squares, mask, 4)[0], expected
    )
    gap = f[:5, None] - f
    better = mask & (gap > 0).all(-1) & (gap.mean(-1) > 0.2)
    rows, found = map(
        np.asarray, fast(bucketed_archive.nearest_dominators)(squares, f[:5].T, f.T, mask, 0.2)
    )
    np.testing.assert_array_equal(found, better.any(1))
    np.testing.assert_array_equal(rows[found], np.where(better, squares, np.inf).argmin(1)[found])


@given(seeds)
def test_stripes_give_parents_and_take_children(seed):
    (worth, used), bids = cloud(seed, d=1), cloud(seed + 1, 6, 1)[0][:, 0] / 4
    used[:8], worth = False, worth[:, 0]
    rows = np.asarray(
        fast(bucketed_archive.sample_parents, 3)(random.fold_in(KEY, seed), worth, used, 6)
    )
    assert used[rows].all() and (rows // 8 == np.arange(6))[used.reshape(6, 8).any(1)].all()
    expected = worth.reshape(6, 8).copy()
    for stripe, bid in zip(expected, bids, strict=True):
        stripe[stripe.argmin()] = max(stripe.min(), bid)
    found = fast(bucketed_archive.replace_rows)(
        fast(bucketed_archive.rows_to_replace)(worth, bids), bids, worth
    )
    np.testing.assert_array_equal(found, expected.ravel())


def test_choices_follow_their_odds():
    drawn = fast(random.categorical, 2)(KEY, np.float32([1, 0, 3, 4]), 40_000)
    np.testing.assert_allclose(np.bincount(drawn) / 40_000, [1 / 8, 0, 3 / 8, 1 / 2], atol=0.01)


def test_seldom_changes_only_the_runs_that_are_due():
    change = jax.vmap(lambda due, held: turns.only_if(due, lambda a: a + 1, held))
    assert change(np.array([True, False]), np.zeros(2)).tolist() == [1, 0]
