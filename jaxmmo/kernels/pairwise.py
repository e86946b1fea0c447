"""Passes over all pairs, a block of rows at a time once the whole matrix would leave the cache.

A `Matrix` is a function. Given `rows`, which cuts one block out of any array that has an entry for
each row, it returns that block of the matrix. So no run holds a large matrix, and a pair costs the
same at every size.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.kernels import platform

T = TypeVar("T")
Rows = Callable[[Array], Array]
Matrix = Callable[[Rows], Array]
Row = Callable[[Array], Array]

BLOCK = 2**20
"""The entries of a block on a CPU, and of the largest matrix that is ever held whole there."""
WIDER = 64
"""An accelerator takes this many blocks at once, since each one is a sequential step."""


def all_rows(array: Array) -> Array:
    return array


def is_small(n: int, width: int | None = None) -> bool:
    return n * (width or n) <= BLOCK


def cached_if_small(matrix: Matrix, n: int, width: int | None = None) -> Matrix:
    """The same matrix for several passes: worked out once if it is small, and else in each."""
    if not is_small(n, width):
        return matrix
    held = matrix(all_rows)
    return lambda rows: rows(held)


def row_of(matrix: Matrix) -> Row:
    return lambda i: matrix(functools.partial(_cut, i, 1))[0]


def by_rows(fn: Callable[[Rows], T], n: int, width: int | None = None) -> T:
    """`fn(whole)`, for a function that gives arrays with an entry for each of its rows."""
    if is_small(n, width):
        return fn(all_rows)
    size = max(BLOCK // (width or n), 1)
    return platform.by_platform(
        lambda: in_blocks(fn, n, size), lambda: in_blocks(fn, n, WIDER * size)
    )


def in_blocks(fn: Callable[[Rows], T], n: int, most: int) -> T:
    """Blocks of one size. The last reaches back into the one before."""
    blocks = -(-n // most)
    size = -(-n // blocks)
    starts = jnp.minimum(size * jnp.arange(blocks, dtype=jnp.int32), n - size)

    def joined(parts: Any) -> Array:
        before = parts[:-1].reshape((blocks - 1) * size, *parts.shape[2:])
        return jnp.concatenate([before, parts[-1, blocks * size - n :]])

    return jax.tree.map(joined, jax.lax.map(lambda i: fn(functools.partial(_cut, i, size)), starts))


def _cut(start: Array, size: int, array: Array) -> Array:
    return jax.lax.dynamic_slice_in_dim(array, start, size, allow_negative_indices=False)
