"""The choice of parents."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.random import Key


def tournament(key: Key, size: int, *scores: Array, among: Any = None) -> Int[Array, " size"]:
    """Winners of binary tournaments among the first `among` rows. Lower scores win, in turn."""
    limit = len(scores[0]) if among is None else among
    a, b = random.randint(random.as_key(key), limit, (2, size))
    second_wins = jnp.zeros(size, bool)
    for score in reversed(scores):
        mine, other = take_rows(score, a), take_rows(score, b)
        second_wins = (other < mine) | ((other == mine) & second_wins)
    return jnp.where(second_wins, b, a)


def distinct_pair(key: Key, limit: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Two different integers below `limit`, or two zeros if it is 1."""
    key_first, key_second = random.split(key)
    first = random.randint(key_first, limit, shape)
    second = first + 1 + random.randint(key_second, limit - 1, shape)
    return first, jnp.where(second < limit, second, second - limit)


def distinct_from(key: Key, limit: int | Array, taken: Sequence[Array]) -> Array:
    """Random integers below `limit`, each different from those at its position in `taken`.

    The integers at one position of `taken` must differ from each other. If they leave no other
    below the limit, one of them is repeated.
    """
    drawn = random.randint(key, jnp.maximum(limit - len(taken), 1), taken[0].shape)
    for skipped in jnp.sort(jnp.stack(list(taken)), axis=0):
        drawn += drawn >= skipped
    return jnp.where(drawn < limit, drawn, random.randint(key, limit, drawn.shape))
