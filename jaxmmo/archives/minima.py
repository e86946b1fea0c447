"""The archive of the minima of a problem with one objective."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels import coverage
from jaxmmo.kernels.distances import masked_mean, safe_divisor
from jaxmmo.kernels.order import argmax, argmin, first_true, masked_min, sorted_indices
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part, number, size
from jaxmmo.operators.population import Population


def _coordinates(x: Array, context: Context) -> Array:
    """Minima are told apart by their variables, since a search must avoid them in those."""
    return context.axes.embedded(context.unit(x), period=1)


class MinimaState(NamedTuple):
    """The contents of a `MinimaArchive`.

    Attributes:
        found: The minima. Any that are too high for the answer stay, so that searches avoid them.
        typical: A usual value of the objective, which sets its scale.
        resolution: Minima that are nearer than this, in the unit box, are the same one.
        epsilon: A minimum is wanted if it is within this share of `span` of the lowest.
        global_tolerance: It counts as global within this share.
    """

    found: Population
    typical: Float[Array, ""]
    resolution: Float[Array, ""]
    epsilon: Float[Array, ""]
    global_tolerance: Float[Array, ""]

    @property
    def lowest(self) -> Array:
        """The value of the best minimum."""
        return masked_min(self.found.f[:, 0], self.found.valid)

    @property
    def span(self) -> Array:
        """The scale of the objective: from the lowest minimum to a typical value."""
        return safe_divisor(self.typical - self.lowest)

    @property
    def highest_wanted(self) -> Array:
        """The greatest value of a minimum that would be part of the answer."""
        return self.lowest + self.epsilon * self.span

    def is_global(self, minima: Population) -> Bool[Array, " n"]:
        """Which of these minima are as low as the best known one."""
        highest = self.lowest + self.global_tolerance * self.span
        return minima.feasible & (minima.f[:, 0] <= highest)

    def nearest(self, x: Float[Array, "n var"], context: Context) -> Population:
        """The nearest minimum to each point. It is an empty row if there is none yet."""
        known = _coordinates(self.found.x, context)
        return self.found.take(coverage.nearest(_coordinates(x, context), known, self.found.valid))

    def with_minima(
        self, new: Population, radius: Float[Array, " n"], context: Context
    ) -> tuple["MinimaState", Bool[Array, " n"]]:
        """Adds the feasible rows of `new`, and says which of them were not known before.

        A minimum within its `radius` of a known one is the same, and the lower of the two is kept.
        If the archive is full, any other replaces the highest minimum if it is lower.
        """

        def add_next(carry: tuple[Population, Array, Array]) -> tuple[Population, Array, Array]:
            found, waiting, is_new = carry
            i = first_true(waiting)
            one = new.take(i)
            offsets = _coordinates(found.x, context) - _coordinates(one.x, context)
            squares = jnp.where(found.valid, (offsets**2).sum(-1), jnp.inf)
            is_known = squares.min() < jnp.maximum(radius[i], self.resolution) ** 2
            cost = jnp.where(found.valid, found.f[:, 0], jnp.inf)
            row = jnp.where(is_known, argmin(squares), argmax(cost))
            found = found.put(row, one.where(one.f[0] < cost[row], found.take(row)))
            return found, waiting.at[i].set(False), is_new.at[i].set(~is_known)

        start = self.found, new.feasible, jnp.zeros(new.size, bool)
        found, _, is_new = jax.lax.while_loop(lambda carry: carry[1].any(), add_next, start)
        return self._replace(found=found), is_new


class MinimaArchive(Part):
    """Keeps each local minimum of one objective once. Emitters add the minima that they reach.

    Args:
        rows_per_solution: The capacity, as a multiple of the size of the answer. More rows remember
            more of the minima that are not in the answer.
        resolution: Minima that are nearer than this, in the unit box, are the same one.
        global_tolerance: A minimum counts as global within this share of the objective's scale.
        unfinished_radius: The best point of a run is part of the answer even if no search has
            converged there. Within this distance of a known minimum, it counts as that one.

    Examples:
        >>> x = jnp.array([[0.0], [1.0]])
        >>> first = mmo.operators.Population(x, f=x + 3, violation=jnp.zeros(2))
        >>> float(mmo.archives.MinimaArchive().init(first, pop_size=10, epsilon=0.1).typical)
        3.0
    """

    rows_per_solution: int = size(4)
    resolution: float = number(2e-3)
    global_tolerance: float = number(1e-4)
    unfinished_radius: float = number(0.012)

    def init(self, first: Population, pop_size: int, epsilon: ArrayLike) -> MinimaState:
        """Builds an empty archive, and takes the objective's scale from the first points."""
        # If no point is feasible, the others show how high the landscape is. A precheck leaves the
        # objective at 0.
        counted = jnp.where(
            first.feasible.any(), first.feasible, first.valid & (first.f[:, 0] != 0)
        )
        empty = first.pack(jnp.zeros(first.size, bool), self.rows_per_solution * pop_size)
        typical = _mean_of_better(first.f[:, 0], counted)
        limits = self.resolution, epsilon, self.global_tolerance
        return MinimaState(empty, typical, *(jnp.asarray(limit, float) for limit in limits))

    def rescale(self, state: MinimaState, children: Population, are_first: Array) -> MinimaState:
        """Raises the typical value, if these `are_first` feasible points and they lie higher."""
        raised = jnp.maximum(state.typical, _mean_of_better(children.f[:, 0], children.feasible))
        return state._replace(typical=jnp.where(are_first, raised, state.typical))

    def answer(
        self, state: MinimaState, best: Population, context: Context
    ) -> tuple[Population, Bool[Array, " pop"]]:
        """The lowest minima, and which of them are within ε of the best, as a share of `span`.

        `best` has one row: the best point of the run.
        """
        state, _ = state.with_minima(best, jnp.full(1, self.unfinished_radius), context)
        found, pop_size = state.found, state.found.size // self.rows_per_solution
        chosen = found.take(sorted_indices(pop_size, found.violation, found.f[:, 0]))
        return chosen, chosen.valid & (chosen.f[:, 0] <= state.highest_wanted)


def _mean_of_better(f: Array, among: Array) -> Array:
    """The mean of the values that are better than average, or -∞ if there are no values."""
    # Rounding can put the mean of equal values below them all.
    is_better = among & (f <= jnp.maximum(masked_mean(f, among), masked_min(f, among)))
    return jnp.where(among.any(), masked_mean(f, is_better), -jnp.inf)
