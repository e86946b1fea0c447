"""The indicators that compare solutions with a reference set, in JAX.

As in the papers that define them, neither objectives nor variables are normalised.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.base.checks import is_traced
from jaxmmo.base.errors import InputError
from jaxmmo.kernels import platform
from jaxmmo.kernels.distances import pairwise_squared, safe_divisor, sum_over_variables
from jaxmmo.kernels.order import argmin, masked_min
from jaxmmo.kernels.pairwise import Matrix, Rows, by_rows

_Points = Float[Array, "n dim"]
_Mask = Bool[Array, " n"]
_Reference = Float[Array, "m dim"]
_Indicator = Callable[..., Float[Array, ""]]
"""A function `(points, mask, reference, ...)` that scores one set."""

_PAIRS_AT_ONCE = 2**27
"""On an accelerator, sets are scored in batches that have at most this many pairs of a solution
and a reference point. A CPU scores one set at a time."""
_MIN_LENGTH = 1e-9
"""A smaller reference set is scaled up, so that squared distances do not underflow in float32."""
_MAX_LENGTH = 1e9
"""A larger reference set is scaled down, so that squared distances do not overflow in float32."""
_MAX_OFFSET = 1e3
"""A reference set whose values reach this many times its range is shifted to the origin, so that
float32 does not round away the differences between points."""


def igd(f: ArrayLike, front: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Inverted generational distance, IGD (Coello Coello & Reyes Sierra 2004). Lower is better.

    It is the mean distance from each point of the Pareto front to the nearest solution. The
    objectives are not normalised.

    Args:
        f: The objectives of the solutions (..., n, M). Any leading axes hold separate sets.
        front: Points on the true Pareto front (m, M), as from `problem.pareto_front()`.
        mask: The rows of `f` that count (..., n). By default all of them do.

    Returns:
        One score for each set. It is infinite if no row counts.

    Examples:
        >>> front = np.array([[0.0, 4.0], [3.0, 0.0]])
        >>> float(mmo.metrics.igd(front[:1], front))  # The two distances are 0 and 5.
        2.5
    """
    return _score_distance(_igd, f, mask, front)


