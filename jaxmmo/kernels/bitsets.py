"""Finds the few true flags in a long array, by packing 32 flags into each word."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from jaxmmo.kernels import scalar_loops
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.order import indices, pick


def _count_bits(words: Array) -> Array:
    return jax.lax.population_count(words).astype(jnp.int32)


def sparse_nonzero(flags: Bool[Array, " n"], size: int) -> Int[Array, " size"]:
    """Returns up to `size` positions of true flags, in no particular order, padded with n.

    The length n must be a multiple of 32.
    """
    # Flag `bit * len(words) + word` becomes that bit of that word. With this layout, packing is
    # elementwise work on 32 contiguous rows.
    rows = materialize(flags.astype(jnp.uint32)).reshape(32, -1)
    words = materialize(jnp.asarray(sum(row << bit for bit, row in enumerate(rows))))
    return scalar_loops.scalar_or_vectorized(
        lambda w: scalar_loops.set_bits(w, size), lambda w: _set_bits_vectorized(w, size), words
    )


def _set_bits_vectorized(words: UInt32[Array, " word"], size: int) -> Int[Array, " size"]:
    """Computes `scalar_loops.set_bits` with two binary searches for each entry of the result."""
    cumulative = materialize(jnp.cumsum(_count_bits(words), dtype=jnp.int32))
    nth = indices(size)

    # Find the word that contains the nth set bit.
    word = jnp.zeros_like(nth)
    for step in reversed(range((len(words) - 1).bit_length())):
        trial = jnp.minimum(word + 2**step, len(words) - 1)
        word = jnp.where(pick(cumulative, trial - 1) <= nth, trial, word)

    # Find the bit within that word.
    contents = pick(words, word)
    nth_in_word = nth - pick(cumulative, word) + _count_bits(contents)
    bit = jnp.zeros_like(contents)
    for width in (16, 8, 4, 2, 1):
        low_bits = (jnp.uint32(1) << (bit + width)) - 1
        bit = jnp.where(_count_bits(contents & low_bits) <= nth_in_word, bit + width, bit)

    exists = nth < cumulative[-1]
    return jnp.where(exists, bit.astype(jnp.int32) * len(words) + word, 32 * len(words))
