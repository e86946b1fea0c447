"""Pareto local search, for problems whose variables are all discrete."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmmo.archives import Archives
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.kernels import bucketed_archive, coverage, duplicates, random
from jaxmmo.kernels.bucketed_archive import NON_DOMINATED
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmax, indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators import discrete
from jaxmmo.operators.axes import Axes
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import number, size

Points = Float[Array, "slot axis"]


class DiscreteState(NamedTuple):
    """The state of a `ParetoLocalSearch`.

    Attributes:
        visited: A hash table of the evaluated designs. One word of a design's hash gives its place,
            and the other is stored there. A later design may take that place.
        pool: Designs near the front, in a bucket for each slot.
        merit: The claim of each of those to be a parent. It is -∞ for an empty row.
        archive_rows: Each slot's parent in the diversity archive, or -1 if it is from the pool.
        pool_rows: Each slot's row of the pool.
    """

    visited: UInt32[Array, " place"]
    pool: Float[Array, "axis row"]
    merit: Float[Array, " row"]
    archive_rows: Int[Array, " slot"]
    pool_rows: Int[Array, " slot"]

    def has_visited(self, x: Points) -> Bool[Array, " slot"]:
        """Whether each design has been evaluated, or is in an earlier slot."""
        hashes = duplicates.row_hashes(x)
        stored = take_rows(self.visited, (hashes[0] % len(self.visited)).astype(jnp.int32))
        return (stored == hashes[1]) | duplicates.repeats_earlier(hashes, jnp.ones(len(x), bool))

    def with_visits(self, x: Points) -> "DiscreteState":
        place, word = duplicates.row_hashes(x)
        return self._replace(visited=self.visited.at[place % len(self.visited)].set(word))


class ParetoLocalSearch(Emitter):
    """Evaluates the neighbours of the best designs, and avoids evaluating one twice.

    A neighbour is one move away: a step of an integer, a flip or an exchange of bits, another
    option of a choice, or a reversal, an insertion or a swap in a permutation. Some parents are
    non-dominated designs, the least used first. The others come from a pool of designs near the
    front, the nearest first, which leads to optimal designs that have no optimal neighbour.

    Args:
        table_size: The number of evaluated designs that it can remember.
        pool_depth: The size of the pool, for each slot of a generation.
        share: The share of the offered slots that it takes if some variable is an integer with more
            than two values. Otherwise it takes them all.
        decay: What is left of a non-dominated parent's priority after each child.
        pool_share: The share of parents that come from the pool.
        pool_penalty: For each child, such a parent counts as this much further from the front, as a
            share of its extent and divided by the number of axes.
        crossover_share: The share of those parents that are crossed with a non-dominated design.
        mirror_share: The share of the other parents whose move is to a design that often ties: a
            permutation reversed or rotated by one place, or all the bits flipped.
        redraws: How often a move to an evaluated design is drawn again from the same parent. After
            that the moves add up, so the search widens by itself.
        max_moves: The number of draws after which a design is evaluated even if it is known.

    Examples:
        >>> mmo.Atlas(discrete_search=mmo.emitters.ParetoLocalSearch(mirror_share=0))
        Atlas(pop_size=200, discrete_search=ParetoLocalSearch(mirror_share=0.0))
    """

    table_size: int = size(2**17)
    pool_depth: int = size(32)
    share: float = number(0.5, most=1)
    decay: float = number(0.95, most=1)
    pool_share: float = number(0.5, most=1)
    pool_penalty: float = number(0.3)
    crossover_share: float = number(0.2, most=1)
    mirror_share: float = number(0.15, most=1)
    redraws: float = number(6)
    max_moves: float = number(16, least=1)

    def suits(self, context: Context) -> bool:
        """It needs several objectives, and a discrete space."""
        return context.n_obj > 1 and context.axes.is_discrete

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> DiscreteState:
        """An empty table and an empty pool."""
        n_rows, rows = self.pool_depth * sizes.batch, indices(sizes.batch)
        pool, merit = jnp.zeros((len(context.axes.lower), n_rows)), jnp.full(n_rows, -jnp.inf)
        return DiscreteState(jnp.zeros(self.table_size, jnp.uint32), pool, merit, rows, rows)

    def ask(
        self, key: Key, state: DiscreteState, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Takes its share of the offered slots, once there is a feasible design."""
        key_rows, key_draws, key_crossover, key_mirror, key_moves = random.split(key, 5)
        archive, axes, n_slots = archives.diversity, context.axes, len(offered)
        is_optimal = archive.used & (archive.status == NON_DOMINATED)
        rows = archive.sample(key_rows, is_optimal, n_slots, context)
        pool_rows = self.pool_depth * indices(n_slots) + argmax(state.merit.reshape(n_slots, -1))
        pool_rows = jnp.roll(pool_rows, context.generation)
        optimal = context.variables(archive.take(rows).x)
        pooled, merit = take_rows((state.pool.T, state.merit), pool_rows)

        source, kind, takes = random.uniform(key_draws, (3, n_slots))
        is_pooled = (source < self.pool_share) & (merit > -jnp.inf)
        is_crossed = is_pooled & (kind < self.crossover_share)
        is_mirrored = ~is_pooled & (kind < self.mirror_share)
        crossed, _ = discrete.crossover(
            key_crossover, pooled, optimal, (pooled, optimal), 1.0, axes
        )
        parents = jnp.where(is_pooled[:, None], pooled, optimal)
        parents = jnp.where(is_crossed[:, None], crossed, parents)
        x = jnp.where(is_mirrored[:, None], _mirrored(key_mirror, parents, axes), parents)

        taken = offered & is_optimal.any() & (True if axes.is_combinatorial else takes < self.share)
        must_move = taken & (~(is_mirrored | is_crossed) | state.has_visited(x))
        x = self._moved_until_new(key_moves, state, parents, x, must_move, axes)
        # The designs are recorded as they are proposed too, since a repair may change them.
        state = state.with_visits(jnp.where(taken[:, None], x, optimal))
        state = state._replace(archive_rows=jnp.where(is_pooled, -1, rows), pool_rows=pool_rows)
        return Proposal(x, taken, state)

    def tell(
        self,
        key: Key,
        state: DiscreteState,
        archives: Archives,
        feedback: Feedback,
        context: Context,
    ) -> tuple[DiscreteState, Archives]:
        """Lowers the parents' claims, and offers every emitter's new designs to the pool."""
        was_pooled, rows = state.archive_rows < 0, jnp.maximum(state.archive_rows, 0)
        archive = archives.diversity.decayed(rows, feedback.own & ~was_pooled, self.decay)
        penalty = (feedback.own & was_pooled) * self.pool_penalty / len(state.pool)
        merit = state.merit.at[state.pool_rows].add(-penalty)

        best, children = archives.convergence, feedback.children
        x, front = context.variables(children.x), best.scale(best.population.f)
        indicator = coverage.additive_epsilon(best.scale(children.f), front, best.front)
        is_new = children.feasible & (feedback.own | ~state.has_visited(x))
        child_merit = jnp.where(is_new, jnp.minimum(indicator, 0), -jnp.inf)
        shifted = (indices(len(x)) + context.generation) % len(x)
        pooled, child_merit = take_rows((x, child_merit), shifted)
        replaced = bucketed_archive.slots_to_replace(merit, child_merit)
        state = state.with_visits(x)._replace(
            pool=bucketed_archive.replace_slots(replaced, pooled.T, state.pool),
            merit=bucketed_archive.replace_slots(replaced, child_merit, merit),
        )
        return state, archives._replace(diversity=archive)

    def _moved_until_new(
        self, key: Key, state: DiscreteState, parents: Points, x: Points, marked: Array, axes: Axes
    ) -> Points:
        """Replaces the marked designs by neighbours of their parents that were not evaluated."""

        def has_repeats(carry: tuple[Array, Points, Array]) -> Array:
            moves, _, is_repeat = carry
            return (moves < self.max_moves) & is_repeat.any()

        def move_repeats(carry: tuple[Array, Points, Array]) -> tuple[Array, Points, Array]:
            moves, x, is_repeat = carry
            start = jnp.where(moves < self.redraws, parents, x)
            moved = discrete.random_neighbour(random.fold_in(key, moves), start, axes)
            x = jnp.where(is_repeat[:, None], moved, x)
            return moves + 1, x, marked & state.has_visited(x)

        return jax.lax.while_loop(has_repeats, move_repeats, (jnp.int32(0), x, marked))[1]


def _mirrored(key: Key, x: Points, axes: Axes) -> Points:
    """Flips all the bits, and reverses each permutation or rotates it by one place."""
    x = jnp.where(axes.mask_of(axes.binary), axes.lower + axes.upper - x, x)
    for i, (start, end) in enumerate(axes.permutations):
        positions, n_items = x[:, start:end], end - start
        is_reversed = random.uniform(random.fold_in(key, i), (len(x), 1)) < 0.5
        new = jnp.where(is_reversed, n_items - 1 - positions, (positions + 1) % n_items)
        x = x.at[:, start:end].set(new)
    return x
