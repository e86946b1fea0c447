"""Detects penalties: huge values, such as 1e10, that a user's function returns to reject a point.

Left among the feasible solutions, one such value would stretch each objective's range until all
the ordinary values were alike. So a penalised point is given a tiny constraint violation. It then
ranks behind every ordinary feasible point and before every infeasible one, and takes no part in
any range.

A point is penalised if all its objectives reach a threshold. An ordinary point then dominates it,
so no Pareto-optimal point is lost. The threshold is estimated once, from the first feasible points.
It is infinite until then, and it is None in a run that does not look for penalties.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels.order import count, masked_min
from jaxmmo.operators.population import Population

Threshold = Float[Array, ""]

_THRESHOLD_FACTOR = 1e4
"""The threshold is this many times the typical magnitude of a feasible point's objectives. A
typical magnitude below 1 counts as 1."""
_ONE_OBJECTIVE_FACTOR = 1e12
"""A point is also penalised if just one objective is this many times the threshold."""
_MIN_VIOLATION = 1e-34
"""The least violation of a penalised point. It grows with the logarithm of the penalty."""
_MAX_VIOLATION = 1e4 * _MIN_VIOLATION
"""The violation of a penalised point is always below this."""


def _magnitudes(population: Population) -> Float[Array, " pop"]:
    """Each point's greatest absolute objective value, or infinity if the point is not feasible.

    Only feasible points count, since a function may return anything for the others.
    """
    return jnp.where(population.feasible, jnp.abs(population.f).max(-1), jnp.inf)


def initial_threshold(population: Population) -> Threshold:
    """Estimates the threshold from the first population. It is infinite if no point is feasible.

    The typical magnitude is the lower quartile of the distinct magnitudes, so the estimate works
    even if most points are penalised. If every objective of every point has the same large value,
    that value is taken to be the penalty, and becomes the threshold.
    """
    magnitudes = jnp.sort(_magnitudes(population))
    is_distinct = jnp.concatenate([jnp.ones(1, bool), magnitudes[1:] > magnitudes[:-1]])
    is_distinct &= magnitudes < jnp.inf
    reaches_quartile = jnp.cumsum(is_distinct) > (count(is_distinct) - 1) // 4
    typical = masked_min(magnitudes, reaches_quartile)
    all_penalised = (population.f == magnitudes[-1]).all() & (typical >= _THRESHOLD_FACTOR)
    return jnp.where(all_penalised, typical, _THRESHOLD_FACTOR * jnp.maximum(typical, 1))


def updated_threshold(threshold: Threshold | None, children: Population) -> Threshold | None:
    """Keeps a finite threshold, and replaces an infinite one once some child is feasible.

    The new threshold comes from the least magnitude among the feasible children.
    """
    if threshold is None:
        return None
    estimate = _THRESHOLD_FACTOR * jnp.maximum(masked_min(_magnitudes(children)), 1)
    return jnp.where(threshold < jnp.inf, threshold, estimate)


def _is_penalised(f: Float[Array, "pop obj"], threshold: Threshold) -> Bool[Array, " pop"]:
    return (f >= threshold).all(-1) | (f / _ONE_OBJECTIVE_FACTOR >= threshold).any(-1)


def mark_penalised(population: Population, threshold: Threshold | None) -> Population:
    """Gives each penalised feasible point a tiny violation, which grows with its penalty."""
    if threshold is None:
        return population
    log_excess = jnp.log2(jnp.maximum(population.f.max(-1), threshold)) - jnp.log2(threshold)
    penalised = population.feasible & _is_penalised(population.f, threshold)
    violation = jnp.where(penalised, _MIN_VIOLATION * (1 + log_excess), population.violation)
    return population._replace(violation=violation)


def is_marked(population: Population) -> Bool[Array, " pop"]:
    """The points whose violation is of the tiny size that `mark_penalised` gives."""
    return (population.violation > 0) & (population.violation < _MAX_VIOLATION)


def true_violation(population: Population, threshold: Threshold | None) -> Float[Array, " pop"]:
    """The violations as they were before `mark_penalised`, for reporting to the user."""
    if threshold is None:
        return population.violation
    was_feasible = is_marked(population) & _is_penalised(population.f, threshold)
    return jnp.where(was_feasible, 0, population.violation)
