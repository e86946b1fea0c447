"""Looking rows up. Every index is known to be in range, and is worked out only once."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmmo.kernels.compiler import materialize, native_call
from jaxmmo.kernels.order import argmin, indices, min_non_negative, pick
from jaxmmo.kernels.scalar_loops import at, repeat, with_value

T = TypeVar("T")
_PIECE, _LONG = 64, 256
"""A long window is read in pieces, so that only the best piece needs a second pass."""


def take_rows(arrays: T, rows: Any) -> T:
    """The same rows of every array of a tree."""
    return jax.tree.map(lambda a: a[rows] if isinstance(rows, slice) else pick(a, rows), arrays)


def entries(table: Array, row: Array, column: Array) -> Array:
    """`table[row, column]`."""
    return pick(table.reshape(-1, *table.shape[2:]), row * table.shape[1] + column)


def one_from_each(table: Array, column: Int[Array, " row"]) -> Array:
    """`table[i, column[i]]` for every i."""
    return entries(table, indices(len(table)), column)


def on_rows(fn: Callable[[T], Array], arrays: T, rows: Array) -> Array:
    """`fn` of the rows, for a table of rows that names each one many times."""
    return materialize(fn(take_rows(materialize(arrays), rows)))


def for_each_row(fn: Callable[..., T], *arrays: Array) -> T:
    """`vmap`, for a function that reads its few values many times over."""
    return jax.vmap(fn)(*materialize(arrays))


def argmin_in_windows(
    cost: Callable[[Any, Array], Array],
    arrays: Any,
    own: Array,
    first: Array,
    last: Array,
    width: int,
) -> Int[Array, " place"]:
    """For each place, the row from `first` to `last` of least `cost(rows, own[place])`.

    No cost is negative. No window is over `width` long, nor under a quarter of that. A core reads
    one as whole vectors, where a table of its rows would be gathered one by one.
    """

    def run(arrays: Any, own: Array, first: Array, last: Array) -> Array:
        def choose(place: Array, found: Array) -> Array:
            def costs(start: Array, size: int) -> Array:
                def cut(a: Array) -> Array:
                    return jax.lax.dynamic_slice(a, [start], [size], allow_negative_indices=False)

                return cost(jax.tree.map(cut, arrays), at(own, place))

            low, high = at(first, place), at(last, place)
            if width >= _LONG:
                start = _best_piece(costs, low, high)
                return with_value(found, place, start + argmin(costs(start, _PIECE)))
            start = jnp.minimum(low, len(own) - width)
            rows = start + indices(width)
            inside = (rows >= low) & (rows <= high)
            return with_value(found, place, start + argmin(costs(start, width), inside))

        return repeat(len(own), choose, jnp.zeros_like(first))

    return native_call(run, arrays, own, first, last)


def _best_piece(costs: Callable[[Array, int], Array], first: Array, last: Array) -> Array:
    """Where the first piece with the least cost starts. The last overlaps the one before."""

    def read(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        following, lowest, best = carry
        start = jnp.minimum(following, last + 1 - _PIECE)
        found = min_non_negative(costs(start, _PIECE))
        best = jnp.where(found < lowest, start, best)
        return following + _PIECE, jnp.minimum(found, lowest), best

    none = jnp.full((), jnp.inf, jax.eval_shape(lambda: costs(first, _PIECE)).dtype)
    return jax.lax.while_loop(lambda carry: carry[0] <= last, read, (first, none, first))[2]
