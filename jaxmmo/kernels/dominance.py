"""Pareto dominance, non-dominated sorting, and fitness values that are based on dominance.

Unless a function says otherwise, entry (i, j) of a matrix here says that j dominates i. A question
about a solution's dominators is then a reduction over the last axis, which is the fast one.

`fronts` chooses among several implementations of non-dominated sorting:

- `fronts_by_peeling`, if the matrix of all pairs is small enough to store;
- `fronts_sequentially` for larger inputs on a CPU, and `fronts_in_blocks` on an accelerator;
- those in `sweep_line.py`, for many solutions with two or three objectives in one run on a CPU.

They take the same arguments, `(f, mask, left_over, most)`. Sorting stops once at most `left_over`
solutions of `mask` have no front, or after `most` fronts. The remaining solutions all get the next
number. The result for a row outside `mask` has no meaning.
"""

import functools
import math
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmmo.kernels import order as order_kernels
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

Objectives = Float[Array, "n obj"]
Rivals = Float[Array, "m obj"]
Mask = Bool[Array, " n"]
Fronts = Int[Array, " n"]


def _second_dominates(pairs: list[tuple[Array, Array]]) -> Array:
    """Returns whether b dominates a, given their values (a, b) in each objective."""
    no_worse = functools.reduce(operator.and_, (b <= a for a, b in pairs))
    return no_worse & functools.reduce(operator.or_, (b < a for a, b in pairs))


def dominators(f: Objectives, rivals: Rivals) -> Matrix:
    """Returns the `Matrix` whose entry (i, j) says whether `rivals[j]` dominates `f[i]`."""
    if f.shape[1] == 2 and is_tuned() and f.dtype == rivals.dtype == jnp.float32:
        return _dominators_in_two_objectives(f, rivals)
    columns, rival_columns = materialize((f.T, rivals.T))
    return lambda rows: _second_dominates(
        [(rows(a)[:, None], b[None, :]) for a, b in zip(columns, rival_columns, strict=True)]
    )


def _dominators_in_two_objectives(f: Float[Array, "n 2"], rivals: Float[Array, "m 2"]) -> Matrix:
    """Computes `dominators` with three integer comparisons for each pair, instead of four."""
    # NaN becomes the lowest code in `f` and the highest in `rivals`. As with floats, a solution
    # with a NaN then neither dominates nor is dominated.
    columns, (rival_1, rival_2) = materialize((as_integers(f.T, nan=-1), as_integers(rivals.T)))

    def block(rows: Rows) -> Array:
        f_1, f_2 = (rows(column)[:, None] for column in columns)
        # If the rival is better in the first objective, adding 1 lets it tie in the second.
        return (rival_1 <= f_1) & (rival_2 < f_2 + (rival_1 < f_1))

    return block


def dominated_by(f: Objectives, rivals: Rivals) -> Bool[Array, "n m"]:
    """Returns the whole array whose entry (i, j) says whether `rivals[j]` dominates `f[i]`."""
    return dominators(f, rivals)(all_rows)


def dominates(f: Objectives, rivals: Rivals) -> Bool[Array, "n m"]:
    """Returns the whole array whose entry (i, j) says whether `f[i]` dominates `rivals[j]`.

    It equals `dominated_by(rivals, f).T`, but needs no transpose.
    """
    return dominated_by(-f, -rivals)


def any_of(matrix: Bool[Array, "*batch n"]) -> Bool[Array, "*batch"]:
    """Returns `matrix.any(-1)`. It counts, because a sum vectorises better than a logical or."""
    return materialize(count(matrix)) > 0


def is_dominated(f: Objectives, rivals: Rivals, among: Array | bool = True) -> Mask:
    """Returns whether any of the rivals in `among` dominates each solution."""
    if among is not True:  # A rival that is NaN dominates nothing, so the pass needs no mask.
        rivals = jnp.where(jnp.asarray(among)[..., None], rivals, jnp.nan)
    dominated = dominators(f, rivals)
    return by_rows(lambda rows: any_of(dominated(rows)), len(f), len(rivals))


def is_dominated_by_neighbour(f: Objectives, near: Matrix) -> Mask:
    """Returns whether each solution is dominated by one that the boolean matrix `near` marks."""
    dominated = dominators(*optimization_barrier((f, f)))  # See `raw_fitness`.
    return by_rows(lambda rows: any_of(dominated(rows) & near(rows)), len(f))


