"""The vanguard's moves, in the unit box."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.variation import sbx
from jaxmmo.operators.context import Context

ODDS = np.array([4, 1, 1, 2, 0.6, 1])
"""Before any gain, in the order of `steps`. Crossover and far mutation get past false fronts."""
COUNT, PARENTS = len(ODDS), 6
MUTATED = 0.9
"""The share of crossed children that mutate too. With fewer, a variable gets stuck."""


def _nearer(to: Points, a: Points, b: Points) -> Points:
    first = ((a - to) ** 2).sum(-1, keepdims=True) < ((b - to) ** 2).sum(-1, keepdims=True)
    return jnp.where(first, a, b)


def children(
    key: Key, parents: Float[Array, "parent n var"], move: Int[Array, " n"], context: Context
) -> Points:
    """A child of each first parent, by its own move. The other parents lend directions."""
    key_numbers, key_sites, key_crossover = random.split(key, 3)
    x, a, b, c, d, e = context.axes.nearest_image(parents, parents[0], 1)
    n_var, move = x.shape[1], move[:, None]
    u, v, w, t = random.materialized_uniform(key_numbers, (4, len(x), 1))
    one = indices(n_var) == (w * n_var).astype(jnp.int32)
    few = one | (random.materialized_uniform(key_sites, x.shape) < 0.3 * t)
    sign = jnp.where(v < 0.5, -1, 1)
    far = one * sign * 0.8 * jnp.exp(-3.5 * u)
    fine = one * sign * 0.03 * jnp.exp(-6 * u)
    near = _nearer(x, _nearer(x, a, b), c) - _nearer(x, d, e)
    steps = [
        sbx(key_crossover, x, a)[0] - x + (t < MUTATED) * far,
        (0.1 + 0.8 * u) * (a - b),  # Differential evolution, which ignores the axes.
        few * jnp.where(v < 0.5, a - x, jnp.minimum(0.4 + u, 1) * (a - b)),
        far,
        fine,
        (0.2 + 0.6 * u) * near,  # Between neighbours, so along a curved set.
    ]
    step = sum(jnp.where(move == i, step, 0) for i, step in enumerate(steps))
    # A step that would round to nothing is a wasted evaluation.
    least = context.least_steps
    step = jnp.where(
        one & (move >= 3) & (move <= 4), sign * jnp.maximum(jnp.abs(step), least), step
    )
    step = jnp.where((step == 0).all(-1, keepdims=True), far, step)
    return jnp.clip(x + step, *context.axes.walls(0, 1))
