"""Measures whether a run still gains anything, for stopping with `patience=`.

There are three kinds of gain:

- The least constraint violation falls.
- The front advances. That is measured by Tchebycheff functions with fixed random weights.
- The answer covers more of the decision space. That is measured by the distance from fixed random
  points in the box to their nearest solutions.

Each is compared with its best so far, so an answer that merely fluctuates makes no gain.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms import Answer
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.problems import Problem, design_functions

CHECKS_PER_PATIENCE = 4
"""How many times the gains are measured within `patience` evaluations."""
_MIN_GAIN = 1e-3
"""The smallest mean improvement that counts, as a share of the front's extent or the box's side."""
_SAMPLES = 64
"""The number of weight vectors, and of sample points in the box."""
_KEY = np.array([1, 2], np.uint32)
"""The weights and the sample points come from this key, so they are the same at every check."""


class Best(NamedTuple):
    """The best that one run has reached. The names of the fields are stored in checkpoints.

    Attributes:
        f: For each weight vector, the objectives of the best solution, as values to minimise.
        first: The least value of each objective at the first check, or when the violation last
            fell.
        gaps: The distance from each sample point to the nearest solution. It is the root mean
            square over the axes of the unit box.
        violation: The least constraint violation.
        at: The evaluations that had been spent at the last gain.
    """

    f: Float[Array, "sample obj"]
    first: Float[Array, " obj"]
    gaps: Float[Array, " sample"]
    violation: Float[Array, ""]
    at: Int[Array, ""]


def _update_one_run(
    old: Best | None,
    unit_x: Float[Array, "pop var"],
    f: Float[Array, "pop obj"],
    violations: Float[Array, " pop"],
    spent: Int[Array, ""],
) -> Best:
    """No mask is needed, since the padding rows of an answer repeat one of its solutions."""
    key_points, key_weights = random.split(jnp.asarray(_KEY))
    samples = random.uniform(key_points, (_SAMPLES, unit_x.shape[1]))
    gaps = jax.lax.map(lambda point: jnp.sqrt(((unit_x - point) ** 2).mean(-1).min()), samples)
    weights = -jnp.log(random.uniform(key_weights, (_SAMPLES, f.shape[1])))
    weights /= weights.max(-1, keepdims=True)
    first = f.min(0) if old is None else old.first
    violation = violations.min()
    # The old solutions come first, so they are the first `_SAMPLES` columns of `cost`.
    pool = f if old is None else jnp.concatenate([old.f, f])
    # A front of one point has no extent, so a share of its improvement so far is used instead.
    extent = jnp.ptp(f, axis=0) if f.shape[1] > 1 else 0
    scale = safe_divisor(jnp.maximum(extent, 1e-3 * jnp.abs(first - pool.min(0))))
    cost = (weights[:, None] * (pool - pool.min(0)) / scale).max(-1)
    if old is None:
        return Best(pool[cost.argmin(-1)], first, gaps, violation, spent)

    violation_fell = violation < 0.99 * old.violation
    front_advanced = (cost[:, :_SAMPLES].min(-1) - cost.min(-1)).mean() > _MIN_GAIN
    front_advanced &= violation <= 0
    least_gaps = jnp.minimum(gaps, old.gaps)
    coverage_grew = ((old.gaps - least_gaps).mean() > _MIN_GAIN) & (violation <= 0)
    best_of_answer = f[cost[:, _SAMPLES:].argmin(-1)]
    # When the violation falls, the objectives of the more infeasible solutions are forgotten.
    return Best(
        f=jnp.where(
            violation_fell, best_of_answer, jnp.where(front_advanced, pool[cost.argmin(-1)], old.f)
        ),
        first=jnp.where(violation_fell, f.min(0), first),
        # When the front moves, the coverage that came from worse solutions is forgotten too.
        gaps=jnp.where(
            violation_fell | front_advanced, gaps, jnp.where(coverage_grew, least_gaps, old.gaps)
        ),
        violation=jnp.where(violation_fell, violation, old.violation),
        at=jnp.where(violation_fell | front_advanced | coverage_grew, spent, old.at),
    )


_update_runs = jax.jit(jax.vmap(_update_one_run, (0, 0, 0, 0, None)))


def updated(old: Best | None, answer: Answer, problem: Problem, spent: int) -> Best:
    """The runs' bests after a check, on the host. All arrays have a leading axis of runs.

    `old` is None at the first check.
    """
    unit_x = design_functions.positions(problem, np.asarray(answer.x))
    # A black box's values are float64, and may have an offset that float32 cannot resolve.
    with jax.enable_x64(answer.f.dtype == np.float64):
        f = jnp.nan_to_num(answer.f * np.where(problem.maximize, -1, 1))
        return jax.device_get(_update_runs(old, unit_x, f, answer.violation, np.int32(spent)))
