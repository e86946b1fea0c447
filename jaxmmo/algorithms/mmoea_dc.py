"""MMOEA/DC (Lin et al. 2021)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.generational import Generational, Scored
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels.clusters import components, ward
from jaxmmo.kernels.distances import sum_over_variables, to_unit_range
from jaxmmo.kernels.dominance import fronts, last_front
from jaxmmo.kernels.native import native, stored
from jaxmmo.kernels.order import argmax, count, members, pick, put
from jaxmmo.kernels.pairs import Rows, by_rows, row_of, shared
from jaxmmo.kernels.random import Key
from jaxmmo.operators.crowding import closeness, group_sizes, harmonic_crowding
from jaxmmo.operators.niches import local_dominators
from jaxmmo.operators.population import Context, Population


def thin_clusters(x: Array, cluster: Array, alive: Array, keep: int) -> Array:
    """Drop the most crowded member of the largest clusters, until `keep` are left."""
    n, close = len(x), closeness(x, alive)
    # In integers, so that taking a near neighbour's large term off a sum leaves it exact.
    near = shared(
        lambda rows: stored((jnp.minimum(close(rows), 1e5) * (2e4 / n)).astype(jnp.int32)), n
    )

    def remove(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        size, crowd = carry
        gone = argmax(jnp.where(size == size.max(), crowd, -1))
        return put(size - (cluster == pick(cluster, gone)), gone, 0), crowd - row_of(near)(gone)

    size = jnp.where(alive, group_sizes(cluster, alive), 0)
    size, _ = native(
        lambda excess, start: jax.lax.fori_loop(jnp.int32(0), excess, remove, start),
        count(alive) - keep,
        (size, by_rows(lambda rows: near(rows).sum(-1, dtype=jnp.int32), n)),
    )
    return size > 0


class MMOEADC(Generational):
    """Clusters in decision space find local subsets, and clusters in objective space thin them.

    Args:
        min_cluster: A cluster needs more members than this for its own front to be kept.
        radius: Neighbours differ by at most this share of each variable's range.
    """

    name = "MMOEA/DC"
    min_cluster: int = static(default=5)
    radius: float = 0.1

    def check(self) -> None:
        super().check()
        self.settle("min_cluster", checks.whole, 0)
        self.settle("radius", checks.number, 0, 1)

    def setup(self, key: Key, population: Population, context: Context) -> Scored:
        return Scored(population, -harmonic_crowding(population.x))

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        n = self.pop_size
        unit, f = stored((to_unit_range(pool.x).T, context.values(pool)))

        def linked(rows: Rows) -> Array:
            def far(mine: Array, theirs: Array) -> Array:
                return (abs(mine[:, None] - theirs) > self.radius).astype(jnp.int32)

            return sum_over_variables(far, rows(unit.T).T, unit) == 0

        label = components(stored(by_rows(linked, pool.size)))
        rivals = local_dominators(f, lambda rows: rows(label)[:, None] == label, pool.feasible)
        local = (group_sizes(label) > self.min_cluster) & (rivals == 0)
        # Every cluster's own front and the first front, then further fronts until there are enough.
        level = jnp.where(local, 0, fronts(f, enough=n))
        chosen = level <= last_front(level, n)
        cluster = ward(to_unit_range(f, chosen), chosen, n)
        survivors = pool.take(members(thin_clusters(pool.x, cluster, chosen, n), n))
        return Scored(survivors, -harmonic_crowding(survivors.x))
