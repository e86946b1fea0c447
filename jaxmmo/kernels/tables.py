"""Looking rows up. Every index is known to be in range, and is worked out only once."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jaxtyping import Array, Int

from jaxmmo.kernels.native import stored
from jaxmmo.kernels.order import indices, pick

T = TypeVar("T")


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
    return stored(fn(take_rows(stored(arrays), rows)))


def for_each_row(fn: Callable[..., T], *arrays: Array) -> T:
    """`vmap`, for a function that reads its few values many times over."""
    return jax.vmap(fn)(*stored(arrays))
