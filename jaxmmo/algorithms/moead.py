"""MOEA/D (Zhang & Li 2007)."""

from jaxmmo.algorithms.base import Points
from jaxmmo.algorithms.decomposition import Decomposition, Memory
from jaxmmo.kernels import random
from jaxmmo.kernels.order import argmin, pick, pick_each
from jaxmmo.kernels.random import Key
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.population import Context, Population


class MOEAD(Decomposition):
    """One solution for each weight vector. It keeps one design for each trade-off."""

    name = "MOEA/D"

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_mating, key_variation = random.split(key)
        near = self.in_turn(self.neighbourhoods(context), context)
        pair = distinct_pair(key_mating, near.shape[1], near.shape[:1])
        a, b = (pick(memory.population.x, pick_each(near, i)) for i in pair)
        return self.breed(key_variation, a, b, context), memory

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """A child replaces every neighbour that it equals or beats."""
        holders, frame = memory.population, memory.frame.seeing(children)
        if self.sequential:
            near, child = pick(self.neighbourhoods(context), context.turn), children.take(0)
            w = pick(frame.weights, near)
            wins = self.cost(children, w, frame) <= self.cost(holders.take(near), w, frame)
            return Memory(holders.put_where(wins, near, child), frame)
        offers = self.offers(context)
        cost = self.cost_at(children, offers, frame.weights[:, None], frame)
        rivals = children.take(pick_each(offers, argmin(cost)))
        wins = self.cost(rivals, frame.weights, frame) <= self.cost(holders, frame.weights, frame)
        return Memory(rivals.where(wins, holders), frame)
