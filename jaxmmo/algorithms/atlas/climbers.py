"""Independent local searches: Hooke & Jeeves' (1961) pattern search on a weighted sum.

Each variable has its own step, as in Rosenbrock's (1960) method, so a climber follows ridges that
stall an isotropic step. Steps are shares of the box.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

FIRST_STEPS = 0.02, 0.2
GROW, SHRINK, STRIDE = 2.0, -0.65, 1.5
"""What a step is multiplied by after a success and after a failure; and a sweep's move, to leap."""
SETTLED = 0.005
"""A climber is done when a sweep's steps change its cost by less, on average. The front spans 1."""


def _gain(new: Population, old: Population, weights: Array) -> Float[Array, " n"]:
    """How much better the new ones are. Among the infeasible, it is the share of violation lost."""
    relief = (old.violation - new.violation) / jnp.maximum(old.violation, new.violation)
    failing = jnp.where(new.valid, 1.0, jnp.where(old.valid, -SETTLED, 0))
    unequal = jnp.where(new.valid & old.valid, jnp.where(old.feasible, -SETTLED, relief), failing)
    return jnp.where(new.feasible & old.feasible, ((old.f - new.f) * weights).sum(-1), unequal)


class Climbers(NamedTuple):
    at: Population
    """The best point at the end of any sweep."""
    scout: Population
    """The best point of this sweep, which began with a leap from `at`."""
    weights: Float[Array, "n obj"]
    steps: Float[Array, "n var"]
    leap: Float[Array, "n var"]
    axis: Int[Array, " n"]
    """The variable to try next; D for the leap, and -1 for a new random start."""
    unrest: Float[Array, " n"]
    """The sum of the sizes of this sweep's changes of cost."""

    @classmethod
    def new(cls, key: Key, at: Population, context: Context) -> "Climbers":
        """Small first steps stay in the basin that they start in, and large ones cross basins."""
        key_weights, key_size, key_sign = random.split(key, 3)
        weights = 0.1 - jnp.log(random.uniform(key_weights, at.f.shape))
        size = jnp.exp(
            random.uniform(key_size, (at.size, 1)) * jnp.log(FIRST_STEPS[1] / FIRST_STEPS[0])
        )
        x = context.variables(at.x)
        steps = FIRST_STEPS[0] * size * jnp.where(random.uniform(key_sign, x.shape) < 0.5, -1, 1)
        weights /= weights.sum(-1, keepdims=True)
        start = jnp.full(at.size, -1, jnp.int32)
        return cls(at, at, weights, steps, jnp.zeros_like(x), start, jnp.ones(at.size))

    def where(self, mask: Bool[Array, " n"], other: "Climbers") -> "Climbers":
        return jax.tree.map(
            lambda a, b: jnp.where(mask.reshape(-1, *[1] * (a.ndim - 1)), a, b), self, other
        )

    def trials(self, key: Key, context: Context) -> Float[Array, "n var"]:
        axis, n_var = self.axis[:, None], self.steps.shape[1]
        move = jnp.where(axis == n_var, self.leap, jnp.where(axis == indices(n_var), self.steps, 0))
        lower, upper = context.axes[:2]
        span = upper - lower
        fresh = lower + span * random.uniform(key, move.shape)
        return jnp.where(axis < 0, fresh, context.variables(self.scout.x) + span * move)

    def after(
        self, key: Key, tried: Population, scale: Array, context: Context
    ) -> tuple["Climbers", Array]:
        """The climbers once their trials are known, and which of them are done."""
        n_var, weights = self.steps.shape[1], self.weights / scale
        fresh, leapt, swept = self.axis < 0, self.axis == n_var, self.axis == n_var - 1
        gain = _gain(tried, self.scout, weights)
        # A leap is taken even if it is worse: the sweep around it then finds the ridge again.
        scout = tried.where((gain > 0) | fresh | leapt, self.scout)
        advanced = swept & (_gain(scout, self.at, weights) > 0)
        at = scout.where(fresh | advanced, self.at)
        grown = jnp.clip(self.steps * jnp.where(gain > 0, GROW, SHRINK)[:, None], -0.5, 0.5)
        steps = jnp.where(self.axis[:, None] == indices(n_var), grown, self.steps)
        following = jnp.where(leapt | (swept & ~advanced), 0, self.axis + 1)
        unrest = self.unrest + jnp.abs(gain)
        here, before = context.unit(at.x), context.unit(self.at.x)
        climbers = Climbers(
            at=at,
            scout=at.where(swept, scout),
            weights=self.weights,
            steps=steps,
            leap=STRIDE * (here - context.axes.nearest_image(before, here, 1)),
            axis=jnp.where(fresh, random.randint(key, n_var, fresh.shape), following),
            unrest=jnp.where(swept, 0, unrest),
        )
        # At a wall or a jump the changes never die away, but the steps do.
        stuck = jnp.abs(steps).max(-1) < 1e-5
        return climbers, swept & ((unrest < SETTLED * n_var) | stuck)
