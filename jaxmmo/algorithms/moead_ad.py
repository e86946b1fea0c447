"""MOEA/D-AD (Tanabe & Ishibuchi 2018), as Peng & Ishibuchi (2020) outline it."""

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
from jaxmmo.kernels.distances import safe_divisor, squared_from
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
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.population import Context, Population
from jaxmmo.operators.scalarizing import columns, pbi_distances


class Memory(NamedTuple):
    population: Population
    frame: Frame
    assigned_weight: Int[Array, " pop"]
    """The index of the weight vector that each row belongs to, or -1 for a free row."""


class MOEADAD(Decomposition):
    """Each weight vector gains and loses solutions: a child competes only with its neighbours in
    decision space. `pop_size` counts the weight vectors, the first population and the answer.

    Args:
        capacity: The most solutions, as a multiple of `pop_size`. The original has no limit.
    """

    name = "MOEA/D-AD"
    update: str = static(default="sequential")
    capacity: int = static(default=10)

    def check(self) -> None:
        super().check()
        self.settle("capacity", checks.whole)
        if not self.sequential or self.neighbours is not None:
            raise checks.InputError(
                "MOEA/D-AD is always update='sequential', and takes no neighbours: it finds them "
                "in decision space"
            )

    def _hints(self, n_obj: int) -> Hints:
        return super()._hints(n_obj)._replace(stored_solutions=self.capacity * self.pop_size)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        rows = indices(self.capacity * self.pop_size)
        used = rows < population.size
        frame = super().setup(key, population, context).frame
        memory = Memory(population.take(rows * used).only(used), frame, rows)
        first = jax.vmap(lambda one: self.assign(one, frame, key, memory))(population)
        return memory._replace(assigned_weight=jnp.where(used, first[rows * used], -1))

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_mating, key_variation = random.split(key)
        used = memory.assigned_weight >= 0
        # Freed rows are refilled first, so the rows in use have few gaps: draw until both are used.
        top = jnp.where(used, indices(len(used)), 0).max() + 1
        a, b = distinct_pair(key_mating, top, (16,))
        draw = argmin((~(used[a] & used[b])).astype(jnp.int32))
        x = memory.population.x

        def another_parent(key: Key) -> Points:
            return x[argmin(random.uniform(key, used.shape), used)]

        more = self._more_parents(key_variation, another_parent)
        return self.breed(key_variation, x[a[draw]], x[b[draw]], context, **more)[None], memory

    def assign(self, child: Population, frame: Frame, key: Key, memory: Memory) -> Array:
        """The weight vector nearest to the child, in the population's range of objectives."""
        population = memory.population
        worst = masked_max(population.f.T, population.feasible)
        d = (child.f - frame.ideal) / safe_divisor(jnp.maximum(worst, child.f) - frame.ideal)
        _, across = pbi_distances(columns(d), columns(frame.weights))
        return jnp.where(child.feasible, argmin(across), random.randint(key, len(frame.weights)))

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        population, owner, frame = (
            memory.population,
            memory.assigned_weight,
            memory.frame.seeing(children),
        )
        child, used = children.take(jnp.int32(0)), owner >= 0
        weight = self.assign(child, frame, key, memory)
        unit = context.unchecked(normalize=True).position
        apart = jnp.where(used, squared_from(unit(child.x), unit(population.x)), jnp.inf)
        near = apart <= kth_by_counting(apart, jnp.maximum(count(used) // 10, 1), exact=True)
        rivals = (owner == weight) & (near | ~population.feasible | ~child.feasible)
        w = frame.weights[weight]
        beaten = rivals & (self.cost(child, w, frame) <= self.cost(population, w, frame))
        owner = jnp.where(beaten, -1, owner)
        free = first_true(owner < 0)
        enters = (beaten.any() | ~rivals.any()) & (free < len(owner))
        row = jnp.minimum(free, len(owner) - 1)
        population = population._replace(violation=jnp.where(beaten, jnp.inf, population.violation))
        population = population.put(row, child.where(enters, population.take(row)))
        return Memory(population, frame, put(owner, row, jnp.where(enters, weight, owner[row])))

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        """The non-dominated solutions, thinned to the `pop_size` that lie farthest apart."""
        population = memory.population
        first = non_dominated(context.values(population), population.valid)
        unit = context.unchecked(normalize=True).position(population.x)
        rows = truncation.farthest_first(unit, first, self.pop_size)
        return population, first & any_of(indices(population.size)[:, None] == rows)
