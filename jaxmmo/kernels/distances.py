"""Euclidean distances between points, and the scaling and neighbour queries that go with them.

Distances are sums of squared differences, accumulated a few variables at a time, so no array of
shape (n, m, variables) is stored. The usual matrix-product form, |a|² + |b|² - 2ab, is avoided. In
float32 it cannot tell close points apart when they are far from the origin, and a GPU would compute
it in the still coarser TF32 format.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import platform, random
from jaxmmo.kernels.compiler import materialize, update_by_copy
from jaxmmo.kernels.order import (
    FLOAT32_INFINITY_BITS,
    argmin,
    indices,
    kth_by_recounting,
    kth_smallest,
    masked_max,
    masked_min,
    pick,
    sum_of_smallest_given_kth,
)
from jaxmmo.kernels.pairwise import (
    Matrix,
    Rows,
    all_rows,
    by_rows,
    cached_if_small,
    is_small,
    is_wide,
)

MAX_UNROLLED_VARIABLES = 8
"""The most variables whose terms are unrolled in one fused pass. Up to this many, several
kernels compute a distance again where they need it. With more, they store it."""
_STRIPS, _MIN_STRIP_ROWS = 5, 64
"""More strips in `mean_distance` would leave out more pairs, but each is a kernel to compile."""


def sum_over_variables(term: Callable[..., Array], *columns: Array) -> Array:
    """Returns the sum over i of `term(columns[0][i], columns[1][i], ...)`.

    The leading axis of each array runs over the variables. Up to `MAX_UNROLLED_VARIABLES` terms are
    added in one pass, and a `scan` repeats the pass, because unrolling every variable would make
    the compile time grow with their number. The last pass is padded with zeros, so `term` must map
    zeros to 0.
    """
    n_var = columns[0].shape[0]
    passes = -(-n_var // MAX_UNROLLED_VARIABLES)
    per_pass = -(-n_var // passes)

    def one_pass(*parts: Array) -> Any:
        return sum(term(*(part[i] for part in parts)) for i in range(per_pass))

    def split_into_passes(array: Array) -> Array:
        padding = [(0, passes * per_pass - n_var)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding).reshape(passes, per_pass, *array.shape[1:])

    def add_pass(total: Array, parts: list[Array]) -> Array:
        return total + one_pass(*parts)

    if passes == 1:
        return one_pass(*columns)
    blocks = [split_into_passes(array) for array in columns]
    total, _ = jax.lax.scan(
        lambda total, parts: (update_by_copy(add_pass, total, materialize(parts)), None),
        one_pass(*(block[0] for block in blocks)),
        [block[1:] for block in blocks],
    )
    return total


def squared_distances(a: Float[Array, "n var"], b: Float[Array, "m var"]) -> Float[Array, "n m"]:
    """Returns the squared distance from each row of a to each row of b, as a whole array."""
    return sum_over_variables(_squared_differences, *materialize((a.T, b.T)))


def _squared_differences(p: Float[Array, " n"], q: Float[Array, " m"]) -> Float[Array, "n m"]:
    return (p[:, None] - q[None, :]) ** 2


def pairwise_squared(a: Float[Array, "n var"], b: Float[Array, "m var"] | None = None) -> Matrix:
    """Returns the `Matrix` of squared distances from a to b, or within a if b is not given."""
    b = a if b is None else b
    if is_small(len(a), len(b)):
        return cached_if_small(lambda _: squared_distances(a, b), len(a), len(b))
    columns = materialize(b.T)

    def in_passes(block: Array) -> Array:
        return sum_over_variables(_squared_differences, materialize(block.T), columns)

    def row_by_row(block: Array) -> Array:
        return jax.lax.map(lambda point: squared_distances_to_columns(point, columns), block)

    if b.shape[1] <= MAX_UNROLLED_VARIABLES or not is_wide(len(b)):
        return lambda rows: in_passes(rows(a))
    # `in_passes` copies all of b for each block. With few rows in a block, that costs the most.
    return lambda rows: platform.by_platform(
        lambda: row_by_row(rows(a)), lambda: in_passes(rows(a))
    )


def squared_distances_to_columns(
    point: Float[Array, " var"], columns: Float[Array, "var m"]
) -> Float[Array, " m"]:
    """Returns the squared distance from one point to each column.

    For very many points, this layout is about three times as fast on a CPU as a row for each.
    """
    return materialize(((columns - point[:, None]) ** 2).sum(0))


def squared_distances_from(
    point: Float[Array, " var"], b: Float[Array, "m var"]
) -> Float[Array, " m"]:
    """Returns the squared distance from one point to each row of b."""
    if b.shape[1] > MAX_UNROLLED_VARIABLES:
        return ((b - point) ** 2).sum(-1)
    return sum_over_variables(lambda p, q: (p - q) ** 2, point, b.T)


def distances(a: Float[Array, "n var"], b: Float[Array, "m var"]) -> Float[Array, "n m"]:
    """Computes the Euclidean distance between every point of one set and every point of another.

    It works from differences and not from a matrix product, so it stays accurate in float32 for
    close points that are far from the origin.

    Args:
        a: n points, one in each row.
        b: m points with the same number of coordinates.

    Returns:
        An array of shape (n, m), whose entry (i, j) is the distance from `a[i]` to `b[j]`.

    Examples:
        >>> points = jnp.array([[0.0, 0.0], [3.0, 4.0]])
        >>> mmo.operators.distances(points, points).round().tolist()
        [[0.0, 5.0], [5.0, 0.0]]
    """
    return jnp.sqrt(squared_distances(a, b))


def _kth_of_each_row(
    recompute: Callable[[Array], Array], x: Array, stored: Array, k: int | Array
) -> Array:
    """Returns the k-th smallest of each row of distances, given as an array and as `recompute(x)`.

    On an accelerator, with few variables, each pass of the search recomputes the distances instead
    of reading the array from memory.
    """
    if x.shape[1] > MAX_UNROLLED_VARIABLES:
        return kth_smallest(stored, k)
    return platform.by_platform(
        lambda: kth_smallest(stored, k), lambda: kth_by_recounting(recompute, x, k)
    )


def kth_distance(x: Float[Array, "n var"], k: int) -> Float[Array, " n"]:
    """Returns each point's distance to its k-th nearest other point, with an error up to 0.2%."""
    # `kth_smallest` needs rows whose length is a multiple of 64. Adding points at infinity here
    # saves padding the much larger matrix of distances.
    padded = jnp.pad(x, [(0, -len(x) % 64), (0, 0)], constant_values=jnp.inf)
    squares = pairwise_squared(x, padded)

    def kth_square(rows: Rows) -> Array:
        # Each row includes the point's zero distance to itself, hence k + 1.
        return _kth_of_each_row(lambda x: squared_distances(rows(x), x), x, squares(rows), k + 1)

    return jnp.sqrt(by_rows(kth_square, len(x), len(padded)))


