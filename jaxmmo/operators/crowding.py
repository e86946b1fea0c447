"""Crowding measures, which say how isolated each solution is from the others.

A greater value means a more isolated solution, unless a function's docstring says otherwise.
"""

from typing import cast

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
from jaxmmo.kernels.dominance import fronts
from jaxmmo.kernels.order import RADIX_SORT_MIN_LENGTH, count
from jaxmmo.kernels.pairwise import Matrix, Rows, by_rows, cached_if_small
from jaxmmo.kernels.scalar_loops import scalar_or_vectorized
from jaxmmo.kernels.sweep_line import fronts_and_crowding_of_two


def crowding_distance(f: Points, front: Int[Array, " n"]) -> Scores:
    """The crowding distance of NSGA-II (Deb et al. 2002), within each front.

    On each objective, take the gap between a solution's two neighbours in its front, divided by
    the front's range. The result is the mean of these gaps over the objectives, not their sum.

    Args:
        f: The objectives (n, M). Pass the variables to measure crowding in decision space.
        front: Each solution's front (n,), as from `fronts`.

    Returns:
        The distances (n,). Greater is more isolated. A solution that is the first or the last of
        its front in any objective gets infinity.

    Examples:
        >>> f = jnp.array([[0.0, 4.0], [1.0, 3.0], [2.0, 2.0], [4.0, 0.0]])
        >>> mmo.operators.crowding_distance(f, front=jnp.zeros(4, int)).tolist()
        [inf, 0.5, 0.75, inf]
    """

    def with_infinite_ends(gap: Scores, is_first: Mask, is_last: Mask) -> Scores:
        # The gap is NaN where the front has no range in this objective.
        return jnp.where(is_first | is_last, jnp.inf, jnp.nan_to_num(gap))

    return mean_neighbour_gap(f, front, with_infinite_ends)


def fronts_and_crowding(f: Points, enough: int) -> tuple[Int[Array, " n"], Scores]:
    """The `fronts`, and the `crowding_distance` within them.

    Both hold for the best fronts that have at least `enough` solutions. Later ones may be merged.
    """

    def separately(f: Points) -> tuple[Array, Array]:
        front = fronts(f, enough=enough)
        return front, crowding_distance(f, front)

    if f.shape[1] == 2 and len(f) >= RADIX_SORT_MIN_LENGTH:
        return scalar_or_vectorized(fronts_and_crowding_of_two, separately, f)
    return separately(f)


def special_crowding(
    x: Points, f: Points, front: Int[Array, " n"], cluster: Int[Array, " n"] | None = None
) -> Scores:
    """The special crowding distance (SCD) of Yue, Qu & Liang (2018), within each front.

    Each solution has one crowding distance in decision space and one in objective space. If either
    is above the mean of its front, the solution gets the greater of the two. Otherwise it gets the
    lesser. Unlike in `crowding_distance`, the solutions at the ends get finite values.

    Args:
        x: The variables (n, D).
        f: The objectives (n, M), to be minimised.
        front: Each solution's front (n,), as from `fronts`.
        cluster: A cluster label for each solution (n,). If it is given, the distance in decision
            space is measured within each cluster instead of each front (Liang et al. 2021). Both
            members of a cluster of two get 1 there.

    Returns:
        The distances (n,). Greater is more isolated.

    Examples:
        >>> x = jnp.array([[0.0], [1.0], [9.0], [10.0]])  # The middle two border a wide gap.
        >>> f = jnp.array([[0.0, 4.0], [1.0, 3.0], [2.0, 2.0], [4.0, 0.0]])
        >>> distances = mmo.operators.special_crowding(x, f, front=jnp.zeros(4, int))
        >>> [round(distance, 2) for distance in distances.tolist()]
        [0.2, 0.9, 0.9, 0.2]
    """

    # In both rules, an axis on which the group has no range gives a gap of NaN, which counts as 1.
    def variable_gap(gap: Scores, is_first: Mask, is_last: Mask) -> Scores:
        """A solution at an end has only one neighbour, so its gap is doubled."""
        return jnp.nan_to_num(jnp.where(is_first | is_last, 2 * gap, gap), nan=1)

    def objective_gap(gap: Scores, is_first: Mask, is_last: Mask) -> Scores:
        """The best solution in an objective gets 1, and the worst gets 0."""
        return jnp.where(is_first, 1, jnp.where(is_last, 0, jnp.nan_to_num(gap, nan=1)))

    group = front if cluster is None else cluster
    distance_x = mean_neighbour_gap(x, group, variable_gap)
    if cluster is not None:
        distance_x = jnp.where(group_sizes(group) == 2, 1, distance_x)
    distance_f = mean_neighbour_gap(f, front, objective_gap)

    def is_above_either_mean(rows: Rows) -> Mask:
        same_front = rows(front)[:, None] == front
        above_in_x = rows(distance_x) > masked_mean(distance_x, same_front)
        above_in_f = rows(distance_f) > masked_mean(distance_f, same_front)
        return above_in_x | above_in_f

    return jnp.where(
        by_rows(is_above_either_mean, len(front)),
        jnp.maximum(distance_x, distance_f),
        jnp.minimum(distance_x, distance_f),
    )


