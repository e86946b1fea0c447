"""Loose dominance, ε-dominance and the detection of duplicates agree with NumPy versions."""

import numpy as np
from hypothesis import given

from jaxmmo.kernels import dominance
from tests.helpers.inputs import fast, points, seeds


def is_earlier(n):
    """Entry (i, j) is whether row j comes before row i."""
    return np.tri(n, k=-1, dtype=bool)


@given(seeds)
def test_loose_dominance_fronts(seed):
    """In Omni-optimizer, a dominator must also be better by a margin in some objective."""
    f = points(seed)
    worse_by = f[:, None] - f
    dominated = (worse_by >= 0).all(-1) & (worse_by > 1.5).any(-1)
    front, remaining = 0, np.ones(len(f), bool)
    while (remaining := remaining & (dominated & remaining).any(1)).any():
        front = front + remaining
    np.testing.assert_array_equal(
        fast(dominance.loose_dominance_fronts, 2)(f, np.full(3, 1.5), 45), front
    )


@given(seeds)
def test_epsilon_raw_fitness(seed):
    """In CMMO, ε favours the later row of each pair."""
    f = points(seed)
    worse_by = f[:, None] - f + np.where(is_earlier(len(f)), -1, 1)[..., None]
    dominated = (worse_by >= 0).all(-1) & (worse_by > 0).any(-1) & ~np.eye(len(f), dtype=bool)
    np.testing.assert_array_equal(
        fast(dominance.epsilon_raw_fitness)(f, 1.0), dominated @ dominated.sum(0)
    )


@given(seeds)
def test_a_duplicate_is_a_row_that_equals_an_earlier_one(seed):
    f = points(seed)
    duplicates = ((f[:, None] == f).all(-1) & is_earlier(len(f))).any(1)
    np.testing.assert_array_equal(fast(dominance.is_duplicate)(f), duplicates)
