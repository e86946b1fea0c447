"""Minima, ranks and selections along the last axis. Only long axes are sorted."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import platform, scalar_loops
from jaxmmo.kernels.compiler import is_tuned, materialize, native_call
from jaxmmo.kernels.pairwise import is_small

SORTS_FROM = 320
"""From this length, one run on a CPU sorts sooner than it counts over all pairs."""
_WINDOW = 11
"""These bits span 16 times a distance, either way. Fewer would save passes, and miss more often."""


def count(mask: Array) -> Array:
    # Unsigned, since in a user's own `jit` for a GPU a sum of int32 can take minutes to compile.
    return mask.sum(-1, dtype=jnp.uint32).astype(jnp.int32)


def indices(n: int) -> Int[Array, " n"]:
    return jax.lax.iota(jnp.int32, n)


def first_true(mask: Array) -> Array:
    """The first true position, or the length of the axis if there is none."""
    n = mask.shape[-1]
    return jnp.where(mask, indices(n), n).min(-1)


def _bits(values: Array) -> Array:
    return jax.lax.bitcast_convert_type(values, jnp.dtype(f"int{values.dtype.itemsize * 8}"))


def _flip(codes: Array) -> Array:
    """Turns the bits of floats into integers in the same order, and back."""
    return codes ^ ((codes >> (codes.dtype.itemsize * 8 - 1)) & jnp.iinfo(codes.dtype).max)


def as_integers(values: Array, nan: int = 1) -> Array:
    """Integers that compare as these floats do. NaN is above infinity, or with -1 below all.

    "Less, or equal and so on" is then one comparison: with the other side raised by one.
    """
    codes = _flip(_bits(values))
    beyond = nan * (jnp.iinfo(codes.dtype).max - 1)
    return jnp.where(values != values, beyond, jnp.where(values == 0, 0, codes))


def masked_min(values: Float[Array, "*batch n"], mask: Any = True) -> Float[Array, "*batch"]:
    """The least value in `mask`, or infinity.

    Taken on integer codes: a float minimum over values masked by infinity does not vectorise on
    the CPU, and runs 15 times slower.
    """
    is_shared = jnp.ndim(mask) == 1 and values.ndim == 2 and len(values) >= 16
    return _least(values, materialize(mask) if is_shared else mask)


@jax.jit
def _least(values: Array, mask: Any) -> Array:
    codes = _flip(_bits(jnp.where(mask, values, jnp.inf)))
    return jax.lax.bitcast_convert_type(_flip(codes.min(-1)), values.dtype)


def min_non_negative(values: Float[Array, "*batch n"]) -> Float[Array, "*batch"]:
    """`masked_min`, of values that are not negative and so are ordered like their bits."""
    return jax.lax.bitcast_convert_type(_bits(values).min(-1), values.dtype)


def masked_max(values: Float[Array, "*batch n"], mask: Any = True) -> Float[Array, "*batch"]:
    return -masked_min(-values, mask)


@jax.jit
def argmin(values: Array, mask: Any = None) -> Array:
    """The first position of the least value: `jnp.argmin` in two fast passes."""
    n = values.shape[-1]
    codes = _flip(_bits(values)) if jnp.issubdtype(values.dtype, jnp.floating) else values
    codes = codes if mask is None else jnp.where(mask, codes, jnp.iinfo(codes.dtype).max)
    lowest = codes.min(-1, keepdims=True)
    # XLA may compute `values` afresh for the second pass, and round them differently.
    near = jnp.where(codes <= lowest + 64, n + indices(n), 2 * n)
    return jax.lax.rem(jnp.where(codes <= lowest, indices(n), near).min(-1), jnp.int32(n))


def argmax(values: Array) -> Array:
    return argmin(-values)


def put(array: Array, index: Any, value: Any) -> Array:
    """`array.at[index].set(value)` for one index, without a scatter."""
    return jax.lax.dynamic_update_index_in_dim(array, jnp.asarray(value, array.dtype), index, 0)


def pick(array: Array, index: Any) -> Array:
    """`array[index]` for indices known to be in range, without the wrap-around of negatives."""
    if jnp.ndim(index) == 0:
        return jax.lax.dynamic_index_in_dim(
            array, index, keepdims=False, allow_negative_indices=False
        )
    return array.at[materialize(index)].get(mode="promise_in_bounds", wrap_negative_indices=False)


def precedes(*keys: Array) -> Bool[Array, "*batch n n"]:
    """Entry (i, j): whether j sorts before i by the keys in turn, and then by position."""
    position = indices(keys[0].shape[-1])
    before = position[None, :] < position[:, None]
    for key in reversed(keys):
        mine, other = key[..., :, None], key[..., None, :]
        before = (other < mine) | ((other == mine) & before)
    return before


def scalar_if_long(serially: Callable[..., Any], wide: Callable[..., Any], *arrays: Any) -> Any:
    """`scalar_loops.scalar_or_vectorized`, where the first array is one long vector."""
    is_long = arrays[0].ndim == 1 and len(arrays[0]) >= SORTS_FROM
    return scalar_loops.scalar_or_vectorized(serially, wide, *arrays) if is_long else wide(*arrays)


def _sorting(*keys: Array) -> Int[Array, "*batch n"]:
    position = jnp.broadcast_to(indices(keys[0].shape[-1]), keys[0].shape)
    return jax.lax.sort((*keys, position), num_keys=len(keys))[-1]


def argsort(*keys: Array) -> Int[Array, "*batch n"]:
    """The positions in a stable sort by the keys. Only on a long axis does it beat counting."""
    return scalar_if_long(scalar_loops.argsort, _sorting, *keys)


def inverse_permutation(order: Int[Array, " n"]) -> Int[Array, " n"]:
    return jnp.zeros_like(order).at[order].set(indices(len(order)), mode="promise_in_bounds")


def _ranks(*keys: Array) -> Int[Array, "*batch n"]:
    if not is_small(keys[0].shape[-1]):
        return jnp.argsort(_sorting(*keys)).astype(jnp.int32)
    # The keys must be stored: recomputed for rows and for columns, they could round differently.
    if not is_tuned() or not all(jnp.issubdtype(key.dtype, jnp.floating) for key in keys):
        return count(precedes(*materialize(keys)))
    before = indices(keys[0].shape[-1]) < indices(keys[0].shape[-1])[:, None]
    for key in reversed(materialize([as_integers(key) for key in keys])):
        before = key[..., None, :] < key[..., :, None] + before
    return materialize(count(before))


def ranks(*keys: Array) -> Int[Array, "*batch n"]:
    """Each element's place in a stable sort by the keys, the first key deciding first."""
    return scalar_if_long(
        lambda *each: inverse_permutation(scalar_loops.argsort(*each)), _ranks, *keys
    )


