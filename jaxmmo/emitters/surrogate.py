"""Surrogate preselection: a model picks an emitter's most promising points from many."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.archives.convergence import ConvergenceState
from jaxmmo.emitters import gaussian_process
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.emitters.work_queue import blank_results
from jaxmmo.kernels import coverage, random
from jaxmmo.kernels.distances import distances, masked_mean, min_and_range, safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmax, indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators import penalties, rounding
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import number, size
from jaxmmo.operators.population import Population


class SurrogateState(NamedTuple):
    """The wrapped emitter's state, the latest evaluated points, and each slot's candidate."""

    emitter: Any
    recent: Population
    chosen: Int[Array, " slot"]


class Surrogate(Emitter):
    """Asks another emitter for many candidates, and takes those that a Gaussian process prefers.

    The model predicts each objective, and whether a point is feasible. Candidates are taken one at
    a time, by their predicted additive ε-indicator against the convergence archive and against
    those taken before. This costs up to about a millisecond for each evaluation.

    Args:
        emitter: Makes the candidates. It must be able to fill any number of slots, and is told only
            the chosen ones. Atlas sets it to its own `variation`.
        candidates: How many to make for each slot. More put more trust in the model.
        recent_points, best_points: The model is fitted to this many of the latest points, and of
            the convergence archive's best. Its time grows with the cube of their sum.
        length_scale: That of the kernel, as a share of the diagonal of the box.
        nugget: The noise that the model assumes, which lets it pass over a jump.
        optimism: The standard deviations that are subtracted from a prediction. More explores more.
        compression: A normalised objective y is modelled as arcsinh(`compression` y), so that a few
            very poor values do not shape the model.
        first_share: The least share of the slots that it gets at the start of a run.
        share_halving: The evaluations after which that least share has halved.

    Examples:
        >>> mmo.Atlas(surrogate=mmo.emitters.Surrogate(optimism=1))
        Atlas(pop_size=200, surrogate=Surrogate(optimism=1.0))
    """

    emitter: Emitter | None = None
    candidates: int = size(32)
    recent_points: int = size(80)
    best_points: int = size(48)
    length_scale: float = number(0.7, least=1e-6)
    nugget: float = number(1e-4)
    optimism: float = number(0.2)
    compression: float = number(2, least=1e-6)
    first_share: float = number(0.9, most=1)
    share_halving: float = number(1000, least=1)

    def suits(self, context: Context) -> bool:
        """It suits whatever its emitter suits."""
        return self.emitter is not None and self.emitter.suits(context)

    def min_share(self, context: Context) -> Array:
        """With very few evaluations, reaching any front comes before exploration."""
        return self.first_share / (1 + (context.spent / self.share_halving) ** 2)

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> SurrogateState:
        """The emitter has a slot for every candidate."""
        wide = sizes._replace(batch=self.candidates * sizes.batch)
        first = archives.convergence.population.join(blank_results(self.recent_points, context))
        return SurrogateState(
            emitter=self._wrapped.init(key, archives, wide, context),
            recent=first.pack(first.valid, self.recent_points),
            chosen=indices(sizes.batch),
        )

    def prepare(
        self, state: SurrogateState, archives: Archives, context: Context
    ) -> SurrogateState:
        """Lets the emitter prepare."""
        return state._replace(emitter=self._wrapped.prepare(state.emitter, archives, context))

    def ask(
        self, key: Key, state: SurrogateState, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Takes every offered slot. The best candidates go to the last, which it gets most."""
        key_emitter, key_rounding = random.split(key)
        all_slots = jnp.ones(self.candidates * len(offered), bool)
        x, taken, inner = self._wrapped.ask(
            key_emitter, state.emitter, archives, all_slots, context
        )
        x = rounding.round_and_clip(key_rounding, context.variables(x), context.axes)
        archive, at = archives.convergence, _coordinates(x, context)
        known = state.recent.join(archive.population.take(slice(self.best_points)))
        f, violation = self._optimistic_prediction(known, archive, at, context)

        front = self._compressed(archive.scale(archive.population.f))
        indicator = coverage.additive_epsilon(f.T, front, archive.population.feasible)
        evaluated = _coordinates(known.join(archive.population).x, context)
        is_useless = ~taken | (distances(at, evaluated).min(-1) < 1e-5)
        # An indicator is at most 1, so these put infeasible candidates after all the feasible ones.
        penalty = jnp.where(violation > 0, 10 + 10 * violation, 0) + 100 * is_useless

        def take_best(indicator: Array, _: None) -> tuple[Array, Array]:
            best = argmax(indicator - penalty)
            indicator = jnp.minimum(indicator, (take_rows(f, best) - f).max(-1))
            return jnp.where((x == take_rows(x, best)).all(-1), -1e3, indicator), best

        start = jnp.minimum(indicator, 1)
        _, chosen = jax.lax.scan(take_best, start, length=len(offered), reverse=True)
        if context.axes.is_unordered.any():
            # The model expects an untried combination of bits, choices and orders to be ordinary,
            # and would never take one. So the most promising of those gets a slot of its own.
            unordered = np.flatnonzero(context.axes.is_unordered)
            is_tried = (x[:, None, unordered] == known.x[:, unordered]).all(-1) & known.valid
            is_untried = ~is_tried.any(-1)
            untried = argmax(jnp.where(is_untried, start - penalty, -jnp.inf))
            untried = jnp.where(is_untried.any(), untried, chosen[-2])
            # If it has another slot already, the two slots exchange their candidates.
            chosen = jnp.where(chosen == untried, chosen[-2], chosen).at[-2].set(untried)
        return Proposal(take_rows(x, chosen), offered, SurrogateState(inner, state.recent, chosen))

    def tell(
        self,
        key: Key,
        state: SurrogateState,
        archives: Archives,
        feedback: Feedback,
        context: Context,
    ) -> tuple[SurrogateState, Archives]:
        """Records every child for the model, and tells the emitter of its chosen candidates."""
        n_candidates = self.candidates * len(feedback.own)
        is_slot = feedback.own & (state.chosen == indices(n_candidates)[:, None])
        wide = take_rows(feedback, argmax(is_slot.astype(jnp.int32)))
        wide = wide._replace(children=wide.children.only(is_slot.any(-1)), own=is_slot.any(-1))
        # The emitter takes its slots for evaluations, so its clock runs as many times faster.
        faster = context.unchecked(spent=context.spent * float(self.candidates), asked=None)
        inner, archives = self._wrapped.tell(key, state.emitter, archives, wide, faster)
        both = feedback.children.join(state.recent)
        return SurrogateState(
            inner, both.pack(both.valid, self.recent_points), state.chosen
        ), archives

    @property
    def _wrapped(self) -> Emitter:
        assert self.emitter is not None  # Without one it suits no problem, and is never asked.
        return self.emitter

    def _compressed(self, f: Array) -> Array:
        return jnp.arcsinh(self.compression * f)

    def _optimistic_prediction(
        self, known: Population, archive: ConvergenceState, at: Array, context: Context
    ) -> tuple[Float[Array, "candidate obj"], Float[Array, " candidate"]]:
        """The compressed objectives, and a number that is positive for an infeasible point."""
        usual = safe_divisor(masked_mean(known.violation, known.valid & ~known.feasible))
        violation = jnp.where(known.feasible, -0.5, 0.5 + jnp.arcsinh(known.violation / usual))
        # The model sees a penalty as the worst ordinary value, and as a broken constraint.
        worst = sum(min_and_range(known.f, known.feasible))
        f = jnp.where(penalties.is_marked(known)[:, None], worst, known.f)
        y = jnp.column_stack([self._compressed(archive.scale(f).T), violation])
        x, length_scale = _coordinates(known.x, context), self.length_scale * at.shape[1] ** 0.5
        mean, deviation = gaussian_process.predict(x, y, known.valid, at, length_scale, self.nugget)
        bound = mean - self.optimism * deviation
        return bound[:, :-1], bound[:, -1]


def _coordinates(x: Array, context: Context) -> Array:
    """The model works in the variables, since a candidate's features are not known."""
    return context.axes.embedded(context.unit(x), period=1)
