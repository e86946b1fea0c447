"""Fronts of two and three objectives by a sweep in sorted order, with no pass over all pairs.

In lexicographic order a solution's dominators all come before it, and its copies are next to it.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import scalar_loops
from jaxmmo.kernels.compiler import native_call
from jaxmmo.kernels.order import count, inverse_permutation, pick
from jaxmmo.kernels.scalar_loops import at, repeat, with_value


def _in_order(f: Array, mask: Array) -> tuple[Array, Array, Array]:
    """The order, with `mask` first; the objectives in it; and which rows repeat the one before."""
    order = scalar_loops.argsort(~mask, *f.T)
    columns = jnp.stack([pick(column, order) for column in f.T])
    return order, columns, (columns == jnp.roll(columns, 1, 1)).all(0).at[0].set(False)


def _first_above(values: Array, value: Array, end: Array) -> Array:
    """In rising values, the first position before `end` that is greater; or `end`."""

    def halve(span: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (span[0] + span[1]) >> 1
        above = at(values, middle) > value
        return jnp.where(above, span[0], middle + 1), jnp.where(above, middle, span[1])

    return jax.lax.while_loop(lambda span: span[0] < span[1], halve, (jnp.int32(0), end))[0]


def fronts_of_two(f: Float[Array, "n 2"], mask: Bool[Array, " n"]) -> Int[Array, " n"]:
    """A row joins the first front whose last member is worse in the second objective (Jensen
    2003). Rows outside `mask` get -1."""
    order, (_, second), copy = _in_order(f, mask)

    def run(second: Array, copy: Array, rows: Array) -> Array:
        def place(i: Array, carry: Any) -> Any:
            floors, ranks, front, fronts = carry
            floors, fronts = (
                with_value(floors, front, at(second, i)),
                jnp.maximum(fronts, front + 1),
            )
            following = _first_above(floors, at(second, i + 1), fronts)
            following = jnp.where(at(copy, i + 1), front, following)
            return floors, with_value(ranks, i, front), following, fronts

        start = (
            jnp.zeros_like(second),
            jnp.full(len(second), -1, jnp.int32),
            jnp.int32(0),
            jnp.int32(0),
        )
        return repeat(rows, place, start)[1]

    return pick(native_call(run, second, copy, count(mask)), inverse_permutation(order))


def fronts_of_three(
    f: Float[Array, "n 3"], mask: Bool[Array, " n"], left_over: Any, most: Any
) -> Int[Array, " n"]:
    """One sweep for each front. A Fenwick tree over the second objective holds the least third."""
    n, (order, (_, second, third), copy) = len(f), _in_order(f, mask)
    # Places in stable sorts: among equals, the earlier row has the lower.
    slots, heights = (
        inverse_permutation(scalar_loops.argsort(second)) + 1,
        inverse_permutation(scalar_loops.argsort(third)),
    )

    def sweep(waiting: Array, slots: Array, heights: Array, copy: Array) -> Array:
        def visit(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            (tree, beaten, before), height = carry, at(heights, i)
            slot = jnp.where(at(waiting, i), at(slots, i), 0)
            _, lowest = jax.lax.while_loop(
                lambda c: c[0] > 0,
                lambda c: (c[0] & (c[0] - 1), jnp.minimum(c[1], at(tree, c[0]))),
                (slot, jnp.int32(n)),
            )
            verdict = jnp.where(at(copy, i), before, lowest < height) & (slot > 0)
            _, tree = jax.lax.while_loop(
                lambda c: c[0] <= n,
                lambda c: (
                    c[0] + (c[0] & -c[0]),
                    with_value(c[1], c[0], jnp.minimum(at(c[1], c[0]), height)),
                ),
                (jnp.where((slot > 0) & ~verdict, slot, n + 1), tree),
            )
            return tree, with_value(beaten, i, verdict), verdict

        return repeat(n, visit, (jnp.full(n + 1, n, jnp.int32), waiting, jnp.array(False)))[1]

    def peel(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        waiting = native_call(sweep, carry[2], slots, heights, copy)
        return carry[0] + 1, carry[1] + waiting, waiting

    start = jnp.int32(0), jnp.zeros(n, jnp.int32), pick(mask, order)
    ranks = jax.lax.while_loop(lambda c: (count(c[2]) > left_over) & (c[0] < most), peel, start)[1]
    return pick(ranks, inverse_permutation(order))
