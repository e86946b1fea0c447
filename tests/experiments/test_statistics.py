"""The statistical tests, against SciPy and against worked examples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxmmo.experiments import statistics


@given(st.integers(0, 10**6))
def test_friedman_and_rank_sum_tests_are_correct_with_ties(seed):
    table = np.random.default_rng(seed).integers(0, 5, (15, 4)) + np.arange(4) // 2
    ranks, p = statistics.friedman(table)
    assert p == pytest.approx(stats.friedmanchisquare(*table.T).pvalue)
    assert ranks.sum() == pytest.approx(10)
    a, b = table[:, 0], table[:, 3]
    u, ties = (a[:, None] > b).sum() + (a[:, None] == b).sum() / 2, np.bincount([*a, *b])
    z = (abs(u - 112.5) - 0.5) / np.sqrt(225 / 12 * (31 - (ties**3 - ties).sum() / (30 * 29)))
    assert statistics.rank_sum(a, b) == (pytest.approx(min(2 * stats.norm.sf(z), 1)), u < 112.5)


def test_the_signed_rank_test_uses_the_pairs_and_leaves_out_ties():
    base = np.arange(10.0) * 100
    gains = np.array([0, 0, 1, 2, 3, 4, 5, 6, 7, 8])
    assert statistics.signed_rank(base - gains, base) == (pytest.approx(2 / 2**8), True)
    assert statistics.signed_rank(base, base) == (1, False)


def test_holms_correction_adjusts_p_values_and_marks():
    np.testing.assert_allclose(statistics.holm([0.04, 0.01, 0.03, 0.5]), [0.09, 0.04, 0.09, 0.5])
    base = np.arange(10.0)
    assert statistics.marks([base - 3.5, base + 20, base, base], base) == list("+−≈≈")
    assert statistics.marks([base - 3.5, base + 20, base, base], base, correct=True) == list("≈−≈≈")
    assert statistics.marks([[1, 1]], [1, 1]) == ["≈"]


def test_the_critical_difference_matches_demsars_example():
    assert statistics.critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)
