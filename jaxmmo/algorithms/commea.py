"""CoMMEA, a coevolutionary algorithm for global and local Pareto subsets (Li et al. 2023).

The paper's Algorithm 1 is `setup`, `propose` and `select`. Its Algorithm 2, for the convergence
archive CA, is `operators.selection.spea2`. Its Algorithm 3, for the diversity archive DA, is
`diversify`. docs/algorithms/commea.md lists how the three variants differ.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import checks
from jaxmmo.base.module import Schedule, number_or_schedule, option, part, scheduled_value, static
from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.distances import mean_distance, pairwise_squared, safe_divisor, within_radius
from jaxmmo.kernels.dominance import (
    fronts,
    is_dominated,
    is_dominated_by_neighbour,
    non_dominated,
    raw_fitness,
)
from jaxmmo.kernels.order import best, count, masked_max, members
from jaxmmo.kernels.pairwise import Matrix
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import rare_branch
from jaxmmo.operators import parts, selection
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import half_set_crowding, harmonic_crowding
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Population

Mask = Bool[Array, " pool"]


class Archives(NamedTuple):
    """The memory of CoMMEA. In a tournament, the lower mating score wins.

    Attributes:
        population: The diversity archive DA, which is the answer.
        score: DA's mating scores, the paper's FitnessD.
        convergent: The convergence archive CA.
        convergent_score: CA's mating scores, the paper's FitnessC.
    """

    population: Population
    score: Float[Array, " pop"]
    convergent: Population
    convergent_score: Float[Array, " pop"]


def _sum_of_relative_gaps(gaps: Float[Array, "2 pool"], alive: Mask) -> Float[Array, " pool"]:
    """Adds each solution's gaps in the two spaces, each divided by the largest in its space."""
    scaled = gaps / safe_divisor(masked_max(gaps, alive))[:, None]
    return scaled[0] + scaled[1]


