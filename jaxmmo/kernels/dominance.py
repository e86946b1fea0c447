"""Pareto dominance. In every matrix here, entry (i, j) says that j dominates i."""

import functools
import math
import operator
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import order as orders
from jaxmmo.kernels import pairwise, platform, scalar_loops, sweep_line
from jaxmmo.kernels.compiler import (
    is_tuned,
    materialize,
    native_call,
    native_while,
    optimization_barrier,
)
from jaxmmo.kernels.order import argsort, as_integers, count, indices, pick, put, ranks
from jaxmmo.kernels.pairwise import Matrix, Rows, all_rows, by_rows, cached_if_small, is_small


def _beaten(values: list[tuple[Array, Array]]) -> Array:
    """Whether b dominates a, given (a, b) in each objective."""
    no_worse = functools.reduce(operator.and_, (b <= a for a, b in values))
    return no_worse & functools.reduce(operator.or_, (b < a for a, b in values))


def dominators(f: Float[Array, "n obj"], rivals: Float[Array, "m obj"]) -> Matrix:
    """Entry (i, j): whether `rivals[j]` dominates `f[i]`."""
    if f.shape[1] == 2 and is_tuned() and f.dtype == rivals.dtype == jnp.float32:
        return _dominators_of_two(f, rivals)
    mine, theirs = materialize((f.T, rivals.T))
    return lambda rows: _beaten(
        [(rows(a)[:, None], b[None, :]) for a, b in zip(mine, theirs, strict=True)]
    )


def _dominators_of_two(f: Float[Array, "n 2"], rivals: Float[Array, "m 2"]) -> Matrix:
    """Three comparisons for a pair, and not four."""
    mine, (first, second) = materialize((as_integers(f.T, nan=-1), as_integers(rivals.T)))

    def block(rows: Rows) -> Array:
        a, b = (rows(own)[:, None] for own in mine)
        return (first <= a) & (second < b + (first < a))

    return block


def dominated_by(f: Float[Array, "n obj"], rivals: Float[Array, "m obj"]) -> Bool[Array, "n m"]:
    return dominators(f, rivals)(all_rows)


def dominates(f: Float[Array, "n obj"], rivals: Float[Array, "m obj"]) -> Bool[Array, "n m"]:
    """Entry (i, j): whether `f[i]` dominates `rivals[j]`. The transpose, laid out for rows."""
    return dominated_by(-f, -rivals)


def any_of(matrix: Array) -> Array:
    """`any` over the last axis. Counting vectorises better than a logical or."""
    return count(matrix) > 0


def is_dominated(f: Array, rivals: Array, among: Any = True) -> Bool[Array, " n"]:
    """Whether any of the rivals in `among` dominates each solution."""
    beaten = dominators(f, rivals)
    return by_rows(lambda rows: any_of(beaten(rows) & among), len(f), len(rivals))


def non_dominated(f: Float[Array, "n obj"], mask: Array | None = None) -> Bool[Array, " n"]:
    if f.shape[1] in (2, 3) and not is_small(len(f)) and is_tuned():
        return fronts(f, mask, most=1) == 0
    return ~is_dominated(f, f) if mask is None else mask & ~is_dominated(f, f, mask)


def _pack(flags: Array) -> Array:
    """32 flags of the last axis to a word."""
    spare = [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % 32)]
    words = jnp.pad(flags, spare).reshape(*flags.shape[:-1], -1, 32)
    value = jnp.uint32(1) << jnp.arange(32, dtype=jnp.uint32)
    return jnp.where(words, value, jnp.uint32(0)).sum(-1, dtype=jnp.uint32)


def fronts(
    f: Float[Array, "n obj"], mask: Array | None = None, enough: Any = None, most: Any = None
) -> Int[Array, " n"]:
    """Each solution's front, from 0.

    Peeling stops once `enough` solutions have a front, or after `most` fronts; the rest then share
    the next number. Rows outside `mask` get n.
    """
    n = len(f)
    mask = jnp.ones(n, bool) if mask is None else mask
    left_over = 0 if enough is None else jnp.maximum(count(mask) - enough, 0)
    most = n if most is None else most
    given = f, mask, left_over, most
    if f.shape[1] == 2 and n >= orders.SORTS_FROM:
        found = scalar_loops.scalar_or_vectorized(_fronts_of_two, _fronts, *given)
    elif f.shape[1] == 3 and not is_small(n):
        found = scalar_loops.scalar_or_vectorized(sweep_line.fronts_of_three, _fronts, *given)
    else:
        found = _fronts(*given)
    return jnp.where(mask, found, n)


