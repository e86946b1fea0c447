"""The baselines NSGA-II (Deb et al. 2002) and NSGA-III (Deb & Jain 2014)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.algorithms.core.generational import Generational, Scored
from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base.module import option, part, static
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.dominance import non_dominated
from jaxmmo.kernels.order import masked_min, members
from jaxmmo.kernels.random import Key
from jaxmmo.operators import selection, weights
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Context, Population, violation_score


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
        weight_vectors: Your own reference directions (n, M), in place of the simplex lattice.
        weight_control: What moves the directions in each generation: a `DCWV`, or your own
            function `(original directions, population) -> directions`. None leaves them.
    """

    name = "NSGA-III"
    weight_vectors: Any = static(default=None, optional=True)
    weight_control: weights.WeightControl | None = part(default=None)

    def check(self) -> None:
        super().check()
        self.settle("weight_control", weights.control_or_none)
        if option(self, "weight_vectors") is not None:
            self.settle("weight_vectors", weights.checked_vectors)

    def _directions(self, n_obj: int) -> np.ndarray:
        """The reference directions before any control."""
        weights.require_directions(self.title, n_obj)
        if option(self, "weight_vectors") is not None:
            return self.weight_vectors.for_objectives(n_obj)
        return weights.simplex_lattice(max(self.pop_size, n_obj), n_obj)

    def initial_size(self, n_obj: int) -> int:
        self._directions(n_obj)  # A problem that they do not suit is refused before any work.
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
        directions = jnp.asarray(self._directions(context.n_obj))
        if self.weight_control is not None:
            directions = weights.controlled(self.weight_control, directions, memory.population)
        kept = selection.nsga3(key, f, directions, self.pop_size)
        return Anchored(pool.take(members(kept, self.pop_size)), ideal)

    def solutions(self, memory: Anchored, context: Context) -> Chosen:
        return memory.population, non_dominated(context.values(memory.population))
