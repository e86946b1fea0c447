"""DN-NSGA-II (Liang, Yue & Qu 2016), as PlatEMO runs it."""

import jax.numpy as jnp

from jaxmmo.algorithms.core.generational import Generational, Scored
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import nearest_of_random_sample
from jaxmmo.kernels.dominance import fronts
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import best, members, ranks
from jaxmmo.kernels.random import Key
from jaxmmo.operators.crowding import crowding_distance
from jaxmmo.operators.population import Context, Population


class DNNSGA2(Generational):
    """NSGA-II with tournaments between neighbours, and survival by crowding in decision space."""

    name = "DN-NSGA-II"

    def propose(self, key: Key, memory: Scored, context: Context) -> tuple[Points, Scored]:
        """Half a population of parents. Each meets the nearest of half a population of draws."""
        key_first, key_rivals, key_variation = random.split(key, 3)
        half, x = self.pop_size // 2, context.position(memory.population.x)
        first = random.randint(key_first, self.pop_size, (half,))
        second = nearest_of_random_sample(key_rivals, take_rows(x, first), x, half - 1)
        wins = take_rows(memory.score, first) <= take_rows(memory.score, second)
        parents = memory.population.take(jnp.where(wins, first, second))
        return self.breed_halves(key_variation, parents.x, context), memory

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        n, f = self.pop_size, context.values(pool)
        front = fronts(f, enough=n)
        rows = members(best(n, front, -crowding_distance(pool.x, front)), n)
        score = ranks(front, -crowding_distance(f, front))
        return Scored(pool.take(rows), take_rows(score, rows).astype(f.dtype))
