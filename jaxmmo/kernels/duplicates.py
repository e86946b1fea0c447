"""Finds equal rows by their hashes, so that the cost of comparing two does not grow with D.

A hash has 64 bits. Among a million different rows, the chance that any two share one is 3e-8.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmmo.kernels import pairwise, random
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.order import as_integers, first_true, indices

Hashes = UInt32[Array, "2 n"]
_SALTS = np.array([[0x243F6A88, 0x85A308D3], [0x13198A2E, 0x03707344]], np.uint32)


def row_hashes(x: Float[Array, "n var"]) -> Hashes:
    """Two 32-bit words for each row. 0.0 and -0.0 count as equal."""
    words = as_integers(x)
    if words.dtype.itemsize == 8:
        words = jnp.concatenate([words >> 32, words & 0xFFFFFFFF], -1)
    words = words.astype(jnp.uint32)
    # Each column has its own salt, so that the order of a row's values matters.
    mixed = (
        random.lowbias32(words ^ random.bits(jnp.asarray(salt), words.shape[1:])) for salt in _SALTS
    )
    return materialize(jnp.stack([each.sum(-1, dtype=jnp.uint32) for each in mixed]))


def first_match(hashes: Hashes, others: Hashes, among: Bool[Array, " m"]) -> Int[Array, " n"]:
    """For each row, the first of the others in `among` that equals it, or m if there is none."""
    n, m = hashes.shape[1], others.shape[1]
    if pairwise.is_small(n, m):
        is_equal = (hashes[0][:, None] == others[0]) & (hashes[1][:, None] == others[1])
        return first_true(is_equal & among)
    # After a stable sort, the first of each run of equal rows is the earliest of the others.
    high, low = jnp.concatenate([others, hashes], 1)
    row = jnp.concatenate([jnp.where(among, indices(m), m), jnp.full(n, m, jnp.int32)])
    order = jnp.lexsort((row, low, high))
    high, low = high[order], low[order]
    starts_run = jnp.concatenate(
        [jnp.ones(1, bool), (high[1:] != high[:-1]) | (low[1:] != low[:-1])]
    )
    run_start = jax.lax.cummax(jnp.where(starts_run, indices(n + m), 0))
    return row.at[order].set(row[order][run_start])[m:]


def repeats_earlier(hashes: Hashes, among: Bool[Array, " n"]) -> Bool[Array, " n"]:
    """Marks each row that equals an earlier row in `among`."""
    return first_match(hashes, hashes, among) < indices(len(among))
