"""Finds which solutions of a diversity archive belong to the same Pareto subset."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.archives.diversity import DiversityState
from jaxmmo.archives.objective_scale import ObjectiveScale
from jaxmmo.kernels import coverage
from jaxmmo.kernels.distances import masked_mean
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import indices, ranks_within, sorted_indices
from jaxmmo.operators import hill_valley
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part, number
from jaxmmo.operators.population import Population


class Tree(NamedTuple):
    """A minimum spanning tree of solutions, and the tests that its longest edges need.

    Attributes:
        parent: Each solution's parent in the tree. A root is its own parent.
        edges: The longest edges. An edge is named by its child.
        is_long: Whether a hill on the edge would separate two subsets.
        is_far: Whether the edge is long even compared with the niche radius.
        ends: The objectives at the edge's child and at its parent.
        test_points: The point of the unit box to evaluate on each edge.
    """

    parent: Int[Array, " row"]
    edges: Int[Array, " edge"]
    is_long: Bool[Array, " edge"]
    is_far: Bool[Array, " edge"]
    ends: Float[Array, "edge 2 obj"]
    test_points: Float[Array, "edge axis"]

    def components(self, is_cut: Bool[Array, " edge"]) -> Int[Array, " row"]:
        """The same number for the solutions that stay connected when those edges are cut."""
        parent = jnp.where(is_cut, self.edges, take_rows(self.parent, self.edges))
        return coverage.roots(self.parent.at[self.edges].set(parent))


class SubsetLabelling(Part):
    """Joins solutions by a minimum spanning tree, and cuts it where a test finds a hill.

    `Result.modes()` takes the labels as evidence. Solutions that differ in a binary variable or in
    a choice always get different labels.

    Args:
        test_fraction: How far along an edge it is tested.
        far_radii: A hill counts on an edge that is longer than this many niche radii.
        long_edges: It also counts on one that is longer than this many usual edges. A shorter edge
            may only cut across a bend of one subset.
        min_depth: A test point is a hill if it is this much further behind the front than both
            ends are, in every normalised objective.
        min_excess: It is also a hill if it is this much further behind in their mean.
        large_share: A component with this share of the rows is surely a subset. Solutions on a
            ridge between two such components do not join them.

    Examples:
        >>> labelling = mmo.archives.SubsetLabelling(far_radii=0.5)
        >>> mmo.archives.SubsetSelection(labelling=labelling)
        SubsetSelection(labelling=SubsetLabelling(far_radii=0.5))
    """

    test_fraction: float = number(0.4, most=1)
    far_radii: float = number(0.75)
    long_edges: float = number(40)
    min_depth: float = number(0.01)
    min_excess: float = number(0.02)
    large_share: float = number(0.03, most=1)

    def tree(self, archive: DiversityState, n_tests: int, context: Context) -> Tree:
        """Builds the tree of the solutions, with a test on its `n_tests` longest edges."""
        position, unit = archive.position(context), archive.unit(context)
        parent = coverage.spanning_tree(position, archive.used)
        if any(context.whole) and not context.n_features:
            differs = (context.switches & (unit != take_rows(unit, parent))).any(-1)
            parent = jnp.where(differs, indices(len(parent)), parent)
        length = coverage.edge_lengths(position, parent)
        usual = masked_mean(jnp.sqrt(length), length > 0) ** 2
        edges = sorted_indices(n_tests, -length)
        ends, length = jnp.stack([edges, take_rows(parent, edges)], 1), take_rows(length, edges)
        start, end = take_rows(unit, ends[:, 0]), take_rows(unit, ends[:, 1])
        is_far = length > self.far_radii * archive.limits.radius
        return Tree(
            parent=parent,
            edges=edges,
            is_long=is_far | (length > self.long_edges * usual),
            is_far=is_far,
            ends=archive.take(ends).f,
            test_points=hill_valley.between(start, end, self.test_fraction, context),
        )

    def labels(
        self, tree: Tree, tests: Population, front: Population, scale: ObjectiveScale
    ) -> Int[Array, " row"]:
        """The same number for the solutions of one subset.

        Args:
            tree: From `tree`.
            tests: The values at its test points. One that is empty or infeasible counts as a hill.
            front: The solutions that a point's distance from the front is measured against.
            scale: The normalisation of the objectives.
        """
        # Each of these three measures of height has a row for the tests, and one for each end.
        f = scale(jnp.concatenate([tests.f, tree.ends[:, 0], tree.ends[:, 1]]))
        rivals = scale(front.f)
        depth = jnp.maximum(-coverage.additive_epsilon(f, rivals, front.valid), 0).reshape(3, -1)
        excess = coverage.largest_dominator_gain(f, rivals, lambda _: front.valid).reshape(3, -1)
        total = f.sum(0).reshape(3, -1)
        # Near the front's rim, nothing dominates even a poor point by much. So sums count too.
        bulges = total[0] > (1 - self.test_fraction) * total[1] + self.test_fraction * total[2]
        is_deeper = hill_valley.is_hill(*depth, tolerance=self.min_depth) & bulges
        is_worse = hill_valley.is_hill(*excess, tolerance=self.min_excess) & hill_valley.is_hill(
            *total
        )
        is_cut = tree.is_long & (is_deeper | is_worse | ~tests.feasible)
        return tree.components(is_cut | self._ridges(tree, is_cut, excess[1] - excess[2]))

    def _ridges(self, tree: Tree, is_cut: Array, fall: Array) -> Bool[Array, " edge"]:
        """The edges to cut so that solutions on a ridge stay only with their steepest slope."""
        ends = jnp.stack([tree.edges, take_rows(tree.parent, tree.edges)])
        top, foot = jnp.where(fall > 0, ends, ends[::-1])
        component = tree.components(tree.is_far | is_cut)
        sizes = jnp.zeros_like(component).at[component].add(1)
        ends_in_subset = take_rows(sizes, take_rows(component, foot)) > self.large_share * len(
            sizes
        )
        is_slope = tree.is_far & ~is_cut & ends_in_subset & (abs(fall) > self.min_excess)
        ridge = take_rows(tree.components(is_cut | is_slope), top)
        return is_slope & (ranks_within(ridge, jnp.where(is_slope, -abs(fall), 0)) > 0)
