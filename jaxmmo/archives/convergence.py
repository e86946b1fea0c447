"""The convergence archive: a small set of the solutions that best cover the Pareto front."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.archives.objective_scale import ObjectiveScale
from jaxmmo.kernels import coverage
from jaxmmo.kernels.distances import masked_mean, min_and_range, safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import ranks, sorted_indices
from jaxmmo.operators import penalties
from jaxmmo.operators.parts import Part, number, size
from jaxmmo.operators.population import Population


class ConvergenceState(NamedTuple):
    """The contents of a `ConvergenceArchive`.

    Attributes:
        population: The solutions, best first.
        indicator: Each solution's additive ε-indicator: how much worse it could get in every
            objective before a better-ranked solution dominated it. It is -∞ if it is infeasible.
        scale: The normalisation of the objectives.
    """

    population: Population
    indicator: Float[Array, " row"]
    scale: ObjectiveScale

    @property
    def front(self) -> Bool[Array, " row"]:
        """The feasible solutions that no other dominates."""
        return self.population.feasible & (self.indicator > 0)


class Improvement(NamedTuple):
    """How much each child improves a convergence archive, as a share of the front's extent.

    Attributes:
        advance: The most by which it is better than a solution of the front that it dominates, in
            the mean of the objectives. While no solution is feasible, it measures the violation.
        gain: The same, plus a reward for filling a gap in the front.
    """

    advance: Float[Array, " child"]
    gain: Float[Array, " child"]


class ConvergenceArchive(Part):
    """Keeps the solutions that best cover the front, wherever they lie in decision space.

    Solutions are ordered by the sum of their normalised objectives. Each is then scored by the
    additive ε-indicator against those before it, and the highest scores survive. Most rows put
    feasibility first. The others are kept for their objectives alone, which lets a search cross
    infeasible regions.

    Args:
        capacity: The number of solutions. More hold the front in finer detail, and take longer.
        cone: A trade-off that is steeper than about 1 / `cone` does not count as one.
        feasible_ratio: How many rows put feasibility first, for each row that ignores it.
        max_improvement: The most that one child counts for in `improvement`, once a solution is
            feasible. Until then every child counts for at least this much.
        gap_weight: What filling a gap in the front counts for, relative to advancing it.
        typical_rows: The front and this many of the best rows show the usual size of an objective.
        max_extent: The scale is at most this multiple of that usual size, so that a few far
            solutions do not compress the rest.

    Examples:
        >>> f = jnp.array([[0.0, 1.0], [1.0, 0.0], [2.0, 2.0]])
        >>> points = mmo.operators.Population(x=f, f=f, violation=jnp.zeros(3))
        >>> archive = mmo.archives.ConvergenceArchive(capacity=4)
        >>> state = archive.add(archive.init(points), points._replace(f=f + 1))
        >>> state.population.f[state.front].tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """

    capacity: int = size(128, least=2)
    cone: float = number(1e-3, most=1)
    feasible_ratio: float = number(2)
    max_improvement: float = number(0.1)
    gap_weight: float = number(0.1)
    typical_rows: float = number(24)
    max_extent: float = number(3, least=1)

    def init(self, first: Population) -> ConvergenceState:
        """Builds the archive from the first evaluated points."""
        low = min_and_range(first.f, first.valid)[0]
        above = first.f.T - low[:, None]
        counted = first.valid & ~penalties.is_marked(first) & (above > 0)
        # A geometric mean is not thrown off by a few huge values.
        span = jnp.exp(masked_mean(jnp.log(above + 1e-30), counted))
        empty = first.pack(jnp.zeros(first.size, bool), self.capacity)
        scale = ObjectiveScale(low, safe_divisor(span), jnp.asarray(self.cone, float))
        return self.add(ConvergenceState(empty, jnp.zeros(self.capacity), scale), first)

    def add(self, state: ConvergenceState, children: Population) -> ConvergenceState:
        """Keeps the best of the archive's solutions and the children."""
        pool = state.population.join(children)
        f = state.scale(pool.f)
        # A point that a precheck turned away has no objectives.
        has_objectives = pool.feasible | (pool.valid & (pool.f != 0).any(-1))
        indicator, unconstrained = _indicator(f, pool.feasible), _indicator(f, has_objectives)
        strict_rank = ranks(pool.violation, -indicator)
        relaxed_rank = ranks(-unconstrained, pool.violation)
        # The offset keeps the best two of the strict ranking in the first two rows.
        rank = jnp.minimum(strict_rank, self.feasible_ratio * relaxed_rank + 1.5)
        rows = sorted_indices(self.capacity, rank)

        # A solution that is non-dominated by a hair does not count towards the front's extent.
        front = jnp.where((indicator > 0).any(), indicator, unconstrained) > 1e-4
        typical = front | (has_objectives & (strict_rank < self.typical_rows))
        scale = self._rescaled(state.scale, pool.f, front, typical)
        return ConvergenceState(pool.take(rows), take_rows(indicator, rows), scale)

    def improvement(self, state: ConvergenceState, children: Population) -> Improvement:
        """Measures how much each child would improve the archive. Call it before `add`."""
        old = state.population
        f, child_f = state.scale(old.f), state.scale(children.f)
        advance = coverage.largest_dominator_gain(
            -child_f, -f, lambda rows: state.front & rows(children.feasible)[:, None]
        )
        gap = jnp.where(children.feasible, coverage.additive_epsilon(child_f, f, old.feasible), 0)
        gain = advance + self.gap_weight * jnp.maximum(gap, 0)
        # Until a solution is feasible, a child counts for the share of the violation that it loses.
        relief = jnp.nan_to_num(1 - children.violation / safe_divisor(old.violation[0]))
        relief = jnp.maximum(relief, 0) + self.max_improvement
        relief = jnp.where(old.feasible[0] | ~children.valid, 0, relief)
        return Improvement(
            *(jnp.minimum(a, self.max_improvement) + relief for a in (advance, gain))
        )

    def _rescaled(
        self, old: ObjectiveScale, f: Float[Array, "n obj"], front: Array, typical: Array
    ) -> ObjectiveScale:
        """The front's extent. An objective in which the front has collapsed keeps its old scale."""
        low, span = min_and_range(f, front)
        usual = masked_mean(jnp.clip((f - low).T, 0, 2 * old.span[:, None]), typical)
        span = jnp.minimum(span, self.max_extent * usual)
        return old._replace(low=low, span=jnp.where(span > 1e-3 * old.span, span, old.span))


def _indicator(f: Float[Array, "obj n"], among: Bool[Array, " n"]) -> Float[Array, " n"]:
    """The ε-indicator of the points in `among`. A copy of a better-ranked point goes last."""
    indicator = coverage.additive_epsilon_to_better_ranked(f, among)
    return jnp.where(among, jnp.where(indicator == 0, -1e30, indicator), -jnp.inf)
