"""Independent evolution strategies that adapt a matrix of steps (Beyer & Sendhoff 2017).

Everything here is for one strategy, in the unit box, and is batched with `vmap`.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import ranks

MOST_TURNED = 40
"""With more variables a strategy only scales each one: a matrix would take too long to learn."""
WIDEST = 0.3
"""The greatest deviation of a variable, in the mean."""


def _times(matrix: Array, vectors: Array) -> Array:
    return matrix * vectors if matrix.ndim == 1 else (matrix * vectors[..., None, :]).sum(-1)


class Strategy(NamedTuple):
    mean: Float[Array, " var"]
    step: Float[Array, ""]
    shape: Float[Array, "*var"]
    path: Float[Array, " var"]

    @classmethod
    def new(cls, mean: Array, step: Array) -> "Strategy":
        shape = jnp.eye(len(mean)) if len(mean) <= MOST_TURNED else jnp.ones_like(mean)
        return cls(mean, step, shape, jnp.zeros_like(mean))

    @property
    def reach(self) -> Array:
        """The usual length of a move."""
        return self.step * jnp.sqrt((self.shape**2).sum())

    def points(self, z: Float[Array, "n var"]) -> Float[Array, "n var"]:
        return self.mean + self.step * _times(self.shape, z)

    def after(
        self, z: Float[Array, "n var"], cost: Float[Array, " n"], box: tuple[Any, Any] = (0, 1)
    ) -> "Strategy":
        """Moved towards the better half. A point loses places for lying outside the box, or the
        steps would grow without end wherever a wall is low."""
        size, n = z.shape
        listed = np.maximum(math.log(size / 2 + 0.5) - np.log(np.arange(size) + 1), 0)
        mass = listed.sum() ** 2 / (listed**2).sum()
        outside = abs(self.points(z) - jnp.clip(self.points(z), *box)).sum(-1)
        places = ranks(ranks(cost, outside) + size * outside / safe_divisor(outside.max()), cost)
        weights = take_rows(jnp.asarray(listed / listed.sum()), places)[:, None]
        shift, rate = (weights * z).sum(0), (mass + 2) / (n + mass + 5)
        path = (1 - rate) * self.path + math.sqrt(mass * rate * (2 - rate)) * shift
        one, many = 2 / ((n + 1.3) ** 2 + mass), 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass)
        many = min(many, 1 - one)
        if self.shape.ndim == 1:
            pull = one * (path**2 - 1) + many * ((weights * z**2).sum(0) - 1)
            shape = self.shape * jnp.exp(pull * (n + 2) / 6)
        else:
            spread = (weights[..., None] * z[:, :, None] * z[:, None]).sum(0)
            seen = one * path[:, None] * path + many * spread
            shape = self.shape + _times(seen - (one + many) * jnp.eye(n), self.shape) / 2
        growth = jnp.clip(rate / 2 * ((path**2).sum() / n - 1), -1, 1)
        step = jnp.minimum(self.step * jnp.exp(growth), WIDEST * jnp.sqrt(n / (shape**2).sum()))
        return Strategy(jnp.clip(self.points(shift), *box), step, shape, path)