class CoMMEA(Genetic):
    """CoMMEA (Li et al. 2023), which finds local Pareto subsets as well as global ones.

    It evolves two archives that share their children. The convergence archive CA moves towards the
    Pareto front. The diversity archive DA, which is the answer, keeps the solutions that are within
    ε of that front and that no near solution dominates.

    It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        pop_size: N, the size of each archive. A run starts from 2 N points.
        epsilon: How much worse than the global front a local subset may be. The paper's ε falls
            during the run, and a number is the value at which it stops. An optax schedule of the
            generation replaces the paper's schedule.
        variant: "authors" follows their PlatEMO code, "comparison" the code of their comparison
            study, and "paper" the printed text. The default fits the published table best.
        convergence: CA's environmental selection: "spea2", "nsga2", "decomposition", or a function
            `(key, pool, size, context) -> (survivors, mating scores)`.
        niche_radius: R, the distance within which DA compares solutions by dominance. A number is
            a multiple of the mean distance between the solutions. None is the variant's own: 0.5
            in the paper, and in the authors' code 0.25 for up to 8 variables. Your own function
            `(x, mask) -> radius` gets the positions (n, D), and a mask of those that count.

    Examples:
        >>> algorithm = mmo.CoMMEA(pop_size=20, epsilon=0.3)
        >>> mmo.minimize("MMF1", algorithm, evaluations=400).x.shape
        (20, 2)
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
        """Splits the first points into CA and DA, and scores both (Alg. 1, lines 1-4)."""
        ca, da = population.take(slice(self.pop_size)), population.take(slice(self.pop_size, None))
        x, all_rows = context.position(da.x), jnp.ones(self.pop_size, bool)
        da_score = self.local_fitness(x, context.values(da), all_rows).astype(float)
        ca_score = raw_fitness(context.values(ca)).astype(float)
        return Archives(da, da_score, ca, ca_score)

    def propose(self, key: Key, memory: Archives, context: Context) -> tuple[Points, Archives]:
        """Mates N parents from DA and N/2 from CA (Alg. 1, lines 6-9), or the authors' N/4."""
        key_ca, key_da, key_variation = random.split(key, 3)
        n = self.pop_size
        from_ca = n // 2 if self.variant == "paper" else (n + 2) // 4
        # Both counts are rounded down to even numbers, so each pair comes from a single archive.
        ca = memory.convergent.take(tournament(key_ca, from_ca // 2 * 2, memory.convergent_score)).x
        da = memory.population.take(tournament(key_da, n // 2 * 2, memory.score)).x
        parents = jnp.concatenate([ca, da])
        return self.breed(key_variation, parents[::2], parents[1::2], context, both=True), memory

    def select(
        self, key: Key, memory: Archives, children: Population, context: Context
    ) -> Archives:
        """Offers all the children to both archives (Alg. 1, lines 10-11)."""
        # Line 1 of Alg. 2 joins the children to DA, which is a misprint for CA.
        pool, n = memory.convergent.join(children), self.pop_size
        if self.convergence == "spea2":
            ca, ca_score = selection.spea2(key, pool, n, context, gap=self.variant != "paper")
        else:
            choose = self.convergence
            choose = selection.SELECTIONS[choose] if isinstance(choose, str) else choose
            ca, ca_score = choose(key, pool, n, context)
        da = self.diversify(memory.population.join(children), context)
        return Archives(da, half_set_crowding(context.position(da.x)), ca, ca_score)

    def tolerance(self, context: Context) -> Float[Array, ""]:
        """The current ε: max(-log2 s, epsilon), where s is the fraction of the budget spent.

        This is Eq. 5, whose printed form lacks the minus sign. The "authors" variant has 1.5 s.
        """
        if isinstance(self.epsilon, Schedule):
            return scheduled_value(self.epsilon, context.generation)
        speed = 1.5 if self.variant == "authors" else 1
        return jnp.maximum(-jnp.log2(speed * context.progress), self.epsilon)  # type: ignore[arg-type]

    def local_fitness(self, x: Array, f: Array, among: Mask) -> Array:
        """The local convergence indicator I_LC (Eqs. 7 and 8) of the solutions in `among`.

        It is SPEA2's raw fitness, where dominance counts only within the niche radius R. Lower is
        better, and 0 means that no neighbour dominates the solution.
        """
        return raw_fitness(f, self._neighbours(x, among))

    def _neighbours(self, x: Array, among: Mask) -> Matrix:
        """Marks the pairs of solutions in `among` that are within the niche radius."""
        return within_radius(pairwise_squared(x), self._radius(x, among), among)

    def _is_locally_non_dominated(self, x: Array, f: Array, among: Mask) -> Mask:
        """Whether `local_fitness` is 0, which takes fewer passes to decide than its value does."""
        # A subclass may define the fitness differently, and the shortcut would ignore that.
        if type(self).local_fitness is not CoMMEA.local_fitness:
            return among & (self.local_fitness(x, f, among) == 0)
        return among & ~is_dominated_by_neighbour(f, self._neighbours(x, among))

    def _radius(self, x: Array, among: Mask) -> Float[Array, ""]:
        """The niche radius R (Eq. 9)."""
        rule = option(self, "niche_radius")
        if callable(rule):
            return jnp.maximum(parts.checked_output("niche_radius", rule(x, among), ()), 0)
        if rule is None:
            rule = 0.25 if x.shape[1] <= 8 and self.variant != "paper" else 0.5
        return mean_distance(x, among) * rule

    def diversify(self, pool: Population, context: Context) -> Population:
        """Selects DA: the locally non-dominated of the solutions within ε of the front (Alg. 3)."""
        n = self.pop_size
        x, f = context.position(pool.x), context.values(pool)
        # Lines 2-5. A solution is ε-approximate unless the global front, made worse by ε, still
        # dominates it.
        global_front = non_dominated(f)
        relaxed = f + context.slack(f, global_front, self.tolerance(context))
        within_epsilon = global_front | (pool.feasible & ~is_dominated(f, relaxed, global_front))

        def select_by_fronts() -> Mask:
            """For too few ε-approximate solutions, a case that Alg. 3 leaves out."""
            return best(n, fronts(f, enough=n), -harmonic_crowding(x))

        def select_by_local_fitness() -> Mask:
            """Lines 6-13."""
            locally_non_dominated = self._is_locally_non_dominated(x, f, within_epsilon)

            def sort_by_fitness() -> Mask:
                """Ties go to the greater sum of the distances to the two nearest solutions."""
                excluded, fitness = ~within_epsilon, self.local_fitness(x, f, within_epsilon)
                gap = truncation.neighbour_distances([x], within_epsilon, 2).total[0]
                return best(n, excluded, fitness, -gap)

            return rare_branch(
                count(locally_non_dominated) < n,
                sort_by_fitness,
                lambda: self.truncate(x, f, locally_non_dominated),
            )

        kept = rare_branch(count(within_epsilon) < n, select_by_fronts, select_by_local_fitness)
        return pool.take(members(kept, n))

    def truncate(self, x: Array, f: Array, alive: Mask) -> Mask:
        """Removes the most crowded of `alive`, one at a time, until N are left (Alg. 3, line 12).

        "paper" removes the least harmonic mean distance (Eq. 10). The other variants remove the
        least gap, which is the sum of the distances to the two nearest solutions. "comparison"
        measures it in decision space, and "authors" in both spaces.
        """
        n = self.pop_size
        if self.variant == "paper":
            return selection.truncate_by_crowding(x, alive, n)
        if self.variant == "comparison":
            return truncation.truncate(x, alive, n)
        distance_rows = [truncation.cached_squared_distance_rows(points) for points in (f, x)]
        gaps = truncation.neighbour_distances((f, x), alive, 2)
        return truncation.truncate_by_score(
            distance_rows, gaps, _sum_of_relative_gaps, alive, n, 2
        )[0]

    def watch(self, memory: Archives, context: Context) -> dict[str, Array]:
        """Records the variables of CA, which is not part of the answer."""
        return {"convergence_x": memory.convergent.x}