def igd_plus(f: ArrayLike, front: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Modified inverted generational distance, IGD+ (Ishibuchi et al. 2015). Lower is better.

    It is like `igd`, but a distance counts only the objectives in which the solution is worse than
    the point of the front. Every objective is taken to be minimised, so negate any that is not.

    Args:
        f: The objectives of the solutions (..., n, M). Any leading axes hold separate sets.
        front: Points on the true Pareto front (m, M), as from `problem.pareto_front()`.
        mask: The rows of `f` that count (..., n). By default all of them do.

    Returns:
        One score for each set. It is infinite if no row counts.

    Examples:
        >>> front = np.array([[0.0, 4.0], [3.0, 0.0]])
        >>> float(mmo.metrics.igd_plus(front[:1], front))  # The two distances are 0 and 4.
        2.0
    """
    return _score_distance(_igd_plus, f, mask, front)


def igdx(x: ArrayLike, pareto_set: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Inverted generational distance in decision space, IGDX (Zhou et al. 2009). Lower is better.

    It is the mean distance from each point of the Pareto set to the nearest solution. So unlike
    `igd`, it is high if a Pareto subset is missed. The variables are not normalised.

    Args:
        x: The variables of the solutions (..., n, D). Any leading axes hold separate sets.
        pareto_set: Points of the true Pareto set (m, D), as from `problem.pareto_set()`.
        mask: The rows of `x` that count (..., n). By default all of them do.

    Returns:
        One score for each set. It is infinite if no row counts.

    Examples:
        >>> pareto_set = np.array([[-1.0], [1.0]])
        >>> x = np.array([[[-1.0], [1.0]], [[1.0], [1.0]]])  # The second set misses a point.
        >>> mmo.metrics.igdx(x, pareto_set).tolist()
        [0.0, 1.0]
    """
    return _score_distance(_igd, x, mask, pareto_set)


def cover_rate(x: ArrayLike, pareto_set: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """The cover rate (Yue et al. 2018), from 0 to 1. Higher is better.

    For each variable, take the share of its range in the Pareto set that the solutions' range
    overlaps. The cover rate is the geometric mean of these shares. A variable that is constant in
    the Pareto set has a share of 1.

    Args:
        x: The variables of the solutions (..., n, D). Any leading axes hold separate sets.
        pareto_set: Points of the true Pareto set (m, D), as from `problem.pareto_set()`.
        mask: The rows of `x` that count (..., n). By default all of them do.

    Returns:
        One score for each set. It is 0 if no row counts.

    Examples:
        >>> pareto_set = np.array([[0.0, 0.0], [1.0, 1.0]])
        >>> x = np.array([[0.0, 0.0], [1.0, 0.25]])  # The two shares are 1 and 0.25.
        >>> round(float(mmo.metrics.cover_rate(x, pareto_set)), 3)
        0.5
    """
    points, reference, _ = _to_jax_precision(x, pareto_set)
    return _score_sets(_cover_rate, points, row_mask(points, mask), reference)


def inverse_psp(x: ArrayLike, pareto_set: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """The reciprocal of Pareto sets proximity, 1/PSP (Yue et al. 2018). Lower is better.

    It is `igdx` divided by `cover_rate`.

    Args:
        x: The variables of the solutions (..., n, D). Any leading axes hold separate sets.
        pareto_set: Points of the true Pareto set (m, D), as from `problem.pareto_set()`.
        mask: The rows of `x` that count (..., n). By default all of them do.

    Returns:
        One score for each set. It is infinite if the cover rate is 0.

    Examples:
        >>> pareto_set = np.array([[0.0, 0.0], [1.0, 1.0]])
        >>> x = np.array([[0.0, 0.0], [1.0, 0.25]])  # IGDX is 0.375, and the cover rate is 0.5.
        >>> round(float(mmo.metrics.inverse_psp(x, pareto_set)), 3)
        0.75
    """
    return igdx(x, pareto_set, mask) / cover_rate(x, pareto_set, mask)


def coverage_ratio(
    x: ArrayLike,
    subsets: Sequence[Array | np.ndarray],
    reach: ArrayLike,
    mask: ArrayLike | None = None,
) -> Array:
    """The share of the Pareto subsets that the solutions cover, from 0 to 1. Higher is better.

    A solution covers the subset that is nearest to it, if that subset is within `reach`. So one
    solution never covers two subsets.

    Args:
        x: The variables of the solutions (..., n, D). Any leading axes hold separate sets.
        subsets: An array of points (m, D) for each subset, as from `problem.pareto_subsets()`.
        reach: The greatest distance at which a solution covers a subset, in the units of `x`.
        mask: The rows of `x` that count (..., n). By default all of them do.

    Returns:
        One score for each set.

    Examples:
        >>> subsets = [np.array([[0.0], [1.0]]), np.array([[5.0], [6.0]])]
        >>> x = np.array([[0.1], [0.9], [4.0]])  # No solution is close to the second subset.
        >>> float(mmo.metrics.coverage_ratio(x, subsets, reach=0.5))
        0.5
    """
    labels = np.repeat(np.arange(len(subsets)), [len(subset) for subset in subsets])
    joined = jnp.concatenate(subsets) if is_traced(subsets) else np.concatenate(subsets)
    points, reference, scale = _to_jax_precision(x, joined)
    reach = reach / scale
    return _score_sets(_coverage_ratio, points, row_mask(points, mask), reference, labels, reach)


def row_mask(points: Array | np.ndarray, mask: ArrayLike | None) -> Bool[Array, "*sets n"]:
    """Broadcasts a user's mask to one entry for each row of `points`. None marks every row."""
    mask = True if mask is None else mask
    try:
        return jnp.broadcast_to(jnp.asarray(mask, bool), points.shape[:-1])
    except ValueError:
        raise InputError(
            f"mask must have shape {points.shape[:-1]}; got {np.shape(mask)}"
        ) from None


def _as_array(value: ArrayLike) -> Array | np.ndarray:
    """Keeps a value that is not yet in JAX in NumPy, so that it is not rounded to float32."""
    is_in_jax = isinstance(value, jax.Array) or is_traced(value)
    return jnp.asarray(value) if is_in_jax else np.asarray(value)


def _to_jax_precision(points: ArrayLike, reference: ArrayLike) -> tuple[Array, Array, float]:
    """Converts both sets to JAX's floats, and also returns the scale that they were divided by.

    If float32 would lose the distances, both sets are first shifted and scaled in float64. That is
    not possible for traced values, which are converted as they are.
    """
    points, reference, scale = _as_array(points), _as_array(reference), 1.0
    if points.ndim < 2 or reference.ndim != 2 or points.shape[-1] != reference.shape[-1]:
        raise InputError(
            "the solutions (..., n, dim) and the reference (m, dim) must lie in the same space; "
            f"got shapes {points.shape} and {reference.shape}"
        )
    if not is_traced((points, reference)) and reference.size:
        exact_reference = np.asarray(reference, float)
        needed_scale = _scale_after_shift(exact_reference)
        if needed_scale is not None:
            origin, scale = exact_reference[0], needed_scale
            points = (np.asarray(points, float) - origin) / scale
            reference = (exact_reference - origin) / scale
    return jnp.asarray(points, float), jnp.asarray(reference, float), scale


def kept_on_device(reference: np.ndarray) -> Array | np.ndarray:
    """A reference set for many calls: on the device, unless it must be shifted in float64 first."""
    return jnp.asarray(reference, float) if _scale_after_shift(reference) is None else reference


def _scale_after_shift(reference: np.ndarray) -> float | None:
    """What to divide the sets by after shifting them to the origin, or None to leave them alone."""
    magnitude = np.abs(reference).max()
    # NumPy reduces along a long last axis many times faster than along a long first one.
    widest_range = np.ptp(np.ascontiguousarray(reference.T), axis=1).max()
    # A reference set that is a single point has no range, so its magnitude is used instead.
    length = widest_range or magnitude or 1.0
    squares_fit = _MIN_LENGTH < length < _MAX_LENGTH
    offset_is_small = magnitude < _MAX_OFFSET * (widest_range or 1)
    if not np.isfinite(magnitude) or (squares_fit and offset_is_small):
        return None
    # The magnitude of a distant single point is only an offset, which the shift removes.
    is_distant_single_point = magnitude > 1 and not widest_range
    shift_is_enough = squares_fit or is_distant_single_point
    return 1.0 if shift_is_enough else float(length)


@functools.partial(jax.jit, static_argnums=0)
def _score_sets(
    indicator: _Indicator,
    points: Float[Array, "*sets n dim"],
    mask: Bool[Array, "*sets n"],
    reference: _Reference,
    *arguments: ArrayLike,
) -> Float[Array, "*sets"]:
    """Applies an indicator of one set to all the sets along the leading axes."""
    sets = points.reshape(-1, *points.shape[-2:])
    masks = mask.reshape(-1, mask.shape[-1])

    def score_in_batches(batch_size: int | None) -> Array:
        return jax.lax.map(
            lambda one_set: indicator(*one_set, reference, *arguments),
            (sets, masks),
            batch_size=batch_size,
        )

    pairs_per_set = points.shape[-2] * len(reference) or 1
    sets_at_once = min(len(sets), _PAIRS_AT_ONCE // pairs_per_set)
    scores = platform.by_platform(
        lambda: score_in_batches(None),
        lambda: score_in_batches(sets_at_once if sets_at_once > 1 else None),
    )
    return scores.reshape(points.shape[:-2])


def _score_distance(
    indicator: _Indicator, points: ArrayLike, mask: ArrayLike | None, reference: ArrayLike
) -> Array:
    """Applies an indicator whose value is a distance, and returns it in the caller's units."""
    points, reference, scale = _to_jax_precision(points, reference)
    scores = _score_sets(indicator, points, row_mask(points, mask), reference)
    # A scaled score is returned in NumPy's float64, since it may be out of float32's range.
    return scores if scale == 1 else np.asarray(scores, float) * scale  # type: ignore[return-value]


def _squared_distances(worse_only: bool, points: _Points, reference: _Reference) -> Matrix:
    """The squared distances from each reference point (a row) to each solution (a column).

    With `worse_only` they are those of IGD+: only coordinates where the solution is greater count.
    """

    def squared_excess(rows: Rows) -> Array:
        return sum_over_variables(
            lambda r, p: jnp.maximum(p - r[:, None], 0) ** 2, rows(reference).T, points.T
        )

    return squared_excess if worse_only else pairwise_squared(reference, points)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _mean_nearest(worse_only: bool, points: _Points, mask: _Mask, reference: _Reference) -> Array:
    """The mean distance from a reference point to its nearest solution, for one set."""
    squares = _squared_distances(worse_only, points, reference)
    least = by_rows(lambda rows: masked_min(squares(rows), mask), len(reference), len(mask))
    return jnp.sqrt(least).mean()


@_mean_nearest.defjvp
def _mean_nearest_jvp(
    worse_only: bool, primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    """The derivative, written by hand.

    `masked_min` compares the bits of floats as integers, so JAX would find its derivative to be 0.
    """
    points, mask, reference = primals
    points_dot, _, reference_dot = tangents
    squares = _squared_distances(worse_only, points, reference)
    nearest = by_rows(lambda rows: argmin(squares(rows), mask), len(reference), len(mask))
    difference = points[nearest] - reference
    difference = jnp.maximum(difference, 0) if worse_only else difference
    direction = difference / jnp.sqrt(safe_divisor((difference**2).sum(-1, keepdims=True)))
    score_dot = (direction * (points_dot[nearest] - reference_dot)).sum(-1).mean()
    return _mean_nearest(worse_only, *primals), score_dot


# These are made once, because `_score_sets` is compiled again for each new function object.
_igd = functools.partial(_mean_nearest, False)
_igd_plus = functools.partial(_mean_nearest, True)


def _cover_rate(points: _Points, mask: _Mask, reference: _Reference) -> Float[Array, ""]:
    low = points.min(0, where=mask[:, None], initial=jnp.inf)
    high = points.max(0, where=mask[:, None], initial=-jnp.inf)
    true_low, true_high = reference.min(0), reference.max(0)
    overlap = jnp.maximum(jnp.minimum(high, true_high) - jnp.maximum(low, true_low), 0)
    share = jnp.where(true_high > true_low, overlap / safe_divisor(true_high - true_low), 1)
    return jnp.exp(jnp.log(share).mean()) * mask.any()


def _coverage_ratio(
    points: _Points, mask: _Mask, reference: _Reference, labels: Int[Array, " m"], reach: Array
) -> Float[Array, ""]:
    """`labels` gives the subset of each reference point."""
    squares = pairwise_squared(points, reference)

    def nearest_in_block(rows: Rows) -> tuple[Array, Array]:
        block = squares(rows)
        return argmin(block), masked_min(block) <= reach**2

    nearest, in_reach = by_rows(nearest_in_block, len(points), len(reference))
    # The number of subsets is not static here, so there is a flag for every label that could occur.
    is_covered = jnp.zeros(len(labels), bool).at[labels[nearest]].max(mask & in_reach)
    n_covered = is_covered.sum()
    n_subsets = jnp.zeros(len(labels), bool).at[labels].set(True).sum()
    return n_covered / n_subsets
