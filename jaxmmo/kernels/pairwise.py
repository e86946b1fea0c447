"""Computes over all pairs of points, a block of rows at a time if the whole matrix is large.

A `Matrix` is a function that computes one block of rows. Its argument, `rows`, is a function too:
it selects that block from any array that has one entry for each row. For example, this finds the
distance from each value of `a` to the nearest value of `b`:

    def matrix(rows):
        return abs(rows(a)[:, None] - b)

    nearest = by_rows(lambda rows: matrix(rows).min(-1), len(a), len(b))

For a small matrix, `rows` is the identity and this is ordinary array code. For a large one,
`by_rows` loops over blocks that fit in the cache. So no run stores a large matrix, and the cost of
a pair is the same at every size.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.kernels import platform

T = TypeVar("T")

Rows = Callable[[Array], Array]
"""Selects the current block along the first axis of an array."""
Matrix = Callable[[Rows], Array]
"""Computes the given block of a matrix's rows."""
Row = Callable[[Array], Array]
"""Computes one row of a matrix, given its index."""

BLOCK = 2**20
"""The number of entries in a block on a CPU, and in the largest matrix that counts as small."""
_ACCELERATOR_BLOCK_FACTOR = 64
"""An accelerator's blocks are this many times larger, because each block is a sequential step."""


def all_rows(array: Array) -> Array:
    """The `Rows` that selects everything, so `matrix(all_rows)` is the whole matrix."""
    return array


def is_small(n: int, width: int | None = None) -> bool:
    """Whether a matrix of n rows and `width` columns, by default n, fits in one block."""
    return n * (width or n) <= BLOCK


def is_wide(width: int) -> bool:
    """Whether a matrix has so many columns that a block on a CPU holds fewer than 64 rows."""
    return 64 * width > BLOCK


def cached_if_small(matrix: Matrix, n: int, width: int | None = None) -> Matrix:
    """Computes a small matrix once, for several passes. A large one is recomputed in each pass."""
    if not is_small(n, width):
        return matrix
    whole = matrix(all_rows)
    return lambda rows: rows(whole)


def row_of(matrix: Matrix) -> Row:
    """Returns a function that computes row i of the matrix."""
    return lambda i: matrix(functools.partial(_slice_rows, i, 1))[0]


def by_rows(fn: Callable[[Rows], T], n: int, width: int | None = None) -> T:
    """Returns `fn(all_rows)`, computed in blocks if a matrix of n x `width` entries is large.

    `fn` must return arrays that have one entry for each row of its block. `width` defaults to n.
    """
    if is_small(n, width):
        return fn(all_rows)
    size = max(BLOCK // (width or n), 1)
    return platform.by_platform(
        lambda: in_blocks(fn, n, size), lambda: in_blocks(fn, n, _ACCELERATOR_BLOCK_FACTOR * size)
    )


def in_blocks(fn: Callable[[Rows], T], n: int, max_rows: int) -> T:
    """Calls `fn` on blocks of at most `max_rows` of the n rows, and concatenates the results.

    All blocks must have the same shape, so the last one may overlap the one before it.
    """
    n_blocks = -(-n // max_rows)
    size = -(-n // n_blocks)
    starts = jnp.minimum(size * jnp.arange(n_blocks, dtype=jnp.int32), n - size)
    overlap = n_blocks * size - n

    def concatenated(blocks: Array) -> Array:
        all_but_last = blocks[:-1].reshape((n_blocks - 1) * size, *blocks.shape[2:])
        return jnp.concatenate([all_but_last, blocks[-1, overlap:]])

    results = jax.lax.map(lambda start: fn(functools.partial(_slice_rows, start, size)), starts)
    return jax.tree.map(concatenated, results)


def _slice_rows(start: Array, size: int, array: Array) -> Array:
    return jax.lax.dynamic_slice_in_dim(array, start, size, allow_negative_indices=False)
