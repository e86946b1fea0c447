"""A small population that only wants the front, and earns evaluations by advancing it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.atlas import moves
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import bucketed_archive, coverage, random
from jaxmmo.kernels.distances import masked_mean, min_and_range, safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import count, indices, ranks, sorted_indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators import penalties
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

SIZE = 128
"""More rows hold the front in finer detail, and every child takes longer."""
CONE = 1e-3
"""The steepest trade-off that counts is about its inverse."""
LEAST_SHARE, MOST_SHARE = 0.06, 0.8
"""Each side keeps enough of the children to show that it could do better."""
AMPLE, SPARED = 25_000, 0.75
"""Of a budget beyond this, it leaves so much more to the explorer. Or few climbers would finish."""
DOUBT = 1.4
"""It must advance this much faster than the explorer to get half the children."""
TRIFLE, CHURN = 0.08, 4e-5
"""An advance too slow to matter, over the square of the variables; and what a long run's front
seems to gain by changing rows. More leaves hard fronts unreached, and less starves subsets."""
RECENT = 0.2
"""The share of the run so far that the ledger remembers."""
MOST_GAIN, GAP_WORTH = 0.1, 0.1
"""What one lucky child can earn for its move; and a gap filled, against an advance."""
FEWEST_PARENTS, USUAL_PARENTS, GREED = 8, 32, 1.5
"""Parents come from the front, or the first so many rows. Fewer converge sooner, and get stuck."""
RELAXED = 2
"""One row in about three is kept for its objectives alone. Such rows cross infeasible ground."""
NEAR_FRONT, OUTLYING = 24, 3
"""The scale is at most this many times the mean of the front and the first rows."""
GAP = 2.0
"""How wide a gap in the answer's front may be. Less takes solutions from the other subsets."""
EXPLORER = moves.COUNT
"""The ledger's entry for every child that is not the vanguard's."""


