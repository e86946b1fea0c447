"""MMOEA/DC (Lin et al. 2021)."""

import jax.numpy as jnp

from jaxmmo.algorithms.core.generational import Generational, Scored
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels.clusters import components, ward
from jaxmmo.kernels.crowding import group_sizes, thin_clusters
from jaxmmo.kernels.distances import to_unit_range, within_cube
from jaxmmo.kernels.dominance import fronts, last_front
from jaxmmo.kernels.order import members
from jaxmmo.kernels.random import Key
from jaxmmo.operators.crowding import harmonic_crowding
from jaxmmo.operators.niches import local_dominators
from jaxmmo.operators.population import Context, Population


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
        f = context.values(pool)
        label = components(within_cube(to_unit_range(pool.x), self.radius))
        rivals = local_dominators(f, lambda rows: rows(label)[:, None] == label, pool.feasible)
        local = (group_sizes(label) > self.min_cluster) & (rivals == 0)
        # Every cluster's own front and the first front, then further fronts until there are enough.
        level = jnp.where(local, 0, fronts(f, enough=n))
        chosen = level <= last_front(level, n)
        cluster = ward(to_unit_range(f, chosen), chosen, n)
        survivors = pool.take(members(thin_clusters(pool.x, cluster, chosen, n), n))
        return Scored(survivors, -harmonic_crowding(survivors.x))
