"""MMODE_CSCD (Liang et al. 2021)."""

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
from jaxmmo.kernels.indexing import one_from_each, take_rows
from jaxmmo.kernels.order import (
    count,
    first_true,
    indices,
    ranks_within,
    sorted_indices,
)
from jaxmmo.kernels.pairwise import by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.operators.crowding import special_crowding
from jaxmmo.operators.population import Context, Population
from jaxmmo.operators.variation import current_to_guide


class Sorted(NamedTuple):
    """The population by front, and within a front from the least crowded."""

    population: Population
    front: Int[Array, " pop"]


class MMODECSCD(Algorithm):
    """Differential evolution, with crowding measured inside clusters of each front.

    Args:
        cluster_size: A front has one k-means cluster for this many solutions.
        scale: The differential weight F.
    """

    name = "MMODE_CSCD"
    cluster_size: int = static(default=10)
    scale: float = 0.8

    def check(self) -> None:
        super().check()
        self.settle("cluster_size", checks.whole)
        self.settle("scale", checks.number, 0)

    def sort(self, key: Key, pool: Population, context: Context) -> Sorted:
        x, f = context.position(pool.x), context.values(pool)
        front = fronts(f, enough=self.pop_size)
        luck = ranks_within(front, random.uniform(key, front.shape))
        cluster = k_means(x, front, luck % self.cluster_size == 0, rounds=10)
        squares, position = pairwise_squared(x), indices(pool.size)
        repeat = by_rows(lambda rows: first_true(squares(rows) == 0), pool.size) < position
        rows = sorted_indices(self.pop_size, repeat, front, -special_crowding(x, f, front, cluster))
        return Sorted(pool.take(rows), take_rows(jnp.where(repeat, front.max(), front), rows))

    def setup(self, key: Key, population: Population, context: Context) -> Sorted:
        return self.sort(key, population, context)

    def propose(self, key: Key, memory: Sorted, context: Context) -> tuple[Points, Sorted]:
        """The guide and both ends of the difference come from random better fronts."""
        key_sort, key_fronts, key_members, key_guide = random.split(key, 4)
        population, front = self.sort(key_sort, memory.population, context)
        n, x = self.pop_size, context.position(population.x)
        source = random.randint(key_fronts, front, (3, n))[..., None]
        start, size = count(front < source), count(front == source)
        a, b = jnp.minimum(start[1:] + random.randint(key_members, size[1:], (2, n)), n - 1)
        # Of the least crowded tenth of its front, three at most, a nearer guide is likelier.
        top = jnp.minimum(start[0][:, None] + indices(3), n - 1)
        open_to = indices(3) < jnp.clip(-(-size[0] // 10), 1, 3)[:, None]
        apart = jnp.where(open_to, ((take_rows(x, top) - x[:, None]) ** 2).sum(-1), 0)
        odds = jnp.cumsum(jnp.where(open_to, apart.max(-1, keepdims=True) - apart + 1e-30, 0), -1)
        guide = one_from_each(top, count(odds < random.uniform(key_guide, (n, 1)) * odds[:, -1:]))
        guide, a, b = (population.take(rows).x for rows in (guide, a, b))
        return current_to_guide(
            population.x, guide, a, b, self.scale, context.lower, context.upper
        ), memory

    def select(self, key: Key, memory: Sorted, children: Population, context: Context) -> Sorted:
        return self.sort(key, memory.population.join(children), context)

    def solutions(self, memory: Sorted, context: Context) -> Chosen:
        return memory.population, memory.front == 0
