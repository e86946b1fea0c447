"""Finding a few true flags among many, with 32 of them to a word."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmmo.kernels import scalar_loops
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.order import indices, pick


def _ones(words: Array) -> Array:
    return jax.lax.population_count(words).astype(jnp.int32)


def sparse_nonzero(flags: Bool[Array, " n"], size: int) -> Int[Array, " size"]:
    """Up to `size` true positions in no set order, and then n, which is a multiple of 32."""
    rows = materialize(flags).reshape(32, -1).astype(jnp.uint32)
    words = materialize(jnp.asarray(sum(row << place for place, row in enumerate(rows))))
    return scalar_loops.scalar_or_vectorized(
        lambda w: scalar_loops.set_bits(w, size), lambda w: _set_bits(w, size), words
    )


def _set_bits(words: Array, size: int) -> Int[Array, " size"]:
    seen, wanted = materialize(jnp.cumsum(_ones(words), dtype=jnp.int32)), indices(size)
    word = jnp.zeros_like(wanted)
    for step in reversed(range((len(words) - 1).bit_length())):
        trial = jnp.minimum(word + 2**step, len(words) - 1)
        word = jnp.where(pick(seen, trial - 1) <= wanted, trial, word)
    held = pick(words, word)
    before, bit = wanted - pick(seen, word) + _ones(held), jnp.zeros_like(held)
    for width in (16, 8, 4, 2, 1):
        lower = (jnp.uint32(1) << (bit + width)) - 1
        bit = jnp.where(_ones(held & lower) <= before, bit + width, bit)
    return jnp.where(wanted < seen[-1], bit.astype(jnp.int32) * len(words) + word, 32 * len(words))
