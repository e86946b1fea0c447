"""Compares a few new points with a large archive, and inserts them without sorting.

The archive's slots are divided into equal, contiguous buckets, one for each new point. A new point
can replace only a member of its own bucket. So all insertions are independent of each other, and
each needs only a minimum over one bucket.

The archive's arrays have the solutions on their last axis, so that passes over them vectorise.
`used` marks the slots that hold a solution, and `squares` are squared distances in decision space.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxmmo.kernels import random
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.distances import (
    MAX_UNROLLED_VARIABLES,
    approximate_nearest,
    masked_mean,
    pairwise_squared,
    safe_divisor,
    squared_distances,
)
from jaxmmo.kernels.dominance import dominance_margins
from jaxmmo.kernels.order import argmax, argmin, count, indices, masked_min, members, pick
from jaxmmo.kernels.pairwise import Rows, by_rows

# The results of `dominance_status`, from best to worst.
NON_DOMINATED = 0
"""No rival dominates it."""
DOMINATED = 1
"""A rival dominates it."""
CLEARLY_DOMINATED = 2
"""A rival dominates it, and is better by more than a threshold in the mean of the objectives."""
REJECTED = 3
"""A nearby rival dominates it, or any rival is far better in every objective."""


def to_unit_box(x: Float[Array, "var n"], lower: Array, upper: Array) -> Float[Array, "var n"]:
    """Scales each variable so that its bounds become 0 and 1."""
    return materialize((x - lower[:, None]) / safe_divisor(upper - lower)[:, None])


def cone_objectives(
    f: Float[Array, "obj n"], low: Array, scale: Array, share: float | Array
) -> Float[Array, "obj n"]:
    """Normalises the objectives, and adds `share` times their sum to each of them.

    This widens the cone that a point dominates. A point that ties with another in one objective
    and is worse in the rest becomes worse in all of them.
    """
    f = materialize(jnp.clip((f - low[:, None]) / scale[:, None], -1e30, 1e30))
    # Without clipping the sum's terms, a front that had shrunk in one objective could never grow
    # back: a point far outside its range would look bad in every objective.
    return materialize(f + share * sum(jnp.clip(f, -1, 2)))


def rms_distance(unit: Float[Array, "var n"], mask: Bool[Array, " n"]) -> Float[Array, ""]:
    """Returns the root mean square distance between the points in `mask`."""
    # The mean squared distance over all pairs is twice the total variance.
    variances = masked_mean((unit - materialize(masked_mean(unit, mask))[:, None]) ** 2, mask)
    return jnp.sqrt(2 * variances.sum())


def materialized_squared_distances(
    a: Float[Array, "n var"], b: Float[Array, "m var"]
) -> Float[Array, "n m"]:
    """Returns the squared distances from a to b, stored so that several passes can share them."""
    return materialize(squared_distances(a, b))


def squared_distances_both_ways(
    a: Float[Array, "n var"], b: Float[Array, "m var"]
) -> tuple[Float[Array, "n m"], Float[Array, "m n"]]:
    """Returns the squared distances from a to b, and from b to a.

    With few variables the second matrix is computed again. With many it is a transpose.
    """
    squares = materialized_squared_distances(a, b)
    return squares, squares.T if a.shape[1] > MAX_UNROLLED_VARIABLES else squared_distances(b, a)


def _is_better_on_average(
    f: Float[Array, "obj n"], rivals: Float[Array, "obj m"], threshold: float | Array
) -> Bool[Array, "n m"]:
    """Entry (i, j) says whether rival j's mean objective is below point i's by over `threshold`."""
    means, rival_means = materialize(
        (jnp.asarray(sum(f)) / len(f) - threshold, sum(rivals) / len(f))
    )
    return rival_means < means[:, None]


class Limits(NamedTuple):
    """The margins by which `dominance_status` judges a point.

    Attributes:
        radius: A rival within this distance rejects the point if it dominates it. It is one number,
            or one for each point.
        slack: Any rival rejects the point if it is better by this much in every objective.
        clear_margin: A rival that dominates the point does so clearly if it is better by more than
            this in the mean of the objectives.
        tie: For each objective, the difference up to which two values count as equal.
    """

    radius: Array
    slack: Array
    clear_margin: Array
    tie: Float[Array, " obj"]


def dominance_status(
    squares: Float[Array, "n m"],
    f: Float[Array, "obj n"],
    rivals: Float[Array, "obj m"],
    among: Bool[Array, " m"],
    limits: Limits,
) -> Int[Array, " n"]:
    """Compares each point with every rival, and returns the worst status that it gets.

    Args:
        squares: The squared distances from the points to the rivals.
        f: The points' objectives.
        rivals: The rivals' objectives.
        among: Which rivals count.
        limits: The margins. A rival that ties with a point in every objective does not dominate it.
    """
    radius, slack, clear_margin, tie = limits
    # The rivals are given the benefit of a tie in each objective, so they must gain it twice over
    # in the mean to be better at all.
    rivals = jnp.where(among, rivals - tie[:, None], jnp.inf)
    radius, slack, rivals = materialize((jnp.reshape(radius**2, (-1, 1)), slack, rivals))
    margin = dominance_margins(f, rivals)
    is_dominated = (margin >= 0) & _is_better_on_average(f, rivals, 2 * tie.mean())
    status = jnp.where(_is_better_on_average(f, rivals, clear_margin), CLEARLY_DOMINATED, DOMINATED)
    status = jnp.where((squares < radius) | (margin >= slack), REJECTED, status)
    return materialize(jnp.where(is_dominated, status, NON_DOMINATED).max(-1))


def mutual_status(
    position: Float[Array, "n var"], f: Float[Array, "obj n"], used: Array, limits: Limits
) -> Int[Array, " n"]:
    """Returns the `dominance_status` of each point of a set against all the others."""
    squares, radii = pairwise_squared(position), jnp.broadcast_to(limits.radius, used.shape)

    def status(rows: Rows) -> Array:
        own_limits = limits._replace(radius=rows(radii))
        return dominance_status(squares(rows), materialize(rows(f.T).T), f, used, own_limits)

    return by_rows(status, len(used))


def nearest_dominators(
    squares: Float[Array, "n slot"],
    f: Float[Array, "obj n"],
    rivals: Float[Array, "obj slot"],
    used: Bool[Array, " slot"],
    threshold: float | Array,
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Returns the nearest member that dominates each point, and the squared distance to it.

    Such a member is better in every objective, and by more than `threshold` in their mean. That is
    one number, or one for each point. The distance is infinite if there is no such member.
    """
    f, rivals = materialize((f, jnp.where(used, rivals, jnp.inf)))
    is_dominator = _is_better_on_average(f, rivals, threshold)
    for values, rival_values in zip(f, rivals, strict=True):
        is_dominator &= rival_values < values[:, None]
    return approximate_nearest(squares, is_dominator)


