"""Fills in the Pareto subsets that the diversity archive has reached, and tests doubtful ones."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.archives.diversity import DEPTH_MULTIPLE, LOCAL_OPTIMUM, DiversityState
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.kernels import bucketed_archive, random
from jaxmmo.kernels.bucketed_archive import CLEARLY_DOMINATED, DOMINATED, NON_DOMINATED
from jaxmmo.kernels.indexing import take_per_row, take_rows
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators import hill_valley
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.parts import Part, number

Points = Float[Array, "slot axis"]


class Parents(NamedTuple):
    """A parent for each slot.

    Attributes:
        rows: Their rows in the diversity archive.
        unit: The whole archive, in the unit box.
        squares: The squared distance from each parent to each row.
    """

    rows: Int[Array, " slot"]
    unit: Float[Array, "row axis"]
    squares: Float[Array, "slot row"]

    @property
    def x(self) -> Points:
        return take_rows(self.unit, self.rows)


class HillValleyTest(Part):
    """Tests whether a dominated solution is on a subset of its own, or only on a slope.

    With many variables a poor solution has no near rival, so local dominance does not remove it.
    Before such a solution may be a parent, one point is evaluated on the way to its nearest
    dominator. If that point is no hill, the solution is removed.

    Args:
        min_fraction, max_fraction: The limits of how far along the way that point lies.
        near_radii: A slightly dominated solution is tested too, if a dominator is within this many
            niche radii. Otherwise a shell of such solutions grows just outside one niche radius.

    Examples:
        >>> mmo.emitters.SubsetFilling(test=mmo.emitters.HillValleyTest(max_fraction=0.4))
        SubsetFilling(test=HillValleyTest(max_fraction=0.4))
    """

    min_fraction: float = number(0.3, most=1)
    max_fraction: float = number(0.5, most=1)
    near_radii: float = number(1.5)

    def points(
        self, key: Key, archive: DiversityState, parents: Parents, context: Context
    ) -> tuple[Points, Bool[Array, " slot"]]:
        """Each parent's test point in the unit box, and which parents need the test."""
        f, status = archive.scale(archive.f.T), take_rows(archive.status, parents.rows)
        is_clear = status == CLEARLY_DOMINATED
        dominators, squares = bucketed_archive.nearest_dominators(
            parents.squares,
            take_rows(f.T, parents.rows).T,
            f,
            archive.used,
            is_clear * archive.limits.clear_margin,
        )
        draw = random.uniform(key, (len(parents.rows), 1))
        fraction = self.min_fraction + draw * (self.max_fraction - self.min_fraction)
        x = hill_valley.between(parents.x, take_rows(parents.unit, dominators), fraction, context)
        is_near = (status == DOMINATED) & (squares < (self.near_radii * archive.limits.radius) ** 2)
        return x, (is_clear & (squares < jnp.inf)) | is_near

    def judged(
        self, archive: DiversityState, rows: Array, is_tested: Array, feedback: Feedback
    ) -> DiversityState:
        """Removes the tested rows that are on a slope, and marks the others as having passed.

        One that was only slightly dominated is probably on an equivalent subset, so it counts as
        non-dominated until a new solution dominates it.
        """
        # The dominator is lower in every objective, so the tested solution is the higher end.
        rise = (feedback.children.f - archive.take(rows).f) / archive.scale.span
        is_hill = hill_valley.is_hill(rise, 0, 0, tolerance=archive.limits.clear_margin).any(-1)
        is_hill |= (rise.sum(-1) >= 0) | ~feedback.children.feasible
        tested_rows = jnp.where(is_tested, rows, len(archive.used))
        was_slight = take_rows(archive.status, rows) <= DOMINATED
        passed = jnp.where(was_slight, NON_DOMINATED, LOCAL_OPTIMUM)
        status = archive.status.at[tested_rows].set(passed, mode="drop")
        return archive.without(rows, is_tested & ~is_hill)._replace(status=status)


class FillingState(NamedTuple):
    """Each slot's parent, and whether its point is that parent's hill-valley test."""

    parents: Int[Array, " slot"]
    is_test: Bool[Array, " slot"]


