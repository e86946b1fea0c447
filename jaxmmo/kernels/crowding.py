"""The passes beneath the measures of crowding."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import scalar_loops
from jaxmmo.kernels.compiler import materialize, native_call
from jaxmmo.kernels.distances import (
    masked_mean,
    off_diagonal,
    pairwise_squared,
    safe_divisor,
    to_unit_range,
    without_self,
)
from jaxmmo.kernels.order import (
    argmax,
    argsort,
    count,
    indices,
    inverse_permutation,
    masked_max,
    masked_min,
    pick,
    precedes,
    put,
    scalar_if_long,
)
from jaxmmo.kernels.pairwise import Matrix, by_rows, cached_if_small, is_small, row_of

Points = Float[Array, "n dim"]
Scores = Float[Array, " n"]
Mask = Bool[Array, " n"]


def _around_by_comparing(v: Array, group: Array) -> tuple[Array, Array, Array]:
    """The values just below and above each in its group, infinite at the ends; and its range."""
    together, before = (group[:, None] == group[None, :]) & off_diagonal(len(group)), precedes(v)
    span = jnp.maximum(masked_max(v, together), v) - jnp.minimum(masked_min(v, together), v)
    return masked_max(v, together & before), masked_min(v, together & ~before), span


def _around_by_sorting(v: Array, group: Array) -> tuple[Array, Array, Array]:
    order, position = argsort(group, v), indices(len(v))
    v, group = pick(v, order), pick(group, order)
    first, last = (jnp.searchsorted(group, group, side) for side in ("left", "right"))
    below = jnp.where(position == first, -jnp.inf, jnp.roll(v, 1))
    above = jnp.where(position == last - 1, jnp.inf, jnp.roll(v, -1))
    back = jnp.zeros_like(order).at[order].set(position)
    return pick(below, back), pick(above, back), pick(pick(v, last - 1) - pick(v, first), back)


def _around(v: Array, group: Array) -> tuple[Array, Array, Array]:
    return (_around_by_comparing if is_small(len(group)) else _around_by_sorting)(v, group)


def _around_serially(v: Array, group: Array) -> tuple[Array, Array, Array]:
    n, order = len(v), scalar_loops.argsort(group, v)
    v, group, back = pick(v, order), pick(group, order), inverse_permutation(order)
    first = (group != jnp.roll(group, 1)) | (indices(n) == 0)

    def ends(v: Array, first: Array) -> Array:
        """The value at which each position's group begins."""

        def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            value = jnp.where(scalar_loops.at(first, i), scalar_loops.at(v, i), carry[1])
            return scalar_loops.with_value(carry[0], i, value), value

        return scalar_loops.repeat(n, step, (jnp.zeros_like(v), v[0]))[0]

    last = jnp.roll(first, -1)
    span = native_call(lambda v, a, b: ends(v[::-1], b[::-1])[::-1] - ends(v, a), v, first, last)
    below, above = (
        jnp.where(first, -jnp.inf, jnp.roll(v, 1)),
        jnp.where(last, jnp.inf, jnp.roll(v, -1)),
    )
    return pick(below, back), pick(above, back), pick(span, back)


def mean_neighbour_gap(
    points: Points, group: Int[Array, " n"], at_ends: Callable[[Array, Array, Array], Array]
) -> Scores:
    """The mean over axes of the room between a point's two neighbours in its group.

    `at_ends(room, first, last)` says what the ends of an axis get; `room` is one-sided there.
    """

    def add(total: Array, v: Array) -> tuple[Array, None]:
        v = materialize(v)
        below, above, span = scalar_if_long(_around_serially, _around, v, group)
        first, last = below == -jnp.inf, above == jnp.inf
        room = (jnp.where(last, v, above) - jnp.where(first, v, below)) / safe_divisor(span)
        return total + at_ends(jnp.where(span > 0, room, jnp.nan), first, last), None

    return jax.lax.scan(add, jnp.zeros_like(points[:, 0]), points.T)[0] / points.shape[1]


def group_sizes(group: Int[Array, " n"], mask: Any = True) -> Int[Array, " n"]:
    """How many rows of `mask` share each row's group."""
    return by_rows(lambda rows: count((rows(group)[:, None] == group) & mask), len(group))


def group_means(group: Int[Array, " n"], values: Scores) -> Scores:
    """The mean value in each row's group."""
    return by_rows(lambda rows: masked_mean(values, rows(group)[:, None] == group), len(group))


def inverse_distances(x: Points, mask: Mask | None = None) -> Matrix:
    """Reciprocal distances to the others in `mask`, on variables scaled to their own range."""
    squares = without_self(pairwise_squared(to_unit_range(x, mask)), mask)
    return cached_if_small(lambda rows: jax.lax.rsqrt(jnp.maximum(squares(rows), 1e-14)), len(x))


def thin_clusters(x: Array, cluster: Array, alive: Array, keep: int) -> Array:
    """Drop the most crowded member of the largest clusters, until `keep` are left."""
    n, close = len(x), inverse_distances(x, alive)
    # In integers, so that taking a near neighbour's large term off a sum leaves it exact.
    near = cached_if_small(
        lambda rows: materialize((jnp.minimum(close(rows), 1e5) * (2e4 / n)).astype(jnp.int32)), n
    )

    def remove(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        size, crowd = carry
        gone = argmax(jnp.where(size == size.max(), crowd, -1))
        return put(size - (cluster == pick(cluster, gone)), gone, 0), crowd - row_of(near)(gone)

    size = jnp.where(alive, group_sizes(cluster, alive), 0)
    size, _ = native_call(
        lambda excess, start: jax.lax.fori_loop(jnp.int32(0), excess, remove, start),
        count(alive) - keep,
        (size, by_rows(lambda rows: near(rows).sum(-1, dtype=jnp.int32), n)),
    )
    return size > 0
