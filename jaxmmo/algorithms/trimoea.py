"""TriMOEA-TA&R, which uses two archives and recombination (Liu, Yen & Gong 2019).

PlatEMO's code evaluates points beyond the budget, for the analysis of the variables and for the
final recombination. Here those points take the place of children, so they count towards it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import greedy, random
from jaxmmo.kernels.crowding import group_sizes
from jaxmmo.kernels.distances import min_and_range, rescaled, safe_divisor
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
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import tournament
from jaxmmo.operators.population import Population, violation_score
from jaxmmo.operators.selection import associate
from jaxmmo.operators.variable_analysis import VariableAnalysis
from jaxmmo.operators.weights import simplex_lattice

VariableMask = Bool[Array, " var"]


class Memory(NamedTuple):
    """The memory of TriMOEA-TA&R.

    Attributes:
        population: The diversity archive.
        front: The front of each of its members, from 0. It is their mating score.
        convergent: The convergence archive.
        rank: The round of clearing, from 0, in which each of its members was selected. It is their
            mating score.
        is_peak: Which members of the convergence archive are peaks: the best of their niche, and
            within `peak` of the best of all.
        ideal: The least feasible value of each objective so far.
        analysis: The analysis of the variables. Once it is complete, `analysis.converging` marks
            the convergence-related ones.
        recombined: The feasible points of the final recombination. Its rows are empty until then.
    """

    population: Population
    front: Int[Array, " pop"]
    convergent: Population
    rank: Int[Array, " pop"]
    is_peak: Bool[Array, " pop"]
    ideal: Float[Array, " obj"]
    analysis: VariableAnalysis
    recombined: Population


class TriMOEA(Genetic):
    """TriMOEA-TA&R (Liu, Yen & Gong 2019), which optimises two kinds of variables separately.

    It first finds the convergence-related variables, which affect only the distance to the front.
    The convergence archive looks for all the best values of those, which are called peaks. The
    diversity archive spreads the other variables along the front. The last generation combines the
    two. If there is no such variable, the answer is the diversity archive.

    It also takes the arguments of `Genetic` and `Algorithm`. `pop_size` is the size of each
    archive.

    Args:
        sigma: The niche radius, as a fraction of each variable's range.
        peak: How much worse than the best solution a peak may be, in the mean of the objectives.
        directions: The largest number of reference vectors for the diversity archive.

    Examples:
        >>> mmo.algorithms.get("TriMOEA-TA&R", directions=50, sigma=0.05)
        TriMOEA(pop_size=100, directions=50, sigma=0.05)
    """

    name = "TriMOEA-TA&R"
    # It classifies the variables one by one, and forms its niches in those of one class.
    _refuses = "periodic", "permutation", "features"
    _eliminates_duplicates = False  # The analysis of the variables needs the points that it made.
    directions: int = static(default=100)
    sigma: float = 0.1
    peak: float = 0.01

    def check(self) -> None:
        super().check()
        self.settle("sigma", checks.number, 0)
        self.settle("peak", checks.number, 0)
        self.settle("directions", checks.whole_number, 2)

    @property
    def n_offspring(self) -> int:
        """The number of children in a generation: `pop_size`, rounded down to an even number."""
        return self.pop_size // 2 * 2

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        zeros, empty = jnp.zeros(self.pop_size, jnp.int32), population.only(jnp.array(False))
        ideal = masked_min(population.f.T, population.feasible)
        analysis = VariableAnalysis.new(key, context)
        return Memory(
            population=population,
            front=zeros,
            convergent=population,
            rank=zeros,
            is_peak=zeros > 0,
            ideal=ideal,
            analysis=analysis,
            recombined=empty,
        )

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Takes half of the parents from each archive, and pairs them at random.

        The samples of the analysis replace the children of the first generations, and the
        recombined points replace those of the last generation.
        """
        key_convergence, key_diversity, key_order, key_variation = random.split(key, 4)
        n = self.n_offspring
        from_convergence = memory.convergent.take(tournament(key_convergence, n // 2, memory.rank))
        from_diversity = memory.population.take(tournament(key_diversity, n // 2, memory.front))
        parents = from_convergence.join(from_diversity)
        order = sorted_indices(n, random.uniform(key_order, (n,)))
        x = self.breed_halves(key_variation, parents.take(order).x, context)
        x = memory.analysis.replace_with_samples(x, context)
        recombines = (context.remaining < 2 * n) & memory.analysis.converging.any()
        return jnp.where(recombines, self.recombine(memory), x), memory

    def recombine(self, memory: Memory) -> Points:
        """Gives each member of the diversity archive the convergence-related variables of a peak.

        The members are sorted by the first objective, and take the peaks in rotation. So each
        peak's share of them is spread along the whole front.
        """
        n = self.n_offspring
        peaks = members(memory.is_peak, n)
        peak_rows = take_rows(peaks, indices(n) % jnp.maximum(count(memory.is_peak), 1))
        diverse = memory.population.take(sorted_indices(n, memory.population.f[:, 0]))
        return jnp.where(memory.analysis.converging, memory.convergent.take(peak_rows).x, diverse.x)

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """Offers all the children to both archives, and to the analysis."""
        ideal = jnp.minimum(memory.ideal, masked_min(children.f.T, children.feasible))
        converging = memory.analysis.converging
        # The same test as in `propose`, except that these children have since been paid for.
        recombines = (context.remaining < self.n_offspring) & converging.any()
        recombined = children.only(context.if_asked(jnp.full(self.n_offspring, recombines), False))
        diverse, front = self.select_diversity_archive(
            children.join(memory.population), ideal, ~converging, context
        )
        convergent, rank, is_peak = self.select_convergence_archive(
            children.join(memory.convergent), ideal, converging, context
        )
        return Memory(
            population=diverse,
            front=front,
            convergent=convergent,
            rank=rank,
            is_peak=is_peak,
            ideal=ideal,
            analysis=memory.analysis.record(children, context),
            recombined=recombined.pack(recombined.feasible, self.pop_size),
        )

    def _coordinates(
        self, pool: Population, ideal: Array, variables: VariableMask, context: Context
    ) -> tuple[Points, Float[Array, "pop obj"]]:
        """The given variables in the unit box, the rest 0; and the objectives minus the ideal."""
        x = rescaled(pool.x, context.lower, context.upper - context.lower) * variables
        scale = safe_divisor(min_and_range(pool.f, pool.feasible)[1]) if context.normalize else 1
        return x, jnp.where(pool.feasible[:, None], (pool.f - ideal) / scale, 0)

    def select_convergence_archive(
        self, pool: Population, ideal: Array, variables: VariableMask, context: Context
    ) -> tuple[Population, Int[Array, " pop"], Bool[Array, " pop"]]:
        """Selects in rounds of clearing, by the mean of the objectives.

        Each round takes the best remaining solution of every niche in the given variables.

        Returns:
            The survivors, the round in which each was taken, and which of them are peaks.
        """
        x, f = self._coordinates(pool, ideal, variables, context)
        cost = jnp.where(pool.feasible, f.mean(-1), 1e30 * (1 + violation_score(pool.violation)))
        rows, rank = greedy.clearing_rounds(x, cost, self.sigma, self.pop_size)
        survivors = pool.take(rows)
        is_peak = (rank == 0) & (take_rows(cost, rows) <= cost.min() + self.peak)
        return survivors, rank, is_peak

    def select_diversity_archive(
        self, pool: Population, ideal: Array, variables: VariableMask, context: Context
    ) -> tuple[Population, Int[Array, " pop"]]:
        """Selects by fronts, and spreads the last front over the reference vectors.

        Returns:
            The survivors, and the front of each.
        """
        n, m = self.pop_size, context.n_obj
        x, f = self._coordinates(pool, ideal, variables, context)
        front = fronts(context.values(pool), enough=n)

        # Each member of the last front joins the cluster of its nearest reference vector. Its
        # direction has length 1, so the distance from that vector is the sine of their angle.
        vectors = jnp.asarray(simplex_lattice(max(self.directions, m), m) if m > 1 else [[1.0]])
        direction = f * jax.lax.rsqrt(safe_divisor((f**2).sum(-1)))[:, None]
        nearest_vector, sine = associate(direction, vectors)
        cluster = jnp.where(front == last_front(front, n), nearest_vector, -1)

        # In order of angle, a member becomes a niche centre unless a centre of its cluster is
        # within sigma in the given variables. All centres are preferred to all other members, and
        # the clusters contribute one member each in rotation.
        is_centre = greedy.niche_centres(x, sine, cluster, self.sigma)
        rank_among_alike = ranks_within(2 * cluster + is_centre, sine)
        rank_in_cluster = rank_among_alike + ~is_centre * group_sizes(cluster, is_centre)
        rows = members(best(n, front, ~is_centre, rank_in_cluster, sine), n)
        return pool.take(rows), take_rows(front, rows)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        """The recombined points if there are any, and otherwise the diversity archive."""
        population = memory.recombined.where(memory.recombined.valid.any(), memory.population)
        return population, population.valid
