"""Simulated binary crossover (SBX) and polynomial mutation draw from the right distributions."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxmmo.kernels import variation
from jaxmmo.kernels.compiler import tuned_jit
from tests.helpers import plain
from tests.helpers.inputs import KEY


def test_variation_draws_from_the_published_distributions():
    """The samples are compared with those of NumPy versions by a Kolmogorov-Smirnov test."""
    rng, a, b = np.random.default_rng(0), np.full((20_000, 2), 0.25), np.full((20_000, 2), 0.75)
    first, second = variation.sbx(KEY, jnp.array(a), jnp.array(b), 5.0)
    assert stats.ks_2samp(np.ravel(first), plain.sbx(rng, a, b, 5).ravel()).pvalue > 0.01
    np.testing.assert_allclose(first + second, 1, atol=1e-6)
    seldom_crossed, _ = variation.sbx(KEY, jnp.array(a), jnp.array(b), 5.0, 0.2)
    assert (seldom_crossed == a).all(1).mean() == pytest.approx(0.85, abs=0.01)
    mutated = variation.polynomial_mutation(KEY, jnp.array(a), jnp.zeros(2), jnp.ones(2), 5.0)
    expected = plain.polynomial_mutation(rng, a, 5)
    assert stats.ks_2samp(np.ravel(mutated), expected.ravel()).pvalue > 0.01


@pytest.mark.parametrize("shape", [(1, 10), (101, 11), (3, 50, 30), (40, 1000)])
def test_dense_and_sparse_mutation_give_the_same_points(shape):
    dense, sparse = map(tuned_jit, (variation.mutate_densely, variation.mutate_sparsely))
    rng = np.random.default_rng(0)
    x, upper = rng.uniform(-0.2, 1.2, shape), rng.uniform(0.5, 1, shape[-1])
    upper[3] = 0
    for keys in rng.integers(2**32, size=(10, 2, 2), dtype=np.uint32):
        arguments = tuple(keys), x, 0.0, upper, 5.0
        np.testing.assert_allclose(sparse(*arguments), dense(*arguments), atol=1e-6)


def test_the_capacity_of_sparse_mutation_is_almost_never_exceeded():
    """The number of mutations is binomial, so a Poisson tail is an upper bound on its tail."""
    n_points = np.unique(np.geomspace(1, 1e7, 2000).astype(int))
    assert stats.poisson.sf(list(map(variation.max_mutations, n_points)), n_points).max() < 1e-15
