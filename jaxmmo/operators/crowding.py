"""Measures of how much room a solution has. Greater means more isolated, unless stated."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.kernels import truncation
from jaxmmo.kernels.crowding import (
    Mask,
    Points,
    Scores,
    group_sizes,
    inverse_distances,
    mean_neighbour_gap,
)
from jaxmmo.kernels.distances import (
    masked_mean,
    off_diagonal,
    pairwise_squared,
    safe_divisor,
    sum_to_nearest,
)
from jaxmmo.kernels.order import (
    count,
)
from jaxmmo.kernels.pairwise import Matrix, Rows, by_rows, cached_if_small


def crowding_distance(f: Points, front: Int[Array, " n"]) -> Scores:
    """NSGA-II's crowding distance within each front, as a mean over objectives."""
    return mean_neighbour_gap(
        f, front, lambda room, first, last: jnp.where(first | last, jnp.inf, jnp.nan_to_num(room))
    )


def special_crowding(
    x: Points, f: Points, front: Int[Array, " n"], cluster: Array | None = None
) -> Scores:
    """The special crowding distance of Yue, Qu & Liang (2018), within each front.

    With `cluster`, decision-space room is measured inside each cluster (Liang et al. 2021), where
    both members of a pair get 1.
    """
    group = front if cluster is None else cluster
    in_x = mean_neighbour_gap(
        x, group, lambda room, a, b: jnp.nan_to_num(jnp.where(a | b, 2 * room, room), nan=1)
    )
    if cluster is not None:
        in_x = jnp.where(group_sizes(group) == 2, 1, in_x)
    in_f = mean_neighbour_gap(
        f, front, lambda room, a, b: jnp.where(a, 1, jnp.where(b, 0, jnp.nan_to_num(room, nan=1)))
    )

    def roomy(rows: Rows) -> Array:
        together = rows(front)[:, None] == front
        in_either = [rows(room) > masked_mean(room, together) for room in (in_x, in_f)]
        return in_either[0] | in_either[1]

    return jnp.where(by_rows(roomy, len(front)), jnp.maximum(in_x, in_f), jnp.minimum(in_x, in_f))


def harmonic_crowding(x: Points, mask: Mask | None = None) -> Scores:
    """The harmonic mean distance to the others (Li et al. 2023, Eq. 10)."""
    n, near = len(x) if mask is None else count(mask), inverse_distances(x, mask)
    return (n - 1) / safe_divisor(by_rows(lambda rows: near(rows).sum(-1), len(x)))


def half_set_crowding(x: Points) -> Scores:
    """1/(1 + k/mean k), where k sums the distances to the nearest half. Lower is more isolated."""
    k = sum_to_nearest(x, max(len(x) // 2, 1))
    return 1 / (1 + k / safe_divisor(k.mean()))


def double_nearest(gaps: Float[Array, "2 n"], alive: Mask) -> Scores:
    """The gaps in both spaces, each over its mean (Liu et al. 2020)."""
    scaled = gaps / safe_divisor(masked_mean(gaps, alive))[:, None]
    return scaled[0] + scaled[1]


def double_sharing(
    x: Points, f: Points, alive: Mask, keep: Any, k: int, radii: Any = None
) -> tuple[Mask, Scores]:
    """Thin `alive` to `keep` by niche count in both spaces (Liu et al. 2018).

    Without `radii` for f and x, each space's is its mean distance to the k nearest. Returns who is
    left, and their niche counts: lower is more isolated.
    """
    n = len(alive)

    def sharing(points: Points, radius: Any = None) -> Matrix:
        if radius is None:
            known = jnp.clip(count(alive) - 1, 1, k)
            radius = (
                masked_mean(truncation.neighbour_distances([points], alive, k).total[0], alive)
                / known
            )
        squares = pairwise_squared(points)
        return lambda rows: jnp.maximum(1 - jnp.sqrt(squares(rows)) * (1 / safe_divisor(radius)), 0)

    in_f, in_x = map(sharing, (f, x), radii or (None, None))
    both = cached_if_small(
        lambda rows: jnp.where(off_diagonal(n, rows) & alive, in_x(rows) + in_f(rows), 0), n
    )
    left = truncation.remove_highest_sum(both, alive, keep)
    return left, by_rows(lambda rows: jnp.where(left, both(rows), 0).sum(-1), n)
