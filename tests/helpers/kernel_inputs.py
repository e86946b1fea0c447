"""Random inputs that several of the kernels' test files use."""

import numpy as np
from hypothesis import strategies as st

levels = st.sampled_from([2, 9, 10**6])
"""Numbers of distinct values for `grid_values`, which give many ties, some, and almost none."""


def points_and_mask(seed, n=48, d=3):
    """Returns uniform points in the unit box, and a mask that marks about 80% of them."""
    rng = np.random.default_rng(seed)
    return rng.random((n, d), np.float32), rng.random(n) < 0.8


def grid_values(seed, count, *shape):
    """Returns floats that are drawn from `count` evenly spaced values around zero."""
    integers = np.random.default_rng(seed).integers(0, count, shape) - count // 2
    return (integers / 7).astype(np.float32)


def with_special_values(seed, count, *shape):
    """Returns `grid_values`, with 0.0, -0.0 and both infinities at random positions."""
    values, rng = grid_values(seed, count, *shape), np.random.default_rng(seed)
    values.flat[rng.choice(values.size, 12)] = np.tile([np.inf, -np.inf, 0.0, -0.0], 3)
    return values