def _fronts_of_two(f: Array, mask: Array, left_over: Any, most: Any) -> Int[Array, " n"]:
    rank = sweep_line.fronts_of_two(f, mask)
    return _cut_short(rank, pick(rank, scalar_loops.argsort(rank)), left_over, most)


def _fronts(*given: Any) -> Int[Array, " n"]:
    if is_small(len(given[0])):
        return fronts_by_peeling(*given)
    return platform.by_platform(
        lambda: fronts_sequentially(*given), lambda: fronts_in_blocks(*given)
    )


def loose_dominance_fronts(f: Float[Array, "n obj"], lead: Array, enough: int) -> Int[Array, " n"]:
    """`fronts`, where a dominator must also be better by more than `lead` in some objective."""
    n, rivals = len(f), _padded(f)
    mine, theirs, ahead = materialize((f.T, rivals.T, (rivals + lead).T))

    def beaten(rows: Rows) -> Array:
        own = [rows(a)[:, None] for a in mine]
        return functools.reduce(operator.and_, map(operator.le, theirs, own)) & functools.reduce(
            operator.or_, map(operator.lt, ahead, own)
        )

    return _peeled(beaten, jnp.ones(n, bool), max(n - enough, 0), n)


def _padded(f: Array) -> Array:
    """Padding before the comparison keeps the packing loop free of branches."""
    return jnp.pad(f, [(0, -len(f) % 32), (0, 0)])


def fronts_by_peeling(f: Array, mask: Array, left_over: Any, most: Any) -> Int[Array, " n"]:
    """Few steps, but each front is a pass over all pairs."""
    return _peeled(dominators(f, _padded(f)), mask, left_over, most)


