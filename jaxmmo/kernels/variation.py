"""Simulated binary crossover (SBX) and polynomial mutation.

Both need fractional powers. SBX uses a cheap approximation of them, and on a CPU the mutation of a
large population computes them only for the variables that mutate.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmmo.kernels import platform, random
from jaxmmo.kernels.bitsets import sparse_nonzero
from jaxmmo.kernels.compiler import is_tuned, materialize
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.order import indices, pick
from jaxmmo.kernels.random import Key

Points = Float[Array, "*pop var"]

_SQRT_HALF_BITS = 0x3F3504F3
"""The bit pattern of √½ in float32."""
_ROUNDER, _ROUNDER_BITS = 1.5 * 2**23, 0x4B400000
_LOG2_COEFFICIENTS = (0.25566687, -0.39112317, 0.48521406, -0.72054121, 1.44264757)
"""A polynomial in z that fits log2(1 + z) / z, for 1 + z from √½ to √2."""
_EXP2_COEFFICIENTS = (0.00966637, 0.05583834, 0.24022349, 0.69313673)
"""A polynomial in r that fits (2^r - 1) / r, for r from -½ to ½."""


def _power(base: Array, exponent: float | Array) -> Array:
    # XLA vectorises exp and log on a CPU, but calls the C library for each element of a `pow`.
    return jnp.exp(exponent * jnp.log(base))


def _polynomial(coefficients: Any, x: Array) -> Array:
    """Evaluates a polynomial by Horner's rule. The highest power's coefficient comes first."""
    return functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients)


def approximate_power(base: Array, exponent: float | Array) -> Array:
    """Approximates `base ** exponent`, for 2^-24 < base <= 1 and an exponent from -1 to 1.

    The relative error is up to 5e-5. It is fast because its polynomials are half as long as those
    of `log` and `exp`, and it checks for no special cases. Only float32 is approximated.
    """
    if base.dtype != jnp.float32:
        return _power(base, exponent)
    # Write the base as 2^octave (1 + z), with 1 + z between √½ and √2. A float32 has its exponent
    # above its 23 bits of mantissa.
    bits = jax.lax.bitcast_convert_type(base, jnp.int32)
    octave = (bits - _SQRT_HALF_BITS) >> 23
    z = jax.lax.bitcast_convert_type(bits - (octave << 23), jnp.float32) - 1
    # As two short loops, a CPU overlaps more of the polynomials' steps than in one long loop.
    log2_result = materialize(exponent * (octave + z * _polynomial(_LOG2_COEFFICIENTS, z)))
    # The result is 2^integer 2^r, with r between -½ and ½. The first factor is built from its bits.
    # Adding 1.5 × 2^23 rounds to an integer, and leaves it in the low bits, in one instruction.
    integer = jax.lax.bitcast_convert_type(log2_result + _ROUNDER, jnp.int32) - _ROUNDER_BITS
    r = log2_result - integer
    power_of_two_bits = (integer + 127) << 23
    two_to_the_r = 1 + r * _polynomial(_EXP2_COEFFICIENTS, r)
    return two_to_the_r * jax.lax.bitcast_convert_type(power_of_two_bits, jnp.float32)


def _flattened(shape: tuple[int, ...], *arrays: Array) -> list[Array]:
    """Broadcasts the arrays to a shape, and stores them as vectors.

    One long loop vectorises well, but a loop over rows of 2 or 30 variables does not.
    """
    broadcast = materialize([jnp.broadcast_to(a, shape) for a in arrays])
    return materialize([a.ravel() for a in broadcast])


def sbx(
    key: Key, a: Points, b: Points, eta: float | Array = 20.0, p_c: float | Array = 1.0
) -> tuple[Points, Points]:
    """Makes two children from each pair of parents, by simulated binary crossover (SBX).

    This is PlatEMO's form of SBX. In a pair that is crossed, each variable is crossed with
    probability 1/2, and is otherwise copied. The spread does not shrink near the bounds, and the
    children are not clipped to them.

    Args:
        key: A JAX random key.
        a: The first parent of each pair, with the variables on the last axis.
        b: The second parent of each pair, with the same shape.
        eta: The distribution index. A higher value keeps the children closer to their parents.
        p_c: The probability that a pair is crossed. Otherwise its children copy the parents.

    Returns:
        The first and the second child of each pair, both with the shape of `a`. The mean of two
        children is the mean of their parents.

    Examples:
        >>> a, b = jnp.zeros((5, 3)), jnp.ones((5, 3))
        >>> first, second = mmo.operators.sbx(jax.random.key(0), a, b)
        >>> first.shape
        (5, 3)
        >>> bool(jnp.allclose(first + second, a + b))
        True
    """
    key_spread, key_pair = materialize(tuple(random.split(random.as_key(key))))
    shape = a.shape
    is_pair_crossed = materialize(random.uniform(key_pair, (*shape[:-1], 1)) < p_c)
    first, second = _flattened(shape, a, b)
    # One random word serves each variable. Its top bits give u, bit 0 gives the sign of the spread
    # factor beta, and bit 1 says whether the variable is crossed.
    words = materialize(random.bits(key_spread, first.shape))
    u = random.to_unit_interval(words)
    is_low, exponent = u <= 0.5, 1 / (eta + 1)
    beta = approximate_power(
        2 * jnp.where(is_low, u, 1 - u), jnp.where(is_low, exponent, -exponent)
    )
    beta = jnp.where(words & 1 == 1, beta, -beta)
    # The children are (a + b) / 2 ± beta (a - b) / 2. They are computed as a step from each parent,
    # so that a variable which is not crossed is copied without rounding.
    step = materialize(jnp.where(words & 2 == 2, (1 - beta) * (second - first) / 2, 0))

    def children_from_rows() -> tuple[Points, Points]:
        applied = jnp.where(is_pair_crossed, step.reshape(shape), 0)
        return first.reshape(shape) + applied, second.reshape(shape) - applied

    def children_from_vectors() -> tuple[Points, Points]:
        # In this form, XLA's GPU compiler fuses the crossover and the mutation into one launch.
        applied = jnp.where(_flattened(shape, is_pair_crossed)[0], step, 0)
        return (first + applied).reshape(shape), (second - applied).reshape(shape)

    return platform.by_platform(children_from_rows, children_from_vectors)


def clip_rows(x: Points, lower: Array, upper: Array) -> Points:
    """Returns `jnp.clip(x, lower, upper)`, for bounds that are the same for every row.

    A loop over a row of 30 leaves a remainder that fills no SIMD vector. So on a CPU several rows
    are taken as one. Comparisons are used because a minimum and a maximum each check for NaN.
    """
    if not is_tuned():
        return jnp.clip(x, lower, upper)
    n_var = x.shape[-1]
    joined = math.gcd(x.size // n_var, 32 // math.gcd(n_var, 32))
    low, high = materialize([jnp.tile(jnp.broadcast_to(b, n_var), joined) for b in (lower, upper)])
    wide = materialize(x).reshape(-1, joined * n_var)
    return materialize(jnp.where(wide < low, low, jnp.where(wide > high, high, wide))).reshape(
        x.shape
    )


def _mutated(u: Array, x: Array, lower: Array, upper: Array, eta: float | Array) -> Array:
    """Mutates every element of x, given a uniform draw for each. It moves down if u <= 0.5.

    The two directions share one formula, so that only one of them has its powers computed.
    """
    span, is_down, tail = upper - lower, u <= 0.5, 2 * jnp.minimum(u, 1 - u)
    # This is 1 - δ, where δ is the scaled distance to the bound that x moves towards.
    to_opposite_bound = jnp.where(is_down, upper - x, x - lower) / safe_divisor(span)
    step = 1 - _power(tail + (1 - tail) * _power(to_opposite_bound, eta + 1), 1 / (eta + 1))
    return jnp.clip(x + jnp.where(is_down, -step, step) * span, lower, upper)


def mutate_densely(
    keys: tuple[Key, ...],
    x: Points,
    lower: Array,
    upper: Array,
    eta: float | Array,
    p_m: float | Array | None = None,
) -> Points:
    """Polynomial mutation that computes a step for every variable, and applies the chosen ones.

    The first of the two keys chooses the variables, and the second draws their steps.
    """
    shape = x.shape
    x, lower, upper = _flattened(shape, x, lower, upper)
    x = jnp.clip(x, lower, upper)
    u_choice, u_step = (random.uniform(key, x.shape) for key in keys)
    p_m = 1 / shape[-1] if p_m is None else p_m
    x = jnp.where(u_choice < p_m, _mutated(u_step, x, lower, upper, eta), x)
    return materialize(x).reshape(shape)


def max_mutations(points: int) -> int:
    """Returns how many mutations `mutate_sparsely` allows for, in this number of points.

    One is expected in each point. The chance of more than the result is below 1e-15.
    """
    return points + 8 * math.isqrt(points) + 24


def mutate_sparsely(
    keys: tuple[Key, ...], x: Points, lower: Array, upper: Array, eta: float | Array
) -> Points:
    """Returns what `mutate_densely` does by default, but computes only the steps that it applies.

    The bounds must be the same for every point.
    """
    n_var, flat = x.shape[-1], clip_rows(x, lower, upper).ravel()
    position = indices(x.size + -x.size % 32)  # `sparse_nonzero` needs a multiple of 32.
    is_chosen = random.is_uniform_below(keys[0], position, 1 / n_var) & (position < x.size)
    chosen = materialize(sparse_nonzero(is_chosen, max_mutations(x.size // n_var)))
    # `chosen` is padded with a position that is out of range. The reads clip it, and the final
    # write drops it.
    in_range = jnp.minimum(chosen, x.size - 1)
    bounds = (pick(jnp.broadcast_to(bound, n_var), in_range % n_var) for bound in (lower, upper))
    old, low, high = materialize((pick(flat, in_range), *bounds))
    new = _mutated(random.uniform_at(keys[1], in_range), old, low, high, eta)
    return flat.at[chosen].set(materialize(new), mode="drop").reshape(x.shape)


def polynomial_mutation(
    key: Key,
    x: Points,
    lower: Array,
    upper: Array,
    eta: float | Array = 20.0,
    p_m: float | Array | None = None,
) -> Points:
    """Mutates points by Deb's bounded polynomial mutation.

    The points are first clipped to the bounds, so the children of `sbx` can be passed directly.

    Args:
        key: A JAX random key.
        x: The points, with the variables on the last axis.
        lower: The lower bound of each variable.
        upper: The upper bound of each variable.
        eta: The distribution index. A higher value gives smaller steps.
        p_m: The probability that each variable mutates. By default, 1 over the number of variables.

    Returns:
        The mutated points, with the shape of `x` and within the bounds.

    Examples:
        >>> x, lower, upper = jnp.full((5, 3), 0.5), jnp.zeros(3), jnp.ones(3)
        >>> y = mmo.operators.polynomial_mutation(jax.random.key(0), x, lower, upper, p_m=1.0)
        >>> bool((y != x).all()), bool(((lower <= y) & (y <= upper)).all())
        (True, True)
    """
    args = materialize(tuple(random.split(random.as_key(key)))), x, lower, upper, eta
    if p_m is not None:  # The sparse form allows for only about one mutation in each point.
        return mutate_densely(*args, p_m)
    if x.shape[-1] < 10 or x.size < 1000 or max(jnp.ndim(lower), jnp.ndim(upper)) > 1:
        return mutate_densely(*args)
    return platform.by_platform(lambda: mutate_sparsely(*args), lambda: mutate_densely(*args))
