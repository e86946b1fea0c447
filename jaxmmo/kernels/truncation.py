"""Removal of one solution at a time, recomputing only the rows that a removal can have changed."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import platform
from jaxmmo.kernels.compiler import materialize, native_call, native_while, optimization_barrier
from jaxmmo.kernels.distances import (
    UNROLLED,
    pairwise_squared,
    squared_distances,
    squared_from,
    without_self,
)
from jaxmmo.kernels.order import (
    argmax,
    argmin,
    count,
    first_true,
    indices,
    min_non_negative,
    pick,
    put,
    sum_of_smallest,
    two_smallest,
)
from jaxmmo.kernels.pairwise import Matrix, Row, Rows, by_rows, is_small, row_of

Mask = Bool[Array, " n"]


def remove_lowest(
    score_of: Callable[[Array, Mask], Array], bound: Float[Array, " n"], alive: Mask, keep: Any
) -> Mask:
    """Drop the least score until `keep` are left, for scores that a removal can only raise.

    An old score is then a lower bound, so only the least bound needs checking. `score_of(i, rest)`
    scores solution i among the others that remain. Of equal scores the first goes.
    """
    position = indices(len(alive))
    largest = jnp.finfo(bound.dtype).max

    def check(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        excess, i, bound = carry
        score = jnp.minimum(score_of(i, (bound < jnp.inf) & (position != i)), largest)
        confirmed = ~(score > pick(bound, i))
        bound = put(bound, i, jnp.where(confirmed, jnp.inf, score))
        return excess - confirmed, argmin(bound), bound

    bound = jnp.where(alive, jnp.minimum(bound, largest), jnp.inf)
    start = (count(alive) - keep, argmin(bound), bound)
    return native_while(lambda carry: carry[0] > 0, check, start)[2] < jnp.inf


def remove_highest_sum(weights: Matrix, alive: Mask, keep: Any) -> Mask:
    """Drop the greatest sum of a row's weights over those that remain, until `keep` are left."""
    row, bound = row_of(weights), -by_rows(lambda rows: weights(rows).sum(-1), len(alive))
    return remove_lowest(lambda i, rest: -jnp.where(rest, row(i), 0).sum(), bound, alive, keep)


def truncate(points: Float[Array, "n dim"], alive: Mask, keep: Any, k: int = 2) -> Mask:
    """Drop the point with the least sum of distances to its k nearest, until `keep` are left."""
    return platform.by_platform(
        lambda: truncate_sequentially(points, alive, keep, k),
        lambda: truncate_in_rounds(points, alive, keep, k),
    )


def truncate_in_rounds(points: Float[Array, "n dim"], alive: Mask, keep: Any, k: int) -> Mask:
    """The same survivors, in tens of passes over all pairs and not hundreds of small steps.

    Gaps only grow, so only points with a lesser gap can go before a given one. If there are too
    few of those to meet the quota, it will go. If none of them lies within its gap, none can change
    that gap, or have it among their own nearest when they go. So it may as well go now.
    """
    n, position = len(alive), indices(len(alive))
    held = pairwise_squared(points) if points.shape[1] > UNROLLED else None

    def squares(rows: Rows) -> Array:
        return (
            held(rows) if held else squared_distances(*optimization_barrier((rows(points), points)))
        )

    def gap_of(block: Array) -> Array:
        if k != 2:
            return sum_of_smallest(block, k, root=True)[0]
        first, second = (jnp.where(a < jnp.inf, jnp.sqrt(a), 0) for a in two_smallest(block))
        return first + second

    def one_round(alive: Mask) -> Mask:
        apart, excess = without_self(squares, alive), count(alive) - keep
        gap = optimization_barrier(by_rows(lambda rows: gap_of(apart(rows)), n))

        def goes(rows: Rows) -> Array:
            mine = rows(gap)[:, None]
            sooner = alive & ((gap < mine) | ((gap == mine) & (position < rows(position)[:, None])))
            # The margin covers a distance that rounds differently when it is computed again.
            near = squares(rows) <= (mine * (1 + 1e-5)) ** 2
            # One near rival counts for a whole quota of far ones.
            ahead = jnp.where(sooner, jnp.where(near, float(n), 1.0), 0).sum(-1)
            return ahead < excess

        return alive & ~by_rows(goes, n)

    return jax.lax.while_loop(lambda alive: count(alive) > jnp.maximum(keep, 0), one_round, alive)


def truncate_sequentially(points: Float[Array, "n dim"], alive: Mask, keep: Any, k: int) -> Mask:
    row = cached_distance_rows(points)

    def gap(i: Array, rest: Mask) -> Array:
        return sum_of_smallest(jnp.where(rest, row(i), jnp.inf), k, root=True)[0]

    # A bound from the nearest alone takes one pass and not 2 k - 1, which repays the extra checks.
    squares = without_self(pairwise_squared(points, jnp.where(alive[:, None], points, jnp.inf)))
    nearest = jnp.sqrt(by_rows(lambda rows: min_non_negative(squares(rows)), len(alive)))
    others = jnp.where(keep < k, 0, k * (1 - 1e-5))
    return remove_lowest(gap, others * jnp.nan_to_num(nearest, posinf=0), alive, keep)


