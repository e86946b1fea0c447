"""Restarts of an optax optimiser on weighted sums, for problems that JAX can differentiate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.base.module import static
from jaxmmo.base.trees import where_rows
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.emitters.starts import Starts
from jaxmmo.kernels import random
from jaxmmo.kernels.random import Key
from jaxmmo.operators import rounding
from jaxmmo.operators.context import GRADIENT_SURCHARGE, Context
from jaxmmo.operators.parts import number, size


class Descents(NamedTuple):
    """The state of a `GradientSearch`. Each array has a leading axis of descents.

    Attributes:
        x: The point to evaluate next, in the unit box.
        weights: The weights of the normalised objectives.
        steps: The steps taken so far.
        optimizer: The optimiser's state.
        recent_f: A running mean of the objectives. It is NaN until a step has been feasible.
    """

    x: Float[Array, "descent axis"]
    weights: Float[Array, "descent obj"]
    steps: Int[Array, " descent"]
    optimizer: Any
    recent_f: Float[Array, "descent obj"]


class GradientSearch(Emitter):
    """Runs many gradient descents side by side, each on its own weighted sum of the objectives.

    Most descents start near the best known solution for their weights, as in iterated local search.
    One that is too slow to better that solution is given up early, so more basins are tried.

    Every step is evaluated and offered to the archives, and counts as three evaluations. At an
    infeasible point, a step lowers the violation. Discrete variables keep their starting values.

    Args:
        optimizer: An optax transformation that turns gradients into directions, without a learning
            rate or a sign. The default is `optax.scale_by_adam(b2=0.99)`.
        slots_per_descent: One slot in this many belongs to a descent. Lower it for a landscape with
            many local minima. Raise it to leave more to the other emitters, which find the subsets.
        starts: Draws each descent's starting point and weights.
        max_steps: The length of a descent, unless the whole run has fewer generations.
        first_rate, last_rate: The learning rate falls geometrically from the one to the other over
            a descent. It is a share of the box.
        memory: A descent's gain for each step is a mean over about this many steps. It is not given
            up before it has taken twice as many.
        min_gain: A descent is given up if its remaining steps, at that gain, would not better the
            best known sum by this share of the front's extent.

    Examples:
        >>> search = mmo.emitters.GradientSearch(first_rate=0.01)
        >>> mmo.Atlas(gradients=True, gradient_search=search)
        Atlas(pop_size=200, gradients=True, gradient_search=GradientSearch(first_rate=0.01))
    """

    optimizer: Any = static(default=None)
    slots_per_descent: int = size(4)
    starts: Starts = Starts(
        extreme_weight=0.001, perturbed_share=0.75, perturbed_after=0.15, perturbation=0.35
    )
    max_steps: float = number(300, least=1)
    first_rate: float = number(0.05, least=1e-30)
    last_rate: float = number(0.003, least=1e-30)
    memory: float = number(4, least=1)
    min_gain: float = number(1e-3)

    def n_descents(self, batch_size: int) -> int:
        """The number of gradients in each generation."""
        return max(batch_size // self.slots_per_descent, 1)

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> Descents:
        """Starts every descent."""
        return self._started(key, self.n_descents(sizes.batch), archives, context)

    def ask(
        self, key: Key, state: Descents, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Proposes each descent's point in its own slot, and steps on from there."""
        x, axes = context.point(state.x), context.axes
        gradient = context.gradient(x, state.weights / archives.convergence.scale.span)
        gradient = jnp.where(np.array(axes.whole), 0, gradient * (axes.upper - axes.lower))
        direction, optimizer = jax.vmap(self._optimizer.update)(gradient, state.optimizer, state.x)

        progress = state.steps / self._length(len(offered), context)
        rate = self.first_rate * (self.last_rate / self.first_rate) ** progress
        moved = jnp.clip(state.x - rate[:, None] * direction, *axes.walls(0, 1))
        state = state._replace(x=moved, steps=state.steps + 1, optimizer=optimizer)
        slots = self._slots(len(offered))
        proposed = jnp.zeros((len(offered), x.shape[1]), x.dtype).at[slots].set(x)
        return Proposal(proposed, offered & jnp.zeros_like(offered).at[slots].set(True), state)

    def tell(
        self, key: Key, state: Descents, archives: Archives, feedback: Feedback, context: Context
    ) -> tuple[Descents, Archives]:
        """Starts again those descents that have taken all their steps, or are given up."""
        slots, best = self._slots(len(feedback.own)), archives.convergence
        at = feedback.children.take(slots)
        is_known = feedback.own[slots] & at.feasible
        weights = state.weights / best.scale.span
        gain_per_step = (weights * (state.recent_f - at.f)).sum(-1) / self.memory
        sums = (weights[:, None] * (at.f[:, None] - best.population.f)).sum(-1)
        height = jnp.where(best.front, sums, 0).max(-1)
        steps_left = self._length(len(feedback.own), context) - state.steps
        is_hopeless = gain_per_step * steps_left < height + self.min_gain
        is_hopeless &= is_known & (state.steps > 2 * self.memory)

        recent_f = state.recent_f + (at.f - state.recent_f) / self.memory
        recent_f = jnp.where(jnp.isnan(recent_f), at.f, recent_f)
        state = state._replace(recent_f=jnp.where(is_known[:, None], recent_f, jnp.nan))
        restarted = self._started(key, len(state.steps), archives, context)
        return where_rows(is_hopeless | (steps_left <= 0), restarted, state), archives

    def _slots(self, batch_size: int) -> slice:
        """They are evenly spaced, so they come out of the other emitters' slots in proportion."""
        return slice(
            0, self.n_descents(batch_size) * self.slots_per_descent, self.slots_per_descent
        )

    def _length(self, batch_size: int, context: Context) -> Array:
        """The steps of a descent that is not given up."""
        generation_cost = batch_size + GRADIENT_SURCHARGE * self.n_descents(batch_size)
        generations = (context.spent + context.remaining) / generation_cost
        return jnp.minimum(self.max_steps, generations)

    @property
    def _optimizer(self) -> Any:
        import optax

        return self.optimizer or optax.scale_by_adam(b2=0.99)

    def _started(self, key: Key, n_descents: int, archives: Archives, context: Context) -> Descents:
        def start(key: Key) -> Descents:
            key_weights, key_point, key_rounding = random.split(key, 3)
            weights = self.starts.weights(key_weights, context)
            x = context.point(self.starts.point(key_point, weights, archives, context))
            x = context.unit(rounding.round_and_clip(key_rounding, x[None], context.axes, False)[0])
            return Descents(x, weights, jnp.int32(0), self._optimizer.init(x), weights * jnp.nan)

        return jax.vmap(start)(random.split(key, n_descents))
