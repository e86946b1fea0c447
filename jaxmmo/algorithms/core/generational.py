"""The plain generation that several algorithms share."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.random import Key
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Context, Population


class Scored(NamedTuple):
    population: Population
    score: Array


class Generational(Genetic):
    """Tournaments, SBX and mutation; then `survive` picks from parents and children together."""

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        raise NotImplementedError

    def setup(self, key: Key, population: Population, context: Context) -> Scored:
        return self.survive(key, population, context)

    def propose(self, key: Key, memory: Scored, context: Context) -> tuple[Points, Scored]:
        key_mating, key_variation = random.split(key)
        among = jnp.maximum(memory.population.valid.sum(), self.pop_size)
        parents = tournament(key_mating, self.pop_size, memory.score, among=among)
        return self.breed_halves(key_variation, memory.population.take(parents).x, context), memory

    def select(self, key: Key, memory: Scored, children: Population, context: Context) -> Scored:
        return self.survive(key, memory.population.join(children), context)
