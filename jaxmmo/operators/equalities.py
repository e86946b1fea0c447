"""Repair of equality constraints: Gauss-Newton steps that move points to where h(x) = 0.

Random variation alone would almost never produce a point that meets an equality.
"""

import contextlib
from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmmo.operators.axes import Axes, array_module

NEWTON_STEPS = 8
"""The greatest number of Gauss-Newton steps in one repair."""
_MAX_STEP = 0.5
"""The most that one step moves a variable, as a share of its range. Without this limit, the step
would be unbounded where a gradient vanishes."""

_ArrayT = TypeVar("_ArrayT", Array, np.ndarray)


def _minimum_norm_step(jacobian: _ArrayT, h: _ArrayT, xp: ModuleType) -> _ArrayT:
    """The shortest step that solves `jacobian @ step = -h`, by Gram-Schmidt orthogonalisation.

    An equality is ignored if its gradient is a linear combination of the earlier gradients.
    """
    step = 0 * jacobian[..., 0, :]
    original_squared_norms = (jacobian**2).sum(-1)
    for i in range(h.shape[-1]):
        gradient, residual = jacobian[..., i, :], h[..., i : i + 1]
        squared_norm = (gradient**2).sum(-1, keepdims=True)
        is_independent = squared_norm > 1e-8 * original_squared_norms[..., i : i + 1]
        # A move by `direction` raises equality i by 1, and raises each equality by its `effect`.
        direction = xp.where(is_independent, gradient / xp.maximum(squared_norm, 1e-37), 0)
        effect = (jacobian * direction[..., None, :]).sum(-1)
        step = step - residual * direction
        h = h - effect * residual
        jacobian = jacobian - effect[..., None] * gradient[..., None, :]
    return step


def newton_step(
    unit: _ArrayT, h: _ArrayT, jacobian: _ArrayT, free: ArrayLike, xp: ModuleType
) -> _ArrayT:
    """One Gauss-Newton step towards h = 0, for points in the unit box.

    If a variable is at a bound and the step would take it outside, that variable is fixed and the
    step is solved again. So the point slides along the boundary.

    Args:
        unit: The points (..., D), scaled to the unit box.
        h: The values of their equalities (..., E).
        jacobian: The derivatives of `h` with respect to `unit` (..., E, D). An entry that is not
            finite counts as 0.
        free: A mask of the variables that may move.
        xp: The array module, `numpy` or `jax.numpy`.

    Returns:
        The step to add to `unit`. The caller must still clip the sum to the box.
    """
    jacobian = xp.where(free & xp.isfinite(jacobian), jacobian, 0)
    step = _minimum_norm_step(jacobian, h, xp)
    blocked = ((unit <= 0) & (step < 0)) | ((unit >= 1) & (step > 0))
    step = _minimum_norm_step(xp.where(blocked[..., None, :], 0, jacobian), h, xp)
    step = step / xp.maximum(xp.abs(step).max(-1, keepdims=True) / _MAX_STEP, 1)
    return xp.where(xp.isfinite(step), step, 0)


def away_from_seams(unit: _ArrayT, axes: Axes) -> _ArrayT:
    """Points for `newton_step`, which must not take the end of a periodic axis for a bound."""
    if not axes.periodic:
        return unit
    return array_module(unit).where(axes.mask_of(axes.periodic), 0.5, unit)


def repair(
    h: Callable[[Array], Array],
    tolerance: ArrayLike,
    x: Float[Array, "pop var"],
    axes: Axes,
) -> Float[Array, "pop var"]:
    """Moves the points towards h = 0, using the derivatives that JAX gives.

    Args:
        h: The function that gives the equalities' values at one point.
        tolerance: The problem's tolerance. A point stops once it is within a quarter of this.
        x: The points.
        axes: The box. The axes that take only whole numbers are not moved.

    Returns:
        The moved points, or `x` itself if JAX cannot differentiate `h`.
    """
    lower, span = jnp.asarray(axes.lower), jnp.asarray(axes.upper) - jnp.asarray(axes.lower)
    free = ~np.array(axes.whole)

    def project(differentiate: Callable[..., Callable], point: Array) -> Array:
        def step(_: Array, point: Array) -> Array:
            # h is returned twice: once to be differentiated, and once as the auxiliary value.
            jacobian, residual = differentiate(lambda p: (h(p),) * 2, has_aux=True)(point)
            unit = (point - lower) / jnp.where(span > 0, span, 1)
            move = newton_step(away_from_seams(unit, axes), residual, jacobian * span, free, jnp)
            is_met = (jnp.abs(residual) <= tolerance / 4).all()
            return jnp.where(is_met, point, axes.confined(point + move * span))

        return jax.lax.fori_loop(0, NEWTON_STEPS, step, point)

    # A function that contains a `while_loop` can be differentiated only in forward mode.
    for differentiate in (jax.jacrev, jax.jacfwd):
        with contextlib.suppress(ValueError, NotImplementedError, TypeError):
            return jax.vmap(lambda point, mode=differentiate: project(mode, point))(x)
    return x
