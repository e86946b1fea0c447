"""Mating selection: the choice of parents."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmmo.kernels import random
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.random import Key


def tournament(
    key: Key, size: int, *scores: Array, among: int | Array | None = None
) -> Int[Array, " size"]:
    """Chooses parents by binary tournaments, in which the lower score wins.

    The two contestants are drawn with replacement. If all their scores are equal, the one that was
    drawn first wins.

    Args:
        key: A JAX random key.
        size: The number of tournaments.
        *scores: One or more arrays with a score for each solution. The first array decides, and
            each later one breaks the remaining ties. Negate a score of which more is better.
        among: If it is given, only the first `among` solutions take part. It may be traced.

    Returns:
        The indices of the winners (size,).

    Examples:
        >>> front, crowding = jnp.array([1, 0, 0]), jnp.array([9.0, 2.0, 1.0])
        >>> winners = mmo.operators.tournament(jax.random.key(0), 90_000, front, -crowding)
        >>> (np.bincount(winners) / 90_000).round(1).tolist()  # How often each solution wins.
        [0.1, 0.6, 0.3]
    """
    limit = len(scores[0]) if among is None else among
    first, second = materialize(random.randint(materialize(random.as_key(key)), limit, (2, size)))
    second_wins = jnp.zeros(size, bool)
    for score in reversed(materialize(scores)):
        first_score, second_score = take_rows(score, first), take_rows(score, second)
        second_wins = (second_score < first_score) | ((second_score == first_score) & second_wins)
    return jnp.where(second_wins, second, first)


def distinct_pair(key: Key, limit: int | Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Two arrays of random integers below `limit`, which differ from each other at every position.

    If `limit` is 1, both arrays are all zeros.
    """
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
