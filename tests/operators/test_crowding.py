"""Crowding measures, compared with plain NumPy versions."""

import numpy as np
from hypothesis import given

from jaxmmo.operators import crowding
from tests.helpers import plain
from tests.helpers.inputs import fast, pool, seeds


@given(seeds)
def test_special_standard_and_harmonic_crowding_match_numpy(seed):
    x, f, _ = pool(seed)
    front = plain.fronts(f) // 3
    special = fast(crowding.special_crowding)(x, f, front)
    standard = fast(crowding.crowding_distance)(f, front)
    for rows in (front == level for level in set(front) if (front == level).sum() > 3):
        np.testing.assert_allclose(
            special[rows], plain.special_crowding(x[rows], f[rows]), rtol=1e-4
        )
        np.testing.assert_allclose(
            standard[rows], plain.crowding(f[rows], lambda v: (np.inf, np.inf)), rtol=1e-4
        )
    np.testing.assert_allclose(
        fast(crowding.harmonic_crowding)(x), plain.harmonic_crowding(x), rtol=1e-4
    )


@given(seeds)
def test_double_sharing_keeps_the_same_solutions_as_numpy(seed):
    x, f = np.random.default_rng(seed).random((2, 40, 2), np.float32)
    survivors, _ = fast(crowding.double_sharing, 4)(x, f, np.ones(40, bool), 30, 3)
    assert list(np.flatnonzero(survivors)) == plain.double_sharing(x, f, 30, 3)
