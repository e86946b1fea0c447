"""The method: a vanguard presses on to the front, while an explorer finds all that reaches it.

Each generation is shared between the two, by how far each has advanced the front of late, and both
see every child. The explorer is a `Survey`, or for one objective a `Descent`.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxmmo.algorithms.atlas.descent import Descent
from jaxmmo.algorithms.atlas.pace import Pace, suited, usual
from jaxmmo.algorithms.atlas.screen import Screen
from jaxmmo.algorithms.atlas.survey import ROWS_PER_SOLUTION, Survey
from jaxmmo.algorithms.atlas.vanguard import EXPLORER, Vanguard
from jaxmmo.algorithms.core.algorithm import Algorithm
from jaxmmo.algorithms.core.hooks import Hints
from jaxmmo.algorithms.core.state import Grouped, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population
from jaxmmo.problems import Problem


class Memory(NamedTuple):
    vanguard: Vanguard
    screen: Screen | None
    explorer: Survey | Descent
    move: Int[Array, " batch"]
    """What made each child."""


class Atlas(Algorithm):
    """Finds the global Pareto subsets and the nearly as good local ones, with nothing to tune.

    Atlas is the default of `minimize`. It is jaxmmo's own method, so it has no paper:
    docs/algorithms/atlas.md describes it, and credits the methods that it builds on.

    One part of the search converges to the Pareto front, and another explores decision space for
    all the subsets that reach that front. Both see every child. They share the evaluations
    according to how much each has recently improved the front.

    Atlas always scales variables to the box, and objectives to the extent of the front. So of the
    arguments of `Algorithm`, it refuses `normalize=False`.

    Args:
        pop_size: The largest number of solutions in the answer.
        epsilon: How much worse than the global front a local subset may be and still be kept, as
            a fraction of the front's extent in every objective.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.Atlas(pop_size=20), evaluations=400)
        >>> result.x.shape
        (20, 2)
    """

    name, revision, _always_normalizes = "Atlas", 2, True
    pop_size: int = static(default=200)
    epsilon: float = 0.1
    _pace: Pace | None = static(default=None, optional=True)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        explorer = Survey if context.n_obj > 1 else Descent
        return Memory(
            vanguard=Vanguard.new(population),
            screen=Screen.new(population) if self.pace.screens else None,
            explorer=explorer.new(key, population, self.pop_size, self.batch, context),
            move=jnp.full(self.batch, EXPLORER, jnp.int32),
        )

    def prepare(self, memory: Memory, context: Context) -> Memory:
        explorer = memory.explorer.prepare(memory.vanguard, self.epsilon, context)
        return memory._replace(explorer=explorer)

    def share(self, memory: Memory, context: Context) -> Array:
        """The vanguard's share of the next children."""
        earned = memory.vanguard.share(context)
        return jnp.maximum(earned, memory.screen.share(context)) if memory.screen else earned

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_slots, key_vanguard, key_explorer = random.split(key, 3)
        vanguard, screen, explorer, _ = memory
        free = explorer.free_slots(self.share(memory, context), random.uniform(key_slots))
        explored, explorer = explorer.propose(key_explorer, free, context)
        if screen:
            led, move = screen.breed(key_vanguard, vanguard, self.batch, context)
        else:
            led, move = vanguard.breed(key_vanguard, self.batch, context)
        x = jnp.where(free[:, None], explored, context.point(led))
        return x, memory._replace(explorer=explorer, move=jnp.where(free, EXPLORER, move))

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        vanguard, screen, explorer, _ = memory
        move = context.if_asked(memory.move, -1)
        own = move == EXPLORER
        return memory._replace(
            vanguard=vanguard.select(children, move, context),
            screen=screen.after(children) if screen else None,
            explorer=explorer.select(key, children, own, vanguard, self.epsilon, context),
        )

    def solutions(self, memory: Memory, context: Context) -> Grouped:
        """The explorer's answer; or if nothing is feasible, the least violating point."""
        chosen, kept, subsets = memory.explorer.answer(memory.vanguard, self.epsilon, context)
        best = memory.vanguard.population.take(0)
        kept = jnp.where(best.feasible, kept, indices(self.pop_size) == 0)
        return Grouped(chosen.where(best.feasible, best), kept, subsets)

    def _map_populations(self, fn: Callable[[Population], Population], memory: Memory) -> Memory:
        memory = super()._map_populations(fn, memory)
        if not isinstance(memory.explorer, Survey):
            return memory
        chart = memory.explorer.chart
        rows = fn(chart.take(indices(len(chart.used))))
        chart = chart._replace(f=rows.f.T, used=rows.feasible)
        return memory._replace(explorer=memory.explorer._replace(chart=chart))

    # Sizes and settings.

    def check(self) -> None:
        super().check()
        self.settle("epsilon", checks.number, 0)
        if self.normalize is False:
            raise checks.InputError("Atlas has no raw units: leave normalize out")

    def fitted(self, problem: Problem, evaluations: int | None, given: int = 0) -> Self:
        return self.unchecked(_pace=suited(self.pop_size, problem, evaluations, given))

    @property
    def pace(self) -> Pace:
        return self._pace or usual(self.pop_size)

    @property
    def batch(self) -> int:
        return self.pace.width

    def _hints(self, n_obj: int) -> Hints:
        return Hints(stored_solutions=ROWS_PER_SOLUTION * self.pop_size, max_pop_size=100_000)

    def initial_size(self, n_obj: int) -> int:
        return self.pace.first
