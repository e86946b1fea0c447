"""DNEA (Liu et al. 2018), and DNEA-L, its extension to local Pareto subsets (Liu et al. 2019)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.core.generational import Generational, Scored
from jaxmmo.algorithms.core.hooks import Hints
from jaxmmo.algorithms.core.state import Chosen
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import masked_mean, pairwise_squared, sum_to_nearest
from jaxmmo.kernels.dominance import fronts, last_front
from jaxmmo.kernels.order import count, members, ranks, sorted_indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import double_sharing
from jaxmmo.operators.niches import count_local_dominators, pairs_within
from jaxmmo.operators.population import Population


class DNEA(Generational):
    """DNEA (Liu et al. 2018), which applies fitness sharing in objective and decision space.

    It selects by non-dominated sorting. The last front is truncated by removing, one at a time, the
    solution with the highest niche count over both spaces. The answer is the whole population.

    It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        neighbours: In each space, the sharing radius is the mean distance to this many nearest
            solutions. This follows the comparison code of Li et al.
        radii: Fixed sharing radii for objective space and decision space, in that order, in place
            of the adaptive ones. The paper uses (0.06, 0.02).
        mating: "tournament" prefers the better front and then the lower niche count. "random"
            chooses parents uniformly.

    Examples:
        >>> mmo.algorithms.get("DNEA", radii=[0.06, 0.02])
        DNEA(pop_size=100, radii=(0.06, 0.02))
    """

    name = "DNEA"
    neighbours: int = static(default=3)
    radii: tuple[float, float] | None = None
    mating: str = static(default="tournament", optional=True)

    def check(self) -> None:
        super().check()
        self.settle("mating", checks.choice, ("tournament", "random"))
        self.settle("neighbours", checks.whole_number, 1, 10)
        if self.radii is not None:
            if not isinstance(self.radii, list | tuple) or len(self.radii) != 2:
                raise checks.InputError(f"radii must be two numbers or None; got {self.radii!r}")
            self.settle(
                "radii", lambda name, pair: tuple(checks.number(name, r, 1e-12) for r in pair)
            )

    def select_by_fronts(
        self, x: Array, f: Array, front: Int[Array, " pool"]
    ) -> tuple[Bool[Array, " pool"], Float[Array, " pool"]]:
        """Takes whole fronts while they fit, and truncates the last one by fitness sharing.

        Returns:
            A mask of the survivors, and their niche counts, which are 0 outside the last front.
        """
        last = last_front(front, self.pop_size)
        n_needed = self.pop_size - count(front < last)
        kept, niche_count = double_sharing(
            x, f, front == last, n_needed, self.neighbours, self.radii
        )
        return (front < last) | kept, jnp.where(kept, niche_count, 0)

    def mating_score(self, front: Array, niche_count: Array, rows: Array) -> Array:
        """Ranks the survivors in `rows` by front and then niche count, unless mating is random."""
        if self.mating == "random":
            return jnp.zeros_like(rows)
        return ranks(front[rows], niche_count[rows])

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        f = context.values(pool)
        front = fronts(f, enough=self.pop_size)
        kept, niche_count = self.select_by_fronts(context.position(pool.x), f, front)
        rows = members(kept, self.pop_size)
        return Scored(pool.take(rows), self.mating_score(front, niche_count, rows))


class DNEAL(DNEA):
    """DNEA-L (Liu et al. 2019), which extends DNEA to keep local Pareto subsets.

    It sorts the solutions that no neighbour dominates into fronts, which the code calls layers. It
    keeps several layers, each with up to `pop_size` solutions.

    It also takes the arguments of `DNEA`, `Genetic` and `Algorithm`.

    Args:
        layers: K, the number of fronts that are kept.
        nearest: Two solutions are neighbours if they are closer than the population's mean distance
            to this many nearest solutions.
        whole: Whether the answer is all the layers, in `layers * pop_size` rows. By default it is
            a random `pop_size` of those solutions, which reproduces the table of Li et al. (2023).

    Examples:
        >>> mmo.algorithms.get("DNEA-L", layers=2, whole=True)
        DNEAL(pop_size=100, layers=2, whole=True)
    """

    name = "DNEA-L"
    layers: int = static(default=3)
    nearest: int = static(default=50)
    whole: bool = static(default=False)

    def check(self) -> None:
        super().check()
        self.settle("layers", checks.whole_number)
        self.settle("nearest", checks.whole_number)

    def _hints(self, n_obj: int) -> Hints:
        return super()._hints(n_obj)._replace(stored_solutions=self.layers * self.pop_size)

    def setup(self, key: Key, population: Population, context: Context) -> Scored:
        """Pads the population with empty rows, to `layers * pop_size`, and scores it."""
        padding = population.take(jnp.zeros((self.layers - 1) * self.pop_size, int))
        padding = padding.only(jnp.zeros(padding.size, bool))
        return self.survive(key, population.join(padding), context)

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        """Keeps up to N of each of the first K fronts of the locally non-dominated solutions."""
        n, valid = self.pop_size, pool.valid
        x, f = context.position(pool.x), context.values(pool)
        squares = pairwise_squared(x)
        k = jnp.clip(count(valid) - 1, 1, self.nearest)
        radius = masked_mean(sum_to_nearest(x, k, valid, squares), valid) / k
        is_neighbour = pairs_within(squares, radius, pool.size)
        locally_non_dominated = valid & (
            count_local_dominators(f, is_neighbour, pool.feasible) == 0
        )
        layer = fronts(f, locally_non_dominated, most=self.layers)

        # Both branches give the survivors, their niche counts, and their fronts for mating. For
        # mating, all K layers count as front 0.
        def fill_population() -> tuple[Array, Array, Array]:
            """For layers with fewer than N in all. Locally dominated solutions are taken last."""
            later_front = pool.size + fronts(f, ~locally_non_dominated, enough=n)
            front = jnp.where(locally_non_dominated, fronts(f, locally_non_dominated), later_front)
            kept, niche_count = self.select_by_fronts(x, f, front)
            return kept, niche_count, jnp.where(front < self.layers, 0, front)

        def truncate_layer(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            kept, niche_count = carry
            in_layer, layer_count = double_sharing(x, f, layer == i, n, self.neighbours, self.radii)
            return kept | in_layer, jnp.where(in_layer, layer_count, niche_count)

        def truncate_layers() -> tuple[Array, Array, Array]:
            n_layers = jnp.where(layer < self.layers, layer, 0).max() + 1
            start = jnp.zeros_like(locally_non_dominated), jnp.zeros_like(pool.violation)
            kept, niche_count = jax.lax.fori_loop(jnp.int32(0), n_layers, truncate_layer, start)
            return kept, niche_count, jnp.zeros_like(layer)

        too_few = count(layer < self.layers) < n
        kept, niche_count, front = jax.lax.cond(too_few, fill_population, truncate_layers)
        rows = members(kept, self.layers * n)
        score = self.mating_score(front, niche_count, rows)
        return Scored(pool.pack(kept, self.layers * n), score)

    def solutions(self, memory: Scored, context: Context) -> Chosen:
        """All the layers if `whole`, and otherwise a random N solutions, feasible ones first."""
        population = memory.population
        if not self.whole:
            # This method is given no key, so the sample depends on the generation alone.
            key = random.fold_in(jnp.ones(2, jnp.uint32), context.generation)
            draw = random.uniform(key, (population.size,))
            population = population.take(sorted_indices(self.pop_size, population.violation, draw))
        return population, population.valid
