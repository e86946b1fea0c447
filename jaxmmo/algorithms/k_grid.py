"""MOEA/D with K grids of weight vectors (Hu & Ishibuchi 2018)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.core.decomposition import Decomposition, Frame, Memory
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import extent, nearest_and_mean
from jaxmmo.kernels.indexing import entries, one_from_each, take_rows
from jaxmmo.kernels.order import argmin, indices, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators.mating import distinct_from, distinct_pair
from jaxmmo.operators.population import Context, Population


class KGridMOEAD(Decomposition):
    """K copies of MOEA/D, each rewarded for keeping away from the others.

    Args:
        grids: K, the number of designs for each weight vector.
        w_min: The weight of the distance to the other grids. Negative pushes them apart.
        w_avg: The weight of the mean distance to the neighbours. Positive holds a grid together.
    """

    name = "K-grid MOEA/D"
    pop_size: int = static(default=400)
    grids: int = static(default=4)
    w_min: float = -1.0
    w_avg: float = 0.05

    def check(self) -> None:
        self.settle("grids", checks.whole)
        super().check()
        self.settle("grids", checks.whole, 1, self.pop_size)
        self.settle("w_min", checks.number)
        self.settle("w_avg", checks.number)

    @property
    def per_weight(self) -> int:
        return self.grids

    def usual_scalarizing(self) -> str:
        return "pbi"

    def usual_neighbours(self, n_weights: int) -> int:
        return 20

    def turns(self, n_obj: int) -> int:
        return self.initial_size(n_obj) if self.sequential else 1

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        frame = super().setup(key, population, context).frame
        low, span = extent(population.f, population.feasible)
        ideal = frame.ideal - 0.1 * (span if context.normalize else jnp.abs(low))
        return Memory(population.reshape(self.grids, -1), frame._replace(ideal=ideal))

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Two parents from the neighbourhood, in one grid."""
        key_mating, key_variation = random.split(key)
        table = self.neighbourhoods(context.n_obj).table
        if self.sequential:
            place, grid = jnp.divmod(context.turn[None], self.grids)
        else:
            grid, place = jnp.divmod(indices(self.grids * len(table)), len(table))
        chosen = list(distinct_pair(key_mating, table.shape[1], place.shape))

        def parent(neighbour: Array) -> Points:
            return entries(memory.population.x, grid, entries(table, place, neighbour))

        def another_parent(key: Key) -> Points:
            chosen.append(distinct_from(key, table.shape[1], chosen))
            return parent(chosen[-1])

        a, b = map(parent, chosen)
        more = self._more_parents(key_variation, another_parent)
        return self.breed(key_variation, a, b, context, **more), memory

    def score(
        self,
        candidates: Population,
        rows: Int[Array, "place offer"],
        places: Int[Array, " place"],
        grid: Array,
        memory: Memory,
        frame: Frame,
        context: Context,
    ) -> Float[Array, "place offer"]:
        """Eq. 1 for the candidates in `rows`, each standing at its place of the grid."""
        x = context.position(memory.population.x)
        elsewhere = take_rows(x, (grid + 1 + indices(self.grids - 1)) % self.grids)[:, places]
        near = take_rows(self.neighbourhoods(context.n_obj).table, places)[:, 1:]
        d_min, d_avg = nearest_and_mean(
            context.position(candidates.x), rows, elsewhere, x[grid], near
        )
        extra = self.w_min * d_min + self.w_avg * d_avg
        return self.cost_at(
            candidates, rows, take_rows(frame.weights, places)[:, None], frame, extra
        )

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        frame = memory.frame.seeing(children)
        every = indices(len(frame.weights))

        if self.sequential:
            place, grid = jnp.divmod(context.turn, self.grids)
            near, flat = (
                self.neighbourhoods(context.n_obj).table[place],
                memory.population.reshape(-1),
            )
            rows = grid * len(every) + near
            # At each neighbour's place, the child and then the holder.
            pairs = (1 + indices(len(near)))[:, None] * indices(2)
            both = children.join(flat.take(rows))
            scores = self.score(both, pairs, near, grid, memory, frame, context)
            flat = flat.put_where(scores[:, 0] < scores[:, 1], rows, children.take(0))
            return Memory(flat.reshape(self.grids, -1), frame)

        def contest(grid: Array, young: Population) -> Population:
            """The grid after each place has taken its best offer, if strictly better."""
            holders, near = memory.population.take(grid), self.neighbourhoods(context.n_obj)
            offered = near.for_each_offer(
                lambda rows, places: self.score(young, rows, places, grid, memory, frame, context)
            )
            held = self.score(holders, every[:, None], every, grid, memory, frame, context)
            wins = masked_min(offered) < held[:, 0]
            return young.take(one_from_each(near.offers(), argmin(offered))).where(wins, holders)

        population = jax.lax.map(
            lambda each: contest(*each),
            (indices(self.grids), children.reshape(self.grids, -1)),
        )
        return Memory(population, frame)
