"""Restarts of an evolution strategy on weighted sums, for fronts behind a rugged landscape."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.base.trees import where_rows
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.emitters.ma_es import Strategy, spread
from jaxmmo.emitters.starts import Starts
from jaxmmo.emitters.work_queue import WorkQueue, blank_results, recorded
from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import masked_min, ranks
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import only_if
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import number, size
from jaxmmo.operators.population import Population


class Search(NamedTuple):
    """One run of the strategy.

    Attributes:
        strategy: Its search distribution.
        weights: The weights of the normalised objectives.
        z: The normal draws of this iteration.
        iterations: The iterations so far.
    """

    strategy: Strategy
    weights: Float[Array, " obj"]
    z: Float[Array, "member axis"]
    iterations: Int[Array, ""]


class WeightedSumState(NamedTuple):
    """The state of a `WeightedSumES`.

    Attributes:
        searches: The searches, along a leading axis. They all iterate together.
        points: Their points in the unit box, one search after another.
        queue, results: Which of those points have been evaluated, and their values.
    """

    searches: Search
    points: Float[Array, "item axis"]
    queue: WorkQueue
    results: Population


class WeightedSumES(Emitter):
    """Minimises random weighted sums of the objectives by MA-ES (Beyer & Sendhoff 2017).

    The strategy samples widely and learns a covariance. So it sees the trend of a landscape that is
    both rugged and coupled, where a descent stops at a local optimum and a mutation of one variable
    fails. Most runs start from the best known solution for their weights. On a smooth landscape a
    descent is faster, so the emitter takes slots only as far as `Archives.ruggedness` shows that
    descents fail.

    Args:
        starts: Draws each run's starting point and weights.
        population: The points of an iteration. More escape deeper local optima, and cost more.
        min_variables: It is left out with fewer real or integer variables than this. Restarts of a
            local search can cover such a space.
        max_full_matrix: With more variables than this, a strategy learns only a scale for each.
        max_share: It takes this share of the offered slots, times the ruggedness.
        many_variables: With D variables, at least 1 - `many_variables` / D of the slots are for
            exploration. Variation changes few variables at once, so it gains early and then stalls.
        last_step: The share of the run at which it stops, and leaves the rest for filling in.
        min_first_deviation, max_first_deviation: The limits of the first step size, which is
            log-uniform, as a share of the box.
        max_deviation: The greatest root mean square deviation of the variables, in the same unit.
        tolerance: A run ends when its sums differ by less than this share of the front's extent.
        give_up: It also ends when they differ by less than this, over D + 2, times their height
            above the best known sum. It would then converge behind the front.
        max_iterations: Or after this many iterations.

    Examples:
        >>> mmo.Atlas(rugged_search=mmo.emitters.WeightedSumES(population=32))
        Atlas(pop_size=200, rugged_search=WeightedSumES(population=32))
    """

    starts: Starts = Starts(
        extreme_share=0.2, perturbed_share=0.8, perturbed_after=0, perturbation=0
    )
    population: int = size(16, least=4)
    min_variables: int = size(5)
    max_full_matrix: int = size(40)
    max_share: float = number(0.8, most=1)
    many_variables: float = number(20)
    last_step: float = number(0.85, most=1)
    min_first_deviation: float = number(0.02, least=1e-30)
    max_first_deviation: float = number(0.2, least=1e-30)
    max_deviation: float = number(0.3)
    tolerance: float = number(0.002)
    give_up: float = number(2.5)
    max_iterations: float = number(200)

    def suits(self, context: Context) -> bool:
        """It needs several objectives, and enough variables that can take small steps."""
        return context.n_obj > 1 and _n_ordered(context) >= self.min_variables

    def min_share(self, context: Context) -> Array:
        """With many variables, it keeps the converging emitter from taking most of the slots."""
        share = jnp.maximum(1 - self.many_variables / _n_ordered(context), 0)
        return share * (context.progress < self.last_step)

    def init(
        self, key: Key, archives: Archives, sizes: Sizes, context: Context
    ) -> WeightedSumState:
        """Starts enough searches to fill a generation."""
        n_searches = max(sizes.batch // self.population, 1)
        start = functools.partial(self._started, archives=archives, context=context)
        searches = jax.vmap(start)(random.split(key, n_searches))
        n_items = n_searches * self.population
        return WeightedSumState(
            searches=searches,
            points=_points(searches, context),
            queue=WorkQueue.empty(sizes.batch).refilled(n_items),
            results=blank_results(n_items, context, keeps_x=False),
        )

    def ask(
        self,
        key: Key,
        state: WeightedSumState,
        archives: Archives,
        offered: Array,
        context: Context,
    ) -> Proposal:
        """Takes its share of the offered slots."""
        share = self.max_share * archives.ruggedness * (context.progress < self.last_step)
        queue = state.queue.issue(offered & (random.uniform(key, offered.shape) < share))
        x = take_rows(state.points, jnp.maximum(queue.items, 0))
        return Proposal(context.point(x), queue.taken, state._replace(queue=queue))

    def tell(
        self,
        key: Key,
        state: WeightedSumState,
        archives: Archives,
        feedback: Feedback,
        context: Context,
    ) -> tuple[WeightedSumState, Archives]:
        """Records the results, and takes a step of every search when the queue is done."""
        state = state._replace(
            queue=state.queue.advance(feedback.own),
            results=recorded(state.results, state.queue.items, feedback),
        )
        iterate = functools.partial(self._iterated, key, archives, context)
        return only_if(state.queue.is_done, iterate, state), archives

    def _iterated(
        self, key: Key, archives: Archives, context: Context, state: WeightedSumState
    ) -> WeightedSumState:
        n_searches = len(state.searches.weights)
        step = functools.partial(self._step, archives=archives, context=context)
        tried = state.results.reshape(n_searches, self.population)
        searches = jax.vmap(step)(random.split(key, n_searches), state.searches, tried)
        return state._replace(
            searches=searches,
            points=_points(searches, context),
            queue=state.queue.refilled(state.results.size),
            results=state.results.only(jnp.array(False)),
        )

    def _step(
        self, key: Key, search: Search, tried: Population, archives: Archives, context: Context
    ) -> Search:
        """One search after an iteration, or a new one if it has ended."""
        best, weights = archives.convergence, search.weights[:, None]
        sums = (weights * best.scale(tried.f)).sum(0)
        known_sums = (weights * best.scale(best.population.f)).sum(0)
        height = masked_min(sums, tried.feasible) - masked_min(known_sums, best.front)
        remaining_gain = search.strategy.remaining_gain(sums, tried.feasible)
        has_ended = spread(sums, tried.feasible) < self.tolerance
        has_ended |= remaining_gain < self.give_up * height
        has_ended |= search.iterations >= self.max_iterations

        order, walls = ranks(tried.violation, sums), context.axes.walls(0, 1)
        strategy = search.strategy.updated(search.z, order, self.max_deviation, walls)
        restarted = self._started(key, archives, context)
        going_on = Search(strategy, search.weights, restarted.z, search.iterations + 1)
        return where_rows(has_ended, restarted, going_on)

    def _started(self, key: Key, archives: Archives, context: Context) -> Search:
        key_weights, key_point, key_deviation, key_z = random.split(key, 4)
        weights = self.starts.weights(key_weights, context)
        mean = self.starts.point(key_point, weights, archives, context)
        limits = self.min_first_deviation, self.max_first_deviation
        deviation = random.log_uniform(random.uniform(key_deviation), *limits)
        strategy = Strategy.new(mean, deviation, is_diagonal=len(mean) > self.max_full_matrix)
        z = random.materialized_normal(key_z, (self.population, len(mean)))
        return Search(strategy, weights, z, jnp.int32(0))


def _n_ordered(context: Context) -> int:
    return int((~context.axes.is_unordered).sum())


def _points(searches: Search, context: Context) -> Float[Array, "item axis"]:
    x = jax.vmap(Strategy.points)(searches.strategy, searches.z)
    return jnp.clip(x.reshape(-1, x.shape[-1]), *context.axes.walls(0, 1))
