"""How long each run has gone without a gain, in objective space or in decision space.

Each measure is a best so far, which only improves, so an answer that merely jitters earns nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.algorithms import Answer
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.problems import Problem

GAIN = 1e-3
"""What counts: this share of the front's extent, or of the box's side, on average."""
LOOKS = 4
"""How often runs are looked at within one span of patience."""
_SAMPLES, _KEY = 64, np.array([1, 2], np.uint32)


class Best(NamedTuple):
    f: Float[Array, "sample obj"]
    """The best solution in each of some directions."""
    first: Float[Array, " obj"]
    gaps: Float[Array, " sample"]
    """From each of some places in the box to the nearest solution."""
    violation: Float[Array, ""]
    at: Array
    """The evaluations at the last gain."""


def _after(old: Best | None, unit: Array, f: Array, violation: Array, spent: Array) -> Best:
    """Rows outside an answer's mask repeat a row inside it, so no mask is needed."""
    key_places, key_directions = random.split(jnp.asarray(_KEY))
    places = random.uniform(key_places, (_SAMPLES, unit.shape[1]))
    gaps = jax.lax.map(lambda place: jnp.sqrt(((unit - place) ** 2).mean(-1).min()), places)
    weights = -jnp.log(random.uniform(key_directions, (_SAMPLES, f.shape[1])))
    weights /= weights.max(-1, keepdims=True)
    first, violation = f.min(0) if old is None else old.first, violation.min()
    pool = f if old is None else jnp.concatenate([old.f, f])
    # A front of one point has no extent, so the way that it has come stands in for one.
    extent = jnp.ptp(f, axis=0) if f.shape[1] > 1 else 0
    scale = safe_divisor(jnp.maximum(extent, 1e-3 * jnp.abs(first - pool.min(0))))
    cost = (weights[:, None] * (pool - pool.min(0)) / scale).max(-1)
    if old is None:
        return Best(pool[cost.argmin(-1)], first, gaps, violation, spent)
    relieved = violation < 0.99 * old.violation
    advanced = (cost[:, :_SAMPLES].min(-1) - cost.min(-1)).mean() > GAIN
    advanced &= violation <= 0
    nearer = jnp.minimum(gaps, old.gaps)
    spread = ((old.gaps - nearer).mean() > GAIN) & (violation <= 0)
    own = f[cost[:, _SAMPLES:].argmin(-1)]
    return Best(
        f=jnp.where(relieved, own, jnp.where(advanced, pool[cost.argmin(-1)], old.f)),
        first=jnp.where(relieved, f.min(0), first),
        # Places that only poor solutions were near are forgotten when the front moves.
        gaps=jnp.where(relieved | advanced, gaps, jnp.where(spread, nearer, old.gaps)),
        violation=jnp.where(relieved, violation, old.violation),
        at=jnp.where(relieved | advanced | spread, spent, old.at),
    )


_each = jax.jit(jax.vmap(_after, (0, 0, 0, 0, None)))


def after(old: Best | None, answer: Answer, problem: Problem, spent: int) -> Any:
    """The record of each of some runs, once it has seen their answers."""
    lower, upper = problem.encoding.axes[:2]
    unit = (problem.encoding.encode(answer.x) - lower) / np.where(upper > lower, upper - lower, 1)
    # A black box's values are float64, and may have an offset that float32 cannot resolve.
    with jax.enable_x64(answer.f.dtype == np.float64):
        f = jnp.nan_to_num(answer.f * np.where(problem.maximize, -1, 1))
        return jax.device_get(_each(old, unit, f, answer.violation, np.int32(spent)))
