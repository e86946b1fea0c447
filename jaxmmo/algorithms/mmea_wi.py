"""MMEA-WI (Li et al. 2021)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.archives import non_dominated_archive as archives
from jaxmmo.base import checks
from jaxmmo.kernels import indicator, random
from jaxmmo.kernels.distances import pairwise_squared, to_unit_range
from jaxmmo.kernels.order import members
from jaxmmo.kernels.pairwise import Rows, by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.operators.crowding import half_set_crowding
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.niches import mean_width
from jaxmmo.operators.population import Context, Population, violation_score

_NEAREST = 5


class Memory(NamedTuple):
    population: Population
    archive: archives.Archive


class MMEAWI(Genetic):
    """IBEA's fitness, weighted by nearness in decision space, beside a non-dominated archive.

    Args:
        kappa: The scale of the indicator's exponent.
    """

    name = "MMEA-WI"
    kappa: float = 0.05

    def check(self) -> None:
        super().check()
        self.settle("kappa", checks.number, 0.015)

    @property
    def brood(self) -> int:
        """A tenth of the population, in pairs."""
        return 2 * max((self.pop_size + 5) // 20, 1)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        return Memory(population, archives.build(population, self.pop_size, _NEAREST, context))

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_mating, key_source, key_variation = random.split(key, 3)
        population, kept = memory.population, memory.archive.population

        def from_population() -> Points:
            score = half_set_crowding(context.position(population.x))
            return population.take(tournament(key_mating, self.brood, score)).x

        def around_loneliest() -> Points:
            x = kept.x[memory.archive.loneliest()]
            among = max(self.pop_size // 5, self.brood)
            mates = archives.near_mates(
                key_mating, x, kept, population, among, self.brood - 1, context
            )
            return jnp.concatenate([x[None], mates])

        refine = (context.progress >= 0.4) & (random.uniform(key_source) < 0.5) & kept.valid.any()
        parents = jax.lax.cond(refine, around_loneliest, from_population)
        return self.breed_halves(key_variation, parents, context), memory

    def survive(self, pool: Population, context: Context) -> Population:
        x, f = context.position(pool.x), to_unit_range(context.values(pool), pool.valid)
        sigma, squares = mean_width(x) / pool.size * jnp.exp(-context.progress), pairwise_squared(x)
        plain, unit = indicator.fitness(f, self.kappa)
        plain = jnp.where(pool.feasible, plain, 0)

        def weighted(rows: Rows) -> Array:
            bell = jnp.exp(-squares(rows) / (2 * sigma**2))
            return (bell * plain).sum(-1) * bell.sum(-1) / (2 * math.pi * sigma**2)

        fitness = by_rows(weighted, pool.size)
        fitness = jnp.where(
            pool.feasible,
            jnp.maximum(fitness, -1e36),
            -1e37 * (1 + violation_score(pool.violation)),
        )
        kept = indicator.without_worst(f, fitness, unit, self.brood)
        return pool.take(members(kept, self.pop_size))

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        pool = memory.archive.population.join(children)
        archive = archives.build(pool, self.pop_size, _NEAREST, context)
        return Memory(self.survive(memory.population.join(children), context), archive)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        kept = memory.archive.population.take(slice(self.pop_size))
        return kept, kept.valid
