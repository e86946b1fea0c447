"""Scalarising functions of d = f - z, each given as one array for each objective."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.operators import parts

Columns = Sequence[Array]


def weighted_sum(d: Columns, w: Columns, theta: Any) -> Any:
    return sum(a * b for a, b in zip(d, w, strict=True))


def tchebycheff(d: Columns, w: Columns, theta: Any) -> Array:
    return functools.reduce(jnp.maximum, (jnp.abs(a) * b for a, b in zip(d, w, strict=True)))


def reciprocal_tchebycheff(d: Columns, w: Columns, theta: Any) -> Array:
    return tchebycheff(d, [1 / b for b in w], theta)


def pbi_distances(d: Columns, w: Columns) -> tuple[Any, Array]:
    """PBI's d1 and d2: the distance along the direction w, and from it."""
    length = jnp.sqrt(sum(b * b for b in w))
    unit = [b / length for b in w]
    along = weighted_sum(d, unit, None)
    return along, jnp.sqrt(sum((a - along * b) ** 2 for a, b in zip(d, unit, strict=True)))


def pbi(d: Columns, w: Columns, theta: Any) -> Array:
    along, across = pbi_distances(d, w)
    return along + theta * across


def columns(array: Array) -> list[Array]:
    """The last axis as a list. Reducing over so short an axis is slow, so we unroll it."""
    return [array[..., i] for i in range(array.shape[-1])]


def users_cost(scalarizing: Callable[[Array, Array], Array], d: Columns, w: Columns) -> Array:
    """A user's function of one vector d and one weight vector w, for every element of the columns.

    NaN counts as the greatest cost.
    """

    def one(d: Array, w: Array) -> Array:
        return parts.checked_output("scalarizing", scalarizing(d, w), ())

    cost = jnp.vectorize(one, signature="(m),(m)->()")(jnp.stack(d, -1), jnp.stack(w, -1))
    return jnp.where(jnp.isnan(cost), jnp.inf, cost)


SCALARIZING: dict[str, Callable[[Columns, Columns, Any], Array]] = {
    function.__name__: function
    for function in (tchebycheff, reciprocal_tchebycheff, pbi, weighted_sum)
}