def truncate_spea2(spaces: Sequence[Array], alive: Mask, keep: Any) -> Mask:
    """SPEA2's truncation, on the sum of the distances in these spaces.

    Its tie between the two of a closest pair goes by a thousandth of the next distance.
    """
    rows = [cached_distance_rows(points) for points in spaces]

    def score(i: Array, rest: Mask) -> Array:
        apart = sum(jnp.sqrt(row(i)) for row in rows)
        both, second = sum_of_smallest(jnp.where(rest, apart, jnp.inf), 2)
        return both - jnp.where(second < jnp.inf, 0.999 * second, 0)

    return remove_lowest(score, jnp.zeros_like(spaces[0][:, 0]), alive, keep)


def cached_distance_rows(points: Float[Array, "n dim"]) -> Row:
    """Gives a point's squared distances: from a matrix, if that is quicker and small."""
    if points.shape[1] > UNROLLED and is_small(len(points)):
        return row_of(pairwise_squared(points))
    return distance_rows(points)


def distance_rows(points: Float[Array, "n dim"]) -> Row:
    if points.shape[1] > UNROLLED:
        return lambda i: squared_from(pick(points, i), points)
    columns = materialize(list(points.T))
    return lambda i: sum((c - pick(c, i)) ** 2 for c in columns)  # type: ignore[return-value]


def farthest_first(points: Float[Array, "n dim"], mask: Mask, size: int) -> Int[Array, " size"]:
    """Each pick is the row of `mask` farthest from those before (Gonzalez 1985).

    Once every distinct point is picked, the first repeats.
    """
    row = distance_rows(points)

    def add(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        new = argmax(carry[0])
        return jnp.minimum(carry[0], row(new)), put(carry[1], i, new)

    start = jnp.where(mask, jnp.inf, -1).astype(points.dtype), jnp.zeros(size, jnp.int32)
    return native_call(lambda first: jax.lax.fori_loop(0, size, add, first), start)[1]


class NeighbourDistances(NamedTuple):
    """For each space and solution: the sum of distances to the k nearest, and the k-th squared."""

    total: Float[Array, "space n"]
    reach: Float[Array, "space n"]


def neighbour_distances(spaces: Sequence[Array], alive: Mask, k: int) -> NeighbourDistances:
    def in_space(apart: Matrix) -> tuple[Array, Array]:
        return by_rows(lambda rows: sum_of_smallest(apart(rows), k, root=True), len(alive))

    found = [in_space(without_self(pairwise_squared(p), alive)) for p in spaces]
    return NeighbourDistances(jnp.stack([t for t, _ in found]), jnp.stack([r for _, r in found]))


def refresh(
    gaps: NeighbourDistances, rows: Sequence[Row], alive: Mask, changed: Array, k: int
) -> NeighbourDistances:
    """The gaps after solution `changed` has come or gone. `rows[s](i)` gives i's squares."""
    n = len(alive)
    position = indices(n)

    def in_space(row: Row, total: Array, reach: Array) -> tuple[Array, Array]:
        # The margin covers a distance that rounds differently when it is computed again.
        stale = alive & ((row(changed) <= reach * (1 + 1e-5)) | (position == changed))

        def redo(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            i, total, reach = carry
            gap, kth = sum_of_smallest(
                jnp.where(alive & (position != i), row(i), jnp.inf), k, root=True
            )
            return first_true(stale & (position > i)), put(total, i, gap), put(reach, i, kth)

        start = (first_true(stale), total, reach)
        return native_while(lambda carry: carry[0] < n, redo, start)[1:]

    found = [in_space(row, gaps.total[s], gaps.reach[s]) for s, row in enumerate(rows)]
    return NeighbourDistances(jnp.stack([t for t, _ in found]), jnp.stack([r for _, r in found]))


def refresh_all(
    gaps: NeighbourDistances, rows: Sequence[Row], alive: Mask, changed: Mask, k: int
) -> NeighbourDistances:
    """The gaps after all the solutions that `changed` marks have come or gone."""
    n = len(alive)

    def account(carry: tuple[Array, NeighbourDistances]) -> tuple[Array, NeighbourDistances]:
        i, gaps = carry
        return first_true(changed & (indices(n) > i)), refresh(gaps, rows, alive, i, k)

    return native_while(lambda carry: carry[0] < n, account, (first_true(changed), gaps))[1]


def truncate_by_score(
    rows: Sequence[Row],
    gaps: NeighbourDistances,
    score: Callable[[Array, Mask], Array],
    alive: Mask,
    keep: Any,
    k: int,
) -> tuple[Mask, NeighbourDistances]:
    """Drop the least `score(gaps.total, alive)` until `keep` are left, for any score."""
    position = indices(len(alive))

    def remove(_: Array, carry: tuple[Mask, NeighbourDistances]) -> tuple[Mask, NeighbourDistances]:
        alive, gaps = carry
        gone = argmin(jnp.where(alive, score(gaps.total, alive), jnp.inf))
        alive &= position != gone
        return alive, refresh(gaps, rows, alive, gone, k)

    return native_call(
        lambda excess, start: jax.lax.fori_loop(jnp.int32(0), excess, remove, start),
        (count(alive) - keep).astype(jnp.int32),
        (alive, gaps),
    )
