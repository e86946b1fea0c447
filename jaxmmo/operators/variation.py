"""New points from old: differential evolution and particle moves. SBX and mutation are kernels."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.variation import Points
from jaxmmo.operators.parts import Part
from jaxmmo.operators.population import Context


class DifferentialEvolution(Part):
    """Differential evolution, for the `variation` of a genetic algorithm. It takes three parents.

    The child is its first parent a, with some variables replaced by those of a + f (b - c). This
    is the operator of MOEA/D-DE in the form of PlatEMO's `OperatorDE` (Tian et al. 2017), except
    that at least one variable is always replaced. As there, polynomial mutation follows: the
    algorithm's `p_m=0` turns it off.

    Args:
        f: The differential weight F, which scales the difference b - c.
        cr: The crossover rate CR: the probability that a variable is replaced.

    Examples:
        >>> de = mmo.operators.DifferentialEvolution(f=0.5, cr=0.9)
        >>> mmo.minimize("MMF1", mmo.NSGA2(pop_size=20, variation=de), evaluations=400).x.shape
        (20, 2)
    """

    f: float = 0.5
    cr: float = 0.9

    def check(self) -> None:
        self.settle("f", checks.number, 0, 2)
        self.settle("cr", checks.number, 0, 1)

    def __call__(
        self, key: Key, a: Points, b: Points, c: Points, context: Context | None
    ) -> Points:
        """Makes one child from each row of the three parents.

        Args:
            key: A JAX random key.
            a, b, c: The parents, each of shape (n, D).
            context: It is not used, since the algorithm clips children to the box afterwards.

        Returns:
            The children, (n, D).
        """
        key_crossover, key_forced = random.split(random.as_key(key))
        forced = random.randint(key_forced, a.shape[-1], (*a.shape[:-1], 1)) == indices(a.shape[-1])
        replaced = forced | (random.uniform(key_crossover, a.shape) < self.cr)
        return jnp.where(replaced, a + self.f * (b - c), a)


def current_to_guide(
    x: Points, guide: Points, a: Points, b: Points, scale: Any, lower: Array, upper: Array
) -> Points:
    """DE/current-to-guide/1. A variable that leaves the box stops halfway to the wall."""
    trial = x + scale * (guide - x + a - b)
    inside = jnp.clip(trial, lower, upper)
    return jnp.where(trial == inside, trial, (x + inside) / 2)


def particle_swarm_move(
    key: Key,
    x: Points,
    velocity: Points,
    guides: tuple[Points, Points],
    inertia: Any,
    pull: Any,
    lower: Array,
    upper: Array,
) -> tuple[Points, Points]:
    """One particle-swarm move. A variable that leaves the box lands in its nearest quarter."""
    own, social, landing = random.uniform(key, (3, *x.shape))
    span = upper - lower
    velocity = inertia * velocity + pull * (own * (guides[0] - x) + social * (guides[1] - x))
    velocity = jnp.clip(velocity, -span / 2, span / 2)
    x, depth = x + velocity, landing * span / 4
    return jnp.where(x < lower, lower + depth, jnp.where(x > upper, upper - depth, x)), velocity
