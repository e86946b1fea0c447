"""Euclidean distances from differences: no N x N x D array, and no matrix product.

The product form |a|² + |b|² - 2ab loses close points far from the origin in float32, and a GPU
would run it in TF32.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels import platform, random
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.order import (
    argmin,
    indices,
    kth_by_recounting,
    kth_smallest,
    masked_max,
    masked_min,
    pick,
    sum_up_to,
)
from jaxmmo.kernels.pairwise import Matrix, Rows, all_rows, by_rows, cached_if_small, is_small

UNROLLED = 8


def sum_over_variables(term: Callable[..., Array], *columns: Array) -> Array:
    """The sum over the leading axis of `term(*columns)`, a few variables to a pass.

    `term` must give 0 for zeros. Unrolling every variable would make compile time grow with D.
    """
    size = columns[0].shape[0]
    passes = -(-size // UNROLLED)
    width = -(-size // passes)

    def block(*parts: Array) -> Any:
        return sum(term(*(part[i] for part in parts)) for i in range(width))

    if passes == 1:
        return block(*columns)
    blocks = [
        jnp.pad(c, [(0, passes * width - size)] + [(0, 0)] * (c.ndim - 1)).reshape(
            passes, width, *c.shape[1:]
        )
        for c in columns
    ]
    start = block(*(b[0] for b in blocks))
    return jax.lax.scan(
        lambda total, parts: (total + block(*materialize(parts)), None),
        start,
        [b[1:] for b in blocks],
    )[0]


def squared_distances(a: Float[Array, "n var"], b: Float[Array, "m var"]) -> Float[Array, "n m"]:
    return sum_over_variables(_squared_gaps, *materialize((a.T, b.T)))


def _squared_gaps(p: Array, q: Array) -> Array:
    return (p[:, None] - q[None, :]) ** 2


def pairwise_squared(a: Float[Array, "n var"], b: Array | None = None) -> Matrix:
    """The squared distances from a to b, or within a."""
    b = a if b is None else b
    if is_small(len(a), len(b)):
        return cached_if_small(lambda _: squared_distances(a, b), len(a), len(b))
    columns = materialize(b.T)
    return lambda rows: sum_over_variables(_squared_gaps, materialize(rows(a).T), columns)


def squared_from(point: Float[Array, " var"], b: Float[Array, "m var"]) -> Float[Array, " m"]:
    if b.shape[1] > UNROLLED:
        return ((b - point) ** 2).sum(-1)
    return sum_over_variables(lambda p, q: (p - q) ** 2, point, b.T)


def distances(a: Float[Array, "n var"], b: Float[Array, "m var"]) -> Float[Array, "n m"]:
    return jnp.sqrt(squared_distances(a, b))


def _kth_in(block: Callable[[], Array], held: Array, k: Any, n_var: int) -> Array:
    """The k-th least of each row of distances. A GPU would rather work few variables out again."""
    if n_var > UNROLLED:
        return kth_smallest(held, k)
    return platform.by_platform(lambda: kth_smallest(held, k), lambda: kth_by_recounting(block, k))


def kth_distance(x: Float[Array, "n var"], k: int) -> Float[Array, " n"]:
    """Each point's distance to its k-th nearest other, within 0.2%."""
    # Points at infinity fill the last vector of each row, so that no later pass has to pad.
    padded = jnp.pad(x, [(0, -len(x) % 64), (0, 0)], constant_values=jnp.inf)
    squares = pairwise_squared(x, padded)

    def kth(rows: Rows) -> Array:
        return _kth_in(lambda: squared_distances(rows(x), x), squares(rows), k + 1, x.shape[1])

    return jnp.sqrt(by_rows(kth, len(x), len(padded)))


def nearest_of_random_sample(key: random.Key, a: Array, b: Array, draws: int) -> Array:
    """For each of a, the nearest of about so many random draws from b."""
    squares, chance = pairwise_squared(a, b), -math.expm1(draws * math.log1p(-1 / len(b)))

    def nearest(rows: Rows) -> Array:
        luck = random.uniform_at(key, rows(indices(len(a)))[:, None] * len(b) + indices(len(b)))
        return argmin(squares(rows), luck < chance)

    return by_rows(nearest, len(a), len(b))


def closest_pair(x: Float[Array, "n var"]) -> tuple[Array, Array, Array]:
    """The two nearest of a few points, and their distance."""
    first, second = (jnp.asarray(i, jnp.int32) for i in np.triu_indices(len(x), 1))
    squares = sum_over_variables(lambda p, q: (p - q) ** 2, pick(x, first).T, pick(x, second).T)
    pair = argmin(squares)
    return pick(first, pair), pick(second, pair), jnp.sqrt(squares.min())


def off_diagonal(n: int, rows: Rows = all_rows) -> Bool[Array, "rows n"]:
    return rows(indices(n))[:, None] != indices(n)[None, :]


def without_self(matrix: Matrix, mask: Array | None = None) -> Matrix:
    """A square matrix with infinity on the diagonal and in the columns outside `mask`."""

    def block(rows: Rows) -> Array:
        found = matrix(rows)
        wanted = off_diagonal(found.shape[1], rows)
        return jnp.where(wanted if mask is None else wanted & mask, found, jnp.inf)

    return block


