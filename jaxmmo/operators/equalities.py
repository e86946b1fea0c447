"""Moves points onto the surface h = 0, which random steps would almost never hit."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

NEWTON_STEPS = 8
LONGEST_STEP = 0.5
"""As a share of the box. Where a gradient vanishes, Newton's step has no bound."""


def _shortest(jacobian: Any, h: Any, xp: Any) -> Any:
    """The shortest step with `jacobian @ step = -h`, by Gram-Schmidt. Dependent rows drop out."""
    step, sizes = 0 * jacobian[..., 0, :], (jacobian**2).sum(-1)
    for i in range(h.shape[-1]):
        row, miss = jacobian[..., i, :], h[..., i : i + 1]
        size = (row**2).sum(-1, keepdims=True)
        dual = xp.where(size > 1e-8 * sizes[..., i : i + 1], row / xp.maximum(size, 1e-37), 0)
        overlap = (jacobian * dual[..., None, :]).sum(-1)
        step, h = step - miss * dual, h - overlap * miss
        jacobian = jacobian - overlap[..., None] * row[..., None, :]
    return step


def newton_step(unit: Any, h: Any, jacobian: Any, free: Any, xp: Any) -> Any:
    """One Gauss-Newton step in the unit box, for NumPy or JAX. It slides along a wall."""
    jacobian = xp.where(free & xp.isfinite(jacobian), jacobian, 0)
    step = _shortest(jacobian, h, xp)
    blocked = ((unit <= 0) & (step < 0)) | ((unit >= 1) & (step > 0))
    step = _shortest(xp.where(blocked[..., None, :], 0, jacobian), h, xp)
    step = step / xp.maximum(xp.abs(step).max(-1, keepdims=True) / LONGEST_STEP, 1)
    return xp.where(xp.isfinite(step), step, 0)


def projected(
    h: Callable[[Array], Array],
    tolerance: Any,
    x: Float[Array, "pop var"],
    lower: Array,
    upper: Array,
    whole: Any,
) -> Array:
    """The points, moved along their real variables. If `h` has no derivative they stay."""
    span, free = upper - lower, ~np.array(whole)

    def one(derivative: Any, point: Array) -> Array:
        def step(_: Any, point: Array) -> Array:
            jacobian, miss = derivative(lambda p: (h(p),) * 2, has_aux=True)(point)
            unit = (point - lower) / jnp.where(span > 0, span, 1)
            move = newton_step(unit, miss, jacobian * span, free, jnp)
            met = (jnp.abs(miss) <= tolerance / 4).all()
            return jnp.where(met, point, jnp.clip(point + move * span, lower, upper))

        return jax.lax.fori_loop(0, NEWTON_STEPS, step, point)

    for derivative in (jax.jacrev, jax.jacfwd):  # A `while_loop` has only the second.
        with contextlib.suppress(ValueError, NotImplementedError, TypeError):
            return jax.vmap(lambda point, d=derivative: one(d, point))(x)
    return x
