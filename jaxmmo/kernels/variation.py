"""SBX and polynomial mutation."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmmo.kernels import platform, random
from jaxmmo.kernels.bitsets import sparse_nonzero
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.order import indices, pick
from jaxmmo.kernels.random import Key

Points = Float[Array, "*pop var"]
_ROOT_OF_HALF = 0x3F3504F3
_LOG2 = (0.25566687, -0.39112317, 0.48521406, -0.72054121, 1.44264757)
_EXP2 = (0.00966637, 0.05583834, 0.24022349, 0.69313673)
"""Fits of log2(1 + z) / z for 1 + z from √½ to √2, and of (2^r - 1) / r for r from -½ to ½."""


def _power(base: Array, exponent: Any) -> Array:
    # XLA vectorises exp and log on the CPU, but calls the C library for each pow.
    return jnp.exp(exponent * jnp.log(base))


def _polynomial(terms: Any, x: Array) -> Array:
    return functools.reduce(lambda total, term: total * x + term, terms)


def short_power(base: Array, exponent: Any) -> Array:
    """For 2^-24 < base <= 1 and an exponent of at most 1 in size, within 5 parts in 10^5.

    Its polynomials are half as long as those of log and exp, and it checks for no special case.
    """
    if base.dtype != jnp.float32:
        return _power(base, exponent)
    bits = jax.lax.bitcast_convert_type(base, jnp.int32)
    octave = (bits - _ROOT_OF_HALF) >> 23
    z = jax.lax.bitcast_convert_type(bits - (octave << 23), jnp.float32) - 1
    log = exponent * (octave + z * _polynomial(_LOG2, z))
    whole = jnp.floor(log + 0.5)
    r, scale = log - whole, (whole.astype(jnp.int32) + 127) << 23
    rest = 1 + r * _polynomial(_EXP2, r)
    return rest * jax.lax.bitcast_convert_type(scale, jnp.float32)


def _flat(shape: tuple[int, ...], *arrays: Array) -> list[Array]:
    """Stored as plain vectors: a loop over rows of 2 or 30 variables vectorises badly."""
    return materialize(
        [a.ravel() for a in materialize([jnp.broadcast_to(a, shape) for a in arrays])]
    )


def sbx(key: Key, a: Points, b: Points, eta: Any = 20.0, p_c: Any = 1.0) -> tuple[Points, Points]:
    """Simulated binary crossover as in PlatEMO: two children for each pair, not yet clipped."""
    key_spread, key_pair = materialize(tuple(random.split(random.as_key(key))))
    shape = a.shape
    paired = materialize(random.uniform(key_pair, (*shape[:-1], 1)) < p_c)
    first, second = _flat(shape, a, b)
    words = materialize(random.bits(key_spread, first.shape))
    u = random.to_unit_interval(words)
    beta = short_power(2 * jnp.minimum(u, 1 - u), jnp.where(u <= 0.5, 1, -1) * (1 / (eta + 1)))
    beta = jnp.where(words & 1 == 1, beta, -beta)
    # As a step from each parent, so that an uncrossed variable is copied exactly.
    step = materialize(jnp.where(words & 2 == 2, (1 - beta) * (second - first) / 2, 0))

    def by_rows() -> tuple[Points, Points]:
        taken = jnp.where(paired, step.reshape(shape), 0)
        return first.reshape(shape) + taken, second.reshape(shape) - taken

    def flat() -> tuple[Points, Points]:
        """A GPU then makes one launch of this and the mutation."""
        taken = jnp.where(_flat(shape, paired)[0], step, 0)
        return (first + taken).reshape(shape), (second - taken).reshape(shape)

    return platform.by_platform(by_rows, flat)


def _clipped(x: Array, lower: Array, upper: Array) -> Array:
    """`jnp.clip` in half the instructions: its minimum and maximum each look for NaN."""
    return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))


def _mutated(u: Array, x: Array, lower: Array, upper: Array, eta: Any) -> Array:
    span, down, tail = upper - lower, u <= 0.5, 2 * jnp.minimum(u, 1 - u)
    behind = jnp.where(down, upper - x, x - lower) / safe_divisor(span)
    size = 1 - _power(tail + (1 - tail) * _power(behind, eta + 1), 1 / (eta + 1))
    return jnp.clip(x + jnp.where(down, -size, size) * span, lower, upper)


def mutate_densely(
    keys: Any, x: Points, lower: Array, upper: Array, eta: Any, p_m: Any = None
) -> Points:
    """Works out a step for every variable, and takes a few."""
    shape = x.shape
    x, lower, upper = _flat(shape, x, lower, upper)
    x, (site, u) = jnp.clip(x, lower, upper), (random.uniform(key, x.shape) for key in keys)
    p_m = 1 / shape[-1] if p_m is None else p_m
    x = jnp.where(site < p_m, _mutated(u, x, lower, upper, eta), x)
    return materialize(x).reshape(shape)


def room_for_mutations(points: int) -> int:
    """One is expected in each point. More than this many come less than once in 10^15 draws."""
    return points + 8 * math.isqrt(points) + 24


def mutate_sparsely(keys: Any, x: Points, lower: Array, upper: Array, eta: Any) -> Points:
    """The same points, with steps worked out only where they are taken."""
    n_var, flat = x.shape[-1], materialize(_clipped(x, lower, upper)).ravel()
    every = indices(x.size + -x.size % 32)
    chosen = (random.uniform_at(keys[0], every) < 1 / n_var) & (every < x.size)
    sites = materialize(sparse_nonzero(chosen, room_for_mutations(x.size // n_var)))
    at = jnp.minimum(sites, x.size - 1)
    box = (pick(jnp.broadcast_to(side, n_var), at % n_var) for side in (lower, upper))
    old, low, high = materialize((pick(flat, at), *box))
    new = _mutated(random.uniform_at(keys[1], at), old, low, high, eta)
    return flat.at[sites].set(materialize(new), mode="drop").reshape(x.shape)


def polynomial_mutation(
    key: Key, x: Points, lower: Array, upper: Array, eta: Any = 20.0, p_m: Any = None
) -> Points:
    """Deb's bounded mutation of each variable with probability p_m or 1/D, after clipping to the box."""
    given = materialize(tuple(random.split(random.as_key(key)))), x, lower, upper, eta
    if p_m is not None:  # The sparse form has room for only about one mutation in each point.
        return mutate_densely(*given, p_m)
    if x.shape[-1] < 10 or x.size < 1000 or max(jnp.ndim(lower), jnp.ndim(upper)) > 1:
        return mutate_densely(*given)
    return platform.by_platform(lambda: mutate_sparsely(*given), lambda: mutate_densely(*given))
