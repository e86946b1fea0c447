"""Applies a function to rows of points in chunks that fit the memory, under `vmap` and `grad` too.

The problem: a loop over chunks is not enough. The repair of equalities and `polish` differentiate
one point under `vmap`, and a user may `vmap` whole runs. That would multiply the memory of a chunk,
and differentiating the loop would keep the intermediate values of all the chunks.

The method: each row of the output depends only on the same row of the input. So the axis of a
`vmap` is merged into the rows, which are then cut into chunks again. A derivative is taken from the
Jacobian of each row, which is itself computed in chunks.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxmmo.kernels import memory

Block = Callable[[jax.Array, Any, jax.Array | None], Any]
"""Maps points (n, D), the data that they share, and any keys (n, 2) to arrays that have n rows."""
_DERIVATIVE_COST = 4
"""A derivative by the data is taken to need this many times the memory of the values."""


def bytes_for_rows(block: Block, n: int, x: Any, data: Any, keys: Any) -> int:
    """An estimate of the memory for one call with `n` rows like those of `x` and `keys`."""
    x, keys = jax.tree.map(lambda a: jax.ShapeDtypeStruct((n, *a.shape[1:]), a.dtype), (x, keys))
    return memory.traced_bytes(jax.make_jaxpr(lambda *args: block(*args))(x, data, keys))


def _chunk_size(block: Block, limit: int, x: jax.Array, data: Any, keys: jax.Array | None) -> int:
    """How many rows fit in `limit` bytes. What all the rows share is not counted."""
    n = len(x)
    if n <= 1 or (whole := bytes_for_rows(block, n, x, data, keys)) <= limit:
        return n
    for_each = (whole - bytes_for_rows(block, 1, x, data, keys)) // (n - 1)
    most = min(max(limit // max(for_each, 1), 1), n)
    # If the size divides the rows, no second copy of the function is compiled for the remainder.
    return next((size for size in range(most, most // 2, -1) if n % size == 0), most)


def in_chunks(block: Block, limit: int, x: jax.Array, data: Any, keys: jax.Array | None) -> Any:
    """`block(x, data, keys)`, computed for as many rows at a time as fit in `limit` bytes."""
    size = _chunk_size(block, limit, x, data, keys)
    if size == len(x):
        return block(x, data, keys)
    end = len(x) - len(x) % size

    def call(rows: tuple[jax.Array, jax.Array | None]) -> Any:
        return block(rows[0], data, rows[1])

    chunks = jax.tree.map(lambda a: a[:end].reshape(-1, size, *a.shape[1:]), (x, keys))
    outputs = jax.tree.map(_merge_axes, jax.lax.map(call, chunks))
    if end == len(x):
        return outputs
    remainder = call(jax.tree.map(lambda a: a[end:], (x, keys)))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), outputs, remainder)


def _merge_axes(array: jax.Array) -> jax.Array:
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


def row_wise(block: Block, limit: int, may_merge: bool = True) -> Block:
    """Like `in_chunks`, but `vmap` never reaches `block`, and derivatives keep to the limit too.

    Args:
        block: The function of rows. It must not read a tracer that is not among its arguments.
        limit: The bytes that one call of `block` may use.
        may_merge: Whether rows from different entries of a `vmap` may go into one call. If not,
            the entries are taken one after another.
    """
    values = _closed_under_vmap(functools.partial(in_chunks, block, limit), may_merge)
    differentiable = jax.custom_jvp(lambda x, data, keys: values(x, data, keys))

    def jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        x_tangent, data_tangents, _ = tangents
        if not all(isinstance(t, SymbolicZero) for t in jax.tree.leaves(data_tangents)):
            # A Jacobian by the data for each row could be huge. So the loop is differentiated, and
            # each chunk is computed again when it is needed.
            loop = functools.partial(in_chunks, jax.checkpoint(block), limit // _DERIVATIVE_COST)
            return jax.jvp(loop, primals, jax.tree.map(_instantiated, tangents))
        outputs = differentiable(*primals)
        leaves, structure = jax.tree.flatten(outputs)

        def tangent(index: int, output: jax.Array) -> Any:
            if not jnp.issubdtype(output.dtype, jnp.inexact):
                return np.zeros(output.shape, jax.dtypes.float0)
            jacobians = row_wise(functools.partial(_jacobians, block, index), limit, may_merge)
            products = jacobians(*primals) * _instantiated(x_tangent)[:, None]
            return products.sum(-1).reshape(output.shape).astype(output.dtype)

        return outputs, jax.tree.unflatten(
            structure, [tangent(*pair) for pair in enumerate(leaves)]
        )

    differentiable.defjvp(jvp, symbolic_zeros=True)
    return differentiable


def _instantiated(tangent: Any) -> Any:
    return np.zeros(tangent.shape, tangent.dtype) if isinstance(tangent, SymbolicZero) else tangent


def _closed_under_vmap(block: Block, may_merge: bool) -> Block:
    """The same function, for which a `vmap` only adds rows, or else calls."""
    closed = jax.custom_batching.custom_vmap(lambda x, data, keys: block(x, data, keys))

    @closed.def_vmap
    def _(size: int, is_mapped: list[Any], *args: Any) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(args)
        flags = jax.tree.leaves(is_mapped)
        if may_merge and not any(jax.tree.leaves(is_mapped[1])):
            x, keys = (
                a if a is None or is_mapped[i] else jnp.broadcast_to(a, (size, *a.shape))
                for i, a in ((0, args[0]), (2, args[2]))
            )
            rows = closed(_merge_axes(x), args[1], None if keys is None else _merge_axes(keys))
            outputs = jax.tree.map(lambda a: a.reshape(*x.shape[:2], *a.shape[1:]), rows)
        else:

            def entry(i: jax.Array) -> Any:
                own = [a[i] if flag else a for a, flag in zip(leaves, flags, strict=True)]
                return closed(*jax.tree.unflatten(structure, own))

            outputs = jax.lax.map(entry, jnp.arange(size))
        return outputs, jax.tree.map(lambda _: True, outputs)

    return closed


def _jacobians(block: Block, index: int, x: jax.Array, data: Any, keys: Any) -> jax.Array:
    """For each row, the derivatives (n, values, D) of one output by that row of `x`."""

    def output(x: jax.Array) -> jax.Array:
        array = jax.tree.leaves(block(x, data, keys))[index]
        return array.reshape(len(x), math.prod(array.shape[1:]))

    def for_each_column(linear: Callable[[jax.Array], jax.Array], like: jax.Array) -> jax.Array:
        """The rows are independent, so one product gives a column's derivatives for them all."""
        columns = jnp.arange(like.shape[1])
        return jax.lax.map(lambda i: linear(jnp.zeros_like(like).at[:, i].set(1)), columns)

    try:
        values, vjp = jax.vjp(output, x)
        if not jnp.iscomplexobj(values):
            return for_each_column(lambda unit: vjp(unit)[0], values).transpose(1, 0, 2)
    except ValueError:  # A `while_loop` can be differentiated only in forward mode.
        pass
    return for_each_column(lambda unit: jax.jvp(output, (x,), (unit,))[1], x).transpose(1, 2, 0)
