"""`bitsets.sparse_nonzero`, which lists a limited number of a mask's true positions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.kernels import bitsets
from tests.helpers.inputs import fast, seeds


@given(seeds, st.sampled_from([32, 96, 160]), st.sampled_from([0, 0.05, 0.3, 1]))
def test_it_lists_distinct_true_positions_and_pads_with_the_length(seed, n, share):
    mask = np.random.default_rng(seed).random(n) < share
    positions = fast(bitsets.sparse_nonzero, 1)(mask, 40).tolist()
    n_listed = min(mask.sum(), 40)
    assert len(set(positions[:n_listed]) & set(np.flatnonzero(mask))) == n_listed
    assert positions[n_listed:] == [n] * (40 - n_listed)
