"""Atlas, jaxmmo's own algorithm. It only composes the parts in `archives/` and `emitters/`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from jaxmmo import archives, emitters
from jaxmmo.algorithms import atlas_batching
from jaxmmo.algorithms.core.algorithm import Algorithm
from jaxmmo.algorithms.core.hooks import Hints
from jaxmmo.algorithms.core.state import Grouped, Points
from jaxmmo.archives import Archives
from jaxmmo.base import checks
from jaxmmo.base.module import part, static
from jaxmmo.emitters.scheduler import SchedulerState
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import GRADIENT_SURCHARGE, Context
from jaxmmo.operators.parts import check_parts
from jaxmmo.operators.population import Population
from jaxmmo.problems import Problem


class Memory(NamedTuple):
    """What the archives hold, and what the scheduler and its emitters remember."""

    archives: Archives
    scheduler: SchedulerState


def _part(default: Any) -> Any:
    return part(default=default, optional=True)


class Atlas(Algorithm):
    """Finds the global Pareto subsets and the nearly as good local ones, with nothing to tune.

    Atlas is the default of `minimize`. It is jaxmmo's own method, so it has no paper:
    docs/algorithms/atlas.md describes it, and credits the methods that it builds on.

    Emitters propose points, and archives keep them. One emitter converges to the Pareto front, and
    the others explore decision space for all the subsets that reach it. A scheduler shares the
    evaluations by how much each side has recently improved the front. Every part is an argument.
    An emitter that does not suit the problem is left out, and so is one that you set to None.

    Atlas always scales variables to the box, and objectives to the extent of the front. So of the
    arguments of `Algorithm`, it refuses `normalize=False`.

    Args:
        pop_size: The largest number of solutions in the answer.
        epsilon: How much worse than the global front a local subset may be and still be kept, as
            a fraction of the front's extent in every objective.
        gradients: Whether to use the derivatives of a JAX function. A point with its gradient
            counts as three evaluations.
        convergence_archive: Keeps the solutions that best cover the front.
        diversity_archive: With several objectives, keeps solutions near every subset.
        minima_archive: With one objective, keeps its minima.
        scheduler: Shares out each generation.
        variation: The emitter that converges.
        surrogate: On a small budget, wraps `variation` in a model.
        rugged_search: Escapes local optima where descents fail, with five or more variables.
        local_search: Finds new subsets, if some variable is real or an integer.
        gradient_search: Does so too. It runs if `gradients` is True, and cannot be None.
        discrete_search: Searches the neighbours of the best designs, in a discrete space.
        filling: Fills in the subsets that have been reached.
        restarts: Finds the minima of one objective.
        final: Picks the answer, and spends the last evaluations on it.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.Atlas(pop_size=20), evaluations=400)
        >>> result.x.shape
        (20, 2)
    """

    name, revision, _always_normalizes = "Atlas", 3, True
    pop_size: int = static(default=200)
    epsilon: float = 0.1
    gradients: bool = static(default=False, optional=True)
    convergence_archive: archives.ConvergenceArchive = _part(archives.ConvergenceArchive())
    diversity_archive: archives.DiversityArchive = _part(archives.DiversityArchive())
    minima_archive: archives.MinimaArchive = _part(archives.MinimaArchive())
    scheduler: emitters.Scheduler = _part(emitters.Scheduler())
    variation: emitters.Emitter | None = _part(emitters.AdaptiveVariation())
    surrogate: emitters.Surrogate | None = _part(emitters.Surrogate())
    rugged_search: emitters.Emitter | None = _part(emitters.WeightedSumES())
    local_search: emitters.Emitter | None = _part(emitters.LocalSearch())
    gradient_search: emitters.GradientSearch = _part(emitters.GradientSearch())
    discrete_search: emitters.Emitter | None = _part(emitters.ParetoLocalSearch())
    filling: emitters.Emitter | None = _part(emitters.SubsetFilling())
    restarts: emitters.Emitter | None = _part(emitters.RestartES())
    final: emitters.FinalSelection | None = _part(emitters.FinalSelection())
    _batching: atlas_batching.Batching | None = static(default=None, optional=True)

    @property
    def _roles(self) -> emitters.Roles:
        converging = self.variation
        if self.surrogate and self._sizes.uses_surrogate:
            converging = self.surrogate.unchecked(emitter=self.surrogate.emitter or self.variation)
        searches = self.rugged_search, self.local_search, self.discrete_search
        exploring = *searches, self.filling, self.restarts
        first = self.final, self.gradient_search if self.gradients else None
        return emitters.Roles(first, exploring, converging)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        surcharge = GRADIENT_SURCHARGE * self._gradients_per_turn
        sizes = emitters.Sizes(self._sizes.batch, self.pop_size, surcharge)
        held = Archives(self.convergence_archive.init(population), ruggedness=jnp.ones(()))
        if context.n_obj == 1:
            minima = self.minima_archive.init(population, self.pop_size, self.epsilon)
            held = held._replace(minima=minima)
        else:
            diversity = self.diversity_archive.init(
                population, self.pop_size, sizes.batch, self.epsilon, context
            )
            held = held._replace(diversity=diversity)
        return Memory(held, self.scheduler.init(key, self._roles, held, sizes, context))

    def prepare(self, memory: Memory, context: Context) -> Memory:
        state = self.scheduler.prepare(memory.scheduler, self._roles, memory.archives, context)
        return memory._replace(scheduler=state)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        x, state = self.scheduler.ask(key, memory.scheduler, self._roles, memory.archives, context)
        return x, memory._replace(scheduler=state)

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        best = memory.archives.convergence
        improvement = self.convergence_archive.improvement(best, children)
        state, (best, diversity, minima, ruggedness) = self.scheduler.tell(
            key, memory.scheduler, self._roles, memory.archives, children, improvement, context
        )
        if context.n_obj == 1:
            minima = self.minima_archive.rescale(minima, children, ~best.population.feasible[0])
        else:
            diversity = self.diversity_archive.add(diversity, children, context, best.scale)
        best = self.convergence_archive.add(best, children)
        return Memory(Archives(best, diversity, minima, ruggedness), state)

    def solutions(self, memory: Memory, context: Context) -> Grouped:
        held, rows = memory.archives, indices(self.pop_size)
        best = held.convergence.population.take(slice(1))
        if context.n_obj == 1:
            chosen, kept = self.minima_archive.answer(held.minima, best, context)
            subsets = rows
        else:
            final, state = self.final or emitters.FinalSelection(), memory.scheduler.emitters[0]
            chosen, kept, subsets = final.answer(state, held, self.pop_size, context)
        # If nothing is feasible, the answer is the point with the least violation.
        kept = jnp.where(best.feasible, kept, rows == 0)
        return Grouped(chosen.where(best.feasible, best), kept, subsets)

    def check(self) -> None:
        super().check()
        self.settle("epsilon", checks.number, 0)
        if self.normalize is False:
            raise checks.InputError("Atlas has no raw units: leave normalize out")
        if not isinstance(self.gradients, bool):
            raise checks.InputError(f"gradients must be True or False; got {self.gradients!r}")
        check_parts(self, Atlas)

    def fitted(self, problem: Problem, evaluations: int | None, given: int = 0) -> Self:
        batching = atlas_batching.for_budget(self.pop_size, problem, evaluations, given)
        return self.unchecked(_batching=batching)

    def initial_size(self, n_obj: int) -> int:
        return self._sizes.first

    @property
    def _sizes(self) -> atlas_batching.Batching:
        return self._batching or atlas_batching.usual(self.pop_size)

    @property
    def _gradients_per_turn(self) -> int:
        return self.gradient_search.n_descents(self._sizes.batch) if self.gradients else 0

    def _map_populations(self, fn: Callable[[Population], Population], memory: Memory) -> Memory:
        held = super()._map_populations(fn, memory.archives)
        if held.diversity is not None:
            rows = fn(held.diversity.whole().take())
            held = held._replace(
                diversity=held.diversity.with_whole(f=rows.f.T, used=rows.feasible)
            )
        return memory._replace(archives=held)

    def _hints(self, n_obj: int) -> Hints:
        stored = self.diversity_archive.rows_per_solution * self.pop_size
        return Hints(stored_solutions=stored, max_pop_size=100_000)
