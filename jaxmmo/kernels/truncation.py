"""Reduces a set to a given size, by removing its most crowded point again and again.

Each removal changes the scores of other points. Recomputing them all would take a pass over all
pairs for every removal, so there are two cheaper ways:

- `remove_lowest` is for scores that a removal can only raise. It recomputes only the lowest score.
- `truncate_by_score` is for any score of the distances to the k nearest neighbours. It recomputes
  those distances only for the points that had the removed point as a neighbour.

`alive` marks the points that are in the set. A point's *gap* is the sum of its distances to its k
nearest neighbours in the set. A *space* is an array of the points' coordinates, such as their
variables or their objectives.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import platform
from jaxmmo.kernels.compiler import materialize, native_call, native_while, optimization_barrier
from jaxmmo.kernels.distances import (
    MAX_UNROLLED_VARIABLES,
    pairwise_squared,
    squared_distances,
    squared_distances_from,
    squared_distances_to_columns,
    without_self,
)
from jaxmmo.kernels.order import (
    argmax,
    argmin,
    as_integers,
    count,
    first_true,
    indices,
    min_non_negative,
    pick,
    put,
    sum_of_smallest,
    two_smallest,
)
from jaxmmo.kernels.pairwise import Matrix, Row, Rows, by_rows, is_small, is_wide, row_of
from jaxmmo.kernels.turns import in_any_run

Mask = Bool[Array, " n"]
Points = Float[Array, "n dim"]

_ROUNDING_MARGIN = 1e-5
"""A relative allowance for a distance that rounds differently when it is computed again."""


def remove_lowest(
    score_of: Callable[[Array, Mask], Array],
    bound: Float[Array, " n"],
    alive: Mask,
    keep: int | Array,
) -> Mask:
    """Removes the point with the lowest score until `keep` are left, and marks the survivors.

    A removal must never lower another point's score, so that an old score is a lower bound. Each
    iteration recomputes the score of the point with the lowest bound. If it has not risen, it is
    the lowest of all and the point is removed. Otherwise it becomes the point's new bound. Of equal
    scores, the first is removed.

    Args:
        score_of: Takes a position and the mask of the other remaining points, and returns a score.
        bound: A lower bound on each point's initial score.
        alive: The points to start with.
        keep: How many to keep.
    """
    position = indices(len(alive))
    # An infinite bound marks a removed point, so real scores are capped at the largest float.
    largest = jnp.finfo(bound.dtype).max

    def remove_or_update_bound(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        excess, i, bound = carry
        score = jnp.minimum(score_of(i, (bound < jnp.inf) & (position != i)), largest)
        is_lowest = ~(score > pick(bound, i))
        bound = put(bound, i, jnp.where(is_lowest, jnp.inf, score))
        return excess - is_lowest, argmin(bound), bound

    bound = jnp.where(alive, jnp.minimum(bound, largest), jnp.inf)
    start = (count(alive) - keep, argmin(bound), bound)
    _, _, bound = native_while(lambda carry: carry[0] > 0, remove_or_update_bound, start)
    return bound < jnp.inf


def remove_highest_sum(weights: Matrix, alive: Mask, keep: int | Array) -> Mask:
    """Removes the point whose weights to the other remaining points have the highest sum.

    It repeats that until `keep` are left, and marks the survivors. No weight may be negative.
    """
    row, bound = row_of(weights), -by_rows(lambda rows: weights(rows).sum(-1), len(alive))
    return remove_lowest(lambda i, others: -jnp.where(others, row(i), 0).sum(), bound, alive, keep)


def truncate(points: Float[Array, "n dim"], alive: Mask, keep: int | Array, k: int = 2) -> Mask:
    """Thins out a set of points, by removing the most crowded one until `keep` are left.

    The most crowded point is the one with the smallest sum of distances to its k nearest remaining
    neighbours. Each removal takes account of those before it. Of equally crowded points, the first
    is removed. The default variant of CoMMEA (Li et al. 2023) truncates its archives in this way.

    Args:
        points: The coordinates, such as variables or objectives, with one row for each point. They
            are not normalised here.
        alive: Marks the points to start with.
        keep: How many points to keep. It may be a traced value.
        k: How many neighbours count. It must be a Python integer, and should be small.

    Returns:
        A boolean mask of the survivors. It equals `alive` if that marks at most `keep` points.

    Examples:
        >>> points = jnp.array([[0.0], [0.4], [0.5], [0.7], [1.0]])
        >>> mmo.operators.truncate(points, jnp.ones(5, bool), keep=4).tolist()
        [True, True, False, True, True]
    """
    return platform.by_platform(
        lambda: _truncate_sequentially(points, alive, keep, k),
        lambda: _truncate_in_rounds(points, alive, keep, k),
    )


def _truncate_sequentially(points: Points, alive: Mask, keep: int | Array, k: int) -> Mask:
    """Computes `truncate` for a CPU, with `remove_lowest`."""
    squares_from = cached_squared_distance_rows(points)

    def gap(i: Array, others: Mask) -> Array:
        return sum_of_smallest(jnp.where(others, squares_from(i), jnp.inf), k, root=True)[0]

    # The initial bound is k times the distance to the nearest neighbour. It takes one pass over all
    # pairs where the exact gaps take 2 k - 1, which saves more than the extra iterations cost. If
    # fewer than k neighbours may remain, that bound does not hold and 0 is used.
    squares = without_self(pairwise_squared(points, jnp.where(alive[:, None], points, jnp.inf)))
    nearest = by_rows(lambda rows: min_non_negative(squares(rows)), len(alive))
    nearest = jnp.sqrt(materialize(nearest))
    factor = jnp.where(keep < k, 0, k * (1 - _ROUNDING_MARGIN))
    return remove_lowest(gap, factor * jnp.nan_to_num(nearest, posinf=0), alive, keep)


def _gap_and_reach(squares: Float[Array, "row n"], k: int) -> tuple[Array, Array]:
    """Returns `sum_of_smallest(squares, k, root=True)`. With k = 2, a GPU needs one pass."""

    def in_passes() -> tuple[Array, Array]:
        return sum_of_smallest(squares, k, root=True)

    def in_one_pass() -> tuple[Array, Array]:
        nearest = two_smallest(squares)
        first, second = (jnp.where(a < jnp.inf, jnp.sqrt(a), 0) for a in nearest)
        return first + second, nearest[1]

    return platform.by_platform(in_passes, in_one_pass) if k == 2 else in_passes()


def _truncate_in_rounds(points: Points, alive: Mask, keep: int | Array, k: int) -> Mask:
    """Computes `truncate` for an accelerator, by removing many points in each round.

    It takes tens of passes over all pairs, instead of hundreds of small sequential steps. Gaps only
    grow, so only the points that now have a smaller gap than a point p can be removed before p. A
    round removes p if both of these hold:

    1. There are fewer such points than removals still to make.
    2. None of them is within a distance of p's gap. Then removing them cannot change p's gap, and
       none of them has p among its nearest neighbours when it is removed.

    So p would be removed in any case, and removing it early leaves the same survivors.
    """
    n = len(alive)
    shared = pairwise_squared(points) if points.shape[1] > MAX_UNROLLED_VARIABLES else None

    def squares(rows: Rows) -> Array:
        if shared:
            return shared(rows)
        # With few variables, each pass computes its own distances, and no matrix is stored.
        return squared_distances(*optimization_barrier((rows(points), points)))

    def one_round(carry: tuple[Mask, Array]) -> tuple[Mask, Array]:
        alive, n_alive = carry
        to_others = without_self(squares, alive)
        gap = by_rows(lambda rows: _gap_and_reach(to_others(rows), k)[0], n)
        codes, reach = as_integers(gap), (gap * (1 + _ROUNDING_MARGIN)) ** 2
        # These are computed in one launch, and the barrier keeps them out of the pass over pairs.
        living_codes = jnp.where(alive, codes, jnp.iinfo(codes.dtype).max)
        codes, living_codes, reach, position = optimization_barrier(
            (codes, living_codes, reach, jnp.where(alive, indices(n), n))
        )

        def is_removed(rows: Rows) -> Array:
            is_earlier = position < rows(position)[:, None]
            goes_first = living_codes < rows(codes)[:, None] + is_earlier
            is_near = squares(rows) <= rows(reach)[:, None]
            # One sum tests both conditions: a near point counts n times, which is enough to fail.
            n_ahead = jnp.where(goes_first, jnp.where(is_near, float(n), 1.0), 0).sum(-1)
            return n_ahead < n_alive - keep

        alive &= ~by_rows(is_removed, n)
        return alive, count(alive)

    # A round changes nothing in a run that has no excess, so a batch can share one loop.
    keep = jnp.maximum(keep, 0).astype(jnp.int32)
    start = alive, count(alive)
    return jax.lax.while_loop(lambda carry: in_any_run(carry[1] > keep), one_round, start)[0]


def truncate_spea2(spaces: Sequence[Points], alive: Mask, keep: int | Array) -> Mask:
    """SPEA2's truncation, where the distance between two points is summed over the spaces.

    SPEA2 removes the point with the closest neighbour, and breaks ties by the next distances. Here
    the score is the nearest distance plus a thousandth of the second nearest, which decides between
    the two points of the closest pair.
    """
    rows = [cached_squared_distance_rows(points) for points in spaces]

    def score(i: Array, others: Mask) -> Array:
        distance = sum(jnp.sqrt(row(i)) for row in rows)
        sum_of_two, second = sum_of_smallest(jnp.where(others, distance, jnp.inf), 2)
        return sum_of_two - jnp.where(second < jnp.inf, 0.999 * second, 0)

    return remove_lowest(score, jnp.zeros_like(spaces[0][:, 0]), alive, keep)


def squared_distance_rows(points: Points) -> Row:
    """Returns a function of i that computes the squared distances from point i to every point."""
    if points.shape[1] > MAX_UNROLLED_VARIABLES and is_wide(len(points)):
        transposed = materialize(points.T)
        return lambda i: squared_distances_to_columns(pick(points, i), transposed)
    if points.shape[1] > MAX_UNROLLED_VARIABLES:
        return lambda i: squared_distances_from(pick(points, i), points)
    columns = materialize(list(points.T))
    return lambda i: sum((c - pick(c, i)) ** 2 for c in columns)  # type: ignore[return-value]


def cached_squared_distance_rows(points: Points) -> Row:
    """Like `squared_distance_rows`, but stores a small matrix if there are many variables."""
    if points.shape[1] > MAX_UNROLLED_VARIABLES and is_small(len(points)):
        return row_of(pairwise_squared(points))
    return squared_distance_rows(points)


def farthest_first(points: Points, mask: Mask, size: int) -> Int[Array, " size"]:
    """Returns `size` positions in `mask`, chosen by farthest-point sampling (Gonzalez 1985).

    It starts with the first point of `mask`, and then repeatedly adds the point that is farthest
    from those already chosen. Once every distinct point is chosen, the first one repeats.
    """
    squares_from = squared_distance_rows(points)

    def add_farthest(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        square_to_chosen, chosen = carry
        new = argmax(square_to_chosen)
        return jnp.minimum(square_to_chosen, squares_from(new)), put(chosen, i, new)

    start = jnp.where(mask, jnp.inf, -1).astype(points.dtype), jnp.zeros(size, jnp.int32)
    return native_call(lambda carry: jax.lax.fori_loop(0, size, add_farthest, carry), start)[1]


class NeighbourDistances(NamedTuple):
    """Each point's distances to its k nearest neighbours, in each of several spaces.

    Checkpoints store these arrays under their field names, so the names must not change.
    """

    total: Float[Array, "space n"]
    """The gap: the sum of the k distances."""
    reach: Float[Array, "space n"]
    """The squared distance to the k-th neighbour. Adding or removing a point that is farther away
    cannot change `total`."""


def _stacked(per_space: list[tuple[Array, Array]]) -> NeighbourDistances:
    totals, reaches = zip(*per_space, strict=True)
    return NeighbourDistances(jnp.stack(totals), jnp.stack(reaches))


def neighbour_distances(spaces: Sequence[Points], alive: Mask, k: int) -> NeighbourDistances:
    """Computes each point's distances to its k nearest other points in `alive`, in each space."""

    def in_space(squares: Matrix) -> tuple[Array, Array]:
        return by_rows(lambda rows: _gap_and_reach(squares(rows), k), len(alive))

    return _stacked([in_space(without_self(pairwise_squared(p), alive)) for p in spaces])


