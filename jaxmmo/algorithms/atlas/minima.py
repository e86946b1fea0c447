"""The minima of one objective that have been found, poor ones too, so that none is sought twice."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels import coverage
from jaxmmo.kernels.distances import masked_mean, safe_divisor
from jaxmmo.kernels.order import argmax, argmin, masked_min, sorted_indices
from jaxmmo.operators.axes import Axes
from jaxmmo.operators.population import Population

ROWS_PER_SOLUTION = 4
"""More remember more of the poor minima, and every turn takes longer."""
APART = 2e-3
"""Minima that are nearer than this share of the box, or than a few last moves, are one."""


def _mean_of_better(f: Array, among: Array) -> Array:
    """Minus infinity if there are none. Rounding can put the mean of equal values below them."""
    better = among & (f <= jnp.maximum(masked_mean(f, among), masked_min(f, among)))
    return jnp.where(among.any(), masked_mean(f, better), -jnp.inf)


class Minima(NamedTuple):
    found: Population
    """In the unit box."""
    typical: Float[Array, ""]
    """The mean of the first points that were better than average. It sets the scale."""

    @classmethod
    def new(cls, first: Population, size: int) -> "Minima":
        """If no first point is feasible, the others show how high the landscape is."""
        rows = jnp.zeros(ROWS_PER_SOLUTION * size, jnp.int32)
        measured = first.valid & (first.f[:, 0] != 0)  # A precheck leaves the objective at 0.
        counted = jnp.where(first.feasible.any(), first.feasible, measured)
        return cls(first.take(rows).only(rows > 0), _mean_of_better(first.f[:, 0], counted))

    def with_scale_from(self, points: Population, none_was_feasible: Array) -> "Minima":
        """The first feasible points raise `typical`, if the infeasible ones lay lower."""
        raised = jnp.maximum(self.typical, _mean_of_better(points.f[:, 0], points.feasible))
        return self._replace(typical=jnp.where(none_was_feasible, raised, self.typical))

    @property
    def lowest(self) -> Array:
        return masked_min(self.found.f[:, 0], self.found.valid)

    @property
    def scale(self) -> Array:
        return safe_divisor(self.typical - self.lowest)

    def nearest(self, x: Array, axes: Axes) -> Population:
        """The nearest minimum to each point, with its periodic values on the near side."""
        rows = coverage.nearest(
            axes.embedded(x, 1), axes.embedded(self.found.x, 1), self.found.valid
        )
        nearest = self.found.take(rows)
        return nearest._replace(x=axes.nearest_image(nearest.x, x, 1))

    def offer(
        self, new: Population, reach: Array, axes: Axes
    ) -> tuple["Minima", Bool[Array, " n"]]:
        """With the valid ones added; and which of those are both new and as good as the best."""

        def add(carry: tuple[Population, Array, Array]) -> tuple[Population, Array, Array]:
            found, waiting, news = carry
            i = argmax(waiting.astype(jnp.int32))
            one = new.take(i)
            x = axes.nearest_image(found.x, one.x, 1)
            squares = jnp.where(found.valid, ((x - one.x) ** 2).sum(-1), jnp.inf)
            same = squares.min() < jnp.maximum(4 * reach[i], APART) ** 2
            cost = jnp.where(found.valid, found.f[:, 0], jnp.inf)
            row = jnp.where(same, argmin(squares), argmax(cost))
            found = found.put(row, one.where(one.f[0] < cost[row], found.take(row)))
            good = ~same & (one.f[0] <= self.lowest + 1e-4 * self.scale)
            return found, waiting.at[i].set(False), news.at[i].set(good)

        start = self.found, new.feasible, jnp.zeros(new.size, bool)
        found, _, news = jax.lax.while_loop(lambda c: c[1].any(), add, start)
        return self._replace(found=found), news

    def best(self, epsilon: Any) -> tuple[Population, Array]:
        size = self.found.size // ROWS_PER_SOLUTION
        chosen = self.found.take(sorted_indices(size, self.found.violation, self.found.f[:, 0]))
        return chosen, chosen.valid & (chosen.f[:, 0] <= self.lowest + epsilon * self.scale)
