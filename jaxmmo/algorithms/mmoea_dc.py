"""MMOEA/DC, which selects by clustering in decision and objective space (Lin et al. 2021)."""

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
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import harmonic_crowding
from jaxmmo.operators.niches import count_local_dominators
from jaxmmo.operators.population import Population


class MMOEADC(Generational):
    """MMOEA/DC (Lin et al. 2021), which keeps local Pareto subsets by clustering in both spaces.

    It keeps the non-dominated solutions of each cluster in decision space. It then clusters those
    in objective space by Ward's method, and removes the most crowded members of the largest
    clusters. The answer is the whole population.

    It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        min_cluster: A cluster in decision space keeps its own non-dominated solutions only if it
            has more members than this.
        radius: Two solutions are neighbours if they differ by at most this fraction of the pool's
            range in every variable. A cluster is a connected set of neighbours.

    Examples:
        >>> mmo.algorithms.get("MMOEA/DC", radius=0.05)
        MMOEADC(pop_size=100, radius=0.05)
    """

    name = "MMOEA/DC"
    min_cluster: int = static(default=5)
    radius: float = 0.1

    def check(self) -> None:
        super().check()
        self.settle("min_cluster", checks.whole_number, 0)
        self.settle("radius", checks.number, 0, 1)

    def setup(self, key: Key, population: Population, context: Context) -> Scored:
        return Scored(population, -harmonic_crowding(context.raw_position(population.x)))

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        n = self.pop_size
        x, f = context.raw_position(pool.x), context.values(pool)

        # Cluster in decision space, and find the non-dominated solutions of each large cluster.
        x_cluster = components(within_cube(to_unit_range(x), self.radius))
        n_dominators = count_local_dominators(
            f, lambda rows: rows(x_cluster)[:, None] == x_cluster, pool.feasible
        )
        locally_non_dominated = (group_sizes(x_cluster) > self.min_cluster) & (n_dominators == 0)

        # Those join the first front. Further fronts are added until there are at least N solutions.
        front = jnp.where(locally_non_dominated, 0, fronts(f, enough=n))
        candidates = front <= last_front(front, n)

        # Form N clusters in objective space, and remove from the largest until N solutions remain.
        f_cluster = ward(to_unit_range(f, candidates), candidates, n)
        survivors = pool.take(members(thin_clusters(x, f_cluster, candidates, n), n))
        return Scored(survivors, -harmonic_crowding(context.raw_position(survivors.x)))
