"""CoMMEA (Li et al. 2023)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import checks
from jaxmmo.base.module import Schedule, number_or_schedule, option, part, scheduled_value, static
from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.distances import masked_mean, pairwise_squared, safe_divisor, within_radius
from jaxmmo.kernels.dominance import fronts, is_dominated, non_dominated, raw_fitness
from jaxmmo.kernels.order import best, count, masked_max, members
from jaxmmo.kernels.pairwise import Matrix, by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.operators import parts, selection
from jaxmmo.operators.crowding import half_set_crowding, harmonic_crowding
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Context, Population

Mask = Bool[Array, " pool"]


class Archives(NamedTuple):
    """The diversity archive DA (`population`), the convergence archive CA, and mating scores."""

    population: Population
    score: Array
    convergent: Population
    convergent_score: Array


def _relative_gaps(gaps: Array, alive: Mask) -> Array:
    scaled = gaps / safe_divisor(masked_max(gaps, alive))[:, None]
    return scaled[0] + scaled[1]


class CoMMEA(Genetic):
    """Two archives that share their children: one converges, and one keeps every good subset.

    Args:
        epsilon: How much worse a local subset may be. A number is where the paper's falling
            schedule stops; an optax schedule of the generation replaces that schedule.
        variant: "authors" is their PlatEMO code, "comparison" the version in their comparison
            study, and "paper" the printed text.
        convergence: CA's selection: "spea2", "nsga2", "decomposition", or a function
            `(key, pool, size, context) -> (survivors, mating scores)`.
        niche_radius: R, the distance within which DA compares solutions by dominance. A number is
            a multiple of the mean distance between the solutions. None is the variant's own: 0.5
            in the paper, and in the authors' code 0.25 for up to 8 variables. Your own function
            `(x, mask) -> radius` gets the positions (n, D), and a mask of those that count.
    """

    name = "CoMMEA"
    pop_size: int = static(default=200)
    variant: str = static(default="comparison")
    convergence: str | selection.Selection = part(default="spea2")
    epsilon: float | Schedule | Callable[[Array], Array] = 0.1
    niche_radius: float | Callable[[Array, Array], Array] | None = part(default=None, optional=True)

    def check(self) -> None:
        super().check()
        self.settle("epsilon", number_or_schedule, 0)
        self.settle("variant", checks.choice, ("authors", "comparison", "paper"))
        if not callable(self.convergence):
            self.settle("convergence", checks.choice, selection.SELECTIONS)
        if callable(rule := option(self, "niche_radius")):
            parts.check_function("niche_radius", rule, 2, "a function (x, mask) -> radius")
        elif rule is not None:
            self.settle("niche_radius", checks.number, 0)

    def initial_size(self, n_obj: int) -> int:
        return 2 * self.pop_size

    def setup(self, key: Key, population: Population, context: Context) -> Archives:
        ca, da = population.take(slice(self.pop_size)), population.take(slice(self.pop_size, None))
        x, everyone = context.position(da.x), jnp.ones(self.pop_size, bool)
        local = self.local_fitness(x, context.values(da), everyone)
        return Archives(da, local.astype(float), ca, raw_fitness(context.values(ca)).astype(float))

    def propose(self, key: Key, memory: Archives, context: Context) -> tuple[Points, Archives]:
        key_ca, key_da, key_variation = random.split(key, 3)
        n = self.pop_size
        from_ca = n // 2 if self.variant == "paper" else (n + 2) // 4
        ca = memory.convergent.take(tournament(key_ca, from_ca // 2 * 2, memory.convergent_score)).x
        da = memory.population.take(tournament(key_da, n // 2 * 2, memory.score)).x
        parents = jnp.concatenate([ca, da])
        return self.breed(key_variation, parents[::2], parents[1::2], context, both=True), memory

    def select(
        self, key: Key, memory: Archives, children: Population, context: Context
    ) -> Archives:
        pool, n = memory.convergent.join(children), self.pop_size
        if self.convergence == "spea2":
            convergent = selection.spea2(key, pool, n, context, gap=self.variant != "paper")
        else:
            choose = self.convergence
            choose = selection.SELECTIONS[choose] if isinstance(choose, str) else choose
            convergent = choose(key, pool, n, context)
        diverse = self.diversify(memory.population.join(children), context)
        return Archives(diverse, half_set_crowding(context.position(diverse.x)), *convergent)

    def tolerance(self, context: Context) -> Any:
        """Eq. 5, with its missing minus sign."""
        if isinstance(self.epsilon, Schedule):
            return scheduled_value(self.epsilon, context.generation)
        pace = 1.5 if self.variant == "authors" else 1
        return jnp.maximum(-jnp.log2(pace * context.progress), self.epsilon)  # type: ignore[arg-type]

    def local_fitness(self, x: Array, f: Array, among: Mask) -> Array:
        """SPEA2's raw fitness, where dominance counts only within the niche radius R."""
        squares = pairwise_squared(x)
        return raw_fitness(f, within_radius(squares, self._radius(x, squares, among), among))

    def _radius(self, x: Array, squares: Matrix, among: Mask) -> Array:
        rule = option(self, "niche_radius")
        if callable(rule):
            return jnp.maximum(parts.checked_output("niche_radius", rule(x, among), ()), 0)
        if rule is None:
            rule = 0.25 if x.shape[1] <= 8 and self.variant != "paper" else 0.5
        means = by_rows(lambda rows: masked_mean(jnp.sqrt(squares(rows)), among), len(x))
        return masked_mean(means, among) * rule

    def diversify(self, pool: Population, context: Context) -> Population:
        """DA keeps the locally non-dominated of the solutions within ε of the front (Alg. 3)."""
        n = self.pop_size
        x, f = context.position(pool.x), context.values(pool)
        first = non_dominated(f)
        relaxed = f + context.slack(f, first, self.tolerance(context))
        close = first | (pool.feasible & ~is_dominated(f, relaxed, first))

        def thin() -> Mask:
            fitness = self.local_fitness(x, f, close)
            local = close & (fitness == 0)
            return jax.lax.cond(
                count(local) < n,
                lambda: best(
                    n, ~close, fitness, -truncation.neighbour_distances([x], close, 2).total[0]
                ),
                lambda: self.truncate(x, f, local),
            )

        kept = jax.lax.cond(
            count(close) < n, lambda: best(n, fronts(f, enough=n), -harmonic_crowding(x)), thin
        )
        return pool.take(members(kept, n))

    def truncate(self, x: Array, f: Array, alive: Mask) -> Mask:
        if self.variant == "paper":
            return selection.truncate_by_crowding(x, alive, self.pop_size)
        if self.variant == "comparison":
            return truncation.truncate(x, alive, self.pop_size)
        rows, gaps = (
            [truncation.cached_distance_rows(p) for p in (f, x)],
            truncation.neighbour_distances((f, x), alive, 2),
        )
        return truncation.truncate_by_score(rows, gaps, _relative_gaps, alive, self.pop_size, 2)[0]

    def watch(self, memory: Archives, context: Context) -> dict[str, Array]:
        return {"convergence_x": memory.convergent.x}
