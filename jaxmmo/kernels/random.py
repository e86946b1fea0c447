"""Counter-based random numbers, several times cheaper on a CPU than JAX's default, Threefry.

A key is two uint32 words, which `jax.random` accepts too. Element i of a draw is a hash of the
counter i. The hash applies Wellons' public-domain lowbias32 mixer twice, once with each word of the
key. So any element can be computed without the others.
"""

import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, UInt32

from jaxmmo.base.errors import InputError
from jaxmmo.kernels.compiler import materialize

Key = UInt32[Array, "2"]
Shape = tuple[int, ...]


def lowbias32(h: Array) -> Array:
    """Mixes the bits of each word. Different words give different results."""
    h = (h ^ (h >> 16)) * jnp.uint32(0x7FEB352D)
    h = (h ^ (h >> 15)) * jnp.uint32(0x846CA68B)
    return h ^ (h >> 16)


@jax.jit
def _hash(key: Key, counter: Array) -> Array:
    return lowbias32(lowbias32(counter ^ key[0]) + key[1])


def _is_typed(key: Array) -> bool:
    return jnp.issubdtype(key.dtype, jax.dtypes.prng_key)


def _words(key: Array) -> Key:
    """Returns the two words of a typed or a raw JAX key, or the last two if it has more."""
    if not hasattr(key, "dtype") or key.ndim != (0 if _is_typed(key) else 1):
        raise InputError(f"key must be one JAX random key, such as jax.random.key(0); got {key!r}")
    words = jax.random.key_data(key) if _is_typed(key) else key
    return words if len(words) == 2 else words[-2:]


def _same_kind_as(key: Array, words: Array) -> Array:
    """Turns words into typed keys if `key` is typed, and otherwise leaves them raw."""
    return jax.random.wrap_key_data(words, impl="threefry2x32") if _is_typed(key) else words


def as_key(key: Array) -> Key:
    """Hashes any JAX key into a raw key, so that the seeds 0, 1, 2, ... give unrelated keys."""
    return _hash(_words(key)[-2:], jnp.array([0x9E3779B9, 0x3C6EF372], jnp.uint32))


def bits(key: Key, shape: Shape = ()) -> UInt32[Array, "..."]:
    """Draws random 32-bit words."""
    return _hash(_words(key), jax.lax.iota(jnp.uint32, math.prod(shape)).reshape(shape))


def fold_in(key: Key, index: ArrayLike) -> Key:
    """Derives the key of stream `index`. It is the key that `split` puts at that index."""
    # These counters run down from the largest uint32, so they do not meet those of `bits`.
    counters = ~(2 * jnp.asarray(index, jnp.uint32) + jnp.arange(2, dtype=jnp.uint32))
    return _same_kind_as(key, _hash(_words(key), counters))


def split(key: Key, count: int = 2) -> Array:
    """Derives new random keys from one. On a CPU it is cheaper than `jax.random.split`.

    Args:
        key: A JAX key, typed (`jax.random.key`) or raw (`jax.random.PRNGKey`).
        count: How many keys to derive.

    Returns:
        That many keys of the same kind, along a leading axis. `jax.random` accepts them too.

    Examples:
        >>> mmo.operators.split(jax.random.key(0), 3).shape
        (3,)
    """
    words = _hash(_words(key), ~jax.lax.iota(jnp.uint32, 2 * count).reshape(count, 2))
    return _same_kind_as(key, words)


def to_unit_interval(words: Array) -> Array:
    """Turns the top 23 bits of each word into a float strictly between 0 and 1."""
    return ((words >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23


def uniform(key: Key, shape: Shape = ()) -> Array:
    """Draws uniform floats strictly between 0 and 1."""
    return to_unit_interval(bits(key, shape))


def uniform_at(key: Key, positions: Array) -> Array:
    """Returns `uniform(key, (n,))[positions]`, without computing the other elements."""
    return to_unit_interval(_hash(_words(key), positions.astype(jnp.uint32)))


def is_uniform_below(key: Key, positions: Array, limit: float) -> Array:
    """Returns `uniform_at(key, positions) < limit`.

    It compares the random integers without turning them into floats, which saves a quarter of the
    time.
    """
    n_below = math.ceil(float(jnp.result_type(float).type(limit)) * 2**23 - 0.5)
    words = _hash(_words(key), positions.astype(jnp.uint32))
    return (words >> 9).astype(jnp.int32) < n_below


def normal(key: Key, shape: Shape = ()) -> Array:
    """Draws from the standard normal distribution, by inverting its distribution function."""
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniform(key, shape) - 1)


def materialized_uniform(key: Key, shape: Shape) -> Array:
    """Like `uniform`, but stores the numbers, so that XLA does not hash again at each use."""
    return materialize(uniform(materialize(key), (math.prod(shape),))).reshape(shape)


def materialized_normal(key: Key, shape: Shape) -> Array:
    """Like `normal`, but stores the numbers, so that XLA does not hash again at each use."""
    return materialize(normal(materialize(key), (math.prod(shape),))).reshape(shape)


def log_uniform(draw: Array, least: ArrayLike, greatest: ArrayLike) -> Array:
    """Turns a uniform draw into a number between two positive limits, with a uniform logarithm."""
    return jnp.exp(draw * jnp.log(jnp.divide(greatest, least))) * least


def categorical(key: Key, weights: Float[Array, " n"], size: int) -> Int[Array, " size"]:
    """Draws `size` positions with replacement, with probabilities proportional to the weights.

    Each draw is compared with all n cumulative weights, so n should be small.
    """
    cumulative = materialize(jnp.cumsum(weights))
    is_below_draw = cumulative[:-1] < uniform(key, (size, 1)) * cumulative[-1]
    return materialize(is_below_draw.sum(-1, dtype=jnp.uint32).astype(jnp.int32))


def randint(key: Key, limit: int | Array, shape: Shape = ()) -> Array:
    """Draws integers from 0 to `limit` - 1, or zeros if `limit` is 0. It may be a traced value."""
    draw = (uniform(key, shape) * limit).astype(jnp.int32)
    return jnp.clip(draw, 0, jnp.maximum(limit - 1, 0)).astype(jnp.int32)
