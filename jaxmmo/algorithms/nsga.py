"""The baselines NSGA-II (Deb et al. 2002) and NSGA-III (Deb & Jain 2014)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Population, violation_score


class NSGA2(Generational):
    """NSGA-II (Deb et al. 2002), which selects by non-dominated sorting and crowding distance.

    It looks only at objective space, so it makes no effort to keep equivalent subsets. The answer
    is the non-dominated part of the population.

    It takes the arguments of `Genetic` and `Algorithm`, and adds none.

    Examples:
        >>> mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400).x.shape
        (20, 2)
    """

    name = "NSGA-II"

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        return Scored(*selection.nsga2(key, pool, self.pop_size, context))

    def solutions(self, memory: Scored, context: Context) -> Chosen:
        return memory.population, non_dominated(context.values(memory.population))


class NSGA3Memory(NamedTuple):
    """The memory of NSGA-III.

    Attributes:
        population: The current population.
        ideal: The least feasible value of each objective so far. It is infinite until the first
            `select` that sees a feasible solution.
    """

    population: Population
    ideal: Float[Array, " obj"]


class NSGA3(Genetic):
    """NSGA-III (Deb & Jain 2014), which selects by non-dominated sorting and reference directions.

    It is meant for many objectives, and looks only at objective space. The answer is the
    non-dominated part of the population.

    It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        weight_vectors: Your own reference directions (n, M), in place of the simplex lattice.
        weight_control: What moves the directions in each generation: a `DCWV`, or your own
            function `(original directions, population) -> directions`. None leaves them.

    Examples:
        >>> mmo.minimize("MMF1", mmo.NSGA3(pop_size=20), evaluations=400).x.shape
        (20, 2)
    """

    name = "NSGA-III"
    weight_vectors: Any = static(default=None, optional=True)
    weight_control: weights.WeightControl | None = part(default=None)

    def check(self) -> None:
        super().check()
        self.settle("weight_control", weights.checked_control)
        if option(self, "weight_vectors") is not None:
            self.settle("weight_vectors", weights.checked_vectors)

    def _directions(self, n_obj: int) -> np.ndarray:
        """The reference directions before any control."""
        weights.require_two_objectives(self.title, n_obj)
        if option(self, "weight_vectors") is not None:
            return self.weight_vectors.for_objectives(n_obj)
        return weights.simplex_lattice(max(self.pop_size, n_obj), n_obj)

    def initial_size(self, n_obj: int) -> int:
        # This raises before any work is done if the directions do not suit the problem.
        self._directions(n_obj)
        return self.pop_size

    def setup(self, key: Key, population: Population, context: Context) -> NSGA3Memory:
        return NSGA3Memory(population, jnp.full(context.n_obj, jnp.inf))

    def propose(
        self, key: Key, memory: NSGA3Memory, context: Context
    ) -> tuple[Points, NSGA3Memory]:
        """Tournaments go by constraint violation alone, so feasible parents mate at random."""
        key_mating, key_variation = random.split(key)
        parents = tournament(key_mating, self.pop_size, memory.population.violation)
        return self.breed_halves(key_variation, memory.population.take(parents).x, context), memory

    def select(
        self, key: Key, memory: NSGA3Memory, children: Population, context: Context
    ) -> NSGA3Memory:
        """Updates the ideal point, and selects by fronts and then by niche count."""
        pool = memory.population.join(children)
        ideal = jnp.minimum(memory.ideal, masked_min(pool.f.T, pool.feasible))
        # Feasible objectives are scaled to [0, 1] from the ideal point. Infeasible solutions are
        # placed beyond them on the diagonal, in order of violation.
        f = jnp.where(pool.feasible[:, None], pool.f - ideal, 0)
        span = safe_divisor(f.T.max(-1))
        f = jnp.where(
            pool.feasible[:, None], f / span, 2 + violation_score(pool.violation)[:, None]
        )
        directions = jnp.asarray(self._directions(context.n_obj))
        if self.weight_control is not None:
            directions = weights.apply_control(self.weight_control, directions, memory.population)
        kept = selection.nsga3(key, f, directions, self.pop_size)
        return NSGA3Memory(pool.take(members(kept, self.pop_size)), ideal)

    def solutions(self, memory: NSGA3Memory, context: Context) -> Chosen:
        return memory.population, non_dominated(context.values(memory.population))
