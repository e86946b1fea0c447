"""Atlas, our own algorithm: climbers find the subsets, and a chart of them is filled in evenly."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.base import Algorithm, Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import nearly_nearest, squared_distances
from jaxmmo.kernels.native import native, stored
from jaxmmo.kernels.order import argmax, argmin, count, indices, members, pick
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.tables import one_from_each
from jaxmmo.operators.chart import DOUBTFUL, NICHE, Chart
from jaxmmo.operators.climbers import Climbers
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.population import Context, Population

NEIGHBOURS = 8
FATIGUE = 0.85
"""What is left of a row's urge after it has been a parent."""


class Memory(NamedTuple):
    climbers: Climbers
    climbing: Bool[Array, " batch"]
    chart: Chart
    probed: Int[Array, " batch"]
    """For each stripe of the chart, the column whose row this batch tests, or -1."""
    least_violating: Population
    centres: Float[Array, "pop var"]
    """Where the answer should lie, in the unit box, once `landing`."""
    landing: Bool[Array, ""]


class Atlas(Algorithm):
    """Finds the global subsets and the nearly as good local ones, with nothing to tune.

    It always measures variables against the box, and objectives against the front's extent.

    Args:
        pop_size: The most solutions in the answer.
        epsilon: How much worse a local subset may be and still be wanted, as a share of the
            front's extent in every objective.
    """

    name = "Atlas"
    most_solutions = 100_000
    pop_size: int = static(default=200)
    epsilon: float = 0.1

    # The design, which the ablation varies by subclassing.
    rows_per_solution: ClassVar[int] = 8
    restart_until: ClassVar[float] = 0.4
    climb_until: ClassVar[float] = 0.8
    shares: ClassVar[dict[str, float]] = {"axis": 0.25, "leap": 0.05, "difference": 0.25}
    lloyd_rounds: ClassVar[int] = 8
    probes: ClassVar[bool] = True
    lands: ClassVar[bool] = True

    def check(self) -> None:
        super().check()
        self.settle("epsilon", checks.number, 0)
        if self.normalize is False:
            raise checks.InputError("Atlas has no raw units: leave normalize out")

    @property
    def batch(self) -> int:
        return min(32, self.pop_size)

    @property
    def held(self) -> int:
        return self.rows_per_solution * self.pop_size

    def context(self, state: Any, problem: Any) -> Context:
        return super().context(state, problem).unchecked(normalize=True)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        depth = -(-self.rows_per_solution * self.pop_size // (self.batch * NEIGHBOURS)) * NEIGHBOURS
        return Memory(
            climbers=Climbers.new(key, population.take(slice(self.batch))),
            climbing=jnp.full(self.batch, self.climb_until > 0),
            chart=Chart.new(population, self.batch, depth, context),
            probed=jnp.full(self.batch, -1, jnp.int32),
            least_violating=population.take(argmin(population.violation)),
            centres=jnp.zeros_like(population.x),
            landing=jnp.array(False),
        )

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """When the budget has one answer's worth left, plan where that answer should lie."""

        def plan(carry: tuple[Chart, Array, Array]) -> tuple[Chart, Array, Array]:
            chart = carry[0].pruned(self.epsilon, context)
            return chart, chart.centres(self.pop_size, self.lloyd_rounds, context), jnp.array(True)

        batches = -(-self.pop_size // self.batch) if self.lands else 1
        due = (
            (context.remaining // self.batch <= batches)
            & (context.progress > 0.7)
            & memory.chart.used.any()
        )
        # A loop of one pass or none: under vmap, a branch would do this work in every generation.
        # It takes off again if the budget has grown.
        start = memory.chart, memory.centres, memory.landing & due
        chart, centres, landing = jax.lax.while_loop(lambda carry: due & ~carry[2], plan, start)
        return memory._replace(chart=chart, centres=centres, landing=landing)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_parents, key_moves, key_climb, key_probe = stored(tuple(random.split(key, 4)))
        chart, batch = memory.chart, self.batch
        climbing = (memory.climbing | ~chart.used.any()) & ~memory.landing
        # Each stripe offers its row of greatest urge, with some luck; an empty one borrows.
        luck = jnp.where(chart.used, chart.urge * random.uniform(key_parents, chart.urge.shape), -1)
        column = stored(argmax(luck.reshape(batch, -1)))
        rows = indices(batch) * (len(luck) // batch) + column
        stocked = pick(chart.used, rows)
        lender = pick(members(stocked, batch), random.below(key_parents, count(stocked), (batch,)))
        parents, charted = (
            stored(jnp.where(stocked, rows, pick(rows, lender))),
            chart.unit(context).T,
        )
        squares = squared_distances(pick(charted, parents), charted)
        unit = self.fill_in(key_moves, chart, charted, parents, squares)
        # A doubtful row breeds only after a probe has found a hill on the way to its betters.
        better, found = chart.nearest_betters(parents, squares)
        doubtful = stocked & (pick(chart.standing, rows) == DOUBTFUL) & found & self.probes
        # Not the very middle, where a periodic landscape has another valley.
        here, way = pick(charted, parents), 0.3 + 0.2 * random.uniform(key_probe, (batch, 1))
        probing = doubtful & ~climbing & ~memory.landing
        unit = jnp.where(probing[:, None], here + way * (pick(charted, better) - here), unit)
        if self.lands:
            turn = (context.generation * batch + indices(batch)) % self.pop_size
            unit = jnp.where(memory.landing, pick(memory.centres, turn), unit)
        x = context.lower + unit * (context.upper - context.lower)
        x = jnp.where(
            climbing[:, None], native(Climbers.trials, memory.climbers, key_climb, context), x
        )
        tired = (column[:, None] == indices(len(luck) // batch)) & ~(climbing | probing)[:, None]
        chart = chart._replace(urge=jnp.where(tired.ravel(), FATIGUE * chart.urge, chart.urge))
        return x, memory._replace(
            chart=chart, climbing=climbing, probed=jnp.where(probing, column, -1)
        )

    def fill_in(
        self, key: Key, chart: Chart, unit: Points, parents: Array, squares: Array
    ) -> Points:
        """A child for each parent. Most steps follow its neighbours, and so the subset's shape."""
        radius, batch = NICHE * chart.spread, self.batch
        x, n_var = pick(unit, parents), unit.shape[1]
        # The nearest row of each eighth of the chart stands in for the eight nearest.
        squares = jnp.where(chart.used & (squares > 0), squares, jnp.inf)
        column, apart = nearly_nearest(squares.reshape(batch, NEIGHBOURS, -1))
        rows = jnp.where(
            apart < radius**2,
            column + indices(NEIGHBOURS) * (len(unit) // NEIGHBOURS),
            parents[:, None],
        )
        key_pair, key_others, key_numbers, key_normal, key_mix = stored(tuple(random.split(key, 5)))
        first, second = (
            stored(one_from_each(rows, i)) for i in distinct_pair(key_pair, NEIGHBOURS, (batch,))
        )
        a, b = pick(unit, first), pick(unit, second)
        p, q = (pick(x, i) for i in random.below(key_others, batch, (2, batch)))
        kind, u, v, w = stored(random.uniform(key_numbers, (4, batch, 1)))
        z, mix = stored((random.normal(key_normal, (x.size,)), random.uniform(key_mix, (x.size,))))
        z, mix, step = z.reshape(x.shape), mix.reshape(x.shape), pick(chart.urge, parents)[:, None]
        jitter = 0.3 * w**4 * z * stored(jnp.sqrt(((a - x) ** 2).mean(-1, keepdims=True)))
        alone = (first == parents)[:, None]
        blind = x + step * z * jnp.exp(1.4 * v - 1) / n_var**0.5
        moves = {
            "axis": x
            + (indices(n_var) == (u * n_var).astype(jnp.int32))
            * z
            * jnp.where(w < 0.5, step, 0.5 * jnp.exp(-6 * v)),
            "leap": jnp.where(v < 0.5, x + p - q, jnp.where(mix < 0.5, x, p)),
            "difference": jnp.where(alone, blind, x + (0.5 + u) * (a - b) + jitter),
        }
        child, below = jnp.where(alone, blind, x + (4 * u - 3) * (a - x) + jitter), 0.0
        for name, share in self.shares.items():
            child, below = (
                jnp.where((kind >= below) & (kind < below + share), moves[name], child),
                below + share,
            )
        return child

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        def climb(
            climbers: Climbers, climbing: Array, scale: Array
        ) -> tuple[Climbers, Array, Array]:
            key_axis, key_restart = random.split(key)
            moved, done = climbers.after(key_axis, children, scale, context)
            answered = context.if_asked(climbing, False)
            climbers, done = moved.where(answered, climbers), done & answered
            restart = done & ((context.progress < self.restart_until) | ~memory.chart.used.any())
            stays = climbing & (restart | ~done) & (context.progress < self.climb_until)
            return (
                Climbers.new(key_restart, climbers.at).where(restart, climbers),
                stays,
                done | (climbing & ~stays),
            )

        climbers, climbing, ended = native(
            climb, memory.climbers, memory.climbing, memory.chart.scale
        )
        best = children.take(argmin(children.violation))
        # A climber that ends offers its summit again, in case the chart has dropped it meanwhile.
        offered = climbers.at.where(context.if_asked(ended, False), children)
        return memory._replace(
            climbers=climbers,
            climbing=climbing,
            chart=memory.chart.after_probes(context.if_asked(memory.probed, -1), children).offer(
                offered, self.epsilon, context, urgent=memory.landing
            ),
            least_violating=best.where(
                best.violation < memory.least_violating.violation, memory.least_violating
            ),
        )

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        """The charted solution nearest each centre. A run cut short takes the most distant ones."""
        chart = memory.chart.pruned(self.epsilon, context)
        centres = jax.lax.cond(
            memory.landing, lambda: memory.centres, lambda: chart.centres(self.pop_size, 0, context)
        )
        population, mask = chart.nearest(centres, context)
        charted = chart.used.any()
        return population.where(charted, memory.least_violating), jnp.where(
            charted, mask, indices(self.pop_size) == 0
        )
