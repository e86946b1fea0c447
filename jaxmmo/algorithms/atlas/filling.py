"""Children of the chart's rows: moves that fill a subset in, and probes that test a poor row."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.atlas.chart import LOCAL, NICHE, NOTICEABLE, Chart
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import bucketed_archive, random
from jaxmmo.kernels.indexing import take_per_row, take_rows
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.axes import Axes
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.population import Population

NEIGHBOURS = 8
"""More of them reach further along a subset, and follow its bends less well."""
AXIS, LEAP, DIFFERENCE = 0.25, 0.3, 0.55
"""Where each move's share of the children ends. The line move has the rest."""
CENTRING = 0.33
"""The share that go to their neighbours' mean, given many variables. That thins a thick subset,
and cuts across a bend."""


class Parents(NamedTuple):
    rows: Int[Array, " n"]
    charted: Float[Array, "row var"]
    """The whole chart, in the unit box."""
    squares: Float[Array, "n row"]

    @classmethod
    def drawn(cls, key: Key, chart: Chart, count: int, context: Context) -> "Parents":
        rows, charted = chart.most_urgent(key, count, context), chart.unit(context).T
        # A move needs neighbours in the variables, so features play no part here.
        around = context.axes.embedded(charted, period=1)
        squares = bucketed_archive.materialized_squared_distances(take_rows(around, rows), around)
        return cls(rows, charted, squares)

    @property
    def x(self) -> Points:
        return take_rows(self.charted, self.rows)


def fill_in(key: Key, chart: Chart, parents: Parents, axes: Axes) -> Points:
    """A child for each parent. Most steps follow its neighbours, and so the subset's shape."""
    key_pair, key_others, key_numbers, key_normal, key_mix = random.split(key, 5)
    x, step = parents.x, take_rows(chart.urge, parents.rows)[:, None]
    count, n_var = x.shape
    near, squares = bucketed_archive.neighbours(parents.squares, chart.used, NEIGHBOURS)
    near = jnp.where(squares < (NICHE * chart.spread) ** 2, near, parents.rows[:, None])
    first, second = (take_per_row(near, i) for i in distinct_pair(key_pair, NEIGHBOURS, (count,)))
    a, b = take_rows(parents.charted, first), take_rows(parents.charted, second)
    a, b = axes.nearest_image(a, x, 1), axes.nearest_image(b, x, 1)
    p, q = (take_rows(x, i) for i in random.randint(key_others, count, (2, count)))
    kind, u, v, w = random.materialized_uniform(key_numbers, (4, count, 1))
    z, mix = (
        random.materialized_normal(key_normal, x.shape),
        random.materialized_uniform(key_mix, x.shape),
    )

    one_axis = indices(n_var) == (u * n_var).astype(jnp.int32)
    axis = x + one_axis * z * jnp.where(w < 0.5, step, 0.5 * jnp.exp(-6 * v))
    leap = jnp.where(v < 0.5, x + p - q, jnp.where(mix < 0.5, x, p))
    along = jnp.where(kind < DIFFERENCE, (0.5 + u) * (a - b), (4 * u - 3) * (a - x))
    jitter = 0.3 * w**4 * z * jnp.sqrt(((a - x) ** 2).mean(-1, keepdims=True))
    blind = step * z * jnp.exp(1.4 * v - 1) / n_var**0.5
    guided = x + jnp.where((first == parents.rows)[:, None], blind, along + jitter)
    middle = axes.nearest_image(take_rows(parents.charted, near), x[:, None], 1).mean(1)
    centred = (kind > 1 - CENTRING * (1 - 2 / n_var)) & (first != parents.rows)[:, None]
    guided = jnp.where(centred, middle + (u - 0.5) * (x - middle), guided)
    return jnp.where(kind < AXIS, axis, jnp.where(kind < LEAP, leap, guided))


def probes(
    key: Key, chart: Chart, parents: Parents, context: Context
) -> tuple[Points, Bool[Array, " n"]]:
    """A point on each parent's way to its nearest better, and which parents need that test."""
    f, x = chart.scaled(chart.f), parents.x
    better, found = bucketed_archive.nearest_dominators(
        parents.squares, take_rows(f.T, parents.rows).T, f, chart.used, NOTICEABLE
    )
    doubtful = take_rows(chart.standing, parents.rows) == bucketed_archive.CLEARLY_DOMINATED
    # Not the very middle, where a periodic landscape has another valley.
    way = jnp.where(context.switches, 0, 0.3 + 0.2 * random.uniform(key, (len(x), 1)))
    target = context.axes.nearest_image(take_rows(parents.charted, better), x, 1)
    return x + way * (target - x), doubtful & found


def after_probes(chart: Chart, rows: Int[Array, " n"], found: Population) -> Chart:
    """The hill-valley test (Ursem 1999) of each of the rows, or of none for -1.

    A probe lay on the way to a better solution. If it is better too, the row was on a slope.
    """
    gain = (chart.take(jnp.maximum(rows, 0)).f - found.f) / chart.scale
    slope = found.feasible & (gain.min(-1) > -NOTICEABLE) & (gain.sum(-1) > 0)
    rows = jnp.where(rows < 0, len(chart.used), rows)
    return chart._replace(
        used=chart.used.at[jnp.where(slope, rows, len(chart.used))].set(False, mode="drop"),
        standing=chart.standing.at[rows].set(LOCAL, mode="drop"),
    )
