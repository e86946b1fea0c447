"""Choices that are made one at a time, each with one pass over the points."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import random
from jaxmmo.kernels.compiler import materialize, native_call
from jaxmmo.kernels.distances import UNROLLED
from jaxmmo.kernels.order import argmin, indices, pick, put, ranks, sorted_indices
from jaxmmo.kernels.pairwise import Row
from jaxmmo.kernels.scalar_loops import repeat
from jaxmmo.kernels.truncation import distance_rows

Points = Float[Array, "n var"]


def _within(points: Points, half_side: Any) -> Row:
    """Marks the points that differ from a given one by less than this in every variable."""
    if points.shape[1] > UNROLLED:
        return lambda i: (abs(points - pick(points, i)) >= half_side).sum(-1, dtype=jnp.int32) == 0
    columns = materialize(list(points.T))
    return lambda i: sum(abs(c - pick(c, i)) >= half_side for c in columns) == 0  # type: ignore[return-value]


def pairs_of_neighbours(key: random.Key, points: Points, rounds: int) -> tuple[Array, Array]:
    """In each round, a random point and its nearest leave as a pair, until none can."""
    n, row = len(points), distance_rows(points)

    def run(luck: Array) -> tuple[Array, Array]:
        def pair(i: Array, carry: Any) -> Any:
            left = carry[0] | (i % (n // 2) == 0)
            a = argmin(pick(luck, i // (n // 2)), left)
            left &= indices(n) != a
            b = argmin(row(a), left)
            return left & (indices(n) != b), put(carry[1], i, a), put(carry[2], i, b)

        none = jnp.zeros(rounds * (n // 2), jnp.int32)
        return repeat(len(none), pair, (jnp.ones(n, bool), none, none))[1:]

    return native_call(run, random.uniform(key, (rounds, n)))


def niche_centres(
    points: Points, cost: Float[Array, " n"], group: Int[Array, " n"], half_side: Any
) -> Bool[Array, " n"]:
    """From the least cost up, marks each point that has no marked one of its group near it."""
    n, near = len(points), _within(points, half_side)

    def run(order: Array, group: Array) -> Array:
        def visit(i: Array, marked: Array) -> Array:
            row = pick(order, i)
            rivals = (marked & near(row) & (group == pick(group, row))).sum(dtype=jnp.int32)
            return put(marked, row, rivals == 0)

        return repeat(n, visit, jnp.zeros(n, bool))

    return native_call(run, sorted_indices(n, cost), group)


def clearing_rounds(
    points: Points, cost: Float[Array, " n"], half_side: Any, size: int
) -> tuple[Int[Array, " size"], Int[Array, " size"]]:
    """Takes the least cost, and puts off those near it to the next round. Gives rows and rounds."""
    n, near = len(points), _within(points, half_side)

    def run(place: Array) -> tuple[Array, Array]:
        def take(i: Array, carry: Any) -> Any:
            due, rows, rounds = carry
            now = due.min()
            row = argmin(place, due == now)
            due = jnp.where(indices(n) == row, n, jnp.where(near(row) & (due == now), now + 1, due))
            return due, put(rows, i, row), put(rounds, i, now)

        none = jnp.zeros(size, jnp.int32)
        return repeat(size, take, (jnp.zeros(n, jnp.int32), none, none))[1:]

    return native_call(run, ranks(cost))
