"""How well some points cover others: in objectives by the additive ε-indicator, in variables by
k-means and a spanning tree. Objectives come with the points on their last axis."""

import functools
from typing import Any, NamedTuple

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
from jaxmmo.kernels.pairwise import by_rows
from jaxmmo.kernels.truncation import distance_rows


def additive_epsilon(f: Float[Array, "obj n"], rivals: Float[Array, "obj m"], among: Any) -> Array:
    """How far each point could be set back in every objective before a rival dominates it.

    It is negative for a point that is dominated, and infinite where there is no rival.
    """
    f, rivals = materialize((f, rivals))
    return by_rows(
        lambda rows: masked_min(-dominance_margins(rows(f.T).T, rivals), among), *_sizes(f, rivals)
    )


def additive_epsilon_to_better_ranked(f: Float[Array, "obj n"], among: Bool[Array, " n"]) -> Array:
    """`additive_epsilon` over just the points of a lesser sum, so that of two near twins only one scores low.

    The k of greatest lead are then a fair cover of the front, for every k.
    """
    total = as_integers(functools.reduce(jnp.add, f))
    f, mine, theirs = materialize((f, total, jnp.where(among, total, jnp.iinfo(total.dtype).max)))
    position = indices(len(total))
    return masked_min(
        -dominance_margins(f, f), theirs < mine[:, None] + (position < position[:, None])
    )


def largest_dominator_gain(
    f: Float[Array, "obj n"], rivals: Float[Array, "obj m"], counts: Any
) -> Array:
    """The most by which a dominating rival is better, in the mean over objectives; or 0.

    `counts(rows)` marks the pairs to look at.
    """
    f, rivals, mine, theirs = materialize((f, rivals, f.mean(0), rivals.mean(0)))

    def most(rows: Any) -> Array:
        beaten = counts(rows) & (dominance_margins(rows(f.T).T, rivals) >= 0)
        return jnp.maximum(masked_max(rows(mine)[:, None] - theirs, beaten), 0)

    return by_rows(most, *_sizes(f, rivals))


def _sizes(f: Array, rivals: Array) -> tuple[int, int]:
    return f.shape[1], rivals.shape[1]


def nearest(points: Float[Array, "n var"], among: Float[Array, "m var"], mask: Any) -> Array:
    """For each point, the position of the nearest of those in `mask`."""
    squares = pairwise_squared(points, among)
    return by_rows(
        lambda rows: approximate_nearest(squares(rows), mask)[0],
        len(points),
        len(among),
    )


def k_means(
    points: Float[Array, "n var"], mask: Array, centres: Array, fixed: Array, rounds: Any
) -> Float[Array, "k var"]:
    """Lloyd's algorithm on the points in `mask`. A centre stays if it is `fixed`, or has none."""
    weight = mask.astype(points.dtype)[:, None]

    def recentre(_: Array, centres: Array) -> Array:
        cell = nearest(points, centres, True)
        held = jax.ops.segment_sum(weight, cell, len(centres))
        means = jax.ops.segment_sum(points * weight, cell, len(centres)) / safe_divisor(held)
        return jnp.where((held > 0) & ~fixed[:, None], means, centres)

    return jax.lax.fori_loop(0, rounds, recentre, centres)


def spanning_tree(points: Float[Array, "n var"], mask: Array) -> Int[Array, " n"]:
    """Each point's parent in the shortest tree over `mask`, by Prim's algorithm.

    The root is its own parent, and so is a point outside the mask.
    """
    row, n = distance_rows(points), len(points)

    def join(_: Array, tree: _Tree) -> _Tree:
        new = argmin(jnp.where(tree.waiting, tree.reach, jnp.inf))
        waiting = put(tree.waiting, new, False)
        nearer = waiting & (row(new) < tree.reach)
        return _Tree(
            waiting, jnp.where(nearer, row(new), tree.reach), jnp.where(nearer, new, tree.parent)
        )

    start = _Tree(mask, jnp.full(n, 1e30, points.dtype), indices(n))
    return native_call(lambda first: jax.lax.fori_loop(0, n, join, first), start).parent


def edge_lengths(points: Float[Array, "n var"], to: Int[Array, " n"]) -> Float[Array, " n"]:
    """The distance from each point to another of them."""
    return jnp.sqrt(((points - pick(points, to)) ** 2).sum(-1))


class _Tree(NamedTuple):
    waiting: Array
    reach: Array
    parent: Array


def roots(parent: Int[Array, " n"]) -> Int[Array, " n"]:
    """Where each point's line of parents ends, in a forest whose roots are their own parents."""
    return jax.lax.fori_loop(0, len(parent).bit_length(), lambda _, up: pick(up, up), parent)


def neighbour_counts(
    points: Float[Array, "n var"], mask: Array, typical: Array, reach: float
) -> Array:
    """How many of `mask` lie around each point, itself included.

    The radius is `reach` times the mean distance from a `typical` point to its nearest.
    """
    # Fenced apart, or a GPU's compiler may hold the whole matrix for the two passes to share.
    squares, n = pairwise_squared(optimization_barrier((points, mask))[0]), len(points)
    nearest = by_rows(lambda rows: masked_min(squares(rows), mask & (squares(rows) > 0)), n)
    limit = materialize(reach * masked_mean(jnp.sqrt(nearest), typical & (nearest < jnp.inf)))
    again = pairwise_squared(optimization_barrier((points, limit))[0])
    return by_rows(lambda rows: count(mask & (again(rows) <= limit**2)), n)
