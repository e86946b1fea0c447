"""HREA, which finds local Pareto subsets by hierarchy ranking (Li et al. 2023)."""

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
from jaxmmo.kernels.pairwise import Rows, by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import harmonic_crowding
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.niches import count_local_dominators, geometric_mean_range, pairs_within
from jaxmmo.operators.population import Population

_NICHE_RADIUS = 0.2
"""The distance within which solutions are neighbours, as a fraction of the geometric mean of the
variables' ranges in the pool."""


class Memory(NamedTuple):
    """The memory of HREA.

    Attributes:
        explorers: The population, which is selected by local dominance, with its mating scores.
        archive: The global front and the accepted local fronts, with their mating scores. It is
            the answer. Any empty rows come last.
    """

    explorers: Scored
    archive: Scored


class HREA(Genetic):
    """HREA (Li et al. 2023, on hierarchy ranking), which keeps global and local Pareto fronts.

    Its population is selected by dominance between neighbours in decision space. Its archive, which
    is the answer, takes one front after another, each away from those already taken, for as long as
    they are within ε of the global front.

    It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        epsilon: ε, how much worse than the global front a local front may be.
        p: The probability that a generation in the second half of the run takes its parents from
            the archive, and not from the population.

    Examples:
        >>> mmo.algorithms.get("HREA", epsilon=0.6)
        HREA(pop_size=100, epsilon=0.6)
    """

    name = "HREA"
    epsilon: float = 0.3
    p: float = 0.5

    def check(self) -> None:
        super().check()
        self.settle("epsilon", checks.number, 0, 1)
        self.settle("p", checks.number, 0, 1)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        return Memory(
            self.select_population(population, context), self.select_archive(population, context)
        )

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Takes all of a generation's parents from the population, or all from the archive."""
        key_source, key_mating, key_variation = random.split(key, 3)
        n_archived = count(memory.archive.population.valid)
        from_archive = (
            (context.progress >= 0.5) & (random.uniform(key_source) < self.p) & (n_archived > 0)
        )
        source = jax.lax.cond(from_archive, lambda: memory.archive, lambda: memory.explorers)
        n_candidates = jnp.where(from_archive, n_archived, self.pop_size)
        parents = tournament(key_mating, self.pop_size, source.score, among=n_candidates)
        return self.breed_halves(key_variation, source.population.take(parents).x, context), memory

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        return Memory(
            self.select_population(memory.explorers.population.join(children), context),
            self.select_archive(memory.archive.population.join(children), context),
        )

    def select_population(self, pool: Population, context: Context) -> Scored:
        """Keeps the solutions that are dominated by the smallest fraction of their neighbours.

        Ties go to the greater gap, which is the sum of the distances to the two nearest solutions.
        """
        x = context.position(pool.x)
        squares = pairwise_squared(x)
        is_neighbour = pairs_within(squares, _NICHE_RADIUS * geometric_mean_range(x), pool.size)
        to_others = without_self(squares)

        def neighbours_and_gap(rows: Rows) -> tuple[Array, Array]:
            return count(is_neighbour(rows)), sum_of_smallest(to_others(rows), 2, root=True)[0]

        n_neighbours, gap = by_rows(neighbours_and_gap, pool.size)
        n_dominators = count_local_dominators(context.values(pool), is_neighbour, pool.feasible)
        kept = best(self.pop_size, pool.violation, n_dominators / n_neighbours.clip(1), -gap)
        survivors = pool.take(members(kept, self.pop_size))
        return Scored(survivors, -harmonic_crowding(context.raw_position(survivors.x)))

    def select_archive(self, pool: Population, context: Context) -> Scored:
        """Hierarchy ranking: takes the global front, and then local fronts that are within ε."""
        n, x, f = self.pop_size, context.position(pool.x), context.values(pool)
        squares = pairwise_squared(x)
        is_neighbour = pairs_within(
            squares, _NICHE_RADIUS * geometric_mean_range(x, pool.valid), pool.size
        )
        # ε falls from 1 to its final value over the first half of the run.
        early_epsilon = 2 * (1 - self.epsilon) / (2 * context.progress + 1) + 2 * self.epsilon - 1
        epsilon = jnp.where(context.progress < 0.5, early_epsilon, self.epsilon)
        global_front = non_dominated(f, pool.valid)
        within_epsilon = ~is_dominated(f - context.slack(f, global_front, epsilon), f, global_front)

        def take_next_front(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """Drops the neighbours of all that is taken, and takes the first front of the rest."""
            _, taken, rest = carry
            rest &= ~by_rows(lambda rows: any_of(is_neighbour(rows) & taken), pool.size)
            front = non_dominated(f, rest)
            continues = front.any() & ~(front & ~within_epsilon).any()
            return continues, taken | (front & within_epsilon), rest & ~front

        start = (jnp.array(True), global_front, pool.feasible & ~global_front)
        _, taken, _ = jax.lax.while_loop(lambda carry: carry[0], take_next_front, start)

        # If more than N are taken, each front has an equal quota. A front below its quota is kept
        # whole and is favoured in mating. The other fronts are truncated together.
        front = fronts(f, taken)
        n_fronts = jnp.where(taken, front, 0).max() + 1
        quota = -(-n // n_fronts)
        shortfall = jnp.maximum(quota - group_sizes(front), 0) * taken * (count(taken) > n)
        below_quota = shortfall > 0
        kept = below_quota | truncation.truncate(x, taken & ~below_quota, n - count(below_quota))
        archive = pool.pack(kept, n)
        mating_weight = 1 + shortfall[members(kept, n)]
        crowding = harmonic_crowding(context.raw_position(archive.x), archive.valid)
        return Scored(archive, -crowding * mating_weight)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        return memory.archive.population, memory.archive.population.valid