def ranks_within(group: Int[Array, " n"], *keys: Array) -> Int[Array, " n"]:
    """Each element's place among those of its own group."""
    if not is_small(len(group)):
        return ranks(group, *keys) - jnp.searchsorted(jnp.sort(group), group).astype(jnp.int32)
    return count(precedes(*materialize(keys)) & (group[:, None] == group))


def members(mask: Bool[Array, "*batch n"], size: int) -> Int[Array, "*batch size"]:
    """The first `size` true positions in order. Past the last, the final position repeats."""
    return scalar_if_long(
        lambda m: scalar_loops.members(m, size), lambda m: _members(m, size), mask
    )


def _members(mask: Bool[Array, "*batch n"], size: int) -> Int[Array, "*batch size"]:
    if not is_small(size, mask.shape[-1]) and size <= mask.shape[-1]:
        rows = _sorting(~mask)[..., :size]
        return jnp.where(indices(size) < count(mask)[..., None], rows, mask.shape[-1] - 1)
    seen = materialize(jnp.cumsum(mask, axis=-1, dtype=jnp.int32))
    return jnp.minimum(count(seen[..., None, :] <= indices(size)[:, None]), mask.shape[-1] - 1)


def best(size: int, *keys: Array) -> Bool[Array, "*batch n"]:
    """Marks the first `size` in a stable sort by the keys."""
    return ranks(*keys) < size


def sorted_indices(size: int, *keys: Array) -> Int[Array, "*batch size"]:
    """The positions of the first `size` in a stable sort by the keys."""
    if not is_small(keys[0].shape[-1]) and size <= keys[0].shape[-1]:
        return argsort(*keys)[..., :size]
    place = materialize(ranks(*keys))
    found = first_true(place[..., None, :] == indices(size)[:, None])
    return jnp.minimum(found, place.shape[-1] - 1)


@functools.partial(jax.jit, static_argnames=("k", "root"))
def sum_of_smallest(
    values: Float[Array, "*batch n"], k: int, root: bool = False
) -> tuple[Array, Array]:
    """Of non-negative values: the sum of the finite among the k least, and the k-th. Small k.

    With `root` the sum is of their square roots, which spares a root for every other value.
    """
    # Non-negative floats are ordered like their bits. Subtracting without sign wraps the values
    # already taken round to the top, so the next least is one plain minimum.
    codes = _bits(values).astype(f"uint{values.dtype.itemsize * 8}")
    code = codes.min(-1)
    total = kth = jnp.zeros(code.shape, values.dtype)
    taken: Any = jnp.zeros(code.shape, jnp.int32)
    for step in range(k):
        value = jax.lax.bitcast_convert_type(code, values.dtype)
        seen = k if step == k - 1 else jnp.clip(count(codes <= code[..., None]), taken, k)
        total += jnp.where(
            value < jnp.inf, (seen - taken) * (jnp.sqrt(value) if root else value), 0
        )
        kth = jnp.where(taken < k, value, kth)
        if step < k - 1:
            taken, code = seen, (codes - (code + 1)[..., None]).min(-1) + code + 1
    return total, kth


