"""MO_Ring_PSO_SCD, a particle swarm with a ring topology (Yue, Qu & Liang 2018)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.core.algorithm import Algorithm
from jaxmmo.algorithms.core.hooks import Hints
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.dominance import fronts, non_dominated
from jaxmmo.kernels.order import indices, sorted_indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import special_crowding
from jaxmmo.operators.population import Population
from jaxmmo.operators.variation import particle_swarm_move


class Swarm(NamedTuple):
    """The memory of MO_Ring_PSO_SCD. Both archives have the axes (particle, rank), best first.

    Attributes:
        x: The position of each particle.
        velocity: Its velocity.
        personal: Its personal best archive, PBA.
        neighbourhood: Its neighbourhood best archive, NBA.
    """

    x: Points
    velocity: Points
    personal: Population
    neighbourhood: Population


def _best_of_each_pool(pools: Population, size: int, context: Context) -> Population:
    """The first `size` of each particle's pool, by front and then special crowding distance."""

    def best_of_pool(pool: Population, f: Array) -> Population:
        front = fronts(f, pool.valid, enough=size)
        crowding = special_crowding(context.raw_position(pool.x), f, front)
        return pool.take(sorted_indices(size, front, -crowding))

    f = context.values(pools.reshape(-1)).reshape(pools.f.shape)
    return jax.vmap(best_of_pool)(pools, f)


class RingPSO(Algorithm):
    """MO_Ring_PSO_SCD (Yue, Qu & Liang 2018), a particle swarm with a ring topology.

    A particle learns only from itself and its two neighbours on the ring, so distant parts of the
    ring can converge to different Pareto subsets. Solutions are ranked by front, and then by the
    special crowding distance (SCD), which combines crowding in decision and objective space.

    It also takes the arguments of `Algorithm`. `pop_size` is the number of particles.

    Args:
        archive: The size of a personal best archive. A neighbourhood best archive is three times
            as large.
        inertia: The weight of the old velocity.
        pull: The acceleration coefficient, for both the personal and the neighbourhood best.

    Examples:
        >>> mmo.algorithms.get("MO_Ring_PSO_SCD", pop_size=200, archive=3)
        RingPSO(pop_size=200, archive=3)
    """

    name = "MO_Ring_PSO_SCD"
    archive: int = static(default=5)
    inertia: float = 0.7298
    pull: float = 2.05

    def check(self) -> None:
        super().check()
        self.settle("archive", checks.whole_number, 1, 20)
        self.settle("inertia", checks.number, 0)
        self.settle("pull", checks.number, 0)

    def _hints(self, n_obj: int) -> Hints:
        return super()._hints(n_obj)._replace(stored_solutions=4 * self.archive * self.pop_size)

    def setup(self, key: Key, population: Population, context: Context) -> Swarm:
        def initial_archives(size: int) -> Population:
            """For each particle, its own first point followed by empty rows."""
            rows = jnp.broadcast_to(indices(self.pop_size)[:, None], (self.pop_size, size))
            return population.take(rows).only(indices(size) == 0)

        velocity = (random.uniform(key, population.x.shape) - 0.5) * (context.upper - context.lower)
        personal, neighbourhood = initial_archives(self.archive), initial_archives(3 * self.archive)
        return Swarm(population.x, velocity, personal, neighbourhood)

    def prepare(self, memory: Swarm, context: Context) -> Swarm:
        """Updates each NBA from the PBAs of the particle and of its two neighbours on the ring."""
        ring = [
            memory.personal.take((indices(self.pop_size) + i) % self.pop_size) for i in (-1, 0, 1)
        ]
        pools = jax.vmap(Population.join)(*ring, memory.neighbourhood)
        return memory._replace(neighbourhood=_best_of_each_pool(pools, 3 * self.archive, context))

    def propose(self, key: Key, memory: Swarm, context: Context) -> tuple[Points, Swarm]:
        """Moves each particle towards the first solution of its PBA and the first of its NBA."""
        start, velocity, personal, neighbourhood = map(
            context.variables,
            (memory.x, memory.velocity, memory.personal.x[:, 0], memory.neighbourhood.x[:, 0]),
        )
        x, velocity = particle_swarm_move(
            key, start, velocity, (personal, neighbourhood), self.inertia, self.pull, context.axes
        )
        velocity = context.with_blank_features(velocity)
        return x, memory._replace(velocity=velocity)

    def select(self, key: Key, memory: Swarm, children: Population, context: Context) -> Swarm:
        """Offers each new point to its particle's PBA."""
        pools = jax.vmap(Population.join)(memory.personal, children.reshape(-1, 1))
        # A point that `propose` did not make, such as a known point, does not move the particle.
        x = context.if_asked(children.x, memory.x)
        return memory._replace(x=x, personal=_best_of_each_pool(pools, self.archive, context))

    def solutions(self, memory: Swarm, context: Context) -> Chosen:
        """The N least crowded of the non-dominated solutions in all the NBAs."""
        pool = memory.neighbourhood.reshape(-1)
        f = context.values(pool)
        first_front = non_dominated(f, pool.valid)
        dominated = ~first_front
        crowding = special_crowding(context.raw_position(pool.x), f, first_front.astype(jnp.int32))
        rows = sorted_indices(self.pop_size, dominated, -crowding)
        return pool.take(rows), first_front[rows]
