"""The search direction of limited-memory BFGS, for one descent."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmmo.base.trees import where_rows

Vector = Float[Array, " axis"]
_MIN_COSINE = 1e-4
"""A pair whose two vectors are nearer to a right angle than this would make H nearly singular."""
_MAX_UNROLLED_PAIRS = 6
"""Up to this many steps are unrolled, since each turn of a loop costs a GPU several launches."""


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(-1)


def inverse_or_zero(value: Array) -> Array:
    """1 / `value` where that is positive, and 0 elsewhere."""
    return jnp.where(value > 1e-30, 1 / value, 0)


class Pairs(NamedTuple):
    """The latest steps s, newest first, and the change y of the gradient over each.

    Unused pairs are 0.
    """

    s: Float[Array, "pair axis"]
    y: Float[Array, "pair axis"]

    def with_pair(self, s: Vector, y: Vector) -> "Pairs":
        """Adds a pair in place of the oldest, unless the function is not convex along it."""
        is_convex = _dot(s, y) > _MIN_COSINE * jnp.linalg.norm(s) * jnp.linalg.norm(y)
        pushed = Pairs(jnp.vstack([s, self.s[:-1]]), jnp.vstack([y, self.y[:-1]]))
        return where_rows(is_convex, pushed, self)

    def direction(self, gradient: Vector, diagonal: Vector) -> Vector:
        """The step -H g, by the two-loop recursion.

        H is the estimate of the inverse Hessian. It starts from `diagonal`, scaled to suit the
        newest pair, and is updated by each pair from the oldest on.
        """
        s_y = _dot(self.s, self.y)
        rho, gamma = inverse_or_zero(s_y), s_y[0] * inverse_or_zero(_dot(self.y[0] ** 2, diagonal))

        def first_loop(q: Vector, pair: tuple[Array, ...]) -> tuple[Vector, Array]:
            s, y, rho = pair
            alpha = rho * _dot(s, q)
            return q - alpha * y, alpha

        def second_loop(r: Vector, pair: tuple[Array, ...]) -> tuple[Vector, None]:
            s, y, rho, alpha = pair
            return r + (alpha - rho * _dot(y, r)) * s, None

        scan = functools.partial(jax.lax.scan, unroll=len(rho) <= _MAX_UNROLLED_PAIRS)
        q, alphas = scan(first_loop, gradient, (*self, rho))
        r = jnp.where(gamma > 0, gamma, 1) * diagonal * q
        return -scan(second_loop, r, (*self, rho, alphas), reverse=True)[0]
