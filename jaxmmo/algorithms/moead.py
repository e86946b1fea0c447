"""MOEA/D (Zhang & Li 2007)."""

from jaxmmo.algorithms.base import Points
from jaxmmo.algorithms.core.decomposition import Decomposition, Memory
from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.population import Context, Population


class MOEAD(Decomposition):
    """One solution for each weight vector. It keeps one design for each trade-off."""

    name = "MOEA/D"

    def least_memory(self, n_obj: int) -> int:
        return 0 if n_obj == 2 else super().least_memory(n_obj)  # No large table is held.

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_mating, key_variation = random.split(key)
        near = self.neighbourhoods(context.n_obj)
        places = self.in_turn(indices(memory.population.size), context)
        pair = distinct_pair(key_mating, near.size, places.shape)
        a, b = (memory.population.take(near.member(places, k)).x for k in pair)
        return self.breed(key_variation, a, b, context), memory

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """A child replaces every neighbour that it equals or beats."""
        holders, frame = memory.population, memory.frame.seeing(children)
        near = self.neighbourhoods(context.n_obj)
        if self.sequential:
            places = near.member(context.turn, indices(near.size))
            w = take_rows(frame.weights, places)
            wins = self.cost(children, w, frame) <= self.cost(holders.take(places), w, frame)
            return Memory(holders.put_where(wins, places, children.take(0)), frame)

        rivals = children.take(self.best_offers(children, near, frame))
        wins = self.cost(rivals, frame.weights, frame) <= self.cost(holders, frame.weights, frame)
        return Memory(rivals.where(wins, holders), frame)
