"""Duplicate elimination, which keeps a population on a discrete problem from filling with copies.

A child that equals a solution in the memory, or an earlier child, is moved to a neighbouring design
before it is evaluated. If it is still a copy after that, selection is not shown it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import duplicates, random
from jaxmmo.kernels.duplicates import Hashes
from jaxmmo.kernels.random import Key
from jaxmmo.operators import discrete
from jaxmmo.operators.axes import Axes
from jaxmmo.operators.population import Population, populations_in

_MAX_MOVES = 8
"""The moves after which a copy is left as it is. In a small space there may be no new design."""


def _stored(memory: Any, n_axes: int) -> tuple[Hashes, Bool[Array, " row"]]:
    """The hashes of the rows of every population in the memory, and which rows are valid."""
    flat = [population.reshape(-1) for population in populations_in(memory)]
    flat = [each for each in flat if each.x.shape[1] >= n_axes]
    x = jnp.concatenate([jnp.zeros((1, n_axes)), *(each.x[:, :n_axes] for each in flat)])
    valid = jnp.concatenate([jnp.zeros(1, bool), *(each.valid for each in flat)])
    return duplicates.row_hashes(x), valid


def _are_copies(x: Points, among: Array, stored: tuple[Hashes, Array]) -> Bool[Array, " n"]:
    hashes = duplicates.row_hashes(x)
    is_stored = duplicates.first_match(hashes, *stored) < len(stored[1])
    return is_stored | duplicates.repeats_earlier(hashes, among)


def with_copies_moved(
    key: Key, x: Points, memory: Any, axes: Axes, repair: Callable[[Points], Points]
) -> Points:
    """The children, with each copy moved until it is new. `repair` follows every move."""
    stored, all_rows = _stored(memory, x.shape[1]), jnp.ones(len(x), bool)

    def has_copies(carry: tuple[Array, Points, Array]) -> Array:
        moves, _, are_copies = carry
        return (moves < _MAX_MOVES) & are_copies.any()

    def move(carry: tuple[Array, Points, Array]) -> tuple[Array, Points, Array]:
        moves, x, are_copies = carry
        neighbours = repair(discrete.random_neighbour(random.fold_in(key, moves), x, axes))
        x = jnp.where(are_copies[:, None], neighbours, x)
        return moves + 1, x, _are_copies(x, all_rows, stored)

    start = jnp.int32(0), x, _are_copies(x, all_rows, stored)
    return jax.lax.while_loop(has_copies, move, start)[1]


def without_copies(children: Population, memory: Any, n_axes: int) -> Population:
    """The evaluated children, with the rows of the copies emptied."""
    x = children.x[:, :n_axes]
    return children.only(~_are_copies(x, children.valid, _stored(memory, n_axes)))