class Vanguard(NamedTuple):
    population: Population
    """Best first."""
    lead: Float[Array, " row"]
    """Each feasible row's lead over its betters."""
    low: Float[Array, " obj"]
    scale: Float[Array, " obj"]
    tries: Float[Array, " move"]
    gains: Float[Array, " move"]
    advances: Float[Array, " move"]
    """Of late: each move's children, their lead, and how far they beat rows of the front."""

    @classmethod
    def new(cls, first: Population) -> "Vanguard":
        low = min_and_range(first.f, first.valid)[0]
        above = first.f.T - low[:, None]
        counted = first.valid & ~penalties.is_marked(first) & (above > 0)
        span = jnp.exp(masked_mean(jnp.log(above + 1e-30), counted))
        empty = first.take(jnp.zeros(SIZE, jnp.int32)).only(jnp.zeros(SIZE, bool))
        ones = jnp.ones(EXPLORER + 1)
        hope = jnp.where(indices(EXPLORER + 1) < EXPLORER, 0.1, 0)
        start = cls(empty, jnp.zeros(SIZE), low, safe_divisor(span), ones, hope / 10, hope)
        return start._survivors(first)

    def scaled(self, f: Float[Array, "n obj"]) -> Float[Array, "obj n"]:
        return bucketed_archive.cone_objectives(f.T, self.low, self.scale, CONE)

    @property
    def front(self) -> Bool[Array, " row"]:
        return self.population.feasible & (self.lead > 0)

    def share(self, context: Context) -> Array:
        """Its share of the next children: its part of the recent advance, while that matters."""
        ours = self.advances[:EXPLORER].sum() / self.tries[:EXPLORER].sum()
        theirs = DOUBT * self.advances[EXPLORER] / self.tries[EXPLORER]
        trifle = TRIFLE * SIZE / context.spent / float(len(context.axes.lower)) ** 2
        trifle += CHURN * jnp.minimum(context.spent / 1e5, 1)
        earned = 1 / (1 + ((theirs + trifle) / jnp.maximum(ours, 1e-12)) ** 2)
        plenty = jnp.maximum(1 - AMPLE / (context.spent + context.remaining), 0)
        return LEAST_SHARE + (MOST_SHARE * (1 - SPARED * plenty) - LEAST_SHARE) * earned

    def breed(self, key: Key, size: int, context: Context) -> tuple[Points, Int[Array, " size"]]:
        """Children in the unit box, and the move that made each."""
        key_parents, key_move, key_steps = random.split(key, 3)
        rate = (self.gains / self.tries)[:EXPLORER]
        move = random.categorical(
            key_move, (rate / safe_divisor(rate.mean()) + 1) * moves.ODDS, size
        )
        least = jnp.clip(context.spent / USUAL_PARENTS, FEWEST_PARENTS, USUAL_PARENTS)
        reach = jnp.minimum(jnp.maximum(count(self.front), least), count(self.population.valid))
        luck = random.materialized_uniform(key_parents, (moves.PARENTS, size))
        rows = (reach * jnp.exp(GREED * jnp.log(luck))).astype(jnp.int32)
        parents = take_rows(context.unit(self.population.x), rows)
        return moves.children(key_steps, parents, move, context), move

    def select(self, children: Population, move: Array, context: Context) -> "Vanguard":
        """`move` made each child: `EXPLORER` for another's, and -1 where that is not known."""
        f, g, old = self.scaled(self.population.f), self.scaled(children.f), self.population
        lead = jnp.where(children.feasible, coverage.additive_epsilon(g, f, old.feasible), 0)
        advance = coverage.largest_dominator_gain(
            -g, -f, lambda rows: self.front & rows(children.feasible)[:, None]
        )
        # Until something is feasible, progress is the share of the least violation that is lost.
        relief = jnp.maximum(1 - children.violation / safe_divisor(old.violation[0]), 0)
        relief = jnp.where(old.feasible[0] | ~children.valid, 0, jnp.nan_to_num(relief) + MOST_GAIN)
        made = move == indices(EXPLORER + 1)[:, None]
        fading = 1 - children.size / (RECENT * context.spent + 4 * children.size)

        def entered(ledger: Array, amounts: Any) -> Array:
            return fading * ledger + jnp.where(made, amounts, 0).sum(-1)

        gain = jnp.minimum(advance + GAP_WORTH * jnp.maximum(lead, 0), MOST_GAIN)
        return self._survivors(children)._replace(
            tries=entered(self.tries, 1.0) + 1e-3,
            gains=entered(self.gains, gain + relief),
            advances=entered(self.advances, jnp.minimum(advance, MOST_GAIN) + relief),
        )

    def _survivors(self, children: Population) -> "Vanguard":
        """The best by feasibility and then lead, interleaved with the best by lead alone."""
        pool = self.population.join(children)
        f = self.scaled(pool.f)
        # A point that a precheck turned away has no objectives.
        measured = pool.feasible | (pool.valid & (pool.f != 0).any(-1))
        lead, relaxed = (
            jnp.where(
                among, _no_twins(coverage.additive_epsilon_to_better_ranked(f, among)), -jnp.inf
            )
            for among in (pool.feasible, measured)
        )
        strict, loose = ranks(pool.violation, -lead), ranks(-relaxed, pool.violation)
        rows = sorted_indices(SIZE, jnp.minimum(strict, RELAXED * loose + 1.5))
        front = jnp.where((lead > 0).any(), lead, relaxed) > 1e-4
        low, span = min_and_range(pool.f, front)
        # The front's extent, unless a few of its rows lie far beyond the rest.
        above = jnp.clip((pool.f - low).T, 0, 2 * self.scale[:, None])
        usual = masked_mean(above, (measured & (strict < NEAR_FRONT)) | front)
        span = jnp.minimum(span, OUTLYING * usual)
        scale = jnp.where(span > 1e-3 * self.scale, span, self.scale)
        return self._replace(
            population=pool.take(rows), lead=take_rows(lead, rows), low=low, scale=scale
        )

    def needed_beside(self, others: Population, size: int) -> Bool[Array, " row"]:
        """The rows without which an answer of this `size` would leave a gap in the front."""
        f, n_obj = self.scaled(self.population.f), len(self.low)
        gap = GAP / (n_obj - 1) ** 1.5 * size ** (-1 / (n_obj - 1))
        missed = coverage.additive_epsilon(f, self.scaled(others.f), others.valid)
        needed = self.front & (self.lead > gap / 2) & (missed > gap)
        return needed & (jnp.cumsum(needed) <= size)


def _no_twins(lead: Array) -> Array:
    """A copy of a better row goes last."""
    return jnp.where(lead == 0, -1e30, lead)
