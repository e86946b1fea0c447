"""The scheduler, which shares the slots of each generation between emitters."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.archives.convergence import Improvement
from jaxmmo.emitters.emitter import Emitter, Feedback, Sizes, retention
from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part, number
from jaxmmo.operators.population import Population


class Roles(NamedTuple):
    """The emitters of a run, by the slots that they are offered. None stands for no emitter.

    An emitter is offered those slots of its role that the emitters before it have left.

    Attributes:
        first: These are offered every slot.
        exploring: These are offered the share of the slots that is for exploration.
        converging: This one is offered all that remain. Any that it leaves get random points.

    Examples:
        >>> roles = mmo.emitters.Roles(converging=mmo.emitters.AdaptiveVariation())
        >>> roles.exploring
        ()
    """

    first: tuple[Emitter | None, ...] = ()
    exploring: tuple[Emitter | None, ...] = ()
    converging: Emitter | None = None

    def in_order(self, context: Context) -> list[Emitter | None]:
        """All the emitters, with None in place of those that do not suit the problem."""
        emitters = *self.first, *self.exploring, self.converging
        return [emitter if emitter and emitter.suits(context) else None for emitter in emitters]


class SchedulerState(NamedTuple):
    """What the scheduler and its emitters remember.

    Attributes:
        emitters: The state of each emitter, in the order of `Roles.in_order`.
        owner: For each slot, the position of its emitter in that order, or -1.
        children: The recent number of children of the converging emitter, and of all the others.
        advance: How far those children advanced the front in all.
    """

    emitters: tuple[Any, ...]
    owner: Int[Array, " slot"]
    children: Float[Array, " 2"]
    advance: Float[Array, " 2"]


class Scheduler(Part):
    """Gives evaluations to convergence while that advances the front, and the rest to exploration.

    Let a be the converging emitter's recent advance of the front for each child, and b that of the
    other emitters. Its share goes from `min_share` to `max_share` as a² / (a² + (r b + t)²), where
    r is `exploration_bias`, and t is an advance too small to matter.

    Args:
        min_share: The converging emitter keeps this share, so that it can show that it could gain.
        max_share: Its greatest share.
        ample_budget: The evaluations beyond this number are mostly kept for exploration.
        ample_exploration: The share of those by which `max_share` is lowered.
        exploration_bias: How much faster the converging emitter must advance to get half its range.
        min_advance: Sets t, which is this over the evaluations so far and the square of the number
            of variables. Raise it to find more Pareto subsets; lower it for fronts that are hard to
            reach.
        drift: Is added to t in a long run, whose front seems to gain just by exchanging solutions.
        drift_evaluations: The evaluations after which all of `drift` is added.
        memory: The share of the run so far that counts as recent.
        first_advance: The value of a before the first generation.

    Examples:
        >>> mmo.Atlas(scheduler=mmo.emitters.Scheduler(min_share=0.5, max_share=0.5))
        Atlas(pop_size=200, scheduler=Scheduler(min_share=0.5, max_share=0.5))
    """

    min_share: float = number(0.06, most=1)
    max_share: float = number(0.8, most=1)
    ample_budget: float = number(25_000)
    ample_exploration: float = number(0.75, most=1)
    exploration_bias: float = number(1.4)
    min_advance: float = number(10)
    drift: float = number(4e-5)
    drift_evaluations: float = number(1e5, least=1)
    memory: float = number(0.2)
    first_advance: float = number(0.1)

    def init(
        self, key: Key, roles: Roles, archives: Archives, sizes: Sizes, context: Context
    ) -> SchedulerState:
        """Builds the first state of the scheduler and of each emitter."""
        states = tuple(
            emitter and emitter.init(random.fold_in(key, i), archives, sizes, context)
            for i, emitter in enumerate(roles.in_order(context))
        )
        children = jnp.array([6.0, 1.0])
        advance = jnp.stack([self.first_advance * children[0], 0.0])
        return SchedulerState(states, jnp.full(sizes.batch, -1, jnp.int32), children, advance)

    def prepare(
        self, state: SchedulerState, roles: Roles, archives: Archives, context: Context
    ) -> SchedulerState:
        """Lets each emitter prepare for the next generation. Call it before `ask`."""
        pairs = zip(roles.in_order(context), state.emitters, strict=True)
        states = (emitter and emitter.prepare(own, archives, context) for emitter, own in pairs)
        return state._replace(emitters=tuple(states))

    def converging_share(self, state: SchedulerState, context: Context) -> Array:
        """The share of the next generation that the converging emitter has earned."""
        converging, others = state.advance / state.children
        negligible = self.min_advance / context.spent / float(len(context.axes.lower)) ** 2
        negligible += self.drift * jnp.minimum(context.spent / self.drift_evaluations, 1)
        ratio = (self.exploration_bias * others + negligible) / jnp.maximum(converging, 1e-12)
        surplus = jnp.maximum(1 - self.ample_budget / (context.spent + context.remaining), 0)
        greatest = jnp.maximum(
            self.max_share * (1 - self.ample_exploration * surplus), self.min_share
        )
        return self.min_share + (greatest - self.min_share) / (1 + ratio**2)

    def ask(
        self, key: Key, state: SchedulerState, roles: Roles, archives: Archives, context: Context
    ) -> tuple[Float[Array, "slot axis"], SchedulerState]:
        """Asks each emitter in turn, and returns a point for every slot with the next state."""
        emitters, states, n_slots = roles.in_order(context), list(state.emitters), len(state.owner)
        key_rounding, key_points, *keys = random.split(key, len(emitters) + 2)
        share = jnp.zeros(())
        if converging := emitters[-1]:
            share = self.converging_share(state, context)
            for exploring in filter(None, emitters[len(roles.first) : -1]):
                share = jnp.minimum(share, 1 - exploring.min_share(context))
            share = jnp.maximum(share, converging.min_share(context))
        may_explore = indices(n_slots) + random.uniform(key_rounding) < (1 - share) * n_slots

        x = context.point(random.uniform(key_points, (n_slots, len(context.axes.lower))))
        owner = jnp.full(n_slots, -1, jnp.int32)
        for i, emitter in enumerate(emitters):
            if emitter:
                is_exploring = len(roles.first) <= i < len(emitters) - 1
                offered = (owner < 0) & (may_explore if is_exploring else True)
                own_x, taken, states[i] = emitter.ask(
                    keys[i], states[i], archives, offered, context
                )
                x = jnp.where((taken & offered)[:, None], context.variables(own_x), x)
                owner = jnp.where(taken & offered, i, owner)
        return x, state._replace(emitters=tuple(states), owner=owner)

    def tell(
        self,
        key: Key,
        state: SchedulerState,
        roles: Roles,
        archives: Archives,
        children: Population,
        improvement: Improvement,
        context: Context,
    ) -> tuple[SchedulerState, Archives]:
        """Tells each emitter the results, and returns the next state and the archives.

        `improvement` is from `ConvergenceArchive.improvement`.
        """
        emitters, states = roles.in_order(context), list(state.emitters)
        owner = context.if_asked(state.owner, -1)
        for i, emitter in enumerate(emitters):
            if emitter:
                feedback = Feedback(children, owner == i, improvement.gain)
                own_key = random.fold_in(key, i)
                states[i], archives = emitter.tell(own_key, states[i], archives, feedback, context)
        is_converging = owner == len(emitters) - 1
        groups = jnp.stack([is_converging, (owner >= 0) & ~is_converging])
        kept = retention(self.memory, children.size, context)
        return SchedulerState(
            emitters=tuple(states),
            owner=state.owner,
            children=kept * state.children + groups.sum(-1) + 1e-3,
            advance=kept * state.advance + jnp.where(groups, improvement.advance, 0).sum(-1),
        ), archives
