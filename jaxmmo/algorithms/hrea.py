"""HREA (Li et al. 2023, hierarchy ranking)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.core.generational import Scored
from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.crowding import group_sizes
from jaxmmo.kernels.distances import pairwise_squared, without_self
from jaxmmo.kernels.dominance import any_of, fronts, is_dominated, non_dominated
from jaxmmo.kernels.order import best, count, members, sum_of_smallest
from jaxmmo.kernels.pairwise import by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.operators.crowding import harmonic_crowding
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.niches import local_dominators, mean_width, within
from jaxmmo.operators.population import Context, Population


class Memory(NamedTuple):
    explorers: Scored
    archive: Scored


class HREA(Genetic):
    """A population ranked by local dominance, and an archive of fronts that lie apart.

    Args:
        epsilon: How much worse a local front may be.
        p: The chance that a generation of the second half mates in the archive.
    """

    name = "HREA"
    epsilon: float = 0.3
    p: float = 0.5

    def check(self) -> None:
        super().check()
        self.settle("epsilon", checks.number, 0, 1)
        self.settle("p", checks.number, 0, 1)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        return Memory(self.explore(population, context), self.rank(population, context))

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_source, key_mating, key_variation = random.split(key, 3)
        stocked = count(memory.archive.population.valid)
        refine = (context.progress >= 0.5) & (random.uniform(key_source) < self.p) & (stocked > 0)
        source = jax.lax.cond(refine, lambda: memory.archive, lambda: memory.explorers)
        among = jnp.where(refine, stocked, self.pop_size)
        parents = tournament(key_mating, self.pop_size, source.score, among=among)
        return self.breed_halves(key_variation, source.population.take(parents).x, context), memory

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        return Memory(
            self.explore(memory.explorers.population.join(children), context),
            self.rank(memory.archive.population.join(children), context),
        )

    def explore(self, pool: Population, context: Context) -> Scored:
        """Keep those whom the smallest share of their neighbours dominates."""
        x = context.position(pool.x)
        squares = pairwise_squared(x)
        near, apart = within(squares, 0.2 * mean_width(x), pool.size), without_self(squares)
        around, gap = by_rows(
            lambda rows: (count(near(rows)), sum_of_smallest(apart(rows), 2, root=True)[0]),
            pool.size,
        )
        share = local_dominators(context.values(pool), near, pool.feasible) / around.clip(1)
        kept = best(self.pop_size, pool.violation, share, -gap)
        survivors = pool.take(members(kept, self.pop_size))
        return Scored(survivors, -harmonic_crowding(survivors.x))

    def rank(self, pool: Population, context: Context) -> Scored:
        """Take front after front, each away from those taken, while they stay within ε."""
        n, x, f = self.pop_size, context.position(pool.x), context.values(pool)
        near = within(pairwise_squared(x), 0.2 * mean_width(x, pool.valid), pool.size)
        eased = 2 * (1 - self.epsilon) / (2 * context.progress + 1) + 2 * self.epsilon - 1
        epsilon = jnp.where(context.progress < 0.5, eased, self.epsilon)
        first = non_dominated(f, pool.valid)
        close = ~is_dominated(f - context.slack(f, first, epsilon), f, first)

        def next_front(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            _, taken, rest = carry
            rest &= ~by_rows(lambda rows: any_of(near(rows) & taken), pool.size)
            front = non_dominated(f, rest)
            return front.any() & ~(front & ~close).any(), taken | (front & close), rest & ~front

        start = (jnp.array(True), first, pool.feasible & ~first)
        taken = jax.lax.while_loop(lambda carry: carry[0], next_front, start)[1]
        # If they are too many, small fronts stay whole and mate more; the others are thinned.
        front = fronts(f, taken)
        fair = -(-n // (jnp.where(taken, front, 0).max() + 1))
        lack = jnp.maximum(fair - group_sizes(front), 0) * taken * (count(taken) > n)
        small = lack > 0
        kept = small | truncation.truncate(x, taken & ~small, n - count(small))
        archive = pool.pack(kept, n)
        boost = 1 + lack[members(kept, n)]
        return Scored(archive, -harmonic_crowding(archive.x, archive.valid) * boost)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        return memory.archive.population, memory.archive.population.valid