def sum_to_nearest(
    x: Float[Array, "n var"], k: Any, mask: Array | None = None, squares: Matrix | None = None
) -> Array:
    """Each point's summed distance to its k nearest others in `mask`, for any k, within 0.05%."""
    known = squares or pairwise_squared(x)
    apart = without_self(lambda rows: jnp.sqrt(known(rows)), mask)
    again = without_self(lambda rows: distances(rows(x), x), mask)

    def total(rows: Rows) -> Array:
        held = apart(rows)
        return sum_up_to(held, k, _kth_in(lambda: again(rows), held, k, x.shape[1]))

    return by_rows(total, len(x))


def extent(points: Float[Array, "n var"], mask: Array | None = None) -> tuple[Array, Array]:
    """Each column's least value and range, over the rows in `mask`. Zeros if there are none."""
    wanted = True if mask is None else mask
    low, high = masked_min(points.T, wanted), masked_max(points.T, wanted)
    return jnp.where(high >= low, low, 0), jnp.where(high >= low, high - low, 0)


def safe_divisor(value: Array, otherwise: Any = 1) -> Array:
    """Guards a divisor."""
    return jnp.where(value > 0, value, otherwise)


def rescaled(points: Array, low: Array, span: Array) -> Array:
    return materialize((points - low) / safe_divisor(span))


def to_unit_range(points: Float[Array, "n var"], mask: Array | None = None) -> Array:
    return rescaled(points, *extent(points, mask))


def masked_mean(values: Array, mask: Array) -> Array:
    return jnp.where(mask, values, 0).sum(-1) / jnp.maximum(mask.sum(-1), 1)


def within_radius(squares: Matrix, radius: Array, among: Bool[Array, " n"]) -> Matrix:
    """The pairs in `among` that are nearer than the radius."""
    limit = materialize(jnp.where(among, radius**2, 0))
    return lambda rows: (squares(rows) < limit) & rows(among)[:, None]


def within_cube(points: Float[Array, "n var"], half_side: Any) -> Bool[Array, "n n"]:
    """The pairs that differ by at most `half_side` in every variable."""
    columns = materialize(points.T)

    def far(mine: Array, theirs: Array) -> Array:
        return (abs(mine[:, None] - theirs) > half_side).astype(jnp.int32)

    return materialize(
        by_rows(lambda rows: sum_over_variables(far, rows(columns.T).T, columns) == 0, len(points))
    )


def gaussian_density(squares: Array, width: Array) -> Array:
    """The normal density at these squared distances."""
    width = materialize(width)
    return jnp.exp(-squares / (2 * width**2)) / (width * math.sqrt(2 * math.pi))


def min_scaled_squared_distance(
    x: Float[Array, "n var"], size: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Each point's least squared distance to another, in units of the sum of the pair's sizes."""
    size, squares = materialize(size), without_self(pairwise_squared(x))
    return by_rows(
        lambda rows: masked_min(squares(rows) / (rows(size)[:, None] + size) ** 2), len(x)
    )


def nearest_and_mean(
    x: Float[Array, "n var"],
    rows: Array,
    first: Float[Array, "a place var"],
    grid: Float[Array, "m var"],
    near: Array,
) -> tuple[Any, Array]:
    """From each `x[rows[p, o]]`: the least distance to `first[:, p]` (0 if there is none), and the
    mean distance to `grid[near[p]]`."""
    second = pick(materialize(grid), near.T)
    mine = (
        materialize(jnp.stack([pick(c, rows) for c in x.T]))
        if x.shape[1] <= UNROLLED
        else x.T[:, rows]
    )

    def squares(y: Array) -> Array:
        return sum_over_variables(lambda p, q: (p - q[:, None]) ** 2, mine, y.T)

    def fold(step: Callable[[Array, Array], Array], start: float, points: Array) -> Array:
        total = jnp.full(rows.shape, start, x.dtype)
        unroll = max(40 // x.shape[1], 1) if x.shape[1] <= UNROLLED else 1
        return jax.lax.scan(lambda t, y: (step(t, squares(y)), None), total, points, unroll=unroll)[
            0
        ]

    nearest = jnp.sqrt(fold(jnp.minimum, jnp.inf, first)) if len(first) else 0
    return nearest, fold(lambda total, s: total + jnp.sqrt(s), 0, second) / len(second)


def approximate_nearest(squares: Float[Array, "*batch n"], mask: Any = True) -> tuple[Array, Array]:
    """The position and value of the least, in one pass: the position rides in the low bits.

    Values that differ by less than n parts in 2^22 count as equal.
    """
    low = 2 ** (squares.shape[-1] - 1).bit_length() - 1
    codes = jax.lax.bitcast_convert_type(squares.astype(jnp.float32), jnp.int32)
    floor = jnp.where(mask, 0, 0x7F800000)  # Infinity. A choice of floats would not vectorise.
    found = materialize(jnp.maximum((codes & ~low) | indices(squares.shape[-1]), floor).min(-1))
    return found & low, jax.lax.bitcast_convert_type(found & ~low, jnp.float32)
