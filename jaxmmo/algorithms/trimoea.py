"""TriMOEA-TA&R (Liu, Yen & Gong 2019). Its analysis and its last step count towards the budget."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import greedy, random
from jaxmmo.kernels.crowding import group_sizes
from jaxmmo.kernels.distances import extent, rescaled, safe_divisor
from jaxmmo.kernels.dominance import fronts, last_front
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import (
    best,
    count,
    indices,
    masked_min,
    members,
    ranks_within,
    sorted_indices,
)
from jaxmmo.kernels.random import Key
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Context, Population, violation_score
from jaxmmo.operators.selection import associate
from jaxmmo.operators.variable_analysis import VariableAnalysis
from jaxmmo.operators.weights import simplex_lattice


class Memory(NamedTuple):
    """The diversity archive (`population`) and the convergence archive, each with its ranks."""

    population: Population
    front: Array
    convergent: Population
    rank: Array
    is_peak: Array
    ideal: Array
    analysis: VariableAnalysis
    recombined: Population
    """Empty until the last generation."""


class TriMOEA(Genetic):
    """One archive finds the best values of the variables that only set convergence, and another
    spreads the rest. The answer combines the two.

    Args:
        sigma: The niche radius, as a share of each variable's range.
        peak: How much worse than the best a peak may be, in the mean of the objectives.
        directions: The number of reference vectors.
    """

    name = "TriMOEA-TA&R"
    directions: int = static(default=100)
    sigma: float = 0.1
    peak: float = 0.01

    def check(self) -> None:
        super().check()
        self.settle("sigma", checks.number, 0)
        self.settle("peak", checks.number, 0)
        self.settle("directions", checks.whole, 2)

    @property
    def brood(self) -> int:
        return self.pop_size // 2 * 2

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        zeros, none = jnp.zeros(self.pop_size, jnp.int32), population.only(jnp.array(False))
        ideal = masked_min(population.f.T, population.feasible)
        analysis = VariableAnalysis.new(key, context)
        return Memory(population, zeros, population, zeros, zeros > 0, ideal, analysis, none)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_convergent, key_diverse, key_order, key_variation = random.split(key, 4)
        half = self.brood // 2
        parents = memory.convergent.take(tournament(key_convergent, half, memory.rank)).join(
            memory.population.take(tournament(key_diverse, half, memory.front))
        )
        order = sorted_indices(self.brood, random.uniform(key_order, (self.brood,)))
        x = self.breed_halves(key_variation, parents.take(order).x, context)
        x = memory.analysis.in_place_of(x, context)
        last = (context.remaining < 2 * self.brood) & memory.analysis.converging.any()
        return jnp.where(last, self.recombine(memory), x), memory

    def recombine(self, memory: Memory) -> Points:
        """The diversity archive's members take the peaks in turn, in order along the front."""
        peaks = members(memory.is_peak, self.brood)
        turn = take_rows(peaks, indices(self.brood) % jnp.maximum(count(memory.is_peak), 1))
        spread = memory.population.take(sorted_indices(self.brood, memory.population.f[:, 0]))
        return jnp.where(memory.analysis.converging, memory.convergent.take(turn).x, spread.x)

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        ideal = jnp.minimum(memory.ideal, masked_min(children.f.T, children.feasible))
        converging = memory.analysis.converging
        last = (context.remaining < self.brood) & converging.any()
        recombined = children.only(context.if_asked(jnp.full(self.brood, last), False))
        return Memory(  # type: ignore[call-arg]
            *self.diversify(children.join(memory.population), ideal, ~converging, context),
            *self.converge(children.join(memory.convergent), ideal, converging, context),
            ideal,
            memory.analysis.after(children, context),
            recombined.pack(recombined.feasible, self.pop_size),
        )

    def _spaces(self, pool: Population, ideal: Array, among: Array, context: Context) -> tuple:
        """Those variables in the unit box, and the objectives from the ideal point."""
        x = rescaled(pool.x, context.lower, context.upper - context.lower) * among
        scale = safe_divisor(extent(pool.f, pool.feasible)[1]) if context.normalize else 1
        return x, jnp.where(pool.feasible[:, None], (pool.f - ideal) / scale, 0)

    def converge(self, pool: Population, ideal: Array, among: Array, context: Context) -> tuple:
        """Rounds of clearing by the mean objective. The first round's best are the peaks."""
        x, f = self._spaces(pool, ideal, among, context)
        cost = jnp.where(pool.feasible, f.mean(-1), 1e30 * (1 + violation_score(pool.violation)))
        rows, rank = greedy.clearing_rounds(x, cost, self.sigma, self.pop_size)
        return (
            pool.take(rows),
            rank,
            (rank == 0) & (take_rows(cost, rows) <= cost.min() + self.peak),
        )

    def diversify(self, pool: Population, ideal: Array, among: Array, context: Context) -> tuple:
        """By fronts; then around each reference vector, those that are apart come first."""
        n, (x, f) = self.pop_size, self._spaces(pool, ideal, among, context)
        front, m = fronts(context.values(pool), enough=n), context.n_obj
        vectors = jnp.asarray(simplex_lattice(max(self.directions, m), m) if m > 1 else [[1.0]])
        vector, angle = associate(f * jax.lax.rsqrt(safe_divisor((f**2).sum(-1)))[:, None], vectors)
        niche = jnp.where(front == last_front(front, n), vector, -1)
        apart = greedy.niche_centres(x, angle, niche, self.sigma)
        turn = ranks_within(2 * niche + apart, angle) + ~apart * group_sizes(niche, apart)
        rows = members(best(n, front, ~apart, turn, angle), n)
        return pool.take(rows), take_rows(front, rows)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        population = memory.recombined.where(memory.recombined.valid.any(), memory.population)
        return population, population.valid