def nearest_of_random_sample(
    key: random.Key, a: Float[Array, "n var"], b: Float[Array, "m var"], draws: int
) -> Int[Array, " n"]:
    """Returns, for each row of a, the position of the nearest in its own random sample of b.

    Each row of b enters a sample independently, with the probability that `draws` draws with
    replacement would include it. The sample is then a mask, and no rows have to be gathered.
    """
    squares = pairwise_squared(a, b)
    probability = -math.expm1(draws * math.log1p(-1 / len(b)))  # 1 - (1 - 1 / m) ** draws

    def nearest(rows: Rows) -> Array:
        pair_index = rows(indices(len(a)))[:, None] * len(b) + indices(len(b))
        uniform = random.uniform_at(key, pair_index)
        return argmin(squares(rows), uniform < probability)

    return by_rows(nearest, len(a), len(b))


def closest_pair(x: Float[Array, "n var"]) -> tuple[Array, Array, Array]:
    """Returns the positions of the two closest points, and their distance. For small sets."""
    first, second = (jnp.asarray(i, jnp.int32) for i in np.triu_indices(len(x), 1))
    squares = sum_over_variables(lambda p, q: (p - q) ** 2, pick(x, first).T, pick(x, second).T)
    pair = argmin(squares)
    return pick(first, pair), pick(second, pair), jnp.sqrt(squares.min())


def slots_to_clear_unrolled(
    x: Float[Array, "set n var"], cost: Float[Array, "set n"], radius: Float[Array, " set"]
) -> Int[Array, " set"]:
    """Returns `moead_mm.slot_to_clear` of each of many small sets.

    The loop over the pairs is unrolled, so that the sets share each SIMD instruction.
    """
    points, costs = materialize((x.transpose(1, 2, 0), materialize(cost).T))
    worst, highest = jnp.zeros(len(x), jnp.int32), costs[0]
    for i in range(1, len(costs)):
        is_worse = costs[i] > highest
        worst, highest = jnp.where(is_worse, i, worst), jnp.where(is_worse, costs[i], highest)
    worse, least = worst, jnp.full_like(radius, jnp.inf)
    for a, b in itertools.combinations(range(len(costs)), 2):
        square = sum((p - q) ** 2 for p, q in zip(points[a], points[b], strict=True))
        worse = jnp.where(square < least, jnp.where(costs[a] > costs[b], a, b), worse)
        least = jnp.where(square < least, square, least)
    return materialize(jnp.where(jnp.sqrt(least) < radius, worse, worst))


