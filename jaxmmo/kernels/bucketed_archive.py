"""Passes of a few points over a large archive, whose rows are on the last axis so they vectorise.

The rows form one stripe for each point. A point competes within its stripe, which needs no sort.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import random
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.distances import (
    UNROLLED,
    approximate_nearest,
    masked_mean,
    pairwise_squared,
    safe_divisor,
    squared_distances,
)
from jaxmmo.kernels.dominance import dominance_margins
from jaxmmo.kernels.order import argmax, argmin, count, indices, masked_min, members, pick
from jaxmmo.kernels.pairwise import Rows, by_rows

NON_DOMINATED, DOMINATED, CLEARLY_DOMINATED, REJECTED = range(4)


def to_unit_box(x: Float[Array, "var n"], lower: Array, upper: Array) -> Float[Array, "var n"]:
    return materialize((x - lower[:, None]) / safe_divisor(upper - lower)[:, None])


def cone_objectives(f: Float[Array, "obj n"], low: Array, scale: Array, share: float) -> Array:
    """Scaled objectives, each with a share of their sum, so that no point survives on a tie."""
    f = materialize(jnp.clip((f - low[:, None]) / scale[:, None], -1e30, 1e30))
    # Clipped, or a front that had shrunk in one objective could never grow back.
    return materialize(f + share * sum(jnp.clip(f, -1, 2)))


def spread(unit: Float[Array, "var n"], mask: Array) -> Array:
    """The root mean square distance between the points in `mask`."""
    squares = masked_mean((unit - materialize(masked_mean(unit, mask))[:, None]) ** 2, mask)
    return jnp.sqrt(2 * squares.sum())


def materialized_squared_distances(
    a: Float[Array, "n var"], b: Float[Array, "m var"]
) -> Float[Array, "n m"]:
    """Squared distances for several passes."""
    return materialize(squared_distances(a, b))


def squared_distances_both_ways(
    a: Float[Array, "n var"], b: Float[Array, "m var"]
) -> tuple[Array, Array]:
    """The squared distances from a to b, and from b to a."""
    squares = materialized_squared_distances(a, b)
    return squares, squares.T if a.shape[1] > UNROLLED else squared_distances(b, a)


def _clearly(f: Array, rivals: Array, noticeable: float) -> Bool[Array, "n m"]:
    mine, theirs = materialize((jnp.asarray(sum(f)) / len(f), sum(rivals) / len(f) + noticeable))
    return theirs < mine[:, None]


def dominance_status(
    squares: Float[Array, "n m"],
    f: Float[Array, "obj n"],
    rivals: Float[Array, "obj m"],
    judges: Bool[Array, " m"],
    limits: tuple[Any, Any, float],
    tie: float = 0,
) -> Int[Array, " n"]:
    """The worst that any of the `judges` finds of each point, given (radius, slack, noticeable).

    It is out if one within the radius dominates it, or any beats it by the slack in every
    objective; and clearly beaten if a dominator is noticeably better in the mean.
    """
    radius, slack, rivals = materialize((*limits[:2], jnp.where(judges, rivals, jnp.inf)))
    margin = dominance_margins(f, rivals) + tie
    out = margin >= jnp.where(squares < radius**2, 0, slack)
    how = jnp.where(_clearly(f, rivals, limits[2]), CLEARLY_DOMINATED, DOMINATED)
    return materialize(jnp.where(out, REJECTED, jnp.where(margin > 0, how, NON_DOMINATED)).max(-1))


def survivors(unit: Array, f: Array, used: Array, radius: Any, slack: Any) -> Bool[Array, " n"]:
    """The rows that no other puts out, given each one's own radius. A tie puts out neither."""
    (radius, slack), squares = materialize((radius, slack)), pairwise_squared(unit.T)
    rivals = materialize(jnp.where(used, f, jnp.inf))

    def wanted(rows: Rows) -> Array:
        limit = jnp.where(squares(rows) < rows(radius)[:, None] ** 2, 0, slack)
        return count(dominance_margins(materialize(rows(f.T).T), rivals) > limit) == 0

    return used & by_rows(wanted, len(used))


def nearest_dominators(
    squares: Array, f: Array, rivals: Array, used: Array, noticeable: float
) -> tuple[Array, Array]:
    """For each point, the nearest row that clearly beats it, and whether there is one."""
    f, rivals = materialize((f, jnp.where(used, rivals, jnp.inf)))
    better = _clearly(f, rivals, noticeable)
    for mine, theirs in zip(f, rivals, strict=True):
        better &= theirs < mine[:, None]
    found, apart = approximate_nearest(squares, better)
    return found, apart < jnp.inf


def neighbours(squares: Float[Array, "n row"], used: Array, k: int) -> tuple[Array, Array]:
    """The nearest other row of each k-th of the archive, and its squared distance."""
    squares = squares.reshape(len(squares), k, -1)
    column, apart = approximate_nearest(
        squares, squares > materialize(jnp.where(used, 0.0, jnp.inf)).reshape(k, -1)
    )
    return column + indices(k) * (len(used) // k), apart


def sample_parents(key: random.Key, odds: Float[Array, " row"], used: Array, stripes: int) -> Array:
    """From each stripe, the row of greatest odds times a random number. An empty one borrows."""
    luck = jnp.where(used, odds * random.uniform(key, odds.shape), -1).reshape(stripes, -1)
    rows = indices(stripes) * luck.shape[1] + materialize(argmax(luck))
    stocked = pick(used, rows)
    lender = pick(members(stocked, stripes), random.randint(key, count(stocked), (stripes,)))
    return materialize(jnp.where(stocked, rows, pick(rows, lender)))


def rows_to_replace(
    worth: Float[Array, " row"], bids: Float[Array, " stripe"]
) -> Bool[Array, "stripe _"]:
    """In each stripe, marks the row of least worth if the bid is greater."""
    worth, bids = materialize((worth.reshape(len(bids), -1), bids))
    column = materialize(jnp.where(bids > masked_min(worth), argmin(worth), -1))
    return column[:, None] == indices(worth.shape[1])


def replace_rows(taken: Bool[Array, "stripe _"], new: Array, rows: Array) -> Array:
    """The archive's array, with each stripe's new value in the row that is taken."""
    striped = rows.reshape(*rows.shape[:-1], len(taken), -1)
    return materialize(jnp.where(taken, new[..., None], striped).reshape(rows.shape))
