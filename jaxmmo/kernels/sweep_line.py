"""Non-dominated sorting of two or three objectives by a sweep line, without comparing all pairs.

The solutions are visited in lexicographic order. All the dominators of a solution then come before
it, and its duplicates are next to it. So the first objective needs no further comparison.

These are scalar loops for one run on a CPU. `scalar_loops.py` explains their style.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import scalar_loops
from jaxmmo.kernels.compiler import materialize, native_call
from jaxmmo.kernels.order import count, inverse_permutation, pick
from jaxmmo.kernels.scalar_loops import at, repeat, with_value

_SweepLineState = tuple[Array, Array, Array, Array]


def _sort_lexicographically(
    f: Float[Array, "n obj"], mask: Bool[Array, " n"]
) -> tuple[Int[Array, " n"], Float[Array, "obj n"], Bool[Array, " n"]]:
    """Sorts the solutions, with those in `mask` first.

    It returns the order, the sorted objectives, and which of those equal the one before.
    """
    order = scalar_loops.argsort(~mask, *f.T)
    columns = jnp.stack([pick(column, order) for column in f.T])
    is_duplicate = (columns == jnp.roll(columns, 1, 1)).all(0).at[0].set(False)
    return order, columns, is_duplicate


def _bisect_right(values: Array, value: Array, end: Array) -> Array:
    """Returns the first position in the sorted `values[:end]` that exceeds `value`, or `end`."""

    def halve(interval: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = interval
        middle = (low + high) >> 1
        is_above = at(values, middle) > value
        return jnp.where(is_above, low, middle + 1), jnp.where(is_above, middle, high)

    return jax.lax.while_loop(lambda ends: ends[0] < ends[1], halve, (jnp.int32(0), end))[0]


def fronts_of_two(f: Float[Array, "n 2"], mask: Bool[Array, " n"]) -> Int[Array, " n"]:
    """Returns every solution's front in one sweep (Jensen 2003), and -1 for rows outside `mask`.

    A solution joins the first front whose latest member is worse in the second objective. Those
    values rise from front to front, so a binary search finds it. A duplicate joins its original.
    """
    order, (_, second), is_duplicate = _sort_lexicographically(f, mask)
    return pick(_sweep(second, is_duplicate, count(mask)), inverse_permutation(order))


def _sweep(second: Array, is_duplicate: Array, n_included: int | Array) -> Int[Array, " n"]:
    """The fronts of the first `n_included` sorted solutions, from their second objectives."""

    def sweep_line(second: Array, is_duplicate: Array, n_included: Array) -> Array:
        def visit(i: Array, carry: _SweepLineState) -> _SweepLineState:
            # `latest` is the second objective of each front's latest member. `front` is the front
            # of solution i, which the previous iteration found.
            latest, assigned, front, n_fronts = carry
            latest = with_value(latest, front, at(second, i))
            n_fronts = jnp.maximum(n_fronts, front + 1)
            next_front = _bisect_right(latest, at(second, i + 1), n_fronts)
            next_front = jnp.where(at(is_duplicate, i + 1), front, next_front)
            return latest, with_value(assigned, i, front), next_front, n_fronts

        latest, unassigned = jnp.zeros_like(second), jnp.full(len(second), -1, jnp.int32)
        return repeat(n_included, visit, (latest, unassigned, jnp.int32(0), jnp.int32(0)))[1]

    return native_call(sweep_line, second, is_duplicate, n_included)


def fronts_and_crowding_of_two(
    f: Float[Array, "n 2"],
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Returns every solution's front, and NSGA-II's crowding distance within that front.

    Within a front, the second objective falls as the first rises. So the sort that finds the fronts
    also gives each solution's neighbours in both objectives. Only duplicates need care: a stable
    sort keeps them in the order of their rows, whichever objective it sorts by.
    """
    n = len(f)
    order, columns, is_duplicate = _sort_lexicographically(f, jnp.ones(n, bool))
    front = _sweep(columns[1], is_duplicate, n)
    by_front = scalar_loops.argsort(front)
    front, is_duplicate, order = (pick(a, by_front) for a in (front, is_duplicate, order))
    first, second = materialize([pick(column, by_front) for column in columns])

    starts_front = (front != jnp.roll(front, 1)).at[0].set(True)
    ends_front, has_duplicate_after = jnp.roll(starts_front, -1), jnp.roll(is_duplicate, -1)
    front_start, front_end = _enclosing(starts_front, ends_front)
    run_start, run_end = _enclosing(~is_duplicate, ~has_duplicate_after)

    def gap(values: Array, below: Array, above: Array, is_end: Array) -> Array:
        span = abs(pick(values, front_end) - pick(values, front_start))
        return jnp.where(is_end, jnp.inf, jnp.where(span > 0, (above - below) / span, 0))

    total = gap(first, jnp.roll(first, 1), jnp.roll(first, -1), starts_front | ends_front)
    below = jnp.where(is_duplicate, second, pick(second, jnp.minimum(run_end + 1, n - 1)))
    above = jnp.where(has_duplicate_after, second, pick(second, jnp.maximum(run_start - 1, 0)))
    is_lowest = ~is_duplicate & (run_end == front_end)
    is_highest = ~has_duplicate_after & (run_start == front_start)
    total += gap(second, below, above, is_lowest | is_highest)
    unsort = inverse_permutation(order)
    return pick(front, unsort), pick(materialize(total / 2), unsort)


