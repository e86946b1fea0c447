"""The array passes from which crowding measures, such as those in `operators/`, are built.

A group is a set of solutions that have the same integer label, such as a front or a cluster.
"""

from collections.abc import Callable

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
from jaxmmo.kernels.pairwise import Matrix, Rows, by_rows, cached_if_small, is_small, row_of

Points = Float[Array, "n dim"]
Scores = Float[Array, " n"]
Mask = Bool[Array, " n"]
Labels = Int[Array, " n"]

_Adjacent = tuple[Scores, Scores, Scores]
"""For each value: the previous and the next value in a stable sort of its group, and the range of
the group. The first of a group has -inf as its previous value, and the last has inf as its next.
The `_adjacent_*` functions all compute this, for inputs of different sizes."""


def _adjacent_by_comparing(values: Scores, group: Labels) -> _Adjacent:
    same_group = (group[:, None] == group[None, :]) & off_diagonal(len(group))
    before = precedes(values)
    highest = jnp.maximum(masked_max(values, same_group), values)
    lowest = jnp.minimum(masked_min(values, same_group), values)
    span = highest - lowest
    return masked_max(values, same_group & before), masked_min(values, same_group & ~before), span


def _adjacent_by_sorting(values: Scores, group: Labels) -> _Adjacent:
    order, position = argsort(group, values), indices(len(values))
    values, group = pick(values, order), pick(group, order)
    start, stop = (jnp.searchsorted(group, group, side) for side in ("left", "right"))
    below = jnp.where(position == start, -jnp.inf, jnp.roll(values, 1))
    above = jnp.where(position == stop - 1, jnp.inf, jnp.roll(values, -1))
    unsort = jnp.zeros_like(order).at[order].set(position)
    below, above = pick(below, unsort), pick(above, unsort)
    span = pick(values, stop - 1) - pick(values, start)
    return below, above, pick(span, unsort)


def _adjacent_vectorized(values: Scores, group: Labels) -> _Adjacent:
    if is_small(len(group)):
        return _adjacent_by_comparing(values, group)
    return _adjacent_by_sorting(values, group)


def _adjacent_by_scalar_loops(values: Scores, group: Labels) -> _Adjacent:
    n, order = len(values), scalar_loops.argsort(group, values)
    values, group, unsort = pick(values, order), pick(group, order), inverse_permutation(order)
    is_first = (group != jnp.roll(group, 1)) | (indices(n) == 0)
    is_last = jnp.roll(is_first, -1)

    def fill_forward(values: Array, is_start: Array) -> Array:
        """Gives each position the value at the most recent start."""

        def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            filled, value = carry
            value = jnp.where(scalar_loops.at(is_start, i), scalar_loops.at(values, i), value)
            return scalar_loops.with_value(filled, i, value), value

        return scalar_loops.repeat(n, step, (jnp.zeros_like(values), values[0]))[0]

    def group_range(values: Array, is_first: Array, is_last: Array) -> Array:
        highest = fill_forward(values[::-1], is_last[::-1])[::-1]
        return highest - fill_forward(values, is_first)

    span = native_call(group_range, values, is_first, is_last)
    below = jnp.where(is_first, -jnp.inf, jnp.roll(values, 1))
    above = jnp.where(is_last, jnp.inf, jnp.roll(values, -1))
    return pick(below, unsort), pick(above, unsort), pick(span, unsort)


def mean_neighbour_gap(
    points: Points, group: Labels, at_ends: Callable[[Scores, Mask, Mask], Scores]
) -> Scores:
    """Returns each point's crowding distance within its group, as a mean over the axes.

    On one axis, a point's gap is the distance between its two neighbours, divided by the range of
    its group. For the first and last point of a group, it is the distance to the only neighbour.
    It is NaN if the range is zero.

    Algorithms treat those special cases differently, so `at_ends(gap, is_first, is_last)` is called
    for each axis, and returns the values to average for all the points.
    """

    def add_axis(total: Array, values: Array) -> tuple[Array, None]:
        values = materialize(values)
        below, above, span = scalar_if_long(
            _adjacent_by_scalar_loops, _adjacent_vectorized, values, group
        )
        is_first, is_last = below == -jnp.inf, above == jnp.inf
        distance = jnp.where(is_last, values, above) - jnp.where(is_first, values, below)
        gap = distance / safe_divisor(span)
        return total + at_ends(jnp.where(span > 0, gap, jnp.nan), is_first, is_last), None

    total, _ = jax.lax.scan(add_axis, jnp.zeros_like(points[:, 0]), points.T)
    return total / points.shape[1]


def group_sizes(group: Labels, mask: Mask | bool = True) -> Int[Array, " n"]:
    """Returns, for each row, how many rows of `mask` are in its group."""
    return by_rows(lambda rows: count((rows(group)[:, None] == group) & mask), len(group))


def group_means(group: Labels, values: Scores) -> Scores:
    """Returns, for each row, the mean of the values in its group."""
    return by_rows(lambda rows: masked_mean(values, rows(group)[:, None] == group), len(group))


def inverse_distances(x: Points, mask: Mask | None = None) -> Matrix:
    """Returns the matrix of 1 / distance, after scaling each variable to its range in `mask`.

    The diagonal and the columns outside `mask` are 0. A distance counts as at least 1e-7.
    """
    squares = without_self(pairwise_squared(to_unit_range(x, mask)), mask)
    return cached_if_small(lambda rows: jax.lax.rsqrt(jnp.maximum(squares(rows), 1e-14)), len(x))


def thin_clusters(x: Points, cluster: Labels, alive: Mask, keep: int) -> Mask:
    """Removes the most crowded member of the largest clusters, until `keep` points are left.

    A point's crowding is the sum of its inverse distances to all the points that remain.
    """
    n, inverse = len(x), inverse_distances(x, alive)

    # Each removal subtracts one term from every sum. In floats, subtracting the large term of a
    # close neighbour would lose the small terms. So the terms are integers, scaled so that n of
    # them fit in int32.
    def as_fixed_point(rows: Rows) -> Array:
        return materialize((jnp.minimum(inverse(rows), 1e5) * (2e4 / n)).astype(jnp.int32))

    terms = cached_if_small(as_fixed_point, n)

    def remove_one(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # `size` is the size of each point's cluster, or at most 0 if the point has been removed.
        size, crowding = carry
        removed = argmax(jnp.where(size == size.max(), crowding, -1))
        size = put(size - (cluster == pick(cluster, removed)), removed, 0)
        return size, crowding - row_of(terms)(removed)

    size = jnp.where(alive, group_sizes(cluster, alive), 0)
    size, _ = native_call(
        lambda excess, start: jax.lax.fori_loop(jnp.int32(0), excess, remove_one, start),
        count(alive) - keep,
        (size, by_rows(lambda rows: terms(rows).sum(-1, dtype=jnp.int32), n)),
    )
    return size > 0
