"""Final subset selection: picks the answer from the much larger contents of the archives."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.archives.archives import Archives
from jaxmmo.archives.convergence import ConvergenceState
from jaxmmo.archives.diversity import LOCAL_OPTIMUM, DiversityState, dominance_limits
from jaxmmo.archives.subset_labels import SubsetLabelling, Tree
from jaxmmo.kernels import bucketed_archive, coverage, duplicates, truncation
from jaxmmo.kernels.bucketed_archive import CLEARLY_DOMINATED, NON_DOMINATED, REJECTED
from jaxmmo.kernels.distances import masked_mean, safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmin, count, indices, members, ranks_within
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part, number
from jaxmmo.operators.population import Population


class Plan(NamedTuple):
    """Where the solutions of the answer should lie.

    Attributes:
        centres: Their places, in the coordinates of `Context.position`.
        points: A point of the unit box at or near each centre.
        nearest: The candidate that is nearest to each centre.
        tree: The spanning tree of the candidates.
    """

    centres: Float[Array, "pop coordinate"]
    points: Float[Array, "pop axis"]
    nearest: Int[Array, " pop"]
    tree: Tree

    @classmethod
    def blank(cls, archives: Archives, pop_size: int, context: Context) -> "Plan":
        """Zeros with the shapes of a plan."""
        n_rows = len(archives.diversity.whole().used) + archives.convergence.population.size
        n_tests, points = pop_size // 2, jnp.zeros((pop_size, len(context.axes.lower)))
        no, ends = jnp.zeros(n_tests, bool), jnp.zeros((n_tests, 2, context.n_obj))
        tree = Tree(indices(n_rows), indices(n_tests), no, no, ends, points[:n_tests])
        centres = jnp.zeros((pop_size, *context.position(context.lower).shape))
        return cls(centres, points, indices(pop_size), tree)


class SubsetSelection(Part):
    """Picks solutions that are evenly spread in decision space, and leave no gap in the front.

    Farthest-point sampling (Gonzalez 1985) gives the first centres, and k-means moves them.
    Solutions of the convergence archive replace some, where the front would have a gap, and so does
    the best solution in each objective. The answer is the candidate nearest to each centre. In a
    discrete space, all the non-dominated designs are taken first if they fit.

    Args:
        labelling: Finds which solutions belong to the same Pareto subset.
        dominated_radius: The niche radius of a clearly dominated candidate, as a multiple of the
            archive's. A band of such solutions survives just outside the archive's own radius.
        min_neighbours: A clearly dominated candidate needs this many candidates around it, itself
            included. Otherwise it would be picked first, for being far from the rest.
        neighbour_radius: The radius of that count, as a multiple of the usual spacing.
        objective_weight: What spacing in the objectives counts for in the k-means, relative to
            spacing in the variables.
        k_means_rounds: The iterations of the k-means.
        max_gap: How wide a gap in the front may be, relative to that of an even spread. A lower
            value gives more solutions to the front, and fewer to equivalent subsets.
        min_local_size: A dominated subset with fewer solutions than this is left out as a stray.
        max_local_lag: So is one whose every solution is dominated by this multiple of ε in the mean
            of the objectives. It is within ε only because it is nearly the best in one objective.

    Examples:
        >>> selection = mmo.archives.SubsetSelection(objective_weight=2)
        >>> final = mmo.emitters.FinalSelection(selection=selection)
        >>> mmo.Atlas(final=final).final.selection
        SubsetSelection(objective_weight=2.0)
    """

    labelling: SubsetLabelling = SubsetLabelling()
    dominated_radius: float = number(1.4)
    min_neighbours: float = number(3)
    neighbour_radius: float = number(7)
    objective_weight: float = number(0.7)
    k_means_rounds: float = number(12)
    max_gap: float = number(2)
    min_local_size: float = number(3)
    max_local_lag: float = number(1.5)

    def candidates(self, archives: Archives, context: Context) -> DiversityState:
        """The solutions to pick from, after each has been compared with every other.

        They are the rows of the diversity archive, followed by those of the convergence archive.
        """
        archive, best = archives.diversity.whole(), archives.convergence.population
        front = jnp.pad(archives.convergence.front, (len(archive.used), 0))
        pool = archive.take().join(best.only(best.feasible))
        best_status = jnp.where(archives.convergence.front, NON_DOMINATED, CLEARLY_DOMINATED)
        status = jnp.concatenate([archive.status, best_status])
        position, is_behind = context.position(pool.x), status >= CLEARLY_DOMINATED

        limits = dominance_limits(archive, context)
        radius = jnp.where(is_behind, self.dominated_radius, 1) * limits.radius
        now = bucketed_archive.mutual_status(
            position, archive.scale(pool.f), pool.valid, limits._replace(radius=radius)
        )
        used = pool.valid & (now < REJECTED)
        if context.axes.is_discrete:
            used &= ~duplicates.repeats_earlier(duplicates.row_hashes(position), used)
            status = jnp.where(status == LOCAL_OPTIMUM, jnp.where(now > 0, status, now), now)
            is_behind, front = status > NON_DOMINATED, jnp.zeros_like(front)
        neighbours = coverage.neighbour_counts(
            position, used, used & ~is_behind, self.neighbour_radius
        )
        used &= ~is_behind | (neighbours >= self.min_neighbours)
        return archive._replace(x=pool.x.T, f=pool.f.T, used=used | front, status=status)

    def plan(
        self,
        candidates: DiversityState,
        best: ConvergenceState,
        pop_size: int,
        context: Context,
        moves_centres: bool = True,
    ) -> Plan:
        """Places the centres. Without `moves_centres` the k-means is left out."""
        x, f = candidates.position(context), candidates.scale(candidates.f.T).T
        used, rows = candidates.used, truncation.farthest_first(x, candidates.used, pop_size)
        cell = coverage.nearest(x, take_rows(x, rows), True)
        x_spacing, f_spacing = (
            masked_mean(coverage.edge_lengths(a, take_rows(rows, cell)), used) for a in (x, f)
        )
        both = jnp.concatenate(
            [x, self.objective_weight * x_spacing / safe_divisor(f_spacing) * f], 1
        )

        first_of_best = len(x) - best.population.size
        needed = self._fills_gap(best, candidates.take(rows))
        replacement = _replacements(cell[first_of_best:], needed, pop_size)
        rows, is_fixed = (
            jnp.where(replacement < 0, rows, first_of_best + replacement),
            replacement >= 0,
        )
        if context.axes.is_discrete:
            all_optimal, fit = _optimal_designs_first(candidates, x, pop_size)
            rows, is_fixed = jnp.where(fit, all_optimal, rows), is_fixed | fit
        centres = take_rows(both, rows)
        if moves_centres:
            rounds = jnp.asarray(self.k_means_rounds).astype(jnp.int32)
            centres = coverage.k_means(both, used, centres, is_fixed, rounds)
        centres = centres[:, : x.shape[1]]
        nearest = coverage.nearest(centres, x, used)
        # With features or periodic axes, no point need have the coordinates of a centre.
        is_embedded = context.n_features or context.periodic
        points = take_rows(candidates.unit(context), nearest) if is_embedded else centres
        return Plan(
            centres, points, nearest, self.labelling.tree(candidates, pop_size // 2, context)
        )

    def answer(
        self, plan: Plan, tests: Population, candidates: DiversityState, context: Context
    ) -> tuple[Population, Bool[Array, " pop"], Int[Array, " pop"]]:
        """The candidate nearest to each centre, which of those to keep, and each one's subset.

        `tests` has the values at the tree's test points. The candidates may have changed since the
        plan was made. A solution is left out if its own subset clearly dominates it.
        """
        rows = coverage.nearest(plan.centres, candidates.position(context), candidates.used)
        chosen, (low, span, _) = candidates.take(rows), candidates.scale
        is_distinct = chosen.valid & (ranks_within(rows, indices(len(rows))) == 0)
        labels = self.labelling.labels(plan.tree, tests, chosen, candidates.scale)
        subset, f = take_rows(labels, plan.nearest), ((chosen.f - low) / span).T
        behind_any = coverage.largest_dominator_gain(f, f, lambda _: is_distinct)
        behind_own = coverage.largest_dominator_gain(
            f, f, lambda rows: is_distinct & (rows(subset)[:, None] == subset)
        )
        margin = candidates.limits.clear_margin
        kept = is_distinct & (behind_own <= margin)
        is_wanted = kept & (behind_any < self.max_local_lag * candidates.limits.slack)
        sizes, n_wanted = (
            take_rows(jnp.zeros_like(labels).at[subset].add(mask), subset)
            for mask in (kept, is_wanted)
        )
        is_stray = (behind_any > margin) & ((sizes < self.min_local_size) | (n_wanted == 0))
        return chosen, kept & ~is_stray, subset

    def _fills_gap(self, best: ConvergenceState, chosen: Population) -> Bool[Array, " row"]:
        """The rows of the convergence archive that `chosen` leaves a gap for, and its extremes."""
        f, dimension = best.scale(best.population.f), len(best.scale.low) - 1
        gap = self.max_gap / dimension**1.5 * chosen.size ** (-1 / dimension)
        missed = coverage.additive_epsilon(f, best.scale(chosen.f), chosen.valid)
        needed = best.front & (best.indicator > gap / 2) & (missed > gap)
        extremes = argmin(best.population.f.T, best.front)
        needed |= best.front & (indices(len(needed)) == extremes[:, None]).any(0)
        return needed & (jnp.cumsum(needed) <= chosen.size)


def _optimal_designs_first(
    candidates: DiversityState, position: Array, pop_size: int
) -> tuple[Int[Array, " pop"], Bool[Array, ""]]:
    """Every non-dominated candidate and then a spread of the others; and whether those all fit."""
    is_optimal = candidates.used & (candidates.status == NON_DOMINATED)
    n_optimal, place = count(is_optimal), indices(pop_size)
    others = truncation.farthest_first(position, candidates.used & ~is_optimal, pop_size)
    others = take_rows(others, jnp.maximum(place - n_optimal, 0))
    return jnp.where(
        place < n_optimal, members(is_optimal, pop_size), others
    ), n_optimal <= pop_size


def _replacements(cell: Array, needed: Array, pop_size: int) -> Int[Array, " pop"]:
    """For each centre, the needed solution that replaces it, or -1.

    A needed solution replaces the centre of its own `cell`. If several share a cell, the others
    replace the last centres of the farthest-point sampling, which are the least apart.
    """
    row = indices(len(cell))
    own = jnp.where(needed & (cell == indices(pop_size)[:, None]), row, -1).max(-1)
    is_left_over = needed & (take_rows(own, cell) != row)
    turn = jnp.cumsum((own < 0)[::-1])[::-1] - 1
    left_over = take_rows(members(is_left_over, len(cell)), jnp.clip(turn, 0, len(cell) - 1))
    return jnp.where((own < 0) & (turn < count(is_left_over)), left_over, own)
