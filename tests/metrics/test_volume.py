"""The hypervolume: exact values, the approximation, and the limit on objectives."""

import warnings

import moocore
import numpy as np
import pytest

from jaxmmo import InputError, metrics


def test_the_hypervolume_counts_only_the_masked_rows_of_each_set():
    mask = [True, True, False]
    f = np.array([[[1, 2], [2, 1], [0, 0]]] * 2)
    assert list(metrics.hypervolume(f, 3, [mask, [True] * 3])) == [3, 9]


def test_a_costly_hypervolume_is_approximated_with_a_warning():
    f = np.abs(np.random.default_rng(0).normal(size=(200, 10)))
    f *= np.logspace(-3, 3, 10) / np.linalg.norm(f, axis=1, keepdims=True)
    reference = 1.1 * np.logspace(-3, 3, 10)
    with pytest.warns(UserWarning, match="10 objectives is an approximation"):
        many, few = metrics.hypervolume([f, f], reference, [[True] * 200, np.arange(200) < 46])
    assert many > few == pytest.approx(moocore.hypervolume(f[:46], ref=reference), rel=0.01)
    with warnings.catch_warnings(action="error"):  # Dominated points cost nothing.
        assert metrics.hypervolume(np.vstack([f[:1] * 0, f]), reference) == pytest.approx(
            reference.prod()
        )
    with pytest.raises(InputError, match="at most 31 objectives"):
        metrics.hypervolume(np.zeros((2, 32)), 1)
