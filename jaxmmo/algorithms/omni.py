"""Omni-optimizer (Deb & Tiwari 2008), following pymoo's implementation."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.core.generational import Generational, Scored
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import checks
from jaxmmo.kernels import greedy, random
from jaxmmo.kernels.crowding import group_means, group_sizes, mean_neighbour_gap
from jaxmmo.kernels.distances import min_and_range, to_unit_range
from jaxmmo.kernels.dominance import loose_dominance_fronts
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import best, members
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

_MAX_CROWDING = 10.0
"""Stands for an infinite crowding distance. It is more than any finite one can be."""


def _crowding_in_both_spaces(
    x: Points, f: Float[Array, "pop obj"], front: Int[Array, " pop"]
) -> Float[Array, " pop"]:
    """Omni-optimizer's crowding distance within each front. Greater means more isolated.

    A solution gets the greater of its distances in decision and objective space if either is above
    a threshold, and otherwise the lesser. The threshold is the front's mean distance in that space,
    divided by the number of the space's dimensions.
    """

    def ends_in_x(gap: Array, is_first: Array, is_last: Array) -> Array:
        """A solution at either end of a variable's range gets twice its one-sided gap."""
        return jnp.nan_to_num(jnp.where(is_first | is_last, 2 * gap, gap))

    def ends_in_f(gap: Array, is_first: Array, is_last: Array) -> Array:
        """The best solution in an objective gets infinity, and the worst gets 0."""
        return jnp.where(is_first, jnp.inf, jnp.where(is_last, 0, jnp.nan_to_num(gap)))

    in_x = mean_neighbour_gap(x, front, ends_in_x)
    in_f = mean_neighbour_gap(f, front, ends_in_f)
    threshold_f = group_means(front, jnp.where(in_f < jnp.inf, in_f, 0)) / f.shape[1]
    is_isolated = (in_f > threshold_f) | (in_x > group_means(front, in_x) / x.shape[1])
    crowding = jnp.where(is_isolated, jnp.maximum(in_x, in_f), jnp.minimum(in_x, in_f))
    return jnp.where(group_sizes(front) <= 2, _MAX_CROWDING, jnp.minimum(crowding, _MAX_CROWDING))


class Omni(Generational):
    """Omni-optimizer (Deb & Tiwari 2008), which is NSGA-II with crowding in both spaces.

    Its tournaments are held between nearest neighbours in decision space, and its fronts are
    sorted by a loose form of dominance. The answer is the whole population.

    It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        p_c: The probability that SBX crosses a pair. Its default is lower than in `Genetic`.
        delta: δ. To dominate another, a solution must also be better in some objective by more
            than this fraction of that objective's range.

    Examples:
        >>> algorithm = mmo.algorithms.get("Omni-optimizer", delta=0.01)
        >>> algorithm.delta, algorithm.p_c
        (0.01, 0.8)
    """

    name = "Omni-optimizer"
    p_c: float = 0.8
    delta: float = 0.001

    def check(self) -> None:
        super().check()
        self.settle("delta", checks.number, 0, 1)

    def propose(self, key: Key, memory: Scored, context: Context) -> tuple[Points, Scored]:
        """Pairs each solution with its nearest unpaired one for a tournament, in two rounds.

        A tournament is decided by dominance, and failing that by the greater crowding distance.
        """
        key_pairs, key_variation = random.split(key)
        population, f = memory.population, context.values(memory.population)
        x = to_unit_range(context.raw_position(population.x))
        a, b = greedy.pairs_of_neighbours(key_pairs, x, rounds=2)
        a_better_by = take_rows(f, b) - take_rows(f, a)
        one_dominates = (a_better_by > 0).any(-1) != (a_better_by < 0).any(-1)
        a_less_crowded = take_rows(memory.score, a) <= take_rows(memory.score, b)
        a_wins = jnp.where(one_dominates, (a_better_by > 0).any(-1), a_less_crowded)
        parents = population.take(jnp.where(a_wins, a, b))
        return self.breed_halves(key_variation, parents.x, context), memory

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        """Selects by violation, then by front under loose dominance, then by crowding distance."""
        n, f = self.pop_size, context.values(pool)
        _, span = min_and_range(f, pool.feasible)
        front = loose_dominance_fronts(f, self.delta * span, enough=n)
        score = -_crowding_in_both_spaces(context.raw_position(pool.x), f, front)
        rows = members(best(n, pool.violation, front, score), n)
        return Scored(pool.take(rows), take_rows(score, rows))
