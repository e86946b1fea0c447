"""A team scouts for a start, tests that its basin is new, and descends to the minimum."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.atlas.minima import Minima
from jaxmmo.algorithms.atlas.strategies import WIDEST, Strategy
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmin, indices, masked_max, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators.axes import Axes
from jaxmmo.operators.population import Population

SCOUTING, TESTING, DESCENDING = range(3)
PLANS = ((1, 0.1), (1, 0.35), (6, 0.07), (6, 0.35), (32, 0.02), (32, 0.2))
"""Turns of scouting, and the first move's length over the distance to the nearest known minimum."""
HOPE = 0.02
"""A descent ends when its points differ by this share of its distance from the lowest minimum."""
FINEST = 1e-10
"""Or by this share of the objective's scale. Less spends the budget on digits."""
PATIENCE = 3
"""Times the usual wait of an evolution strategy for a gain. Less gives up on rugged ground."""
NEAR = 0.03
"""A descent with shorter moves, and a known minimum within them, is only repeating that one."""


def where(mask: Array, a: Any, b: Any) -> Any:
    return jax.tree.map(lambda p, q: jnp.where(mask, p, q), a, b)


class Team(NamedTuple):
    """One team. `best` is in the unit box."""

    stage: Int[Array, ""]
    plan: Int[Array, ""]
    turns: Int[Array, ""]
    """While scouting, the turns so far; while descending, those since the last gain."""
    best: Population
    strategy: Strategy
    z: Float[Array, "member var"]

    def points(self, key: Key, known: Population, axes: Axes) -> tuple[Points, "Team"]:
        size = len(self.z)
        z = random.materialized_normal(key, self.z.shape)
        way = ((indices(size) + 0.6) / (size + 0.4))[:, None]
        line = self.best.x + way * (known.x - self.best.x)
        x = jnp.where(self.stage == TESTING, line, self.strategy.points(z))
        x = jnp.where(self.stage == SCOUTING, random.materialized_uniform(key, z.shape), x)
        return jnp.clip(x, *axes.walls(0, 1)), self._replace(z=z)

    def after(
        self, tried: Population, known: Population, minima: Minima, plan: Array, axes: Axes
    ) -> tuple["Team", Population]:
        """The team once its points are known, and the minimum that it has reached, if any.

        `known` is the nearest known minimum, and `plan` the one to follow if it starts again.
        """
        cost = jnp.where(tried.feasible, tried.f[:, 0], jnp.inf)
        cost = jnp.where(tried.feasible.any(), cost, tried.violation)
        top = tried.take(argmin(cost))
        lower = top.feasible & (top.f[0] < self.best.f[0])
        gained = (top.violation < self.best.violation) | lower
        best = top.where(gained & (self.stage != TESTING), self.best)
        apart = jnp.sqrt(((best.x - axes.nearest_image(known.x, best.x, 1)) ** 2).sum())
        turns, stride = take_rows(jnp.asarray(PLANS), self.plan)

        stage = jnp.where(self.turns + 1 < turns, SCOUTING, TESTING)
        scouted = self._replace(stage=stage, best=best, turns=self.turns + 1)
        step = stride * jnp.where(known.valid, apart / len(best.x) ** 0.5, 0.4)
        strategy = Strategy.new(best.x, jnp.minimum(step, WIDEST))
        tested = self._replace(stage=jnp.int32(DESCENDING), turns=jnp.int32(0), strategy=strategy)
        strategy = self.strategy.after(self.z, cost, axes.walls(0, 1))
        waited = jnp.where(gained, 0, self.turns + 1)
        moved = self._replace(best=best, turns=waited, strategy=strategy)

        descending, testing = self.stage == DESCENDING, self.stage == TESTING
        settled = descending & moved._settled(tried, minima)
        repeats = known.valid & (best.f[0] >= known.f[0]) & (apart < strategy.reach)
        repeats &= descending & (strategy.reach < NEAR)
        ended = settled | repeats | (testing & self._shares_basin(tried, known))
        team = where(descending, moved, where(testing, tested, scouted))
        nobody, zero = best.only(jnp.array(False)), jnp.int32(0)
        anew = team._replace(stage=jnp.int32(SCOUTING), plan=plan, turns=zero, best=nobody)
        return where(ended, anew, team), best.only(settled & ~repeats & best.feasible)

    def _shares_basin(self, line: Population, known: Population) -> Array:
        """The hill-valley test (Ursem 1999): the way to the known minimum never rises."""
        f, level, place = line.f[:, 0], self.best.f[0], indices(line.size)
        before = jnp.minimum(level, masked_min(f, line.feasible & (place < place[:, None])))
        falls = (line.feasible & (f <= before)).all()
        return falls & known.valid & self.best.feasible & (level >= known.f[0])

    def _settled(self, tried: Population, minima: Minima) -> Array:
        (size, n_var), f = self.z.shape, tried.f[:, 0]
        eps, low = jnp.finfo(f.dtype).eps, masked_min(f, tried.feasible)
        enough = jnp.maximum(HOPE * (low - minima.lowest), eps * abs(low) + FINEST * minima.scale)
        flat = (tried.feasible.sum() > 2) & (masked_max(f, tried.feasible) - low <= enough)
        stalled = self.turns > PATIENCE * (10 + 30 * n_var / size)
        return flat | stalled | (self.strategy.reach < eps / 8)
