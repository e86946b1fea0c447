"""The baselines NSGA-II (Deb et al. 2002) and NSGA-III (Deb & Jain 2014)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.base import Chosen, Genetic, Points
from jaxmmo.algorithms.core.generational import Generational, Scored
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.dominance import non_dominated
from jaxmmo.kernels.order import masked_min, members
from jaxmmo.kernels.random import Key
from jaxmmo.operators import selection
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Context, Population, violation_score
from jaxmmo.operators.weights import DCWV, control_or_none, require_directions, simplex_lattice


class NSGA2(Generational):
    """Fronts and crowding distance, in objective space only."""

    name = "NSGA-II"

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        return Scored(*selection.nsga2(key, pool, self.pop_size, context))

    def solutions(self, memory: Scored, context: Context) -> Chosen:
        return memory.population, non_dominated(context.values(memory.population))


class Anchored(NamedTuple):
    population: Population
    ideal: Array


class NSGA3(Genetic):
    """Fronts and reference directions, for many objectives.

    Args:
        weight_control: A `DCWV` to move the directions, or None for the plain lattice.
    """

    name = "NSGA-III"
    weight_control: DCWV | None = None

    def check(self) -> None:
        super().check()
        self.settle("weight_control", control_or_none)

    def initial_size(self, n_obj: int) -> int:
        require_directions(self.title, n_obj)
        return self.pop_size

    def setup(self, key: Key, population: Population, context: Context) -> Anchored:
        return Anchored(population, jnp.full(context.n_obj, jnp.inf))

    def propose(self, key: Key, memory: Anchored, context: Context) -> tuple[Points, Anchored]:
        key_mating, key_variation = random.split(key)
        parents = tournament(key_mating, self.pop_size, memory.population.violation)
        return self.breed_halves(key_variation, memory.population.take(parents).x, context), memory

    def select(
        self, key: Key, memory: Anchored, children: Population, context: Context
    ) -> Anchored:
        pool = memory.population.join(children)
        ideal = jnp.minimum(memory.ideal, masked_min(pool.f.T, pool.feasible))
        f = jnp.where(pool.feasible[:, None], pool.f - ideal, 0)
        span = safe_divisor(f.T.max(-1))
        f = jnp.where(
            pool.feasible[:, None], f / span, 2 + violation_score(pool.violation)[:, None]
        )
        directions = jnp.asarray(simplex_lattice(max(self.pop_size, len(span)), len(span)))
        if self.weight_control is not None:
            directions = self.weight_control(directions, memory.population)
        kept = selection.nsga3(key, f, directions, self.pop_size)
        return Anchored(pool.take(members(kept, self.pop_size)), ideal)

    def solutions(self, memory: Anchored, context: Context) -> Chosen:
        return memory.population, non_dominated(context.values(memory.population))
