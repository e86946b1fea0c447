"""Measures how well one set of points covers another.

In objective space, the measure is the additive ε-indicator. Arrays of objectives have the points on
their last axis here. In decision space, the tools are nearest neighbours, k-means and the minimum
spanning tree.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels.compiler import materialize, native_call, optimization_barrier
from jaxmmo.kernels.distances import (
    approximate_nearest,
    masked_mean,
    pairwise_squared,
    safe_divisor,
)
from jaxmmo.kernels.dominance import dominance_margins
from jaxmmo.kernels.order import (
    argmin,
    as_integers,
    count,
    indices,
    masked_max,
    masked_min,
    pick,
    put,
)
from jaxmmo.kernels.pairwise import Rows, by_rows
from jaxmmo.kernels.truncation import squared_distance_rows


def additive_epsilon(
    f: Float[Array, "obj n"], rivals: Float[Array, "obj m"], among: Bool[Array, " m"]
) -> Float[Array, " n"]:
    """Returns how much worse each point could get in every objective before a rival dominated it.

    Only the rivals in `among` count. The result is negative if one of them is already better in
    every objective, and infinite if there are none.
    """
    f, rivals = materialize((f, rivals))

    def smallest_epsilon(rows: Rows) -> Array:
        return masked_min(-dominance_margins(rows(f.T).T, rivals), among)

    return by_rows(smallest_epsilon, f.shape[1], rivals.shape[1])


def additive_epsilon_to_better_ranked(
    f: Float[Array, "obj n"], among: Bool[Array, " n"]
) -> Float[Array, " n"]:
    """Returns each point's `additive_epsilon` against the better-ranked points in `among`.

    Points are ranked by the sum of their objectives, and then by position. Of two points that are
    nearly equal, only the worse-ranked one gets a low value. So for every k, the k points with the
    highest values cover the front fairly well.
    """
    sums = as_integers(functools.reduce(jnp.add, f))
    f, sums, rival_sums = materialize((f, sums, jnp.where(among, sums, jnp.iinfo(sums.dtype).max)))
    position = indices(len(sums))
    epsilon = -dominance_margins(f, f)
    # For integers, adding 1 on the right turns < into <=. So an earlier point wins a tie.
    is_better_ranked = rival_sums < sums[:, None] + (position < position[:, None])
    return masked_min(epsilon, is_better_ranked)


def largest_dominator_gain(
    f: Float[Array, "obj n"], rivals: Float[Array, "obj m"], pairs: Callable[[Rows], Array]
) -> Float[Array, " n"]:
    """Returns the most by which a rival that dominates each point is better in the mean objective.

    The result is 0 for a point that no rival dominates. `pairs` is a boolean `Matrix` that marks
    which pairs of a point and a rival count.
    """
    f, rivals, means, rival_means = materialize((f, rivals, f.mean(0), rivals.mean(0)))

    def largest_gain(rows: Rows) -> Array:
        is_dominator = pairs(rows) & (dominance_margins(rows(f.T).T, rivals) >= 0)
        return jnp.maximum(masked_max(rows(means)[:, None] - rival_means, is_dominator), 0)

    return by_rows(largest_gain, f.shape[1], rivals.shape[1])


def nearest(
    points: Float[Array, "n var"], among: Float[Array, "m var"], mask: Bool[Array, " m"] | bool
) -> Int[Array, " n"]:
    """Returns, for each point, the position of the nearest row of `among` that is in `mask`."""
    squares = pairwise_squared(points, among)
    return by_rows(
        lambda rows: approximate_nearest(squares(rows), mask)[0], len(points), len(among)
    )


def k_means(
    points: Float[Array, "n var"],
    mask: Bool[Array, " n"],
    centres: Float[Array, "k var"],
    fixed: Bool[Array, " k"],
    rounds: int | Array,
) -> Float[Array, "k var"]:
    """Returns the centres after `rounds` iterations of Lloyd's algorithm on the points in `mask`.

    A centre does not move if it is `fixed`, or if no point is assigned to it.
    """
    weight = mask.astype(points.dtype)[:, None]

    def recentre(_: Array, centres: Array) -> Array:
        cluster = nearest(points, centres, True)
        sizes = jax.ops.segment_sum(weight, cluster, len(centres))
        means = jax.ops.segment_sum(points * weight, cluster, len(centres)) / safe_divisor(sizes)
        return jnp.where((sizes > 0) & ~fixed[:, None], means, centres)

    return jax.lax.fori_loop(0, rounds, recentre, centres)


class _PrimState(NamedTuple):
    outside: Bool[Array, " n"]
    """The points that have yet to join the tree."""
    square: Float[Array, " n"]
    """The squared distance from each of those points to the nearest point in the tree."""
    parent: Int[Array, " n"]
    """The position of that nearest point."""


def spanning_tree(points: Float[Array, "n var"], mask: Bool[Array, " n"]) -> Int[Array, " n"]:
    """Returns each point's parent in the minimum spanning tree of `mask`, by Prim's algorithm.

    The root is its own parent, and so is every point outside the mask.
    """
    squares_from, n = squared_distance_rows(points), len(points)

    def add_nearest(_: Array, tree: _PrimState) -> _PrimState:
        new = argmin(jnp.where(tree.outside, tree.square, jnp.inf))
        outside = put(tree.outside, new, False)
        is_nearer = outside & (squares_from(new) < tree.square)
        return _PrimState(
            outside=outside,
            square=jnp.where(is_nearer, squares_from(new), tree.square),
            parent=jnp.where(is_nearer, new, tree.parent),
        )

    # The initial distance is huge but finite, so that the root is chosen from inside the mask.
    start = _PrimState(mask, jnp.full(n, 1e30, points.dtype), indices(n))
    return native_call(lambda tree: jax.lax.fori_loop(0, n, add_nearest, tree), start).parent


def edge_lengths(points: Float[Array, "n var"], to: Int[Array, " n"]) -> Float[Array, " n"]:
    """Returns the distance from `points[i]` to `points[to[i]]`, for every i."""
    return jnp.sqrt(((points - pick(points, to)) ** 2).sum(-1))


def roots(parent: Int[Array, " n"]) -> Int[Array, " n"]:
    """Returns the root of each point's tree, in a forest whose roots are their own parents."""
    # Pointer jumping: each iteration doubles the number of links that have been followed.
    return jax.lax.fori_loop(
        0, len(parent).bit_length(), lambda _, ancestor: pick(ancestor, ancestor), parent
    )


def neighbour_counts(
    points: Float[Array, "n var"],
    mask: Bool[Array, " n"],
    typical: Bool[Array, " n"],
    radius_factor: float | Array,
) -> Int[Array, " n"]:
    """Counts the points in `mask` that lie within a radius of each point, itself included.

    The radius is `radius_factor` times the mean distance from a point in `typical` to its nearest
    neighbour in `mask`. A duplicate of a point does not count as its nearest neighbour.
    """
    # Each pass computes the distances behind its own barrier. Otherwise a GPU's compiler may store
    # the whole matrix so that the two passes can share it.
    squares, n = pairwise_squared(optimization_barrier((points, mask))[0]), len(points)
    nearest_square = by_rows(lambda rows: masked_min(squares(rows), mask & (squares(rows) > 0)), n)
    spacing = masked_mean(jnp.sqrt(nearest_square), typical & (nearest_square < jnp.inf))
    radius = materialize(radius_factor * spacing)
    squares_again = pairwise_squared(optimization_barrier((points, radius))[0])
    return by_rows(lambda rows: count(mask & (squares_again(rows) <= radius**2)), n)
