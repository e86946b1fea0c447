"""A large bounded archive of the solutions near every wanted subset, and an even choice from it.

Arrays have the archive's rows last, so that each pass over them vectorises. The rows form one
stripe for each child of a batch: a child competes for a row of its stripe, which needs no sort.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import truncation
from jaxmmo.kernels.distances import (
    UNROLLED,
    extent,
    masked_mean,
    nearly_nearest,
    positive,
    squared_distances,
    squares_between,
)
from jaxmmo.kernels.dominance import margins, non_dominated
from jaxmmo.kernels.native import stored
from jaxmmo.kernels.order import argmin, count, indices, least, pick, ranks_within
from jaxmmo.kernels.pairs import Rows, by_rows
from jaxmmo.operators.population import Context, Population

NICHE = 0.25
"""The radius of local dominance, as a share of the root mean square distance between rows."""
FINAL_NICHE = 0.35
"""Wider for the answer: a band of poor points survives just outside the working radius."""
CONE = 0.01
"""Each objective takes on this share of their sum, so that no point survives on a tie alone."""
LEAST_EPSILON = 0.02
"""Equivalent subsets differ by this much through unequal convergence."""
NOTICEABLE = 0.01


UNBEATEN, DOMINATED, DOUBTFUL, LOCAL = range(4)
"""A doubtful row is clearly beaten, and a local one has a hill between itself and its betters."""
_OUT = 4


def _beyond(f: Float[Array, "obj n"], slack: Array) -> Bool[Array, " n"]:
    """Far past the front's worst value. A point that ties in one objective is never beaten by ε."""
    return functools.reduce(jnp.maximum, f) > 1.05 + 2 * slack


def _clearly(f: Float[Array, "obj n"], rivals: Float[Array, "obj m"]) -> Bool[Array, "n m"]:
    """Whether the rival is better by a noticeable amount, in the mean over objectives."""
    mine, theirs = stored((jnp.asarray(sum(f)) / len(f), sum(rivals) / len(f) + NOTICEABLE))
    return theirs < mine[:, None]