def off_diagonal(n: int, rows: Rows = all_rows) -> Bool[Array, "rows n"]:
    """Returns the given rows of an n x n mask that is false only on the diagonal."""
    # From constant positions, XLA would store the whole mask, which is slower to read.
    position = materialize(indices(n))
    return rows(position)[:, None] != position[None, :]


def without_self(matrix: Matrix, mask: Bool[Array, " n"] | None = None) -> Matrix:
    """Sets the diagonal of a square matrix, and its columns outside `mask`, to infinity."""

    def block(rows: Rows) -> Array:
        values = matrix(rows)
        is_other = off_diagonal(values.shape[1], rows)
        return jnp.where(is_other if mask is None else is_other & mask, values, jnp.inf)

    return block


def sum_to_nearest(
    x: Float[Array, "n var"],
    k: int | Array,
    mask: Bool[Array, " n"] | None = None,
    squares: Matrix | None = None,
) -> Float[Array, " n"]:
    """Returns the sum of each point's distances to its k nearest other points in `mask`.

    It is approximate, with a relative error that falls as k grows. On 60 uniform random points, the
    worst error was about 0.3% for k = 3, and 0.06% for k = 30. The cost does not depend on k, which
    may be a traced value. Pass `squares` if `pairwise_squared(x)` is already available.
    """
    squared = squares or pairwise_squared(x)
    to_others = without_self(lambda rows: jnp.sqrt(squared(rows)), mask)

    def total(rows: Rows) -> Array:
        def recomputed(x: Array) -> Array:
            return without_self(lambda rows: distances(rows(x), x), mask)(rows)

        block = to_others(rows)
        kth = _kth_of_each_row(recomputed, x, block, k)
        return sum_of_smallest_given_kth(block, k, kth)

    return by_rows(total, len(x))


def min_and_range(
    points: Float[Array, "n var"], mask: Bool[Array, " n"] | None = None
) -> tuple[Float[Array, " var"], Float[Array, " var"]]:
    """Returns each column's minimum and range over the rows in `mask`, or zeros if it is empty."""
    included = True if mask is None else mask
    low, high = masked_min(points.T, included), masked_max(points.T, included)
    return jnp.where(high >= low, low, 0), jnp.where(high >= low, high - low, 0)


def safe_divisor(value: Array, otherwise: float | Array = 1) -> Array:
    """Returns `value` where it is positive and `otherwise` elsewhere, to avoid dividing by zero."""
    return jnp.where(value > 0, value, otherwise)


def rescaled(points: Array, low: Array, span: Array) -> Array:
    """Returns `(points - low) / span`, where a span of zero counts as 1."""
    return materialize((points - low) / safe_divisor(span))


def to_unit_range(
    points: Float[Array, "n var"], mask: Bool[Array, " n"] | None = None
) -> Float[Array, "n var"]:
    """Scales each column so that its values in the rows of `mask` run from 0 to 1."""
    return rescaled(points, *min_and_range(points, mask))


def masked_mean(values: Array, mask: Array) -> Array:
    """Returns the mean over the last axis of the values in `mask`, or 0 if there are none."""
    return jnp.where(mask, values, 0).sum(-1) / jnp.maximum(mask.sum(-1), 1)


