"""Scalar loops for one run on a CPU core: a radix sort, and finding true flags.

XLA copies an array if a loop's body reads it in one operation and writes it in another. So these
loops read what the next turn needs after their own write, and carry that value round.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from jaxmmo.kernels.compiler import is_tuned, native_call

T = TypeVar("T")
_DIGIT = 8


def scalar_or_vectorized(serial: Callable[..., T], wide: Callable[..., T], *args: Any) -> T:
    """`serial(*args)` in the runner's program for one run on a CPU; under `vmap` or elsewhere,
    `wide(*args)`. Neither may close over a traced value."""
    if not is_tuned():
        return wide(*args)
    chosen = jax.custom_batching.custom_vmap(serial)

    @chosen.def_vmap
    def _(size: int, batched: Any, *given: Any) -> tuple[T, Any]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        found = jax.vmap(wide, axes, axis_size=size)(*given)
        return found, jax.tree.map(lambda _: True, found)

    return chosen(*args)


def at(array: Array, index: Any) -> Array:
    """An index past either end reads that end."""
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_value(array: Array, index: Any, value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def repeat(times: Any, step: Callable[[Array, T], T], start: T) -> T:
    return jax.lax.while_loop(
        lambda carry: carry[0] < times,
        lambda carry: (carry[0] + 1, step(*carry)),
        (jnp.int32(0), start),
    )[1]


def _words(key: Array) -> list[UInt32[Array, " n"]]:
    """Unsigned words in the key's order, the lowest first. Zeros are equal, and NaN comes last."""
    if key.dtype.itemsize < 4:
        key = key.astype(jnp.float32 if jnp.issubdtype(key.dtype, jnp.floating) else jnp.int32)
    signed = jnp.dtype(f"int{8 * key.dtype.itemsize}")
    top = jnp.array(jnp.iinfo(signed).min, signed)
    if jnp.issubdtype(key.dtype, jnp.floating):
        bits = jax.lax.bitcast_convert_type(key, signed)
        key = jnp.where(
            key != key, ~top, jnp.where(key == 0, 0, jnp.where(bits < 0, top - bits, bits))
        )
    codes = key ^ top if jnp.issubdtype(key.dtype, jnp.signedinteger) else key
    return [(codes >> shift).astype(jnp.uint32) for shift in range(0, 8 * signed.itemsize, 32)]


def argsort(*keys: Array) -> Int[Array, " n"]:
    """The positions in a stable sort by the keys. XLA's own sort calls back for each pair."""
    n, per_word = len(keys[0]), jnp.int32(32 // _DIGIT)

    def one_pass(words: Array, step: Array, order: Array) -> Array:
        shift = (jax.lax.rem(step, per_word) * _DIGIT).astype(jnp.uint32)
        digit = ((at(words, jax.lax.div(step, per_word)) >> shift) & (2**_DIGIT - 1)).astype(
            jnp.int32
        )
        useful = digit.min() < digit.max()

        def tally(i: Array, counts: Array) -> Array:
            return with_value(counts, at(digit, i), at(counts, at(digit, i)) + 1)

        def add_up(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return with_value(carry[0], i, carry[1]), carry[1] + at(counts, i)

        def deal(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            (starts, dealt, place), row = carry, at(order, i)
            starts = with_value(starts, at(digit, row), place + 1)
            return starts, with_value(dealt, place, row), at(starts, at(digit, at(order, i + 1)))

        none = jnp.zeros(2**_DIGIT, jnp.int32)
        counts = repeat(useful * n, tally, none)
        starts = repeat(useful * 2**_DIGIT, add_up, (none, jnp.int32(0)))[0]
        return repeat(useful * n, deal, (starts, order, at(starts, at(digit, order[0]))))[1]

    def run(words: Array, order: Array) -> Array:
        return repeat(len(words) * per_word, lambda *now: one_pass(words, *now), order)

    words = jnp.stack([word for key in reversed(keys) for word in _words(key)])
    return native_call(run, words, jax.lax.iota(jnp.int32, n))


def members(mask: Bool[Array, " n"], size: int) -> Int[Array, " size"]:
    """The first `size` true positions in order, and then n - 1."""

    def run(flags: Array) -> Array:
        def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return with_value(carry[0], carry[1], i), carry[1] + at(flags, i)

        start = jnp.full(size + 1, len(flags) - 1, jnp.int32), jnp.int32(0)
        return repeat(len(flags), step, start)[0][:size] if size else start[0][:0]

    return native_call(run, mask.astype(jnp.int32))


def set_bits(words: UInt32[Array, " word"], size: int) -> Int[Array, " size"]:
    """Up to `size` of `bit * len(words) + word`, for the bits that are set; then 32 len(words)."""
    count = len(words)

    def run(words: Array) -> Array:
        def step(carry: Any) -> Any:
            word, left, k, found = carry
            rest = left & (left - 1)
            bit = jax.lax.population_count((left ^ rest) - 1).astype(jnp.int32)
            found = with_value(found, k, jnp.where(left > 0, bit * count + word, 32 * count))
            return (
                word + (rest == 0),
                jnp.where(rest == 0, at(words, word + 1), rest),
                k + (left > 0),
                found,
            )

        start = jnp.int32(0), words[0], jnp.int32(0), jnp.full(size + 1, 32 * count, jnp.int32)
        return jax.lax.while_loop(lambda carry: carry[0] < count, step, start)[3][:size]

    return native_call(run, words)
