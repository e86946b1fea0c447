"""Crossover and mutation for binary variables and permutations, and single moves of any design.

Every function takes rows of encoded points, and changes only the axes that it is for. A
permutation's axes hold the position of each item (see `Axes`).
"""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels import random
from jaxmmo.kernels.order import argmax, indices, ranks
from jaxmmo.kernels.random import Key
from jaxmmo.operators.axes import Axes

Points = Float[Array, "n axis"]
Positions = Float[Array, "n item"]

_EXCHANGE_SHARE = 0.8
"""The share of binary mutations that exchange a one and a zero, in place of flipping bits. An
exchange keeps the number of ones, which a problem of picking k items fixes."""
_MOVES_PER_MUTATION = 0.2
"""A permutation's moves for each variable that would mutate. One move shifts many positions."""
_LAST_CROSSOVER_SHARE = 0.3
"""The probability of crossover falls to this share of `p_c` by the end of a run. On tours and on
picking items, crossover reaches the front sooner, and single moves then fill it in better."""
_REVERSAL_SHARE, _INSERTION_SHARE = 0.5, 0.35
"""The shares of a permutation's moves. The rest are swaps. Reversal suits tours, in which
neighbours matter, and insertion suits schedules, in which precedence does."""


def _two_positions(key: Key, rows: int, size: int) -> tuple[Array, Array]:
    """Two different positions for each row, each with shape (rows, 1)."""
    first = random.randint(random.fold_in(key, 0), size, (rows, 1))
    return first, (first + 1 + random.randint(random.fold_in(key, 1), size - 1, (rows, 1))) % size


def order_crossover(a: Positions, b: Positions, start: Array, end: Array) -> Positions:
    """Keeps a's items at the positions from `start` to `end`, and puts the rest in b's order."""
    is_kept = (a >= start) & (a <= end)
    rank = ranks(jnp.where(is_kept, jnp.inf, b))
    return jnp.where(is_kept, a, jnp.where(rank < start, rank, rank + end - start + 1))


def reversed_between(x: Positions, i: Array, j: Array) -> Positions:
    """Reverses the items from position i to position j. On a tour, that is a 2-opt move."""
    is_between = (x >= jnp.minimum(i, j)) & (x <= jnp.maximum(i, j))
    return jnp.where(is_between, i + j - x, x)


def inserted(x: Positions, i: Array, j: Array) -> Positions:
    """Moves the item at position i to position j, and shifts the items in between."""
    return jnp.where(x == i, j, x - ((x > i) & (x <= j)) + ((x < i) & (x >= j)))


def swapped(x: Positions, i: Array, j: Array) -> Positions:
    """Exchanges the items at the positions i and j."""
    return jnp.where(x == i, j, jnp.where(x == j, i, x))


def _moved_permutation(key: Key, x: Positions) -> Positions:
    key_kind, key_positions = random.split(key)
    kind, (i, j) = random.uniform(key_kind, (len(x), 1)), _two_positions(key_positions, *x.shape)
    others = jnp.where(kind > 1 - _INSERTION_SHARE, inserted(x, i, j), swapped(x, i, j))
    return jnp.where(kind < _REVERSAL_SHARE, reversed_between(x, i, j), others)


def _bits_to_exchange(key: Key, is_one: Bool[Array, "n bit"]) -> Bool[Array, "n bit"]:
    """Marks a random one and a random zero of each row, or just one bit if all are equal."""
    draws, bit = random.uniform(key, is_one.shape), indices(is_one.shape[1])
    one, zero = (argmax(jnp.where(mask, 1 + draws, draws)) for mask in (is_one, ~is_one))
    return (bit == one[:, None]) | (bit == zero[:, None])


def _with_bits_flipped(key: Key, x: Points, flips: Array, exchanges: Array, axes: Axes) -> Points:
    """Flips the bits in `flips`. A row in `exchanges` has a one and a zero exchanged instead."""
    binary = np.array(axes.binary)
    bits, low, high = x[:, binary], axes.lower[binary], axes.upper[binary]
    flips = jnp.where(exchanges, _bits_to_exchange(key, bits > low), flips)
    return x.at[:, binary].set(jnp.where(flips, low + high - bits, bits))


def crossover_probability(p_c: ArrayLike, progress: ArrayLike) -> Array:
    """The `p_c` for `crossover`, once this share of the budget has been spent."""
    return jnp.asarray(p_c) * (1 - (1 - _LAST_CROSSOVER_SHARE) * jnp.minimum(progress, 1))


