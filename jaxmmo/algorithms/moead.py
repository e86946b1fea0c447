"""MOEA/D (Zhang & Li 2007)."""

from jaxtyping import Array

from jaxmmo.algorithms.core.decomposition import Decomposition, Memory
from jaxmmo.algorithms.core.hooks import Hints
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base.module import option
from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.mating import distinct_from, distinct_pair
from jaxmmo.operators.population import Context, Population


class MOEAD(Decomposition):
    """One solution for each weight vector. It keeps one design for each trade-off."""

    name = "MOEA/D"

    def _hints(self, n_obj: int) -> Hints:
        hints = super()._hints(n_obj)
        needs_no_table = n_obj == 2 and option(self, "weight_vectors") is None
        return hints._replace(table_bytes=0) if needs_no_table else hints

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_mating, key_variation = random.split(key)
        near = self.neighbourhoods(context.n_obj)
        places = self.in_turn(indices(memory.population.size), context)
        chosen = list(distinct_pair(key_mating, near.size, places.shape))

        def parent(neighbour: Array) -> Points:
            return memory.population.take(near.member(places, neighbour)).x

        def another_parent(key: Key) -> Points:
            chosen.append(distinct_from(key, near.size, chosen))
            return parent(chosen[-1])

        a, b = map(parent, chosen)
        more = self._more_parents(key_variation, another_parent)
        return self.breed(key_variation, a, b, context, **more), memory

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
