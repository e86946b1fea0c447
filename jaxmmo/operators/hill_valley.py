"""The hill-valley test (Ursem 1999): two points are in different valleys if a hill lies between.

A test evaluates one or more points on the line between the two. `between` makes those points, and
`is_hill` judges their values.
"""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxmmo.operators.context import Context

Points = Float[Array, "*n axis"]


def between(start: Points, end: Points, fraction: ArrayLike, context: Context) -> Points:
    """The points at this fraction of the way from `start` to `end`, all in the unit box.

    A periodic axis is crossed the short way round. An unordered axis has no values in between, so
    it keeps that of `start`. Avoid a fraction of exactly one half: on a periodic landscape, the
    middle between two valleys is often a third one.
    """
    axes = context.axes
    way = axes.nearest_image(end, start, 1) - start
    return start + jnp.where(axes.is_unordered, 0, jnp.asarray(fraction)) * way


def is_hill(
    height: Float[Array, "*n"], first: ArrayLike, second: ArrayLike, *, tolerance: ArrayLike = 0
) -> Bool[Array, "*n"]:
    """Whether a test point is higher than both ends, by more than the tolerance.

    A height is any measure for which lower is better. Give an infeasible point an infinite one.
    """
    return height > jnp.maximum(first, second) + tolerance
