"""The default crossover and mutation of `Genetic`: each kind of variable gets its own operator.

Real and integer axes, and unordered choices, have SBX and polynomial mutation. A periodic axis has
those too, measured the short way round. Binary axes and permutations have those of `discrete.py`.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmmo.kernels import random
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.variation import polynomial_mutation, sbx
from jaxmmo.operators import discrete, rounding
from jaxmmo.operators.axes import Axes
from jaxmmo.operators.context import Context

Points = Float[Array, "*n axis"]


def _rows(x: Points) -> Points:
    return x.reshape(-1, x.shape[-1])


def crossover(
    key: Key, a: Points, b: Points, eta: float | Array, p_c: float | Array, context: Context
) -> tuple[Points, Points]:
    """The two children of each pair. They may lie outside the box."""
    axes = context.axes
    is_discrete = axes.has_own_operators
    first, second = (a, b) if is_discrete.all() else sbx(key, a, axes.nearest_image(b, a), eta, p_c)
    if not is_discrete.any():
        return first, second
    children = _rows(first), _rows(second)
    probability = discrete.crossover_probability(p_c, context.progress)
    first, second = discrete.crossover(key, _rows(a), _rows(b), children, probability, axes)
    return first.reshape(a.shape), second.reshape(a.shape)


def _mutate_reals(
    key: Key, x: Points, eta: float | Array, p_m: float | Array | None, axes: Axes
) -> Points:
    if not axes.periodic:
        return polynomial_mutation(key, x, axes.lower, axes.upper, eta, p_m)
    # Polynomial mutation shortens its steps near a bound. A periodic axis has no bound, so its step
    # is that of a point in the middle.
    is_periodic, middle = axes.mask_of(axes.periodic), (axes.lower + axes.upper) / 2
    centred = jnp.where(is_periodic, middle, x)
    mutated = polynomial_mutation(key, centred, axes.lower, axes.upper, eta, p_m)
    return jnp.where(is_periodic, x + (mutated - middle), mutated)


def mutate(
    key: Key, x: Points, eta: float | Array, p_m: float | Array | None, axes: Axes, is_valid: bool
) -> Points:
    """Mutates the children.

    Args:
        key: A JAX random key.
        x: The children.
        eta: The distribution index of polynomial mutation.
        p_m: The probability that a variable mutates. None is 1/D.
        axes: The box, and the kind of each axis.
        is_valid: Whether their bits and permutations are valid, as those of `crossover` are. Those
            of another variation are rounded first.
    """
    is_discrete = axes.has_own_operators
    mutated = x if is_discrete.all() else _mutate_reals(key, x, eta, p_m, axes)
    if not is_discrete.any():
        return mutated
    key_rounding, key_moves = random.split(key)
    rows = _rows(x) if is_valid else rounding.round_and_clip(key_rounding, _rows(x), axes, False)
    rows = discrete.mutate(key_moves, rows, 1 / x.shape[-1] if p_m is None else p_m, axes)
    return jnp.where(is_discrete, rows.reshape(x.shape), mutated)
