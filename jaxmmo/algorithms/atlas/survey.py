"""With several objectives: climbers find the subsets, and a chart of them is filled in evenly."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmmo.algorithms.atlas import filling
from jaxmmo.algorithms.atlas.chart import Chart
from jaxmmo.algorithms.atlas.climbers import Climbers
from jaxmmo.algorithms.atlas.landing import Landing
from jaxmmo.algorithms.atlas.vanguard import SIZE, Vanguard
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import only_if
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

ROWS_PER_SOLUTION = 8
"""More rows place the answer more evenly, and every child takes longer."""
RESTART_UNTIL, CLIMB_UNTIL = 0.4, 0.8
"""Shares of the budget. Later finds more of the hidden subsets, and leaves less to fill them in."""
LLOYD_ROUNDS = 12
LANDS_FROM = 0.8
"""A run whose landing would begin before this share of its budget has none."""


class Survey(NamedTuple):
    climbers: Climbers
    climbing: Bool[Array, " batch"]
    chart: Chart
    probed: Int[Array, " batch"]
    """The row that each child tests, or -1."""
    landing: Landing
    landed: Int[Array, ""]
    """How many of the landing's targets have been evaluated, or -1 before it."""

    @classmethod
    def new(cls, key: Key, first: Population, size: int, batch: int, context: Context) -> "Survey":
        depth = -(-ROWS_PER_SOLUTION * size // (batch * filling.NEIGHBOURS)) * filling.NEIGHBOURS
        return cls(
            climbers=Climbers.new(key, first.take(indices(batch) % first.size), context),
            climbing=jnp.ones(batch, bool),
            chart=Chart.new(first, batch, depth, context),
            probed=jnp.full(batch, -1, jnp.int32),
            landing=Landing.empty(batch * depth + SIZE, size, context),
            landed=jnp.int32(-1),
        )

    def free_slots(self, share: Array, luck: Array) -> Bool[Array, " batch"]:
        """The slots that are left when the vanguard has its share. The landing needs them all."""
        batch = len(self.climbing)
        return (indices(batch) + luck < (1 - share) * batch) | (self.landed >= 0)

    def prepare(self, vanguard: Vanguard, epsilon: Any, context: Context) -> "Survey":
        """Plans the landing when the budget has just room for it, and takes off if that grows."""
        batch, size = len(self.climbing), len(self.landing.centres)
        due = context.remaining // batch <= -(-len(self.landing.targets) // batch)
        due &= (context.progress > LANDS_FROM) & self.chart.used.any()

        def plan(survey: Survey) -> Survey:
            chart = survey.chart.final(vanguard.population, vanguard.front, epsilon, context)
            landing = Landing.planned(chart, vanguard, size, LLOYD_ROUNDS, context)
            chart = survey.chart._replace(used=chart.used[: len(survey.chart.used)])
            return survey._replace(chart=chart, landing=landing, landed=jnp.int32(0))

        survey = self._replace(landed=jnp.where(due, self.landed, -1))
        return only_if(due & (self.landed < 0), plan, survey)

    def _targets(self) -> Int[Array, " batch"]:
        places = (self.landed + indices(len(self.climbing))) % len(self.landing.targets)
        return jnp.where(self.landed < 0, -1, places)

    def propose(self, key: Key, free: Array, context: Context) -> tuple[Points, "Survey"]:
        key_parents, key_moves, key_probes, key_climb = random.split(key, 4)
        chart, landing = self.chart, self.landed >= 0
        climbing = (self.climbing | ~chart.used.any()) & ~landing
        breeding = free & ~climbing & ~landing

        parents = filling.Parents.drawn(key_parents, chart, len(free), context)
        unit = filling.fill_in(key_moves, chart, parents, context.axes)
        probes, doubtful = filling.probes(key_probes, chart, parents, context)
        unit = jnp.where(doubtful[:, None], probes, unit)
        targets = take_rows(self.landing.targets, jnp.maximum(self._targets(), 0))
        x = context.point(jnp.where(landing, targets, unit))
        x = jnp.where(climbing[:, None], self.climbers.trials(key_climb, context), x)
        return x, self._replace(
            chart=chart.tired(parents.rows, breeding & ~doubtful),
            climbing=climbing,
            probed=jnp.where(breeding & doubtful, parents.rows, -1),
        )

    def select(
        self,
        key: Key,
        children: Population,
        own: Array,
        vanguard: Vanguard,
        epsilon: Any,
        context: Context,
    ) -> "Survey":
        """`own` marks the children that are answers to what `propose` made."""
        key_axis, key_restart = random.split(key)
        moved, done = self.climbers.after(key_axis, children, self.chart.scale, context)
        climbers, done = moved.where(own & self.climbing, self.climbers), done & own & self.climbing
        restart = done & ((context.progress < RESTART_UNTIL) | ~self.chart.used.any())
        stays = self.climbing & (restart | ~done) & (context.progress < CLIMB_UNTIL)
        # A climber that ends offers its summit again, in case the chart has dropped it meanwhile.
        offered = climbers.at.where(own & (done | (self.climbing & ~stays)), children)

        chart = filling.after_probes(self.chart, jnp.where(own, self.probed, -1), children)
        tree = self.landing.tree.after(jnp.where(own, self._targets(), -1), children)
        landing = self.landed >= 0
        return Survey(
            climbers=Climbers.new(key_restart, climbers.at, context).where(restart, climbers),
            climbing=stays,
            chart=chart.offer(offered, epsilon, landing, 4 * vanguard.scale, context),
            probed=self.probed,
            landing=self.landing._replace(tree=tree),
            landed=self.landed + jnp.where(landing & own.any(), len(own), 0).astype(jnp.int32),
        )

    def answer(
        self, vanguard: Vanguard, epsilon: Any, context: Context
    ) -> tuple[Population, Array, Array]:
        """Solutions, which of them to keep, and their subsets: -1 if no hill was looked for."""
        chart = self.chart.final(vanguard.population, vanguard.front, epsilon, context)
        size = len(self.landing.centres)
        landing = jax.lax.cond(
            self.landed >= 0,
            lambda: self.landing,
            lambda: Landing.planned(chart, vanguard, size, 0, context),
        )
        chosen, kept, subset = landing.answer(chart, context)
        return chosen, kept, jnp.where(self.landed >= len(landing.targets), subset, -1)
