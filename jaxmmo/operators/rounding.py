"""From where a move lands to a design that exists: whole numbers, and one option of each choice."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.kernels import random
from jaxmmo.kernels.random import Key

REDRAW = 0.05
"""How often a choice is drawn afresh. More finds lost options sooner, and spoils more children."""


def stochastic_round(key: Key, x: Float[Array, "pop var"], whole: Sequence[bool]) -> Array:
    """At random, since a small step would otherwise never reach the next whole number."""
    near = jnp.floor(x) + (random.uniform(key, x.shape) < x - jnp.floor(x))
    return jnp.where(np.array(whole), near, x)


def to_one_option(key: Key, shares: Float[Array, "pop option"], redraw: float) -> Array:
    """An option drawn in proportion to its share, so that their order plays no part."""
    afresh, draw = random.uniform(key, (2, len(shares), 1))
    odds = jnp.cumsum(jnp.where(afresh < redraw, 1, jnp.clip(shares, 1e-12, 1)), -1)
    chosen = (odds[:, :-1] < draw * odds[:, -1:]).sum(-1, keepdims=True)
    return (chosen == jnp.arange(shares.shape[1])).astype(shares.dtype)


def round_and_clip(
    key: Key,
    x: Float[Array, "pop var"],
    lower: Array,
    upper: Array,
    whole: Sequence[bool],
    one_hot: Sequence[tuple[int, int]],
    moved: bool = True,
) -> Array:
    """Points that have not `moved` keep their options."""
    rounded = stochastic_round(key, x, whole) if any(whole) else x
    # With many choices, no more than one child in two has any drawn afresh.
    redraw = min(REDRAW, 0.5 / max(len(one_hot), 1)) if moved else 0.0
    for i, (start, end) in enumerate(one_hot):
        option = to_one_option(random.fold_in(key, i), x[:, start:end], redraw)
        rounded = rounded.at[:, start:end].set(option)
    return jnp.clip(rounded, lower, upper)
