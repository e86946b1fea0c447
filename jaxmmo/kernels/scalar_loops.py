"""Loops that handle one element at a time: a radix sort, and searches for true flags.

Inside a `native_call`, such a loop runs like C code on one CPU core. Under `vmap` or on an
accelerator it would be slow, so callers use it through `scalar_or_vectorized`.

XLA copies a whole array if a loop's body reads it in one operation and writes it in another. To
avoid that, a loop that needs both does its write first. It then reads the value for the next
iteration from the updated array, and passes that value on in its carry.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from jaxmmo.kernels.compiler import is_tuned, materialize, native_call

T = TypeVar("T")

_DIGIT_BITS = 8
"""The bits of a key that one pass of the radix sort handles."""
_RADIX = 2**_DIGIT_BITS
"""The number of different digits."""


def scalar_or_vectorized(scalar: Callable[..., T], vectorized: Callable[..., T], *args: Any) -> T:
    """Calls whichever of two implementations of the same result suits the program being traced.

    That is `scalar(*args)` for a single run in a tuned CPU program, and `vectorized(*args)` under
    `vmap` or anywhere else. Neither function may close over a traced value.
    """
    if not is_tuned():
        return vectorized(*args)
    fn = jax.custom_batching.custom_vmap(scalar)

    @fn.def_vmap
    def _(axis_size: int, is_batched: Any, *batched_args: Any) -> tuple[T, Any]:
        axes = jax.tree.map(lambda batched: 0 if batched else None, tuple(is_batched))
        outputs = jax.vmap(vectorized, axes, axis_size=axis_size)(*batched_args)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return fn(*args)


def at(array: Array, index: int | Array) -> Array:
    """Returns `array[index]` for a single index. An index beyond either end reads that end."""
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_value(array: Array, index: int | Array, value: Array) -> Array:
    """Returns `array.at[index].set(value)`. An index beyond either end writes to that end."""
    return jax.lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def repeat(times: int | Array, step: Callable[[Array, T], T], start: T) -> T:
    """Like `jax.lax.fori_loop(0, times, step, start)`, but always a `while_loop` over an int32."""
    return jax.lax.while_loop(
        lambda carry: carry[0] < times,
        lambda carry: (carry[0] + 1, step(*carry)),
        (jnp.int32(0), start),
    )[1]


def _sortable_words(key: Array) -> list[UInt32[Array, " n"]]:
    """Encodes a sort key as unsigned words with the same order, least significant word first.

    0.0 and -0.0 get the same code, and NaN gets the highest.
    """
    if key.dtype.itemsize < 4:
        key = key.astype(jnp.float32 if jnp.issubdtype(key.dtype, jnp.floating) else jnp.int32)
    signed = jnp.dtype(f"int{8 * key.dtype.itemsize}")
    sign_bit = jnp.array(jnp.iinfo(signed).min, signed)
    if jnp.issubdtype(key.dtype, jnp.floating):
        # A float is a sign and a magnitude. For a negative one, `sign_bit - bits` is minus that
        # magnitude as an ordinary signed integer.
        bits = jax.lax.bitcast_convert_type(key, signed)
        key = jnp.where(
            key != key,
            ~sign_bit,
            jnp.where(key == 0, 0, jnp.where(bits < 0, sign_bit - bits, bits)),
        )
    # Flipping the sign bit turns the order of signed integers into that of unsigned ones.
    codes = key ^ sign_bit if jnp.issubdtype(key.dtype, jnp.signedinteger) else key
    return [(codes >> shift).astype(jnp.uint32) for shift in range(0, 8 * signed.itemsize, 32)]


def argsort(*keys: Array) -> Int[Array, " n"]:
    """Returns the positions in a stable sort by the keys, of which the first matters most.

    This is a radix sort: one stable counting sort for each digit, from the least significant up.
    XLA's own sort is slower, because it calls a comparison function for each pair that it compares.
    """
    n, digits_per_word = len(keys[0]), jnp.int32(32 // _DIGIT_BITS)

    def counting_sort(words: Array, step: Array, order: Array) -> Array:
        shift = (jax.lax.rem(step, digits_per_word) * _DIGIT_BITS).astype(jnp.uint32)
        word = at(words, jax.lax.div(step, digits_per_word))
        digit = ((word >> shift) & (_RADIX - 1)).astype(jnp.int32)
        # If all the digits are equal, the three loops below run zero times and the order stays.
        is_needed = digit.min() < digit.max()

        def count_digit(i: Array, counts: Array) -> Array:
            return with_value(counts, at(digit, i), at(counts, at(digit, i)) + 1)

        def prefix_sum(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            offsets, total = carry
            return with_value(offsets, i, total), total + at(counts, i)

        def distribute(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            # `offsets` holds the next free position for each digit. This row's is `target`.
            offsets, new_order, target = carry
            row = at(order, i)
            offsets = with_value(offsets, at(digit, row), target + 1)
            new_order = with_value(new_order, target, row)
            next_target = at(offsets, at(digit, at(order, i + 1)))
            return offsets, new_order, next_target

        zeros = jnp.zeros(_RADIX, jnp.int32)
        counts = repeat(is_needed * n, count_digit, zeros)
        offsets, _ = repeat(is_needed * _RADIX, prefix_sum, (zeros, jnp.int32(0)))
        _, new_order, _ = repeat(
            is_needed * n, distribute, (offsets, order, at(offsets, at(digit, order[0])))
        )
        return new_order

    def radix_sort(words: Array, start: Array) -> Array:
        n_digits = len(words) * digits_per_word
        return repeat(n_digits, lambda step, order: counting_sort(words, step, order), start)

    words = jnp.stack(
        [word for key in reversed(materialize(keys)) for word in _sortable_words(key)]
    )
    return native_call(radix_sort, words, jax.lax.iota(jnp.int32, n))


def members(mask: Bool[Array, " n"], size: int) -> Int[Array, " size"]:
    """Returns the first `size` true positions in rising order, padded with n - 1."""

    def collect(flags: Array) -> Array:
        # To need no branch, every position is written, but only a true flag advances the output
        # index. One spare slot at the end takes the writes once `size` positions are found.
        def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            positions, n_found = carry
            return with_value(positions, n_found, i), n_found + at(flags, i)

        start = jnp.full(size + 1, len(flags) - 1, jnp.int32), jnp.int32(0)
        return repeat(len(flags), step, start)[0][:size] if size else start[0][:0]

    return native_call(collect, mask.astype(jnp.int32))


def set_bits(words: UInt32[Array, " word"], size: int) -> Int[Array, " size"]:
    """Returns the positions of up to `size` set bits, padded with `32 * len(words)`.

    The position of a bit is `bit * len(words) + word`, as `bitsets.sparse_nonzero` packs them.
    """
    n_words = len(words)

    def collect(words: Array) -> Array:
        # Each step takes the lowest set bit of the current word. It moves to the next word if that
        # was the last bit, or if there was none.
        def step(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            word, bits, n_found, positions = carry
            without_lowest = bits & (bits - 1)
            bit = jax.lax.population_count((bits ^ without_lowest) - 1).astype(jnp.int32)
            position = jnp.where(bits > 0, bit * n_words + word, 32 * n_words)
            positions = with_value(positions, n_found, position)
            return (
                word + (without_lowest == 0),
                jnp.where(without_lowest == 0, at(words, word + 1), without_lowest),
                n_found + (bits > 0),
                positions,
            )

        start = jnp.int32(0), words[0], jnp.int32(0), jnp.full(size + 1, 32 * n_words, jnp.int32)
        *_, positions = jax.lax.while_loop(lambda carry: carry[0] < n_words, step, start)
        return positions[:size]

    return native_call(collect, words)
