"""The indicators that use a reference set: IGD, IGD+, IGDX, cover rate, 1/PSP and coverage."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo import InputError, metrics
from tests.helpers import plain


@given(st.integers(0, 10**6))
def test_igdx_and_igd_plus_match_numpy_on_masked_batches_under_jit(seed):
    rng = np.random.default_rng(seed)
    sets, reference, mask = (
        rng.random((2, 3, 12, 3)),
        rng.random((30, 3)),
        rng.random((2, 3, 12)) < 0.6,
    )
    mask[..., 0], sets[~mask] = True, np.nan
    sets[..., 0, :] = 0.5
    igd, plus = (jax.jit(fn)(sets, reference, mask) for fn in (metrics.igdx, metrics.igd_plus))
    for run in np.ndindex(2, 3):
        kept = sets[run][mask[run]]
        assert igd[run] == pytest.approx(plain.distances(reference, kept).min(1).mean(), rel=1e-5)
        worse = np.linalg.norm(np.maximum(kept - reference[:, None], 0), axis=-1)
        assert plus[run] == pytest.approx(worse.min(1).mean(), rel=1e-5)


def test_indicators_give_known_values_on_small_sets():
    x, square = np.array([[0, 0], [0.5, 0.125], [9, 9]]), np.array([[0.0, 0], [1, 1]])
    mask = [True, True, False]
    assert metrics.cover_rate(x, square, mask) == pytest.approx(0.25)
    assert metrics.inverse_psp(x, square, mask) == pytest.approx(4 * metrics.igd(x[:2], square))
    assert metrics.igd(x, square, [False] * 3) == np.inf
    subsets = [square[:1], square[1:], square + 8]
    assert jax.jit(metrics.coverage_ratio)(x, subsets, 0.1) == pytest.approx(2 / 3)
    assert metrics.coverage_ratio(x, subsets, 0.1, mask) == pytest.approx(1 / 3)


def test_mismatched_shapes_raise_an_error_that_explains_them():
    with pytest.raises(InputError, match="same space"):
        metrics.igdx(np.zeros((4, 2)), np.zeros((4, 3)))
    with pytest.raises(InputError, match=r"mask must have shape \(4,\)"):
        metrics.igd(np.zeros((4, 2)), np.zeros((4, 2)), [True] * 3)


@pytest.mark.parametrize("name", ["igd", "igd_plus", "igdx", "cover_rate", "inverse_psp"])
def test_gradients_agree_with_finite_differences(name):
    rng, mask = np.random.default_rng(0), np.arange(6) > 0
    x, reference = 0.2 + 0.6 * rng.random((6, 2)), rng.random((30, 2))
    x[0] = np.nan
    with jax.enable_x64(True):
        score = jax.jit(lambda x: getattr(metrics, name)(x, reference, mask))
        steps = 1e-6 * np.eye(12).reshape(12, 6, 2)
        differences = [(score(x + step) - score(x - step)) / 2e-6 for step in steps]
        gradient = jax.grad(score)(x)
    assert np.abs(differences).sum() > 0.1
    np.testing.assert_allclose(gradient.ravel(), differences, atol=1e-6)
