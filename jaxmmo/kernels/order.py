"""Minima, ranks, sorting and selection along the last axis.

Short axes are not sorted. An element's rank is the number of elements that come before it, and on a
CPU counting that over all pairs is faster than XLA's sort.

Many functions here work on *codes*: integers that are made from the bits of floats, and have the
same order. An integer minimum vectorises on a CPU in cases where a float minimum does not. The bits
of a non-negative float are such a code as they are. For negative floats, see `_flip_negatives`.

Several functions take `*keys`. These sort by the first key, break its ties by the second, and so
on. Any tie that is left goes to the earlier position, so the order is that of a stable sort.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import platform, scalar_loops
from jaxmmo.kernels.compiler import is_tuned, materialize, native_call, optimization_barrier
from jaxmmo.kernels.pairwise import is_small

T = TypeVar("T")

RADIX_SORT_MIN_LENGTH = 320
"""The length from which a radix sort is faster than counting, for one run on a CPU."""
FLOAT32_INFINITY_BITS = 0x7F800000
"""The bit pattern of infinity, which is above that of every finite non-negative float32."""

_SHORT_CODE_BITS = 15
"""The leading bits of a float32, after its sign, that the approximate selection compares: 8 of the
exponent and 7 of the mantissa."""
_COUNT_BITS = 10
"""Three counts of this many bits fit in one word, and decide two bits in `kth_by_recounting`."""
_WINDOW_BITS = 11
"""The bits that `_bisect_similar_rows` searches first. They span a factor of 256 either way, which
is 16 in a distance if the values are squares. Fewer would save passes, but miss more often."""
_ROUNDING_TOLERANCE = 64
"""How many codes above the minimum `argmin` looks, if its second pass misses the minimum itself."""


def count(mask: Bool[Array, "*batch n"]) -> Int[Array, "*batch"]:
    """Returns the number of true entries along the last axis."""
    # The sum is unsigned because, in a user's own `jit` for a GPU, a sum of int32 can take minutes
    # to compile.
    return mask.sum(-1, dtype=jnp.uint32).astype(jnp.int32)


def indices(n: int) -> Int[Array, " n"]:
    """Returns 0, 1, ..., n - 1 as int32, even when JAX is set to 64 bits."""
    return jax.lax.iota(jnp.int32, n)


def first_true(mask: Bool[Array, "*batch n"]) -> Int[Array, "*batch"]:
    """Returns the first true position, or the length of the axis if there is none."""
    n = mask.shape[-1]
    return jnp.where(mask, indices(n), n).min(-1)


def _bits(values: Array) -> Array:
    """Reinterprets floats as signed integers of the same size."""
    return jax.lax.bitcast_convert_type(values, jnp.dtype(f"int{values.dtype.itemsize * 8}"))


def _flip_negatives(codes: Array) -> Array:
    """Turns the bits of floats into integers that have the same order. It is its own inverse.

    The bits of negative floats are in reverse order, so all but their sign bit are inverted.
    """
    return codes ^ ((codes >> (codes.dtype.itemsize * 8 - 1)) & jnp.iinfo(codes.dtype).max)


def as_integers(values: Float[Array, "*shape"], nan: int = 1) -> Int[Array, "*shape"]:
    """Returns integers that compare as these floats do, with 0.0 equal to -0.0.

    NaN becomes greater than infinity, or less than everything if `nan` is -1. It is always safe to
    add 1 to a result. So `(a < b) | ((a == b) & flag)` can be written as the single comparison
    `a < b + flag`.
    """
    codes = _flip_negatives(_bits(values))
    nan_code = nan * (jnp.iinfo(codes.dtype).max - 1)
    return jnp.where(values != values, nan_code, jnp.where(values == 0, 0, codes))


def masked_min(
    values: Float[Array, "*batch n"], mask: Array | bool = True
) -> Float[Array, "*batch"]:
    """Returns the smallest value in `mask`, or infinity if the mask is empty.

    The minimum is taken over integer codes. A float minimum over values that are masked by infinity
    does not vectorise on a CPU, and runs 15 times slower.
    """
    # A mask that many rows share is stored, so that it is not computed again for each of them.
    is_shared = jnp.ndim(mask) == 1 and values.ndim == 2 and len(values) >= 16
    return _masked_min(values, materialize(mask) if is_shared else mask)


@jax.jit
def _masked_min(values: Array, mask: Array | bool) -> Array:
    codes = _flip_negatives(_bits(jnp.where(mask, values, jnp.inf)))
    return jax.lax.bitcast_convert_type(_flip_negatives(codes.min(-1)), values.dtype)


def min_non_negative(values: Float[Array, "*batch n"]) -> Float[Array, "*batch"]:
    """Returns the smallest of values that are not negative, by comparing their bits directly."""
    return jax.lax.bitcast_convert_type(_bits(values).min(-1), values.dtype)


def masked_max(
    values: Float[Array, "*batch n"], mask: Array | bool = True
) -> Float[Array, "*batch"]:
    """Returns the largest value in `mask`, or minus infinity if the mask is empty."""
    return -masked_min(-values, mask)


@jax.jit
def argmin(values: Array, mask: Array | None = None) -> Array:
    """Returns the first position of the smallest value in `mask`.

    One pass finds the minimum and another finds its position. On a CPU, the two together are faster
    than `jnp.argmin`.
    """
    n = values.shape[-1]
    is_float = jnp.issubdtype(values.dtype, jnp.floating)
    codes = _flip_negatives(_bits(values)) if is_float else values
    codes = codes if mask is None else jnp.where(mask, codes, jnp.iinfo(codes.dtype).max)
    lowest = codes.min(-1, keepdims=True)
    # XLA may compute `values` again for the second pass and round them differently, so that none
    # matches the minimum. So a match scores its position, a near match scores n more, and anything
    # else scores 2 n. The lowest score modulo n is the answer.
    fallback = jnp.where(codes <= lowest + _ROUNDING_TOLERANCE, n + indices(n), 2 * n)
    return jax.lax.rem(jnp.where(codes <= lowest, indices(n), fallback).min(-1), jnp.int32(n))


def argmax(values: Array) -> Array:
    """Returns the first position of the largest value."""
    return argmin(-values)


def put(array: Array, index: ArrayLike, value: ArrayLike) -> Array:
    """Returns `array.at[index].set(value)` for a single index, without a scatter."""
    return jax.lax.dynamic_update_index_in_dim(array, jnp.asarray(value, array.dtype), index, 0)


def pick(array: Array, index: int | Array) -> Array:
    """Returns `array[index]`, for indices that are known to be in range and not negative.

    It skips JAX's handling of other indices. An array of indices is stored before it is used.
    """
    if jnp.ndim(index) == 0:
        return jax.lax.dynamic_index_in_dim(
            array, index, keepdims=False, allow_negative_indices=False
        )
    return array.at[materialize(index)].get(mode="promise_in_bounds", wrap_negative_indices=False)


def precedes(*keys: Array) -> Bool[Array, "*batch n n"]:
    """Returns the array whose entry (i, j) says whether j comes before i, sorted by the keys."""
    position = indices(keys[0].shape[-1])
    before = position[None, :] < position[:, None]
    for key in reversed(keys):
        key_i, key_j = key[..., :, None], key[..., None, :]
        before = (key_j < key_i) | ((key_j == key_i) & before)
    return before


def scalar_if_long(scalar: Callable[..., T], vectorized: Callable[..., T], *arrays: Array) -> T:
    """Calls `scalar_or_vectorized` if the first array is one long vector, or else `vectorized`."""
    if arrays[0].ndim == 1 and len(arrays[0]) >= RADIX_SORT_MIN_LENGTH:
        return scalar_loops.scalar_or_vectorized(scalar, vectorized, *arrays)
    return vectorized(*arrays)


def _xla_argsort(*keys: Array) -> Int[Array, "*batch n"]:
    position = jnp.broadcast_to(indices(keys[0].shape[-1]), keys[0].shape)
    return jax.lax.sort((*keys, position), num_keys=len(keys))[-1]


def argsort(*keys: Array) -> Int[Array, "*batch n"]:
    """Returns the positions in sorted order. On a short axis, `sorted_indices` is faster."""
    return scalar_if_long(scalar_loops.argsort, _xla_argsort, *keys)


def inverse_permutation(order: Int[Array, " n"]) -> Int[Array, " n"]:
    """Returns the position in `order` of each of 0, 1, ..., n - 1."""
    return jnp.zeros_like(order).at[order].set(indices(len(order)), mode="promise_in_bounds")


def _ranks_by_radix_sort(*keys: Array) -> Int[Array, " n"]:
    return inverse_permutation(scalar_loops.argsort(*keys))


def _ranks_vectorized(*keys: Array) -> Int[Array, "*batch n"]:
    n = keys[0].shape[-1]
    if not is_small(n):
        return jnp.argsort(_xla_argsort(*keys)).astype(jnp.int32)
    # The keys must be stored. If XLA computed them once for the rows and again for the columns,
    # the two copies could round differently.
    if not is_tuned() or not all(jnp.issubdtype(key.dtype, jnp.floating) for key in keys):
        return count(precedes(*materialize(keys)))
    # This is `precedes`, with one integer comparison for each key. See `as_integers`.
    before = indices(n) < indices(n)[:, None]
    for key in reversed(materialize([as_integers(key) for key in keys])):
        before = key[..., None, :] < key[..., :, None] + before
    return materialize(count(before))


def ranks(*keys: Array) -> Int[Array, "*batch n"]:
    """Returns each element's position, from 0, in a stable sort by the keys."""
    return scalar_if_long(_ranks_by_radix_sort, _ranks_vectorized, *keys)


