"""MOEA/D-AD (Tanabe & Ishibuchi 2018).

It is written from the outline in Section II-B of Peng & Ishibuchi (2020), without the original
paper. docs/algorithms/moead-ad.md lists the choices that the outline leaves open.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmmo.algorithms.core.decomposition import Decomposition, Frame
from jaxmmo.algorithms.core.hooks import Hints
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.distances import safe_divisor, squared_distances_from
from jaxmmo.kernels.dominance import any_of, non_dominated
from jaxmmo.kernels.order import (
    argmin,
    count,
    first_true,
    indices,
    kth_by_counting,
    masked_max,
    put,
)
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.population import Population
from jaxmmo.operators.scalarizing import columns, pbi_distances

_MATING_ATTEMPTS = 16
"""How many pairs of rows are drawn in order to find a pair in which neither row is free."""


class Memory(NamedTuple):
    """The memory of MOEA/D-AD.

    Attributes:
        population: `capacity * pop_size` rows. A free row has an infinite violation.
        frame: The ideal point, the scale of the objectives and the weight vectors.
        assigned_weight: The index of the weight vector that each row belongs to, or -1 for a free
            row.
    """

    population: Population
    frame: Frame
    assigned_weight: Int[Array, " pop"]


class MOEADAD(Decomposition):
    """MOEA/D-AD (Tanabe & Ishibuchi 2018), whose sub-populations grow and shrink.

    Each child is assigned to its nearest weight vector. It competes only with those solutions of
    that vector which are its neighbours in decision space. The answer is the non-dominated
    solutions, reduced to the `pop_size` that lie farthest apart.

    It also takes the arguments of `MOEAD` (the base class `Decomposition`), `Genetic` and
    `Algorithm`, except that it has no `neighbours`, and `update` is always "sequential".

    Args:
        pop_size: The largest number of weight vectors, of initial solutions, and of solutions in
            the answer.
        capacity: The largest size of the population, as a multiple of `pop_size`. A child that
            would exceed it is dropped. The original has no limit.

    Examples:
        >>> algorithm = mmo.algorithms.get("MOEA/D-AD", pop_size=50, scalarizing="pbi")
        >>> algorithm.turns(n_obj=2)  # A generation is 50 children, made one at a time.
        50
    """

    name = "MOEA/D-AD"
    update: str = static(default="sequential")
    capacity: int = static(default=10)

    def check(self) -> None:
        super().check()
        self.settle("capacity", checks.whole_number)
        if not self.sequential or self.neighbours is not None:
            raise checks.InputError(
                "MOEA/D-AD is always update='sequential', and takes no neighbours: it finds them "
                "in decision space"
            )

    def _hints(self, n_obj: int) -> Hints:
        return super()._hints(n_obj)._replace(stored_solutions=self.capacity * self.pop_size)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        """Pads the population with free rows, and assigns each solution to a weight vector."""
        rows = indices(self.capacity * self.pop_size)
        used = rows < population.size
        frame = super().setup(key, population, context).frame
        memory = Memory(population.take(rows * used).only(used), frame, rows)
        assigned = jax.vmap(lambda one: self.nearest_weight(one, frame, key, memory))(population)
        return memory._replace(assigned_weight=jnp.where(used, assigned[rows * used], -1))

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Makes one child from two random members of the whole population."""
        key_mating, key_variation = random.split(key)
        used = memory.assigned_weight >= 0
        # A child takes the first free row, so few free rows lie before the last used one. Draw
        # several pairs from that range, and take the first pair in which both rows are used.
        end = jnp.where(used, indices(len(used)), 0).max() + 1
        a, b = distinct_pair(key_mating, end, (_MATING_ATTEMPTS,))
        pair = argmin((~(used[a] & used[b])).astype(jnp.int32))
        x = memory.population.x

        def another_parent(key: Key) -> Points:
            return x[argmin(random.uniform(key, used.shape), used)]

        more_parents = self._more_parents(key_variation, another_parent)
        child = self.breed(key_variation, x[a[pair]], x[b[pair]], context, **more_parents)
        return child[None], memory

    def nearest_weight(
        self, child: Population, frame: Frame, key: Key, memory: Memory
    ) -> Int[Array, ""]:
        """The weight vector at the least perpendicular distance from one child.

        Objectives are scaled to the population's range. An infeasible child gets a random vector.
        """
        population = memory.population
        worst = masked_max(population.f.T, population.feasible)
        d = (child.f - frame.ideal) / safe_divisor(jnp.maximum(worst, child.f) - frame.ideal)
        _, distance = pbi_distances(columns(d), columns(frame.weights))
        return jnp.where(child.feasible, argmin(distance), random.randint(key, len(frame.weights)))

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """Deletes the competitors that the child equals or beats, and then may add the child."""
        population, assigned = memory.population, memory.assigned_weight
        frame = memory.frame.with_updated_ideal(children)
        child, used = children.take(jnp.int32(0)), assigned >= 0
        weight = self.nearest_weight(child, frame, key, memory)

        # The child's neighbours are the nearest tenth of the population (L), in the unit box.
        to_unit_box = context.unchecked(normalize=True).position
        squares = squared_distances_from(to_unit_box(child.x), to_unit_box(population.x))
        squares = jnp.where(used, squares, jnp.inf)
        n_neighbours = jnp.maximum(count(used) // 10, 1)
        is_neighbour = squares <= kth_by_counting(squares, n_neighbours, exact=True)
        # If either of the two is infeasible, they compete at any distance.
        competitors = (assigned == weight) & (is_neighbour | ~population.feasible | ~child.feasible)

        # Deletion.
        w = frame.weights[weight]
        deleted = competitors & (self.cost(child, w, frame) <= self.cost(population, w, frame))
        assigned = jnp.where(deleted, -1, assigned)

        # Addition, if the child has deleted a competitor or has none, and a row is free.
        first_free = first_true(assigned < 0)
        is_added = (deleted.any() | ~competitors.any()) & (first_free < len(assigned))
        row = jnp.minimum(first_free, len(assigned) - 1)
        violation = jnp.where(deleted, jnp.inf, population.violation)
        population = population._replace(violation=violation)
        population = population.put(row, child.where(is_added, population.take(row)))
        assigned = put(assigned, row, jnp.where(is_added, weight, assigned[row]))
        return Memory(population, frame, assigned)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        """The non-dominated solutions, reduced to `pop_size` by farthest-point sampling."""
        population = memory.population
        first_front = non_dominated(context.values(population), population.valid)
        x = context.unchecked(normalize=True).position(population.x)
        rows = truncation.farthest_first(x, first_front, self.pop_size)
        return population, first_front & any_of(indices(population.size)[:, None] == rows)
