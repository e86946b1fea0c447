"""Variation operators from differential evolution (DE) and particle swarm optimisation.

Simulated binary crossover and polynomial mutation are in `kernels/variation.py`.
"""

import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxmmo.base import checks
from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.variation import Points
from jaxmmo.operators.axes import Axes
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part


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
    x: Points,
    guide: Points,
    a: Points,
    b: Points,
    scale: ArrayLike,
    axes: Axes,
) -> Points:
    """The mutation DE/current-to-guide/1: x + scale (guide - x + a - b).

    A variable that would leave the box is set halfway between its value in `x` and the bound.
    """
    guide, b = axes.nearest_image(guide, x), axes.nearest_image(b, a)
    mutant = x + scale * (guide - x + a - b)
    clipped = jnp.clip(mutant, *axes.walls(axes.lower, axes.upper))
    return jnp.where(mutant == clipped, mutant, (x + clipped) / 2)


def particle_swarm_move(
    key: Key,
    x: Points,
    velocity: Points,
    guides: tuple[Points, Points],
    inertia: ArrayLike,
    acceleration: ArrayLike,
    axes: Axes,
) -> tuple[Points, Points]:
    """Moves every particle of a swarm by one step.

    The velocity is limited to half of each variable's range. A variable that leaves the box is put
    at a random position in the quarter of its range next to the bound that it crossed.

    Args:
        key: A JAX random key.
        x, velocity: The particles' positions and velocities.
        guides: Each particle's personal best position, and the best of its neighbourhood.
        inertia: The inertia weight.
        acceleration: The acceleration coefficient, which is the same for both guides.
        axes: The box. A periodic axis has no bounds to cross.

    Returns:
        The new positions and velocities.
    """
    personal_best, neighbourhood_best = (axes.nearest_image(guide, x) for guide in guides)
    r1, r2, reset_draw = random.uniform(key, (3, *x.shape))
    span, (lower, upper) = axes.upper - axes.lower, axes.walls(axes.lower, axes.upper)
    momentum = inertia * velocity
    attraction = r1 * (personal_best - x) + r2 * (neighbourhood_best - x)
    velocity = jnp.clip(momentum + acceleration * attraction, -span / 2, span / 2)
    x = x + velocity
    inset = reset_draw * span / 4
    return jnp.where(x < lower, lower + inset, jnp.where(x > upper, upper - inset, x)), velocity
