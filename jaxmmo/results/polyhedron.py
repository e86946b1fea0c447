"""The point of a polyhedron that is nearest to a given point. `polish` finds its steps with it.

The polyhedron is a box that is cut by a few linear constraints. The dual problem has one multiplier
for each constraint and none for the bounds, which only clip the point. It is solved by conjugate
gradients, which restart whenever the set of active constraints or bounds changes. No matrix is
factorised, so constraints may be redundant, and the cost is linear in the number of variables.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

_MAX_ITERATIONS = 100
"""The limit on the iterations of conjugate gradients. Most projections take fewer than ten."""
_MAX_LINE_STEPS = 12
"""The limit on the iterations of one line search."""
_PRECISION = 1e-5
"""A constraint may be missed by this fraction of the distance from the origin to the answer."""
_TINY = 1e-30


class Polyhedron(NamedTuple):
    """The points p with `lower <= p <= upper` and `normals @ p <= offsets`.

    Attributes:
        normals, offsets: The linear constraints. One whose normal is 0 is ignored.
        is_equality: For each constraint, whether it must hold with equality.
        lower, upper: The bounds, which may be infinite.
    """

    normals: Float[Array, "con var"]
    offsets: Float[Array, " con"]
    is_equality: Bool[Array, " con"]
    lower: Float[Array, " var"]
    upper: Float[Array, " var"]


class _Dual(NamedTuple):
    """The state of the conjugate gradients.

    Attributes:
        multipliers: One for each constraint. That of an inequality is never negative.
        unclipped: The given point less `multipliers @ normals`. Clipping it gives the answer.
        direction: The last direction in which the multipliers moved.
        slope: The preconditioned squared norm of the gradient from which `direction` was made.
        face: Which constraints were active then, and which variables were inside their bounds.
        iterations: How many have been made.
        is_done: Whether the last one found the constraints met.
    """

    multipliers: Float[Array, " con"]
    unclipped: Float[Array, " var"]
    direction: Float[Array, " con"]
    slope: Float[Array, ""]
    face: Bool[Array, " con+var"]
    iterations: Array
    is_done: Bool[Array, ""]


def lengths(rows: Float[Array, "row var"]) -> Float[Array, " row"]:
    """The Euclidean norm of each row, even where the squares would overflow or underflow."""
    largest = jnp.abs(rows).max(-1)
    return largest * jnp.linalg.norm(rows / jnp.maximum(largest, _TINY)[:, None], axis=-1)


def _line_search(
    region: Polyhedron, unclipped: Array, velocity: Array, slope: Array, longest: Array
) -> Array:
    """The step, of at most `longest`, that maximises the dual as `unclipped` moves by `velocity`.

    The dual's derivative starts at `slope`, and falls piecewise linearly. Newton's method finds its
    zero, with bisection where a Newton step would leave the bracket.
    """
    start = jnp.clip(unclipped, region.lower, region.upper)

    def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
        length, low, high, count, _ = state
        moved = unclipped + length * velocity
        clipped = jnp.clip(moved, region.lower, region.upper)
        derivative = slope - (velocity * (clipped - start)).sum()
        curvature = jnp.where(clipped == moved, velocity**2, 0).sum()
        low, high = jnp.where(derivative > 0, length, low), jnp.where(derivative > 0, high, length)
        is_done = (jnp.abs(derivative) <= 1e-3 * slope) | (low >= high)
        newton = jnp.minimum(length + derivative / (curvature + _TINY), longest)
        is_bracketed = (newton > low) & (newton <= high)
        guess = jnp.where(is_bracketed, newton, jnp.sqrt(low) * jnp.sqrt(high))
        return jnp.where(is_done, length, guess), low, high, count + 1, is_done

    # The step is shortest if no variable is clipped.
    shortest = jnp.minimum(slope / ((velocity**2).sum() + _TINY), longest)
    high = jnp.minimum(1e10 * shortest, longest)
    state: tuple[Array, ...] = shortest, shortest, high, jnp.array(0), slope <= 0
    return jax.lax.while_loop(lambda s: (s[3] < _MAX_LINE_STEPS) & ~s[4], refine, state)[0]


def nearest_point(region: Polyhedron, point: Float[Array, " var"]) -> Float[Array, " var"]:
    """The point of the region that is nearest. If the region is empty, it is a point of the box."""
    norms = lengths(region.normals)
    scale = jnp.where(norms > _TINY, 1 / norms, 0)
    normals, offsets = region.normals * scale[:, None], region.offsets * scale

    def iterate(dual: _Dual) -> _Dual:
        clipped = jnp.clip(dual.unclipped, region.lower, region.upper)
        is_inside = clipped == dual.unclipped
        excess = (normals * clipped).sum(-1) - offsets
        is_active = region.is_equality | (dual.multipliers > 0) | (excess > 0)
        gradient = jnp.where(is_active, excess, 0)
        curvatures = jnp.where(is_inside, normals**2, 0).sum(-1)
        curvatures = jnp.where(curvatures > 1e-12, curvatures, 1)
        ascent = gradient / curvatures
        slope = (gradient * ascent).sum()
        size = jnp.linalg.norm(clipped) + 1e-3 * jnp.linalg.norm(point)
        is_done = ~(jnp.sqrt(slope) > _PRECISION * size)

        face = jnp.concatenate([is_active, is_inside])
        direction = ascent + slope / (dual.slope + _TINY) * dual.direction
        is_stuck = ~region.is_equality & (dual.multipliers <= 0) & (direction < 0)
        restarts = (face != dual.face).any() | is_stuck.any() | ((direction * gradient).sum() <= 0)
        direction = jnp.where(restarts, ascent, direction)

        to_zero = jnp.where(
            ~region.is_equality & (direction < 0), -dual.multipliers / direction, jnp.inf
        )
        velocity = -(direction[:, None] * normals).sum(0)
        rise = jnp.where(is_done, 0, (direction * gradient).sum())
        length = _line_search(region, dual.unclipped, velocity, rise, to_zero.min())
        multipliers = jnp.where(to_zero <= length, 0, dual.multipliers + length * direction)
        # The point is updated, and not computed from the multipliers, whose terms nearly cancel.
        unclipped = dual.unclipped + length * velocity
        return _Dual(multipliers, unclipped, direction, slope, face, dual.iterations + 1, is_done)

    zeros, face = jnp.zeros_like(offsets), jnp.zeros(sum(normals.shape), bool)
    start = _Dual(zeros, point, zeros, jnp.ones(()), face, jnp.array(0), jnp.array(False))
    end = jax.lax.while_loop(
        lambda dual: (dual.iterations < _MAX_ITERATIONS) & ~dual.is_done, iterate, start
    )
    return jnp.clip(jnp.nan_to_num(end.unclipped), region.lower, region.upper)
