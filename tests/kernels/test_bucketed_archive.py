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
    if (point - rival).min() >= (0 if distance < radius else slack):
        return bucketed_archive.REJECTED
    if not (rival < point).all():
        return bucketed_archive.NON_DOMINATED
    return (
        bucketed_archive.CLEARLY_DOMINATED
        if (point - rival).mean() > threshold
        else bucketed_archive.DOMINATED
    )


@given(seeds)
def test_dominance_status_and_survivors(seed):
    """A point gets its worst status over all rivals, and survives unless one rejects it."""
    (x, mask), (y, _), f, g = (
        points_and_mask(seed),
        points_and_mask(seed + 1),
        points_and_mask(seed + 2)[0],
        points_and_mask(seed + 3)[0],
    )
    distance, rivals = plain.distances(y, x), np.flatnonzero(mask)
    expected = [max(plain_status(g[i], f[j], distance[i, j]) for j in rivals) for i in range(48)]
    found = fast(bucketed_archive.dominance_status)(
        np.float32(distance**2), g.T, f.T, mask, (0.3, 0.4, 0.2)
    )
    np.testing.assert_array_equal(found, expected)
    distance = plain.distances(x, x)
    rejected = [
        any(
            plain_status(f[i], f[j], distance[i, j]) == bucketed_archive.REJECTED
            for j in rivals
            if j != i
        )
        for i in range(48)
    ]
    found = fast(bucketed_archive.survivors)(x.T, f.T, mask, np.full(48, 0.3, np.float32), 0.4)
    np.testing.assert_array_equal(found, mask & ~np.array(rejected))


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
    rows, found = map(
        np.asarray, fast(bucketed_archive.nearest_dominators)(squares, f[:5].T, f.T, mask, 0.2)
    )
    np.testing.assert_array_equal(found, better.any(1))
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
