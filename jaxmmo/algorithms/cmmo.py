"""CMMO (Ming, Gong, Wang & Gao 2023), following the code in PlatEMO."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.distances import kth_distance
from jaxmmo.kernels.dominance import epsilon_raw_fitness, raw_fitness
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import best, count, masked_max, sorted_indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Population

_EPSILON_START = 0.2
"""ε is 0 until this fraction of the budget is spent."""
_EPSILON_FREEZE = 0.8
"""ε stops changing once this fraction of the budget is spent."""
_EPSILON_DECAY = 0.9
"""The factor by which ε is multiplied in each generation."""
_EPSILON_RESET = 0.1
"""ε is reset when it falls to this value or below."""


class Memory(NamedTuple):
    """The memory of CMMO.

    Attributes:
        population: The first population, which is selected by dominance. It is the answer.
        density: Its members' density in decision space. The lower density wins a tournament.
        relaxed: The second population, which is selected by ε-dominance.
        relaxed_density: Its members' density in decision space.
        epsilon: The current ε.
        widest: ε₀. In each generation, take the largest sum of objectives in the second
            population: this is the least such value so far. It is infinite while it is unknown.
    """

    population: Population
    density: Float[Array, " pop"]
    relaxed: Population
    relaxed_density: Float[Array, " pop"]
    epsilon: Float[Array, ""]
    widest: Float[Array, ""]


def _density(points: Float[Array, "n dim"]) -> Float[Array, " n"]:
    """SPEA2's density: 1 / (2 + the distance to the k-th nearest point), with k = ⌊√n⌋."""
    return 1 / (kth_distance(points, math.isqrt(len(points))) + 2)


class CMMO(Genetic):
    """CMMO (Ming, Gong, Wang & Gao 2023), which evolves two populations that share their children.

    The first population, which is the answer, is selected by dominance and by density in both
    spaces. The second is selected by ε-dominance and by density in decision space alone.

    It takes the arguments of `Genetic` and `Algorithm`, and adds none. `pop_size` is the size of
    each population.

    Examples:
        >>> mmo.algorithms.get("CMMO", pop_size=50).initial_size(n_obj=2)  # Two populations.
        100
    """

    name = "CMMO"

    def initial_size(self, n_obj: int) -> int:
        return 2 * self.pop_size

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        """Splits the first points in two. ε₀ starts as the sum of the second's worst objectives."""
        first = population.take(slice(self.pop_size))
        second = population.take(slice(self.pop_size, None))
        first_density = _density(context.position(first.x))
        second_density = _density(context.position(second.x))
        epsilon_0 = jnp.maximum(masked_max(context.values(second).T, second.feasible).sum(), 0)
        return Memory(
            population=first,
            density=first_density,
            relaxed=second,
            relaxed_density=second_density,
            epsilon=jnp.zeros(()),
            widest=jnp.where(epsilon_0 > 0, epsilon_0, jnp.inf),
        )

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """Decays ε. When it gets small, resets it to ε₀ times the fraction of the budget spent."""
        decayed, reset = _EPSILON_DECAY * memory.epsilon, context.progress * memory.widest
        epsilon = jnp.where((decayed <= _EPSILON_RESET) & (reset < jnp.inf), reset, decayed)
        epsilon = jnp.where(context.progress < _EPSILON_FREEZE, epsilon, memory.epsilon)
        return memory._replace(epsilon=jnp.where(context.progress < _EPSILON_START, 0, epsilon))

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Each population makes half of the children, one from each pair of its own parents."""
        key_first, key_second, key_variation = random.split(key, 3)
        size = self.pop_size // 2 * 2
        first = memory.population.take(tournament(key_first, size, memory.density))
        second = memory.relaxed.take(tournament(key_second, size, memory.relaxed_density))
        parents = jnp.concatenate([first.x, second.x])
        return self.breed(key_variation, parents[::2], parents[1::2], context), memory

    def survive(self, pool: Population, raw: Array, *spaces: Array) -> tuple[Population, Array]:
        """SPEA2's environmental selection, with densities and distances summed over the spaces.

        Args:
            pool: A population and the children.
            raw: The raw fitness of each solution, which is 0 if it is not dominated.
            *spaces: The pool's coordinates in each space that counts. Decision space comes first.

        Returns:
            The survivors, and their density in decision space.
        """
        n, densities = self.pop_size, [_density(points) for points in spaces]
        fitness, first_front = raw + sum(densities), (raw == 0) & pool.valid
        kept = jax.lax.cond(
            count(first_front) <= n,
            lambda: best(n, ~pool.valid, fitness),
            lambda: truncation.truncate_spea2(spaces, first_front, n),
        )
        rows = sorted_indices(n, ~kept, fitness)
        return pool.take(rows), take_rows(densities[0], rows)

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """Offers all the children to both populations, and updates ε₀."""
        pool = memory.population.join(children)
        f = context.values(pool)
        first, first_density = self.survive(pool, raw_fitness(f), context.position(pool.x), f)

        pool = memory.relaxed.join(children)
        raw = epsilon_raw_fitness(context.values(pool), memory.epsilon)
        second, second_density = self.survive(pool, raw, context.position(pool.x))

        worst = masked_max(context.values(second).sum(-1), second.feasible)
        epsilon_0 = jnp.where(worst > -jnp.inf, jnp.minimum(memory.widest, worst), memory.widest)
        return Memory(first, first_density, second, second_density, memory.epsilon, epsilon_0)