class Chart(NamedTuple):
    x: Float[Array, "var row"]
    f: Float[Array, "obj row"]
    used: Bool[Array, " row"]
    standing: Int[Array, " row"]
    """One of the four below. It only rises, and the unbeaten rows give the front's extent."""
    novelty: Float[Array, " row"]
    """Its distance to the rest when it came."""
    urge: Float[Array, " row"]
    """Its novelty, less a share for each time that it has been a parent."""
    low: Float[Array, " obj"]
    scale: Float[Array, " obj"]
    spread: Float[Array, ""]

    @classmethod
    def new(cls, population: Population, stripes: int, depth: int, context: Context) -> "Chart":
        first = non_dominated(context.values(population), population.feasible)
        rows = indices(stripes * depth)
        dealt = population.pack(first, len(rows)).take(rows % depth * stripes + rows // depth)
        low, span = extent(population.f, population.feasible)
        if context.n_obj == 1:  # No front gives a scale, so the better of the first points do.
            f, some = population.f.T, population.feasible
            span = masked_mean(f, some & (f[0] <= masked_mean(f, some))) - low
        novelty, nothing = jnp.full(len(rows), 0.1), jnp.zeros(len(rows), jnp.int32)
        chart = cls(
            dealt.x.T,
            dealt.f.T,
            dealt.valid,
            nothing,
            novelty,
            novelty,
            low,
            positive(span),
            jnp.ones(()),
        )
        return chart._replace(spread=chart._spread(context))

    def take(self, rows: Array) -> Population:
        return Population(
            pick(self.x.T, rows), pick(self.f.T, rows), jnp.where(pick(self.used, rows), 0, jnp.inf)
        )

    def unit(self, context: Context) -> Float[Array, "var row"]:
        return stored(
            (self.x - context.lower[:, None]) / positive(context.upper - context.lower)[:, None]
        )

    def _spread(self, context: Context) -> Array:
        unit = self.unit(context)
        squares = masked_mean(
            (unit - stored(masked_mean(unit, self.used))[:, None]) ** 2, self.used
        )
        return jnp.maximum(jnp.sqrt(2 * squares.sum()), 1e-4)

    def _scaled(self, f: Float[Array, "obj n"]) -> Float[Array, "obj n"]:
        f = stored(jnp.clip((f - self.low[:, None]) / self.scale[:, None], -1e30, 1e30))
        # Clipped, or a front that had shrunk in one objective could never grow back.
        return stored(f + CONE * sum(jnp.clip(f, -1, 2)))

    def offer(
        self, children: Population, epsilon: Any, context: Context, urgent: Any = False
    ) -> "Chart":
        """A solution goes if a near one dominates it, or any one beats it by ε of the extent.

        Rejected children still strike out rows. A surviving child takes a free row of its stripe,
        or that of a less novel solution; with `urgent`, of any.
        """
        stripes = children.size
        children = children.take((indices(stripes) + context.generation) % stripes)
        mine, theirs = self.unit(context), context.position(children.x)
        f, g = self._scaled(self.f), self._scaled(children.f.T)
        radius, slack = stored((NICHE * self.spread, jnp.maximum(epsilon, LEAST_EPSILON)))

        def verdict(squares: Array, f: Array, rivals: Array, judges: Array, tie: float) -> Array:
            margin = margins(f, rivals) + tie
            out = margin >= jnp.where(squares < radius**2, 0, slack)
            beaten = jnp.where(
                margin > 0, jnp.where(_clearly(f, rivals), DOUBTFUL, DOMINATED), UNBEATEN
            )
            return stored(jnp.where(judges, jnp.where(out, _OUT, beaten), UNBEATEN).max(-1))

        squares = squared_distances(theirs, mine.T)
        back = squares.T if len(mine) > UNROLLED else squared_distances(mine.T, theirs)
        # A child equal to a row is turned away, and must not strike out its twin.
        young, old = (
            verdict(squares, g, f, self.used, 0),
            verdict(back, f, g, children.feasible, -1e-30),
        )
        standing = jnp.maximum(self.standing, old)
        used = stored(self.used & (old < _OUT) & ~((standing > UNBEATEN) & _beyond(f, slack)))
        novelty = stored(jnp.minimum(jnp.sqrt(least(squares, used)), radius))
        enters = children.feasible & (young < _OUT) & ~((young > UNBEATEN) & _beyond(g, slack))
        worth = jnp.where(used, self.novelty, -1).reshape(stripes, -1)
        enters &= urgent | (novelty > least(worth))
        taken = stored(jnp.where(enters, argmin(worth), -1))[:, None] == indices(worth.shape[1])

        def place(new: Array, rows: Array) -> Array:
            striped = rows.reshape(*rows.shape[:-1], stripes, -1)
            return jnp.where(taken, new[..., None], striped).reshape(rows.shape)

        novelty = jnp.where(urgent, radius, novelty)
        chart = self._replace(
            x=place(children.x.T, self.x),
            f=place(children.f.T, self.f),
            used=place(enters, used),
            standing=place(young, standing),
            novelty=place(novelty, self.novelty),
            urge=place(novelty, self.urge),
        )
        chart = stored(chart)
        low, span = extent(chart.f.T, chart.used & (chart.standing == UNBEATEN))
        scale = positive(span, self.scale) if context.n_obj > 1 else self.scale
        return chart._replace(low=low, scale=scale, spread=chart._spread(context))

    def nearest_betters(self, rows: Array, squares: Array) -> tuple[Array, Array]:
        """For each of the rows, its nearest clear dominator, and whether it has one."""
        f = self._scaled(self.f)
        mine = stored(pick(f.T, rows).T)
        better = self.used & (margins(mine, f) > 0) & _clearly(mine, f)
        found, apart = nearly_nearest(jnp.where(better, squares, jnp.inf))
        return found, apart < jnp.inf

    def after_probes(self, columns: Array, probes: Population) -> "Chart":
        """The hill-valley test (Ursem 1999) of each stripe's row in `columns`, or of none for -1.

        A probe lay on the way to a better solution. If it is better too, the row was on a slope.
        """
        depth = len(self.used) // probes.size
        tested = self.take(indices(probes.size) * depth + jnp.maximum(columns, 0))
        gain = (tested.f - probes.f) / self.scale
        slope = stored(probes.feasible & (gain.min(-1) > -NOTICEABLE) & (gain.sum(-1) > 0))
        row = columns[:, None] == indices(depth)
        used = self.used & ~(row & slope[:, None]).ravel()
        return self._replace(used=used, standing=jnp.where(row.ravel(), LOCAL, self.standing))

    def pruned(self, epsilon: Any, context: Context) -> "Chart":
        """With every row judged by every other, at the final radius."""
        unit, f = self.unit(context), self._scaled(self.f)
        radius, slack = stored((FINAL_NICHE * self.spread, jnp.maximum(epsilon, LEAST_EPSILON)))

        squares = squares_between(unit.T)

        def wanted(rows: Rows) -> Array:
            limit = jnp.where(squares(rows) < radius**2, 0, slack)
            return count(self.used & (margins(stored(rows(f.T).T), f) > limit)) == 0

        return self._replace(used=self.used & by_rows(wanted, len(self.used)))

    def centres(self, size: int, rounds: int, context: Context) -> Float[Array, "size var"]:
        """Farthest-point sampling, then `rounds` of Lloyd's algorithm."""
        unit = self.unit(context).T
        weight = self.used.astype(unit.dtype)[:, None]

        def recentre(_: Array, centres: Array) -> Array:
            squares = squares_between(unit, centres)
            cell = by_rows(lambda rows: nearly_nearest(squares(rows))[0], len(unit), size)
            held = jax.ops.segment_sum(weight, cell, size)
            return jnp.where(
                held > 0, jax.ops.segment_sum(unit * weight, cell, size) / positive(held), centres
            )

        chosen = pick(unit, truncation.farthest_first(unit, self.used, size))
        return jax.lax.fori_loop(0, rounds, recentre, chosen) if rounds else chosen

    def nearest(self, centres: Array, context: Context) -> tuple[Population, Array]:
        """The row nearest to each centre, and which of those are not repeats."""
        squares = squares_between(centres, self.unit(context).T)
        found = by_rows(
            lambda rows: nearly_nearest(jnp.where(self.used, squares(rows), jnp.inf))[0],
            len(centres),
            len(self.used),
        )
        first = ranks_within(found, indices(len(found))) == 0
        return self.take(found), first & pick(self.used, found)
