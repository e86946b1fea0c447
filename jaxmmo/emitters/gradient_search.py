"""Restarts of an optax optimiser on weighted sums, for problems that JAX can differentiate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.base.module import static
from jaxmmo.base.trees import where_rows
from jaxmmo.emitters.emitter import Emitter, Proposal, Sizes
from jaxmmo.emitters.starts import Starts
from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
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
    """

    x: Float[Array, "descent axis"]
    weights: Float[Array, "descent obj"]
    steps: Int[Array, " descent"]
    optimizer: Any


class GradientSearch(Emitter):
    """Runs many short gradient descents side by side, each on its own weighted sum of objectives.

    Every step is evaluated and offered to the archives, and counts as three evaluations. At an
    infeasible point, a step lowers the violation. Discrete variables keep their starting values.

    Args:
        optimizer: An optax transformation that turns gradients into directions, without a learning
            rate or a sign. The default is `optax.scale_by_adam(b2=0.99)`.
        slots_per_descent: One slot in this many belongs to a descent.
        starts: Draws each descent's starting point and weights.
        max_steps: The length of a descent, if the budget is large.
        min_restarts: With a smaller budget, descents are shortened so that each slot has this many.
        first_rate, last_rate: The learning rate falls geometrically from the one to the other over
            a descent. It is a share of the box.

    Examples:
        >>> search = mmo.emitters.GradientSearch(first_rate=0.01)
        >>> mmo.Atlas(gradients=True, gradient_search=search)
        Atlas(pop_size=200, gradients=True, gradient_search=GradientSearch(first_rate=0.01))
    """

    optimizer: Any = static(default=None)
    slots_per_descent: int = size(2)
    starts: Starts = Starts(perturbed_share=0.5, perturbed_after=0.3)
    max_steps: float = number(120, least=1)
    min_restarts: float = number(2, least=1)
    first_rate: float = number(0.025, least=1e-30)
    last_rate: float = number(0.003, least=1e-30)

    def n_descents(self, batch_size: int) -> int:
        """The number of gradients in each generation."""
        return max(batch_size // self.slots_per_descent, 1)

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> Descents:
        """Starts every descent."""
        return self._started(key, self.n_descents(sizes.batch), archives, context)

    def ask(
        self, key: Key, state: Descents, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Proposes each descent's point in the first slots, and steps on from there."""
        n_descents, axes = len(state.steps), context.axes
        x = context.point(state.x)
        gradient = context.gradient(x, state.weights / archives.convergence.scale.span)
        gradient = jnp.where(np.array(axes.whole), 0, gradient * (axes.upper - axes.lower))
        direction, optimizer = jax.vmap(self._optimizer.update)(gradient, state.optimizer, state.x)

        generation_cost = len(offered) + GRADIENT_SURCHARGE * n_descents
        generations = (context.spent + context.remaining) / generation_cost
        length = jnp.minimum(self.max_steps, generations / self.min_restarts)
        rate = self.first_rate * (self.last_rate / self.first_rate) ** (state.steps / length)
        moved = jnp.clip(state.x - rate[:, None] * direction, *axes.walls(0, 1))
        stepped = Descents(moved, state.weights, state.steps + 1, optimizer)
        restarted = self._started(key, n_descents, archives, context)
        state = where_rows(stepped.steps >= length, restarted, stepped)
        x = jnp.pad(x, ((0, len(offered) - n_descents), (0, 0)))
        return Proposal(x, offered & (indices(len(offered)) < n_descents), state)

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
            return Descents(x, weights, jnp.int32(0), self._optimizer.init(x))

        return jax.vmap(start)(random.split(key, n_descents))