def neighbours(
    squares: Float[Array, "n slot"], used: Bool[Array, " slot"], k: int
) -> tuple[Int[Array, "n k"], Float[Array, "n k"]]:
    """Returns k near members of the archive for each point, and their squared distances.

    The archive is cut into k equal parts, and each part gives its nearest member. This takes one
    pass, but the results need not be the k nearest overall. Members at distance 0, such as the
    point itself, are skipped. The distance is infinite if a part has no other member.
    """
    squares = squares.reshape(len(squares), k, -1)
    must_exceed = materialize(jnp.where(used, 0.0, jnp.inf)).reshape(k, -1)
    offset, nearest_squares = approximate_nearest(squares, squares > must_exceed)
    return offset + indices(k) * (len(used) // k), nearest_squares


def sample_parents(
    key: random.Key, weights: Float[Array, " slot"], used: Bool[Array, " slot"], n_buckets: int
) -> Int[Array, " bucket"]:
    """Chooses from each bucket the member whose weight times a uniform draw is greatest.

    An empty bucket repeats the choice of a random bucket that is not empty.
    """
    scores = jnp.where(used, weights * random.uniform(key, weights.shape), -1)
    scores = scores.reshape(n_buckets, -1)
    slots = indices(n_buckets) * scores.shape[1] + materialize(argmax(scores))
    is_occupied = pick(used, slots)
    occupied = members(is_occupied, n_buckets)
    substitute = pick(occupied, random.randint(key, count(is_occupied), (n_buckets,)))
    return materialize(jnp.where(is_occupied, slots, pick(slots, substitute)))


def slots_to_replace(
    scores: Float[Array, " slot"], new_scores: Float[Array, " bucket"]
) -> Bool[Array, "bucket _"]:
    """Marks the slot with the lowest score in each bucket, if the new point scores higher."""
    scores, new_scores = materialize((scores.reshape(len(new_scores), -1), new_scores))
    offset = materialize(jnp.where(new_scores > masked_min(scores), argmin(scores), -1))
    return offset[:, None] == indices(scores.shape[1])


def replace_slots(
    replaced: Bool[Array, "bucket _"], new: Shaped[Array, "... bucket"], old: Array
) -> Array:
    """Writes each bucket's new value into the slot of `old` that `slots_to_replace` marked."""
    bucketed = old.reshape(*old.shape[:-1], len(replaced), -1)
    return materialize(jnp.where(replaced, new[..., None], bucketed).reshape(old.shape))
