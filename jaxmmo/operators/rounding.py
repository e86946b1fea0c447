"""Repair of discrete variables after variation, which treats every axis as a real number.

Integers are rounded at random, each one-hot choice is set to exactly one option, and the items of a
permutation are put in the order of their values.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.kernels import random
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.variation import clip_rows
from jaxmmo.operators.axes import Axes

_RESET_PROBABILITY = 0.05
"""The probability that a child's choice is drawn uniformly, whatever its parents had. A higher
value finds options that the population has lost sooner, but spoils more children."""


def _stochastic_round(
    key: Key, x: Float[Array, "pop var"], whole: Sequence[bool]
) -> Float[Array, "pop var"]:
    """Rounds the integer variables up with a probability equal to their fractional part.

    With ordinary rounding, a small step would never reach the next whole number.
    """
    rounded = jnp.floor(x) + (random.uniform(key, x.shape) < x - jnp.floor(x))
    return jnp.where(np.array(whole), rounded, x)


def _sample_one_hot(
    key: Key, weights: Float[Array, "pop option"], reset_probability: float
) -> Float[Array, "pop option"]:
    """Draws one option for each row, in proportion to its weight, so their order plays no part."""
    reset_draw, option_draw = random.uniform(key, (2, len(weights), 1))
    odds = jnp.where(reset_draw < reset_probability, 1, jnp.clip(weights, 1e-12, 1))
    cumulative = jnp.cumsum(odds, -1)
    chosen = (cumulative[:, :-1] < option_draw * cumulative[:, -1:]).sum(-1, keepdims=True)
    return (chosen == jnp.arange(weights.shape[1])).astype(weights.dtype)


def round_and_clip(
    key: Key, x: Float[Array, "pop var"], axes: Axes, moved: bool = True
) -> Float[Array, "pop var"]:
    """Turns any points into valid designs: inside the box, and with valid discrete values.

    Args:
        key: A JAX random key.
        x: The points.
        axes: The box, and the kind of each axis.
        moved: Whether the points come from variation. If not, no choice is reset at random, so a
            user's initial points keep their options.

    Returns:
        The repaired points.
    """
    whole, one_hot = axes.whole, axes.one_hot
    rounded = _stochastic_round(key, x, whole) if any(whole) else x
    # With many choices the probability is lowered, so that at most half of the children have any
    # choice reset.
    reset_probability = min(_RESET_PROBABILITY, 0.5 / max(len(one_hot), 1)) if moved else 0.0
    for i, (start, end) in enumerate(one_hot):
        option = _sample_one_hot(random.fold_in(key, i), x[:, start:end], reset_probability)
        rounded = rounded.at[:, start:end].set(option)
    for i, (start, end) in enumerate(axes.permutations, len(one_hot)):
        # Noise of less than half a position breaks ties, and leaves a valid permutation as it is.
        noise = 0.9 * (random.uniform(random.fold_in(key, i), (len(x), end - start)) - 0.5)
        # Ranks by counting could repeat, since XLA may round a value differently at each use.
        positions = jnp.argsort(jnp.argsort(x[:, start:end] + noise))
        rounded = rounded.at[:, start:end].set(positions.astype(x.dtype))
    return clip_rows(axes.wrapped(rounded), axes.lower, axes.upper)
