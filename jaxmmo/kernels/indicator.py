"""IBEA's additive ε-indicator (Zitzler & Künzli 2004): the shift that lets one dominate another."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels.compiler import materialize, native_call
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.order import argmin, masked_max, pick, put
from jaxmmo.kernels.pairwise import Rows, by_rows

Scores = Float[Array, " n"]


def fitness(f: Float[Array, "n obj"], kappa: Any) -> tuple[Scores, Scores]:
    """Each solution's fitness, and the unit in which its indicators are measured."""
    columns = materialize(f.T)

    def block(rows: Rows) -> tuple[Array, Array]:
        shift = functools.reduce(jnp.maximum, (c[None, :] - rows(c)[:, None] for c in columns))
        unit = safe_divisor(masked_max(jnp.abs(shift))) * kappa
        return 1 - jnp.exp(-shift / unit[:, None]).sum(-1), unit

    return materialize(by_rows(block, len(f)))


def without_worst(f: Array, fitness: Scores, unit: Scores, count: int) -> Bool[Array, " n"]:
    """Who is left once the least fit has gone `count` times, each time relieving the others."""
    columns = materialize(f.T)

    def remove(_: Array, fitness: Array) -> Array:
        worst = argmin(fitness)
        shift = functools.reduce(jnp.maximum, (pick(c, worst) - c for c in columns))
        return put(fitness + jnp.exp(jnp.minimum(-shift / pick(unit, worst), 70)), worst, jnp.inf)

    return native_call(lambda start: jax.lax.fori_loop(0, count, remove, start), fitness) < jnp.inf
