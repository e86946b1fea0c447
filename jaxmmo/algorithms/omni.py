"""Omni-optimizer (Deb & Tiwari 2008), with the choices of pymoo's version."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.core.generational import Generational, Scored
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import checks
from jaxmmo.kernels import greedy, random
from jaxmmo.kernels.crowding import group_means, group_sizes, mean_neighbour_gap
from jaxmmo.kernels.distances import extent, to_unit_range
from jaxmmo.kernels.dominance import loose_dominance_fronts
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import best, members
from jaxmmo.kernels.random import Key
from jaxmmo.operators.population import Context, Population

_END = 10.0
"""The room of a front's best solution in an objective: more than any other can have."""


def room(x: Array, f: Array, front: Array) -> Array:
    """The greater of a solution's room in the two spaces if either is ample, else the lesser."""
    in_x = mean_neighbour_gap(
        x, front, lambda gap, a, b: jnp.nan_to_num(jnp.where(a | b, 2 * gap, gap))
    )
    in_f = mean_neighbour_gap(
        f, front, lambda gap, a, b: jnp.where(a, jnp.inf, jnp.where(b, 0, jnp.nan_to_num(gap)))
    )
    usual_f = group_means(front, jnp.where(in_f < jnp.inf, in_f, 0)) / f.shape[1]
    ample = (in_f > usual_f) | (in_x > group_means(front, in_x) / x.shape[1])
    found = jnp.where(ample, jnp.maximum(in_x, in_f), jnp.minimum(in_x, in_f))
    return jnp.where(group_sizes(front) <= 2, _END, jnp.minimum(found, _END))


class Omni(Generational):
    """NSGA-II with loose dominance, room in both spaces, and tournaments between neighbours.

    Args:
        delta: To dominate, a solution must also lead by this share of some objective's range.
    """

    name = "Omni-optimizer"
    p_c: float = 0.8
    delta: float = 0.001

    def check(self) -> None:
        super().check()
        self.settle("delta", checks.number, 0, 1)

    def propose(self, key: Key, memory: Scored, context: Context) -> tuple[Points, Scored]:
        """Twice over, each solution meets its nearest among those not yet paired."""
        key_pairs, key_variation = random.split(key)
        population, f = memory.population, context.values(memory.population)
        a, b = greedy.pairs_of_neighbours(key_pairs, to_unit_range(population.x), rounds=2)
        lead = take_rows(f, b) - take_rows(f, a)
        decided = (lead > 0).any(-1) != (lead < 0).any(-1)
        roomier = take_rows(memory.score, a) <= take_rows(memory.score, b)
        winners = jnp.where(jnp.where(decided, (lead > 0).any(-1), roomier), a, b)
        return self.breed_halves(key_variation, population.take(winners).x, context), memory

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        n, f = self.pop_size, context.values(pool)
        front = loose_dominance_fronts(f, self.delta * extent(f, pool.feasible)[1], enough=n)
        score = -room(pool.x, f, front)
        rows = members(best(n, pool.violation, front, score), n)
        return Scored(pool.take(rows), take_rows(score, rows))
