"""A large bounded archive of the feasible solutions near every wanted subset."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import bucketed_archive, coverage
from jaxmmo.kernels.bucketed_archive import CLEARLY_DOMINATED, NON_DOMINATED, REJECTED
from jaxmmo.kernels.distances import min_and_range, safe_divisor
from jaxmmo.kernels.dominance import non_dominated
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import indices, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

NICHE = 0.25
"""The radius of local dominance, over the rows' spread. A wider one loses near local subsets."""
FINAL_NICHE = 0.35
"""For beaten rows in the answer: a band of them survives just outside the working radius."""
COMPANY, COMPANY_REACH = 3, 7
"""A local subset has so many rows within so many usual spacings. Less loses sparse ones."""
CONE = 0.01
"""The steepest trade-off that counts is about its inverse."""
LEAST_EPSILON = 0.02
"""Equivalent subsets differ by this much through unequal convergence."""
NOTICEABLE = 0.01
"""A row that is beaten by more, in the mean of the objectives, must show it is not on a slope."""
FATIGUE = 0.85
"""What is left of a row's urge after it has bred. More dwells on edges, and less on the middle."""
LOCAL = CLEARLY_DOMINATED + 1
"""The standing of a clearly beaten row once a probe has found a hill before its betters."""


def _beyond(f: Float[Array, "obj n"], slack: Array) -> Bool[Array, " n"]:
    """Far past the front's worst value. A point that ties in one objective is never beaten by ε."""
    return functools.reduce(jnp.maximum, f) > 1.05 + 2 * slack


def is_embedded(context: Context) -> bool:
    """Whether distances are measured in other coordinates than those of the unit box."""
    return bool(context.n_features or context.periodic)


class Chart(NamedTuple):
    x: Float[Array, "var row"]
    f: Float[Array, "obj row"]
    used: Bool[Array, " row"]
    standing: Int[Array, " row"]
    """The worst verdict on it so far, or `LOCAL`. The unbeaten rows give the front's extent."""
    novelty: Float[Array, " row"]
    """Its distance to the rest when it came."""
    urge: Float[Array, " row"]
    """Its novelty, less a share for each time that it has been a parent."""
    low: Float[Array, " obj"]
    scale: Float[Array, " obj"]
    spread: Float[Array, ""]

    @classmethod
    def new(cls, population: Population, width: int, depth: int, context: Context) -> "Chart":
        first = non_dominated(context.values(population), population.feasible)
        rows = indices(width * depth)
        dealt = population.pack(first, len(rows)).take(rows % depth * width + rows // depth)
        low, span = min_and_range(population.f, population.feasible)
        novelty, standing = jnp.full(len(rows), 0.1), jnp.full(len(rows), NON_DOMINATED, jnp.int32)
        held = dealt.x.T, dealt.f.T, dealt.valid, standing, novelty, novelty
        return cls(*held, low, safe_divisor(span), jnp.ones(()))._measured(context)

    def take(self, rows: Array) -> Population:
        x, f, used = take_rows((self.x.T, self.f.T, self.used), rows)
        return Population(x, f, jnp.where(used, 0, jnp.inf))

    def unit(self, context: Context) -> Float[Array, "var row"]:
        lower, upper = context.axes[:2]
        return bucketed_archive.to_unit_box(self.x[: len(lower)], lower, upper)

    def position(self, context: Context) -> Float[Array, "coordinate row"]:
        """The coordinates in which distances between rows are measured."""
        return context.position(self.x.T).T if is_embedded(context) else self.unit(context)

    def scaled(self, f: Float[Array, "obj n"]) -> Float[Array, "obj n"]:
        return bucketed_archive.cone_objectives(f, self.low, self.scale, CONE)

    def _measured(self, context: Context) -> "Chart":
        spread = bucketed_archive.rms_distance(self.position(context), self.used)
        return self._replace(spread=jnp.maximum(spread, 1e-4))

    def most_urgent(self, key: Key, count: int, context: Context) -> Int[Array, " count"]:
        """A parent from each stripe, by urge and luck. The stripes take turns to be first."""
        rows = bucketed_archive.sample_parents(key, self.urge, self.used, count)
        return take_rows(rows, (indices(count) + 7 * context.generation) % count)

    def tired(self, parents: Array, bred: Array) -> "Chart":
        return self._replace(urge=self.urge.at[parents].multiply(jnp.where(bred, FATIGUE, 1)))

    def offer(
        self, children: Population, epsilon: Any, urgent: Any, widest: Array, context: Context
    ) -> "Chart":
        """A solution goes if a near one dominates it, or any one beats it by ε of the extent.

        Rejected children still strike out rows. A surviving child takes a free row of its stripe,
        or that of a less novel solution; with `urgent`, of any. The scale stays within `widest`.
        """
        children = children.take((indices(children.size) + context.generation) % children.size)
        f, g = self.scaled(self.f), self.scaled(children.f.T)
        radius, slack = NICHE * self.spread, jnp.maximum(epsilon, LEAST_EPSILON)
        limits = radius, slack, NOTICEABLE
        squares, back = bucketed_archive.squared_distances_both_ways(
            context.position(children.x), self.position(context).T
        )
        young = bucketed_archive.dominance_status(squares, g, f, self.used, limits)
        # A child equal to a row is turned away, and must not strike out its twin.
        old = bucketed_archive.dominance_status(back, f, g, children.feasible, limits, tie=-1e-30)
        standing = jnp.maximum(self.standing, old)
        used = self.used & (old < REJECTED) & ~((standing > NON_DOMINATED) & _beyond(f, slack))
        enters = (
            children.feasible & (young < REJECTED) & ~((young > NON_DOMINATED) & _beyond(g, slack))
        )
        novelty = jnp.where(
            urgent, radius, jnp.minimum(jnp.sqrt(masked_min(squares, used)), radius)
        )
        bids = jnp.where(enters, jnp.where(urgent, jnp.inf, novelty), -1)
        taken = bucketed_archive.slots_to_replace(jnp.where(used, self.novelty, -1), bids)
        place = functools.partial(bucketed_archive.replace_slots, taken)
        chart = self._replace(
            x=place(children.x.T, self.x),
            f=place(children.f.T, self.f),
            used=place(enters, used),
            standing=place(young, standing),
            novelty=place(novelty, self.novelty),
            urge=place(novelty, self.urge),
        )
        low, span = min_and_range(chart.f.T, chart.used & (chart.standing == NON_DOMINATED))
        return chart._replace(
            low=low, scale=jnp.minimum(safe_divisor(span, self.scale), widest)
        )._measured(context)

    def final(self, leaders: Population, front: Array, epsilon: Any, context: Context) -> "Chart":
        """With the leaders as its last rows, and every row judged by every other.

        A clearly beaten row must also have company: far out and alone, it would be chosen first.
        """
        x, f = (jnp.concatenate([a, b.T], 1) for a, b in ((self.x, leaders.x), (self.f, leaders.f)))
        chart = self._replace(x=x, f=f, used=jnp.concatenate([self.used, leaders.feasible]))
        beaten = jnp.concatenate([self.standing >= CLEARLY_DOMINATED, ~front])
        unit = chart.position(context)
        radius = jnp.where(beaten, FINAL_NICHE, NICHE) * self.spread
        slack = jnp.maximum(epsilon, LEAST_EPSILON)
        used = bucketed_archive.survivors(unit, self.scaled(f), chart.used, radius, slack)
        used &= ~beaten | (
            coverage.neighbour_counts(unit.T, used, used & ~beaten, COMPANY_REACH) >= COMPANY
        )
        return chart._replace(used=used | jnp.pad(front, (len(self.used), 0)))
