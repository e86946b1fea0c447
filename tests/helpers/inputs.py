"""Small inputs with ties and duplicates, for comparing a kernel with its NumPy version."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import strategies as st

from jaxmmo.kernels import random
from jaxmmo.kernels.compiler import tuned_jit
from jaxmmo.operators import Context, Population

seeds = st.integers(0, 10**6)
KEY = random.as_key(jax.random.key(0))


@functools.cache
def fast(fn, *static):
    return tuned_jit(fn, static_argnums=static)


def points(seed, n=45, d=3, levels=6):
    """On a coarse grid, so with many ties and duplicates."""
    return np.random.default_rng(seed).integers(0, levels, (n, d)).astype(np.float32)


def same_partition(a, b):
    return np.array_equal(np.equal.outer(a, a), np.equal.outer(b, b))


def context(n_var=2, n_obj=2, turn=0):
    box, zero = jnp.zeros(n_var), jnp.int32(0)
    return Context(
        lower=box,
        upper=box + 1,
        progress=jnp.ones(()),
        remaining=zero,
        generation=zero,
        turn=jnp.int32(turn),
        n_obj=n_obj,
        normalize=False,
    )


def pool(seed, n=40, roughness=0.3, n_var=2):
    """Objectives on a grid near a line, and two copies of a solution."""
    rng = np.random.default_rng(seed)
    x, t = rng.random((n, n_var), np.float32), rng.integers(8, 64, n)
    f = np.column_stack([t, 72 - t + np.round(rng.exponential(20 * roughness, n))]).astype(
        np.float32
    )
    x[3], f[3] = x[11], f[11]
    return Population(x, f, np.zeros(n, np.float32))


def rows_of(x):
    return sorted(map(tuple, np.asarray(x)))
