"""Huge values that a function returns to reject a point, such as 1e10 or the largest float.

Left among the feasible solutions, one such value would stretch each objective's range until all
the ordinary values were alike. So a penalised point is given a tiny violation. It then ranks behind
every ordinary feasible point and before every infeasible one, and takes no part in any range.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels.order import count, masked_min
from jaxmmo.operators.population import Population

_FACTOR = 1e4
"""The threshold, over the usual size of a feasible point's objectives, or over 1 if that is more.
A point is penalised if all its objectives reach the threshold. An ordinary point then dominates
it, so no Pareto-optimal point is lost."""
_ONE_OBJECTIVE_FACTOR = 1e12
"""A point is also penalised if just one objective is this many times the threshold."""
_VIOLATION = 1e-34
"""The least violation of a penalised point. It grows with the logarithm of the penalty."""


def _sizes(population: Population) -> Float[Array, " pop"]:
    """Only feasible points count, since a function may return anything for the others."""
    return jnp.where(population.feasible, jnp.abs(population.f).max(-1), jnp.inf)


def first_threshold(first: Population) -> Float[Array, ""]:
    """The threshold that the first population shows. It is infinite if no point is feasible.

    The usual size is the lower quartile of the distinct sizes, so most points may be penalised. If
    all the points have one and the same large value, that value is the penalty.
    """
    sizes = jnp.sort(_sizes(first))
    is_new = jnp.concatenate([jnp.ones(1, bool), sizes[1:] > sizes[:-1]]) & (sizes < jnp.inf)
    usual = masked_min(sizes, jnp.cumsum(is_new) > (count(is_new) - 1) // 4)
    all_penalised = (first.f == sizes[-1]).all() & (usual >= _FACTOR)
    return jnp.where(all_penalised, usual, _FACTOR * jnp.maximum(usual, 1))


def later_threshold(threshold: Any, children: Population) -> Any:
    """The threshold as it was; or if there was none, from the first feasible children."""
    if threshold is None:
        return None
    found = _FACTOR * jnp.maximum(masked_min(_sizes(children)), 1)
    return jnp.where(threshold < jnp.inf, threshold, found)


def _is_penalised(f: Array, threshold: Array) -> Bool[Array, " pop"]:
    return (f >= threshold).all(-1) | (f / _ONE_OBJECTIVE_FACTOR >= threshold).any(-1)


def mark_penalised(population: Population, threshold: Any) -> Population:
    """With a tiny violation for each feasible point that is penalised. None is no threshold."""
    if threshold is None:
        return population
    excess = jnp.log2(jnp.maximum(population.f.max(-1), threshold)) - jnp.log2(threshold)
    penalised = population.feasible & _is_penalised(population.f, threshold)
    violation = jnp.where(penalised, _VIOLATION * (1 + excess), population.violation)
    return population._replace(violation=violation)


def is_marked(population: Population) -> Bool[Array, " pop"]:
    """The points that `mark_penalised` has given a violation."""
    return (population.violation > 0) & (population.violation < 1e4 * _VIOLATION)


def true_violation(population: Population, threshold: Any) -> Array:
    """Undoes `mark_penalised`, for an answer."""
    if threshold is None:
        return population.violation
    was_feasible = is_marked(population) & _is_penalised(population.f, threshold)
    return jnp.where(was_feasible, 0, population.violation)