def non_dominated(f: Float[Array, "n obj"], mask: Array | None = None) -> Bool[Array, " n"]:
    """Marks the solutions that no other solution dominates.

    One solution dominates another if it is no worse in every objective, and better in at least one.
    So two solutions with equal objectives do not dominate each other.

    Args:
        f: The objectives, to be minimised, with one row for each solution.
        mask: Which rows take part. By default, all of them.

    Returns:
        A boolean for each row. It is false for the rows outside `mask`.

    Examples:
        >>> f = jnp.array([[1.0, 3.0], [2.0, 2.0], [3.0, 3.0]])
        >>> mmo.operators.non_dominated(f).tolist()
        [True, True, False]
    """
    if f.shape[1] in (2, 3) and not is_small(len(f)) and is_tuned():
        return fronts(f, mask, most=1) == 0  # A sweep line avoids comparing all pairs.
    return ~is_dominated(f, f) if mask is None else mask & ~is_dominated(f, f, mask)


def fronts(
    f: Float[Array, "n obj"],
    mask: Array | None = None,
    enough: int | Array | None = None,
    most: int | Array | None = None,
) -> Int[Array, " n"]:
    """Sorts solutions into non-dominated fronts, as NSGA-II does (Deb et al. 2002).

    Front 0 holds the non-dominated solutions. Front 1 holds those that are non-dominated once front
    0 is removed, and so on.

    Args:
        f: The objectives, to be minimised, with one row for each solution.
        mask: Which rows take part. By default, all of them.
        enough: Stop after the front that brings the number of sorted solutions to at least this.
            Survival selection can pass the population size, to save work.
        most: Stop after this many fronts.

    Returns:
        The number of each solution's front, where lower is better. If sorting stops early, the
        remaining solutions all get the next number. Rows outside `mask` get `len(f)`.

    Examples:
        >>> f = jnp.array([[1.0, 3.0], [2.0, 2.0], [3.0, 3.0], [4.0, 4.0]])
        >>> mmo.operators.fronts(f).tolist()
        [0, 0, 1, 2]
        >>> mmo.operators.fronts(f, enough=2).tolist()
        [0, 0, 1, 1]
    """
    n = len(f)
    mask = jnp.ones(n, bool) if mask is None else mask
    left_over = 0 if enough is None else jnp.maximum(count(mask) - enough, 0)
    most = n if most is None else most
    args = f, mask, left_over, most
    if f.shape[1] == 2 and n >= order_kernels.RADIX_SORT_MIN_LENGTH:
        front = scalar_loops.scalar_or_vectorized(_fronts_of_two, _fronts_vectorized, *args)
    elif f.shape[1] == 3 and not is_small(n):
        front = scalar_loops.scalar_or_vectorized(
            sweep_line.fronts_of_three, _fronts_vectorized, *args
        )
    else:
        front = _fronts_vectorized(*args)
    return jnp.where(mask, front, n)


def _fronts_of_two(f: Objectives, mask: Mask, left_over: int | Array, most: int | Array) -> Fronts:
    front = sweep_line.fronts_of_two(f, mask)
    return _merge_last_fronts(front, pick(front, scalar_loops.argsort(front)), left_over, most)


def _fronts_vectorized(
    f: Objectives, mask: Mask, left_over: int | Array, most: int | Array
) -> Fronts:
    if is_small(len(f)):
        return fronts_by_peeling(f, mask, left_over, most)
    return platform.by_platform(
        lambda: fronts_sequentially(f, mask, left_over, most),
        lambda: fronts_in_blocks(f, mask, left_over, most),
    )


def loose_dominance_fronts(f: Objectives, margin: Float[Array, " obj"], enough: int) -> Fronts:
    """Like `fronts`, but a dominator must be better by more than `margin` in some objective."""
    n, rivals = len(f), _pad_to_whole_words(f)
    columns, rival_columns, with_margin = materialize((f.T, rivals.T, (rivals + margin).T))

    def dominated(rows: Rows) -> Array:
        block = [rows(column)[:, None] for column in columns]
        no_worse = functools.reduce(operator.and_, map(operator.le, rival_columns, block))
        clearly_better = functools.reduce(operator.or_, map(operator.lt, with_margin, block))
        return no_worse & clearly_better

    return _peel_fronts(dominated, jnp.ones(n, bool), max(n - enough, 0), n)


def fronts_by_peeling(
    f: Objectives, mask: Mask, left_over: int | Array, most: int | Array
) -> Fronts:
    """Removes one front at a time. It takes few steps, but each is a pass over all pairs."""
    return _peel_fronts(dominators(f, _pad_to_whole_words(f)), mask, left_over, most)


