"""Multistart local search on weighted sums of the objectives, which finds new Pareto subsets."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.base.trees import where_rows
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.emitters.quasi_newton import N_TRIALS, Descent, QuasiNewton
from jaxmmo.emitters.starts import Starts
from jaxmmo.emitters.work_queue import WorkQueue, blank_results, recorded
from jaxmmo.kernels import coverage, random
from jaxmmo.kernels.distances import masked_mean
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import count, indices, members
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import only_if
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import number, size
from jaxmmo.operators.population import Population

STENCIL, TRIALS, VERTEX = range(3)
"""The phases of an iteration of `QuasiNewton`. All the descents go through them together."""


class Search(NamedTuple):
    """One of the searches that run side by side. It starts a new descent when the last has ended.

    Attributes:
        descent: The current descent.
        is_active: Whether it is under way.
        iterations, reweightings: Its iterations with these weights, and its changes of weights.
    """

    descent: Descent
    is_active: Bool[Array, ""]
    iterations: Int[Array, ""]
    reweightings: Int[Array, ""]


class LocalSearchState(NamedTuple):
    """The state of a `LocalSearch`.

    Attributes:
        searches: The searches, along a leading axis.
        phase: `STENCIL`, `TRIALS` or `VERTEX`.
        order: The searches that have points in this phase, in the order of the queue.
        queue: Those points.
        stencils, trials: Their results so far, one search after another.
        spent: The evaluations that the emitter has used.
        ruggedness: The share of recent descents that ended behind the front.
    """

    searches: Search
    phase: Int[Array, ""]
    order: Int[Array, " search"]
    queue: WorkQueue
    stencils: Population
    trials: Population
    spent: Int[Array, ""]
    ruggedness: Float[Array, ""]


class LocalSearch(Emitter):
    """Runs many independent descents, each on a random weighted sum of the objectives.

    A descent does not care that another subset converges sooner, so it finds subsets that a
    population would lose. One that ends near the front gets new weights and goes on along its
    subset, which gives `SubsetFilling` the direction of that subset. Otherwise it starts again.

    Args:
        method: The method of a descent.
        starts: Draws each descent's starting point and weights.
        max_searches: The most descents that run side by side.
        max_variables: Their number times that of the variables is at most this, to bound memory.
        budget_share: No descent starts once the emitter has used this share of the run's budget.
        last_start: Nor does any start after this share of the run, unless nothing is feasible yet.
        last_step: The share of the run at which all descents stop.
        usual_iterations, iterations_per_variable: A descent is expected to take the first number of
            iterations, plus the second for each variable, up to twice the number of BFGS pairs.
        rounds: So many descents run side by side that the budget has room for this many in turn.
            There is always one, since even a descent that cannot finish improves its point.
        patience: A descent is given up after this multiple of the expected iterations.
        reweightings: How often a descent that ends near the front gets new weights.
        repeat_radius: A descent that is behind the front, or infeasible, is given up if the nearest
            solution of the diversity archive is within this share of the niche radius, and better
            than every point of its stencil. It would only find a known subset again.
        miss_lag: A descent that ends this far behind the front counts towards the ruggedness.
        ruggedness_rate: The weight of each descent in that running mean.
        needed_descents: Before any descent has ended, the ruggedness is this divided by the number
            of descents that the budget can pay for, and at most 1. So it is high if few can finish.

    Examples:
        >>> mmo.Atlas(local_search=mmo.emitters.LocalSearch(budget_share=0.6))
        Atlas(pop_size=200, local_search=LocalSearch(budget_share=0.6))
    """

    method: QuasiNewton = QuasiNewton()
    starts: Starts = Starts()
    max_searches: int = size(32)
    max_variables: int = size(2048)
    budget_share: float = number(0.4, most=1)
    last_start: float = number(0.65, most=1)
    last_step: float = number(0.8, most=1)
    usual_iterations: float = number(15, least=1)
    iterations_per_variable: float = number(1.5)
    rounds: float = number(3, least=0.01)
    patience: float = number(5)
    reweightings: float = number(1)
    repeat_radius: float = number(0.5)
    miss_lag: float = number(0.01)
    ruggedness_rate: float = number(0.35, most=1)
    needed_descents: float = number(1.5)

    def suits(self, context: Context) -> bool:
        """It needs several objectives, and some variable that can take small steps."""
        return context.n_obj > 1 and not context.axes.is_combinatorial

    def init(
        self, key: Key, archives: Archives, sizes: Sizes, context: Context
    ) -> LocalSearchState:
        """No search is active yet. They start when the first generation has been told."""
        n_axes = len(context.axes.lower)
        n_searches = max(min(self.max_searches, self.max_variables // n_axes), 1)
        start = jax.vmap(functools.partial(self._started, archives=archives, context=context))
        shapes = jax.eval_shape(start, random.split(key, n_searches))
        return LocalSearchState(
            searches=jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes),
            phase=jnp.int32(STENCIL),
            order=indices(n_searches),
            queue=WorkQueue.empty(sizes.batch),
            stencils=blank_results(n_searches * 2 * n_axes, context, keeps_x=False),
            trials=blank_results(n_searches * N_TRIALS, context),
            spent=jnp.int32(0),
            ruggedness=jnp.minimum(self.needed_descents / self._affordable_descents(context), 1),
        )

    def ask(
        self,
        key: Key,
        state: LocalSearchState,
        archives: Archives,
        offered: Array,
        context: Context,
    ) -> Proposal:
        """Takes the offered slots until the points of this phase have all been issued."""
        may_step = (context.progress < self.last_step) | ~archives.diversity.used.any()
        state = state._replace(queue=state.queue.issue(offered & may_step))
        search, place = _issued(state, context)
        descents, (lower, upper) = state.searches.descent, context.axes[:2]
        at, width = take_rows((descents.at.x, descents.width), search)
        side, axis = _side_and_axis(place, context)
        up, down = self.method.offsets(at, width[:, None], context)
        offset = jnp.where(side[:, None] == 0, up, down) * (axis[:, None] == indices(len(lower)))
        stencil = context.variables(at) + offset * (upper - lower)
        trials = take_rows(
            descents.trials.reshape(-1, len(lower)), search * N_TRIALS + place % N_TRIALS
        )
        return Proposal(
            jnp.where(state.phase == STENCIL, stencil, trials), state.queue.taken, state
        )

    def tell(
        self,
        key: Key,
        state: LocalSearchState,
        archives: Archives,
        feedback: Feedback,
        context: Context,
    ) -> tuple[LocalSearchState, Archives]:
        """Records the results, and begins the next phase when the queue is done."""
        search, place = _issued(state, context)
        side, axis = _side_and_axis(place, context)
        of_stencil = feedback.own & (state.phase == STENCIL)
        if context.one_hot:  # Rounding now and then resets a choice, which spoils a difference.
            is_same = feedback.children.x == take_rows(state.searches.descent.at.x, search)
            of_stencil &= (context.variables(is_same) | ~context.axes.is_unordered).all(-1)
        of_trials = feedback.own & (state.phase != STENCIL)
        stencil_rows = (2 * search + side) * len(context.axes.lower) + axis
        state = state._replace(
            queue=state.queue.advance(feedback.own),
            stencils=recorded(state.stencils, stencil_rows, feedback._replace(own=of_stencil)),
            trials=recorded(
                state.trials, search * N_TRIALS + place, feedback._replace(own=of_trials)
            ),
            spent=state.spent + count(feedback.own),
        )
        may_start = self._may_start(state, archives, context)
        is_due = state.queue.is_done & (may_start | state.searches.is_active).any()
        advance = functools.partial(self._next_phase, key, may_start, archives, context)
        state = only_if(is_due, advance, state)
        return state, archives._replace(ruggedness=state.ruggedness)

    def _expected_iterations(self, context: Context) -> float:
        n_axes = min(len(_ordered_axes(context)), 2 * self.method.pairs)
        return self.usual_iterations + self.iterations_per_variable * n_axes

    def _affordable_descents(self, context: Context) -> Array:
        cost = self._expected_iterations(context) * _points_in_phases(context).sum()
        return self.budget_share * (context.spent + context.remaining) / cost + 1e-9

    def _may_start(self, state: LocalSearchState, archives: Archives, context: Context) -> Array:
        """For each search, whether it may start a new descent now."""
        allowance = self.budget_share * (context.spent + context.remaining)
        n_wanted = jnp.maximum(self._affordable_descents(context) / self.rounds, 1)
        is_early = (context.progress < self.last_start) & (state.spent < allowance)
        return (indices(len(state.order)) < n_wanted) & (is_early | ~archives.diversity.used.any())

    def _next_phase(
        self,
        key: Key,
        may_start: Array,
        archives: Archives,
        context: Context,
        state: LocalSearchState,
    ) -> LocalSearchState:
        searches, n_searches = state.searches, len(state.order)
        trials = state.trials.reshape(n_searches, N_TRIALS)

        def after_stencil() -> tuple[Search, Array]:
            stencils = state.stencils.reshape(n_searches, 2, len(context.axes.lower))
            lag, repeats = self._compared_with_archives(
                searches.descent, stencils, archives, context
            )
            step = functools.partial(self._after_stencil, archives=archives, context=context)
            keys = random.split(key, n_searches)
            new, has_ended = jax.vmap(step)(keys, searches, stencils, may_start, lag, repeats)
            missed = masked_mean((lag > self.miss_lag).astype(float), has_ended)
            kept = (1 - self.ruggedness_rate) ** count(has_ended)
            return new, kept * state.ruggedness + (1 - kept) * missed

        def after_trials() -> tuple[Search, Array]:
            step = jax.vmap(functools.partial(self.method.after_trials, context=context))
            return searches._replace(descent=step(searches.descent, trials)), state.ruggedness

        def after_vertex() -> tuple[Search, Array]:
            step = jax.vmap(lambda one, own: self.method.after_vertex(one, own.take(0), context))
            return searches._replace(descent=step(searches.descent, trials)), state.ruggedness

        phases = [after_stencil, after_trials, after_vertex]
        searches, ruggedness = jax.lax.switch(state.phase, phases)
        phase, nothing = (state.phase + 1) % 3, jnp.array(False)
        has_points = searches.is_active & (searches.descent.at.valid | (phase == TRIALS))
        n_points = count(has_points) * jnp.asarray(_points_in_phases(context))[phase]
        return state._replace(
            searches=searches,
            ruggedness=ruggedness,
            phase=phase,
            order=members(has_points, n_searches),
            queue=state.queue.refilled(n_points),
            stencils=state.stencils.only(nothing),
            trials=state.trials.only(nothing),
        )

    def _compared_with_archives(
        self, descents: Descent, stencils: Population, archives: Archives, context: Context
    ) -> tuple[Float[Array, " search"], Bool[Array, " search"]]:
        """How far each descent is behind the front, and which are coming to a known subset."""
        best, known, at = archives.convergence, archives.diversity, descents.at
        front = best.scale(best.population.f)
        lag = -coverage.additive_epsilon(best.scale(at.f), front, best.population.feasible)
        here = context.position(at.x)
        nearest = known.take(coverage.nearest(here, known.position(context), known.used))
        distance = jnp.linalg.norm(context.position(nearest.x) - here, axis=-1)
        is_close = distance < self.repeat_radius * known.limits.radius
        # The archive may hold a point of the descent's own stencil, which is no reason to give up.
        # The factor keeps a rounding error from making that point better than itself.
        own_best = jnp.minimum(jax.vmap(Descent.rise)(descents, stencils).min((1, 2)), 0)
        is_better = jax.vmap(Descent.rise)(descents, nearest) < 1.001 * own_best
        lag = jnp.where(at.feasible, lag, jnp.inf)
        return lag, is_close & is_better & (lag > known.limits.clear_margin)

    def _after_stencil(
        self,
        key: Key,
        search: Search,
        stencil: Population,
        may_start: Array,
        lag: Array,
        repeats: Array,
        archives: Archives,
        context: Context,
    ) -> tuple[Search, Bool[Array, ""]]:
        """One search goes on, gets new weights, or starts again. Also says if a descent ended."""
        descent, span = search.descent, archives.diversity.scale.span
        has_ended = self.method.has_converged(descent, stencil, span, context)
        has_ended |= search.iterations > self.patience * self._expected_iterations(context)
        is_near_front = lag < archives.diversity.limits.slack
        is_reweighted = has_ended & is_near_front & (search.reweightings < self.reweightings)
        # The new weights have the size of the old ones, so that the BFGS pairs still hold.
        weights = self.starts.weights(key, context) / span * (descent.weights * span).sum()
        weights = jnp.where(is_reweighted, weights, descent.weights)
        going_on = Search(
            descent=self.method.after_stencil(descent, stencil, weights, context),
            is_active=search.is_active,
            iterations=jnp.where(is_reweighted, 0, search.iterations + 1),
            reweightings=search.reweightings + is_reweighted,
        )
        restarted = self._started(key, archives, context)._replace(is_active=may_start)
        stops = (has_ended & ~is_reweighted) | (repeats & (search.reweightings == 0))
        following = where_rows(search.is_active & ~stops, going_on, restarted)
        return following, search.is_active & has_ended & (search.reweightings == 0)

    def _started(self, key: Key, archives: Archives, context: Context) -> Search:
        key_weights, key_points, key_width = random.split(key, 3)
        weights = self.starts.weights(key_weights, context)
        draw = functools.partial(
            self.starts.point, weights=weights, archives=archives, context=context
        )
        points = context.point(jax.vmap(draw)(random.split(key_points, N_TRIALS)))
        descent = self.method.start(
            key_width, points, weights / archives.diversity.scale.span, context
        )
        return Search(descent, jnp.array(True), jnp.int32(0), jnp.int32(0))


def _ordered_axes(context: Context) -> np.ndarray:
    """The axes that have points in the stencil."""
    return np.flatnonzero(~context.axes.is_unordered)


def _points_in_phases(context: Context) -> np.ndarray:
    """The number of points that one search has in each phase."""
    return np.array([2 * len(_ordered_axes(context)), N_TRIALS, 1], np.int32)


def _issued(state: LocalSearchState, context: Context) -> tuple[Array, Array]:
    """For each slot, the search that its point belongs to, and its place among that one's."""
    n_points = jnp.asarray(_points_in_phases(context))[state.phase]
    items = jnp.maximum(state.queue.items, 0)
    return take_rows(state.order, items // n_points), items % n_points


def _side_and_axis(place: Array, context: Context) -> tuple[Array, Array]:
    """Which point of a stencil has this place. Side 0 is upwards."""
    axes = _ordered_axes(context)
    return place % 2, take_rows(jnp.asarray(axes, jnp.int32), place // 2 % len(axes))
