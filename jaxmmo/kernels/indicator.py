"""IBEA's fitness and survival selection (Zitzler & Künzli 2004).

Both use the additive ε-indicator, I(a, b) = max over the objectives of (a - b). It is the smallest
amount by which a must improve in every objective to be at least as good as b.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels.compiler import materialize, native_call
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.order import argmin, masked_max, pick, put
from jaxmmo.kernels.pairwise import Rows, by_rows

Scores = Float[Array, " n"]

_MAX_EXPONENT = 70
"""Keeps `exp` finite in float32. An infinite fitness is the mark of a removed solution."""


def fitness(f: Float[Array, "n obj"], kappa: float | Array) -> tuple[Scores, Scores]:
    """Returns each solution's fitness, where higher is better, and the scale of its indicators.

    The fitness of i is the sum over j != i of -exp(-I(j, i) / scale[i]). The scale is `kappa` times
    the largest |I(j, i)|.
    """
    columns = materialize(f.T)

    def block(rows: Rows) -> tuple[Array, Array]:
        epsilon = functools.reduce(jnp.maximum, (c[None, :] - rows(c)[:, None] for c in columns))
        scale = safe_divisor(masked_max(jnp.abs(epsilon))) * kappa
        # The 1 cancels the term for j = i.
        return 1 - jnp.exp(-epsilon / scale[:, None]).sum(-1), scale

    return materialize(by_rows(block, len(f)))


def without_worst(
    f: Float[Array, "n obj"], fitness: Scores, scale: Scores, count: int
) -> Bool[Array, " n"]:
    """Removes the solution with the lowest fitness `count` times, and marks those that are left.

    When w is removed, the fitness of every other solution i rises by exp(-I(w, i) / scale[w]).
    Using w's scale, and not i's, follows PlatEMO's IBEA and the code of MMEA-WI.
    """
    columns = materialize(f.T)

    def remove_worst(_: Array, fitness: Array) -> Array:
        worst = argmin(fitness)
        epsilon = functools.reduce(jnp.maximum, (pick(c, worst) - c for c in columns))
        increase = jnp.exp(jnp.minimum(-epsilon / pick(scale, worst), _MAX_EXPONENT))
        return put(fitness + increase, worst, jnp.inf)

    final = native_call(lambda start: jax.lax.fori_loop(0, count, remove_worst, start), fitness)
    return final < jnp.inf