def _pad_to_whole_words(f: Objectives) -> Rivals:
    """Pads the rivals to a multiple of 32, so that the loop of `_pack_bits` needs no branch."""
    return jnp.pad(f, [(0, -len(f) % 32), (0, 0)])


def _pack_bits(flags: Bool[Array, "*batch n"]) -> UInt32[Array, "*batch word"]:
    """Packs each 32 flags along the last axis into one word."""
    padding = [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % 32)]
    grouped = jnp.pad(flags, padding).reshape(*flags.shape[:-1], -1, 32)
    bit_values = jnp.uint32(1) << jnp.arange(32, dtype=jnp.uint32)
    return jnp.where(grouped, bit_values, jnp.uint32(0)).sum(-1, dtype=jnp.uint32)


def _peel_fronts(
    dominated: Matrix, mask: Mask, left_over: int | Array, most: int | Array
) -> Fronts:
    """Repeatedly removes the solutions that no remaining solution dominates.

    The dominance matrix is stored as bits, so one instruction handles 32 pairs.
    """
    n = len(mask)
    dominator_bits = by_rows(lambda rows: _pack_bits(dominated(rows)), n)

    def remove_front(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        n_fronts, front, remaining = carry
        remaining_dominators = dominator_bits & _pack_bits(remaining)
        n_dominators = jax.lax.population_count(remaining_dominators).sum(-1, dtype=jnp.uint32)
        remaining &= n_dominators > 0
        return n_fronts + 1, front + remaining, remaining

    def is_unfinished(carry: tuple[Array, Array, Array]) -> Array:
        n_fronts, _, remaining = carry
        return (count(remaining) > left_over) & (n_fronts < most)

    start = jnp.int32(0), jnp.zeros(n, jnp.int32), mask
    _, front, _ = native_while(is_unfinished, remove_front, start)
    return front


def fronts_sequentially(
    f: Objectives, mask: Mask, left_over: int | Array, most: int | Array
) -> Fronts:
    """Assigns fronts one solution at a time, which compares each pair once for all the fronts.

    In lexicographic order, all the dominators of a solution come before it. So they already have
    their fronts when it is reached, and its own front is one more than the highest of theirs.
    """
    n, columns = len(f), materialize(list(f.T))

    def assign_all(order: Array, unassigned: Array) -> Array:
        def assign(i: Array, front: Array) -> Array:
            row = pick(order, i)
            is_dominator = _second_dominates([(pick(column, row), column) for column in columns])
            is_included = pick(mask, row)
            next_front = jnp.where(is_dominator, front, -1).max() + 1
            return put(front, row, jnp.where(is_included, next_front, -1))

        return jax.lax.fori_loop(0, n, assign, unassigned)

    front = native_call(assign_all, argsort(*columns), jnp.full(n, -1, jnp.int32))
    return _merge_last_fronts(front, jnp.sort(front), left_over, most)


def fronts_in_blocks(
    f: Objectives, mask: Mask, left_over: int | Array, most: int | Array
) -> Fronts:
    """Like `fronts_sequentially`, but assigns a block of solutions in each step.

    Comparing a block with all earlier solutions gives a lower bound on each of its fronts. The
    block is then compared with itself repeatedly, until none of its fronts rises any more.
    """
    n, size = len(f), math.isqrt(pairwise.BLOCK)
    order = argsort(*f.T)
    n_blocks = -(-n // size)
    sorted_f = jnp.pad(pick(f, order), [(0, n_blocks * size - n), (0, 0)])
    sorted_mask = jnp.pad(pick(mask, order), (0, n_blocks * size - n))

    def after_dominators(block: Array, rivals: Array, rival_fronts: Array) -> Array:
        return jnp.where(dominated_by(block, rivals), rival_fronts, -1).max(-1) + 1

    def assign_block(i: Array, front: Array) -> Array:
        block, included = (
            jax.lax.dynamic_slice_in_dim(array, i * size, size) for array in (sorted_f, sorted_mask)
        )
        bound = jnp.where(included, after_dominators(block, sorted_f, front), -1)

        def raise_fronts(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            _, old = carry
            new = jnp.where(included, jnp.maximum(bound, after_dominators(block, block, old)), -1)
            return (new != old).any(), new

        _, final = jax.lax.while_loop(
            lambda carry: carry[0], raise_fronts, (jnp.array(True), bound)
        )
        return jax.lax.dynamic_update_slice_in_dim(front, final, i * size, 0)

    front = jax.lax.fori_loop(0, n_blocks, assign_block, jnp.full(n_blocks * size, -1, jnp.int32))
    front = jnp.zeros_like(order).at[order].set(front[:n])
    return _merge_last_fronts(front, jnp.sort(front), left_over, most)


def _merge_last_fronts(
    front: Fronts, sorted_fronts: Fronts, left_over: int | Array, most: int | Array
) -> Fronts:
    """Turns a complete sort into what `fronts_by_peeling` returns when it stops early.

    Rows outside the mask must have front -1.
    """
    n = len(front)
    n_peeled = jnp.where(
        left_over < n, pick(sorted_fronts, jnp.maximum(n - 1 - left_over, 0)) + 1, 0
    )
    return jnp.minimum(front, jnp.minimum(n_peeled, most)).astype(jnp.int32)


def last_front(front: Fronts, size: int) -> Int[Array, ""]:
    """Returns the last front that is needed when `size` solutions are taken, best front first."""
    return jnp.where(ranks(front) < size, front, 0).max()


def raw_fitness(f: Objectives, near: Matrix | None = None) -> Int[Array, " n"]:
    """Returns SPEA2's raw fitness, which is 0 for a non-dominated solution. Lower is better.

    A solution's strength is the number of solutions that it dominates. Its raw fitness is the sum
    of the strengths of its dominators. If the symmetric matrix `near` is given, dominance counts
    only between the pairs that it marks.
    """
    counted = (lambda _: True) if near is None else cached_if_small(near, len(f))
    # Without the barrier, a GPU's compiler would store the dominance matrix in order to share it
    # with a call of `non_dominated` on the same objectives.
    f = optimization_barrier(f)
    return _sum_of_dominator_strengths(dominators(-f, -f), dominators(f, f), counted, len(f))


def epsilon_raw_fitness(f: Objectives, epsilon: float | Array) -> Int[Array, " n"]:
    """Returns `raw_fitness` under the ε-dominance of CMMO's code, which favours later rows.

    When two rows are compared, ε is first subtracted from the objectives of the later one.
    """
    position = indices(len(f))
    plain, improved = materialize((f, f - epsilon))

    def matrix(sign: int) -> Matrix:
        """Entry (i, j) says that j dominates i if `sign` is 1, and that i dominates j if -1."""
        if_later = dominators(sign * improved, sign * plain)
        if_earlier = dominators(sign * plain, sign * improved)

        def block(rows: Rows) -> Array:
            i = rows(position)[:, None]
            return (if_later(rows) & (position < i)) | (if_earlier(rows) & (position > i))

        return block

    return _sum_of_dominator_strengths(matrix(-1), matrix(1), lambda _: True, len(f))


def _sum_of_dominator_strengths(
    dominating: Matrix, dominated: Matrix, counted: Callable[[Rows], Array | bool], n: int
) -> Int[Array, " n"]:
    """Computes the raw fitness. `dominating` is the transpose of `dominated`."""
    strength = by_rows(lambda rows: count(dominating(rows) & counted(rows)), n)

    def total(rows: Rows) -> Array:
        # The sum is below n²/2, so it fits in int32 for up to 65,000 solutions.
        return jnp.where(dominated(rows) & counted(rows), strength, 0).sum(-1, dtype=jnp.int32)

    return by_rows(total, n)


def is_duplicate(f: Objectives) -> Mask:
    """Marks each row that is equal to an earlier row."""
    position, columns = indices(len(f)), materialize(f.T)

    def equals_earlier(rows: Rows) -> Array:
        same = functools.reduce(operator.and_, (rows(c)[:, None] == c for c in columns))
        return any_of(same & (position < rows(position)[:, None]))

    return by_rows(equals_earlier, len(f))


def dominance_margins(
    f: Float[Array, "obj n"], rivals: Float[Array, "obj m"]
) -> Float[Array, "n m"]:
    """Returns the array whose entry (i, j) is the minimum over objectives of `f_i - rival_j`.

    It is positive if rival j is better than solution i in every objective. Note that both inputs
    have the solutions on their last axis.
    """
    gains = (a[:, None] - b[None, :] for a, b in zip(f, rivals, strict=True))
    # `jnp.minimum` would spend two more instructions on handling NaN.
    return functools.reduce(lambda a, b: jnp.where(a < b, a, b), gains)
