"""`Generational`: the (μ + λ) scheme that NSGA-II and several other algorithms share."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Real

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Population


class Scored(NamedTuple):
    """A population that is ready for mating selection.

    Attributes:
        population: The survivors of the last environmental selection. Any empty rows come last.
        score: The mating score of each row. The lower score wins a tournament.
    """

    population: Population
    score: Real[Array, " pop"]


class Generational(Genetic):
    """A genetic algorithm for which a subclass writes only the environmental selection, `survive`.

    In each generation, binary tournaments choose `pop_size` parents, and `breed` makes their
    children. `survive` then selects from the population and the children together.
    """

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        """Selects the next population. `setup` also calls this, to score the first population.

        Args:
            key: A random key for this call alone.
            pool: The current population, followed by its children.
            context: As in `propose`.

        Returns:
            The survivors and their mating scores.
        """
        raise NotImplementedError

    def setup(self, key: Key, population: Population, context: Context) -> Scored:
        return self.survive(key, population, context)

    def propose(self, key: Key, memory: Scored, context: Context) -> tuple[Points, Scored]:
        key_mating, key_variation = random.split(key)
        # A population may have more rows than `pop_size`, as DNEA-L's does. All valid ones compete.
        n_candidates = jnp.maximum(memory.population.valid.sum(), self.pop_size)
        parents = tournament(key_mating, self.pop_size, memory.score, among=n_candidates)
        return self.breed_halves(key_variation, memory.population.take(parents).x, context), memory

    def select(self, key: Key, memory: Scored, children: Population, context: Context) -> Scored:
        return self.survive(key, memory.population.join(children), context)
