"""Restarts of an evolution strategy, which find the minima of one objective."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.archives.minima import MinimaState
from jaxmmo.base.trees import where_rows
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.emitters.ma_es import Strategy
from jaxmmo.emitters.scheduler import retention
from jaxmmo.emitters.work_queue import WorkQueue, blank_results, recorded
from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmin, indices, masked_max, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators import hill_valley
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import number, size
from jaxmmo.operators.population import Population

SAMPLING, TESTING, DESCENDING = range(3)
"""The stages of one search."""
_N_SETTINGS = 6
"""Three amounts of sampling, each with a short and a long first step."""


class Search(NamedTuple):
    """One search. In the emitter's state, each array has a leading axis of searches.

    Attributes:
        stage: `SAMPLING`, `TESTING` or `DESCENDING`.
        setting: Which amount of sampling and which first step it uses.
        iterations: While sampling, those so far. While descending, those since the last gain.
        best: Its best point.
        strategy: Its search distribution.
        z: The normal draws of this iteration.
        points: The points of this iteration, in the unit box.
    """

    stage: Int[Array, ""]
    setting: Int[Array, ""]
    iterations: Int[Array, ""]
    best: Population
    strategy: Strategy
    z: Float[Array, "member axis"]
    points: Float[Array, "member axis"]


class RestartState(NamedTuple):
    """The state of a `RestartES`.

    Attributes:
        searches: The searches that are under way.
        queue: Their points, one search after another. It starts again when it reaches its end.
        results: The values of those points so far.
        iterations: For each setting, the recent iterations that it has taken.
        finds: For each setting, the new global minima that it has recently found.
    """

    searches: Search
    queue: WorkQueue
    results: Population
    iterations: Float[Array, " setting"]
    finds: Float[Array, " setting"]


class RestartES(Emitter):
    """Finds minima of one objective by many short runs of MA-ES (Beyer & Sendhoff 2017).

    A search samples the box at random, and starts from its best point. If a hill-valley test shows
    that this point is in the basin of the nearest known minimum, it starts again. Otherwise it
    descends, and adds its minimum to the minima archive. How much to sample and how long a first
    step to take are drawn by which setting has lately found new global minima.

    Args:
        population: The points of an iteration. It is halved for one or two variables, and is at
            most the batch. More see past a rugged landscape, and make a descent cost more.
        max_full_matrix: With more variables than this, a strategy learns only a scale for each.
        sampling_growth: A search samples for 1, this many, or its square of iterations.
        long_step: A long first step, as a share of the distance to the nearest known minimum.
        short_step: A short first step after one iteration of sampling, in the same unit.
        short_step_decay: The factor on the short step for each increase in sampling.
        max_deviation: The greatest deviation of a variable, as a share of the box.
        relative_tolerance: A descent ends when its values differ by this share of their height
            above the lowest minimum. So a poor minimum is not refined.
        tolerance: It also ends when they differ by this share of the objective's scale.
        patience: Or after this many times 10 + 30 D / `population` iterations with no gain.
        repeat_step: Or when its steps are shorter than this, and a better minimum is within them.
        same_steps: A minimum within this many last steps of a known one is the same.
        global_tolerance: A minimum counts as global within this share of the objective's scale.
        prior_finds, prior_iterations: What each setting is credited with before it is tried.
        descent_iterations: About how long a descent takes, for comparing the settings' costs.
        memory: The share of the run so far whose finds count.

    Examples:
        >>> mmo.Atlas(restarts=mmo.emitters.RestartES(population=32))
        Atlas(pop_size=200, restarts=RestartES(population=32))
    """

    population: int = size(16, least=8)
    max_full_matrix: int = size(40)
    sampling_growth: float = number(5.6, least=1)
    long_step: float = number(0.3)
    short_step: float = number(0.12)
    short_step_decay: float = number(0.45)
    max_deviation: float = number(0.3)
    relative_tolerance: float = number(0.02)
    tolerance: float = number(1e-10)
    patience: float = number(3)
    repeat_step: float = number(0.03)
    same_steps: float = number(4)
    global_tolerance: float = number(1e-4)
    prior_finds: float = number(0.3, least=1e-6)
    prior_iterations: float = number(30, least=1e-6)
    descent_iterations: float = number(20)
    memory: float = number(0.5)

    def suits(self, context: Context) -> bool:
        """It needs one objective."""
        return context.n_obj == 1

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> RestartState:
        """Starts enough searches that none has points of two iterations in one generation."""
        n_axes = len(context.axes.lower)
        members = self.population // 2 if n_axes <= 2 else self.population
        members = min(members, sizes.batch)
        # A small batch has a single search, whose iteration ends with the queue.
        n_searches, laps = (1, 1) if members == sizes.batch else (-(-sizes.batch // members) + 1, 2)
        points = random.uniform(key, (n_searches, members, n_axes))
        zero, first_setting = jnp.zeros(n_searches, jnp.int32), indices(n_searches) % 4
        strategies = jax.vmap(self._new_strategy)(points[:, 0], jnp.ones(n_searches))
        best = blank_results(n_searches, context)
        return RestartState(
            searches=Search(zero, first_setting, zero, best, strategies, 0 * points, points),
            queue=WorkQueue.empty(sizes.batch).refilled(laps * n_searches * members),
            results=blank_results(n_searches * members, context),
            iterations=jnp.ones(_N_SETTINGS),
            finds=jnp.zeros(_N_SETTINGS),
        )

    def ask(
        self, key: Key, state: RestartState, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Takes every offered slot."""
        queue, points = state.queue.issue(offered), state.searches.points
        x = take_rows(points.reshape(-1, points.shape[-1]), queue.items % state.results.size)
        return Proposal(context.point(x), queue.taken, state._replace(queue=queue))

    def tell(
        self,
        key: Key,
        state: RestartState,
        archives: Archives,
        feedback: Feedback,
        context: Context,
    ) -> tuple[RestartState, Archives]:
        """Takes a step of each search whose iteration is complete."""
        key_settings, key_points = random.split(key)
        old, minima, n_items = state.searches, archives.minima, state.results.size
        n_searches, members = old.z.shape[:2]
        results = recorded(state.results, state.queue.items % n_items, feedback)
        queue = state.queue.advance(feedback.own)
        last_items = members * indices(n_searches) + members - 1
        is_complete = (
            last_items - state.queue.position
        ) % n_items < queue.position - state.queue.position
        tried = results.reshape(n_searches, members)

        rate = (state.finds + self.prior_finds) / (state.iterations + self.prior_iterations)
        cost = self._sampling_iterations(indices(_N_SETTINGS)) + self.descent_iterations
        settings = random.categorical(key_settings, rate / cost, n_searches)
        step = functools.partial(self._step, minima=minima, context=context)
        new, found = jax.vmap(step)(old, tried, minima.nearest(old.best.x, context), settings)
        last_steps = jax.vmap(lambda strategy: strategy.step_length)(old.strategy)
        is_global = found.f[:, 0] <= minima.lowest + self.global_tolerance * minima.span
        minima, is_new = minima.with_minima(
            found.only(is_complete), self.same_steps * last_steps, context
        )
        new = jax.vmap(functools.partial(self._with_points, context=context))(
            random.split(key_points, n_searches), new, minima.nearest(new.best.x, context)
        )

        uses = old.setting == indices(_N_SETTINGS)[:, None]
        kept = retention(self.memory, len(feedback.own), context)
        return RestartState(
            searches=where_rows(is_complete, new, old),
            queue=queue._replace(position=queue.position % n_items),
            results=tried.only(~is_complete[:, None]).reshape(-1),
            iterations=kept * state.iterations + (uses & is_complete).sum(-1),
            finds=kept * state.finds + (uses & is_new & is_global).sum(-1),
        ), archives._replace(minima=minima)

    def _new_strategy(self, mean: Array, sigma: Array) -> Strategy:
        return Strategy.new(mean, sigma, is_diagonal=len(mean) > self.max_full_matrix)

    def _sampling_iterations(self, setting: Array) -> Array:
        return jnp.round(self.sampling_growth ** (setting // 2))

    def _with_points(self, key: Key, search: Search, known: Population, context: Context) -> Search:
        """Makes the points of a search's next iteration. `known` is its nearest known minimum."""
        members, z = len(search.z), random.materialized_normal(key, search.z.shape)
        fractions = ((indices(members) + 0.6) / (members + 0.4))[:, None]
        ends = context.unit(search.best.x), context.unit(known.x)
        line = hill_valley.between(*ends, fractions, context)
        x = jnp.where(search.stage == TESTING, line, search.strategy.points(z))
        x = jnp.where(search.stage == SAMPLING, random.materialized_uniform(key, z.shape), x)
        return search._replace(z=z, points=jnp.clip(x, *context.axes.walls(0, 1)))

    def _step(
        self,
        search: Search,
        tried: Population,
        known: Population,
        next_setting: Array,
        minima: MinimaState,
        context: Context,
    ) -> tuple[Search, Population]:
        """One search after an iteration, and its minimum: an empty row unless it has converged."""
        cost = jnp.where(tried.feasible, tried.f[:, 0], jnp.inf)
        cost = jnp.where(tried.feasible.any(), cost, tried.violation)
        top = tried.take(argmin(cost))
        has_gained = top.feasible & (top.f[0] < search.best.f[0])
        has_gained |= top.violation < search.best.violation
        best = top.where(has_gained & (search.stage != TESTING), search.best)
        here = context.unit(best.x)
        distance = jnp.linalg.norm(
            here - context.axes.nearest_image(context.unit(known.x), here, 1)
        )
        is_no_better = known.valid & best.feasible & (best.f[0] >= known.f[0])

        has_sampled = search.iterations + 1 >= self._sampling_iterations(search.setting)
        after_sampling = search._replace(
            stage=jnp.where(has_sampled, TESTING, SAMPLING), iterations=search.iterations + 1
        )

        short_step = self.short_step * self.short_step_decay ** (search.setting // 2)
        sigma = jnp.where(search.setting % 2, self.long_step, short_step)
        sigma *= jnp.where(known.valid, distance / len(here) ** 0.5, 0.4)
        strategy = self._new_strategy(here, jnp.minimum(sigma, self.max_deviation))
        after_test = search._replace(
            stage=jnp.int32(DESCENDING), iterations=jnp.int32(0), strategy=strategy
        )
        shares_basin = (search.stage == TESTING) & is_no_better & ~_has_hill(tried, best)
        # No line joins two points that differ on an unordered axis, so the test says nothing.
        shares_basin &= ~(context.variables(best.x != known.x) & context.axes.is_unordered).any()

        strategy = search.strategy.updated(
            search.z, cost, self.max_deviation, context.axes.walls(0, 1)
        )
        waited = jnp.where(has_gained, 0, search.iterations + 1)
        after_descent = search._replace(iterations=waited, strategy=strategy)
        is_descending = search.stage == DESCENDING
        has_converged = is_descending & self._has_converged(after_descent, tried, minima)
        repeats = is_descending & is_no_better & (distance < strategy.step_length)
        repeats &= strategy.step_length < self.repeat_step

        following = where_rows(search.stage == TESTING, after_test, after_sampling)
        following = where_rows(is_descending, after_descent, following)._replace(best=best)
        restarted = following._replace(
            stage=jnp.int32(SAMPLING),
            setting=next_setting,
            iterations=jnp.int32(0),
            best=best.only(jnp.array(False)),
        )
        following = where_rows(has_converged | repeats | shares_basin, restarted, following)
        return following, best.only(has_converged & ~repeats & best.feasible)

    def _has_converged(self, search: Search, tried: Population, minima: MinimaState) -> Array:
        (members, n_axes), f = search.z.shape, tried.f[:, 0]
        eps, low = jnp.finfo(f.dtype).eps, masked_min(f, tried.feasible)
        tolerance = eps * abs(low) + self.tolerance * minima.span
        tolerance = jnp.maximum(self.relative_tolerance * (low - minima.lowest), tolerance)
        is_flat = (tried.feasible.sum() > 2) & (masked_max(f, tried.feasible) - low <= tolerance)
        has_stalled = search.iterations > self.patience * (10 + 30 * n_axes / members)
        return is_flat | has_stalled | (search.strategy.step_length < eps / 8)


def _has_hill(line: Population, start: Population) -> Bool[Array, ""]:
    """Whether a line of points, from `start` to a lower minimum, rises anywhere."""
    height, place = jnp.where(line.feasible, line.f[:, 0], jnp.inf), indices(line.size)
    lowest_before = jnp.minimum(start.f[0], masked_min(height, place < place[:, None]))
    return hill_valley.is_hill(height, lowest_before, -jnp.inf).any()
