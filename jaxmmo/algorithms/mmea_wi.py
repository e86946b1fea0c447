"""MMEA-WI, a multimodal algorithm that selects by a weighted indicator (Li et al. 2021)."""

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
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import half_set_crowding
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.niches import geometric_mean_range
from jaxmmo.operators.population import Population, violation_score

_ARCHIVE_NEIGHBOURS = 5
"""The number of nearest solutions by which the archive measures crowding."""


class Memory(NamedTuple):
    """The memory of MMEA-WI.

    Attributes:
        population: The population, which is selected by the weighted indicator.
        archive: The non-dominated solutions so far, truncated to N. It is the answer.
    """

    population: Population
    archive: archives.Archive


class MMEAWI(Genetic):
    """MMEA-WI (Li et al. 2021), which weights IBEA's fitness by nearness in decision space.

    IBEA is the indicator-based evolutionary algorithm, here with the additive ε-indicator. Each
    generation replaces about a tenth of the population. The answer is an archive of non-dominated
    solutions, which also supplies parents after 40% of the budget.

    It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        kappa: κ, the scaling factor in the exponent of IBEA's fitness. It must be at least 0.015,
            so that the fitness stays within the range of float32.

    Examples:
        >>> mmo.algorithms.get("MMEA-WI", pop_size=200).n_offspring
        20
    """

    name = "MMEA-WI"
    kappa: float = 0.05

    def check(self) -> None:
        super().check()
        self.settle("kappa", checks.number, 0.015)

    @property
    def n_offspring(self) -> int:
        """The number of children in a generation: an even number near a tenth of `pop_size`."""
        return 2 * max((self.pop_size + 5) // 20, 1)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        archive = archives.build(population, self.pop_size, _ARCHIVE_NEIGHBOURS, context)
        return Memory(population, archive)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """After 40% of the budget, a generation mates around the archive with probability 1/2."""
        key_mating, key_source, key_variation = random.split(key, 3)
        population, archived = memory.population, memory.archive.population

        def by_tournament() -> Points:
            """The solution that is more isolated in decision space wins."""
            score = half_set_crowding(context.position(population.x))
            return population.take(tournament(key_mating, self.n_offspring, score)).x

        def around_most_isolated() -> Points:
            """The most isolated solution of the archive, and random ones of those nearest to it."""
            x = archived.x[memory.archive.most_isolated()]
            n_nearest = max(self.pop_size // 5, self.n_offspring)
            mates = archives.sample_nearby_mates(
                key_mating, x, archived, population, n_nearest, self.n_offspring - 1, context
            )
            return jnp.concatenate([x[None], mates])

        from_archive = (
            (context.progress >= 0.4) & (random.uniform(key_source) < 0.5) & archived.valid.any()
        )
        parents = jax.lax.cond(from_archive, around_most_isolated, by_tournament)
        return self.breed_halves(key_variation, parents, context), memory

    def survive(self, pool: Population, context: Context) -> Population:
        """Removes the solution of least weighted fitness, one at a time, until N are left."""
        x, f = context.position(pool.x), to_unit_range(context.values(pool), pool.valid)
        sigma = geometric_mean_range(x) / pool.size * jnp.exp(-context.progress)
        squares = pairwise_squared(x)
        ibea_fitness, indicator_scale = indicator.fitness(f, self.kappa)
        ibea_fitness = jnp.where(pool.feasible, ibea_fitness, 0)

        def weighted_fitness(rows: Rows) -> Array:
            """The Gaussian-weighted sum of the fitness around a solution, times its density."""
            weight = jnp.exp(-squares(rows) / (2 * sigma**2))
            return (weight * ibea_fitness).sum(-1) * weight.sum(-1) / (2 * math.pi * sigma**2)

        fitness = by_rows(weighted_fitness, pool.size)
        # Infeasible solutions are less fit than any feasible one, in order of violation.
        fitness = jnp.where(
            pool.feasible,
            jnp.maximum(fitness, -1e36),
            -1e37 * (1 + violation_score(pool.violation)),
        )
        kept = indicator.without_worst(f, fitness, indicator_scale, self.n_offspring)
        return pool.take(members(kept, self.pop_size))

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        pool = memory.archive.population.join(children)
        archive = archives.build(pool, self.pop_size, _ARCHIVE_NEIGHBOURS, context)
        return Memory(self.survive(memory.population.join(children), context), archive)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        archived = memory.archive.population.take(slice(self.pop_size))
        return archived, archived.valid