def harmonic_crowding(x: Points, mask: Mask | None = None) -> Scores:
    """The harmonic mean of each point's distances to the others (Li et al. 2023, Eq. 10).

    Each variable is first scaled to the range that it has among the points.

    Args:
        x: The points (n, D).
        mask: The rows that count (n,). By default all of them do.

    Returns:
        The mean distances (n,). Greater is more isolated. Ignore the values outside `mask`.

    Examples:
        >>> distances = mmo.operators.harmonic_crowding(jnp.array([[0.0], [1.0], [4.0]]))
        >>> [round(distance, 3) for distance in distances.tolist()]
        [0.4, 0.375, 0.857]
    """
    n = len(x) if mask is None else count(mask)
    reciprocals = inverse_distances(x, mask)
    return (n - 1) / safe_divisor(by_rows(lambda rows: reciprocals(rows).sum(-1), len(x)))


def half_set_crowding(x: Points) -> Scores:
    """A density from each point's distances to the nearest half of the set. Lower is more isolated.

    It is 1 / (1 + s / mean(s)), where s is the sum of those distances.
    """
    distance_sum = sum_to_nearest(x, max(len(x) // 2, 1))
    return 1 / (1 + distance_sum / safe_divisor(distance_sum.mean()))


def double_nearest(distance_sums: Float[Array, "2 n"], alive: Mask) -> Scores:
    """The double k-nearest-neighbour measure of CPDEA (Liu et al. 2020).

    `distance_sums` has a row for objective space and a row for decision space, which hold each
    solution's summed distance to its k nearest neighbours. Each row is divided by its mean over
    the solutions in `alive`, and the two are added.
    """
    scaled = distance_sums / safe_divisor(masked_mean(distance_sums, alive))[:, None]
    return scaled[0] + scaled[1]


def double_sharing(
    x: Points,
    f: Points,
    alive: Mask,
    keep: int | Array,
    k: int,
    radii: tuple[float, float] | None = None,
) -> tuple[Mask, Scores]:
    """Truncates a set by fitness sharing in both spaces, as in DNEA (Liu et al. 2018).

    A solution's niche count is the sum of the sharing function over the other solutions and over
    both spaces. The solution with the highest count is removed, until `keep` are left.

    Args:
        x, f: The variables and the objectives.
        alive: The solutions to choose from.
        keep: How many of them survive.
        k: Without `radii`, a space's sharing radius is the mean distance from a solution to its k
            nearest neighbours there.
        radii: Fixed sharing radii, for objective space and then for decision space.

    Returns:
        The mask of the survivors, and the niche counts among them. Lower is more isolated.
    """
    n = len(alive)

    def sharing(points: Points, given_radius: float | None) -> Matrix:
        """The triangular sharing function, max(1 - distance / radius, 0), of every pair."""
        if given_radius is None:
            n_neighbours = jnp.clip(count(alive) - 1, 1, k)
            distance_sums = truncation.neighbour_distances([points], alive, k).total[0]
            radius = masked_mean(distance_sums, alive) / n_neighbours
        else:
            radius = cast(Array, given_radius)
        squares = pairwise_squared(points)
        return lambda rows: jnp.maximum(1 - jnp.sqrt(squares(rows)) * (1 / safe_divisor(radius)), 0)

    radius_f, radius_x = radii or (None, None)
    sharing_f, sharing_x = sharing(f, radius_f), sharing(x, radius_x)

    def sharing_with_others(rows: Rows) -> Array:
        return jnp.where(off_diagonal(n, rows) & alive, sharing_x(rows) + sharing_f(rows), 0)

    shared = cached_if_small(sharing_with_others, n)
    survivors = truncation.remove_highest_sum(shared, alive, keep)
    niche_counts = by_rows(lambda rows: jnp.where(survivors, shared(rows), 0).sum(-1), n)
    return survivors, niche_counts
