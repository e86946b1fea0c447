"""Fast look-ups of rows and table entries.

Every index must be in range and not negative, because nothing here checks it. Like `order.pick`,
on which they are built, these functions compute an array of indices only once.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmmo.kernels.compiler import materialize, native_call
from jaxmmo.kernels.order import argmin, indices, min_non_negative, pick
from jaxmmo.kernels.scalar_loops import at, repeat, with_value

T = TypeVar("T")

_CHUNK = 64
"""A long window is read in chunks of this length, so only the best chunk needs a second pass."""
_LONG_WINDOW = 256
"""The width from which windows are read in chunks."""


def take_rows(arrays: T, rows: Any) -> T:
    """Returns `array[rows]` for each array of a pytree. `rows` is an index, indices or a slice."""
    return jax.tree.map(lambda a: a[rows] if isinstance(rows, slice) else pick(a, rows), arrays)


def entries(table: Array, row: Array, column: Array) -> Array:
    """Returns `table[row, column]`, by one look-up in the flattened table."""
    return pick(table.reshape(-1, *table.shape[2:]), row * table.shape[1] + column)


def take_per_row(table: Array, column: Int[Array, " row"]) -> Array:
    """Returns `table[i, column[i]]` for every i."""
    return entries(table, indices(len(table)), column)


def apply_to_rows(fn: Callable[[T], Array], arrays: T, rows: Array) -> Array:
    """Returns `fn(take_rows(arrays, rows))`, for indices that name each row many times.

    The arrays are stored first, so that XLA does not recompute a row each time that it is named.
    """
    return materialize(fn(take_rows(materialize(arrays), rows)))


def for_each_row(fn: Callable[..., T], *arrays: Array) -> T:
    """Returns `jax.vmap(fn)(*arrays)`, for a function that reads each of its inputs many times.

    The arrays are stored first, so that XLA does not recompute a value each time that it is read.
    """
    return jax.vmap(fn)(*materialize(arrays))


def argmin_in_band(
    cost: Callable[[Any, Array], Array], arrays: Any, parameters: Array, first: int, width: int
) -> Int[Array, " window"]:
    """Like `argmin_in_windows`, where window i has the `width` rows from `first` + i on.

    It compares one row of every window at a time, so the windows share each SIMD instruction. The
    comparisons are unrolled, so `width` should be small.
    """
    n = len(parameters)
    arrays, columns = materialize((arrays, parameters.T))

    def costs(offset: int) -> Array:
        return cost(take_rows(arrays, slice(first + offset, first + offset + n)), columns.T)

    lowest, best = costs(0), jnp.zeros(n, jnp.int32)
    for offset in range(1, width):
        new = costs(offset)
        is_lower = new < lowest
        lowest, best = jnp.where(is_lower, new, lowest), jnp.where(is_lower, offset, best)
    return materialize(first + indices(n) + best)


def argmin_in_windows(
    cost: Callable[[Any, Array], Array],
    arrays: Any,
    parameters: Array,
    first: Int[Array, " n"],
    last: Int[Array, " n"],
    width: int,
) -> Int[Array, " n"]:
    """Returns the row with the lowest cost in each of n windows of consecutive rows.

    A CPU core reads consecutive rows as whole vectors. Given a table of the same rows' indices, it
    would gather them one by one.

    Args:
        cost: Takes a slice of `arrays` and one window's parameters, and returns a cost for each row
            of the slice. No cost may be negative.
        arrays: A pytree of arrays that have equally many rows.
        parameters: One row for each window, such as the weight vector of a subproblem.
        first: The first row of each window.
        last: The last row of each window, which is included.
        width: No window may be longer than this, or shorter than a quarter of it.
    """

    def search_all(arrays: Any, parameters: Array, first: Array, last: Array) -> Array:
        def search(window: Array, best_rows: Array) -> Array:
            def costs(start: Array, size: int) -> Array:
                def sliced(a: Array) -> Array:
                    return jax.lax.dynamic_slice(a, [start], [size], allow_negative_indices=False)

                return cost(jax.tree.map(sliced, arrays), at(parameters, window))

            low, high = at(first, window), at(last, window)
            if width >= _LONG_WINDOW:
                start = _start_of_best_chunk(costs, low, high)
                return with_value(best_rows, window, start + argmin(costs(start, _CHUNK)))
            # A slice needs a static length, so read `width` rows and mask those outside the window.
            start = jnp.minimum(low, len(jax.tree.leaves(arrays)[0]) - width)
            rows = start + indices(width)
            inside = (rows >= low) & (rows <= high)
            return with_value(best_rows, window, start + argmin(costs(start, width), inside))

        return repeat(len(parameters), search, jnp.zeros_like(first))

    return native_call(search_all, arrays, parameters, first, last)


def _start_of_best_chunk(costs: Callable[[Array, int], Array], first: Array, last: Array) -> Array:
    """Returns the start of the first chunk that contains the window's lowest cost.

    The last chunk overlaps the one before it, so that it ends where the window does.
    """

    def read_chunk(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        next_start, best_cost, best_start = carry
        start = jnp.minimum(next_start, last + 1 - _CHUNK)
        lowest = min_non_negative(costs(start, _CHUNK))
        best_start = jnp.where(lowest < best_cost, start, best_start)
        return next_start + _CHUNK, jnp.minimum(lowest, best_cost), best_start

    infinity = jnp.full((), jnp.inf, jax.eval_shape(lambda: costs(first, _CHUNK)).dtype)
    _, _, best_start = jax.lax.while_loop(
        lambda carry: carry[0] <= last, read_chunk, (first, infinity, first)
    )
    return best_start
