"""Restarts of an evolution strategy, which find the minima of one objective."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.archives.minima import MinimaState
from jaxmmo.base.trees import where_rows
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes, retention
from jaxmmo.emitters.ma_es import Strategy, spread
from jaxmmo.emitters.start_sampling import SPARSE, Record, Sample, StartSampling
from jaxmmo.emitters.work_queue import WorkQueue, blank_results, recorded
from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmin, indices, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators import hill_valley
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import number, size
from jaxmmo.operators.population import Population

SAMPLING, TESTING, DESCENDING = range(3)
"""The stages of one search."""


class Search(NamedTuple):
    """One search. In the emitter's state, each array has a leading axis of searches.

    Attributes:
        stage: `SAMPLING`, `TESTING` or `DESCENDING`.
        sample: Where it looks for its start.
        iterations: While sampling, those so far. While descending, those since the last gain.
        best: Its best point.
        strategy: Its search distribution.
        z: The normal draws of this iteration.
        points: The points of this iteration, in the unit box.
    """

    stage: Int[Array, ""]
    sample: Sample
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
        record: How each kind of sample has lately done.
    """

    searches: Search
    queue: WorkQueue
    results: Population
    record: Record


class RestartES(Emitter):
    """Finds minima of one objective by many short runs of MA-ES (Beyer & Sendhoff 2017).

    A search draws a sample, and starts from its best point. If a hill-valley test shows that this
    point is in the basin of the nearest known minimum, it starts again. Otherwise it descends, and
    adds its minimum to the minima archive. A descent that levels off too high for the answer is
    given up early.

    Args:
        sampling: Draws each search's sample, and sets its first step.
        population: The points of an iteration. It is halved for one or two variables, and is at
            most the batch. More see past a rugged landscape, and make a descent cost more.
        max_full_matrix: With more variables than this, a strategy learns only a scale for each.
        max_deviation: The greatest root mean square deviation of the variables, in the unit box.
        relative_tolerance: A descent ends when its values differ by this share of their height
            above the lowest minimum. So a local minimum is refined less than a global one.
        tolerance: It also ends when they differ by this share of the objective's scale.
        patience: Or after this many times 10 + 30 D / `population` iterations with no gain.
        give_up: A descent is given up when its values differ by less than this, over D + 2, times
            their height above the highest wanted minimum. While a strategy converges to a wanted
            minimum, they differ by about ten times as much.
        repeat_step: Or when its steps are shorter than this, and a better minimum is within them.
        same_steps: A minimum within this many last steps of a known one is the same.
        memory: The share of the run so far whose finds count.

    Examples:
        >>> mmo.Atlas(restarts=mmo.emitters.RestartES(population=32))
        Atlas(pop_size=200, restarts=RestartES(population=32))
    """

    sampling: StartSampling = StartSampling()
    population: int = size(16, least=8)
    max_full_matrix: int = size(40)
    max_deviation: float = number(0.3)
    relative_tolerance: float = number(0.02)
    tolerance: float = number(1e-9)
    patience: float = number(3)
    give_up: float = number(3.5)
    repeat_step: float = number(0.03)
    same_steps: float = number(4)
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
        zero = jnp.zeros(n_searches, jnp.int32)
        sparse = Sample(zero + SPARSE, points[:, 0], jnp.zeros(n_searches))
        strategies = jax.vmap(self._new_strategy)(points[:, 0], jnp.ones(n_searches))
        best = blank_results(n_searches, context)
        return RestartState(
            searches=Search(zero, sparse, zero, best, strategies, 0 * points, points),
            queue=WorkQueue.empty(sizes.batch).refilled(laps * n_searches * members),
            results=blank_results(n_searches * members, context),
            record=Record.blank(),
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
        key_samples, key_points = random.split(key)
        old, minima, n_items = state.searches, archives.minima, state.results.size
        n_searches, members = old.z.shape[:2]
        results = recorded(state.results, state.queue.items % n_items, feedback)
        queue = state.queue.advance(feedback.own)
        last_items = members * indices(n_searches) + members - 1
        is_complete = (
            last_items - state.queue.position
        ) % n_items < queue.position - state.queue.position
        tried = results.reshape(n_searches, members)

        draw = functools.partial(
            self.sampling.draw, record=state.record, minima=minima, context=context
        )
        samples = jax.vmap(draw)(random.split(key_samples, n_searches))
        step = functools.partial(self._step, minima=minima, context=context)
        new, found = jax.vmap(step)(old, tried, minima.nearest(old.best.x, context), samples)
        last_steps = jax.vmap(lambda strategy: strategy.step_length)(old.strategy)
        is_global = minima.is_global(found)
        minima, is_new = minima.with_minima(
            found.only(is_complete), self.same_steps * last_steps, context
        )
        new = jax.vmap(functools.partial(self._with_points, context=context))(
            random.split(key_points, n_searches), new, minima.nearest(new.best.x, context)
        )

        kept = retention(self.memory, len(feedback.own), context)
        return RestartState(
            searches=where_rows(is_complete, new, old),
            queue=queue._replace(position=queue.position % n_items),
            results=tried.only(~is_complete[:, None]).reshape(-1),
            record=state.record.updated(old.sample.kind, is_complete, is_new & is_global, kept),
        ), archives._replace(minima=minima)

    def _new_strategy(self, mean: Array, sigma: Array) -> Strategy:
        return Strategy.new(mean, sigma, is_diagonal=len(mean) > self.max_full_matrix)

    def _with_points(self, key: Key, search: Search, known: Population, context: Context) -> Search:
        """Makes the points of a search's next iteration. `known` is its nearest known minimum."""
        members, z = len(search.z), random.materialized_normal(key, search.z.shape)
        fractions = ((indices(members) + 0.6) / (members + 0.4))[:, None]
        ends = context.unit(search.best.x), context.unit(known.x)
        line = hill_valley.between(*ends, fractions, context)
        x = jnp.where(search.stage == TESTING, line, search.strategy.points(z))
        x = jnp.where(search.stage == SAMPLING, self.sampling.points(key, search.sample, z), x)
        return search._replace(z=z, points=jnp.clip(x, *context.axes.walls(0, 1)))

    def _step(
        self,
        search: Search,
        tried: Population,
        known: Population,
        next_sample: Sample,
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

        has_sampled = search.iterations + 1 >= self.sampling.iterations(search.sample.kind)
        after_sampling = search._replace(
            stage=jnp.where(has_sampled, TESTING, SAMPLING), iterations=search.iterations + 1
        )

        # While no minimum is known, the distance is the usual one between two points of the box.
        reach = jnp.where(known.valid, distance, (len(here) / 6) ** 0.5)
        sigma = self.sampling.first_deviation(search.sample, reach)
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
        repeats = is_no_better & (distance < strategy.step_length)
        repeats &= strategy.step_length < self.repeat_step
        is_given_up = is_descending & (repeats | self._is_too_high(strategy, tried, minima))

        following = where_rows(search.stage == TESTING, after_test, after_sampling)
        following = where_rows(is_descending, after_descent, following)._replace(best=best)
        restarted = following._replace(
            stage=jnp.int32(SAMPLING),
            sample=next_sample,
            iterations=jnp.int32(0),
            best=best.only(jnp.array(False)),
        )
        following = where_rows(has_converged | is_given_up | shares_basin, restarted, following)
        return following, best.only(has_converged & ~is_given_up & best.feasible)

    def _has_converged(self, search: Search, tried: Population, minima: MinimaState) -> Array:
        (members, n_axes), f = search.z.shape, tried.f[:, 0]
        eps, low = jnp.finfo(f.dtype).eps, masked_min(f, tried.feasible)
        tolerance = eps * abs(low) + self.tolerance * minima.span
        tolerance = jnp.maximum(self.relative_tolerance * (low - minima.lowest), tolerance)
        has_stalled = search.iterations > self.patience * (10 + 30 * n_axes / members)
        is_flat = tried.feasible.any() & (spread(f, tried.feasible) <= tolerance)
        return is_flat | has_stalled | (search.strategy.step_length < eps / 8)

    def _is_too_high(self, strategy: Strategy, tried: Population, minima: MinimaState) -> Array:
        height = masked_min(tried.f[:, 0], tried.feasible) - minima.highest_wanted
        return strategy.remaining_gain(tried.f[:, 0], tried.feasible) < self.give_up * height


def _has_hill(line: Population, start: Population) -> Bool[Array, ""]:
    """Whether a line of points, from `start` to a lower minimum, rises anywhere."""
    height, place = jnp.where(line.feasible, line.f[:, 0], jnp.inf), indices(line.size)
    lowest_before = jnp.minimum(start.f[0], masked_min(height, place < place[:, None]))
    return hill_valley.is_hill(height, lowest_before, -jnp.inf).any()
