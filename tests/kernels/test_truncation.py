"""Truncation on a CPU, against a NumPy version that recomputes every score."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.kernels import truncation
from tests.helpers import plain
from tests.helpers.inputs import fast, points, seeds


@given(seeds, st.sampled_from([1, 12]), st.integers(3, 40))
def test_truncation_removes_one_at_a_time(seed, d, keep):
    """The survivors are the same, also with duplicates and tied distances."""
    x, alive = points(seed, d=d, levels=30), points(seed + 1)[:, 0] > 0
    x[5] = x[9]
    wanted = plain.truncate(lambda rows: plain.gap(x[rows]), np.flatnonzero(alive), keep)
    assert list(np.flatnonzero(fast(truncation.truncate)(x, alive, keep))) == wanted