def crossover(
    key: Key, a: Points, b: Points, children: tuple[Points, Points], p_c: ArrayLike, axes: Axes
) -> tuple[Points, Points]:
    """Sets the children's binary axes by uniform crossover, and permutations by order crossover.

    Args:
        key: A JAX random key.
        a, b: The parents.
        children: Their two children, whose other axes are kept.
        p_c: The probability that a pair is crossed.
        axes: The kind of each axis.
    """
    key_pair, key_bits, key_orders = random.split(key, 3)
    is_crossed, (first, second) = random.uniform(key_pair, (len(a), 1)) < p_c, children
    if axes.binary:
        is_binary = axes.mask_of(axes.binary)
        is_exchanged = is_crossed & (random.uniform(key_bits, a.shape) < 0.5)
        first = jnp.where(is_binary, jnp.where(is_exchanged, b, a), first)
        second = jnp.where(is_binary, jnp.where(is_exchanged, a, b), second)
    for i, (start, end) in enumerate(axes.permutations):
        ends = _two_positions(random.fold_in(key_orders, i), len(a), end - start)
        segment, p, q = (jnp.minimum(*ends), jnp.maximum(*ends)), a[:, start:end], b[:, start:end]
        first = first.at[:, start:end].set(
            jnp.where(is_crossed, order_crossover(p, q, *segment), p)
        )
        second = second.at[:, start:end].set(
            jnp.where(is_crossed, order_crossover(q, p, *segment), q)
        )
    return first, second


def mutate(key: Key, x: Points, p_m: ArrayLike, axes: Axes) -> Points:
    """Mutates the binary axes and the permutations of valid points.

    Each bit flips with probability `p_m`, unless its row has an exchange. A permutation of n items
    makes one move with a probability in proportion to n `p_m`.
    """
    key_flips, key_kind, key_exchange, key_orders = random.split(key, 4)
    if axes.binary:
        flips = random.uniform(key_flips, (len(x), len(axes.binary))) < p_m
        exchanges = random.uniform(key_kind, (len(x), 1)) < _EXCHANGE_SHARE
        x = _with_bits_flipped(key_exchange, x, flips, exchanges & flips.any(1)[:, None], axes)
    for i, (start, end) in enumerate(axes.permutations):
        key_chance, key_move = random.split(random.fold_in(key_orders, i))
        moves = random.uniform(key_chance, (len(x), 1)) < _MOVES_PER_MUTATION * p_m * (end - start)
        old = x[:, start:end]
        x = x.at[:, start:end].set(jnp.where(moves, _moved_permutation(key_move, old), old))
    return x


def random_neighbour(key: Key, x: Points, axes: Axes) -> Points:
    """Changes each valid point by one move of a discrete variable, which is chosen at random.

    An integer steps by one, a bit flips or is exchanged, a choice takes another option, and a
    permutation makes one of its moves.
    """
    key_axis, key_draws, key_exchange, key_groups = random.split(key, 4)
    can_move = axes.upper > axes.lower
    can_move = can_move if axes.is_discrete else can_move & np.array(axes.whole)
    score = jnp.where(can_move, random.uniform(key_axis, x.shape), -1)
    is_chosen = indices(x.shape[1]) == argmax(score)[:, None]
    direction, kind = random.uniform(key_draws, (2, len(x), 1))
    goes_up = (x == axes.lower) | ((direction < 0.5) & (x < axes.upper))
    moved = jnp.where(is_chosen, x + jnp.where(goes_up, 1, -1), x)
    if axes.binary:
        flips = is_chosen[:, np.array(axes.binary)]
        is_bit = flips.any(1, keepdims=True)
        flipped = _with_bits_flipped(key_exchange, x, flips, kind < _EXCHANGE_SHARE, axes)
        moved = jnp.where(is_bit, flipped, moved)
    for i, (start, end) in enumerate(axes.one_hot + axes.permutations):
        key_move, old, size = random.fold_in(key_groups, i), x[:, start:end], end - start
        if (start, end) in axes.one_hot:
            option = (argmax(old) + 1 + random.randint(key_move, size - 1, (len(x),))) % size
            new = (indices(size) == option[:, None]).astype(x.dtype)
        else:
            new = _moved_permutation(key_move, old)
        is_here = is_chosen[:, start:end].any(1, keepdims=True)
        moved = moved.at[:, start:end].set(jnp.where(is_here, new, old))
    return axes.confined(moved)  # If every variable is fixed, the step has left the box.