class SubsetFilling(Emitter):
    """Makes children along the subsets in the diversity archive, most often at their edges.

    A solution that entered far from the others has a high priority as a parent. Most steps are made
    from the parent's neighbours, so they follow a subset whatever its direction. The steps that no
    share below names go along the line through the parent and one neighbour.

    Args:
        test: Checks dominated parents first. With None, they are all trusted.
        decay: What is left of a parent's priority after each child. More dwells longer on edges.
        axis_share: The share of steps in one variable.
        jump_share: The share of jumps by the difference between two other parents, or of uniform
            crossovers with one. These find subsets that repeat a pattern.
        difference_share: The share of steps by the difference between two neighbours.
        centring_share: With many variables, the share of steps to about the mean of the neighbours.
            These make a thick subset thinner, and cut across a bend.
        max_axis_step, min_axis_step: Half the steps in one variable have a log-uniform deviation
            within these limits. The other half have the parent's priority.
        extrapolation: A step along a line goes up to this many spacings away from the neighbour.
        jitter: The greatest normal noise on a step, as a share of the distance to the neighbour.
        jitter_power: The noise is that times a uniform draw to this power, so it is mostly small.
        max_lone_step, min_lone_step: The limits of the normal step, as multiples of the parent's
            priority, that is taken if the drawn neighbour is outside the niche radius.

    Examples:
        >>> mmo.Atlas(filling=mmo.emitters.SubsetFilling(test=None))
        Atlas(pop_size=200, filling=SubsetFilling(test=None))
    """

    test: HillValleyTest | None = HillValleyTest()
    decay: float = number(0.85, most=1)
    axis_share: float = number(0.25, most=1)
    jump_share: float = number(0.05, most=1)
    difference_share: float = number(0.25, most=1)
    centring_share: float = number(0.45, most=1)
    max_axis_step: float = number(0.5, least=1e-30)
    min_axis_step: float = number(1.2e-3, least=1e-30)
    extrapolation: float = number(3)
    jitter: float = number(0.3)
    jitter_power: float = number(4)
    max_lone_step: float = number(1.5, least=1e-30)
    min_lone_step: float = number(0.37, least=1e-30)

    def suits(self, context: Context) -> bool:
        """It needs several objectives, and some variable that can take small steps."""
        return context.n_obj > 1 and not context.axes.is_combinatorial

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> FillingState:
        """Nothing is remembered from one generation to the next."""
        return FillingState(jnp.zeros(sizes.batch, jnp.int32), jnp.zeros(sizes.batch, bool))

    def ask(
        self, key: Key, state: FillingState, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Takes every offered slot, once the archive has a solution."""
        key_parents, key_steps, key_test = random.split(key, 3)
        archive = archives.diversity
        rows = archive.sample(key_parents, archive.used, len(offered), context)
        # A step needs neighbours in the variables, so features play no part here.
        unit = archive.unit(context)
        embedded = context.axes.embedded(unit, period=1)
        squares = bucketed_archive.materialized_squared_distances(
            take_rows(embedded, rows), embedded
        )
        parents = Parents(rows, unit, squares)

        x, is_test = self._children(key_steps, archive, parents, context), jnp.zeros_like(offered)
        if self.test:
            test_points, is_test = self.test.points(key_test, archive, parents, context)
            x = jnp.where(is_test[:, None], test_points, x)
        return Proposal(context.point(x), offered & archive.used.any(), FillingState(rows, is_test))

    def tell(
        self,
        key: Key,
        state: FillingState,
        archives: Archives,
        feedback: Feedback,
        context: Context,
    ) -> tuple[FillingState, Archives]:
        """Lowers the priority of the parents, and judges those that were tested."""
        archive = archives.diversity.decayed(
            state.parents, feedback.own & ~state.is_test, self.decay
        )
        if self.test:
            archive = self.test.judged(
                archive, state.parents, feedback.own & state.is_test, feedback
            )
        return state, archives._replace(diversity=archive)

    def _children(
        self, key: Key, archive: DiversityState, parents: Parents, context: Context
    ) -> Points:
        """A child of each parent, in the unit box."""
        key_pair, key_others, key_draws, key_normal, key_mix = random.split(key, 5)
        x, priority = parents.x, take_rows(archive.priority, parents.rows)[:, None]
        n_slots, n_axes = x.shape
        kind, u, v, w = random.materialized_uniform(key_draws, (4, n_slots, 1))
        normal = random.materialized_normal(key_normal, x.shape)

        # The parent itself stands in for any neighbour that is outside the niche radius.
        near, squares = bucketed_archive.neighbours(parents.squares, archive.used, DEPTH_MULTIPLE)
        near = jnp.where(squares < archive.limits.radius**2, near, parents.rows[:, None])
        pair = [take_per_row(near, i) for i in distinct_pair(key_pair, DEPTH_MULTIPLE, (n_slots,))]
        a, b = (context.axes.nearest_image(take_rows(parents.unit, i), x, 1) for i in pair)
        mean = context.axes.nearest_image(take_rows(parents.unit, near), x[:, None], 1).mean(1)
        p, q = (take_rows(x, i) for i in random.randint(key_others, n_slots, (2, n_slots)))

        deviation = jnp.where(
            w < 0.5, priority, random.log_uniform(v, self.min_axis_step, self.max_axis_step)
        )
        on_axis = x + (indices(n_axes) == (u * n_axes).astype(jnp.int32)) * deviation * normal
        crossed = jnp.where(random.materialized_uniform(key_mix, x.shape) < 0.5, x, p)
        jumped = jnp.where(v < 0.5, x + p - q, crossed)
        spacing = jnp.sqrt(((a - x) ** 2).mean(-1, keepdims=True))
        noise = self.jitter * w**self.jitter_power * normal * spacing
        by_difference = x + (0.5 + u) * (a - b) + noise
        on_line = a + u * (1 + self.extrapolation) * (x - a) + noise
        centred = mean + (u - 0.5) * (x - mean)
        lone_step = priority * random.log_uniform(v, self.min_lone_step, self.max_lone_step)
        alone = x + lone_step * normal / n_axes**0.5

        is_centred = kind > 1 - self.centring_share * (1 - 2 / n_axes)
        is_difference = kind < self.axis_share + self.jump_share + self.difference_share
        child = jnp.where(is_centred, centred, jnp.where(is_difference, by_difference, on_line))
        child = jnp.where((pair[0] == parents.rows)[:, None], alone, child)
        child = jnp.where(kind < self.axis_share + self.jump_share, jumped, child)
        return jnp.where(kind < self.axis_share, on_axis, child)
