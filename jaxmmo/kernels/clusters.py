"""Clusterings with a fixed capacity. A cluster's label is the position of one of its members."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels.compiler import native_while
from jaxmmo.kernels.distances import pairwise_squared, squared_from, without_self
from jaxmmo.kernels.order import argmin, count, indices, masked_min, pick, put
from jaxmmo.kernels.pairwise import Rows, by_rows


def components(linked: Bool[Array, "n n"]) -> Int[Array, " n"]:
    """Connected components of a symmetric graph, each labelled by its first member."""
    n = len(linked)

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        label = carry[1]
        lower = jnp.minimum(label, jnp.where(linked, label, n).min(-1))
        lower = pick(lower, pick(lower, lower))  # Following labels shortens long chains.
        return (lower != label).any(), lower

    return native_while(lambda carry: carry[0], spread, (jnp.array(True), indices(n)))[1]


def ward(points: Float[Array, "n dim"], mask: Bool[Array, " n"], clusters: Any) -> Int[Array, " n"]:
    """Ward's agglomerative clustering of the rows in `mask`, stopped at `clusters` clusters.

    A merge never brings a cluster nearer to the others, so an old nearest cost is a lower bound
    and only the least one needs checking.
    """
    position = indices(len(points))

    def check(carry: Any) -> Any:
        excess, bound, centre, size, label = carry
        a = argmin(bound)
        mine, weight = pick(centre, a), pick(size, a)
        cost = squared_from(mine, centre) * weight * size / (weight + size)
        cost = jnp.where((size > 0) & (position != a), cost, jnp.inf)
        b, price = argmin(cost), masked_min(cost)
        merge = ~(price > pick(bound, a))
        share = jnp.where(merge, pick(size, b), 0)
        gone = merge & (position == b)
        return (
            excess - merge,
            jnp.where(gone, jnp.inf, put(bound, a, price)),
            put(centre, a, mine + (pick(centre, b) - mine) * share / (weight + share)),
            jnp.where(gone, 0, put(size, a, weight + share)),
            jnp.where(merge & (label == b), a, label),
        )

    squares = without_self(pairwise_squared(points), mask)
    nearest = by_rows(lambda rows: masked_min(squares(rows)), len(points)) / 2
    bound, size = jnp.where(mask, nearest, jnp.inf), mask.astype(points.dtype)
    start = (count(mask) - clusters, bound, points, size, position)
    return native_while(lambda carry: carry[0] > 0, check, start)[4]


def k_means(
    points: Float[Array, "n dim"], group: Int[Array, " n"], seeds: Bool[Array, " n"], rounds: int
) -> Int[Array, " n"]:
    """Lloyd's algorithm inside each group at once, from the centres that `seeds` marks."""
    n = len(points)

    def assign(centre: Array) -> Array:
        squares = pairwise_squared(points, centre)

        def nearest(rows: Rows) -> Array:
            allowed = (rows(group)[:, None] == group) & seeds
            return argmin(jnp.where(allowed, squares(rows), jnp.inf))

        return by_rows(nearest, n)

    def improve(carry: Any) -> Any:
        done, _, label, centre = carry
        size = jax.ops.segment_sum(jnp.ones_like(points[:, :1]), label, n)
        mean = jax.ops.segment_sum(points, label, n) / jnp.maximum(size, 1)
        centre = jnp.where(size > 0, mean, centre)
        new = assign(centre)
        return done + 1, (new != label).any(), new, centre

    start = (jnp.int32(0), jnp.array(True), assign(points), points)
    return jax.lax.while_loop(lambda c: c[1] & (c[0] < rounds), improve, start)[2]
