"""DNEA (Liu et al. 2018) and DNEA-L (Liu et al. 2019)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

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
from jaxmmo.operators.crowding import double_sharing
from jaxmmo.operators.niches import local_dominators, within
from jaxmmo.operators.population import Context, Population


class DNEA(Generational):
    """Fronts, with the last one thinned by fitness sharing in both spaces.

    Args:
        neighbours: How many nearest solutions set the sharing radii.
        radii: Fixed radii for objective and decision space, in place of those.
        mating: "tournament" prefers better fronts and then emptier niches; "random" prefers none.
    """

    name = "DNEA"
    neighbours: int = static(default=3)
    radii: tuple[float, float] | None = None
    mating: str = static(default="tournament", optional=True)

    def check(self) -> None:
        super().check()
        self.settle("mating", checks.choice, ("tournament", "random"))
        self.settle("neighbours", checks.whole, 1, 10)
        if self.radii is not None:
            if not isinstance(self.radii, list | tuple) or len(self.radii) != 2:
                raise checks.InputError(f"radii must be two numbers or None; got {self.radii!r}")
            self.settle(
                "radii", lambda name, pair: tuple(checks.number(name, r, 1e-12) for r in pair)
            )

    def fill(self, x: Array, f: Array, front: Array) -> tuple[Array, Array]:
        """Whole fronts while they fit, then the thinned last one; and its niche counts."""
        last = last_front(front, self.pop_size)
        room = self.pop_size - count(front < last)
        left, shared = double_sharing(x, f, front == last, room, self.neighbours, self.radii)
        return (front < last) | left, jnp.where(left, shared, 0)

    def mating_score(self, front: Array, shared: Array, rows: Array) -> Array:
        if self.mating == "random":
            return jnp.zeros_like(rows)
        return ranks(front[rows], shared[rows])

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        f = context.values(pool)
        front = fronts(f, enough=self.pop_size)
        kept, shared = self.fill(context.position(pool.x), f, front)
        rows = members(kept, self.pop_size)
        return Scored(pool.take(rows), self.mating_score(front, shared, rows))


class DNEAL(DNEA):
    """DNEA for local subsets: several fronts of locally non-dominated solutions, each of up to
    `pop_size`.

    Args:
        layers: K, the number of fronts.
        nearest: How many nearest solutions set the radius of local dominance.
        whole: Answer with all the fronts. By default the answer is a random `pop_size` of them,
            which is what reproduces the table of Li et al. (2023).
    """

    name = "DNEA-L"
    layers: int = static(default=3)
    nearest: int = static(default=50)
    whole: bool = static(default=False)

    def check(self) -> None:
        super().check()
        self.settle("layers", checks.whole)
        self.settle("nearest", checks.whole)

    def _hints(self, n_obj: int) -> Hints:
        return super()._hints(n_obj)._replace(stored_solutions=self.layers * self.pop_size)

    def setup(self, key: Key, population: Population, context: Context) -> Scored:
        spare = population.take(jnp.zeros((self.layers - 1) * self.pop_size, int))
        return self.survive(key, population.join(spare.only(jnp.zeros(spare.size, bool))), context)

    def survive(self, key: Key, pool: Population, context: Context) -> Scored:
        n, present = self.pop_size, pool.valid
        x, f = context.position(pool.x), context.values(pool)
        squares = pairwise_squared(x)
        k = jnp.clip(count(present) - 1, 1, self.nearest)
        radius = masked_mean(sum_to_nearest(x, k, present, squares), present) / k
        near = within(squares, radius, pool.size)
        local = present & (local_dominators(f, near, pool.feasible) == 0)
        layer = fronts(f, local, most=self.layers)

        def too_few() -> tuple[Array, ...]:
            rest = pool.size + fronts(f, ~local, enough=n)
            front = jnp.where(local, fronts(f, local), rest)
            return *self.fill(x, f, front), jnp.where(front < self.layers, 0, front)

        def thin_layer(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            left, shared = double_sharing(x, f, layer == i, n, self.neighbours, self.radii)
            return carry[0] | left, jnp.where(left, shared, carry[1])

        def enough() -> tuple[Array, ...]:
            used = jnp.where(layer < self.layers, layer, 0).max() + 1
            start = jnp.zeros_like(local), jnp.zeros_like(pool.violation)
            return *jax.lax.fori_loop(jnp.int32(0), used, thin_layer, start), jnp.zeros_like(layer)

        kept, shared, front = jax.lax.cond(count(layer < self.layers) < n, too_few, enough)
        rows = members(kept, self.layers * n)
        score = self.mating_score(front, shared, rows)
        return Scored(pool.pack(kept, self.layers * n), score)

    def solutions(self, memory: Scored, context: Context) -> Chosen:
        population = memory.population
        if not self.whole:
            key = random.fold_in(jnp.ones(2, jnp.uint32), context.generation)
            luck = random.uniform(key, (population.size,))
            population = population.take(sorted_indices(self.pop_size, population.violation, luck))
        return population, population.valid