def mean_distance(x: Float[Array, "n var"], mask: Bool[Array, " n"]) -> Float[Array, ""]:
    """Returns the mean of the matrix of distances between the points in `mask`, with its diagonal.

    The square roots take most of the time. The matrix is symmetric, so on a CPU it is cut into
    strips of rows, and each strip leaves out the columns that an earlier strip has covered.
    """
    weight = materialize(mask.astype(x.dtype))

    def total(rows: slice, column_weight: Array) -> Array:
        squares = pairwise_squared(x[rows], x[rows.start :])
        sums = by_rows(
            lambda block: jnp.where(
                column_weight > 0, jnp.sqrt(squares(block)) * column_weight, 0
            ).sum(-1),
            len(x[rows]),
            len(column_weight),
        )
        return jnp.where(mask[rows], materialize(sums), 0).sum()

    def in_strips(size: int) -> Array:
        totals = []
        for start in range(0, len(x), size):
            factor = jnp.where(indices(len(x) - start) < size, 1, 2)
            totals.append(total(slice(start, start + size), materialize(factor * weight[start:])))
        return sum(totals) / jnp.maximum(weight.sum(), 1) ** 2

    strip = max(-(-len(x) // _STRIPS), _MIN_STRIP_ROWS)
    return platform.by_platform(lambda: in_strips(strip), lambda: in_strips(len(x)))


def within_radius(squares: Matrix, radius: Array, among: Bool[Array, " n"]) -> Matrix:
    """Marks the pairs of points that are both in `among`, and are closer than the radius."""
    limit, among = materialize((jnp.where(among, radius**2, 0), among))
    return lambda rows: (squares(rows) < limit) & rows(among)[:, None]


def within_cube(points: Float[Array, "n var"], half_side: float | Array) -> Bool[Array, "n n"]:
    """Marks the pairs of points that differ by at most `half_side` in every variable."""
    columns = materialize(points.T)

    def is_too_far(p: Array, q: Array) -> Array:
        return (abs(p[:, None] - q) > half_side).astype(jnp.int32)

    def is_within(rows: Rows) -> Array:
        return sum_over_variables(is_too_far, rows(columns.T).T, columns) == 0

    return materialize(by_rows(is_within, len(points)))


def gaussian_density(squares: Array, width: Array) -> Array:
    """Returns the normal density with standard deviation `width`, at these squared distances."""
    width = materialize(width)
    return jnp.exp(-squares / (2 * width**2)) / (width * math.sqrt(2 * math.pi))


def min_scaled_squared_distance(
    x: Float[Array, "n var"], size: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Returns, for each i, the minimum over j != i of `(distance / (size[i] + size[j])) ** 2`."""
    size, squares = materialize(size), without_self(pairwise_squared(x))
    return by_rows(
        lambda rows: masked_min(squares(rows) / (rows(size)[:, None] + size) ** 2), len(x)
    )


def grid_distance_terms(
    x: Float[Array, "n var"],
    rows: Int[Array, "subproblem candidate"],
    other_grids: Float[Array, "grid subproblem var"],
    grid: Float[Array, "m var"],
    neighbours: Int[Array, "subproblem neighbour"],
) -> tuple[Array | int, Array]:
    """Computes the two distance terms of K-grid MOEA/D, for every candidate of every subproblem.

    Args:
        x: The points that the candidates are taken from.
        rows: For each subproblem, the positions in `x` of its candidates.
        other_grids: The solution that each of the other grids has for each subproblem.
        grid: The solutions of the current grid.
        neighbours: For each subproblem, the positions in `grid` of its neighbours.

    Returns:
        Each candidate's smallest distance to the other grids' solutions for its subproblem, or a
        plain 0 if there are no other grids. And its mean distance to its subproblem's neighbours.
    """
    n_var = x.shape[1]
    neighbour_points = pick(materialize(grid), neighbours.T)
    if n_var <= MAX_UNROLLED_VARIABLES:
        candidates = materialize(jnp.stack([pick(column, rows) for column in x.T]))
    else:
        candidates = x.T[:, rows]

    def squares_to(targets: Float[Array, "subproblem var"]) -> Array:
        return sum_over_variables(lambda p, q: (p - q[:, None]) ** 2, candidates, targets.T)

    def accumulate(combine: Callable[[Array, Array], Array], start: float, targets: Array) -> Array:
        result, _ = jax.lax.scan(
            lambda so_far, target: (combine(so_far, squares_to(target)), None),
            jnp.full(rows.shape, start, x.dtype),
            targets,
            unroll=max(40 // n_var, 1)
            if n_var <= MAX_UNROLLED_VARIABLES
            else 1,  # About 40 terms to a pass.
        )
        return result

    nearest = jnp.sqrt(accumulate(jnp.minimum, jnp.inf, other_grids)) if len(other_grids) else 0
    total = accumulate(lambda so_far, squares: so_far + jnp.sqrt(squares), 0, neighbour_points)
    return nearest, total / len(neighbour_points)


def approximate_nearest(
    squares: Float[Array, "*batch n"], mask: Array | bool = True
) -> tuple[Int[Array, "*batch"], Float[Array, "*batch"]]:
    """Returns the position and the value of the smallest squared distance in `mask`, in one pass.

    Non-negative floats have the same order as their bit patterns. The low bits of each pattern are
    replaced by its position, so one integer minimum finds both results. In exchange, values that
    differ by less than n parts in 2^22 may count as equal. The value is infinite if `mask` is
    empty.
    """
    position_bits = 2 ** (squares.shape[-1] - 1).bit_length() - 1
    codes = jax.lax.bitcast_convert_type(squares.astype(jnp.float32), jnp.int32)
    # An integer maximum raises the excluded entries to infinity. A `where` on the floats would not
    # vectorise.
    floor = jnp.where(mask, 0, FLOAT32_INFINITY_BITS)
    tagged = (codes & ~position_bits) | indices(squares.shape[-1])
    smallest = materialize(jnp.maximum(tagged, floor).min(-1))
    position = smallest & position_bits
    return position, jax.lax.bitcast_convert_type(smallest & ~position_bits, jnp.float32)