def ranks_within(group: Int[Array, " n"], *keys: Array) -> Int[Array, " n"]:
    """Returns each element's rank, from 0, among the elements that have the same group label."""
    if not is_small(len(group)):
        return ranks(group, *keys) - jnp.searchsorted(jnp.sort(group), group).astype(jnp.int32)
    return count(precedes(*materialize(keys)) & (group[:, None] == group))


def members(mask: Bool[Array, "*batch n"], size: int) -> Int[Array, "*batch size"]:
    """Turns a boolean mask into a fixed number of indices, so that it can select rows under `jit`.

    Args:
        mask: Marks the wanted positions along its last axis.
        size: How many indices to return. It must be a Python integer, because it sets a shape.

    Returns:
        The first `size` true positions, in rising order. If there are fewer, the result is padded
        with the last position of the axis, whether or not the mask is true there.

    Examples:
        >>> mask = jnp.array([False, True, True, False, False])
        >>> mmo.operators.members(mask, 2).tolist()
        [1, 2]
        >>> mmo.operators.members(mask, 4).tolist()
        [1, 2, 4, 4]
    """
    return scalar_if_long(
        lambda m: scalar_loops.members(m, size), lambda m: _members_vectorized(m, size), mask
    )


def _members_vectorized(mask: Bool[Array, "*batch n"], size: int) -> Int[Array, "*batch size"]:
    n = mask.shape[-1]
    if not is_small(size, n) and size <= n:
        true_first = _xla_argsort(~mask)[..., :size]
        return jnp.where(indices(size) < count(mask)[..., None], true_first, n - 1)
    # The position of true entry k, from 0, is the number of entries whose running count is <= k.
    running_count = materialize(jnp.cumsum(mask, axis=-1, dtype=jnp.int32))
    return jnp.minimum(count(running_count[..., None, :] <= indices(size)[:, None]), n - 1)


