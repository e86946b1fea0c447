"""MMODE_CSCD (Liang et al. 2021), following the authors' code."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmmo.algorithms.core.algorithm import Algorithm
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.clusters import k_means
from jaxmmo.kernels.distances import pairwise_squared
from jaxmmo.kernels.dominance import fronts
from jaxmmo.kernels.indexing import take_per_row, take_rows
from jaxmmo.kernels.order import (
    count,
    first_true,
    indices,
    ranks_within,
    sorted_indices,
)
from jaxmmo.kernels.pairwise import by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import special_crowding
from jaxmmo.operators.population import Population
from jaxmmo.operators.variation import current_to_guide

_K_MEANS_ROUNDS = 10
"""k-means stops after this many rounds. In the authors' code it runs until it converges."""
_MAX_GUIDES = 3
"""A guide is chosen from the least crowded tenth of a front, but from no more than this many."""


class Memory(NamedTuple):
    """The memory of MMODE_CSCD.

    Attributes:
        population: Sorted by front, and within a front from the least crowded. Duplicates are last.
        front: The front of each row, from 0. A duplicate is counted in the last front of the pool.
    """

    population: Population
    front: Int[Array, " pop"]


class MMODECSCD(Algorithm):
    """MMODE_CSCD (Liang et al. 2021): differential evolution that measures crowding in clusters.

    Each front is clustered by k-means, and the decision-space part of the special crowding distance
    is measured within each cluster. Each solution moves towards a guide, which is one of the least
    crowded solutions of a better front. The answer is the first front.

    It also takes the arguments of `Algorithm`.

    Args:
        cluster_size: A front has one cluster for every this many solutions.
        scale: The differential weight F.

    Examples:
        >>> mmo.algorithms.get("MMODE_CSCD", cluster_size=5, scale=0.5)
        MMODECSCD(pop_size=100, cluster_size=5, scale=0.5)
    """

    name = "MMODE_CSCD"
    cluster_size: int = static(default=10)
    scale: float = 0.8

    def check(self) -> None:
        super().check()
        self.settle("cluster_size", checks.whole_number)
        self.settle("scale", checks.number, 0)

    def sort(self, key: Key, pool: Population, context: Context) -> Memory:
        """The first N of the pool, by front and then by the clustered special crowding distance."""
        x, f = context.position(pool.x), context.values(pool)
        front = fronts(f, enough=self.pop_size)
        # Each front is shuffled, and every `cluster_size`-th member is an initial centre.
        shuffled_rank = ranks_within(front, random.uniform(key, front.shape))
        cluster = k_means(x, front, shuffled_rank % self.cluster_size == 0, rounds=_K_MEANS_ROUNDS)
        # The authors' code deletes duplicates. The shapes are fixed here, so they are sorted last.
        squares, index = pairwise_squared(x), indices(pool.size)
        is_duplicate = by_rows(lambda rows: first_true(squares(rows) == 0), pool.size) < index
        crowding = special_crowding(x, f, front, cluster)
        rows = sorted_indices(self.pop_size, is_duplicate, front, -crowding)
        return Memory(pool.take(rows), take_rows(jnp.where(is_duplicate, front.max(), front), rows))

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        return self.sort(key, population, context)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Makes the child x + F (guide - x + a - b) of each solution x."""
        key_sort, key_fronts, key_members, key_guide = random.split(key, 4)
        population, front = self.sort(key_sort, memory.population, context)
        n, x = self.pop_size, context.position(population.x)

        # The guide, a and b each come from a random front that is better than that of x, or from
        # the first front if x is in it. Each front is `size` consecutive rows from `start`.
        source_front = random.randint(key_fronts, front, (3, n))[..., None]
        start, size = count(front < source_front), count(front == source_front)
        a, b = jnp.minimum(start[1:] + random.randint(key_members, size[1:], (2, n)), n - 1)

        # The guide is one of the least crowded members of its front, which are its first rows. It
        # is drawn by roulette wheel, on which a candidate that is nearer to x has more weight.
        candidates = jnp.minimum(start[0][:, None] + indices(_MAX_GUIDES), n - 1)
        eligible = indices(_MAX_GUIDES) < jnp.clip(-(-size[0] // 10), 1, _MAX_GUIDES)[:, None]
        squares = jnp.where(eligible, ((take_rows(x, candidates) - x[:, None]) ** 2).sum(-1), 0)
        weight = jnp.where(eligible, squares.max(-1, keepdims=True) - squares + 1e-30, 0)
        cumulative = jnp.cumsum(weight, -1)
        draw = random.uniform(key_guide, (n, 1)) * cumulative[:, -1:]
        guide = take_per_row(candidates, count(cumulative < draw))

        guide, a, b = (context.variables(population.take(rows).x) for rows in (guide, a, b))
        start = context.variables(population.x)
        return current_to_guide(start, guide, a, b, self.scale, context.axes), memory

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        return self.sort(key, memory.population.join(children), context)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        return memory.population, memory.front == 0