def _enclosing(is_start: Array, is_end: Array) -> tuple[Array, Array]:
    """For each position, the nearest start at or before it, and the nearest end at or after it."""
    last = len(is_start) - 1

    def scan(is_start: Array, is_end: Array) -> tuple[Array, Array]:
        def step(i: Array, carry: _SweepLineState) -> _SweepLineState:
            starts, ends, start, end = carry
            start = jnp.where(at(is_start, i), i, start)
            end = jnp.where(at(is_end, last - i), last - i, end)
            return with_value(starts, i, start), with_value(ends, last - i, end), start, end

        zeros = jnp.zeros(last + 1, jnp.int32)
        return repeat(last + 1, step, (zeros, zeros, jnp.int32(0), jnp.int32(last)))[:2]

    return native_call(scan, is_start, is_end)


def _prefix_minimum(tree: Array, slot: Array, n: int) -> Array:
    """Returns the minimum of slots 1 to `slot` of a Fenwick tree, or n if they are all empty."""

    def step(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        node, lowest = carry
        return node & (node - 1), jnp.minimum(lowest, at(tree, node))

    return jax.lax.while_loop(lambda carry: carry[0] > 0, step, (slot, jnp.int32(n)))[1]


def _insert(tree: Array, slot: Array, value: Array, n: int) -> Array:
    """Records a value in a Fenwick tree of minima over slots 1 to n. Slot n + 1 does nothing."""

    def step(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        node, tree = carry
        return node + (node & -node), with_value(tree, node, jnp.minimum(at(tree, node), value))

    return jax.lax.while_loop(lambda carry: carry[0] <= n, step, (slot, tree))[1]


def fronts_of_three(
    f: Float[Array, "n 3"], mask: Bool[Array, " n"], left_over: int | Array, most: int | Array
) -> Int[Array, " n"]:
    """Returns the solutions' fronts, with one sweep for each front.

    A Fenwick tree is indexed by rank in the second objective, and holds the lowest rank in the
    third among the solutions visited so far. A solution is dominated if the tree has a lower third
    rank at a lower second rank. `dominance.py` describes `left_over` and `most`.
    """
    n = len(f)
    order, (_, second, third), is_duplicate = _sort_lexicographically(f, mask)
    # The sorts are stable, so of two equal values the earlier one gets the lower rank, and counts
    # as better. The tree's slots start at 1.
    slots = inverse_permutation(scalar_loops.argsort(second)) + 1
    third_ranks = inverse_permutation(scalar_loops.argsort(third))

    def find_dominated(
        remaining: Array, slots: Array, third_ranks: Array, is_duplicate: Array
    ) -> Array:
        def visit(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            tree, dominated, previous_is_dominated = carry
            third_rank = at(third_ranks, i)
            slot = jnp.where(at(remaining, i), at(slots, i), 0)  # Slot 0 skips the solution.
            lowest = _prefix_minimum(tree, slot, n)
            is_dominated = jnp.where(
                at(is_duplicate, i), previous_is_dominated, lowest < third_rank
            )
            is_dominated &= slot > 0
            # Only the members of this front are inserted.
            tree = _insert(tree, jnp.where((slot > 0) & ~is_dominated, slot, n + 1), third_rank, n)
            return tree, with_value(dominated, i, is_dominated), is_dominated

        empty_tree = jnp.full(n + 1, n, jnp.int32)
        return repeat(n, visit, (empty_tree, remaining, jnp.array(False)))[1]

    def remove_front(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        n_fronts, fronts, remaining = carry
        remaining = native_call(find_dominated, remaining, slots, third_ranks, is_duplicate)
        return n_fronts + 1, fronts + remaining, remaining

    def is_unfinished(carry: tuple[Array, Array, Array]) -> Array:
        n_fronts, _, remaining = carry
        return (count(remaining) > left_over) & (n_fronts < most)

    start = jnp.int32(0), jnp.zeros(n, jnp.int32), pick(mask, order)
    _, fronts, _ = jax.lax.while_loop(is_unfinished, remove_front, start)
    return pick(fronts, inverse_permutation(order))
