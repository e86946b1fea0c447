"""Counter-based random numbers, several times cheaper on a CPU than Threefry.

A key is two uint32 words, which `jax.random` accepts too. A draw hashes its position twice with
Wellons' public-domain lowbias32 mixer, once under each word of the key.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt32

from jaxmmo.base.errors import InputError
from jaxmmo.kernels.compiler import materialize

Key = UInt32[Array, "2"]
Shape = tuple[int, ...]


def _mix(h: Array) -> Array:
    h = (h ^ (h >> 16)) * jnp.uint32(0x7FEB352D)
    h = (h ^ (h >> 15)) * jnp.uint32(0x846CA68B)
    return h ^ (h >> 16)


@jax.jit
def _hash(key: Key, counter: Array) -> Array:
    return _mix(_mix(counter ^ key[0]) + key[1])


def _is_typed(key: Array) -> bool:
    return jnp.issubdtype(key.dtype, jax.dtypes.prng_key)


def _words(key: Array) -> Key:
    """The two words of a typed JAX key or of a raw one."""
    if not hasattr(key, "dtype") or key.ndim != (0 if _is_typed(key) else 1):
        raise InputError(f"key must be one JAX random key, such as jax.random.key(0); got {key!r}")
    words = jax.random.key_data(key) if _is_typed(key) else key
    return words if len(words) == 2 else words[-2:]


def _like(key: Array, words: Array) -> Array:
    """New keys of the same kind as `key`: typed or raw."""
    return jax.random.wrap_key_data(words, impl="threefry2x32") if _is_typed(key) else words


def as_key(key: Array) -> Key:
    """A raw key whose words are well mixed, so that the seeds 0, 1, 2, ... give unrelated keys."""
    return _hash(_words(key)[-2:], jnp.array([0x9E3779B9, 0x3C6EF372], jnp.uint32))


def bits(key: Key, shape: Shape = ()) -> Array:
    return _hash(_words(key), jax.lax.iota(jnp.uint32, math.prod(shape)).reshape(shape))


def fold_in(key: Key, index: Any) -> Key:
    """The key of stream `index`. Counters run down from the top, clear of those of `bits`."""
    counters = ~(2 * jnp.asarray(index, jnp.uint32) + jnp.arange(2, dtype=jnp.uint32))
    return _like(key, _hash(_words(key), counters))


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
    return _like(key, _hash(_words(key), ~jax.lax.iota(jnp.uint32, 2 * count).reshape(count, 2)))


def to_unit_interval(words: Array) -> Array:
    """The top 23 bits of each word as a float strictly between 0 and 1."""
    return ((words >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23


def uniform(key: Key, shape: Shape = ()) -> Array:
    return to_unit_interval(bits(key, shape))


def uniform_at(key: Key, positions: Array) -> Array:
    """Those entries of a flat `uniform` draw, without the rest."""
    return to_unit_interval(_hash(_words(key), positions.astype(jnp.uint32)))


def normal(key: Key, shape: Shape = ()) -> Array:
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniform(key, shape) - 1)


def materialized_uniform(key: Key, shape: Shape) -> Array:
    """`uniform`, for numbers that are read several times."""
    return materialize(uniform(materialize(key), (math.prod(shape),))).reshape(shape)


def materialized_normal(key: Key, shape: Shape) -> Array:
    """`normal`, for numbers that are read several times."""
    return materialize(normal(materialize(key), (math.prod(shape),))).reshape(shape)


def categorical(key: Key, odds: Array, size: int) -> Array:
    """Positions of a short vector, each drawn in proportion to its odds."""
    ends = materialize(jnp.cumsum(odds))
    passed = ends[:-1] < uniform(key, (size, 1)) * ends[-1]
    return materialize(passed.sum(-1, dtype=jnp.uint32).astype(jnp.int32))


def randint(key: Key, limit: Any, shape: Shape = ()) -> Array:
    """Integers from 0 to `limit` - 1."""
    draw = (uniform(key, shape) * limit).astype(jnp.int32)
    return jnp.clip(draw, 0, jnp.maximum(limit - 1, 0)).astype(jnp.int32)
