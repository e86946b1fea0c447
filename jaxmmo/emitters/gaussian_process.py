"""Gaussian process regression with fixed hyperparameters, for the surrogate."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels.distances import distances, masked_mean


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def predict(
    x: Float[Array, "n var"],
    y: Float[Array, "n out"],
    is_known: Bool[Array, " n"],
    at: Float[Array, "m var"],
    length_scale: float,
    nugget: float,
) -> tuple[Float[Array, "m out"], Float[Array, "m out"]]:
    """The posterior mean and standard deviation of each output, under a Matérn 3/2 kernel.

    Each output has its own constant mean and variance, which are estimated from the known rows.
    """

    def kernel(points: Array) -> Array:
        r = distances(points, x) / length_scale
        return jnp.where(is_known, (1 + r) * jnp.exp(-r), 0)

    gram = jnp.where(is_known[:, None], kernel(x), 0) + jnp.diag(jnp.where(is_known, nugget, 1))
    cholesky = jnp.linalg.cholesky(gram)
    whitening = jax.scipy.linalg.solve_triangular(cholesky, jnp.eye(len(x)), lower=True)
    mean = masked_mean(y.T, is_known)
    residuals = _product(whitening, jnp.where(is_known[:, None], y - mean, 0))
    covariances = _product(kernel(at), whitening.T)
    unexplained = jnp.maximum(1 - (covariances**2).sum(-1), 0)[:, None]
    variance = (residuals**2).sum(0) / is_known.sum() * unexplained
    return jnp.nan_to_num(mean + _product(covariances, residuals)), jnp.nan_to_num(
        jnp.sqrt(variance)
    )