def _refresh_one(
    gaps: NeighbourDistances, rows: Sequence[Row], alive: Mask, changed: Array, k: int
) -> NeighbourDistances:
    """Updates the gaps after the point at position `changed` has been added or removed."""
    n = len(alive)
    position = indices(n)

    def in_space(row: Row, total: Array, reach: Array) -> tuple[Array, Array]:
        is_stale = alive & (
            (row(changed) <= reach * (1 + _ROUNDING_MARGIN)) | (position == changed)
        )

        def recompute(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            i, total, reach = carry
            to_others = jnp.where(alive & (position != i), row(i), jnp.inf)
            gap, kth = sum_of_smallest(to_others, k, root=True)
            return first_true(is_stale & (position > i)), put(total, i, gap), put(reach, i, kth)

        start = (first_true(is_stale), total, reach)
        return native_while(lambda carry: carry[0] < n, recompute, start)[1:]

    return _stacked([in_space(row, gaps.total[s], gaps.reach[s]) for s, row in enumerate(rows)])


def update_neighbour_distances(
    gaps: NeighbourDistances, rows: Sequence[Row], alive: Mask, changed: Mask, k: int
) -> NeighbourDistances:
    """Updates the gaps after the points that `changed` marks have been added or removed.

    `rows` has the `squared_distance_rows` of each space, and `alive` is the set after the change.
    """
    n = len(alive)

    def step(carry: tuple[Array, NeighbourDistances]) -> tuple[Array, NeighbourDistances]:
        i, gaps = carry
        return first_true(changed & (indices(n) > i)), _refresh_one(gaps, rows, alive, i, k)

    return native_while(lambda carry: carry[0] < n, step, (first_true(changed), gaps))[1]


def truncate_by_score(
    rows: Sequence[Row],
    gaps: NeighbourDistances,
    score: Callable[[Array, Mask], Array],
    alive: Mask,
    keep: int | Array,
    k: int,
) -> tuple[Mask, NeighbourDistances]:
    """Removes the point with the lowest `score(gaps.total, alive)` until `keep` are left.

    Unlike in `remove_lowest`, a removal may change the scores in any way. `rows` has the
    `squared_distance_rows` of each space. It returns the mask of the survivors, and their updated
    gaps.
    """
    position = indices(len(alive))

    def remove(_: Array, carry: tuple[Mask, NeighbourDistances]) -> tuple[Mask, NeighbourDistances]:
        alive, gaps = carry
        removed = argmin(jnp.where(alive, score(gaps.total, alive), jnp.inf))
        alive &= position != removed
        return alive, _refresh_one(gaps, rows, alive, removed, k)

    return native_call(
        lambda excess, start: jax.lax.fori_loop(jnp.int32(0), excess, remove, start),
        (count(alive) - keep).astype(jnp.int32),
        (alive, gaps),
    )
