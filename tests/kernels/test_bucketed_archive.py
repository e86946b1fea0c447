"""The bucketed archive's comparisons, sampling and insertion, against NumPy."""

import numpy as np
import pytest
from hypothesis import given

from jaxmmo.kernels import bucketed_archive, random
from tests.helpers import plain
from tests.helpers.inputs import KEY, fast, seeds
from tests.helpers.kernel_inputs import points_and_mask

pytestmark = pytest.mark.usefixtures("quick_compiler")


def plain_status(point, rival, distance, radius=0.3, slack=0.4, threshold=0.2):
    """The status that one rival, at this distance, gives to one point."""
    if not ((rival <= point).all() and (rival < point).any()):
        return bucketed_archive.NON_DOMINATED
    if distance < radius or (point - rival).min() >= slack:
        return bucketed_archive.REJECTED
    return (
        bucketed_archive.CLEARLY_DOMINATED
        if (point - rival).mean() > threshold
        else bucketed_archive.DOMINATED
    )


LIMITS = bucketed_archive.Limits(*np.float32([0.3, 0.4, 0.2]), tie=None)


@given(seeds)
def test_dominance_status_is_the_worst_over_all_rivals(seed):
    (x, mask), (y, _), f, g = (
        points_and_mask(seed),
        points_and_mask(seed + 1),
        points_and_mask(seed + 2)[0],
        points_and_mask(seed + 3)[0],
    )
    limits = LIMITS._replace(tie=np.zeros(f.shape[1], np.float32))
    distance, rivals = plain.distances(y, x), np.flatnonzero(mask)
    expected = [max(plain_status(g[i], f[j], distance[i, j]) for j in rivals) for i in range(48)]
    found = fast(bucketed_archive.dominance_status)(np.float32(distance**2), g.T, f.T, mask, limits)
    np.testing.assert_array_equal(found, expected)
    limits, distance = limits._replace(tie=limits.tie + 2e-7), plain.distances(x, x)
    expected = [max(plain_status(f[i], f[j], distance[i, j]) for j in rivals) for i in range(48)]
    found = fast(bucketed_archive.mutual_status)(x, f.T, mask, limits)
    np.testing.assert_array_equal(found, expected)


def test_values_within_a_tie_are_equal():
    rivals = np.float32(
        [[0.5, 0.5], [0.5 - 5e-7, 0.5 - 5e-7], [0.5 + 5e-7, 0.4], [0.5 + 5e-6, 0.4]]
    )
    limits, point = LIMITS._replace(tie=np.float32([1e-6, 1e-6])), np.float32([[0.5], [0.5]])
    status = fast(bucketed_archive.dominance_status)
    found = [status(np.zeros((1, 4), "f"), point, rivals.T, one, limits) for one in np.eye(4) > 0]
    assert np.ravel(found).tolist() == [0, 0, bucketed_archive.REJECTED, 0]


@given(seeds)
def test_neighbours_and_nearest_dominators(seed):
    """They find the nearest member in each part, and the nearest clear dominator."""
    (x, mask), f = points_and_mask(seed), points_and_mask(seed + 1)[0]
    squares = np.float32(plain.distances(x[:5], x) ** 2)
    allowed = np.where(mask & (squares > 0), squares, np.inf)
    expected = allowed.reshape(5, 4, 12).argmin(-1) + 12 * np.arange(4)
    np.testing.assert_array_equal(
        fast(bucketed_archive.neighbours, 2)(squares, mask, 4)[0], expected
    )
    gap = f[:5, None] - f
    better = mask & (gap > 0).all(-1) & (gap.mean(-1) > 0.2)
    rows, nearest = map(
        np.asarray, fast(bucketed_archive.nearest_dominators)(squares, f[:5].T, f.T, mask, 0.2)
    )
    found = np.isfinite(nearest)
    np.testing.assert_allclose(nearest, np.where(better, squares, np.inf).min(1), rtol=1e-3)
    np.testing.assert_array_equal(rows[found], np.where(better, squares, np.inf).argmin(1)[found])


@given(seeds)
def test_each_bucket_gives_a_parent_and_takes_a_better_child(seed):
    """Parents are used slots, even for an empty bucket. A child replaces its bucket's worst."""
    (scores, used), new_scores = (
        points_and_mask(seed, d=1),
        points_and_mask(seed + 1, 6, 1)[0][:, 0] / 4,
    )
    used[:8], scores = False, scores[:, 0]
    rows = np.asarray(
        fast(bucketed_archive.sample_parents, 3)(random.fold_in(KEY, seed), scores, used, 6)
    )
    assert used[rows].all() and (rows // 8 == np.arange(6))[used.reshape(6, 8).any(1)].all()
    expected = scores.reshape(6, 8).copy()
    for bucket, new_score in zip(expected, new_scores, strict=True):
        bucket[bucket.argmin()] = max(bucket.min(), new_score)
    found = fast(bucketed_archive.replace_slots)(
        fast(bucketed_archive.slots_to_replace)(scores, new_scores), new_scores, scores
    )
    np.testing.assert_array_equal(found, expected.ravel())
