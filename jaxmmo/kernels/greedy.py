"""Greedy pairing and niching. Each step chooses one point, with a pass over all the points."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import random
from jaxmmo.kernels.compiler import materialize, native_call
from jaxmmo.kernels.distances import MAX_UNROLLED_VARIABLES
from jaxmmo.kernels.order import argmin, indices, pick, put, ranks, sorted_indices
from jaxmmo.kernels.pairwise import Row
from jaxmmo.kernels.scalar_loops import repeat
from jaxmmo.kernels.truncation import squared_distance_rows

Points = Float[Array, "n var"]
_Carry = tuple[Array, Array, Array]


def _niche_rows(points: Points, half_side: float | Array) -> Row:
    """Returns a function of i that marks the points in the niche of point i.

    Those are the points that differ from it by less than `half_side` in every variable.
    """
    if points.shape[1] > MAX_UNROLLED_VARIABLES:
        return lambda i: (abs(points - pick(points, i)) >= half_side).sum(-1, dtype=jnp.int32) == 0
    columns = materialize(list(points.T))
    return lambda i: sum(abs(c - pick(c, i)) >= half_side for c in columns) == 0  # type: ignore[return-value]


def pairs_of_neighbours(
    key: random.Key, points: Points, rounds: int
) -> tuple[Int[Array, " pair"], Int[Array, " pair"]]:
    """Pairs a random unpaired point with its nearest unpaired point, until n // 2 pairs are made.

    This is done `rounds` times, each time starting with all the points. It returns the positions of
    the first and of the second point of every pair.
    """
    n, squares_from = len(points), squared_distance_rows(points)
    per_round = n // 2

    def make_pairs(uniform: Float[Array, "round n"]) -> tuple[Array, Array]:
        def add_pair(i: Array, carry: _Carry) -> _Carry:
            unpaired, firsts, seconds = carry
            unpaired |= i % per_round == 0  # A new round makes every point available again.
            a = argmin(pick(uniform, i // per_round), unpaired)
            unpaired &= indices(n) != a
            b = argmin(squares_from(a), unpaired)
            return unpaired & (indices(n) != b), put(firsts, i, a), put(seconds, i, b)

        zeros = jnp.zeros(rounds * per_round, jnp.int32)
        return repeat(len(zeros), add_pair, (jnp.ones(n, bool), zeros, zeros))[1:]

    return native_call(make_pairs, random.uniform(key, (rounds, n)))


def niche_centres(
    points: Points, cost: Float[Array, " n"], group: Int[Array, " n"], half_side: float | Array
) -> Bool[Array, " n"]:
    """Marks the centres of niches, separately in each group.

    The points are visited in order of rising cost. A point becomes a centre unless an earlier
    centre of its group differs from it by less than `half_side` in every variable.
    """
    n, niche_of = len(points), _niche_rows(points, half_side)

    def mark_centres(order: Array, group: Array) -> Array:
        def visit(i: Array, is_centre: Array) -> Array:
            row = pick(order, i)
            nearby_centres = is_centre & niche_of(row) & (group == pick(group, row))
            return put(is_centre, row, nearby_centres.sum(dtype=jnp.int32) == 0)

        return repeat(n, visit, jnp.zeros(n, bool))

    return native_call(mark_centres, sorted_indices(n, cost), group)


def clearing_rounds(
    points: Points, cost: Float[Array, " n"], half_side: float | Array, size: int
) -> tuple[Int[Array, " size"], Int[Array, " size"]]:
    """Selects `size` points by repeated clearing, and returns their positions and their rounds.

    Each step selects the point with the lowest cost in the current round. The points that differ
    from it by less than `half_side` in every variable are postponed to the next round. That round
    begins when the current one has no points left.
    """
    n, niche_of = len(points), _niche_rows(points, half_side)

    def select_all(rank: Array) -> tuple[Array, Array]:
        def select(i: Array, carry: _Carry) -> _Carry:
            # `round_of` is the round that each point is waiting in, or n once it is selected.
            round_of, rows, rounds = carry
            current = round_of.min()
            row = argmin(rank, round_of == current)
            is_selected = indices(n) == row
            is_cleared = niche_of(row) & (round_of == current)
            round_of = jnp.where(is_selected, n, jnp.where(is_cleared, current + 1, round_of))
            return round_of, put(rows, i, row), put(rounds, i, current)

        zeros = jnp.zeros(size, jnp.int32)
        return repeat(size, select, (jnp.zeros(n, jnp.int32), zeros, zeros))[1:]

    return native_call(select_all, ranks(cost))