def best(size: int, *keys: Array) -> Bool[Array, "*batch n"]:
    """Marks the `size` best elements, where lower keys are better.

    Args:
        size: How many elements to mark.
        *keys: Arrays with a value for each element along their last axis. The first key decides,
            the second breaks its ties, and so on. A tie in all of them goes to the earlier element.

    Returns:
        A boolean mask with the shape of a key. `members` turns it into indices.

    Examples:
        >>> front = jnp.array([1, 0, 1, 2])
        >>> crowding = jnp.array([0.2, 0.1, 0.9, 0.5])
        >>> mmo.operators.best(2, front, -crowding).tolist()
        [False, True, True, False]
    """
    return ranks(*keys) < size


def sorted_indices(size: int, *keys: Array) -> Int[Array, "*batch size"]:
    """Returns the positions of the first `size` elements in a stable sort by the keys.

    If there are fewer elements, the result is padded with the last position of the axis.
    """
    n = keys[0].shape[-1]
    if not is_small(n) and size <= n:
        return argsort(*keys)[..., :size]
    rank = materialize(ranks(*keys))
    return jnp.minimum(first_true(rank[..., None, :] == indices(size)[:, None]), n - 1)


@functools.partial(jax.jit, static_argnames=("k", "root"))
def sum_of_smallest(
    values: Float[Array, "*batch n"], k: int, root: bool = False
) -> tuple[Array, Array]:
    """Returns the sum of the k smallest of some non-negative values, and the k-th smallest.

    Infinite values are left out of the sum. It takes 2 k - 1 passes, so k should be small.

    With `root`, it sums the square roots of those values, but the k-th is returned as it is. So a
    caller can pass squared distances, and only k roots are taken.
    """
    codes = _bits(values).astype(f"uint{values.dtype.itemsize * 8}")
    code = codes.min(-1)
    total = kth = jnp.zeros(code.shape, values.dtype)
    n_summed: int | Array = jnp.zeros(code.shape, jnp.int32)
    # Each step adds the next distinct value, as many times as it occurs among the k smallest.
    for step in range(k):
        is_last = step == k - 1
        value = jax.lax.bitcast_convert_type(code, values.dtype)
        n_reached = k if is_last else jnp.clip(count(codes <= code[..., None]), n_summed, k)
        total += jnp.where(
            value < jnp.inf, (n_reached - n_summed) * (jnp.sqrt(value) if root else value), 0
        )
        kth = jnp.where(n_summed < k, value, kth)
        if not is_last:
            n_summed = n_reached
            # Unsigned subtraction wraps the codes that are already summed round to the top. So the
            # next distinct value is a plain minimum, with no mask.
            code = (codes - (code + 1)[..., None]).min(-1) + code + 1
    return total, kth


