"""New points from old: differential evolution and particle moves. SBX and mutation are kernels."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.kernels import random
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.variation import Points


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
