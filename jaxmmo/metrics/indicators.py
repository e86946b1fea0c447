"""The indicators, unnormalised as in the papers."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base.checks import is_traced
from jaxmmo.base.errors import InputError
from jaxmmo.kernels import platform
from jaxmmo.kernels.distances import pairwise_squared, safe_divisor, sum_over_variables
from jaxmmo.kernels.order import argmin, masked_min
from jaxmmo.kernels.pairwise import Matrix, Rows, by_rows

_PAIRS_AT_ONCE = 2**27
"""An accelerator scores as many sets at once as make this many pairs with the reference."""


@functools.partial(jax.jit, static_argnums=0)
def _map(one: Callable[..., Array], points: Array, mask: Array, *shared: Any) -> Array:
    sets = points.reshape(-1, *points.shape[-2:]), mask.reshape(-1, mask.shape[-1])

    def scored(at_once: int | None) -> Array:
        return jax.lax.map(lambda each: one(*each, *shared), sets, batch_size=at_once)

    at_once = min(len(sets[0]), _PAIRS_AT_ONCE // (points.shape[-2] * len(shared[0]) or 1))
    found = platform.by_platform(
        lambda: scored(None), lambda: scored(at_once if at_once > 1 else None)
    )
    return found.reshape(points.shape[:-2])


def _array(value: Any) -> Any:
    return (
        jnp.asarray(value)
        if isinstance(value, jax.Array) or is_traced(value)
        else np.asarray(value)
    )


def _in_jax(points: Any, reference: Any) -> tuple[Array, Array, float]:
    """Both sets in JAX's precision, and the factor by which they were divided.

    NumPy's sets are first shifted and scaled in float64, if an offset would swamp their
    differences, or if the squares of those would be out of range.
    """
    points, reference, unit = _array(points), _array(reference), 1.0
    if points.ndim < 2 or reference.ndim != 2 or points.shape[-1] != reference.shape[-1]:
        raise InputError(
            "the solutions (..., n, dim) and the reference (m, dim) must lie in the same space; "
            f"got shapes {points.shape} and {reference.shape}"
        )
    if not is_traced((points, reference)) and reference.size:
        known = np.asarray(reference, float)
        size, spread = np.abs(known).max(), np.ptp(known, axis=0).max()
        length = spread or size or 1.0
        if np.isfinite(size) and not (1e-9 < length < 1e9 and size < 1e3 * (spread or 1)):
            unit = 1.0 if 1e-9 < length < 1e9 or (size > 1 and not spread) else float(length)
            points, reference = ((np.asarray(a, float) - known[0]) / unit for a in (points, known))
    return jnp.asarray(points, float), jnp.asarray(reference, float), unit


def _batched(one: Callable[..., Array], points: Array, mask: Any, *shared: Any) -> Array:
    return _map(one, points, row_mask(points, mask), *shared)


def _distance(one: Callable[..., Array], points: Any, mask: Any, reference: Any) -> Array:
    points, reference, unit = _in_jax(points, reference)
    found = _batched(one, points, mask, reference)
    return found if unit == 1 else np.asarray(found, float) * unit  # type: ignore[return-value]


def row_mask(points: Any, mask: Any) -> Array:
    try:
        return jnp.broadcast_to(
            jnp.asarray(True if mask is None else mask, bool), points.shape[:-1]
        )
    except ValueError:
        raise InputError(
            f"mask must have shape {points.shape[:-1]}; got {np.shape(mask)}"
        ) from None


def _squares(worse_only: bool, points: Array, reference: Array) -> Matrix:
    """The squared distances from the reference points to the solutions."""

    def worse(rows: Rows) -> Array:
        return sum_over_variables(
            lambda r, p: jnp.maximum(p - r[:, None], 0) ** 2, rows(reference).T, points.T
        )

    return worse if worse_only else pairwise_squared(reference, points)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _mean_nearest(worse_only: bool, points: Array, mask: Array, reference: Array) -> Array:
    squares = _squares(worse_only, points, reference)
    nearest = by_rows(lambda rows: masked_min(squares(rows), mask), len(reference), len(mask))
    return jnp.sqrt(nearest).mean()


@_mean_nearest.defjvp
def _mean_nearest_jvp(worse_only: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """`masked_min` compares the bits of floats, so JAX would find its derivative to be zero."""
    (points, mask, reference), (moved_points, _, moved_reference) = primals, tangents
    squares = _squares(worse_only, points, reference)
    nearest = by_rows(lambda rows: argmin(squares(rows), mask), len(reference), len(mask))
    gap = points[nearest] - reference
    gap = jnp.maximum(gap, 0) if worse_only else gap
    direction = gap / jnp.sqrt(safe_divisor((gap**2).sum(-1, keepdims=True)))
    slope = (direction * (moved_points[nearest] - moved_reference)).sum(-1).mean()
    return _mean_nearest(worse_only, *primals), slope


_igd, _igd_plus = (functools.partial(_mean_nearest, worse_only) for worse_only in (False, True))


def _cover_rate(points: Array, mask: Array, reference: Array) -> Array:
    low = points.min(0, where=mask[:, None], initial=jnp.inf)
    high = points.max(0, where=mask[:, None], initial=-jnp.inf)
    true_low, true_high = reference.min(0), reference.max(0)
    shared = jnp.maximum(jnp.minimum(high, true_high) - jnp.maximum(low, true_low), 0)
    share = jnp.where(true_high > true_low, shared / safe_divisor(true_high - true_low), 1)
    return jnp.exp(jnp.log(share).mean()) * mask.any()


def _coverage(points: Array, mask: Array, reference: Array, labels: Array, reach: Array) -> Array:
    squares = pairwise_squared(points, reference)

    def nearest(rows: Rows) -> tuple[Array, Array]:
        block = squares(rows)
        return argmin(block), masked_min(block) <= reach**2

    found, inside = by_rows(nearest, len(points), len(reference))
    covered = jnp.zeros(len(labels), bool).at[labels[found]].max(mask & inside)
    return covered.sum() / jnp.zeros(len(labels), bool).at[labels].set(True).sum()


def igd(f: Any, front: Any, mask: Any = None) -> Array:
    """The mean distance from each point of the front to the nearest solution."""
    return _distance(_igd, f, mask, front)


def igd_plus(f: Any, front: Any, mask: Any = None) -> Array:
    """IGD counting only the objectives in which a solution is worse (Ishibuchi et al. 2015)."""
    return _distance(_igd_plus, f, mask, front)


def igdx(x: Any, pareto_set: Any, mask: Any = None) -> Array:
    """IGD in decision space (Zhou et al. 2009)."""
    return _distance(_igd, x, mask, pareto_set)


def cover_rate(x: Any, pareto_set: Any, mask: Any = None) -> Array:
    """The geometric mean share of each variable's Pareto range that x spans (Yue et al. 2018)."""
    x, pareto_set, _ = _in_jax(x, pareto_set)
    return _batched(_cover_rate, x, mask, pareto_set)


def inverse_psp(x: Any, pareto_set: Any, mask: Any = None) -> Array:
    """1/PSP, which is IGDX over the cover rate. Lower is better."""
    return igdx(x, pareto_set, mask) / cover_rate(x, pareto_set, mask)


def coverage_ratio(x: Any, subsets: Any, reach: Any, mask: Any = None) -> Array:
    """The share of subsets that hold a solution: one within `reach`, and nearer to no other.

    Args:
        subsets: The points of each subset, as from `problem.pareto_subsets()`.
    """
    labels = np.repeat(np.arange(len(subsets)), [len(subset) for subset in subsets])
    x, reference, unit = _in_jax(x, _joined(subsets))
    return _batched(_coverage, x, mask, reference, labels, reach / unit)


def _joined(parts: Any) -> Any:
    return jnp.concatenate(parts) if is_traced(parts) else np.concatenate(parts)