def _bisect(codes: Array, k: int | Array, n_bits: int, floor: int | Array = 0) -> Array:
    """Returns the k-th smallest code, clipped to the 2^n_bits integers that start at `floor`.

    Each pass decides one bit, highest first, by counting the codes that are below a trial value.
    """
    count_dtype = codes.dtype if codes.shape[-1] < 2**15 else jnp.int32

    def decide_bit(step: Array, kth: Array) -> Array:
        trial = kth + (1 << (n_bits - 1 - step)).astype(codes.dtype)
        fewer_than_k = (codes < trial[..., None]).sum(-1, dtype=count_dtype) < k
        return jnp.where(fewer_than_k, trial, kth)

    start = jnp.full(codes.shape[:-1], floor, codes.dtype)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(n_bits), decide_bit, start)


def _bisect_similar_rows(codes: Int[Array, "row n"], k: int | Array) -> Int[Array, " row"]:
    """Returns `_bisect` of 15-bit codes, in fewer passes if all the rows have similar answers.

    It first searches a window around the answer of the first row. It searches the full range only
    if some row's answer lands on an edge of that window.
    """
    size = 2**_WINDOW_BITS
    centre = _bisect(codes[0], k, _SHORT_CODE_BITS)
    floor = jnp.clip(centre - size // 2, 0, 2**_SHORT_CODE_BITS - size)
    kth = _bisect(codes, k, _WINDOW_BITS, floor)
    all_inside = ((kth > floor) & (kth < floor + (size - 1))).all()
    # This loop runs once or not at all. A `cond` cannot be part of a native function.
    kth, _ = jax.lax.while_loop(
        lambda carry: ~carry[1],
        lambda _: (_bisect(codes, k, _SHORT_CODE_BITS), True),
        (kth, all_inside),
    )
    return kth


def _to_midpoint(codes: Array) -> Array:
    """Moves float32 codes whose low 16 bits are unknown to the middle of their possible range.

    That halves the largest error. Zero and infinity stay as they are.
    """
    return jnp.where((codes > 0) & (codes < FLOAT32_INFINITY_BITS), codes | 0x8000, codes)


def kth_by_counting(values: Float[Array, "*batch n"], k: int | Array, exact: bool) -> Array:
    """Returns the k-th smallest of non-negative values, by a binary search on their bits.

    With `exact`, it searches all the bits of a float32. Otherwise it searches only the leading
    ones, `values` must have two axes, and one k serves all the rows.
    """
    codes = jax.lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    if exact:
        kth = native_call(lambda codes, k: _bisect(codes, k, 31), codes, k)
    else:
        # Rows are padded with infinity to fill whole SIMD vectors of 16-bit codes. A scalar loop
        # over the remainder would cost more than the rest of the row.
        padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % 64)]
        short_codes = jnp.pad(
            (codes >> 16).astype(jnp.int16), padding, constant_values=FLOAT32_INFINITY_BITS >> 16
        )
        short_kth = native_call(_bisect_similar_rows, short_codes, k)
        kth = _to_midpoint(short_kth.astype(jnp.int32) << 16)
    return jax.lax.bitcast_convert_type(kth, jnp.float32).astype(values.dtype)


