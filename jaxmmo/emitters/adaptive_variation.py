"""Variation of the convergence archive's solutions, with adaptive operator selection."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.archives import Archives
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes, retention
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import count, indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.variation import sbx
from jaxmmo.operators import discrete
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import number

Points = Float[Array, "slot axis"]
_N_PARENTS = 6
"""The first parent is moved, and the others give directions."""
_N_OPERATORS = 6
_CROSSOVER, _WIDE_MUTATION, _FINE_MUTATION = 0, 3, 4


class VariationState(NamedTuple):
    """The operator of each slot, and each operator's recent number of children and their gain."""

    operator: Int[Array, " slot"]
    children: Float[Array, " operator"]
    gain: Float[Array, " operator"]


class AdaptiveVariation(Emitter):
    """Makes children of the best solutions, and favours the operators that have lately gained.

    Each of six operators is drawn with a probability in proportion to its odds times 1 + g, where g
    is its recent gain for each child over the mean of that. Step sizes are shares of the box. Bits
    and permutations get the crossover and the moves that the genetic algorithms use.

    Args:
        crossover_odds: Simulated binary crossover (SBX), sometimes followed by a wide mutation.
        difference_odds: A step by a multiple of the difference between two solutions.
        sparse_odds: In a few variables only, a copy of another solution or such a difference.
        wide_odds: A wide mutation of one variable. With crossover, it gets past local fronts.
        fine_odds: A fine mutation of one variable.
        neighbour_odds: A step by the difference between two near solutions, which follows a curve.
        mutated_share: The share of crossed children that are also mutated. More get past local
            fronts sooner, and fewer let many variables converge precisely.
        min_difference, max_difference: The limits of the multiple of a difference.
        min_sparse_difference: In a sparse step it is this plus a uniform draw, and at most 1.
        max_sparse_share: A sparse step changes one variable, and at most about this share more.
        max_wide_step, min_wide_step: The limits of a wide mutation, whose size is log-uniform.
        max_fine_step, min_fine_step: The same for a fine mutation.
        min_parents, max_parents: Parents come from the front, or from this many of the best rows if
            that is more. The number grows from the first to the second early in a run.
        selection_pressure: A parent's rank is that number times a uniform draw to this power.
        memory: The share of the run so far whose gains count.

    Examples:
        >>> without_crossover = mmo.emitters.AdaptiveVariation(crossover_odds=0)
        >>> mmo.Atlas(variation=without_crossover)
        Atlas(pop_size=200, variation=AdaptiveVariation(crossover_odds=0.0))
    """

    crossover_odds: float = number(7)
    difference_odds: float = number(1)
    sparse_odds: float = number(4)
    wide_odds: float = number(3)
    fine_odds: float = number(0.6)
    neighbour_odds: float = number(1)
    mutated_share: float = number(0.4, most=1)
    min_difference: float = number(0.1)
    max_difference: float = number(0.9)
    min_sparse_difference: float = number(0.4)
    max_sparse_share: float = number(0.5, most=1)
    max_wide_step: float = number(0.8, least=1e-30)
    min_wide_step: float = number(0.024, least=1e-30)
    max_fine_step: float = number(0.03, least=1e-30)
    min_fine_step: float = number(7e-5, least=1e-30)
    min_parents: float = number(8, least=1)
    max_parents: float = number(32, least=1)
    selection_pressure: float = number(1.8)
    memory: float = number(0.2)

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> VariationState:
        """Every operator starts as if one child of it had gained a little."""
        ones = jnp.ones(_N_OPERATORS)
        return VariationState(jnp.zeros(sizes.batch, jnp.int32), ones, ones / 100)

    def ask(
        self, key: Key, state: VariationState, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Takes every offered slot."""
        key_parents, key_operator, key_steps, key_discrete = random.split(key, 4)
        odds = [self.crossover_odds, self.difference_odds, self.sparse_odds]
        odds += [self.wide_odds, self.fine_odds, self.neighbour_odds]
        rate = state.gain / state.children
        weights = jnp.stack(odds) * (1 + rate / safe_divisor(rate.mean()))
        operator = random.categorical(key_operator, weights, len(offered))

        archive = archives.convergence
        n_rows = jnp.clip(context.spent / self.max_parents, self.min_parents, self.max_parents)
        n_rows = jnp.maximum(count(archive.front), n_rows)
        n_rows = jnp.minimum(n_rows, count(archive.population.valid))
        draws = random.materialized_uniform(key_parents, (_N_PARENTS, len(offered)))
        rows = (n_rows * jnp.exp(self.selection_pressure * jnp.log(draws))).astype(jnp.int32)
        rows = jnp.minimum(rows, archive.population.size - 1)

        parents = take_rows(context.unit(archive.population.x), rows)
        x = context.point(self._children(key_steps, parents, operator[:, None], context))
        if context.binary or context.permutations:
            a, b = take_rows(context.variables(archive.population.x), rows[:2])
            x = _with_discrete_variation(key_discrete, x, a, b, operator[:, None], context)
        return Proposal(x, offered, state._replace(operator=operator))

    def tell(
        self,
        key: Key,
        state: VariationState,
        archives: Archives,
        feedback: Feedback,
        context: Context,
    ) -> tuple[VariationState, Archives]:
        """Credits each operator with the gain of its children."""
        made = feedback.own & (state.operator == indices(_N_OPERATORS)[:, None])
        kept = retention(self.memory, len(feedback.own), context)
        return state._replace(
            children=kept * state.children + made.sum(-1) + 1e-3,
            gain=kept * state.gain + jnp.where(made, feedback.gain, 0).sum(-1),
        ), archives

    def _children(
        self, key: Key, parents: Float[Array, "parent slot axis"], operator: Array, context: Context
    ) -> Points:
        """A child of each first parent, in the unit box."""
        key_draws, key_sites, key_crossover = random.split(key, 3)
        x, a, b, c, d, e = context.axes.nearest_image(parents, parents[0], 1)
        size, coin, site, share = random.materialized_uniform(key_draws, (4, len(x), 1))
        is_site = indices(x.shape[1]) == (site * x.shape[1]).astype(jnp.int32)
        more_sites = random.materialized_uniform(key_sites, x.shape) < self.max_sparse_share * share
        sign = jnp.where(coin < 0.5, -1, 1)
        wide = is_site * sign * random.log_uniform(size, self.min_wide_step, self.max_wide_step)
        fine = is_site * sign * random.log_uniform(size, self.min_fine_step, self.max_fine_step)
        multiple = self.min_difference + size * (self.max_difference - self.min_difference)
        sparse_multiple = jnp.minimum(self.min_sparse_difference + size, 1)
        steps = [
            sbx(key_crossover, x, a)[0] - x + (share < self.mutated_share) * wide,
            multiple * (a - b),
            (is_site | more_sites) * jnp.where(coin < 0.5, a - x, sparse_multiple * (a - b)),
            wide,
            fine,
            multiple * (_nearer(x, _nearer(x, a, b), c) - _nearer(x, d, e)),
        ]
        step = sum(jnp.where(operator == i, step, 0) for i, step in enumerate(steps))
        # A step that rounds to nothing would waste an evaluation.
        is_mutation = is_site & ((operator == _WIDE_MUTATION) | (operator == _FINE_MUTATION))
        step = jnp.where(is_mutation, sign * jnp.maximum(jnp.abs(step), context.least_steps), step)
        step = jnp.where((step == 0).all(-1, keepdims=True), wide, step)
        return jnp.clip(x + step, *context.axes.walls(0, 1))


def _nearer(to: Points, a: Points, b: Points) -> Points:
    is_first = ((a - to) ** 2).sum(-1, keepdims=True) < ((b - to) ** 2).sum(-1, keepdims=True)
    return jnp.where(is_first, a, b)


def _with_discrete_variation(
    key: Key, x: Points, a: Points, b: Points, operator: Array, context: Context
) -> Points:
    """Replaces the children's bits and permutations, for which arithmetic means little.

    Crossover crosses them, and the other operators start from the first parent, `a`. `x` has the
    children as they would be if every variable were real.
    """
    key_crossover, key_move = random.split(key)
    axes, is_own = context.axes, context.axes.has_own_operators
    crossed, _ = discrete.crossover(key_crossover, a, b, (a, b), 1.0, axes)
    children = jnp.where(operator == _CROSSOVER, crossed, a)
    is_copy = (children == a).all(-1, keepdims=True) | (children == b).all(-1, keepdims=True)
    if is_own.all():
        # Nothing else can change, so a child that equals a parent makes one move.
        moves = is_copy
    else:
        # A mutation flips the bit that it hit, or makes a move if it hit a permutation. So does the
        # mutation after a crossover that changed nothing. The differential steps leave them alone.
        is_mutation = (operator == _WIDE_MUTATION) | (operator == _FINE_MUTATION)
        is_hit = is_own & (jnp.abs(x - a) > 0.5)
        flips = is_mutation & is_hit & axes.mask_of(axes.binary)
        children = jnp.where(flips, axes.lower + axes.upper - a, children)
        moves = is_mutation | (is_copy & (operator == _CROSSOVER))
        moves &= is_hit.any(-1, keepdims=True) & ~flips.any(-1, keepdims=True)
    moved = discrete.random_neighbour(key_move, children, axes._replace(whole=tuple(is_own)))
    return jnp.where(is_own, jnp.where(moves, moved, children), x)
