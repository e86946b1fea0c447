"""The diversity archive: a large set of solutions near every Pareto subset that is wanted."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.archives.objective_scale import ObjectiveScale
from jaxmmo.kernels import bucketed_archive, duplicates
from jaxmmo.kernels.bucketed_archive import CLEARLY_DOMINATED, NON_DOMINATED, REJECTED, Limits
from jaxmmo.kernels.distances import min_and_range, safe_divisor
from jaxmmo.kernels.dominance import non_dominated
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import count, indices, masked_min, put
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part, number, size
from jaxmmo.operators.population import Population

LOCAL_OPTIMUM = CLEARLY_DOMINATED + 1
"""The status of a clearly dominated solution, if a hill lies on the way to its dominator."""
DEPTH_MULTIPLE = 8
"""The capacity is a multiple of this times the batch size, so that it divides into equal parts."""

_ROW_FIELDS = "x", "f", "used", "status", "novelty", "priority"
"""The fields of `DiversityState` whose last axis is the rows."""


class Layers(NamedTuple):
    """The equal parts of an archive that is too large to compare a child with all of it.

    Attributes:
        rows: Each of `_ROW_FIELDS` by name, with a leading axis of layers.
        current: The layer that is in use. Its entry in `rows` is out of date.
    """

    rows: dict[str, Any]
    current: Int[Array, ""]


class DiversityState(NamedTuple):
    """The contents of a `DiversityArchive`, or of the layer that is in use if it has several.

    `x` and `f` have the solutions on their last axis, which makes a pass over them faster. `take`
    gives rows as a `Population`.

    Attributes:
        x, f: The solutions. All are feasible.
        used: Which rows hold a solution.
        status: The worst result of `bucketed_archive.dominance_status` that each solution has had,
            or `LOCAL_OPTIMUM`.
        novelty: Each solution's distance to the nearest other when it entered, up to the radius.
        priority: Each solution's claim to be a parent. It starts as the novelty, and emitters lower
            it whenever they use the solution.
        scale: The normalisation of the objectives.
        limits: The niche radius and the margins by which solutions are compared.
        is_final: Whether a child now enters even if it is less novel than what it replaces.
        layers: The rest of an archive that has several layers, or None. `whole` joins them.
    """

    x: Float[Array, "var row"]
    f: Float[Array, "obj row"]
    used: Bool[Array, " row"]
    status: Int[Array, " row"]
    novelty: Float[Array, " row"]
    priority: Float[Array, " row"]
    scale: ObjectiveScale
    limits: Limits
    is_final: Bool[Array, ""]
    layers: Layers | None = None

    def _stacked(self) -> dict[str, Any]:
        """The rows of every layer, with those of the current one brought up to date."""
        assert self.layers is not None
        rows, current = self.layers
        return {name: put(stack, current, getattr(self, name)) for name, stack in rows.items()}

    def _at_layer(self, rows: dict[str, Any], layer: Array) -> "DiversityState":
        return self._replace(**take_rows(rows, layer), layers=Layers(rows, layer))

    def whole(self) -> "DiversityState":
        """The whole archive as a single layer."""
        if self.layers is None:
            return self
        rows: dict[str, Any] = {
            name: jnp.moveaxis(stack, 0, -2).reshape(*stack.shape[1:-1], -1)
            for name, stack in self._stacked().items()
        }
        return self._replace(**rows, layers=None)

    def with_whole(self, **fields: Any) -> "DiversityState":
        """Replaces some fields of the rows in every layer, by arrays like those of `whole`."""
        if self.layers is None:
            return self._replace(**fields)
        rows, current = self.layers
        stacks: dict[str, Any] = {
            name: jnp.moveaxis(array.reshape(*array.shape[:-1], -1, len(self.used)), -2, 0)
            for name, array in fields.items()
        }
        return self._replace(**take_rows(stacks, current), layers=Layers(rows | stacks, current))

    def at_next_layer(self) -> "DiversityState":
        """Puts the current layer aside, and takes up the next."""
        if self.layers is None:
            return self
        rows = self._stacked()
        return self._at_layer(rows, (self.layers.current + 1) % len(rows["used"]))

    def take(self, rows: Array | None = None) -> Population:
        """The solutions in those rows, or in all of them. An unused row is empty."""
        x, f, used = take_rows(
            (self.x.T, self.f.T, self.used), slice(None) if rows is None else rows
        )
        return Population(x, f, jnp.where(used, 0, jnp.inf))

    def unit(self, context: Context) -> Float[Array, "row axis"]:
        """The variables, scaled to the unit box."""
        lower, upper = context.axes[:2]
        return bucketed_archive.to_unit_box(self.x[: len(lower)], lower, upper).T

    def position(self, context: Context) -> Float[Array, "row coordinate"]:
        """The same as `context.position`, and faster where that is the unit box."""
        is_embedded = context.n_features or context.periodic
        return context.position(self.x.T) if is_embedded else self.unit(context)

    def sample(self, key: Key, among: Array, size: int, context: Context) -> Int[Array, " size"]:
        """A row from each of `size` buckets, by its priority times a uniform draw."""
        rows = bucketed_archive.sample_parents(key, self.priority, among, size)
        # An emitter seldom gets every slot, so the buckets take turns with them.
        return take_rows(rows, (indices(size) + 7 * context.generation) % size)

    def without(self, rows: Int[Array, " n"], mask: Bool[Array, " n"]) -> "DiversityState":
        """Removes the solutions in `rows[mask]`."""
        rows = jnp.where(mask, rows, len(self.used))
        return self._replace(used=self.used.at[rows].set(False, mode="drop"))

    def decayed(self, rows: Int[Array, " n"], mask: Array, factor: ArrayLike) -> "DiversityState":
        """Multiplies the priority of `rows[mask]` by a factor, once for each time it is listed."""
        return self._replace(priority=self.priority.at[rows].multiply(jnp.where(mask, factor, 1)))


class DiversityArchive(Part):
    """Keeps feasible solutions that are locally non-dominated, and within ε of the global front.

    A solution is removed if one within the niche radius dominates it, or if any is better by ε in
    every objective. Solutions whose objectives are equal up to rounding do not dominate each other.
    When the archive is full, a child replaces a solution that is nearer to its neighbours.

    In a discrete space a dominated solution never takes the place of a non-dominated one, until
    those fill `max_protected_share` of the rows. If every variable is binary, a choice or a
    permutation, distance says little about how alike two designs are, so only non-dominated designs
    are kept.

    A large archive is divided into layers, which take turns: a generation takes its parents from
    one layer, and its children are compared with that layer and enter it. So each layer covers all
    the subsets by itself, and the time for a child does not grow with the capacity.

    Args:
        rows_per_solution: The capacity, as a multiple of the size of the answer. More rows place
            the answer more evenly, and make every child take longer.
        max_layer_rows: With a greater capacity than this, there are several layers.
        niche_radius: As a share of the root mean square distance between the solutions, as in
            CoMMEA (Li et al. 2023). A wider radius loses local subsets that are near better ones.
        min_epsilon: The least ε that is used. Equivalent subsets differ by about this much, because
            they have not converged equally.
        clear_margin: A solution is clearly dominated if a dominator is better by this much in the
            mean of the normalised objectives.
        cone: A trade-off steeper than about 1 / `cone` does not count, unless the space is
            discrete.
        tie_ulps: Values are equal if they differ by at most this many units in the last place.
        overhang: A dominated solution is removed if an objective is past the front's worst value by
            this much plus 2ε. Without this, one that is best in one objective would always stay.
        max_protected_share: In a discrete space, non-dominated solutions are protected until they
            fill this share of the rows. After that, local subsets can still enter.
        first_novelty: The novelty that the first solutions are given.
        max_span_ratio: The scale is at most this multiple of the `reference` of `add`.

    Examples:
        >>> context = mmo.operators.Context(
        ...     lower=jnp.zeros(1), upper=jnp.ones(1), n_obj=2, normalize=True,
        ...     progress=0.0, remaining=100, generation=0, turn=0,
        ... )
        >>> f = jnp.array([[0.0, 1.0], [1.0, 0.0]])
        >>> first = mmo.operators.Population(jnp.array([[0.0], [0.1]]), f, jnp.zeros(2))
        >>> archive = mmo.archives.DiversityArchive()
        >>> state = archive.init(first, pop_size=2, batch_size=2, epsilon=0.1, context=context)
        >>> state = archive.add(state, first._replace(x=first.x + 0.9), context)
        >>> int(state.used.sum())  # The equivalent designs are kept too.
        4
    """

    rows_per_solution: int = size(8)
    max_layer_rows: int = size(8192, optional=True)
    niche_radius: float = number(0.25)
    min_epsilon: float = number(0.02)
    clear_margin: float = number(0.01)
    cone: float = number(0.01, most=1)
    tie_ulps: float = number(4, least=1)
    overhang: float = number(0.05)
    max_protected_share: float = number(0.75, most=1)
    first_novelty: float = number(0.1)
    max_span_ratio: float = number(4, least=1)

    def init(
        self,
        first: Population,
        pop_size: int,
        batch_size: int,
        epsilon: ArrayLike,
        context: Context,
    ) -> DiversityState:
        """Builds the archive from the non-dominated ones among the first evaluated points.

        Args:
            first: The first points.
            pop_size: The size of the answer that will be drawn from the archive.
            batch_size: The number of children in every call of `add`.
            epsilon: How much worse than the front a solution may be, as a share of its extent.
            context: The run's context.
        """
        # A layer has a bucket for each child of a batch, and each bucket has `depth` rows.
        capacity = self.rows_per_solution * pop_size
        n_layers = -(-capacity // self.max_layer_rows)
        depth = DEPTH_MULTIPLE * -(-capacity // (n_layers * batch_size * DEPTH_MULTIPLE))
        rows = indices(n_layers * batch_size * depth)
        kept = first.pack(non_dominated(context.values(first), first.feasible), len(rows))
        # Consecutive points go to different layers, and within a layer to different buckets.
        layer, row = divmod(rows, batch_size * depth)
        kept = kept.take((row % depth * batch_size + row // depth) * n_layers + layer)
        low, span = min_and_range(first.f, first.feasible)
        cone = jnp.asarray(0 if context.axes.is_discrete else self.cone, float)
        slack = jnp.maximum(epsilon, self.min_epsilon)
        novelty = jnp.full(len(rows), self.first_novelty)
        state = DiversityState(
            x=kept.x.T,
            f=kept.f.T,
            used=kept.valid,
            status=jnp.full(len(rows), NON_DOMINATED, jnp.int32),
            novelty=novelty,
            priority=novelty,
            scale=ObjectiveScale(low, safe_divisor(span), cone),
            limits=Limits(jnp.ones(()), slack, jnp.asarray(self.clear_margin, float), 0 * span),
            is_final=jnp.array(False),
        )
        if n_layers > 1:
            stacks = {
                name: jnp.stack(jnp.split(getattr(state, name), n_layers, -1))
                for name in _ROW_FIELDS
            }
            state = state._at_layer(stacks, jnp.int32(0))
        return self._with_limits(state, context)

    def add(
        self,
        state: DiversityState,
        children: Population,
        context: Context,
        reference: ObjectiveScale | None = None,
    ) -> DiversityState:
        """Compares the children with the current layer, and inserts those that survive.

        Args:
            state: The archive.
            children: `batch_size` evaluated points. Even one that does not enter removes the
                solutions that it rejects.
            context: The run's context.
            reference: Another estimate of the front's extent, such as a convergence archive's. It
                keeps a few far solutions from stretching this archive's scale.
        """
        # The children take turns with the buckets, so that no emitter has buckets of its own.
        children = children.take((indices(children.size) + context.generation) % children.size)
        f, child_f = state.scale(state.f.T), state.scale(children.f)
        limits, position = dominance_limits(state, context), context.position(children.x)
        squares, reverse = bucketed_archive.squared_distances_both_ways(
            position, state.position(context)
        )
        old_status = bucketed_archive.dominance_status(
            reverse, f, child_f, children.feasible, limits
        )
        status = jnp.maximum(state.status, old_status)
        used = state.used & (old_status < REJECTED) & ~self._overhangs(f, status, limits)

        child_status = bucketed_archive.dominance_status(squares, child_f, f, state.used, limits)
        distance = jnp.sqrt(masked_min(squares, used))
        enters = children.feasible & (distance > 0)
        if context.axes.is_discrete:
            among_children = bucketed_archive.mutual_status(position, child_f, enters, limits)
            child_status = jnp.maximum(child_status, among_children)
            enters &= ~duplicates.repeats_earlier(duplicates.row_hashes(position), enters)
        enters &= (child_status < REJECTED) & ~self._overhangs(child_f, child_status, limits)

        radius = state.limits.radius
        novelty = jnp.where(state.is_final, radius, jnp.minimum(distance, radius))
        score, child_score = state.novelty, novelty
        if context.axes.is_discrete:
            is_best = used & (status == NON_DOMINATED)
            bonus = jnp.where(count(is_best) < self.max_protected_share * len(used), 1e3, 0)
            score += bonus * is_best
            child_score += bonus * (child_status == NON_DOMINATED)
        else:
            child_score = jnp.where(state.is_final, jnp.inf, child_score)
        replaced = bucketed_archive.slots_to_replace(
            jnp.where(used, score, -1), jnp.where(enters, child_score, -1)
        )
        insert = functools.partial(bucketed_archive.replace_slots, replaced)
        state = state._replace(
            x=insert(children.x.T, state.x),
            f=insert(children.f.T, state.f),
            used=insert(enters, used),
            status=insert(child_status, status),
            novelty=insert(novelty, state.novelty),
            priority=insert(novelty, state.priority),
        )
        return self._with_limits(self._rescaled(state.at_next_layer(), reference), context)

    def _overhangs(self, f: Float[Array, "obj n"], status: Array, limits: Limits) -> Array:
        worst = functools.reduce(jnp.maximum, f)
        return (status > NON_DOMINATED) & (worst > 1 + self.overhang + 2 * limits.slack)

    def _rescaled(self, state: DiversityState, reference: ObjectiveScale | None) -> DiversityState:
        low, span = min_and_range(state.f.T, state.used & (state.status == NON_DOMINATED))
        span = safe_divisor(span, state.scale.span)
        if reference is not None:
            span = jnp.minimum(span, self.max_span_ratio * reference.span)
        return state._replace(scale=state.scale._replace(low=low, span=span))

    def _with_limits(self, state: DiversityState, context: Context) -> DiversityState:
        """Updates the niche radius and the size of a tie, which follow the solutions."""
        spread = bucketed_archive.rms_distance(state.position(context).T, state.used)
        low, span, _ = state.scale
        ulp = jnp.finfo(span.dtype).eps * (jnp.abs(low) + span) / span
        radius = self.niche_radius * jnp.maximum(spread, 1e-4)
        return state._replace(limits=state.limits._replace(radius=radius, tie=self.tie_ulps * ulp))


def dominance_limits(state: DiversityState, context: Context) -> Limits:
    """The limits for comparing solutions. In a combinatorial space, every dominator is near."""
    if context.axes.is_combinatorial:
        return state.limits._replace(radius=jnp.array(jnp.inf))
    return state.limits