def _bisect(codes: Array, k: Any, width: int, floor: Any = 0) -> Array:
    """The k-th least of some integers, held to the 2^width from `floor` on. A bit to a pass."""
    counter = codes.dtype if codes.shape[-1] < 2**15 else jnp.int32

    def decide(step: Array, found: Array) -> Array:
        trial = found + (1 << (width - 1 - step)).astype(codes.dtype)
        fewer = (codes < trial[..., None]).sum(-1, dtype=counter) < k
        return jnp.where(fewer, trial, found)

    start = jnp.full(codes.shape[:-1], floor, codes.dtype)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(width), decide, start)


def _bisect_alike(codes: Int[Array, "row n"], k: Any) -> Int[Array, " row"]:
    """`_bisect` of all 15 bits. It is quicker where every row's answer is near the first's."""
    size = 2**_WINDOW
    floor = jnp.clip(_bisect(codes[0], k, 15) - size // 2, 0, 2**15 - size)
    found = _bisect(codes, k, _WINDOW, floor)
    inside = ((found > floor) & (found < floor + (size - 1))).all()
    # A loop of one pass or none: a branch cannot be part of a native function.
    return jax.lax.while_loop(
        lambda carry: ~carry[1], lambda _: (_bisect(codes, k, 15), True), (found, inside)
    )[0]


def _middle(codes: Array) -> Array:
    """The middle of the floats that begin with these 16 bits."""
    return jnp.where((codes > 0) & (codes < 0x7F800000), codes | 0x8000, codes)


def kth_by_counting(values: Float[Array, "*batch n"], k: Any, exact: bool) -> Array:
    """Non-negative floats are ordered like their bit patterns, so bisect those.

    Unless `exact`, it takes a table of rows, and one k for them all.
    """
    codes = jax.lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    if exact:
        found = native_call(lambda c, k: _bisect(c, k, 31), codes, k)
    else:
        # Whole vectors of 16-bit codes: a scalar remainder would cost more than the row.
        spare = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % 64)]
        short = jnp.pad((codes >> 16).astype(jnp.int16), spare, constant_values=0x7F80)
        found = _middle(native_call(_bisect_alike, short, k).astype(jnp.int32) << 16)
    return jax.lax.bitcast_convert_type(found, jnp.float32).astype(values.dtype)


def kth_by_sorting(values: Float[Array, "*batch n"], k: Any) -> Array:
    return jnp.take(jnp.sort(values, axis=-1), k - 1, axis=-1)


def kth_smallest(values: Float[Array, "row n"], k: Any, exact: bool = False) -> Array:
    """The k-th least of non-negative values, counting from 1.

    On a CPU it is within 0.4% (0.2% in a distance, given squares) unless `exact` asks for all of
    float32's bits. Elsewhere one sort replaces the 15 dependent passes.
    """
    return platform.by_platform(
        lambda: kth_by_counting(values, k, exact), lambda: kth_by_sorting(values, k)
    )


def kth_by_recounting(values: Callable[[], Float[Array, "*batch n"]], k: Any) -> Array:
    """`kth_by_counting`, to the bit, for values that are cheaper to work out again than to read."""
    like = jax.eval_shape(values)

    def decide(step: Array, found: Array) -> Array:
        trial = found | (1 << (30 - step))
        codes = jax.lax.bitcast_convert_type(values().astype(jnp.float32), jnp.int32)
        return jnp.where(count(codes < trial[..., None]) < k, trial, found)

    start = jnp.zeros(like.shape[:-1], jnp.int32)
    found = _middle(jax.lax.fori_loop(jnp.int32(0), jnp.int32(15), decide, start))
    return jax.lax.bitcast_convert_type(found, jnp.float32).astype(like.dtype)


def sum_up_to(values: Float[Array, "*batch n"], k: Any, kth: Array) -> Array:
    """The sum of the k least values, given the k-th. An error in that is of second order."""
    return jnp.minimum(values - kth[..., None], 0).sum(-1) + k * kth


def two_smallest(values: Float[Array, "*batch n"]) -> tuple[Array, Array]:
    """The least and the next, in one pass. For an accelerator: a CPU does not vectorise it."""

    def merge(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        second = jnp.minimum(jnp.maximum(a[0], b[0]), jnp.minimum(a[1], b[1]))
        return jnp.minimum(a[0], b[0]), second

    none = jnp.array(jnp.inf, values.dtype)
    return jax.lax.reduce(
        (values, jnp.full_like(values, none)), (none, none), merge, (values.ndim - 1,)
    )
