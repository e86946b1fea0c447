"""MO_Ring_PSO_SCD (Yue, Qu & Liang 2018)."""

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
from jaxmmo.operators.crowding import special_crowding
from jaxmmo.operators.population import Context, Population
from jaxmmo.operators.variation import particle_swarm_move


class Swarm(NamedTuple):
    """Each particle's personal archive PBA and neighbourhood archive NBA, best first."""

    x: Points
    velocity: Points
    personal: Population
    neighbourhood: Population


def leading(pools: Population, size: int, context: Context) -> Population:
    """The first `size` of each particle's pool, by front and then special crowding distance."""

    def first(pool: Population, f: Array) -> Population:
        front = fronts(f, pool.valid, enough=size)
        return pool.take(sorted_indices(size, front, -special_crowding(pool.x, f, front)))

    return jax.vmap(first)(pools, context.values(pools.reshape(-1)).reshape(pools.f.shape))


class RingPSO(Algorithm):
    """A particle swarm on a ring, so that distant parts of it settle on different subsets.

    Args:
        archive: The size of a personal archive. A neighbourhood's is three times that.
        inertia, pull: The weights of the old velocity and of each guide.
    """

    name = "MO_Ring_PSO_SCD"
    archive: int = static(default=5)
    inertia: float = 0.7298
    pull: float = 2.05

    def check(self) -> None:
        super().check()
        self.settle("archive", checks.whole, 1, 20)
        self.settle("inertia", checks.number, 0)
        self.settle("pull", checks.number, 0)

    def _hints(self, n_obj: int) -> Hints:
        return super()._hints(n_obj)._replace(stored_solutions=4 * self.archive * self.pop_size)

    def setup(self, key: Key, population: Population, context: Context) -> Swarm:
        def alone(size: int) -> Population:
            rows = jnp.broadcast_to(indices(self.pop_size)[:, None], (self.pop_size, size))
            return population.take(rows).only(indices(size) == 0)

        velocity = (random.uniform(key, population.x.shape) - 0.5) * (context.upper - context.lower)
        return Swarm(population.x, velocity, alone(self.archive), alone(3 * self.archive))

    def prepare(self, memory: Swarm, context: Context) -> Swarm:
        ring = [
            memory.personal.take((indices(self.pop_size) + i) % self.pop_size) for i in (-1, 0, 1)
        ]
        pools = jax.vmap(Population.join)(*ring, memory.neighbourhood)
        return memory._replace(neighbourhood=leading(pools, 3 * self.archive, context))

    def propose(self, key: Key, memory: Swarm, context: Context) -> tuple[Points, Swarm]:
        guides = memory.personal.x[:, 0], memory.neighbourhood.x[:, 0]
        box = context.lower, context.upper
        x, velocity = particle_swarm_move(
            key, memory.x, memory.velocity, guides, self.inertia, self.pull, *box
        )
        return x, memory._replace(velocity=velocity)

    def select(self, key: Key, memory: Swarm, children: Population, context: Context) -> Swarm:
        pools = jax.vmap(Population.join)(memory.personal, children.reshape(-1, 1))
        return memory._replace(
            x=context.if_asked(children.x, memory.x), personal=leading(pools, self.archive, context)
        )

    def solutions(self, memory: Swarm, context: Context) -> Chosen:
        """The least crowded of the non-dominated solutions in the neighbourhood archives."""
        pool = memory.neighbourhood.reshape(-1)
        f = context.values(pool)
        first = non_dominated(f, pool.valid)
        rows = sorted_indices(
            self.pop_size, ~first, -special_crowding(pool.x, f, first.astype(jnp.int32))
        )
        return pool.take(rows), first[rows]