def kth_by_sorting(values: Float[Array, "*batch n"], k: int | Array) -> Array:
    """Returns the k-th smallest value, by a full sort."""
    return jnp.take(jnp.sort(values, axis=-1), k - 1, axis=-1)


def kth_smallest(values: Float[Array, "row n"], k: int | Array, exact: bool = False) -> Array:
    """Returns the k-th smallest of each row of non-negative values, where k = 1 is the minimum.

    On a CPU the error is up to 0.4%, unless `exact` asks for all the bits of a float32. If the
    values are squares, that is 0.2% in a distance. On an accelerator, one sort replaces the 15
    passes that would have to run one after another.
    """
    return platform.by_platform(
        lambda: kth_by_counting(values, k, exact), lambda: kth_by_sorting(values, k)
    )


def kth_by_recounting(
    values: Callable[[T], Float[Array, "*batch n"]], arrays: T, k: int | Array
) -> Array:
    """Like `kth_by_counting` without `exact`, but it calls `values(arrays)` in each pass.

    It is for values that are cheaper to compute again than to read from memory.
    """
    like = jax.eval_shape(values, arrays)
    kth = jnp.zeros(like.shape[:-1], jnp.int32)
    bits_per_pass = 2 if like.shape[-1] < 2**_COUNT_BITS else 1
    undecided, left_out = 31, 31 - _SHORT_CODE_BITS
    # The passes are unrolled, since a loop would cost three more launches for each.
    while undecided > left_out:
        n_bits = min(bits_per_pass, undecided - left_out)
        undecided -= n_bits
        # Without the barrier, XLA would store the values, to share them between the passes.
        arrays, kth = optimization_barrier((arrays, kth))
        codes = jax.lax.bitcast_convert_type(values(arrays).astype(jnp.float32), jnp.int32)
        digit = (codes - kth[..., None]) >> undecided
        counts = _three_counts_in_one_sum(digit) if n_bits == 2 else [count(digit < 1)]
        kth += jnp.asarray(sum(n < k for n in counts), jnp.int32) << undecided
    return jax.lax.bitcast_convert_type(_to_midpoint(kth), jnp.float32).astype(like.dtype)


def _three_counts_in_one_sum(digit: Int[Array, "*batch n"]) -> list[Array]:
    """Returns `[count(digit < i) for i in (1, 2, 3)]`, from a single sum.

    The three counts are fields of `_COUNT_BITS` bits in one word. A digit of 0 or less adds 1 to
    all three fields, a 1 adds to the upper two, and a 2 to the top one.
    """
    one_in_each_field = jnp.uint32(sum(1 << i * _COUNT_BITS for i in range(3)))
    skipped_bits = jnp.clip(digit, 0, 3).astype(jnp.uint32) * _COUNT_BITS
    word = (one_in_each_field << skipped_bits).sum(-1, dtype=jnp.uint32).astype(jnp.int32)
    return [(word >> i * _COUNT_BITS) % 2**_COUNT_BITS for i in range(3)]


def sum_of_smallest_given_kth(
    values: Float[Array, "*batch n"], k: int | Array, kth: Array
) -> Array:
    """Returns the sum of the k smallest values, given the k-th smallest.

    It takes k times `kth`, less the amounts by which the smaller values fall short of it. An error
    in `kth` then cancels, except for the few values between it and the true k-th smallest.
    """
    return jnp.minimum(values - kth[..., None], 0).sum(-1) + k * kth


def two_smallest(values: Float[Array, "*batch n"]) -> tuple[Array, Array]:
    """Returns the smallest and the second smallest value, in one pass.

    It is for an accelerator. A CPU does not vectorise this reduction.
    """

    def merge(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        second = jnp.minimum(jnp.maximum(a[0], b[0]), jnp.minimum(a[1], b[1]))
        return jnp.minimum(a[0], b[0]), second

    infinity = jnp.array(jnp.inf, values.dtype)
    return jax.lax.reduce(
        (values, jnp.full_like(values, infinity)), (infinity, infinity), merge, (values.ndim - 1,)
    )
