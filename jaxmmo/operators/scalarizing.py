"""Scalarising functions, which turn a solution's objectives into one cost for a weight vector.

Each takes `(d, w, theta)`. Here d = f - z is the objectives minus the ideal point, and w is the
weight vector. Both are given as `Columns`, which broadcast against each other. Only PBI uses
`theta`, but the functions share one signature so that an algorithm can look one up by name.
"""

import functools
from collections.abc import Callable, Sequence
from typing import cast

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxmmo.operators import parts

Columns = Sequence[Array]
"""One array for each objective, as from `columns`."""


def columns(array: Array) -> list[Array]:
    """Splits the last axis into a list, because XLA is slow at reducing over so short an axis."""
    return [array[..., i] for i in range(array.shape[-1])]


def weighted_sum(d: Columns, w: Columns, theta: ArrayLike | None = None) -> Array:
    """The sum of w_i d_i."""
    return cast(Array, sum(d_i * w_i for d_i, w_i in zip(d, w, strict=True)))


def tchebycheff(d: Columns, w: Columns, theta: ArrayLike | None = None) -> Array:
    """The greatest w_i |d_i|."""
    weighted = (jnp.abs(d_i) * w_i for d_i, w_i in zip(d, w, strict=True))
    return functools.reduce(jnp.maximum, weighted)


def reciprocal_tchebycheff(d: Columns, w: Columns, theta: ArrayLike | None = None) -> Array:
    """The greatest |d_i| / w_i. Every weight must be positive."""
    return tchebycheff(d, [1 / w_i for w_i in w])


def pbi_distances(d: Columns, w: Columns) -> tuple[Array, Array]:
    """PBI's d1 and d2: the distance along the direction w, and the distance from that line."""
    length = jnp.sqrt(sum(w_i * w_i for w_i in w))
    direction = [w_i / length for w_i in w]
    d1 = weighted_sum(d, direction)
    d2 = jnp.sqrt(sum((d_i - d1 * u_i) ** 2 for d_i, u_i in zip(d, direction, strict=True)))
    return d1, d2


def pbi(d: Columns, w: Columns, theta: ArrayLike) -> Array:
    """Penalty-based boundary intersection (PBI): d1 + theta d2."""
    d1, d2 = pbi_distances(d, w)
    return d1 + theta * d2


def apply_user_function(
    scalarizing: Callable[[Array, Array], Array], d: Columns, w: Columns
) -> Array:
    """Applies a user's scalarising function to every element of the columns.

    The user's function takes one vector d and one weight vector w. A cost of NaN becomes infinity.
    """

    def checked_cost(d: Array, w: Array) -> Array:
        return parts.checked_output("scalarizing", scalarizing(d, w), ())

    cost = jnp.vectorize(checked_cost, signature="(m),(m)->()")(jnp.stack(d, -1), jnp.stack(w, -1))
    return jnp.where(jnp.isnan(cost), jnp.inf, cost)


SCALARIZING: dict[str, Callable[[Columns, Columns, ArrayLike], Array]] = {
    "tchebycheff": tchebycheff,
    "reciprocal_tchebycheff": reciprocal_tchebycheff,
    "pbi": pbi,
    "weighted_sum": weighted_sum,
}
"""The functions that an algorithm's `scalarizing` can name."""