def _peeled(beaten: Matrix, mask: Array, left_over: Any, most: Any) -> Int[Array, " n"]:
    n = len(mask)
    packed = by_rows(lambda rows: _pack(beaten(rows)), n)

    def peel(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        level, rank, waiting = carry
        blockers = jax.lax.population_count(packed & _pack(waiting)).sum(-1, dtype=jnp.uint32)
        waiting &= blockers > 0
        return level + 1, rank + waiting, waiting

    def go_on(carry: tuple[Array, Array, Array]) -> Array:
        return (count(carry[2]) > left_over) & (carry[0] < most)

    return native_while(go_on, peel, (jnp.int32(0), jnp.zeros(n, jnp.int32), mask))[1]


def fronts_sequentially(f: Array, mask: Array, left_over: Any, most: Any) -> Int[Array, " n"]:
    """One pass over all pairs for any number of fronts, but a step for each solution.

    In lexicographic order, a solution's dominators all come before it.
    """
    n, columns = len(f), materialize(list(f.T))

    def place(i: Array, rank: Array, order: Array) -> Array:
        row = pick(order, i)
        beaten = _beaten([(pick(column, row), column) for column in columns])
        return put(rank, row, jnp.where(pick(mask, row), jnp.where(beaten, rank, -1).max() + 1, -1))

    rank = native_call(
        lambda order, start: jax.lax.fori_loop(0, n, lambda i, r: place(i, r, order), start),
        argsort(*columns),
        jnp.full(n, -1, jnp.int32),
    )
    return _cut_short(rank, jnp.sort(rank), left_over, most)


def fronts_in_blocks(f: Array, mask: Array, left_over: Any, most: Any) -> Int[Array, " n"]:
    """As `fronts_sequentially`, a block at a time: against all before it, and then within itself."""
    n, size = len(f), math.isqrt(pairwise.BLOCK)
    order = argsort(*f.T)
    blocks = -(-n // size)
    ordered = jnp.pad(pick(f, order), [(0, blocks * size - n), (0, 0)])
    wanted = jnp.pad(pick(mask, order), (0, blocks * size - n))

    def after(mine: Array, rivals: Array, rank: Array) -> Array:
        return jnp.where(dominated_by(mine, rivals), rank, -1).max(-1) + 1

    def place(block: Array, rank: Array) -> Array:
        mine, own = (jax.lax.dynamic_slice_in_dim(a, block * size, size) for a in (ordered, wanted))
        floor = jnp.where(own, after(mine, ordered, rank), -1)

        def lift(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            new = jnp.where(own, jnp.maximum(floor, after(mine, mine, carry[1])), -1)
            return (new != carry[1]).any(), new

        settled = jax.lax.while_loop(lambda carry: carry[0], lift, (jnp.array(True), floor))[1]
        return jax.lax.dynamic_update_slice_in_dim(rank, settled, block * size, 0)

    rank = jax.lax.fori_loop(0, blocks, place, jnp.full(blocks * size, -1, jnp.int32))
    rank = jnp.zeros_like(order).at[order].set(rank[:n])
    return _cut_short(rank, jnp.sort(rank), left_over, most)


def _cut_short(rank: Array, rising: Array, left_over: Any, most: Any) -> Array:
    """The fronts as they would be had peeling stopped early."""
    n = len(rank)
    peeled = jnp.where(left_over < n, pick(rising, jnp.maximum(n - 1 - left_over, 0)) + 1, 0)
    return jnp.minimum(rank, jnp.minimum(peeled, most)).astype(jnp.int32)


def last_front(front: Int[Array, " n"], size: int) -> Int[Array, ""]:
    """The front in which `size` solutions are reached, taking fronts in order."""
    return jnp.where(ranks(front) < size, front, 0).max()


def raw_fitness(f: Float[Array, "n obj"], near: Matrix | None = None) -> Int[Array, " n"]:
    """SPEA2's raw fitness: the sum, over a solution's dominators, of how many each dominates.

    With the symmetric matrix `near`, dominance counts only between the pairs that it marks.
    """
    close = (lambda _: True) if near is None else cached_if_small(near, len(f))
    f = optimization_barrier(
        f
    )  # Or a GPU would store the matrix, to share it with `non_dominated`.
    return _strengths_against(dominators(-f, -f), dominators(f, f), close, len(f))


def epsilon_raw_fitness(f: Float[Array, "n obj"], epsilon: Any) -> Int[Array, " n"]:
    """`raw_fitness` as in CMMO's code, where a row gains ε against every earlier one."""
    position, (plain, eased) = indices(len(f)), materialize((f, f - epsilon))

    def matrix(sign: int) -> Matrix:
        as_later, as_earlier = (
            dominators(sign * eased, sign * plain),
            dominators(sign * plain, sign * eased),
        )

        def block(rows: Rows) -> Array:
            own = rows(position)[:, None]
            return (as_later(rows) & (position < own)) | (as_earlier(rows) & (position > own))

        return block

    return _strengths_against(matrix(-1), matrix(1), lambda _: True, len(f))


def is_duplicate(f: Float[Array, "n obj"]) -> Bool[Array, " n"]:
    """Whether an earlier row is the same."""
    position, columns = indices(len(f)), materialize(f.T)

    def repeats(rows: Rows) -> Array:
        same = functools.reduce(operator.and_, (rows(c)[:, None] == c for c in columns))
        return any_of(same & (position < rows(position)[:, None]))

    return by_rows(repeats, len(f))


def _strengths_against(beats: Matrix, beaten: Matrix, close: Any, n: int) -> Int[Array, " n"]:
    strength = by_rows(lambda rows: count(beats(rows) & close(rows)), n)

    def total(rows: Rows) -> Array:
        # The sum is below n²/2, so int32 holds it for up to 65,000 solutions.
        return jnp.where(beaten(rows) & close(rows), strength, 0).sum(-1, dtype=jnp.int32)

    return by_rows(total, n)


def dominance_margins(
    f: Float[Array, "obj n"], rivals: Float[Array, "obj m"]
) -> Float[Array, "n m"]:
    """Entry (i, j): how much rival j beats solution i by, in the objective where that is least."""
    gains = (a[:, None] - b[None, :] for a, b in zip(f, rivals, strict=True))
    # `jnp.minimum` would spend two more instructions on NaN.
    return functools.reduce(lambda a, b: jnp.where(a < b, a, b), gains)
