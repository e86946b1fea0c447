"""The end of a run: where the answer should lie, and the points that tell its subsets apart."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.atlas.chart import NOTICEABLE, Chart, is_embedded
from jaxmmo.algorithms.atlas.subsets import Tree
from jaxmmo.algorithms.atlas.vanguard import Vanguard
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import coverage, truncation
from jaxmmo.kernels.distances import masked_mean, safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import count, indices, members, ranks_within
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

FRONT_WEIGHT = 0.7
"""What spacing in objectives counts for in the k-means, beside spacing in variables."""
FEWEST_LOCAL = 3
"""A beaten subset with fewer solutions is left out, as more likely a stray."""


class Landing(NamedTuple):
    centres: Float[Array, "pop var"]
    """In the coordinates of `Chart.position`."""
    home: Int[Array, " pop"]
    """The tree's row that is nearest each centre."""
    tree: Tree
    points: Float[Array, "pop var"] | None = None
    """The point of the unit box that is evaluated for each centre. It is None if the centres are in
    the unit box themselves. Otherwise no point need have a centre's coordinates."""

    @classmethod
    def empty(cls, rows: int, size: int, context: Context) -> "Landing":
        x = jnp.zeros((size, context.position(context.lower).shape[-1]))
        points = jnp.zeros((size, len(context.axes.lower))) if is_embedded(context) else None
        tree = Tree.bare(indices(rows), size // 2, context)
        return cls(x, jnp.zeros(size, jnp.int32), tree, points)

    @property
    def targets(self) -> Points:
        """The centres come last, so that no other point takes their rows of the chart."""
        points = self.centres if self.points is None else self.points
        return jnp.concatenate([self.tree.middles.x, points])

    @classmethod
    def planned(
        cls, chart: Chart, vanguard: Vanguard, size: int, rounds: Any, context: Context
    ) -> "Landing":
        """Centres that are even in the variables, but for those that the front cannot spare."""
        x, f = chart.position(context).T, chart.scaled(chart.f).T
        used, even = chart.used, truncation.farthest_first(x, chart.used, size)
        cell = coverage.nearest(x, take_rows(x, even), True)
        dx, df = (
            masked_mean(coverage.edge_lengths(a, take_rows(even, cell)), used) for a in (x, f)
        )
        both = jnp.concatenate([x, FRONT_WEIGHT * dx / safe_divisor(df) * f], 1)
        # The vanguard's rows are the chart's last.
        needed, first = vanguard.needed_beside(chart.take(even), size), len(x) - len(vanguard.lead)
        pin = _pins(cell[first:], needed, size)
        centres = take_rows(both, jnp.where(pin < 0, even, first + pin))
        centres = coverage.k_means(both, used, centres, pin >= 0, rounds)[:, : x.shape[1]]
        home = coverage.nearest(centres, x, used)
        points = take_rows(chart.unit(context).T, home) if is_embedded(context) else None
        return cls(centres, home, Tree.over(chart, size // 2, context), points)

    def answer(self, chart: Chart, context: Context) -> tuple[Population, Array, Array]:
        """The row nearest each centre, which of those to keep, and each one's subset."""
        rows = coverage.nearest(self.centres, chart.position(context).T, chart.used)
        chosen = chart.take(rows)
        wanted = chosen.valid & (ranks_within(rows, indices(len(rows))) == 0)
        subset = take_rows(self.tree.labels(chart, chosen), self.home)
        f = ((chosen.f - chart.low) / chart.scale).T
        beaten = coverage.largest_dominator_gain(f, f, lambda _: wanted) > NOTICEABLE
        at_home = coverage.largest_dominator_gain(
            f, f, lambda rows: wanted & (rows(subset)[:, None] == subset)
        )
        kept = wanted & (at_home <= NOTICEABLE)
        sizes = take_rows(jnp.zeros_like(self.tree.parent).at[subset].add(kept), subset)
        return chosen, kept & ~(beaten & (sizes < FEWEST_LOCAL)), subset


def _pins(cell: Array, needed: Array, size: int) -> Int[Array, " size"]:
    """The needed leader that replaces each centre, or -1: one from its own cell if there is any.

    Leaders that share a cell replace the last centres, which are the least apart.
    """
    leader = indices(len(cell))
    own = jnp.where(needed & (cell == indices(size)[:, None]), leader, -1).max(-1)
    rest = needed & (take_rows(own, cell) != leader)
    turn = jnp.cumsum((own < 0)[::-1])[::-1] - 1
    spare = take_rows(members(rest, len(cell)), jnp.clip(turn, 0, len(cell) - 1))
    return jnp.where((own < 0) & (turn < count(rest)), spare, own)
