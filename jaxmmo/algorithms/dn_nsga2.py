"""DN-NSGA-II (Liang, Yue & Qu 2016), following the code in PlatEMO."""

import jax.numpy as jnp

from jaxmmo.algorithms.core.generational import Generational, Scored
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import nearest_of_random_sample
from jaxmmo.kernels.dominance import fronts
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import best, members, ranks
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import crowding_distance
from jaxmmo.operators.population import Population


class DNNSGA2(Generational):
    """DN-NSGA-II (Liang, Yue & Qu 2016), which is NSGA-II with niching in decision space.

    Tournaments are held between solutions that are near each other, and the last front is
    truncated by crowding distance in decision space. A generation has about N/2 children.

    It takes the arguments of `Genetic` and `Algorithm`, and adds none.

    Examples:
        >>> mmo.algorithms.get("DN-NSGA-II", pop_size=50, eta_c=15)
        DNNSGA2(pop_size=50, eta_c=15.0)
    """

    name = "DN-NSGA-II"

    def propose(self, key: Key, memory: Scored, context: Context) -> tuple[Points, Scored]:
        """Holds N/2 tournaments, each of a random solution and the nearest of about N/2 others."""
        key_first, key_opponents, key_variation = random.split(key, 3)
        half, x = self.pop_size // 2, context.position(memory.population.x)
        first = random.randint(key_first, self.pop_size, (half,))
        second = nearest_of_random_sample(key_opponents, take_rows(x, first), x, half - 1)
        first_wins = take_rows(memory.score, first) <= take_rows(memory.score, second)
        parents = memory.population.take(jnp.where(first_wins, first, second))
        return self.breed_halves(key_variation, parents.x, context), memory

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        """Selects by front, and then by crowding distance in decision space.

        The mating score is NSGA-II's, so it uses the crowding distance in objective space.
        """
        n, f = self.pop_size, context.values(pool)
        front = fronts(f, enough=n)
        rows = members(best(n, front, -crowding_distance(pool.x, front)), n)
        score = ranks(front, -crowding_distance(f, front))
        return Scored(pool.take(rows), take_rows(score, rows).astype(f.dtype))
