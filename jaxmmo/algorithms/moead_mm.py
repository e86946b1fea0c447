"""MOEA/D-MM, MOEA/D for multimodal multi-objective optimisation (Peng & Ishibuchi 2020).

The paper's Algorithm 1 is the main loop. Its Algorithm 2 is `propose`, its Algorithm 3 is
`prepare`, and its Algorithm 4 is `slot_to_clear`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.core.decomposition import Decomposition, Frame
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import closest_pair, kth_distance, slots_to_clear_unrolled
from jaxmmo.kernels.dominance import non_dominated
from jaxmmo.kernels.indexing import entries, for_each_row, take_per_row
from jaxmmo.kernels.order import argmax, indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import rare_branch
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

_GENERATIONS_PER_INTERVAL_STEP = 32
"""The interval between estimates of the clearing radius is the generation divided by this."""
_MAX_INTERVAL = 8
"""The largest number of generations between two estimates of the clearing radius."""
_MAX_UNROLLED = 64
"""Up to this μ² D, a faster kernel does the work of `slot_to_clear`. Its code grows with that."""


class Memory(NamedTuple):
    """The memory of MOEA/D-MM.

    Attributes:
        population: The sub-populations P_i, with the axes (weight vector, slot).
        frame: The ideal point, the scale of the objectives and the weight vectors.
        clearing_radius: σ. Two solutions that are nearer than this in decision space share a niche.
    """

    population: Population
    frame: Frame
    clearing_radius: Float[Array, ""]


def slot_to_clear(
    x: Float[Array, "slot var"], cost: Float[Array, " slot"], radius: Float[Array, ""]
) -> Int[Array, ""]:
    """The worse of the closest pair if they share a niche, else the worst of all (Alg. 4)."""
    a, b, distance = closest_pair(x)
    worse_of_pair = jnp.where(cost[a] > cost[b], a, b)
    return jnp.where(distance < radius, worse_of_pair, argmax(cost))


class MOEADMM(Decomposition):
    """MOEA/D-MM (Peng & Ishibuchi 2020), which keeps a sub-population for each weight vector.

    When a child joins a sub-population, one member must go. If the closest two members are within
    the clearing radius in decision space, the worse of them goes. Otherwise the worst member goes.
    The answer is the non-dominated part of the population.

    It also takes the arguments of `MOEAD` (the base class `Decomposition`), `Genetic` and
    `Algorithm`.

    Args:
        pop_size: N, all the sub-populations together. There are at most ⌊N/μ⌋ weight vectors.
        slots: The sub-population size μ, which is how many equivalent solutions each weight vector
            can keep. It is best near the number of Pareto subsets.

    Examples:
        >>> algorithm = mmo.MOEADMM(pop_size=20, slots=2)
        >>> len(algorithm.lattice(n_obj=2))
        10
        >>> mmo.minimize("MMF1", algorithm, evaluations=400).x.shape
        (20, 2)
    """

    name = "MOEA/D-MM"
    pop_size: int = static(default=300)
    slots: int = static(default=4)

    def check(self) -> None:
        self.settle("slots", checks.whole_number)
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
        return self._max_weights // 10

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        frame = super().setup(key, population, context).frame
        return Memory(population.reshape(-1, self.slots), frame, jnp.zeros(()))

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """Estimates σ as the mean distance to the L-th nearest solution, L = ⌊N/10⌋ (Alg. 3).

        The paper does this in every generation. The estimate is costly, and changes more slowly as
        the population converges, so here the interval between estimates grows with the run.
        """
        x = context.position(memory.population.reshape(-1).x)
        interval = jnp.clip(context.generation // _GENERATIONS_PER_INTERVAL_STEP, 1, _MAX_INTERVAL)
        radius = rare_branch(
            context.generation % interval == 0,
            lambda: kth_distance(x, max(len(x) // 10, 1)).mean(),
            lambda: memory.clearing_radius,
        )
        return super().prepare(memory, context)._replace(clearing_radius=radius)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Mates a member of each sub-population with a member of its neighbourhood (Alg. 2)."""
        key_slots, key_neighbour, key_variation = random.split(key, 3)
        # One row for each child. It starts with the child's own subproblem.
        neighbourhoods = self.in_turn(self.neighbourhoods(context.n_obj).table, context)
        n_children, n_neighbours = neighbourhoods.shape
        slot = random.randint(key_slots, self.slots, (2, n_children))
        column = random.randint(key_neighbour, n_neighbours, (n_children,))
        neighbour = take_per_row(neighbourhoods, column)
        x = memory.population.x
        a, b = entries(x, neighbourhoods[:, 0], slot[0]), entries(x, neighbour, slot[1])

        def another_parent(key: Key) -> Points:
            """Any further parent comes from the neighbourhood, as the second does."""
            key_neighbour, key_slot = random.split(key)
            column = random.randint(key_neighbour, n_neighbours, (n_children,))
            slot = random.randint(key_slot, self.slots, (n_children,))
            return entries(x, take_per_row(neighbourhoods, column), slot)

        more_parents = self._more_parents(key_variation, another_parent)
        return self.breed(key_variation, a, b, context, **more_parents), memory

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """Updates the ideal point, and keeps μ of each S = P_i ∪ {child} (Alg. 1, lines 11-17)."""
        frame, children = memory.frame.with_updated_ideal(children), children.reshape(-1, 1)
        incumbents = Population(*(self.in_turn(array, context) for array in memory.population))
        pool = jax.vmap(Population.join)(incumbents, children)
        cost = self.cost(pool, self.in_turn(frame.weights, context)[:, None], frame)
        # A radius of 0 turns clearing off, so that an infeasible member is always removed first.
        radius = jnp.where(pool.feasible.all(-1), memory.clearing_radius, 0)
        position = context.position(pool.x)
        if self.slots**2 * position.shape[-1] <= _MAX_UNROLLED:
            cleared = slots_to_clear_unrolled(position, cost, radius)
        else:
            cleared = for_each_row(slot_to_clear, position, cost, radius)
        # The child takes the cleared slot. If the child itself was cleared, no slot matches.
        survivors = children.where(cleared[:, None] == indices(self.slots), incumbents)
        if self.sequential:
            survivors = memory.population.put(context.turn, survivors)
        return Memory(survivors, frame, memory.clearing_radius)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        """The non-dominated solutions of all the sub-populations (Alg. 1, line 20)."""
        population = memory.population.reshape(-1)
        return population, non_dominated(context.values(population))
