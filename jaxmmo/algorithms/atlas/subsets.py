"""Which of the chart's rows are connected: its shortest tree, cut wherever a hill is found."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.atlas.chart import NICHE, Chart
from jaxmmo.kernels import coverage
from jaxmmo.kernels.distances import masked_mean
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import indices, ranks_within, sorted_indices
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

WAY = 0.4
"""Where an edge is tested. At the very middle, a periodic landscape has another valley."""
FAR, LONG = 0.75, 40
"""A hill parts subsets only on an edge of so many niche radii, or so many usual edges. A shorter
one may just cut across a bend."""
DEEPER, WORSE = 0.01, 0.02
"""A hill's least height: by how much more it is beaten in every objective, or in their mean."""
LARGE = 0.03
"""The share of the rows that makes a part a subset beyond doubt."""


class Tree(NamedTuple):
    parent: Int[Array, " row"]
    """An edge is named by its child."""
    edges: Int[Array, " edge"]
    """The longest ones, which are tested."""
    long: Bool[Array, " edge"]
    far: Bool[Array, " edge"]
    ends: Float[Array, "edge 2 obj"]
    middles: Population
    """In the unit box. Their values mean nothing until they are `tested`."""
    tested: Bool[Array, " edge"]

    @classmethod
    def bare(cls, parent: Array, tests: int, context: Context) -> "Tree":
        x, f = jnp.zeros((tests, len(context.axes.lower))), jnp.zeros((tests, 2, context.n_obj))
        no = jnp.zeros(tests, bool)
        return cls(parent, parent[:tests], no, no, f, Population(x, f[:, 0], jnp.zeros(tests)), no)

    @classmethod
    def over(cls, chart: Chart, tests: int, context: Context) -> "Tree":
        """Rows that differ in a choice are parted from the start."""
        x = chart.position(context).T
        parent = coverage.spanning_tree(x, chart.used)
        if any(context.whole) and not context.n_features:
            unit = chart.unit(context).T
            switched = (context.switches & (unit != take_rows(unit, parent))).any(-1)
            parent = jnp.where(switched, indices(len(x)), parent)
        length = coverage.edge_lengths(x, parent)
        usual = masked_mean(jnp.sqrt(length), length > 0) ** 2
        edges = sorted_indices(tests, -length)
        ends = chart.take(jnp.stack([edges, take_rows(parent, edges)], 1))
        # Not the very middle, where a periodic landscape has another valley.
        near, far = context.variables(ends.x[:, 0]), context.variables(ends.x[:, 1])
        way = context.unit((1 - WAY) * near + WAY * context.axes.nearest_image(far, near))
        middles = Population(way, ends.f[:, 0], jnp.zeros(tests))
        length = take_rows(length, edges)
        far = length > FAR * NICHE * chart.spread
        long = far | (length > LONG * usual)
        return cls(parent, edges, long, far, ends.f, middles, jnp.zeros(tests, bool))

    def after(self, places: Array, children: Population) -> "Tree":
        """With what was found on the edges at those places. A place past them, or -1, is none."""
        places = jnp.where(places < 0, len(self.edges), places)
        f, violation = self.middles[1:]
        middles = self.middles._replace(
            f=f.at[places].set(children.f, mode="drop"),
            violation=violation.at[places].set(children.violation, mode="drop"),
        )
        return self._replace(middles=middles, tested=self.tested.at[places].set(True, mode="drop"))

    def labels(self, chart: Chart, front: Population) -> Int[Array, " row"]:
        """The same number for rows that are connected, judged against the `front`'s rows."""
        f = jnp.concatenate([self.ends[:, 0], self.ends[:, 1], self.middles.f])
        f, rivals = chart.scaled(f.T), chart.scaled(front.f.T)
        depth = jnp.maximum(-coverage.additive_epsilon(f, rivals, front.valid), 0).reshape(3, -1)
        excess = coverage.largest_dominator_gain(f, rivals, lambda _: front.valid).reshape(3, -1)
        # Nothing beats a poor point on the front's rim by much, so sums are compared too.
        total = f.sum(0).reshape(3, -1)
        bulges = total[2] > (1 - WAY) * total[0] + WAY * total[1]
        hill = (_tops(depth, DEEPER) & bulges) | (_tops(excess, WORSE) & _tops(total, 0))
        cut = self.long & (hill | ~self.middles.feasible | ~self.tested)
        return self._roots(cut | self._ridges(cut, excess[0] - excess[1]))

    def _ridges(self, cut: Array, fall: Array) -> Bool[Array, " edge"]:
        """Rows on a ridge slope down to a subset on both sides. They stay with the steeper."""
        ends = jnp.stack([self.edges, take_rows(self.parent, self.edges)])
        top, foot = jnp.where(fall > 0, ends, ends[::-1])
        parts = self._roots(self.far | cut)
        large = jnp.zeros_like(parts).at[parts].add(1) > LARGE * len(parts)
        slope = self.far & ~cut & take_rows(large, take_rows(parts, foot)) & (abs(fall) > WORSE)
        ridge = take_rows(self._roots(cut | slope), top)
        return slope & (ranks_within(ridge, jnp.where(slope, -abs(fall), 0)) > 0)

    def _roots(self, cut: Bool[Array, " edge"]) -> Int[Array, " row"]:
        parent = jnp.where(cut, self.edges, take_rows(self.parent, self.edges))
        return coverage.roots(self.parent.at[self.edges].set(parent))


def _tops(values: Float[Array, "3 edge"], margin: float) -> Bool[Array, " edge"]:
    """Whether an edge's middle, which comes last, is above both its ends."""
    return values[2] > values[:2].max(0) + margin
