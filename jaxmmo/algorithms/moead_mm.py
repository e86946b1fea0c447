"""MOEA/D-MM (Peng & Ishibuchi 2020)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.core.decomposition import Decomposition, Frame
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import closest_pair, kth_distance
from jaxmmo.kernels.dominance import non_dominated
from jaxmmo.kernels.indexing import entries, for_each_row, one_from_each
from jaxmmo.kernels.order import argmax, indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.population import Context, Population

_SETTLING, _LONGEST_PAUSE = 32, 8
"""The clearing radius is kept for this share of the generations so far, and for so many at most."""


class Memory(NamedTuple):
    population: Population
    """The sub-populations, with the axes (weight vector, slot)."""
    frame: Frame
    clearing_radius: Float[Array, ""]
    """σ: two solutions that are nearer than this in decision space share a niche."""


def slot_to_clear(
    x: Float[Array, "slot var"], cost: Float[Array, " slot"], radius: Float[Array, ""]
) -> Int[Array, ""]:
    """The worse of the closest pair if they share a niche, else the worst of all (Alg. 4)."""
    a, b, distance = closest_pair(x)
    worse_twin = jnp.where(cost[a] > cost[b], a, b)
    return jnp.where(distance < radius, worse_twin, argmax(cost))


class MOEADMM(Decomposition):
    """A sub-population for each weight vector, kept apart in decision space by clearing.

    Args:
        slots: The sub-population size μ: how many designs each trade-off can keep.
    """

    name = "MOEA/D-MM"
    pop_size: int = static(default=300)
    slots: int = static(default=4)

    def check(self) -> None:
        self.settle("slots", checks.whole)
        super().check()
        if self.slots > self.pop_size:
            raise checks.InputError(
                f"slots={self.slots} is above pop_size={self.pop_size}: slots must be at most "
                "pop_size divided by the number of objectives"
            )

    @property
    def per_weight(self) -> int:
        return self.slots

    def usual_neighbours(self, n_weights: int) -> int:
        """A tenth of λ = ⌊N/μ⌋ (Alg. 1), even where the lattice has fewer vectors than that."""
        return self.pop_size // self.slots // 10

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        frame = super().setup(key, population, context).frame
        return Memory(population.reshape(-1, self.slots), frame, jnp.zeros(()))

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """The clearing radius is the mean distance to the L-th nearest solution (Alg. 2).

        It moves ever more slowly, so it is measured ever less often.
        """
        x = context.position(memory.population.reshape(-1).x)
        pause = jnp.clip(context.generation // _SETTLING, 1, _LONGEST_PAUSE)
        radius = jax.lax.cond(
            context.generation % pause == 0,
            lambda: kth_distance(x, max(len(x) // 10, 1)).mean(),
            lambda: memory.clearing_radius,
        )
        return super().prepare(memory, context)._replace(clearing_radius=radius)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """One parent from the sub-population, and one from its neighbourhood (Alg. 3)."""
        key_slots, key_neighbour, key_variation = random.split(key, 3)
        near = self.in_turn(self.neighbourhoods(context.n_obj).table, context)
        slot = random.randint(key_slots, self.slots, (2, len(near)))
        neighbour = one_from_each(
            near, random.randint(key_neighbour, near.shape[1], near.shape[:1])
        )
        x = memory.population.x
        a, b = entries(x, near[:, 0], slot[0]), entries(x, neighbour, slot[1])

        def another_parent(key: Key) -> Points:
            """Any further parent comes from the neighbourhood, as the second does."""
            key_neighbour, key_slot = random.split(key)
            column = random.randint(key_neighbour, near.shape[1], near.shape[:1])
            slot = random.randint(key_slot, self.slots, near.shape[:1])
            return entries(x, one_from_each(near, column), slot)

        more = self._more_parents(key_variation, another_parent)
        return self.breed(key_variation, a, b, context, **more), memory

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        frame, children = memory.frame.seeing(children), children.reshape(-1, 1)
        holders = Population(*(self.in_turn(a, context) for a in memory.population))
        pool = jax.vmap(Population.join)(holders, children)
        cost = self.cost(pool, self.in_turn(frame.weights, context)[:, None], frame)
        # An infeasible solution goes before any feasible twin.
        radius = jnp.where(pool.feasible.all(-1), memory.clearing_radius, 0)
        cleared = for_each_row(slot_to_clear, context.position(pool.x), cost, radius)
        kept = children.where(cleared[:, None] == indices(self.slots), holders)
        if self.sequential:
            kept = memory.population.put(context.turn, kept)
        return Memory(kept, frame, memory.clearing_radius)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        population = memory.population.reshape(-1)
        return population, non_dominated(context.values(population))
