"""The matrix adaptation evolution strategy, MA-ES (Beyer & Sendhoff 2017), in the unit box.

It learns a covariance as CMA-ES does, but needs no matrix decomposition. Everything here is for one
strategy, and is batched with `vmap`. The learning rates are the paper's.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import count, masked_max, masked_min, ranks


def _apply(matrix: Array, vectors: Array) -> Array:
    """The product of the matrix with each vector. A diagonal matrix is given by its diagonal."""
    return matrix * vectors if matrix.ndim == 1 else (matrix * vectors[..., None, :]).sum(-1)


def spread(cost: Float[Array, " n"], among: Bool[Array, " n"]) -> Float[Array, ""]:
    """The range of an iteration's costs, which shows convergence. With too few costs, it is ∞."""
    return jnp.where(count(among) > 2, masked_max(cost, among) - masked_min(cost, among), jnp.inf)


class Strategy(NamedTuple):
    """The search distribution: a point is `mean` + `sigma` M z, for a standard normal z.

    Attributes:
        mean: The centre.
        sigma: The step size.
        matrix: M, or only its diagonal.
        path: The evolution path s, which accumulates the selected z.
    """

    mean: Float[Array, " var"]
    sigma: Float[Array, ""]
    matrix: Float[Array, "*var"]
    path: Float[Array, " var"]

    @classmethod
    def new(cls, mean: Array, sigma: Array, is_diagonal: bool = False) -> "Strategy":
        matrix = jnp.ones_like(mean) if is_diagonal else jnp.eye(len(mean))
        return cls(mean, sigma, matrix, jnp.zeros_like(mean))

    @property
    def step_length(self) -> Array:
        """The root mean square distance from the mean to a point."""
        return self.sigma * jnp.sqrt((self.matrix**2).sum())

    def remaining_gain(self, cost: Float[Array, " n"], among: Bool[Array, " n"]) -> Array:
        """A generous estimate of how much lower the cost will get, from one iteration's costs.

        Near a minimum, that is in proportion to their spread and to the number of variables.
        """
        return (len(self.mean) + 2) * spread(cost, among)

    def points(self, z: Float[Array, "n var"]) -> Float[Array, "n var"]:
        return self.mean + self.sigma * _apply(self.matrix, z)

    def updated(
        self,
        z: Float[Array, "n var"],
        cost: Float[Array, " n"],
        max_deviation: float,
        box: tuple[Any, Any] = (0, 1),
    ) -> "Strategy":
        """The strategy after one generation, whose points were evaluated inside the box.

        The variables' root mean square deviation stays within `max_deviation`.
        """
        size, n = z.shape
        by_rank = np.maximum(math.log(size / 2 + 0.5) - np.log(np.arange(size) + 1), 0)
        mu_eff = by_rank.sum() ** 2 / (by_rank**2).sum()
        c_s = (mu_eff + 2) / (n + mu_eff + 5)
        c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
        c_w = min(2 * (mu_eff - 2 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff), 1 - c_1)

        # A point loses places for lying outside the box. Otherwise the steps would grow without end
        # wherever the objective is low on a bound.
        outside = abs(self.points(z) - jnp.clip(self.points(z), *box)).sum(-1)
        rank = ranks(ranks(cost, outside) + size * outside / safe_divisor(outside.max()), cost)
        weights = take_rows(jnp.asarray(by_rank / by_rank.sum()), rank)[:, None]
        mean_z = (weights * z).sum(0)
        path = (1 - c_s) * self.path + math.sqrt(mu_eff * c_s * (2 - c_s)) * mean_z
        if self.matrix.ndim == 1:
            # A diagonal has fewer entries to learn, so its rates are (n + 2) / 3 times as high.
            change = c_1 * (path**2 - 1) + c_w * ((weights * z**2).sum(0) - 1)
            matrix = self.matrix * jnp.exp(change * (n + 2) / 6)
        else:
            covariance = (weights[..., None] * z[:, :, None] * z[:, None]).sum(0)
            change = c_1 * path[:, None] * path + c_w * covariance - (c_1 + c_w) * jnp.eye(n)
            matrix = self.matrix + _apply(change, self.matrix) / 2
        sigma = self.sigma * jnp.exp(jnp.clip(c_s / 2 * ((path**2).sum() / n - 1), -1, 1))
        sigma = jnp.minimum(sigma, max_deviation * jnp.sqrt(n / (matrix**2).sum()))
        return Strategy(jnp.clip(self.points(mean_z), *box), sigma, matrix, path)
