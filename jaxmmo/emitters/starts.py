"""Where a local search starts, and which weighted sum of the objectives it minimises."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmmo.archives import Archives
from jaxmmo.kernels import random
from jaxmmo.kernels.order import argmin
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part, number


class Starts(Part):
    """Draws the starting point and the weights of one descent.

    Args:
        min_weight: Each weight is this plus an exponential draw, before they are normalised.
        extreme_share: The share of descents that aim at the best value of one objective.
        extreme_weight: The weight of each other objective in such a descent.
        perturbed_share: The share of descents that start near a solution on the front, as in
            iterated local search. The others start anywhere in the box.
        perturbed_after: The share of the budget before which all start anywhere.
        perturbation: The standard deviation of the change to such a solution, as a share of the
            box.
        perturbed_variables: The probability that it changes each variable.

    Examples:
        >>> mmo.emitters.LocalSearch(starts=mmo.emitters.Starts(extreme_share=0))
        LocalSearch(starts=Starts(extreme_share=0.0))
    """

    min_weight: float = number(0.1)
    extreme_share: float = number(0.5, most=1)
    extreme_weight: float = number(0.01)
    perturbed_share: float = number(0, most=1)
    perturbed_after: float = number(0.1, most=1)
    perturbation: float = number(0.2)
    perturbed_variables: float = number(0.3, most=1)

    def weights(self, key: Key, context: Context) -> Float[Array, " obj"]:
        """Weights for the normalised objectives, which sum to 1."""
        key_weights, key_kind = random.split(key)
        weights = self.min_weight - jnp.log(random.uniform(key_weights, (context.n_obj,)))
        extreme = jnp.where(weights == weights.max(), 1, self.extreme_weight)
        weights = jnp.where(random.uniform(key_kind) < self.extreme_share, extreme, weights)
        return weights / weights.sum()

    def point(
        self, key: Key, weights: Array, archives: Archives, context: Context
    ) -> Float[Array, " axis"]:
        """A starting point in the unit box. A perturbed one is near the best for the weights."""
        key_kind, key_uniform, key_normal = random.split(key, 3)
        archive, shape = archives.convergence, context.axes.lower.shape
        cost = (weights[:, None] * archive.scale(archive.population.f)).sum(0)
        best = archive.population.take(argmin(cost, archive.front))
        uniform = random.uniform(key_uniform, shape)
        change = (uniform < self.perturbed_variables) * random.normal(key_normal, shape)
        near = jnp.clip(
            context.unit(best.x) + self.perturbation * change, *context.axes.walls(0, 1)
        )
        is_perturbed = random.uniform(key_kind) < self.perturbed_share
        is_perturbed &= (context.progress > self.perturbed_after) & archive.front.any()
        return jnp.where(is_perturbed, near, uniform)
