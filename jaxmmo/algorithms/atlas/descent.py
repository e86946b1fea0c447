"""With one objective: teams scout for a basin that is not yet known, and descend to its minimum."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.algorithms.atlas.minima import Minima
from jaxmmo.algorithms.atlas.strategies import Strategy
from jaxmmo.algorithms.atlas.teams import NEAR, PLANS, Team, where
from jaxmmo.algorithms.atlas.vanguard import Vanguard
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

FEW_MEMBERS, MEMBERS = 8, 16
"""A team's points in a turn, for up to two variables and for more. More see past rugged ground."""
PRIOR_FINDS, PRIOR_TURNS, DESCENT_TURNS = 0.3, 30, 20
"""What a plan is credited with before it is tried, and about how long a descent takes."""


class Descent(NamedTuple):
    teams: Team
    minima: Minima
    costs: Float[Array, " plan"]
    finds: Float[Array, " plan"]
    """Of late: each plan's turns, and the new minima that it found."""

    @classmethod
    def new(cls, key: Key, first: Population, size: int, batch: int, context: Context) -> "Descent":
        first = first._replace(x=context.variables(first.x))
        n_var = first.x.shape[1]
        members = FEW_MEMBERS if n_var <= 2 else MEMBERS
        members = batch if batch % members else members
        count = batch // members
        nobody = first.take(jnp.zeros(count, jnp.int32)).only(jnp.zeros(count, bool))
        zero, z = jnp.zeros(count, jnp.int32), jnp.zeros((count, members, n_var))
        strategies = jax.vmap(Strategy.new)(nobody.x, jnp.ones(count))
        teams = Team(zero, indices(count) % 4, zero, nobody, strategies, z)
        return cls(teams, Minima.new(first, size), jnp.ones(len(PLANS)), jnp.zeros(len(PLANS)))

    def free_slots(self, share: Array, luck: Array) -> Bool[Array, " batch"]:
        """Whole teams give way to the vanguard."""
        count, members = self.teams.z.shape[:2]
        return jnp.repeat(indices(count) + luck < (1 - share) * count, members)

    def prepare(self, vanguard: Vanguard, epsilon: Any, context: Context) -> "Descent":
        return self

    def propose(self, key: Key, free: Array, context: Context) -> tuple[Points, "Descent"]:
        keys, axes = random.split(key, len(self.teams.z)), context.axes
        known = self.minima.nearest(self.teams.best.x, axes)
        unit, teams = jax.vmap(functools.partial(Team.points, axes=axes))(self.teams, keys, known)
        return context.point(unit.reshape(len(free), -1)), self._replace(teams=teams)

    def select(
        self,
        key: Key,
        children: Population,
        own: Array,
        vanguard: Vanguard,
        epsilon: Any,
        context: Context,
    ) -> "Descent":
        count, members = self.teams.z.shape[:2]
        tried = children._replace(x=context.unit(children.x)).only(own).reshape(count, members)
        answered = own.reshape(count, members).sum(-1) > members // 2
        rate = (self.finds + PRIOR_FINDS) / (self.costs + PRIOR_TURNS)
        plans = random.categorical(key, rate / (jnp.asarray(PLANS)[:, 0] + DESCENT_TURNS), count)
        known = self.minima.nearest(self.teams.best.x, context.axes)
        after = functools.partial(Team.after, axes=context.axes)
        teams, found = jax.vmap(after, (0, 0, 0, None, 0))(
            self.teams, tried, known, self.minima, plans
        )
        teams = jax.vmap(where)(answered, teams, self.teams)
        reach = jax.vmap(lambda strategy: strategy.reach)(self.teams.strategy)
        minima = self.minima.with_scale_from(children, ~vanguard.population.feasible[0])
        minima, news = minima.offer(found.only(answered), reach, context.axes)
        used = self.teams.plan == indices(len(PLANS))[:, None]
        fading = 1 - len(own) / (0.5 * context.spent + 4 * len(own))
        return Descent(
            teams,
            minima,
            fading * self.costs + (used & answered).sum(-1),
            fading * self.finds + (used & news).sum(-1),
        )

    def answer(
        self, vanguard: Vanguard, epsilon: Any, context: Context
    ) -> tuple[Population, Array, Array]:
        """The minima within ε of the lowest, each a subset. One that is not yet reached is left
        out, unless the vanguard's best point is on its way there."""
        best = vanguard.population.take(slice(1))
        unit = best._replace(x=context.unit(best.x))
        minima, _ = self.minima.offer(unit, jnp.full(1, NEAR / 10), context.axes)
        chosen, kept = minima.best(epsilon)
        x = context.with_blank_features(context.axes.wrapped(context.point(chosen.x)))
        return chosen._replace(x=x), kept, indices(len(kept))
