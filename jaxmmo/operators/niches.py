"""Dominance that holds only between near solutions, which is what lets local subsets live."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels.distances import extent, masked_mean
from jaxmmo.kernels.dominance import dominators
from jaxmmo.kernels.order import count
from jaxmmo.kernels.pairwise import Matrix, by_rows, cached_if_small


def local_dominators(f: Float[Array, "n obj"], near: Matrix, feasible: Bool[Array, " n"]) -> Array:
    """How many near solutions dominate each one. An infeasible solution has no niche to hide in."""
    beaten = dominators(f, f)
    return by_rows(
        lambda rows: count(beaten(rows) & (near(rows) | ~rows(feasible)[:, None])), len(f)
    )


def within(squares: Matrix, radius: Array, n: int) -> Matrix:
    return cached_if_small(lambda rows: jnp.sqrt(squares(rows)) < radius, n)


def mean_width(x: Float[Array, "n var"], mask: Array | None = None) -> Float[Array, ""]:
    """The geometric mean of the variables' ranges, leaving out those that do not vary."""
    span = extent(x, mask)[1]
    return jnp.exp(masked_mean(jnp.log(span), span > 0))
