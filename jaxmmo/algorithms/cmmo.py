"""CMMO (Ming, Gong, Wang & Gao 2023), as PlatEMO runs it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.distances import kth_distance
from jaxmmo.kernels.dominance import epsilon_raw_fitness, raw_fitness
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import best, count, masked_max, sorted_indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Context, Population

_RELAXES_FROM, _RELAXES_UNTIL = 0.2, 0.8
_DECAY, _RENEWED_BELOW = 0.9, 0.1


class Memory(NamedTuple):
    """Each population with its members' density in decision space, which decides tournaments."""

    population: Population
    density: Array
    relaxed: Population
    relaxed_density: Array
    epsilon: Array
    widest: Array
    """ε₀: the least so far of the relaxed population's greatest sum of objectives."""


def _density(points: Array) -> Array:
    return 1 / (kth_distance(points, math.isqrt(len(points))) + 2)


class CMMO(Genetic):
    """Two populations share their children. One goes by dominance and room in both spaces, and
    the other by ε-dominance and room in decision space."""

    name = "CMMO"

    def initial_size(self, n_obj: int) -> int:
        return 2 * self.pop_size

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        halves = population.take(slice(self.pop_size)), population.take(slice(self.pop_size, None))
        first, second = ((half, _density(context.position(half.x))) for half in halves)
        widest = jnp.maximum(masked_max(context.values(halves[1]).T, halves[1].feasible).sum(), 0)
        return Memory(*first, *second, jnp.zeros(()), jnp.where(widest > 0, widest, jnp.inf))

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """ε falls in a sawtooth, whose teeth grow with the run."""
        fallen, renewed = _DECAY * memory.epsilon, context.progress * memory.widest
        epsilon = jnp.where((fallen <= _RENEWED_BELOW) & (renewed < jnp.inf), renewed, fallen)
        epsilon = jnp.where(context.progress < _RELAXES_UNTIL, epsilon, memory.epsilon)
        return memory._replace(epsilon=jnp.where(context.progress < _RELAXES_FROM, 0, epsilon))

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_first, key_second, key_variation = random.split(key, 3)
        size = self.pop_size // 2 * 2
        first = memory.population.take(tournament(key_first, size, memory.density))
        second = memory.relaxed.take(tournament(key_second, size, memory.relaxed_density))
        parents = jnp.concatenate([first.x, second.x])
        return self.breed(key_variation, parents[::2], parents[1::2], context), memory

    def survive(self, pool: Population, raw: Array, *spaces: Array) -> tuple[Population, Array]:
        """SPEA2's selection, with density and truncation summed over the spaces, x first."""
        n, densities = self.pop_size, [_density(points) for points in spaces]
        fitness, first = raw + sum(densities), (raw == 0) & pool.valid
        kept = jax.lax.cond(
            count(first) <= n,
            lambda: best(n, ~pool.valid, fitness),
            lambda: truncation.truncate_spea2(spaces, first, n),
        )
        rows = sorted_indices(n, ~kept, fitness)
        return pool.take(rows), take_rows(densities[0], rows)

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        pool = memory.population.join(children)
        f = context.values(pool)
        first = self.survive(pool, raw_fitness(f), context.position(pool.x), f)
        pool = memory.relaxed.join(children)
        raw = epsilon_raw_fitness(context.values(pool), memory.epsilon)
        relaxed, density = self.survive(pool, raw, context.position(pool.x))
        worst = masked_max(context.values(relaxed).sum(-1), relaxed.feasible)
        widest = jnp.where(worst > -jnp.inf, jnp.minimum(memory.widest, worst), memory.widest)
        return Memory(*first, relaxed, density, memory.epsilon, widest)
