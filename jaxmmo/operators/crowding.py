"""Measures of how much room a solution has. Greater means more isolated, unless stated."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import truncation
from jaxmmo.kernels.distances import (
    masked_mean,
    others,
    positive,
    squares_between,
    sum_to_nearest,
    to_others,
    to_unit_range,
)
from jaxmmo.kernels.native import stored
from jaxmmo.kernels.order import (
    count,
    greatest,
    indices,
    least,
    pick,
    precedes,
    sorting,
)
from jaxmmo.kernels.pairs import Matrix, Rows, by_rows, is_small, shared

Points = Float[Array, "n dim"]
Scores = Float[Array, " n"]
Mask = Bool[Array, " n"]


def _around_by_comparing(v: Array, group: Array) -> tuple[Array, Array, Array]:
    """The values just below and above each in its group, infinite at the ends; and its range."""
    together, before = (group[:, None] == group[None, :]) & others(len(group)), precedes(v)
    span = jnp.maximum(greatest(v, together), v) - jnp.minimum(least(v, together), v)
    return greatest(v, together & before), least(v, together & ~before), span


def _around_by_sorting(v: Array, group: Array) -> tuple[Array, Array, Array]:
    order, position = sorting(group, v), indices(len(v))
    v, group = pick(v, order), pick(group, order)
    first, last = (jnp.searchsorted(group, group, side) for side in ("left", "right"))
    below = jnp.where(position == first, -jnp.inf, jnp.roll(v, 1))
    above = jnp.where(position == last - 1, jnp.inf, jnp.roll(v, -1))
    back = jnp.zeros_like(order).at[order].set(position)
    return pick(below, back), pick(above, back), pick(pick(v, last - 1) - pick(v, first), back)


def _mean_over_axes(
    points: Points, group: Int[Array, " n"], at_ends: Callable[[Array, Array, Array], Array]
) -> Scores:
    """The mean over axes of the room between a point's two neighbours in its group.

    `at_ends(room, first, last)` says what the ends of an axis get; `room` is one-sided there.
    """
    around = _around_by_comparing if is_small(len(group)) else _around_by_sorting

    def add(total: Array, v: Array) -> tuple[Array, None]:
        v = stored(v)
        below, above, span = around(v, group)
        first, last = below == -jnp.inf, above == jnp.inf
        room = (jnp.where(last, v, above) - jnp.where(first, v, below)) / positive(span)
        return total + at_ends(jnp.where(span > 0, room, jnp.nan), first, last), None

    return jax.lax.scan(add, jnp.zeros_like(points[:, 0]), points.T)[0] / points.shape[1]


def group_sizes(group: Int[Array, " n"], mask: Any = True) -> Int[Array, " n"]:
    """How many rows of `mask` share each row's group."""
    return by_rows(lambda rows: count((rows(group)[:, None] == group) & mask), len(group))


def crowding_distance(f: Points, front: Int[Array, " n"]) -> Scores:
    """NSGA-II's crowding distance within each front, as a mean over objectives."""
    return _mean_over_axes(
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
    in_x = _mean_over_axes(
        x, group, lambda room, a, b: jnp.nan_to_num(jnp.where(a | b, 2 * room, room), nan=1)
    )
    if cluster is not None:
        in_x = jnp.where(group_sizes(group) == 2, 1, in_x)
    in_f = _mean_over_axes(
        f, front, lambda room, a, b: jnp.where(a, 1, jnp.where(b, 0, jnp.nan_to_num(room, nan=1)))
    )

    def roomy(rows: Rows) -> Array:
        together = rows(front)[:, None] == front
        in_either = [rows(room) > masked_mean(room, together) for room in (in_x, in_f)]
        return in_either[0] | in_either[1]

    return jnp.where(by_rows(roomy, len(front)), jnp.maximum(in_x, in_f), jnp.minimum(in_x, in_f))


def closeness(x: Points, mask: Mask | None = None) -> Matrix:
    """Reciprocal distances to the others in `mask`, on variables scaled to their own range."""
    squares = to_others(squares_between(stored(to_unit_range(x, mask))), mask)
    return shared(lambda rows: jax.lax.rsqrt(jnp.maximum(squares(rows), 1e-14)), len(x))


def harmonic_crowding(x: Points, mask: Mask | None = None) -> Scores:
    """The harmonic mean distance to the others (Li et al. 2023, Eq. 10)."""
    n, near = len(x) if mask is None else count(mask), closeness(x, mask)
    return (n - 1) / positive(by_rows(lambda rows: near(rows).sum(-1), len(x)))


def half_set_crowding(x: Points) -> Scores:
    """1/(1 + k/mean k), where k sums the distances to the nearest half. Lower is more isolated."""
    k = sum_to_nearest(squares_between(x), len(x), max(len(x) // 2, 1))
    return 1 / (1 + k / positive(k.mean()))


def double_nearest(gaps: Float[Array, "2 n"], alive: Mask) -> Scores:
    """The gaps in both spaces, each over its mean (Liu et al. 2020)."""
    scaled = gaps / positive(masked_mean(gaps, alive))[:, None]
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
            radius = masked_mean(truncation.gaps_of([points], alive, k).total[0], alive) / known
        squares = squares_between(points)
        return lambda rows: jnp.maximum(1 - jnp.sqrt(squares(rows)) * (1 / positive(radius)), 0)

    in_f, in_x = map(sharing, (f, x), radii or (None, None))
    both = shared(lambda rows: jnp.where(others(n, rows) & alive, in_x(rows) + in_f(rows), 0), n)
    left = truncation.remove_most(both, alive, keep)
    return left, by_rows(lambda rows: jnp.where(left, both(rows), 0).sum(-1), n)
